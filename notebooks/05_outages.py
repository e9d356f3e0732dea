# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Random line outages
#
# What happens to TTC and ATC when four lines may each be out, as well as the contingencies? This
# reproduces the paper's Tables VI and VII and Fig. 3.
#
# The status $\rho_i$ of each line joins the wind speeds, irradiances and loads as one more input:
#
# $$U = [v, r, P_L, \rho], \qquad P(\rho_i = 0) = q, \qquad P(\rho_i = 1) = 1 - q$$
#
# DDSPCE builds its polynomials from the moments of the data, so it takes a column of 0 and 1 like
# any other.

# %% tags=["parameters"]
lines = ["89-90#1", "90-91", "89-92#1", "92-94"]  # the lines that may be out
q = 0.1  # the probability to draw; it joins the paper's 0, 0.1 and 0.2 in the tables
degree = 2  # the order H
runs = 556  # solver runs for each surrogate, the paper's M_p
samples = 10_000  # rows of inputs, the paper's M_s
seeds = 5  # fits of each surrogate, each on other training rows
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
from functools import partial

import numpy as np
import xarray as xr
from IPython.display import Markdown

import pttc_toolkit as pttc
from pttc_toolkit import plots
from pttc_toolkit.reproduction.notebook import Run, beside_paper, collect

run = Run("05_outages", globals())
scenarios = {p: f"q = {p:g}" if p else "N-1" for p in sorted({0, 0.1, 0.2, q})}

# %% [markdown]
# ## The computation
#
# Every scenario has the same wind, sun and loads, and a line that is out at one $q$ is out at any
# higher one. So the scenarios differ by the outages alone. `N-1` is the one with none. `e_stop=0`
# makes a surrogate spend its whole budget.

# %%
study = pttc.load_study("ieee118")
continuous = study.sample(samples, rng=seed)
luck = np.random.default_rng([seed, 5]).random((len(lines), samples))
results = {}
for probability, scenario in scenarios.items():
    in_service = zip(lines, luck >= probability, strict=True)
    statuses = {f"status_{line}": x.astype(int) for line, x in in_service if probability}
    assess = partial(pttc.assess, study, data=continuous.assign(**statuses), n_jobs=jobs)
    fits = [
        assess("ddspce", degree=degree, runs=runs, e_stop=0, rng=seed + k) for k in range(seeds)
    ]
    results[scenario] = [assess("mcs", rng=seed), *fits]
stored = collect(results)

# %% [markdown]
# ## Table VI
#
# `beside_paper` gives the results the dimensions `scenario`, `method_` (as xarray reserves
# `method`), `source` (the paper or here) and `repeat` (with another seed). Errors are against each
# source's own MCS.

# %% tags=["report"]
both = beside_paper(stored, "method")
exact, fitted = both.sel(method_="MCS", repeat=0), both.where(both.method_ != "MCS")
table = xr.Dataset(
    {
        "Mean, MW": both.mean_mw,
        "Std, MW": both.std_mw,
        "Mean error, %": 100 * (fitted.mean_mw / exact.mean_mw - 1),
        "Std error, %": 100 * (fitted.std_mw / exact.std_mw - 1),
    }
)
run.table("table_06", "Table VI. Statistics of TTC with random outages.", table)

# %% [markdown]
# ## Fig. 3

# %% tags=["report"]
drawn = both.sel(scenario=scenarios[q], source="here", repeat=0)
curves = {method: drawn.sel(method_=method) for method in ("DDSPCE", "MCS")}
with run.drawing("figure_3", height=3.9) as figure:
    upper, lower = figure.subplots(2, sharex=True)
    plots.plot_pdf(curves, upper).set_xlabel("")
    plots.plot_cdf(curves, lower).legend(handles=lower.lines[-1:], loc="lower right", frameon=False)
    upper.set_title("(a) PDF, with the margins of DDSPCE", loc="left")
    lower.set_title("(b) CDF", loc="left")
    lower.set_xlabel(f"TTC with q = {q:g}, MW")

# %% [markdown]
# ## Table VII
#
# By (1), ATC is the mean less TRM. The paper subtracts the surrogate's TRM from the Monte Carlo
# mean, which TRM + ATC recovers. Here each method uses its own mean.

# %% tags=["report"]
trm, atc = both.trm_mw.sel(confidence=0.95), both.atc_mw.sel(confidence=0.95)
table = xr.Dataset({"Mean, MW": trm + atc, "TRM, MW": trm, "ATC, MW": atc})
run.table("table_07", "Table VII. TRM and ATC at 95 % confidence with random outages.", table)

# %% [markdown]
# ## What it found

# %%
figures = exact[["mean_mw", "std_mw", "atc_mw"]].sel(source="here", confidence=0.95)
change = 100 * (figures.sel(scenario=scenarios[q]) / figures.sel(scenario="N-1") - 1)
Markdown(f"""
With q = {q:g}, Monte Carlo's mean TTC changes by {change.mean_mw:+.1f} %, its standard deviation by
{change.std_mw:+.1f} %, and **ATC at 95 % by {change.atc_mw:+.1f} %**. For q = 0.1 the paper has
-4.3 %, +12.8 % (which it calls the variance) and, from its surrogate, -14.1 %.
""")

# %% [markdown]
# Outages lower the mean and widen the distribution, and both reduce ATC, so an assessment that
# leaves them out promises too much. They also make TTC harder to fit: an outage changes how TTC
# depends on the loads, which an expansion with no cross terms cannot follow.

# %%
run.save(stored)

# %% [markdown]
# **Next:** [N-2 contingencies](06_n2.ipynb).
