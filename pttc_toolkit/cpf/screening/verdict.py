"""Each case's margins in the screen, less what the next steps of its power flow could change."""

from ..frames.codes import NO_BAND, UNLIMITED
from ..frames.screen import PTDF_STEP, Screen
from ..frames.work import Workspace
from ..jit import Array, Mask, Value, greatest, inlined, kernel, least, sign_of, where
from ..limits import kinds
from ..limits.monitoring import is_opposed, widened
from .intact import bends, flow_bends

OWN_CHANGES = 3.0  #: a margin may be off by so many times its own last change,
OTHER_CHANGES = 0.5  #: by this share of the last step's size,
SEVERE = 0.01  #: by one more size for each effect this great, where the steps shrink slowly,
BAND_NOISE, FLOW_NOISE = 3e-6, 3e-5  #: and by rounding
OWN_BEND = 0.25  #: of its size: how far an outage's effect may bend if the intact grid does not
OF_CHANGE = 4.0  #: for that, its size is at most so many times its greatest change in the stretch
OF_ALLOWANCE = 0.3  #: how well a value must be known before its band is widened
SLOWEST = 1e-3  #: a margin is taken to fall at least this fast, per unit of transfer


@inlined
def _no_dip(
    course: Array, before: Value, after: Value, early: float, late: float, effect: Value, own: Value
) -> Value:
    """The margin that is left at both ends, and on the tangent from one end or the other.

    ``early`` and ``late`` are the intact grid's `bends` towards the limit. A curve that bends both
    ways still bulges, by less than a quarter of the greater. The outage's ``effect`` bends as its
    branch's flow does, and further by its ``own`` bend.
    """
    least_bulge = 0.25 * max(early, late, 0.0)
    from_before = after - max(early, least_bulge) - effect * course.early - own
    from_after = before - max(late, least_bulge) - effect * course.late - own
    return least(greatest(from_before, from_after), least(before, after))


@inlined
def _error(c: Screen, effect: Value, last_step: Value, noise: float) -> Value:
    of_size = OTHER_CHANGES + abs(effect) * (1.0 / SEVERE)
    return c.safety_factor * (OWN_CHANGES * abs(last_step) + of_size * c.size + noise)


@kernel
def check_bands(w: Workspace, c: Screen, state: int, judged: Mask) -> tuple[Value, Value, Value]:
    """The least margin with its error taken off, and with it added; then the way to a limit.

    In the ``judged`` lanes, it also leaves what the next state needs.
    """
    limits, course = w.limits, c.course[state]
    low = high = way = UNLIMITED + 0.0 * c.safe
    size, most_size = c.safety_factor * c.first_size, c.safety_factor * OF_CHANGE * c.moved
    for band in range(len(limits.bands)):
        row = limits.bands[band]
        before, seen = c.band_seen[1 - state % 2, band], c.band_seen[state % 2, band]
        value, deviation, last_step = kinds.screened(limits.kind[row], w, c, state, row)
        if state + 1 < c.intact.n_states:
            seen.value = where(judged, value, seen.value)
            seen.deviation = where(judged, deviation, seen.deviation)
            seen.last_step = where(judged, last_step, seen.last_step)
        bottom, top, intact = c.edge[band, 0], c.edge[band, 1], c.intact.band_value[state, band]
        rate, allowance = intact.arriving if state else intact.leaving, limits.allowance[row]
        margin = least(value - bottom, top - value)
        error = _error(c, deviation, last_step, BAND_NOISE)
        bus = limits.bus[row]
        counts = c.live[bus] > 0.0 if c.changes_injections else judged & (c.intact.live[bus] > 0.0)
        if state == 0 and allowance > 0.0:  # the band will be widened to take this in
            if c.intact.n_states > 1:  # its error must not use up that allowance
                sure = greatest(margin - allowance, OF_ALLOWANCE * allowance) - error
                low = where(counts, least(low, sure), low)
            ahead = greatest(value - bottom if rate < 0.0 else top - value, allowance)
            way = least(way, ahead * (1.0 / max(abs(rate), SLOWEST)))
            continue
        sure = margin - error
        if state:
            early, late = bends(c.intact, c.intact.band_value, state, band)
            effect = abs(deviation) + abs(before.deviation)
            effect = greatest(effect, size)  # it may change sign
            own = OWN_BEND * least(effect, most_size)
            above = _no_dip(
                course, before.value - bottom, value - bottom, -early, -late, effect, own
            )
            below = _no_dip(course, top - before.value, top - value, early, late, effect, own)
            sure = least(sure, least(above, below) - course.band_detour)
        low = where(counts, least(low, sure), low)
        high = where(counts, least(high, margin + error), high)
        way = where(counts, least(way, margin * (1.0 / max(abs(rate), SLOWEST))), way)
    counts = c.bands_count > 0.0
    return where(counts, low, UNLIMITED), where(counts, high, UNLIMITED), way


@kernel
def widen_bands(w: Workspace, c: Screen) -> None:
    """Give each quantity its allowance, less the error of its value before the transfer."""
    for band in range(len(w.limits.bands)):
        allowance, before = w.limits.allowance[w.limits.bands[band]], c.band_seen[0, band]
        if allowance > 0.0:
            error = _error(c, before.deviation, before.last_step, BAND_NOISE)
            sure = least(allowance - error, NO_BAND)
            for side in range(2):
                c.edge[band, side] = widened(c.edge[band, side], side, before.value, sure)


@kernel
def room_of_controls(w: Workspace, c: Screen, state: int) -> Value:
    """Positive if no control can move. A case in which one may is traced."""
    controls, room = w.controls, UNLIMITED + 0.0 * c.safe
    for control in range(len(controls.kind)):
        i = controls.bus[control]
        vm = c.intact.bus[state, i].vm * (1.0 + c.deviation[i].ln_vm)
        for side in range(2):
            if w.control_state.armed[control, side] > 0.0:
                inside = sign_of(side) * (vm - controls.band[control, side])
                error = _error(c, c.deviation[i].ln_vm, c.step[i].ln_vm, BAND_NOISE)
                room = least(room, inside - error)
    return room


@inlined
def effect_on_flow(c: Screen, state: int, flow: int, loading: Value, forward: Value) -> Value:
    """How far each case has moved a flow, as a share of its rating."""
    scale = max(c.intact.scale[flow, 0], c.intact.scale[flow, 1])
    effect = abs(loading - scale * c.intact.loading[state, flow])
    return greatest(effect, scale * abs(forward - c.intact.flow[state, flow].value))


@inlined
def before_transfer(
    w: Workspace, c: Screen, flow: int, forward: Value, error: Value, shortfall: float
) -> tuple[Mask, Value]:
    """Whether the transfer surely relieves a flow, and the overload that a shortfall stands for."""
    first, second = c.intact.scale[flow, 0], c.intact.scale[flow, 1]
    opposed = is_opposed(c.ptdf[flow], forward, w.limits.cutoff)
    opposed &= max(first, second) * abs(forward) > error
    per_ptdf = shortfall * (min(first, second) or max(first, second))
    return opposed, per_ptdf * greatest(abs(c.ptdf[flow]) - PTDF_STEP, 0.0)


@kernel
def check_flows(
    w: Workspace, c: Screen, state: int, shortfall: float, judged: Mask
) -> tuple[Value, Value, Value]:
    """As `check_bands`."""
    limits, course = w.limits, c.course[state]
    low = high = way = UNLIMITED + 0.0 * c.safe
    size, most_size = c.safety_factor * c.first_size, c.safety_factor * OF_CHANGE * c.moved
    for k in range(c.n_listed):
        flow = c.listed[k]
        row, scales = limits.flows[flow], c.intact.scale[flow]
        before, seen = c.flow_seen[1 - state % 2, flow], c.flow_seen[state % 2, flow]
        loading, forward, last_step = kinds.screened(limits.kind[row], w, c, state, row)
        scale, counts = max(scales[0], scales[1]), c.counts[flow] > 0.0
        effect = effect_on_flow(c, state, flow, loading, forward)
        margin, error = 1.0 - loading, _error(c, effect, last_step, FLOW_NOISE)
        if state:
            early, late = flow_bends(w, c.intact, state, flow)
            effects = greatest(effect + before.effect, size)
            own = OWN_BEND * greatest(effect + before.effect, least(size, most_size))
            dip = _no_dip(course, before.margin, margin, scale * early, scale * late, effects, own)
            sure = least(margin - error, dip - scale * course.detour)
            set_aside = before.margin > UNLIMITED
            counts &= ~set_aside
        else:
            opposed, relief = before_transfer(w, c, flow, forward, error, shortfall)
            set_aside = opposed & (margin < -error)
            counts &= ~opposed
            margin += relief
            sure = margin - error
        seen.margin = where(judged, where(set_aside, 2.0 * UNLIMITED, 1.0 - loading), seen.margin)
        seen.effect = where(judged, effect, seen.effect)
        low = where(counts, least(low, sure), low)
        high = where(counts, least(high, margin + error), high)
        rate = greatest(scale * abs(c.ptdf[flow]), SLOWEST)
        way = where(counts, least(way, (1.0 - loading) / rate), way)
    return low, high, way
