"""TTC and ATC by the clock and the calendar."""

import calendar
from functools import partial

import numpy as np
import xarray as xr
from matplotlib import colormaps, dates
from matplotlib.axes import Axes

from ..datasets import times_of
from ..errors import InputError
from ..weights import quantile, weights_of
from .style import LINES, axes, require


def plot_calendar(
    result: xr.Dataset, ax: Axes | None = None, confidence: float | None = None
) -> Axes:
    """ATC at a ``confidence`` for each month and hour of the day; 0.5 gives the median.

    The default is 0.95. But if TTC is 0 MW in most hours, or that ATC in most cells, the default is
    the share of the hours that have room. It takes timed rows from `assess` or `Study.evaluate`. A
    cell with no rows stays blank.
    """
    require(result, "ttc_mw", "assess or Study.evaluate")
    level = 0.95 if confidence is None else confidence
    if not 0 < level < 1:
        raise InputError(f"confidence is {confidence}; give a level between 0 and 1.")
    times, ax = times_of(result), axes(ax)
    ttc, (low_mw, with_room) = result.ttc_mw.values, np.full((2, 12, 24), np.nan)
    cell = np.where(np.isnan(ttc), -1, 24 * (times.month - 1) + times.hour)
    for k in np.unique(cell[cell >= 0]):
        own, weights = ttc[cell == k], weights_of(result, cell == k)
        low_mw.flat[k] = quantile(own, 1 - level, weights)
        with_room.flat[k] = 100 * np.average(own > 0, weights=weights)
    mesh = partial(ax.pcolormesh, np.arange(25), np.arange(13) + 0.5, cmap="cividis")
    if confidence is None and any((x == 0).sum() > (x > 0).sum() for x in (ttc, low_mw)):
        image, label = mesh(with_room, vmin=0, vmax=100), "Share of the hours with room, %"
    else:
        reserved = sum(result[name].item() for name in ("etc_mw", "cbm_mw") if name in result)
        name = "ATC" if "etc_mw" in result else "TTC"
        image, label = mesh(low_mw - reserved), f"{name} at {100 * level:g} % confidence, MW"
    ax.set_yticks(range(1, 13), calendar.month_abbr[1:])
    ax.set(ylim=(12.5, 0.5), xticks=range(0, 25, 3), xlabel="Time of day, h")
    ax.figure.colorbar(image, ax=ax, label=label)
    return ax


def plot_fan(result: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The ATC of each hour of a `forecast`: the darker the shade, the surer that it is there.

    The lines are TTC less ETC and CBM: of the forecast itself, and of what came if that is known.
    """
    require(result, "forecast_ttc_mw", "forecast")
    ax, times = axes(ax), result.time.values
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
