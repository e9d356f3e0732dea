"""One job from its power flow to its end: what each event on the way does."""

from ..controls.compensators import follow_voltages
from ..controls.moves import apply_move, begin_regulating, propose_move, set_position
from ..controls.remote import first_to_leave, held_bus, measure_releases
from ..frames import codes
from ..frames.codes import CLEAR, COLLAPSE, FAILED, LIMIT
from ..frames.work import Workspace
from ..jit import entry, kernel, sign_of
from ..jobs.loading import load_job, pass_first_point, report, start_job, stop_of, upper_sign
from ..jobs.reverse import judge
from ..jobs.warm_start import has_fallen_far
from ..limits.margins import FIRST_REACTIVE, GOAL, measure, worst_limit
from ..powerflow.corrector import (
    correct,
    decompose,
    find_injections,
    find_tangent,
    has_other_sign,
    restore_point,
    save_point,
    shift,
    solve_power_flow,
)
from ..powerflow.direction import capacity, dispatch, next_p_limit
from ..powerflow.newton import update_ybus_diagonal
from ..powerflow.q_limits import set_bus_type, set_bus_types
from .steps import NOSE, STUCK, log_point, round_nose, trace_to_event

MAX_TURNS = 50  #: a curve with more noses is taken to be a closed loop
MANY_REGULATED = 200  #: with more such buses, locating each reactive limit takes too long
SHORTEST_STRIDE = 0.02
EASY = 6  #: a stride that needs more iterations is halved


@kernel
def _max_events(w: Workspace) -> int:
    return 1000 + 10 * (len(w.grid.regulated) + len(w.transfer.bus))


@kernel
def _switch_bus(w: Workspace, event: int, may_turn: bool) -> int:
    """Put a bus on its reactive limit, or release it. CLEAR if the curve continues."""
    slot, side = (event - FIRST_REACTIVE) // 2, sign_of((event - FIRST_REACTIVE) % 2)
    if w.now.q_limit_state[slot]:
        slot = first_to_leave(w, slot)
        event = FIRST_REACTIVE + 2 * slot + (event - FIRST_REACTIVE) % 2
    i, before = w.grid.regulated[slot], w.now.q_limit_state[slot]
    save_point(w)
    set_bus_type(w, slot, side if before == 0.0 else 0.0)
    if correct(w, False, 10):
        measure(w, 1.0)
        measure_releases(w, 1.0)
        # If going on undoes the switch, the limit makes a nose: no solution lies beyond it.
        onward = w.now.margin[event].rate
        if before == 0.0 and held_bus(w, slot) < 0:
            onward = -side * w.now.tangent[i].ln_vm
        is_nose = not w.arc.sense * onward >= 0.0
        if may_turn or not is_nose:
            log_point(w, codes.Q_LIMIT, i, w.now.q_limit_state[slot])
            if is_nose:
                log_point(w, COLLAPSE, -1, 0.0)
                w.arc.sense = -w.arc.sense
                w.arc.n_turns += 1
            return CLEAR
    else:
        # A switch that changes no quantity fails to converge only on a singular Jacobian.
        set_bus_type(w, slot, before)
        restore_point(w)
        if not correct(w, False, 10):
            return FAILED
    set_bus_type(w, slot, side)
    w.arc.last_event = event
    return COLLAPSE


@kernel
def _stride(w: Workspace, job: int) -> None:
    """Go on towards 1 by plain power flows, as far as is easy, without locating reactive limits."""
    stride = 0.25
    while stride > SHORTEST_STRIDE and w.now.lam + stride < 1.0:
        save_point(w)
        shift(w, stride)
        is_solved = solve_power_flow(w, EASY) and not has_fallen_far(w, job)
        if not is_solved or has_other_sign(w, upper_sign(w, job)):
            restore_point(w)
            for slot in range(len(w.grid.regulated)):
                set_bus_type(w, slot, w.last_accepted.q_limit_state[slot])
            stride /= 2
        stride = min(stride, 0.5 * (1.0 - w.now.lam))


@kernel
def _fade_in(w: Workspace, job: int) -> int:
    """Reach the base case from the starting point by continuation, where Newton alone fails.

    Injections that make the starting point a solution fade to zero. A nose on the way shows
    that the case has no solution, which a diverging iteration does not.
    """
    eq, injection, given, base = w.equations, w.now.injection, w.newton.injection, w.direction.base
    for k in range(len(w.curves.unit)):
        w.ranges.rate[k] = 0.0, 0.0  # this parameter is no transfer
    find_injections(w)
    follow_voltages(w)
    for i in range(len(injection)):
        injection[i] = given[i].p, given[i].q - eq.q_held[i]
    for slot in range(len(w.grid.regulated)):
        i, allowed = w.grid.regulated[slot], eq.q_range[slot]
        if w.now.q_limit_state[slot] == 0.0 and eq.regulates[slot]:
            output = min(max(given[i].q - base[i].q, allowed.lowest), allowed.highest)
            injection[i].q = given[i].q - output
    for i in range(len(injection)):
        w.direction.slope[i] = base[i].p - injection[i].p, base[i].q - injection[i].q
    outcome = CLEAR if solve_power_flow(w) else FAILED
    if outcome == CLEAR and len(w.grid.regulated) > MANY_REGULATED and w.grid.releases[0]:
        _stride(w, job)
        outcome = CLEAR if correct(w, False, 10) else FAILED
    for _ in range(_max_events(w)):
        if outcome != CLEAR:
            return outcome
        event = trace_to_event(w, 1.0, w.margins.first_control)
        if event == GOAL:
            dispatch(w, 0.0)
            return CLEAR if solve_power_flow(w) else FAILED
        if event < 0:
            return COLLAPSE if event == NOSE else FAILED
        outcome = _switch_bus(w, event, False)
    return FAILED


@kernel
def _regulate(w: Workspace, move: int) -> bool:
    """Move controls at this transfer, beginning with ``move`` unless it is -1, until all settle."""
    begin_regulating(w)
    move = move if move >= 0 else propose_move(w)
    while move >= 0:
        apply_move(w, move)
        update_ybus_diagonal(w)
        if not solve_power_flow(w):
            return False
        log_point(w, codes.CONTROL_MOVE, move // 2, w.now.position[move // 2])
        move = propose_move(w)
    return True


@kernel
def _broken_limit(w: Workspace) -> int:
    measure(w, 1.0)
    worst, event = worst_limit(w)
    return int(event) if worst < 0.0 else -1


@kernel
def _move_controls(w: Workspace, event: int) -> tuple[int, int]:
    """Answer a control's event. If that breaks a limit, stay at the last secure point."""
    last = w.last_accepted
    save_point(w)
    for control in range(len(last.position)):
        last.position[control] = w.now.position[control]
    solved = _regulate(w, event - w.margins.first_control)
    broken = _broken_limit(w) if solved and not w.jobs.passes_limits else -1
    if solved and broken < 0:
        return CLEAR, -1
    restore_point(w)
    for control in range(len(last.position)):
        set_position(w, control, last.position[control])
    for slot in range(len(last.q_limit_state)):
        set_bus_type(w, slot, last.q_limit_state[slot])
    update_ybus_diagonal(w)
    w.arc.last_event = event
    return (LIMIT if solved else COLLAPSE), broken


@kernel
def _restart(w: Workspace, job: int) -> None:
    w.arc.sense, w.arc.n_turns = 1.0, 0
    start_job(w, job)
    update_ybus_diagonal(w)
    set_bus_types(w)
    dispatch(w, 0.0)


@kernel
def _solve_base(w: Workspace, job: int) -> int:
    _restart(w, job)
    is_solved = solve_power_flow(w) and not has_fallen_far(w, job)
    if not is_solved or has_other_sign(w, upper_sign(w, job)):
        _restart(w, job)
        outcome = _fade_in(w, job)
        if outcome != CLEAR:
            return outcome
    w.log.count = 0
    log_point(w, codes.STEP, -1, 0.0)
    return CLEAR if _regulate(w, -1) else COLLAPSE


@kernel
def _drop_full_participants(w: Workspace, lam: float) -> float:
    """Take those that are full at ``lam`` out of the direction; return the next kink."""
    direction = w.direction
    for m in range(len(direction.delta_p)):
        more = direction.participation_factor[m] * (lam - w.arc.dispatched_lam + 1e-9)
        if more > 0.0 and direction.delta_p[m] + more >= direction.headroom[m]:
            log_point(w, codes.P_LIMIT, m, 0.0)
    w.arc.dispatched_lam = lam
    return dispatch(w, lam)


@kernel
def _continue(w: Workspace, stop: float) -> tuple[float, int, int]:
    """Trace from a secure base case: the transfer reached, the outcome, and the limit's event."""
    now, arc, margins, most = w.now, w.arc, w.margins, capacity(w)
    end, p_limit = min(stop, most), dispatch(w, 0.0)
    count = margins.first_limit if w.jobs.passes_limits else len(now.margin)
    arc.dispatched_lam = 0.0
    for _ in range(_max_events(w)):
        is_last, may_turn = p_limit > end - 1e-9, w.jobs.passes_noses and arc.n_turns < MAX_TURNS
        goal = 0.0 if arc.sense < 0.0 else end if is_last else p_limit
        event = trace_to_event(w, goal, count) if end > 0.0 else GOAL
        outcome, broken = CLEAR, -1
        if event == GOAL and is_last:
            return goal, codes.GENERATION if most <= stop else CLEAR, -1
        if event == GOAL:
            p_limit = _drop_full_participants(w, p_limit)
            outcome = CLEAR if correct(w, False, 10) else FAILED
        elif event == STUCK:
            outcome = FAILED
        elif event == NOSE:
            log_point(w, COLLAPSE, -1, 0.0)
            outcome = CLEAR if may_turn and round_nose(w) else COLLAPSE
        elif event < margins.first_control:
            outcome = _switch_bus(w, event, may_turn)
        elif event < margins.first_limit:
            outcome, broken = _move_controls(w, event)
        else:
            arc.last_event = event
            rest = now.margin[event].value * now.margin[GOAL].rate / now.margin[event].rate
            return min(max(now.lam + rest, 0.0), end), LIMIT, event
        if outcome != CLEAR:
            return now.lam, outcome, broken
    return now.lam, FAILED, -1


@kernel
def _bring_up_to_date(w: Workspace, lam: float) -> None:
    """Make the shares, tangent and margins those of the end point, for Python to read."""
    next_p_limit(w, lam)
    find_injections(w)
    decompose(w, False)
    find_tangent(w)
    measure(w, 1.0)


@kernel
def _move_base(w: Workspace, stop: float) -> float:
    """Take the injections at a transfer for those before any. Returns that transfer."""
    lam = min(stop, capacity(w))
    dispatch(w, lam)
    for i in range(len(w.now.injection)):
        w.direction.base[i] = w.now.injection[i].p, w.now.injection[i].q
    return lam


@entry
def trace_each(w: Workspace) -> None:
    """Trace the jobs ``w.jobs.todo``. The workspace keeps the last one's end point."""
    for k in range(len(w.jobs.todo)):
        job = w.jobs.todo[k]
        load_job(w, job)
        outcome, stop, begin = _solve_base(w, job), stop_of(w, job), 0.0
        may_move = w.jobs.reverses and len(w.intact_curve.lam) == 0
        if outcome != CLEAR and may_move:  # there may be a solution at the counter-transfer
            begin, stop = _move_base(w, stop), 0.0
            outcome = _solve_base(w, job)
        w.arc.last_event = NOSE
        lam, event, insecure = 0.0, -1, outcome == COLLAPSE
        if outcome == CLEAR:
            measure(w, 1.0)
            broken = pass_first_point(w, job, True)
            if broken >= 0 and not w.jobs.passes_limits:
                outcome, event, insecure = LIMIT, w.margins.first_limit + broken, True
            else:
                lam, outcome, event = _continue(w, stop)
            _bring_up_to_date(w, lam)
            if w.jobs.reverses and outcome != COLLAPSE:
                event, insecure = judge(w, job)
        else:
            w.log.count = 0
        report(w, job, begin + lam, outcome, event, insecure)
        if w.interrupted:
            return
