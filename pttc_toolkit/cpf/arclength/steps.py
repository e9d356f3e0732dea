"""Predictor and corrector along one smooth stretch of the curve, up to its first event."""

from ..controls.moves import rearm
from ..controls.remote import measure_releases
from ..frames.codes import STEP, UNLIMITED
from ..frames.work import Workspace
from ..jit import kernel
from ..limits.margins import GOAL, NOISE, clearance, measure
from ..powerflow.corrector import (
    LOWEST_VM,
    along_predictor,
    correct,
    find_injections,
    has_other_sign,
    lowest_voltage,
    restore_point,
    save_point,
    shift,
)
from ..powerflow.flows import end_flow
from ..powerflow.newton import advance

# One unit of arc length changes no angle or voltage by more than this.
UNIT_ANGLE = 0.2
UNIT_VOLTAGE = 0.03
NEAR = 1e-7  #: the arc length within which an event counts as reached
NEAR_NOSE = 1e-5  #: the transfer is flat at the nose, so its error is the square of this
PAST_NOSE = 3e-4  #: the step that rounds a nose
FLAT = 1e-4  #: a transfer this slow is at the nose, where on a large grid noise may stop the trace
MAX_STEPS = 5000
NOSE, STUCK = -1, -2


@kernel
def log_point(w: Workspace, event: int, element: int, value: float) -> None:
    """Add the present point to the log, if there is one and it is not full."""
    log, k = w.log, w.log.count
    log.count += 1
    if k < len(log.point):
        log.point[k] = w.now.lam / w.grid.per_mw, event, element, value
        for i in range(len(w.now.vm)):
            log.voltage[k, i] = w.now.e[i], w.now.f[i]
            log.ln_vm_rate[k, i] = w.now.tangent[i].ln_vm
        find_injections(w)
        for end in range(len(w.grid.bus_at_end)):
            p_self, q_self, p_mutual, q_mutual = end_flow(w, end)
            log.flow[k, end] = p_self + p_mutual, q_self + q_mutual


@kernel
def _ds_dlambda(w: Workspace) -> float:
    """Arc length per unit of transfer. Past a nose, a step may take more of a low voltage."""
    most, tangent = 1e-6, w.now.tangent
    for i in range(len(tangent)):
        weight = max(w.now.vm[i], 0.1) if w.arc.n_turns else 1.0
        most = max(most, abs(tangent[i].angle) / UNIT_ANGLE)
        most = max(most, weight * abs(tangent[i].ln_vm) / UNIT_VOLTAGE)
    return most


@kernel
def _measure(w: Workspace, speed: float, goal: float) -> None:
    """`measure`, where the transfer moves at ``speed`` in the sense of the trace."""
    measure(w, w.arc.sense * speed)
    measure_releases(w, w.arc.sense * speed)
    w.now.margin[GOAL] = w.arc.sense * (goal - w.now.lam), -speed


@kernel
def _next_event(w: Workspace, count: int) -> tuple[int, float]:
    """The first event that is already reached (or -1), and the predicted way to the nearest."""
    reach = UNLIMITED
    for k in range(count):
        margin = w.now.margin[k]
        if margin.rate < 0.0:
            if margin.value + margin.rate * NEAR <= NOISE:
                return k, 0.0
            reach = min(reach, -margin.value / margin.rate)
    return -1, reach


@kernel
def _allowed_length(w: Workspace, count: int, length: float) -> float:
    """``length`` if no margin crossed zero in the step just made; else a shorter one to try."""
    allowed = length
    for k in range(count):
        margin, rate = w.now.margin[k].value, w.now.margin[k].rate
        if margin < min(w.last_accepted.margin[k].value, 0.0) - NOISE - abs(rate) * NEAR:
            root = length - margin / rate
            allowed = min(allowed, root if 0.0 < root < length else 0.5 * length)
        elif clearance(w, k, length) < 0.0:
            allowed = min(allowed, 0.5 * length)
    return allowed


@kernel
def _set_predictor(w: Workspace, speed: float) -> None:
    """Accept the present point, and aim along its tangent with the transfer moving at ``speed``."""
    save_point(w)
    for k in range(len(w.now.margin)):
        w.last_accepted.margin[k] = w.now.margin[k].value, w.now.margin[k].rate
    for i in range(len(w.now.tangent)):
        w.arc.predictor[i] = speed * w.now.tangent[i].angle, speed * w.now.tangent[i].ln_vm
    w.arc.predictor_lam = speed * w.arc.lam_weight


@kernel
def _take_step(w: Workspace, speed: float, length: float) -> bool:
    """Predict and correct."""
    advance(w, w.arc.predictor, length, True)
    shift(w, length * speed)
    return correct(w, True, 7)


@kernel
def _projection(w: Workspace) -> float:
    """Of the tangent, its transfer's part included, on the predictor."""
    return along_predictor(w, w.now.tangent) + w.arc.predictor_lam


@kernel
def _weigh_transfer(w: Workspace) -> None:
    """In the corrector, the transfer weighs like all the voltages together, as they start out."""
    w.arc.lam_weight = 1e-12
    for i in range(len(w.now.tangent)):
        w.arc.lam_weight += w.now.tangent[i].angle ** 2
        w.arc.lam_weight += w.now.tangent[i].ln_vm ** 2


@kernel
def trace_to_event(w: Workspace, goal: float, count: int) -> int:
    """Advance from a solved point to the first of ``count`` events; or else NOSE or STUCK."""
    arc, sense = w.arc, w.arc.sense
    if arc.n_turns == 0:
        _weigh_transfer(w)
    longest, nose_ahead = arc.longest_step, UNLIMITED
    for _ in range(MAX_STEPS):
        if lowest_voltage(w) < LOWEST_VM:  # under a load of constant current, that is the nose
            return STUCK if arc.n_turns else NOSE
        rearm(w)
        speed = 1.0 / _ds_dlambda(w)
        _measure(w, speed, goal)
        event, reach = _next_event(w, count)
        if event >= 0:
            return event
        _set_predictor(w, sense * speed)
        norm, length = speed * _projection(w), min(longest, reach, nose_ahead)
        sign, singular = w.newton.determinant_sign, False
        while True:
            if length < 1e-12 or w.interrupted:
                return NOSE if singular or speed < FLAT else STUCK
            converged = _take_step(w, sense * speed, length)
            arrival = norm / _projection(w)  # the speed there, which is zero at the nose
            gained = sense * (w.now.lam - w.last_accepted.lam)
            # Too small a gain betrays two folds in the step, unless the step is lost in noise.
            steady = length < NEAR_NOSE or gained > 0.5 * length * min(speed, arrival) - NOISE
            smooth = abs(arrival) * _ds_dlambda(w) < 2.0 and (arrival < 0.0 or steady)
            if converged and smooth:
                _measure(w, arrival, goal)
                allowed = _allowed_length(w, count, length)
                nose_ahead = length * arrival / (speed - arrival) if arrival < speed else UNLIMITED
                if allowed == length and abs(nose_ahead) < NEAR_NOSE:
                    return NOSE
                if arrival < 0.0:
                    allowed = min(allowed, length + nose_ahead)
                if allowed == length:
                    break
                length = allowed
            else:
                # Where two modes collapse at once, the curve has no tangent to follow. The
                # determinant then changes its sign within a step too short to matter.
                singular |= has_other_sign(w, sign) and length < NEAR_NOSE
                length = longest = 0.4 * length
            restore_point(w)
        longest = min(2.0 * longest, arc.longest_step)
        log_point(w, STEP, -1, 0.0)
    return STUCK


@kernel
def round_nose(w: Workspace) -> bool:
    """Step past the nose at which `trace_to_event` ended, and take the sense of the curve there."""
    onward = 1.0 if along_predictor(w, w.now.tangent) > 0.0 else -1.0
    speed = onward / _ds_dlambda(w)
    _set_predictor(w, speed)
    if not _take_step(w, speed, PAST_NOSE):
        restore_point(w)
        return False
    w.arc.sense = 1.0 if _projection(w) > 0.0 else -1.0
    w.arc.n_turns += 1
    return True
