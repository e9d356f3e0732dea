"""What one case of a sample teaches the next: a start that Newton finishes in one round.

An outage moves the voltages of every sample in much the same way. So a sample's voltages over
the nominal ones, noted in one case, predict them in the others. Notes come in pairs: before any
transfer, and at the end of the trace. They are also how the screen gets its states.
"""

import math

from .vector import kernel
from .workspace import CASE, LEARNS, ROW, START, Workspace

BEFORE, AFTER = 0, 1


@kernel
def start_cell(w: Workspace, job: int) -> int:
    """Where the nominal solution of a job's case begins in ``w.starts``."""
    return w.case_table[3 * w.jobs[3 * job + CASE] + START] * (3 * len(w.vm) + 1)


@kernel
def noted_transfer(w: Workspace, job: int, which: int) -> float:
    """The transfer at which a note of the job's row was taken; negative if there is none."""
    return w.notes[(2 * w.jobs[3 * job + ROW] + which) * (3 * len(w.vm) + 1)]


@kernel
def remember(w: Workspace, lane: int, job: int, which: int) -> None:
    """Note how the lane's point differs from the nominal solution, if the job takes notes."""
    if not w.jobs[3 * job + LEARNS]:
        return
    cell, start = (2 * w.jobs[3 * job + ROW] + which) * (3 * len(w.vm) + 1), start_cell(w, job)
    w.notes[cell] = w.transfer[0, lane]
    for i in range(len(w.vm)):
        k, e, f = cell + 1 + 3 * i, w.starts[start + 3 * i], w.starts[start + 3 * i + 1]
        scale = 1.0 / (e * e + f * f)
        w.notes[k] = scale * (w.e[i, lane] * e + w.f[i, lane] * f)
        w.notes[k + 1] = scale * (w.f[i, lane] * e - w.e[i, lane] * f)
        w.notes[k + 2] = w.mode[i, lane] - w.starts[start + 3 * i + 2]


@kernel
def recall(w: Workspace, lane: int, job: int, which: int) -> None:
    """Put the lane at the nominal solution, changed as the row's note says if there is one."""
    cell = (2 * w.jobs[3 * job + ROW] + which) * (3 * len(w.vm) + 1) + 1
    start, noted = start_cell(w, job), w.notes[cell - 1] >= 0.0
    for i in range(len(w.vm)):
        e, f = w.starts[start + 3 * i], w.starts[start + 3 * i + 1]
        if noted:
            real, imag = w.notes[cell + 3 * i], w.notes[cell + 3 * i + 1]
            e, f = e * real - f * imag, e * imag + f * real
        w.e[i, lane], w.f[i, lane], w.vm[i, lane] = e, f, math.sqrt(e * e + f * f)
    for unit in range(len(w.regulated)):
        i = w.regulated[unit]
        mode = w.starts[start + 3 * i + 2] + (w.notes[cell + 3 * i + 2] if noted else 0.0)
        w.mode[i, lane] = w.releases[unit] * min(max(mode, -1.0), 1.0)
