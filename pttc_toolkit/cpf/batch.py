"""The fast path: a vector of samples, each following the upper branch of its own curve.

With release, the state at a transfer does not depend on the way there. So this path steps
over reactive limits, enforcing them at each point, and locates only the limit that ends the
curve. It proves nothing near a nose: a sample that converges slowly, changes the sign of its
determinant or would move a tap is deferred to the careful path.

All lanes do the same round of arithmetic, but each at its own point, and a lane that finishes
takes the next sample. No lane affects another, so a result never depends on its neighbours.
"""

from .frame import Varying
from .linear import factorise, substitute
from .margins import Q_SCALE, clearance, measure, sections, worst_limit
from .memory import AFTER, BEFORE, noted_transfer, recall, remember
from .newton import (
    advance,
    gather_admittance,
    linearise,
    load_direction,
    mismatch,
    power_flows,
    switch_modes,
)
from .sample import apply_modes, load_sample, report, reset_taps, warm_start
from .transfer import capacity, dispatch, next_saturation
from .vector import WIDTH, Mask, Value, anywhere, entry, greatest, kernel, least, where
from .workspace import CLEAR, DEFERRED, FAR, GENERATION, MARGIN, Workspace

MAX_ROUNDS = 8  #: at one point
# The largest predicted changes in one step, in radians and per unit.
MAX_ANGLE = 1.0
MAX_BRANCH_ANGLE = 0.25
MAX_VOLTAGE = 0.06
WILD = 3.0  #: a Newton step this many times as long may land on another branch of solutions
NEAR = 2e-6  #: the last stretch to a limit, in per unit of transfer, is extrapolated
WEAKNESS = 4.0  #: a bus's impedance to the grid, over that of its own branches
SHORT = 1e-8  #: a trace ends this far below the capacity, where the shares are still defined
ROUGH = 1e-4  #: the largest summed mismatch of a point that only shows the limits to be far off

# The rows of ``w.lane``. SAFE is the transfer at the last accepted point, once there is one.
ROW, STOP, SAFE, POINTS, ROUNDS, REACHED, ENDING, BINDING = range(8)
RUNNING, IDLE = -1, -2  #: values of ENDING, besides the outcomes


@kernel
def _size(w: Workspace, x: Varying) -> Value:
    """The size of a change of the voltages, as a multiple of the longest step."""
    size = 1.0 / FAR
    for i in range(len(w.vm)):
        angle, voltage = x[2 * i] * (1.0 / MAX_ANGLE), x[2 * i + 1] * (1.0 / MAX_VOLTAGE)
        size = greatest(size, greatest(abs(angle), abs(voltage)))
    return size


@kernel
def _trusted_step(w: Workspace) -> Value:
    across = 0.0
    for k in range(len(w.on)):
        turn = w.tangent[2 * w.ends[2 * k]] - w.tangent[2 * w.ends[2 * k + 1]]
        across = greatest(across, w.on[k] * abs(turn))
    return 1.0 / greatest(_size(w, w.tangent), across * (1.0 / MAX_BRANCH_ANGLE))


@kernel
def _finish(w: Workspace, ended: Mask, transfer: Value, outcome: Value, index: Value) -> None:
    ended &= w.lane[ENDING] == RUNNING
    w.lane[REACHED] = where(ended, transfer, w.lane[REACHED])
    w.lane[ENDING] = where(ended, outcome, w.lane[ENDING])
    w.lane[BINDING] = where(ended, index, w.lane[BINDING])


@kernel
def _iterate(w: Workspace, busy: Mask) -> tuple[Mask, Mask, Mask, Value]:
    """One factorisation, two steps on it, and the tangent.

    Returns whether the determinant has the sign of the upper branch, whether a bus switched
    at the end, and the two measures of `mismatch`.
    """
    dispatch(w, w.transfer[0])
    power_flows(w)
    switch_modes(w, busy & (w.lane[POINTS] > 0.0) & (w.lane[ROUNDS] == 0.0))
    mismatch(w)
    linearise(w)
    upper = factorise(w)[0] == w.start[len(w.start) - 1]
    exact, switched, error = busy, busy, w.transfer[0]
    # Two steps on one factorisation converge cubically, for much less than two Newton steps.
    for step in range(2):
        substitute(w, w.step)
        _finish(w, _size(w, w.step) > WILD, 0.0, DEFERRED, -1.0)
        advance(w, w.step, 1.0, busy)
        power_flows(w)
        if step == 1:
            switched = switch_modes(w, busy)
        exact, error = mismatch(w)
    load_direction(w, w.tangent)
    substitute(w, w.tangent)
    return upper, switched, exact, error


@kernel
def _harmless_error(w: Workspace, worst: Value, trusted: Value) -> Value:
    """A summed mismatch too small to hide a limit, a switch of mode or a nose.

    ``w.gain`` is a generous figure for the change of any margin per unit of mismatch.
    """
    taps, voltages, _, _ = sections(w)
    harmless = least(least(abs(worst) * (1.0 / w.gain[0]), 1e-3 * trusted), ROUGH)
    for k in range(1, voltages):
        harmless = least(harmless, w.margin[k] * (1.0 if k < taps else 1.0 / w.gain[0]))
    return harmless


@kernel
def _nearest_limit(w: Workspace) -> tuple[Value, Value]:
    """The signed distance to the first limit by linear extrapolation, and its index."""
    _, voltages, _, end = sections(w)
    reach, index = FAR, -1.0
    for k in range(voltages, end):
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
            w.free_q[i] = greatest(w.free_q[i], w.live[i] * abs(w.anchor_mode[i]))
        linearise(w)
        wanted &= ~(factorise(w)[0] == w.start[len(w.start) - 1])
        apply_modes(w)
    return wanted


@kernel
def _keep(w: Workspace, accepted: Mask) -> None:
    for k in range(sections(w)[3]):
        w.anchor_margin[k] = where(accepted, w.margin[k], w.anchor_margin[k])
        w.anchor_rate[k] = where(accepted, w.rate[k], w.anchor_rate[k])
    for unit in range(len(w.regulated)):
        i = w.regulated[unit]
        w.anchor_mode[i] = where(accepted, w.mode[i], w.anchor_mode[i])
    w.lane[SAFE] = where(accepted, w.transfer[0], w.lane[SAFE])


@kernel
def _move_on(w: Workspace, solved: Mask, trusted: Value) -> None:
    """Accept or reject each solved point, then end its trace or predict its next point."""
    transfer, most = w.transfer[0], capacity(w)
    end = least(w.lane[STOP], greatest(most - SHORT, 0.0))
    reach, index = _nearest_limit(w)
    overshot, first = reach < -NEAR, w.lane[POINTS] == 0.0
    stepped = solved & ~first & ~overshot & ~_may_have_missed(w, transfer - w.lane[SAFE])
    _finish(w, _may_have_folded(w, stepped), 0.0, DEFERRED, -1.0)
    accepted = stepped | (solved & first)
    limited = accepted & (reach < NEAR) & (transfer + reach < most)
    _finish(w, limited, transfer + reach, MARGIN, index)
    outcome = where(most <= w.lane[STOP], GENERATION, CLEAR)
    _finish(w, accepted & (transfer >= end), least(most, w.lane[STOP]), outcome, -1.0)
    moving = solved & (w.lane[ENDING] == RUNNING)
    if anywhere(moving):
        _keep(w, accepted)
        safe = w.lane[SAFE]
        # `clearance` allows for one kink, so a step ends short of the second saturation.
        kink = next_saturation(w, safe)
        horizon = kink + 0.99 * (next_saturation(w, kink) - kink)
        onward = least(least(end, horizon), transfer + least(reach, trusted))
        back = where(overshot & (transfer + reach > safe), transfer + reach, (safe + transfer) / 2)
        w.transfer[0] = where(moving, where(accepted, onward, back), transfer)
        advance(w, w.tangent, w.transfer[0] - transfer, moving)


@kernel
def _round(w: Workspace) -> None:
    """Iterate once in every running lane, and move on in those that are then solved."""
    taps, voltages, _, _ = sections(w)
    busy = w.lane[ENDING] == RUNNING
    upper, switched, exact, error = _iterate(w, busy)
    measure(w, 1.0)
    (worst, index), trusted = worst_limit(w), _trusted_step(w)
    solved = busy & ~switched & (exact | (error < _harmless_error(w, worst, trusted)))
    doubtful = ~upper | (w.lane[POINTS] > 40.0 + 2.0 * len(w.member_bus))
    for k in range(taps, voltages):
        doubtful |= w.margin[k] < 1e-6
    w.lane[ROUNDS] = where(solved, 0.0, w.lane[ROUNDS] + 1.0)
    _finish(w, (solved & doubtful) | (w.lane[ROUNDS] == MAX_ROUNDS), 0.0, DEFERRED, -1.0)
    # A negative transfer marks a limit that is broken before any transfer.
    _finish(w, solved & (w.lane[POINTS] == 0.0) & (worst < 0.0), -1.0, MARGIN, index)
    if anywhere(solved):
        for lane in range(WIDTH * w.learns[0]):
            if w.lane[ENDING, lane] == RUNNING and w.lane[POINTS, lane] + w.lane[ROUNDS, lane] == 0:
                remember(w, lane, int(w.lane[ROW, lane]), BEFORE)
        _move_on(w, solved, trusted)
        w.lane[POINTS] += where(solved, 1.0, 0.0)


@kernel
def _begin(w: Workspace, lane: int, row: int, fresh: bool) -> bool:
    """Start a row in a lane, and say whether the lane's topology changed."""
    changed = load_sample(w, row, lane, fresh)
    if noted_transfer(w, row, BEFORE) == 0.0:
        recall(w, lane, row, BEFORE)
    else:
        warm_start(w, lane)
    w.lane[ROW, lane], w.lane[ENDING, lane] = row, RUNNING
    w.lane[STOP, lane] = min(w.per_mw[0] * w.stop_in[row], FAR / 2)
    w.lane[POINTS, lane], w.lane[ROUNDS, lane], w.transfer[0, lane] = 0.0, 0.0, 0.0
    return changed


@kernel
def _recall_end(w: Workspace, lane: int, row: int) -> None:
    """If the lane has just stepped to its stop, prefer a note from there to the tangent."""
    transfer, noted = w.transfer[0, lane], noted_transfer(w, row, AFTER)
    arrived = w.lane[ROUNDS, lane] == 0.0 and transfer >= w.lane[STOP, lane]
    if arrived and abs(noted - transfer) < 0.1 * (transfer - w.lane[SAFE, lane]):
        recall(w, lane, row, AFTER)
        w.lane[ROUNDS, lane] = 1.0  # the note's modes are better than those its flows suggest


@kernel
def _end(w: Workspace, lane: int, row: int, outcome: int) -> None:
    reached, element = w.lane[REACHED, lane], int(w.lane[BINDING, lane])
    report(w, row, lane, max(reached, 0.0), outcome, element, reached == -1.0)
    if w.learns[0] and reached > 0.0:
        remember(w, lane, row, AFTER)
    w.lane[ENDING, lane] = IDLE


@entry
def trace_batches(w: Workspace) -> None:
    """Trace the samples ``w.rows`` in one case, one in each lane at a time."""
    if len(w.rows) == 0:
        return
    reset_taps(w)
    w.lane[ENDING] = IDLE
    begun = 0
    while not w.interrupted[0]:
        changed = False
        for lane in range(WIDTH):
            row, outcome = int(w.lane[ROW, lane]), int(w.lane[ENDING, lane])
            if outcome == RUNNING:
                _recall_end(w, lane, row)
            elif outcome != IDLE:
                _end(w, lane, row, outcome)
            if outcome != RUNNING and begun < len(w.rows):
                changed |= _begin(w, lane, w.rows[begun], begun < WIDTH)
                begun += 1
        if not anywhere(w.lane[ENDING] == RUNNING):
            return
        if changed:
            gather_admittance(w)
        apply_modes(w)
        _round(w)
