"""Which limits count in a job, and which of them it breaks before any transfer."""

import math

from .margins import sections
from .newton import SLACK
from .stage import LIFT, Stage
from .vector import kernel
from .workspace import (
    AFTER_OUTAGE,
    CASE,
    FACTORS,
    N_RESULTS,
    OPPOSED,
    OUTSIDE,
    ROW,
    SHORTFALL,
    Workspace,
)

NO_BAND = 100.0  #: pu, for a voltage that has no limit
NO_FACTOR = 1e-12  #: stands for 0, so that overloads which no transfer clears still rank by size


@kernel
def result_cell(w: Workspace, job: int) -> int:
    """Where a job's row of ``w.results`` begins."""
    return job * (N_RESULTS + len(w.gate_flow) - 1)


@kernel
def _factor(w: Workspace, job: int, flow: int) -> float:
    return w.factors[w.case_table[3 * w.jobs[3 * job + CASE] + FACTORS] * len(w.scale) // 2 + flow]


@kernel
def _lift(w: Workspace, lane: int, k: int) -> None:
    """Lift one side of a band, or a flow at both its ends. ``k`` counts from the first voltage."""
    if k < len(w.band):
        w.band[k, lane] = NO_BAND if k & 1 else -NO_BAND
    else:
        w.scale[(k - len(w.band)) & ~1, lane] = w.scale[(k - len(w.band)) | 1, lane] = 0.0


@kernel
def load_ratings(w: Workspace, lane: int, row: int, after: int) -> None:
    """Give a lane a sample's limits on flows, before or ``after`` a contingency."""
    for k in range(len(w.scale)):
        w.scale[k, lane] = 1.0 / w.limit_in[after * len(w.scale) + k]
    for j in range(len(w.hourly)):
        factor = w.per_mw[0] * w.hourly_factor[after * len(w.hourly) + j]
        scale = 1.0 / (factor * w.hourly_in[row * len(w.hourly) + j])
        w.scale[2 * w.hourly[j], lane] = w.scale[2 * w.hourly[j] + 1, lane] = scale


@kernel
def load_limits(w: Workspace, s: Stage, lane: int, job: int) -> None:
    """Give a lane the limits of its job, whose topology it already has."""
    case = w.jobs[3 * job + CASE]
    after = w.case_table[3 * case + AFTER_OUTAGE]
    for i in range(len(w.vm)):
        k, live = after * len(w.band) + 2 * i, w.live[i, lane] > 0.0
        w.band[2 * i, lane] = w.band_in[k] if live else -NO_BAND
        w.band[2 * i + 1, lane] = w.band_in[k + 1] if live else NO_BAND
    load_ratings(w, lane, w.jobs[3 * job + ROW], after)
    for flow in range(len(w.scale) // 2):
        circuits = s.on[w.rated[flow]] if flow < len(w.rated) else 1.0
        if circuits == 0.0 or abs(_factor(w, job, flow)) < w.rules[0]:
            _lift(w, lane, len(w.band) + 2 * flow)
        elif circuits < 1.0:
            w.scale[2 * flow, lane] /= circuits
            w.scale[2 * flow + 1, lane] /= circuits
    for c in range(s.change_start[case], s.change_start[case + 1]):
        if s.change[2 * c] == LIFT:
            _lift(w, lane, s.change[2 * c + 1])
    if len(w.lifted):
        for c in range(w.lift_start[job], w.lift_start[job + 1]):
            _lift(w, lane, w.lifted[c])


@kernel
def _reading(w: Workspace, lane: int, k: int) -> tuple[float, float]:
    """The MW of one side of a flow in its own direction, and the quantity that its limit bounds."""
    if k >= 2 * len(w.rated):
        flow = w.gate_flow[(k >> 1) - len(w.rated), lane]
        return flow, flow
    end = 2 * w.rated[k >> 1] + (k & 1)
    vm, own = w.vm[w.ends[end], lane], 8 * (end >> 1) + 6 * (end & 1)
    p = w.mutual[2 * end, lane] + w.own[end, lane] * vm * vm * w.y[own]
    q = w.mutual[2 * end + 1, lane] - w.own[end, lane] * vm * vm * w.y[own + 1]
    size = w.live[w.ends[end], lane] * math.sqrt(p * p + q * q)
    return p * (1 - 2 * (k & 1)), size / vm if w.by_current[k >> 1] else size


@kernel
def read_out(w: Workspace, lane: int, job: int) -> None:
    """Write each bus's voltage, and each flow's two sides and mean MW, to ``w.readings``."""
    n, flows = len(w.vm), len(w.scale) // 2
    cell = job * (n + 3 * flows)
    for i in range(n):
        w.readings[cell + i] = w.vm[i, lane] * w.live[i, lane]
    for k in range(2 * flows):
        forward, size = _reading(w, lane, k)
        w.readings[cell + n + k] = size / w.per_mw[0]
        mean = cell + n + 2 * flows + (k >> 1)
        w.readings[mean] = (k & 1) * w.readings[mean] + 0.5 * forward / w.per_mw[0]


@kernel
def judge(w: Workspace, lane: int, job: int) -> int:
    """Apply the rules that look at the measured point before the transfer.

    Returns the margin that is broken even so, or -1. Of overloads it is the one that takes the
    largest counter-transfer to clear, and only with no overload the voltage that is furthest out.
    """
    _, voltages, thermals, end = sections(w)
    cell, cutoff, allowance = result_cell(w, job), w.rules[0], w.rules[1]
    broken, worst = -1, 0.0
    for k in range(len(w.band)):
        margin = w.margin[voltages + k, lane]
        w.results[cell + OUTSIDE] += 1.0 if margin < 0.0 else 0.0
        if allowance > 0.0 and margin < allowance:
            w.band[k, lane] += (allowance + SLACK - margin) * (2 * (k & 1) - 1)
        elif margin < worst:
            broken, worst = voltages + k, margin
    for k in range(end - thermals):
        margin = w.margin[thermals + k, lane]
        if margin < 0.0 and w.scale[k, lane] > 0.0:
            factor, (forward, size) = _factor(w, job, k >> 1), _reading(w, lane, k)
            if cutoff > 0.0 and factor * (forward + _reading(w, lane, k ^ 1)[0]) < 0.0:
                _lift(w, lane, len(w.band) + k)
                w.results[cell + OPPOSED] += 1.0
            else:
                excess = (size - 1.0 / w.scale[k, lane]) / w.per_mw[0]
                shortfall = excess / max(abs(factor), NO_FACTOR)
                if shortfall > w.results[cell + SHORTFALL] * (1.0 + 1e-6):
                    broken, w.results[cell + SHORTFALL] = thermals + k, shortfall
    return broken
