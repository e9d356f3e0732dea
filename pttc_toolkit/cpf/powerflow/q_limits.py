"""Reactive limits, equation (7e): a PV bus at its limit becomes a PQ bus, and may be released."""

from ..frames.codes import LIMIT_TOLERANCE, UNLIMITED
from ..frames.inputs import other_end
from ..frames.work import Workspace
from ..jit import Array, Mask, Value, anywhere, kernel, sign_of, where
from .flows import angle_rate

Q_SCALE = 0.25  #: makes the noise of a reactive margin, two mismatches, smaller than others'


@kernel
def set_bus_type(w: Workspace, slot: int, state: Value) -> None:
    """Hold a regulated bus at Qmax (+1), at Qmin (-1), or at its set point (0)."""
    eq, i = w.equations, w.grid.regulated[slot]
    state *= eq.regulates[slot]
    w.now.q_limit_state[slot] = state
    eq.has_q_equation[i] = where(eq.regulates[slot] > 0.0, abs(state), eq.has_p_equation[i])
    low = where(state < 0.0, eq.q_range[slot].lowest, 0.0)
    eq.q_held[i] = where(state > 0.0, eq.q_range[slot].highest, low)


@kernel
def set_bus_types(w: Workspace) -> None:
    """Give each regulated bus the equation that its state calls for."""
    for slot in range(len(w.grid.regulated)):
        set_bus_type(w, slot, w.now.q_limit_state[slot])


@kernel
def switch_pv_pq(w: Workspace, allowed: Mask) -> Mask:
    """Enforce the reactive limits at the present point, and say whether a bus switched."""
    grid, eq, now = w.grid, w.equations, w.now
    switched = False
    for slot in range(len(grid.regulated)):
        i, state = grid.regulated[slot], now.q_limit_state[slot]
        output = w.newton.injection[i].q - now.injection[i].q
        wanted = where(output > eq.q_range[slot].highest + LIMIT_TOLERANCE, 1.0, 0.0)
        wanted = where(output < eq.q_range[slot].lowest - LIMIT_TOLERANCE, -1.0, wanted)
        crossed = grid.releases[slot] * state * (now.vm[i] - eq.v_set[i]) > LIMIT_TOLERANCE
        wanted = where(state == 0.0, wanted, where(crossed, 0.0, state))
        changes = allowed & (eq.regulates[slot] > 0.0) & ~(wanted == state)
        if anywhere(changes):
            set_bus_type(w, slot, where(changes, wanted, state))
            switched |= changes
    return switched


@kernel
def find_q_rates(w: Workspace, tangent: Array) -> None:
    """How the Mvar that each regulated bus sends into the grid change along a ``tangent``."""
    grid, eq, rate, vm = w.grid, w.equations, w.margins.q_rate, w.now.vm
    for slot in range(len(grid.regulated)):
        i = grid.regulated[slot]
        rate[i] = -2.0 * tangent[i].ln_vm * vm[i] * vm[i] * eq.y_self[i].b
    for j in range(len(grid.zip_buses)):
        i = grid.zip_buses[j]
        rate[i] += eq.zip_load[j].q * vm[i] * tangent[i].ln_vm
    for k in range(len(grid.regulated_ends)):
        end = grid.regulated_ends[k]
        i, j, mutual = grid.bus_at_end[end], grid.bus_at_end[other_end(end)], w.newton.mutual[end]
        d_ln_vm, d_angle = tangent[i].ln_vm + tangent[j].ln_vm, angle_rate(w, end, tangent)
        rate[i] += mutual.q * d_ln_vm + mutual.p * d_angle


@kernel
def measure_q_limits(w: Workspace, speed: float) -> None:
    """The margins to the next switch: in Mvar for a PV bus, and in voltage for one at a limit."""
    grid, eq, now = w.grid, w.equations, w.now
    find_q_rates(w, now.tangent)
    for slot in range(len(grid.regulated)):
        i, state = grid.regulated[slot], now.q_limit_state[slot]
        is_pv = (state == 0.0) & (eq.regulates[slot] > 0.0)
        q_rate = w.margins.q_rate[i] - w.direction.slope[i].q
        for side in range(2):
            sign = sign_of(side)
            bound = eq.q_range[slot].lowest if side else eq.q_range[slot].highest
            held = grid.releases[slot] * state * sign > 0.0
            q_room = Q_SCALE * sign * (bound - w.newton.injection[i].q + now.injection[i].q)
            v_room = where(held, sign * (eq.v_set[i] - now.vm[i]), UNLIMITED)
            v_rate = where(held, now.vm[i] * now.tangent[i].ln_vm, 0.0)
            w.margins.reactive[slot, side] = (
                where(is_pv, q_room, v_room) + LIMIT_TOLERANCE,
                -sign * speed * where(is_pv, Q_SCALE * q_rate, v_rate),
            )
