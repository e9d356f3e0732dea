"""What a kind of control that moves between positions must say of itself."""

from typing import NamedTuple

from ..frames.work import Workspace
from ..jit import Kernel, Value, inlined, kernel, sign_of


@kernel
def stated_start(w: Workspace, control: int, sample: int) -> int:
    return w.controls.start[control]


@inlined
def voltage_inside(w: Workspace, control: int, side: int, speed: float) -> tuple[Value, Value]:
    i, sign = w.controls.bus[control], sign_of(side)
    rate = speed * w.now.vm[i] * w.now.tangent[i].ln_vm
    return sign * (w.now.vm[i] - w.controls.band[control, side]), sign * rate


@kernel
def add_voltage_gradient(w: Workspace, control: int, side: int) -> None:
    i = w.controls.bus[control]
    w.newton.step[i].ln_vm += w.now.vm[i]


class ControlKind(NamedTuple):
    """The defaults are those of a control that keeps its bus's voltage in a band.

    The screen knows no other. `regulation.ControlTable` says whether a study can be screened.
    """

    name: str
    #: ``apply(w, control, position)`` changes the equations of one lane.
    apply: Kernel
    #: ``start(w, control, sample)`` gives its first position in a job, or -1 if it does not act.
    start: Kernel = stated_start
    #: ``inside(w, control, side, speed)``: how far its quantity lies inside an edge, and the rate.
    inside: Kernel = voltage_inside
    #: ``add_gradient(w, control, side)`` adds the gradient of that quantity to ``w.newton.step``.
    add_gradient: Kernel = add_voltage_gradient
    words: tuple[str, ...] = ()  #: for its positions in a log, in place of their settings
