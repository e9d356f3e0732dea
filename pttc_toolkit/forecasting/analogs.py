"""An hour's members from the past hours whose forecast was most like its own.

Each member is what came in one such *analog* hour, in all inputs at once, so the errors keep their
dependence. It is then moved by what the remaining difference of the two forecasts predicts.
"""

from functools import lru_cache

import numpy as np
import pandas as pd

from ..errors import InputError
from .hours import Hours

FEWEST_HOURS = 168  #: of history
FEWEST_ANALOGS, MOST_ANALOGS, OF_HISTORY = 100, 500, 1 / 12
AROUND_H = 3.0  #: a forecast is often right but early or late, so the hours around it count too
SURE_HOURS = 24  #: a forecast that was exact so often, and never wrong, has no error: sun at night


def _smoothed(forecast: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
    """The mean of the hours around each, within its own day."""
    smooth = np.empty_like(forecast)
    clock_h = ((times - times.normalize()) / pd.Timedelta(hours=1)).to_numpy()
    for rows in pd.Series(clock_h).groupby(times.normalize()).indices.values():
        weights = np.exp(-0.5 * ((clock_h[rows, None] - clock_h[rows]) / AROUND_H) ** 2)
        smooth[rows] = weights @ forecast[rows] / weights.sum(axis=1, keepdims=True)
    return smooth


class Analogs:
    """The history of the inputs that have actuals. Each array has a column for each of those."""

    def __init__(self, hours: Hours, forecast: np.ndarray, actual: np.ndarray) -> None:
        self._times, self._forecast, self._actual = hours.times, forecast, actual
        self._ends = hours.times + pd.Timedelta(seconds=hours.step_s)
        self._smooth = _smoothed(forecast, hours.times)
        self._learnt = lru_cache(maxsize=1)(self._learn)  # the hours of a day share one history

    def history(self, hour: int) -> np.ndarray:
        """The hours that ended before the day that precedes this one's, and have actuals."""
        return self._before(self._times[hour].normalize())

    def _before(self, day: pd.Timestamp) -> np.ndarray:
        is_known = np.isfinite(self._actual).all(axis=1)
        past = np.flatnonzero((self._ends <= day - pd.Timedelta(days=1)) & is_known)
        if len(past) < FEWEST_HOURS:
            known = self._ends[is_known]
            remedy = "Give a longer history of both"
            if len(known) >= FEWEST_HOURS:
                first = known[FEWEST_HOURS - 1].ceil("D") + pd.Timedelta(days=1)
                remedy = f"Start on {first:%Y-%m-%d} or later"
            raise InputError(
                f"too little history for {day:%Y-%m-%d}: {len(past):,} hours before the previous "
                f"day have both a forecast and actuals, and {FEWEST_HOURS} are needed. {remedy}, "
                "or state [[errors]] in the study and give no actuals."
            )
        return past

    def _learn(self, day: pd.Timestamp) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The history, each input's weight in the likeness, and the slopes of its error."""
        past = self._before(day)
        forecast, errors = self._forecast[past], (self._actual - self._forecast)[past]
        spread = forecast.std(axis=0)
        varies = spread > 1e-9 * abs(forecast).max(axis=0)
        weights = errors.std(axis=0) / np.where(varies, spread, np.inf)
        slopes = np.zeros((2, len(spread)))
        for j in np.flatnonzero(varies):
            x = np.column_stack([forecast[:, j], self._smooth[past, j]])
            x -= x.mean(axis=0)
            ridge = 1e-3 * len(past) * spread[j] ** 2 * np.eye(2)  # the two may be nearly equal
            slopes[:, j] = np.linalg.solve(x.T @ x + ridge, x.T @ errors[:, j])
        return past, weights, slopes

    def members(self, hour: int, count: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """Values of the inputs, and how many different past hours they come from."""
        past, weights, slopes = self._learnt(self._times[hour].normalize())
        gaps = np.array([x[hour] - x[past] for x in (self._forecast, self._smooth)])
        unlike = np.sum((gaps * weights) ** 2, axis=(0, 2))
        size = int(np.clip(OF_HISTORY * len(past), FEWEST_ANALOGS, MOST_ANALOGS))
        size = max(size, min(count, len(past) // 2))
        nearest = np.lexsort((rng.random(len(past)), unlike))[:size]
        chosen = nearest[((np.arange(count) + rng.random()) * size / count).astype(int)]
        errors = self._actual[past] - self._forecast[past]
        same = gaps[0] == 0
        is_sure = (same.sum(axis=0) >= SURE_HOURS) & ~(same & (errors != 0)).any(axis=0)
        moved = errors[chosen] + np.sum(gaps[:, chosen] * slopes[:, None], axis=0)
        return self._forecast[hour] + rng.permutation(moved * ~is_sure), min(count, size)
