"""Limits as signed margins, equations (7b) to (7e): positive inside, zero on the limit.

The margins lie in one array: the distance to the next goal, then two for each regulated bus
(Qmax, Qmin), each tap changer (low, high) and each bus (low, high), each rated branch (its
ends) and each interface. Each has a rate, its derivative along the curve.
"""

from .newton import SLACK
from .vector import Value, greatest, inlined, kernel, where
from .workspace import FAR, Workspace

NOISE = 1e-8  #: the uncertainty of a margin at a converged point
Q_SCALE = 0.25  #: makes the noise of a reactive margin, two mismatches, smaller than NOISE


@kernel
def sections(w: Workspace) -> tuple[int, int, int, int]:
    """Where the tap, voltage and thermal margins begin, and where they end."""
    taps = 1 + 2 * len(w.regulated)
    voltages = taps + 2 * len(w.tap_bus)
    thermals = voltages + 2 * len(w.vm)
    return taps, voltages, thermals, thermals + len(w.scale)


@inlined
def end_flow(w: Workspace, end: int) -> tuple[Value, Value, Value, Value]:
    """P and Q into a branch end: the part due to its own voltage, then the mutual part."""
    i, own = w.ends[end], 8 * (end >> 1) + 6 * (end & 1)
    square = w.own[end] * w.vm[i] * w.vm[i]
    return square * w.y[own], -square * w.y[own + 1], w.mutual[2 * end], w.mutual[2 * end + 1]


@inlined
def flow_and_rate(w: Workspace, end: int) -> tuple[Value, Value, Value, Value]:
    i, j, t = w.ends[end], w.ends[end ^ 1], w.tangent
    p_own, q_own, p_mutual, q_mutual = end_flow(w, end)
    swell, turn = t[2 * i + 1] + t[2 * j + 1], t[2 * i] - t[2 * j]
    dp = 2.0 * t[2 * i + 1] * p_own + p_mutual * swell - q_mutual * turn
    dq = 2.0 * t[2 * i + 1] * q_own + q_mutual * swell + p_mutual * turn
    return p_own + p_mutual, q_own + q_mutual, dp, dq


@kernel
def _reactive(w: Workspace, speed: float) -> None:
    t = w.tangent
    for i in range(len(w.vm)):
        w.q_rate[i] = -2.0 * t[2 * i + 1] * w.vm[i] * w.vm[i] * w.y_self[2 * i + 1] - w.dq[i]
    for j in range(len(w.varied)):
        i = w.varied[j]
        w.q_rate[i] += w.added[4 * j + 3] * w.vm[i] * t[2 * i + 1]
    for k in range(len(w.link)):
        i, j = w.ends[2 * k], w.ends[2 * k + 1]
        swell, turn = t[2 * i + 1] + t[2 * j + 1], t[2 * i] - t[2 * j]
        w.q_rate[i] += w.mutual[4 * k + 1] * swell + w.mutual[4 * k] * turn
        w.q_rate[j] += w.mutual[4 * k + 3] * swell - w.mutual[4 * k + 2] * turn
    for k in range(2 * len(w.regulated)):
        i, side = w.regulated[k >> 1], 1.0 - 2.0 * (k & 1)
        controls = (w.mode[i] == 0.0) & (w.controls[k >> 1] > 0.0)
        held = w.releases[k >> 1] * w.mode[i] * side > 0.0
        q_room = Q_SCALE * side * (w.q_range[k] - w.q_flow[i] + w.q[i])
        v_room = where(held, side * (w.v_set[i] - w.vm[i]), FAR)
        v_rate = where(held, w.vm[i] * t[2 * i + 1], 0.0)
        w.margin[1 + k] = where(controls, q_room, v_room) + SLACK
        w.rate[1 + k] = -side * speed * where(controls, Q_SCALE * w.q_rate[i], v_rate)


@kernel
def measure(w: Workspace, speed: float) -> None:
    """Compute the margins, and their rates when the transfer grows at ``speed``."""
    t = w.tangent
    taps, voltages, thermals, _ = sections(w)
    _reactive(w, speed)
    for k in range(2 * len(w.tap_bus)):
        i, side = w.tap_bus[k >> 1], 1.0 - 2.0 * (k & 1)
        armed = greatest(w.tap_armed[k], 0.0) * w.live[i]
        # Half the slack, so that a tap moves before an equal voltage limit binds.
        w.margin[taps + k] = where(armed > 0.0, side * (w.vm[i] - w.tap_band[k]) + SLACK / 2, FAR)
        w.rate[taps + k] = armed * side * speed * w.vm[i] * t[2 * i + 1]
    for i in range(len(w.vm)):
        k = voltages + 2 * i
        w.margin[k] = w.vm[i] - (w.band[2 * i] - SLACK)
        w.margin[k + 1] = (w.band[2 * i + 1] + SLACK) - w.vm[i]
        w.rate[k] = speed * w.vm[i] * t[2 * i + 1]
        w.rate[k + 1] = -w.rate[k]
    for k in range(2 * len(w.rated)):
        end = 2 * w.rated[k >> 1] + (k & 1)
        p, q, dp, dq = flow_and_rate(w, end)
        # Squared, the loading is smooth where the flow passes through zero.
        scale, square, rate = w.scale[k] * w.scale[k], p * p + q * q, p * dp + q * dq
        if w.by_current[k >> 1]:
            i = w.ends[end]
            scale, rate = scale / (w.vm[i] * w.vm[i]), rate - square * t[2 * i + 1]
        w.margin[thermals + k] = 0.5 - 0.5 * scale * square + SLACK
        w.rate[thermals + k] = -scale * speed * rate
    for gate in range(len(w.gate_flow)):
        w.gate_flow[gate] = rate = 0.0 * w.transfer[0]
        for term in range(w.term_start[gate], w.term_start[gate + 1]):
            p, _, dp, _ = flow_and_rate(w, w.term_end[term])
            w.gate_flow[gate] += w.term_sign[term] * p
            rate += w.term_sign[term] * dp
        if gate < len(w.gate_flow) - 1:
            k = 2 * (len(w.rated) + gate)
            w.margin[thermals + k] = 1.0 - w.scale[k] * w.gate_flow[gate] + SLACK
            w.rate[thermals + k] = -w.scale[k] * speed * rate
            w.margin[thermals + k + 1] = FAR


@kernel
def worst_limit(w: Workspace) -> tuple[Value, Value]:
    """The smallest margin of a voltage or a flow, and its index."""
    _, voltages, _, end = sections(w)
    worst, index = FAR, -1.0
    for k in range(voltages, end):
        lower = w.margin[k] < worst
        worst, index = where(lower, w.margin[k], worst), where(lower, float(k), index)
    return worst, index


@kernel
def clearance(w: Workspace, k: int, length: Value) -> Value:
    """Negative if margin ``k`` may have crossed zero and recovered since the anchor.

    ``bend`` is how far the slopes at both ends lean towards a sag. A margin with one kink in
    the step stays positive if its end values sum to more than the bend, and a parabola if they
    sum to half of it. Asking for twice the bend leaves room for more than either.
    """
    before, after = w.anchor_margin[k], w.margin[k]
    change = after - before
    bend = greatest(change - length * w.anchor_rate[k], 0.0)
    bend += greatest(length * w.rate[k] - change, 0.0)
    return greatest(before, 0.0) + greatest(after, 0.0) + 10.0 * NOISE - 2.0 * bend
