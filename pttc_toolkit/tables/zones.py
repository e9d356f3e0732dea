"""The time zone that a table states, in its cells, in a column of its own or in a header."""

import re
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..studies.schema import Data
from ..studies.values import time_zone
from .clocks import later_rows, second_pass
from .dates import Stamps, Unreadable, require, words

#: The zones whose abbreviations are known, such as EST and EDT.
_ZONES = (
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("Europe/Berlin", "Europe/Helsinki", "Europe/Lisbon", "Europe/London"),
    *("Australia/Sydney", "Pacific/Auckland", "Asia/Tokyo"),
)
_SAME = {"MEZ": "CET", "MESZ": "CEST", "MEZ/MESZ": "CET/CEST", "Z": "UTC"}
_SAME |= {f"{x}{end}": f"{x}ST/{x}DT" for x in "ECMP" for end in ("T", "PT")}  # prevailing time
_ALL_YEAR = ("CET", "EET", "WET")  #: these often stand for summer time too
#: 00:00-05:00 is a span of time, so a bare minus follows seconds or stands first.
_OFFSET = (
    r"(?:UTC|GMT)(?: ?[-+−] ?\d\d?(?::?\d\d)?)?"
    r"|(?:\+|^-|(?<=[(\[])-|(?<=:\d\d:\d\d)-)\d\d:?\d\d"
)
_LAST_WORD = rf"(?i)(?<![a-z])({_OFFSET}|[a-z]{{1,4}}T|MES?Z|Z|(?-i:[A-Z][a-z]+/[\w/]+))[)\]]?$"
_IN_HEADER = re.compile(
    rf"(?<![A-Z])({_OFFSET}|[ECMP][SDP]T|[CEW]ES?T|MES?Z|BST|AE[SD]T|NZ[SD]T|JST"
    r"|(?<=[(\[])(?:[ECMP]T|(?!LST|DST)[A-Z]{1,2}[SD]T|Z)(?=[)\]]))(?![A-Z])"
)


def _abbreviations(zone: tzinfo) -> dict[str, timedelta]:
    """The names and offsets of a zone's standard time, and then of its summer time."""
    times = [datetime(2024, month, 15, tzinfo=zone) for month in (1, 7)]
    pairs = sorted((time.utcoffset() or timedelta(0), str(time.tzname())) for time in times)
    return {name: offset for offset, name in pairs}


def stated_names(header: str, columns: list[pd.Series]) -> pd.Series | None:
    """Each row's zone, from the first column whose cells all end in one, or else one for all."""
    for cells in columns:
        if cells.dtype.kind == "O" and re.search(_LAST_WORD, str(cells.iloc[0]).strip()):
            names = words(cells).str.extract(_LAST_WORD)[0]
            if names.notna().all():
                return names
    places = re.findall(r"\b(?:Africa|America|Asia|Australia|Europe|Pacific|US)/[\w/]+", header)
    names = places[:1] or list(dict.fromkeys(_IN_HEADER.findall(header.upper())))
    return pd.Series(["/".join(names)]) if names else None


def _in_utc(wall: pd.DatetimeIndex, zone: tzinfo, blank: np.ndarray) -> pd.DatetimeIndex:
    """The instants of local times. Only a ``blank`` row may have a time that the clocks skip."""
    first = ~later_rows(wall)
    skipped = wall.tz_localize(zone, first, "NaT").isna()
    cause = f"is skipped by the clocks of {zone}; check data.timezone and data.time_marks"
    require(~skipped | blank, pd.Series(wall), cause)
    utc = wall.tz_localize(zone, first, "shift_forward").tz_convert(None)
    return utc - pd.to_timedelta(skipped * np.cumsum(skipped), "ns")  # apart from every real time


def _offsets(names: pd.Series, given: tzinfo | None) -> pd.TimedeltaIndex | None:
    """How far each name is ahead of UTC, if all tell. The ``given`` zone's own names come first."""
    known: dict[str, timedelta] = {}
    for zone in [*map(ZoneInfo, _ZONES), *filter(None, [given])]:
        known |= _abbreviations(zone)
    codes, distinct = pd.factorize(names.str.upper().replace(_SAME))
    for name in distinct:
        if re.fullmatch(_OFFSET, name):
            with suppress(ValueError):
                known[name] = time_zone(name).utcoffset(None) or timedelta(0)
    found = pd.to_timedelta([known.get(name) for name in distinct])
    return None if found.hasnans else found[codes]


def _changing_zone(names: pd.Series, wall: pd.DatetimeIndex) -> tzinfo | None:
    """The zone with summer time that one name for all the rows may stand for."""
    if names.nunique() > 1:
        return None
    name = _SAME.get(names.iloc[0].upper(), names.iloc[0].upper())
    for zone in map(ZoneInfo, _ZONES):
        own = list(_abbreviations(zone))
        if set(name.split("/")) == set(own):
            return zone
        if name == own[0] != "GMT" and (name in _ALL_YEAR or second_pass(wall).any()):
            return zone
    with suppress(ValueError):
        return time_zone(names.iloc[0]) if "/" in name else None
    return None


def placed(
    stamps: Stamps, names: pd.Series | None, options: Data, blank: np.ndarray
) -> tuple[Stamps, tzinfo | None]:
    """Times with their instants, if the ``names`` of their zone give an offset; or else a zone."""
    if stamps.utc is not None or names is None:
        return stamps, options.zone
    ahead, zone = _offsets(names, options.zone), _changing_zone(names, stamps.wall)
    if zone is not None and ahead is not None:
        try:
            _in_utc(stamps.wall, zone, blank)
        except Unreadable:  # the table keeps standard time all year
            zone = None
    repeats = ahead is not None and len(ahead) == 1 and second_pass(stamps.wall).any()
    if zone is not None or ahead is None or repeats:  # one offset cannot hold if an hour repeats
        return stamps, zone or options.zone
    return Stamps(stamps.wall, stamps.wall - np.broadcast_to(ahead, len(stamps.wall))), None


def on_the_clock(stamps: Stamps, zone: tzinfo | None, options: Data, blank: np.ndarray) -> Stamps:
    """Times with the instants that they have in ``zone``, on the clock of ``data.timezone``."""
    utc = stamps.utc
    if utc is None and zone is not None:
        try:
            utc = _in_utc(stamps.wall, zone, blank)
        except Unreadable:
            if options.zone is not None:
                raise
    if utc is None or options.zone is None or (stamps.utc is None and zone == options.zone):
        return Stamps(stamps.wall, utc)
    return Stamps(utc.tz_localize("UTC").tz_convert(options.zone).tz_localize(None), utc)
