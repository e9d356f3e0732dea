"""Every row's TTC with its uncertainty, from the fitted limits.

An *error* is a number of spreads by which all the limits of a row are off together. Each solved
row, predicted without its own run, shows one; the unsolved rows borrow theirs from those.
"""

import numpy as np

from ...cpf import workspace as codes
from ...solving.records import CASE, RECORD, ttc_mw
from ..statistics import Residuals
from .kriging import Fitted
from .learner import Learner
from .limit_models import LimitModels

_BANDS = (0.005, 0.03, 0.15, 0.5, 0.85, 0.97, 0.995)  #: shares of the rows, by predicted TTC
_STRAYS = 0.02
_FARTHEST = 6.0  #: the largest error that rows share, in spreads


def _values(
    learner: Learner, fits: list[tuple[np.ndarray, Fitted]], models: LimitModels
) -> tuple[np.ndarray, np.ndarray]:
    """Each limit's value and spread in each row. A solved row is predicted without its own run."""
    x, states = learner.x, learner.states
    values = np.array([fit.process.predict(x, states) for _, fit in fits])
    spreads, lowest = np.zeros_like(values), models.least(values)
    for k, (rows, fit) in enumerate(fits):
        gap = values[k] - np.minimum(lowest, models.stretch_mw[k, 1])
        near = np.flatnonzero(gap <= 8 * fit.held_out_spread.max())
        spreads[k] = np.median(fit.held_out_spread)
        spreads[k, near] = fit.spread(x[near], states[near], values[k, near])
        values[k, rows], spreads[k, rows] = fit.held_out, fit.held_out_spread
    return values, np.maximum(spreads, 1e-3)


class Forecast:
    """Arrays over the rows. A solved row has its exact TTC, or NaN if it failed, and no doubt."""

    def __init__(self, learner: Learner) -> None:
        fits, known, solved = learner.fit(), learner.known, learner.runner.solved
        stretches = np.array([(known.from_mw(limit), limit.until_mw) for limit in fits])
        self.models = LimitModels.of(stretches, [fit.process for _, fit in fits.values()])
        self.values, self._spreads = _values(learner, list(fits.values()), self.models)
        predicted = self.models.least(self.values)
        binding = self.models.transfers(self.values).argmin(axis=0)
        self._solved = np.flatnonzero(solved)
        self._exact = ttc_mw(learner.runner.records[solved])
        self.ttc = self.off_by(0.0)

        rows, exact = np.array(list(known.ttc)), np.array(list(known.ttc.values()))
        shown = (exact > 0) | (predicted[rows] > 0)  # a row rightly at 0 MW hides its error
        shown[0] |= not shown.any()
        errors = self._errors(rows[shown], exact[shown])
        self.residuals = Residuals.near(predicted, predicted[rows[shown]], errors)
        # Rows err alike if they have the same limit and states, and also if they have a like TTC.
        self.group = np.unique(learner.pattern * len(fits) + binding, return_inverse=True)[1]
        self.lessons = np.bincount(self.group[rows], minlength=self.group.max() + 1)
        self._band = np.searchsorted(np.quantile(predicted, _BANDS), predicted)
        self._band_lessons = np.bincount(self._band[rows], minlength=len(_BANDS) + 1)

        endings = np.zeros((len(fits), RECORD))
        endings[:, [CASE, codes.OUTCOME, codes.ELEMENT]] = [limit[:3] for limit in fits]
        self.records = endings[binding]  #: the predicted case, limit and element
        secure = self.records[:, codes.OUTCOME] == codes.GENERATION
        self.records[:, codes.INSECURE] = (predicted == 0) & ~secure

    def _errors(self, rows: np.ndarray, exact: np.ndarray) -> np.ndarray:
        """The least errors that turn the prediction into the exact value, by bisection."""
        values, spreads = self.values[:, rows], self._spreads[:, rows]
        sign = np.sign(np.round(exact - self.models.least(values), 6))
        low, high = np.zeros(len(rows)), np.full(len(rows), 15.0)
        for _ in range(30):
            middle = (low + high) / 2
            moved = self.models.least(values + sign * np.sinh(middle) * spreads)
            short = sign * (exact - moved) > 1e-9
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return sign * np.sinh(high)

    def off_by(self, errors: np.ndarray | float) -> np.ndarray:
        """Each row's TTC if it had this error."""
        ttc = self.models.least(self.values + errors * self._spreads)
        ttc[self._solved] = self._exact
        return ttc

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Values that are as likely to be exact as `ttc`, for the rows that have one."""
        by_group, by_band = (
            rng.standard_t(4, len(lessons)).clip(-_FARTHEST, _FARTHEST) * np.sqrt(2 / (2 + lessons))
            for lessons in (self.lessons, self._band_lessons)
        )
        errors = self.residuals.draw(rng) + by_group[self.group] + by_band[self._band]
        # A few rows lie past a kink that no run has shown, and err far more than any solved row.
        strays = rng.integers(len(errors), size=int(_STRAYS * len(errors)))
        errors[strays] += _FARTHEST * rng.standard_normal(len(strays))
        return self.off_by(errors)[~np.isnan(self.ttc)]

    def validation_error(self) -> float:
        """The expected squared error over the population, as a share of the variance of TTC."""
        rng, ttc = np.random.default_rng(0), self.ttc[~np.isnan(self.ttc)]
        squares = np.mean([np.mean((self.draw(rng) - ttc) ** 2) for _ in range(20)])
        return float(squares / max(ttc.var(), 1e-2))
