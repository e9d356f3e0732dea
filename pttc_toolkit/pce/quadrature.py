"""Points and weights that stand for one of scipy's distributions in an integral."""

import warnings
from typing import Any

import numpy as np
from scipy import special

from ..errors import InputError
from .checks import Floats

#: Evenly spaced normal scores. In these, the trapezoidal rule converges very fast.
_SCORES = np.arange(0.005, 20.0, 0.01)


def quadrature(distribution: Any) -> tuple[Floats, Floats]:
    """Rising points, and weights that sum to 1. It takes scipy's older and newer interface."""
    names = ("ppf", "isf") if hasattr(distribution, "ppf") else ("icdf", "iccdf")
    tails = special.ndtr(-_SCORES)
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # far out, some quantiles cannot be computed
            lower, upper = (getattr(distribution, name)(tails) for name in names)
        x = np.concatenate([lower[::-1], upper]).astype(float)
        lowest, highest = distribution.support()
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise InputError(
            f"{distribution!r:.60} is no distribution of one variable with all its parameters, "
            "such as scipy.stats.uniform(0, 2)."
        ) from None
    density = np.exp(-0.5 * _SCORES**2)
    known = np.isfinite(x) & (x >= lowest) & (x <= highest)
    x, weights = x[known], np.concatenate([density[::-1], density])[known]
    if len(x) < len(_SCORES) / 2:
        raise InputError("These parameters give no valid distribution.")
    if hasattr(distribution, "pmf") and distribution.pmf(x).any():
        x = np.unique(x)
        weights = distribution.pmf(x)
    return x, weights / weights.sum()
