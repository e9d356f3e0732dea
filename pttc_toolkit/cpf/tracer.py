"""The kernels from Python: trace jobs on one thread, and look at the last one's end point."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numba.core import event

from . import workspace as codes
from .adjoint import FLOWS, adjoint
from .batch import trace_batches
from .careful import trace_each
from .factors import Survey, survey
from .operating import operate
from .pivoting import pivoting_solver
from .solver import Solver
from .stage import Stage
from .vector import ENTRIES, WIDTH
from .workspace import Workspace


@dataclass(frozen=True)
class Plan:
    """The cases of a study and their limits, as the arrays of the same names in the frames."""

    change_start: np.ndarray
    change: np.ndarray
    change_value: np.ndarray
    case_table: np.ndarray
    starts: np.ndarray
    factors: np.ndarray
    band_in: np.ndarray
    limit_in: np.ndarray
    gain: np.ndarray
    rules: np.ndarray
    bank_band: np.ndarray


@dataclass(frozen=True)
class Samples:
    """Rows of samples, likewise. ``notes`` and those named ``_in`` have a row for each."""

    p_in: np.ndarray
    q_in: np.ndarray
    demand_in: np.ndarray
    added_in: np.ndarray
    losses_in: np.ndarray
    unit_in: np.ndarray
    level_in: np.ndarray
    member_q_in: np.ndarray
    status_in: np.ndarray
    hourly_in: np.ndarray
    notes: np.ndarray
    unit_weight: np.ndarray
    switched: np.ndarray
    hourly: np.ndarray
    hourly_factor: np.ndarray

    def __len__(self) -> int:
        return len(self.p_in)

    def take(self, rows: Any) -> "Samples":
        """A copy of some rows."""
        by_row = {k: v[rows] for k, v in vars(self).items() if k.endswith("_in") or k == "notes"}
        return replace(self, **by_row)


@dataclass(frozen=True)
class Jobs:
    """Traces to make, each of a row in a case, up to its first limit or its ``stop_mw``."""

    row: np.ndarray
    case: np.ndarray
    stop_mw: np.ndarray
    learn: bool = False  #: each replaces its row's notes
    lifted: Sequence[Sequence[int]] = field(default=())  #: for each, codes of limits to pass

    @classmethod
    def of(cls, row: Any, case: Any, stop_mw: Any = np.inf, **more: Any) -> "Jobs":
        """From numbers or arrays, which are broadcast against each other."""
        rows, cases, stops = np.broadcast_arrays(np.atleast_1d(row), case, stop_mw)
        return cls(rows.astype(int), cases.astype(int), stops.astype(float), **more)

    def __len__(self) -> int:
        return len(self.row)

    def part(self, span: slice) -> "Jobs":
        return Jobs(
            self.row[span], self.case[span], self.stop_mw[span], self.learn, self.lifted[span]
        )


class _Announcer(event.Listener):
    """Says once why the first run is slow."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and happening.data["dispatcher"] in ENTRIES:
            self.said = True
            print("pttc: compiling the solver; later runs reuse it.", file=sys.stderr, flush=True)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


def compile_kernels(lanes: bool = False, factors: bool = False, settling: bool = False) -> None:
    """Load or compile kernels on the calling thread, where an interrupt can reach them."""
    trace_each(Workspace(), Stage())  # empty frames have no jobs, so nothing is read
    if lanes:
        trace_batches(Workspace(WIDTH), Stage())
    if factors:
        survey(Workspace(WIDTH), Stage(), Survey())
    if settling:
        operate(Workspace(), Stage(), False)


class Interrupted(Exception):
    """The caller set the ``interrupted`` flag, so the results are incomplete."""


class Tracer:
    """Runs the kernels on one thread, and then shows the end point of the last careful trace."""

    def __init__(self, solver: Solver, interrupted: np.ndarray | None = None) -> None:
        self.solver, self.stage = solver, solver.stage()
        self.interrupted = np.zeros(1, dtype=np.int64) if interrupted is None else interrupted
        self.w = solver.workspace(1, self.interrupted)
        self.w.pivot[0], self._pivoting = pivoting_solver(solver.pattern, self.w.jacobian)
        self.scratch: dict[str, Any] = {}  #: for other kernels that work on this thread

    @cached_property
    def lanes(self) -> Workspace:
        return self.solver.workspace(WIDTH, self.interrupted)

    def load(
        self, w: Workspace, plan: Plan, samples: Samples, jobs: Jobs, **more: np.ndarray
    ) -> np.ndarray:
        """Point a workspace and the stage at the jobs, and return the array for their results."""
        results = more.get("results", np.zeros((len(jobs), codes.N_RESULTS + self.solver.n_gates)))
        lifted = np.array([code for some in jobs.lifted for code in some], dtype=int)
        arrays = vars(plan) | vars(samples)
        self.stage.bind(**{k: v for k, v in arrays.items() if k in Stage._fields})
        w.bind(
            **{k: v for k, v in arrays.items() if k in Workspace._fields},
            jobs=np.column_stack([jobs.row, jobs.case, np.full(len(jobs), jobs.learn)]),
            todo=np.arange(len(jobs)),
            stop_in=jobs.stop_mw,
            lift_start=np.cumsum([0, *map(len, jobs.lifted)]),
            lifted=self.solver.places(lifted) if len(lifted) else lifted,
            results=results,
            readings=more.get("readings", ()),
        )
        return results

    def check_interrupt(self) -> None:
        if self.interrupted[0]:
            raise Interrupted

    def trace(
        self, plan: Plan, samples: Samples, jobs: Jobs, fast: bool = False, **more: np.ndarray
    ) -> np.ndarray:
        """A row of results for each job; see `workspace` for the columns.

        With the array ``readings``, each job that has a solution fills a row of that too.
        """
        fast = fast and self.solver.q_release  # without release, the state depends on the path
        results = self.load(self.lanes if fast else self.w, plan, samples, jobs, **more)
        results[:, codes.OUTCOME] = codes.DEFERRED
        if fast:
            trace_batches(self.lanes, self.stage)
        for left, force_pivoting in ((codes.DEFERRED, 0), (codes.FAILED, 1)):
            todo = np.flatnonzero(results[:, codes.OUTCOME] == left)
            if len(todo) and not self.interrupted[0]:
                if fast:
                    self.load(self.w, plan, samples, jobs, results=results, **more)
                self.w.bind(todo=todo)
                self.w.pivot[1] = force_pivoting
                trace_each(self.w, self.stage)
        self.check_interrupt()
        limited = results[:, codes.ELEMENT] >= 0
        places = results[limited, codes.ELEMENT].astype(int) - self.solver.first_limit
        results[limited, codes.ELEMENT] = self.solver.codes[places]
        return results

    def trace_through(self, plan: Plan, samples: Samples, jobs: Jobs) -> np.ndarray:
        """As `trace`, but no limit ends a trace, so that `limits` may show negative margins."""
        self.w.heedless[0] = 1
        try:
            return self.trace(plan, samples, jobs)
        finally:
            self.w.heedless[0] = 0

    def settle(self, plan: Plan, samples: Samples, rows: np.ndarray, losses: bool) -> np.ndarray:
        """Give rows their operating points, in place, and say which of them have one."""
        results = self.load(self.w, plan, samples, Jobs.of(rows, 0, 0.0, learn=True))
        self.w.pivot[1] = 0
        operate(self.w, self.stage, losses)
        self.check_interrupt()
        return results[:, codes.OUTCOME] == codes.CLEAR

    def survey(self, plan: Plan, sample: Samples, cases: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each case's distribution factors, and whether it cuts off a bus or trips a unit."""
        branches, found = self.solver.network.branches, Survey()
        with np.errstate(all="ignore"):
            impedance = -1 / (branches.y_pu[:, 2] * branches.ratio)
            # A branch with next to no reactance would short its ends; its resistance stands in.
            x = np.where(
                abs(impedance.imag) > 1e-3 * abs(impedance), impedance.imag, abs(impedance)
            )
            susceptance = np.nan_to_num(1 / (x * abs(branches.ratio)), posinf=0.0, neginf=0.0)
        found.bind(cases=cases, susceptance=susceptance)
        found.allocate({"factors": len(cases) * self.solver.n_flows, "reshapes": len(cases)})
        self.load(self.lanes, plan, sample, Jobs.of(0, 0))
        survey(self.lanes, self.stage, found)
        self.check_interrupt()
        return found.factors.reshape(len(cases), self.solver.n_flows), found.reshapes > 0

    def log(self, plan: Plan, sample: Samples, job: Jobs, step: float) -> tuple[Any, ...]:
        """Trace one job: its result, then transfer, event, element and value, then voltages."""
        n, size = self.solver.n, 64
        self.w.longest_step[0] = step
        while True:
            self.w.allocate({"log": size * (4 + 2 * n)})
            result = self.trace(plan, sample, job)[0]
            if self.w.logged[0] <= size:
                break
            size = int(self.w.logged[0])
        log = self.w.log.reshape(size, -1)[: self.w.logged[0]]
        self.w.allocate({"log": 0})
        self.w.longest_step[0] = 1.0
        switches = log[:, 1] == codes.REACTIVE
        log[switches, 2] = self.solver.pattern.order[log[switches, 2].astype(int)]
        voltage = log[:, 4::2] + 1j * log[:, 5::2]
        return result, log[:, :4], voltage[:, self.solver.pattern.position]

    def by_node(self, values: np.ndarray) -> np.ndarray:
        """One of the frames' arrays by bus, in the network's order of nodes."""
        return values[self.solver.pattern.position]

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """The margins of `Solver.codes` at the end point, and their change per MW of transfer."""
        first = self.solver.first_limit
        return self.w.margin[first:].copy(), self.w.rate[first:] * self.solver.per_mw

    def gradient(self, margin: int) -> np.ndarray:
        """The change of one of ``w.margin`` per MW and per Mvar injected at each node.

        For -1, the nose, it is in arbitrary scale.
        """
        adjoint(self.w, margin)
        return self.by_node(self.w.step.reshape(-1, 2)) * self.solver.per_mw

    def flow_gradient(self, weights: np.ndarray) -> np.ndarray:
        """Likewise, of a weighted sum of the MW and Mvar that leave nodes of fixed voltage."""
        self.w.heading[:-1] = weights[self.solver.pattern.order].ravel()
        return self.gradient(FLOWS) / self.solver.per_mw

    def voltage(self) -> np.ndarray:
        """The complex voltage of each node at the end point; zero where it is de-energised."""
        return self.by_node((self.w.e + 1j * self.w.f) * self.w.live)

    def allocation(self) -> tuple[np.ndarray, np.ndarray]:
        """The MW that each member has taken at the end point, and its share of the next MW."""
        return self.w.taken / self.solver.per_mw, self.w.share.copy()

    def state(self) -> np.ndarray:
        """The end point, as one of `Plan.starts`."""
        w = self.w
        orientation = 0.0 if w.pivot[2] else w.orientation[0]
        return np.append(np.column_stack([w.e, w.f, w.mode]), orientation)
