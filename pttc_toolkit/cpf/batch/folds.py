"""Finding a collapse from the upper branch alone, in the lanes of a batch.

Near a nose the transfer is close to a parabola in the voltages, so two points place its top.
A collapse at a reactive limit gives no such warning. It shows as a step that lands on the other
sign of the determinant, after which the lane closes in on the limit and steps just past it.
"""

from ..frames.codes import COLLAPSE, UNLIMITED
from ..frames.work import Workspace
from ..jit import Mask, Value, anywhere, greatest, kernel, least, root, where
from ..limits.margins import FIRST_REACTIVE
from ..powerflow.lu import factorise, substitute
from ..powerflow.newton import build_jacobian
from ..powerflow.q_limits import find_q_rates, set_bus_types
from .lanes import finish

EDGE = 3e-4  #: the last stretch to a reactive limit, in per unit of transfer, is extrapolated


@kernel
def close_enough(w: Workspace) -> float:
    """The last stretch to a nose that is extrapolated, which is then right to about a tenth."""
    return min(1e-4, 0.004 * w.grid.per_mw)


@kernel
def way_to_nose(w: Workspace, wanted: Mask) -> tuple[Value, Value]:
    """The transfer that is left, and the way there as a multiple of the last step.

    The transfer is taken as a cubic in the distance along the present tangent, through the last
    accepted point and the present one. That needs a step with no event in it.
    """
    now, last = w.now, w.last_accepted
    wanted &= now.lam <= w.lanes.next_p_limit
    for slot in range(len(now.q_limit_state)):
        wanted &= now.q_limit_state[slot] == last.q_limit_state[slot]
    here, there, apart = 0.0, 0.0, 0.0
    for i in range(len(now.vm)):
        d_angle, d_ln_vm = now.tangent[i].angle, now.tangent[i].ln_vm
        de, df = now.e[i] * d_ln_vm - now.f[i] * d_angle, now.f[i] * d_ln_vm + now.e[i] * d_angle
        e, f = last.e[i], last.f[i]
        d_angle, d_ln_vm = last.tangent[i].angle, last.tangent[i].ln_vm
        here += de * de + df * df
        there += de * (e * d_ln_vm - f * d_angle) + df * (f * d_ln_vm + e * d_angle)
        apart += de * (now.e[i] - e) + df * (now.f[i] - f)
    slope, earlier, gained = apart / here, apart / there, now.lam - last.lam
    cubic = earlier + slope - 2.0 * gained
    square = cubic + slope - gained
    way = slope / (root(square * square - 3.0 * cubic * slope) - square)
    left = way * (slope + way * (square + way * cubic))
    wanted &= (earlier > slope) & (way > 0.0) & (left > 0.0) & (way < 4.0)
    return where(wanted, left, UNLIMITED), where(wanted, way, UNLIMITED)


@kernel
def _released_are_stiff(w: Workspace) -> Mask:
    """Whether each bus that the step released needs more Mvar to raise all their voltages.

    The grid is then stable with them held, which one solution on the present factors has shown.
    """
    state, before, change = w.now.q_limit_state, w.last_accepted.q_limit_state, w.newton.step
    for i in range(len(change)):
        change[i] = 0.0, 0.0
    for slot in range(len(state)):
        change[w.grid.regulated[slot]].ln_vm = where(state[slot] == 0.0, abs(before[slot]), 0.0)
    substitute(w.sparsity, w.newton.jacobian, change, True)
    find_q_rates(w, change)
    weakest = UNLIMITED + 0.0 * w.now.lam
    for slot in range(len(state)):
        released = (abs(before[slot]) > 0.0) & (state[slot] == 0.0)
        weakest = where(released, least(weakest, w.margins.q_rate[w.grid.regulated[slot]]), weakest)
    return weakest > 0.0


@kernel
def may_have_folded(w: Workspace, wanted: Mask) -> Mask:
    """Whether the step may have passed a collapse that the release of a bus then mended.

    If one bus met its limit before another was released, both were held for a while. That is
    the weakest state on the way, so its determinant must have the sign of the upper branch.
    """
    state, before = w.now.q_limit_state, w.last_accepted.q_limit_state
    held, released = wanted & False, wanted & False
    for slot in range(len(state)):
        held |= (abs(state[slot]) > 0.0) & ~(state[slot] == before[slot])
        released |= (abs(before[slot]) > 0.0) & (state[slot] == 0.0)
    wanted &= held & released
    if anywhere(wanted):
        wanted &= ~_released_are_stiff(w)
    if anywhere(wanted):
        has_q = w.equations.has_q_equation
        for slot in range(len(state)):
            i = w.grid.regulated[slot]
            has_q[i] = greatest(has_q[i], abs(before[slot]))
        build_jacobian(w)
        w.newton.n_factorisations += where(wanted, 1.0, 0.0)
        wanted &= ~(factorise(w.sparsity, w.newton.jacobian)[0] == w.lanes.upper_sign)
        set_bus_types(w)
    return wanted


@kernel
def _reactive_events(w: Workspace) -> tuple[Value, Value]:
    """The way from the last accepted point to the next two switches of a bus, by extrapolation."""
    first, second = UNLIMITED, UNLIMITED
    for k in range(FIRST_REACTIVE, w.margins.first_control):
        margin = w.last_accepted.margin[k]
        way = where(margin.rate < 0.0, greatest(-margin.value / margin.rate, 0.0), UNLIMITED)
        first, second = least(first, way), least(second, greatest(first, way))
    return first, second


@kernel
def _step_towards_failure(w: Workspace, first: Value, second: Value) -> tuple[Value, Mask]:
    """A step towards a known fold, and whether it just passes a reactive limit."""
    lanes = w.lanes
    room = lanes.failed_lambda - w.last_accepted.lam
    step = where(lanes.way_to_nose < room, room, 0.5 * room)
    suspect = (first < 1.5 * room) & (first < lanes.way_to_nose) & (second > room)
    step = where(suspect, 0.9 * least(first, room), step)
    probes = (first < least(EDGE, 2e-3 * lanes.trusted_step)) & (room < 0.5 * UNLIMITED)
    return where(probes, 1.02 * first + 2e-6, step), probes


@kernel
def step_near_fold(w: Workspace, step: Value, way: Value, end: Value) -> Value:
    """Shorten a step from the last accepted point that nears a collapse, or end at the nose."""
    lanes, last, left = w.lanes, w.last_accepted.lam, w.lanes.way_to_nose
    first, second = _reactive_events(w)
    alone = 3.0 * left < least(least(first, step), least(end, lanes.next_p_limit) - last)
    close = close_enough(w)
    finish(w, (left < close) & (way < 0.7) & alone, last + left, COLLAPSE, -1.0)
    # A point with neither a nose nor a reactive limit ahead shows that a failure meant nothing.
    room = lanes.failed_lambda - last
    clear = (way == UNLIMITED) & (first > 4.0 * room) & (room < 0.01 * lanes.trusted_step)
    lanes.failed_lambda = where(clear | (room < 0.0), UNLIMITED, lanes.failed_lambda)
    cautious, probes = _step_towards_failure(w, first, second)
    nearer = least(0.97 * left, greatest(left - 0.5 * close, 0.8 * left))
    nearer = where(way < 0.7, nearer, 0.85 * left)
    step = least(least(step, end - last), nearer)
    lanes.q_limit_lambda = where(probes & (cautious < step), last + first, UNLIMITED)
    return least(step, cautious)
