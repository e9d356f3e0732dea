"""STATCOMs, SVCs and converters: regulated buses whose range may follow their voltage.

While the bus holds its set point, the range is that at the set point. At a limit, the output
follows the voltage from there. An SVC with a band has two positions: it raises its bus to the
bottom of the band, or lowers it to the top.
"""

from ..frames.work import CaseState, Workspace
from ..jit import Value, inlined, kernel, where
from .kind import ControlKind


@inlined
def scale_at(vm: Value, exponent: int) -> Value:
    """A range at this voltage, as a multiple of that at 1 pu."""
    return (vm if exponent > 0 else 1.0 + 0.0 * vm) * (vm if exponent > 1 else 1.0 + 0.0 * vm)


@kernel
def add_compensators(s: CaseState) -> None:
    """Put each one that is in use in the place of its fixed Mvar."""
    devices = s.compensators
    for k in range(len(devices.slot)):
        slot = devices.slot[k]
        i, scale = s.grid.regulated[slot], scale_at(devices.v_set[k], devices.exponent[k])
        s.compensates[k] *= s.island_is_live[s.island[i]] * (1 - s.is_slack[i])
        if s.compensates[k]:
            s.injection[i].q -= devices.fixed_mvar[k]
            s.regulates[slot] = 1.0
            s.q_range[slot].highest += scale * devices.range_mvar[k].highest
            s.q_range[slot].lowest += scale * devices.range_mvar[k].lowest


@kernel
def load_compensators(w: Workspace) -> None:
    """Copy those of ``w.case`` into a lane."""
    for k in range(len(w.compensators.slot)):
        per_mvar, own = w.grid.per_mw * w.case.compensates[k], w.compensators.range_mvar[k]
        w.ranges.compensator[k] = per_mvar * own.highest, per_mvar * own.lowest


@inlined
def _limit_in_force(w: Workspace, k: int) -> Value:
    state, own = w.now.q_limit_state[w.compensators.slot[k]], w.ranges.compensator[k]
    return where(state > 0.0, own.highest, where(state < 0.0, own.lowest, 0.0))


@kernel
def follow_voltages(w: Workspace) -> None:
    """Set the output of each one that is at a limit."""
    devices, eq = w.compensators, w.equations
    for k in range(len(devices.slot)):
        slot = devices.slot[k]
        state, own = w.now.q_limit_state[slot], eq.q_range[slot]
        held = where(state > 0.0, own.highest, where(state < 0.0, own.lowest, 0.0))
        eq.q_held[w.grid.regulated[slot]] = held
    for k in range(len(devices.slot)):
        i, exponent = w.grid.regulated[devices.slot[k]], devices.exponent[k]
        more = scale_at(w.now.vm[i], exponent) - scale_at(eq.v_set[i], exponent)
        eq.q_held[i] += _limit_in_force(w, k) * more


@kernel
def add_to_jacobian(w: Workspace) -> None:
    """The derivative of that output."""
    for k in range(len(w.compensators.slot)):
        i, exponent = w.grid.regulated[w.compensators.slot[k]], w.compensators.exponent[k]
        slope = float(exponent) * scale_at(w.now.vm[i], exponent)
        w.newton.jacobian[i].d -= _limit_in_force(w, k) * slope


@kernel
def apply(w: Workspace, control: int, position: int) -> None:
    """Give an SVC the set point and the half of its range that go with a position."""
    eq, k = w.equations, w.controls.element[control]
    slot, own, per_mw = w.compensators.slot[k], w.compensators.range_mvar[k], w.grid.per_mw
    highest, lowest = per_mw * own.highest * (1 - position), per_mw * own.lowest * position
    eq.v_set[w.grid.regulated[slot]] = v_set = w.controls.band[control, position]
    w.ranges.compensator[k] = highest, lowest
    eq.q_range[slot] = highest * v_set**2, lowest * v_set**2
    w.now.q_limit_state[slot] = eq.regulates[slot] * (2.0 * position - 1.0)  # at its stored Mvar
    eq.has_q_equation[w.grid.regulated[slot]] = eq.has_p_equation[w.grid.regulated[slot]]


KIND = ControlKind("svc", apply, words=("raises", "lowers"))
