"""The rules on limits: which are monitored in a job, at what bound, and which it breaks at 0 MW.

The traces, the screen and the reports all take the rules from here.
"""

import math

import numpy as np

from ..frames.codes import NO_BAND, UNMONITOR
from ..frames.work import Workspace
from ..jit import Mask, Value, greatest, inlined, kernel, least, sign_of
from . import kinds

NO_PTDF = 1e-12  #: stands for 0, so that overloads which no transfer clears still rank by size


@inlined
def is_monitored(ptdf: Value, cutoff: float) -> Mask:
    """Whether a flow carries at least the cutoff's share of the transfer, to single precision."""
    return abs(ptdf) >= np.float32(cutoff * (1.0 - 1e-6))


@inlined
def is_opposed(ptdf: Value, forward: Value, cutoff: float) -> Mask:
    """Whether an overload is disregarded because the transfer relieves it. That needs a cutoff."""
    return (ptdf * forward < 0.0) & (cutoff > 0.0)


@inlined
def widened(edge: Value, side: int, before: Value, allowance: Value) -> Value:
    """An edge of a band, moved out to leave the allowance beyond the value before the transfer."""
    return greatest(edge, before + allowance) if side else least(edge, before - allowance)


@inlined
def _share_in_service(w: Workspace, row: int) -> float:
    """0 for a limit on a de-energised bus or an open branch; else its share of closed circuits."""
    bus, branch = w.limits.bus[row], w.limits.branch[row]
    if bus >= 0 and not w.equations.live[bus] > 0.0:
        return 0.0
    return w.equations.self_scale[w.controls.plain_end[branch]] if branch >= 0 else 1.0


@inlined
def _ratings_in_force(w: Workspace, sample: int, bounds: int, flow: int) -> tuple[float, float]:
    """Of both sides of a flow: the sample's own if it has one, and only for the closed circuits."""
    row, k = w.limits.flows[flow], w.samples.dynamic_rating[bounds, flow]
    first, second = w.limits.bound[bounds, row], w.limits.bound[bounds, row + 1]
    if k >= 0:
        first = w.samples.rating_factor[bounds, k] * w.samples.rating_mva[sample, k]
        second = first if w.limits.branch[row] >= 0 else second  # an interface has one side
    share = _share_in_service(w, row) or math.inf
    return share * first, share * second


@inlined
def _unmonitor(w: Workspace, row: int) -> None:
    if w.limits.is_flow[row]:
        w.margins.scale[row] = 0.0
    else:
        w.margins.edge[row] = -sign_of(row % 2) * NO_BAND


@kernel
def load_bounds(w: Workspace, sample: int, bounds: int) -> None:
    """Monitor in a lane all that is in service, at one set of ``bounds``."""
    limits, margins, edge, per_mw = w.limits, w.margins, w.limits.edge[bounds], w.grid.per_mw
    for band in range(len(limits.bands)):
        row = limits.bands[band]
        in_service = _share_in_service(w, row) > 0.0
        margins.edge[row] = edge[row] if in_service else -NO_BAND
        margins.edge[row + 1] = edge[row + 1] if in_service else NO_BAND
    for flow in range(len(limits.flows)):
        row, (first, second) = limits.flows[flow], _ratings_in_force(w, sample, bounds, flow)
        margins.scale[row], margins.scale[row + 1] = 1 / (per_mw * first), 1 / (per_mw * second)


@kernel
def load_limits(w: Workspace, job: int) -> None:
    """Give a lane the limits of its job, whose topology it already has."""
    case, cases, limits, enforce = w.jobs.case[job], w.cases, w.limits, w.jobs.enforce
    load_bounds(w, w.jobs.sample[job], cases.bound_set[case])
    ptdf, cutoff = w.jobs.ptdf[w.jobs.ptdf_row[job]], limits.cutoff
    for flow in range(len(ptdf) if cutoff > 0.0 else 0):
        if not is_monitored(ptdf[flow], cutoff):
            w.margins.scale[limits.flows[flow]] = w.margins.scale[limits.flows[flow] + 1] = 0.0
    for k in range(cases.change_start[case], cases.change_start[case + 1]):
        if cases.change[k].kind == UNMONITOR:
            _unmonitor(w, cases.change[k].element)
    for row in range(len(limits.kind) if len(enforce) else 0):
        if not enforce[min(job, len(enforce) - 1), row]:
            _unmonitor(w, row)


@kernel
def _forward(w: Workspace, row: int) -> float:
    """A flow's P in its own direction, as the mean of its two sides."""
    kind, first = w.limits.kind[row], row - row % 2
    return 0.5 * kinds.read(kind, w, first)[1] + 0.5 * kinds.read(kind, w, first + 1)[1]


@kernel
def initial_violation(w: Workspace, job: int) -> int:
    """Apply the rules that look at the measured point before the transfer.

    Returns the row that is broken even so, or -1. Of overloads it is the one that takes the
    largest counter-transfer to clear, and only with no overload the band that is furthest out.
    """
    limits, margins, result = w.limits, w.margins, w.jobs.result[job]
    worst_band, worst_margin, worst_flow = -1, 0.0, -1
    for row in range(len(limits.kind)):
        margin, allowance = margins.limit[row].value, limits.allowance[row]
        if margin >= allowance:
            continue
        value = kinds.read(limits.kind[row], w, row)[0]
        if allowance > 0.0:
            result.buses_outside_band += 1.0 if margin < 0.0 else 0.0
            margins.edge[row] = widened(margins.edge[row], row % 2, value, allowance)
        elif not limits.is_flow[row]:
            if margin < worst_margin:
                worst_band, worst_margin = row, margin
        elif margins.scale[row] > 0.0:
            ptdf = w.jobs.ptdf[w.jobs.ptdf_row[job], limits.position[row]]
            excess_mw = (value - 1.0 / margins.scale[row]) / w.grid.per_mw
            shortfall_mw = excess_mw / max(abs(ptdf), NO_PTDF)
            if is_opposed(ptdf, _forward(w, row), limits.cutoff):
                margins.scale[row] = margins.scale[row ^ 1] = 0.0
                result.opposed_overloads += 1.0
            elif shortfall_mw > result.shortfall_mw * (1.0 + 1e-6):
                worst_flow, result.shortfall_mw = row, shortfall_mw
    return worst_flow if worst_flow >= 0 else worst_band


@kernel
def read_out(w: Workspace, job: int) -> None:
    """Write the `Readings` of a job, after `initial_violation`."""
    limits, margins, bounds = w.limits, w.margins, w.cases.bound_set[w.jobs.case[job]]
    for row in range(len(limits.kind)):
        if _share_in_service(w, row) == 0.0:
            continue
        reading, per_unit = w.jobs.reading[job, row], limits.per_unit[row]
        reading.value = kinds.read(limits.kind[row], w, row)[0] / per_unit
        if limits.is_flow[row]:
            ratings = _ratings_in_force(w, w.jobs.sample[job], bounds, limits.position[row])
            reading.bound = reading.widened = ratings[row % 2]
            reading.is_monitored = margins.scale[row] > 0.0
            reading.forward_mw = _forward(w, row) / per_unit
        else:
            reading.bound = reading.widened = limits.bound[bounds, row]
            reading.is_monitored = abs(margins.edge[row]) < NO_BAND
            if reading.is_monitored and margins.edge[row] != limits.edge[bounds, row]:
                reading.widened = margins.edge[row] / per_unit
