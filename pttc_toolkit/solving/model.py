"""A study made ready for the solver, for one set of input columns: equations (7) and (8)."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..cpf import workspace as codes
from ..cpf.solver import Case, Samples, Solver, Tracer
from ..errors import located
from ..grid.network import Network
from ..studies import cases, sharing
from ..studies.columns import Column
from ..studies.limits import limit_arrays
from ..studies.schema import Settings
from ..studies.taps import taps
from .injections import Injections, Operating

CASE = codes.N_RESULTS  #: a *record* is the solver's result, then the binding case
RECORD = CASE + 1
TIE_MW = 1e-5  #: cases within this of each other count as equal, and the first listed binds
CACHED_VALUES = 20_000_000  #: the most numbers kept in prepared cases
_LIMITS = {
    codes.CLEAR: "failed",  # it never met a limit
    codes.GENERATION: "generation",
    codes.COLLAPSE: "collapse",
    codes.ISLAND: "island",
    codes.NO_LOAD: "no_load",
    codes.FAILED: "failed",
}


class Model:
    """Everything that evaluating a row needs. Threads share it; each brings its own `Tracer`."""

    def __init__(self, network: Network, settings: Settings, columns: list[Column]) -> None:
        self.network, self.settings = network, settings
        self.contingencies = cases.contingencies(network, settings)
        sources, sinks, self.members = sharing.sides(network, settings)
        balancing = sharing.balancing(network, settings)
        self.inputs = Injections(network, settings, columns, (sources, sinks), balancing)
        self.taps = taps(network, settings)
        with located("limits"):
            self._limits = [limit_arrays(network, settings.limits, x) for x in (False, True)]
        self._closed = network.branches.in_service.copy()
        self._closed[self.inputs.switched] = network.branches.closable[self.inputs.switched]
        self._prepared: dict[int, tuple[Case, np.ndarray]] = {}
        self._start: np.ndarray | None = None
        self._order: np.ndarray | None = None

    @cached_property
    def solver(self) -> Solver:
        release = self.settings.limits.q_release
        return Solver(self.network, self.members, self.inputs.switched, self.taps, release)

    def running(self, case: int) -> np.ndarray:
        """The units in service in a case."""
        return cases.running_units(self.network, self.contingencies[case])

    def operating(self, features: np.ndarray, case: int) -> Operating:
        """The state of the grid in a case, for rows of features."""
        return self.inputs.operating(features, self.running(case))

    def states(self, features: np.ndarray, order: Any) -> Iterator[tuple[int, Operating]]:
        """Each case of ``order`` with its state, which only a tripped unit changes."""
        intact = self.operating(features, 0)
        for case in order:
            yield case, self.operating(features, case) if self.contingencies[case].units else intact

    def _unsolved(self, case: int) -> Case:
        limits, generator_q = self._limits[case > 0], self.settings.limits.generator_q
        contingency = self.contingencies[case]
        return cases.build_case(self.network, contingency, self._closed, limits, generator_q)

    def _nominal(self, case: int) -> Samples:
        return self.operating(self.inputs.nominal(), case).samples

    def _intact_start(self, tracer: Tracer) -> np.ndarray:
        if self._start is None:
            self._start = tracer.cold_start(self._unsolved(0), self._nominal(0))
        return self._start

    def prepare(self, case: int, tracer: Tracer) -> tuple[Case, np.ndarray]:
        """A case that starts from its nominal solution, and the codes of the limits it breaks."""
        if case in self._prepared:
            return self._prepared[case]
        ready = replace(self._unsolved(case), start=self._intact_start(tracer))
        broken = np.zeros(0, dtype=int)
        if (start := tracer.solve(ready, self._nominal(case))) is not None:
            ready = replace(ready, start=start)
            broken = tracer.limit_codes()[tracer.limits()[0] < 0]
        if self.settings.limits.ignore_broken and len(broken):
            ready = without_limits(ready, broken)
        if len(self._prepared) * (5 * self.solver.n + 3 * len(self._closed)) < CACHED_VALUES:
            self._prepared[case] = ready, broken
        return ready, broken

    def trace_case(
        self, case: int, state: Operating, tracer: Tracer, stop_mw: float = np.inf
    ) -> np.ndarray:
        """The record of one row in one case, by the careful path."""
        result = tracer.trace(self.prepare(case, tracer)[0], state.samples, np.array([stop_mw]))
        return np.append(result[0], case)

    def nominal_record(self, case: int, tracer: Tracer, stop_mw: float = np.inf) -> np.ndarray:
        """The record of a case with every input at its base value."""
        return self.trace_case(case, self.operating(self.inputs.nominal(), case), tracer, stop_mw)

    def likely_order(self, tracer: Tracer) -> np.ndarray:
        """The case of lowest nominal TTC, the intact grid, then the others by nominal TTC.

        Cases well above the lowest are not traced to the end. The intact grid comes early
        because it gives the others their best starting points.
        """
        if self._order is None:
            reached = np.full(len(self.contingencies), np.inf)
            for case in range(len(reached)):
                ready, stop = self.prepare(case, tracer)[0], np.array([1.2 * reached.min()])
                record = tracer.trace(ready, self._nominal(case), stop, fast=True)[0]
                if record[codes.OUTCOME] != codes.CLEAR:
                    reached[case] = record[codes.TRANSFER]
            reached[reached.argmin()], reached[0] = -2.0, -1.0
            self._order = np.argsort(reached, kind="stable")
        return self._order

    def solve(self, values: np.ndarray, tracer: Tracer, fast: bool = True) -> np.ndarray:
        """The record of each row of inputs: the minimum over the cases, equation (8)."""
        return self.solve_features(self.inputs.features(values), tracer, fast, lanes=fast)

    def solve_features(
        self, features: np.ndarray, tracer: Tracer, fast: bool = True, lanes: bool = True
    ) -> np.ndarray:
        """The record of each row of features, in vector ``lanes`` or on the careful path.

        The fast way traces each case only as far as the minimum so far, in lanes with the likely
        binding case first. The plain way traces every case to its own limit.
        """
        best = np.full((len(features), RECORD), np.inf)
        order = self.likely_order(tracer) if lanes else range(len(self.contingencies))
        memory = self.solver.memory(len(features)) if fast and lanes else None
        for case, state in self.states(features, order):
            lowest, earlier = best[:, codes.TRANSFER].copy(), case < best[:, CASE]
            was_failed = best[:, codes.OUTCOME] == codes.FAILED
            rows = np.flatnonzero((lowest > 0) | earlier | was_failed | (not fast))
            stop = lowest + TIE_MW * (lowest > 0) if fast else np.full(len(features), np.inf)
            ready, learn = self.prepare(case, tracer)[0], case in (0, order[0])
            found = tracer.trace(ready, state.samples, stop, rows, lanes, memory, learn)
            reached = np.where(found[:, codes.OUTCOME] == codes.CLEAR, np.inf, found[:, 0])
            # A failure leaves the minimum unknown, unless another case ends no later.
            failed = found[:, codes.OUTCOME] == codes.FAILED
            wins_tie = np.where(failed == was_failed, earlier, was_failed) & np.isfinite(reached)
            better = (reached < lowest - TIE_MW) | (wins_tie & (reached <= lowest + TIE_MW))
            best[better, :CASE], best[better, CASE] = found[better], case
        best[np.isinf(best[:, CASE])] = [0, codes.FAILED, -1, 0, 0, 0, 0]  # it never met a limit
        return best

    @cached_property
    def _bus_of_node(self) -> np.ndarray:
        buses = self.network.buses
        numbers = np.full(len(self.network.nodes.slack), -1)
        numbers[buses.node[::-1]] = buses.number[::-1]
        return numbers

    def node_label(self, node: int) -> str:
        """The number of the first of the user's buses at a node."""
        return str(self._bus_of_node[node]) if self._bus_of_node[node] >= 0 else ""

    def name_limit(self, outcome: int, code: int) -> tuple[str, str]:
        """The kind of a limit and its element."""
        n = len(self.network.nodes.slack)
        if outcome != codes.MARGIN:
            return _LIMITS[outcome], ""
        if code < 2 * n:
            return "voltage", self.node_label(code // 2)
        return "thermal", self.network.branch_labels[code // 2 - n]

    def describe(self, records: np.ndarray) -> dict[str, np.ndarray]:
        """Records as labelled columns. A failure's TTC is NaN."""
        outcome, code = (records[:, k].astype(int) for k in (codes.OUTCOME, codes.ELEMENT))
        kinds, which = np.unique((code + 1) * 16 + outcome, return_inverse=True)
        labels = np.array([self.name_limit(k % 16, k // 16 - 1) for k in kinds], dtype=object)
        names = np.array([contingency.name for contingency in self.contingencies], dtype=object)
        return {
            "ttc_mw": ttc_mw(records),
            "case": names[records[:, CASE].astype(int)],
            "limit": labels[which, 0],
            "element": labels[which, 1],
            "insecure": records[:, codes.INSECURE] > 0,
            "lost_load_mw": records[:, codes.LOST_LOAD],
            "lost_generation_mw": records[:, codes.LOST_GENERATION],
        }


def ttc_mw(records: np.ndarray) -> np.ndarray:
    """The TTC of each record; NaN where the solver failed."""
    failed = np.isin(records[:, codes.OUTCOME], (codes.FAILED, codes.CLEAR))
    return np.where(failed, np.nan, np.maximum(records[:, codes.TRANSFER], 0.0))


def without_limits(case: Case, limit_codes: np.ndarray) -> Case:
    """The case with these limits lifted. A branch loses its rating at both ends."""
    band, rating = case.band_pu.copy(), case.rating_mva.copy()
    voltages = limit_codes[limit_codes < band.size]
    band.ravel()[voltages] = np.where(voltages % 2, np.inf, -np.inf)
    rating[(limit_codes[limit_codes >= band.size] - band.size) // 2] = np.inf
    return replace(case, band_pu=band, rating_mva=rating)
