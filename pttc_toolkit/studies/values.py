"""The kinds of value that the keys of a study take."""

import copy
import os
import re
import zoneinfo
from collections.abc import Mapping
from datetime import date, datetime, timedelta, timezone, tzinfo
from typing import Annotated, Any, Literal, NoReturn

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    PlainSerializer,
    PlainValidator,
    StrictBool,
    Tag,
)

from ..errors import InputError, suggest
from .studyfile import MAX_DEPTH, ListFile, list_file


def _bus(value: Any) -> int | str:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise ValueError("a bus is a whole number, or a name in quotes")
    return value


def _file(name: Any) -> ListFile:
    if not isinstance(name, str):
        raise ValueError("give the path of a file, in quotes")
    return list_file(name)


def _rating_set(name: Any) -> str | int:
    if isinstance(name, str) and re.fullmatch("[A-Ca-c]|[0-9]{1,2}", name):
        name = int(name) if name.isdigit() else name.upper()
    if name not in ("A", "B", "C") and not (type(name) is int and 1 <= name <= 12):
        raise ValueError('a rating set is "A", "B", "C", or a number from 1 to 12')
    return name


def _ordered(band: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= band[0] < band[1] <= 5:
        raise ValueError("give [low, high] in per unit, with low below high")
    return band


def _local_time(value: Any) -> datetime:
    try:
        time = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else value)
    except (TypeError, ValueError):
        raise ValueError('give a date or a time, such as "2020-07-01 06:00"') from None
    if time.tzinfo is not None:
        raise ValueError("give the time on the table's own clock, with no zone")
    return time


def time_zone(name: str) -> tzinfo:
    """The zone of a name such as ``Europe/Berlin``, ``UTC`` or ``UTC-05:00``."""
    offset = r"(?:UTC|GMT)|(?:UTC|GMT)? ?([-+−]) ?(0?\d|1[0-4])(?::?([0-5]\d))?"
    if found := re.fullmatch(offset, name.strip(), re.I):
        ahead = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
        return timezone(ahead if found[1] == "+" else -ahead)
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = suggest(name, sorted(zoneinfo.available_timezones()))
        raise ValueError(
            f"timezone '{name:.60}' is not known.{hint} Give a place or an offset, such as "
            '"Europe/Berlin" or "UTC-05:00"'
        ) from None


def listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int | dict) else value


def _or_switch(kind: Any) -> Any:
    """``kind``, or true or false, with errors that speak of the form that was given."""
    return Annotated[
        Annotated[StrictBool, Tag("<switch>")] | Annotated[kind, Tag("<value>")],
        Discriminator(lambda value: "<switch>" if isinstance(value, bool) else "<value>"),
    ]


def _distribution(value: Any) -> Any:
    """A table that names a scipy distribution, or from Python the distribution itself."""
    if isinstance(value, dict) and isinstance(value.get("name"), str):
        return value
    if hasattr(value, "kwds") and hasattr(value, "ppf"):  # "frozen", yet its owner can change it
        return copy.deepcopy(value)
    if hasattr(value, "ppf") or hasattr(value, "icdf"):
        return value
    raise ValueError('give a scipy.stats distribution, such as { name = "gamma", a = 2 }')


def _described(value: Any) -> Any:
    if isinstance(value, dict):
        return plain(value)
    if hasattr(value, "dist"):
        shapes = (value.dist.shapes or "").replace(",", " ").split()
        positional = dict(zip([*shapes, "loc", "scale"], value.args, strict=False))
        return plain({"name": value.dist.name, **positional, **value.kwds})
    return {"name": type(value).__name__}


ANY_CASE = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)
Bus = Annotated[Any, PlainValidator(_bus), PlainSerializer(lambda value: value)]
Buses = Annotated[tuple[Bus, ...], BeforeValidator(listed)]
Labels = Annotated[tuple[str, ...], BeforeValidator(listed)]
LocalTime = Annotated[datetime, BeforeValidator(_local_time)]
Number = Annotated[float, Field(strict=True, gt=-1e12, lt=1e12)]
Positive = Annotated[float, Field(strict=True, ge=1e-9, lt=1e12)]
NonNegative = Annotated[float, Field(strict=True, ge=0, lt=1e12)]
Fraction = Annotated[float, Field(strict=True, ge=0, le=1)]
Coefficient = Annotated[float, Field(strict=True, ge=-1, le=1)]
Band = Annotated[tuple[Number, Number], AfterValidator(_ordered)]
Distribution = Annotated[Any, PlainValidator(_distribution), PlainSerializer(_described)]
File = Annotated[
    Any,
    PlainValidator(_file),
    PlainSerializer(lambda file, info: file.shown if info.mode_is_json() else file),
]
Files = Annotated[tuple[File, ...], BeforeValidator(listed)]
RatingSet = Annotated[Any, PlainValidator(_rating_set), PlainSerializer(lambda value: value)]
AngleOrSwitch: Any = _or_switch(Annotated[float, Field(strict=True, gt=0, lt=180)])
RowsOrSwitch: Any = _or_switch(Literal["rows"])
BandOrSwitch: Any = _or_switch(Band)
FactorOrSwitch: Any = _or_switch(Annotated[float, Field(strict=True, ge=1e-3, le=20)])


class Frozen(dict):
    """A dict that cannot be changed."""

    def _refuse(self, *args: Any, **keys: Any) -> NoReturn:
        raise TypeError("a study's settings cannot change; make another with study.replace(...).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return Frozen, (dict(self),)


def frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return Frozen({key: frozen(item) for key, item in value.items()})
    return tuple(map(frozen, value)) if isinstance(value, list) else value


def plain(value: Any, depth: int = 0) -> Any:
    """A copy made of built-in types, so that numpy numbers and arrays are accepted too."""
    if depth > MAX_DEPTH:
        raise InputError(f"its tables or lists are nested more than {MAX_DEPTH} deep.")
    if isinstance(value, Mapping):
        return {key: plain(item, depth + 1) for key, item in value.items()}
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value
