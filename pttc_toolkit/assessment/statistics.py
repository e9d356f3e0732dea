"""Statistics of a population of TTC values, and their error bars: the paper's Steps 8 and 9."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..weights import Weights, quantile, select, share_below, std
from .unknown import quantile_bounds

CONFIDENCE = (0.8, 0.9, 0.95, 0.98, 0.99)
ERRORS = ("population", "surrogate", "total")
DRAWS = 200
_MOST_ROWS = 20_000  #: in a resample; the spread of a larger population follows by scaling
_FEWEST_BLOCKS = 12
_LEVELS = 256

Draw = Callable[[np.random.Generator], np.ndarray]
"""Gives TTC values for the population that are as likely to be exact as the estimated ones."""


def summarise(
    ttc: np.ndarray, confidence: np.ndarray, weights: Weights = None, method: Any = "linear"
) -> np.ndarray:
    """Mean, standard deviation, TRM at each confidence level, then the quantile at each.

    With no weights, ``ttc`` may have a column for each of several populations.
    """
    mean, spread = np.average(ttc, 0, weights), std(ttc, weights, int(len(ttc) > 1))
    quantiles = quantile(ttc, 1 - confidence, weights, method)
    return np.concatenate([[mean, spread], mean - quantiles, quantiles])


def _range(estimate: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """The central 95 % of the deviations about an estimate, widened to hold the estimate."""
    low, high = np.quantile(deviations, [0.025, 0.975], axis=0, method="median_unbiased")
    return np.stack([estimate + np.minimum(low, 0), estimate + np.maximum(high, 0)], axis=-1)


def block_length(series: np.ndarray) -> int:
    """How many consecutive rows to resample together, so that their dependence is kept.

    The variance of the mean, as blocks estimate it, grows with their length until they outlast
    the dependence. This is the length at which it is greatest, less its standard error.
    """
    n = len(series)
    lengths = np.unique(np.geomspace(1, max(n // _FEWEST_BLOCKS, 1), 20).round().astype(int))
    sums = np.append(0.0, np.cumsum(np.tile(series - series.mean(), 2)))
    variances = [np.mean((sums[b : n + b] - sums[:n]) ** 2) / b for b in lengths]
    return int(lengths[np.argmax(variances / (1 + np.sqrt(lengths / n)))])


def _resampled(
    ttc: np.ndarray,
    confidence: np.ndarray,
    weights: Weights,
    rng: np.random.Generator,
    block: int = 1,
) -> np.ndarray:
    """Bootstrap deviations: how much the statistics move with another population of this size.

    It draws runs of ``block`` consecutive rows, each with its weight, wrapping round at the end.
    """
    n = len(ttc)
    count = -(-min(n, max(_MOST_ROWS, _FEWEST_BLOCKS * block)) // block)
    rows = (rng.integers(n, size=(DRAWS, count, 1)) + np.arange(block)).reshape(DRAWS, -1) % n
    if weights is None:
        drawn = summarise(ttc[rows].T, confidence).T
    else:
        drawn = np.array([summarise(ttc[each], confidence, weights[each]) for each in rows])
    # Few blocks understate the spread, and know it poorly, as few rows do in Student's t.
    few = 1 + 1.5 * (block - 1) / n
    return (drawn - summarise(ttc, confidence, weights)) * np.sqrt(count * block / n) * few


def _from_subset(
    ttc: np.ndarray, confidence: np.ndarray, weights: Weights, rng: np.random.Generator
) -> np.ndarray:
    """Deviations of a far larger population from these random rows of it.

    The n rows cut it into n + 1 parts of equal expected size, so a resample draws from the gaps,
    which go on for one standard deviation beyond the ends. A quantile then has the interval of
    its order statistics, where a plain bootstrap is too narrow in the tail.
    """
    if (n := len(ttc)) > _MOST_ROWS:
        return _resampled(ttc, confidence, weights, rng)
    ends = [max(ttc.min() - ttc.std(), 0.0), ttc.max() + ttc.std()]
    ladder, rungs = np.sort(np.append(ttc, ends)), np.linspace(0, 1, n + 2)
    ranked, drawn = select(weights, np.argsort(ttc)), []
    for _ in range(DRAWS):
        spots = np.sort(rng.random(n))
        nearest = select(ranked, (n * spots).astype(int))  # a value weighs as the row beside it
        drawn.append(summarise(np.interp(spots, rungs, ladder), confidence, nearest, "weibull"))
    return drawn - summarise(ttc, confidence, weights)


def _redrawn(ttc: np.ndarray, draw: Draw, confidence: np.ndarray, weights: Weights) -> np.ndarray:
    """The surrogate's deviations. The seed is fixed, so a tolerance is met on the bars reported."""
    rng = np.random.default_rng(0)
    drawn = [summarise(draw(rng), confidence, weights) for _ in range(DRAWS)]
    return drawn - summarise(ttc, confidence, weights)


def atc_error_mw(ttc: np.ndarray, draw: Draw, confidence: np.ndarray, weights: Weights) -> float:
    """The farthest that the surrogate's interval reaches from any of the ATC values."""
    deviations = _redrawn(ttc, draw, confidence, weights)[:, -len(confidence) :]
    return float(np.abs(_range(np.zeros(len(confidence)), deviations)).max())


def intervals(
    ttc: np.ndarray,
    draw: Draw | None,
    size: int,
    confidence: np.ndarray,
    rng: np.random.Generator,
    order: np.ndarray | None = None,
    weights: Weights = None,
) -> np.ndarray:
    """95 % intervals of `summarise`, over `ERRORS`, statistics and bounds.

    Without ``draw``, the values are exact: the whole population, or a random part of ``size``
    rows, whose distance from the whole then stands in the surrogate's place. Rows that
    have an ``order`` in time are resampled in blocks.
    """
    estimate = summarise(ttc, confidence, weights)
    rows = slice(None) if order is None else order
    pull = ttc if weights is None else weights * (ttc - estimate[0])  # of each row on the mean
    block = 1 if order is None else block_length(pull[rows])
    population = _resampled(ttc[rows], confidence, select(weights, rows), rng, block)
    if draw is None:
        known = len(ttc) / size
        method = _from_subset(ttc, confidence, weights, rng) if known < 1 else 0.0
        method *= np.sqrt(1 - known)
        share: Any = known
        if block > 1 and known < 1:  # take out only the part that comes from the choice of rows
            share = np.maximum(1 - np.var(method, 0) / (population.var(0) + 1e-300), known)
        population *= np.sqrt(share)
    else:
        method = _redrawn(ttc, draw, confidence, weights)
    parts = (population, method + 0 * population, population + method)
    ranges = np.array([_range(estimate, deviations) for deviations in parts])
    if draw is not None:
        # Lent errors add to the spread, but true ones take as much from it if the model is noisy.
        ranges[1, 1] = estimate[1] + np.abs(ranges[1, 1] - estimate[1]).max() * np.array([-1, 1])
    for k, level in enumerate(confidence, start=-len(confidence)):
        whole = size if draw is None else len(ttc)
        bounds = quantile_bounds(ttc[rows], select(weights, rows), whole, block, level)
        for place, wider in ((k, bounds), (k - len(confidence), estimate[0] - bounds[:, ::-1])):
            ranges[:, place, 0] = np.fmin(ranges[:, place, 0], wider[:, 0])
            ranges[:, place, 1] = np.fmax(ranges[:, place, 1], wider[:, 1])
    ranges[2] = np.stack([ranges[..., 0].min(axis=0), ranges[..., 1].max(axis=0)], axis=-1)
    return ranges


def paired_intervals(
    base: np.ndarray,
    other: np.ndarray,
    confidence: np.ndarray,
    weights: Weights,
    seed: int,
    is_series: bool,
) -> np.ndarray:
    """95 % intervals of `summarise` of some rows in one study, less that in the ``base``.

    Both are resampled alike, so that what they have in common cancels. A series goes in blocks.
    """
    change = other - base
    pull = change if weights is None else weights * (change - np.average(change, 0, weights))
    block = max(block_length(pull), block_length(base)) if is_series else 1
    moved = [
        _resampled(x, confidence, weights, np.random.default_rng(seed), block)
        for x in (base, other)
    ]
    estimate = summarise(other, confidence, weights) - summarise(base, confidence, weights)
    return _range(estimate, moved[1] - moved[0])


def floored(ranges: np.ndarray) -> np.ndarray:
    """`intervals` that reach below 0 MW only where a figure can: in TRM."""
    n = ranges.shape[-2] // 2 - 1
    return np.maximum(ranges, np.repeat([0.0, -np.inf, 0.0], [2, n, n])[:, None])


def distribution(ttc: np.ndarray, weights: Weights) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Levels in MW, with a kernel density (Silverman's bandwidth) and the empirical CDF there."""
    from scipy.ndimage import gaussian_filter1d

    rows = len(ttc) if weights is None else weights.sum() ** 2 / (weights @ weights)  # Kish's
    width = max(0.9 * std(ttc, weights) * rows**-0.2, 0.01)
    levels, step = np.linspace(
        max(ttc.min() - 3 * width, 0), ttc.max() + 3 * width, _LEVELS, retstep=True
    )
    counts = np.bincount(np.rint((ttc - levels[0]) / step).astype(int), weights, _LEVELS)
    density = gaussian_filter1d(counts.astype(float), width / step)  # reflected at the ends
    cdf = share_below(ttc, levels, weights, "right")
    return levels, density / np.trapezoid(density, levels), cdf
