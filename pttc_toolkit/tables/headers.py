"""From headers as people write them to the names of inputs, and from time columns to labels."""

import difflib
import re
import unicodedata
from fnmatch import fnmatchcase

import pandas as pd

from ..errors import InputError, listing, suggest
from ..grid.network import Network
from ..studies.columns import UNITS, Column, parse_columns
from ..studies.schema import Settings
from .cells import ALIKE, KNOWN, STRANGE

_INPUT = re.compile(rf"({'|'.join(UNITS)})(?:[ _-]+|(?=\d))(.+)", re.I)
_WITH_UNIT = re.compile(r"(.+?)[ _]?(?:[(\[]([^(\[]+)[)\]]|(?<=[ _])([kmg]w|mvar|pu))", re.I)
_SYNONYMS = {"pv": "solar", "demand": "load", "generator": "gen", "generation": "gen"}
_SPELLINGS = {
    "m/s": ("m/s", "ms-1"),
    "W/m²": ("w/m2", "wm-2"),
    "MW": ("mw",),
    "1": ("0/1",),
    "other": (
        *("w", "kw", "gw", "kwh", "mwh", "kvar", "mvar", "kva", "mva", "pu", "%"),
        *("km/h", "kmh-1", "mph", "kn", "kt", "knots", "kw/m2", "kwm-2", "j/m2", "jm-2"),
    ),
}
_TIME = re.compile(
    r"(date|time|date ?time|time ?stamp|snapshot|year|month|day|hour|minute|period|t)"
    r"( ?\(.*\)| utc| local)?"
)
_INDEX = ("index", "sample", "scenario", "row", "id", "step", "#")


def _tidy(header: str) -> str:
    """Without stray spaces, invisible characters and typographic forms."""
    if not header.isascii():
        header = unicodedata.normalize("NFKC", header)
        header = "".join(c for c in header if unicodedata.category(c) != "Cf")
    return " ".join(header.split())


def _key(header: str) -> str:
    return _tidy(header).casefold()


def _unit(text: str) -> str | None:
    spelt = re.sub(r"[ .^*]", "", _key(text).replace("−", "-"))
    return next((unit for unit, forms in _SPELLINGS.items() if spelt in forms), None)


def _spelt(text: str) -> str:
    """``Load 07`` as ``load_7``, and ``Status 88 89`` as ``status_88-89``."""
    if (parts := _INPUT.fullmatch(text)) is None:
        return text
    place = parts[2]
    kind = parts[1].lower()
    if re.fullmatch(r"\d+( ?[-–_ ] ?\d+( ?# ?\d+)?)?" if kind == "status" else r"\d+", place):
        place = re.sub(r"(?<=\d) ?[-–_ ] ?(?=\d)", "-", place)
        place = re.sub(r"\b0+(?=\d)| ", "", place)
    return f"{kind}_{place}"


def _meant(header: str) -> str | None:
    """The input that a misspelt header seems to mean, such as ``wind_10`` for ``wnd_10``."""
    if (number := re.search(r"\d+(-\d+(#\d+)?)?", header)) is None:
        return None
    for word in re.findall("[a-z]{2,}", header.lower()):
        near = difflib.get_close_matches(_SYNONYMS.get(word, word), UNITS, n=1, cutoff=0.66)
        if near and abs(len(_SYNONYMS.get(word, word)) - len(near[0])) <= 1:
            return f"{near[0]}_{number[0]}"
        if kind := next((kind for kind in ("wind", "solar", "load") if word.startswith(kind)), ""):
            return f"{kind}_{number[0]}"
    return None


def looks_like_input(header: str) -> bool:
    """Whether a header has the form of an input's name, in any of the spellings that are read."""
    return _INPUT.fullmatch(_tidy(header)) is not None


class Headers:
    """What each header means to a study."""

    def __init__(self, network: Network, settings: Settings) -> None:
        self.network, self.settings = network, settings
        self._mapped = {_key(own): _spelt(_tidy(x)) for own, x in settings.data.columns.items()}
        self._ignored = [_key(pattern).replace("[", "[[]") for pattern in settings.data.ignore]
        self._grades: dict[str, int] = {}
        if len(self._mapped) < len(settings.data.columns):
            raise InputError("data.columns names a header twice, in different case or spacing.")

    def is_ignored(self, header: str) -> bool:
        """Whether ``data.ignore`` covers it, and ``data.columns`` does not."""
        key = _key(header)
        return key not in self._mapped and any(fnmatchcase(key, x) for x in self._ignored)

    def _parse(self, name: str) -> Column:
        return parse_columns(self.network, self.settings, [name])[0]

    def column(self, header: str, unit: str = "") -> Column | None:
        """The input that a header names. One that only looks like an input is refused."""
        if self.is_ignored(header):
            return None
        text = _tidy(header)
        parts = _WITH_UNIT.fullmatch(text)
        bare, stated = (parts[1], parts[2] or parts[3]) if parts else (text, "")
        name = self._mapped.get(_key(header)) or _spelt(bare if _unit(stated) else text)
        remedy = "Rename it, map it in data.columns, or list it in data.ignore."
        if _key(header) not in self._mapped and not _INPUT.fullmatch(name):
            if meant := _meant(text):
                raise InputError(
                    f"column '{text}' looks like an input. Did you mean '{meant}'? {remedy}"
                )
            return None
        try:
            column = self._parse(name)
        except InputError as error:
            cause = str(error).removeprefix(f"column '{name}': ")
            read_as = "" if name == text else f" (read as '{name}')"
            hint = "" if "Did you mean" in cause else suggest(name, self._usual(name))
            raise InputError(f"column '{text}'{read_as}: {cause}{hint} {remedy}") from None
        for given in (stated, unit):
            if _unit(given) not in (None, UNITS[column.kind]):
                raise InputError(
                    f"column '{text}' is in {given}, but {column.name} is in "
                    f"{UNITS[column.kind]}. Convert its values, and correct the unit."
                )
        return column

    def _usual(self, name: str) -> list[str]:
        """Inputs of the same kind as ``name``, to suggest from."""
        buses, kind = self.network.buses, name.partition("_")[0]
        places = {
            "wind": [plant.bus for plant in self.settings.wind],
            "solar": [plant.bus for plant in self.settings.solar],
            "load": buses.number[buses.load_mva != 0].tolist(),
        }
        return [f"{kind}_{place}" for place in places.get(kind, [])[:500]]

    def recognise(self, header: str) -> int:
        """Grade a cell that may be a header."""
        if not self._mapped and not re.search("[A-Za-z]{2}", header):
            return STRANGE
        if header not in self._grades:
            try:
                self._grades[header] = KNOWN if self.column(header[:200]) else STRANGE
            except InputError:
                self._grades[header] = ALIKE
        return self._grades[header]

    def columns(self, headers: list[str], units: dict[str, str]) -> dict[int, Column]:
        """The inputs among the headers of a table, by position."""
        found: dict[int, Column] = {}
        first: dict[tuple[str, tuple[int, ...]], int] = {}
        for j, header in enumerate(headers):
            if column := self.column(header, units.get(header, "")):
                if (k := first.setdefault(column.key, j)) != j:
                    raise InputError(
                        f"columns {k + 1} ('{headers[k]}') and {j + 1} ('{header}') both set "
                        f"{column.name}; keep one."
                    )
                found[j] = column
        if not found:
            seen = listing(f"'{_tidy(header)[:40]}'" for header in headers) or "none"
            raise InputError(
                f"no column is an input; the headers are {seen}. Name them like load_1, starting "
                f"with {listing(f'{kind}_' for kind in UNITS)}, or map them in data.columns."
            )
        return found

    def absent(self, headers: list[str]) -> list[str]:
        """The headers of ``data.columns`` that a table lacks, if it has any of the others."""
        keys = set(map(_key, headers))
        lacking = [own for own in self.settings.data.columns if _key(own) not in keys]
        return lacking if len(lacking) < len(self._mapped) else []


def is_unnamed(header: str) -> bool:
    """Whether a header is blank, or is what pandas puts in place of a blank."""
    return re.fullmatch(r"(unnamed: \d+)?", _key(header)) is not None


def is_index(header: str) -> bool:
    """Whether a header is a usual name for a column that numbers the rows."""
    return _key(header) in _INDEX


def is_time(header: str, cells: pd.Series | None = None) -> bool:
    """Whether a column gives the time, by its name or else by its first cell."""
    dated = cells is not None and re.match(r"\s*\d+([-/.])\d\d?\1\d\d", str(cells.iloc[0]))
    return bool(dated or _TIME.fullmatch(_key(header).replace("_", " ")))


def as_labels(parts: list[pd.Series], name: str) -> pd.Index:
    """Whole numbers and ISO times become such. Other text stays text: 01/02 is not guessed at."""
    if len(parts) == 1 and parts[0].dtype.kind != "O":
        return pd.Index(parts[0], name=name)
    words = [part.astype("string").fillna("").str.strip() for part in parts]
    text = words[0].str.cat(words[1:], sep=" ") if words[1:] else words[0]
    if text.str.fullmatch("0|-?[1-9][0-9]{0,17}").all():
        return pd.Index(text.astype("int64"), name=name)
    if text.str.fullmatch(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?").all():
        times = pd.to_datetime(text, format="ISO8601", errors="coerce")
        if times.notna().all():
            return pd.Index(times, name=name)
    return pd.Index(text.tolist(), name=name)
