"""Sparse least squares: least angle regression, stopped by the corrected leave-one-out error."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import qr, qr_delete, solve_triangular

from ..errors import InputError
from .checks import Floats, is_constant, regression_data

#: A column adds nothing if less than this share of its length is outside the earlier ones' span.
_RANK_TOLERANCE = 1e-7
#: A sample with a leverage this near to 1 fixes a coefficient on its own.
_LEVERAGE_TOLERANCE = 1e-9
#: Relative squared errors below this are rounding, so the shortest such model wins.
EXACT = 1e-22


@dataclass(frozen=True, eq=False)
class Regression:
    """The model that `least_angle_regression` chose.

    Attributes
    ----------
    terms : ndarray of shape (n_terms,)
        Columns of the design, in order of entry, starting with 0.
    coefficients : ndarray of shape (n_terms,)
        Their least-squares coefficients (21).
    e_cloo, e_loo : float
        The errors (23) and (24), relative to the variance of the response; 0 if it is constant.
    loo_residuals : ndarray of shape (n_samples,)
        Each response minus its prediction by the same terms, fitted to the other samples.
    """

    terms: NDArray[np.intp]
    coefficients: Floats
    e_cloo: float
    e_loo: float
    loo_residuals: Floats


def least_angle_regression(design: ArrayLike, y: ArrayLike) -> Regression:
    """Choose and fit the columns that best predict ``y`` (the paper's Steps 5b and 5c).

    Least angle regression ranks the columns. Every prefix of that ranking is fitted by least
    squares (20)-(21), and the one with the least corrected leave-one-out error (23) is returned.

    Parameters
    ----------
    design : array_like of shape (n_samples, n_candidates)
        The paper's Psi. Column 0 is the constant term, which is always kept. The correction in
        (24) supposes that columns have a mean square of about 1.
    y : array_like of shape (n_samples,)
        Responses.

    Returns
    -------
    Regression

    Notes
    -----
    Columns are ranked by their first entry into scikit-learn's LARS path, in its lasso form.
    A column is passed over if it depends on earlier ones, or if its coefficient would rest on a
    single sample, which leaves (24) undefined. The errors are optimistic, since all samples help
    to choose the terms.

    Examples
    --------
    >>> design = np.vander(np.linspace(-1, 1, 9), 4, increasing=True)
    >>> model = least_angle_regression(design, 5 + 3 * design[:, 2])
    >>> model.terms.tolist(), model.coefficients.round(6).tolist()
    ([0, 2], [5.0, 3.0])
    """
    design, y = regression_data(design, y, "design")
    if not is_constant(design[:, 0]) or design[0, 0] == 0:
        raise InputError("Column 0 of the design must be the constant term. Add a column of ones.")
    if is_constant(y):
        return Regression(np.zeros(1, np.intp), y[:1] / design[0, 0], 0.0, 0.0, np.zeros(len(y)))

    centred = y - y.mean()
    terms, q, r = _factorise(design, _entry_order(design, centred))
    # The first M columns of Q and R factorise the first M terms, so each quantity in (24) is a
    # running sum, with one column for each prefix.
    projections = centred @ q
    residuals = centred[:, None] - np.cumsum(q * projections, axis=1)
    loo_residuals = residuals / (1 - np.cumsum(q**2, axis=1))
    e_loo = np.sum(loo_residuals**2, axis=0) / (centred @ centred)
    traces = np.cumsum(np.sum(solve_triangular(r, np.eye(len(r))) ** 2, axis=0))
    e_cloo = e_loo * len(y) / (len(y) - np.arange(1, len(terms) + 1)) * (1 + traces)

    best = int(np.argmin(np.maximum(e_cloo, EXACT)))
    kept = slice(best + 1)
    coefficients = solve_triangular(r[kept, kept], projections[kept])
    coefficients[0] += y.mean() / design[0, 0]
    return Regression(
        terms[kept],
        coefficients,
        float(e_cloo[best]),
        float(e_loo[best]),
        loo_residuals[:, best].copy(),
    )


def distinct_columns(values: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Columns that vary and do not repeat an earlier one, even in other units.

    Returns their positions, and the columns centred and scaled to unit length.
    """
    varying = np.flatnonzero(~is_constant(values))
    columns = values[:, varying]
    columns -= columns.mean(axis=0)
    columns /= np.sqrt(np.einsum("ij,ij->j", columns, columns))
    # A few fixed projections tell columns apart without comparing every pair.
    probes = np.random.default_rng(0).standard_normal((4, len(values)))
    first = np.sort(np.unique(np.abs(probes @ columns).round(8), axis=1, return_index=True)[1])
    return varying[first], columns[:, first]


def _entry_order(design: Floats, centred: Floats) -> NDArray[np.intp]:
    """Column 0, then columns as least angle regression takes them in: fewer than the samples."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lars_path

    positions, columns = distinct_columns(design)
    most = min(len(positions), len(design) - 2)
    if most == 0:
        return np.zeros(1, np.intp)
    # scikit-learn's tolerances are absolute. At this scale they apply to correlations.
    response = centred * (len(centred) / np.linalg.norm(centred))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # `_factorise` checks the rank
        # The two methods agree until a coefficient crosses zero. There, method="lar" leaves the
        # equiangular path and ranks the remaining columns badly, while "lasso" takes extra steps.
        path = lars_path(columns, response, Gram="auto", method="lasso", max_iter=2 * most)[2]
    active = path != 0
    entry = np.where(active.any(axis=1), active.argmax(axis=1), path.shape[1])
    # Dependent columns can end the path early. Those left follow by their residual correlation.
    correlation = np.abs((response - columns @ path[:, -1]) @ columns)
    return np.concatenate([[0], positions[np.lexsort((-correlation, entry))[:most]]])


def _factorise(design: Floats, terms: NDArray[np.intp]) -> tuple[NDArray[np.intp], Floats, Floats]:
    """The terms that every leave-one-out fit can determine, and their QR factors."""
    q, r = qr(design[:, terms], mode="economic")
    while True:
        dependent = np.abs(np.diag(r)) <= _RANK_TOLERANCE * np.linalg.norm(r, axis=0)
        lone = np.cumsum(q**2, axis=1).max(axis=0) >= 1 - _LEVERAGE_TOLERANCE
        unusable = np.flatnonzero(dependent | lone)
        if not unusable.size:
            return terms, q, r
        # Only the first is certain, because it spoils the factors of those after it.
        q, r = qr_delete(q, r, unusable[0], which="col")
        terms = np.delete(terms, unusable[0])
