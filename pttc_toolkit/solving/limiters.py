"""The lowest pairs of outage and limiting element, as the table that planners read."""

from collections import defaultdict

import numpy as np
import pandas as pd

from .. import cpf
from . import counter_transfer
from .model import Model
from .one_row import OneRow
from .records import TIE_MW, unsolved
from .search import WIDER, Ranking
from .survey import candidates
from .threads import ThreadPool

#: The lowest case that goes on is *split*: each of so many parts of the limits gets its own trace.
#: These run side by side, and so find several limits in the time of one.
PARTS = 8


class _Pairs(Ranking):
    """Looks for the lowest pairs of case and limit. A case goes on past each of its limits."""

    def __init__(self, model: Model, sample: cpf.Samples, pool: ThreadPool, count: int) -> None:
        super().__init__(model.baseline, sample, pool, count)
        #: By case, the limits that it has gone past.
        self._passed: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(0, dtype=int))
        self._split: set[int] = set()

    def lowest(self) -> np.ndarray:
        """Without the records that only repeat the intact grid's capacity."""
        records = super().lowest()
        full = (records["outcome"] == cpf.GENERATION) & (records["case"] == 0)
        later = records["transfer_mw"] >= records["transfer_mw"][full].min(initial=np.inf) - TIE_MW
        return records[~(later & (records["case"] > 0))]

    def _masks_past(self, case: int, limit: int, may_split: bool) -> np.ndarray:
        """Set a limit aside. Returns the limits of each trace by which the case then goes on."""
        limits = self.baseline.layout.problem.limits
        self._passed[case] = passed = limits.with_other_ends(np.append(self._passed[case], limit))
        left, part = ~np.isin(np.arange(len(limits)), passed), np.arange(len(limits)) // 2 % PARTS
        if case in self._split:
            return left & (part == part[limit])[None]
        if may_split:
            self._split.add(case)
            return left & (part == np.arange(PARTS)[:, None])
        return left[None]

    def go_on(self) -> None:
        """Set each limit among the lowest aside and trace on, until no further one joins them."""
        while True:
            lowest, cases, masks = self.lowest()[: self.count], [], []
            at_limits = lowest[lowest["outcome"] == cpf.LIMIT][["case", "limit", "transfer_mw"]]
            fresh = [end for end in at_limits.tolist() if end[1] not in self._passed[end[0]]]
            if not fresh:
                return
            for rank, (case, limit, transfer_mw) in enumerate(fresh):
                may_split = self.lanes and rank == 0 and transfer_mw > 0
                masks.append(self._masks_past(case, limit, may_split))
                cases += [case] * len(masks[-1])
            jobs = cpf.Jobs.of(0, cases, self.bound()[0], enforce=np.concatenate(masks))
            more = self.baseline.trace(self.samples, jobs, self.pool, self.lanes)
            found = cpf.joined([self.found, more[more["outcome"] != cpf.CLEAR]])
            # Several traces of a split case may end at its nose, or at its capacity.
            first = np.unique([found["case"], found["limit"]], axis=1, return_index=True)[1]
            self.found = found[np.sort(first)]

    def trace_first(self, order: np.ndarray) -> None:
        """One bad outage often breaks many limits, which lowers the bound for all other cases."""
        super().trace_first(order)
        self.go_on()


def lowest_pairs(
    model: Model, sample: cpf.Samples, solved: bool, count: int, pool: ThreadPool
) -> tuple[np.ndarray, np.ndarray]:
    """The records of one row's lowest limiters, and the record of the row itself."""
    if not solved:
        record = unsolved(1, len(model.layout.interfaces))
        return record, model.summary(record)
    pairs, first = _Pairs(model, sample, pool, count), candidates(model.baseline, count)
    safety_factor, corrected = 1.0 if pool.resources.screening else np.inf, 0
    while (of_row := pairs.run(first, safety_factor))["missed"][0]:
        safety_factor, corrected = WIDER * safety_factor, corrected + 1
    of_row["corrected"] = corrected
    pairs.go_on()
    records = pairs.lowest()[:count]
    return records if len(records) else of_row, of_row  # with none, the transfer meets no limit


def limiter_table(one: OneRow, records: np.ndarray, of_row: np.ndarray) -> pd.DataFrame:
    """Those records, with each limit's value before the transfer, its bound and its PTDF."""
    model, sample, pool, ends = one.model, one.sample, one.pool, one.describe(records, of_row)
    table = pd.DataFrame({name: ends[name] for name in ("case", "limit", "element", "ttc_mw")})
    table[["before", "limit_in_force", "unit", "factor"]] = np.nan, np.nan, "", np.nan
    at_limit = np.flatnonzero(records["outcome"] == cpf.LIMIT)
    blocks = model.baseline.read(sample, records["case"][at_limit], pool, lambda read: read)
    jobs = [(read, job) for read in blocks for job in range(len(read.results))]
    for k, (read, job) in zip(at_limit, jobs, strict=True):
        row = records["limit"][k]
        figures = read.value[job, row], read.widened[job, row], read.limits.unit[row]
        table.loc[k, "before":"factor"] = *figures, float(read.ptdf[job, row])
    table["shortfall_mw"] = ends["shortfall_mw"]
    if "total_mw" in ends:
        table["exchange_mw"] = model.describe(of_row)["exchange_mw"][0]
        table["total_mw"] = counter_transfer.total_mw(table.exchange_mw.to_numpy(), ends)
    table = table.assign(**{name: x for name, x in ends.items() if name.startswith("counter_")})
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="rank"))
