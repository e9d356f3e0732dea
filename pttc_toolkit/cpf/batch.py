"""The fast path: a vector of jobs, each following the upper branch of its own curve.

With release, the state at a transfer does not depend on the way there. So this path steps
over reactive limits, enforcing them at each point, and locates only tap moves and what ends the
curve. A job with no clear solution before the transfer, or with no clear ending, is deferred to
the careful path.

All lanes do the same round of arithmetic, but each at its own point and in its own case, and a
lane that finishes takes the next job. No lane affects another, so a result never depends on its
neighbours.
"""

from .counting import judge
from .frame import Varying
from .islands import suits_every_row
from .jobs import apply_modes, load_job, load_row, note_first_point, report, start_job, upper_sign
from .lanes import (
    BINDING,
    CARE,
    CEILING,
    ENDING,
    IDLE,
    JOB,
    POINTS,
    PROBE,
    REACHED,
    REGULATING,
    ROUNDS,
    RUNNING,
    SAFE,
    SIGN,
    SOLVED,
    STOP,
    WORST,
    finish,
)
from .linear import factorise, substitute
from .margins import measure, sections, worst_limit
from .memory import AFTER, noted_transfer, recall
from .newton import (
    advance,
    gather_admittance,
    linearise,
    load_direction,
    mismatch,
    power_flows,
    switch_modes,
)
from .stage import Stage
from .stepping import move_on, review
from .taps import MOVES, begin_regulating, move_tap, next_move
from .transfer import dispatch
from .vector import WIDTH, Mask, Value, anywhere, entry, greatest, kernel, least, where
from .workspace import CASE, COLLAPSE, DEFERRED, FAR, MARGIN, Workspace

MAX_ROUNDS = 8  #: at one point
# The largest predicted changes in one step, in radians and per unit.
MAX_ANGLE = 1.0
MAX_BRANCH_ANGLE = 0.25
MAX_VOLTAGE = 0.06
WILD = 3.0  #: a Newton step this many times as long may land on another branch of solutions
ROUGH = 1e-4  #: the largest summed mismatch of a point that only shows the limits to be far off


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
    for k in range(len(w.link)):
        turn = w.tangent[2 * w.ends[2 * k]] - w.tangent[2 * w.ends[2 * k + 1]]
        across = greatest(across, w.link[k] * abs(turn))
    return 1.0 / greatest(_size(w, w.tangent), across * (1.0 / MAX_BRANCH_ANGLE))


@kernel
def _iterate(w: Workspace, busy: Mask) -> tuple[Mask, Mask, Mask, Mask, Value]:
    """One factorisation, two steps on it, and the tangent.

    Returns whether the determinant has the sign of the upper branch, whether a step was wild,
    whether a bus switched at the end, and the two measures of `mismatch`.
    """
    dispatch(w, w.transfer[0])
    power_flows(w)
    switch_modes(w, busy & (w.lane[POINTS] > 0.0) & (w.lane[ROUNDS] == 0.0))
    mismatch(w)
    linearise(w)
    upper = factorise(w)[0] == w.lane[SIGN]
    wild, exact, switched, error = busy & False, busy, busy, w.transfer[0]
    # Two steps on one factorisation converge cubically, for much less than two Newton steps.
    for step in range(2):
        substitute(w, w.jacobian, 0, w.step)
        wild |= _size(w, w.step) > WILD
        advance(w, w.step, 1.0, busy)
        power_flows(w)
        if step == 1:
            switched = switch_modes(w, busy)
        exact, error = mismatch(w)
    load_direction(w, w.tangent)
    substitute(w, w.jacobian, 0, w.tangent)
    return upper, wild, switched, exact, error


@kernel
def _harmless_error(w: Workspace, trusted: Value) -> Value:
    """A summed mismatch too small to hide a limit, a switch of mode, a tap move or a nose.

    ``w.gain`` is a generous figure for the change of any margin per unit of mismatch. Before the
    transfer, the rules read the values of whatever is near or past its limit.
    """
    taps, voltages, _, _ = sections(w)
    worst = w.lane[WORST]
    worst = where(w.lane[POINTS] == 0.0, worst - w.rules[1], abs(worst))
    harmless = least(least(worst * (1.0 / w.gain[0]), 1e-3 * trusted), ROUGH)
    for k in range(1, voltages):
        harmless = least(harmless, w.margin[k] if k < taps else abs(w.margin[k]) * (1 / w.gain[0]))
    return where(w.lane[CARE] > 0.0, 0.0, harmless)


@kernel
def _step_tap(w: Workspace, lane: int, side: int) -> None:
    move_tap(w, lane, side)
    w.lane[SOLVED, lane], w.lane[REGULATING, lane] = 0.0, 1.0
    w.lane[ROUNDS, lane] = 1.0  # the flows at the old voltages say nothing of the modes


@kernel
def _arrive(w: Workspace, lane: int) -> bool:
    """Deal with a point that has no step behind it. Says whether its limits have changed."""
    job, side = int(w.lane[JOB, lane]), next_move(w, lane)
    for k in range(len(w.tap_armed)):
        if w.tap_armed[k, lane] < 0.0:  # the careful path follows a tap that overshot
            w.lane[ENDING, lane] = DEFERRED
    if side >= 0:
        _step_tap(w, lane, side)
        return False
    w.lane[REGULATING, lane], w.lane[CEILING, lane] = 0.0, FAR
    if w.lane[POINTS, lane] > 0.0:
        if w.lane[WORST, lane] < 0.0:  # the move broke a limit
            w.lane[ENDING, lane] = DEFERRED
        return False
    note_first_point(w, lane, job)
    if w.lane[WORST, lane] >= w.rules[1] or w.lane[ENDING, lane] != RUNNING:
        return False
    broken = judge(w, lane, job)
    if broken >= 0:  # a negative transfer marks a limit that is broken before any transfer
        w.lane[ENDING, lane], w.lane[REACHED, lane], w.lane[BINDING, lane] = MARGIN, -1.0, broken
    return broken < 0


@kernel
def _fail(w: Workspace, failed: Mask, flipped: Mask, folded: Mask, fresh: Mask) -> None:
    """Learn from the steps that did not arrive on the upper branch."""
    probed = failed & (w.lane[PROBE] < FAR)
    finish(w, probed & flipped, w.lane[PROBE], COLLAPSE, -1.0)
    stuck = fresh | probed | (w.transfer[0] - w.lane[SAFE] < 1e-6)
    finish(w, failed & stuck, 0.0, DEFERRED, -1.0)
    w.lane[CEILING] = where(failed & folded, w.transfer[0], w.lane[CEILING])


@kernel
def _round(w: Workspace) -> None:
    """Iterate once in every running lane, and move on in those that are then solved or lost."""
    busy = w.lane[ENDING] == RUNNING
    upper, wild, switched, exact, error = _iterate(w, busy)
    measure(w, 1.0)
    w.lane[WORST], trusted = worst_limit(w)[0], _trusted_step(w)
    solved = busy & ~switched & (exact | (error < _harmless_error(w, trusted)))
    solved &= (w.lane[CARE] < 2.0) | (w.lane[ROUNDS] > 0.0)
    fresh = (w.lane[POINTS] == 0.0) | (w.lane[REGULATING] > 0.0)
    folded = wild | (~upper & (solved | ~fresh))
    failed = busy & (folded | (~solved & (w.lane[ROUNDS] + 1.0 >= MAX_ROUNDS)))
    solved &= ~failed
    w.lane[ROUNDS] = where(solved | failed, 0.0, w.lane[ROUNDS] + 1.0)
    if not anywhere(solved | failed):
        return
    patience = 60.0 + 2.0 * len(w.member_bus) + 6.0 * least(w.tap_turn[MOVES], 200.0)
    finish(w, w.lane[POINTS] > patience, 0.0, DEFERRED, -1.0)
    _fail(w, failed, ~upper, folded, fresh)
    w.lane[SOLVED] = where(solved & fresh, 1.0, 0.0)
    changed = False
    for lane in range(WIDTH):
        if w.lane[SOLVED, lane]:
            changed |= _arrive(w, lane)
    if changed:
        measure(w, 1.0)
    solved &= (~fresh | (w.lane[SOLVED] > 0.0)) & (w.lane[ENDING] == RUNNING)
    accepted, tapped, reach, index = review(w, solved, fresh, trusted)
    move_on(w, accepted, solved & ~accepted & ~tapped, failed, fresh, reach, trusted)
    w.lane[POINTS] += where(solved | failed, 1.0, 0.0)
    w.lane[SOLVED] = where(tapped, index, 0.0)
    for lane in range(WIDTH):
        if w.lane[SOLVED, lane]:
            begin_regulating(w, lane)
            _step_tap(w, lane, int(w.lane[SOLVED, lane]) - sections(w)[0])


@kernel
def _load(w: Workspace, s: Stage, lane: int, position: int) -> bool:
    """Load a job of ``w.todo`` into a lane, and say whether its admittances may have changed."""
    job, same = w.todo[position], position >= WIDTH and len(w.varied) == 0
    if same:
        case, staged, held = w.jobs[3 * job + CASE], w.todo[position - 1], int(w.lane[JOB, lane])
        same = case == w.jobs[3 * staged + CASE] == w.jobs[3 * held + CASE] and suits_every_row(s)
    if same:
        load_row(w, s, lane, job)
    else:
        load_job(w, s, lane, job)
    return not same


@kernel
def _begin(w: Workspace, lane: int, job: int) -> None:
    start_job(w, lane, job)
    for row in range(len(w.lane)):
        w.lane[row, lane] = 0.0
    w.lane[JOB, lane], w.lane[ENDING, lane], w.lane[SIGN, lane] = job, RUNNING, upper_sign(w, job)
    w.lane[STOP, lane] = min(w.per_mw[0] * w.stop_in[job], FAR / 2)
    w.lane[CEILING, lane], w.lane[PROBE, lane] = FAR, FAR


@kernel
def _recall_end(w: Workspace, lane: int, job: int) -> None:
    """If the lane's first step has reached its stop, prefer a note from there to the tangent."""
    transfer, noted = w.transfer[0, lane], noted_transfer(w, job, AFTER)
    arrived = w.lane[ROUNDS, lane] == 0.0 and transfer >= w.lane[STOP, lane]
    plain = w.lane[POINTS, lane] == 1.0 and len(w.tap_bus) == 0
    if arrived and plain and abs(noted - transfer) < 0.1 * transfer:
        recall(w, lane, job, AFTER)
        w.lane[ROUNDS, lane] = 1.0  # the note's modes are better than those its flows suggest


@entry
def trace_batches(w: Workspace, s: Stage) -> None:
    """Trace the jobs ``w.todo``, one in each lane at a time."""
    if len(w.todo) == 0:
        return
    w.lane[ENDING] = IDLE
    begun = 0
    while not w.interrupted[0]:
        changed = len(w.tap_bus) > 0
        for lane in range(WIDTH):
            job, outcome = int(w.lane[JOB, lane]), int(w.lane[ENDING, lane])
            if outcome == RUNNING:
                _recall_end(w, lane, job)
                continue
            if outcome != IDLE:
                reached, element = w.lane[REACHED, lane], int(w.lane[BINDING, lane])
                report(w, lane, job, max(reached, 0.0), outcome, element, reached == -1.0)
                w.lane[ENDING, lane] = IDLE
            if begun < len(w.todo):
                changed |= _load(w, s, lane, begun)
                _begin(w, lane, w.todo[begun])
                begun += 1
        if not anywhere(w.lane[ENDING] == RUNNING):
            return
        if changed:
            gather_admittance(w)
        apply_modes(w)
        _round(w)
