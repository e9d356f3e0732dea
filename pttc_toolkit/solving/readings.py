"""One sample's voltages and flows before the transfer, in some cases, beside the limits."""

import numpy as np

from ..cpf.newton import SLACK
from ..cpf.tracer import Samples
from .layout import Layout
from .records import CASE


class Readings:
    """Arrays with a row for each case. ``value`` and ``limit`` have a column for each limit of
    `Solver.codes`, in pu, MVA or MW. A de-energised bus, and a case with no solution, read 0.
    """

    def __init__(
        self,
        layout: Layout,
        sample: Samples,
        records: np.ndarray,
        values: np.ndarray,
        factors: np.ndarray,
    ) -> None:
        solver, flows = layout.solver, layout.solver.n_flows
        self.records, self.factors, self.codes = records, factors, solver.codes
        self.cases, self.n_voltages = records[:, CASE].astype(int), 2 * solver.n
        vm, sides, self.forward_mw = np.hsplit(values, [solver.n, solver.n + 2 * flows])
        self.value = np.hstack([np.repeat(vm, 2, axis=1), sides])
        ratings = layout.limit_mva.copy()
        ratings[:, sample.hourly] = (sample.hourly_factor * sample.hourly_in)[:, :, None]
        bands = layout.band_pu[:, solver.pattern.order]
        self.limit = np.hstack([bands, ratings]).reshape(2, -1)[np.minimum(self.cases, 1)]
        for limits, case in zip(self.limit, self.cases, strict=True):
            for branch, left in layout.circuits_left(case).items():
                flow = np.searchsorted(layout.rated, branch)
                if left and branch in layout.rated[flow : flow + 1]:
                    limits[self.n_voltages + 2 * flow :][:2] *= left

    def excess(self) -> np.ndarray:
        """How far each quantity is past its limit: in pu, or as a share of a flow's limit."""
        over, split = self.value - self.limit, self.n_voltages
        over[:, :split:2] *= -1
        over[:, :split][self.value[:, :split] == 0] = -np.inf
        over[:, split:] = self.value[:, split:] / self.limit[:, split:] - 1
        return over

    def broken(self) -> np.ndarray:
        """Whether each limit is broken, whatever the rules make of that."""
        return self.excess() > SLACK

    def broken_codes(self) -> dict[int, np.ndarray]:
        """The codes of those limits, for each case that has any."""
        pairs = zip(self.cases.tolist(), self.broken(), strict=True)
        return {case: np.sort(self.codes[broken]) for case, broken in pairs if broken.any()}
