"""Putting cases in the lanes of the screen."""

from ..frames.codes import NO_BAND, OPEN, TRIP, UNLIMITED, UNMONITOR
from ..frames.inputs import other_end
from ..frames.screen import LANES, MAX_OPENED, Screen
from ..frames.work import Workspace
from ..jit import Array, in_lane, kernel, sign_of
from ..jobs.loading import load_dispatch
from ..limits.monitoring import is_monitored
from ..powerflow.direction import capacity, next_p_limit
from ..powerflow.islands import energise
from ..powerflow.sides import SINKS
from .kinks import detour


@kernel
def _list_flow(w: Workspace, c: Screen, flow: int) -> None:
    """Let a flow be checked, and give every lane what the intact grid has of it."""
    if not c.is_listed[flow]:
        c.listed[c.n_listed], c.is_listed[flow] = flow, 1
        c.n_listed += 1
        c.ptdf[flow] = c.effects.base[flow]
        c.counts[flow] = 1.0 if is_monitored(c.effects.base[flow], w.limits.cutoff) else 0.0


@kernel
def clear_lanes(w: Workspace, c: Screen, is_rough: bool) -> None:
    """Make every lane the intact grid, with the limits that hold after a contingency.

    The rough tiers, which are the first two, do not read the edges of the bands from the lanes.
    """
    intact = c.intact
    for band in range(0 if is_rough else len(c.edge)):
        c.edge[band, 0], c.edge[band, 1] = intact.edge[band, 0], intact.edge[band, 1]
    for i in range(len(c.live) if c.changes_injections else 0):
        c.live[i] = intact.live[i]
    for slot in range(len(c.q_range) if c.changes_injections else 0):
        c.q_range[slot] = intact.q_range[slot].highest, intact.q_range[slot].lowest
    for k in range(c.n_listed):
        c.is_listed[c.listed[k]] = 0
    c.n_listed = c.changes_injections = c.accelerates = 0
    c.capacity, c.stride = UNLIMITED, max(intact.n_states - 1, 1) if is_rough else 1
    c.safe = c.size = c.first_size = c.distance = c.bands_count = c.trips = 0.0
    for state in range(intact.n_states):
        c.course[state] = 0.0, 0.0, intact.detour[state].p, intact.detour[state].band
    for flow in range(len(c.ptdf)):
        if is_monitored(c.effects.base[flow], w.limits.cutoff):
            _list_flow(w, c, flow)
    for lane in range(LANES):
        c.n_opened[lane] = 0


@kernel
def _find_extra(w: Workspace, c: Screen, state: int) -> None:
    """In one lane, what its dispatch injects beyond the intact grid's."""
    direction, transfer, intact, extra = w.direction, w.transfer, c.intact, c.extra[state]
    for u in range(len(w.case.units.bus)):
        i = w.case.units.bus[u]
        now, before = direction.base[i], intact.injection[0, i]
        extra[i] = now.p - before.p, now.q - before.q
    next_p_limit(w, intact.lam[state])
    for m in range(len(transfer.bus)):
        more = direction.delta_p[m] - intact.delta_p[state, m]
        if more:
            more *= 1.0 if m < transfer.side_start[SINKS] else -1.0
            extra[transfer.bus[m]].p += more
            extra[transfer.bus[m]].q += more * direction.q_per_p[m]


@kernel
def _redispatch(w: Workspace, c: Screen, lane: int, sample: int, case: int) -> bool:
    """Give a lane the islands and injections of its case, and say whether it can be screened."""
    s, one, intact = w.case, in_lane(c, lane), c.intact
    states = intact.n_states
    if not c.changes_injections:
        c.changes_injections = 1
        for state in range(0, states, c.stride):
            for i in range(len(s.island)):
                c.extra[state, i] = 0.0, 0.0
    energise(s, sample, case)
    load_dispatch(w, sample)
    one.capacity = capacity(w) - intact.lam[states - 1]
    if one.capacity <= 1e-5 and one.capacity_counts:
        return False
    for i in range(len(s.island)):
        if not s.island_is_live[s.island[i]]:
            one.live[i] = 0.0
        elif s.is_slack[i] == intact.bus[0, i].has_p_equation:  # the slack has moved
            return False
    for state in range(states):
        if state:
            one.course[state].detour, one.course[state].band_detour, _ = detour(w, intact, state)
        if state % c.stride == 0:
            _find_extra(w, one, state)
    for slot in range(len(c.q_range)):
        one.q_range[slot] = w.equations.q_range[slot].highest, w.equations.q_range[slot].lowest
    return True


@kernel
def _add_bends(c: Screen, branch: int) -> None:
    """In one lane, an outage's effects bend along the transfer as the flow of its branch does."""
    for state in range(1, c.intact.n_states):
        before, after = c.intact.end[state - 1, 2 * branch], c.intact.end[state, 2 * branch]
        bend = c.intact.branch_bend[state, branch]
        size = abs(before.p) + abs(after.p) + abs(before.q) + abs(after.q)
        c.course[state].early += bend.early / (size + 1e-6)
        c.course[state].late += bend.late / (size + 1e-6)


@kernel
def _unmonitor(w: Workspace, c: Screen, row: int) -> None:
    """In one lane. The two rows of a flow go together."""
    if w.limits.is_flow[row]:
        c.counts[w.limits.position[row]] = 0.0
    else:
        c.edge[w.limits.position[row], row % 2] = -sign_of(row % 2) * NO_BAND


@kernel
def list_flows(w: Workspace, c: Screen, lane: int, case: int) -> None:
    """Give a lane the PTDFs of its case. All lanes need this before any `load_case`."""
    effects, one = c.effects, in_lane(c, lane)
    for k in range(effects.start[case], effects.start[case + 1]):
        flow = effects.flow[k]
        _list_flow(w, c, flow)
        one.ptdf[flow] = effects.ptdf[k]
        one.counts[flow] = is_monitored(effects.ptdf[k], w.limits.cutoff)


@kernel
def _open(w: Workspace, c: Screen, lane: int, branch: int, share: float) -> None:
    k = c.n_opened[lane]
    c.opened[lane, k], c.opened_share[lane, k] = branch, share
    c.n_opened[lane] += 1
    for kind in range(len(w.limits.on_branch[branch])):
        row = w.limits.on_branch[branch, kind]
        if row >= 0 and share == 1.0:
            _unmonitor(w, in_lane(c, lane), row)
            _unmonitor(w, in_lane(c, lane), row + 1)


@kernel
def load_case(w: Workspace, c: Screen, lane: int, sample: int, case: int, is_usual: bool) -> None:
    """Put a case in a lane. The lane stays idle, so the case is traced, if it is too unusual."""
    cases, one = w.cases, in_lane(c, lane)
    for k in range(cases.change_start[case], cases.change_start[case + 1]):
        change = cases.change[k]
        if change.kind == OPEN and c.n_opened[lane] < MAX_OPENED:
            _open(w, c, lane, change.element, 1.0 - cases.change_value[k])
            _add_bends(one, change.element)
        elif change.kind == TRIP:  # with the unit's voltage control gone, it may bend in any way
            one.trips += 1.0
            for state in range(c.intact.n_states):
                one.course[state].early += 1.0
                one.course[state].late += 1.0
        elif change.kind == UNMONITOR:
            _unmonitor(w, one, change.element)
        else:  # too many branches, or a kind of change that the screen does not know
            return
    keeps_injections = is_usual and not c.effects.changes_injections[case]
    if keeps_injections or _redispatch(w, c, lane, sample, case):
        one.safe = 1.0


@kernel
def _eliminate(m: Array, inverse: Array) -> None:
    """Gauss-Jordan on the 4 by 8 matrix ``m``, whose right half then goes to ``inverse``."""
    for k in range(4):
        best = k
        for r in range(k, 4):
            best = r if abs(m[r, k]) > abs(m[best, k]) else best
        scale = 1.0 / m[best, k]
        for j in range(8):
            m[best, j], m[k, j] = m[k, j], scale * m[best, j]
        for r in range(4):
            factor = 0.0 if r == k else m[r, k]
            for j in range(8):
                m[r, j] -= factor * m[k, j]
    for r in range(4):
        for j in range(4):
            inverse[r, j] = m[r, 4 + j]


@kernel
def find_compensation(w: Workspace, c: Screen, lane: int, k: int, state: int) -> None:
    """The matrix by which a mismatch at a branch's ends must be multiplied once it is open.

    It is the inverse of 1 - B Z, where B is the branch's part of the Jacobian and Z the part of
    the inverse at its ends. A de-energised end keeps its equations, and follows the other.
    """
    bus, block, z = w.grid.bus_at_end, w.sparsity.end_block, c.intact.inverse[state]
    for row in range(4):  # P and Q at the from end, then at the to end
        side, is_q = row // 2, row % 2
        end = 2 * c.opened[lane, k] + side
        i, flow, mutual = bus[end], c.intact.end[state, end], c.intact.mutual[state, end]
        if is_q:
            by_angle, by_ln_vm, of_self = mutual.p, mutual.q, 2.0 * flow.q_self
            weight = c.intact.bus[state, i].has_q_equation
        else:
            by_angle, by_ln_vm, of_self = -mutual.q, mutual.p, 2.0 * flow.p_self
            weight = c.intact.bus[state, i].has_p_equation
        share = weight * in_lane(c, lane).live[i] * c.opened_share[lane, k]
        for column in range(4):
            near, far = z[i], z[block[other_end(end)]]
            if column // 2 != side:
                near, far = z[block[end]], z[bus[other_end(end)]]
            near_angle, near_ln_vm = (near.b, near.d) if column % 2 else (near.a, near.c)
            far_angle, far_ln_vm = (far.b, far.d) if column % 2 else (far.a, far.c)
            total = by_angle * (near_angle - far_angle) + by_ln_vm * (near_ln_vm + far_ln_vm)
            c.matrix[row, column] = (row == column) - share * (total + of_self * near_ln_vm)
            c.matrix[row, 4 + column] = row == column
    _eliminate(c.matrix, c.compensation[lane, k])
