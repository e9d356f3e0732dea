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
out = "reproduction"  # the folder for the result

# %%
import json
from pathlib import Path

import pttc_toolkit as pttc
from pttc_toolkit import plots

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
# is met. The lowest value over the intact grid (`base`) and the contingencies is the study's TTC.
# The first call after an installation compiles the solver, which takes about a minute.

# %%
study.ttc()[["ttc_mw", "limit", "element"]].to_dataframe().round(2)

# %% [markdown]
# The continuation power flow raises the transfer from zero. These are the PV curves of the binding
# case. Each tick is an event: a generator meets or leaves one of its limits.

# %%
curve = study.trace()
plots.plot_curve(curve)
# %% [markdown]
# ## With uncertainty
#
# Each row of inputs has its own TTC. At a confidence $p$, the transmission reliability margin (TRM)
# reaches from the mean TTC down to its $1 - p$ quantile. What lies below that, less existing
# commitments (ETC) and the capacity benefit margin (CBM), is the available transfer capability:
#
# $$\mathrm{ATC} = \mathbb{E}[\mathrm{TTC}] - \mathrm{TRM} - \mathrm{ETC} - \mathrm{CBM} \tag{1}$$

# %%
result = pttc.assess(study, method, samples=samples, rng=seed, n_jobs=jobs)
result

# %% [markdown]
# As in the paper, the slack bus alone makes up each row's imbalance, which the report remarks on.
# [Notebook 16](16_year.ipynb) shares it among the units, as planners do.
#
# In the picture, the shaded tail holds the 5 % of the rows in which a transfer of the ATC would not
# fit.

# %%
result.plot()
# %% [markdown]
# The result is an xarray dataset. It also gives the probability that a requested transfer fits.

# %%
result.feasibility([80, 100, 120, 140]).to_dataframe()

# %% [markdown]
# ## Keeping it
#
# `result.save("result.nc")` keeps all of a result, and `pttc.load_result` reads it back. Here the
# rows are left out, to keep the file small, and the curve and the parameters are added.

# %%
used = {"samples": samples, "method": method, "seed": seed, "jobs": jobs}
kept = result.drop_dims("sample").merge(curve).assign_attrs(parameters=json.dumps(used))
Path(out, "results").mkdir(parents=True, exist_ok=True)
kept.save(Path(out, "results", "01_tour.nc"))

# %% [markdown]
# ## What it found
#
# The deterministic TTC lies near the middle of the distribution, so a transfer of that size would
# be insecure about as often as not. ATC is the transfer that holds at the confidence you choose.

# %% [markdown]
# **Next:** [The continuation power flow, step by step](13_continuation.ipynb).
