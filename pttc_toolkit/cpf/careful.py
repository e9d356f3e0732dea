"""The careful path: continuation of one sample, with every event located, up to the nose."""

from .arc import NOSE, STUCK, follow, note
from .corrector import correct, decompose, drop_anchor, return_to_anchor, settle, solve
from .counting import judge
from .jobs import apply_modes, load_job, note_first_point, report, start_job, upper_sign
from .margins import measure, sections, worst_limit
from .newton import gather_admittance, load_direction, power_flows, set_mode
from .stage import Stage
from .taps import begin_regulating, move_tap, next_move, set_tap
from .transfer import capacity, dispatch, next_saturation
from .vector import entry, kernel
from .workspace import (
    CLEAR,
    COLLAPSE,
    FAILED,
    FAR,
    GENERATION,
    MARGIN,
    REACTIVE,
    SATURATION,
    STEP,
    TAP,
    Workspace,
)


@kernel
def _max_events(w: Workspace) -> int:
    return 1000 + 10 * (len(w.regulated) + len(w.member_bus))


@kernel
def _switch_bus(w: Workspace, event: int) -> int:
    """Put a bus on its reactive limit, or release it. CLEAR if the curve continues."""
    unit, side = (event - 1) >> 1, 1.0 - 2.0 * ((event - 1) & 1)
    i = w.regulated[unit]
    drop_anchor(w)
    before = w.mode[i]
    set_mode(w, unit, side if before == 0.0 else 0.0)
    if correct(w, False, 10):
        measure(w, 1.0)
        # If more transfer undoes the switch, neither mode has a solution beyond this point.
        onward = -side * w.tangent[2 * i + 1] if before == 0.0 else w.rate[event]
        if onward >= 0.0:
            note(w, REACTIVE, i, w.mode[i])
            return CLEAR
    else:
        # A switch that changes no quantity fails to converge only on a singular Jacobian.
        set_mode(w, unit, before)
        return_to_anchor(w)
        if not correct(w, False, 10):
            return FAILED
    set_mode(w, unit, side)
    w.active[0] = event
    return COLLAPSE


@kernel
def _fade_in(w: Workspace) -> int:
    """Reach the base case from the starting point by continuation, where Newton alone fails.

    Injections that make the starting point a solution fade to zero. A nose on the way shows
    that the case has no solution, which a diverging iteration does not.
    """
    power_flows(w)
    for i in range(len(w.vm)):
        w.p[i], w.q[i] = w.p_flow[i], w.q_flow[i] - w.q_held[i]
    for unit in range(len(w.regulated)):
        i = w.regulated[unit]
        if w.mode[i] == 0.0 and w.controls[unit]:
            output = w.q_flow[i] - w.q_base[i]
            w.q[i] -= min(max(output, w.q_range[2 * unit + 1]), w.q_range[2 * unit])
    for i in range(len(w.vm)):
        w.dp[i], w.dq[i] = w.p_base[i] - w.p[i], w.q_base[i] - w.q[i]
    outcome = CLEAR if settle(w) else FAILED
    for _ in range(_max_events(w)):
        if outcome != CLEAR:
            return outcome
        event = follow(w, 1.0, False)
        if event == 0:
            dispatch(w, 0.0)
            return CLEAR if settle(w) else FAILED
        outcome = _switch_bus(w, event) if event > 0 else COLLAPSE if event == NOSE else FAILED
    return FAILED


@kernel
def _regulate(w: Workspace, side: int) -> bool:
    """Move taps at this transfer, first in answer to ``side`` unless it is -1, until all settle."""
    begin_regulating(w, 0)
    side = side if side >= 0 else next_move(w, 0)
    while side >= 0:
        move_tap(w, 0, side)
        gather_admittance(w)
        if not settle(w):
            return False
        note(w, TAP, side >> 1, w.tap_rung[side >> 1])
        side = next_move(w, 0)
    return True


@kernel
def _broken_limit(w: Workspace) -> int:
    measure(w, 1.0)
    worst, index = worst_limit(w)
    return int(index) if worst < 0.0 else -1


@kernel
def _step_taps(w: Workspace, event: int) -> tuple[int, int]:
    """Answer a tap event. If that breaks a limit, stay at the last secure point."""
    drop_anchor(w)
    for tap in range(len(w.tap_bus)):
        w.tap_anchor[tap] = w.tap_rung[tap]
    solved = _regulate(w, event - sections(w)[0])
    broken = _broken_limit(w) if solved and not w.heedless[0] else -1
    if solved and broken < 0:
        return CLEAR, -1
    return_to_anchor(w)
    for tap in range(len(w.tap_bus)):
        set_tap(w, 0, tap, w.tap_anchor[tap])
    for unit in range(len(w.regulated)):
        set_mode(w, unit, w.anchor_mode[w.regulated[unit]])
    gather_admittance(w)
    w.active[0] = event
    return (MARGIN if solved else COLLAPSE), broken


@kernel
def _restart(w: Workspace, job: int) -> None:
    start_job(w, 0, job)
    gather_admittance(w)
    apply_modes(w)
    dispatch(w, 0.0)


@kernel
def _solve_base(w: Workspace, job: int) -> int:
    _restart(w, job)
    expected = upper_sign(w, job)
    # The other sign of the determinant marks a solution on the lower branch.
    if not settle(w) or (w.orientation[0] * expected < 0.0 and not w.pivot[2]):
        _restart(w, job)
        outcome = _fade_in(w)
        if outcome != CLEAR:
            return outcome
    w.logged[0] = 0
    note(w, STEP, -1, 0.0)
    return CLEAR if _regulate(w, -1) else COLLAPSE


@kernel
def _saturate(w: Workspace, transfer: float) -> float:
    """Take the members that are full out of the direction; return the next saturation."""
    for m in range(len(w.member_bus)):
        more = w.share[m] * (transfer - w.lane[0] + 1e-9)
        if more > 0.0 and w.taken[m] + more >= w.room[m]:
            note(w, SATURATION, m, 0.0)
    w.lane[0] = transfer
    return dispatch(w, transfer)


@kernel
def _continue(w: Workspace, stop: float) -> tuple[float, int, int]:
    """Trace from a secure base case: the transfer reached, the outcome, the binding margin."""
    taps, voltages, _, _ = sections(w)
    most = capacity(w)
    end = min(stop, most)
    w.lane[0] = 0.0  # the transfer of the last dispatch
    saturation = dispatch(w, 0.0)
    for _ in range(_max_events(w)):
        last = saturation > end - 1e-9
        event = follow(w, end if last else saturation, True) if end > 0.0 else 0
        outcome, element = CLEAR, -1
        if event == 0 and last:
            return end, GENERATION if most <= stop else CLEAR, -1
        if event == 0:
            saturation = _saturate(w, saturation)
            outcome = CLEAR if correct(w, False, 10) else FAILED
        elif event == NOSE or event == STUCK:
            outcome = COLLAPSE if event == NOSE else FAILED
        elif event < taps:
            outcome = _switch_bus(w, event)
        elif event < voltages:
            outcome, element = _step_taps(w, event)
        else:
            w.active[0] = event
            rest = w.margin[event] * w.rate[0] / w.rate[event]
            return min(max(w.transfer[0] + rest, 0.0), end), MARGIN, event
        if outcome != CLEAR:
            return w.transfer[0], outcome, element
    return w.transfer[0], FAILED, -1


@kernel
def _bring_up_to_date(w: Workspace, transfer: float) -> None:
    """Make the shares, tangent and margins those of the end point, for Python to read."""
    next_saturation(w, transfer)
    power_flows(w)
    decompose(w, False)
    load_direction(w, w.tangent)
    solve(w, w.tangent)
    measure(w, 1.0)


@entry
def trace_each(w: Workspace, s: Stage) -> None:
    """Trace the jobs ``w.todo``. The workspace keeps the last one's end point."""
    for position in range(len(w.todo)):
        job = w.todo[position]
        load_job(w, s, 0, job)
        outcome = _solve_base(w, job)
        w.active[0] = -1
        transfer, element, solved = 0.0, -1, outcome == CLEAR
        insecure = outcome == COLLAPSE
        if solved:
            measure(w, 1.0)
            note_first_point(w, 0, job)
            element = judge(w, 0, job)
            if element >= 0 and not w.heedless[0]:
                outcome, insecure = MARGIN, True
            else:
                stop = min(w.per_mw[0] * w.stop_in[job], FAR / 2)
                transfer, outcome, element = _continue(w, stop)
            _bring_up_to_date(w, transfer)
        else:
            w.logged[0] = 0
        report(w, 0, job, transfer, outcome, element, insecure)
        if w.interrupted[0]:
            return
