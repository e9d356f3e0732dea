"""Statistics of rows that count unequally. A row of weight 4 counts as four such rows.

Weights are positive. Where they are None the rows count alike, and numpy's own results are given.
"""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

Weights = np.ndarray | None


def select(weights: Any, rows: Any) -> Any:
    """The weights of some rows; likewise any other array that may be None."""
    return None if weights is None else weights[rows]


def weights_of(result: xr.Dataset, rows: Any = slice(None)) -> Weights:
    """The weights of a result's rows, or of some of them."""
    return result["weight"].values[rows] if "weight" in result.coords else None


def mean_of(result: xr.Dataset, values: xr.DataArray) -> float:
    """The mean over those of a result's rows that have a value."""
    known = values.notnull().values
    return np.average(values.values[known], weights=weights_of(result, known))


def _counts(weights: np.ndarray) -> np.ndarray:
    """Weights as numbers of rows: scaled up, if need be, until the lightest is one row."""
    return weights / min(weights.min(), 1.0)


def std(x: np.ndarray, weights: Weights, ddof: int = 0) -> float:
    """The standard deviation."""
    if weights is None:
        return x.std(axis=0, ddof=ddof)
    counts = _counts(weights)
    return np.sqrt(counts @ (x - np.average(x, weights=counts)) ** 2 / (counts.sum() - ddof))


def quantile(x: np.ndarray, q: ArrayLike, weights: Weights, method: Any = "linear") -> Any:
    """The quantiles, by numpy's ``method`` "linear" or "weibull"."""
    q = np.asarray(q)
    if weights is None:
        return np.quantile(x, q, axis=0, method=method)
    order = np.argsort(x)
    counts = _counts(weights)[order]
    last = np.cumsum(counts)  # each row fills the ranks up to this one, counted from 1
    ranks = np.column_stack([last - counts + 1, last]).ravel()
    wanted = {"linear": 1 + q * (last[-1] - 1), "weibull": q * (last[-1] + 1)}[method]
    return np.interp(wanted, ranks, np.repeat(x[order], 2))


def share_below(x: np.ndarray, levels: ArrayLike, weights: Weights, side: Any = "left") -> Any:
    """The share of the rows below each level; with ``side`` "right", of those at it too."""
    order = np.argsort(x)
    sums = np.append(0, np.cumsum(np.ones(len(x)) if weights is None else weights[order]))
    return sums[np.searchsorted(x[order], levels, side)] / sums[-1]
