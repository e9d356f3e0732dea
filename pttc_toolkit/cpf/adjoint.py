"""The derivative of a margin by every injection, from one transposed solve."""

from .corrector import decompose, solve
from .margins import end_flow, sections
from .newton import power_flows
from .vector import entry, kernel
from .workspace import Workspace


@kernel
def _seed_thermal(w: Workspace, k: int) -> None:
    end = w.rated[k]
    i, j = w.ends[end], w.ends[end ^ 1]
    p_own, q_own, p_mutual, q_mutual = end_flow(w, end)
    scale = -1.0 / w.rating[k] ** 2
    p, q = scale * (p_own + p_mutual), scale * (q_own + q_mutual)
    swell, turn = p * p_mutual + q * q_mutual, q * p_mutual - p * q_mutual
    w.step[2 * i] += turn
    w.step[2 * j] -= turn
    w.step[2 * i + 1] += swell + 2.0 * (p * p_own + q * q_own)
    w.step[2 * j + 1] += swell


@entry
def adjoint(w: Workspace, k: int) -> None:
    """Put in ``w.step`` the derivative of margin ``k`` by P and Q at each bus.

    A reactive margin counts as its bus's voltage. For ``k = -1``, the nose, the result is the
    left null vector of the Jacobian, in arbitrary scale.
    """
    taps, voltages, thermals, _ = sections(w)
    power_flows(w)
    for i in range(len(w.step)):
        w.step[i] = w.tangent[i] if k < 0 else 0.0
    if k >= thermals:
        _seed_thermal(w, k - thermals)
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
