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
from pttc_toolkit.reproduction.notebook import Run, collect, collect_cases

run = Run("06_n2", globals())
assess = partial(pttc.assess, n_jobs=jobs, progress=False)

# %%
study = pttc.load_study("ieee118-n2")
rows = study.sample(samples, rng=seed)
results = [assess(study, "mcs", rows, rng=seed)]
results += [
    assess(study, method, rows, runs=runs, degree=2, e_stop=0, rng=seed + k)
    for method in ("ddspce", "spce")
    for k in range(seeds)
]
run.save(collect_cases({"N-2": study.ttc()}), collect({"N-2": results}))

# %% [markdown]
# Where two circuits join the same buses, the paper does not say which is out. `#1` is the first.

# %%
run.table("table_08")

# %%
run.table("deterministic_n2")

# %%
run.table("table_09")

# %% [markdown]
# ## What it shows
#
# A second outage beside line 88-89 lowers TTC well below its N-1 value. The surrogates need no
# change: they see only the inputs and each row's lowest TTC, whatever the contingencies are.
