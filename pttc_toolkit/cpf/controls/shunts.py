"""A switched shunt that moves in steps. Its element is its place among the ``zip_buses``."""

from ..frames.work import Workspace
from ..jit import kernel
from .kind import ControlKind


@kernel
def apply(w: Workspace, control: int, position: int) -> None:
    controls = w.controls
    mvar = controls.setting[controls.setting_start[control] + position] - controls.stored[control]
    w.equations.zip_load[controls.element[control]].b = w.grid.per_mw * mvar


@kernel
def start(w: Workspace, control: int, sample: int) -> int:
    """The step nearest to the stored one, or to that on which it has settled as a bank."""
    controls, first, best = w.controls, w.controls.setting_start[control], 0
    mvar = controls.stored[control] + w.samples.zip_mva[sample, controls.element[control]].b
    for k in range(controls.setting_start[control + 1] - first):
        if abs(controls.setting[first + k] - mvar) < abs(controls.setting[first + best] - mvar):
            best = k
    return best


KIND = ControlKind("shunt", apply, start)
