"""What each lane of the fast path knows of its trace, and the last point that it accepted."""

from .margins import sections
from .vector import Mask, Value, kernel, where
from .workspace import Workspace

# The rows of ``w.lane``.
JOB, STOP, SIGN, ENDING, REACHED, BINDING = range(6)
SAFE = 6  #: the transfer at the last accepted point
POINTS, ROUNDS, SOLVED, WORST = range(7, 11)
REGULATING = 11  #: 1 while taps move at one transfer
KINK, HORIZON = 12, 13  #: from the last accepted point: the first saturation, and the second
TRUSTED, NOSE = 14, 15  #: from there: the longest step, and the estimated way to the nose
CEILING = 16  #: the lowest transfer that a step has found past a fold
PROBE = 17  #: the transfer of the reactive limit that the present step only just passes
CARE = 18  #: 1 if the present point must be exact; 2 if so must its tangent
N_ROWS = 19

RUNNING, IDLE = -1, -2  #: values of ENDING, besides the outcomes


@kernel
def finish(w: Workspace, ended: Mask, transfer: Value, outcome: Value, index: Value) -> None:
    """End the trace in some of the running lanes."""
    ended &= w.lane[ENDING] == RUNNING
    w.lane[REACHED] = where(ended, transfer, w.lane[REACHED])
    w.lane[ENDING] = where(ended, outcome, w.lane[ENDING])
    w.lane[BINDING] = where(ended, index, w.lane[BINDING])


@kernel
def keep(w: Workspace, accepted: Mask) -> None:
    """Make the present point the anchor, in the lanes that accept it."""
    for k in range(sections(w)[3]):
        w.anchor_margin[k] = where(accepted, w.margin[k], w.anchor_margin[k])
        w.anchor_rate[k] = where(accepted, w.rate[k], w.anchor_rate[k])
    for unit in range(len(w.regulated)):
        i = w.regulated[unit]
        w.anchor_mode[i] = where(accepted, w.mode[i], w.anchor_mode[i])
    for i in range(len(w.vm)):
        k = 5 * i
        w.anchor[k] = where(accepted, w.e[i], w.anchor[k])
        w.anchor[k + 1] = where(accepted, w.f[i], w.anchor[k + 1])
        w.anchor[k + 2] = where(accepted, w.vm[i], w.anchor[k + 2])
        w.anchor[k + 3] = where(accepted, w.tangent[2 * i], w.anchor[k + 3])
        w.anchor[k + 4] = where(accepted, w.tangent[2 * i + 1], w.anchor[k + 4])
    w.lane[SAFE] = where(accepted, w.transfer[0], w.lane[SAFE])


@kernel
def retreat(w: Workspace, failed: Mask) -> None:
    """Go back to the anchor, in the lanes whose step failed. `apply_modes` completes it."""
    for unit in range(len(w.regulated)):
        i = w.regulated[unit]
        w.mode[i] = where(failed, w.anchor_mode[i], w.mode[i])
    for i in range(len(w.vm)):
        k = 5 * i
        w.e[i] = where(failed, w.anchor[k], w.e[i])
        w.f[i] = where(failed, w.anchor[k + 1], w.f[i])
        w.vm[i] = where(failed, w.anchor[k + 2], w.vm[i])
        w.tangent[2 * i] = where(failed, w.anchor[k + 3], w.tangent[2 * i])
        w.tangent[2 * i + 1] = where(failed, w.anchor[k + 4], w.tangent[2 * i + 1])
    w.transfer[0] = where(failed, w.lane[SAFE], w.transfer[0])
