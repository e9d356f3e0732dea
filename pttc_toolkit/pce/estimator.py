"""The sparse expansion as a scikit-learn regressor."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from ..errors import InputError, listing, warn
from .checks import Floats, is_constant
from .expansion import Fit, fit_expansions
from .indices import ancova_indices, sobol_indices

if TYPE_CHECKING:
    import xarray as xr

#: An e_cloo above this is a poor fit. It is well below 1 because, among thousands of candidates,
#: the chosen terms can bring even pure noise down to about 0.3.
POOR_FIT = 0.25
CORRELATED = 0.1  #: beyond chance, a correlation that makes Sobol indices misleading


class SparsePCE(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Sparse polynomial chaos expansion (9), fitted by the paper's Steps 3 to 5.

    Parameters
    ----------
    degree : int or iterable of int
        Highest degree H. Of several, such as ``range(1, 9)``, that with the least e_cloo is kept.
        A variable's own is capped at its number of distinct values minus 1.
    q : float
        Norm of the truncation (22), above 0 and at most 1. Smaller values leave out interactions.
    pca : bool
        True is short for ``decorrelation="pca"``.
    basis : {"data", "hermite"} or list of distributions
        Polynomials from the sample moments (17)-(19); those for inputs that are already
        independent and standard normal; or those for a scipy distribution of each input.
    decorrelation : {"none", "pca", "kernel"}, optional
        Expand in the inputs themselves (the default), or in the principal components of the
        standardised inputs, or in those of a Gaussian kernel, which are nonlinear. Components are
        uncorrelated, but need not be independent.

    Attributes
    ----------
    degree_ : int
        The degree that was kept.
    n_candidates_ : int
        Number of terms that were on offer.
    e_cloo_, e_loo_ : float
        The errors (23) and (24), relative to the variance of the response. They are optimistic,
        since every sample helps to choose the terms.
    loo_residuals_ : ndarray of shape (n_samples,)
        Each response minus its leave-one-out prediction.
    mean_, variance_ : float
        Of the expansion. With ``basis="data"`` they are taken over the training rows, which is
        right for dependent inputs too. With any other basis they follow from the coefficients,
        and hold for independent variables of those distributions.
    indices_ : ndarray of shape (n_terms, n_variables)
        Degree of each variable in each term. After a decorrelation the variables are the
        components, so the indices say nothing about single inputs.
    coef_ : ndarray of shape (n_terms,)
        Coefficient of each term, starting with the constant.
    expansion_ : Expansion
        The fitted model, as plain arrays.

    Notes
    -----
    Each of several outputs gets an expansion of its own. Every attribute then has an entry for each
    output: along the last axis of an array, or for the last three above in a list.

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
        self,
        degree: int | Iterable[int] = 2,
        q: float = 1.0,
        pca: bool = False,
        basis: Any = "data",
        decorrelation: str | None = None,
    ) -> None:
        self.degree = degree
        self.q = q
        self.pca = pca
        self.basis = basis
        self.decorrelation = decorrelation

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit to inputs of shape (n_samples, n_inputs), and one response or a column for each."""
        if self.pca and self.decorrelation not in (None, "pca"):
            raise InputError(f"pca=True contradicts decorrelation={self.decorrelation!r}.")
        self._decorrelation = self.decorrelation or ("pca" if self.pca else "none")
        outputs = getattr(y, "columns", None)
        options = {"y_numeric": True, "multi_output": True, "ensure_min_samples": 2}
        x, given = validate_data(self, X, y, dtype=np.float64, **options)
        responses = list(given.reshape(len(x), -1).T)
        self._outputs = list(range(len(responses)) if outputs is None else outputs)
        self._fits = fit_expansions(
            x, responses, self.degree, self.q, self._decorrelation, self.basis
        )
        self._correlation = _greatest_correlation(x) if self._has_basis_from_data else 0.0
        self._describe(x)
        for message in self._cautions(max(self._fits, key=lambda fit: fit.e_cloo)):
            warn(message)
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Evaluate the expansion at inputs of shape (n_samples, n_inputs)."""
        x = self._checked(X)
        return self._stacked([fit.predict(x) for fit in self._fits])

    def sobol(self) -> "xr.Dataset":
        """Sobol indices, for independent inputs that have the distributions of the basis.

        Returns
        -------
        Dataset over ``input``, and ``output`` if there are several
            The share of the variance that is due to each input alone, ``first``, and to it with
            all its interactions, ``total``.
        """
        check_is_fitted(self)
        if self._decorrelation != "none":
            raise InputError(
                "After PCA or kernel PCA, Sobol indices of the inputs do not exist: each component "
                "mixes them all. Use ancova(X), which holds for correlated inputs."
            )
        if self._correlation > CORRELATED + 5 / np.sqrt(len(self.loo_residuals_)):
            warn(
                f"Two inputs have a correlation of {self._correlation:.2f}, but Sobol indices take "
                "them to be independent. Use ancova(X)."
            )
        return self._labelled([sobol_indices(fit) for fit in self._fits])

    def ancova(self, X: ArrayLike) -> "xr.Dataset":
        """ANCOVA indices over the rows ``X``, whose inputs may be correlated.

        Returns
        -------
        Dataset over ``input``, and ``output`` if there are several
            ``first`` is the covariance of an input's own effect with the response, as a share of
            the variance. It is the sum of ``uncorrelated``, the variance of that effect, and
            ``correlated``, which comes through the other inputs and may be negative.
        """
        x = self._checked(X)
        if len(x) < 2:
            raise InputError("ANCOVA takes covariances over the rows of X, so it needs many.")
        return self._labelled([ancova_indices(fit, x) for fit in self._fits])

    @property
    def _has_basis_from_data(self) -> bool:
        return isinstance(self.basis, str) and self.basis == "data"

    @property
    def _inputs(self) -> list[Any]:
        return list(getattr(self, "feature_names_in_", range(self.n_features_in_)))

    def _checked(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        return validate_data(self, X, dtype=np.float64, reset=False)

    def _stacked(self, by_output: list[Any]) -> Any:
        return np.stack(by_output, axis=-1) if by_output[1:] else by_output[0]

    def _moments(self, fit: Fit, x: Floats) -> tuple[float, float]:
        if not self._has_basis_from_data:
            mean, *others = fit.expansion.coefficients
            return float(mean), float(np.sum(np.square(others)))
        fitted = fit.predict(x)
        # The shift makes the variance of a constant exactly 0.
        return float(fitted.mean()), float(np.var(fitted - fitted[0]))

    def _describe(self, x: Floats) -> None:
        """Set the public attributes."""
        fits = self._fits
        self.degree_ = self._stacked([fit.degree for fit in fits])
        self.n_candidates_ = self._stacked([fit.n_candidates for fit in fits])
        self.e_cloo_ = self._stacked([fit.e_cloo for fit in fits])
        self.e_loo_ = self._stacked([fit.e_loo for fit in fits])
        self.loo_residuals_ = self._stacked([fit.loo_residuals for fit in fits])
        means, variances = zip(*(self._moments(fit, x) for fit in fits), strict=True)
        self.mean_, self.variance_ = self._stacked(list(means)), self._stacked(list(variances))
        parts = [(fit.expansion, fit.expansion.indices, fit.expansion.coefficients) for fit in fits]
        by_part: Any = map(list, zip(*parts, strict=True)) if fits[1:] else parts[0]
        self.expansion_, self.indices_, self.coef_ = by_part

    def _labelled(self, by_output: list[dict[str, Floats]]) -> "xr.Dataset":
        from ..datasets import labelled

        coords = {"input": self._inputs} | ({"output": self._outputs} if by_output[1:] else {})
        stacked = {name: self._stacked([each[name] for each in by_output]) for name in by_output[0]}
        return labelled({name: (tuple(coords), values) for name, values in stacked.items()}, coords)

    def _cautions(self, fit: Fit) -> list[str]:
        """The cause and remedy of each way in which the worst of the fits may mislead."""
        n_samples, n_varying = len(fit.loo_residuals), self.n_features_in_ - len(fit.dropped)
        messages = []
        if fit.dropped:
            names = self._inputs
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
        if self._decorrelation != "none" and n_samples < 2 * (n_varying - fit.n_null):
            messages.append(
                f"{n_samples} samples are too few for PCA of {n_varying} inputs: new data spread "
                "more widely along the small components, so the error can be far above e_cloo. "
                f"Use at least {2 * n_varying} samples, or no decorrelation."
            )
        if fit.e_cloo > POOR_FIT:
            pairs = zip(self._outputs, self._fits, strict=True)
            poor = [name for name, each in pairs if each.e_cloo > POOR_FIT]
            which = f" for the outputs {listing(poor)}" if self._fits[1:] else ""
            messages.append(
                f"The fit is poor{which}: e_cloo is {fit.e_cloo:.2f} of the response's variance, "
                "and the error on new data is likely higher. The response may be noisy or not "
                "smooth. Add samples, or try another degree or q."
            )
        return messages


def _greatest_correlation(x: Floats) -> float:
    varying = x[:, ~is_constant(x)]
    return float(abs(np.triu(np.corrcoef(varying.T), 1)).max()) if varying.shape[1] > 1 else 0.0
