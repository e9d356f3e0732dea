# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A probabilistic power flow
#
# Before any transfer, how far do the voltages and flows swing, and which inputs swing them?
#
# The inputs are correlated, so Sobol indices do not apply. ANCOVA (Caniou and Sudret, 2013) does.
# It takes from an expansion the terms $M_i$ in one input alone, and divides their covariance with
# the response $Y$ in two:
#
# $$\frac{\mathrm{Cov}(M_i, Y)}{\mathrm{Var}\,Y} = \frac{\mathrm{Var}\,M_i}{\mathrm{Var}\,Y}
# + \frac{\mathrm{Cov}(M_i, Y - M_i)}{\mathrm{Var}\,Y}$$
#
# The first part is *uncorrelated*: the input would have it if it moved alone. The second is
# *correlated*: it comes from moving together with the others.

# %% tags=["parameters"]
bus = 88  # whose voltage is explained
branch = "38-65"  # and whose flow
runs = 556  # rows that the expansion is fitted to
samples = 10_000  # rows of inputs
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
import numpy as np
import pandas as pd
import xarray as xr
from IPython.display import Markdown

import pttc_toolkit as pttc
from pttc_toolkit.reproduction.notebook import Run

run = Run("18_power_flow", globals())

# %% [markdown]
# ## Every row's power flow
#
# `outputs` adds voltages and flows to a batch. `at="start"` takes them in the intact grid before
# the transfer, and `at="limit"` would take them in the binding case at its TTC.

# %%
study = pttc.load_study("ieee118")
rows = study.sample(samples, rng=seed)
state = study.evaluate(rows, jobs, outputs=["vm_pu", "flow_mw"], at="start")
spread = state[["vm_pu", "flow_mw"]].quantile([0.01, 0.5, 0.99], "sample")
state[["vm_pu", "flow_mw"]]

# %% [markdown]
# ## An expansion of several outputs
#
# One `SparsePCE` fits a voltage, a flow and TTC, and chooses a degree for each. It expands in the
# inputs themselves, so that each term belongs to one of them. The other rows check it.

# %%
responses = pd.DataFrame(
    {
        f"Voltage at bus {bus}": state.vm_pu.sel(bus=bus),
        f"MW on {branch}": state.flow_mw.sel(branch=branch),
        "TTC": state.ttc_mw,
    }
)
fitted = min(runs, samples // 2)
model = pttc.SparsePCE(degree=range(1, 5), q=0.5).fit(rows[:fitted], responses[:fitted])
missed = (model.predict(rows[fitted:]) - responses[fitted:]).var() / responses.var()
shares = model.ancova(rows)
checks = {"degree": ("output", model.degree_), "missed": ("output", missed)}
stored = xr.merge([spread, shares.assign(checks)])

# %% [markdown]
# ## The swings

# %% tags=["report"]
with run.drawing("power_flow", height=2.2, width=7.16) as figure:
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    low, median, high = stored.vm_pu
    left.vlines(stored.bus, low, high, "C0", lw=2, label="1 to 99 %")
    left.plot(stored.bus, median, "k.", markersize=2, label="median")
    left.legend(frameon=False, ncols=2, loc="lower right")
    left.set(title="(a) Voltages", xlabel="Bus", ylabel="Voltage, pu", ylim=(0.92, None))
    swing = stored.flow_mw.sel(quantile=0.99) - stored.flow_mw.sel(quantile=0.01)
    low, median, high = widest = stored.flow_mw.sortby(-swing).isel(branch=slice(8))
    right.hlines(widest.branch, low, high, "C0", lw=3)
    right.plot(median, widest.branch, "k.")
    right.invert_yaxis()
    right.set(title="(b) The flows that swing most", xlabel="Flow, MW")

# %% [markdown]
# ## The causes

# %% tags=["report"]
with run.drawing("ancova", height=2.2, width=7.16) as figure:
    for ax, output in zip(figure.subplots(1, 3), stored.output.values, strict=True):
        own = 100 * stored[["first", "uncorrelated", "correlated"]].sel(output=output)
        own, place = own.sortby(-abs(own["first"])).isel(input=slice(6)), np.arange(6)
        ax.barh(place - 0.2, own.uncorrelated, 0.4, color="#0072B2", label="uncorrelated")
        ax.barh(place + 0.2, own.correlated, 0.4, color="#F5C767", label="correlated")
        ax.set_yticks(place, own.input.values)
        ax.invert_yaxis()
        ax.set(title=output, xlabel="Share of the variance, %")
    ax.legend(frameon=False, loc="lower right")

# %% tags=["report"]
table = xr.Dataset(
    {
        "Degree": stored.degree,
        "Variance missed, %": 100 * stored.missed,
        "Weightiest input": stored["first"].idxmax("input"),
        "Its share, %": 100 * stored["first"].max("input"),
        "All uncorrelated, %": 100 * stored.uncorrelated.sum("input"),
        "All correlated, %": 100 * stored.correlated.sum("input"),
    }
)
run.table("ancova", "ANCOVA of a voltage, a flow and TTC.", table)

# %% [markdown]
# ## What it found

# %%
Markdown(
    "\n".join(
        f"- **{output}.** {row['Weightiest input']} has {row['Its share, %']:.0f} % of the "
        f"variance. The correlated parts of all inputs sum to {row['All correlated, %']:.0f} %."
        for output, row in table.to_dataframe().iterrows()
    )
)

# %% [markdown]
# Where many inputs push one way and move together, most of the variance is correlated, and a study
# that took them as independent would miss it. Inputs that move together but push against each other
# have a negative correlated part.

# %%
run.save(stored)

# %% [markdown]
# **Next:** [What limits this transfer, and what to reinforce](10_causes.ipynb).
