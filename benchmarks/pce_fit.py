"""Time to fit the paper's surrogate, here and in OpenTURNS."""

import timeit
from functools import partial

import numpy as np
import openturns as ot
from numpy.typing import ArrayLike

from pttc_toolkit.pce.expansion import fit_expansion

DEGREE, Q = 2, 0.75


def compare(x: ArrayLike, y: ArrayLike, repeats: int = 3) -> dict[str, float]:
    """Least seconds that each tool takes to fit ``y``, keyed "pttc_toolkit" and "openturns".

    Both choose among the same number of terms by least angle regression and the corrected
    leave-one-out error. The toolkit's time includes PCA and building the basis. OpenTURNS is given
    the components and a Hermite basis ready made, and is timed on the regression alone.
    """
    x, y = np.asarray(x, dtype=float), np.asarray(y, dtype=float)
    ours = partial(fit_expansion, x, y, degree=DEGREE, q=Q, decorrelation="pca")
    fit = ours()
    components = (x - fit.expansion.centre) @ fit.expansion.rotation
    n_components = components.shape[1]
    basis = ot.OrthogonalProductPolynomialFactory(
        [ot.HermiteFactory()] * n_components,
        ot.HyperbolicAnisotropicEnumerateFunction(n_components, Q),
    )
    basis.build(fit.n_candidates - 1)  # enumerates the terms before the clock starts
    problem = ot.Sample(components), ot.Sample(y[:, None]), basis.getMeasure()

    def theirs() -> None:
        selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
        ot.FunctionalChaosAlgorithm(
            *problem, ot.FixedStrategy(basis, fit.n_candidates), ot.LeastSquaresStrategy(selection)
        ).run()

    return {
        "pttc_toolkit": min(timeit.repeat(ours, number=1, repeat=repeats)),
        "openturns": min(timeit.repeat(theirs, number=1, repeat=repeats)),
    }
