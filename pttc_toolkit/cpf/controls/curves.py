"""Capability curves: the reactive range of a unit follows its MW, along the transfer too."""

from ..frames.codes import UNLIMITED
from ..frames.work import Workspace
from ..jit import Value, greatest, inlined, kernel, least, where
from ..powerflow.q_limits import Q_SCALE, set_bus_type
from ..powerflow.sides import sign_of_participant

NUDGE = 1e-9  #: of transfer, so that a unit at a kink is on the line that follows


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
def _find_stretch(w: Workspace, k: int, mw: Value, mw_rate: Value) -> Value:
    """Set the straight line that a unit is on, and return the transfer at which it ends."""
    curves, is_on, slope = w.curves, w.ranges.unit[k].is_on, w.ranges.curve_slope[k]
    first, ahead, way = curves.point[curves.point_start[k]], mw + NUDGE * mw_rate, UNLIMITED
    highest, lowest = first.highest, first.lowest
    slope.highest = slope.lowest = 0.0
    for j in range(curves.point_start[k] + 1, curves.point_start[k + 1]):
        before, after = curves.point[j - 1], curves.point[j]
        width = after.p - before.p
        covered = least(greatest(mw - before.p, 0.0), width) / width
        is_here = where((ahead >= before.p) & (ahead < after.p), is_on / width, 0.0)
        highest += covered * (after.highest - before.highest)
        lowest += covered * (after.lowest - before.lowest)
        slope.highest += is_here * (after.highest - before.highest)
        slope.lowest += is_here * (after.lowest - before.lowest)
    for j in range(curves.point_start[k], curves.point_start[k + 1]):
        is_ahead = (curves.point[j].p - ahead) * mw_rate > 0.0
        way = least(way, where(is_ahead, (curves.point[j].p - mw) / mw_rate, UNLIMITED))
    rate, lam = w.ranges.rate[k], w.now.lam
    rate.highest, rate.lowest = mw_rate * slope.highest, mw_rate * slope.lowest
    w.ranges.line[k] = is_on * highest - lam * rate.highest, is_on * lowest - lam * rate.lowest
    return lam + way


@kernel
def dispatch_curves(w: Workspace, next_kink: Value) -> Value:
    """Follow the shares at the present transfer. Returns the next kink, if one comes sooner."""
    for k in range(len(w.curves.unit)):
        m, unit = w.curves.participant[k], w.ranges.unit[k]
        mw, mw_rate = unit.start, 0.0 * unit.start
        if m >= 0:
            kept = unit.kept * sign_of_participant(w, m)
            mw += kept * w.direction.delta_p[m]
            mw_rate = kept * w.direction.participation_factor[m]
        next_kink = least(next_kink, _find_stretch(w, k, mw, mw_rate))
    return next_kink


@kernel
def follow_curves(w: Workspace) -> None:
    """Give each bus with such a unit its range at the present transfer."""
    curves, ranges, q_range = w.curves, w.ranges, w.equations.q_range
    for k in range(len(curves.unit)):
        q_range[curves.slot[k]] = ranges.others[k].highest, ranges.others[k].lowest
    for k in range(len(curves.unit)):
        q_range[curves.slot[k]].highest += (
            ranges.line[k].highest + w.now.lam * ranges.rate[k].highest
        )
        q_range[curves.slot[k]].lowest += ranges.line[k].lowest + w.now.lam * ranges.rate[k].lowest
    for k in range(len(curves.unit)):
        set_bus_type(w, curves.slot[k], w.now.q_limit_state[curves.slot[k]])


@inlined
def limit_rate(w: Workspace, k: int, side: int) -> Value:
    """How a unit's Qmax (0) or Qmin (1) changes with the transfer."""
    return w.ranges.rate[k].lowest if side else w.ranges.rate[k].highest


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
