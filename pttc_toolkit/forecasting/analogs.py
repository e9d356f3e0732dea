"""An hour's members from the past hours whose forecast was most like its own.

A regression predicts the part of each error that follows from the forecast and the time of day.
A member adds to that the rest of the error of one *analog* hour, in all inputs at once, so the
errors keep their dependence. The members are then spread as widely as past weeks called for.
"""

from functools import cache, lru_cache

import numpy as np
import pandas as pd

from ..errors import InputError
from .hours import Hours

DAY, WEEK = pd.Timedelta(days=1), pd.Timedelta(weeks=1)
FEWEST_HOURS = 168  #: of history
FEWEST_ANALOGS, MOST_ANALOGS, OF_HISTORY = 100, 1000, 1 / 8
AROUND_H = 3.0  #: a forecast is often right but early or late, so the hours around it count too
OF_AROUND, OF_CLOCK = 2.0, 0.1  #: weights in the likeness: beside the hour's own, and beside all
PATTERNS = 4  #: of the whole forecast, that help to predict the error of each input
SURE_HOURS = 24  #: a forecast that was exact so often, and never wrong, has no error: sun at night
TAILS = np.array([0.05, 0.1, 0.2])  #: the shares of hours that may fall beyond these quantiles
WEEKS, FEWEST_IN_WEEK, WIDEST = 26, 100, 2.0  #: that set the widening; their hours; its bound


def _smoothed(forecast: np.ndarray, times: pd.DatetimeIndex) -> np.ndarray:
    """The mean of the hours around each, within its own day."""
    smooth = np.empty_like(forecast)
    clock_h = ((times - times.normalize()) / pd.Timedelta(hours=1)).to_numpy()
    for rows in pd.Series(clock_h).groupby(times.normalize()).indices.values():
        weights = np.exp(-0.5 * ((clock_h[rows, None] - clock_h[rows]) / AROUND_H) ** 2)
        smooth[rows] = weights @ forecast[rows] / weights.sum(axis=1, keepdims=True)
    return smooth


def _main_axes(x: np.ndarray, count: int) -> np.ndarray:
    """The directions in which the rows vary most, as columns."""
    centred = x - x.mean(axis=0)
    return np.linalg.eigh(centred.T @ centred)[1][:, -count:]


def _standardised(x: np.ndarray, past: np.ndarray) -> np.ndarray:
    """By the mean and spread of the ``past`` rows. A column that did not vary becomes 0."""
    spread = x[past].std(axis=0)
    spread[spread <= 1e-9 * abs(x[past]).max(axis=0)] = np.inf
    return (x - x[past].mean(axis=0)) / spread


def _root(x: np.ndarray) -> np.ndarray:
    """A few MW set two forecasts further apart near 0 MW than near full output."""
    return np.sign(x) * np.sqrt(abs(x))


class _Lesson:
    """What the ``past`` hours teach about all hours."""

    def __init__(
        self,
        times: pd.DatetimeIndex,
        forecast: np.ndarray,
        smooth: np.ndarray,
        errors: np.ndarray,
        past: np.ndarray,
    ) -> None:
        own, around = _standardised(forecast, past), _standardised(smooth, past)
        angle = 2 * np.pi * ((times - times.normalize()) / DAY).to_numpy()
        clock = np.column_stack([np.cos(angle), np.sin(angle)])

        self.expected = np.empty_like(forecast)  #: the part of the errors that is predictable
        patterns = around @ _main_axes(around[past], PATTERNS)
        common = np.column_stack([patterns, clock - clock[past].mean(axis=0)])
        for j, error in enumerate(errors[past].T):
            x = np.column_stack([own[:, j], around[:, j], common])
            ridge = 1e-3 * len(past) * np.eye(x.shape[1])  # some columns may be nearly equal
            self.expected[:, j] = x @ np.linalg.solve(
                x[past].T @ x[past] + ridge, x[past].T @ error
            )
        self.rest = errors[past] - self.expected[past]
        self.axis = _main_axes(self.rest, 1)[:, 0]
        came = (forecast + errors)[past]
        self.seen = came.min(axis=0), came.max(axis=0)

        size = errors[past].std(axis=0)
        own, around = _standardised(_root(forecast), past), _standardised(_root(smooth), past)
        level = np.column_stack([size * own, OF_AROUND * size * around])
        clock *= OF_CLOCK * np.sqrt(level[past].var(axis=0).sum())
        self._places = np.column_stack([level, clock])
        self._past_places = self._places[past]
        self.count = int(np.clip(OF_HISTORY * len(past), FEWEST_ANALOGS, MOST_ANALOGS))

    def unlikeness(self, hours: np.ndarray | int) -> np.ndarray:
        """The squared distance of each past hour from these, but for a constant."""
        return np.sum(self._past_places**2, axis=1) - 2 * self._places[hours] @ self._past_places.T

    def widening(self, hours: np.ndarray, errors: np.ndarray) -> float:
        """The factor by which these hours' analogs had to be spread, for both tails to hold."""
        nearest = np.argpartition(self.unlikeness(hours), self.count, axis=1)[:, : self.count]
        analogs = (self.rest @ self.axis)[nearest]
        centre = analogs.mean(axis=1)
        came = (errors - self.expected[hours]) @ self.axis - centre
        factors = []
        for side in (-1, 1):
            reach = np.quantile(side * (analogs - centre[:, None]), 1 - TAILS, axis=1)
            beyond = np.divide(side * came, reach, out=np.ones_like(reach), where=reach > 0)
            factors.append(np.quantile(beyond, 1 - TAILS, axis=1).diagonal().mean())
        return min(max(factors), WIDEST)


class Analogs:
    """The history of the inputs that have actuals. Each array has a column for each of those."""

    def __init__(self, hours: Hours, forecast: np.ndarray, actual: np.ndarray) -> None:
        self._times, self._forecast, self._errors = hours.times, forecast, actual - forecast
        self._ends = hours.times + pd.Timedelta(seconds=hours.step_s)
        self._is_known = np.isfinite(actual).all(axis=1)
        self._smooth = _smoothed(forecast, hours.times)
        self._lesson = lru_cache(maxsize=1)(self._learn)  # the hours of a day share one history
        self._widening_in = cache(self._test_week)

    def _before(self, day: pd.Timestamp) -> np.ndarray:
        return np.flatnonzero((self._ends <= day - DAY) & self._is_known)

    def history(self, hour: int) -> np.ndarray:
        """The hours that ended before the day that precedes this one's, and have actuals."""
        day = self._times[hour].normalize()
        if len(past := self._before(day)) < FEWEST_HOURS:
            known = self._ends[self._is_known]
            remedy = "Give a longer history of both"
            if len(known) >= FEWEST_HOURS:
                remedy = f"Start on {known[FEWEST_HOURS - 1].ceil('D') + DAY:%Y-%m-%d} or later"
            raise InputError(
                f"too little history for {day:%Y-%m-%d}: {len(past):,} hours before the previous "
                f"day have both a forecast and actuals, and {FEWEST_HOURS} are needed. {remedy}, "
                "or state [[errors]] in the study and give no actuals."
            )
        return past

    def _learn(self, day: pd.Timestamp) -> _Lesson:
        return _Lesson(self._times, self._forecast, self._smooth, self._errors, self._before(day))

    def _test_week(self, monday: pd.Timestamp) -> float | None:
        """The widening that a week called for, given what was known at its start."""
        in_week = (self._times >= monday) & (self._ends <= monday + WEEK)
        hours = np.flatnonzero(in_week & self._is_known)
        if len(hours) < FEWEST_IN_WEEK or len(self._before(monday)) < FEWEST_HOURS:
            return None
        return self._learn(monday).widening(hours, self._errors[hours])

    def _widening(self, day: pd.Timestamp) -> float:
        """The mean over the last whole weeks of the history, but at least 1.

        Errors last for days and drift with the seasons, so analogs alone are too sure.
        """
        last_end = day - DAY - (day - DAY).weekday() * DAY
        weeks = (self._widening_in(last_end - back * WEEK) for back in range(1, WEEKS + 1))
        factors = [factor for factor in weeks if factor is not None]
        return max(float(np.mean(factors)), 1.0) if factors else 1.0

    def members(self, hour: int, count: int, rng: np.random.Generator) -> tuple[np.ndarray, int]:
        """Values of the inputs, and how many different past hours they come from."""
        past, day = self.history(hour), self._times[hour].normalize()
        lesson = self._lesson(day)
        size = max(lesson.count, min(count, len(past) // 2))
        rest = lesson.rest[np.lexsort((rng.random(len(past)), lesson.unlikeness(hour)))[:size]]
        centre = rest.mean(axis=0)
        errors = lesson.expected[hour] + centre + self._widening(day) * (rest - centre)
        # Evenly spaced along the main axis, a few members give the tails of many.
        along = (self._forecast[hour] + errors).clip(*lesson.seen) @ lesson.axis
        evenly = ((np.arange(count) + rng.random()) * size / count).astype(int)
        errors = errors[np.argsort(along, kind="stable")[evenly]]
        same = self._forecast[past] == self._forecast[hour]
        is_sure = (same.sum(axis=0) >= SURE_HOURS) & ~(same & (self._errors[past] != 0)).any(axis=0)
        return self._forecast[hour] + rng.permutation(errors * ~is_sure), min(count, size)
