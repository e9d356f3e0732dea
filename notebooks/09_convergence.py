# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Error against solver runs
#
# How many solver runs does each method need for an accurate ATC, and how long does it take? The
# reference is the exact TTC of every row.
#
# A run is one row that the solver evaluates, whatever a method uses it for. Runs are not all alike.
# One of `mcs`, `ddspce` or `spce` gives a single number, and stops each case at the lowest TTC so
# far. One of `adaptive` also gives gradients, and may trace several cases in full. So every
# comparison below has the time beside the runs.

# %% tags=["parameters", "timed"]
samples = 10_000  # rows of inputs, the paper's M_s
runs = 556  # the largest budget on the 118-bus study
seeds = 5  # repeats of each method and budget
large_grid = True  # also run the 1354-bus study
large_runs = 300  # the adaptive method's largest budget there
large_seeds = 3
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
import warnings
from functools import partial
from itertools import product

import numpy as np
import xarray as xr
from IPython.display import Markdown
from matplotlib import ticker

import pttc_toolkit as pttc
from pttc_toolkit.reproduction.notebook import Run, arranged, collect, digest

run = Run("09_convergence", globals())

# %% [markdown]
# ## The computation
#
# Given a budget, `mcs` solves that many random rows. The smaller budgets starve DDSPCE and SPCE on
# purpose, so their warnings of a poor fit are turned off here.


# %%
def errors_by_budget(name, budgets, repeats):
    study = pttc.load_study(name)
    rows = study.sample(samples, rng=seed)
    study.evaluate(rows.head(50), n_jobs=jobs)  # loads the solver, before anything is timed
    assess = partial(pttc.assess, study, data=rows, n_jobs=jobs)
    results = [digest(assess("mcs", rng=seed), curves=False)]  # a digest leaves out the rows
    for method, sizes in budgets.items():
        whole_budget = {"degree": 2, "e_stop": 0} if method.endswith("spce") else {}
        for size, k in product([size for size in sizes if size < samples], range(repeats)):
            with warnings.catch_warnings(action="ignore", category=pttc.PttcWarning):
                result = assess(method, runs=size, rng=seed + k, **whole_budget)
            results.append(digest(result, curves=False))
    return results


sizes = [round(share * runs) for share in (0.1, 0.25, 0.5, 1)]
budgets = dict.fromkeys(["mcs", "ddspce", "spce", "adaptive"], sizes)
results = {"ieee118": errors_by_budget("ieee118", budgets, seeds)}

# %% [markdown]
# The 1354-bus study has several times as many inputs, and its binding branch changes from row to
# row. The other methods also get five times the adaptive method's budget. So many of its rows have
# a TTC of 0 that ATC is 0 at high confidence, which is easy to get right. The figure therefore
# shows the largest error over the five confidence levels.

# %%
if large_grid:
    budgets = dict.fromkeys(["mcs", "ddspce", "spce"], (large_runs, 5 * large_runs))
    budgets["adaptive"] = (large_runs // 3, large_runs)
    results["pegase1354"] = errors_by_budget("pegase1354", budgets, large_seeds)
stored = collect(results)

# %% [markdown]
# ## The errors
#
# The largest budget is every row, which is the exact answer. A wall time is the median over the
# seeds, for a call of `assess` without the report's ranking of the limiters.

# %% tags=["report"]
found = arranged(stored, "scenario", "method", "budget")
found = found.sel(budget=[samples, *sorted(set(found.budget.values) - {samples})])
exact = found.sel(method_="MCS", budget=samples, repeat=0, drop=True)
fitted = found.where(found.budget < samples)
atc_error = abs(fitted.atc_mw - exact.atc_mw)
seconds = found.time_s.sum("stage", min_count=1)
table = xr.Dataset(
    {
        "Mean error, %": 100 * abs(fitted.mean_mw / exact.mean_mw - 1),
        "Std error, %": 100 * abs(fitted.std_mw / exact.std_mw - 1),
        "ATC 95 % error, MW": atc_error.sel(confidence=0.95, drop=True),
        "ATC 99 % error, MW": atc_error.sel(confidence=0.99, drop=True),
        "Largest ATC error, MW": atc_error.max("confidence"),
        "Wall time, s": seconds.median("repeat"),
    }
)
run.table("convergence", "Absolute error against solver runs.", table)

# %% [markdown]
# Points are medians over the seeds, and bars reach from the lowest to the highest.

# %% tags=["report"]
points = xr.Dataset({"error": table["Largest ATC error, MW"].clip(0.01), "seconds": seconds})
points = points.assign(runs=found.runs.astype(float)).to_dataframe().dropna()
looks = {
    "MCS": {"fmt": "o-", "color": "#000000"},
    "DDSPCE": {"fmt": "s--", "color": "#D55E00"},
    "SPCE": {"fmt": "^:", "color": "#0072B2"},
    "adaptive": {"fmt": "D-.", "color": "#009E73"},
}
with run.drawing("convergence", height=4.2) as figure:
    axes = figure.subplots(2, found.sizes["scenario"], sharey=True, squeeze=False)
    for scenario, (by_runs, by_time) in zip(found.scenario.values, axes.T, strict=True):
        for method, frame in points.query("scenario == @scenario").groupby("method_", sort=False):
            middle, error = frame.groupby("budget").median(), frame.groupby("budget").error
            reach = np.array([middle.error - error.min(), error.max() - middle.error])
            look = {"markersize": 3, "elinewidth": 0.5, **looks[method]}
            by_runs.errorbar(middle.runs.values, middle.error.values, reach, label=method, **look)
            by_time.errorbar(middle.seconds.values, middle.error.values, reach, **look)
        all_rows = exact.time_s.sel(scenario=scenario).sum().item()
        by_time.axvline(all_rows, color="0.6", linewidth=2, label="every row solved", zorder=0)
        by_runs.set(title=scenario, xlabel="Solver runs")
        by_time.set(xlabel="Wall time, s")
    for ax in axes.flat:
        ax.set(xscale="log", yscale="log")
        for axis in (ax.xaxis, ax.yaxis):
            axis.set(major_formatter="{x:g}", minor_formatter=ticker.NullFormatter())
        if ax.get_xlim()[1] < 100 * ax.get_xlim()[0]:  # decades alone would leave too few labels
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
    figure.supylabel("Largest error of ATC at 80 % to 99 %, MW (shown from 0.01)", size=7.5)
    handles = [handle for ax in axes[:, 0] for handle in ax.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)

# %% [markdown]
# ## What it found

# %%
lines = []
for scenario, frame in points.groupby("scenario", sort=False):
    all_rows = exact.time_s.sel(scenario=scenario).sum()
    lines.append(
        f"\nOn `{scenario}`, solving every row takes {all_rows:.1f} s. At its largest budget:\n"
    )
    for method, budgets in frame.groupby("method_", sort=False):
        last = budgets.groupby("budget").median().iloc[-1]
        lines.append(
            f"- {method} has every ATC within **{last.error:.2f} MW**, "
            f"after {last.runs:.0f} runs and {last.seconds:.1f} s."
        )
Markdown("\n".join(lines))

# %% [markdown]
# The upper panels count solver runs, which is what matters when a run is dear. DDSPCE and SPCE need
# several runs for each input, which these budgets do not give them on the large grid, with its 633
# inputs. The lower panels count seconds. A method to the right of the grey line is slower than the
# exact answer, and `mcs` is then the better choice.

# %%
run.save(stored)

# %% [markdown]
# **Next:** [Beyond the paper: which surrogate?](17_surrogates.ipynb).
