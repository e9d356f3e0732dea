"""Newton's method for one sample: at a fixed transfer, or across the predictor."""

import math

from ..controls import remote, shifters
from ..controls.moves import set_position
from ..frames.work import State, Workspace
from ..jit import Array, call_back, kernel
from .lu import factorise, substitute, transpose
from .newton import advance, build_jacobian, bus_injections, load_direction, mismatch
from .q_limits import switch_pv_pq

WEAK_PIVOT = 1e-11
MAX_ROUNDS = 40
LAST_STEP = 2e-6
LOWEST_VM = 0.01  #: a curve ends where a voltage has fallen to this
FACTORISE, FACTORISE_TRANSPOSED, SOLVE = 0, 1, 2  #: requests to the pivoting solver
SHIFT_SLACK = 1e-6  #: a shifter this little past the end of its mode is left to `propose_move`
RUNAWAY = 0.5  #: one that is so many radians past it may have no solution there


@kernel
def find_injections(w: Workspace) -> None:
    """`bus_injections`, with the controls that only one lane can have."""
    bus_injections(w)
    for shifter in range(len(w.shifters.branch)):
        control, position = w.shifters.control[shifter], shifters.AT_REST
        if w.control_state.is_on[control]:
            shifters.find_needs(w, shifter)
            position = int(w.now.position[control])
        shifters.turn_flows(w, shifter, position)
    remote.share_mvar(w)


@kernel
def switch_shifter(w: Workspace, slack: float, only_holding: bool) -> bool:
    """Move the first shifter that is in a wrong mode to the next, and say whether one was."""
    for shifter in range(len(w.shifters.branch)):
        control = w.shifters.control[shifter]
        if w.control_state.is_on[control] and (
            w.shifting.holding[shifter] >= 0 or not only_holding
        ):
            position = int(w.now.position[control])
            move = shifters.fitting_position(w, shifter, position, slack) - position
            if move:
                set_position(w, control, position + (1.0 if move > 0 else -1.0))
                return True
    return False


@kernel
def decompose(w: Workspace, transposed: bool) -> None:
    """Factorise the Jacobian; where the fixed order breaks down, with the pivoting solver."""
    newton = w.newton
    newton.n_factorisations += 1.0
    for attempt in range(1 if newton.pivoting_is_forced or w.sharing.n_free else 0, 2):
        build_jacobian(w)
        shifters.add_to_jacobian(w)
        newton.pivoting_is_in_use = attempt
        if attempt == 0:
            if transposed:
                transpose(w.sparsity, newton.jacobian)
            newton.determinant_sign, smallest = factorise(w.sparsity, newton.jacobian)
            if not smallest < WEAK_PIVOT:
                return
    request = FACTORISE_TRANSPOSED if transposed else FACTORISE
    call_back(newton.pivoting_solver, request, newton.jacobian)


@kernel
def solve(w: Workspace, x: Array) -> None:
    """Overwrite ``x`` with the solution, using the factors of the last `decompose`."""
    if w.newton.pivoting_is_in_use:
        call_back(w.newton.pivoting_solver, SOLVE, x)
    else:
        substitute(w.sparsity, w.newton.jacobian, x)


@kernel
def find_tangent(w: Workspace) -> None:
    """By the factors of the last `decompose`."""
    load_direction(w)
    remote.combine_rows(w, w.now.tangent, False)
    solve(w, w.now.tangent)


@kernel
def has_other_sign(w: Workspace, sign: float) -> bool:
    """Whether the determinant is known to have the other sign, as it has on the lower branch."""
    return w.newton.determinant_sign * sign < 0.0 and not w.newton.pivoting_is_in_use


@kernel
def lowest_voltage(w: Workspace) -> float:
    """Of the energised buses."""
    lowest = 1.0
    for i in range(len(w.now.vm)):
        lowest = min(lowest, w.now.vm[i] if w.equations.live[i] else 1.0)
    return lowest


@kernel
def shift(w: Workspace, change: float) -> None:
    """Change the transfer along the present direction."""
    injection, slope = w.now.injection, w.direction.slope
    w.now.lam += change
    for i in range(len(injection)):
        injection[i].p += change * slope[i].p
        injection[i].q += change * slope[i].q


@kernel
def along_predictor(w: Workspace, x: Array) -> float:
    """The scalar product of ``x`` with the voltages' part of the predictor."""
    total, predictor = 0.0, w.arc.predictor
    for i in range(len(x)):
        total += predictor[i].angle * x[i].angle
        total += predictor[i].ln_vm * x[i].ln_vm
    return total


@kernel
def take_damped_step(w: Workspace, most_ln_vm: float) -> float:
    """Take Newton's step, cut short so that a cold start throws no voltage through zero.

    Returns its size as a multiple of the longest step, or NaN if it is not finite.
    """
    step, size = w.newton.step, 0.0
    for i in range(len(step)):
        if not math.isfinite(step[i].angle + step[i].ln_vm):
            return math.nan
        size = max(size, abs(step[i].angle) / 1.5, abs(step[i].ln_vm) / most_ln_vm)
    advance(w, step, 1.0 / max(size, 1.0), True)
    return size


@kernel
def correct(w: Workspace, across: bool, iterations: int) -> bool:
    """Converge on the curve, and find its tangent there.

    With ``across``, the transfer is an unknown and each step is normal to the predictor
    (pseudo arc length), which keeps the system regular at the nose. A point is accepted on its
    recomputed mismatch, after a step so short that the rest is rounding noise: near a nose,
    a mismatch just within tolerance would blur the events that are to be located.
    """
    step, tangent, size = w.newton.step, w.now.tangent, 1.0
    for iteration in range(iterations + 1):
        find_injections(w)
        if not across and switch_shifter(w, RUNAWAY, True):
            find_injections(w)
        if mismatch(w)[0] and (size < LAST_STEP or iteration == iterations):
            return True
        if iteration == iterations or w.interrupted:
            break
        decompose(w, False)
        solve(w, step)
        find_tangent(w)
        if across:
            slope = along_predictor(w, tangent) + w.arc.predictor_lam
            change = -along_predictor(w, step) / slope
            shift(w, change)
            for i in range(len(step)):
                step[i].angle += change * tangent[i].angle
                step[i].ln_vm += change * tangent[i].ln_vm
        size = take_damped_step(w, 0.4)
        if math.isnan(size) or lowest_voltage(w) < 0.1 * LOWEST_VM:
            break
    return False


@kernel
def solve_power_flow(w: Workspace, iterations: int = 20) -> bool:
    """Solve at the present transfer, switching buses until every reactive limit holds."""
    for _ in range(MAX_ROUNDS + 8 * len(w.shifters.branch)):
        if not correct(w, False, iterations):
            return False
        if not (switch_pv_pq(w, True) or switch_shifter(w, SHIFT_SLACK, False)):
            return True
    return False


@kernel
def copy_point(source: State, target: State) -> None:
    """Copy the transfer, the voltages and the injections."""
    target.lam = source.lam
    for i in range(len(source.vm)):
        target.e[i], target.f[i], target.vm[i] = source.e[i], source.f[i], source.vm[i]
        target.injection[i] = source.injection[i].p, source.injection[i].q


@kernel
def save_point(w: Workspace) -> None:
    """Make the present point the last accepted one."""
    copy_point(w.now, w.last_accepted)
    for slot in range(len(w.grid.regulated)):
        w.last_accepted.q_limit_state[slot] = w.now.q_limit_state[slot]


@kernel
def restore_point(w: Workspace) -> None:
    """Go back to the voltages and injections of the last accepted point."""
    copy_point(w.last_accepted, w.now)
