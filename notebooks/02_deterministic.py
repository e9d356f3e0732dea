# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Deterministic TTC, and what the margins mean
#
# What is the TTC with every input at its base value, and which limit sets it? This reproduces the
# paper's Table I and Fig. 1.

# %% tags=["parameters"]
samples = 10_000  # rows of inputs, the paper's M_s
etc_mw = 25.0  # existing transmission commitments, only to draw Fig. 1
cbm_mw = 20.0  # capacity benefit margin, only to draw Fig. 1
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %%
import pttc_toolkit as pttc
from pttc_toolkit.reproduction.notebook import Run, collect, collect_cases

run = Run("02_deterministic", globals())

# %% [markdown]
# The paper's studies have no ETC or CBM, since TTC is measured above the base case. They are set
# here so that the figure has every part; they do not change TTC.

# %%
study = pttc.load_study("ieee118")
committed = study.replace(transfer={"etc_mw": etc_mw, "cbm_mw": cbm_mw})
result = pttc.assess(committed, "mcs", samples=samples, rng=seed, n_jobs=jobs, progress=False)
run.save(collect_cases({"N-1": study.ttc()}), collect({"N-1": [result]}))
run.table("table_01")

# %% [markdown]
# ## The two frameworks
#
# ATC = TTC - TRM - ETC - CBM. The deterministic framework holds back a fixed share of TTC as TRM;
# the paper's example is 5 %. The probabilistic one reads TRM from the distribution of TTC.

# %%
run.figure("figure_1")

# %% [markdown]
# ## What it shows
#
# One contingency decides the transfer: without line 88-89, the voltage at bus 88 falls to its
# limit. In every other case the sources run out of capacity first. A fixed share of TTC covers only
# a small part of the spread that the inputs cause.
