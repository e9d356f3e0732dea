# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A ten-minute tour
#
# How much more power can be sold from one group of buses to another, and how much of it can be
# promised when wind, sun and load are uncertain? This notebook answers both for the paper's IEEE
# 118-bus study.

# %% tags=["parameters"]
samples = 10_000  # rows of inputs, the paper's M_s
method = "adaptive"  # or "mcs", "ddspce", "spce"
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %%
import pttc_toolkit as pttc
from pttc_toolkit.reproduction.notebook import Run, collect

run = Run("01_tour", globals())

# %% [markdown]
# ## The study
#
# A study names a network, a transfer, the contingencies that it must survive, and the uncertain
# inputs. `load_study` takes the name of a shipped study, or the path of your own file.

# %%
study = pttc.load_study("ieee118")
study

# %% [markdown]
# ## Without uncertainty
#
# Total transfer capability (TTC) is the load that can be added at the sinks before the first limit
# is met. The lowest value over the intact grid and the contingencies is the study's TTC.

# %%
study.ttc().to_dataframe().round(2)

# %% [markdown]
# The continuation power flow raises the transfer from zero. These are the PV curves of the binding
# case. Each tick is an event: a generator meets or leaves one of its limits.

# %%
ax = study.plot()

# %% [markdown]
# ## With uncertainty
#
# Each row of inputs has its own TTC. The transmission reliability margin (TRM) reaches from the
# mean down to a low quantile, and what lies below that is the available transfer capability (ATC).

# %%
result = pttc.assess(study, method, samples=samples, rng=seed, n_jobs=jobs, progress=False)
result

# %%
ax = result.plot()

# %% [markdown]
# The result is an xarray dataset, and `result.save("result.nc")` keeps all of it. It also gives the
# probability that a requested transfer fits.

# %%
result.feasibility([80, 100, 120, 140]).to_dataframe()

# %%
run.save(collect({"N-1": [result]}), study.trace())
run.table("tour")

# %% [markdown]
# ## What it shows
#
# The deterministic TTC lies near the middle of the distribution, so a transfer of that size would
# be insecure about as often as not. ATC is the transfer that holds at the confidence you choose.
# Notebooks 02 to 07 reproduce the paper, and 08 to 11 go beyond it.
