"""From headers as people write them to the names of inputs."""

import difflib
import re
import unicodedata
from contextlib import suppress
from fnmatch import fnmatchcase
from functools import cached_property

from ..errors import InputError, listing, located, suggest
from ..grid.network import Network
from ..studies.columns import MAX_INPUTS, UNITS, Column, first_overlap, parse_column
from ..studies.schema import Settings
from .cells import ALIKE, KNOWN, STRANGE
from .units import NO_UNIT, Unit, parse_unit, units_in, without_unit

_WORDS = ("wind", "solar", "load", "gen", "status")  #: a header that starts so is meant as an input
_INPUT = re.compile(rf"({'|'.join(_WORDS)})(?:[ _-]+|(?=\d))(.+)", re.I)
# Q1 and "Rating notes" are no inputs: these need a separator, and then a place.
_RARER = re.compile(r"(q|(?:contingency[ _])?(?:rating|limit)|injectq?)[ _-]+(.+)", re.I)
_RESERVED = re.compile(r"(etc|cbm)(_mw)?", re.I)
_PLACE = re.compile(r"[\d\W_]+|\d[\d#_ -]*[(\[].*|(area|zone|line|trafo)[\W_\d].*", re.I)
_ANGLE = re.compile(r"(wind|solar)[ _-]*(dir|gust|zenith|azimuth|elevation|angle|time)", re.I)
_WEATHER = re.compile(r"(wind[ _-]*speed|solar[ _-]*(ir)?radia)(\D|\d+ ?m)*", re.I)
_SYNONYMS = {"pv": "solar", "demand": "load", "generator": "gen", "generation": "gen"}
_TIME = re.compile(
    r"(date|time|date ?time|time ?stamp|snapshot|year|month|day|hour|minute|period|t)"
    r"( ?\(.*\)| utc| local)?"
)
MEMBERS = ("member", "ensemble_member", "realization", "scenario")  #: of an ensemble
_INDEX = ("index", "sample", "row", "id", "step", "#", *MEMBERS)
_REMEDY = "Rename it, map it in data.columns, or list it in data.ignore."


def _tidy(header: str) -> str:
    """Without stray spaces, invisible characters and typographic forms."""
    if not header.isascii():
        header = unicodedata.normalize("NFKC", header)
        header = "".join(c for c in header if unicodedata.category(c) != "Cf")
    return " ".join(header.split())


def key_of(header: str) -> str:
    """A header in the form in which headers are compared."""
    return _tidy(header).casefold()


def _spelt(text: str) -> str:
    """``Load 07`` as ``load_7``, and ``Status 88 89`` as ``status_88-89``."""
    if (parts := _INPUT.fullmatch(text) or _RARER.fullmatch(text)) is None:
        return text
    kind, place = parts[1].lower().replace(" ", "_"), parts[2]
    of_branch = kind in ("status", "rating", "contingency_rating")
    if re.fullmatch(r"\d+( ?[-–_ ] ?\d+( ?# ?\d+)?)?" if of_branch else r"\d+", place):
        place = re.sub(r"(?<=\d) ?[-–_ ] ?(?=\d)", "-", place)
        place = re.sub(r"\b0+(?=\d)| ", "", place)
    return f"{kind}_{place}"


def _meant(header: str) -> str | None:
    """The input that a misspelt header seems to mean, such as ``wind_10`` for ``wnd_10``."""
    if (number := re.search(r"\d+(-\d+(#\d+)?)?", header)) is None:
        return None
    for word in re.findall("[a-z]{2,}", header.lower()):
        near = difflib.get_close_matches(_SYNONYMS.get(word, word), _WORDS, n=1, cutoff=0.66)
        if near and abs(len(_SYNONYMS.get(word, word)) - len(near[0])) <= 1:
            return f"{near[0]}_{number[0]}"
        if kind := next((kind for kind in ("wind", "solar", "load") if word.startswith(kind)), ""):
            return f"{kind}_{number[0]}"
    return None


def looks_like_input(header: str) -> bool:
    """Whether a header has the form of an input's name, in any of the spellings that are read."""
    rarer = _RARER.fullmatch(text := _tidy(header))
    return bool(_INPUT.fullmatch(text) or (rarer and _PLACE.fullmatch(rarer[2])))


def _pattern(text: str) -> str:
    return key_of(text).replace("[", "[[]")


def _shape(name: str) -> str:
    return re.sub(r"\d+", "0", re.sub(r"[\W_]+", "", name.casefold()))


class Headers:
    """What each header means to a study."""

    def __init__(self, network: Network, settings: Settings) -> None:
        self.network, self.settings = network, settings
        self._mapped = {key_of(own): _tidy(name) for own, name in settings.data.columns.items()}
        self._ignored = [_pattern(text) for text in (*settings.data.ignore, *settings.data.time)]
        self._given = {_pattern(text): unit for text, unit in settings.data.units.items()}
        self._has_interfaces = bool(settings.interfaces or network.lists.monitored.interfaces)
        self._grades: dict[str, int] = {}
        if len(self._mapped) < len(settings.data.columns):
            raise InputError("data.columns names a header twice, in different case or spacing.")
        self._carried = {  # a load that is renamed takes its Mvar along
            "q" + own.removeprefix("load"): "q" + _spelt(name).removeprefix("load")
            for own, name in self._mapped.items()
            if own.startswith("load_") and _spelt(name).startswith("load_")
        }
        names = network.unit_names
        self._units = {key_of(name): str(name) for name in names if re.search(r"[^\W\d]", name)}
        self._shapes = set(map(_shape, self._units))

    def is_ignored(self, header: str) -> bool:
        """Whether ``data.ignore`` or ``data.time`` covers it, and ``data.columns`` does not."""
        key = key_of(header)
        return key not in self._mapped and any(fnmatchcase(key, x) for x in self._ignored)

    def is_named_time(self, header: str) -> bool:
        """Whether ``data.time`` names it."""
        return key_of(header) in map(key_of, self.settings.data.time)

    def _is_unit(self, text: str) -> bool:
        """Whether a header is a unit's name, and could not as well be a time's or a bus's."""
        if not self.network.units_named(text) or is_index(text) or is_time(text):
            return False
        return not (text.isdecimal() and text.lstrip("0").zfill(1) in self._bus_numbers)

    @cached_property
    def _bus_numbers(self) -> set[str]:
        return set(self.network.buses.number.astype(str).tolist())

    def _named(self, text: str, mapped: bool) -> Column | None:
        """The input of a name in any spelling, or else of a unit's name as it stands."""
        name = _spelt(text)
        is_unit = bool(self.network.units_named(text)) if mapped else self._is_unit(text)
        if _INPUT.fullmatch(text) or _RARER.fullmatch(text):
            try:
                return parse_column(self.network, self.settings, name)
            except InputError:
                is_limit = "limit" in name.split("_")[:2]  # meant for an interface, if there is any
                if not is_unit and (self._has_interfaces if is_limit else looks_like_input(text)):
                    raise
        if _RESERVED.fullmatch(text) and not is_unit:
            return parse_column(self.network, self.settings, text)
        return parse_column(self.network, self.settings, text) if is_unit or mapped else None

    def _split(self, header: str) -> tuple[str, str, bool]:
        """The name that a header gives, the unit at its end, and whether it is mapped."""
        text, key = _tidy(header), key_of(header)
        if (mapped := self._mapped.get(key, self._carried.get(key))) is not None:
            return mapped, "", True
        name, unit = without_unit(text)
        with suppress(InputError):  # what seems a unit may be the end of a name in the grid
            if unit and self._named(text, False):
                return text, "", False
        return name, unit, False

    def column(self, header: str) -> Column | None:
        """The input that a header names. One that only looks like an input is refused."""
        if self.is_ignored(header):
            return None
        text, (name, _, mapped) = _tidy(header), self._split(header)
        # Other weather stands beside the inputs in published files.
        weather = not mapped and (_ANGLE.match(text) or (self._mapped and _WEATHER.fullmatch(name)))
        try:
            column = self._named(name, mapped)
        except InputError as error:
            if weather:
                return None
            cause, spelt = str(error), name if self._is_unit(name) else _spelt(name)
            read_as = "" if spelt == text else f" (read as '{spelt}')"
            hint = self._near_unit(name) or suggest(spelt, self._usual(spelt))
            is_known = self._is_unit(name.removeprefix("status_"))
            hint = "" if "Did you mean" in cause or is_known else hint
            raise InputError(f"column '{text}'{read_as}: {cause}{hint} {_REMEDY}") from None
        if column is None and not weather and (meant := _meant(name)):
            hint = self._near_unit(name) or f" Did you mean '{meant}'?"
            raise InputError(f"column '{text}' looks like an input.{hint} {_REMEDY}")
        return column

    def units(self, header: str, wanted: str) -> list[Unit]:
        """The units that the header of an input states."""
        _, stated, mapped = self._split(header)
        if mapped:
            return units_in(_tidy(header), wanted)
        return [unit] if (unit := parse_unit(stated)) else []

    def given_unit(self, header: str, column: Column) -> str | None:
        """The unit that ``data.units`` gives a header or its input; a name before a pattern."""
        names = (key_of(header), key_of(column.name))
        fitting = [x for x in self._given if any(fnmatchcase(name, x) for name in names)]
        return self._given[min(fitting, key=lambda x: "*" in x)] if fitting else None

    def _near_unit(self, header: str) -> str:
        """A question that offers the unit whose name a header nearly is, or nothing."""
        prefix = "status_" if header.lower().startswith("status_") else ""
        key = key_of(header).removeprefix(prefix)
        cutoff = 0.4 if _shape(key) in self._shapes else 0.8  # G7, where there are G1 and G2
        near = difflib.get_close_matches(key, self._units, n=1, cutoff=cutoff)
        return f" Did you mean '{prefix}{self._units[near[0]]}'?" if near else ""

    def _usual(self, name: str) -> list[str]:
        """Inputs of the same kind as ``name``, to suggest from."""
        buses, (kind, _, place) = self.network.buses, name.partition("_")
        places = {
            "wind": [plant.bus for plant in self.settings.wind],
            "solar": [plant.bus for plant in self.settings.solar],
            "load": buses.number[buses.load_mva != 0].tolist(),
        }
        is_group = place.lower().startswith(("area", "zone"))
        return [] if is_group else [f"{kind}_{place}" for place in places.get(kind, [])[:500]]

    def recognise(self, header: str) -> int:
        """Grade a cell that may be a header."""
        if not (self._mapped or re.search("[A-Za-z]{2}", header) or self._is_unit(_tidy(header))):
            return STRANGE
        if header not in self._grades:
            try:
                self._grades[header] = KNOWN if self.column(header[:200]) else STRANGE
            except InputError:
                self._grades[header] = ALIKE
        return self._grades[header]

    def columns(self, headers: list[str]) -> dict[int, Column]:
        """The inputs among the headers of a table, by position."""
        found: dict[int, Column] = {}
        for j, header in enumerate(headers):
            if column := self.column(header):
                found[j] = column
            elif not (self.is_ignored(header) or is_time(header) or is_index(header)) and (
                hint := self._near_unit(header)
            ):
                raise InputError(f"column '{_tidy(header)}' names no unit.{hint} {_REMEDY}")
        if len(found) > MAX_INPUTS:
            raise InputError(f"{len(found):,} inputs are over the limit of {MAX_INPUTS:,}.")
        if overlap := first_overlap(self.network, list(found.values())):
            k, j = (list(found)[position] for position in overlap[:2])
            raise InputError(
                f"columns {k + 1} ('{headers[k]}') and {j + 1} ('{headers[j]}') {overlap[2]}; "
                "keep one."
            )
        if not found:
            seen = listing(f"'{_tidy(header)[:40]}'" for header in headers) or "none"
            raise InputError(
                f"no column is an input; the headers are {seen}. Name them like load_1, starting "
                f"with {listing(f'{kind}_' for kind in _WORDS)}, or after units, or map them in "
                "data.columns."
            )
        return found

    def namesakes(self, header: str, column: Column | None) -> list[str]:
        """A note if a header is a unit's name, but is not read as that unit."""
        found = self.network.units_named(text := _tidy(header))
        if not found or key_of(header) in self._mapped or self.is_ignored(header):
            return []
        if is_time(text) or is_index(text) or (column and column.key == ("gen", tuple(found))):
            return []
        origin = self.network.unit_origins[found[0]]
        read_as = f"read as {column.name}, by its bus" if column else "also a bus's number"
        return [
            f"column '{text}' has a unit's name, but is {read_as}. For the unit, set "
            f'data.columns = {{ "{text}" = "unit {origin}" }}.'
        ]

    def check_options(self) -> None:
        """Refuse an entry of ``data.columns`` or ``data.units`` that no table could satisfy."""
        for own, name in self.settings.data.columns.items():
            with located(f"data.columns: '{own}' is mapped to '{name}'"):
                self._named(_tidy(name), True)
        for name, unit in self.settings.data.units.items():
            if key_of(unit).strip("()[] ") not in NO_UNIT and not any(
                found.measures
                for wanted in set(UNITS.values())
                for found in filter(None, [parse_unit(unit), *units_in(unit, wanted)])
            ):
                raise InputError(f"data.units: '{name}' is in {unit}, which cannot be converted.")

    def stray_units(self, headers: list[str], columns: list[Column]) -> list[str]:
        """The entries of ``data.units`` that fit no column, nor one that another table may have."""
        names = [*headers, *(column.name for column in columns), *self._mapped, *self._units]
        return [
            own
            for own in self.settings.data.units
            if not looks_like_input(own)
            and not any(fnmatchcase(key_of(name), _pattern(own)) for name in names)
        ]

    def absent(self, headers: list[str]) -> list[str]:
        """The headers of ``data.columns`` that the tables lack, if they have any of the others."""
        keys = set(map(key_of, headers))
        lacking = [own for own in self.settings.data.columns if key_of(own) not in keys]
        return lacking if len(lacking) < len(self._mapped) else []


def is_unnamed(header: str) -> bool:
    """Whether a header is blank, or is what pandas puts in place of a blank."""
    return re.fullmatch(r"(unnamed: \d+)?", key_of(header)) is not None


def is_index(header: str) -> bool:
    """Whether a header is a usual name for a column that numbers the rows."""
    return key_of(header) in _INDEX


def is_time(header: str) -> bool:
    """Whether a header is one of the plain names of a time, which label the rows."""
    return _TIME.fullmatch(key_of(header).replace("_", " ")) is not None
