"""The labels and the times of a table's rows, from whichever columns give them."""

import re

import numpy as np
import pandas as pd

from ..studies.schema import Data
from .clocks import by_the_clock
from .dates import (
    Stamps,
    Unreadable,
    from_datetimes,
    read_stamps,
    read_time_of_day,
    require,
    seconds,
    words,
)
from .headers import key_of

_PARTS = {
    "year": "year|yyyy|yy|yr|jahr",
    "month": "month|mm|mo|monat",
    "day": "day|dd|dy|tag",
    "hour": r"(\w+ )?(hour|hr) ?(ending|end|beginning|of day)?|hh|he|stunde",
    "minute": "minute|min|mn|mm",
    "second": "second|sec|ss",
    "period": r"(settlement ?|trading ?|delivery ?)?(period|interval)( ?id)?",
}
_WHEN = re.compile(r"(\b|settlement|delivery)(date|time|datum|(uhr)?zeit|snapshot|yyyymmdd)|^t$")
_PER_DAY = (24, 48, 96, 144, 288, 1440)

Named = list[tuple[str, pd.Series]]  #: columns with their headers


def _plain(header: str) -> str:
    return " ".join(re.sub(r"[(\[].*|[_#]", " ", key_of(header)).split())


def _roles(header: str) -> list[str]:
    plain = re.sub(" (utc|local)$", "", _plain(header))
    return [role for role, names in _PARTS.items() if re.fullmatch(names, plain)]


def tells_time(header: str) -> bool:
    """Whether a header may be that of a date, a time or a part of one."""
    return bool(_roles(header) or _WHEN.search(_plain(header)))


def as_labels(parts: list[pd.Series], name: str) -> pd.Index:
    """Whole numbers and plain ISO times become such. Other text stays as it is written."""
    if len(parts) == 1 and parts[0].dtype.kind != "O":
        return pd.Index(parts[0], name=name)
    first, *others = map(words, parts)
    text = first.str.cat(others, sep=" ") if others else first
    if ":" not in text.iloc[0] and text.str.fullmatch("0|-?[1-9][0-9]{0,17}").all():
        return pd.Index(text.astype("int64"), name=name)
    if text.str.fullmatch(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?").all():
        times = pd.to_datetime(text, format="ISO8601", errors="coerce")
        if times.notna().all():
            return pd.Index(times, name=name)
    return pd.Index(text.tolist(), name=name)


def _counts(cells: pd.Series, what: str, low: int, high: int) -> np.ndarray:
    """Whole numbers within a range. The second hour 2 of an autumn day may be 2* or 02X."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    text = words(pd.Series(distinct)).str.replace(r"(?i)^he ?|[*xab]$", "", regex=True)
    x = pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan)[codes]
    require((x >= low) & (x <= high) & (x == np.round(x)), cells, f"is no {what}")
    return x.astype(np.int64)


def _calendar(parts: dict[str, pd.Series], options: Data) -> Stamps | None:
    """The days of Year, Month and Day columns. ``data.start`` may stand for the year."""
    if not {"month", "day"} <= set(parts) or not ("year" in parts or options.start):
        return None
    year = np.full(len(parts["day"]), int((options.start or "0")[:4]))
    if "year" in parts:
        year = _counts(parts["year"], "year", 0, 9999)
        year = year + np.select([year < 69, year < 100], [2000, 1900])
    month, day = (words(parts[x]).str.removesuffix(".0") for x in ("month", "day"))
    text = pd.Series(year.astype(str), month.index, "string") + "-" + month + "-" + day
    found = read_stamps(text, "", None)
    require([found is not None], text, "is no date")
    return found


def _period_length(period: np.ndarray, cells: pd.Series, options: Data) -> float:
    """In seconds. A day of 23 or 25 hours has fewer or more periods."""
    if options.step is not None:
        return pd.Timedelta(options.step).total_seconds()
    fits = [n for n in _PER_DAY if period.max() <= 25 or 23 <= 24 * period.max() / n <= 25]
    require((period <= 25) | bool(fits), cells, "is a period of unknown length; set data.step")
    return 86400 / fits[0]


def _with_hours(
    days: pd.DatetimeIndex, parts: dict[str, pd.Series], ending: bool, options: Data
) -> pd.DatetimeIndex:
    """Days with their hours or periods, which count from the start of the interval."""
    since = np.zeros(len(days))
    for role, length in (("minute", 60), ("second", 1)):
        since += length * _counts(parts[role], role, 0, 60) if role in parts else 0
    period = _counts(parts["period"], "period", 0, 1500) if "period" in parts else None
    if "hour" in parts:
        hour = _counts(parts["hour"], "hour", 0, 2400)
        if hour.max() >= 100 and (hour % 100 < 60).all():  # 1330 for 13:30
            return days + seconds(3600 * (hour // 100 - ending) + 60 * (hour % 100))
        require(hour <= 25, parts["hour"], "is no hour")
        ending = ending or (hour.min() > 0 and hour.max() >= 24)
        since += 3600 * (hour - ending)
        if period is not None and "minute" not in parts and 1 < period.max() <= 12:
            since += 3600 / period.max() * (period - 1)  # intervals within the hour
    elif period is not None:
        since += _period_length(period, parts["period"], options) * (period - (period.min() > 0))
        ending = True
    return by_the_clock(days, seconds(since)) if ending else days + seconds(since)


def _merit(header: str, stamps: Stamps) -> tuple[bool, bool]:
    """Of several columns of dates, the one that tells the rows apart, and then the local one."""
    return stamps.wall.nunique() > 0.9 * len(stamps.wall), "utc" not in key_of(header)


def read_times(named: Named, options: Data) -> tuple[Stamps | None, list[str]]:
    """The times that these columns give, if any, and the headers that have to do with them.

    Raises `Unreadable` if there are dates, but not for every row and in one way.
    """
    dated: dict[str, Stamps] = {}
    of_day, parts, faults = {}, {}, []
    headers: dict[str, str] = {}
    for header, cells in named:
        try:
            if stamps := read_stamps(cells, key_of(header), options.date_order):
                dated.setdefault(header, stamps)
            elif tells_time(header) and (time := read_time_of_day(cells)) is not None:
                of_day[header] = time
            elif roles := [role for role in _roles(header) if role not in parts]:
                parts[roles[0]], headers[roles[0]] = cells, header
        except Unreadable as fault:
            faults.append(fault)
    best = max(dated, key=lambda header: _merit(header, dated[header]), default=None)
    if faults and (best is None or not _merit(best, dated[best])[0]):
        raise faults[0]
    if (stamps := _calendar(parts, options) if best is None else dated[best]) is None:
        return None, []
    wall, deciding = stamps.wall, best or ""
    if (wall == wall.normalize()).all():
        deciding = next(iter(of_day), headers.get("hour", deciding))
        ending = _is_hour_ending(deciding) and bool(of_day or "hour" in parts)
        if of_day:
            wall = wall + of_day[deciding] - pd.Timedelta(hours=int(ending))
        else:
            wall = _with_hours(wall, parts, ending, options)
    elif _is_hour_ending(deciding):
        wall = wall - pd.Timedelta(hours=1)
    utc = None if stamps.utc is None else stamps.utc + (wall - stamps.wall)
    if utc is None and re.search(r"(?<![a-z])(utc|gmt)(?! ?[-+a-z])", key_of(deciding)):
        utc = wall
    return Stamps(wall, utc), [*dated, *of_day, *headers.values()]


def _is_hour_ending(header: str) -> bool:
    return re.search(r"(hour|hr) ?end|^he$", _plain(header)) is not None


def counted(numbers: np.ndarray, options: Data) -> Stamps:
    """The times of rows that lie so many times ``data.step`` after ``data.start``."""
    start, step = pd.Timestamp(options.start), pd.Timedelta(options.step or "1h")
    cells = pd.Series(numbers)
    years = cells * (step / pd.Timedelta(days=365))
    require(years < min(2250 - start.year, 280), cells, "steps after data.start is out of range")
    return from_datetimes(pd.DatetimeIndex(start + pd.TimedeltaIndex(numbers * step)), cells)
