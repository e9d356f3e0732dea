# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # What limits this transfer, and what to reinforce
#
# Which inputs move TTC, which limit stops the transfer, and what would raise ATC? The study is the
# 118-bus one with random line outages.

# %% tags=["parameters"]
samples = 10_000  # rows of inputs, the paper's M_s
capacitor_mvar = 10.0  # the size of a new capacitor, at 1 pu
relief_mw = 2.0  # load that is moved off one bus
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
from dataclasses import replace

import xarray as xr

import pttc_toolkit as pttc
from pttc_toolkit import plots
from pttc_toolkit.reproduction.notebook import Run, arranged, collect

run = Run("10_causes", globals())

# %% [markdown]
# ## The limits
#
# `binding` counts how often each limit ends the transfer: in all rows, and in the lowest 5 %.

# %%
study = pttc.load_study("ieee118-outages-10")
rows = study.sample(samples, rng=seed)
result = pttc.assess(study, "mcs", rows, rng=seed, n_jobs=jobs)
binding = result.binding()
binding.to_dataframe()[["share", "tail_share"]].round(4)

# %% [markdown]
# ## Causes
#
# Shapley effects divide the variance of TTC among the inputs. They hold for correlated inputs,
# where a load also gets some credit for those that move with it. Sensitivities answer another
# question: what changing one input alone would do, here with the other inputs at their medians.

# %%
effects = result.effects(rng=seed)
slopes = study.sensitivities(rows.median()).sensitivity.isel(sample=0).reset_coords(drop=True)
voltage_limits = binding.where(binding.limit == "voltage", drop=True)
weak_bus = int(voltage_limits.element[0])
heavy_load = effects.effect.to_series().filter(like="load_").idxmax()
print(f"The weak bus is {weak_bus}, and the weightiest load is {heavy_load}.")

# %% [markdown]
# ## Remedies
#
# Each remedy is assessed again on the same rows, so its gain is free of most sampling noise. Two
# follow from the causes. The third, the same capacitor at a distant sink, is a control.


# %%
def with_capacitor(bus):
    grid = study.network
    shunts = grid.nodes.shunt_pu.copy()
    shunts[grid.buses.node[grid.bus(bus)]] += 1j * capacitor_mvar / grid.base_mva
    return study.replace(network=replace(grid, nodes=replace(grid.nodes, shunt_pu=shunts)))


relieved = rows.assign(**{heavy_load: rows[heavy_load] - relief_mw})
remedies = {
    f"capacitor at bus {weak_bus}": (with_capacitor(weak_bus), rows),
    f"{heavy_load} less {relief_mw:g} MW": (study, relieved),
    "capacitor at bus 103": (with_capacitor(103), rows),
}
results = {"as it is": result}
for name, (changed, inputs) in remedies.items():
    results[name] = pttc.assess(changed, "mcs", inputs, rng=seed, n_jobs=jobs)

# %% [markdown]
# The figures need each row's TTC, and the binding limits without and with the first remedy.

# %%
states = list(results)[:2]
limits = [results[name].binding()[["share", "tail_share"]] for name in states]
limits = [each.reset_coords(drop=True) for each in limits]
limits = xr.concat(limits, "state", join="outer", fill_value=0.0).assign_coords(state=states)
per_row = xr.concat([each[["ttc_mw", "insecure"]] for each in results.values()], "assessment")
parts = [
    collect({name: [each] for name, each in results.items()}, curves=False),
    per_row.drop_vars("sample").assign(ttc_mw=per_row.ttc_mw.variable.astype("float32")),
    limits,
    effects.assign(sensitivity=slopes),
]
stored = xr.merge(parts, compat="equals", join="outer", combine_attrs="drop_conflicts")

# %% [markdown]
# ## What moves TTC

# %% tags=["report"]
with run.drawing("effects", height=2.8) as figure:
    plots.plot_effects(stored, figure.subplots())

# %% tags=["report"]
top = stored[["effect", "sensitivity"]].sortby("effect", ascending=False).head(input=8)
table = xr.Dataset(
    {
        "Share of the variance, %": 100 * top.effect,
        "MW of TTC per unit of the input": top.sensitivity,
    }
)
run.table("sensitivities", "The inputs that move TTC most.", table)

# %% [markdown]
# ## What each remedy gains

# %% tags=["report"]
found = arranged(stored, "scenario")
atc_95 = found.atc_mw.sel(confidence=0.95, drop=True)
table = xr.Dataset(
    {
        "Mean, MW": found.mean_mw,
        "ATC 95 %, MW": atc_95,
        "ATC 99 %, MW": found.atc_mw.sel(confidence=0.99, drop=True),
        "Gain in ATC 95 %, MW": atc_95 - atc_95.sel(scenario="as it is"),
    }
)
run.table("remedies", "Remedies, each assessed on the same rows.", table)

# %% tags=["report"]
shares = [stored[["share", "tail_share"]].sel(state=state) for state in stored.state.values]
shares = [each.isel(cause=each.share.values > 0) for each in shares]
with run.drawing("binding", height=3.0) as figure:
    heights = [min(each.sizes["cause"], 4) + 0.6 for each in shares]
    axes = figure.subplots(len(shares), sharex=True, height_ratios=heights)
    for each, ax in zip(shares, axes, strict=True):
        plots.plot_binding(each, ax, most=4).set_title(each.state.item(), loc="left")
    axes[0].set_xlabel("")
    axes[0].get_legend().remove()

# %% tags=["report"]
curves = {name: stored.isel(assessment=k) for k, name in enumerate(stored.scenario.values)}
with run.drawing("feasibility", height=2.4) as figure:
    plots.plot_feasibility(curves, figure.subplots())

# %% [markdown]
# ## What it found
#
# The transfer is limited by voltage at one bus after one outage, and the load there moves TTC most.
# Reactive support helps at that bus and not elsewhere. A sensitivity holds for small changes to a
# typical row, and the rows of the tail, many of them with a line out, respond differently. A large
# remedy also lets other limits take over. That is why each remedy is assessed, and not
# extrapolated.

# %%
run.save(stored)

# %% [markdown]
# **Next:** [Measured weather in place of distributions](08_weather.ipynb).
