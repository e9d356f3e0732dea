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
#
# The tap's ratio is a control $\eta$ in the power flow along the transfer $\lambda$:
#
# $$f(x, \eta, U) - \lambda b = 0 \tag{6}$$
#
# It sits on the ladder $\eta = 0.775 + k \cdot \mathrm{step}$, and starts on the rung nearest the
# given ratio. It moves a rung whenever the voltage at bus 80 leaves its band, before the transfer
# and along it.

# %% tags=["parameters"]
tap_ratio = 1.085  # where the tap starts; the fixed transformer has 0.935
tap_step = 0.145
degree = 2  # the order H
runs = 556  # solver runs for each surrogate, the paper's M_p
samples = 10_000  # rows of inputs, the paper's M_s
seeds = 5  # fits of each surrogate, each on other training rows
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
from functools import partial

import pandas as pd
import xarray as xr
from IPython.display import Markdown

import pttc_toolkit as pttc
from pttc_toolkit import plots
from pttc_toolkit.reproduction.notebook import (
    Run,
    beside_paper,
    cases,
    collect,
    collect_cases,
    paper_cases,
)

run = Run("07_tap_changer", globals())

# %% [markdown]
# ## The computation
#
# Both studies are assessed on the same rows. `e_stop=0` makes a surrogate spend its whole budget.

# %%
tap = {"branch": "81-80", "bus": 80, "band": [0.94, 1.06], "range": [0.775, 1.185]}
fixed = pttc.load_study("ieee118")
ultc = fixed.replace(tap_changers=[tap | {"ratio": tap_ratio, "step": tap_step}])
rows = fixed.sample(samples, rng=seed)
results = {}
for scenario, study, methods in (("N-1", fixed, ["ddspce"]), ("ULTC", ultc, ["ddspce", "spce"])):
    assess = partial(pttc.assess, study, data=rows, n_jobs=jobs)
    fits = [
        assess(method, degree=degree, runs=runs, e_stop=0, rng=seed + k)
        for method in methods
        for k in range(seeds)
    ]
    results[scenario] = [assess("mcs", rng=seed), *fits]
stored = collect_cases({"N-1": fixed.ttc(), "ULTC": ultc.ttc()}).merge(collect(results))

# %% [markdown]
# ## Without uncertainty

# %% tags=["report"]
lowest = cases(stored).sort_values("ttc_mw", kind="stable").groupby("scenario").first()
paper = paper_cases().ttc_mw.groupby("scenario").min()[lowest.index]
table = pd.DataFrame(
    {
        "Paper, MW": paper,
        "Here, MW": lowest.ttc_mw,
        "Difference, MW": lowest.ttc_mw - paper,
        "Limit here": lowest.cause,
    }
)
run.table("deterministic_ultc", "Deterministic TTC without and with the tap changer.", table)

# %% [markdown]
# ## Table X
#
# `beside_paper` gives the results the dimensions `scenario`, `method_` (as xarray reserves
# `method`), `source` (the paper or here) and `repeat` (with another seed). Errors are against each
# source's own MCS.

# %% tags=["report"]
both = beside_paper(stored, "method")
tapped = both.sel(scenario="ULTC")
exact, fitted = tapped.sel(method_="MCS", repeat=0), tapped.where(tapped.method_ != "MCS")
table = xr.Dataset(
    {
        "Mean, MW": tapped.mean_mw,
        "Std, MW": tapped.std_mw,
        "Mean error, %": 100 * (fitted.mean_mw / exact.mean_mw - 1),
        "Std error, %": 100 * (fitted.std_mw / exact.std_mw - 1),
    }
)
run.table("table_10", "Table X. Statistics of TTC with the tap changer.", table)

# %% [markdown]
# ## Fig. 4

# %% tags=["report"]
curves = {m: tapped.sel(method_=m, source="here", repeat=0) for m in ("DDSPCE", "MCS", "SPCE")}
with run.drawing("figure_4", height=3.9) as figure:
    upper, lower = figure.subplots(2, sharex=True)
    plots.plot_pdf(curves, upper).set_xlabel("")
    plots.plot_cdf(curves, lower)
    for scenario, word, color, dashes in (
        ("ULTC", "with", "#009E73", "-."),
        ("N-1", "without", "#CC79A7", (0, (5, 1, 1, 1, 1, 1))),
    ):
        label = f"deterministic, {word}\nULTC: {lowest.ttc_mw[scenario]:.1f} MW"
        lower.axvline(lowest.ttc_mw[scenario], color=color, linestyle=dashes, label=label)
    lower.legend(handles=lower.lines[-3:], loc="upper left", frameon=False, borderaxespad=0.1)
    upper.set_title("(a) PDF, with the margins of DDSPCE", loc="left")
    lower.set_title("(b) CDF", loc="left")

# %% [markdown]
# ## Table XI
#
# By (1), ATC is the mean less TRM. The paper subtracts the surrogate's TRM from the Monte Carlo
# mean, which TRM + ATC recovers. Here each method uses its own mean.

# %% tags=["report"]
margins = both.sel(method_=["MCS", "DDSPCE"], confidence=0.95)
trm, atc = margins.trm_mw, margins.atc_mw
table = xr.Dataset({"Mean, MW": trm + atc, "TRM, MW": trm, "ATC, MW": atc})
caption = "Table XI. TRM and ATC at 95 % confidence without and with the tap changer."
run.table("table_11", caption, table)

# %% [markdown]
# ## What it found
#
# The log of the binding case tells whether the tap moves along the transfer.

# %%
events = ultc.trace()[["event_mw", "event_kind", "event_element"]].to_dataframe()
events.round(2)

# %%
change = table.sel(method_="MCS", source="here", repeat=0).diff("scenario").squeeze()
Markdown(f"""
The tap changer moves the deterministic TTC by {lowest.ttc_mw["ULTC"] - lowest.ttc_mw["N-1"]:+.1f}
MW. In Monte Carlo it moves the mean by {change["Mean, MW"]:+.1f} MW, TRM by
{change["TRM, MW"]:+.1f} MW, and **ATC at 95 % by {change["ATC, MW"]:+.1f} MW**. The log has
{events.event_kind.str.startswith("tap").sum()} moves of the tap.
""")

# %% [markdown]
# With the authors' figures, the tap snaps from 1.085 to 1.065 and stays there. So the loss comes
# from that ratio, in place of the fixed 0.935, and not from any control of the voltage. Snapping
# was chosen because it matches the paper: see [notebook 14](14_choices.ipynb).

# %%
run.save(stored)

# %% [markdown]
# **Next:** [The paper beside the toolkit](15_summary.ipynb).
