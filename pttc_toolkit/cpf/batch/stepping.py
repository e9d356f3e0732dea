"""Whether a lane's solved point stands, and where its next one lies."""

from ..frames.codes import CLEAR, DEFERRED, GENERATION, LIMIT, UNLIMITED
from ..frames.work import Workspace
from ..jit import Mask, Value, anywhere, greatest, kernel, least, root, where
from ..limits.margins import FIRST_REACTIVE, clearance, deepest_dip
from ..powerflow.direction import capacity, free_weight, next_p_limit
from ..powerflow.newton import advance
from ..powerflow.q_limits import Q_SCALE
from ..powerflow.sides import SINKS, SOURCES
from .folds import close_enough, may_have_folded, step_near_fold, way_to_nose
from .lanes import RUNNING, accept, copy_lanes, finish

NEAR = 2e-6  #: the last stretch to a limit, in per unit of transfer, is extrapolated
WEAKNESS = 4.0  #: a bus's impedance to the grid, over that of its own branches
SHORT = 1e-8  #: a trace ends this far below the capacity, where the shares are still defined
FILLED = 0.5  #: the most of the participants' weight that may fill up within one step


@kernel
def _nearest_event(w: Workspace) -> tuple[Value, Value]:
    """The signed way to the first limit or control move, by extrapolation, and its event."""
    reach, event = UNLIMITED, -1.0
    for k in range(w.margins.first_control, len(w.now.margin)):
        margin, rate = w.now.margin[k].value, w.now.margin[k].rate
        nearer = (rate < 0.0) & (margin + rate * reach < 0.0)
        behind = (margin < 0.0) & (rate >= 0.0)
        if anywhere(nearer | behind):
            reach = where(behind, -UNLIMITED, where(nearer, -margin / rate, reach))
            event = where(nearer, float(k), event)
    return reach, event


@kernel
def _may_have_missed(w: Workspace, length: Value) -> Mask:
    """Whether a limit may have been met and left again since the last accepted point."""
    now, last, first_control, spare = w.now, w.last_accepted, w.margins.first_control, UNLIMITED
    for k in range(first_control, len(now.margin)):
        spare = least(spare, clearance(w, k, length))
    doubt = (length < 0.0) | (spare < 0.0)
    for k in range(FIRST_REACTIVE, first_control):
        # A bus that has the same type at both ends may have switched and switched back, which
        # no slope shows. That matters if the voltage it shifts could use up the spare margin.
        slot, depth = (k - FIRST_REACTIVE) // 2, deepest_dip(w, k, length)
        hidden = (now.q_limit_state[slot] == last.q_limit_state[slot]) & (depth > 0.0)
        if anywhere(hidden):
            if_pv = WEAKNESS / (Q_SCALE * abs(w.equations.y_self[w.grid.regulated[slot]].b))
            volts_per_margin = where(now.q_limit_state[slot] == 0.0, if_pv, 1.0)
            doubt |= hidden & (depth * volts_per_margin > spare)
    several = now.lam > w.lanes.second_p_limit
    if anywhere(several):
        for k in range(first_control, len(now.margin)):
            # As participants fill up, the others' shares grow. A margin that could then have
            # fallen through zero must show that it kept falling.
            before, fall = last.margin[k].value, length * last.margin[k].rate
            steep = before + fall * (1.0 / (1.0 - FILLED)) < 0.0
            doubt |= several & steep & (now.margin[k].value - before > 0.6 * fall)
    return doubt


@kernel
def _just_short_of_next(w: Workspace, lam: Value) -> Value:
    return lam + 0.99 * (next_p_limit(w, lam) - lam)


@kernel
def _within_p_limits(w: Workspace, target: Value) -> Value:
    """Shorten a step that fills several participants, so that it ends once half the weight is full.

    Those that fill at nearly one transfer make one kink, and are passed together.
    """
    lanes, low, high = w.lanes, w.last_accepted.lam, target
    lanes.next_p_limit = next_p_limit(w, low)
    sources = (1.0 - FILLED) * free_weight(w, SOURCES)
    sinks = (1.0 - FILLED) * free_weight(w, SINKS)
    lanes.second_p_limit = _just_short_of_next(w, lanes.next_p_limit)
    wanted, middle = target > lanes.second_p_limit, target
    for _ in range(8):
        if not anywhere(wanted):
            return target
        next_p_limit(w, middle)
        crowded = (free_weight(w, SOURCES) < sources) | (free_weight(w, SINKS) < sinks)
        wanted &= crowded | (middle < target)
        low, high = where(crowded, low, middle), where(crowded, middle, high)
        middle = 0.5 * (low + high)
    return where(wanted, least(target, _just_short_of_next(w, high)), target)


@kernel
def last_lambda(w: Workspace) -> Value:
    """The transfer at which a trace that meets no limit ends."""
    return least(w.lanes.stop, greatest(capacity(w) - SHORT, 0.0))


@kernel
def review(
    w: Workspace, solved: Mask, fresh: Mask, trusted: Value
) -> tuple[Mask, Mask, Value, Value]:
    """Accept or reject each solved point, and end the traces that have arrived.

    A ``fresh`` point has no step behind it. Returns where the point is accepted, where a control
    must move, and the way to the nearest event, with that event.
    """
    lam, stop, most = w.now.lam, w.lanes.stop, capacity(w)
    reach, event = _nearest_event(w)
    near = least(NEAR, 1e-4 * trusted)  # at a nose, little transfer is much voltage
    stepped = solved & ~fresh & ~(reach < -near)
    if anywhere(stepped):
        stepped &= ~_may_have_missed(w, lam - w.last_accepted.lam)
        finish(w, may_have_folded(w, stepped), 0.0, DEFERRED, -1.0)
    accepted = stepped | (solved & fresh)
    at_event = accepted & (reach < near) & (lam + reach < most)
    must_move = at_event & (event > 0.0) & (event < w.margins.first_limit)
    finish(w, at_event & ~must_move, lam + reach, LIMIT, event)
    arrived = accepted & ~must_move & (lam >= last_lambda(w))
    finish(w, arrived, least(most, stop), where(most <= stop, GENERATION, CLEAR), -1.0)
    return accepted & ~must_move, must_move, reach, event


@kernel
def move_on(
    w: Workspace,
    accepted: Mask,
    rejected: Mask,
    failed: Mask,
    fresh: Mask,
    reach: Value,
    trusted: Value,
) -> None:
    """Predict the next point: onward, back along the step, or anew from the last accepted one."""
    lanes, running = w.lanes, w.lanes.outcome == RUNNING
    accepted, rejected, failed = accepted & running, rejected & running, failed & running
    moving, onward = accepted | rejected | failed, accepted | failed
    if not anywhere(moving):
        return
    lam, end = w.now.lam, last_lambda(w)
    step = where(failed, 0.5 * (lam - w.last_accepted.lam), least(reach, trusted))
    bending = (0.25 * trusted < least(reach, end - lam)) | (lanes.exactness > 0.0)
    bending &= accepted & ~fresh
    left = way = UNLIMITED + 0.0 * end
    if anywhere(bending):
        left, way = way_to_nose(w, bending)
        noise = left < 1e-4 * trusted  # a true nose so near would have made the tangent long
        left, way = where(noise, UNLIMITED, left), where(noise, UNLIMITED, way)
    lanes.way_to_nose = where(onward, left, lanes.way_to_nose)
    lanes.trusted_step = where(accepted, trusted, lanes.trusted_step)
    accept(w, accepted)
    if anywhere(failed):
        copy_lanes(w.last_accepted, w.now, failed)  # the next `set_bus_types` completes this

    last, failed_at, q_limit_at = w.last_accepted.lam, lanes.failed_lambda, lanes.q_limit_lambda
    wary = onward & ((left < UNLIMITED) | (failed_at < UNLIMITED))
    if anywhere(wary):
        step = where(wary, step_near_fold(w, where(failed, 2.0 * step, step), way, end), step)
    lanes.failed_lambda = where(wary, lanes.failed_lambda, failed_at)
    lanes.q_limit_lambda = where(wary, lanes.q_limit_lambda, where(moving, UNLIMITED, q_limit_at))
    target = _within_p_limits(w, where(onward, least(end, last + step), last))
    step = target - last
    exactness = where((lanes.failed_lambda < UNLIMITED) | (step > 0.5 * left), 1.0, 0.0)
    exactness = where(left - step < 3.0 * close_enough(w), 2.0, exactness)
    lanes.exactness = where(onward, exactness, lanes.exactness)

    overshot = (reach < -least(NEAR, 1e-4 * trusted)) & (lam + reach > last)
    back = where(overshot, lam + reach, (last + lam) / 2)
    # Towards a nose the voltages move as the square root of the transfer that is left.
    length = where(onward, 2.0 * step / (1.0 + root(1.0 - step / left)), back - lam)
    moving &= lanes.outcome == RUNNING
    w.now.lam = where(moving, where(onward, target, back), w.now.lam)
    advance(w, w.now.tangent, length, moving)
