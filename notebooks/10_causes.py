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

# %%
from dataclasses import replace
from functools import partial

import xarray as xr

import pttc_toolkit as pttc
from pttc_toolkit.reproduction.notebook import Run, collect, digest

run = Run("10_causes", globals())
assess = partial(pttc.assess, n_jobs=jobs, progress=False)

# %%
study = pttc.load_study("ieee118-outages-10")
rows = study.sample(samples, rng=seed)
result = assess(study, "mcs", rows, rng=seed)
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
weak_bus, heavy_load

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
    results[name] = assess(changed, "mcs", inputs, rng=seed)

# %%
states = list(results)[:2]
limits = [results[name].binding().reset_coords(drop=True) for name in states]
limits = xr.concat(limits, "state", join="outer", fill_value=0.0).assign_coords(state=states)
per_row = xr.concat([each[["ttc_mw", "insecure"]] for each in results.values()], "assessment")
run.save(
    collect({name: [digest(each, curves=False)] for name, each in results.items()}),
    per_row.drop_vars("sample").assign(ttc_mw=per_row.ttc_mw.variable.astype("float32")),
    limits,
    effects.assign(sensitivity=slopes),
)
run.figure("effects")

# %%
run.table("sensitivities")

# %%
run.table("remedies")

# %%
run.figure("binding")

# %%
run.figure("feasibility")

# %% [markdown]
# ## What it shows
#
# The transfer is limited by voltage at one bus after one outage, and the load there moves TTC most.
# Reactive support helps at that bus and not elsewhere. A sensitivity holds for small changes to a
# typical row, and the rows of the tail, many of them with a line out, respond differently. A large
# remedy also lets other limits take over. That is why each remedy is assessed, and not
# extrapolated.
