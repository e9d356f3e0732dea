"""Correlated random inputs through a Gaussian copula, and the Nataf transform that undoes it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from ..errors import InputError

DESIGNS = ("random", "lhs", "sobol")
MAX_CELLS = 2_000_000_000
_SLAB = 2048
_EDGE = 1e-15  #: keeps probabilities off 0 and 1, where quantiles are infinite
_SCORES = np.linspace(-7.0, 7.0, 701)


def check_design(design: str) -> None:
    """Refuse any but the `DESIGNS`."""
    if not isinstance(design, str) or design not in DESIGNS:
        raise InputError(f"design '{design}' is unknown; choose from {', '.join(DESIGNS)}.")


@dataclass(frozen=True)
class Block:
    """Inputs that are correlated with each other alone: by one coefficient, or by a matrix."""

    columns: np.ndarray
    correlation: float | np.ndarray

    def eigenvalues(self) -> np.ndarray:
        """Of the correlation matrix, or for one coefficient its two distinct values."""
        if isinstance(self.correlation, np.ndarray):
            return np.linalg.eigvalsh(self.correlation)
        return np.array([1 - self.correlation, 1 + (len(self.columns) - 1) * self.correlation])

    def power(self, power: float) -> Callable[[np.ndarray], np.ndarray]:
        """Multiplication by a symmetric power of the matrix: 1/2 correlates, -1/2 decorrelates."""

        def raised(values: np.ndarray) -> np.ndarray:
            return np.where(values > 1e-10, np.maximum(values, 1e-10) ** power, 0.0)

        if isinstance(self.correlation, np.ndarray):
            values, vectors = np.linalg.eigh(self.correlation)
            matrix = (vectors * raised(values)) @ vectors.T
            return lambda scores: scores @ matrix
        # One coefficient has a closed form, which matters with thousands of loads.
        own, common = raised(self.eigenvalues())
        return lambda scores: own * scores + (common - own) * scores.mean(axis=1, keepdims=True)


@dataclass(frozen=True)
class Normal:
    """A normal marginal. Thousands of scipy's frozen distributions take seconds to create."""

    mean: float
    std: float


@dataclass(frozen=True, eq=False)
class Nataf:
    """From inputs to independent standard normals, as tables that can be stored."""

    knots: np.ndarray  #: each input's quantiles at evenly spaced normal scores
    whitening: np.ndarray

    def predict(self, values: np.ndarray) -> np.ndarray:
        """Transform rows of inputs."""
        pairs = zip(values.T, self.knots, strict=True)
        return (
            np.column_stack([np.interp(x, knots, _SCORES) for x, knots in pairs]) @ self.whitening
        )


@dataclass(frozen=True)
class Copula:
    """Named marginal distributions, joined by correlations of their normal scores."""

    names: list[str]
    marginals: list[Any]  #: `Normal`, or anything with ``ppf`` or ``icdf``
    blocks: list[Block]

    def sample(self, n: int, rng: np.random.Generator, design: str) -> np.ndarray:
        """Draw ``n`` rows, plainly, as a Latin hypercube, or from a scrambled Sobol sequence."""
        check_design(design)
        d = len(self.names)
        if n * d > MAX_CELLS:
            raise InputError(f"{n:,} samples of {d:,} inputs exceed {MAX_CELLS:,} values.")
        if design == "sobol" and d > stats.qmc.Sobol.MAXDIM:
            raise InputError(f"a Sobol sequence has too few dimensions for {d:,} inputs; use lhs.")
        if design == "sobol":
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The balance properties")
                scores = _to_scores(stats.qmc.Sobol(d, seed=rng).random(n))
        else:
            scores = rng.standard_normal((n, d))
        for block in self.blocks:
            correlate = block.power(0.5)
            for slab in np.split(scores, range(_SLAB, n, _SLAB)):  # views: no copy of the whole
                slab[:, block.columns] = correlate(slab[:, block.columns])
        for j, marginal in enumerate(self.marginals):
            if design == "lhs":  # stratifying by rank keeps both the strata and the correlation
                scores[:, j] = _to_scores((scores[:, j].argsort().argsort() + rng.random(n)) / n)
            scores[:, j] = _from_scores(marginal, scores[:, j])
        return scores

    def nataf(self, chosen: np.ndarray) -> Nataf:
        """The transform of some of the inputs to independent standard normals.

        A discrete input has no such transform, so it is only standardised.
        """
        knots = np.empty((len(chosen), len(_SCORES)))
        for row, marginal in zip(knots, (self.marginals[j] for j in chosen), strict=True):
            if isinstance(getattr(marginal, "dist", None), stats.rv_discrete):
                marginal = Normal(marginal.mean(), marginal.std() or 1.0)
            row[:] = _from_scores(marginal, _SCORES)
        correlation = np.eye(len(self.names))
        for block in self.blocks:
            correlation[np.ix_(block.columns, block.columns)] = block.correlation
        np.fill_diagonal(correlation, 1.0)
        joint = Block(chosen, correlation[np.ix_(chosen, chosen)])
        return Nataf(knots, joint.power(-0.5)(np.eye(len(chosen))))


def quantile_of(marginal: Any) -> Callable[[Any], np.ndarray]:
    """The quantile function of a scipy distribution, in its older or its newer interface."""
    return getattr(marginal, "ppf", None) or marginal.icdf


def _from_scores(marginal: Any, scores: np.ndarray) -> np.ndarray:
    if isinstance(marginal, Normal):
        return marginal.mean + marginal.std * scores
    return quantile_of(marginal)(special.ndtr(scores).clip(_EDGE, 1 - _EDGE))


def _to_scores(probability: np.ndarray) -> np.ndarray:
    return special.ndtri(np.clip(probability, _EDGE, 1 - _EDGE))
