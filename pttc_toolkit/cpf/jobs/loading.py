"""A job, which is one sample in one case, on its way into a lane and out of it."""

from ..controls.compensators import load_compensators
from ..controls.curves import load_curves
from ..controls.moves import begin_regulating, start_controls
from ..controls.remote import load_remote
from ..frames.codes import AFTER, BEFORE, GENERATION, ISLAND, NO_LOAD, UNLIMITED
from ..frames.work import CaseState, Workspace
from ..jit import kernel
from ..limits.monitoring import initial_violation, load_limits, read_out
from ..powerflow.balance import balance, reverse_headroom, weigh_participants
from ..powerflow.flows import end_flow
from ..powerflow.islands import energise
from ..powerflow.sides import SINKS
from . import warm_start


@kernel
def load_topology(w: Workspace) -> None:
    """Copy the branches and islands of ``w.case`` into a lane."""
    s, eq = w.case, w.equations
    for k in range(len(s.circuits)):
        eq.mutual_scale[k] = eq.self_scale[2 * k] = eq.self_scale[2 * k + 1] = s.circuits[k]
    for i in range(len(s.island)):
        eq.live[i] = live = s.island_is_live[s.island[i]]
        eq.has_p_equation[i] = eq.has_q_equation[i] = live - s.is_slack[i]


@kernel
def load_injections(w: Workspace) -> None:
    """Copy the injections of ``w.case`` into a lane."""
    per_mw, injection = w.grid.per_mw, w.case.injection
    for i in range(len(injection)):
        w.direction.base[i] = per_mw * injection[i].p, per_mw * injection[i].q


@kernel
def load_dispatch(w: Workspace, sample: int) -> None:
    """Dispatch a sample in the topology of ``w.case``, and copy that into a lane."""
    s, eq, direction, per_mw = w.case, w.equations, w.direction, w.grid.per_mw
    balance(s, sample)
    weigh_participants(s, sample)
    if w.jobs.reverses:
        reverse_headroom(s, sample)
    load_injections(w)
    for j in range(len(eq.zip_load)):
        load, more = w.samples.zip_mva[sample, j], s.zip_change[j]
        g, b, p, q = load.g + more.g, load.b + more.b, load.p + more.p, load.q + more.q
        eq.zip_load[j] = per_mw * g, per_mw * b, per_mw * p, per_mw * q
    for k in range(len(s.diverted)):
        direction.diverted[k] = s.diverted[k]
    for m in range(len(s.weight)):
        is_bounded = s.headroom[m] < 0.5 * UNLIMITED
        direction.headroom[m] = per_mw * s.headroom[m] if is_bounded else UNLIMITED
        direction.weight[m] = s.weight[m]
        direction.q_per_p[m] = w.samples.q_per_p[sample, m]
    for slot in range(len(s.regulates)):
        eq.q_range[slot].highest = min(max(per_mw * s.q_range[slot].highest, -UNLIMITED), UNLIMITED)
        eq.q_range[slot].lowest = min(max(per_mw * s.q_range[slot].lowest, -UNLIMITED), UNLIMITED)


@kernel
def _why_no_headroom(s: CaseState) -> int:
    """What to call a transfer that ends at 0 MW for want of headroom."""
    if s.transfer_island < 0:
        return ISLAND
    for m in range(s.transfer.side_start[SINKS], len(s.headroom)):
        if s.transfer.unit[m] >= 0 or s.headroom[m] > 0.0:
            return GENERATION
    return NO_LOAD


@kernel
def load_sample(w: Workspace, job: int) -> None:
    """`load_job`, where ``w.case`` and the lane already have the job's topology."""
    s, result = w.case, w.jobs.result[job]
    load_dispatch(w, w.jobs.sample[job])
    for slot in range(len(s.regulates)):
        w.equations.regulates[slot] = s.regulates[slot]
    load_compensators(w)
    load_curves(w)
    load_remote(w)
    load_limits(w, job)
    result.outcome = _why_no_headroom(s)
    result.lost_load_mw, result.lost_generation_mw = s.lost_load, s.lost_generation
    result.curtailed_mw, result.slack_mw = s.curtailed, s.slack_output


@kernel
def load_job(w: Workspace, job: int) -> None:
    """Put a job in a lane. `start_job` gives it a point to start from."""
    energise(w.case, w.jobs.sample[job], w.jobs.case[job])
    load_topology(w)
    load_sample(w, job)


@kernel
def start_job(w: Workspace, job: int) -> None:
    """Put a lane at its starting point. `update_ybus_diagonal` and `set_bus_types` complete it."""
    start_controls(w, w.jobs.sample[job])
    begin_regulating(w)
    w.control_state.n_moves = w.now.lam = 0.0
    warm_start.load(w, job)


@kernel
def upper_sign(w: Workspace, job: int) -> float:
    """The sign of the determinant on the upper branch; 0 if it is not known."""
    return w.cases.start_sign[w.cases.start_row[w.jobs.case[job]]]


@kernel
def stop_of(w: Workspace, job: int) -> float:
    """The transfer beyond which a job is of no interest."""
    return min(w.grid.per_mw * w.jobs.stop_mw[job], UNLIMITED / 2)


@kernel
def pass_first_point(w: Workspace, job: int, is_near_a_limit: bool) -> int:
    """Keep what is wanted of the measured point at 0 MW, and return its `initial_violation`."""
    warm_start.store(w, job, BEFORE)
    broken = initial_violation(w, job) if is_near_a_limit else -1
    if len(w.jobs.reading):
        read_out(w, job)
    if w.jobs.case[job] == 0:
        eq, result, flows, more = w.equations, w.jobs.result[job], w.margins.interface_flow, 0.0
        for i in range(len(eq.live)):
            is_slack = eq.live[i] - eq.has_p_equation[i]
            more += is_slack * (w.newton.injection[i].p - w.now.injection[i].p)
        result.slack_mw += more / w.grid.per_mw
        result.exchange_mw = flows[len(flows) - 1] / w.grid.per_mw
    return broken


@kernel
def _keep_state(w: Workspace, job: int) -> None:
    """Write the voltages and the flows, in MW and Mvar, of the present point."""
    voltage, flow, live = w.jobs.voltage[job], w.jobs.flow[job], w.equations.live
    for i in range(len(live)):
        voltage[w.grid.node[i]] = live[i] * w.now.e[i], live[i] * w.now.f[i]
    base_mva = 1.0 / w.grid.per_mw
    for end in range(len(flow)):
        p_self, q_self, p_mutual, q_mutual = end_flow(w, end)
        scale = base_mva * live[w.grid.bus_at_end[end]]
        flow[end] = scale * (p_self + p_mutual), scale * (q_self + q_mutual)


@kernel
def report(w: Workspace, job: int, lam: float, outcome: int, event: int, insecure: bool) -> None:
    """Write a job's ending to its result. ``event`` is that of a limit, or -1."""
    result, per_mw, interface_mw = w.jobs.result[job], w.grid.per_mw, w.jobs.interface_mw[job]
    if outcome != GENERATION or lam > 0.0:
        result.outcome = outcome
    result.transfer_mw = lam / per_mw
    result.limit = event - w.margins.first_limit if event >= 0 else -1
    result.insecure = insecure
    result.control_moves = w.control_state.n_moves
    for k in range(len(interface_mw)):
        interface_mw[k] = w.margins.interface_flow[k] / per_mw
    if len(w.jobs.voltage):
        _keep_state(w, job)
    if lam > 0.0:
        warm_start.store(w, job, AFTER)
