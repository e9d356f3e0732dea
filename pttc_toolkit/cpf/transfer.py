"""The injections along the transfer, equations (3) and (4), with sources that saturate."""

from .vector import Value, anywhere, greatest, kernel, least, where
from .workspace import FAR, Workspace

TINY = 1e-11  #: room that counts as none


@kernel
def capacity(w: Workspace) -> Value:
    """The transfer at which all the sources, or all the sinks, have no room left."""
    most = FAR
    for side in range(2):
        total = 0.0
        for m in range(w.member_side[side], w.member_side[side + 1]):
            total += w.room[m]
        most = least(most, total)
    return most


@kernel
def _share_out(w: Workspace, begin: int, end: int, transfer: Value) -> Value:
    """Fill the members in proportion to their weights; return how far off the next is full."""
    level, free = 0.0, 0.0
    for _ in range(begin, end + 1):
        full, free = 0.0, 0.0
        for m in range(begin, end):
            stopped = w.weight[m] * level >= w.room[m] - TINY
            full += where(stopped, w.room[m], 0.0)
            free += where(stopped, 0.0, w.weight[m])
        raised = where(free > 0.0, (transfer - full) / free, level)
        if not anywhere(raised > level):
            break
        level = greatest(raised, level)
    distance, per_weight = FAR, 1.0 / free
    for m in range(begin, end):
        stopped = w.weight[m] * level >= w.room[m] - TINY
        w.taken[m] = where(stopped, w.room[m], w.weight[m] * level)
        w.share[m] = where(stopped, 0.0, w.weight[m] * per_weight)
        if anywhere(w.room[m] < FAR):
            distance = least(distance, where(stopped, FAR, (w.room[m] - w.taken[m]) / w.share[m]))
    return distance


@kernel
def next_saturation(w: Workspace, transfer: Value) -> Value:
    """Share out ``transfer``, and return the transfer at which the next member is full."""
    sources = _share_out(w, w.member_side[0], w.member_side[1], transfer)
    return transfer + least(sources, _share_out(w, w.member_side[1], w.member_side[2], transfer))


@kernel
def free_weight(w: Workspace, side: int) -> Value:
    """The weight of the sources or the sinks that had room left in the last sharing out."""
    total = 0.0
    for m in range(w.member_side[side], w.member_side[side + 1]):
        total += where(w.share[m] > 0.0, w.weight[m], 0.0)
    return total


@kernel
def dispatch(w: Workspace, transfer: Value) -> Value:
    """Set the injections and their direction at ``transfer``; return the next saturation."""
    saturation = next_saturation(w, transfer)
    w.transfer[0] = transfer
    for i in range(len(w.vm)):
        w.p[i], w.q[i], w.dp[i], w.dq[i] = w.p_base[i], w.q_base[i], 0.0, 0.0
    for m in range(len(w.member_bus)):
        i, sign = w.member_bus[m], 1.0 if m < w.member_side[1] else -1.0
        w.p[i] += sign * w.taken[m]
        w.q[i] += sign * w.member_q[m] * w.taken[m]
        w.dp[i] += sign * w.share[m]
        w.dq[i] += sign * w.member_q[m] * w.share[m]
    return saturation
