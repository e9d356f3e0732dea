"""The pieces of a Newton step on the power flow equations (2), for one sample or a vector.

The unknowns at each bus are the angle and ln(vm). Voltages are stored as e + jf and rotated,
so no step needs a sine. A bus without a P or Q equation gets a row of the identity instead.
"""

from .frame import Varying
from .vector import Mask, Value, anywhere, kernel, where
from .workspace import Workspace

SLACK = 4e-8  #: how far a quantity must pass its limit to count; well above rounding noise


@kernel
def gather_admittance(w: Workspace) -> None:
    """Sum the diagonal of the admittance matrix, after a change of topology or taps."""
    for i in range(len(w.y_self)):
        w.y_self[i] = w.shunt[i]
    for j in range(len(w.varied)):
        w.y_self[2 * w.varied[j]] += w.added[4 * j]
        w.y_self[2 * w.varied[j] + 1] += w.added[4 * j + 1]
    for end in range(len(w.ends)):
        i, own = 2 * w.ends[end], 8 * (end >> 1) + 6 * (end & 1)
        w.y_self[i] += w.own[end] * w.y[own]
        w.y_self[i + 1] += w.own[end] * w.y[own + 1]


@kernel
def power_flows(w: Workspace) -> None:
    """Compute the injections that the present voltages give."""
    for i in range(len(w.vm)):
        square = w.vm[i] * w.vm[i]
        w.p_flow[i], w.q_flow[i] = square * w.y_self[2 * i], -square * w.y_self[2 * i + 1]
    for j in range(len(w.varied)):
        i = w.varied[j]
        w.p_flow[i] += w.added[4 * j + 2] * w.vm[i]
        w.q_flow[i] += w.added[4 * j + 3] * w.vm[i]
    for k in range(len(w.link)):
        i, j = w.ends[2 * k], w.ends[2 * k + 1]
        real = w.link[k] * (w.e[i] * w.e[j] + w.f[i] * w.f[j])
        imag = w.link[k] * (w.f[i] * w.e[j] - w.e[i] * w.f[j])
        g, b = w.y[8 * k + 2], w.y[8 * k + 3]
        p_from, q_from = g * real + b * imag, g * imag - b * real
        g, b = w.y[8 * k + 4], w.y[8 * k + 5]
        p_to, q_to = g * real - b * imag, -g * imag - b * real
        w.mutual[4 * k], w.mutual[4 * k + 1] = p_from, q_from
        w.mutual[4 * k + 2], w.mutual[4 * k + 3] = p_to, q_to
        w.p_flow[i] += p_from
        w.q_flow[i] += q_from
        w.p_flow[j] += p_to
        w.q_flow[j] += q_to


@kernel
def mismatch(w: Workspace) -> tuple[Mask, Value]:
    """Put the mismatch in ``w.step``; return whether it is within tolerance, and its sum."""
    small, total = True, 0.0
    for i in range(len(w.vm)):
        dp = w.free_p[i] * (w.p[i] - w.p_flow[i])
        dq = w.q[i] + w.q_held[i] - w.q_flow[i]
        # Relative to the set point rather than to vm: the same root, without a vector division.
        dv = w.live[i] * (1.0 - w.vm[i] * (1.0 / w.v_set[i]))
        dq = where(w.free_q[i] > 0.0, dq, dv)
        w.step[2 * i], w.step[2 * i + 1] = dp, dq
        size = abs(dp) + abs(dq)
        small &= size < w.tolerance[i]
        total += size
    return small, total


@kernel
def linearise(w: Workspace) -> None:
    """Assemble the Jacobian at the voltages of the last `power_flows`."""
    m = w.jacobian
    for p in range(len(w.fill)):
        k = 4 * w.fill[p]
        m[k], m[k + 1], m[k + 2], m[k + 3] = 0.0, 0.0, 0.0, 0.0
    for i in range(len(w.vm)):
        square, has_p, has_q = w.vm[i] * w.vm[i], w.free_p[i], w.free_q[i]
        p_own, q_own = square * w.y_self[2 * i], -square * w.y_self[2 * i + 1]
        m[4 * i] = has_p * (q_own - w.q_flow[i]) + (1.0 - has_p)
        m[4 * i + 1] = has_p * (w.p_flow[i] + p_own)
        m[4 * i + 2] = has_q * (w.p_flow[i] - p_own)
        m[4 * i + 3] = has_q * (w.q_flow[i] + q_own) + (1.0 - has_q)
    for j in range(len(w.varied)):  # a constant current does not turn with the angle
        i = w.varied[j]
        m[4 * i] += w.free_p[i] * w.added[4 * j + 3] * w.vm[i]
        m[4 * i + 2] -= w.free_q[i] * w.added[4 * j + 2] * w.vm[i]
    for end in range(len(w.ends)):
        i, k = w.ends[end], 4 * w.end_block[end]
        p, q, has_p, has_q = w.mutual[2 * end], w.mutual[2 * end + 1], w.free_p[i], w.free_q[i]
        a, b, c, d = has_p * q, has_p * p, -has_q * p, has_q * q
        if w.end_adds[end]:
            a, b, c, d = a + m[k], b + m[k + 1], c + m[k + 2], d + m[k + 3]
        m[k], m[k + 1], m[k + 2], m[k + 3] = a, b, c, d


@kernel
def load_direction(w: Workspace, x: Varying) -> None:
    """Put in ``x`` the right-hand side whose solution is the tangent, dx by d(transfer)."""
    for i in range(len(w.vm)):
        x[2 * i], x[2 * i + 1] = w.free_p[i] * w.dp[i], w.free_q[i] * w.dq[i]


@kernel
def advance(w: Workspace, x: Varying, length: Value, moving: Mask) -> None:
    """Move the voltages by ``length`` times ``x``, in the lanes that are ``moving``."""
    for i in range(len(w.vm)):
        # The Cayley rotation keeps the magnitude exactly; the series is tan(angle / 2).
        half = 0.5 * length * x[2 * i]
        square = half * half
        tangent = half * (1.0 + square * (1 / 3 + square * (2 / 15 + square * (17 / 315))))
        growth = 1.0 + length * x[2 * i + 1]
        scale = growth / (1.0 + tangent * tangent)
        cos, sin = (1.0 - tangent * tangent) * scale, 2.0 * tangent * scale
        e, f, vm = w.e[i], w.f[i], w.vm[i]
        w.e[i] = where(moving, e * cos - f * sin, e)
        w.f[i] = where(moving, e * sin + f * cos, f)
        w.vm[i] = where(moving, vm * growth, vm)


@kernel
def set_mode(w: Workspace, unit: int, mode: Value) -> None:
    """Hold regulated bus ``unit`` at Qmax (+1), at Qmin (-1), or at its set point (0)."""
    i = w.regulated[unit]
    mode *= w.controls[unit]
    w.mode[i] = mode
    w.free_q[i] = where(w.controls[unit] > 0.0, abs(mode), w.free_p[i])
    low = where(mode < 0.0, w.q_range[2 * unit + 1], 0.0)
    w.q_held[i] = where(mode > 0.0, w.q_range[2 * unit], low)


@kernel
def switch_modes(w: Workspace, allowed: Mask) -> Mask:
    """Enforce the reactive limits (7e) at the present point, and say whether a bus switched."""
    switched = False
    for unit in range(len(w.regulated)):
        i = w.regulated[unit]
        mode, output = w.mode[i], w.q_flow[i] - w.q[i]
        wanted = where(output > w.q_range[2 * unit] + SLACK, 1.0, 0.0)
        wanted = where(output < w.q_range[2 * unit + 1] - SLACK, -1.0, wanted)
        crossed = w.releases[unit] * mode * (w.vm[i] - w.v_set[i]) > SLACK
        wanted = where(mode == 0.0, wanted, where(crossed, 0.0, mode))
        changes = allowed & (w.controls[unit] > 0.0) & ~(wanted == mode)
        if anywhere(changes):
            set_mode(w, unit, where(changes, wanted, mode))
            switched |= changes
    return switched
