"""Daylight saving: which repeated local times are the autumn's, and the true order of rows."""

import zoneinfo
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np
import pandas as pd

_FIRST = ("Europe/Berlin", "America/Chicago", "Europe/London", "Australia/Sydney")
_HOUR = pd.Timedelta(hours=1)


def _zones() -> Iterator[zoneinfo.ZoneInfo]:
    """Every time zone. The usual ones come first, since it takes a while to list them all."""
    yield from map(zoneinfo.ZoneInfo, _FIRST)
    yield from map(zoneinfo.ZoneInfo, sorted(zoneinfo.available_timezones()))


def _turn(time: datetime, zone: zoneinfo.ZoneInfo) -> int:
    """1 if a zone's clocks show this time twice, -1 if they skip it, and else 0."""
    before, after = (time.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    return int(np.sign(after - before))


def second_pass(wall: pd.DatetimeIndex) -> np.ndarray:
    """The rows that repeat a local time because some zone's clocks were put back just then."""
    newest_first = (np.diff(wall.asi8) < 0).sum() > len(wall) / 2
    again = wall.duplicated("last" if newest_first else "first")
    found = np.zeros(len(wall), dtype=bool)
    rows = np.flatnonzero(again)
    nights = pd.Series(rows).groupby((wall[rows] - 12 * _HOUR).normalize())
    for _, night in nights:
        times = wall[night.to_numpy()]
        if not times.is_unique or times.max() - times.min() >= _HOUR:
            break
        ends = [times.min().floor("s").to_pydatetime(), times.max().floor("s").to_pydatetime()]
        shifts = (timedelta(0), timedelta(seconds=1))  # a time may mark the end of its interval
        if not any(all(_turn(t - s, z) > 0 for t in ends) for z in _zones() for s in shifts):
            break
        found[night] = True
    return found


def in_true_order(wall: pd.DatetimeIndex, again: np.ndarray) -> pd.DatetimeIndex:
    """Local times made distinct: the second pass of an hour is fitted in before the next time."""
    instants, distinct = wall.asi8.copy(), np.unique(wall.asi8)
    rows = np.flatnonzero(again)[np.argsort(instants[again])]
    for night in np.split(rows, np.flatnonzero(np.diff(instants[rows]) > _HOUR.value) + 1):
        if len(night):
            last = instants[night[-1]]
            room = np.append(distinct[distinct > last][:1] - last, _HOUR.value).min()
            instants[night] = last + room // (len(night) + 1) * np.arange(1, len(night) + 1)
    return pd.DatetimeIndex(instants.view("datetime64[ns]"))


def by_the_clock(days: pd.DatetimeIndex, since: pd.TimedeltaIndex) -> pd.DatetimeIndex:
    """The local times of periods that are counted from midnight, on days of 23 and 25 hours too."""
    wall = (days + since).to_numpy(copy=True)
    hours = pd.Series(since // _HOUR + 1).groupby(days).max()
    short = (hours == 23) & (hours.index < days.max())  # the last day may just be cut off
    for day, length in hours[short | (hours == 25)].iloc[:200].items():
        turn = length - 24
        changes = (
            hour
            for zone in _zones()
            for hour in range(4)
            if _turn(day.to_pydatetime() + timedelta(hours=hour), zone) == turn
        )
        if (hour := next(changes, None)) is not None:
            later = (days == day) & (since >= (hour + (turn > 0)) * _HOUR)
            wall[later] -= turn * _HOUR.to_timedelta64()
    return pd.DatetimeIndex(wall)
