"""Loading a sample into the workspace: its injections, its islands and its starting point."""

import math

from .newton import set_mode
from .vector import kernel
from .workspace import (
    ELEMENT,
    FAR,
    GENERATION,
    INSECURE,
    ISLAND,
    LOST_GENERATION,
    LOST_LOAD,
    N_RESULTS,
    NO_LOAD,
    OUTCOME,
    TRANSFER,
    Workspace,
)


@kernel
def _root(w: Workspace, i: int) -> int:
    while w.parent[i] != i:
        w.parent[i] = w.parent[w.parent[i]]
        i = w.parent[i]
    return i


@kernel
def _energise(w: Workspace, lane: int) -> None:
    """Mark the buses that closed branches join to a slack, by union-find."""
    n = len(w.vm)
    for i in range(n):
        w.parent[i] = n if w.slack[i] else i
    w.parent[n] = n
    for k in range(len(w.on)):
        if w.on[k, lane]:
            a, b = _root(w, w.ends[2 * k]), _root(w, w.ends[2 * k + 1])
            w.parent[min(a, b)] = max(a, b)
    for i in range(n):
        w.live[i, lane] = 1.0 if _root(w, i) == n else 0.0
        w.free_p[i, lane] = w.free_q[i, lane] = w.live[i, lane] * (1.0 - w.slack[i])
        w.mode[i, lane], w.q_held[i, lane] = 0.0, 0.0


@kernel
def load_sample(w: Workspace, row: int, lane: int, fresh: bool) -> bool:
    """Copy a row into a lane, and say whether the lane's topology changed.

    ``fresh`` says that the lane has not yet held this case.
    """
    changed = fresh
    if fresh:
        for k in range(len(w.on)):
            w.on[k, lane] = w.status[k]
    for s in range(len(w.switched)):
        k = w.switched[s]
        on = w.status[k] * w.status_in[row * len(w.switched) + s]
        changed |= on != w.on[k, lane]
        w.on[k, lane] = on
    if changed:
        _energise(w, lane)
    per_mw, lost_load, lost_generation = w.per_mw[0], 0.0, 0.0
    for i in range(len(w.vm)):
        cell = row * len(w.vm) + w.order[i]
        w.p_base[i, lane], w.q_base[i, lane] = per_mw * w.p_in[cell], per_mw * w.q_in[cell]
        if not w.live[i, lane]:
            lost_load += w.demand_in[cell]
            lost_generation += w.p_in[cell] + w.demand_in[cell]
    w.results[N_RESULTS * row + LOST_LOAD] = lost_load
    w.results[N_RESULTS * row + LOST_GENERATION] = lost_generation
    for m in range(len(w.member_bus)):
        cell = row * len(w.member_bus) + m
        w.weight[m, lane] = w.weight_in[cell]
        w.room[m, lane] = min(per_mw * w.room_in[cell], FAR) * w.live[w.member_bus[m], lane]
    return changed


@kernel
def set_tap(w: Workspace, tap: int, rung: int) -> None:
    """Put a tap on a rung. It then answers to each side of its band that it can still help."""
    w.tap_rung[tap] = rung
    ratio = w.tap_ladder[2 * tap] + rung * w.tap_ladder[2 * tap + 1]
    k = 8 * w.tap_branch[tap]
    for j in range(6):
        w.y[k + j] = w.y_given[k + j] / (ratio * ratio if j < 2 else ratio)
    for side in range(2):
        beyond = rung + (1 - 2 * side) * w.tap_raises[tap]
        w.tap_armed[2 * tap + side] = 1.0 if 0 <= beyond < w.tap_rungs[tap] else 0.0


@kernel
def reset_taps(w: Workspace) -> None:
    """Put every tap on its first rung."""
    for tap in range(len(w.tap_bus)):
        set_tap(w, tap, w.tap_first[tap])


@kernel
def warm_start(w: Workspace, lane: int) -> None:
    """Start a lane from the case's nominal solution. `apply_modes` completes it."""
    for i in range(len(w.vm)):
        e, f = w.start[3 * i], w.start[3 * i + 1]
        w.e[i, lane], w.f[i, lane], w.vm[i, lane] = e, f, math.sqrt(e * e + f * f)
    for unit in range(len(w.regulated)):
        i = w.regulated[unit]
        w.mode[i, lane] = w.releases[0] * w.start[3 * i + 2]


@kernel
def apply_modes(w: Workspace) -> None:
    """Give each regulated bus the equation that its mode calls for."""
    for unit in range(len(w.regulated)):
        set_mode(w, unit, w.mode[w.regulated[unit]])


@kernel
def _why_full(w: Workspace, lane: int) -> int:
    """Tell a transfer that has lost its sources or sinks from one that has used them up."""
    sink_room, sink_weight = 0.0, 0.0
    for side in range(2):
        connected = False
        for m in range(w.member_side[side], w.member_side[side + 1]):
            connected |= w.live[w.member_bus[m], lane] > 0.0
            if side == 1:
                sink_room += w.room[m, lane]
                sink_weight += w.weight[m, lane] * w.live[w.member_bus[m], lane]
        if not connected:
            return ISLAND
    return NO_LOAD if sink_room == 0.0 and sink_weight == 0.0 else GENERATION


@kernel
def report(
    w: Workspace, row: int, lane: int, transfer: float, outcome: int, element: int, insecure: bool
) -> None:
    """Write a sample's ending to ``w.results``."""
    if outcome == GENERATION and transfer == 0.0:
        outcome = _why_full(w, lane)
    cell = N_RESULTS * row
    w.results[cell + TRANSFER] = transfer / w.per_mw[0]
    w.results[cell + OUTCOME] = outcome
    w.results[cell + ELEMENT] = element
    w.results[cell + INSECURE] = 1.0 if insecure else 0.0
