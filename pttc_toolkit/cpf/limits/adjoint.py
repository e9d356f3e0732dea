"""The derivative of a margin by every injection, from one transposed solve."""

from ..controls import moves, remote
from ..frames.work import Workspace
from ..jit import entry
from ..powerflow.corrector import decompose, find_injections, solve
from ..powerflow.flows import add_flow_gradient
from . import kinds
from .margins import FIRST_REACTIVE

NOSE, WEIGHTED_FLOWS = -1, -2


@entry
def adjoint(w: Workspace, event: int) -> None:
    """Put in ``w.newton.step`` the derivative of an event's margin by P and Q at each bus.

    A reactive margin counts as its bus's voltage. For NOSE, the result is the left null vector
    of the Jacobian, in arbitrary scale. For WEIGHTED_FLOWS, the margin is the sum of the P and Q
    that leave buses of fixed voltage, times ``w.newton.flow_weight``.
    """
    gradient, tangent, margins = w.newton.step, w.now.tangent, w.margins
    find_injections(w)
    for i in range(len(gradient)):
        gradient[i] = (tangent[i].angle, tangent[i].ln_vm) if event == NOSE else (0.0, 0.0)
    if event == WEIGHTED_FLOWS:
        for end in range(len(w.grid.bus_at_end)):
            weight = w.newton.flow_weight[w.grid.bus_at_end[end]]
            add_flow_gradient(w, end, weight.p, weight.q)
    elif event >= margins.first_limit:
        row = event - margins.first_limit
        kinds.add_gradient(w.limits.kind[row], w, row)
    elif event >= margins.first_control:
        move = event - margins.first_control
        moves.add_gradient(w.controls.kind[move // 2], w, move // 2, move % 2)
    elif event >= FIRST_REACTIVE:
        slot = (event - FIRST_REACTIVE) // 2
        i = remote.held_bus(w, slot) if remote.held_bus(w, slot) >= 0 else w.grid.regulated[slot]
        gradient[i].ln_vm = w.now.vm[i]
    decompose(w, True)
    solve(w, gradient)
    remote.combine_rows(w, gradient, True)
    for i in range(len(gradient)):
        gradient[i].p *= w.equations.has_p_equation[i]
        gradient[i].q *= w.equations.has_q_equation[i]
