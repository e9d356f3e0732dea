"""What a `Solver` is asked: jobs, each of which is a sample in a case."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..grid.lists import Contingency, own_ratings
from .frames.codes import (
    ACT,
    AFTER,
    BEFORE,
    CLOSE,
    NO_BAND,
    OPEN,
    RERATE,
    TRIP,
    UNLIMITED,
    UNMONITOR,
)
from .frames.inputs import SampleRows
from .jobs.warm_start import DOUBTFUL
from .problem import Problem


class Start(NamedTuple):
    """A point to start Newton's method from."""

    buses: np.ndarray  #: e, f and the state of the reactive limit
    determinant_sign: float = 0.0  #: on the upper branch; 0 if it is not known


@dataclass(frozen=True)
class CaseTable:
    """The intact grid, and then the contingencies."""

    change_start: np.ndarray  #: where each case's changes begin
    change: np.ndarray
    change_value: np.ndarray
    bound_set: np.ndarray  #: of each case; see `Limits`
    start_row: np.ndarray  #: of each case, in the next two
    start: np.ndarray
    start_sign: np.ndarray
    bank_band: np.ndarray
    q_limits: bool

    @classmethod
    def of(cls, problem: Problem, outages: Sequence[Contingency]) -> "CaseTable":
        """With no starts yet."""
        circuits, changes, starts = problem.network.branches.circuits, [], [0]
        sets = {None: 1} | {x: k for k, x in enumerate(own_ratings(outages), start=2)}
        for outage in outages:
            left = {k: 1 - count / circuits[k] for k, count in Counter(outage.circuits).items()}
            left |= dict.fromkeys(outage.branches, 0.0)
            changes += [(OPEN, branch, share) for branch, share in left.items()]
            changes += [(TRIP, unit, 0.0) for unit in outage.units]
            changes += [(CLOSE, branch, 0.0) for branch in outage.closed]
            changes += [(ACT, problem.actions.action_of[x], 0.0) for x in outage.changes]
            changes += [(RERATE, 0, 0.0)] * bool(outage.ratings)
            starts.append(len(changes))
        table, zeros = np.reshape(changes, (-1, 3)), np.zeros(len(outages), dtype=int)
        return cls(
            change_start=np.array(starts),
            change=table[:, :2].astype(int),
            change_value=table[:, 2].astype(float),
            bound_set=np.array([0, *(sets[outage.ratings] for outage in outages[1:])]),
            start_row=zeros,
            start=np.zeros((0, problem.n_nodes, 3)),
            start_sign=np.zeros(0),
            bank_band=np.clip(problem.banks.band_pu, -NO_BAND, NO_BAND),
            q_limits=problem.fleet.q_limits,
        )

    def with_starts(self, cases: Any, starts: Sequence[Start]) -> "CaseTable":
        """A copy in which these cases have these starts. The first ever given serves all others."""
        row = self.start_row.copy()
        row[cases] = len(self.start) + np.arange(len(starts))
        start = np.concatenate([self.start, *(x.buses[None] for x in starts)])
        signs = np.append(self.start_sign, [x.determinant_sign for x in starts])
        return replace(self, start_row=row, start=start, start_sign=signs)

    def is_good_start(self, start: Start) -> bool:
        """Not one that has fallen far, which may lead to 0 pu where loads follow the voltage."""
        own, intact = (np.hypot(x[:, 0], x[:, 1]) for x in (start.buses, self.start[0]))
        return bool((own >= DOUBTFUL * intact).all())

    def unmonitoring(self, limits: Mapping[int, np.ndarray]) -> "CaseTable":
        """A copy in which some cases disregard some rows of the table of limits."""
        cases = np.array([case for case, rows in limits.items() for _ in rows], dtype=int)
        changes = np.reshape(
            [(UNMONITOR, row) for rows in limits.values() for row in rows], (-1, 2)
        )
        at, counts = (
            self.change_start[cases + 1],
            np.bincount(cases + 1, None, len(self.change_start)),
        )
        return replace(
            self,
            change_start=self.change_start + counts.cumsum(),
            change=np.insert(self.change, at, changes, axis=0),
            change_value=np.insert(self.change_value, at, 0.0),
        )


@dataclass(frozen=True)
class Samples:
    """Arrays with a row for each sample, and last four that all samples share."""

    p_mw: np.ndarray  #: injected at each node, by everything but units and plants
    q_mvar: np.ndarray
    demand_mw: np.ndarray
    zip_mva: np.ndarray  #: at each of ``Problem.zip_nodes``: G, B, and P and Q of constant current
    acted_mva: np.ndarray  #: MW and Mvar of the loads at ``ActionTable.load_buses``
    losses_mw: np.ndarray  #: in each base island: what the balanced injections sum to
    unit_mw: np.ndarray
    level_mw: np.ndarray  #: of each participant that is a load
    q_per_p: np.ndarray  #: of each participant
    status: np.ndarray
    rating_mva: np.ndarray
    warm_lam: np.ndarray  #: the transfers of its two warm starts; negative if there is none
    warm_start: np.ndarray
    unit_weight: np.ndarray  #: in balancing
    switched: np.ndarray  #: what ``status`` is of: branches, and past their end units
    dynamic_rating: np.ndarray  #: in each set of bounds: each flow's ``rating_mva``, or -1
    rating_factor: np.ndarray  #: on those, in each set

    @classmethod
    def of(cls, problem: Problem, count: int, **given: Any) -> "Samples":
        """Samples with no warm starts. An array that is not given is zeros, or empty."""
        blank: dict[str, Any] = {
            "warm_lam": np.full((count, 2), -UNLIMITED),
            "warm_start": np.zeros((count, 2, problem.n_nodes, 3), np.float32),
            "dynamic_rating": np.full((problem.limits.n_sets, problem.limits.n_flows), -1),
        }
        frame = SampleRows(problem.sizes | {"samples": count}, **blank | given)
        return cls(**{name: getattr(frame, name) for name in frame.fields})

    def __len__(self) -> int:
        return len(self.p_mw)

    def take(self, rows: Any) -> "Samples":
        """A copy of some samples."""
        by_row = [name for name, x in SampleRows.fields.items() if x.sizes[0] == "samples"]
        return replace(self, **{name: getattr(self, name)[rows] for name in by_row})

    def forget_warm_starts(self, only_ends: bool = False) -> None:
        """Drop the warm starts: all, or only those at the end of a trace."""
        self.warm_lam[:, AFTER if only_ends else slice(None)] = -UNLIMITED

    def forget_far_starts(self) -> None:
        """Drop those that an outage left so far out that they could lead to a false solution."""
        real, imag = np.moveaxis(self.warm_start[:, BEFORE, :, :2], -1, 0).copy()
        far = (np.abs(real * real + imag * imag - 1) > 0.1) | (np.abs(imag) > 0.3) | (real < 0)
        self.warm_lam[far.any(axis=1)] = -UNLIMITED


@dataclass(frozen=True)
class Jobs:
    """Traces to make, each up to its first limit or its ``stop_mw``."""

    sample: np.ndarray
    case: np.ndarray
    stop_mw: np.ndarray
    ptdf_row: np.ndarray  #: in the next
    ptdf: Any = None  #: by default, 1 for every flow
    #: A mask of the limits that may count, with a row for each job or one for all. Empty for all.
    enforce: Any = ()
    stores_warm_start: bool = False
    passes_limits: bool = False  #: their margins are measured, but none ends the trace
    passes_noses: bool = False  #: it goes on down the lower branch, to no transfer
    #: It judges the limits at a counter-transfer of ``stop_mw``; see `jobs.reverse`.
    reverses: bool = False
    jumps: bool = False  #: its stop is known to be reached, so a batch may solve there at once

    @classmethod
    def of(cls, sample: Any, case: Any, stop_mw: Any = np.inf, **more: Any) -> "Jobs":
        """From numbers or arrays, which are broadcast against each other."""
        samples, cases, stops = np.broadcast_arrays(np.atleast_1d(sample), case, stop_mw)
        rows = np.zeros(len(cases), dtype=int)
        return cls(samples.astype(int), cases.astype(int), stops.astype(float), rows, **more)

    def __len__(self) -> int:
        return len(self.sample)

    def take(self, jobs: Any) -> "Jobs":
        """Some of the jobs."""
        names = [
            "sample",
            "case",
            "stop_mw",
            "ptdf_row",
            *(["enforce"] if len(self.enforce) > 1 else []),
        ]
        return replace(self, **{name: getattr(self, name)[jobs] for name in names})
