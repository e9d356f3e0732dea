# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The order of the expansion and the number of runs
#
# Which order H should DDSPCE have, and how many solver runs does it need? This reproduces the
# paper's Table II, with half, three quarters and all of `runs`.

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
from pttc_toolkit.reproduction.notebook import Run, collect, digest

run = Run("03_order_and_runs", globals())
assess = partial(pttc.assess, n_jobs=jobs, progress=False)

# %% [markdown]
# Monte Carlo solves every row, so it is the exact answer for these rows. Each surrogate trains on a
# random few of them, and `e_stop=0` makes it spend its whole budget. The poorest fits warn of it.

# %%
study = pttc.load_study("ieee118")
rows = study.sample(samples, rng=seed)
results = [assess(study, "mcs", rows, rng=seed)]
results += [
    assess(study, "ddspce", rows, degree=degree, runs=round(share * runs), e_stop=0, rng=seed + k)
    for degree in (2, 3)
    for share in (0.5, 0.75, 1)
    for k in range(seeds)
]
run.save(collect({"N-1": [digest(result, curves=False) for result in results]}))
run.table("table_02")

# %% [markdown]
# ## What it shows
#
# Read `e_cloo`, the corrected leave-one-out error as a share of the variance of TTC, down the
# table. The paper finds that it falls with more runs and is lower for H = 2, and so chooses H = 2
# with about five runs for each input. With the q-norm used here, H = 3 adds every pair of inputs as
# a candidate, and few runs cannot tell so many terms apart. The paper gives one draw of the
# training rows; the ranges show how much such a draw can vary.
