"""The intact grid of one sample, factorised before the transfer and at it."""

from ..corrector import WEAK_PIVOT
from ..counting import load_ratings
from ..jobs import apply_modes, load_job, start_job
from ..linear import factorise, select_inverse, substitute
from ..margins import end_flow, flow_and_rate
from ..memory import AFTER, noted_transfer, recall
from ..newton import advance, gather_admittance, linearise, load_direction, mismatch, power_flows
from ..stage import Stage
from ..transfer import dispatch
from ..vector import kernel
from ..workspace import ROW, Workspace
from . import frame as at
from .frame import N_BUS, N_END, N_UNIT, Screen


@kernel
def _keep_units(w: Workspace, c: Screen, state: int) -> None:
    """A regulated bus's *stiffness* is the Mvar that raise its voltage by one per unit."""
    z, inverse = c.inverse, state * len(w.jacobian)
    for i in range(len(w.vm)):
        w.q_rate[i] = -2.0 * w.vm[i] ** 2 * w.y_self[2 * i + 1]
    for end in range(len(w.ends)):  # for a bus that holds its voltage, as the others answer
        i, own, other = w.ends[end], inverse + 4 * w.ends[end], inverse + 4 * w.end_block[end ^ 1]
        w.q_rate[i] += w.mutual[2 * end] * (z[own + 1] - z[other + 1])
        w.q_rate[i] += w.mutual[2 * end + 1] * (z[own + 3] + z[other + 3])
    for unit in range(len(w.regulated)):
        i, k = w.regulated[unit], N_UNIT * (state * len(w.regulated) + unit)
        holds = w.controls[unit] and w.mode[i] == 0.0
        # A bus that is not stiff collapses at its limit; so large a step gets the case traced.
        stiffness = (
            max(w.q_rate[i], 1e-6) if holds else 1.0 / max(abs(z[inverse + 4 * i + 3]), 1e-9)
        )
        c.unit[k + at.OUTPUT] = (w.q_flow[i] - w.q[i]) * w.controls[unit]
        c.unit[k + at.STIFFNESS] = stiffness
        c.unit[k + at.PER_MVAR] = 1.0 / stiffness if holds else w.free_q[i]
        c.unit[k + at.TO_SET_POINT] = 0.0 if holds else w.v_set[i] / w.vm[i] - 1.0


@kernel
def _keep(w: Workspace, c: Screen, state: int) -> None:
    n = len(w.vm)
    for k in range(len(w.jacobian)):
        c.lu[state * len(w.jacobian) + k] = w.jacobian[k]
    select_inverse(w, c.inverse, state * len(w.jacobian))
    for i in range(n):
        k, square = N_BUS * (state * n + i), w.vm[i] ** 2
        c.bus[k + at.VM], c.bus[k + at.VM_RATE] = w.vm[i], w.vm[i] * w.tangent[2 * i + 1]
        c.bus[k + at.OWN_P] = square * w.y_self[2 * i]
        c.bus[k + at.OWN_Q] = -square * w.y_self[2 * i + 1]
        c.bus[k + at.HAS_P], c.bus[k + at.HAS_Q] = w.free_p[i], w.free_q[i]
        c.injection[2 * (state * n + i)], c.injection[2 * (state * n + i) + 1] = w.p[i], w.q[i]
    for j in range(len(w.varied)):
        k, vm = 2 * (state * len(w.varied) + j), w.vm[w.varied[j]]
        c.current[k], c.current[k + 1] = vm * w.added[4 * j + 2], vm * w.added[4 * j + 3]
    for end in range(len(w.ends)):
        k = state * len(w.ends) + end
        c.end[N_END * k + at.SELF_P], c.end[N_END * k + at.SELF_Q], p, q = end_flow(w, end)
        c.mutual[2 * k], c.mutual[2 * k + 1] = p, q
        p, q, c.end[N_END * k + at.P_RATE], _ = flow_and_rate(w, end)
        c.end[N_END * k + at.FLOW_P], c.end[N_END * k + at.FLOW_Q] = p, q
    _keep_units(w, c, state)


@kernel
def load_intact(w: Workspace, s: Stage, c: Screen, job: int, states: int) -> bool:
    """Take the states from the row's notes, and say whether they can be used."""
    load_job(w, s, 0, job)
    start_job(w, 0, job)
    gather_admittance(w)
    for state in range(states):
        if state:
            recall(w, 0, job, AFTER)
        c.transfer[state] = state * noted_transfer(w, job, AFTER)
        apply_modes(w)
        dispatch(w, c.transfer[state])
        power_flows(w)
        mismatch(w)
        linearise(w)
        if not factorise(w)[1] > WEAK_PIVOT:
            return False
        substitute(w, w.jacobian, 0, w.step)  # a note may be only roughly solved
        advance(w, w.step, 1.0, True)
        power_flows(w)
        load_direction(w, w.tangent)
        substitute(w, w.jacobian, 0, w.tangent)
        _keep(w, c, state)
    for i in range(len(w.vm)):
        c.intact_live[i] = w.live[i]
    for k in range(len(w.q_range)):
        c.intact_range[k] = w.q_range[k]
    load_ratings(w, 0, w.jobs[3 * job + ROW], 1)
    for k in range(len(w.scale)):
        c.flow_scale[k] = w.scale[k]
    return True
