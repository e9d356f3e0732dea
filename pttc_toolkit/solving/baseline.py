"""What a study learns once, at its base values: starting points, PTDFs and what it sets aside."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from .. import cpf
from .injections import Injections
from .layout import Layout
from .ptdfs import Ptdfs
from .records import has_no_solution
from .survey import Survey, survey
from .threads import ThreadPool, spans

FEW_CASES = 16  #: up to so many, each starts from its own solution and none is screened
MOST_STARTS = 200  #: of more, so many of those that the screen cannot solve get their own
BLOCK_VALUES = 250_000  #: jobs times nodes that a thread takes at a time
READ_VALUES = 500_000  #: and jobs times limits, of readings or PTDFs


class Baseline:
    """Threads share it. `prepare` fills it in, and it does not change after that."""

    table: cpf.CaseTable
    sample: cpf.Samples  #: the base values, at their operating point
    solved: bool  #: whether they have one
    ptdfs: Ptdfs | None
    ignored: dict[int, np.ndarray]  #: by case, the limits that ``ignore_broken`` sets aside
    survey: Survey  #: what the screen finds before the transfer
    cases: np.ndarray  #: those that count in every row
    unsolvable: np.ndarray  #: the others, which ``skip_unsolvable`` finds to have no solution

    def __init__(self, layout: Layout) -> None:
        self.layout, self.is_ready = layout, False
        self.is_large = len(layout.contingencies) > FEW_CASES
        self.likely = np.zeros(0, dtype=int)  #: the cases to trace first, once `survey` has said
        self._like: Baseline | None = None

    def toward(self, layout: Layout, guess: Sequence[int] | None) -> "Baseline":
        """That of `Layout.toward`. It takes from this one all that no direction changes.

        A survey of the likely cases pays only with many rows. A ``guess`` of them takes its place.
        """
        other = Baseline(layout)
        if self.is_ready:
            other._like = self
            if guess is not None and self.is_large:
                other.likely = np.append(0, np.intersect1d(guess, self.cases[1:])).astype(int)
        return other

    def lifting(self, layout: Layout) -> "Baseline":
        """That of `Layout.lifting`, once this one is ready."""
        other = copy(self)
        other.layout = layout
        return other

    @property
    def can_screen(self) -> bool:
        return self.is_large and self.layout.problem.can_screen

    @property
    def _needs_ptdf(self) -> bool:
        return self.is_large or self.layout.problem.limits.n_flows > 0

    def compile(self, lanes: bool) -> None:
        """Load or compile the kernels that the study needs, where an interrupt can reach them."""
        cpf.compile_kernels(lanes or self.is_large, self._needs_ptdf, self.layout.problem.settles)
        if self.can_screen:
            cpf.compile_screen()

    def _solve_intact(self, solver: cpf.Solver) -> None:
        layout, banks = self.layout, self.layout.banks
        self.sample = sample = Injections(layout, []).samples(np.zeros((1, 0)))
        table = cpf.cold_start(
            solver, cpf.CaseTable.of(layout.problem, layout.contingencies), sample
        )
        self.solved = bool(cpf.settle(solver, table, sample, sample)[0])
        self.solved = self.solved and cpf.solution(solver, table, sample, 0) is not None
        held = np.abs(
            solver.end_point().voltage if self.solved else layout.network.nodes.v_start_pu
        )
        band, capacitors = table.bank_band.copy(), np.isinf(banks.band_pu).all(axis=1)
        band[:, 1] = np.where(capacitors & (held[banks.node] > 0), held[banks.node], band[:, 1])
        self.table = replace(table, bank_band=band)
        sample.forget_warm_starts()

    @property
    def doubtful(self) -> np.ndarray:
        """The cases that count only in the rows in which they have a solution."""
        by_row = self.layout.settings.limits.skip_unsolvable == "rows"
        return self.unsolvable if by_row else self.unsolvable[:0]

    def with_ptdfs(self, jobs: cpf.Jobs, samples: cpf.Samples, solver: cpf.Solver) -> cpf.Jobs:
        """The jobs, ready to be traced."""
        return jobs if self.ptdfs is None else self.ptdfs.add_to(jobs, samples, solver)

    def _find_starts(self, cases: np.ndarray, pool: ThreadPool) -> list[np.ndarray]:
        """Let these cases start from their own solutions, and return their records at 0 MW."""

        def solve(case: int, solver: cpf.Solver) -> tuple[np.ndarray, Any]:
            return solver.trace(self.table, self.sample, cpf.Jobs.of(0, case, 0.0)), solver.start()

        found = dict(zip(cases, pool.map(solve, list(cases), "case"), strict=True))
        starts = {case: start for case, (end, start) in found.items() if cpf.is_solved(end)[0]}
        if not self.layout.network.buses.has_constant_power:
            starts = {case: x for case, x in starts.items() if self.table.is_good_start(x)}
        self.table = self.table.with_starts(list(starts), list(starts.values()))
        return [end for end, _ in found.values()]

    def _take_over(self, like: "Baseline", pool: ThreadPool) -> None:
        """The operating point, the starts, the outage factors and what is set aside."""
        for name in ("table", "solved", "ignored", "survey", "cases", "unsolvable"):
            setattr(self, name, getattr(like, name))
        own = Injections(self.layout, []).samples(np.zeros((1, 0)))
        self.sample = replace(like.sample.take([0]), level_mw=own.level_mw, q_per_p=own.q_per_p)
        self.ptdfs = like.ptdfs and like.ptdfs.toward(self.sample, pool)
        if not len(self.likely):
            self.survey = survey(self, pool)
        self.is_ready, self._like = True, None

    def prepare(self, pool: ThreadPool) -> None:
        """Solve the base values, unless that is done."""
        if self.is_ready:
            return
        if self._like is not None:
            return self._take_over(self._like, pool)
        rules, limits = self.layout.settings.limits, self.layout.problem.limits
        self.cases, self.ignored = np.arange(len(self.layout.contingencies)), {}
        self.ptdfs, self.unsolvable = None, self.cases[:0]
        pool.once(self._solve_intact)
        if self._needs_ptdf:
            self.ptdfs = Ptdfs(self.table, self.sample, rules.cutoff, pool)
        self.survey = survey(self, pool)
        unknown = np.flatnonzero(~self.survey.has_solution)[1:]
        n_starts = 0 if self.is_large else FEW_CASES
        if self.can_screen and self.solved:
            n_starts = MOST_STARTS
        found = self._find_starts(unknown[:n_starts], pool)
        if rules.ignore_broken:
            for broken in self.read(self.sample, self.cases, pool, _broken_limits):
                self.ignored |= broken
            whole = {case: limits.with_other_ends(rows) for case, rows in self.ignored.items()}
            self.table = self.table.unmonitoring(whole)
        if rules.skip_unsolvable and self.solved:
            # A case that the survey wrongly passed would only stay in the study.
            others = cpf.Jobs.of(0, unknown[n_starts:], 0.0)
            found.append(self.trace(self.sample, others, pool, True))
            self.unsolvable = unknown[has_no_solution(cpf.joined(found))]
            self.cases = np.setdiff1d(self.cases, self.unsolvable)
        self.is_ready = True

    def _block_size(self, count: int, pool: ThreadPool) -> int:
        if pool.is_inside:
            return max(READ_VALUES // max(self.layout.problem.limits.n_flows, 1), 256)
        size = max(BLOCK_VALUES // self.layout.problem.n_nodes, 96)
        return min(size, max(-(-count // pool.resources.threads), 1))

    def trace(
        self, samples: cpf.Samples, jobs: cpf.Jobs, pool: ThreadPool, lanes: bool
    ) -> np.ndarray:
        """The record of each job."""

        def work(span: range, solver: cpf.Solver) -> np.ndarray:
            part = self.with_ptdfs(jobs.take(slice(span.start, span.stop)), samples, solver)
            return solver.trace(self.table, samples, part, lanes)

        found = pool.map(work, spans(len(jobs), self._block_size(len(jobs), pool)), "case")
        return cpf.joined(found or [cpf.blank_results(0, len(self.layout.interfaces))])

    def read(
        self, sample: cpf.Samples, cases: Any, pool: ThreadPool, use: Callable[[cpf.Readings], Any]
    ) -> list[Any]:
        """What ``use`` makes of one row's limits before the transfer, for blocks of the cases."""

        def work(span: range, solver: cpf.Solver) -> Any:
            jobs = self.with_ptdfs(
                cpf.Jobs.of(0, cases[span.start : span.stop], 0.0), sample, solver
            )
            return use(solver.read(self.table, sample, jobs, self.is_large))

        most = max(READ_VALUES // len(self.layout.problem.limits), 32)
        return pool.map(
            work, spans(len(cases), min(self._block_size(len(cases), pool), most)), "case"
        )

    def read_one(self, sample: cpf.Samples, case: int, pool: ThreadPool) -> cpf.Readings:
        """One row's limits before the transfer, in one case."""
        return self.read(sample, [case], pool, lambda readings: readings)[0]


def _broken_limits(readings: cpf.Readings) -> dict[int, np.ndarray]:
    pairs = zip(readings.results["case"].tolist(), readings.is_broken(), strict=True)
    return {case: np.flatnonzero(broken) for case, broken in pairs if broken.any()}
