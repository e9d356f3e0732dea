"""Capability curves: the reactive range of a unit follows its MW, along the transfer too."""

from ..frames.codes import UNLIMITED
from ..frames.work import Workspace
from ..jit import Value, greatest, inlined, kernel, least, where
from ..powerflow.q_limits import Q_SCALE, set_bus_type


@kernel
def load_curves(w: Workspace) -> None:
    """Copy the units of ``w.case`` into a lane that has its other reactive ranges."""
    s, curves = w.case, w.curves
    for k in range(len(curves.unit)):
        u, others = curves.unit[k], w.equations.q_range[curves.slot[k]]
        is_on = 1.0 if s.running[u] > 0.0 and others.highest < UNLIMITED else 0.0
        start = w.grid.per_mw * (s.output[u] + s.acted_unit[u].mw)
        w.ranges.unit[k] = is_on, start, 1.0 + s.acted_unit[u].share
        w.ranges.others[k] = others.highest, others.lowest


@kernel
def dispatch_curves(w: Workspace) -> None:
    """Take each unit's MW, and their slope, from the shares at the present transfer."""
    for k in range(len(w.curves.unit)):
        m, unit = w.curves.participant[k], w.ranges.unit[k]
        w.ranges.mw[k] = unit.start, 0.0
        if m >= 0:
            kept = unit.kept * (1.0 if m < w.transfer.side_start[1] else -1.0)
            rate = kept * w.direction.participation_factor[m]
            w.ranges.mw[k] = unit.start + kept * w.direction.delta_p[m] - rate * w.now.lam, rate


@kernel
def _add_curve(w: Workspace, k: int) -> None:
    curves, is_on, total = w.curves, w.ranges.unit[k].is_on, w.equations.q_range[w.curves.slot[k]]
    mw, slopes = w.ranges.mw[k].at_zero + w.ranges.mw[k].rate * w.now.lam, w.ranges.curve_slope[k]
    slopes.highest = slopes.lowest = 0.0
    total.highest += is_on * curves.point[curves.point_start[k]].highest
    total.lowest += is_on * curves.point[curves.point_start[k]].lowest
    for j in range(curves.point_start[k] + 1, curves.point_start[k + 1]):
        before, after = curves.point[j - 1], curves.point[j]
        width = after.p - before.p
        covered = is_on * least(greatest(mw - before.p, 0.0), width) / width
        is_here = where((mw >= before.p) & (mw < after.p), is_on, 0.0)
        total.highest += covered * (after.highest - before.highest)
        total.lowest += covered * (after.lowest - before.lowest)
        slopes.highest += is_here * ((after.highest - before.highest) / width)
        slopes.lowest += is_here * ((after.lowest - before.lowest) / width)


@kernel
def follow_curves(w: Workspace) -> None:
    """Give each bus with such a unit its range at the present transfer."""
    curves = w.curves
    for k in range(len(curves.unit)):
        w.equations.q_range[curves.slot[k]] = w.ranges.others[k].highest, w.ranges.others[k].lowest
    for k in range(len(curves.unit)):
        _add_curve(w, k)
    for k in range(len(curves.unit)):
        set_bus_type(w, curves.slot[k], w.now.q_limit_state[curves.slot[k]])


@inlined
def limit_rate(w: Workspace, k: int, side: int) -> Value:
    """How a unit's Qmax (0) or Qmin (1) changes with the transfer."""
    slopes = w.ranges.curve_slope[k]
    return (slopes.lowest if side else slopes.highest) * w.ranges.mw[k].rate


@kernel
def add_to_direction(w: Workspace) -> None:
    """A bus that is held at a limit follows it. This adds that to the right-hand side."""
    for k in range(len(w.curves.unit)):
        slot = w.curves.slot[k]
        state = w.now.q_limit_state[slot]
        low = where(state < 0.0, limit_rate(w, k, 1), 0.0)
        w.now.tangent[w.grid.regulated[slot]].q += where(state > 0.0, limit_rate(w, k, 0), low)


@kernel
def add_to_margins(w: Workspace, speed: float) -> None:
    """The limits of a bus that holds its voltage move too."""
    for k in range(len(w.curves.unit)):
        slot = w.curves.slot[k]
        is_pv = (w.now.q_limit_state[slot] == 0.0) & (w.equations.regulates[slot] > 0.0)
        for side in range(2):
            rate = (1.0 - 2.0 * side) * speed * Q_SCALE * limit_rate(w, k, side)
            w.margins.reactive[slot, side].rate += where(is_pv, rate, 0.0)
