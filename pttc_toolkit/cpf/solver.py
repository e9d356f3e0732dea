"""The kernels from Python: lay a network out for them, and trace samples through a case."""

import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numba.core import event

from ..grid.network import Network
from . import workspace as codes
from .adjoint import adjoint
from .batch import trace_batches
from .careful import trace_each
from .pattern import analyse
from .pivoting import pivoting_solver
from .vector import WIDTH
from .workspace import FAR, Workspace

TYPICAL_ADMITTANCE = 50.0  #: the kernels' power base gives the median bus this admittance
TOLERANCE = 1e-8  #: on that base, whatever the file's own


@dataclass(frozen=True)
class Members:
    """The sources, then the sinks."""

    node: np.ndarray
    n_sources: int
    q_per_p: np.ndarray


@dataclass(frozen=True)
class Tap:
    """A tap changer whose ratio is ``lowest + rung * step``."""

    branch: int
    node: int
    raises: int  #: the move, +1 or -1 rung, that raises the node's voltage
    first: int
    rungs: int
    lowest: float
    step: float
    band_pu: tuple[float, float]


@dataclass(frozen=True)
class Case:
    """One state of the network, with the limits that hold in it. No limit is infinite."""

    in_service: np.ndarray  #: by branch
    regulated: np.ndarray  #: the nodes, slack aside, that control their voltage
    q_range_mvar: np.ndarray  #: Qmin and Qmax of each of them
    band_pu: np.ndarray  #: by node
    rating_mva: np.ndarray  #: by branch and end
    start: np.ndarray | None = None  #: from `Tracer.state`


@dataclass(frozen=True)
class Samples:
    """A row for each sample."""

    p_mw: np.ndarray  #: net injection by node
    q_mvar: np.ndarray
    demand_mw: np.ndarray
    weight: np.ndarray  #: by member
    room_mw: np.ndarray
    status: np.ndarray  #: by switched branch


class _Announcer(event.Listener):
    """Says once why the first run is slow."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and happening.data["dispatcher"] in (trace_batches, trace_each, adjoint):
            self.said = True
            print("pttc: compiling the solver; later runs reuse it.", file=sys.stderr, flush=True)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


class Solver:
    """What all the cases and samples of a study share. It is never changed."""

    def __init__(
        self,
        network: Network,
        members: Members,
        switched: np.ndarray,
        taps: list[Tap],
        q_release: bool,
    ) -> None:
        nodes, branches = network.nodes, network.branches
        self.network, self.n = network, len(nodes.slack)
        self.pattern = pattern = analyse(self.n, branches.nodes)
        order, position = pattern.order, pattern.position
        own = np.abs(branches.y_pu[:, [0, 3]]) * branches.closable[:, None]
        stiffness = np.bincount(branches.nodes.ravel(), own.ravel(), self.n)
        scale = TYPICAL_ADMITTANCE / (np.median(stiffness[stiffness > 0]) if own.any() else 1.0)
        self.per_mw = scale / network.base_mva
        ratios = np.abs(branches.ratio)
        self.shared = {
            "order": order,
            "row_start": pattern.row_start,
            "column": pattern.column,
            "target": pattern.target,
            "end_block": pattern.end_block,
            "end_adds": pattern.end_adds,
            "fill": pattern.fill,
            "ends": position[branches.nodes],
            "y_given": np.ascontiguousarray(scale * branches.y_pu).view(float),
            "shunt": (scale * nodes.shunt_pu[order]).view(float),
            "slack": nodes.slack[order].astype(float),
            "v_set": nodes.v_set_pu[order],
            # Rounding alone leaves a mismatch in proportion to a bus's admittance.
            "tolerance": TOLERANCE + 2e-14 * scale * stiffness[order],
            "per_mw": [self.per_mw],
            "releases": [int(q_release)],
            "tap_branch": [tap.branch for tap in taps],
            "tap_bus": [position[tap.node] for tap in taps],
            "tap_raises": [tap.raises for tap in taps],
            "tap_first": [tap.first for tap in taps],
            "tap_rungs": [tap.rungs for tap in taps],
            "tap_ladder": [np.array([tap.lowest, tap.step]) / ratios[tap.branch] for tap in taps],
            "tap_band": [tap.band_pu for tap in taps],
            "switched": switched,
            "member_bus": position[members.node],
            "member_side": [0, members.n_sources, len(members.node)],
            "member_q": members.q_per_p,
        }

    def workspace(self, width: int, interrupted: np.ndarray) -> Workspace:
        """A workspace for one thread, large enough for any case."""
        w = Workspace(width)
        w.bind(**self.shared, y=np.copy(self.shared["y_given"]), interrupted=interrupted)
        n, branches = self.n, len(w.end_block) // 2
        taps, margins = len(w.tap_bus), 1 + 2 * len(w.tap_bus) + 4 * n + 2 * branches
        sizes = {
            "e f vm mode q_held live free_p free_q p_base q_base p q dp dq": n,
            "p_flow q_flow q_rate anchor_mode": n,
            "y_self step tangent": 2 * n,
            "margin rate anchor_margin anchor_rate": margins,
            "weight room taken share": len(w.member_bus),
            "tap_rung tap_anchor tap_moved": taps,
            "transfer orientation active logged longest_step": 1,
        }
        w.allocate(**{name: size for names, size in sizes.items() for name in names.split()})
        w.allocate(on=branches, mutual=4 * branches, tap_armed=2 * taps, lane=8, parent=n + 1)
        w.allocate(jacobian=4 * (n + 2 * len(self.pattern.column)))
        w.allocate(anchor=5 * n + 1, heading=2 * n + 1, pivot=3, log=0)
        w.longest_step[0] = 1.0
        return w

    def memory(self, n_rows: int) -> np.ndarray:
        """Blank notes, for the cases of these rows to share; see `cpf.memory`."""
        notes = np.empty((n_rows, 2, 3 * self.n + 1))
        notes[:, :, 0] = -FAR
        return notes

    def start_from(self, voltage: np.ndarray) -> np.ndarray:
        """A starting point with these node voltages and no bus at a reactive limit."""
        voltage = voltage[self.pattern.order]
        return np.append(np.column_stack([voltage.real, voltage.imag, np.zeros(self.n)]), 0.0)


class Interrupted(Exception):
    """The caller set the ``interrupted`` flag, so the results are incomplete."""


class Tracer:
    """Traces samples on one thread, and then shows the end point of the last careful trace.

    A limit is identified by a *code*: ``2 * node + side`` for a voltage (low, high), and
    ``2 * n_nodes + 2 * branch + end`` for a loading.
    """

    def __init__(self, solver: Solver, interrupted: np.ndarray | None = None) -> None:
        self.solver = solver
        self.interrupted = np.zeros(1, dtype=np.int64) if interrupted is None else interrupted
        self.w = solver.workspace(1, self.interrupted)
        self.w.pivot[0], self._pivoting = pivoting_solver(solver.pattern, self.w.jacobian)
        self._lanes: Workspace | None = None

    def _case_arrays(self, case: Case) -> dict[str, Any]:
        solver = self.solver
        rated = np.flatnonzero(np.isfinite(case.rating_mva))
        rating = solver.per_mw * case.rating_mva.ravel()[rated]
        return {
            "status": case.in_service,
            "regulated": solver.pattern.position[case.regulated],
            "q_range": np.clip(solver.per_mw * case.q_range_mvar[:, ::-1], -FAR, FAR),
            "v_band": np.clip(case.band_pu[solver.pattern.order], -100.0, 100.0),
            "rated": rated,
            "rating": rating,
            # A voltage moves by the mismatch times an impedance, a loading by it over a rating.
            "gain": [max(50.0, 5.0 / rating.min(initial=np.inf))],
            "start": case.start,
        }

    def trace(
        self,
        case: Case,
        samples: Samples,
        stop_mw: np.ndarray,
        rows: np.ndarray | None = None,
        fast: bool = False,
        memory: np.ndarray | None = None,
        learn: bool = False,
    ) -> np.ndarray:
        """Trace each row up to its first limit or its ``stop_mw``; see `workspace` for columns.

        The ``fast`` path starts from the notes in ``memory``, and with ``learn`` replaces them.
        """
        rows = np.arange(len(stop_mw)) if rows is None else rows
        results = np.zeros((len(stop_mw), codes.N_RESULTS))
        results[:, codes.ELEMENT] = -1
        results[rows, codes.OUTCOME] = codes.DEFERRED
        arrays = self._case_arrays(case) | {
            "p_in": samples.p_mw,
            "q_in": samples.q_mvar,
            "demand_in": samples.demand_mw,
            "weight_in": samples.weight,
            "room_in": samples.room_mw,
            "status_in": samples.status,
            "stop_in": stop_mw,
            "results": results,
        }
        self.w.bind(**arrays)
        if fast and self.w.releases[0]:  # without release, the state depends on the whole path
            self._lanes = self._lanes or self.solver.workspace(WIDTH, self.interrupted)
            notes = np.zeros(0) if memory is None else memory
            self._lanes.bind(**arrays, rows=rows, memory=notes, learns=[learn and len(notes) > 0])
            trace_batches(self._lanes)
        for left, force_pivoting in ((codes.DEFERRED, 0), (codes.FAILED, 1)):
            self.w.bind(rows=np.flatnonzero(results[:, codes.OUTCOME] == left))
            if len(self.w.rows) and not self.interrupted[0]:
                self.w.pivot[1] = force_pivoting
                trace_each(self.w)
        if self.interrupted[0]:
            raise Interrupted
        limited = results[:, codes.ELEMENT] >= 0
        margins = results[limited, codes.ELEMENT].astype(int) - self._first_limit()
        results[limited, codes.ELEMENT] = self.limit_codes()[margins]
        return results

    def log(self, case: Case, sample: Samples, stop_mw: float, step: float) -> tuple[Any, ...]:
        """Trace one sample: its result, then transfer, event, element and value, then voltages."""
        n, size = self.solver.n, 64
        self.w.longest_step[0] = step
        while True:
            self.w.allocate(log=size * (4 + 2 * n))
            result = self.trace(case, sample, np.array([stop_mw]))[0]
            if self.w.logged[0] <= size:
                break
            size = int(self.w.logged[0])
        log = self.w.log.reshape(size, -1)[: self.w.logged[0]]
        self.w.allocate(log=0)
        self.w.longest_step[0] = 1.0
        switches = log[:, 1] == codes.REACTIVE
        log[switches, 2] = self.solver.pattern.order[log[switches, 2].astype(int)]
        voltage = log[:, 4::2] + 1j * log[:, 5::2]
        return result, log[:, :4], voltage[:, self.solver.pattern.position]

    def _first_limit(self) -> int:
        return 1 + 2 * len(self.w.regulated) + 2 * len(self.w.tap_bus)

    def limit_codes(self) -> np.ndarray:
        """The code of each voltage and thermal margin of the present case."""
        voltages = (2 * self.solver.pattern.order[:, None] + [0, 1]).ravel()
        return np.concatenate([voltages, 2 * self.solver.n + self.w.rated])

    def limits(self) -> tuple[np.ndarray, np.ndarray]:
        """Those margins at the end point, and their change per MW of transfer."""
        w, first = self.w, self._first_limit()
        part = slice(first, first + 2 * self.solver.n + len(w.rated))
        return w.margin[part].copy(), w.rate[part] * self.solver.per_mw

    def gradient(self, limit: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The change of one of `limits` per MW and per Mvar injected at each node.

        With no ``limit``: of whatever ended the trace, in arbitrary scale.
        """
        adjoint(self.w, int(self.w.active[0] if limit is None else self._first_limit() + limit))
        by_node = self.w.step.reshape(-1, 2)[self.solver.pattern.position] * self.solver.per_mw
        return by_node[:, 0], by_node[:, 1]

    def voltage(self) -> np.ndarray:
        """The complex voltage of each node at the end point; zero where it is de-energised."""
        return ((self.w.e + 1j * self.w.f) * self.w.live)[self.solver.pattern.position]

    def allocation(self) -> tuple[np.ndarray, np.ndarray]:
        """The MW that each member has taken at the end point, and its share of the next MW."""
        return self.w.taken / self.solver.per_mw, self.w.share.copy()

    def state(self) -> np.ndarray:
        """The end point, as the `Case.start` of other traces."""
        w = self.w
        orientation = 0.0 if w.pivot[2] else w.orientation[0]
        return np.append(np.column_stack([w.e, w.f, w.mode]), orientation)

    def solve(self, case: Case, sample: Samples) -> np.ndarray | None:
        """The state before any transfer, or None if there is no solution."""
        outcome = self.trace(case, sample, np.zeros(1))[0, codes.OUTCOME]
        return None if outcome in (codes.COLLAPSE, codes.FAILED) else self.state()

    def cold_start(self, case: Case, sample: Samples) -> np.ndarray:
        """Solve with no earlier solution to start from, reactive limits last."""
        network, solver = self.solver.network, self.solver
        unlimited = replace(case, q_range_mvar=np.tile([-np.inf, np.inf], (len(case.regulated), 1)))
        start = solver.start_from(network.nodes.v_start_pu)
        state = self.solve(replace(unlimited, start=start), sample)
        # Stored voltages can be stale, and lead to a solution on the lower branch or to none.
        if (lowest := _lowest_voltage(state)) < 0.8:
            start = solver.start_from(_dc_voltage(network, case, sample.p_mw[0]))
            other = self.solve(replace(unlimited, start=start), sample)
            state = other if _lowest_voltage(other) > lowest else state
        if state is None:
            return start
        limited = self.solve(replace(case, start=state), sample)
        return state if limited is None else limited


def _lowest_voltage(state: np.ndarray | None) -> float:
    return 0.0 if state is None else float(np.hypot(state[:-1:3], state[1:-1:3]).min())


def _dc_voltage(network: Network, case: Case, p_mw: np.ndarray) -> np.ndarray:
    """Set-point magnitudes with the angles of a DC power flow, phase shifts included."""
    from scipy import sparse
    from scipy.sparse.linalg import spsolve

    nodes, branches = network.nodes, network.branches
    n, m = len(nodes.slack), len(branches.origin)
    incidence = sparse.csr_matrix(
        (np.tile([1.0, -1.0], m), (np.repeat(np.arange(m), 2), branches.nodes.ravel())), (m, n)
    )
    stiffness = np.abs(branches.y_pu[:, 1]) * case.in_service
    tie = np.where(nodes.slack, 1e6, 1e-9) * stiffness.max(initial=1.0)  # islands stay regular
    matrix = incidence.T @ sparse.diags(stiffness) @ incidence + sparse.diags(tie)
    power = p_mw / network.base_mva + incidence.T @ (stiffness * np.angle(branches.ratio))
    angle = spsolve(matrix.tocsc(), power + tie * nodes.slack * np.angle(nodes.v_start_pu))
    return nodes.v_set_pu * np.exp(1j * angle)


def compile_kernels(fast: bool) -> None:
    """Load or compile the kernels on the calling thread, where an interrupt can reach them."""
    trace_each(Workspace(1))  # an empty workspace has no rows, so nothing is read
    if fast:
        trace_batches(Workspace(WIDTH))
