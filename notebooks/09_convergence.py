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
# reference is the exact TTC of every row. Every run counts, whatever a method uses it for.

# %% tags=["parameters"]
samples = 10_000  # rows of inputs, the paper's M_s
runs = 556  # the largest budget on the 118-bus study
seeds = 5  # repeats of each method and budget
large_grid = True  # also run the 1354-bus study
large_runs = 300  # the adaptive method's largest budget there
large_seeds = 3
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %%
import warnings
from functools import partial
from itertools import product

import pttc_toolkit as pttc
from pttc_toolkit.reproduction.notebook import Run, collect, digest

run = Run("09_convergence", globals())
assess = partial(pttc.assess, n_jobs=jobs, progress=False)

# %% [markdown]
# Given a budget, `mcs` solves that many random rows. The smaller budgets starve DDSPCE and SPCE on
# purpose, so their warnings of a poor fit are turned off here.


# %%
def errors_by_budget(name, budgets, repeats):
    study = pttc.load_study(name)
    rows = study.sample(samples, rng=seed)
    study.evaluate(rows.head(50), n_jobs=jobs)  # loads the solver, before anything is timed
    results = [digest(assess(study, "mcs", rows, rng=seed), curves=False)]
    for method, sizes in budgets.items():
        whole_budget = {"degree": 2, "e_stop": 0} if method.endswith("spce") else {}
        for size, k in product([size for size in sizes if size < samples], range(repeats)):
            with warnings.catch_warnings(action="ignore", category=pttc.PttcWarning):
                result = assess(study, method, rows, runs=size, rng=seed + k, **whole_budget)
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
run.save(collect(results))
run.figure("convergence")

# %%
run.table("convergence")

# %% [markdown]
# ## What it shows
#
# The upper panels count solver runs, which is what matters when a run is dear. The adaptive method
# gets a gradient with each run, while DDSPCE and SPCE get one number and need several runs for each
# input, which these budgets do not give them on the large grid. The lower panels count seconds. The
# grey line is the time to solve every row: a method to the right of it is slower than the exact
# answer, and `mcs` is then the better choice.
