"""An hour's TTC from a shortlist of cases and a surrogate, both checked on unseen members.

Of thousands of outages, few bind in any one hour. Members that lie far apart are solved in full to
find those. A member is then some twenty times cheaper to solve in the shortlisted cases alone, and
an expansion is fitted to such solutions.
"""

from functools import partial

import numpy as np

from ..assessment.estimate import Estimate, Task
from ..assessment.held_out import HeldOut
from ..pce.expansion import fit_expansion
from ..solving.model import Model
from ..solving.records import ttc_mw
from ..studies.columns import SWITCHES

TOLERANCE_SHARE, LEAST_TOLERANCE_MW = 0.01, 0.5  #: by default: the greater, of the mean TTC
SCOUTS, AUDITS = 14, 8  #: members that are solved in full: to find the cases, and to check them
FEWEST_FITTED, CHECKED = 48, 48  #: members that are solved in the shortlisted cases
PAIRS_UP_TO = 12  #: with more inputs, the expansion has no products of two


def _far_apart(x: np.ndarray, count: int) -> list[int]:
    """Rows that are extreme in unlike ways: each is the furthest from the mean and those before."""
    z = (x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    distance, rows = np.sum(z**2, axis=1), []
    for _ in range(min(count, len(x))):
        rows.append(int(distance.argmax()))
        distance = np.minimum(distance, np.sum((z - z[rows[-1]]) ** 2, axis=1))
    return list(dict.fromkeys(rows))


class _Hour:
    """``records`` has those of the members that are solved, in full or in the shortlisted cases."""

    def __init__(self, task: Task) -> None:
        self.task, self.runner = task, task.runner
        self.x = self.runner.model.inputs.features(self.runner.values)
        self.records = self.runner.model.blank_records(len(self.x), self.runner.resources)
        self.cases: list[int] = []
        # A member with an outage of its own may have other limits, so the model is not for it.
        switches = self.runner.values[:, [x.kind in SWITCHES for x in task.table.columns]]
        self.is_usual = (switches == (switches.mean(axis=0) >= 0.5)).all(axis=1)

    @property
    def is_known(self) -> np.ndarray:
        return ~np.isnan(self.records["transfer_mw"])

    def solve_in_full(self, rows: np.ndarray) -> bool:
        """Says whether that added a case to the shortlist."""
        self.records[rows] = found = self.runner.solve(rows)
        binding = found["case"][self.is_usual[rows]].tolist()
        new = sorted(set(binding) - set(self.cases), key=lambda x: (-binding.count(x), x))
        self.cases += new
        return bool(new)

    def solve_shortlisted(self, rows: np.ndarray) -> None:
        work = partial(Model.solve_among, cases=self.cases)
        for chunk, found in self.runner.each_chunk(work, rows, len(rows)):
            for name in set(found.dtype.names) - {"set_aside"}:
                self.records[name][chunk] = found[name]

    def predicted(self) -> np.ndarray:
        """Every member's TTC, from the usual ones that are solved."""
        ttc = ttc_mw(self.records)
        rows = np.flatnonzero(self.is_known & self.is_usual & ~np.isnan(ttc))
        if len(rows) < 2:
            return np.zeros(len(ttc))
        q = 1.0 if np.count_nonzero(np.ptp(self.x[rows], axis=0)) <= PAIRS_UP_TO else 0.75
        return fit_expansion(self.x[rows], ttc[rows], 2, q).predict(self.x)

    def unseen(
        self, among: np.ndarray, ttc: np.ndarray, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Random members: half from those that are predicted in the tail, and half from all."""
        free = self.task.rng.permutation(np.flatnonzero(among))
        anywhere, others = free[: count // 2], free[count // 2 :]
        tail = min(1.5 * (1 - self.task.confidence.min()), 1.0)
        is_low = ttc[others] <= np.quantile(ttc, tail)
        return anywhere, others[np.argsort(~is_low, kind="stable")][: count - count // 2]

    def fitted(self, tolerance_mw: float) -> tuple[np.ndarray, HeldOut | None]:
        """Solve ever more members in the shortlisted cases, until the others are predicted well."""
        n_inputs, count = np.count_nonzero(np.ptp(self.x, axis=0)), CHECKED
        first = max(FEWEST_FITTED, 2 * n_inputs) - (self.is_known & self.is_usual).sum()
        self.solve_shortlisted(
            self.task.rng.permutation(np.flatnonzero(~self.is_known))[: max(first, 0)]
        )
        while not self.is_known.all():
            unaware = self.predicted()
            anywhere, low = self.unseen(~self.is_known, unaware, count)
            self.solve_shortlisted(rows := np.append(anywhere, low))
            exact = ttc_mw(self.records)
            errors = exact[rows] - np.maximum(unaware[rows], 0.0)
            if np.sqrt(np.mean(errors**2)) <= tolerance_mw and not self.is_known.all():
                check = HeldOut(unaware, exact, self.is_known, anywhere)
                return np.where(self.is_known, exact, np.maximum(self.predicted(), 0.0)), check
            count *= 2
        return ttc_mw(self.records), None


def shortlisted(task: Task, tolerance_mw: float | None = None) -> Estimate:
    """The TTC of one hour's members, with the ``records`` of those that were solved in any way."""
    hour, runner = _Hour(task), task.runner
    usual = np.flatnonzero(hour.is_usual)
    if len(usual) <= 2 * (SCOUTS + AUDITS):
        return Estimate(task.solve(), "population")
    scouts = usual[_far_apart(hour.x[usual], SCOUTS)]
    hour.solve_in_full(np.append(scouts, np.flatnonzero(~hour.is_usual)))
    if tolerance_mw is None:
        typical_mw = np.nan_to_num(ttc_mw(hour.records[scouts])).mean()
        tolerance_mw = max(TOLERANCE_SHARE * typical_mw, LEAST_TOLERANCE_MW)
    count = AUDITS
    while True:
        ttc, check = hour.fitted(tolerance_mw)
        audited = np.concatenate(hour.unseen(~runner.solved, np.nan_to_num(ttc), count))
        if not hour.solve_in_full(audited):
            break
        stale = np.flatnonzero(hour.is_known & ~runner.solved)  # a new case may bind in these
        hour.solve_shortlisted(stale)
        count *= 2
    ttc = np.where(hour.is_known, ttc_mw(hour.records), ttc)
    facts = {"tolerance_mw": tolerance_mw, "short_runs": (hour.is_known & ~runner.solved).sum()}
    draw = None if check is None or np.isnan(ttc[audited]).any() else check.draw
    return Estimate(ttc, "tolerance", draw, records=hour.records, facts=facts)
