"""Whether a lane's solved point stands, and where its next one lies."""

from .folds import close_enough, reactive_events, step_below_ceiling, way_to_nose
from .jobs import apply_modes
from .lanes import (
    CARE,
    CEILING,
    ENDING,
    HORIZON,
    KINK,
    NOSE,
    PROBE,
    RUNNING,
    SAFE,
    SIGN,
    STOP,
    TRUSTED,
    finish,
    keep,
    retreat,
)
from .linear import factorise
from .margins import Q_SCALE, clearance, sections
from .newton import advance, linearise
from .transfer import capacity, free_weight, next_saturation
from .vector import Mask, Value, anywhere, greatest, kernel, least, root, where
from .workspace import CLEAR, COLLAPSE, DEFERRED, FAR, GENERATION, MARGIN, Workspace

NEAR = 2e-6  #: the last stretch to a limit, in per unit of transfer, is extrapolated
WEAKNESS = 4.0  #: a bus's impedance to the grid, over that of its own branches
SHORT = 1e-8  #: a trace ends this far below the capacity, where the shares are still defined
FILLED = 0.5  #: the most of the members' weight that may fill up within one step


@kernel
def _nearest_limit(w: Workspace) -> tuple[Value, Value]:
    """The signed distance to the first limit or tap move by linear extrapolation, and its index."""
    taps, _, _, end = sections(w)
    reach, index = FAR, -1.0
    for k in range(taps, end):
        margin, rate = w.margin[k], w.rate[k]
        nearer = (rate < 0.0) & (margin + rate * reach < 0.0)
        behind = (margin < 0.0) & (rate >= 0.0)
        if anywhere(nearer | behind):
            reach = where(behind, -FAR, where(nearer, -margin / rate, reach))
            index = where(nearer, float(k), index)
    return reach, index


@kernel
def _may_have_missed(w: Workspace, length: Value) -> Mask:
    """Whether a limit may have been met and left again since the anchor."""
    taps, _, _, end = sections(w)
    spare = FAR
    for k in range(taps, end):
        spare = least(spare, clearance(w, k, length))
    doubt = (length < 0.0) | (spare < 0.0)
    for k in range(1, taps):
        # A bus that has the same mode at both ends may have switched and switched back, which
        # no slope shows. That matters if the voltage it shifts could use up the spare margin.
        i, depth = w.regulated[(k - 1) >> 1], -clearance(w, k, length)
        hidden = (w.mode[i] == w.anchor_mode[i]) & (depth > 0.0)
        if anywhere(hidden):
            volts_per_margin = WEAKNESS / (Q_SCALE * abs(w.y_self[2 * i + 1]))
            doubt |= hidden & (depth * where(w.mode[i] == 0.0, volts_per_margin, 1.0) > spare)
    several = w.transfer[0] > w.lane[HORIZON]
    if anywhere(several):
        for k in range(taps, end):
            # As members fill up, the others' shares grow. A margin that could then have fallen
            # through zero must show that it kept falling.
            before, fall = w.anchor_margin[k], length * w.anchor_rate[k]
            steep = before + fall * (1.0 / (1.0 - FILLED)) < 0.0
            doubt |= several & steep & (w.margin[k] - before > 0.6 * fall)
    return doubt


@kernel
def _may_have_folded(w: Workspace, wanted: Mask) -> Mask:
    """Whether the step may have passed a collapse that the release of a bus then mended.

    If one bus met its limit before another was released, both were held for a while. That is
    the weakest state on the way, so its determinant must have the sign of the upper branch.
    """
    held, released = wanted & False, wanted & False
    for unit in range(len(w.regulated)):
        mode, before = w.mode[w.regulated[unit]], w.anchor_mode[w.regulated[unit]]
        held |= (abs(mode) > 0.0) & ~(mode == before)
        released |= (abs(before) > 0.0) & (mode == 0.0)
    wanted &= held & released
    if anywhere(wanted):
        for unit in range(len(w.regulated)):
            i = w.regulated[unit]
            w.free_q[i] = greatest(w.free_q[i], abs(w.anchor_mode[i]))
        linearise(w)
        wanted &= ~(factorise(w)[0] == w.lane[SIGN])
        apply_modes(w)
    return wanted


@kernel
def _just_short_of_next(w: Workspace, transfer: Value) -> Value:
    return transfer + 0.99 * (next_saturation(w, transfer) - transfer)


@kernel
def _within_saturations(w: Workspace, target: Value) -> Value:
    """Shorten a step that passes several saturations, so that it ends once half the weight is full.

    Members that fill at nearly one transfer make one kink, and are passed together.
    """
    low, high = w.lane[SAFE], target
    w.lane[KINK] = next_saturation(w, low)
    sources, sinks = (1.0 - FILLED) * free_weight(w, 0), (1.0 - FILLED) * free_weight(w, 1)
    w.lane[HORIZON] = _just_short_of_next(w, w.lane[KINK])
    wanted, middle = target > w.lane[HORIZON], target
    for _ in range(8):
        if not anywhere(wanted):
            return target
        next_saturation(w, middle)
        crowded = (free_weight(w, 0) < sources) | (free_weight(w, 1) < sinks)
        wanted &= crowded | (middle < target)
        low, high = where(crowded, low, middle), where(crowded, middle, high)
        middle = 0.5 * (low + high)
    return where(wanted, least(target, _just_short_of_next(w, high)), target)


@kernel
def _near_fold(w: Workspace, step: Value, way: Value, end: Value) -> Value:
    """Shorten a step from the anchor that nears a collapse, or end the trace at the nose."""
    safe, left = w.lane[SAFE], w.lane[NOSE]
    first, second = reactive_events(w)
    alone = 3.0 * left < least(least(first, step), least(end, w.lane[KINK]) - safe)
    close = close_enough(w)
    finish(w, (left < close) & (way < 0.7) & alone, safe + left, COLLAPSE, -1.0)
    # A point with neither a nose nor a reactive limit ahead shows that a failure meant nothing.
    room = w.lane[CEILING] - safe
    clear = (way == FAR) & (first > 4.0 * room) & (room < 0.01 * w.lane[TRUSTED])
    w.lane[CEILING] = where(clear | (room < 0.0), FAR, w.lane[CEILING])
    cautious, probes = step_below_ceiling(w, first, second)
    nearer = least(0.97 * left, greatest(left - 0.5 * close, 0.8 * left))
    nearer = where(way < 0.7, nearer, 0.85 * left)
    step = least(least(step, end - safe), nearer)
    w.lane[PROBE] = where(probes & (cautious < step), safe + first, FAR)
    return least(step, cautious)


@kernel
def review(
    w: Workspace, solved: Mask, fresh: Mask, trusted: Value
) -> tuple[Mask, Mask, Value, Value]:
    """Accept or reject each solved point, and end the traces that have arrived.

    A ``fresh`` point has no step behind it. Returns where the point is accepted, where a tap must
    move, and the way to the nearest limit with its index.
    """
    transfer, most = w.transfer[0], capacity(w)
    reach, index = _nearest_limit(w)
    near = least(NEAR, 1e-4 * trusted)  # at a nose, little transfer is much voltage
    stepped = solved & ~fresh & ~(reach < -near)
    if anywhere(stepped):
        stepped &= ~_may_have_missed(w, transfer - w.lane[SAFE])
        finish(w, _may_have_folded(w, stepped), 0.0, DEFERRED, -1.0)
    accepted = stepped | (solved & fresh)
    limited = accepted & (reach < near) & (transfer + reach < most)
    tapped = limited & (index > 0.0) & (index < sections(w)[1])
    finish(w, limited & ~tapped, transfer + reach, MARGIN, index)
    arrived = accepted & ~tapped & (transfer >= least(w.lane[STOP], greatest(most - SHORT, 0.0)))
    outcome = where(most <= w.lane[STOP], GENERATION, CLEAR)
    finish(w, arrived, least(most, w.lane[STOP]), outcome, -1.0)
    return accepted & ~tapped, tapped, reach, index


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
    """Predict the next point: onward, back along the step, or anew from the anchor."""
    running = w.lane[ENDING] == RUNNING
    accepted, rejected, failed = accepted & running, rejected & running, failed & running
    moving = accepted | rejected | failed
    if not anywhere(moving):
        return
    transfer, end = w.transfer[0], least(w.lane[STOP], greatest(capacity(w) - SHORT, 0.0))
    step = where(failed, 0.5 * (transfer - w.lane[SAFE]), least(reach, trusted))
    bending = accepted & ~fresh & (0.25 * trusted < least(reach, end - transfer))
    bending |= accepted & ~fresh & (w.lane[CARE] > 0.0)
    left, way = FAR + 0.0 * end, FAR + 0.0 * end
    if anywhere(bending):
        left, way = way_to_nose(w, bending)
        noise = left < 1e-4 * trusted  # a true nose so near would have made the tangent long
        left, way = where(noise, FAR, left), where(noise, FAR, way)
    w.lane[NOSE] = where(accepted | failed, left, w.lane[NOSE])
    w.lane[TRUSTED] = where(accepted, trusted, w.lane[TRUSTED])
    keep(w, accepted)
    if anywhere(failed):
        retreat(w, failed)
    safe, onward = w.lane[SAFE], accepted | failed
    wary = onward & ((left < FAR) | (w.lane[CEILING] < FAR))
    ceiling, probe = w.lane[CEILING], w.lane[PROBE]
    if anywhere(wary):
        step = where(wary, _near_fold(w, where(failed, 2.0 * step, step), way, end), step)
    w.lane[CEILING] = where(wary, w.lane[CEILING], ceiling)
    w.lane[PROBE] = where(wary, w.lane[PROBE], where(moving, FAR, probe))
    target = _within_saturations(w, where(onward, least(end, safe + step), safe))
    step = target - safe
    care = where(left - step < 3.0 * close_enough(w), 2.0, where(w.lane[CEILING] < FAR, 1.0, 0.0))
    w.lane[CARE] = where(onward, greatest(care, where(step > 0.5 * left, 1.0, 0.0)), w.lane[CARE])
    overshot = (reach < -least(NEAR, 1e-4 * trusted)) & (transfer + reach > safe)
    back = where(overshot, transfer + reach, (safe + transfer) / 2)
    # Towards a nose the voltages move as the square root of the transfer that is left.
    length = where(onward, 2.0 * step / (1.0 + root(1.0 - step / left)), back - transfer)
    moving &= w.lane[ENDING] == RUNNING
    w.transfer[0] = where(moving, where(onward, target, back), w.transfer[0])
    advance(w, w.tangent, length, moving)
