"""The expansion (9), and its fit to samples: the paper's Steps 3 to 5."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, suggest
from .basis import OrthonormalBasis, recurrence
from .checks import Floats, finite_array, is_constant, regression_data
from .lar import distinct_columns, least_angle_regression
from .truncation import hyperbolic_indices

BASES = ("data", "hermite")
#: Most samples times candidate terms in a fit. One copy of that matrix fills 800 MB.
MAX_DESIGN_SIZE = 100_000_000
#: Numbers in each work array of `Expansion.predict` (4 MB).
_CHUNK_SIZE = 500_000
#: A principal component is null below this share of the first one's standard deviation.
_NULL_COMPONENT = 1e-8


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
    e_cloo, e_loo : float
        The errors (23) and (24), relative to the variance of the response.
    loo_residuals : ndarray of shape (n_samples,)
        Each response minus its leave-one-out prediction.
    n_candidates : int
        Number of terms that were on offer.
    dropped : tuple of int
        Positions of the constant columns, which the expansion ignores.
    n_null : int
        Null components among the other columns, also ignored. Without PCA, these are the columns
        that repeat an earlier one, in any units.
    """

    expansion: Expansion
    e_cloo: float
    e_loo: float
    loo_residuals: Floats
    n_candidates: int
    dropped: tuple[int, ...]
    n_null: int


def fit_expansion(
    x: ArrayLike,
    y: ArrayLike,
    degree: int = 2,
    q: float = 1.0,
    pca: bool = False,
    basis: str = "data",
) -> Fit:
    """Fit a sparse expansion (9) by the paper's Steps 3 to 5. It issues no warnings.

    Parameters
    ----------
    x : array_like of shape (n_samples, n_inputs)
        Training inputs. The components and the moments come from these rows alone.
    y : array_like of shape (n_samples,)
        Responses.
    degree, q : int and float
        The H and q of the truncation (22). A variable's degree is capped at its number of
        distinct values minus 1.
    pca : bool
        Standardise the inputs and expand in all their non-null principal components.
    basis : {"data", "hermite"}
        Polynomials from each variable's moments (17)-(19), or those for independent standard
        normal variables.

    Returns
    -------
    Fit
    """
    x, y = regression_data(x, y, "x")
    if basis not in BASES:
        raise InputError(
            f"basis must be 'data' or 'hermite', not {basis!r}.{suggest(basis, BASES)}"
        )
    constant = is_constant(x)
    varying = np.flatnonzero(~constant)
    centre = x.mean(axis=0)
    if pca and varying.size:
        rotation = _principal_axes(x - centre, varying)
        usable = np.arange(rotation.shape[1])
    else:
        rotation = np.empty((x.shape[1], 0))
        usable = distinct_columns(x)[0]
    z = _variables(x, centre, rotation)

    candidates = hyperbolic_indices(len(usable), degree, q)
    shifts, norms, caps = _bases(z, degree, basis)
    candidates = candidates[(candidates <= caps[usable]).all(axis=1)]
    if len(x) * len(candidates) > MAX_DESIGN_SIZE:
        raise InputError(
            f"{len(x):,} samples of {len(candidates):,} terms are above the limit of "
            f"{MAX_DESIGN_SIZE:,} values. Lower the degree or q, or train on fewer samples."
        )
    design = _design(z[:, usable], shifts[:, usable], norms[:, usable], _factors(candidates))
    model = least_angle_regression(design, y)
    indices = np.zeros((len(model.terms), z.shape[1]), dtype=np.int8)
    indices[:, usable] = candidates[model.terms]
    return Fit(
        Expansion(centre, rotation, shifts, norms, indices, model.coefficients),
        model.e_cloo,
        model.e_loo,
        model.loo_residuals,
        n_candidates=len(candidates),
        dropped=tuple(np.flatnonzero(constant).tolist()),
        n_null=len(varying) - len(usable),
    )


def _principal_axes(centred: Floats, varying: NDArray[np.intp]) -> Floats:
    """Step 3: the map from centred inputs to their non-null components, of unit variance."""
    from sklearn.decomposition import PCA

    std = centred[:, varying].std(axis=0)
    # The other solvers are random, or blur null components by squaring the matrix.
    pca = PCA(svd_solver="full").fit(centred[:, varying] / std)
    spread = pca.singular_values_ / np.sqrt(len(centred))
    kept = spread > _NULL_COMPONENT * spread[0]
    rotation = np.zeros((centred.shape[1], kept.sum()))
    rotation[varying] = pca.components_[kept].T / np.outer(std, spread[kept])
    return rotation


def _variables(x: Floats, centre: Floats, rotation: Floats) -> Floats:
    """The paper's zeta."""
    return (x - centre) @ rotation if rotation.size else x


def _bases(z: Floats, degree: int, kind: str) -> tuple[Floats, Floats, NDArray[np.intp]]:
    """Step 4: the padded recurrence coefficients of every variable, and their capped degrees."""
    shifts, norms = np.zeros((degree, z.shape[1])), np.ones((degree, z.shape[1]))
    caps = np.zeros(z.shape[1], dtype=np.intp)
    for j, column in enumerate(z.T):
        basis = OrthonormalBasis.from_data(column, degree)
        caps[j] = cap = basis.degree
        if kind == "hermite":
            basis = OrthonormalBasis.hermite(cap)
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
