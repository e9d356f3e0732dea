"""The distribution of TTC, and the margins that follow from it."""

from itertools import cycle

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..datasets import feasibility
from ..errors import InputError, listing
from ..weights import share_below, weights_of
from .style import GUIDE, LIGHT, LINES, Results, axes, by_label, note, plain, require


def _at(result: xr.Dataset, confidence: float | None) -> tuple[float, float, float, float]:
    """The confidence level, with the mean, TRM and ATC there."""
    require(result, "atc_mw", "assess")
    levels = result.confidence.values
    nearest = int(np.abs(levels - (0.95 if confidence is None else confidence)).argmin())
    if confidence is not None and not np.isclose(levels[nearest], confidence):
        raise InputError(f"the result has no confidence of {confidence}; it has {listing(levels)}.")
    trm, atc = result.trm_mw.values[nearest], result.atc_mw.values[nearest]
    return levels[nearest], result.mean_mw.item(), trm, atc


def _overlay(ax: Axes, named: list[tuple[str, xr.Dataset]], variable: str) -> None:
    for (label, result), style in zip(named, cycle(LINES)):
        ax.plot(result.level_mw.values, result[variable].values, label=plain(label), **style)
    ax.set_xlabel("TTC, MW")


def plot_pdf(result: Results, ax: Axes | None = None, confidence: float | None = None) -> Axes:
    """The probability density of TTC, with the mean, TRM and ATC of the first result.

    Parameters
    ----------
    result : Assessment, or a list of them, or a dict from label to result
    confidence : float, optional
        One of the result's levels. The default is the one nearest 0.95.
    """
    named = by_label(result)
    level, mean, trm, atc = _at(first := named[0][1], confidence)
    ax = axes(ax)
    _overlay(ax, named, "pdf_per_mw")
    if len(named) > 1:
        ax.legend(loc="center right", frameon=False)
    x, density = first.level_mw.values, first.pdf_per_mw.values
    tail = np.append(x[x < mean - trm], mean - trm)
    ax.fill_between(tail, np.interp(tail, x, density), color="0.85", linewidth=0)
    peak = max(other.pdf_per_mw.max().item() for _, other in named)
    ax.vlines([atc, mean - trm, mean], 0, 1.12 * peak, **GUIDE)
    arrow = {"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0, "linewidth": 0.7}
    ax.annotate("", (mean - trm, 1.08 * peak), (mean, 1.08 * peak), arrowprops=arrow)
    note(ax, f"TRM {trm:.1f}", (mean - trm / 2, 1.14 * peak), (0, 1), ha="center", va="bottom")
    note(ax, f"mean {mean:.1f}", (mean, 1.08 * peak), (3, 0), va="center")
    note(ax, f"ATC {100 * level:g} %\n{atc:.1f}", (atc, peak), (-3, 0), ha="right", va="top")
    low, high = ax.get_xlim()
    ax.set_xlim(min(low, atc - 0.2 * (high - atc)), max(high, mean + 0.25 * (mean - low)))
    ax.set(ylim=(0, 1.3 * peak), ylabel="Probability density, 1/MW")
    return ax


def _share_at(result: xr.Dataset, quantile_mw: float, tail: float) -> tuple[float, str]:
    """The share that a quantile marks. Where many rows have that very TTC, the curve jumps."""
    if quantile_mw < 1e-6:
        return result.cdf.values[0], "at"
    if "ttc_mw" in result and (known := result.ttc_mw.notnull().values).any():
        ttc, around = result.ttc_mw.values[known], [quantile_mw - 1e-3, quantile_mw + 1e-3]
        below, up_to = share_below(ttc, around, weights_of(result, known))
        if up_to - below > 0.005 and np.sum(abs(ttc - quantile_mw) < 1e-3) > 1:
            return up_to, "at or below" if below else "at"
    return tail, "below"


def plot_cdf(result: Results, ax: Axes | None = None, confidence: float | None = None) -> Axes:
    """The cumulative distribution of TTC, with the quantile that sets the first result's ATC.

    The arguments are those of `plot_pdf`.
    """
    named = by_label(result)
    level, mean, trm, _ = _at(named[0][1], confidence)
    ax = axes(ax)
    _overlay(ax, named, "cdf")
    share, where = _share_at(named[0][1], mean - trm, 1 - level)
    text = f"{100 * share:.4g} % {where} {abs(mean - trm):.1f} MW"
    ax.plot(mean - trm, share, "ko", markersize=3, label=text)
    ax.legend(frameon=False)
    ax.set(ylim=(-0.03, 1.03), ylabel="Cumulative probability")
    return ax


def plot_feasibility(result: Results, ax: Axes | None = None) -> Axes:
    """The probability that a requested transfer fits, for results as in `plot_pdf`."""
    named = by_label(result)
    ax = axes(ax)
    requested = np.linspace(0, 1.02 * max(1.0, *(r.ttc_mw.max().item() for _, r in named)), 400)
    for (label, each), style in zip(named, cycle(LINES)):
        ax.plot(requested, feasibility(each, requested).values, label=plain(label), **style)
    if len(named) > 1:
        ax.legend(frameon=False)
    ax.grid(color="0.9")
    ax.set(xlabel="Requested transfer, MW", ylabel="Probability that it is feasible")
    return ax


def plot_duration(result: Results, ax: Axes | None = None) -> Axes:
    """The duration curve: the TTC that each share of the rows reaches.

    It takes results as in `plot_pdf`, selections of their rows, or what `Study.evaluate` returns.
    """
    named, ax = by_label(result), axes(ax)
    for (label, each), style in zip(named, cycle(LINES)):
        require(each, "ttc_mw", "assess or Study.evaluate")
        ttc = each.ttc_mw.values
        rows = np.argsort(-ttc, kind="stable")[: each.ttc_mw.count().item()]  # NaN sorts last
        counts = np.ones(len(rows)) if (w := weights_of(each, rows)) is None else w
        share = 100 * (np.cumsum(counts) - counts / 2) / counts.sum()
        ax.plot(share, ttc[rows], label=plain(label), **style)
    ax.set(xlim=(0, 100), xlabel="Share of the rows with at least this TTC, %", ylabel="TTC, MW")
    if named[1:]:
        ax.legend()
    return ax


def plot_definitions(
    result: xr.Dataset, deterministic_mw: float, ax: Axes | None = None, trm_share: float = 0.05
) -> Axes:
    """How TTC divides into ETC, CBM, ATC and TRM in both frameworks: the paper's Fig. 1.

    Parameters
    ----------
    result : Assessment
        Gives the probabilistic TRM at the level nearest 95 %, and ETC and CBM.
    deterministic_mw : float
        The deterministic TTC, of which ``trm_share`` is held back as TRM.
    """
    ax = axes(ax)
    level, mean, trm, _ = _at(result, None)
    etc, cbm = result.etc_mw.item(), result.cbm_mw.item()
    fills = {
        "ETC": ("0.6", ""),
        "CBM": ("white", "...."),
        "ATC": (LIGHT, ""),
        "TRM": ("white", "////"),
    }
    frameworks = (
        (4.6, deterministic_mw, trm_share * deterministic_mw, "TTC", "(a) Deterministic"),
        (0.0, mean, trm, "mean TTC", "(b) Probabilistic"),
    )
    for y, ttc, margin, name, title in frameworks:
        widths = np.array([etc, cbm, max(ttc - margin - etc - cbm, 0), margin])
        lefts = [0, etc, etc + cbm, ttc - margin]
        for (part, (colour, hatch)), left, width in zip(fills.items(), lefts, widths, strict=True):
            if width > 0:
                ax.barh(y, width, 0.6, left, color=colour, hatch=hatch, edgecolor="k", lw=0.6)
                text = f"{part}\n{width:.0f}"
                note(ax, text, (left + width / 2, y - 0.3), (0, -2), ha="center", va="top")
        note(ax, f"{name} {ttc:.0f}", (ttc, y), (4, 0), va="center")
        ax.text(0, y + (0.6 if y else 2.3), title)
    x, density = result.level_mw.values, result.pdf_per_mw.values
    height = 0.5 + 2.2 * density / density.max()
    ax.plot(x, height, **LINES[0])
    ax.fill_between(x, 0.5, height, where=x <= mean - trm, color="0.85", linewidth=0)
    ax.vlines([mean - trm, mean], 0.3, np.interp([mean - trm, mean], x, height), **GUIDE)
    tail = f"lowest {100 * (1 - level):.4g} %"
    note(ax, tail, (mean - trm, np.interp(mean - trm, x, height)), (-4, 0), ha="right")
    ax.spines[["left", "right", "top"]].set_visible(False)
    ax.set(xlim=(0, None), ylim=(-1.4, 5.8), yticks=[], xlabel="Transfer, MW")
    return ax
