"""Each job's PTDFs: those of its case and its row's own branches, with the base values' sharing."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import cpf
from .threads import ThreadPool, spans

KEPT_VALUES = 30_000_000  #: with more cases times flows, PTDFs are found anew when needed
FEW_VALUES = 200_000  #: with fewer, outage factors save nothing
BLOCK = 128  #: cases that are solved at a time


class Ptdfs:
    """Those of the file's topology are found once. ``sample`` holds the base values."""

    def __init__(
        self,
        table: cpf.CaseTable,
        sample: cpf.Samples,
        cutoff: float,
        pool: ThreadPool,
        factors: cpf.OutageFactors | None = None,
    ) -> None:
        self._table, self._sample, self._cutoff, self._factors = table, sample, cutoff, factors
        self._closed, self._n_cases = pool.problem.network.branches.in_service, len(table.start_row)
        self._has_flows = pool.problem.limits.n_flows > 0
        self._kept: np.ndarray | None = None
        if factors is None:
            shape = self._n_cases, pool.problem.limits.n_flows
            self._kept = np.empty(shape, np.float32) if np.prod(shape) <= KEPT_VALUES else None
            self.changes = self._changes(sample, pool, self._kept)
        else:
            self.changes = self._changes_by(factors, pool)
        self._latest = b"", self.changes  # planned outages last for many rows

    def toward(self, sample: cpf.Samples, pool: ThreadPool) -> "Ptdfs":
        """Those of another transfer on the same grid, from outage factors that all can share.

        With no cutoff, the rounding of those factors would decide how overloads rank that no
        transfer moves.
        """
        is_large = self._kept is not None and self._kept.size > FEW_VALUES
        if self._factors is None and is_large and self._cutoff > 0:
            plain = self.changes.changes_injections == 0
            with suppress(RuntimeError):  # series capacitors can make the DC model singular
                self._factors = cpf.OutageFactors(pool.problem, self._table, plain)
        return Ptdfs(self._table, sample, self._cutoff, pool, self._factors)

    def _solve(self, sample: cpf.Samples, cases: Any, solver: cpf.Solver) -> tuple[np.ndarray, ...]:
        return solver.ptdf(self._table, sample, cpf.Jobs.of(0, cases), True)

    def _intact(self, sample: cpf.Samples, pool: ThreadPool) -> np.ndarray:
        return pool.once(lambda solver: solver.ptdf(self._table, sample, cpf.Jobs.of(0, 0)))[0][0]

    def _changes(
        self, sample: cpf.Samples, pool: ThreadPool, kept: np.ndarray | None = None
    ) -> cpf.PtdfChanges:
        base = self._intact(sample, pool)

        def look(span: range, solver: cpf.Solver) -> cpf.PtdfChanges:
            ptdf, *cut_off = self._solve(sample, span, solver)
            if kept is not None:
                kept[span.start : span.stop] = ptdf
            return cpf.PtdfChanges.of(base, self._cutoff, ptdf, *cut_off)

        return cpf.PtdfChanges.joined(pool.map(look, spans(self._n_cases, BLOCK), "case"))

    def _changes_by(self, factors: cpf.OutageFactors, pool: ThreadPool) -> cpf.PtdfChanges:
        """No table is kept: a case's PTDFs come from the factors again when it is traced."""
        base = self._intact(self._sample, pool)
        others = pool.once(partial(self._solve, self._sample, factors.others))
        self._of_cases = partial(factors.ptdf, intact=base, of_others=others)

        def look(span: range, solver: cpf.Solver) -> cpf.PtdfChanges:
            return cpf.PtdfChanges.of(base, self._cutoff, *self._of_cases(span))

        return cpf.PtdfChanges.joined(pool.map(look, spans(self._n_cases, BLOCK), "case"))

    def _with_branches_of(self, samples: cpf.Samples, rows: np.ndarray) -> cpf.Samples:
        """The base values, once for each of these rows, with its branches' statuses."""
        is_branch = samples.switched < len(self._closed)
        status, switched = samples.status[rows][:, is_branch], samples.switched[is_branch]
        return replace(self._sample.take(0 * rows), status=status, switched=switched)

    def topologies(self, samples: cpf.Samples, rows: np.ndarray) -> np.ndarray:
        """For each of these rows, the first with the same branches; -1 if they are the file's."""
        is_branch = samples.switched < len(self._closed)
        if not (self._has_flows and is_branch.any()):
            return np.full(len(rows), -1)
        status = samples.status[:, is_branch]
        _, first, which = np.unique(status, axis=0, return_index=True, return_inverse=True)
        is_usual = (status == self._closed[samples.switched[is_branch]]).all(axis=1)
        return np.where(is_usual, -1, first[which.ravel()])[rows]

    def changes_in(self, samples: cpf.Samples, topology: int, pool: ThreadPool) -> cpf.PtdfChanges:
        """What the screen must know, for one of the `topologies`."""
        if topology < 0:
            return self.changes
        sample, latest = self._with_branches_of(samples, np.array([topology])), self._latest
        if latest[0] != (key := sample.status.tobytes() + sample.switched.tobytes()):
            latest = self._latest = key, self._changes(sample, pool)
        return latest[1]

    def add_to(self, jobs: cpf.Jobs, samples: cpf.Samples, solver: cpf.Solver) -> cpf.Jobs:
        """The jobs with their PTDFs."""
        topologies = self.topologies(samples, jobs.sample)
        if self._kept is not None and (topologies < 0).all():
            return replace(jobs, ptdf=self._kept, ptdf_row=jobs.case)
        if self._factors is not None and (topologies < 0).all():
            cases, row = np.unique(jobs.case, return_inverse=True)
            return replace(jobs, ptdf=self._of_cases(cases)[0], ptdf_row=row)
        keys = topologies * self._n_cases + jobs.case
        _, first, row = np.unique(keys, return_index=True, return_inverse=True)
        rows, which = np.unique(jobs.sample[first], return_inverse=True)
        asked = self._with_branches_of(samples, rows), cpf.Jobs.of(which, jobs.case[first])
        return replace(jobs, ptdf=solver.ptdf(self._table, *asked)[0], ptdf_row=row)
