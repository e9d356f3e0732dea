"""The kernels from Python: trace jobs on one thread, and look at the last one's end point."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numba import types

from . import intact_curve
from .arclength.trace import trace_each
from .batch.trace import trace_batches
from .frames import codes
from .frames.work import CaseState, DcFlow, Workspace
from .jit import WIDTH
from .jobs.operating import operate
from .jobs.ptdf import compute_ptdf
from .limits.adjoint import WEIGHTED_FLOWS, adjoint
from .limits.margins import FIRST_REACTIVE
from .pivoting import pivoting_solver
from .problem import Problem
from .requests import CaseTable, Jobs, Samples, Start
from .results import Curve, EndPoint, Readings, blank_results, is_solved

_Q_EVENTS = {1: "q_max", -1: "q_min", 0: "q_release"}


def compile_kernels(batched: bool = False, ptdf: bool = False, settling: bool = False) -> None:
    """Load or compile kernels on the calling thread, where an interrupt can reach them."""
    scalar, vector = Workspace.numba_type(), Workspace.numba_type(WIDTH)
    trace_each.compile((scalar,))
    if batched:
        trace_batches.compile((vector,))
    if ptdf:
        compute_ptdf.compile((vector, DcFlow.numba_type(WIDTH)))
    if settling:
        operate.compile((scalar, types.boolean))


class Interrupted(Exception):
    """The caller set the ``interrupted`` flag, so the results are incomplete."""


class Solver:
    """Runs the kernels on one thread. Another thread may stop them by setting ``interrupted``."""

    def __init__(self, problem: Problem, interrupted: np.ndarray | None = None) -> None:
        self.problem, self._sizes = problem, problem.sizes
        self.interrupted = np.zeros((), dtype=np.int64) if interrupted is None else interrupted
        kinds = CaseState.fields | Workspace.fields
        given: dict[str, Any] = problem.arrays | {"cases": {}, "samples": {}, "jobs": {}}
        frames = {name: kinds[name](self._sizes, **arrays) for name, arrays in given.items()}
        case = CaseState(self._sizes, **{k: x for k, x in frames.items() if k in CaseState.fields})
        self._shared = {k: x for k, x in frames.items() if k in Workspace.fields} | {"case": case}
        self._w = self._workspace(1)
        address, self._pivoting = pivoting_solver(problem.pattern, self._w)
        self._w.newton.bind(pivoting_solver=address)
        self._ones = np.ones((1, problem.limits.n_flows), dtype=np.float32)
        self._screen: Any = None

    def _workspace(self, width: int) -> Workspace:
        w = Workspace(self._sizes, width, **self._shared, interrupted=self.interrupted)
        w.equations.bind(v_set=self.problem.v_set_pu[w.grid.node])
        first_control = FIRST_REACTIVE + 2 * self._sizes["regulated"]
        first_limit = first_control + 2 * self._sizes["controls"]
        _, reactive, control, limit = np.split(
            w.now.margin, [FIRST_REACTIVE, first_control, first_limit]
        )
        w.margins.bind(reactive=reactive, control=control, limit=limit)
        w.margins.bind(first_control=first_control, first_limit=first_limit)
        w.arc.bind(longest_step=1.0)
        return w

    @cached_property
    def _lanes(self) -> Workspace:
        return self._workspace(WIDTH)

    @property
    def n_factorisations(self) -> int:
        """So far, counted for each job, so that the number is the same with any width of vector."""
        return int(sum(w.newton.n_factorisations.sum() for w in (self._w, self._lanes)))

    def _load(self, cases: CaseTable, samples: Samples, jobs: Jobs, **wanted: np.ndarray) -> None:
        """``wanted`` are arrays to fill in besides the results, by their names in `JobList`."""
        w = self._w
        w.cases.bind(**vars(cases))
        w.samples.bind(**vars(samples))
        ptdf = self._ones if jobs.ptdf is None else jobs.ptdf
        w.jobs.bind(**vars(jobs) | {"ptdf": ptdf}, todo=np.arange(len(jobs)))
        w.jobs.bind(**dict.fromkeys(("reading", "voltage", "flow"), ()) | wanted)
        result = np.zeros((len(jobs), len(w.jobs.fields["result"].columns)))
        w.jobs.bind(result=result, interface_mw=np.zeros((len(jobs), self.problem.n_interfaces)))

    def _run(self, kernel: Any, *arguments: Any) -> None:
        kernel(*arguments)
        if self.interrupted:
            raise Interrupted

    def trace(
        self,
        cases: CaseTable,
        samples: Samples,
        jobs: Jobs,
        batched: bool = False,
        **wanted: np.ndarray,
    ) -> np.ndarray:
        """The result of each job. Those that a batch leaves in doubt are traced by arc length."""
        if not self._measures_deviations(jobs):
            return self._trace(cases, samples, jobs, batched, **wanted)
        results = blank_results(len(jobs), self.problem.n_interfaces)
        for row in np.unique(jobs.sample):
            own = np.flatnonzero(jobs.sample == row)
            part, filled = jobs.take(own), {name: x[own] for name, x in wanted.items()}
            with self._beside_intact(cases, samples, part):
                results[own] = self._trace(cases, samples, part, False, **filled)
            for name, values in filled.items():
                wanted[name][own] = values
        return results

    def _measures_deviations(self, jobs: Jobs) -> bool:
        return self.problem.limits.has_deviations and bool(jobs.case.any())

    @contextmanager
    def _beside_intact(self, cases: CaseTable, samples: Samples, jobs: Jobs) -> Iterator[None]:
        """Hold the curve of the intact grid meanwhile, if these jobs of one sample need it."""
        curve = self._w.intact_curve
        if self._measures_deviations(jobs):
            how: dict[str, Any] = {"passes_limits": True, "reverses": jobs.reverses}
            job = Jobs.of(jobs.sample[0], 0, jobs.stop_mw.max(), **how)
            with self._logged(cases, samples, job, intact_curve.STEP):
                curve.bind(**intact_curve.from_log(self._w.log, self.problem.per_mw))
        try:
            yield
        finally:
            curve.allocate(*curve.fields)

    @contextmanager
    def _logged(
        self, cases: CaseTable, samples: Samples, job: Jobs, step: float
    ) -> Iterator[np.ndarray]:
        """The result of one job by arc length. Meanwhile the log holds all its points."""
        log, size = self._w.log, 0
        names = [name for name in log.fields if name != "count"]
        self._w.arc.bind(longest_step=step)
        try:
            while size == 0 or log.count > size:
                size = int(log.count) if size else 128
                log.allocate(*names, shape=(size,))
                result = self._trace(cases, samples, job, False)[0]
            yield result
        finally:
            log.allocate(*names)
            self._w.arc.bind(longest_step=1.0)

    def _trace(
        self, cases: CaseTable, samples: Samples, jobs: Jobs, batched: bool, **wanted: np.ndarray
    ) -> np.ndarray:
        has_controls = len(self.problem.controls.controls) > 0
        if has_controls:  # they must move on the way
            jobs = replace(jobs, jumps=False)
        self._load(cases, samples, jobs, **wanted)
        w, outcome = self._w, self._w.jobs.column("result", "outcome")
        outcome[:] = codes.DEFERRED
        if batched and self.problem.can_batch and not (jobs.reverses and has_controls):
            self._run(trace_batches, self._lanes)
        for left, forces_pivoting in ((codes.DEFERRED, False), (codes.FAILED, True)):
            if len(todo := np.flatnonzero(outcome == left)):
                w.jobs.result[todo] = 0.0
                w.jobs.bind(todo=todo)
                w.newton.pivoting_is_forced[()] = forces_pivoting
                self._run(trace_each, w)
        results = blank_results(len(jobs), self.problem.n_interfaces)
        results["case"], results["interface_mw"] = jobs.case, w.jobs.interface_mw
        for name, values in zip(w.jobs.fields["result"].columns, w.jobs.result.T, strict=True):
            results[name] = values
        return results

    def read(self, cases: CaseTable, samples: Samples, jobs: Jobs, batched: bool) -> Readings:
        """Each job's limits before the transfer."""
        limits, names = self.problem.limits, self._w.jobs.fields["reading"].columns
        reading = np.full((len(jobs), len(limits), len(names)), np.nan)
        results = self.trace(cases, samples, jobs, batched, reading=reading)
        reading[~is_solved(results)] = np.nan
        columns = dict(zip(names, np.moveaxis(reading, -1, 0), strict=True))
        columns["is_monitored"] = columns["is_monitored"] > 0
        ptdf = np.full((len(jobs), len(limits)), np.nan, dtype=np.float32)
        ptdf[:, limits.is_flow] = self._w.jobs.ptdf[jobs.ptdf_row].repeat(2, axis=1)
        return Readings(limits, results, **columns, ptdf=ptdf)

    def states(self, cases: CaseTable, samples: Samples, jobs: Jobs) -> tuple[np.ndarray, ...]:
        """Where each job ends: its voltages and flows, as in a `Curve`; NaN with no solution."""
        voltage = np.empty((len(jobs), self.problem.n_nodes, 2))
        flow = np.empty((len(jobs), self._sizes["ends"], 2))
        results = self.trace(cases, samples, jobs, True, voltage=voltage, flow=flow)
        unknown = ~is_solved(results) | (results["outcome"] == codes.FAILED)
        voltage[unknown] = flow[unknown] = np.nan
        voltage, flow = voltage.view(complex)[..., 0], flow.view(complex)
        voltage[voltage == 0] = complex(np.nan, np.nan)
        return voltage, flow.reshape(len(jobs), -1, 2)

    def settle(self, cases: CaseTable, samples: Samples, rows: Any) -> np.ndarray:
        """Give some samples their operating points, in place, and say which of them have one."""
        self._load(cases, samples, Jobs.of(rows, 0, 0.0, stores_warm_start=True))
        self._w.newton.pivoting_is_forced[()] = False
        self._run(operate, self._w, self.problem.fleet.covers_losses)
        return self._w.jobs.column("result", "outcome") == codes.CLEAR

    def ptdf(
        self, cases: CaseTable, samples: Samples, jobs: Jobs, compensates: bool = False
    ) -> tuple[np.ndarray, ...]:
        """The PTDFs of some jobs, and then what each case cuts off; see `DcFlow`."""
        sizes = self._sizes | {"jobs": len(jobs), "lanes": WIDTH}
        dc = DcFlow(sizes, WIDTH, compensates=compensates)
        self._load(cases, samples, jobs)
        self._run(compute_ptdf, self._lanes, dc)
        return dc.ptdf, dc.changes_injections, dc.lost_end

    def curve(self, cases: CaseTable, sample: Samples, job: Jobs, step: float) -> Curve:
        """Trace one job by arc length, with no step longer than ``step``, and keep its points."""
        log = self._w.log
        with self._beside_intact(cases, sample, job), self._logged(cases, sample, job, step) as end:
            kept = np.arange(log.count)
            if not job.passes_noses:  # leave out the trial of a control move that broke a limit
                kept = kept[log.point[kept, 0] <= end["transfer_mw"] + 1e-3]
            points, live = log.point[kept], self._w.equations.live > 0
            voltage = np.where(live, log.voltage[kept].view(complex)[..., 0], np.nan)
            flow = log.flow[kept].view(complex)[..., 0] * live[self._w.grid.bus_at_end]
        return Curve(
            end,
            points[:, 0],
            voltage[:, self.problem.pattern.position],
            flow.reshape(len(kept), self._sizes["branches"], 2) / self.problem.per_mw,
            [(x[0], *self._event(*x[1:].astype(int))) for x in points if x[1] != codes.STEP],
        )

    def _event(self, event: int, element: int, value: int) -> tuple[str, str]:
        problem, network = self.problem, self.problem.network
        if event == codes.Q_LIMIT:
            return _Q_EVENTS[value], network.node_labels[problem.pattern.order[element]]
        if event == codes.CONTROL_MOVE:
            return problem.controls.event(element, value)
        if event == codes.P_LIMIT:
            bound = "p_max" if element < problem.participants.n_sources else "p_min"
            return bound, network.node_labels[problem.participants.node[element]]
        return "collapse", ""

    def _controls_at_end(self) -> dict[str, Any]:
        w, problem = self._w, self.problem
        moved = zip(problem.controls.controls, w.now.position, w.control_state.is_on, strict=True)
        state, slope = w.now.q_limit_state[w.curves.slot], np.zeros(len(problem.fleet.node))
        of_highest, of_lowest = w.ranges.curve_slope.T
        slope[w.curves.unit] = (state > 0) * of_highest + (state < 0) * of_lowest
        output = w.newton.column("injection", "q") - w.now.column("injection", "q")
        return {
            "settings": [(x, x.settings[int(position)]) for x, position, is_on in moved if is_on],
            "shift": w.shifting.shift.copy(),
            "compensates": w.case.compensates > 0,
            "curve_slope": slope,
            "q_output_mvar": output[problem.pattern.position] / problem.per_mw,
        }

    def end_point(self) -> EndPoint:
        """Where the last `settle`, or the last trace by arc length, ended."""
        w, s, problem = self._w, self._w.case, self.problem
        position, is_flow, edge = problem.pattern.position, problem.limits.is_flow, w.margins.edge
        is_monitored = np.where(is_flow, w.margins.scale > 0, abs(edge) < codes.NO_BAND)
        case = w.jobs.case[-1]
        plain_edge = w.limits.edge[w.cases.bound_set[case]]
        changes = w.cases.change[w.cases.change_start[case] : w.cases.change_start[case + 1]]
        actions = problem.actions.acted(changes[changes[:, 0] == codes.ACT, 1], s.acted)
        bank_kept = np.ones(len(problem.banks.node))
        for bank, share in (problem.actions.bank(acted.change) for acted in actions):
            bank_kept[bank : bank + 1] -= share
        is_pv = (w.equations.regulates > 0) & (w.now.q_limit_state == 0)
        return EndPoint(
            voltage=((w.now.e + 1j * w.now.f) * w.equations.live)[position],
            limit=max(int(w.arc.last_event - w.margins.first_limit), -1),
            margin=w.margins.column("limit", "value").copy(),
            rate=w.margins.column("limit", "rate") * problem.per_mw,
            is_monitored=is_monitored,
            is_widened=is_monitored & ~is_flow & (edge != plain_edge),
            **self._controls_at_end(),
            bank_holds_voltage=is_pv[len(is_pv) - len(problem.banks.node) :],
            bank_kept=bank_kept,
            actions=actions,
            delta_p_mw=w.direction.delta_p / problem.per_mw,
            participation_factor=w.direction.participation_factor.copy(),
            p_mw=s.column("injection", "p")[position],
            island=s.island[position],
            is_slack=s.is_slack[position] > 0,
            is_held=s.is_held > 0,
            **{name: getattr(s, name).copy() for name in EndPoint._fields[-11:]},
        )

    def start(self) -> Start:
        """The end point, as a start for other jobs."""
        w = self._w
        buses = np.column_stack([w.now.e, w.now.f, np.zeros(len(w.now.e))])
        buses[w.grid.regulated, 2] = w.now.q_limit_state
        return Start(
            buses, 0.0 if w.newton.pivoting_is_in_use else float(w.newton.determinant_sign)
        )

    def _adjoint(self, event: int) -> np.ndarray:
        adjoint(self._w, event)
        return self._w.newton.step[self.problem.pattern.position] * self.problem.per_mw

    def gradient(self, limit: int = -1) -> np.ndarray:
        """The change of a limit's margin at the end point, per MW and per Mvar at each node.

        For -1 it is that of whatever defines the point; at a nose, in arbitrary scale.
        """
        w = self._w
        return self._adjoint(int(w.arc.last_event if limit < 0 else w.margins.first_limit + limit))

    def flow_gradient(self, weights: np.ndarray) -> np.ndarray:
        """Likewise, of a weighted sum of the MW and Mvar that leave nodes of fixed voltage."""
        self._w.newton.bind(flow_weight=weights[self.problem.pattern.order])
        return self._adjoint(WEIGHTED_FLOWS) / self.problem.per_mw
