"""Line outage distribution factors (LODFs), which turn a transfer's PTDFs into those of a case."""

import numpy as np
from scipy import sparse

from .frames.codes import OPEN
from .jobs.ptdf import LEAST_DETOUR
from .problem import Problem
from .requests import CaseTable


class OutageFactors:
    """Of the ``plain`` cases that open one rated branch. The `others` need a DC power flow each."""

    def __init__(self, problem: Problem, table: CaseTable, plain: np.ndarray) -> None:
        from scipy.sparse.linalg import splu

        network, limits = problem.network, problem.limits
        flows = np.flatnonzero(limits.is_flow)[::2]
        rated = limits.element[flows[limits.kind[flows] == "thermal"]]
        cases = np.flatnonzero(plain & (np.diff(table.change_start) == 1))
        first = table.change_start[cases]
        kind, branch = table.change[first].T
        fits = (kind == OPEN) & (table.change_value[first] == 0) & np.isin(branch, rated)
        cases, branch = cases[fits], branch[fits]

        ends, m = network.branches.nodes, len(network.branches.nodes)
        free = (problem.base_island >= 0) & ~network.nodes.slack
        entries = np.tile([1.0, -1.0], m), (np.arange(m).repeat(2), ends.ravel())
        incidence = sparse.csr_array(entries, (m, problem.n_nodes))[:, free]
        susceptance = problem.arrays["grid"]["susceptance"] * network.branches.in_service
        to_flows = sparse.diags_array(susceptance) @ incidence
        factors = splu((incidence.T @ to_flows).tocsc())
        metered = sparse.vstack([sparse.eye_array(m, format="csr")[rated], _interfaces(problem)])

        self._lodf = np.empty((len(cases), limits.n_flows), np.float32)
        is_sound = np.empty(len(cases), dtype=bool)
        for block in np.array_split(np.arange(len(cases)), len(cases) // 64 + 1):
            moved = to_flows @ factors.solve(incidence[branch[block]].T.toarray())
            own = branch[block], np.arange(len(block))
            is_sound[block] = np.abs(detour := 1 - moved[own]) > LEAST_DETOUR
            moved /= np.where(is_sound[block], detour, 1.0)
            moved[own] = -1.0
            self._lodf[block] = (metered @ moved).T
        self._opened = np.searchsorted(rated, branch)
        self._row = np.full(len(plain), -1)
        self._row[cases[is_sound]] = np.flatnonzero(is_sound)
        self.others = np.flatnonzero(self._row < 0)

    def ptdf(
        self, cases: range | np.ndarray, intact: np.ndarray, of_others: tuple[np.ndarray, ...]
    ) -> tuple[np.ndarray, ...]:
        """As `Solver.ptdf`, from its answers for the ``intact`` grid and for all the `others`.

        The ``cases`` must be in rising order.
        """
        rows = self._row[cases]
        ptdf = np.zeros((len(rows), len(intact)), np.float32)
        if len(self._lodf):
            np.multiply(self._lodf[rows], intact[self._opened[rows], None], out=ptdf)
        found = np.add(ptdf, intact, out=ptdf), np.zeros_like(rows), np.full_like(rows, -1)
        for whole, part in zip(found, of_others, strict=True):
            whole[rows < 0] = part[np.isin(self.others, cases)]
        return found


def _interfaces(problem: Problem) -> sparse.csr_array:
    """Each interface as a sum of the flows into from ends."""
    sums, count = problem.arrays["interfaces"], problem.n_interfaces
    starts = sums["term_start"][: count + 1]
    end, sign = (np.array(sums[name][: starts[-1]], dtype=int) for name in ("end", "sign"))
    shape = count, len(problem.network.branches.nodes)
    return sparse.csr_array((sign * (1.0 - 2 * (end % 2)), end // 2, starts), shape)
