"""Many transfers side by side, and what changes to a study gain."""

from textwrap import fill
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from .style import DARK, GUIDE, LIGHT, axes, plain, require

MOST_CELLS = 25  #: along a side of a matrix
MOST_BARS = 40


def _mean_mw(result: xr.Dataset) -> np.ndarray:
    weights = result.weight if "weight" in result.coords else xr.ones_like(result.ttc_mw)
    return result.ttc_mw.weighted(weights.astype(float)).mean("sample").values


def _in_order(labels: np.ndarray) -> list[str]:
    return sorted(set(labels), key=lambda label: (len(label), label))


def _matrix(ax: Axes, sources: np.ndarray, sinks: np.ndarray, mw: np.ndarray, label: str) -> None:
    rows, columns = _in_order(sources), _in_order(sinks)
    cells = np.full((len(rows), len(columns)), np.nan)
    cells[[rows.index(x) for x in sources], [columns.index(x) for x in sinks]] = mw
    most = max(np.nanmax(mw, initial=0.0), 1e-9)
    image = ax.imshow(cells, cmap="cividis", vmin=0, vmax=most, aspect="auto")
    size = "medium" if len(columns) <= 10 else "x-small"
    for row, column in zip(*np.nonzero(~np.isnan(cells)), strict=True):
        value = cells[row, column]
        text, colour = f"{value:,.{int(most < 100)}f}", "black" if value > 0.55 * most else "white"
        ax.text(column, row, text, ha="center", va="center", color=colour, fontsize=size)
    turned = 90 * (sum(map(len, columns)) > 60)
    ax.set_xticks(range(len(columns)), map(plain, columns), rotation=turned)
    ax.set_yticks(range(len(rows)), map(plain, rows))
    ax.set(xlabel="To", ylabel="From")
    ax.figure.colorbar(image, ax=ax, label=label)


def plot_transfers(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The mean TTC of each transfer of `Study.transfers`.

    It is a matrix from sources to sinks where they make one, and otherwise bars, of the lowest 40.
    """
    require(result, "sources", "Study.transfers")
    require(result, "ttc_mw", "Study.transfers")
    result = result if "sample" in result.dims else result.expand_dims("sample")
    ax, mw, sinks = axes(ax), _mean_mw(result), result.sinks.values.astype(str)
    label = "TTC, MW" if result.sizes["sample"] == 1 else "Mean TTC, MW"
    sources = result.sources.values.astype(str)
    sources = np.where(sources == np.char.add("not ", sinks), "all the rest", sources)
    sizes = len(set(sources)), len(set(sinks))
    is_one_each = len(set(zip(sources, sinks, strict=True))) == len(mw)
    if is_one_each and min(sizes) > 1 and max(sizes) <= MOST_CELLS:
        _matrix(ax, sources, sinks, mw, label)
        return ax
    lowest = np.argsort(mw, kind="stable")[:MOST_BARS]
    bars = ax.barh(range(len(lowest)), mw[lowest], color=DARK)
    ax.bar_label(bars, fmt="%.0f", padding=2, fontsize="small")
    ax.set_yticks(range(len(lowest)), map(plain, result.transfer.values[lowest]), fontsize="small")
    ax.set_xlabel(label + f", the lowest {len(lowest)} of {len(mw):,}" * (len(lowest) < len(mw)))
    ax.margins(x=0.1, y=0.02)
    return ax


def plot_comparison(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Each study's change of mean TTC and of ATC, from `compare`, with their 95 % intervals.

    The ATC is that of the confidence nearest 0.95.
    """
    require(result, "mean_change_mw", "compare")
    ax, others = axes(ax), result.drop_sel(study="base", errors="ignore")
    others = (
        others.sel(confidence=0.95, method="nearest") if "confidence" in result.dims else others
    )
    rows, atc = np.arange(others.sizes["study"]), f"ATC {100 * others.confidence.item():g} %"
    for shift, name, colour, label in ((-0.2, "mean", DARK, "mean TTC"), (0.2, "atc", LIGHT, atc)):
        change = others[f"{name}_change_mw"].values
        reach = np.abs(others[f"{name}_change_interval_mw"].values.T - change)
        style: dict[str, Any] = {"color": colour, "edgecolor": "black", "linewidth": 0.5}
        bars = ax.barh(rows + shift, change, 0.4, xerr=reach, capsize=2, label=label, **style)
        ax.bar_label(bars, [f"{mw:+z,.1f}" for mw in change], padding=3, fontsize="small")
    ax.axvline(0, **GUIDE)
    ax.set_yticks(rows, [plain(fill(str(name), 24)) for name in others.study.values])
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel="Change from the base, MW")
    ax.use_sticky_edges = False
    ax.margins(x=0.12)
    ax.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return ax
