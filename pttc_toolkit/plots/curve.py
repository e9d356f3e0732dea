"""One curve of the continuation."""

from itertools import cycle
from textwrap import fill
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..display import spoken
from .style import GUIDE, LINES, axes, plain, require


def _series(trace: xr.Dataset, of_flows: bool) -> tuple[np.ndarray, list[str], str]:
    """Values by point and element, the elements' labels, and the label of the axis."""
    if not of_flows:
        return trace.vm_pu.values, [f"bus {bus}" for bus in trace.bus.values], "Voltage, pu"
    return trace.flow_mva.values, [f"branch {x}" for x in trace.branch.values], "Flow, MVA"


def plot_curve(trace: xr.Dataset, ax: Axes | None = None, buses: int = 4) -> Axes:
    """The curve of `Study.trace` or `continuation_power_flow`, at the ``buses`` that move most.

    If a rating or an interface ends it, so many branches' flows take the place of the voltages.
    The bus or branch at the limit comes first. Ticks on the axis mark the events.
    """
    require(trace, "event_kind", "Study.trace")
    ax = axes(ax)
    limit, element = str(trace.limit.item()), str(trace.element.item())
    if "lam" in trace:
        label, transfer, events, most = "λ", trace.lam.values, trace.event_lam, trace.max_lam.item()
        ending = f"Greatest λ {most:.4g};\n{trace.stop_reason.item()}"
    else:
        label, transfer, events = "Transfer, MW", trace.transfer_mw.values, trace.event_mw
        most = trace.ttc_mw.item()
        ending = f"TTC {most:.2f} MW: {spoken(str(trace['case'].item()), limit, element)}"
    values, names, quantity = _series(trace, limit in ("thermal", "interface"))
    if len(transfer):
        swing = np.nan_to_num(np.ptp(values, axis=0), nan=-1.0)
        swing[np.isin(names, [f"bus {element}", f"branch {element}"]) & (limit != "interface")] = (
            np.inf
        )
        for k, style in zip(np.argsort(-swing, kind="stable")[:buses], cycle(LINES)):
            last: dict[str, Any] = {"marker": "o", "markersize": 3, "markevery": [-1]}
            ax.plot(transfer, values[:, k], label=plain(names[k]), **last, **style)
        if limit == "thermal" and trace.get("limit_in_force", np.nan) > 0:
            ax.axhline(trace.limit_in_force.item(), label=plain(f"limit of {element}"), **GUIDE)
        if len(events := events[:-1]):
            foot = ax.get_xaxis_transform()
            ax.plot(events, np.full(len(events), 0.02), "k|", transform=foot, label="events")
        ax.axvline(most, **GUIDE)
        fills_axes = transfer[-1] < 0.9 * most  # with its lower branch
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        ax.legend(frameon=False, **beside if fills_axes else {})
    ax.set_title(plain("\n".join(fill(line, 55) for line in ending.split("\n"))), fontsize="medium")
    ax.set(xlabel=label, ylabel=quantity)
    return ax
