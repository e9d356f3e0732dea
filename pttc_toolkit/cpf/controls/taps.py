"""A tap changer: the ratio at a transformer's from end, which regulates a bus's voltage."""

from ..frames.work import Workspace
from ..jit import kernel
from .kind import ControlKind


@kernel
def apply(w: Workspace, control: int, position: int) -> None:
    eq, controls, k = w.equations, w.controls, w.controls.element[control]
    change = controls.setting[controls.setting_start[control] + position] / controls.stored[control]
    from_end, to_end = 2 * k, 2 * k + 1
    eq.mutual_scale[k] = eq.self_scale[to_end] / change
    eq.self_scale[from_end] = eq.mutual_scale[k] / change


KIND = ControlKind("tap", apply)
