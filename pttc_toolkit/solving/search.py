"""The lowest TTC of each row over the cases, equation (8), with as few traces as will show it.

Each case is traced only as far as the minimum so far, the likely ones first. Of many cases, the
screen shows most to be safe up to that minimum, and a random few of those are traced to check it.
"""

import hashlib
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..cpf import workspace as codes
from ..cpf.counting import NO_BAND
from ..cpf.memory import BEFORE
from ..cpf.screen.run import Answer, Question, run_screen
from ..cpf.tracer import Jobs, Samples, Tracer
from .records import (
    CASE,
    CAUTION,
    CHECKED,
    CORRECTED,
    MISSED,
    OF_SAMPLE,
    SKIPPED,
    TIE_MW,
    binding,
    is_solved,
    ranked,
    reached_mw,
    unsolved,
)
from .threads import Crew, spans

if TYPE_CHECKING:
    from .baseline import Baseline

LIKELY = 2  #: of many cases, so many are traced before any is screened
WAVE = 4  #: suspects traced in a row before the others are screened again, doubling each time
AUDITED = 0.001  #: the share of the skipped cases that is traced, and at least one
#: The screen is this much more cautious near a collapse, and on a grid of few buses, where each
#: outage has a large effect and a trace costs little.
CAREFUL, FEW_BUSES = 3.0, 500
WIDER = 4.0  #: after a miss, the screen allows for so many times more error
MOST_CAUTION = 100.0  #: beyond this it gives up, and every case is traced


def bound_of(records: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What a case must do to beat each record: end by a transfer, exceed a shortfall, or at 0 MW
    come no later in the list.
    """
    lowest, shortfall = reached_mw(records), records[:, codes.SHORTFALL]
    failed = records[:, codes.OUTCOME] == codes.FAILED
    last_case = np.where((lowest > 0) | failed, codes.FAR, records[:, CASE])
    transfer = lowest + TIE_MW * (lowest > 0)
    return transfer, shortfall * (1 - 1e-4), np.where(shortfall > 0, -1, last_case)


def forget_far_notes(notes: np.ndarray) -> None:
    """Drop the notes of rows that an outage left far from its nominal voltages.

    They could start the intact grid at a false solution.
    """
    before = notes[:, BEFORE]
    square = before[:, 1::3] ** 2 + before[:, 2::3] ** 2
    far = (np.abs(square - 1) > 0.1) | (np.abs(before[:, 2::3]) > 0.3) | (before[:, 1::3] < 0)
    notes[far.any(axis=1), :, 0] = -codes.FAR


class Search:
    """The search for some rows. ``best`` holds each row's binding record so far."""

    def __init__(
        self, baseline: "Baseline", samples: Samples, solved: np.ndarray, crew: Crew, lanes: bool
    ) -> None:
        self.baseline, self.samples, self.crew, self.lanes = baseline, samples, crew, lanes
        self.best = unsolved(len(samples), baseline.layout.solver.n_gates)
        self.best[solved, codes.OUTCOME], self.best[solved, codes.INSECURE] = codes.CLEAR, 0
        self.intact = np.full((len(samples), len(OF_SAMPLE)), np.nan)
        self.severity = baseline.severity.copy()  #: of each case, as the screen finds the first row
        self.rows = np.flatnonzero(solved)  #: whose intact grid is not known to have no solution

    def bound(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What a case must beat in each row: a transfer, a shortfall, and a place in the list."""
        return bound_of(self.best)

    def answer(self) -> np.ndarray:
        """A number for each row that changes whenever its answer does."""
        return self.best[:, CASE].copy()

    def keep(self, rows: np.ndarray, found: np.ndarray) -> None:
        """Take in the records of some jobs."""
        count = len(self.best)
        records = np.vstack([self.best, found])
        self.best = records[binding(np.append(np.arange(count), rows), records, count)]

    def trace(self, rows: np.ndarray, cases: np.ndarray | int, learn: bool = False) -> np.ndarray:
        """Trace each of these pairs of row and case as far as matters."""
        transfer, _, last_case = self.bound()
        jobs = Jobs.of(rows, cases, transfer[rows], learn=learn)
        if not self.baseline.layout.solver.n_flows:  # only an overload beats an earlier 0 MW
            wanted = jobs.case <= last_case[rows]
            jobs = Jobs(jobs.row[wanted], jobs.case[wanted], jobs.stop_mw[wanted], learn)
        found = self.baseline.trace(self.samples, jobs, self.crew, self.lanes)
        self.keep(jobs.row, found)
        return found

    def trace_first(self, order: np.ndarray) -> None:
        """Trace these cases one after another. The intact grid is one, and leaves its notes."""
        noted = self.baseline.layout.settles
        for case in order:
            found = self.trace(self.rows, case, learn=case == 0 or not noted)
            if case and not noted:
                forget_far_notes(self.samples.notes)
            noted = True
            if case == 0:
                solved = is_solved(found)
                self.intact[self.rows[solved]] = found[solved][:, OF_SAMPLE]
                lost = ~solved & (found[:, codes.OUTCOME] == codes.COLLAPSE)
                self.best[self.rows[lost]] = found[lost]
                self.rows = self.rows[~lost]

    def trace_all(self, pending: np.ndarray, cases: np.ndarray) -> None:
        """Trace the ``pending`` pairs of row and position, in waves that each lower the stops."""
        begin, size = 0, WAVE
        while begin < len(cases):
            position, rows = np.nonzero(pending[:, begin : begin + size].T)
            self.trace(rows, cases[begin + position])
            begin, size = begin + size, 4 * size

    def screen(self, pending: np.ndarray, cases: np.ndarray, caution: float) -> Answer:
        """Screen the ``pending`` pairs at each row's present bound."""
        baseline, (transfer, shortfall, last_case) = self.baseline, self.bound()
        rows = np.flatnonzero(pending.any(axis=1) & np.isfinite(transfer))
        # The intact grid must reach the transfer, past its own limits if need be.
        open_band = np.tile([-NO_BAND, NO_BAND], (2, baseline.layout.solver.n, 1))
        free = replace(baseline.plan, band_in=open_band, rules=np.array([np.inf, 0.0]))
        jobs = Jobs.of(rows, 0, transfer[rows], learn=True)
        ends = baseline.trace(self.samples, jobs, self.crew, True, free)
        arrived = np.isin(ends[:, codes.OUTCOME], (codes.CLEAR, codes.GENERATION))
        arrived &= ends[:, codes.TRANSFER] >= transfer[rows] - 2 * TIE_MW
        arrived |= is_solved(ends) & (transfer[rows] == 0)
        rows = rows[arrived & (ends[:, codes.TAP_MOVES] == 0)]
        near_nose = self.best[rows, codes.OUTCOME] == codes.COLLAPSE
        cautions = caution * np.where(
            near_nose | (baseline.layout.solver.n < FEW_BUSES), CAREFUL, 1
        )
        answer = Answer(np.zeros_like(pending), *np.zeros((2, *pending.shape), dtype=np.float32))

        def work(span: range, tracer: Tracer) -> None:
            assert baseline.outline is not None
            part = slice(span.start, span.stop)
            bounds = transfer[rows], shortfall[rows], last_case[rows]
            asked = Question(rows, *bounds, cases[part], pending[rows, part], cautions)
            found = run_screen(baseline.plan, baseline.outline, self.samples, asked, tracer)
            for whole, values in zip(answer, found, strict=True):
                whole[rows, part] = values

        shares = 1 if self.crew.is_inside else self.crew.resources.threads
        self.crew.map(work, spans(len(cases), max(-(-len(cases) // shares), 256)))
        return answer

    def narrow_down(self, pending: np.ndarray, cases: np.ndarray, caution: float) -> Answer:
        """Screen the ``pending`` pairs and trace the suspects, the worst first."""
        answer, size = self.screen(pending, cases, caution), WAVE
        screened_at = np.array(self.bound())
        while (pending := pending & ~answer.safe).any():
            urgency = np.where(pending, np.nan_to_num(answer.distance_mw), np.inf)
            worst = np.argsort(urgency, axis=1, kind="stable")[:, :size]
            rows, rank = np.nonzero(np.take_along_axis(pending, worst, axis=1))
            self.trace(rows, cases[worst[rows, rank]])
            pending[rows, worst[rows, rank]], size = False, 2 * size
            bound = self.bound()
            moved = (bound[0] < screened_at[0] - TIE_MW) | (bound[1] > screened_at[1])
            again = pending & (moved & (pending.sum(axis=1) > size))[:, None]
            if again.any():
                for whole, new in zip(answer, self.screen(again, cases, caution), strict=True):
                    whole[again] = new[again]
                screened_at = np.where(again.any(axis=1), bound, screened_at)
        return answer

    def audit(self, answer: Answer, cases: np.ndarray) -> np.ndarray:
        """Trace some skipped cases of each row. Returns the counts of skipped, checked and missed.

        The chance of a case falls with its rank, both by distance to a limit and by severity. Each
        row seeds its own draw, so that it is the same in any table and on any thread.
        """
        counts = np.zeros((len(self.best), 3))
        rows, chosen = [], []
        for row in np.flatnonzero(answer.safe.any(axis=1)):
            skipped = np.flatnonzero(answer.safe[row])
            ranks = [
                np.argsort(np.argsort(x[row, skipped]))
                for x in (answer.distance_mw, -answer.severity)
            ]
            weight = sum((1.0 + rank) ** -1.0 for rank in ranks)
            seed = hashlib.sha256(
                self.samples.p_in[row].tobytes() + self.samples.unit_in[row].tobytes()
            )
            keys = (
                np.random.default_rng(list(seed.digest()[:8])).exponential(size=len(skipped))
                / weight
            )
            drawn = skipped[np.argsort(keys)[: int(np.ceil(AUDITED * len(skipped)))]]
            counts[row, :2] = len(skipped), len(drawn)
            rows += [row] * len(drawn)
            chosen += cases[drawn].tolist()
        before = self.answer()
        self.trace(np.array(rows, dtype=int), np.array(chosen, dtype=int))
        counts[:, 2] = self.answer() != before
        return counts

    def run(self, first: np.ndarray, caution: float) -> np.ndarray:
        """Each row's record. With a ``caution`` beyond the most, nothing is screened."""
        self.trace_first(first)
        cases = np.setdiff1d(self.baseline.cases, first)
        if self.baseline.outline is not None:  # like cases fill the lanes of the screen together
            kinds = self.baseline.severity, self.baseline.outline.reshapes
            cases = cases[np.lexsort([kind[cases] for kind in kinds])]
        pending = np.zeros((len(self.best), len(cases)), dtype=bool)
        pending[self.rows] = True
        counts = np.zeros((len(self.best), 3))
        if self.baseline.can_screen and caution <= MOST_CAUTION:
            answer = self.narrow_down(pending, cases, caution)
            counts = self.audit(answer, cases)
            self.severity[cases] = np.where(answer.safe[0], answer.severity[0], np.inf)
        else:
            self.trace_all(pending, cases)
        records = self.best.copy()
        records[np.isinf(reached_mw(records)), codes.OUTCOME] = codes.FAILED  # it met no limit
        records[:, OF_SAMPLE] = self.intact
        records[:, [SKIPPED, CHECKED, MISSED]], records[:, CAUTION] = counts, caution
        records[:, CORRECTED] = records[:, MISSED]
        return records


class _Solvability(Search):
    """Looks for nothing but cases that have no solution."""

    lost: list[int]

    def bound(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return np.zeros(1), np.full(1, np.inf), np.full(1, -1)

    def trace(self, rows: np.ndarray, cases: np.ndarray | int, learn: bool = False) -> np.ndarray:
        found = self.baseline.trace(self.samples, Jobs.of(rows, cases, 0.0), self.crew, self.lanes)
        lost = ~is_solved(found) & (found[:, codes.OUTCOME] == codes.COLLAPSE)
        self.lost += found[lost, CASE].astype(int).tolist()
        return found


def unsolvable(baseline: "Baseline", crew: Crew) -> list[int]:
    """The contingencies that have no solution at the base values.

    The screen only saves time here: a case that it wrongly passed would stay in the study.
    """
    sample, cases = baseline.sample.take([0]), baseline.cases[1:]
    search = _Solvability(baseline, sample, np.ones(1, dtype=bool), crew, baseline.is_large)
    search.lost, pending = [], np.ones((1, len(cases)), dtype=bool)
    if baseline.can_screen:
        pending &= ~search.screen(pending, cases, WIDER).safe
    search.trace(np.zeros(pending.sum(), dtype=int), cases[pending[0]])
    return search.lost


class Ranking(Search):
    """Looks for the ``count`` lowest cases of one row, and keeps every record that it meets."""

    def __init__(self, baseline: "Baseline", sample: Samples, crew: Crew, count: int) -> None:
        super().__init__(baseline, sample, np.ones(1, dtype=bool), crew, baseline.is_large)
        self.count, self.found = count, self.best[:0]

    def lowest(self) -> np.ndarray:
        """The records so far, lowest first: by TTC, then by shortfall, then by case."""
        found = self.found[np.isfinite(reached_mw(self.found))]
        return found[ranked(found)]

    def answer(self) -> np.ndarray:
        return np.array([hash(self.lowest()[: self.count, CASE].tobytes())])

    def bound(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        lowest = self.lowest()
        # No case passes the intact grid's capacity unless it changes the dispatch.
        full = (lowest[:, codes.OUTCOME] == codes.GENERATION) & (lowest[:, CASE] == 0)
        last = min([self.count - 1, *np.flatnonzero(full)])
        return bound_of(lowest[last : last + 1] if last < len(lowest) else np.zeros_like(self.best))

    def keep(self, rows: np.ndarray, found: np.ndarray) -> None:
        super().keep(rows, found)
        self.found = np.vstack([self.found, found])


def likely_cases(baseline: "Baseline", crew: Crew) -> np.ndarray:
    """The cases to trace first: the lowest at the base values, the intact grid, then the next.

    The intact grid comes early because it gives the others their best starting points.
    """
    sample, cases = baseline.sample.take([0]), baseline.cases
    if baseline.is_large:
        ranking = Ranking(baseline, sample, crew, LIKELY)
        ranking.run(cases[:1], 1.0)
        baseline.severity = ranking.severity
        order = ranking.lowest()[:LIKELY, CASE].astype(int)
    else:
        reached = np.full(len(cases), np.inf)
        for k, case in enumerate(cases):  # those well above the lowest are not traced to the end
            job = Jobs.of(0, case, 1.2 * reached.min())
            reached[k] = reached_mw(baseline.trace(sample, job, crew, True))[0]
        order = cases[np.argsort(reached, kind="stable")]
    return np.array(list(dict.fromkeys([*order[:1], 0, *order[1:]])))
