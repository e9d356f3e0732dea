"""The two sides of a transfer."""

from ..frames.work import Workspace
from ..jit import inlined

SOURCES, SINKS = 0, 1


@inlined
def sign_of_participant(w: Workspace, m: int) -> float:
    """+1 if it injects what it takes: a source does, and in a counter-transfer a sink."""
    return 1.0 if (m < w.transfer.side_start[SINKS]) != (w.jobs.reverses > 0) else -1.0
