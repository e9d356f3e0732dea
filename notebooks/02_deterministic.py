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
#
# In each case $\kappa$, the intact grid or one of $N_c$ contingencies, the transfer $\lambda$ rises
# until it meets a limit ([notebook 13](13_continuation.ipynb) shows how). TTC is the least of them:
#
# $$\lambda^\mathrm{TTC} = \min\{\lambda^{(0)}, \lambda^{(1)}, \dots, \lambda^{(N_c)}\} \tag{8}$$

# %% tags=["parameters"]
outages = ["88-89", "7-12", "13-15", "49-54#1", "91-92"]  # the contingencies, a branch each
samples = 10_000  # rows of inputs, the paper's M_s
etc_mw = 25.0  # existing transmission commitments, only to draw Fig. 1
cbm_mw = 20.0  # capacity benefit margin, only to draw Fig. 1
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
import pandas as pd
from IPython.display import Markdown

import pttc_toolkit as pttc
from pttc_toolkit import plots
from pttc_toolkit.reproduction.notebook import Run, cases, collect, collect_cases, paper_cases

run = Run("02_deterministic", globals())

# %% [markdown]
# ## The computation
#
# Table I needs one call, `study.ttc()`. Fig. 1 also needs the distribution of TTC, from Monte
# Carlo. The paper's studies have no ETC or CBM, since TTC is measured above the base case. Both are
# invented here so that the figure has every part; they do not change TTC.

# %%
study = pttc.load_study("ieee118").replace(
    contingencies=[[branch] for branch in outages], transfer={"etc_mw": etc_mw, "cbm_mw": cbm_mw}
)
ttc = study.ttc()
result = pttc.assess(study, "mcs", samples=samples, rng=seed, n_jobs=jobs)
stored = collect_cases({"N-1": ttc}).merge(collect({"N-1": [result]}))

# %% [markdown]
# ## Table I
#
# Two circuits join buses 49 and 54, and the paper does not say which is out. `#1` is the first.

# %% tags=["report"]
here = cases(stored).loc["N-1"]
paper = paper_cases().loc["N-1"].reindex(here.index)
table = pd.DataFrame(
    {
        "Outage, paper": paper.outage,
        "Outage, here": here.case.replace("base", "none"),
        "Limit, paper": paper.limit,
        "Limit, here": (here.limit + " at " + here.element).str.removesuffix(" at "),
        "TTC, paper, MW": paper.ttc_mw,
        "TTC, here, MW": here.ttc_mw,
    }
).rename_axis("Case")
run.table("table_01", "Table I. Deterministic TTC in the normal and contingency cases.", table)

# %% [markdown]
# ## Fig. 1
#
# $$\mathrm{ATC} = \mathbb{E}[\mathrm{TTC}] - \mathrm{TRM} - \mathrm{ETC} - \mathrm{CBM} \tag{1}$$
#
# The deterministic framework has one TTC, and holds back a fixed share of it as TRM; the paper's
# example is 5 %. The probabilistic one reads TRM from the distribution of TTC.

# %% tags=["report"]
with run.drawing("figure_1", height=2.5) as figure:
    plots.plot_definitions(stored.isel(assessment=0), here.ttc_mw.min(), figure.subplots())

# %% [markdown]
# ## What it found

# %%
lowest = here.loc[here.ttc_mw.idxmin()]
fixed = 0.95 * lowest.ttc_mw
Markdown(f"""
TTC is **{lowest.ttc_mw:.2f} MW**, set by {lowest.cause}; the paper has 139.9 MW. With 5 % held
back, {fixed:.1f} MW would be on offer, which does not fit in
**{100 * (result.ttc_mw < fixed).mean():.0f} %** of the rows. To bring that down to 5 % takes a TRM
of {result.trm_mw.sel(confidence=0.95):.1f} MW.
""")

# %% [markdown]
# Where generation binds, the three sources have used up their 300 MW of room. The match with the
# paper rests on sharing rules that were chosen for it: see [notebook 14](14_choices.ipynb).

# %%
run.save(stored)

# %% [markdown]
# **Next:** [The order of the expansion and the number of runs](03_order_and_runs.ipynb).
