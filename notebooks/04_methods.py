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

# %% tags=["parameters"]
samples = 10_000  # rows of inputs, the paper's M_s
runs = 556  # solver runs for each surrogate, the paper's M_p
seeds = 5  # fits of each surrogate, each on other training rows
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %%
from functools import partial

import pttc_toolkit as pttc
from pttc_toolkit.reproduction.notebook import Run, collect

run = Run("04_methods", globals())
assess = partial(pttc.assess, n_jobs=jobs, progress=False)

# %% [markdown]
# All three methods see the same rows. Monte Carlo (MCS) solves each one. DDSPCE builds its basis
# from the training rows alone, while SPCE is told the distributions that the rows came from.

# %%
study = pttc.load_study("ieee118")
rows = study.sample(samples, rng=seed)
assess(study, "ddspce", rows, runs=runs, rng=seed)  # loads the libraries, before anything is timed
results = [assess(study, "mcs", rows, rng=seed)]
results += [
    assess(study, method, rows, runs=runs, degree=2, e_stop=0, rng=seed + k)
    for method in ("ddspce", "spce")
    for k in range(seeds)
]
run.save(collect({"N-1": results}))
run.table("table_03")

# %%
run.figure("figure_2")

# %% [markdown]
# ## Time
#
# t_ed is the solver's time on the training rows, t_sc that of the fit, and t_es that of evaluating
# every row. The paper's solver and computer differ from these, so compare the proportions.

# %%
run.table("table_04")

# %% [markdown]
# ## TRM and ATC
#
# The paper subtracts the surrogate's TRM from the Monte Carlo mean. Here each method uses its own.

# %%
run.table("table_05")

# %%
run.table("tails")

# %% [markdown]
# ## What it shows
#
# Compare the errors of the first table with those of the last. A surrogate can match the mean and
# the standard deviation and still miss the low quantiles, because least squares fits the bulk of
# the rows, and ATC is read where there are few. The paper gives no Monte Carlo ATC, so its tables
# do not show this. Notebook 09 compares a method that spends its runs on the tail.
