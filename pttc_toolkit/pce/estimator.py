"""The sparse expansion as a scikit-learn regressor."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ..errors import listing, warn
from .checks import Floats
from .expansion import Fit, fit_expansion

#: An e_cloo above this is a poor fit. It is well below 1 because, among thousands of candidates,
#: the chosen terms can bring even pure noise down to about 0.3.
POOR_FIT = 0.25


class SparsePCE(RegressorMixin, BaseEstimator):
    """Sparse polynomial chaos expansion (9), fitted by the paper's Steps 3 to 5.

    Parameters
    ----------
    degree : int
        Highest degree H. A variable's own is capped at its number of distinct values minus 1.
    q : float
        Norm of the truncation (22), above 0 and at most 1. Smaller values leave out interactions.
    pca : bool
        Expand in the principal components of the standardised inputs. This removes correlation,
        but not other dependence.
    basis : {"data", "hermite"}
        Polynomials from the sample moments (17)-(19), or those for inputs that are already
        independent and standard normal.

    Attributes
    ----------
    e_cloo_, e_loo_ : float
        The errors (23) and (24), relative to the variance of the response. They are optimistic,
        since every sample helps to choose the terms.
    loo_residuals_ : ndarray of shape (n_samples,)
        Each response minus its leave-one-out prediction.
    mean_, variance_ : float
        Of the expansion. With ``basis="data"`` they are taken over the training rows, which is
        right for dependent inputs too. With ``"hermite"`` they follow from the coefficients, and
        hold for independent standard normal variables.
    indices_ : ndarray of shape (n_terms, n_variables)
        Degree of each variable in each term. With ``pca=True`` the variables are the components,
        so the indices say nothing about single inputs.
    coef_ : ndarray of shape (n_terms,)
        Coefficient of each term, starting with the constant.
    n_candidates_ : int
        Number of terms that were on offer.
    expansion_ : Expansion
        The fitted model, as plain arrays.

    Warns
    -----
    PttcWarning
        If the fit is poor, columns are ignored, or there are too few samples for PCA.

    Examples
    --------
    >>> X = np.random.default_rng(0).uniform(size=(50, 3))
    >>> model = SparsePCE(degree=2).fit(X, 1 + X[:, 0] * X[:, 1])
    >>> model.predict([[0.5, 0.4, 0.9]]).round(6)
    array([1.2])
    """

    def __init__(
        self, degree: int = 2, q: float = 1.0, pca: bool = False, basis: str = "data"
    ) -> None:
        self.degree = degree
        self.q = q
        self.pca = pca
        self.basis = basis

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to inputs of shape (n_samples, n_inputs) and responses of shape (n_samples,)."""
        X, y = validate_data(self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2)
        fit = fit_expansion(X, y, self.degree, self.q, self.pca, self.basis)
        self.expansion_ = fit.expansion
        self.indices_, self.coef_ = fit.expansion.indices, fit.expansion.coefficients
        self.e_cloo_, self.e_loo_, self.loo_residuals_ = fit.e_cloo, fit.e_loo, fit.loo_residuals
        self.n_candidates_ = fit.n_candidates
        if self.basis == "hermite":
            self.mean_, self.variance_ = float(self.coef_[0]), float(np.sum(self.coef_[1:] ** 2))
        else:
            fitted = fit.expansion.predict(X)
            # The shift makes the variance of a constant exactly 0.
            self.mean_, self.variance_ = float(fitted.mean()), float(np.var(fitted - fitted[0]))
        for message in self._cautions(fit):
            warn(message)
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Evaluate the expansion at inputs of shape (n_samples, n_inputs)."""
        check_is_fitted(self)
        return self.expansion_.predict(validate_data(self, X, dtype=np.float64, reset=False))

    def _cautions(self, fit: Fit) -> list[str]:
        """The cause and remedy of each way in which the fit may mislead."""
        n_samples, n_varying = len(fit.loo_residuals), self.n_features_in_ - len(fit.dropped)
        messages = []
        if fit.dropped:
            names = getattr(self, "feature_names_in_", range(self.n_features_in_))
            messages.append(
                "These columns are constant in the training data, so the model ignores them: "
                f"{listing(names[j] for j in fit.dropped)}. Remove them, or add samples in which "
                "they vary."
            )
        if fit.n_null:
            messages.append(
                f"The model ignores {fit.n_null} null component(s): in the training data, some "
                "columns follow from others. Remove those, or add samples in which they differ."
            )
        if self.pca and n_samples < 2 * (n_varying - fit.n_null):
            messages.append(
                f"{n_samples} samples are too few for PCA of {n_varying} inputs: new data spread "
                "more widely along the small components, so the error can be far above e_cloo. "
                f"Use at least {2 * n_varying} samples, or pca=False."
            )
        if fit.e_cloo > POOR_FIT:
            messages.append(
                f"The fit is poor: e_cloo is {fit.e_cloo:.2f} of the response's variance, and the "
                "error on new data is likely higher. The response may be noisy or not smooth. "
                "Add samples, or try another degree or q."
            )
        return messages
