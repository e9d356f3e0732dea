"""Figures of studies and results.

Each function draws on ``ax``, or on a new figure, and returns the axes. Series differ in dashes,
markers or hatching as well as in colour, and names from a study are never read as mathematics.
"""

import calendar
from collections.abc import Mapping, Sequence
from itertools import cycle
from textwrap import fill
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, dates
from matplotlib.axes import Axes

from .datasets import feasibility, times_of
from .display import spoken
from .errors import InputError, listing
from .weights import quantile, share_below, weights_of

__all__ = [
    "plot_binding",
    "plot_calendar",
    "plot_cdf",
    "plot_curve",
    "plot_definitions",
    "plot_duration",
    "plot_effects",
    "plot_fan",
    "plot_feasibility",
    "plot_pdf",
]

Results = xr.Dataset | Sequence[xr.Dataset] | Mapping[str, xr.Dataset]

#: Colours from Okabe and Ito's palette, each with its own dashes.
LINES: tuple[dict[str, Any], ...] = (
    {"color": "#000000", "linestyle": "-"},
    {"color": "#D55E00", "linestyle": "--"},
    {"color": "#0072B2", "linestyle": ":"},
    {"color": "#009E73", "linestyle": "-."},
    {"color": "#CC79A7", "linestyle": (0, (5, 1, 1, 1, 1, 1))},
)
_GUIDE: dict[str, Any] = {"color": "0.4", "linewidth": 0.7}
_DARK, _LIGHT = "#0072B2", "#F5C767"


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    return ax


def _plain(text: object) -> str:
    """Text that matplotlib neither typesets (``$``) nor leaves out of a legend (``_`` first)."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def _note(ax: Axes, text: str, at: Any, offset: tuple[float, float], **style: Any) -> None:
    ax.annotate(text, at, offset, textcoords="offset points", fontsize="small", **style)


def _require(data: Any, variable: str, source: str) -> None:
    """Refuse anything but what ``source`` returns, which has this variable along a dimension."""
    if not isinstance(data, xr.Dataset) or variable not in data or data[variable].ndim == 0:
        raise InputError(f"this plot takes what {source} returns, with its '{variable}' whole.")


def _named(results: Results) -> list[tuple[str, xr.Dataset]]:
    if isinstance(results, Mapping) and not isinstance(results, xr.Dataset):
        named = list(results.items())
    else:
        listed = [results] if isinstance(results, xr.Dataset) else results
        named = [(result.attrs.get("method", "TTC"), result) for result in listed]
    if not named:
        raise InputError("there is no result to plot.")
    return named


def _at(result: xr.Dataset, confidence: float | None) -> tuple[float, float, float, float]:
    """The confidence level, with the mean, TRM and ATC there."""
    _require(result, "atc_mw", "assess")
    levels = result.confidence.values
    nearest = int(np.abs(levels - (0.95 if confidence is None else confidence)).argmin())
    if confidence is not None and not np.isclose(levels[nearest], confidence):
        raise InputError(f"the result has no confidence of {confidence}; it has {listing(levels)}.")
    trm, atc = result.trm_mw.values[nearest], result.atc_mw.values[nearest]
    return levels[nearest], result.mean_mw.item(), trm, atc


def _overlay(ax: Axes, named: list[tuple[str, xr.Dataset]], variable: str) -> None:
    for (label, result), style in zip(named, cycle(LINES)):
        ax.plot(result.level_mw.values, result[variable].values, label=_plain(label), **style)
    ax.set_xlabel("TTC, MW")


def plot_curve(trace: xr.Dataset, ax: Axes | None = None, buses: int = 4) -> Axes:
    """The curve of `Study.trace` or `continuation_power_flow`, at the ``buses`` that move most.

    A bus whose voltage ends the transfer comes first. Ticks on the axis mark the events.
    """
    _require(trace, "event_kind", "Study.trace")
    ax = _axes(ax)
    limit, element = str(trace.limit.item()), str(trace.element.item())
    if "lam" in trace:
        label, transfer, events, most = "λ", trace.lam.values, trace.event_lam, trace.max_lam.item()
        ending = f"Greatest λ {most:.4g}; {trace.stop_reason.item()}"
    else:
        label, transfer, events = "Transfer, MW", trace.transfer_mw.values, trace.event_mw
        most = trace.ttc_mw.item()
        ending = f"TTC {most:.2f} MW: {spoken(str(trace['case'].item()), limit, element)}"
    voltage, numbers = trace.vm_pu.values, trace.bus.values
    if len(transfer):
        swing = np.nan_to_num(np.ptp(voltage, axis=0), nan=-1.0)
        swing[(numbers.astype(str) == element) & (limit in ("voltage", "deviation"))] = np.inf
        for k, style in zip(np.argsort(-swing, kind="stable")[:buses], cycle(LINES)):
            last: dict[str, Any] = {"marker": "o", "markersize": 3, "markevery": [-1]}
            ax.plot(transfer, voltage[:, k], label=f"bus {numbers[k]}", **last, **style)
        if len(events := events[:-1]):
            foot = ax.get_xaxis_transform()
            ax.plot(events, np.full(len(events), 0.02), "k|", transform=foot, label="events")
        ax.axvline(most, **_GUIDE)
        ax.legend(frameon=False, ncols=2 if transfer[-1] < 0.9 * most else 1)
    ax.set_title(_plain(fill(ending, 55)), fontsize="medium")
    ax.set(xlabel=label, ylabel="Voltage, pu")
    return ax


def plot_pdf(result: Results, ax: Axes | None = None, confidence: float | None = None) -> Axes:
    """The probability density of TTC, with the mean, TRM and ATC of the first result.

    Parameters
    ----------
    result : Assessment, or a list of them, or a dict from label to result
    confidence : float, optional
        One of the result's levels. The default is the one nearest 0.95.
    """
    named = _named(result)
    level, mean, trm, atc = _at(first := named[0][1], confidence)
    ax = _axes(ax)
    _overlay(ax, named, "pdf_per_mw")
    if len(named) > 1:
        ax.legend(loc="center right", frameon=False)
    x, density = first.level_mw.values, first.pdf_per_mw.values
    tail = np.append(x[x < mean - trm], mean - trm)
    ax.fill_between(tail, np.interp(tail, x, density), color="0.85", linewidth=0)
    peak = max(other.pdf_per_mw.max().item() for _, other in named)
    ax.vlines([atc, mean - trm, mean], 0, 1.12 * peak, **_GUIDE)
    arrow = {"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0, "linewidth": 0.7}
    ax.annotate("", (mean - trm, 1.08 * peak), (mean, 1.08 * peak), arrowprops=arrow)
    _note(ax, f"TRM {trm:.1f}", (mean - trm / 2, 1.14 * peak), (0, 1), ha="center", va="bottom")
    _note(ax, f"mean {mean:.1f}", (mean, 1.08 * peak), (3, 0), va="center")
    _note(ax, f"ATC {100 * level:g} %\n{atc:.1f}", (atc, peak), (-3, 0), ha="right", va="top")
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
    named = _named(result)
    level, mean, trm, _ = _at(named[0][1], confidence)
    ax = _axes(ax)
    _overlay(ax, named, "cdf")
    share, where = _share_at(named[0][1], mean - trm, 1 - level)
    text = f"{100 * share:.4g} % {where} {abs(mean - trm):.1f} MW"
    ax.plot(mean - trm, share, "ko", markersize=3, label=text)
    ax.legend(frameon=False)
    ax.set(ylim=(-0.03, 1.03), ylabel="Cumulative probability")
    return ax


def plot_feasibility(result: Results, ax: Axes | None = None) -> Axes:
    """The probability that a requested transfer fits, for results as in `plot_pdf`."""
    named = _named(result)
    ax = _axes(ax)
    requested = np.linspace(0, 1.02 * max(1.0, *(r.ttc_mw.max().item() for _, r in named)), 400)
    for (label, each), style in zip(named, cycle(LINES)):
        ax.plot(requested, feasibility(each, requested).values, label=_plain(label), **style)
    if len(named) > 1:
        ax.legend(frameon=False)
    ax.grid(color="0.9")
    ax.set(xlabel="Requested transfer, MW", ylabel="Probability that it is feasible")
    return ax


def plot_duration(result: Results, ax: Axes | None = None) -> Axes:
    """The duration curve: the TTC that each share of the rows reaches.

    It takes results as in `plot_pdf`, selections of their rows, or what `Study.evaluate` returns.
    """
    named, ax = _named(result), _axes(ax)
    for (label, each), style in zip(named, cycle(LINES)):
        _require(each, "ttc_mw", "assess or Study.evaluate")
        ttc = each.ttc_mw.values
        rows = np.argsort(-ttc, kind="stable")[: each.ttc_mw.count().item()]  # NaN sorts last
        counts = np.ones(len(rows)) if (w := weights_of(each, rows)) is None else w
        share = 100 * (np.cumsum(counts) - counts / 2) / counts.sum()
        ax.plot(share, ttc[rows], label=_plain(label), **style)
    ax.set(xlim=(0, 100), xlabel="Share of the rows with at least this TTC, %", ylabel="TTC, MW")
    if named[1:]:
        ax.legend()
    return ax


def plot_calendar(result: xr.Dataset, ax: Axes | None = None, confidence: float = 0.95) -> Axes:
    """ATC at a ``confidence`` for each month and hour of the day; 0.5 gives the median.

    It takes timed rows from `assess` or `Study.evaluate`. A cell with no rows stays blank.
    """
    _require(result, "ttc_mw", "assess or Study.evaluate")
    if not 0 < confidence < 1:
        raise InputError(f"confidence is {confidence}; give a level between 0 and 1.")
    times, ax = times_of(result), _axes(ax)
    ttc, cells = result.ttc_mw.values, np.full((12, 24), np.nan)
    cell = np.where(np.isnan(ttc), -1, 24 * (times.month - 1) + times.hour)
    for k in np.unique(cell[cell >= 0]):
        cells.flat[k] = quantile(ttc[cell == k], 1 - confidence, weights_of(result, cell == k))
    reserved = sum(result[name].item() for name in ("etc_mw", "cbm_mw") if name in result)
    image = ax.pcolormesh(np.arange(25), np.arange(13) + 0.5, cells - reserved, cmap="cividis")
    ax.set_yticks(range(1, 13), calendar.month_abbr[1:])
    ax.set(ylim=(12.5, 0.5), xticks=range(0, 25, 3), xlabel="Time of day, h")
    name = "ATC" if "etc_mw" in result else "TTC"
    ax.figure.colorbar(image, ax=ax, label=f"{name} at {100 * confidence:g} % confidence, MW")
    return ax


def plot_fan(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The ATC of each hour of a `forecast`: the darker the shade, the surer that it is there.

    The lines are TTC less ETC and CBM: of the forecast itself, and of what came if that is known.
    """
    _require(result, "forecast_ttc_mw", "forecast")
    ax, times = _axes(ax), result.time.values
    step = np.median(np.diff(times)) if len(times) > 1 else np.timedelta64(1, "h")
    edges, reserved = np.append(times, times[-1] + step), result.etc_mw + result.cbm_mw
    atc = result.atc_mw if "confidence" in result.dims else result.atc_mw.expand_dims("confidence")
    shades = colormaps["Blues"](np.linspace(0.2, 0.85, atc.sizes["confidence"]))
    for level, shade in zip(np.sort(atc.confidence.values), shades, strict=True):
        posted, label = atc.sel(confidence=level).values, f"ATC {100 * level:g} %"
        ax.stairs(posted, dates.date2num(edges), fill=True, color=shade, label=label)
    for name, label, style in (
        ("forecast_ttc_mw", "forecast", LINES[0]),
        ("actual_ttc_mw", "actual", LINES[1]),
    ):
        if name in result:
            room = (result[name] - reserved).values
            ax.stairs(
                room, dates.date2num(edges), baseline=None, label=label, linewidth=1.2, **style
            )
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=9))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    ax.margins(x=0)
    ax.set(xlabel=f"Time, from {times[0].astype('datetime64[D]')}", ylabel="Transfer, MW")
    return ax


def plot_effects(effects: xr.Dataset, ax: Axes | None = None, most: int = 10) -> Axes:
    """The groups and the ``most`` influential inputs of `Assessment.effects`."""
    _require(effects, "effect", "Assessment.effects")
    ax = _axes(ax)
    top = effects.isel(input=np.argsort(-effects.effect.values, kind="stable")[:most])
    groups = np.arange(effects.sizes["group"])
    inputs = len(groups) + 0.5 + np.arange(top.sizes["input"])
    outline: dict[str, Any] = {"edgecolor": "black", "linewidth": 0.5}
    ax.barh(groups, 100 * effects.group_effect.values, color=_DARK, label="group", **outline)
    share, error = 100 * top.effect.values, 100 * top.effect_error.values
    ax.barh(inputs, share, xerr=error, color=_LIGHT, label="input ± standard error", **outline)
    names = [*effects.group.values, *top["input"].values]
    ax.set_yticks([*groups, *inputs], [_plain(name) for name in names])
    ax.yaxis.set_inverted(True)
    ax.legend(loc="lower right", frameon=False)
    ax.set_xlabel("Share of the variance of TTC, %")
    return ax


def plot_binding(binding: xr.Dataset, ax: Axes | None = None, most: int = 6) -> Axes:
    """The ``most`` frequent limits of `Assessment.binding`, overall and in the lower tail."""
    _require(binding, "share", "Assessment.binding")
    ax = _axes(ax)
    weight = np.maximum(binding.share.values, binding.tail_share.values)
    top = binding.isel(cause=np.argsort(-weight, kind="stable")[:most])
    rows, tail = np.arange(top.sizes["cause"]), f"lowest {100 * binding.attrs['tail']:g} % of TTC"
    series = ((-0.2, top.share, _DARK, "all samples"), (0.2, top.tail_share, _LIGHT, tail))
    for shift, share, colour, label in series:
        bars = ax.barh(rows + shift, 100 * share.values, 0.4, color=colour, label=label)
        ax.bar_label(bars, fmt="%.1f", padding=2, fontsize="small")
    ax.set_yticks(rows, [_plain(fill(str(cause), 24)) for cause in top.cause.values])
    ax.set(
        xlim=(0, 118), ylim=(1.25 * len(rows) + 0.1, -0.6), xlabel="Samples in which it binds, %"
    )
    ax.legend(loc="lower right", frameon=False)
    ax.set_xticks(range(0, 101, 20))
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
    ax = _axes(ax)
    level, mean, trm, _ = _at(result, None)
    etc, cbm = result.etc_mw.item(), result.cbm_mw.item()
    fills = {
        "ETC": ("0.6", ""),
        "CBM": ("white", "...."),
        "ATC": (_LIGHT, ""),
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
                _note(ax, text, (left + width / 2, y - 0.3), (0, -2), ha="center", va="top")
        _note(ax, f"{name} {ttc:.0f}", (ttc, y), (4, 0), va="center")
        ax.text(0, y + (0.6 if y else 2.3), title)
    x, density = result.level_mw.values, result.pdf_per_mw.values
    height = 0.5 + 2.2 * density / density.max()
    ax.plot(x, height, **LINES[0])
    ax.fill_between(x, 0.5, height, where=x <= mean - trm, color="0.85", linewidth=0)
    ax.vlines([mean - trm, mean], 0.3, np.interp([mean - trm, mean], x, height), **_GUIDE)
    tail = f"lowest {100 * (1 - level):.4g} %"
    _note(ax, tail, (mean - trm, np.interp(mean - trm, x, height)), (-4, 0), ha="right")
    ax.spines[["left", "right", "top"]].set_visible(False)
    ax.set(xlim=(0, None), ylim=(-1.4, 5.8), yticks=[], xlabel="Transfer, MW")
    return ax
