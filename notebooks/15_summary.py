# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The paper beside the toolkit
#
# How near do the paper's scenarios come to its numbers, and how near do its surrogates come to the
# exact ATC? This gathers what notebooks 02 and 04 to 07 stored in the folder `out`.
#
# `N-1` is the paper's first scenario, `q` the probability of each random outage in its second, and
# `N-2` and `ULTC` (the tap changer) are the two cases of its third.

# %% tags=["parameters", "summary"]
samples = 10_000  # these four go to any of those notebooks that has not run yet
seeds = 5
seed = 0
jobs = -1
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
import pandas as pd
import xarray as xr
from IPython.display import Markdown

from pttc_toolkit.reproduction.notebook import Run, arranged, beside_paper, cases, paper_cases

run = Run("15_summary", globals())
deterministic = ["02_deterministic", "06_n2", "07_tap_changer"]
probabilistic = ["04_methods", "05_outages", "06_n2", "07_tap_changer"]

# %%
run.require(*deterministic, *probabilistic)

# %% [markdown]
# ## Deterministic TTC

# %% tags=["report"]
lowest = cases(*run.load(*deterministic)).sort_values("ttc_mw", kind="stable")
lowest = lowest.groupby("scenario").first()
paper = paper_cases().ttc_mw.groupby("scenario").min()
table = pd.DataFrame(
    {
        "Paper, MW": paper,
        "Here, MW": lowest.ttc_mw,
        "Difference, MW": lowest.ttc_mw - paper,
        "Limit here": lowest.cause,
    }
)
run.table("summary_deterministic", "Deterministic TTC against the paper's.", table)

# %% [markdown]
# ## Monte Carlo
#
# Three notebooks assess `N-1`; each scenario is taken from the first that has it. With 10,000 rows,
# chance alone moves a mean by about 0.2 % and a standard deviation by about 0.7 %, here as in the
# paper.

# %% tags=["report"]
parts = [
    beside_paper(each, "method").sel(method_="MCS", repeat=0) for each in run.load(*probabilistic)
]
exact = xr.concat(parts, "scenario", data_vars="all").drop_duplicates("scenario")
exact = exact.sel(scenario=exact.mean_mw.notnull().all("source"))
paper, here = (exact.sel(source=source, drop=True) for source in ("paper", "here"))
sampled = xr.Dataset({"Rows": here.samples})
for heading, name in (("Mean", "mean_mw"), ("Std", "std_mw")):
    sampled[f"{heading}, paper, MW"], sampled[f"{heading}, here, MW"] = paper[name], here[name]
    sampled[f"{heading} difference, %"] = 100 * (here[name] / paper[name] - 1)
run.table("summary_monte_carlo", "Monte Carlo against the paper's.", sampled)

# %% [markdown]
# ## The surrogates in the tail
#
# An error is against Monte Carlo on the same rows, and the seeds change which rows train the
# surrogate. The paper gives ATC from its surrogate only, so its values belong beside DDSPCE's.

# %% tags=["report"]
parts = [arranged(each, "scenario", "method") for each in run.load(*probabilistic)]
found = xr.concat([each[["runs", "atc_mw"]] for each in parts], "scenario", join="outer")
found = found.drop_duplicates("scenario").sel(method_=["MCS", "DDSPCE", "SPCE"])
error = found.atc_mw.where(found.method_ != "MCS") - found.atc_mw.sel(method_="MCS", repeat=0)
tails = xr.Dataset({"Runs": found.runs})
for heading, values in {"ATC {} %, MW": found.atc_mw, "ATC {} % error, MW": error}.items():
    for percent in (95, 99):
        tails[heading.format(percent)] = values.sel(confidence=percent / 100, drop=True)
run.table("summary_tails", "The surrogates' ATC against exact Monte Carlo.", tails)

# %% [markdown]
# ## What it found

# %%
apart, off = abs(sampled).max(), error.sel(method_="DDSPCE", confidence=0.99).median("repeat")
Markdown(f"""
The deterministic TTC is within {table["Difference, MW"].abs().max():.2f} MW of the paper's, the
mean within {apart["Mean difference, %"]:.2f} %, and the standard deviation within
{apart["Std difference, %"]:.2f} %. At the median over the seeds, DDSPCE's ATC at 99 % is off by
{off.min():+.1f} to {off.max():+.1f} MW.
""")

# %% [markdown]
# The agreement shows a consistent set-up, not the authors' own. The sharing rules, the snapped tap
# and the plants' schedule were chosen among alternatives because they match the paper, and the
# correlations are assumed. [Notebook 14](14_choices.ipynb) shows what each choice is worth.

# %%
run.save()

# %% [markdown]
# **Next:** [Where the agreement with the paper comes from](14_choices.ipynb).
