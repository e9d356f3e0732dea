"""Newton's method for one sample: at a fixed transfer, or across the curve's heading."""

import math

from .frame import Varying, call_back
from .linear import factorise, substitute, transpose
from .newton import advance, linearise, load_direction, mismatch, power_flows, switch_modes
from .vector import kernel
from .workspace import Workspace

WEAK_PIVOT = 1e-11
MAX_ROUNDS = 40
LAST_STEP = 2e-6
FACTORISE, SOLVE = 0, 1  #: requests to the pivoting solver


@kernel
def decompose(w: Workspace, transposed: bool) -> None:
    """Factorise the Jacobian; where the fixed order breaks down, with the pivoting solver."""
    for attempt in range(w.pivot[1], 2):
        linearise(w)
        if transposed:
            transpose(w)
        w.pivot[2] = attempt
        if attempt == 0:
            w.orientation[0], smallest = factorise(w)
            if not smallest < WEAK_PIVOT:
                return
    call_back(w.pivot[0], FACTORISE, w.jacobian)


@kernel
def solve(w: Workspace, x: Varying) -> None:
    """Overwrite ``x`` with the solution, using the factors of the last `decompose`."""
    if w.pivot[2]:
        call_back(w.pivot[0], SOLVE, x)
    else:
        substitute(w, w.jacobian, 0, x)


@kernel
def shift(w: Workspace, change: float) -> None:
    """Change the transfer along the present direction."""
    w.transfer[0] += change
    for i in range(len(w.vm)):
        w.p[i] += change * w.dp[i]
        w.q[i] += change * w.dq[i]


@kernel
def along_heading(w: Workspace, x: Varying) -> float:
    """The scalar product of ``x`` with the heading's voltage part."""
    total = 0.0
    for i in range(len(x)):
        total += w.heading[i] * x[i]
    return total


@kernel
def correct(w: Workspace, across: bool, iterations: int) -> bool:
    """Converge on the curve and leave its tangent in ``w.tangent``.

    With ``across``, the transfer is an unknown and each step is normal to the heading
    (pseudo arc length), which keeps the system regular at the nose. A point is accepted on its
    recomputed mismatch, after a step so short that the rest is rounding noise: near a nose,
    a mismatch just within tolerance would blur the events that `arc` locates.
    """
    size = 1.0
    for iteration in range(iterations + 1):
        power_flows(w)
        if mismatch(w)[0] and (size < LAST_STEP or iteration == iterations):
            return True
        if iteration == iterations or w.interrupted[0]:
            break
        decompose(w, False)
        solve(w, w.step)
        load_direction(w, w.tangent)
        solve(w, w.tangent)
        if across:
            slope = along_heading(w, w.tangent) + w.heading[len(w.step)]
            change = -along_heading(w, w.step) / slope
            shift(w, change)
            for i in range(len(w.step)):
                w.step[i] += change * w.tangent[i]
        size = 0.0
        for i in range(len(w.vm)):
            if not math.isfinite(w.step[2 * i] + w.step[2 * i + 1]):
                return False
            size = max(size, abs(w.step[2 * i]) / 1.5, abs(w.step[2 * i + 1]) / 0.4)
        # A cold start must not throw a voltage through zero.
        advance(w, w.step, 1.0 / max(size, 1.0), True)
    return False


@kernel
def settle(w: Workspace) -> bool:
    """Solve at the present transfer, switching buses until every reactive limit holds."""
    for _ in range(MAX_ROUNDS):
        if not correct(w, False, 20):
            return False
        if not switch_modes(w, True):
            return True
    return False


@kernel
def drop_anchor(w: Workspace) -> None:
    """Remember the present point."""
    for i in range(len(w.vm)):
        k = 5 * i
        w.anchor[k], w.anchor[k + 1], w.anchor[k + 2] = w.e[i], w.f[i], w.vm[i]
        w.anchor[k + 3], w.anchor[k + 4], w.anchor_mode[i] = w.p[i], w.q[i], w.mode[i]
    w.anchor[len(w.anchor) - 1] = w.transfer[0]


@kernel
def return_to_anchor(w: Workspace) -> None:
    """Restore the voltages and injections of the last `drop_anchor`."""
    for i in range(len(w.vm)):
        k = 5 * i
        w.e[i], w.f[i], w.vm[i] = w.anchor[k], w.anchor[k + 1], w.anchor[k + 2]
        w.p[i], w.q[i] = w.anchor[k + 3], w.anchor[k + 4]
    w.transfer[0] = w.anchor[len(w.anchor) - 1]
