"""A job, which is one sample in one case, on its way into a lane and out of it."""

from . import balance as totals
from .balance import balance, weigh_members
from .counting import load_limits, read_out, result_cell
from .islands import energise
from .memory import AFTER, BEFORE, recall, remember, start_cell
from .newton import set_mode
from .stage import Stage
from .taps import MOVES, begin_regulating, set_tap
from .vector import kernel
from .workspace import (
    CASE,
    CURTAILED,
    ELEMENT,
    EXCHANGE,
    FAR,
    GENERATION,
    INSECURE,
    ISLAND,
    LOST_GENERATION,
    LOST_LOAD,
    N_RESULTS,
    NO_LOAD,
    OUTCOME,
    ROW,
    SLACK_MW,
    TAP_MOVES,
    TRANSFER,
    Workspace,
)


@kernel
def load_topology(w: Workspace, s: Stage, lane: int) -> None:
    """Copy the staged branches and islands into a lane."""
    for k in range(len(s.on)):
        w.link[k, lane] = w.own[2 * k, lane] = w.own[2 * k + 1, lane] = s.on[k]
    for i in range(len(w.vm)):
        live = s.island_live[s.island[i]]
        w.live[i, lane] = live
        w.free_p[i, lane] = w.free_q[i, lane] = live - s.slack[i]


@kernel
def load_injections(w: Workspace, s: Stage, lane: int, row: int) -> None:
    """Copy the staged dispatch and members into a lane."""
    per_mw = w.per_mw[0]
    for i in range(len(w.vm)):
        w.p_base[i, lane], w.q_base[i, lane] = per_mw * s.p[i], per_mw * s.q[i]
    for k in range(len(w.added)):
        w.added[k, lane] = per_mw * s.added_in[row * len(w.added) + k]
    for m in range(len(w.member_bus)):
        w.weight[m, lane] = s.weight[m]
        w.room[m, lane] = per_mw * s.room[m] if s.room[m] < 0.5 * FAR else FAR
        w.member_q[m, lane] = s.member_q_in[row * len(w.member_bus) + m]


@kernel
def _why_no_room(s: Stage) -> int:
    """What to call a transfer that ends at 0 MW for want of room."""
    if s.path[0] < 0:
        return ISLAND
    for m in range(s.member_side[1], s.member_side[2]):
        if s.member_unit[m] >= 0 or s.room[m] > 0.0:
            return GENERATION
    return NO_LOAD


@kernel
def load_job(w: Workspace, s: Stage, lane: int, job: int) -> None:
    """Stage a job and copy it into a lane. `start_job` gives it a point to start from."""
    energise(s, w.jobs[3 * job + ROW], w.jobs[3 * job + CASE])
    load_topology(w, s, lane)
    load_row(w, s, lane, job)


@kernel
def load_row(w: Workspace, s: Stage, lane: int, job: int) -> None:
    """`load_job`, where the stage and the lane already have the job's topology."""
    row = w.jobs[3 * job + ROW]
    balance(s, row)
    weigh_members(s, row)
    load_injections(w, s, lane, row)
    for unit in range(len(w.regulated)):
        w.controls[unit, lane] = s.controls[unit]
    for k in range(len(w.q_range)):
        w.q_range[k, lane] = min(max(w.per_mw[0] * s.q_range[k], -FAR), FAR)
    load_limits(w, s, lane, job)
    cell = result_cell(w, job)
    for k in range(cell, result_cell(w, job + 1)):
        w.results[k] = 0.0
    w.results[cell + OUTCOME] = _why_no_room(s)
    w.results[cell + LOST_LOAD] = s.totals[totals.LOST_LOAD]
    w.results[cell + LOST_GENERATION] = s.totals[totals.LOST_GENERATION]
    w.results[cell + CURTAILED] = s.totals[totals.CURTAILED]
    w.results[cell + SLACK_MW] = s.totals[totals.SLACK_UNITS]


@kernel
def start_job(w: Workspace, lane: int, job: int) -> None:
    """Put a lane at its starting point. `gather_admittance` and `apply_modes` complete it."""
    for tap in range(len(w.tap_bus)):
        set_tap(w, lane, tap, float(w.tap_first[tap]))
    begin_regulating(w, lane)
    w.tap_turn[MOVES, lane], w.transfer[0, lane] = 0.0, 0.0
    recall(w, lane, job, BEFORE)


@kernel
def upper_sign(w: Workspace, job: int) -> float:
    """The sign of the determinant on the upper branch; 0 if it is not known."""
    return w.starts[start_cell(w, job) + 3 * len(w.vm)]


@kernel
def apply_modes(w: Workspace) -> None:
    """Give each regulated bus the equation that its mode calls for."""
    for unit in range(len(w.regulated)):
        set_mode(w, unit, w.mode[w.regulated[unit]])


@kernel
def note_first_point(w: Workspace, lane: int, job: int) -> None:
    """Keep what is wanted of the measured point before the transfer."""
    remember(w, lane, job, BEFORE)
    if len(w.readings):
        read_out(w, lane, job)
    if w.jobs[3 * job + CASE] == 0:
        cell, more = result_cell(w, job), 0.0
        for i in range(len(w.vm)):
            more += (w.live[i, lane] - w.free_p[i, lane]) * (w.p_flow[i, lane] - w.p[i, lane])
        w.results[cell + SLACK_MW] += more / w.per_mw[0]
        w.results[cell + EXCHANGE] = w.gate_flow[len(w.gate_flow) - 1, lane] / w.per_mw[0]


@kernel
def report(
    w: Workspace, lane: int, job: int, transfer: float, outcome: int, element: int, insecure: bool
) -> None:
    """Write a job's ending to ``w.results``."""
    cell = result_cell(w, job)
    if outcome != GENERATION or transfer > 0.0:
        w.results[cell + OUTCOME] = outcome
    w.results[cell + TRANSFER] = transfer / w.per_mw[0]
    w.results[cell + ELEMENT] = element
    w.results[cell + INSECURE] = 1.0 if insecure else 0.0
    w.results[cell + TAP_MOVES] = w.tap_turn[MOVES, lane]
    for gate in range(len(w.gate_flow) - 1):
        w.results[cell + N_RESULTS + gate] = w.gate_flow[gate, lane] / w.per_mw[0]
    if transfer > 0.0:
        remember(w, lane, job, AFTER)
