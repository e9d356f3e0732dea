"""Shares of an expansion's variance: Sobol indices, and ANCOVA for correlated inputs."""

from dataclasses import replace

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from .basis import OrthonormalBasis
from .checks import Floats
from .expansion import Fit

_OTHER_ROWS = 1000  #: over which an input's own effect is averaged, where no terms give it
_KERNEL_DEGREE = 8  #: of the polynomial that stands for such an effect after a kernel


def sobol_indices(fit: Fit) -> dict[str, Floats]:
    """The terms are orthonormal, so each adds the square of its coefficient to the variance."""
    involved, squares = fit.expansion.indices[1:] > 0, fit.expansion.coefficients[1:] ** 2
    shares = squares / (squares.sum() or 1.0)
    alone = involved.sum(axis=1) == 1
    return {"first": (alone * shares) @ involved, "total": shares @ involved}


def _from_terms(fit: Fit, x: Floats) -> Floats:
    expansion, effects = fit.expansion, np.zeros(x.shape)
    involved = expansion.indices > 0
    own = involved & (involved.sum(axis=1, keepdims=True) == 1)
    for j in np.flatnonzero(own.any(axis=0)):
        terms = {name: getattr(expansion, name)[own[:, j]] for name in ("indices", "coefficients")}
        effects[:, j] = replace(expansion, **terms).predict(x)
    return effects


def _gauss_nodes(column: Floats, count: int) -> Floats:
    """The points at which a polynomial best matches a function, over the values of a column."""
    basis = OrthonormalBasis.from_data(column, count)
    if basis.degree < count:
        return np.linspace(column.min(), column.max(), count)
    return eigvalsh_tridiagonal(basis.shifts, basis.norms[:-1])


def _by_averaging(fit: Fit, x: Floats) -> Floats:
    """After PCA each effect is a polynomial of the fit's degree, so a few of its values give it."""
    from scipy.stats import qmc

    ranks = qmc.LatinHypercube(x.shape[1], seed=0).random(_OTHER_ROWS) * len(x)
    others = np.take_along_axis(np.sort(x, axis=0), ranks.astype(int), axis=0)
    degree, effects = fit.degree if fit.kernel is None else _KERNEL_DEGREE, np.zeros(x.shape)
    for j, column in enumerate(x.T):
        basis, rows, means = OrthonormalBasis.from_data(column, degree), others.copy(), []
        if basis.degree:
            nodes = _gauss_nodes(column, basis.degree + 1)
            for node in nodes:
                rows[:, j] = node
                means.append(fit.predict(rows).mean())
            effects[:, j] = basis(column) @ np.linalg.solve(basis(nodes), means)
    return effects


def ancova_indices(fit: Fit, x: Floats) -> dict[str, Floats]:
    """The covariance of each input's own effect with the response (Caniou and Sudret 2013).

    Its *own effect* is the mean response at each of its values, if the inputs were independent.
    """
    is_in_inputs = fit.kernel is None and not fit.expansion.rotation.size
    effects, y = _from_terms(fit, x) if is_in_inputs else _by_averaging(fit, x), fit.predict(x)
    effects, y = effects - effects.mean(axis=0), y - y.mean()
    first, uncorrelated = np.array([y @ effects, np.sum(effects**2, axis=0)]) / (y @ y or 1.0)
    return {"first": first, "uncorrelated": uncorrelated, "correlated": first - uncorrelated}
