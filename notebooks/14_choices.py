# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Where the agreement with the paper comes from
#
# How far do the results move with each choice that the paper leaves open?
#
# The paper does not say how sources and sinks share the transfer, whether the base case's dispatch
# already holds the plants' output, or where its tap starts. The shipped studies settle these three
# **by what matches the paper's numbers**. Nor does it give correlations, which are assumed. So the
# agreement shows a consistent set-up, not the authors' own. This notebook changes one choice at a
# time, and solves every row again.

# %% tags=["parameters"]
load_correlations = [0.0, 0.8]  # to try in place of the shipped 0.4
samples = 10_000  # rows of inputs, the paper's M_s
seed = 0
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
import xarray as xr
from IPython.display import Markdown

import pttc_toolkit as pttc
from pttc_toolkit.reproduction.notebook import Run, arranged, beside_paper, collect, paper_cases

run = Run("14_choices", globals())

# %% [markdown]
# ## The alternatives
#
# Each is a few keys of the study, given to `replace`.
#
# - **Sharing** sets the direction $b$ of the transfer, in (3). As shipped, sources share by their
#   output (4, 607 and 36 MW at buses 87, 89 and 111) and sinks by their load. Each source has
#   100 MW of room, so equal shares are also shares by room.
# - **The schedule.** As shipped, a plant injects only what it makes beyond its mean output,
#   `scheduled_mw`. With 0, all of its output comes on top of the base case.
# - **Correlations** are 0.8 among wind speeds, 0.5 among irradiances and 0.4 among loads.
# - **The voltage band** after a contingency is the intact grid's, 0.94 to 1.06 pu.
# - **The tap** is given as 1.085, which is no rung of its ladder. As shipped it snaps to 1.065. The
#   ladder could as well pass through 1.085, or through the fixed transformer's 0.935.
# - **Of two parallel circuits**, the first is out.

# %%
shipped = {"N-1": "ieee118", "ULTC": "ieee118-ultc", "N-2": "ieee118-n2"}
shipped = {scenario: pttc.load_study(name) for scenario, name in shipped.items()}
settings, (tap,) = shipped["N-1"].settings, shipped["ULTC"].settings.tap_changers
unscheduled = {
    kind: [plant.model_dump() | {"scheduled_mw": 0} for plant in getattr(settings, kind)]
    for kind in ("wind", "solar")
}
second = [[b.replace("#1", "#2") for b in pair] for pair in shipped["N-2"].settings.contingencies]


def tap_through(ratio):
    ladder = [tap.range[0] + (ratio - tap.range[0]) % tap.step, tap.range[1]]
    return {"tap_changers": [tap.model_dump() | {"ratio": ratio, "range": ladder}]}


alternatives = {
    "N-1": {
        "sources share equally": {"transfer": {"source_shares": [1, 1, 1]}},
        "sources share by Pmax": {"transfer": {"source_shares": [104, 707, 136]}},
        "sinks share equally": {"transfer": {"sink_shares": [1, 1, 1, 1, 1]}},
        "plants not scheduled": unscheduled,
        **{f"load correlation {r:g}": {"correlation": {"loads": r}} for r in load_correlations},
        "wind correlation 0": {"correlation": {"wind": 0}},
        "solar correlation 0": {"correlation": {"solar": 0}},
        "band 0.93 to 1.07 pu": {"limits": {"contingency_voltage": [0.93, 1.07]}},
    },
    "ULTC": {"tap starts at 1.085": tap_through(1.085), "tap starts at 0.935": tap_through(0.935)},
    "N-2": {"second circuits out": {"contingencies": second}},
}

# %% [markdown]
# ## The computation
#
# Every study draws its rows from the same seed, so the differences hold little sampling noise.

# %%
parts = []
for scenario, choices in alternatives.items():
    for choice, keys in {"as shipped": {}, **choices}.items():
        study = shipped[scenario].replace(**keys)
        result = pttc.assess(study, "mcs", samples=samples, rng=seed, n_jobs=jobs)
        labels = {"choice": choice, "deterministic_mw": study.ttc().ttc_mw.min().item()}
        parts.append(collect({scenario: [result]}, curves=False).assign(labels))
stored = xr.concat(parts, "assessment", data_vars="all")

# %% [markdown]
# ## The table
#
# The paper has no ATC from Monte Carlo to put beside these.

# %% tags=["report"]
names = ["deterministic_mw", "mean_mw", "std_mw", "atc_mw"]
here = arranged(stored, "scenario", "choice")[names].sel(repeat=0, confidence=0.95, drop=True)
paper = beside_paper(stored, "method").sel(source="paper", method_="MCS", repeat=0)
paper["deterministic_mw"] = paper_cases().ttc_mw.groupby("scenario").min()
paper = paper[names].sel(confidence=0.95).reset_coords(drop=True).expand_dims(choice=["the paper"])
both = xr.concat([paper, here], "choice").transpose("scenario", "choice")
headings = ["Deterministic, MW", "Mean, MW", "Std, MW", "ATC 95 %, MW"]
table = both.rename(dict(zip(names, headings, strict=True)))
run.table("choices", "Monte Carlo with one choice changed at a time.", table)

# %% tags=["report"]
moved = (here - here.sel(choice="as shipped")).drop_sel(choice="as shipped")
moved = moved.to_dataframe(["scenario", "choice"]).dropna().droplevel("scenario")
with run.drawing("choices", height=2.6, width=7) as figure:
    axes = figure.subplots(1, 3, sharey=True)
    for ax, name, heading in zip(axes, names[1:], headings[1:], strict=True):
        bars = ax.barh(moved.index, moved[name], color="#0072B2")
        ax.bar_label(bars, fmt="{:+z.1f}", padding=2, fontsize="small")
        ax.axvline(0, color="0.4", linewidth=0.7)
        ax.set(xlabel=f"Change in {heading}", xmargin=0.25)
        ax.use_sticky_edges = False
    axes[0].invert_yaxis()

# %% [markdown]
# ## What it found

# %%
gap = abs(here.sel(choice="as shipped") - paper).max().to_pandas()
ranked = moved.atc_mw.sort_values(key=abs, ascending=False)
Markdown(f"""
As shipped, the means lie within {gap.mean_mw:.1f} MW of the paper's, and the standard deviations
within {gap.std_mw:.1f} MW. Of these {len(moved)} alternatives,
**{(moved.mean_mw.abs() > gap.mean_mw).sum()} move the mean by more than that**, and
{(moved.std_mw.abs() > gap.std_mw).sum()} the standard deviation. They move ATC at 95 % by:
{"; ".join(f"{choice}, {mw:+z.1f} MW" for choice, mw in ranked.items())}.
""")

# %% [markdown]
# Most of the choices are worth far more than the gap that is left, and some can offset each other.
# So a small gap does not show that the authors made the same ones. Nor does it test the solver:
# the independent values in `tests/reference/` do that. The comparisons between methods do not rest
# on the agreement, since each surrogate is judged against Monte Carlo on the same study and rows.

# %%
run.save(stored)

# %% [markdown]
# **Next:** [Error against solver runs](09_convergence.ipynb).
