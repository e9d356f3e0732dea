"""Each case's margins in the screen, less what the next steps of its power flow could change."""

from ..counting import NO_BAND
from ..stage import LIFT, Stage
from ..vector import Mask, Value, greatest, inlined, kernel, least, root, where
from ..workspace import FAR, Workspace
from . import frame as at
from .chord import end_power
from .frame import FACTOR_STEP, MAX_OPENED, N_BUS, N_END, Screen
from .outages import bends

OWN_CHANGES = 3.0  #: a margin may be off by so many times its own last change,
OTHER_CHANGES = 0.5  #: by this share of the largest last change of its kind,
VOLTAGE_NOISE, FLOW_NOISE = 3e-6, 3e-5  #: and by rounding
KINKS = 0.25  #: of its size: how far an outage's effect may bend where the intact grid does not
SLOWEST = 1e-3  #: a margin is taken to fall at least this fast, per unit of transfer


@kernel
def count_flows(w: Workspace, s: Stage, c: Screen, cases: int) -> None:
    """Decide which of the listed flows count in each of the first lanes."""
    for k in range(1, c.listed[0] + 1):
        flow = c.listed[k]
        c.counts[flow] = where(abs(c.factor[flow]) >= w.rules[0] * (1.0 - 1e-6), 1.0, 0.0)
    for lane in range(cases):
        case, first = c.cases[c.position[lane]], lane * (MAX_OPENED + 1)
        for k in range(s.change_start[case], s.change_start[case + 1]):
            if s.change[2 * k] == LIFT and s.change[2 * k + 1] >= len(c.band):
                c.counts[(s.change[2 * k + 1] - len(c.band)) >> 1, lane] = 0.0
        for slot in range(first + 1, first + 1 + c.opened[first]):
            if c.opened_share[slot] == 1.0 and c.flow_of[c.opened[slot]] >= 0:
                c.counts[c.flow_of[c.opened[slot]], lane] = 0.0


@inlined
def _no_dip(
    c: Screen, before: Value, after: Value, early: float, late: float, effect: Value
) -> Value:
    """Positive if the tangent from one state or the other stays inside the limit all the way.

    ``early`` and ``late`` are the intact grid's `bends` towards the limit. A curve that bends both
    ways still bulges, by less than a quarter of the greater.
    """
    least_bulge = 0.25 * max(early, late, 0.0)
    after -= max(early, least_bulge) + effect * (c.lane[at.EARLY_BEND] + KINKS)
    return greatest(
        after, before - max(late, least_bulge) - effect * (c.lane[at.LATE_BEND] + KINKS)
    )


@inlined
def _voltage_error(c: Screen, last_step: Value) -> Value:
    own = OWN_CHANGES * abs(last_step)
    return c.caution[0] * (own + OTHER_CHANGES * c.lane[at.SIZE] + VOLTAGE_NOISE)


@kernel
def check_voltages(w: Workspace, c: Screen, state: int, judged: Mask) -> tuple[Value, Value, Value]:
    """The least margin with its error taken off, and with it added; then the way to a limit.

    In the ``judged`` lanes, state 0 also leaves what state 1 needs.
    """
    n = len(w.vm)
    for i in range(0 if state or w.rules[1] == 0.0 else n):
        c.change_before[i] = where(judged, c.step[2 * i + 1], c.change_before[i])
    low = high = way = FAR + 0.0 * c.lane[at.SAFE]
    for i in range(n if state or w.rules[1] == 0.0 else 0):
        a, b = N_BUS * i, N_BUS * (state * n + i)
        vm, error = c.bus[b + at.VM] * (1.0 + c.swell[i]), _voltage_error(c, c.step[2 * i + 1])
        margin = least(vm - c.band[2 * i], c.band[2 * i + 1] - vm)
        sure = margin - error
        if state:
            rates = c.bus[a + at.VM_RATE], c.bus[b + at.VM_RATE]
            early, late = bends(c, c.bus[a + at.VM], c.bus[b + at.VM], rates[0], rates[1])
            before = c.bus[a + at.VM] * (1.0 + c.swell_before[i])
            effect = abs(c.swell[i]) + abs(c.swell_before[i])
            effect = greatest(effect, c.caution[0] * c.lane[at.FIRST_SIZE])  # it may change sign
            bottom, top = c.band[2 * i], c.band[2 * i + 1]
            sure = least(sure, _no_dip(c, before - bottom, vm - bottom, -early, -late, effect))
            sure = least(sure, _no_dip(c, top - before, top - vm, early, late, effect))
        counts = c.alive[i] * c.lane[at.VOLTAGES] > 0.0
        low = where(counts, least(low, sure), low)
        high = where(counts, least(high, margin + error), high)
        pace = 1.0 / max(abs(c.bus[b + at.VM_RATE]), SLOWEST)
        way = where(counts, least(way, margin * pace), way)
    for k in range(len(w.tap_armed)):  # a case in which a tap may move is traced
        i = w.tap_bus[k >> 1]
        vm = c.bus[N_BUS * (state * n + i) + at.VM] * (1.0 + c.swell[i])
        if w.tap_armed[k] > 0.0:
            error = _voltage_error(c, c.step[2 * i + 1])
            low = least(low, (1 - 2 * (k & 1)) * (vm - w.tap_band[k]) - error)
    return low, high, way


@kernel
def widen_bands(w: Workspace, c: Screen) -> None:
    """Keep the voltages before the transfer, and give each its allowance, less its error."""
    for i in range(len(w.vm)):
        c.swell_before[i] = c.swell[i]
        if w.rules[1] > 0.0:
            vm = c.bus[N_BUS * i + at.VM] * (1.0 + c.swell[i])
            allowance = least(w.rules[1] - _voltage_error(c, c.change_before[i]), NO_BAND)
            c.band[2 * i] = least(c.band[2 * i], vm - allowance)
            c.band[2 * i + 1] = greatest(c.band[2 * i + 1], vm + allowance)


@kernel
def _loading(w: Workspace, c: Screen, state: int, flow: int, back: float) -> tuple[Value, Value]:
    """A flow as a share of its limit, and its MW in its own direction."""
    loading = forward = 0.0 * c.lane[at.SAFE]
    gate = flow - len(w.rated)
    if gate >= 0:
        for term in range(w.term_start[gate], w.term_start[gate + 1]):
            end = w.term_end[term]
            c.only[0] = w.term_sign[term]
            for lane in range(len(c.position)):
                first = lane * (MAX_OPENED + 1)
                for slot in range(first + 1, first + 1 + c.opened[first]):
                    c.only[0, lane] *= 1.0 - c.opened_share[slot] * (c.opened[slot] == end >> 1)
            forward += c.only[0] * c.alive[w.ends[end]] * end_power(w, c, state, end, back)[0]
        return forward * c.flow_scale[2 * flow], forward
    for side in range(2):
        end = 2 * w.rated[flow] + side
        p, q, swell = end_power(w, c, state, end, back)
        scale = c.flow_scale[2 * flow + side] * c.alive[w.ends[end]]
        if w.by_current[flow]:
            scale /= c.bus[N_BUS * (state * len(w.vm) + w.ends[end]) + at.VM] * (1.0 + swell)
        loading = greatest(loading, scale * scale * (p * p + q * q))
        forward += (0.5 - side) * p
    return root(loading), forward


@kernel
def _intact_flow(w: Workspace, c: Screen, state: int, flow: int) -> tuple[float, float]:
    """The MW of a flow in the intact grid, and their rate."""
    first, gate = N_END * state * len(w.ends), flow - len(w.rated)
    if gate < 0:
        k = first + N_END * 2 * w.rated[flow]
        return float(c.end[k + at.FLOW_P]), float(c.end[k + at.P_RATE])
    mw, rate = 0.0, 0.0
    for term in range(w.term_start[gate], w.term_start[gate + 1]):
        k = first + N_END * w.term_end[term]
        mw += w.term_sign[term] * c.end[k + at.FLOW_P]
        rate += w.term_sign[term] * c.end[k + at.P_RATE]
    return mw, rate


@kernel
def check_flows(
    w: Workspace, c: Screen, state: int, shortfall: float, judged: Mask
) -> tuple[Value, Value, Value]:
    """As `check_voltages`."""
    low = high = way = FAR + 0.0 * c.lane[at.SAFE]
    for k in range(1, c.listed[0] + 1):
        flow = c.listed[k]
        scale = max(c.flow_scale[2 * flow], c.flow_scale[2 * flow + 1])
        loading, forward = _loading(w, c, state, flow, 0.0)
        change = abs(loading - _loading(w, c, state, flow, 1.0)[0])
        error = c.caution[0] * (OWN_CHANGES * change + OTHER_CHANGES * c.lane[at.SIZE] + FLOW_NOISE)
        mw, rate = _intact_flow(w, c, state, flow)
        margin, effect = 1.0 - loading, scale * abs(forward - mw)
        counts = c.counts[flow] > 0.0
        if state:
            mw_before, rate_before = _intact_flow(w, c, 0, flow)
            early, late = bends(c, scale * mw_before, scale * mw, scale * rate_before, scale * rate)
            before, effect = c.margin_before[flow], effect + c.effect_before[flow]
            counts &= before < FAR
            dip = _no_dip(c, before, margin, abs(early), abs(late), effect)
            sure = least(margin - error, dip)
        else:
            opposed = (c.factor[flow] * forward < 0.0) & (scale * abs(forward) > error)
            opposed &= w.rules[0] > 0.0
            before = where(opposed & (margin < -error), 2.0 * FAR, margin)
            c.margin_before[flow] = where(judged, before, c.margin_before[flow])
            c.effect_before[flow] = where(judged, effect, c.effect_before[flow])
            counts &= ~opposed
            least_scale = min(c.flow_scale[2 * flow], c.flow_scale[2 * flow + 1])
            relief = shortfall * (least_scale or scale)
            margin += relief * greatest(abs(c.factor[flow]) - FACTOR_STEP, 0.0)
            sure = margin - error
        low = where(counts, least(low, sure), low)
        high = where(counts, least(high, margin + error), high)
        pace = greatest(scale * abs(c.factor[flow]), SLOWEST)
        way = where(counts, least(way, margin / pace), way)
    return low, high, way
