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
# Which order $H$ should DDSPCE have, and how many solver runs $M_p$ does it need? This reproduces
# the paper's Table II.
#
# The order decides which terms are on offer: those whose degrees $\alpha_i$ satisfy
#
# $$\Big(\sum_i \alpha_i^q\Big)^{1/q} \le H \tag{22}$$
#
# The paper judges a fit of $M$ terms by its corrected leave-one-out error, a share of the variance
# of TTC that needs no further runs ([notebook 12](12_method.ipynb) computes it):
#
# $$e_{cloo} = e_{loo} \, \frac{M_p}{M_p - M}
# \left(1 + \mathrm{tr}\left[(\Psi^T \Psi)^{-1}\right]\right) \tag{23}$$

# %% tags=["parameters"]
degrees = [2, 3]  # the orders H to compare
q_norm = 0.75  # the q of (22), which the paper does not give
runs = 556  # the most solver runs, the paper's M_p; half and three quarters are tried too
samples = 10_000  # rows of inputs, the paper's M_s
seeds = 5  # fits of each surrogate, each on other training rows
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
from functools import partial

import xarray as xr
from IPython.display import Markdown

import pttc_toolkit as pttc
from pttc_toolkit.reproduction.notebook import Run, beside_paper, collect

run = Run("03_order_and_runs", globals())

# %% [markdown]
# ## The computation
#
# Monte Carlo solves every row, so it is the exact answer for these rows. Each surrogate trains on a
# random few of them, and `e_stop=0` makes it spend its whole budget. The poorest fits warn of it.

# %%
study = pttc.load_study("ieee118")
rows = study.sample(samples, rng=seed)
assess = partial(pttc.assess, study, data=rows, n_jobs=jobs)
monte_carlo = assess("mcs", rng=seed)
fits = [
    assess("ddspce", degree=h, q_norm=q_norm, runs=round(share * runs), e_stop=0, rng=seed + k)
    for h in degrees
    for share in (0.5, 0.75, 1)
    for k in range(seeds)
]
stored = collect({"N-1": [monte_carlo, *fits]}, curves=False)

# %% [markdown]
# ## Table II
#
# `beside_paper` gives the results a dimension for each key, one for the `source`, the paper or
# here, and one for the `repeat` with another seed. Each source's errors are against its own Monte
# Carlo.

# %% tags=["report"]
exact = beside_paper(stored, "method").sel(scenario="N-1", method_="MCS", repeat=0)
sweep = beside_paper(stored, "degree", "runs").sel(scenario="N-1").rename(degree="H")
table = xr.Dataset(
    {
        "e_cloo": sweep.e_cloo,
        "Mean, MW": sweep.mean_mw,
        "Std, MW": sweep.std_mw,
        "Mean error, %": 100 * (sweep.mean_mw / exact.mean_mw - 1),
        "Std error, %": 100 * (sweep.std_mw / exact.std_mw - 1),
    }
)
run.table("table_02", "Table II. DDSPCE by order H and solver runs.", table)

# %% [markdown]
# ## What it found

# %%
error = sweep.e_cloo.sel(source="here").median("repeat").to_series()
best_order, best_runs = error.idxmin()
offers = {int(fit.attrs["candidates"]) for fit in fits}
Markdown(f"""
The median error is least at **H = {best_order} with {best_runs} runs**: {error.min():.4f}, against
{error.max():.4f} at worst. The paper chooses H = 2 with 556 runs, five for each input. The orders
tried here offer {" and ".join(f"{n:,}" for n in sorted(offers))} terms.
""")

# %% [markdown]
# With $q = 0.75$, $H = 2$ has no cross terms, while $H = 3$ offers every pair of inputs, and few
# runs cannot tell so many terms apart. The paper gives one draw of the training rows; the ranges
# show how much a draw can vary. Its means are the same for both orders, as the constant term of an
# expansion would be. Here each statistic comes from the surrogate's values on all rows.

# %%
run.save(stored)

# %% [markdown]
# **Next:** [Monte Carlo against DDSPCE and SPCE](04_methods.ipynb).
