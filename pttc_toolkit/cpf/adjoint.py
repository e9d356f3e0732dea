"""The derivative of a margin by every injection, from one transposed solve."""

from .corrector import decompose, solve
from .margins import end_flow, sections
from .newton import power_flows
from .vector import entry, kernel
from .workspace import Workspace

NOSE, FLOWS = -1, -2


@kernel
def _seed_end(w: Workspace, end: int, p: float, q: float) -> None:
    """Add the derivative of ``p`` times the P that enters a branch end, plus ``q`` times its Q."""
    i, j = w.ends[end], w.ends[end ^ 1]
    p_own, q_own, p_mutual, q_mutual = end_flow(w, end)
    swell, turn = p * p_mutual + q * q_mutual, q * p_mutual - p * q_mutual
    w.step[2 * i] += turn
    w.step[2 * j] -= turn
    w.step[2 * i + 1] += swell + 2.0 * (p * p_own + q * q_own)
    w.step[2 * j + 1] += swell


@kernel
def _seed_flow(w: Workspace, k: int) -> None:
    gate = (k >> 1) - len(w.rated)
    if gate >= 0:
        for term in range(w.term_start[gate], w.term_start[gate + 1]):
            _seed_end(w, w.term_end[term], -w.scale[k] * w.term_sign[term], 0.0)
        return
    end = 2 * w.rated[k >> 1] + (k & 1)
    p_own, q_own, p_mutual, q_mutual = end_flow(w, end)
    i, p, q, scale = w.ends[end], p_own + p_mutual, q_own + q_mutual, w.scale[k] ** 2
    if w.by_current[k >> 1]:
        scale /= w.vm[i] ** 2
        w.step[2 * i + 1] += scale * (p * p + q * q)
    _seed_end(w, end, -scale * p, -scale * q)


@entry
def adjoint(w: Workspace, k: int) -> None:
    """Put in ``w.step`` the derivative of margin ``k`` by P and Q at each bus.

    A reactive margin counts as its bus's voltage. For NOSE, the result is the left null vector
    of the Jacobian, in arbitrary scale. For FLOWS, the margin is the sum of the P and Q that leave
    buses of fixed voltage, with the weights in ``w.heading``.
    """
    taps, voltages, thermals, _ = sections(w)
    power_flows(w)
    for i in range(len(w.step)):
        w.step[i] = w.tangent[i] if k == NOSE else 0.0
    if k == FLOWS:
        for end in range(len(w.ends)):
            _seed_end(w, end, w.heading[2 * w.ends[end]], w.heading[2 * w.ends[end] + 1])
    elif k >= thermals:
        _seed_flow(w, k - thermals)
    elif k >= voltages:
        i = (k - voltages) >> 1
        w.step[2 * i + 1] = (1.0 - 2.0 * ((k - voltages) & 1)) * w.vm[i]
    elif k > 0:
        i = w.tap_bus[(k - taps) >> 1] if k >= taps else w.regulated[(k - 1) >> 1]
        w.step[2 * i + 1] = w.vm[i]
    decompose(w, True)
    solve(w, w.step)
    for i in range(len(w.vm)):
        w.step[2 * i] *= w.free_p[i]
        w.step[2 * i + 1] *= w.free_q[i]
