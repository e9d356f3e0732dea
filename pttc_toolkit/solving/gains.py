"""What lifting each limiter would gain.

Only the rows in which a limiter binds can gain from it. Those are solved again without its limit,
or a random sample of them is.
"""

from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import cpf
from ..display import at_limit
from ..weights import Weights
from .counter_transfer import is_cheap
from .model import Model
from .records import ttc_mw
from .runner import Runner

LIMITERS, PAIRS = 6, 3  #: so many are measured, of those that bind most often
MOST_ROWS = 300  #: for each, in a small study
SHARE_OF_RUNS, FEWEST_ROWS = 0.01, 4  #: likewise, in a large one


class _Limiter(NamedTuple):
    kind: str
    elements: tuple[int, ...]  #: parallel circuits go together, since each would hide the other
    name: str


def _limiter(model: Model, row: int) -> _Limiter:
    limits = model.layout.problem.limits
    kind, element, label = str(limits.kind[row]), int(limits.element[row]), limits.label[row]
    if kind not in ("thermal", "angle"):
        return _Limiter(kind, (element,), at_limit(kind, label))
    ends = np.sort(model.network.branches.nodes, axis=1)
    parallel = np.flatnonzero((ends == ends[element]).all(axis=1)).tolist()
    if len(parallel) > 1:
        label = f"{model.network.branch_labels[parallel[0]].partition('#')[0]} (all circuits)"
    return _Limiter(kind, tuple(parallel), at_limit(kind, label))


def _limit_rows(records: np.ndarray) -> np.ndarray:
    return np.where(records["outcome"] == cpf.LIMIT, records["limit"], -1)


class _Trials:
    """``limit`` is the row of the table of limits that binds in each sample, or -1."""

    def __init__(self, runner: Runner, limit: np.ndarray, weights: np.ndarray) -> None:
        self.runner, self.weights = runner, weights / weights.sum()
        self.binds: dict[_Limiter, np.ndarray] = defaultdict(lambda: np.zeros(len(limit), bool))
        for row in np.unique(limit[limit >= 0]):
            self.binds[_limiter(runner.model, row)] |= limit == row
        self.most_rows = max(int(SHARE_OF_RUNS * runner.solved.sum()), FEWEST_ROWS)
        if is_cheap(runner.model.layout):
            self.most_rows = MOST_ROWS

    def share(self, *limiters: _Limiter) -> float:
        return float(sum(self.weights[self.binds[limiter]].sum() for limiter in limiters))

    def lift(self, *lifted: _Limiter) -> tuple[dict[str, Any], _Limiter | None]:
        """The gain from lifting these at once, if it is known; and what most often binds then."""
        runner, model = self.runner, self.runner.model
        binds = np.any([self.binds[limiter] for limiter in lifted], axis=0)
        rows = np.random.default_rng(0).permutation(np.flatnonzero(binds & runner.solved))
        rows = np.sort(rows[: self.most_rows])
        for limiter in lifted:
            model = model.lifting(limiter.kind, np.array(limiter.elements))
        resources = replace(runner.resources, client=None, checkpoint=None)
        records = Runner(model, runner.values[rows], resources).solve(np.arange(len(rows)))
        if not (has_ttc := ~np.isnan(ttc_mw(records))).any():
            return {}, None
        rows, records = rows[has_ttc], records[has_ttc]
        before, after, weights = ttc_mw(runner.records[rows]), ttc_mw(records), self.weights[rows]
        gain_mw, share = np.average(after - before, weights=weights), self.share(*lifted)
        error_mw = np.linalg.norm(weights * (after - before - gain_mw)) / weights.sum()
        error_mw *= np.sqrt((1 - len(rows) / binds.sum()) * len(rows) / max(len(rows) - 1, 1))
        found = {
            "limiters": [limiter.name for limiter in lifted],
            "share": share,
            "gain_mw": float(share * gain_mw),
            "error_mw": float(share * error_mw),
            "freed_share": float(share * np.average((before == 0) & (after > 0), weights=weights)),
            "rows": len(rows),
        }
        taking_over: Counter[_Limiter] = Counter()
        for row, count in Counter(x for x in _limit_rows(records).tolist() if x >= 0).items():
            taking_over[_limiter(model, row)] += count
        return found, max(taking_over, key=taking_over.__getitem__, default=None)


def gains(runner: Runner, predicted: np.ndarray | None, weights: Weights) -> list[dict[str, Any]]:
    """The commonest limiters, alone and in pairs, by their gain in mean TTC for each limit lifted.

    Two ties may each gain little alone, since the other takes over at once. So each limiter is
    also lifted with the one that most often does. ``predicted`` has the limits of unsolved rows.
    """
    limit, is_known = _limit_rows(runner.records), runner.solved & ~np.isnan(ttc_mw(runner.records))
    if predicted is not None:
        limit = np.where(runner.solved, limit, _limit_rows(predicted))
        is_known |= ~runner.solved
    counts = is_known * (1.0 if weights is None else weights)
    trials, found = _Trials(runner, np.where(is_known, limit, -1), counts), []
    pairs: dict[frozenset[_Limiter], tuple[_Limiter, _Limiter]] = {}
    for limiter in sorted(trials.binds, key=trials.share, reverse=True)[:LIMITERS]:
        gain, successor = trials.lift(limiter)
        found.append(gain)
        if successor is not None:
            pairs.setdefault(frozenset((limiter, successor)), (limiter, successor))
    found += [trials.lift(*pair)[0] for pair in list(pairs.values())[:PAIRS]]
    return sorted(filter(None, found), key=lambda gain: -gain["gain_mw"] / len(gain["limiters"]))
