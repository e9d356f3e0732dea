"""Polynomials of one variable that are orthonormal for its distribution.

The paper solves the moment system (17) for the coefficients of (11), and normalises them by
(18)-(19). That system is ill-conditioned: at mean 10 and standard deviation 0.1, no digit is left
at degree 6. The same polynomials obey a three-term recurrence, which is used here instead::

    norms[l] * psi[l + 1](x) = (x - shifts[l]) * psi[l](x) - norms[l - 1] * psi[l - 1](x)
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import hankel

from ..errors import InputError
from .checks import MAX_DEGREE, Floats, check_whole, finite_array, is_constant
from .quadrature import quadrature

#: A norm below this, in standard deviations, is rounding: the variable has no more values.
_NULL_NORM = 1e-7
#: Largest relative error that the rounding of raw moments may leave in a squared norm.
_MOMENT_ERROR = 1e-4
#: No polynomial may rest on points of a distribution that have less weight than this.
_TAIL = 1e-60


def moments(x: ArrayLike, order: int) -> Floats:
    """Raw sample moments of one variable (the paper's Step 4a).

    Parameters
    ----------
    x : array_like of shape (n,)
        Samples.
    order : int
        Highest power.

    Returns
    -------
    ndarray of shape (order + 1,)
        The means of ``x**0`` to ``x**order``.

    Examples
    --------
    >>> moments([1, 3], 2)
    array([1., 2., 5.])
    """
    check_whole(order, "order")
    x = finite_array(x, "x", 1)
    return np.array([np.mean(x**power) for power in range(order + 1)])


def recurrence(x: Floats, shifts: Floats, norms: Floats) -> Floats:
    """Evaluate the three-term recurrence; the result's first axis is the degree.

    The first axis of ``shifts`` and ``norms`` is the step, and the rest broadcast against ``x``.
    """
    values = np.ones((len(shifts) + 1, *x.shape))
    for step in range(len(shifts)):
        lower = norms[step - 1] * values[step - 1] if step else 0.0
        values[step + 1] = ((x - shifts[step]) * values[step] - lower) / norms[step]
    return values


@dataclass(frozen=True, eq=False)
class OrthonormalBasis:
    """The polynomials of (18), from degree 0 to `degree`, for one variable.

    Build one with `from_data`, `from_distribution`, `from_moments` or `hermite`, and call it to
    evaluate.

    Attributes
    ----------
    shifts, norms : ndarray of shape (degree,)
        Coefficients of the recurrence, in the variable's units. The first of each are its mean
        and its standard deviation.

    Examples
    --------
    >>> basis = OrthonormalBasis.from_data([0, 1, 0, 1], degree=3)
    >>> basis.degree
    1
    >>> basis([0, 1])
    array([[ 1., -1.],
           [ 1.,  1.]])
    """

    shifts: Floats
    norms: Floats

    @classmethod
    def from_data(cls, x: ArrayLike, degree: int) -> Self:
        """The basis that is orthonormal over samples (the paper's Step 4).

        Parameters
        ----------
        x : array_like of shape (n,)
            Samples, in any units.
        degree : int
            Highest degree wanted. It is capped at the number of distinct values minus 1, where
            values that differ only by rounding count as one.
        """
        check_whole(degree, "degree", MAX_DEGREE)
        x = finite_array(x, "x", 1)
        if is_constant(x):
            return cls(np.empty(0), np.empty(0))
        return cls._over(x, np.full(len(x), 1 / len(x)), degree)

    @classmethod
    def from_distribution(cls, distribution: Any, degree: int) -> Self:
        """The basis that is orthonormal for a distribution, such as ``scipy.stats.uniform(0, 2)``.

        The degree is capped at the number of its values minus 1.
        """
        check_whole(degree, "degree", MAX_DEGREE)
        x, weights = quadrature(distribution)
        basis = cls._over(x, weights, degree)
        if weights[[0, -1]].min() < _TAIL:
            shares = weights * recurrence(x, basis.shifts, basis.norms)[-1] ** 2
            if basis.degree < min(degree, 2) or not shares[weights < _TAIL].sum() < 1e-4:
                raise InputError(
                    f"Degree {degree} needs moments up to order {2 * degree}, but the tail of this "
                    "distribution is too heavy. Lower the degree, or transform the variable."
                )
        return basis

    @classmethod
    def _over(cls, x: Floats, weights: Floats, degree: int) -> Self:
        """Stieltjes's procedure, for points whose weights sum to 1."""
        mean = weights @ x
        std = np.sqrt(weights @ (x - mean) ** 2)
        z = (x - mean) / (std or 1.0)
        values = np.ones((min(degree, len(np.unique(x)) - 1) + 1, len(z)))
        shifts, norms = [], []
        for known in range(1, len(values)):
            lower, raised = values[:known], z * values[known - 1]
            overlaps = lower @ (weights * raised)
            raised -= overlaps @ lower
            raised -= (lower @ (weights * raised)) @ lower  # a second pass removes the rounding
            norm = np.sqrt(weights @ raised**2)
            if not norm >= _NULL_NORM:
                break
            values[known] = raised / norm
            shifts.append(overlaps[-1])
            norms.append(norm)
        return cls(mean + std * np.array(shifts), std * np.array(norms))

    @classmethod
    def from_moments(cls, moments: ArrayLike, degree: int) -> Self:
        """The basis that solves (17)-(19) for given raw moments.

        Parameters
        ----------
        moments : array_like
            Raw moments of order 0 (which is 1) to at least ``2 * degree``.
        degree : int
            Highest degree wanted. It is capped if the moments are those of few distinct values.

        Raises
        ------
        InputError
            If no distribution has these moments, or their rounding hides its shape. That happens
            when the mean is many standard deviations from 0.
        """
        check_whole(degree, "degree", MAX_DEGREE)
        mu = finite_array(moments, "moments", 1)
        if len(mu) <= 2 * degree or not np.isclose(mu[0], 1.0):
            raise InputError(
                f"Degree {degree} needs the {2 * degree + 1} moments of order 0 to {2 * degree}, "
                f"starting with 1, but there are {len(mu)}, starting with {mu[0]:g}."
            )
        products = hankel(mu[: degree + 1], mu[degree : 2 * degree + 1]) / mu[0]
        lower, current = np.zeros(degree + 1), np.eye(degree + 1)[0]
        shifts: list[float] = []
        norms: list[float] = []
        for step in range(degree):
            raised = np.roll(current, 1)
            shift = raised @ products @ current
            raised -= shift * current + (norms[-1] * lower if norms else 0.0)
            square = raised @ products @ raised  # (19)
            rounding = 4 * np.finfo(float).eps * (abs(raised) @ abs(products) @ abs(raised))
            if norms and rounding > _MOMENT_ERROR * max(abs(square), norms[0] ** 2):
                raise InputError(
                    f"Rounding in these raw moments hides the polynomial of degree {step + 1}. "
                    "Give the moments of the variable minus its mean, or use from_data."
                )
            if square < -100 * rounding:
                raise InputError(f"No distribution has these moments up to order {2 * step + 2}.")
            if square <= 100 * rounding:
                break
            shifts.append(shift)
            norms.append(np.sqrt(square))
            lower, current = current, raised / norms[-1]
        return cls(np.array(shifts), np.array(norms))

    @classmethod
    def hermite(cls, degree: int) -> Self:
        """The Hermite basis up to ``degree``, orthonormal for a standard normal variable."""
        check_whole(degree, "degree", MAX_DEGREE)
        return cls(np.zeros(degree), np.sqrt(np.arange(1.0, degree + 1)))

    @property
    def degree(self) -> int:
        """Highest degree in the basis."""
        return len(self.shifts)

    @property
    def coefficients(self) -> Floats:
        """Monomial coefficients of (18), where ``[l, k]`` multiplies ``x**k`` at degree ``l``.

        They are for reading. To evaluate, call the basis, which does not suffer cancellation.
        """
        rows = np.eye(self.degree + 1)
        for step, (shift, norm) in enumerate(zip(self.shifts, self.norms, strict=True)):
            lower = self.norms[step - 1] * rows[step - 1] if step else 0.0
            rows[step + 1] = (np.roll(rows[step], 1) - shift * rows[step] - lower) / norm
        return rows

    def __call__(self, x: ArrayLike) -> Floats:
        """Values at ``n`` points, of shape ``(n, degree + 1)``."""
        return recurrence(finite_array(x, "x", 1), self.shifts, self.norms).T
