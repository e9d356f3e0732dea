"""An hour's TTC from a shortlist of cases and a surrogate, both checked on unseen members.

Of thousands of outages, few bind in any one hour. Members that lie far apart are solved in full to
find those. A member is then ten times cheaper to solve in the shortlisted cases alone. A surrogate
is fitted to such solutions, and picks the next ones, until no ATC is in doubt.
"""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from ..assessment.estimate import Estimate, Task
from ..solving.model import Model
from ..solving.records import ttc_mw
from ..studies.columns import SWITCHES
from .spline import spline, standardised

TOLERANCE_SHARE, LEAST_TOLERANCE_MW = 0.01, 0.5  #: by default: the greater, of the mean TTC
SCOUTS, AUDITS = 12, 8  #: members that are solved in full: to find the cases, and to check them
#: Where several cases bind, each does so in a corner of its own. So each case past the first adds
#: so many members that lie far apart: in full, and in the shortlisted cases.
MORE_SCOUTS, MORE_CORNERS, MOST_FAR = 4, 20, 300
FIRST_ROUND, LEAST_ROUND = 32, 24  #: members that are solved in the shortlisted cases
MOST_FITTED = 2000  #: a surrogate that needs more gives way
DOUBT = 2.0  #: how many likely errors all the predictions may be off together


def _far_apart(x: np.ndarray, count: int) -> list[int]:
    """Rows that are extreme in unlike ways: each is the furthest from the mean and those before."""
    distance, rows = np.sum(x**2, axis=1), []
    for _ in range(count):
        rows.append(int(distance.argmax()))
        distance = np.minimum(distance, np.sum((x - x[rows[-1]]) ** 2, axis=1))
    return list(dict.fromkeys(rows))


class _Hour:
    """``records`` has those of the members that are solved, in full or in the shortlisted cases."""

    def __init__(self, task: Task) -> None:
        self.task, self.runner = task, task.runner
        self.x = standardised(self.runner.model.inputs.features(self.runner.values))
        self.records = self.runner.model.blank_records(len(self.x), self.runner.resources)
        self.is_known = np.zeros(len(self.x), dtype=bool)
        self.cases: list[int] = []
        # A member with an outage of its own may have other limits, so the model is not for it.
        switches = self.runner.values[:, [x.kind in SWITCHES for x in task.table.columns]]
        self.is_usual = (switches == (switches.mean(axis=0) >= 0.5)).all(axis=1)

    def solve_in_full(self, rows: np.ndarray) -> bool:
        """Says whether that added a case to the shortlist."""
        self.records[rows] = found = self.runner.solve(rows)
        self.is_known[rows] = True
        binding = found["case"][self.is_usual[rows]].tolist()
        new = sorted(set(binding) - set(self.cases), key=lambda x: (-binding.count(x), x))
        self.cases += new
        return bool(new)

    def solve_shortlisted(self, rows: np.ndarray) -> None:
        work = partial(Model.solve_among, cases=self.cases)
        for chunk, found in self.runner.each_chunk(work, rows, len(rows)):
            for name in set(found.dtype.names) - {"set_aside"}:
                self.records[name][chunk] = found[name]
        self.is_known[rows] = True

    def explore(self, far: np.ndarray) -> None:
        """Solve the unusual members, and the first of those that lie ``far`` apart."""
        count = SCOUTS
        self.solve_in_full(np.append(far[:count], np.flatnonzero(~self.is_usual)))
        while count < (wanted := min(SCOUTS + MORE_SCOUTS * (len(self.cases) - 1), len(far))):
            self.solve_in_full(far[count:wanted])
            count = wanted
        self.solve_shortlisted(far[count : count + MORE_CORNERS * (len(self.cases) - 1)])

    def predicted(self) -> tuple[np.ndarray, np.ndarray]:
        """Each member's TTC and its likely error. A prediction may lie below 0 MW."""
        exact = ttc_mw(self.records)
        rows = np.flatnonzero(self.is_known & self.is_usual & ~np.isnan(exact))
        if not 2 <= len(rows) <= MOST_FITTED:
            self.solve_shortlisted(np.flatnonzero(~self.is_known))
            return ttc_mw(self.records), np.zeros(len(exact))
        ttc, error = spline(self.x, rows, exact[rows])
        return np.where(self.is_known, exact, ttc), error * ~self.is_known

    def doubtful(self, ttc: np.ndarray, error: np.ndarray, tolerance_mw: float) -> np.ndarray:
        """The members to solve next, the most telling first. None if every figure is sure."""
        shifted = np.maximum(ttc + DOUBT * np.outer([-1, 0, 1], error), 0.0)
        low, middle, high = np.nanquantile(shifted, 1 - self.task.confidence, axis=1).T
        unsure = middle[np.maximum(middle - low, high - middle) > tolerance_mw]
        free = np.flatnonzero(~self.is_known)
        if len(unsure):
            distance = np.abs(ttc[free, None] - unsure).min(axis=1)
            return free[np.argsort(distance / (error[free] + 1e-9), kind="stable")]
        # In the mean, errors cancel as those of a sample of the solved members would.
        spread = np.sqrt(np.nanmean(((shifted[2] - shifted[0]) / 2) ** 2))
        if spread / np.sqrt(self.is_known.sum()) > tolerance_mw:
            keys = self.task.rng.exponential(size=len(free)) / (error[free] + 1e-9)
            return free[np.argsort(keys, kind="stable")]
        return free[:0]

    def settled(self, tolerance_mw: float | None) -> tuple[np.ndarray, np.ndarray]:
        """`predicted`, once enough members are solved."""
        while True:
            ttc, error = self.predicted()
            usual_mw = TOLERANCE_SHARE * np.nan_to_num(ttc).clip(0).mean()
            rows = self.doubtful(ttc, error, tolerance_mw or max(usual_mw, LEAST_TOLERANCE_MW))
            if not len(rows):
                return ttc, error
            self.solve_shortlisted(rows[: max(LEAST_ROUND, self.is_known.sum() // 4)])

    def audited(self, ttc: np.ndarray, count: int) -> np.ndarray:
        """Random members: half from those that are predicted in the tail, and half from all."""
        free = self.task.rng.permutation(np.flatnonzero(~self.runner.solved))
        anywhere, others = free[: count // 2], free[count // 2 :]
        is_low = ttc[others] <= np.quantile(ttc, 1 - self.task.confidence.min())
        return np.append(anywhere, others[np.argsort(~is_low, kind="stable")][: count // 2])


def _draw(ttc: np.ndarray, error: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Values that the exact ones may have. Half of the errors' variance is common to all."""
    scores = (rng.standard_normal() + rng.standard_normal(len(ttc))) / np.sqrt(2)
    return np.maximum(ttc + scores * error, 0.0)[~np.isnan(ttc)]


def shortlisted(task: Task, tolerance_mw: float | None = None) -> Estimate:
    """The TTC of one hour's members, with the ``records`` of those that were solved in any way."""
    hour, runner = _Hour(task), task.runner
    usual = np.flatnonzero(hour.is_usual)
    if len(usual) <= 2 * (SCOUTS + AUDITS):
        return Estimate(task.solve(), "population")
    hour.explore(usual[_far_apart(hour.x[usual], MOST_FAR)])
    others = task.rng.permutation(np.flatnonzero(~hour.is_known))
    hour.solve_shortlisted(others[: max(FIRST_ROUND, 2 * hour.x.shape[1])])
    with threadpool_limits(1, "blas"):  # the same bits on any number of cores
        count, ttc = AUDITS, hour.settled(tolerance_mw)[0]
        while hour.solve_in_full(hour.audited(np.nan_to_num(ttc), count)):
            hour.solve_shortlisted(np.flatnonzero(hour.is_known & ~runner.solved))  # a new case
            count, ttc = 2 * count, hour.settled(tolerance_mw)[0]
        ttc, error = hour.settled(tolerance_mw)
    facts = {"short_runs": (hour.is_known & ~runner.solved).sum()}
    draw = partial(_draw, ttc, error)
    return Estimate(np.maximum(ttc, 0.0), "tolerance", draw, records=hour.records, facts=facts)
