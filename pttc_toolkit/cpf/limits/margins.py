"""Events as signed margins, as in MATPOWER: positive before the event, and zero at it.

They lie in one array, and an *event* is a position in it. First comes the way to the goal, then
two margins for each regulated bus (Qmax, Qmin) and for each control (low, high), and last one for
each row of the table of limits. Each has a rate, its derivative along the curve.
"""

from ..controls import curves
from ..controls.moves import measure_controls
from ..frames.codes import UNLIMITED
from ..frames.work import Workspace
from ..jit import Value, greatest, inlined, kernel, where
from ..powerflow.q_limits import measure_q_limits
from . import kinds

GOAL, FIRST_REACTIVE = 0, 1
NOISE = 1e-8  #: the uncertainty of a margin at a converged point


@kernel
def measure(w: Workspace, speed: float) -> None:
    """Compute the margins, and their rates when the transfer grows at ``speed``."""
    measure_q_limits(w, speed)
    curves.add_to_margins(w, speed)
    measure_controls(w, speed)
    start = w.limits.kind_start
    for kind in range(len(start) - 1):
        kinds.measure(kind, w, start[kind], start[kind + 1], speed)


@kernel
def worst_limit(w: Workspace) -> tuple[Value, Value]:
    """The smallest margin of any limit, and its event."""
    worst, event, margin = UNLIMITED, -1.0, w.now.margin
    for k in range(w.margins.first_limit, len(margin)):
        lower = margin[k].value < worst
        worst, event = where(lower, margin[k].value, worst), where(lower, float(k), event)
    return worst, event


@inlined
def _ends_and_bend(w: Workspace, event: int, length: Value) -> tuple[Value, Value]:
    """The sum of a margin at both ends of a step, and how far its slopes there lean to a sag.

    A margin that is convex in the step, kinks and all, stays above half their difference.
    """
    before, after = w.last_accepted.margin[event], w.now.margin[event]
    change = after.value - before.value
    bend = greatest(change - length * before.rate, 0.0)
    bend += greatest(length * after.rate - change, 0.0)
    return greatest(before.value, 0.0) + greatest(after.value, 0.0) + 10.0 * NOISE, bend


@kernel
def clearance(w: Workspace, event: int, length: Value) -> Value:
    """Negative if a margin may have crossed zero and recovered since the last accepted point.

    Asking for twice the bend leaves room for a margin that is not convex.
    """
    ends, bend = _ends_and_bend(w, event, length)
    return ends - 2.0 * bend


@kernel
def deepest_dip(w: Workspace, event: int, length: Value) -> Value:
    """How far below zero a convex margin can have been since the last accepted point."""
    ends, bend = _ends_and_bend(w, event, length)
    return 0.5 * (bend - ends)
