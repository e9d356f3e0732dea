"""Step 3: from dependent inputs to uncorrelated variables, by PCA or by kernel PCA."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..errors import InputError, listing, suggest
from .checks import Floats, is_constant

DECORRELATIONS = ("pca", "none", "kernel")
#: A component is null below this share of the first one's standard deviation.
_NULL_COMPONENT = 1e-8
_NULL_KERNEL_COMPONENT = 1e-5  #: its eigenvalues are squares, so they hold half the digits
_WIDTH = 3.0  #: of the kernel, in typical distances between two rows
_MOST_POINTS = 2000  #: of more training rows, so many span the kernel's components
_CHUNK_ROWS = 2000


def check_decorrelation(name: object) -> None:
    """Refuse any but the `DECORRELATIONS`."""
    if not isinstance(name, str) or name not in DECORRELATIONS:
        hint = suggest(name, DECORRELATIONS) or f" Choose from {listing(DECORRELATIONS)}."
        raise InputError(f"there is no decorrelation {name!r}.{hint}")


def principal_axes(x: Floats) -> Floats:
    """The map from centred inputs to their non-null components, of unit variance."""
    from sklearn.decomposition import PCA

    varying, centred = np.flatnonzero(~is_constant(x)), x - x.mean(axis=0)
    std = centred[:, varying].std(axis=0)
    # The other solvers are random, or blur null components by squaring the matrix.
    pca = PCA(svd_solver="full").fit(centred[:, varying] / std)
    spread = pca.singular_values_ / np.sqrt(len(centred))
    kept = spread > _NULL_COMPONENT * spread[0]
    rotation = np.zeros((centred.shape[1], kept.sum()))
    rotation[varying] = pca.components_[kept].T / np.outer(std, spread[kept])
    return rotation


@dataclass(frozen=True, eq=False)
class KernelComponents:
    """Principal components in the space of a Gaussian kernel (Schölkopf, Smola and Müller 1998).

    They are nonlinear in the inputs. Every field is an array, so that it can be stored.
    """

    centre: Floats
    scale: Floats  #: multiplies each centred input, so that the kernel is exp(-distance²)
    points: Floats  #: training rows, centred and scaled
    weights: Floats  #: by point and component

    @classmethod
    def of(cls, x: Floats) -> Self:
        """As many components as the training rows ``x`` have inputs that vary."""
        from sklearn.decomposition import KernelPCA

        varies = ~is_constant(x)
        distance = np.sqrt(2 * varies.sum())  # between two standardised rows
        scale = 1 / np.where(varies, _WIDTH * distance * x.std(axis=0), np.inf)
        points = (x - x.mean(axis=0))[:: -(-len(x) // _MOST_POINTS)] * scale
        pca = KernelPCA(int(varies.sum()), kernel="rbf", gamma=1.0, eigen_solver="dense")
        spread = np.sqrt(pca.fit(points).eigenvalues_ / len(points))
        kept = spread > _NULL_KERNEL_COMPONENT * spread[0]
        # Centring the kernel would only add a constant to each component.
        weights = pca.eigenvectors_[:, kept] / (np.sqrt(len(points)) * spread[kept] ** 2)
        return cls(x.mean(axis=0), scale, points, weights - weights.mean(axis=0))

    def predict(self, x: Floats) -> Floats:
        """The components of rows of inputs."""
        from sklearn.metrics.pairwise import rbf_kernel

        chunks = np.split((x - self.centre) * self.scale, range(_CHUNK_ROWS, len(x), _CHUNK_ROWS))
        return np.vstack([rbf_kernel(rows, self.points, 1.0) @ self.weights for rows in chunks])
