"""The screen's first tier, at constant cost for each case: a branch that carries very little.

Opening a branch moves no other flow by more than it carried, and no voltage by much more than it
moves those at its own ends. The inverse of the Jacobian at these ends is known already.
"""

import math

from ..frames.codes import OPEN, UNLIMITED
from ..frames.screen import Screen
from ..frames.work import Workspace
from ..jit import in_lane, kernel
from ..limits.monitoring import is_monitored
from .chord import PER_RADIAN
from .outages import find_compensation
from .verdict import BAND_NOISE

SLIGHT = 0.01  #: the greatest effect at the ends that this tier trusts
OF_EFFECT = 3.0  #: a band nearby must have room for so many times that effect,
OF_FLOW = 2.0  #: and a flow for so many times what the branch carried


@kernel
def _effect_at_ends(w: Workspace, c: Screen, state: int) -> float:
    """How far the case in lane 0 moves the voltage at either end, or the angle across."""
    find_compensation(w, c, 0, 0, state)
    first, live, z = 2 * c.opened[0, 0], in_lane(c, 0).live, c.intact.inverse[state]
    flows, injections = c.matrix[0], c.matrix[1]
    for side in range(2):
        i, flow = w.grid.bus_at_end[first + side], c.intact.end[state, first + side]
        bus = c.intact.bus[state, i]
        flows[2 * side] = live[i] * bus.has_p_equation * flow.p
        flows[2 * side + 1] = live[i] * bus.has_q_equation * flow.q
    for row in range(4):
        m = c.compensation[0, 0, row]
        injections[row] = m[0] * flows[0] + m[1] * flows[1] + m[2] * flows[2] + m[3] * flows[3]
    across = voltage = 0.0
    for side in range(2):
        end, i = first + side, w.grid.bus_at_end[first + side]
        near, far = z[i], z[w.sparsity.end_block[end]]
        p, q = injections[2 * side], injections[2 * side + 1]
        p_far, q_far = injections[2 - 2 * side], injections[3 - 2 * side]
        angle = near.a * p + near.b * q + far.a * p_far + far.b * q_far
        ln_vm = near.c * p + near.d * q + far.c * p_far + far.d * q_far
        across += live[i] * (1 - 2 * side) * angle
        # A bus that holds its voltage may be unable to make up the Mvar.
        sag = c.intact.sag_per_q[state, i] * abs(c.intact.end[state, end].q)
        voltage = max(voltage, live[i] * (abs(ln_vm) + sag))
    return max(voltage, PER_RADIAN * abs(across)) + 0.0 * across  # which passes on a NaN


@kernel
def least_flow_room(w: Workspace, c: Screen) -> float:
    """Of the flows that count in the intact grid."""
    room = UNLIMITED
    for flow in range(len(w.limits.flows)):
        if is_monitored(c.effects.base[flow], w.limits.cutoff):
            room = min(room, c.intact.flow_room[flow])
    return room


@kernel
def local_effect(w: Workspace, c: Screen, case: int, flow_room: float) -> float:
    """The share of the least room that a case may take up; 1 or more if this tier cannot say."""
    cases, effects, intact = w.cases, c.effects, c.intact
    change, lost_end = cases.change_start[case], effects.lost_end[case]
    is_simple = cases.change_start[case + 1] == change + 1 and cases.change[change].kind == OPEN
    if not is_simple or (effects.changes_injections[case] and lost_end < 0):
        return UNLIMITED
    branch, peak = cases.change[change].element, 0.0
    for state in range(intact.n_states):
        for end in range(2 * branch, 2 * branch + 2):
            peak = max(peak, math.hypot(intact.end[state, end].p, intact.end[state, end].q))
    for k in range(effects.start[case], effects.start[case + 1]):
        if is_monitored(effects.ptdf[k], w.limits.cutoff):
            flow_room = min(flow_room, intact.flow_room[effects.flow[k]])
    if lost_end >= 0:  # the sources help to make up what is lost
        flow_room = min(flow_room, intact.capacity)
    carried = c.safety_factor * OF_FLOW * (peak + intact.branch_bulge[branch])
    around, bus = intact.room_around[0], w.grid.bus_at_end
    band_room = min(around[bus[2 * branch]], around[bus[2 * branch + 1]])
    if not (carried < flow_room and band_room > 0.0):
        return UNLIMITED
    c.opened[0, 0], c.opened_share[0, 0] = branch, 1.0 - cases.change_value[change]
    lost = w.grid.bus_at_end[max(lost_end, 0)]
    in_lane(c, 0).live[lost] *= lost_end < 0
    size = 0.0
    for state in range(intact.n_states):
        effect = _effect_at_ends(w, c, state)
        size = max(size, effect if effect < UNLIMITED else UNLIMITED)
    in_lane(c, 0).live[lost] = intact.live[lost]
    size *= c.safety_factor * (1.0 + intact.branch_bulge[branch] / (peak + 1e-6))
    size += carried * intact.fastest_band * (lost_end >= 0)
    return max(carried / flow_room, size / SLIGHT, OF_EFFECT * (size + BAND_NOISE) / band_room)
