"""PTDFs: how a transfer moves each flow in the DC model of each case."""

from ..frames.codes import OPEN
from ..frames.inputs import branch_of, other_end
from ..frames.work import CaseState, DcFlow, Workspace
from ..jit import WIDTH, entry, in_lane, kernel, where
from ..limits import kinds
from ..powerflow.balance import balance, takes_part, weigh_participants
from ..powerflow.islands import energise
from ..powerflow.sides import SINKS, SOURCES
from .loading import load_topology

LEAST_DETOUR = 1e-4  #: if other paths take less of a flow across a branch, it may be a bridge


@kernel
def _factorise(w: Workspace, dc: DcFlow) -> None:
    """A symmetric LDL of the DC model, with one number for each block."""
    grid, sparsity, has_p = w.grid, w.sparsity, w.equations.has_p_equation
    m, n = dc.matrix, len(dc.angle)
    for k in range(len(m)):
        m[k] = 0.0
    for end in range(len(grid.bus_at_end)):
        i, j, k = grid.bus_at_end[end], grid.bus_at_end[other_end(end)], branch_of(end)
        b = w.equations.mutual_scale[k] * grid.susceptance[k]
        m[i] += b
        m[sparsity.end_block[end]] -= b * has_p[i] * has_p[j]
    product = 0
    for k in range(n):
        # Series capacitors can leave a pivot of zero; rounding noise in its place serves.
        m[k] = has_p[k] / where(abs(m[k]) < 1e-9, 1e-9, m[k])
        begin, end = sparsity.row_start[k], sparsity.row_start[k + 1]
        for p in range(begin, end):
            lower = m[n + p] * m[k]
            for q in range(p, end):
                m[sparsity.target[product + q - begin]] -= lower * m[n + q]
            product += end - begin


@kernel
def _solve_angles(w: Workspace, dc: DcFlow) -> None:
    """Overwrite the injections with the angles."""
    row_start, column = w.sparsity.row_start, w.sparsity.column
    m, x, n = dc.matrix, dc.angle, len(dc.angle)
    for k in range(n):
        scaled = m[k] * x[k]
        for p in range(row_start[k], row_start[k + 1]):
            x[column[p]] -= m[n + p] * scaled
    for k in range(n - 1, -1, -1):
        total = x[k]
        for p in range(row_start[k], row_start[k + 1]):
            total -= m[n + p] * x[column[p]]
        x[k] = total * m[k]


@kernel
def _sharing(s: CaseState, side: int) -> float:
    """Keep the weights of a side's participants that share the transfer, and return their sum.

    If all are full at the base values they share even so, since a sample may give them headroom.
    """
    begin, end = s.transfer.side_start[side], s.transfer.side_start[side + 1]
    has_headroom, total = False, 0.0
    for m in range(begin, end):
        has_headroom |= s.headroom[m] > 1e-9
    for m in range(begin, end):
        if not (s.headroom[m] > 1e-9 if has_headroom else takes_part(s, m)):
            s.weight[m] = 0.0
        total += s.weight[m]
    return total


@kernel
def _load_case(w: Workspace, dc: DcFlow, sample: int, case: int) -> bool:
    """Inject one MW of transfer in a lane, and say whether the case cuts off or trips anything."""
    s, base_island, changes_injections = w.case, w.grid.base_island, False
    energise(s, sample, case)
    balance(s, sample)
    weigh_participants(s, sample)
    load_topology(w)
    for i in range(len(dc.angle)):
        dc.angle[i] = 0.0
        changes_injections |= base_island[i] >= 0 and s.island[i] != base_island[i]
    for u in range(len(s.running)):
        changes_injections |= s.running[u] == 0.0
    sources, sinks = _sharing(s, SOURCES), _sharing(s, SINKS)
    if sources > 0.0 and sinks > 0.0:
        for m in range(len(s.weight)):
            s.weight[m] /= sources if m < w.transfer.side_start[SINKS] else -sinks
            dc.angle[w.transfer.bus[m]] += s.weight[m]
        for k in range(len(s.diverted)):
            diversion = w.actions.diversion[k]
            dc.angle[diversion.bus] += s.diverted[k] * s.weight[diversion.participant]
    return changes_injections


@kernel
def _lost_end(w: Workspace, job: int) -> int:
    """See `DcFlow`. The job's case must be the one that was loaded last."""
    s, change = w.case, w.cases.change[w.cases.change_start[w.jobs.case[job]]]
    is_plain = change.kind == OPEN
    for i in range(len(s.island)):
        is_plain &= s.island[i] == w.grid.base_island[i] or not s.island_is_live[s.island[i]]
    for m in range(len(w.transfer.bus)):
        is_plain &= s.island[w.transfer.bus[m]] == w.grid.base_island[w.transfer.bus[m]]
    for end in range(2 * change.element, 2 * change.element + 2 if is_plain else 0):
        is_lost = not s.island_is_live[s.island[w.grid.bus_at_end[end]]]
        if is_lost and s.island_is_live[s.island[w.grid.bus_at_end[other_end(end)]]]:
            return end
    return -1


@kernel
def _write_factors(w: Workspace, dc: DcFlow, job: int) -> None:
    """Of the job in one lane."""
    limits, ptdf = w.limits, dc.ptdf[job]
    for flow in range(len(ptdf)):
        row = limits.flows[flow]
        ptdf[flow] = kinds.ptdf(limits.kind[row], w, dc, limits.element[row])


@kernel
def _load_intact(w: Workspace, dc: DcFlow) -> bool:
    """Factorise and solve the intact grid in every lane, if it is whole and has no spare slack."""
    for lane in range(WIDTH):
        if _load_case(in_lane(w, lane), in_lane(dc, lane), 0, 0):
            return False
    n_slacks = 0
    for i in range(len(dc.angle)):
        n_slacks += w.case.is_slack[i]
    _factorise(w, dc)
    _solve_angles(w, dc)
    for i in range(len(dc.angle)):
        dc.intact_angle[i] = dc.angle[i]
    return n_slacks == len(w.case.main_island)


@kernel
def _inject_across(w: Workspace, dc: DcFlow, job: int) -> None:
    """If the job opens one branch and does nothing else, inject 1 across that in its lane."""
    cases, case = w.cases, w.jobs.case[job]
    first = cases.change_start[case]
    if cases.change_start[case + 1] == first + 1 and cases.change[first].kind == OPEN:
        branch = cases.change[first].element
        dc.angle[w.grid.bus_at_end[2 * branch]] += 1.0
        dc.angle[w.grid.bus_at_end[2 * branch + 1]] -= 1.0
        dc.opened, dc.left = branch, cases.change_value[first]


@kernel
def _find_compensation(w: Workspace, dc: DcFlow) -> None:
    """In one lane, the injection across the opened branch that stands for its outage."""
    branch = int(dc.opened)
    i, j = w.grid.bus_at_end[2 * branch], w.grid.bus_at_end[2 * branch + 1]
    lost = w.grid.susceptance[branch] * w.equations.mutual_scale[branch] * (1.0 - dc.left)
    detour = 1.0 - lost * (dc.angle[i] - dc.angle[j])
    if lost != 0.0 and abs(detour) > LEAST_DETOUR:
        dc.compensation = lost * (dc.intact_angle[i] - dc.intact_angle[j]) / detour
    else:
        dc.opened = -1.0


@kernel
def _by_compensation(w: Workspace, dc: DcFlow, first: int) -> None:
    """Of a vector of jobs, do those that open one branch and leave the grid whole."""
    count = min(WIDTH, len(dc.ptdf) - first)
    dc.opened, dc.compensation = -1.0, 0.0
    for i in range(len(dc.angle)):
        dc.angle[i] = 0.0
    for lane in range(count):
        _inject_across(in_lane(w, lane), in_lane(dc, lane), first + lane)
    _solve_angles(w, dc)
    for lane in range(count):
        if in_lane(dc, lane).opened >= 0.0:
            _find_compensation(in_lane(w, lane), in_lane(dc, lane))
    for i in range(len(dc.angle)):
        dc.angle[i] = dc.intact_angle[i] + dc.compensation * dc.angle[i]
    for lane in range(count):
        one, closed = in_lane(dc, lane), in_lane(w, lane).equations.mutual_scale
        if one.opened >= 0.0:
            branch = int(one.opened)
            closed[branch] *= one.left
            _write_factors(in_lane(w, lane), one, first + lane)
            closed[branch] = w.case.circuits[branch]
            dc.is_done[first + lane] = 1


@kernel
def _by_factorising(w: Workspace, dc: DcFlow, count: int) -> None:
    """Do the first ``count`` of ``dc.job``, each on factors of its own."""
    for lane in range(count):
        job = dc.job[lane]
        case = w.jobs.case[job]
        changes = _load_case(in_lane(w, lane), in_lane(dc, lane), w.jobs.sample[job], case)
        dc.changes_injections[job] = changes
        if changes and case > 0:
            dc.lost_end[job] = _lost_end(w, job)
    if len(w.limits.flows):
        _factorise(w, dc)
        _solve_angles(w, dc)
    for lane in range(count):
        _write_factors(in_lane(w, lane), in_lane(dc, lane), dc.job[lane])


@entry
def compute_ptdf(w: Workspace, dc: DcFlow) -> None:
    """Find the PTDFs of the jobs."""
    n_jobs, count = len(dc.ptdf), 0
    if dc.compensates and _load_intact(w, dc):
        for first in range(0, n_jobs, WIDTH):
            _by_compensation(w, dc, first)
    for job in range(n_jobs):
        dc.lost_end[job] = -1
        if not dc.is_done[job]:
            dc.job[count] = job
            count += 1
        if count == WIDTH or (count and job == n_jobs - 1):
            _by_factorising(w, dc, count)
            count = 0
        if w.interrupted:
            return
