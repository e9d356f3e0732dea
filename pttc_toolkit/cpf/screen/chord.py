"""One step of each case's power flow, as a deviation from the intact grid and on its factors."""

from ..linear import substitute
from ..vector import Mask, Value, greatest, inlined, kernel, least, where
from ..workspace import Workspace
from . import frame as at
from .frame import MAX_OPENED, N_BUS, N_END, N_UNIT, Screen

PER_RADIAN = 0.2  #: in the size of a step, an angle counts this much beside a voltage
AT_REST = 3e-5  #: a bus at its reactive limit whose voltage has less to fall is at rest
OF_LAST_LACK = 0.8  #: any other must lack no more than this share of what it lacked a step before


@inlined
def turned(across: Value, swell: Value, other_swell: Value) -> tuple[Value, Value]:
    """The real and imaginary part by which the factor on a branch's mutual flow exceeds 1."""
    square, growth = across * across, swell + other_swell + swell * other_swell
    cos = square * (square * (1 / 24 - square * (1 / 720)) - 0.5)
    sin = across + across * square * (square * (1 / 120) - 1 / 6)
    return growth + cos + growth * cos, sin + growth * sin


@inlined
def end_power(
    w: Workspace, c: Screen, state: int, end: int, back: float
) -> tuple[Value, Value, Value]:
    """P and Q into a branch end, and its swell; with ``back`` = 1, before the last step."""
    i, j, k = w.ends[end], w.ends[end ^ 1], state * len(w.ends) + end
    across = c.turn[i] - c.turn[j] - back * (c.step[2 * i] - c.step[2 * j])
    swell = c.swell[i] - back * c.step[2 * i + 1]
    real, imag = turned(across, swell, c.swell[j] - back * c.step[2 * j + 1])
    own, p, q = swell * (2.0 + swell), c.mutual[2 * k], c.mutual[2 * k + 1]
    more_p = own * c.end[N_END * k + at.SELF_P] + p * real - q * imag
    more_q = own * c.end[N_END * k + at.SELF_Q] + q * real + p * imag
    return c.end[N_END * k + at.FLOW_P] + more_p, c.end[N_END * k + at.FLOW_Q] + more_q, swell


@kernel
def _drawn(w: Workspace, c: Screen, state: int) -> None:
    """Put in ``c.step`` minus what the deviations add to each bus's flows, all branches closed."""
    n, r = len(w.vm), c.step
    for i in range(n):
        own, k = c.swell[i] * (-2.0 - c.swell[i]), N_BUS * (state * n + i)
        r[2 * i], r[2 * i + 1] = own * c.bus[k + at.OWN_P], own * c.bus[k + at.OWN_Q]
    for j in range(len(w.varied)):
        i, k = w.varied[j], 2 * (state * len(w.varied) + j)
        r[2 * i] -= c.swell[i] * c.current[k]
        r[2 * i + 1] -= c.swell[i] * c.current[k + 1]
    for end in range(0, len(w.ends), 2):
        i, j, k, m = w.ends[end], w.ends[end + 1], 2 * (state * len(w.ends) + end), c.mutual
        real, imag = turned(c.turn[i] - c.turn[j], c.swell[i], c.swell[j])
        p, q, p_back, q_back = m[k], m[k + 1], m[k + 2], m[k + 3]
        r[2 * i] = r[2 * i] - p * real + q * imag
        r[2 * i + 1] = r[2 * i + 1] - q * real - p * imag
        r[2 * j] = r[2 * j] - p_back * real - q_back * imag
        r[2 * j + 1] = r[2 * j + 1] - q_back * real + p_back * imag


@kernel
def _mismatch(w: Workspace, c: Screen, state: int, moved: bool) -> None:
    n, r = len(w.vm), c.step
    if moved:
        _drawn(w, c, state)
    else:
        for k in range(2 * n):
            r[k] = 0.0
    for lane in range(len(c.position)):
        first = lane * (MAX_OPENED + 1)
        for slot in range(first + 1, first + 1 + c.opened[first]):
            for end in range(2 * c.opened[slot], 2 * c.opened[slot] + 2):
                c.only[0], c.only[1], _ = end_power(w, c, state, end, 0.0)
                r[2 * w.ends[end], lane] += c.opened_share[slot] * c.only[0, lane]
                r[2 * w.ends[end] + 1, lane] += c.opened_share[slot] * c.only[1, lane]
    if c.reshaped[0]:
        for k in range(2 * n):
            r[k] += c.extra[2 * state * n + k]
    for unit in range(len(w.regulated)):
        # The output that would bring the bus to its set point, as far as its limits allow.
        i, k = w.regulated[unit], N_UNIT * (state * len(w.regulated) + unit)
        output = c.unit[k + at.OUTPUT] - r[2 * i + 1]
        wanted = output + c.unit[k + at.STIFFNESS] * (c.unit[k + at.TO_SET_POINT] - c.swell[i])
        wanted = greatest(least(wanted, c.q_range[2 * unit]), c.q_range[2 * unit + 1])
        r[2 * i + 1] = (wanted - output) * c.unit[k + at.PER_MVAR]
        c.output[2 * unit], c.output[2 * unit + 1] = output, wanted - output
    for i in range(n):
        if c.reshaped[0] or not c.bus[N_BUS * (state * n + i) + at.HAS_P]:
            has = c.alive[i] * c.bus[N_BUS * (state * n + i) + at.HAS_P]
            r[2 * i], r[2 * i + 1] = has * r[2 * i], has * r[2 * i + 1]


@kernel
def _correct(w: Workspace, c: Screen) -> None:
    for lane in range(len(c.position)):
        first = lane * (MAX_OPENED + 1)
        for slot in range(first + 1, first + 1 + c.opened[first]):
            for k in range(4):
                c.matrix[k] = c.step[2 * w.ends[2 * c.opened[slot] + (k >> 1)] + (k & 1), lane]
            for k in range(4):
                total = 0.0
                for j in range(4):
                    total += c.correction[16 * slot + 4 * k + j] * c.matrix[j]
                c.step[2 * w.ends[2 * c.opened[slot] + (k >> 1)] + (k & 1), lane] = total


@kernel
def chord_step(w: Workspace, c: Screen, state: int, moved: bool, active: Mask) -> Value:
    """Make one step in the ``active`` lanes, leave it in ``c.step``, and return its size."""
    _mismatch(w, c, state, moved)
    _correct(w, c)
    substitute(w, c.lu, state * len(w.jacobian), c.step)
    angle = voltage = total = 0.0 * c.lane[at.SIZE]
    for i in range(len(w.vm)):
        turn, swell = c.step[2 * i], c.step[2 * i + 1]
        c.turn[i] += where(active, turn, 0.0)
        c.swell[i] += where(active, swell, 0.0)
        if c.reshaped[0]:
            swell *= c.alive[i]
        angle, voltage = greatest(angle, abs(turn)), greatest(voltage, abs(swell))
        total += turn
    return greatest(PER_RADIAN * angle, voltage) + 0.0 * total  # the sum passes on any NaN


@inlined
def _mutual_q_change(w: Workspace, c: Screen, state: int, end: int) -> Value:
    i, j, k, x = 2 * w.ends[end], 2 * w.ends[end ^ 1], 2 * (state * len(w.ends) + end), c.step
    return c.mutual[k + 1] * (x[i + 1] + x[j + 1]) + c.mutual[k] * (x[i] - x[j])


@kernel
def units_settle(w: Workspace, c: Screen, state: int) -> Mask:
    """Whether the buses that hold their voltage in the intact grid are coming to rest.

    The factors know nothing of a bus that meets its reactive limit in a case. Its voltage then
    falls by short steps, which hide among the others, and which never end if the grid collapses.
    """
    first, change = N_BUS * state * len(w.vm), c.change
    for unit in range(len(w.regulated)):
        i = w.regulated[unit]
        change[i] = 2.0 * c.step[2 * i + 1] * c.bus[first + N_BUS * i + at.OWN_Q]
    for end in range(len(w.ends)):
        if not c.bus[first + N_BUS * w.ends[end] + at.HAS_Q]:
            change[w.ends[end]] += _mutual_q_change(w, c, state, end)
    for lane in range(len(c.position)):
        slots = lane * (MAX_OPENED + 1)
        for slot in range(slots + 1, slots + 1 + c.opened[slots]):
            for end in range(2 * c.opened[slot], 2 * c.opened[slot] + 2):
                i, own = w.ends[end], c.end[N_END * (state * len(w.ends) + end) + at.SELF_Q]
                c.only[0] = _mutual_q_change(w, c, state, end) + 2.0 * own * c.step[2 * i + 1]
                change[i, lane] -= c.opened_share[slot] * c.only[0, lane]
    rest = AT_REST / c.caution[0]
    before = after = fresh = 0.0 * c.lane[at.SIZE]
    for unit in range(len(w.regulated)):
        i, k = w.regulated[unit], N_UNIT * (state * len(w.regulated) + unit)
        if c.bus[first + N_BUS * i + at.HAS_Q] or not w.controls[unit]:
            continue
        output, lacked = c.output[2 * unit] + change[i], abs(c.output[2 * unit + 1])
        excess = greatest(output - c.q_range[2 * unit], c.q_range[2 * unit + 1] - output)
        volts = c.alive[i] * c.unit[k + at.PER_MVAR]
        before = greatest(before, volts * lacked)
        after = greatest(after, volts * excess)
        nearly = excess + c.caution[0] * abs(change[i])
        fresh = greatest(fresh, where(volts * lacked > 0.01 * rest, 0.0, volts * nearly))
    return (after < greatest(OF_LAST_LACK * before, rest)) & (fresh < rest)
