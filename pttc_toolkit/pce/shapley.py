"""Shapley effects from given data: shares of a response's variance that hold under correlation.

The worth of a set of inputs is the share of the variance that they explain together. An input's
effect is what it adds to the inputs before it, averaged over all orders (Owen 2014; Song, Nelson
and Staum 2016). Here the worth is the adjusted R² of a polynomial regression on the set, so one
Cholesky factorisation gives every step of an order.
"""

from dataclasses import dataclass
from itertools import combinations, permutations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky, solve_triangular
from scipy.stats import rankdata

from ..errors import InputError, warn
from ..weights import Weights
from .checks import regression_data

MAX_PLAYERS = 700  #: beyond these, the inputs of least weight count as one
_LEADERS = 12  #: the inputs that get higher powers, and products with each other
_ALL_ORDERS = 6  #: up to this many players, every order is taken
_RIDGE = 1e-9
_FURTHER, _CLEAR = 100, 5.5  #: terms of higher degree: the most, and the standard errors they need
_PAIR_DEGREE = 5  #: of one factor of such a term; the other may have twice that
_MOST_VALUES = 1_500_000  #: with more rows times inputs, they are sought among the leaders alone
Term = tuple[int, int, np.ndarray]  #: its two parents, and its values


@dataclass(frozen=True, eq=False)
class Effects:
    """Shares of the variance. Either set of effects sums to 1 with ``unexplained``."""

    effects: np.ndarray  #: by input
    standard_errors: np.ndarray  #: from sampling the orders
    group_effects: np.ndarray
    unexplained: float


def _weighed(columns: np.ndarray, w: Weights) -> np.ndarray:
    """Each row times its weight. Here the weights have a mean of 1."""
    return columns if w is None else (columns.T * w).T


def _standardised(columns: np.ndarray, w: Weights) -> np.ndarray:
    centred = columns - _weighed(columns, w).mean(axis=0)
    spread = centred.std(axis=0) if w is None else np.sqrt(w @ centred**2 / len(w))
    return centred / np.where(spread > 1e-12 * np.abs(columns).max(axis=0), spread, np.inf)


def _slopes(z: np.ndarray, y: np.ndarray, w: Weights) -> np.ndarray:
    across = _weighed(z, w).T
    return np.linalg.solve(across @ z / len(z) + 1e-6 * np.eye(z.shape[1]), across @ y / len(z))


def _polynomials_of_ranks(z: np.ndarray, degree: int) -> np.ndarray:
    """By row, input and degree from 1. They are bounded, so no outlier can carry one."""
    uniform = (2 * rankdata(z, axis=0) - 1) / len(z) - 1
    return np.polynomial.legendre.legvander(uniform, degree)[..., 1:]


def _further_terms(z: np.ndarray, rest: np.ndarray, most: int) -> list[Term]:
    """High powers, and products of powers, that the weighted residual ``rest`` clearly holds."""
    n_inputs, powers = z.shape[1], _polynomials_of_ranks(z, 2 * _PAIR_DEGREE)
    # A product with the constant, which comes last, is a power alone.
    left = powers.reshape(len(z), -1)
    right = np.column_stack([powers[..., :_PAIR_DEGREE].reshape(len(z), -1), np.ones(len(z))])
    first = np.arange(n_inputs).repeat(2 * _PAIR_DEGREE)
    second = np.append(np.arange(n_inputs).repeat(_PAIR_DEGREE), n_inputs)
    left_by_rest = left * rest[:, None]
    score = abs(left_by_rest.T @ right) / np.sqrt(left_by_rest.T**2 @ right**2 + 1e-300)
    score *= first[:, None] < second
    best = np.argsort(-score, axis=None)[: min(most, (score > _CLEAR).sum())]
    return [
        (first[a], second[b] if second[b] < n_inputs else first[a], left[:, a] * right[:, b])
        for a, b in zip(*np.unravel_index(best, score.shape), strict=True)
    ]


class _Regression:
    """Terms with up to two parent inputs each. A term enters with the later of its parents."""

    def __init__(self, z: np.ndarray, y: np.ndarray, slopes: np.ndarray, w: Weights) -> None:
        rest = _weighed(y - z @ slopes, w)
        curved = np.abs(_standardised(z**2, w).T @ rest) / len(z)
        crossed = np.linalg.norm((z * rest[:, None]).T @ z / len(z), axis=1)
        room = int(np.sqrt(max(len(z) / 2 - 2 * z.shape[1], 0)) / 2)  # keeps most rows spare
        leaders = np.argsort(-(np.abs(slopes) + curved + crossed))[: min(_LEADERS, room)]
        terms = [(i, i, z[:, i]) for i in range(z.shape[1])]
        terms += [(i, i, z[:, i] ** power) for i in leaders for power in (2, 3, 4)]
        terms += [(i, j, z[:, i] * z[:, j]) for i, j in combinations(leaders, 2)]
        rest = self._fit(terms, y, w)
        among = np.arange(z.shape[1]) if z.size <= _MOST_VALUES else leaders
        if len(among) and rest @ rest > 1e-4 * len(rest):
            further = _further_terms(z[:, among], _weighed(rest, w), min(_FURTHER, room))
            if further:
                self._fit(terms + [(among[i], among[j], x) for i, j, x in further], y, w)

    def _fit(self, terms: list[Term], y: np.ndarray, w: Weights) -> np.ndarray:
        """Take these terms, and return what they leave of ``y``."""
        self.parents = np.array([term[:2] for term in terms])
        design = _standardised(np.column_stack([term[2] for term in terms]), w)
        self.rows, self.link = len(y), design.T @ _weighed(y, w) / len(y)
        self.gram = design.T @ _weighed(design, w) / len(y) + _RIDGE * np.eye(len(terms))
        return y - design @ np.linalg.solve(self.gram, self.link)

    def gains(self, player: np.ndarray, order: np.ndarray) -> np.ndarray:
        """What each player adds to the adjusted R², when they enter in this order."""
        place = np.argsort(order)
        entry = place[player[self.parents]].max(axis=1)
        terms = np.argsort(entry, kind="stable")
        factor = cholesky(self.gram[terms][:, terms], lower=True, check_finite=False)
        explained = np.cumsum(solve_triangular(factor, self.link[terms], lower=True) ** 2)
        rank = np.cumsum(factor.diagonal() ** 2 > 100 * _RIDGE)
        worth = 1 - (1 - explained) * (self.rows - 1) / (self.rows - 1 - rank)
        return np.bincount(entry[terms], np.diff(worth, prepend=0.0), len(order))[place]

    def effects(
        self, player: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The effect of each player, and its standard error."""
        n = int(player.max()) + 1
        if n <= _ALL_ORDERS:
            gains = [self.gains(player, np.array(order)) for order in permutations(range(n))]
            return np.mean(gains, axis=0), np.zeros(n)
        # Each Latin square puts every player once in every place, which removes most of the noise.
        squares = []
        for _ in range(max(2, 1000 // n)):
            names, places = rng.permutation(n), rng.permutation(n)
            gains = [self.gains(player, names[(places + shift) % n]) for shift in range(n)]
            squares.append(np.mean(gains, axis=0))
        return np.mean(squares, axis=0), np.std(squares, axis=0, ddof=1) / np.sqrt(len(squares))


def shapley_effects(
    x: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None, rng: Any = None
) -> Effects:
    """The share of the variance of ``y`` that is due to each input, and to groups of inputs.

    Correlated inputs share the variance that they explain in common, so an input can have an
    effect through its correlation alone.

    Parameters
    ----------
    x : array_like of shape (n_samples, n_inputs)
    y : array_like of shape (n_samples,)
    groups : array_like of int, optional
        Each input's group, numbered from 0. A group plays as one input.
    rng : int or numpy.random.Generator, optional
        Draws the orders, if there are more than six players.

    Returns
    -------
    Effects
        ``effects``, ``standard_errors``, ``group_effects`` and ``unexplained``.

    Examples
    --------
    >>> x = np.random.default_rng(0).standard_normal((100_000, 2))
    >>> shapley_effects(x, x[:, 0] + 2 * x[:, 1]).effects.round(2).tolist()
    [0.2, 0.8]
    """
    return weighted_effects(x, y, None, groups, rng)


def weighted_effects(
    x: ArrayLike, y: ArrayLike, weights: Weights, groups: ArrayLike | None, rng: Any
) -> Effects:
    """`shapley_effects` of rows that count unequally."""
    x, y = regression_data(x, y, "x")
    w = None if weights is None else weights / weights.mean()
    n_inputs, generator = x.shape[1], np.random.default_rng(rng)
    group = np.zeros(n_inputs, dtype=int) if groups is None else np.asarray(groups)
    if group.shape != (n_inputs,) or group.dtype.kind not in "iu" or group.min() < 0:
        raise InputError(
            f"groups must hold a whole number, 0 or more, for each of {n_inputs} inputs."
        )
    if len(x) < 1.5 * n_inputs + 10:
        raise InputError(f"{len(x):,} rows are too few for the effects of {n_inputs:,} inputs.")
    z, y = _standardised(x, w), _standardised(y[:, None], w)[:, 0]
    if not y.any():
        return Effects(np.zeros(n_inputs), np.zeros(n_inputs), np.zeros(group.max() + 1), 1.0)
    slopes = _slopes(z, y, w)
    whole = _Regression(z, y, slopes, w)
    by_group = whole.effects(group, generator)[0]
    kept = np.sort(np.argsort(-np.abs(slopes))[:MAX_PLAYERS])
    others = np.setdiff1d(np.arange(n_inputs), kept)
    if len(others):
        z = np.column_stack([z[:, kept], _standardised(z[:, others] @ slopes[others, None], w)])
        whole = _Regression(z, y, _slopes(z, y, w), w)
    found = np.array(whole.effects(np.arange(z.shape[1]), generator))
    effects, errors = np.zeros((2, n_inputs))
    effects[kept], errors[kept] = found[:, : len(kept)]
    effects[others], errors[others] = found[:, -1:] / max(len(others), 1)
    if (unexplained := float(1 - by_group.sum())) > 0.25:
        warn(
            f"The effects leave {100 * min(unexplained, 1):.0f} % of the variance unexplained: the "
            "response is noisy or jumps, or three or more inputs interact. Read them as a ranking "
            "only."
        )
    return Effects(effects, errors, by_group, unexplained)
