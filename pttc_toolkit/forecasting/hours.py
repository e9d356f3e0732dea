"""The hours of a forecast: which are asked for, and what was measured in each."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import InputError, listing, warn
from ..studies.columns import SWITCHES, Column
from ..tables.checked import Inputs

HOUR_S = 3600
COVERED = 0.75  #: the share of an hour for which there must be actuals
_SECOND_PASS = 2**40  #: seconds that set the repeated hour of an autumn night apart


def _seconds(times: pd.DatetimeIndex) -> np.ndarray:
    return times.round("s").as_unit("s").asi8


def _timed(table: Inputs) -> Inputs:
    """The rows in the order of time."""
    if table.times is None or table.instants is None:
        raise InputError(
            f"{table.origin}: the rows have no times. Give the table a time column, or set "
            "data.start."
        )
    return table.take(np.argsort(table.instants, kind="stable"))


def _clock(table: Any, in_utc: bool) -> np.ndarray:
    """Seconds by which the rows of two tables are matched."""
    return _seconds(table.utc) if in_utc else _seconds(table.times) + _SECOND_PASS * table.again


def _usual_spacing(table: Any) -> int:
    """In seconds; an hour if there is only one time."""
    apart = np.diff(np.unique(_clock(table, table.utc is not None)))
    spacings, counts = np.unique(apart[apart < _SECOND_PASS // 2], return_counts=True)
    return int(spacings[counts.argmax()]) if len(spacings) else HOUR_S


def _mean(values: np.ndarray, first: np.ndarray, columns: list[Column]) -> np.ndarray:
    """Of runs of rows that begin at ``first``. A switch has the state that most of them have."""
    mean = np.add.reduceat(values, first) / np.diff(first, append=len(values))[:, None]
    return np.where([column.kind in SWITCHES for column in columns], mean > 0.5, mean)


@dataclass(frozen=True)
class Hours:
    """A forecast, with one row for each time. An *hour* is any of its steps."""

    table: Inputs  #: of an ensemble, the means of its members
    times: pd.DatetimeIndex
    step_s: int
    ensemble: np.ndarray | None  #: its rows, in the order of time
    first: np.ndarray  #: where each hour's rows begin in that

    @classmethod
    def of(cls, data: Inputs, given_step_s: float) -> Self:
        """Hours that lie further apart are taken to be a sample, unless the step is given."""
        rows = _timed(data)
        first = np.unique(np.asarray(rows.instants), return_index=True)[1]
        if len(first) == len(rows.row):
            table, ensemble = rows, None
        else:
            table = replace(rows.take(first), values=_mean(rows.values, first, rows.columns))
            ensemble = rows.values
        step_s = int(given_step_s) or min(_usual_spacing(table), HOUR_S)
        return cls(table, pd.DatetimeIndex(table.times), step_s, ensemble, first)

    def members(self, hour: int) -> np.ndarray:
        """The rows of an ensemble at one time."""
        assert self.ensemble is not None
        return np.split(self.ensemble, self.first[hour : hour + 2])[1]

    @property
    def most_members(self) -> int:
        """Of an ensemble, at any one time."""
        assert self.ensemble is not None
        return int(np.diff(self.first, append=len(self.ensemble)).max())

    def seed(self, hour: int) -> list[int]:
        """Numbers that belong to this hour, wherever it stands in the table."""
        second = int(_seconds(self.times[hour : hour + 1])[0])
        return [second % 2**63, int(self.table.again[hour])]  # type: ignore[index]

    def _from(self, name: str, moment: Any) -> np.ndarray:
        """A mask of the hours that start at a moment or later."""
        try:
            time = pd.Timestamp(moment) if not isinstance(moment, str) else _iso(moment)
        except (TypeError, ValueError):
            time = pd.NaT
        if pd.isna(time) or isinstance(moment, Integral | float):
            raise InputError(f'{name} is {moment!r}; give a date or a time, as in "2020-07-01".')
        if time.tz is None:
            return np.asarray(self.times >= time)
        if self.table.utc is None:
            raise InputError(f"{name} has a time zone, but the data has none. Set data.timezone.")
        return np.asarray(self.table.utc >= time.tz_convert(None))

    def chosen(self, start: Any, end: Any, every: Any) -> np.ndarray:
        """The positions of the hours from ``start`` up to but not including ``end``."""
        if isinstance(every, bool) or not isinstance(every, Integral) or every < 1:
            raise InputError(f"every is {every!r}; give a whole number, 1 or more.")
        inside = np.ones(len(self.times), dtype=bool)
        if start is not None:
            inside &= self._from("start", start)
        if end is not None:
            inside &= ~self._from("end", end)
        span = f"{self.table.origin} runs from {self.times[0]} to {self.times[-1]}"
        if not inside.any():
            raise InputError(
                f"there is no hour from {start or 'the start'} up to but not including "
                f"{end or 'the end'}: {span}."
            )
        step = pd.Timedelta(seconds=self.step_s)
        before, after = self.times[0] - step, self.times[-1] + 2 * step
        for moment, edge, side in (start, before, -1), (end, after, 1):
            is_local = moment is not None and pd.Timestamp(moment).tz is None
            if is_local and side * (pd.Timestamp(moment) - edge) >= pd.Timedelta(0):
                warn(f"Some of the hours that were asked for have no forecast: {span}.")
        return np.flatnonzero(inside)[:: int(every)]

    def measured(self, actuals: Inputs) -> np.ndarray:
        """The mean of the actuals in each hour, by the forecast's columns; NaN for none."""
        actuals, columns = _timed(actuals), self.table.columns
        if actuals.members is not None:
            raise InputError(f"{actuals.origin}: actuals have one value at a time, and no members.")
        if self.step_s < min(_usual_spacing(actuals), HOUR_S):
            raise InputError(
                f"{actuals.origin}: its step of {_usual_spacing(actuals) / 60:g} min is longer "
                f"than the forecast's of {self.step_s / 60:g} min. Average the forecast to it."
            )
        place = {column.key: j for j, column in enumerate(columns)}
        if strays := [column.name for column in actuals.columns if column.key not in place]:
            raise InputError(
                f"{actuals.origin}: {listing(strays)} has no forecast in {self.table.origin}. Give "
                "both tables the same inputs, or list it in data.ignore."
            )
        in_utc = self.table.utc is not None and actuals.utc is not None
        if not in_utc and (self.table.utc is not None or actuals.utc is not None):
            warn(
                "Only one of the forecast and the actuals states a time zone, so they are matched "
                "by their clocks. Set data.timezone to the zone of the other."
            )
        hour, rows = self._hour_of(_clock(actuals, in_utc), _clock(self.table, in_utc))
        if not len(rows):
            raise InputError(
                f"{actuals.origin}: no hour of the forecast has actuals. They run from "
                f"{min(actuals.times)} to {max(actuals.times)}."  # type: ignore[arg-type]
            )
        hours, first = np.unique(hour, return_index=True)
        found = np.full(self.table.values.shape, np.nan)
        at = [place[column.key] for column in actuals.columns]
        found[hours[:, None], at] = _mean(actuals.values[rows], first, actuals.columns)
        return found

    def _hour_of(self, clock: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The hour of each actual that lies in a covered one, and the positions of those."""
        rows, order = np.argsort(clock, kind="stable"), np.argsort(starts)
        clock = clock[rows]
        hour = order[np.maximum(np.searchsorted(starts[order], clock, "right") - 1, 0)]
        inside = (clock >= starts[hour]) & (clock < starts[hour] + self.step_s)
        apart = np.diff(clock, prepend=-np.inf, append=np.inf)
        lengths = np.minimum(np.minimum(apart[:-1], apart[1:]), self.step_s)
        covered = np.bincount(hour, lengths * inside, len(starts)) >= COVERED * self.step_s
        kept = np.flatnonzero(inside & covered[hour])
        kept = kept[np.argsort(hour[kept], kind="stable")]
        return hour[kept], rows[kept]


def _iso(text: str) -> pd.Timestamp:
    """A day and a month in any other order could be misread."""
    return pd.to_datetime(text, format="ISO8601")
