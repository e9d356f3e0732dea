"""The expansion (9), and its fit to samples: the paper's Steps 3 to 5."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, located, suggest
from .basis import OrthonormalBasis, recurrence
from .checks import MAX_DEGREE, Floats, check_whole, finite_array, is_constant, regression_data
from .decorrelation import KernelComponents, check_decorrelation, principal_axes
from .lar import EXACT, distinct_columns, least_angle_regression
from .truncation import hyperbolic_indices

BASES = ("data", "hermite")
#: Most samples times candidate terms in a fit. One copy of that matrix fills 800 MB.
MAX_DESIGN_SIZE = 100_000_000
#: Numbers in each work array of `Expansion.predict` (4 MB).
_CHUNK_SIZE = 500_000


@dataclass(frozen=True, eq=False)
class Expansion:
    """A fitted expansion (9). Every field is a numeric array, so that it can be stored.

    Its variables are the principal components ``(x - centre) @ rotation``, or the inputs
    themselves if ``rotation`` has no columns.

    Attributes
    ----------
    centre : ndarray of shape (n_inputs,)
        Mean of the training inputs.
    rotation : ndarray of shape (n_inputs, n_components)
        Map to components of unit variance (Step 3).
    shifts, norms : ndarray of shape (degree, n_variables)
        Each variable's `OrthonormalBasis`, padded with 0 and 1 above a capped degree.
    indices : ndarray of shape (n_terms, n_variables)
        Degree of each variable in each term (10). Row 0 is the constant.
    coefficients : ndarray of shape (n_terms,)
        The c of (9), in the units of the response.
    """

    centre: Floats
    rotation: Floats
    shifts: Floats
    norms: Floats
    indices: NDArray[np.int8]
    coefficients: Floats

    @property
    def n_terms(self) -> int:
        """Number of terms, with the constant."""
        return len(self.coefficients)

    def predict(self, x: ArrayLike, bounds: tuple[float, float] = (-np.inf, np.inf)) -> Floats:
        """Evaluate (9), a chunk of rows at a time (Step 7).

        Parameters
        ----------
        x : array_like of shape (n_samples, n_inputs)
            Inputs, with the columns of the training data.
        bounds : tuple of float, optional
            Range to clip to. A polynomial overshoots a response that rests on a floor or a cap.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        x = finite_array(x, "x", 2)
        if x.shape[1] != len(self.centre):
            raise InputError(f"x has {x.shape[1]} columns, but the fit had {len(self.centre)}.")
        factors = _factors(self.indices)
        step = 1 + _CHUNK_SIZE // max(x.shape[1] * (len(self.shifts) + 1), self.n_terms)
        y = np.empty(len(x))
        for start in range(0, len(x), step):
            z = _variables(x[start : start + step], self.centre, self.rotation)
            y[start : start + step] = (
                _design(z, self.shifts, self.norms, factors) @ self.coefficients
            )
        return np.clip(y, *bounds)


@dataclass(frozen=True, eq=False)
class Fit:
    """An expansion, with its errors and what was left out of it.

    Attributes
    ----------
    expansion : Expansion
    kernel : KernelComponents or None
        If there is one, the expansion is in its components.
    degree : int
        The H of the truncation that gave it.
    e_cloo, e_loo : float
        The errors (23) and (24), relative to the variance of the response.
    loo_residuals : ndarray of shape (n_samples,)
        Each response minus its leave-one-out prediction.
    n_candidates : int
        Number of terms that were on offer.
    dropped : tuple of int
        Positions of the constant columns, which the expansion ignores.
    n_null : int
        Null components among the other columns, also ignored. With no decorrelation, these are
        the columns that repeat an earlier one, in any units.
    """

    expansion: Expansion
    kernel: KernelComponents | None
    degree: int
    e_cloo: float
    e_loo: float
    loo_residuals: Floats
    n_candidates: int
    dropped: tuple[int, ...]
    n_null: int

    def predict(self, x: Floats) -> Floats:
        """The response at rows of inputs."""
        return self.expansion.predict(x if self.kernel is None else self.kernel.predict(x))


def fit_expansions(
    x: ArrayLike,
    responses: Sequence[ArrayLike],
    degree: int | Iterable[int] = 2,
    q: float = 1.0,
    decorrelation: str = "none",
    basis: Any = "data",
) -> list[Fit]:
    """Fit a sparse expansion (9) to each response, by the paper's Steps 3 to 5.

    The components and the moments come from the rows ``x`` alone. `SparsePCE` describes the other
    arguments. It issues no warnings.
    """
    x = regression_data(x, responses[0], "x")[0]
    degrees, constant = checked_degrees(degree), is_constant(x)
    check_decorrelation(decorrelation)
    _check_basis(basis, x, decorrelation)
    decorrelation = "none" if constant.all() else decorrelation
    kernel = KernelComponents.of(x) if decorrelation == "kernel" else None
    inputs = x if kernel is None else kernel.predict(x)
    centre = inputs.mean(axis=0)
    rotation = principal_axes(x) if decorrelation == "pca" else np.empty((len(centre), 0))
    z = _variables(inputs, centre, rotation)
    usable = distinct_columns(x)[0] if decorrelation == "none" else np.arange(z.shape[1])
    dropped, n_null = tuple(np.flatnonzero(constant).tolist()), (~constant).sum() - len(usable)
    shifts, norms, caps = _bases(z, degrees[-1], basis)
    _candidates(len(x), caps[usable], degrees[-1], q)  # refuses before any fit
    best: dict[int, Fit] = {}
    for h in degrees:
        candidates = _candidates(len(x), caps[usable], h, q)
        design = _design(z[:, usable], shifts[:h, usable], norms[:h, usable], _factors(candidates))
        for k, y in enumerate(responses):
            model = least_angle_regression(design, y)
            if k in best and max(model.e_cloo, EXACT) >= max(best[k].e_cloo, EXACT):
                continue
            indices = np.zeros((len(model.terms), z.shape[1]), dtype=np.int8)
            indices[:, usable] = candidates[model.terms]
            found = Expansion(centre, rotation, shifts[:h], norms[:h], indices, model.coefficients)
            errors = model.e_cloo, model.e_loo, model.loo_residuals
            best[k] = Fit(found, kernel, h, *errors, len(candidates), dropped, int(n_null))
    return list(best.values())


def fit_expansion(x: ArrayLike, y: ArrayLike, *options: Any, **named: Any) -> Fit:
    """`fit_expansions` of one response."""
    return fit_expansions(x, [y], *options, **named)[0]


def checked_degrees(degree: Any) -> list[int]:
    """One degree or several, as a rising list."""
    degrees = list(degree) if np.iterable(degree) and not isinstance(degree, str) else [degree]
    if not degrees:
        raise InputError(f"degree is {degree!r}, which holds no degree.")
    for each in degrees:
        check_whole(each, "degree", MAX_DEGREE)
    return sorted(set(map(int, degrees)))


def _check_basis(basis: Any, x: Floats, decorrelation: str) -> None:
    if isinstance(basis, str) or not isinstance(basis, Sequence | np.ndarray):
        if basis not in BASES:
            raise InputError(
                f"basis must be 'data' or 'hermite', not {basis!r:.60}, or else a list with a "
                f"distribution for each input.{suggest(basis, BASES)}"
            )
    elif len(basis) != x.shape[1]:
        raise InputError(f"basis has {len(basis)} distributions, but x has {x.shape[1]} columns.")
    elif decorrelation != "none":
        raise InputError(
            "The distributions in basis are those of the inputs, not of their components. Leave "
            "out the decorrelation, or use basis='data'."
        )


def _candidates(n_samples: int, caps: NDArray[np.intp], degree: int, q: float) -> NDArray[np.int8]:
    """Step 5a: the terms of (22) in which no variable passes its cap."""
    candidates = hyperbolic_indices(len(caps), degree, q)
    candidates = candidates[(candidates <= caps).all(axis=1)]
    if n_samples * len(candidates) > MAX_DESIGN_SIZE:
        raise InputError(
            f"{n_samples:,} samples of {len(candidates):,} terms are above the limit of "
            f"{MAX_DESIGN_SIZE:,} values. Lower the degree or q, or train on fewer samples."
        )
    return candidates


def _variables(x: Floats, centre: Floats, rotation: Floats) -> Floats:
    """The paper's zeta."""
    return (x - centre) @ rotation if rotation.size else x


def _basis_of(distribution: Any, column: Floats, degree: int) -> OrthonormalBasis:
    basis = OrthonormalBasis.from_distribution(distribution, degree)
    lowest, highest = distribution.support()
    rounding = 1e-6 * np.ptp(column)
    if column.min() < lowest - rounding or column.max() > highest + rounding:
        raise InputError(
            f"its values are {lowest:g} to {highest:g}, but that column of x reaches from "
            f"{column.min():g} to {column.max():g}. scipy's scale is a width, not an end."
        )
    return basis


def _bases(z: Floats, degree: int, kind: Any) -> tuple[Floats, Floats, NDArray[np.intp]]:
    """Step 4: the padded recurrence coefficients of every variable, and their capped degrees."""
    shifts, norms = np.zeros((degree, z.shape[1])), np.ones((degree, z.shape[1]))
    caps = np.zeros(z.shape[1], dtype=np.intp)
    for j, column in enumerate(z.T):
        basis = OrthonormalBasis.from_data(column, degree)
        if not isinstance(kind, str):
            with located(f"basis[{j}]"):
                basis = _basis_of(kind[j], column, basis.degree)
        elif kind == "hermite":
            basis = OrthonormalBasis.hermite(basis.degree)
        caps[j] = cap = basis.degree
        shifts[:cap, j], norms[:cap, j] = basis.shifts, basis.norms
    return shifts, norms, caps


def _factors(indices: NDArray[np.int8]) -> NDArray[np.intp]:
    """For each term, its few factors above degree 0, as ``degree * n_variables + variable``.

    Shorter terms are padded with 0, which stands for a polynomial of degree 0.
    """
    terms, variables = np.nonzero(indices)
    slots = np.arange(len(terms)) - np.searchsorted(terms, terms)
    factors = np.zeros((len(indices), slots.max(initial=-1) + 1), dtype=np.intp)
    factors[terms, slots] = indices[terms, variables].astype(np.intp) * indices.shape[1] + variables
    return factors


def _design(z: Floats, shifts: Floats, norms: Floats, factors: NDArray[np.intp]) -> Floats:
    """The matrix Psi of (20): the products (10), with a row for each sample."""
    values = recurrence(z.T, shifts[..., None], norms[..., None]).reshape(-1, len(z))
    products = np.ones((len(factors), len(z)))
    for factor in factors.T:
        products *= values[factor]
    return products.T
