"""A study made ready for the solver, for one set of input columns."""

import numpy as np

from ..cpf import workspace as codes
from ..cpf.memory import AFTER
from ..cpf.tracer import Jobs, Plan, Samples, Tracer
from ..studies.columns import Column
from .baseline import Baseline
from .injections import Injections
from .layout import Layout
from .operating import settle
from .records import CASE, as_records, describe, is_solved, unsolved
from .search import Search, likely_cases
from .threads import Crew, Resources


class Model:
    """Everything that evaluating a row needs. Threads share it; each brings its own `Tracer`."""

    def __init__(self, baseline: Baseline, columns: list[Column]) -> None:
        layout = baseline.layout
        hourly = [column.targets[0] for column in columns if column.kind == "rating"]
        if not np.isin(hourly, layout.rated).all():
            baseline = Baseline(layout := Layout(layout.network, layout.settings, hourly))
        self.baseline, self.layout = baseline, layout
        self.network, self.settings = layout.network, layout.settings
        self.inputs = Injections(layout, columns)

    def crew(self, resources: Resources | None = None, lanes: bool = False) -> Crew:
        """Threads to work with, once the base values are solved. ``lanes`` is for many rows."""
        self.baseline.compile(lanes)
        with Crew(self.layout.solver, resources) as crew:
            self.baseline.prepare(crew)
            if (lanes or self.baseline.is_large) and not len(self.baseline.likely):
                self.baseline.likely = likely_cases(self.baseline, crew)
        return Crew(self.layout.solver, resources)

    def operating(self, features: np.ndarray, crew: Crew) -> tuple[Samples, np.ndarray]:
        """Rows of features at their operating points, and whether each may have one."""
        return crew.once(lambda tracer: self.settled(features, tracer))

    def settled(self, features: np.ndarray, tracer: Tracer) -> tuple[Samples, np.ndarray]:
        """`operating`, on the caller's own thread."""
        samples, baseline = self.inputs.samples(features), self.baseline
        return samples, settle(self.layout, baseline.plan, baseline.sample, samples, tracer)

    def plan(self, case: int, tracer: Tracer) -> Plan:
        """The plan for tracing one case."""
        return self.baseline.plan_for(np.array([case]), tracer)

    def trace_case(
        self, case: int, sample: Samples, tracer: Tracer, stop_mw: float = np.inf
    ) -> np.ndarray:
        """The record of one row in one case, by the careful path."""
        result = tracer.trace(self.plan(case, tracer), sample, Jobs.of(0, case, stop_mw))
        return as_records(result, case)[0]

    def solve(self, values: np.ndarray, crew: Crew, caution: float = 1.0) -> np.ndarray:
        """The record of each row of inputs: the minimum over the cases, equation (8)."""
        search = Search(
            self.baseline, *self.operating(self.inputs.features(values), crew), crew, True
        )
        return search.run(self.baseline.likely, caution)

    def binding_case(self, sample: Samples, solved: bool, crew: Crew) -> int:
        """The case that limits one row."""
        baseline = self.baseline
        first = baseline.likely if baseline.is_large else baseline.cases
        search = Search(baseline, sample.take([0]), np.array([solved]), crew, baseline.is_large)
        return int(search.run(first, 1.0)[0, CASE])

    def every_case(self, sample: Samples, solved: bool, crew: Crew) -> np.ndarray:
        """The record of one row in each case that is not set aside, traced to its own limit."""
        baseline, lanes = self.baseline, self.baseline.is_large
        if not solved:
            records = unsolved(len(baseline.cases), len(self.layout.interfaces))
            records[:, CASE] = baseline.cases
            return records
        intact = baseline.trace(sample, Jobs.of(0, 0, learn=lanes), crew, lanes)
        sample.notes[:, AFTER, 0] = -codes.FAR
        others = baseline.trace(sample, Jobs.of(0, baseline.cases[1:]), crew, lanes)
        records, shared = np.vstack([intact, others]), [codes.SLACK_MW, codes.EXCHANGE]
        records[:, shared] = np.where(is_solved(intact)[:, None], intact[:, shared], np.nan)
        return records

    def describe(self, records: np.ndarray) -> dict[str, np.ndarray]:
        """Records as labelled columns."""
        return describe(self.layout, records)
