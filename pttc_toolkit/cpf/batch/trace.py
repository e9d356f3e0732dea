"""A vector of jobs, each following the upper branch of its own curve.

With release, the state at a transfer does not depend on the way there. So a batch steps over
reactive limits, enforcing them at each point, and locates only control moves and what ends the
curve. A job with no clear solution before the transfer, or with no clear ending, is deferred to
continuation by arc length.

All lanes do the same round of arithmetic, but each at its own point and in its own case, and a
lane that finishes takes the next job. No lane affects another, so a result never depends on its
neighbours.
"""

from ..controls.moves import any_overshot, apply_move, begin_regulating, propose_move
from ..frames.codes import AFTER, CLEAR, COLLAPSE, DEFERRED, LIMIT, UNLIMITED
from ..frames.work import Workspace
from ..jit import (
    WIDTH,
    Array,
    Mask,
    Value,
    anywhere,
    entry,
    greatest,
    in_lane,
    kernel,
    least,
    where,
)
from ..jobs import loading, reverse, warm_start
from ..limits.margins import FIRST_REACTIVE, measure, worst_limit
from ..powerflow import newton
from ..powerflow.direction import dispatch
from ..powerflow.islands import suits_every_sample
from ..powerflow.lu import factorise_and_solve, substitute
from ..powerflow.q_limits import set_bus_types, switch_pv_pq
from .lanes import IDLE, RUNNING, finish
from .stepping import last_lambda, move_on, review

MAX_ROUNDS, MAX_FIRST_ROUNDS = 8, 16  #: at one point, and at that before the transfer
# The largest predicted changes in one step, in radians and per unit.
MAX_ANGLE = 1.0
MAX_BRANCH_ANGLE = 0.25
MAX_VOLTAGE = 0.06
WILD = 3.0  #: a Newton step this many times as long may land on another branch of solutions
ROUGH = 1e-4  #: the largest summed mismatch of a point that only shows the limits to be far off
NO_TRANSFER = 1e-12  #: stands for a stop at 0, which must differ from the first point


@kernel
def _size(x: Array) -> Value:
    """The size of a change of the voltages, as a multiple of the longest step."""
    size = 1.0 / UNLIMITED
    for i in range(len(x)):
        angle, voltage = x[i].angle * (1.0 / MAX_ANGLE), x[i].ln_vm * (1.0 / MAX_VOLTAGE)
        size = greatest(size, greatest(abs(angle), abs(voltage)))
    return size


@kernel
def _trusted_step(w: Workspace) -> Value:
    across, bus, tangent, closed = 0.0, w.grid.bus_at_end, w.now.tangent, w.equations.mutual_scale
    for k in range(len(closed)):
        d_angle = tangent[bus[2 * k]].angle - tangent[bus[2 * k + 1]].angle
        across = greatest(across, closed[k] * abs(d_angle))
    return 1.0 / greatest(_size(tangent), across * (1.0 / MAX_BRANCH_ANGLE))


@kernel
def _iterate(w: Workspace, busy: Mask) -> tuple[Mask, Mask, Mask, Mask, Value]:
    """One factorisation, two steps on it, and the tangent.

    Returns whether the determinant has the sign of the upper branch, whether a step was wild,
    whether a bus switched at the end, and the two measures of `mismatch`.
    """
    jacobian, step = w.newton.jacobian, w.newton.step
    dispatch(w, w.now.lam)
    newton.bus_injections(w)
    switch_pv_pq(w, busy & (w.lanes.n_points > 0.0) & (w.lanes.n_rounds == 0.0))
    newton.mismatch(w)
    newton.build_jacobian(w)
    newton.load_direction(w)
    upper = factorise_and_solve(w.sparsity, jacobian, step, w.now.tangent) == w.lanes.upper_sign
    w.newton.n_factorisations += where(busy, 1.0, 0.0)
    wild, exact, switched, error = busy & False, busy, busy, w.now.lam
    # Two steps on one factorisation converge cubically, for much less than two Newton steps.
    for is_second in range(2):
        if is_second:
            substitute(w.sparsity, jacobian, step)
        size = _size(step)
        newton.advance(w, step, least(1.0, WILD / size), busy & ~wild)
        wild |= size > WILD
        newton.bus_injections(w)
        if is_second:
            switched = switch_pv_pq(w, busy & ~wild)
        exact, error = newton.mismatch(w)
    return upper, wild, switched, exact, error


@kernel
def _harmless_error(w: Workspace, trusted: Value) -> Value:
    """A summed mismatch too small to hide a limit, the switch of a bus, a control move or a nose.

    Before the transfer, the rules read the values of whatever is near or past its limit.
    """
    worst, per_gain = w.lanes.worst_margin, 1.0 / w.limits.gain
    worst = where(w.lanes.n_points == 0.0, worst - w.limits.most_allowance, abs(worst))
    harmless = least(least(worst * per_gain, 1e-3 * trusted), ROUGH)
    for k in range(FIRST_REACTIVE, w.margins.first_limit):
        margin = w.now.margin[k].value
        harmless = least(
            harmless, margin if k < w.margins.first_control else abs(margin) * per_gain
        )
    if len(w.jobs.voltage):  # the point that is kept must be exact
        harmless = where(w.now.lam >= last_lambda(w), 0.0, harmless)
    return where(w.lanes.exactness > 0.0, 0.0, harmless)


@kernel
def _move_control(w: Workspace, move: int) -> None:
    apply_move(w, move)
    w.lanes.has_arrived, w.lanes.is_regulating = 0.0, 1.0
    w.lanes.n_rounds = 1.0  # the flows at the old voltages say nothing of the reactive limits


@kernel
def _jump(w: Workspace) -> None:
    """Let a lane solve next at its stop, with no steps on the way."""
    w.now.lam, w.lanes.has_arrived = greatest(last_lambda(w), NO_TRANSFER), 0.0
    w.lanes.exactness = 1.0


@kernel
def _land(w: Workspace) -> None:
    """End a lane that has jumped. A counter-transfer is judged there."""
    lane, job = w.lanes, int(w.lanes.job)
    if lane.outcome == RUNNING:
        lane.outcome, lane.reached, lane.event = CLEAR, w.now.lam, -1.0
        if w.jobs.reverses:
            lane.event, w.jobs.result[job].insecure = reverse.judge(w, job)


@kernel
def _arrive(w: Workspace) -> bool:
    """Deal with one lane's point that has no step behind it. Says whether its limits changed."""
    lane, move = w.lanes, propose_move(w)
    if any_overshot(w) or warm_start.has_fallen_far(w, int(lane.job)):
        lane.outcome = DEFERRED
    if move >= 0:
        _move_control(w, move)
        return False
    lane.is_regulating, lane.failed_lambda = 0.0, UNLIMITED
    if lane.n_points > 0.0:
        if lane.worst_margin < 0.0:  # the move broke a limit
            lane.outcome = DEFERRED
        return False
    if w.now.lam > 0.0:
        _land(w)
        return False
    if w.jobs.reverses:
        loading.pass_first_point(w, int(lane.job), True)
        _jump(w)
        return False
    is_near = lane.worst_margin < w.limits.most_allowance and lane.outcome == RUNNING
    broken = loading.pass_first_point(w, int(lane.job), is_near)
    if broken >= 0:
        lane.outcome, lane.reached, lane.event = LIMIT, -1.0, w.margins.first_limit + broken
    return is_near and broken < 0


@kernel
def _fail(w: Workspace, failed: Mask, flipped: Mask, folded: Mask, fresh: Mask) -> None:
    """Learn from the steps that did not arrive on the upper branch."""
    probed = failed & (w.lanes.q_limit_lambda < UNLIMITED)
    finish(w, probed & flipped, w.lanes.q_limit_lambda, COLLAPSE, -1.0)
    stuck = fresh | probed | (w.now.lam - w.last_accepted.lam < 1e-6)
    finish(w, failed & stuck, 0.0, DEFERRED, -1.0)
    w.lanes.failed_lambda = where(failed & folded, w.now.lam, w.lanes.failed_lambda)


@kernel
def _round(w: Workspace) -> None:
    """Iterate once in every running lane, and move on in those that are then solved or lost."""
    lanes, busy = w.lanes, w.lanes.outcome == RUNNING
    upper, wild, switched, exact, error = _iterate(w, busy)
    measure(w, 1.0)
    lanes.worst_margin, trusted = worst_limit(w)[0], _trusted_step(w)
    solved = busy & ~switched & ~wild & (exact | (error < _harmless_error(w, trusted)))
    solved &= (lanes.exactness < 2.0) | (lanes.n_rounds > 0.0)
    fresh = (lanes.n_points == 0.0) | (lanes.is_regulating > 0.0)
    # An outage may need a wild step. That is cut short, and `_arrive` checks where it leads.
    folded = (wild & (lanes.n_points > 0.0)) | (~upper & (solved | ~fresh))
    most_rounds = where(lanes.n_points > 0.0, MAX_ROUNDS, MAX_FIRST_ROUNDS)
    failed = busy & (folded | (~solved & (lanes.n_rounds + 1.0 >= most_rounds)))
    solved &= ~failed
    lanes.n_rounds = where(solved | failed, 0.0, lanes.n_rounds + 1.0)
    if not anywhere(solved | failed):
        return

    patience = 60.0 + 2.0 * len(w.transfer.bus) + 6.0 * least(w.control_state.n_moves, 200.0)
    finish(w, lanes.n_points > patience, 0.0, DEFERRED, -1.0)
    _fail(w, failed, ~upper, folded, fresh)
    lanes.has_arrived = where(solved & fresh, 1.0, 0.0)
    changed = False
    for k in range(WIDTH):
        if in_lane(lanes, k).has_arrived:
            changed |= _arrive(in_lane(w, k))
    if changed:
        measure(w, 1.0)

    solved &= (~fresh | (lanes.has_arrived > 0.0)) & (lanes.outcome == RUNNING)
    accepted, must_move, reach, event = review(w, solved, fresh, trusted)
    move_on(w, accepted, solved & ~accepted & ~must_move, failed, fresh, reach, trusted)
    lanes.n_points += where(solved | failed, 1.0, 0.0)
    lanes.control_event = where(must_move, event, 0.0)
    for k in range(WIDTH):
        one = in_lane(w, k)
        if one.lanes.control_event:
            begin_regulating(one)
            _move_control(one, int(one.lanes.control_event) - w.margins.first_control)


@kernel
def _begin(w: Workspace, position: int) -> bool:
    """Start a job of ``todo`` in one lane, and say whether its admittances may have changed."""
    lane, case, job = w.lanes, w.jobs.case, w.jobs.todo[position]
    same = position >= WIDTH and len(w.grid.zip_buses) == 0 and suits_every_sample(w.case)
    same = same and case[job] == case[w.jobs.todo[position - 1]] == case[int(lane.job)]
    if same:
        loading.load_sample(w, job)
    else:
        loading.load_job(w, job)
    loading.start_job(w, job)
    lane.job, lane.outcome = job, RUNNING
    lane.stop, lane.upper_sign = loading.stop_of(w, job), loading.upper_sign(w, job)
    lane.n_points = lane.n_rounds = lane.is_regulating = lane.exactness = 0.0
    lane.next_p_limit = lane.second_p_limit = lane.trusted_step = lane.way_to_nose = 0.0
    lane.reached = lane.event = w.last_accepted.lam = 0.0
    lane.failed_lambda = lane.q_limit_lambda = UNLIMITED
    if w.jobs.jumps:
        _jump(w)
    return not same


@kernel
def _warm_start_at_stop(w: Workspace, job: int) -> None:
    """If a lane's first step has reached its stop, prefer a warm start there to the tangent."""
    lane, lam, stored = w.lanes, w.now.lam, w.samples.warm_lam[w.jobs.sample[job], AFTER]
    arrived = lane.n_rounds == 0.0 and lam >= lane.stop
    plain = lane.n_points == 1.0 and len(w.controls.kind) == 0
    if arrived and plain and abs(stored - lam) < 0.1 * lam:
        warm_start.load_end(w, job, w.last_accepted)
        lane.n_rounds = 1.0  # its reactive limits are better than those that its flows suggest


@entry
def trace_batches(w: Workspace) -> None:
    """Trace the jobs ``w.jobs.todo``, one in each lane at a time."""
    w.lanes.outcome = IDLE
    begun = 0
    while not w.interrupted:
        changed = len(w.controls.kind) > 0
        for k in range(WIDTH):
            one, lane = in_lane(w, k), in_lane(w.lanes, k)
            job, outcome = int(lane.job), int(lane.outcome)
            if outcome == RUNNING:
                _warm_start_at_stop(one, job)
                continue
            if outcome != IDLE:
                lam, insecure = max(lane.reached, 0.0), lane.reached == -1.0
                insecure |= w.jobs.result[job].insecure > 0.0  # as `_land` found
                loading.report(one, job, lam, outcome, int(lane.event), insecure)
                lane.outcome = IDLE
            if begun < len(w.jobs.todo):
                changed |= _begin(one, begun)
                begun += 1
        if not anywhere(w.lanes.outcome == RUNNING):
            return
        if changed:
            newton.update_ybus_diagonal(w)
        set_bus_types(w)
        _round(w)
