"""A study made ready for the solver, for one set of input columns."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from .. import cpf
from ..studies.cases import outages_of_spare_branches
from ..studies.columns import Column
from ..studies.schema import Transfer
from .baseline import Baseline
from .injections import Injections
from .layout import Layout
from .records import (
    OF_SAMPLE,
    describe,
    has_no_solution,
    ranked,
    unsolved,
    with_intact,
    with_set_aside,
)
from .search import Ranking, Search
from .survey import candidates, likely_cases
from .threads import Resources, ThreadPool


class Model:
    """Everything that evaluating a row needs. Threads share it; each brings its own `Solver`."""

    def __init__(self, baseline: Baseline, columns: list[Column]) -> None:
        layout = baseline.layout
        dynamic = [column.targets[0] for column in columns if column.kind.endswith("rating")]
        switched = [k for column in columns if column.kind == "status" for k in column.targets]
        more = outages_of_spare_branches(layout.network, layout.settings, switched)
        if more or not np.isin(dynamic, layout.limits["thermal"].elements).all():
            baseline = Baseline(Layout(layout.network, layout.settings, dynamic, more))
        self._stand_on(baseline, columns)

    def _stand_on(self, baseline: Baseline, columns: list[Column]) -> "Model":
        self.baseline, self.layout = baseline, baseline.layout
        self.network, self.settings = self.layout.network, self.layout.settings
        self.inputs = Injections(self.layout, columns)
        return self

    def toward(self, transfer: Transfer, guess: Sequence[int] | None) -> "Model":
        """The model of another transfer. It reuses what this one has solved by now."""
        baseline = self.baseline.toward(self.layout.toward(transfer), guess)
        return copy(self)._stand_on(baseline, self.inputs.columns)

    def lifting(self, kind: str, elements: np.ndarray) -> "Model":
        """This model, which must be ready, but for the limits of one kind at some elements."""
        baseline = self.baseline.lifting(self.layout.lifting(kind, elements))
        return copy(self)._stand_on(baseline, self.inputs.columns)

    def pool(self, resources: Resources | None = None, lanes: bool = False) -> ThreadPool:
        """Threads to work with, once the base values are solved. ``lanes`` is for many rows."""
        self.baseline.compile(lanes)
        with ThreadPool(self.layout.problem, resources) as pool:
            self.baseline.prepare(pool)
            if (lanes or self.baseline.is_large) and not len(self.baseline.likely):
                self.baseline.likely = likely_cases(self.baseline, pool)
        return ThreadPool(self.layout.problem, resources)

    def operating(self, features: np.ndarray, pool: ThreadPool) -> tuple[cpf.Samples, np.ndarray]:
        """Rows of features at their operating points, and whether each may have one."""
        return pool.once(lambda solver: self.settled(features, solver))

    def settled(self, features: np.ndarray, solver: cpf.Solver) -> tuple[cpf.Samples, np.ndarray]:
        """`operating`, on the caller's own thread."""
        samples, baseline = self.inputs.samples(features), self.baseline
        return samples, cpf.settle(solver, baseline.table, baseline.sample, samples)

    def trace_case(
        self,
        case: int,
        sample: cpf.Samples,
        solver: cpf.Solver,
        stop_mw: float = np.inf,
        **how: Any,
    ) -> np.ndarray:
        """The record of one row in one case, by arc length. ``how`` is as in `Jobs`."""
        job = self.baseline.with_ptdfs(cpf.Jobs.of(0, case, stop_mw, **how), sample, solver)
        return solver.trace(self.baseline.table, sample, job)[0]

    def solve(self, values: np.ndarray, pool: ThreadPool, safety_factor: float = 1.0) -> np.ndarray:
        """The record of each row of inputs: the minimum over the cases, equation (8)."""
        search = Search(
            self.baseline, *self.operating(self.inputs.features(values), pool), pool, True
        )
        return search.run(self.baseline.likely, safety_factor)

    def solve_among(self, pool: ThreadPool, values: np.ndarray, cases: list[int]) -> np.ndarray:
        """As `solve`, but the minimum over a few cases alone. The likeliest comes first."""
        operating = self.operating(self.inputs.features(values), pool)
        search = Search(self.baseline, *operating, pool, True)
        is_doubtful = np.isin(cases, self.baseline.doubtful)
        search.trace_first(np.array(cases)[~is_doubtful])
        search.trace_doubtful(np.array(cases)[is_doubtful])
        return search.best

    def binding_case(self, sample: cpf.Samples, solved: bool, pool: ThreadPool) -> int:
        """The case that limits one row."""
        if not solved:
            return 0
        ranking = Ranking(self.baseline, sample.take([0]), pool, 1)
        return int(ranking.run(candidates(self.baseline, 1), 1.0)["case"][0])

    def every_case(self, sample: cpf.Samples, solved: bool, pool: ThreadPool) -> np.ndarray:
        """The record of one row in each case that is not set aside, traced to its own limit."""
        baseline, lanes = self.baseline, self.baseline.is_large
        if not solved:
            records = unsolved(len(baseline.cases), len(self.layout.interfaces))
            records["case"] = baseline.cases
            return records
        intact = baseline.trace(sample, cpf.Jobs.of(0, 0, stores_warm_start=lanes), pool, lanes)
        sample.forget_warm_starts(only_ends=True)
        others = baseline.trace(sample, cpf.Jobs.of(0, baseline.cases[1:]), pool, lanes)
        doubtful = baseline.trace(sample, cpf.Jobs.of(0, baseline.doubtful), pool, lanes)
        records = cpf.joined([intact, others, doubtful[~has_no_solution(doubtful)]])
        return with_intact(records[np.argsort(records["case"])], intact[0])

    def summary(self, records: np.ndarray) -> np.ndarray:
        """The record of a row, from those of `every_case`."""
        record = records[ranked(records)[:1]]
        record[OF_SAMPLE] = records[OF_SAMPLE][:1]
        return with_set_aside(record, ~np.isin(self.baseline.doubtful, records["case"])[None])

    def blank_records(self, count: int, resources: Resources) -> np.ndarray:
        """Room for the records of `solve`, with a transfer of NaN."""
        n_doubtful = 0
        if self.settings.limits.skip_unsolvable == "rows":
            with self.pool(resources):
                n_doubtful = len(self.baseline.doubtful)
        records = cpf.blank_results(count, len(self.layout.interfaces), n_doubtful)
        records["transfer_mw"] = np.nan
        return records

    def describe(self, records: np.ndarray) -> dict[str, np.ndarray]:
        """Records as labelled columns."""
        return describe(self.layout, records)
