"""What the rows at hand cannot show: a tail that few of them reach, and inputs that no run saw."""

import numpy as np
from scipy.special import bdtr

from ..weights import Weights

FEW = 50  #: with fewer independent rows beyond a quantile, a bootstrap of it is too narrow
SAME_MW = 0.01  #: the solver's tolerance, and a little more
_STEADY_RUNS = 50  #: with fewer, the range of the runs is itself a matter of chance


def unseen(features: np.ndarray, solved: np.ndarray) -> np.ndarray:
    """A mask of the values far from those of every run, such as an outage that none of them had.

    Far is beyond the range of the runs by more than that range.
    """
    if solved.all():
        return np.zeros(features.shape, dtype=bool)
    runs = features[solved]
    low, high = runs.min(axis=0), runs.max(axis=0)
    reach = (high - low) * max(_STEADY_RUNS / len(runs), 1.0) + 1e-9
    return (features < low - reach) | (features > high + reach)


def _clustering(series: np.ndarray, tail: float, block: int) -> float:
    """How many consecutive rows of a tail tell only as much as one independent row."""
    if block == 1:
        return 1.0
    n = len(series)
    beyond = series <= np.quantile(series, min(max(tail, 10 / n), 0.5))
    sums = np.append(0.0, np.cumsum(np.tile(beyond - beyond.mean(), 2)))
    variance = np.mean((sums[block : n + block] - sums[:n]) ** 2) / block
    return max(variance / (beyond.var() + 1e-300), 1.0)


def _weight_in_tail(series: np.ndarray, weights: np.ndarray, tail: float) -> float:
    """The typical weight of a row in a tail, to which three of the heaviest might also belong."""
    ranked = weights[np.argsort(series)]
    counted = np.append(ranked[ranked.cumsum() <= tail * ranked.sum()], [weights.max()] * 3)
    return counted @ counted / counted.sum()


def _ranks(trials: float, chance: float) -> np.ndarray:
    """The ranks between which a quantile lies, if a binomial count of rows is below it."""
    count = max(int(trials + 1e-6), 1)
    cumulative = bdtr(np.arange(min(count, 4 * FEW) + 1), count, chance)
    return np.searchsorted(cumulative, [0.025, 0.975]) + np.array([0, 1])


def quantile_bounds(
    series: np.ndarray, weights: Weights, size: int, block: int, confidence: float
) -> np.ndarray:
    """95 % bounds of a far quantile that hold for any distribution, over `ERRORS`; else NaN.

    ``series`` is the TTC of ``size`` rows, or of a random part of them, and ``block`` consecutive
    ones depend on each other. The bounds are order statistics. Where even the least TTC may lie
    above the quantile, nothing but 0 MW bounds it.
    """
    n, bounds = len(series), np.full((3, 2), np.nan)
    tail, sign = (1 - confidence, 1) if confidence >= 0.5 else (confidence, -1)
    # What the series, and the whole population, are worth in independent rows.
    weights = np.ones(n) if weights is None else weights / weights.mean()
    heavy = _weight_in_tail(sign * series, weights, tail)
    known = n / heavy / _clustering(sign * series, tail, block)
    independent = 1 / (1 / known - min(heavy, 1.0) * (1 / n - 1 / size))
    if known * tail >= FEW or np.ptp(series) < SAME_MW:
        return bounds
    ladder = np.sort(np.append(series, [min(series.min(), 0.0), series.max()]))[::sign]
    filled = np.append(0.0, np.cumsum(weights[np.argsort(series)][::sign]))

    def at(ranks: np.ndarray, among: float) -> np.ndarray:
        return ladder[np.searchsorted(filled, ranks * n / among - 1e-6)][::sign]

    if independent * tail < FEW:
        bounds[0] = at(_ranks(independent, tail), independent)
    if n < size and n * tail < FEW:  # by how many of the rows in the tail were solved
        bounds[1] = at(_ranks(1 + (size - 1) * tail, n / size), n)
    bounds[2] = at(_ranks(known, tail), known)
    return bounds
