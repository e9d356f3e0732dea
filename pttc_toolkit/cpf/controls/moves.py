"""How controls with positions move: `propose_move` and `apply_move`, until none is proposed.

A *move* is the side of a band that is answered, as ``2 * control + side``. All but
`measure_controls` work on one lane.
"""

from ..frames.codes import LIMIT_TOLERANCE, UNLIMITED
from ..frames.work import Workspace
from ..jit import Value, by_kind, greatest, kernel, sign_of, where
from . import compensators, shifters, shunts, taps

KINDS = (taps.KIND, shunts.KIND, compensators.KIND, shifters.KIND)
SHUNT = KINDS.index(shunts.KIND)
TOLERANCE = LIMIT_TOLERANCE / 2  #: so that a control moves before an equal limit binds

_apply = by_kind([kind.apply for kind in KINDS])
_start = by_kind([kind.start for kind in KINDS])
_inside_by_kind = by_kind([kind.inside for kind in KINDS])
add_gradient = by_kind([kind.add_gradient for kind in KINDS])


@kernel
def _inside(w: Workspace, control: int, side: int, speed: float) -> tuple[Value, Value]:
    """How far the regulated quantity lies inside one edge of its band, and the rate of that."""
    return _inside_by_kind(w.controls.kind[control], w, control, side, speed)


@kernel
def measure_controls(w: Workspace, speed: float) -> None:
    """The margins to the next moves."""
    for control in range(len(w.controls.kind)):
        live = w.equations.live[w.controls.bus[control]]
        for side in range(2):
            armed = greatest(w.control_state.armed[control, side], 0.0) * live
            inside, rate = _inside(w, control, side, speed)
            margin = where(armed > 0.0, inside + TOLERANCE, UNLIMITED)
            w.margins.control[control, side] = margin, armed * rate


@kernel
def set_position(w: Workspace, control: int, position: float) -> None:
    """Set a control. It then answers to each side of its band that it can still help."""
    controls, is_on = w.controls, w.control_state.is_on[control] > 0.0
    count = controls.setting_start[control + 1] - controls.setting_start[control]
    w.now.position[control] = position
    if is_on:
        _apply(controls.kind[control], w, control, int(position))
    for side in range(2):
        beyond = position + sign_of(side) * controls.raises[control]
        w.control_state.armed[control, side] = is_on and 0 <= beyond < count


@kernel
def start_controls(w: Workspace, sample: int) -> None:
    """Put each control at its first position in the job of ``w.case``."""
    for control in range(len(w.controls.kind)):
        position = _start(w.controls.kind[control], w, control, sample)
        w.control_state.is_on[control] = position >= 0 and not w.case.is_stopped[control]
        set_position(w, control, float(max(position, 0)))


@kernel
def begin_regulating(w: Workspace) -> None:
    """Forget the moves that were made at an earlier transfer."""
    w.control_state.next_side = 0.0
    for control in range(len(w.controls.kind)):
        w.control_state.last_move[control] = 0.0


@kernel
def propose_move(w: Workspace) -> int:
    """The next move, in turn, for a quantity that is outside its band; -1 once all have settled.

    A control never reverses at one transfer. After an overshoot it ignores that side of its band
    until the quantity is back inside, so it cannot cycle.
    """
    state, count = w.control_state, 2 * len(w.controls.kind)
    for _ in range(count):
        move = int(state.next_side)
        state.next_side = (move + 1) % count
        control, side = move // 2, move % 2
        answers = state.armed[control, side] > 0.0 and w.equations.live[w.controls.bus[control]] > 0
        if answers and _inside(w, control, side, 1.0)[0] < -TOLERANCE:
            if state.last_move[control] != -sign_of(side) * w.controls.raises[control]:
                return move
            state.armed[control, side] = -1.0
    return -1


@kernel
def apply_move(w: Workspace, move: int) -> None:
    """Move a control by one step. `update_ybus_diagonal` completes it."""
    state, control = w.control_state, move // 2
    state.last_move[control] = sign_of(move % 2) * w.controls.raises[control]
    state.n_moves += 1.0
    set_position(w, control, w.now.position[control] + state.last_move[control])


@kernel
def any_overshot(w: Workspace) -> bool:
    """Whether a control ignores a side of its band."""
    armed, found = w.control_state.armed, False
    for control in range(len(armed)):
        found |= min(armed[control, 0], armed[control, 1]) < 0.0
    return found


@kernel
def rearm(w: Workspace) -> None:
    """A control that overshot answers to that side again once its quantity is inside."""
    armed = w.control_state.armed
    for control in range(len(armed)):
        for side in range(2):
            if armed[control, side] < 0.0 and _inside(w, control, side, 1.0)[0] > 1e-6:
                armed[control, side] = 1.0
