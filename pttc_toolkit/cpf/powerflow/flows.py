"""The power that enters a branch end; in AC, at the voltages of the last `bus_injections`."""

from ..frames.inputs import branch_of, other_end
from ..frames.work import DcFlow, Workspace
from ..jit import Array, Value, inlined, kernel


@inlined
def end_flow(w: Workspace, end: int) -> tuple[Value, Value, Value, Value]:
    """P and Q into a branch end: the part due to its own voltage, then the mutual part."""
    vm, y, mutual = w.now.vm[w.grid.bus_at_end[end]], w.grid.y[end], w.newton.mutual[end]
    square = w.equations.self_scale[end] * vm * vm
    return square * y.g_self, -square * y.b_self, mutual.p, mutual.q


@inlined
def _angle_across(w: Workspace, end: int) -> tuple[float, float, float]:
    """How the angle across a branch follows its buses' angles, and ln(vm) near and far."""
    shifter = w.shifters.on_branch[branch_of(end)]
    if shifter < 0 or w.shifting.holding[shifter] < 0:
        return 1.0, 0.0, 0.0
    needed = w.shifting.needed[shifter, w.shifting.holding[shifter]]
    if end % 2:
        return 0.0, -needed.by_to, -needed.by_from
    return 0.0, needed.by_from, needed.by_to


@inlined
def angle_rate(w: Workspace, end: int, tangent: Array) -> Value:
    """The change along a ``tangent`` of the angle across a branch, from this end to the other."""
    near, far = tangent[w.grid.bus_at_end[end]], tangent[w.grid.bus_at_end[other_end(end)]]
    rate = near.angle - far.angle
    if len(w.shifters.branch):
        by_angle, by_near, by_far = _angle_across(w, end)
        rate = by_angle * rate + by_near * near.ln_vm + by_far * far.ln_vm
    return rate


@inlined
def flow_and_rate(w: Workspace, end: int) -> tuple[Value, Value, Value, Value]:
    """P and Q into a branch end, and their derivatives by the transfer."""
    bus, tangent = w.grid.bus_at_end, w.now.tangent
    near, far = tangent[bus[end]], tangent[bus[other_end(end)]]
    p_self, q_self, p_mutual, q_mutual = end_flow(w, end)
    d_ln_vm, d_angle = near.ln_vm + far.ln_vm, angle_rate(w, end, tangent)
    dp = 2.0 * near.ln_vm * p_self + p_mutual * d_ln_vm - q_mutual * d_angle
    dq = 2.0 * near.ln_vm * q_self + q_mutual * d_ln_vm + p_mutual * d_angle
    return p_self + p_mutual, q_self + q_mutual, dp, dq


@kernel
def add_flow_gradient(w: Workspace, end: int, of_p: float, of_q: float) -> None:
    """Add to ``w.newton.step`` the gradient of a weighted sum of P and Q into a branch end."""
    bus, gradient = w.grid.bus_at_end, w.newton.step
    near, far = gradient[bus[end]], gradient[bus[other_end(end)]]
    p_self, q_self, p_mutual, q_mutual = end_flow(w, end)
    by_ln_vm = of_p * p_mutual + of_q * q_mutual
    by_angle = of_q * p_mutual - of_p * q_mutual
    follows, of_near, of_far = _angle_across(w, end)
    near.angle += follows * by_angle
    far.angle -= follows * by_angle
    near.ln_vm += by_ln_vm + 2.0 * (of_p * p_self + of_q * q_self) + of_near * by_angle
    far.ln_vm += by_ln_vm + of_far * by_angle


@inlined
def dc_flow(w: Workspace, dc: DcFlow, end: int) -> float:
    """The P into a closed branch's end in one lane of a solved DC power flow."""
    across = dc.angle[w.grid.bus_at_end[end]] - dc.angle[w.grid.bus_at_end[other_end(end)]]
    return w.grid.susceptance[branch_of(end)] * across
