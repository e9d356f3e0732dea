# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Beyond the paper: which surrogate?
#
# With the same number of solver runs, which surrogate comes nearest to the exact ATC? The paper
# names nonlinear decorrelation as its future work. This notebook tries that, and three other ways
# to predict TTC. It is also a bench: **your own method is one more line in the cell of methods.**
#
# There are two populations, with the same marginal distributions and correlations. In the first, a
# Gaussian copula joins the inputs, as in the paper. In the second a t copula does, so that extreme
# loads come together, and so do extreme winds. PCA cannot remove such dependence.

# %% tags=["parameters"]
runs = 300  # solver runs for each surrogate
dof = 4.0  # degrees of freedom of the t copula; fewer make the tails more dependent
samples = 10_000  # rows of inputs
seeds = 10  # fits of each surrogate, each on other training rows
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from IPython.display import Markdown
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, WhiteKernel
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import pttc_toolkit as pttc
from pttc_toolkit import plots
from pttc_toolkit.reproduction.notebook import Run, arranged, collect, digest

run = Run("17_surrogates", globals())

# %% [markdown]
# ## The methods
#
# Each entry holds arguments of `assess`. Its `method` is a name, or any scikit-learn regressor or
# pipeline. The two from scikit-learn are set up as a first try would be, and are not tuned.

# %%
kernel = 0.01 * DotProduct(1.0, "fixed") + 0.1 * RBF(15.0) + WhiteKernel(0.01)
process = make_pipeline(StandardScaler(), GaussianProcessRegressor(kernel, normalize_y=True))
boosting = HistGradientBoostingRegressor(max_iter=200, max_depth=3, min_samples_leaf=5, max_bins=63)
methods = {
    "DDSPCE, PCA": {"method": "ddspce", "e_stop": 0, "decorrelation": "pca"},
    "DDSPCE, kernel PCA": {"method": "ddspce", "e_stop": 0, "decorrelation": "kernel"},
    "DDSPCE, no PCA": {"method": "ddspce", "e_stop": 0, "decorrelation": "none"},
    "Gaussian process": {"method": process},
    "Gradient boosting": {"method": boosting},
    "adaptive": {"method": "adaptive"},
    # "Yours": {"method": YourRegressor(), "train": positions_of_your_design},
}

# %% [markdown]
# ## The computation
#
# All methods see the same rows, and with one seed all but `adaptive` train on the same ones. The
# warnings of poor fits are silenced, since the table shows the errors themselves.

# %%
gaussian = pttc.load_study("ieee118")
studies = {"Gaussian": gaussian, "t": gaussian.replace(correlation={"copula": "t", "dof": dof})}
warnings.filterwarnings("ignore", "The surrogate is poor")
warnings.filterwarnings("ignore", category=ConvergenceWarning)


def judged(result, exact, label):
    error = (result.ttc_mw - exact.ttc_mw)[~result.solved]
    return digest(result, curves=False).assign(method=label, rms_mw=np.sqrt((error**2).mean()))


found = {}
for copula, study in studies.items():
    rows = study.sample(samples, rng=seed)
    exact = pttc.assess(study, "mcs", rows, rng=seed, n_jobs=jobs)
    found[copula] = [digest(exact, curves=False).assign(rms_mw=0.0)]
    for label, options in methods.items():
        for k in range(seeds):
            result = pttc.assess(study, data=rows, runs=runs, rng=seed + k, n_jobs=jobs, **options)
            found[copula].append(judged(result, exact, label))

# %% [markdown]
# ## How `adaptive` works
#
# It knows what the others do not: that TTC is the least of the transfers at which the limits are
# met. Three ideas follow.
#
# **(a) A model for each limit.** Each limit's transfer is smooth, while their minimum has kinks.
# Here the load at bus 88 varies, and `case_ttc_mw` gives the TTC of two cases.

# %%
load_mw = np.linspace(0, 60, 61)
changed = gaussian.replace(transfer={"sink_shares": [1, 1, 1, 1, 1]})  # whatever their loads
along = changed.evaluate({"load_88": load_mw}, outputs=["case_ttc_mw"])
by_case = along.case_ttc_mw.sel(case=["base", "88-89"]).assign_coords(sample=load_mw)

# %% [markdown]
# **(b) Gradients.** At the limit, one transposed solve gives the change of TTC with every input. So
# a single run gives the whole tangent plane, for which a regression needs a run for each input.
# `adaptive` fits each limit to values and gradients, with a Gaussian process for what bends.

# %%
rows = gaussian.sample(samples, rng=seed)
centre = rows.median()
one_run = gaussian.sensitivities(centre).isel(sample=0)
plane_mw = one_run.ttc_mw.item() + (rows - centre) @ one_run.sensitivity.to_series()
exact_mw = gaussian.evaluate(rows, jobs).ttc_mw.to_series()

# %% [markdown]
# **(c) Runs where they matter.** A quantile is exact once the rows around it are solved. So each
# round spends runs on the rows that may lie across one, and on those that the model is least sure
# of, here the highest. The last third go to random rows, which check it and give its intervals.

# %%
chosen = pttc.assess(gaussian, "adaptive", rows, runs=runs, rng=seed, n_jobs=jobs).solved.values
shown = pd.DataFrame({"exact_mw": exact_mw, "plane_mw": plane_mw})[:500].rename_axis("row")
stored = collect(found).merge(shown.to_xarray())
stored["case_ttc_mw"] = by_case.rename(sample="load_mw")
stored["rank_of_run"] = "run", 100 * exact_mw.rank(pct=True)[chosen]

# %% tags=["report"]
with run.drawing("adaptive", height=2.1, width=7.16) as figure:
    left, middle, right = figure.subplots(1, 3)
    left.plot(stored.load_mw, stored.case_ttc_mw.min("case"), color="0.8", lw=5, label="TTC")
    for case, style in zip(stored.case.values, plots.LINES, strict=False):
        left.plot(stored.load_mw, stored.case_ttc_mw.sel(case=case), label=case, **style)
    left.legend(frameon=False)
    left.set(title="(a) The least of smooth limits", xlabel="Load at bus 88, MW", ylabel="TTC, MW")
    middle.plot(stored.exact_mw, stored.plane_mw, "k.", markersize=1.5)
    middle.axline((140, 140), slope=1, color="0.6", lw=0.7)
    middle.set(title="(b) The plane of one run", xlabel="Exact TTC, MW", ylabel="Predicted, MW")
    right.hist(stored.rank_of_run, np.arange(0, 101, 2), color="0.5")
    right.set(title="(c) Where the runs go", xlabel="Rank of the row's TTC, %", ylabel="Runs")

# %% [markdown]
# ## The errors
#
# Each is against Monte Carlo on the same rows. RMS is that of TTC in the rows that were not solved.

# %% tags=["report"]
both = arranged(stored, "scenario", "method").rename(scenario="copula")
fitted = both.drop_sel(method_="MCS")
error = fitted[["mean_mw", "atc_mw"]] - both.sel(method_="MCS", repeat=0)
table = xr.Dataset({"RMS, MW": fitted.rms_mw, "Mean error, MW": error.mean_mw})
for percent in (95, 99):
    table[f"ATC {percent} % error, MW"] = error.atc_mw.sel(confidence=percent / 100, drop=True)
run.table("surrogates", "Errors of six surrogates at equal solver runs.", table)

# %% tags=["report"]
with run.drawing("surrogates", height=2.4, width=7.16) as figure:
    axes, place = figure.subplots(1, 3, sharey=True), np.arange(table.sizes["method_"])
    for ax, name in zip(axes, ["RMS, MW", "ATC 95 % error, MW", "ATC 99 % error, MW"], strict=True):
        for copula, shift, marker, colour in (
            ("Gaussian", -0.15, "o", "k"),
            ("t", 0.15, "^", "C1"),
        ):
            sizes = abs(table[name].sel(copula=copula))
            ax.hlines(place + shift, sizes.min("repeat"), sizes.max("repeat"), colour, lw=0.7)
            ax.plot(sizes.median("repeat"), place + shift, marker, c=colour, ms=3.5, label=copula)
        ax.set(xlabel=name)
    axes[0].set_yticks(place, table.method_.values)
    axes[0].invert_yaxis()
    axes[-1].legend(title="Copula", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))

# %% [markdown]
# The marks are medians over the seeds, and the lines reach from the least error to the greatest.
#
# ## What it found

# %%
typical = abs(table).median("repeat")
lines = []
for copula in typical.copula.values:
    rms, tail = (typical[name].sel(copula=copula) for name in ("RMS, MW", "ATC 99 % error, MW"))
    chaos = [f"DDSPCE, {name}" for name in ("PCA", "kernel PCA", "no PCA")]
    figures = [" / ".join(f"{x:.1f}" for x in each.reindex(method_=chaos)) for each in (rms, tail)]
    lines.append(
        f"- **{copula} copula.** With PCA / kernel PCA / no PCA, DDSPCE has an RMS error of "
        f"{figures[0]} MW, and misses the 99 % ATC by {figures[1]} MW. Nearest to that ATC is "
        f"{tail.idxmin().item()} ({tail.min():.2f} MW), and furthest {tail.idxmax().item()} "
        f"({tail.max():.1f} MW)."
    )
Markdown("\n".join(lines))

# %% [markdown]
# Kernel PCA predicts single rows a little worse than PCA, under either copula. Its ATC lies nearer
# all the same, since its errors in the tail are less one-sided. What helps the rows as well as the
# ATC is to leave the inputs as they are, since TTC depends on a few of them.
#
# `adaptive` is far ahead, but its runs are not the others' runs: each also gives gradients, and
# it chooses them. This study suits it, as one limit binds in nearly every row.

# %%
run.save(stored)

# %% [markdown]
# **Next:** [A probabilistic power flow](18_power_flow.ipynb).
