"""The adaptive method: solve a few rows, learn from them, and spend the next runs on what matters.

Each round about doubles the runs. Some go where the forecast is least sure, which mends the mean
and the spread. The others go to the rows that may lie on either side of a quantile, where ATC is
read: once those are solved, the quantile is exact whatever the error elsewhere.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from ..errors import InputError
from ..studies.model import ttc_mw
from ..studies.runner import Runner
from .estimate import Estimate, Stopwatch
from .forecast import Forecast, make_forecast
from .learner import Learner
from .statistics import atc_error_mw
from .surrogate import Features

TOLERANCE_MW = 0.5
MOST_RUNS = 2000  #: the budget when only a tolerance is given
FIRST_RUNS = 16
_SAFE_SPREADS = 3.0  #: a row this far from a quantile is not worth a run
TRUSTED_RUNS = 50  #: with fewer, the error bars are too rough to stop on


def _rounds(budget: int) -> list[int]:
    """The runs made by the end of each round."""
    first = min(FIRST_RUNS, max(budget // 2, 1))
    count = max(int(np.ceil(np.log(budget / first) / np.log(2.2))), 3)
    return sorted(set(np.rint(np.geomspace(first, budget, count + 1)).astype(int).tolist()))


def _first_rows(pattern: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Random rows, spread over the states of the branches more evenly than they occur."""
    order = rng.permutation(len(pattern))
    by_pattern = order[np.argsort(pattern[order], kind="stable")]
    turn = np.empty(len(pattern))
    turn[by_pattern] = np.arange(len(pattern)) - np.searchsorted(
        pattern[by_pattern], pattern[by_pattern]
    )
    priority = (turn + 0.5) / np.sqrt(np.bincount(pattern)[pattern])
    return order[np.argsort(priority[order], kind="stable")[:count]]


def _doubtful_rows(
    forecast: Forecast, free: np.ndarray, count: int, rng: np.random.Generator
) -> list[int]:
    """Rows drawn in proportion to the variance of their error."""
    rival, reach = forecast.rival, forecast.transfer + 2 * forecast.spread
    chance = np.exp(-(np.clip(rival.distance, -30, 30) ** 2) / 2) / 4
    stake = np.where(rival.is_gate, np.maximum(reach - rival.ttc, 0.0), rival.spread)
    own = forecast.spread * forecast.residuals.size() * (rival.distance >= 0)
    variance = (own**2 + chance * stake**2) * (reach > 0)
    keys = np.where(free, np.nan_to_num(variance) + 1e-12, -1.0) / rng.exponential(size=len(free))
    lessons, rows = forecast.lessons + 1.0, []
    shortlist = np.argsort(-keys)[: min(20 * count, free.sum())]
    keys, group = keys[shortlist], forecast.group[shortlist]
    for _ in range(count):
        best = int(keys.argmax())
        rows.append(int(shortlist[best]))
        lessons[group[best]] += 1  # one run teaches much about a group that had few
        keys[group == group[best]] *= (1 - 1 / lessons[group[best]]) ** 2
        keys[best] = -1.0
    return rows


def _borderline_rows(
    forecast: Forecast, free: np.ndarray, count: int, confidence: np.ndarray
) -> list[int]:
    """The rows most likely to be on the wrong side of a quantile, the tail's counting for more."""
    rival, score = forecast.rival, np.zeros(len(free))
    for level in confidence:
        tail = min(level, 1 - level)
        around = 1 - level + tail * np.array([-0.3, 0, 0.3])
        low, quantile, high = np.nanquantile(forecast.ttc, around)
        own, other = (
            np.abs(ttc - quantile) / np.maximum(spread, 1e-9)
            for ttc, spread in ((forecast.transfer, forecast.spread), (rival.ttc, rival.spread))
        )
        across = (forecast.transfer > quantile) & (rival.ttc < quantile) & rival.is_gate
        distance = np.minimum.reduce(
            [
                own + np.maximum(-rival.distance, 0.0),
                other + np.maximum(rival.distance, 0.0),
                np.where(across, np.abs(rival.distance), np.inf),
            ]
        )
        # A misplaced row moves the quantile by the gap between the rows there.
        weight = np.sqrt((high - low) / tail) * (distance < _SAFE_SPREADS)
        score = np.maximum(score, weight * np.exp(-distance))
    best = np.argsort(-np.where(free, score, -1.0), kind="stable")[:count]
    return best[free[best] & (score[best] > 0)].tolist()


def _next_rows(
    forecast: Forecast,
    solved: np.ndarray,
    count: int,
    share: float,
    confidence: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    free = ~solved
    rows = _borderline_rows(forecast, free, int(share * count), confidence)
    free[rows] = False
    return np.array(_doubtful_rows(forecast, free, count - len(rows), rng) + rows)


def adaptive(
    runner: Runner,
    runs: int | None,
    rng: np.random.Generator,
    watch: Stopwatch,
    tolerance_mw: float | None,
    confidence: np.ndarray,
) -> Estimate:
    """Work until the budget is spent, or the interval of every ATC is within the tolerance."""
    size = len(runner.values)
    if runs is None and tolerance_mw is None:
        tolerance_mw = TOLERANCE_MW
    budget = min(runs or MOST_RUNS, size)
    learner, forecast, stopped = Learner(runner, rng), None, "budget"
    with threadpool_limits(1, "blas"):  # small matrices, and the same bits on any number of cores
        for total in _rounds(budget):
            count = total - int(runner.solved.sum())
            if forecast is None:
                free = np.flatnonzero(~runner.solved)
                rows = free[_first_rows(learner.pattern[free], count, rng)]
            else:
                share = 0.0 if total < 2 * FIRST_RUNS else 0.4 if total < 100 else 0.7
                rows = _next_rows(forecast, runner.solved, count, share, confidence, rng)
            with watch("solver"):
                learner.learn(rows, None if forecast is None else forecast.ttc)
            if len(learner.ttc) < 4:
                continue
            with watch("fit"):
                forecast = make_forecast(learner)
            if tolerance_mw is not None and TRUSTED_RUNS <= total:
                with watch("statistics"):
                    known = forecast.ttc[~np.isnan(forecast.ttc)]
                    if atc_error_mw(known, forecast.draw, confidence) <= tolerance_mw:
                        stopped = "tolerance"
                        break
    if runner.solved.all():
        stopped = "population"
    if forecast is None:
        if stopped == "population":
            return Estimate(ttc_mw(runner.records), stopped)
        raise InputError(
            f"the solver gave a TTC for only {len(learner.ttc)} rows; check the study."
        )
    facts = {
        "validation_error": forecast.validation_error,
        "limits_modelled": len(forecast.models.gate),
    }
    facts |= {} if tolerance_mw is None else {"tolerance_mw": tolerance_mw}
    parts = (Features.of(runner.model.inputs), forecast.models)
    return Estimate(forecast.ttc, stopped, forecast.draw, parts, forecast.records, facts)
