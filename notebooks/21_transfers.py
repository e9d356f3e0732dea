# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # Every border, every bus, and two transfers at once
#
# A planner seldom asks about one path. Which borders are tight? Where can a new plant connect? If
# two sellers use the grid at once, how much is left for each? All three are many transfers on one
# grid, and `study.transfers` solves them in one call, under the study's outages and limits.
#
# The grid is the synthetic 200-bus grid of central Illinois (Birchfield et al., CC BY 4.0), with
# its list of outages. Everything here is at its base values. Pass a table as `inputs`, and each
# result gains a row for each hour.

# %% tags=["parameters"]
study_name = "illinois200"  # a shipped study, or the path of yours
hosting_kv = 230.0  # a new plant is tried at each bus of this voltage
sellers = ["zone 2", "zone 3"]
buyer = "zone 4"
directions = 19  # in which the secure region is traced
jobs = -1  # threads; -1 uses every core
out = "reproduction"  # the folder for results, tables and figures

# %% tags=["report"]
import numpy as np
import xarray as xr
from IPython.display import Markdown

import pttc_toolkit as pttc
from pttc_toolkit import plots
from pttc_toolkit.reproduction.notebook import Run

run = Run("21_transfers", globals())

# %% [markdown]
# ## Every border
#
# With no transfers given, each pair of neighbours is taken both ways, and then each one's import
# from all the rest. `pttc matrix` does the same. Each transfer is taken alone, so the figures of a
# row or a column do not add up.

# %%
study = pttc.load_study(study_name)
borders = study.transfers(n_jobs=jobs)
borders

# %%
borders.plot()
# %% [markdown]
# ## Hosting capacity
#
# How many MW can a new plant inject at a bus? That is a transfer too. Its source is an *injection*,
# which needs no unit and never fills up. Its sinks are the other units, which back down in
# proportion to their output. The answer ends at the first limit in any case, or when those units
# reach their Pmin.

# %%
buses = study.network.buses
candidates = buses.number[buses.base_kv == hosting_kv]
new_plant = {"source_kind": "injection", "sinks": ["all"], "sink_kind": "generation"}
hosting = study.transfers(
    {f"bus {bus}": new_plant | {"sources": [bus]} for bus in candidates}, n_jobs=jobs
).isel(sample=0)

# %% [markdown]
# ## Two transfers at once
#
# Let the two sellers send $x$ and $y$ MW to one buyer. The pairs that keep every limit in every
# case are the *secure region*. One trace finds its edge in one direction $\theta$:
#
# $$x : y = \cos\theta : \sin\theta, \qquad x + y = \mathrm{TTC}(\theta)$$
#
# That holds only until a seller is full. The other then takes the rest, and the direction bends. So
# the edge is drawn from `source_mw`, which is what each seller really took in the binding case.

# %%
angles = np.linspace(0, np.pi / 2, directions)
shares = np.column_stack([np.cos(angles), np.sin(angles)]).round(12)
both = {"sources": sellers, "sinks": [buyer]}
region = study.transfers(
    {f"{k}": both | {"source_shares": share} for k, share in enumerate(shares)}, n_jobs=jobs
).isel(sample=0)

# %%
kept = ["ttc_mw", "case", "limit", "element"]
at_bus = hosting[kept].reset_coords(drop=True).rename(transfer="bus")
edge = region[["source_mw", "limit", "element"]].reset_coords(drop=True)
edge = edge.rename(transfer="direction", limit="edge_limit", element="edge_element")
stored = xr.merge([at_bus, edge], combine_attrs="drop").assign_coords(direction=np.degrees(angles))

# %% tags=["report"]
headings = {"ttc_mw": "Capacity, MW", "case": "Outage", "limit": "Limit", "element": "Element"}
capacity = stored[list(headings)].sortby("ttc_mw").rename(headings)
run.table("hosting", f"What a new plant can inject at each {hosting_kv:g} kV bus.", capacity)

# %% tags=["report"]
x, y = stored.source_mw.sel(source=sellers).transpose("source", ...).values
causes = (stored.edge_limit + " " + stored.edge_element).values
with run.drawing("secure_region", height=2.9) as figure:
    ax = figure.subplots()
    ax.fill([0, *x], [0, *y], color="0.88", linewidth=0)
    for cause, marker, style in zip(np.unique(causes), "os^Dv", plots.LINES, strict=False):
        at = causes == cause
        ax.plot(x[at], y[at], marker, markersize=3, color=style["color"], label=cause)
    ax.set(xlabel=f"From {sellers[0]}, MW", ylabel=f"From {sellers[1]}, MW")
    ax.set(xlim=(0, 1.1 * x.max() + 1), ylim=(0, 1.1 * y.max() + 1))
    ax.legend(title="Ends at", frameon=False, loc="lower left")

# %% [markdown]
# ## What it found

# %%
mw, pairs = stored.ttc_mw.to_series(), borders.ttc_mw.isel(sample=0).to_series()
Markdown(f"""
Of the {len(pairs)} transfers across borders, {pairs.idxmax()} has the most room, with
{pairs.max():.0f} MW. The least is {pairs.min():.0f} MW. A new plant at {hosting_kv:g} kV can
inject from **{mw.min():.0f} MW at {mw.idxmin()}** to **{mw.max():.0f} MW at {mw.idxmax()}**. Alone,
{sellers[0]} can sell {x[0]:.0f} MW and {sellers[1]} {y[-1]:.0f} MW. Together they can sell at most
**{(x + y).max():.0f} MW**, against {x[0] + y[-1]:.0f} MW for the sum of the two.
""")

# %% [markdown]
# Each hosting capacity is that of one plant alone, at unity power factor. A second plant would
# share the same lines. Where the limit is `generation`, the grid could take more, but the other
# units cannot back down further. Between two traced directions the edge of the region is drawn
# straight, though it may have a corner there.

# %%
run.save(stored)

# %% [markdown]
# **Next:** [Tomorrow's ATC, hour by hour](19_forecast.ipynb).
