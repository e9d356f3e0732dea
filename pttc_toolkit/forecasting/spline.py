"""A surrogate that follows kinks and steps, and knows where it is unsure."""

import numpy as np
from scipy.spatial.distance import cdist

NEIGHBOURS = 8  #: whose errors are lent to a row
_LEAST_WEIGHT, _SMOOTHING, _RIDGE = 0.05, 1e-3, 1e-8


def standardised(x: np.ndarray) -> np.ndarray:
    """The columns that vary, with a mean of 0 and a spread of 1."""
    x = x[:, np.ptp(x, axis=0) > 0]
    return (x - x.mean(axis=0)) / x.std(axis=0)


def spline(x: np.ndarray, known: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's value by a cubic spline through the ``known`` rows, and its likely error.

    That is the RMS error of its nearest known rows, each predicted by a spline that has not seen
    it. Rippa (1999) gives all those errors from one inverse. Inputs weigh by their effect.
    """
    slopes = np.abs(np.linalg.lstsq(np.insert(x[known], 0, 1.0, axis=1), y)[0][1:])
    x = x * (np.sqrt(slopes / max(slopes.sum(), 1e-12)) + _LEAST_WEIGHT)
    distance, plane = cdist(x, x[known]), np.insert(x, 0, 1.0, axis=1)
    n, m = plane[known].shape
    kernel = distance[known] ** 3 + _SMOOTHING * np.eye(n)
    system = np.block([[kernel, plane[known]], [plane[known].T, -_RIDGE * np.eye(m)]])
    inverse = np.linalg.inv(system)
    coefficients = inverse[:, :n] @ y
    unseen_errors = coefficients[:n] / inverse.diagonal()[:n]
    nearest = np.argpartition(distance, min(NEIGHBOURS, n - 1), axis=1)[:, :NEIGHBOURS]
    values = np.hstack([distance**3, plane]) @ coefficients
    return values, np.sqrt(np.mean(unseen_errors[nearest] ** 2, axis=1))
