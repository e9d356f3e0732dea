"""What a study learns once, at its base values: starting points, factors and what it sets aside."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..cpf import workspace as codes
from ..cpf.counting import NO_BAND
from ..cpf.screen.run import Outline, compile_screen, differences
from ..cpf.tracer import Jobs, Plan, Samples, Tracer, compile_kernels
from .injections import Injections
from .layout import Layout
from .operating import cold_start, settle, solution
from .readings import Readings
from .records import as_records, is_solved
from .threads import Crew, spans

FEW_CASES = 16  #: up to so many, each starts from its own solution and none is screened
KEPT_FACTORS = 30_000_000  #: with more cases times flows, factors are found anew when needed
BLOCK_VALUES = 250_000  #: jobs times nodes that a thread takes at a time


class Baseline:
    """Threads share it. `prepare` fills it in, and it does not change after that."""

    plan: Plan
    sample: Samples  #: the base values, at their operating point
    solved: bool  #: whether they have one
    outline: Outline | None
    lifted: dict[int, np.ndarray]  #: by case, the codes of the limits that ``ignore_broken`` lifts
    cases: np.ndarray  #: those that are not set aside

    def __init__(self, layout: Layout) -> None:
        self.layout, self.is_ready = layout, False
        self.is_large = len(layout.contingencies) > FEW_CASES
        self.can_screen = self.is_large and layout.fleet.q_release
        self.likely = np.zeros(0, dtype=int)  #: the cases to trace first, once `search` has said
        self.severity = np.zeros(len(layout.contingencies))  #: and the size of each one's effect

    def compile(self, lanes: bool) -> None:
        """Load or compile the kernels that the study needs, where an interrupt can reach them."""
        surveys = self.is_large or self.layout.solver.n_flows > 0
        compile_kernels(lanes or self.is_large, surveys, self.layout.settles)
        if self.can_screen:
            compile_screen()

    def _first_plan(self) -> Plan:
        layout, solver, limits = self.layout, self.layout.solver, self.layout.settings.limits
        table = np.zeros((len(layout.contingencies), 3), dtype=np.int64)
        table[1:, codes.AFTER_OUTAGE] = 1
        return Plan(
            **layout.changes({}),
            **solver.limit_arrays(layout.band_pu, layout.limit_mva),
            case_table=table,
            starts=np.zeros(0),
            factors=np.ones((1, solver.n_flows), dtype=np.float32),
            rules=np.array([limits.cutoff, limits.voltage_allowance]),
            bank_band=np.clip(layout.banks.band_pu, -NO_BAND, NO_BAND),
        )

    def _solve_intact(self, tracer: Tracer) -> None:
        layout, plan = self.layout, self._first_plan()
        inputs = Injections(layout, [])
        self.sample = inputs.samples(np.zeros((1, 0)))
        plan = replace(plan, starts=cold_start(layout, plan, self.sample, tracer))
        self.solved = bool(settle(layout, plan, self.sample, self.sample, tracer)[0])
        self.solved = self.solved and solution(plan, self.sample, 0, tracer) is not None
        capacitors = np.isinf(layout.banks.band_pu).all(axis=1)
        band = plan.bank_band.copy()
        held = np.abs(tracer.voltage()) if self.solved else np.abs(layout.network.nodes.v_start_pu)
        band[capacitors, 1] = np.where(held > 0, held, NO_BAND)[layout.banks.node[capacitors]]
        self.plan = replace(plan, bank_band=band)
        self.sample.notes[:, :, 0] = -codes.FAR

    def _survey(self, crew: Crew) -> None:
        """Find each case's factors. Of too many, keep only how they differ from the intact's."""
        count, cutoff = len(self.layout.contingencies), self.layout.settings.limits.cutoff
        self._keeps_factors = count * self.layout.solver.n_flows <= KEPT_FACTORS
        base = crew.once(lambda tracer: tracer.survey(self.plan, self.sample, np.zeros(1)))[0][0]
        kept = np.empty((count * self._keeps_factors, len(base)), dtype=np.float32)

        def look(span: range, tracer: Tracer) -> tuple[np.ndarray, ...]:
            factors, reshapes = tracer.survey(self.plan, self.sample, np.array(span))
            if self._keeps_factors:
                kept[span.start : span.stop] = factors
            differs = differences(base, factors, cutoff)
            return reshapes, differs.sum(axis=1), np.nonzero(differs)[1], factors[differs]

        parts = zip(*crew.map(look, spans(count, 128), "case"), strict=True)
        reshapes, counts, flows, values = map(np.concatenate, parts)
        starts = np.append(0, np.cumsum(counts))
        self.outline = Outline(reshapes.astype(np.int64), base, starts, flows, values)
        if self._keeps_factors:
            self.plan.case_table[:, codes.FACTORS] = np.arange(count)
            self.plan = replace(self.plan, factors=kept)

    def plan_for(self, cases: np.ndarray, tracer: Tracer, plan: Plan | None = None) -> Plan:
        """A plan that holds the factors of these cases."""
        plan = plan or self.plan
        if self._keeps_factors:
            return plan
        cases, table = np.unique(cases), plan.case_table.copy()
        table[cases, codes.FACTORS] = np.arange(len(cases))
        factors = tracer.survey(self.plan, self.sample, cases)[0]
        return replace(plan, case_table=table, factors=factors)

    def add_starts(self, cases: np.ndarray, crew: Crew) -> Plan:
        """A plan in which these cases start from their own solutions at the base values."""
        found = crew.map(
            lambda case, tracer: solution(self.plan, self.sample, case, tracer), list(cases)
        )
        solved = [k for k, state in enumerate(found) if state is not None]
        table, starts = self.plan.case_table.copy(), np.atleast_2d(self.plan.starts)
        table[cases[solved], codes.START] = len(starts) + np.arange(len(solved))
        starts = np.vstack([starts, *(found[k] for k in solved)])
        return replace(self.plan, case_table=table, starts=starts)

    def prepare(self, crew: Crew) -> None:
        """Solve the base values, unless that is done."""
        if self.is_ready:
            return
        layout, limits = self.layout, self.layout.settings.limits
        self.cases, self.lifted = np.arange(len(layout.contingencies)), {}
        self.outline, self._keeps_factors = None, True
        crew.once(self._solve_intact)
        if self.is_large or layout.solver.n_flows:
            self._survey(crew)
        if not self.is_large:
            self.plan = self.add_starts(self.cases[1:], crew)
        if limits.ignore_broken:
            for found in self.read(self.sample, self.cases, crew, Readings.broken_codes):
                self.lifted |= found
            places = {case: layout.solver.places(found) for case, found in self.lifted.items()}
            self.plan = replace(self.plan, **layout.changes(places))
        if limits.skip_unsolvable and self.solved:
            from .search import unsolvable

            self.cases = np.setdiff1d(self.cases, unsolvable(self, crew))
        self.is_ready = True

    def _blocks(self, count: int, crew: Crew) -> list[range]:
        size = max(BLOCK_VALUES // self.layout.solver.n, 32)
        if crew.is_inside:
            return spans(count, max(count, 1) if self._keeps_factors else 256)
        return spans(count, min(size, max(-(-count // crew.resources.threads), 1)))

    def trace(
        self, samples: Samples, jobs: Jobs, crew: Crew, lanes: bool, plan: Plan | None = None
    ) -> np.ndarray:
        """The record of each job."""

        def work(span: range, tracer: Tracer) -> np.ndarray:
            part = jobs.part(slice(span.start, span.stop))
            return tracer.trace(self.plan_for(part.case, tracer, plan), samples, part, lanes)

        nothing = np.zeros((0, codes.N_RESULTS + self.layout.solver.n_gates))
        results = crew.map(work, self._blocks(len(jobs), crew), "case")
        return as_records(np.vstack([nothing, *results]), jobs.case)

    def read(
        self, sample: Samples, cases: np.ndarray, crew: Crew, use: Callable[[Readings], Any]
    ) -> Iterator[Any]:
        """What ``use`` makes of one row's state before the transfer, for blocks of the cases."""
        solver = self.layout.solver

        def work(span: range, tracer: Tracer) -> Any:
            jobs = Jobs.of(0, cases[span.start : span.stop], 0.0)
            plan = self.plan_for(jobs.case, tracer)
            values = np.zeros((len(jobs), solver.n + 3 * solver.n_flows))
            results = tracer.trace(plan, sample, jobs, self.is_large, readings=values)
            values[~is_solved(results)] = 0.0
            factors = plan.factors[plan.case_table[jobs.case, codes.FACTORS]]
            return use(
                Readings(self.layout, sample, as_records(results, jobs.case), values, factors)
            )

        return iter(crew.map(work, self._blocks(len(cases), crew), "case"))
