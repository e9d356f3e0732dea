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
# What happens to TTC and ATC when four lines are each out with probability q, as well as the
# contingencies? This reproduces the paper's Tables VI and VII and Fig. 3.

# %% tags=["parameters"]
q = 0.1  # the probability to draw; it joins the paper's 0, 0.1 and 0.2 in the tables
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

run = Run("05_outages", globals())
assess = partial(pttc.assess, n_jobs=jobs, progress=False)

# %% [markdown]
# Each line's status is one more input, which is 0 or 1. DDSPCE takes it as data like any other.

# %%
continuous = pttc.load_study("ieee118")
lines = list(pttc.load_study("ieee118-outages-10").settings.outages)
results = {}
for probability in sorted({0, 0.1, 0.2, q}):
    study = continuous.replace(outages=dict.fromkeys(lines if probability else [], probability))
    rows = study.sample(samples, rng=seed)
    fits = [
        assess(study, "ddspce", rows, runs=runs, degree=2, e_stop=0, rng=seed + k)
        for k in range(seeds)
    ]
    scenario = f"q = {probability:g}" if probability else "N-1"
    results[scenario] = [assess(study, "mcs", rows, rng=seed), *fits]
run.save(collect(results))
run.table("table_06")

# %%
run.figure("figure_3")

# %%
run.table("table_07")

# %% [markdown]
# ## What it shows
#
# `N-1` is the case with no random outage. Outages lower the mean and widen the distribution, and
# both reduce ATC, so an assessment that leaves them out promises too much. They also make TTC
# harder to fit: an outage changes how TTC depends on the loads, and an expansion with no cross
# terms can only shift it.
