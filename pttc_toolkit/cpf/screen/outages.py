"""Putting cases in the lanes of the screen."""

from ..balance import balance, weigh_members
from ..counting import NO_BAND
from ..islands import energise
from ..jobs import load_injections
from ..stage import LIFT, OPEN, Stage
from ..transfer import capacity, dispatch
from ..vector import inlined, kernel
from ..workspace import FAR, Workspace
from . import frame as at
from .frame import MAX_OPENED, N_BUS, N_END, Screen


@kernel
def _list_flow(c: Screen, flow: int) -> None:
    if not c.is_listed[flow]:
        c.listed[0] += 1
        c.listed[c.listed[0]], c.is_listed[flow] = flow, 1
        c.factor[flow] = c.base_factor[flow]


@kernel
def clear_lanes(w: Workspace, c: Screen) -> None:
    """Make every lane the intact grid, with the limits that hold after a contingency."""
    for k in range(1, c.listed[0] + 1):
        c.is_listed[c.listed[k]] = 0
    c.listed[0], c.reshaped[0] = 0, 0
    for flow in range(len(c.base_factor)):
        if abs(c.base_factor[flow]) >= w.rules[0]:
            _list_flow(c, flow)
    for k in range(len(c.lane)):
        c.lane[k] = 0.0
    for k in range(len(c.band)):
        c.band[k] = w.band_in[len(c.band) + k]
    for i in range(len(w.vm)):
        c.turn[i], c.swell[i], c.alive[i] = 0.0, 0.0, c.intact_live[i]
    for k in range(len(c.q_range)):
        c.q_range[k] = c.intact_range[k]
    for lane in range(len(c.position)):
        c.opened[lane * (MAX_OPENED + 1)] = 0


@kernel
def _reshape(
    w: Workspace, s: Stage, c: Screen, lane: int, row: int, case: int, states: int
) -> bool:
    """Give a lane the islands and injections of its case, and say whether it can be screened."""
    n = len(w.vm)
    if not c.reshaped[0]:
        c.reshaped[0] = 1
        for k in range(states * 2 * n):
            c.extra[k] = 0.0
    energise(s, row, case)
    balance(s, row)
    weigh_members(s, row)
    load_injections(w, s, 0, row)
    if capacity(w) <= c.transfer[states - 1] + 1e-5:
        return False
    for i in range(n):
        if not s.island_live[s.island[i]]:
            c.alive[i, lane] = 0.0
        elif s.slack[i] == c.bus[N_BUS * i + at.HAS_P]:  # the slack has moved
            return False
    for state in range(states):
        dispatch(w, c.transfer[state])
        for i in range(n):
            k = 2 * (state * n + i)
            c.extra[k, lane] = w.p[i] - c.injection[k]
            c.extra[k + 1, lane] = w.q[i] - c.injection[k + 1]
    for k in range(len(c.q_range)):
        c.q_range[k, lane] = min(max(w.per_mw[0] * s.q_range[k], -FAR), FAR)
    return True


@inlined
def bends(c: Screen, before: float, after: float, early: float, late: float) -> tuple[float, float]:
    """How far the tangent of a quantity at each state passes above its value at the other."""
    return before + c.transfer[1] * early - after, after - c.transfer[1] * late - before


@kernel
def _add_bends(w: Workspace, c: Screen, lane: int, branch: int) -> None:
    """An outage's effects bend along the transfer as the flow of its branch does."""
    a, b = N_END * 2 * branch, N_END * (len(w.ends) + 2 * branch)
    flows = c.end[a + at.FLOW_P], c.end[b + at.FLOW_P]
    early, late = bends(c, flows[0], flows[1], c.end[a + at.P_RATE], c.end[b + at.P_RATE])
    size = abs(flows[0]) + abs(flows[1]) + abs(c.end[a + at.FLOW_Q]) + abs(c.end[b + at.FLOW_Q])
    c.lane[at.EARLY_BEND, lane] += abs(early) / (size + 1e-6)
    c.lane[at.LATE_BEND, lane] += abs(late) / (size + 1e-6)


@kernel
def load_case(
    w: Workspace, s: Stage, c: Screen, lane: int, row: int, case: int, states: int, usual: bool
) -> None:
    """Put a case in a lane. The lane stays idle, so the case is traced, if it is too unusual."""
    for k in range(c.differs_start[case], c.differs_start[case + 1]):
        _list_flow(c, c.differs[k])
        c.factor[c.differs[k], lane] = c.differs_factor[k]
    first = lane * (MAX_OPENED + 1)
    for k in range(s.change_start[case], s.change_start[case + 1]):
        kind, element = s.change[2 * k], s.change[2 * k + 1]
        if kind == OPEN:
            if c.opened[first] == MAX_OPENED:
                return
            c.opened[first] += 1
            c.opened[first + c.opened[first]] = element
            c.opened_share[first + c.opened[first]] = 1.0 - s.change_value[k]
            if states > 1:
                _add_bends(w, c, lane, element)
        elif kind != LIFT:  # a source's output may bend in any way
            c.lane[at.EARLY_BEND, lane] += 1.0
            c.lane[at.LATE_BEND, lane] += 1.0
        elif element < len(c.band):
            c.band[element, lane] = NO_BAND if element & 1 else -NO_BAND
    if (usual and not c.reshapes[case]) or _reshape(w, s, c, lane, row, case, states):
        c.lane[at.SAFE, lane] = 1.0


@kernel
def _eliminate(c: Screen, to: int) -> None:
    """Gauss-Jordan on the 4 by 8 ``c.matrix``; its right half goes to ``c.correction[to:]``."""
    m = c.matrix
    for k in range(4):
        best = k
        for r in range(k, 4):
            best = r if abs(m[8 * r + k]) > abs(m[8 * best + k]) else best
        scale = 1.0 / m[8 * best + k]
        for j in range(8):
            m[8 * best + j], m[8 * k + j] = m[8 * k + j], scale * m[8 * best + j]
        for r in range(4):
            factor = m[8 * r + k] * (r != k)
            for j in range(8):
                m[8 * r + j] -= factor * m[8 * k + j]
    for k in range(16):
        c.correction[to + k] = m[8 * (k >> 2) + 4 + (k & 3)]


@kernel
def find_correction(w: Workspace, c: Screen, lane: int, slot: int, state: int) -> None:
    """The matrix by which a mismatch at a branch's ends must be multiplied once it is open.

    It is the inverse of 1 - B Z, where B is the branch's part of the Jacobian and Z the part of
    the inverse at its ends. A de-energised end keeps its equations, and follows the other.
    """
    branch, share, inverse = c.opened[slot], c.opened_share[slot], state * len(w.jacobian)
    for r in range(4):
        end, is_q = 2 * branch + (r >> 1), r & 1
        i, k = w.ends[end], state * len(w.ends) + end
        has = c.bus[N_BUS * (state * len(w.vm) + i) + at.HAS_P + is_q] * c.alive[i, lane] * share
        turn = c.mutual[2 * k] if is_q else -c.mutual[2 * k + 1]
        swell, own = c.mutual[2 * k + is_q], 2.0 * c.end[N_END * k + at.SELF_P + is_q]
        for column in range(4):
            same = (column >> 1) == (r >> 1)
            near = inverse + 4 * (i if same else w.end_block[end]) + (column & 1)
            far = inverse + 4 * (w.end_block[end ^ 1] if same else w.ends[end ^ 1]) + (column & 1)
            z = c.inverse
            total = turn * (z[near] - z[far]) + swell * (z[near + 2] + z[far + 2])
            c.matrix[8 * r + column] = (r == column) - has * (total + own * z[near + 2])
            c.matrix[8 * r + 4 + column] = r == column
    _eliminate(c, 16 * slot)
