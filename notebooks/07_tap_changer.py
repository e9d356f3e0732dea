# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A tap changer
#
# What does an under-load tap changer (ULTC) on the transformer from bus 81 to bus 80 do to TTC and
# ATC? This reproduces the paper's Tables X and XI and Fig. 4.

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

run = Run("07_tap_changer", globals())
assess = partial(pttc.assess, n_jobs=jobs, progress=False)

# %% [markdown]
# The tap moves a step whenever the voltage at bus 80 leaves its band, before the transfer and along
# it. Both studies are assessed on the same rows.

# %%
studies = {"N-1": pttc.load_study("ieee118"), "ULTC": pttc.load_study("ieee118-ultc")}
rows = studies["N-1"].sample(samples, rng=seed)
results = {}
for scenario, study in studies.items():
    fits = [
        assess(study, method, rows, runs=runs, degree=2, e_stop=0, rng=seed + k)
        for method in (("ddspce", "spce") if scenario == "ULTC" else ("ddspce",))
        for k in range(seeds)
    ]
    results[scenario] = [assess(study, "mcs", rows, rng=seed), *fits]
deterministic = {scenario: study.ttc() for scenario, study in studies.items()}
run.save(collect_cases(deterministic), collect(results))
run.table("deterministic_ultc")

# %%
run.table("table_10")

# %%
run.figure("figure_4")

# %%
run.table("table_11")

# %% [markdown]
# ## What it shows
#
# The distribution moves down by about the change in deterministic TTC and keeps its shape, so TRM
# stays and ATC falls. The log of the binding case tells why: it has no tap event. The tap starts at
# a higher ratio than the fixed transformer has, and stays there, so the loss is due to that ratio.

# %%
studies["ULTC"].trace()[["event_mw", "event_kind", "event_element"]].to_dataframe().round(2)
