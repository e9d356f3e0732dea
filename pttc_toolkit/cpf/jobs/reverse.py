"""A job that ``reverses``: how the limits stand at one counter-transfer.

The rules choose the limits that count before any transfer, as in any job. The job then goes to its
stop, past all limits, and there its result means this:

- ``shortfall_mw`` is Newton's step to the least counter-transfer that meets every limit which the
  counter-transfer relieves. It is negative if less would do.
- ``insecure`` says that a limit is broken which more counter-transfer does not relieve.
- ``limit`` is that one, or else the one that sets the step.
"""

from ..frames.codes import UNLIMITED
from ..frames.work import Workspace
from ..jit import kernel

STILL = 1e-9  #: a margin that rises more slowly is not relieved


@kernel
def judge(w: Workspace, job: int) -> tuple[int, bool]:
    """At a measured point: store the step, and return the limit's event and ``insecure``."""
    step, relieved, worst, stuck = -UNLIMITED, -1, 0.0, -1
    for event in range(w.margins.first_limit, len(w.now.margin)):
        margin, rate = w.now.margin[event].value, w.now.margin[event].rate
        if rate > STILL and -margin > step * rate:
            step, relieved = -margin / rate, event
        elif rate <= STILL and margin < worst:
            worst, stuck = margin, event
    w.jobs.result[job].shortfall_mw = step / w.grid.per_mw
    return (stuck if stuck >= 0 else relieved), stuck >= 0
