"""One step of each case's power flow, as a deviation from the intact grid and on its factors."""

from ..frames.inputs import other_end
from ..frames.screen import LANES, Screen
from ..frames.work import Workspace
from ..jit import Mask, Value, greatest, in_lane, inlined, kernel, least, where
from ..powerflow.lu import backward_step, forward_pass
from .ranges import follow_ranges, restore_ranges

PER_RADIAN = 0.2  #: in the size of a step, an angle counts this much beside a voltage
AT_REST = 3e-5  #: a bus at its reactive limit whose voltage has less to fall is at rest
OF_LAST_LACK = 0.8  #: any other must lack no more than this share of what it lacked a step before
SLOW = 0.65  #: if it lacks a greater share, its steps grow
LEAST_GAIN, MOST_GAIN = 0.3, 8.0
AT_EDGE = 0.02  #: of the outage's effect on its Mvar: a bus this near its limit may pass it unseen


@inlined
def _mutual_change(d_angle: Value, near: Value, far: Value) -> tuple[Value, Value]:
    """The relative change, real and imaginary, of a mutual flow whose voltages change so."""
    square, growth = d_angle * d_angle, near + far + near * far
    cos = square * (square * (1 / 24 - square * (1 / 720)) - 0.5)
    sin = d_angle + d_angle * square * (square * (1 / 120) - 1 / 6)
    return growth + cos + growth * cos, sin + growth * sin


@inlined
def end_power(
    w: Workspace, c: Screen, state: int, end: int, back: float
) -> tuple[Value, Value, Value]:
    """P and Q into a branch end, and its voltage's deviation; if ``back`` is 1, a step ago."""
    i, j = w.grid.bus_at_end[end], w.grid.bus_at_end[other_end(end)]
    x, step, intact, mutual = (
        c.deviation,
        c.step,
        c.intact.end[state, end],
        c.intact.mutual[state, end],
    )
    d_angle = x[i].angle - x[j].angle - back * (step[i].angle - step[j].angle)
    near, far = x[i].ln_vm - back * step[i].ln_vm, x[j].ln_vm - back * step[j].ln_vm
    real, imag = _mutual_change(d_angle, near, far)
    of_self = near * (2.0 + near)
    more_p = of_self * intact.p_self + mutual.p * real - mutual.q * imag
    more_q = of_self * intact.q_self + mutual.q * real + mutual.p * imag
    return intact.p + more_p, intact.q + more_q, near


@kernel
def closed_share(c: Screen, branch: int) -> Value:
    """What each lane's case leaves of a branch."""
    c.scratch.p = 1.0
    for lane in range(LANES):
        for k in range(c.n_opened[lane]):
            if c.opened[lane, k] == branch:
                in_lane(c, lane).scratch.p *= 1.0 - c.opened_share[lane, k]
    return c.scratch.p


@kernel
def _closed_mismatch(w: Workspace, c: Screen, state: int) -> None:
    """Put in ``c.step`` minus what the deviations add to each bus's flows, all branches closed."""
    x, r, bus, mutual = c.deviation, c.step, w.grid.bus_at_end, c.intact.mutual[state]
    for i in range(len(x)):
        of_self, intact = x[i].ln_vm * (-2.0 - x[i].ln_vm), c.intact.bus[state, i]
        r[i] = of_self * intact.p_self, of_self * intact.q_self
    for k in range(len(w.grid.zip_buses)):
        i = w.grid.zip_buses[k]
        r[i].p -= x[i].ln_vm * c.intact.current[state, k].p
        r[i].q -= x[i].ln_vm * c.intact.current[state, k].q
    for end in range(0, len(bus), 2):
        i, j = bus[end], bus[end + 1]
        real, imag = _mutual_change(x[i].angle - x[j].angle, x[i].ln_vm, x[j].ln_vm)
        p_from, q_from = mutual[end].p, mutual[end].q
        p_to, q_to = mutual[end + 1].p, mutual[end + 1].q
        r[i].p = r[i].p - p_from * real + q_from * imag
        r[i].q = r[i].q - q_from * real - p_from * imag
        r[j].p = r[j].p - p_to * real - q_to * imag
        r[j].q = r[j].q - q_to * real + p_to * imag


@inlined
def _adapt_gain(c: Screen, slot: int, lack: Value, is_held: bool, active: Mask) -> None:
    """Lengthen the steps of a bus that comes to rest slowly, and shorten those that overshoot.

    A bus that meets its limit in a case tends to the first, and one that leaves it to the second.
    """
    last, gain = c.unit_q[slot].lack, c.gain[slot]
    if is_held:
        gain = where(lack * last < 0.0, greatest(0.7 * gain, LEAST_GAIN), gain)
    else:
        gain = where(lack * last > SLOW * last * last, least(1.5 * gain, MOST_GAIN), gain)
        gain = where(lack * last < 0.0, greatest(0.5 * gain, 1.0), gain)
    c.gain[slot] = where(active, gain, c.gain[slot])
    c.greatest_gain = greatest(c.greatest_gain, c.gain[slot])


@kernel
def _mismatch(w: Workspace, c: Screen, state: int, has_moved: bool, active: Mask) -> None:
    r = c.step
    if has_moved:
        _closed_mismatch(w, c, state)
    else:
        for i in range(len(r)):
            r[i] = c.deviation[i] = 0.0, 0.0
    for lane in range(LANES):
        one = in_lane(c, lane)
        for k in range(c.n_opened[lane]):
            for end in range(2 * c.opened[lane, k], 2 * c.opened[lane, k] + 2):
                c.scratch.p, c.scratch.q, _ = end_power(w, c, state, end, 0.0)
                one.step[w.grid.bus_at_end[end]].p += c.opened_share[lane, k] * one.scratch.p
                one.step[w.grid.bus_at_end[end]].q += c.opened_share[lane, k] * one.scratch.q
    if c.changes_injections:
        for i in range(len(r)):
            r[i].p += c.extra[state, i].p
            r[i].q += c.extra[state, i].q
    follow_ranges(w, c, state, 1.0)
    for slot in range(len(w.grid.regulated)):
        # The output that would bring the bus to its set point, as far as its limits allow.
        i, intact = w.grid.regulated[slot], c.intact.regulated[state, slot]
        output = intact.output - r[i].q
        wanted = output + intact.stiffness * (intact.to_set_point - c.deviation[i].ln_vm)
        wanted = greatest(least(wanted, c.q_range[slot].highest), c.q_range[slot].lowest)
        r[i].q = (wanted - output) * intact.per_mvar
        if c.accelerates:
            is_held = c.intact.bus[state, i].has_q_equation > 0.0
            _adapt_gain(c, slot, wanted - output, is_held, active)
            r[i].q *= c.gain[slot]
        c.unit_q[slot] = output, wanted - output
    restore_ranges(w, c)
    for i in range(len(r)):
        if c.changes_injections or not c.intact.bus[state, i].has_p_equation:
            has_equations = c.live[i] * c.intact.bus[state, i].has_p_equation
            r[i] = has_equations * r[i].p, has_equations * r[i].q


@kernel
def _compensate(w: Workspace, c: Screen) -> None:
    """Multiply the mismatch at the ends of each opened branch by its compensation."""
    for lane in range(LANES):
        r, product = in_lane(c, lane).step, c.matrix[0]
        for k in range(c.n_opened[lane]):
            end = 2 * c.opened[lane, k]
            near, far = r[w.grid.bus_at_end[end]], r[w.grid.bus_at_end[end + 1]]
            for row in range(4):
                m = c.compensation[lane, k, row]
                product[row] = m[0] * near.p + m[1] * near.q + m[2] * far.p + m[3] * far.q
            near.p, near.q, far.p, far.q = product[0], product[1], product[2], product[3]


@kernel
def chord_step(w: Workspace, c: Screen, state: int, has_moved: bool, active: Mask) -> Value:
    """Make one step in the ``active`` lanes, leave it in ``c.step``, and return its size.

    Unless the lanes have moved, it starts from the intact grid.
    """
    _mismatch(w, c, state, has_moved, active)
    _compensate(w, c)
    sparsity, factors, step, deviation = w.sparsity, c.intact.lu[state], c.step, c.deviation
    forward_pass(sparsity, factors, step, not has_moved)
    angle = voltage = total = 0.0 * c.size
    for i in range(len(step) - 1, -1, -1):
        backward_step(sparsity, factors, step, i)
        d_angle, d_ln_vm = step[i].angle, step[i].ln_vm
        deviation[i].angle += where(active, d_angle, 0.0)
        deviation[i].ln_vm += where(active, d_ln_vm, 0.0)
        if c.changes_injections:
            d_ln_vm *= c.live[i]
        angle, voltage = greatest(angle, abs(d_angle)), greatest(voltage, abs(d_ln_vm))
        total += d_angle
    return greatest(PER_RADIAN * angle, voltage) + 0.0 * total  # the sum passes on any NaN


@inlined
def _mutual_q_change(w: Workspace, c: Screen, state: int, end: int) -> Value:
    near, far = c.step[w.grid.bus_at_end[end]], c.step[w.grid.bus_at_end[other_end(end)]]
    mutual = c.intact.mutual[state, end]
    return mutual.q * (near.ln_vm + far.ln_vm) + mutual.p * (near.angle - far.angle)


@kernel
def find_q_changes(w: Workspace, c: Screen, state: int) -> None:
    """How the last step changed the Mvar of the buses that hold their voltage when intact."""
    bus, intact = w.grid.bus_at_end, c.intact.bus[state]
    for slot in range(len(w.grid.regulated)):
        i = w.grid.regulated[slot]
        c.q_change[i] = 2.0 * c.step[i].ln_vm * intact[i].q_self
    for k in range(len(w.grid.regulated_ends)):
        end = w.grid.regulated_ends[k]
        if not intact[bus[end]].has_q_equation:
            c.q_change[bus[end]] += _mutual_q_change(w, c, state, end)
    for lane in range(LANES):
        one = in_lane(c, lane)
        for k in range(c.n_opened[lane]):
            for end in range(2 * c.opened[lane, k], 2 * c.opened[lane, k] + 2):
                of_self = 2.0 * c.intact.end[state, end].q_self * c.step[bus[end]].ln_vm
                c.scratch.q = _mutual_q_change(w, c, state, end) + of_self
                one.q_change[bus[end]] -= c.opened_share[lane, k] * one.scratch.q


@kernel
def units_settle(w: Workspace, c: Screen, state: int) -> Mask:
    """Whether the buses that hold their voltage in the intact grid are coming to rest.

    The factors know nothing of a bus that meets its reactive limit in a case. Its voltage then
    falls by short steps, which hide among the others, and which never end if the grid collapses.
    """
    find_q_changes(w, c, state)
    rest = AT_REST / c.safety_factor
    before = after = fresh = at_edge = 0.0 * c.size
    follow_ranges(w, c, state, 1.0)
    for slot in range(len(w.grid.regulated)):
        i, allowed = w.grid.regulated[slot], c.q_range[slot]
        if c.intact.bus[state, i].has_q_equation or not w.equations.regulates[slot]:
            continue
        output, lacked = c.unit_q[slot].output + c.q_change[i], abs(c.unit_q[slot].lack)
        excess = greatest(output - allowed.highest, allowed.lowest - output)
        intact = c.intact.regulated[state, slot]
        volts = c.live[i] * intact.per_mvar
        before = greatest(before, volts * lacked)
        after = greatest(after, volts * excess)
        nearly = excess + c.safety_factor * abs(c.q_change[i])
        fresh = greatest(fresh, where(volts * lacked > 0.01 * rest, 0.0, volts * nearly))
        edge = c.safety_factor * AT_EDGE * abs(output - intact.output)
        at_edge = greatest(at_edge, volts * (edge - abs(excess)) - abs(c.deviation[i].ln_vm))
    restore_ranges(w, c)
    before = where(c.greatest_gain > 1.0, 0.0, before)  # longer steps only seem to contract
    return (after < greatest(OF_LAST_LACK * before, rest)) & (fresh < rest) & (at_edge < rest)
