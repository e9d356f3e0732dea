"""The reactive ranges of compensators in the screen, which follow each case's own voltages."""

from ..controls.compensators import scale_at
from ..frames.screen import Screen
from ..frames.work import Workspace
from ..jit import kernel


@kernel
def follow_ranges(w: Workspace, c: Screen, state: int, of_deviation: float) -> None:
    """Make them those at the intact grid's voltages plus some share of the deviations."""
    devices = w.compensators
    for k in range(len(devices.slot)):
        slot, exponent, own = devices.slot[k], devices.exponent[k], w.ranges.compensator[k]
        i, total = w.grid.regulated[slot], c.q_range[slot]
        vm = c.intact.bus[state, i].vm * (1.0 + of_deviation * c.deviation[i].ln_vm)
        more = scale_at(vm, exponent) - scale_at(devices.v_set[k], exponent)
        c.kept_range[k] = total.highest, total.lowest
        total.highest += own.highest * more
        total.lowest += own.lowest * more


@kernel
def restore_ranges(w: Workspace, c: Screen) -> None:
    """Undo `follow_ranges`."""
    for k in range(len(w.compensators.slot) - 1, -1, -1):
        c.q_range[w.compensators.slot[k]] = c.kept_range[k].highest, c.kept_range[k].lowest
