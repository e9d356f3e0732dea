"""Predictor and corrector along one smooth stretch of the curve, up to its first event."""

from .corrector import along_heading, correct, drop_anchor, return_to_anchor, shift
from .margins import NOISE, clearance, measure, sections
from .newton import advance
from .vector import kernel
from .workspace import FAR, STEP, Workspace

# One unit of arc length changes no angle or voltage by more than this.
UNIT_ANGLE = 0.2
UNIT_VOLTAGE = 0.03
NEAR = 1e-7  #: the arc length within which an event counts as reached
NEAR_NOSE = 1e-5  #: the transfer is flat at the nose, so its error is the square of this
MAX_STEPS = 5000
NOSE, STUCK = -1, -2


@kernel
def note(w: Workspace, event: int, element: int, value: float) -> None:
    """Add the present point to the log, if there is one. ``w.logged`` counts on when it is full."""
    n = len(w.vm)
    k = w.logged[0] * (4 + 2 * n)
    w.logged[0] += 1
    if k < len(w.log):
        w.log[k] = w.transfer[0] / w.per_mw[0]
        w.log[k + 1], w.log[k + 2], w.log[k + 3] = event, element, value
        for i in range(n):
            w.log[k + 4 + 2 * i], w.log[k + 5 + 2 * i] = w.e[i], w.f[i]


@kernel
def _pace(w: Workspace) -> float:
    """Arc length per unit of transfer."""
    pace = 1e-6
    for i in range(len(w.vm)):
        pace = max(pace, abs(w.tangent[2 * i]) / UNIT_ANGLE)
        pace = max(pace, abs(w.tangent[2 * i + 1]) / UNIT_VOLTAGE)
    return pace


@kernel
def _measure(w: Workspace, speed: float, goal: float) -> None:
    measure(w, speed)
    w.margin[0], w.rate[0] = goal - w.transfer[0], -speed


@kernel
def _next_event(w: Workspace, count: int) -> tuple[int, float]:
    """The first margin that is already reached (or -1), and the predicted way to the nearest."""
    reach = FAR
    for k in range(count):
        if w.rate[k] < 0.0:
            if w.margin[k] + w.rate[k] * NEAR <= NOISE:
                return k, 0.0
            reach = min(reach, -w.margin[k] / w.rate[k])
    return -1, reach


@kernel
def _allowed_length(w: Workspace, count: int, length: float) -> float:
    """``length`` if no margin crossed zero in the step just made; else a shorter one to try."""
    allowed = length
    for k in range(count):
        margin, rate = w.margin[k], w.rate[k]
        if margin < min(w.anchor_margin[k], 0.0) - NOISE - abs(rate) * NEAR:
            root = length - margin / rate
            allowed = min(allowed, root if 0.0 < root < length else 0.5 * length)
        elif clearance(w, k, length) < 0.0:
            allowed = min(allowed, 0.5 * length)
    return allowed


@kernel
def _rearm_taps(w: Workspace) -> None:
    """A tap that overshot answers to that side of its band again once the voltage is inside."""
    for k in range(len(w.tap_armed)):
        inside = (1.0 - 2.0 * (k & 1)) * (w.vm[w.tap_bus[k >> 1]] - w.tap_band[k]) > 1e-6
        if w.tap_armed[k] < 0.0 and inside:
            w.tap_armed[k] = 1.0


@kernel
def follow(w: Workspace, goal: float, watch_limits: bool) -> int:
    """Advance from a solved point to the first event: a margin's index, NOSE or STUCK."""
    count = sections(w)[3] if watch_limits else sections(w)[0]
    count = min(count, sections(w)[1]) if w.heedless[0] else count
    size = len(w.tangent)
    metric = 1e-12  # weighs the transfer like all the voltages together, as they start out
    for i in range(size):
        metric += w.tangent[i] ** 2
    longest, nose_ahead = w.longest_step[0], FAR
    for _ in range(MAX_STEPS):
        _rearm_taps(w)
        speed = 1.0 / _pace(w)
        _measure(w, speed, goal)
        event, reach = _next_event(w, count)
        if event >= 0:
            return event
        drop_anchor(w)
        origin = w.transfer[0]
        for k in range(count):
            w.anchor_margin[k], w.anchor_rate[k] = w.margin[k], w.rate[k]
        for i in range(size):
            w.heading[i] = speed * w.tangent[i]
        w.heading[size] = speed * metric
        norm = speed * (along_heading(w, w.tangent) + w.heading[size])
        length = min(longest, reach, nose_ahead)
        orientation, singular = w.orientation[0], False
        while True:
            if length < 1e-12 or w.interrupted[0]:
                return NOSE if singular else STUCK
            advance(w, w.heading, length, True)
            shift(w, length * speed)
            converged = correct(w, True, 7)
            # The transfer's rate on arrival. It passes through zero at the nose.
            arrival = norm / (along_heading(w, w.tangent) + w.heading[size])
            gained = w.transfer[0] - origin
            # Too small a gain betrays two folds in the step, unless the step is lost in noise.
            steady = length < NEAR_NOSE or gained > 0.5 * length * min(speed, arrival) - NOISE
            smooth = abs(arrival) * _pace(w) < 2.0 and (arrival < 0.0 or steady)
            if converged and smooth:
                _measure(w, arrival, goal)
                allowed = _allowed_length(w, count, length)
                nose_ahead = length * arrival / (speed - arrival) if arrival < speed else FAR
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
                flipped = w.orientation[0] * orientation < 0.0 and not w.pivot[2]
                singular |= flipped and length < NEAR_NOSE
                length = longest = 0.4 * length
            return_to_anchor(w)
        longest = min(2.0 * longest, w.longest_step[0])
        note(w, STEP, -1, 0.0)
    return STUCK
