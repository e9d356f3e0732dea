"""Banks of shunts, which settle in each sample's operating point.

A bank is a regulated bus whose set point is an edge of its band, and whose reactive range is
what it can still switch. Once it is at an end of that range, it is a plain shunt again.
"""

from ..frames.codes import LIMIT_TOLERANCE
from ..frames.work import Workspace
from ..jit import kernel
from ..powerflow.newton import update_ybus_diagonal
from ..powerflow.q_limits import set_bus_types


@kernel
def _slot(w: Workspace, bank: int) -> int:
    return len(w.grid.regulated) - len(w.banks.stepped) + bank


@kernel
def _level(w: Workspace, bank: int, k: int) -> float:
    """One of a bank's levels; -1 is the highest."""
    levels = w.banks.levels_mvar[bank]
    return w.grid.per_mw * levels[k % len(levels)]


@kernel
def _holds_voltage(w: Workspace, bank: int) -> bool:
    slot = _slot(w, bank)
    return w.equations.regulates[slot] > 0.0 and w.now.q_limit_state[slot] == 0.0


@kernel
def set_banks(w: Workspace) -> bool:
    """Give each bank the set point and range of its side, and say whether one changed sides."""
    eq, state, flipped = w.equations, w.now.q_limit_state, False
    for bank in range(len(w.banks.stepped)):
        slot, i, side = _slot(w, bank), w.grid.zip_buses[bank], w.control_state.bank_side[bank]
        shunt, band = eq.zip_load[bank], w.cases.bank_band[bank]
        if eq.regulates[slot]:
            other = 0 if side > 0.0 else 1
            beyond = side * (band[other] - w.now.vm[i]) > LIMIT_TOLERANCE
            if state[slot] == side and beyond and _level(w, bank, other - 1) != 0.0:
                side, state[slot], flipped = -side, 0.0, True
            low, high = (_level(w, bank, 0), 0.0) if side > 0.0 else (0.0, _level(w, bank, -1))
            if state[slot] != 0.0:
                shunt.b = high if state[slot] > 0.0 else low
            w.control_state.bank_side[bank], eq.v_set[i] = side, band[int(side > 0.0)]
            square = eq.v_set[i] ** 2
            eq.q_range[slot] = (high - shunt.b) * square, (low - shunt.b) * square
    update_ybus_diagonal(w)
    set_bus_types(w)
    return flipped


@kernel
def start_banks(w: Workspace) -> None:
    """Let each bank regulate, first to the top of its band."""
    for bank in range(len(w.banks.stepped)):
        slot, has_band = _slot(w, bank), w.cases.bank_band[bank, 1] <= 2.0
        w.equations.regulates[slot] = w.equations.has_p_equation[w.grid.zip_buses[bank]]
        w.now.q_limit_state[slot] = 0.0 if has_band else 1.0
        w.control_state.bank_side[bank] = 1.0
    set_banks(w)


@kernel
def susceptance(w: Workspace, bank: int) -> float:
    """What a bank has switched in, at the present point."""
    i = w.grid.zip_buses[bank]
    output = w.newton.injection[i].q - w.now.injection[i].q
    more = output / w.now.vm[i] ** 2 if _holds_voltage(w, bank) else 0.0
    return w.equations.zip_load[bank].b + more


@kernel
def lock_steps(w: Workspace) -> bool:
    """Put each bank that moves in steps on the next step that brings its bus into the band."""
    locked = False
    for bank in range(len(w.banks.stepped)):
        if w.banks.stepped[bank] and _holds_voltage(w, bank):
            side, wanted = w.control_state.bank_side[bank], susceptance(w, bank)
            step = _level(w, bank, 0 if side > 0.0 else -1)
            for k in range(len(w.banks.levels_mvar[bank])):
                level = _level(w, bank, k)
                if side * (wanted - level) > -1e-7 and side * (level - step) > 0.0:
                    step = level
            w.equations.zip_load[bank].b = step
            w.equations.regulates[_slot(w, bank)] = 0.0
            locked = True
    return locked
