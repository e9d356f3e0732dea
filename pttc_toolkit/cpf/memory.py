"""What one case of a sample teaches the next: a start that Newton finishes in one round.

An outage moves the voltages of every sample in much the same way. So a sample's voltages over
the nominal ones, noted in one case, predict them in the others. Each row has two notes, before
any transfer and at the end of its trace. They are only starting points and decide nothing.
"""

import math

from .vector import kernel
from .workspace import Workspace

BEFORE, AFTER = 0, 1


@kernel
def _cell(w: Workspace, row: int, note: int) -> int:
    return (2 * row + note) * (3 * len(w.vm) + 1)


@kernel
def noted_transfer(w: Workspace, row: int, note: int) -> float:
    """The transfer at which a note was taken; negative if there is none."""
    return w.memory[_cell(w, row, note)] if len(w.memory) else -1.0


@kernel
def remember(w: Workspace, lane: int, row: int, note: int) -> None:
    """Note how the lane's point differs from the case's nominal solution."""
    cell = _cell(w, row, note)
    w.memory[cell] = w.transfer[0, lane]
    for i in range(len(w.vm)):
        k, e, f = cell + 1 + 3 * i, w.start[3 * i], w.start[3 * i + 1]
        scale = 1.0 / (e * e + f * f)
        w.memory[k] = scale * (w.e[i, lane] * e + w.f[i, lane] * f)
        w.memory[k + 1] = scale * (w.f[i, lane] * e - w.e[i, lane] * f)
        w.memory[k + 2] = w.mode[i, lane] - w.start[3 * i + 2]


@kernel
def recall(w: Workspace, lane: int, row: int, note: int) -> None:
    """Put the lane at the case's nominal solution, changed as the note says."""
    cell = _cell(w, row, note) + 1
    for i in range(len(w.vm)):
        real, imag = w.memory[cell + 3 * i], w.memory[cell + 3 * i + 1]
        e = w.start[3 * i] * real - w.start[3 * i + 1] * imag
        f = w.start[3 * i] * imag + w.start[3 * i + 1] * real
        w.e[i, lane], w.f[i, lane], w.vm[i, lane] = e, f, math.sqrt(e * e + f * f)
    for unit in range(len(w.regulated)):
        i = w.regulated[unit]
        w.mode[i, lane] = min(max(w.start[3 * i + 2] + w.memory[cell + 3 * i + 2], -1.0), 1.0)
