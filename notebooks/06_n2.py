# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # N-2 contingencies
#
# Does the method still work when each contingency takes out two lines? This reproduces the paper's
# Tables VIII and IX.
#
# A contingency may open any number of branches. It is still one case $\kappa$ in
#
# $$\lambda^\mathrm{TTC} = \min\{\lambda^{(0)}, \lambda^{(1)}, \dots, \lambda^{(N_c)}\} \tag{8}$$

# %% tags=["parameters"]
contingencies = [  # the branches that open together
    ["88-89", "89-92#1"],
    ["7-12", "12-16"],
    ["13-15", "94-96"],
    ["49-54#1", "42-49#1"],
    ["91-92", "92-93"],
]
degree = 2  # the order H
runs = 556  # solver runs for each surrogate, the paper's M_p
samples = 10_000  # rows of inputs, the paper's M_s
seeds = 5  # fits of each surrogate, each on other training rows
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
from functools import partial

import pandas as pd
import xarray as xr
from IPython.display import Markdown

import pttc_toolkit as pttc
from pttc_toolkit.reproduction.notebook import (
    Run,
    beside_paper,
    cases,
    collect,
    collect_cases,
    paper_cases,
)

run = Run("06_n2", globals())

# %% [markdown]
# ## The computation
#
# All three methods see the same rows. `e_stop=0` makes a surrogate spend its whole budget.

# %%
study = pttc.load_study("ieee118").replace(contingencies=contingencies)
assess = partial(pttc.assess, study, data=study.sample(samples, rng=seed), n_jobs=jobs)
monte_carlo = assess("mcs", rng=seed)
fits = [
    assess(method, degree=degree, runs=runs, e_stop=0, rng=seed + k)
    for method in ("ddspce", "spce")
    for k in range(seeds)
]
stored = collect_cases({"N-2": study.ttc()}).merge(collect({"N-2": [monte_carlo, *fits]}))

# %% [markdown]
# ## Table VIII
#
# Where two circuits join the same buses, the paper does not say which is out. `#1` is the first.
# The paper gives the TTC only of the lowest case.

# %% tags=["report"]
here, paper = cases(stored).loc["N-2"], paper_cases().loc["N-2"]
table = pd.DataFrame(
    {
        "Outage, paper": paper.outage.reindex(here.index),
        "Outage, here": here.case.replace("base", "none"),
        "Limit, here": (here.limit + " at " + here.element).str.removesuffix(" at "),
        "TTC, here, MW": here.ttc_mw,
    }
).rename_axis("Case")
run.table("table_08", "Table VIII. The N-2 contingency list.", table)

# %% tags=["report"]
lowest = here.loc[here.ttc_mw.idxmin()]
row = {
    "Scenario": "N-2",
    "Paper, MW": paper.ttc_mw.min(),
    "Here, MW": lowest.ttc_mw,
    "Difference, MW": lowest.ttc_mw - paper.ttc_mw.min(),
    "Limit here": lowest.cause,
}
run.table("deterministic_n2", "Deterministic TTC with N-2 contingencies.", pd.DataFrame([row]))

# %% [markdown]
# ## Table IX
#
# `beside_paper` gives the results the dimensions `method_` (as xarray reserves `method`), `source`
# (the paper or here) and `repeat` (with another seed). Errors are against each source's own MCS.

# %% tags=["report"]
both = beside_paper(stored, "method").sel(scenario="N-2")
exact, fitted = both.sel(method_="MCS", repeat=0), both.where(both.method_ != "MCS")
table = xr.Dataset(
    {
        "Mean, MW": both.mean_mw,
        "Std, MW": both.std_mw,
        "Mean error, %": 100 * (fitted.mean_mw / exact.mean_mw - 1),
        "Std error, %": 100 * (fitted.std_mw / exact.std_mw - 1),
    }
)
run.table("table_09", "Table IX. Statistics of TTC with N-2 contingencies.", table)

# %% [markdown]
# ## What it found

# %%
worst = abs(table.sel(source="here")).max()
Markdown(f"""
The deterministic TTC is **{lowest.ttc_mw:.2f} MW**, set by {lowest.cause}. No surrogate is further
from Monte Carlo than {worst["Mean error, %"]:.1f} % in the mean and {worst["Std error, %"]:.1f} %
in the standard deviation.
""")

# %% [markdown]
# A second outage beside line 88-89 lowers TTC well below its N-1 value. The surrogates need no
# change: they see only the inputs and each row's lowest TTC, whatever the contingencies are.

# %%
run.save(stored)

# %% [markdown]
# **Next:** [A tap changer](07_tap_changer.ipynb).
