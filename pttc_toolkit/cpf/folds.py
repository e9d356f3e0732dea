"""Finding a collapse from the upper branch alone, in the lanes of the fast path.

Near a nose the transfer is close to a parabola in the voltages, so two points place its top.
A collapse at a reactive limit gives no such warning. It shows as a step that lands on the other
sign of the determinant, after which the lane closes in on the limit and steps just past it.
"""

from .lanes import CEILING, KINK, NOSE, SAFE, TRUSTED
from .margins import sections
from .vector import Mask, Value, greatest, kernel, least, root, where
from .workspace import FAR, Workspace

EDGE = 3e-4  #: the last stretch to a reactive limit, in per unit of transfer, is extrapolated


@kernel
def close_enough(w: Workspace) -> float:
    """The last stretch to a nose that is extrapolated, which is then right to about a tenth."""
    return min(1e-4, 0.004 * w.per_mw[0])


@kernel
def way_to_nose(w: Workspace, wanted: Mask) -> tuple[Value, Value]:
    """The transfer that is left, and the way there as a multiple of the last step.

    The transfer is taken as a cubic in the distance along the present tangent, through the anchor
    and the present point. That needs a step with no event in it.
    """
    wanted &= w.transfer[0] <= w.lane[KINK]
    for unit in range(len(w.regulated)):
        wanted &= w.mode[w.regulated[unit]] == w.anchor_mode[w.regulated[unit]]
    here, there, apart = 0.0, 0.0, 0.0
    for i in range(len(w.vm)):
        turn, swell = w.tangent[2 * i], w.tangent[2 * i + 1]
        de, df = w.e[i] * swell - w.f[i] * turn, w.f[i] * swell + w.e[i] * turn
        e, f = w.anchor[5 * i], w.anchor[5 * i + 1]
        turn, swell = w.anchor[5 * i + 3], w.anchor[5 * i + 4]
        here += de * de + df * df
        there += de * (e * swell - f * turn) + df * (f * swell + e * turn)
        apart += de * (w.e[i] - e) + df * (w.f[i] - f)
    slope, earlier, gained = apart / here, apart / there, w.transfer[0] - w.lane[SAFE]
    cubic = earlier + slope - 2.0 * gained
    square = cubic + slope - gained
    way = slope / (root(square * square - 3.0 * cubic * slope) - square)
    left = way * (slope + way * (square + way * cubic))
    wanted &= (earlier > slope) & (way > 0.0) & (left > 0.0) & (way < 4.0)
    return where(wanted, left, FAR), where(wanted, way, FAR)


@kernel
def reactive_events(w: Workspace) -> tuple[Value, Value]:
    """The way from the anchor to the first and the second switch of a mode, by extrapolation."""
    first, second = FAR, FAR
    for k in range(1, sections(w)[0]):
        rate = w.anchor_rate[k]
        way = where(rate < 0.0, greatest(-w.anchor_margin[k] / rate, 0.0), FAR)
        first, second = least(first, way), least(second, greatest(first, way))
    return first, second


@kernel
def step_below_ceiling(w: Workspace, first: Value, second: Value) -> tuple[Value, Mask]:
    """A step from the anchor towards a known fold, and whether it just passes a reactive limit."""
    room = w.lane[CEILING] - w.lane[SAFE]
    step = where(w.lane[NOSE] < room, room, 0.5 * room)
    suspect = (first < 1.5 * room) & (first < w.lane[NOSE]) & (second > room)
    step = where(suspect, 0.9 * least(first, room), step)
    probes = (first < least(EDGE, 2e-3 * w.lane[TRUSTED])) & (room < 0.5 * FAR)
    return where(probes, 1.02 * first + 2e-6, step), probes
