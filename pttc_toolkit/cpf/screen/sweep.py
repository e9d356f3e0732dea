"""The screen's loop over samples, batches of cases and the two states."""

from ..stage import Stage
from ..vector import anywhere, entry, greatest, kernel, least, narrow, where
from ..workspace import FAR, ROW, Workspace
from . import frame as at
from .chord import chord_step, units_settle
from .frame import MAX_OPENED, Screen
from .intact import load_intact
from .outages import clear_lanes, find_correction, load_case
from .verdict import check_flows, check_voltages, count_flows, widen_bands

LANES = narrow.width
MAX_STEPS = 20
WILD = 0.15  #: a step this long is beyond the series for the sine, and the case is traced
SMALL = 3e-3  #: the longest last step that is trusted
TINY = 2e-4  #: in the last state, a step this short need not be shorter than the one before
NEGLIGIBLE = 3e-6  #: after this, more steps will decide nothing
# On a parabola whose nose is just reached, the steps are 1, 0.25, 0.14, 0.093 and so on. So the
# last step must be under a tenth of the first, and well under the one before.
OF_FIRST, OF_LAST = 0.1, 0.6
WARM = 0.03  #: of the outage's effect: a start from the other state that is as good as solved


@kernel
def _solve_state(w: Workspace, c: Screen, job: int, state: int) -> None:
    """Iterate until each lane is shown safe in a state, or is given up."""
    for lane in range(LANES):
        first = lane * (MAX_OPENED + 1)
        for slot in range(first + 1, first + 1 + c.opened[first]):
            find_correction(w, c, lane, slot, state)
    active = c.lane[at.SAFE] > 0.0
    c.lane[at.SAFE] = 0.0
    shortfall, strict = w.per_mw[0] * c.shortfall[job], 1.0 / c.caution[0]
    for steps in range(MAX_STEPS):
        if not anywhere(active):
            break
        last, size = c.lane[at.SIZE], chord_step(w, c, state, state + steps > 0, active)
        c.lane[at.SIZE] = where(active, size, last)
        first_size = c.lane[at.FIRST_SIZE]
        if steps == 0:
            c.lane[at.FIRST_SIZE] = where(active, greatest(size, first_size), first_size)
            settled = (size < strict * WARM * first_size) & (state > 0)
        else:
            settled = (size < strict * OF_FIRST * first_size) & (size < OF_LAST * last)
        settled |= size < strict * (SMALL if state == 0 and w.stop_in[job] > 0.0 else TINY)
        active &= size < WILD
        settled &= active & (size < strict * SMALL)
        if anywhere(settled):
            settled &= units_settle(w, c, state)
        if anywhere(settled):
            low, high, way = check_voltages(w, c, state, settled)
            flows = check_flows(w, c, state, shortfall, settled)
            low, high = least(low, flows[0]), least(high, flows[1])
            c.lane[at.DISTANCE] = where(settled, least(way, flows[2]), c.lane[at.DISTANCE])
            c.lane[at.SAFE] = where(settled & (low > 0.0), 1.0, c.lane[at.SAFE])
            active &= ~(settled & ((low > 0.0) | (high < 0.0) | (size < NEGLIGIBLE)))
    c.lane[at.DISTANCE] = where(
        c.lane[at.SAFE] > 0.0, c.lane[at.DISTANCE], least(c.lane[at.DISTANCE], 0.0)
    )


@kernel
def _is_usual(s: Stage, row: int) -> bool:
    """Whether a sample has the branches and units of the base case."""
    for j in range(len(s.switched)):
        k = s.switched[j]
        if s.status_in[row * len(s.switched) + j] != (s.closed[k] if k < len(s.closed) else 1.0):
            return False
    return True


@kernel
def _screen_batch(w: Workspace, s: Stage, c: Screen, job: int, count: int, states: int) -> None:
    row = w.jobs[3 * job + ROW]
    usual = _is_usual(s, row)
    clear_lanes(w, c)
    for lane in range(count):
        case = c.cases[c.position[lane]]
        load_case(w, s, c, lane, row, case, states, usual)
        c.lane[at.VOLTAGES, lane] = case <= c.last_case[job]
    count_flows(w, s, c, count)
    for state in range(states):
        if state:
            widen_bands(w, c)
        _solve_state(w, c, job, state)
    for lane in range(count):
        cell = job * len(c.cases) + c.position[lane]
        c.safe[cell], c.severity[cell] = int(c.lane[at.SAFE, lane]), c.lane[at.FIRST_SIZE, lane]
        c.distance[cell] = min(c.lane[at.DISTANCE, lane], FAR) / w.per_mw[0]


@entry
def screen(w: Workspace, s: Stage, c: Screen) -> None:
    """Screen the wanted cases of the jobs ``w.todo``, whose rows have the intact grid's notes."""
    for k in range(len(w.todo)):
        job = w.todo[k]
        c.caution[0] = c.caution_in[job]
        states, count = 2 if w.stop_in[job] > 0.0 else 1, 0
        if not load_intact(w, s, c, job, states):
            continue
        for position in range(len(c.cases) + 1):
            if position < len(c.cases) and c.wanted[job * len(c.cases) + position]:
                c.position[count] = position
                count += 1
            if count == LANES or (count and position == len(c.cases)):
                _screen_batch(w, s, c, job, count, states)
                count = 0
            if w.interrupted[0]:
                return
