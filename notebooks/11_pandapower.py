# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A study on a pandapower net
#
# How do I get the ATC of a grid that I have in pandapower, and can pandapower confirm the limit?
# The grid here is an invented 110 kV ring with a power station, a wind farm and three towns.

# %% tags=["parameters"]
samples = 10_000  # rows of inputs, the paper's M_s
wind_mw = 60.0  # the wind farm's rating
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
import xarray as xr

import pttc_toolkit as pttc
from pttc_toolkit import plots
from pttc_toolkit.reproduction.notebook import Run, arranged, collect

run = Run("11_pandapower", globals())

# %% [markdown]
# ## The grid

# %%
import pandapower as pp

net = pp.create_empty_network(name="ring")
grid = pp.create_bus(net, 220, name="Grid")
north, east, south, west = pp.create_buses(net, 4, 110, name=["North", "East", "South", "West"])
pp.create_ext_grid(net, grid, vm_pu=1.02)
pp.create_transformer(net, grid, west, "100 MVA 220/110 kV")
routes = [(north, east, 30), (east, south, 25), (south, west, 35), (west, north, 40)]
for start, end, km in [*routes, (north, south, 45)]:
    pp.create_line(net, start, end, km, "243-AL1/39-ST1A 110.0")
pp.create_gen(net, north, 70, vm_pu=1.03, max_p_mw=250, min_q_mvar=-80, max_q_mvar=120)
pp.create_loads(net, [east, south, west], p_mw=[30, 60, 25], q_mvar=[8, 15, 6])
net

# %% [markdown]
# ## The study
#
# `Study` takes the net and the keys of a study file, and leaves the net as it is. Buses go by name
# or by index, and a branch by the indices of its ends. `check` reports what would spoil an
# assessment.

# %%
without_wind = pttc.Study(
    net,
    title="110 kV ring",
    transfer={"sources": ["North"], "sinks": ["South"]},
    contingencies=[f"{start}-{end}" for start, end in net.line[["from_bus", "to_bus"]].values],
    limits={"voltage": [0.9, 1.1]},
    loads={"relative_std": 0.08},
    correlation={"loads": 0.6},
)
farm = {"bus": "East", "rated_mw": wind_mw, "cut_in": 3, "rated_speed": 12, "cut_out": 25}
study = without_wind.replace(wind=[farm | {"weibull": {"scale": 8, "shape": 2}}])
study.check()

# %%
study.ttc()[["ttc_mw", "limit", "element"]].to_dataframe().round(2)

# %% [markdown]
# ## The limit, in pandapower
#
# `to_pandapower` gives the grid at its limit in the binding case. pandapower's own power flow shows
# the limiting element there.

# %%
at_limit = study.to_pandapower()
pp.runpp(at_limit, numba=False)
flows = at_limit.res_line[["vm_from_pu", "vm_to_pu", "loading_percent"]]
at_limit.line[["from_bus", "to_bus", "in_service"]].join(flows).round(3)

# %% [markdown]
# ## ATC
#
# On a grid this small, solving every row is the quickest method, and it is exact.

# %%
results = {
    "with wind": [pttc.assess(study, "mcs", samples=samples, rng=seed, n_jobs=jobs)],
    "without": [pttc.assess(without_wind, "mcs", samples=samples, rng=seed, n_jobs=jobs)],
}
stored = collect(results)
results["with wind"][0]

# %% tags=["report"]
found = arranged(stored, "scenario", "method")
table = xr.Dataset(
    {
        "Runs": found.runs,
        "Mean, MW": found.mean_mw,
        "Std, MW": found.std_mw,
        "ATC 95 %, MW": found.atc_mw.sel(confidence=0.95, drop=True),
        "ATC 99 %, MW": found.atc_mw.sel(confidence=0.99, drop=True),
    }
)
run.table("pandapower", "TTC and ATC of the 110 kV ring.", table)

# %% tags=["report"]
curves = {s: found.sel(scenario=s, method_="MCS", repeat=0) for s in found.scenario.values}
with run.drawing("pandapower", height=2.4) as figure:
    plots.plot_pdf(curves, figure.subplots())

# %% [markdown]
# ## What it found
#
# No file and no conversion lie between a pandapower net and its ATC. The wind farm shares lines
# with the transfer, so its output changes how much room is left on them; the table gives its effect
# on the mean and on the tail, which need not be the same. For your own grid, replace the cell that
# builds `net` by `net = pp.from_json("my_grid.json")`.

# %%
run.save(stored)

# %% [markdown]
# **Next:** [The grid as it is operated](20_controls.ipynb).
