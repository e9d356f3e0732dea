"""The adaptive method: solve a few rows, learn from them, and spend the next runs on what matters.

Each round about doubles the runs. Some go where the forecast is least sure, which mends the mean
and the spread. The others go to the rows that may lie on either side of a quantile, where ATC is
read: once those are solved, the quantile is exact whatever the error elsewhere.
"""

import numpy as np
from threadpoolctl import threadpool_limits

from ...errors import InputError
from ...solving.records import ttc_mw
from ...solving.runner import Runner
from ..estimate import Estimate, Stopwatch
from ..statistics import atc_error_mw
from ..surrogate import Features
from .learner import Learner
from .prediction import Forecast

TOLERANCE_MW = 0.5
FIRST_RUNS = 16
TRUSTED_RUNS = 50  #: with fewer, the error bars are too rough to stop on
TRUSTED_ERROR = 0.02  #: nor are they trusted above this validation error
PATIENCE = 1024  #: with no budget, a surrogate that needs more runs gives way to Monte Carlo


def _rounds(budget: int) -> list[int]:
    """The runs made by the end of each round."""
    first = min(FIRST_RUNS, max(budget // 2, 1))
    count = max(int(np.ceil(np.log(budget / first) / np.log(2.2))), 3)
    return sorted(set(np.rint(np.geomspace(first, budget, count + 1)).astype(int).tolist()))


def _first_rows(pattern: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Random rows, spread over the states of the branches more evenly than they occur."""
    order = rng.permutation(len(pattern))
    by_pattern = order[np.argsort(pattern[order], kind="stable")]
    turn, ranked = np.empty(len(pattern)), pattern[by_pattern]
    turn[by_pattern] = np.arange(len(pattern)) - np.searchsorted(ranked, ranked)
    priority = (turn + 0.5) / np.sqrt(np.bincount(pattern)[pattern])
    return order[np.argsort(priority[order], kind="stable")[:count]]


def _threshold_rows(forecast: Forecast, free: np.ndarray, count: int) -> list[int]:
    """For each gate that shuts in some row, the row that only just passes: a dip may catch it."""
    rows = []
    for values, (_, end) in zip(forecast.values, forecast.models.stretch_mw, strict=True):
        passing = np.flatnonzero(free & (values > end) & (forecast.ttc > end))
        if len(passing) and values.min() < end:
            rows.append(int(passing[values[passing].argmin()]))
    return list(dict.fromkeys(rows))[:count]


def _borderline_rows(
    forecast: Forecast, free: np.ndarray, count: int, confidence: np.ndarray, farthest: float
) -> list[int]:
    """The rows that the smallest error puts across a quantile, the tail's counting for more."""
    tails = np.minimum(confidence, 1 - confidence)
    around = 1 - confidence + np.outer([-0.3, 0, 0.3], tails)
    below, quantiles, above = np.nanquantile(forecast.ttc, around)
    weights = np.sqrt((above - below) / tails)  # a misplaced row moves a quantile by the gap there
    score = np.zeros(len(free))
    for error in np.geomspace(0.003, farthest, 30):
        low, high = forecast.off_by(-error), forecast.off_by(error)
        for quantile, weight in zip(quantiles, weights, strict=True):
            across = free & (low <= quantile) & (quantile < high)
            score = np.maximum(score, across * weight * np.exp(-error))
    best = np.argsort(-score, kind="stable")[:count]
    return best[score[best] > 0].tolist()


def _doubtful_rows(
    forecast: Forecast, free: np.ndarray, count: int, rng: np.random.Generator
) -> list[int]:
    """Rows drawn in proportion to the variance of their error."""
    size = forecast.residuals.size()
    variance = sum(
        weight * (forecast.off_by(error * size) - forecast.off_by(-error * size)) ** 2
        for error, weight in ((0.7, 1.0), (2.0, 0.03))
    )
    keys = np.where(free, variance + 1e-12, -1.0) / rng.exponential(size=len(free))
    shortlist = np.argsort(-keys)[: min(20 * count, free.sum())]
    keys, group, lessons, rows = (
        keys[shortlist],
        forecast.group[shortlist],
        forecast.lessons + 1.0,
        [],
    )
    for _ in range(count):
        best = int(keys.argmax())
        rows.append(int(shortlist[best]))
        lessons[group[best]] += 1  # one run teaches much about a group that had few
        keys[group == group[best]] *= (1 - 1 / lessons[group[best]]) ** 2
        keys[best] = -1.0
    return rows


def _next_rows(
    forecast: Forecast,
    solved: np.ndarray,
    total: int,
    confidence: np.ndarray,
    for_atc_alone: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    free, count = ~solved, total - int(solved.sum())
    rows = _threshold_rows(forecast, free, count // 3)
    free[rows] = False
    share = 0.0 if total < 2 * FIRST_RUNS else 0.4 if total < 100 else 0.65
    farthest = 10.0 if for_atc_alone else 3.0
    rows += _borderline_rows(forecast, free, int(share * count), confidence, farthest)
    free[rows] = False
    return np.array(_doubtful_rows(forecast, free, count - len(rows), rng) + rows)


def _is_upset(forecast: Forecast, learner: Learner, rows: np.ndarray) -> bool:
    """Whether a new run lay far outside its forecast. The refit hides that, but more may follow."""
    exact, slack = ttc_mw(learner.runner.records[rows]), 0.5 * learner.known.scale
    low, high = (forecast.off_by(error)[rows] for error in (-10.0, 10.0))
    return bool(((exact < low - slack) | (exact > high + slack)).any())


def _is_within(forecast: Forecast, tolerance_mw: float, confidence: np.ndarray) -> bool:
    known = forecast.ttc[~np.isnan(forecast.ttc)]
    trusted = forecast.validation_error() < TRUSTED_ERROR
    return trusted and atc_error_mw(known, forecast.draw, confidence) <= tolerance_mw


def adaptive(
    runner: Runner,
    runs: int | None,
    rng: np.random.Generator,
    watch: Stopwatch,
    tolerance_mw: float | None,
    confidence: np.ndarray,
) -> Estimate:
    """Work until the budget is spent, or the interval of every ATC is within the tolerance."""
    if runs is None and tolerance_mw is None:
        tolerance_mw = TOLERANCE_MW
    learner, forecast, stopped = Learner(runner, rng), None, "budget"
    with threadpool_limits(1, "blas"):  # small matrices, and the same bits on any number of cores
        for total in _rounds(min(runs or PATIENCE, len(runner.values))):
            with watch("predict"):
                if forecast is None:
                    free, count = np.flatnonzero(~runner.solved), total - int(runner.solved.sum())
                    rows = free[_first_rows(learner.pattern[free], count, rng)]
                else:
                    seeking = tolerance_mw is not None
                    rows = _next_rows(forecast, runner.solved, total, confidence, seeking, rng)
            with watch("solver"):
                learner.learn(rows, None if forecast is None else forecast.ttc)
            upset = forecast is not None and _is_upset(forecast, learner, rows)
            if len(learner.known.ttc) < 4:
                continue
            with watch("fit"):
                forecast = Forecast(learner)
            with watch("statistics"):
                due = tolerance_mw is not None and total >= TRUSTED_RUNS and not upset
                if due and _is_within(forecast, tolerance_mw or 0.0, confidence):
                    stopped = "tolerance"
                    break
    if runs is None and stopped == "budget":
        with watch("solver"):
            runner.solve(np.flatnonzero(~runner.solved))
    parts = () if forecast is None else (Features.of(runner.model.inputs), forecast.models)
    facts = {} if tolerance_mw is None else {"tolerance_mw": tolerance_mw}
    if forecast is not None:
        facts |= {
            "validation_error": forecast.validation_error(),
            "limits_modelled": len(forecast.values),
        }
    if runner.solved.all():
        return Estimate(ttc_mw(runner.records), "population", parts=parts, facts=facts)
    if forecast is None:
        raise InputError(
            f"the solver gave a TTC for only {len(learner.known.ttc)} rows; check the study."
        )
    return Estimate(forecast.ttc, stopped, forecast.draw, parts, forecast.records, facts)
