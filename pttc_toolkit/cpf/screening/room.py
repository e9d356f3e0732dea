"""How far an outage may move each quantity of the intact grid, anywhere along the transfer."""

from ..frames.codes import UNLIMITED
from ..frames.inputs import other_end
from ..frames.screen import Intact
from ..frames.work import Workspace
from ..jit import Array, inlined, kernel, sign_of
from .intact import bends, flow_bends

FLAT = 0.03  #: tangents that run less far than this show reactive limits rather than a nose
LOADED = 0.95  #: a flow has room up to this share of its rating, which leaves some for the voltage
#: Further than so many branches from an outage, a band needs so many times less room.
NEARBY, FAR_OFF = 4, 3.0
OF_SUM = 3.0  #: an outage may move a sum of flows by so many times more than a single one


@kernel
def _band_room(w: Workspace, intact: Intact, band: int, side: int) -> float:
    """How far an outage may move a quantity towards one edge, all along the transfer."""
    sign, courses = sign_of(side), intact.band_value
    nearest = before = sign * courses[0, band].value
    for state in range(1, intact.n_states):
        early, late = bends(intact, courses, state, band)
        ends = min(sign * courses[state - 1, band].value, sign * courses[state, band].value)
        nearest = min(nearest, ends - 0.5 * max(abs(early), abs(late)))
    room, allowance = (
        nearest - sign * intact.edge[band, side],
        w.limits.allowance[w.limits.bands[band]],
    )
    # A widened edge moves with the outage's effect before the transfer, so effects count twice.
    return max(room, 0.5 * (nearest - before + allowance)) if allowance > 0.0 else room


@inlined
def _off_chord(intact: Intact, courses: Array, state: int, k: int) -> float:
    """How far a quantity lies from the straight line between the first state and the last."""
    last = intact.n_states - 1
    first, change = courses[0, k].value, courses[last, k].value - courses[0, k].value
    return abs(courses[state, k].value - first - change * intact.lam[state] / intact.lam[last])


@kernel
def _branch_bulge(intact: Intact, branch: int) -> float:
    """Likewise, of P and Q together at either end, anywhere on the way."""
    off = bend = 0.0
    for state in range(1, intact.n_states):
        bend = max(
            bend, intact.branch_bend[state, branch].early, intact.branch_bend[state, branch].late
        )
        for end in range(2 * branch, 2 * branch + 2):
            p, q = (
                _off_chord(intact, intact.end_p, state, end),
                _off_chord(intact, intact.end_q, state, end),
            )
            off = max(off, p + q)
    return off + 0.5 * bend


@kernel
def _nose_room(intact: Intact) -> float:
    """The way in voltage to the top of a parabola with the intact grid's fall and its slope."""
    fall, before, after = 0.0, intact.bus[0], intact.bus[intact.n_states - 1]
    for i in range(len(before)):
        fall = max(fall, abs(after[i].vm / before[i].vm - 1.0))
    if intact.steepest < max(fall, FLAT):
        return UNLIMITED
    return 0.5 * fall * fall / (intact.steepest - fall)


@kernel
def _flow_room(w: Workspace, intact: Intact, flow: int) -> float:
    """The power that a flow can take on in any state, whichever way it runs."""
    scale, peak, detour = max(intact.scale[flow, 0], intact.scale[flow, 1]), 0.0, 0.0
    for state in range(intact.n_states):
        peak = max(peak, intact.loading[state, flow])
        detour = max(detour, intact.detour[state].p if state else 0.0)
    room = LOADED / max(scale, 1.0 / UNLIMITED) - peak - intact.flow_bulge[flow] - detour
    return room if w.limits.branch[w.limits.flows[flow]] >= 0 else room / OF_SUM


@kernel
def _find_room_around(w: Workspace, intact: Intact) -> None:
    """For each bus, the least room to a nose or of a band; one that is far off counts for more."""
    around, before, bus = intact.room_around[0], intact.room_around[1], w.grid.bus_at_end
    least, detour = UNLIMITED, 0.0
    for state in range(1, intact.n_states):
        detour = max(detour, intact.detour[state].band)
    for i in range(len(around)):
        around[i] = intact.nose_room - detour
    for band in range(len(intact.band_room)):
        i = w.limits.bus[w.limits.bands[band]]
        room = min(intact.band_room[band, 0], intact.band_room[band, 1]) - detour
        around[i], least = min(around[i], room), min(least, room)
    for _ in range(NEARBY):
        for i in range(len(around)):
            before[i] = around[i]
        for end in range(len(bus)):
            around[bus[end]] = min(around[bus[end]], before[bus[other_end(end)]])
    for i in range(len(around)):
        around[i] = min(around[i], FAR_OFF * least)


@kernel
def find_room(w: Workspace, intact: Intact) -> None:
    """Keep what the first two tiers need, after `load_intact`."""
    intact.nose_room = _nose_room(intact)
    for band in range(len(intact.band_room)):
        for side in range(2):
            intact.band_room[band, side] = _band_room(w, intact, band, side)
    _find_room_around(w, intact)
    for branch in range(len(intact.branch_bulge)):
        intact.branch_bulge[branch] = _branch_bulge(intact, branch)
    for flow in range(len(w.limits.flows)):
        branch, off, bend = w.limits.branch[w.limits.flows[flow]], 0.0, 0.0
        for state in range(1, intact.n_states if branch < 0 else 0):
            off = max(off, _off_chord(intact, intact.flow, state, flow))
            bend = max(bend, *flow_bends(w, intact, state, flow))
        intact.flow_bulge[flow] = off + 0.5 * bend if branch < 0 else intact.branch_bulge[branch]
        intact.flow_room[flow] = _flow_room(w, intact, flow)
