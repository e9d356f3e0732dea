# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Monte Carlo against DDSPCE and SPCE
#
# Does a surrogate fitted to a few solver runs give the distribution of TTC, and the ATC that is
# read from its tail? This reproduces the paper's Tables III to V and Fig. 2.
#
# Monte Carlo (MCS) solves every row. Both surrogates solve $M_p$ rows, and predict all of them by
# an expansion in polynomials $\Phi_k$ of uncorrelated variables $\zeta$:
#
# $$\mathrm{TTC} \approx \sum_{k=1}^{M} c_k \, \Phi_k(\zeta_1, \dots, \zeta_N) \tag{9}$$
#
# DDSPCE takes $\zeta$ and $\Phi_k$ from the training rows alone ([notebook 12](12_method.ipynb)).
# SPCE is told the distributions that the rows came from, maps them to independent normal variables,
# and uses Hermite polynomials.

# %% tags=["parameters", "timed"]
degree = 2  # the order H
runs = 556  # solver runs for each surrogate, the paper's M_p
samples = 10_000  # rows of inputs, the paper's M_s
seeds = 5  # fits of each surrogate, each on other training rows
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
from functools import partial

import xarray as xr
from IPython.display import Markdown

import pttc_toolkit as pttc
from pttc_toolkit import plots
from pttc_toolkit.reproduction.notebook import Run, beside_paper, collect

run = Run("04_methods", globals())

# %% [markdown]
# ## The computation
#
# All three methods see the same rows. `e_stop=0` makes a surrogate spend its whole budget.
# The last fits repeat DDSPCE on the same training rows, without its principal components.

# %%
study = pttc.load_study("ieee118")
rows = study.sample(samples, rng=seed)
assess = partial(pttc.assess, study, data=rows, n_jobs=jobs)
assess("ddspce", runs=runs, rng=seed)  # loads the libraries, before anything is timed
monte_carlo = assess("mcs", rng=seed)
fits = [
    assess(method, degree=degree, runs=runs, e_stop=0, rng=seed + k)
    for method in ("ddspce", "spce")
    for k in range(seeds)
]
without_pca = [
    assess("ddspce", degree=degree, runs=runs, e_stop=0, rng=seed + k, decorrelation="none")
    for k in range(seeds)
]
stored = collect({"N-1": [monte_carlo, *fits]})
stored["atc_without_pca_mw"] = xr.concat(
    [each.atc_mw for each in without_pca], "repeat_without_pca"
)

# %% [markdown]
# ## Table III
#
# `beside_paper` gives the results the dimensions `method_` (as xarray reserves `method`), `source`
# (the paper or here) and `repeat` (with another seed). Errors are against each source's own MCS.

# %% tags=["report"]
both = beside_paper(stored, "method").sel(scenario="N-1")
exact, fitted = both.sel(method_="MCS", repeat=0), both.where(both.method_ != "MCS")
table = xr.Dataset(
    {
        "Mean, MW": both.mean_mw,
        "Std, MW": both.std_mw,
        "Mean error, %": 100 * (fitted.mean_mw / exact.mean_mw - 1),
        "Std error, %": 100 * (fitted.std_mw / exact.std_mw - 1),
    }
)
run.table("table_03", "Table III. Statistics of TTC by MCS, DDSPCE and SPCE.", table)

# %% [markdown]
# ## Fig. 2
#
# The surrogates are those of the first seed. As in the paper, the marked TRM and ATC are DDSPCE's.

# %% tags=["report"]
curves = {m: both.sel(method_=m, source="here", repeat=0) for m in ("DDSPCE", "MCS", "SPCE")}
with run.drawing("figure_2", height=3.9) as figure:
    upper, lower = figure.subplots(2, sharex=True)
    plots.plot_pdf(curves, upper).set_xlabel("")
    plots.plot_cdf(curves, lower).legend(handles=lower.lines[-1:], loc="lower right", frameon=False)
    upper.set_title("(a) PDF, with the margins of DDSPCE", loc="left")
    lower.set_title("(b) CDF", loc="left")

# %% [markdown]
# ## Table IV
#
# $t_{ed}$ is the solver's time on the training rows, $t_{sc}$ that of the fit, and $t_{es}$ that of
# evaluating every row, which for Monte Carlo means solving it.
#
# Compare the proportions, not the sources. The paper timed VSAT and MATLAB on an Intel Core
# i7-8700, and does not say how far it traces each case. The solver here stops each case at the
# lowest TTC found so far in that row, so it traces most cases only in part.

# %% tags=["report"]
solver, fit, predict = (both.time_s.sel(stage=s, drop=True) for s in ("solver", "fit", "predict"))
surrogate = both.method_ != "MCS"
table = xr.Dataset(
    {
        "t_ed, s": solver.where(surrogate),
        "t_sc, s": fit.where(surrogate),
        "t_es, s": predict.where(surrogate | (both.source == "paper"), solver),
    }
)
table["t_total, s"] = table.to_dataarray().sum("variable", min_count=1)
run.table("table_04", "Table IV. Time of each stage.", table)

# %% [markdown]
# ## Table V
#
# At a confidence $p$, TRM is the mean less the $1 - p$ quantile of TTC. With no ETC or CBM,
#
# $$\mathrm{ATC} = \mathbb{E}[\mathrm{TTC}] - \mathrm{TRM} \tag{1}$$
#
# The paper subtracts the surrogate's TRM from the Monte Carlo mean, which TRM + ATC recovers. Here
# each method uses its own mean.

# %% tags=["report"]
margins = both.sel(confidence=[0.99, 0.98, 0.95, 0.9, 0.8], method_=["MCS", "DDSPCE"])
margins["confidence"] = [f"{100 * p:g} %" for p in margins.confidence.values]
trm, atc = margins.trm_mw.transpose("confidence", ...), margins.atc_mw
table = xr.Dataset({"Mean, MW": trm + atc, "TRM, MW": trm, "ATC, MW": atc})
run.table("table_05", "Table V. TRM and ATC at five confidence levels.", table)

# %% [markdown]
# ## The tail
#
# The paper gives no ATC from Monte Carlo, so its tables cannot show the surrogates' error there.

# %% tags=["report"]
here = both.sel(source="here")
error = (fitted.atc_mw - exact.atc_mw).sel(source="here")
table = xr.Dataset({"Runs": here.runs})
for heading, values in {"ATC {} %, MW": here.atc_mw, "ATC {} % error, MW": error}.items():
    for percent in (95, 99):
        table[heading.format(percent)] = values.sel(confidence=percent / 100, drop=True)
run.table("tails", "The surrogates' ATC against exact Monte Carlo.", table.expand_dims("scenario"))

# %% [markdown]
# ## What it found

# %%
off = (fitted[["mean_mw", "std_mw", "atc_mw"]] - exact).sel(method_="DDSPCE", source="here")
off = off.median("repeat")
plain = stored.atc_without_pca_mw.median("repeat_without_pca") - monte_carlo.atc_mw
Markdown(f"""
At the median over the seeds, DDSPCE is off by {off.mean_mw:+.2f} MW in the mean and
{off.std_mw:+.2f} MW in the standard deviation. Its ATC is off by
**{off.atc_mw.sel(confidence=0.95):+.1f} MW at 95 %** and
**{off.atc_mw.sel(confidence=0.99):+.1f} MW at 99 %**. Without PCA it is off by
{plain.sel(confidence=0.95):+.1f} and {plain.sel(confidence=0.99):+.1f} MW.
""")

# %% [markdown]
# A surrogate can match the mean and the spread and still miss the low quantiles. Here **PCA causes
# most of that error**. TTC depends strongly on a few loads, and bends with them. Each component
# mixes all the inputs, so a few terms in the loads become very many in the components, and the
# bend lies in cross terms that this truncation leaves out.
#
# With a solver this quick, the time to fit and predict counts too (Table IV), so a surrogate saves
# less in time than in runs. [Notebook 17](17_surrogates.ipynb) compares other surrogates.

# %%
run.save(stored)

# %% [markdown]
# **Next:** [Random line outages](05_outages.ipynb).
