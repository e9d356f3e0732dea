"""The injections along the transfer, equations (3) and (4), with sources that fill up (7d)."""

from ..controls.curves import dispatch_curves
from ..frames.codes import UNLIMITED
from ..frames.work import Direction, Workspace
from ..jit import Value, anywhere, greatest, inlined, kernel, least, where
from .sides import SINKS, SOURCES, sign_of_participant

TINY = 1e-11  #: headroom that counts as none


@kernel
def capacity(w: Workspace) -> Value:
    """The transfer at which all the sources, or all the sinks, have no headroom left."""
    most, start = UNLIMITED, w.transfer.side_start
    for side in range(0 if len(w.transfer.fixed) else 2):
        total = 0.0
        for m in range(start[side], start[side + 1]):
            total += w.direction.headroom[m]
        most = least(most, total)
    return most


@kernel
def _share_out(direction: Direction, begin: int, end: int, lam: Value) -> Value:
    """Fill participants in proportion to their weights; return how far off the next is full."""
    weight, headroom = direction.weight, direction.headroom
    level, free = 0.0, 0.0
    for _ in range(begin, end + 1):
        full, free = 0.0, 0.0
        for m in range(begin, end):
            stopped = weight[m] * level >= headroom[m] - TINY
            full += where(stopped, headroom[m], 0.0)
            free += where(stopped, 0.0, weight[m])
        raised = where(free > 0.0, (lam - full) / free, level)
        if not anywhere(raised > level):
            break
        level = greatest(raised, level)
    distance, per_weight = UNLIMITED, 1.0 / free
    for m in range(begin, end):
        stopped = weight[m] * level >= headroom[m] - TINY
        direction.delta_p[m] = where(stopped, headroom[m], weight[m] * level)
        direction.participation_factor[m] = where(stopped, 0.0, weight[m] * per_weight)
        if anywhere(headroom[m] < UNLIMITED):
            way = (headroom[m] - direction.delta_p[m]) / direction.participation_factor[m]
            distance = least(distance, where(stopped, UNLIMITED, way))
    return distance


@kernel
def next_p_limit(w: Workspace, lam: Value) -> Value:
    """Share out the transfer ``lam``, and return that at which the next participant is full."""
    start = w.transfer.side_start
    sources = _share_out(w.direction, start[SOURCES], start[SINKS], lam)
    sinks = _share_out(w.direction, start[SINKS], start[SINKS + 1], lam)
    return lam + least(sources, sinks)


@kernel
def free_weight(w: Workspace, side: int) -> Value:
    """The weight of the sources or the sinks that had headroom left in the last sharing out."""
    total, direction = 0.0, w.direction
    for m in range(w.transfer.side_start[side], w.transfer.side_start[side + 1]):
        total += where(direction.participation_factor[m] > 0.0, direction.weight[m], 0.0)
    return total


@inlined
def _add_participant(w: Workspace, m: int, i: int, share: Value) -> None:
    """Add at a bus some share of what a participant has taken, and of its part of the next MW."""
    direction, injection, slope = w.direction, w.now.injection[i], w.direction.slope[i]
    sign = share * sign_of_participant(w, m)
    injection.p += sign * direction.delta_p[m]
    injection.q += sign * direction.q_per_p[m] * direction.delta_p[m]
    slope.p += sign * direction.participation_factor[m]
    slope.q += sign * direction.q_per_p[m] * direction.participation_factor[m]


@kernel
def dispatch(w: Workspace, lam: Value) -> Value:
    """Set the injections and their slope at the transfer ``lam``; return that of the next kink."""
    transfer, direction, full_at = w.transfer, w.direction, next_p_limit(w, lam)
    injection, base, slope = w.now.injection, direction.base, direction.slope
    w.now.lam = lam
    for i in range(len(injection)):
        injection[i] = base[i].p, base[i].q
        slope[i] = 0.0, 0.0
    for i in range(len(transfer.fixed)):
        slope[i] = transfer.fixed[i].p, transfer.fixed[i].q
        injection[i].p += lam * slope[i].p
        injection[i].q += lam * slope[i].q
    for m in range(len(transfer.bus)):
        _add_participant(w, m, transfer.bus[m], 1.0)
    for k in range(len(direction.diverted)):
        diversion = w.actions.diversion[k]
        _add_participant(w, diversion.participant, diversion.bus, direction.diverted[k])
    return dispatch_curves(w, full_at)
