"""Correlated random inputs through a Gaussian or t copula, and the Nataf transform."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from ..errors import InputError

DESIGNS = ("random", "lhs", "sobol")
IMPORTANCE = "importance"
MAX_CELLS = 2_000_000_000
_SLAB = 2048
_EDGE = 1e-15  #: keeps probabilities off 0 and 1, where quantiles are infinite
_SCORES = np.linspace(-7.0, 7.0, 701)


def check_design(design: str, weighted: bool = False) -> None:
    """Refuse any but the `DESIGNS`, and `IMPORTANCE` unless the rows can be ``weighted``."""
    known = (*DESIGNS, IMPORTANCE) if weighted else DESIGNS
    if isinstance(design, str) and design == IMPORTANCE and not weighted:
        raise InputError(
            "design 'importance' draws rows that mislead without their weights, so give it to "
            "assess. Its result holds the inputs and the weight of each row."
        )
    if not isinstance(design, str) or design not in known:
        raise InputError(f"design '{design}' is unknown; choose from {', '.join(known)}.")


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
    dof: float | None = None  #: makes each block a t copula, whose extremes come together

    def sample(self, n: int, rng: np.random.Generator, design: str) -> np.ndarray:
        """Draw ``n`` rows, plainly, as a Latin hypercube, or from a scrambled Sobol sequence."""
        check_design(design)
        d = len(self.names)
        if n * d > MAX_CELLS:
            raise InputError(f"{n:,} samples of {d:,} inputs exceed {MAX_CELLS:,} values.")
        n_spreads = len(self.blocks) if self.dof else 0
        if design == "sobol" and d + n_spreads > stats.qmc.Sobol.MAXDIM:
            raise InputError(f"a Sobol sequence has too few dimensions for {d:,} inputs; use lhs.")
        if design == "sobol":
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The balance properties")
                points = _to_scores(stats.qmc.Sobol(d + n_spreads, seed=rng).random(n))
            scores, spreads = np.hsplit(points, [d])
        else:
            scores, spreads = rng.standard_normal((n, d)), rng.standard_normal((n, n_spreads))
        for k, block in enumerate(self.blocks):
            correlate = block.power(0.5)
            for start in range(0, n, _SLAB):  # in slabs, so that the whole is never copied
                rows = slice(start, start + _SLAB)
                joint = correlate(scores[rows, block.columns])
                if self.dof:
                    joint = _as_t_copula(joint, spreads[rows, k], self.dof)
                scores[rows, block.columns] = joint
        for j, marginal in enumerate(self.marginals):
            if design == "lhs":  # stratifying by rank keeps both the strata and the correlation
                scores[:, j] = _to_scores((scores[:, j].argsort().argsort() + rng.random(n)) / n)
            scores[:, j] = _from_scores(marginal, scores[:, j])
        return scores

    def force_zeros(self, rows: np.ndarray, among: list[int], rng: np.random.Generator) -> Any:
        """Importance sampling of inputs that are seldom 0, and otherwise 1. Returns the weights.

        Half of the drawn ``rows`` stay as they are, so no weight exceeds 2. In each other row, one
        of the inputs is set to 0: the rarer it is, the less often, but only by the square root.
        An input that is correlated with others is never set. None if that leaves no input.
        """
        correlated = {j for block in self.blocks for j in block.columns}
        chances = {j: _chance_of_zero(self.marginals[j]) for j in among if j not in correlated}
        if not (rare := [j for j, chance in chances.items() if 0 < chance < 1]):
            return None
        chance, n = np.array([chances[j] for j in rare]), len(rows)
        share, forced = np.sqrt(chance) / np.sqrt(chance).sum(), rng.permutation(n)[: n // 2]
        turn = (np.arange(len(forced)) + rng.random()) / max(len(forced), 1)
        rows[forced, np.array(rare)[np.searchsorted(share.cumsum()[:-1], turn)]] = 0.0
        oftener = (rows[:, rare] == 0) @ (share / chance)
        return n / (n - len(forced) + len(forced) * oftener)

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


def _chance_of_zero(marginal: Any) -> float:
    return float(marginal.pmf(0)) if hasattr(marginal, "pmf") else 0.0


def _as_t_copula(scores: np.ndarray, spread_score: np.ndarray, dof: float) -> np.ndarray:
    """Divide each row by a random spread, and turn the resulting t variables into normal scores."""
    spread = np.sqrt(_from_scores(stats.chi2(dof), spread_score) / dof)
    tail = special.stdtr(dof, -abs(scores) / spread[:, None])
    return -np.sign(scores) * _to_scores(tail)


def _from_scores(marginal: Any, scores: np.ndarray) -> np.ndarray:
    if isinstance(marginal, Normal):
        return marginal.mean + marginal.std * scores
    return quantile_of(marginal)(special.ndtr(scores).clip(_EDGE, 1 - _EDGE))


def _to_scores(probability: np.ndarray) -> np.ndarray:
    return special.ndtri(np.clip(probability, _EDGE, 1 - _EDGE))
