"""A tap changer, which regulates a bus's voltage. Its element is the branch end that it taps."""

from ..frames.inputs import branch_of, other_end
from ..frames.work import Workspace
from ..jit import kernel
from .kind import ControlKind


@kernel
def apply(w: Workspace, control: int, position: int) -> None:
    eq, controls, end = w.equations, w.controls, w.controls.element[control]
    change = controls.setting[controls.setting_start[control] + position] / controls.stored[control]
    change = 1.0 / change if end % 2 else change  # a setting is a ratio, as seen from the from end
    eq.mutual_scale[branch_of(end)] = eq.self_scale[other_end(end)] / change
    eq.self_scale[end] = eq.mutual_scale[branch_of(end)] / change


KIND = ControlKind("tap", apply)
