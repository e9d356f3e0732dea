"""The screen's loop over samples, batches of cases and states."""

from ..frames.screen import ITERATED, LANES, LINEAR, LOCAL, Screen
from ..frames.work import Workspace
from ..jit import anywhere, entry, greatest, in_lane, kernel, least, where
from .chord import chord_step, units_settle
from .intact import load_intact
from .linear import is_clearly_safe
from .local import least_flow_room, local_effect
from .outages import clear_lanes, find_compensation, list_flows, load_case
from .room import find_room
from .verdict import check_bands, check_flows, room_of_controls, widen_bands

FEW_STEPS, MAX_STEPS = (
    4,
    20,
)  #: the slow cases start again together, so as not to hold up the others
WILD = 0.15  #: a step this long is beyond the series for the sine, and the case is traced
SMALL = 3e-3  #: the longest last step that is trusted
TINY = 2e-4  #: after the first state, a step this short need not be shorter than the one before
NEGLIGIBLE = 3e-6  #: after this, more steps will decide nothing
# On a parabola whose nose is just reached, the steps are 1, 0.25, 0.14, 0.093 and so on. So the
# last step must be under a tenth of the first, and well under the one before.
OF_FIRST, OF_LAST = 0.1, 0.6
WARM = 0.03  #: of the outage's effect: a start from the state before that is as good as solved


@kernel
def _solve_state(w: Workspace, c: Screen, state: int, shortfall: float) -> None:
    """Iterate until each lane is shown safe in a state, or is given up."""
    for lane in range(LANES):
        for k in range(c.n_opened[lane]):
            find_compensation(w, c, lane, k, state)
    active = c.safe > 0.0
    c.safe = c.moved = 0.0
    strict = 1.0 / c.safety_factor
    for steps in range(c.most_steps):
        if not anywhere(active):
            break
        c.accelerates = steps >= FEW_STEPS
        last, first, size = c.size, c.first_size, chord_step(w, c, state, state + steps > 0, active)
        c.size = where(active, size, last)
        c.moved += where(active, size, 0.0)
        if steps == 0:
            c.first_size = where(active, greatest(size, first), first)
            settled = (size < strict * WARM * first) & (state > 0)
        else:
            settled = (size < strict * OF_FIRST * first) & (size < OF_LAST * last)
        settled |= size < strict * (SMALL if state == 0 and c.intact.n_states > 1 else TINY)
        active &= size < WILD
        settled &= active & (size < strict * SMALL)
        if anywhere(settled):
            settled &= units_settle(w, c, state)
        if anywhere(settled):
            band_low, band_high, band_way = check_bands(w, c, state, settled)
            low, high, way = check_flows(w, c, state, shortfall, settled)
            is_safe = least(least(band_low, room_of_controls(w, c, state)), low) > 0.0
            is_broken = least(band_high, high) < 0.0
            c.distance = where(settled, least(band_way, way), c.distance)
            c.safe = where(settled & is_safe, 1.0, c.safe)
            active &= ~(settled & (is_safe | is_broken | (size < NEGLIGIBLE)))
    c.distance = where(c.safe > 0.0, c.distance, least(c.distance, 0.0))


@kernel
def _is_usual(w: Workspace, sample: int) -> bool:
    """Whether a sample has the branches and units of the base case."""
    closed, switched = w.grid.closed, w.samples.switched
    for j in range(len(switched)):
        k = switched[j]
        if w.samples.status[sample, j] != (closed[k] if k < len(closed) else 1.0):
            return False
    return True


@kernel
def _screen_batch(w: Workspace, c: Screen, job: int, count: int, tier: int) -> None:
    asked, sample = c.asked, w.jobs.sample[job]
    is_usual = _is_usual(w, sample)
    clear_lanes(w, c, tier == LINEAR)
    for lane in range(count):
        list_flows(w, c, lane, asked.cases[c.position[lane]])
    for lane in range(count):
        case = asked.cases[c.position[lane]]
        in_lane(c, lane).capacity_counts = not 0 <= asked.last_case[job] < case
        load_case(w, c, lane, sample, case, is_usual)
        in_lane(c, lane).bands_count = case <= asked.last_case[job]
    shortfall = w.grid.per_mw * asked.shortfall_mw[job]
    if tier == LINEAR:
        c.safe = where(is_clearly_safe(w, c, shortfall), c.safe, 0.0)
    else:
        for slot in range(len(c.gain)):
            c.gain[slot] = c.greatest_gain = 1.0
        for state in range(c.intact.n_states):
            if state == 1:
                widen_bands(w, c)
            _solve_state(w, c, state, shortfall)
    for lane in range(count):
        one, k = in_lane(c, lane), c.position[lane]
        asked.tier[job, k], asked.severity[job, k] = tier * int(one.safe), one.first_size
        asked.distance_mw[job, k] = min(one.distance, one.capacity) / w.grid.per_mw


@kernel
def _screen_tier(w: Workspace, c: Screen, job: int, tier: int) -> None:
    """Put through a tier the wanted cases that no earlier one has passed."""
    asked, count = c.asked, 0
    for position in range(len(asked.cases)):
        if asked.wanted[job, position] and not asked.tier[job, position]:
            c.position[count] = position
            count += 1
        if count == LANES or (count and position == len(asked.cases) - 1):
            _screen_batch(w, c, job, count, tier)
            count = 0
        if w.interrupted:
            return


@kernel
def _screen_locally(w: Workspace, c: Screen, job: int) -> None:
    """Put the wanted cases through the first tier, which knows nothing of controls."""
    asked = c.asked
    if len(w.controls.kind) or not _is_usual(w, w.jobs.sample[job]):
        return
    clear_lanes(w, c, True)
    flow_room = least_flow_room(w, c)
    for position in range(len(asked.cases)):
        if asked.wanted[job, position]:
            share = local_effect(w, c, asked.cases[position], flow_room)
            if share < 1.0:
                asked.tier[job, position], asked.severity[job, position] = LOCAL, share


@entry
def screen(w: Workspace, c: Screen) -> None:
    """Screen the wanted cases of the jobs, whose samples have the intact grid's warm starts."""
    asked = c.asked
    for job in range(len(w.jobs.sample)):
        c.safety_factor = asked.safety_factor[job]
        if w.interrupted or not load_intact(w, c.intact, job):
            continue
        c.changes_injections = 1  # the lanes hold another sample's
        if asked.first_tier < ITERATED:
            find_room(w, c.intact)
        if asked.first_tier == LOCAL:
            _screen_locally(w, c, job)
        if asked.first_tier <= LINEAR <= asked.last_tier:
            _screen_tier(w, c, job, LINEAR)
        if asked.last_tier == ITERATED:
            for most_steps in (FEW_STEPS, MAX_STEPS):
                c.most_steps = most_steps
                _screen_tier(w, c, job, ITERATED)
