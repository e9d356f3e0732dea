"""For an insecure row: the least transfer in reverse at which every counted limit holds.

Newton's method finds the least that clears one case. All cases are then judged there, and the one
that needs most comes next. The search takes it that a limit which gets worse does not recover.
"""

import math
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from .. import cpf
from .layout import Layout
from .model import Model
from .records import has_no_solution
from .threads import Resources, ThreadPool

TOLERANCE_MW = 1e-3
BRACKET_MW = 0.01  #: the accuracy where Newton's method cannot close in
NOSE_MW = 0.05  #: how near the search goes to a nose
FIRST_STEP = 0.01  #: of the load, in a case that has no solution
FARTHEST_MW = 1e6
MOST_STEPS = 80
CHEAP = 50_000  #: cases times buses, up to which it is found without being asked for
#: ``mw`` is NaN where it is not known. The rest names the last limit to clear; or, if ``mw`` is
#: infinite, one that never does.
COUNTER = np.dtype([("mw", float), ("case", int), ("outcome", int), ("limit", int)])
Found = tuple[float, int, int, int]  #: one of those
UNKNOWN: Found = np.nan, 0, cpf.FAILED, -1
EVERY = -1


def is_cheap(layout: Layout) -> bool:
    """Whether a further look at every case of many rows takes only moments."""
    return len(layout.contingencies) * len(layout.network.nodes.slack) <= CHEAP


def is_wanted(layout: Layout, resources: Resources) -> bool:
    """Whether to find counter-transfers."""
    wanted = resources.counter_transfer
    return is_cheap(layout) if wanted is None else bool(wanted)


def unknown(count: int) -> np.ndarray:
    """Counter-transfers that are not found yet."""
    return np.array([UNKNOWN], COUNTER).repeat(count)


def total_mw(exchange_mw: np.ndarray, columns: dict[str, np.ndarray]) -> np.ndarray:
    """The exchange that is secure; NaN where that is not known, or where none is."""
    total = exchange_mw + columns["ttc_mw"] - columns["counter_transfer_mw"]
    return np.where(np.isfinite(total), total, np.nan)


def with_counter(
    layout: Layout, columns: dict[str, np.ndarray], found: np.ndarray
) -> dict[str, np.ndarray]:
    """Described records with their counter-transfers, and with what is left of ``total_mw``."""
    is_over = columns["insecure"] | ((columns["ttc_mw"] == 0) & (found["mw"] > BRACKET_MW))
    is_named = is_over & ~np.isnan(found["mw"])
    labels, named = np.full((3, len(found)), "", dtype=object), found[is_named]
    labels[0, is_named] = layout.case_names[named["case"]]
    labels[1:, is_named] = layout.problem.limits.name_endings(named)
    mw = np.where(is_over, found["mw"], 0.0 * columns["ttc_mw"])
    columns = columns | {"counter_transfer_mw": mw}
    columns |= dict(zip(("counter_case", "counter_limit", "counter_element"), labels, strict=True))
    if "total_mw" in columns:
        columns["total_mw"] = total_mw(columns["exchange_mw"], columns)
    return columns


class _Verdict(NamedTuple):
    """How the limits of one case stand at a counter-transfer; see `cpf.jobs.reverse`."""

    mw: float  #: that was reached
    step_mw: float  #: infinite if the case has no solution there
    is_stuck: bool
    case: int
    outcome: int
    limit: int

    def named(self, mw: float) -> Found:
        return mw, self.case, self.outcome, self.limit


#: It yields a case, or `EVERY`, with a counter-transfer, and is sent the verdict of the worst.
Search = Generator[tuple[int, float], _Verdict, Found]


def _clear(case: int, low_mw: float, first_step_mw: float) -> Search:
    """The least counter-transfer from ``low_mw`` on that one case needs, within a bracket."""
    high_mw, wall_mw, mw, last_short = math.inf, FARTHEST_MW, low_mw + 2 * TOLERANCE_MW, None
    for _ in range(MOST_STEPS):
        seen = yield case, mw
        if seen.outcome == cpf.FAILED:
            break
        if seen.outcome == cpf.COLLAPSE and math.isfinite(seen.step_mw):  # a nose on the way
            mw = wall_mw = seen.mw - NOSE_MW
            if mw <= low_mw:
                return (last_short or seen).named(math.inf)
            continue
        has_no_room, needs_more = seen.mw < mw - TOLERANCE_MW, seen.step_mw > TOLERANCE_MW
        if has_no_room and seen.outcome == cpf.LIMIT:
            cannot_move = seen.mw < TOLERANCE_MW and seen.is_stuck
            if cannot_move or (needs_more and not seen.is_stuck):
                return math.inf, case, cpf.GENERATION, -1
        if needs_more and (seen.is_stuck or has_no_room or seen.mw >= wall_mw - TOLERANCE_MW):
            return seen.named(math.inf)
        if abs(seen.step_mw) <= TOLERANCE_MW:
            return seen.named(math.inf if seen.is_stuck else seen.mw + seen.step_mw)
        if needs_more:
            low_mw, last_short = seen.mw, seen
        else:
            high_mw, enough = seen.mw, seen
        if high_mw - low_mw < BRACKET_MW:  # at a jump: a solution begins, or a control moves
            if enough.is_stuck:
                return enough.named(math.inf)
            is_secure = last_short is None and low_mw == 0
            return (last_short or enough).named(0.0 if is_secure else high_mw)
        mw = seen.mw + (seen.step_mw if math.isfinite(seen.step_mw) else seen.mw + first_step_mw)
        mw = min(mw if low_mw < mw < high_mw else (low_mw + high_mw) / 2, wall_mw)
    return UNKNOWN


def _clear_all(case: int, first_step_mw: float) -> Search:
    """The counter-transfer of a row, beginning with the case that is likeliest to set it."""
    found: Found = (0.0, case, cpf.FAILED, -1)
    for _ in range(MOST_STEPS):
        found = yield from _clear(case, found[0], first_step_mw)
        if not math.isfinite(found[0]):
            return found
        worst = yield EVERY, found[0]
        if worst.outcome == cpf.LIMIT and worst.mw < found[0] - TOLERANCE_MW:
            return math.inf, worst.case, cpf.GENERATION, -1
        if worst.step_mw <= TOLERANCE_MW:
            return worst.named(math.inf) if worst.is_stuck else found
        case = worst.case
    return UNKNOWN


def _judged(
    model: Model, samples: cpf.Samples, jobs: cpf.Jobs, pool: ThreadPool
) -> dict[int, _Verdict]:
    """By row, the verdict of its worst job."""
    records = model.baseline.trace(samples, jobs, pool, True)
    outcome, step_mw, lost = records["outcome"], records["shortfall_mw"], has_no_solution(records)
    if model.layout.problem.limits.has_deviations:  # those of a state that does not exist
        outcome[lost] = cpf.FAILED
    is_judged = ~np.isin(outcome, (cpf.COLLAPSE, cpf.FAILED))
    outcome[is_judged], step_mw[lost] = cpf.LIMIT, np.inf
    step_mw[~is_judged & ~lost] = 2 * TOLERANCE_MW  # it did not get there: look more closely
    is_stuck = records["insecure"] & is_judged
    has_no_room = is_judged & (records["transfer_mw"] < jobs.stop_mw - TOLERANCE_MW)
    order = np.lexsort((-step_mw, ~has_no_room, ~is_stuck, jobs.sample))
    rows, first = np.unique(jobs.sample[order], return_index=True)
    columns = records["transfer_mw"], step_mw, is_stuck, records["case"], outcome, records["limit"]
    verdicts = zip(*(column[order[first]].tolist() for column in columns), strict=True)
    return dict(zip(rows.tolist(), map(_Verdict._make, verdicts), strict=True))


def counter_transfers(
    model: Model, pool: ThreadPool, values: np.ndarray, records: np.ndarray
) -> np.ndarray:
    """The `COUNTER` of each of some rows at 0 MW. Their searches advance side by side."""
    samples, solved = model.operating(model.inputs.features(values), pool)
    baseline, found = model.baseline, unknown(len(values))
    first_steps = FIRST_STEP * np.maximum(np.abs(samples.demand_mw).sum(axis=1), 1.0)
    searches = {
        row: _clear_all(int(records["case"][row]), first_steps[row])
        for row in np.flatnonzero(solved).tolist()
    }
    asked = {row: next(search) for row, search in searches.items()}
    while asked:
        rows, (cases, mw) = np.array(list(asked)), np.array(list(asked.values())).T
        chosen = cases[:, None] == np.arange(len(model.layout.contingencies))
        is_whole = cases == EVERY
        chosen[np.ix_(is_whole, baseline.cases)] = True
        chosen[np.ix_(is_whole, baseline.doubtful)] = ~records["set_aside"][rows[is_whole]]
        case, k = np.nonzero(chosen.T)
        jobs = cpf.Jobs.of(rows[k], case, mw[k], reverses=True, passes_limits=True)
        asked = {}
        for row, verdict in _judged(model, samples, jobs, pool).items():
            try:
                asked[row] = searches[row].send(verdict)
            except StopIteration as end:
                found[row] = end.value
    return found
