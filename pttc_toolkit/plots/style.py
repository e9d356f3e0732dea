"""What all figures share: colours, dashes, plain text, and checks of what they are given."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from ..errors import InputError

Results = xr.Dataset | Sequence[xr.Dataset] | Mapping[str, xr.Dataset]

#: Colours from Okabe and Ito's palette, each with its own dashes.
LINES: tuple[dict[str, Any], ...] = (
    {"color": "#000000", "linestyle": "-"},
    {"color": "#D55E00", "linestyle": "--"},
    {"color": "#0072B2", "linestyle": ":"},
    {"color": "#009E73", "linestyle": "-."},
    {"color": "#CC79A7", "linestyle": (0, (5, 1, 1, 1, 1, 1))},
)
GUIDE: dict[str, Any] = {"color": "0.4", "linewidth": 0.7}
DARK, LIGHT = "#0072B2", "#F5C767"


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    return ax


def plain(text: object) -> str:
    """Text that matplotlib neither typesets (``$``) nor leaves out of a legend (``_`` first)."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def note(ax: Axes, text: str, at: Any, offset: tuple[float, float], **style: Any) -> None:
    ax.annotate(text, at, offset, textcoords="offset points", fontsize="small", **style)


def require(data: Any, variable: str, source: str) -> None:
    """Refuse anything but what ``source`` returns, which has this variable along a dimension."""
    if not isinstance(data, xr.Dataset) or variable not in data or data[variable].ndim == 0:
        raise InputError(f"this plot takes what {source} returns, with its '{variable}' whole.")


def by_label(results: Results) -> list[tuple[str, xr.Dataset]]:
    if isinstance(results, Mapping) and not isinstance(results, xr.Dataset):
        named = list(results.items())
    else:
        listed = [results] if isinstance(results, xr.Dataset) else results
        named = [(result.attrs.get("method", "TTC"), result) for result in listed]
    if not named:
        raise InputError("there is no result to plot.")
    return named
