"""The shipped notebooks, their parameters, and checks on what is given in place of a default."""

import ast
import json
import math
from collections.abc import Collection, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from ..errors import InputError, listing, suggest
from ..files import shipped

#: The ranges that can be checked before any notebook starts. Other numbers start at 0, unless
#: their default is negative.
_RANGES = {
    "samples": (100, math.inf),
    "runs": (100, math.inf),
    "seeds": (1, math.inf),
    "large_runs": (30, math.inf),
    "large_seeds": (1, math.inf),
    "q": (0, 1),
    "hub_height_m": (10, 300),
    "jobs": (-1, math.inf),
}
_KINDS = {bool: "True or False", int: "a whole number", float: "a number", str: "text"}


class Notebook:
    """A shipped notebook. docs/reproduction.md tells what the tags of its cells mean."""

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, path.stem
        cells = json.loads(path.read_bytes())["cells"]
        self._cells = [(c["metadata"].get("tags", ()), "".join(c["source"])) for c in cells]
        self.tags = {tag for tags, _ in self._cells for tag in tags}

    def tagged(self, tag: str) -> list[str]:
        """The source of each cell that has the tag."""
        return [source for tags, source in self._cells if tag in tags]

    @cached_property
    def defaults(self) -> dict[str, Any]:
        """The values in its ``parameters`` cell."""
        return assigned(self.tagged("parameters")[0])


def notebooks() -> dict[str, Notebook]:
    """The shipped notebooks by name, in order."""
    paths = sorted(shipped("notebooks").glob("[0-9][0-9]_*.ipynb"))
    return {path.stem: Notebook(path) for path in paths}


def assigned(cell: str) -> dict[str, Any]:
    """The values that a cell of parameters sets."""
    values: dict[str, Any] = {}
    exec(cell, values)
    return {name: value for name, value in values.items() if not name.startswith("_")}


def check_names(given: Collection[str], known: Collection[str]) -> None:
    """Refuse a name that is no parameter, where papermill would only warn."""
    for name in given:
        if name not in known:
            hint = suggest(name, known) or f" Choose from {listing(known, 40)}."
            raise InputError(f"there is no parameter '{name}'.{hint}")


def checked(name: str, value: Any, default: Any) -> Any:
    """The value, if it has the type of the default and lies in range. So too a list's entries."""
    kind = type(default)
    if kind is list and default:
        if type(value) is not list or not value:
            raise InputError(f"the parameter {name} is {value!r}; give a list, such as {default}.")
        return [checked(f"{name}[{k}]", entry, default[0]) for k, entry in enumerate(value)]
    if kind is float and type(value) is int:
        value = float(value)
    if kind in _KINDS and type(value) is not kind:
        raise InputError(f"the parameter {name} is {value!r}; give {_KINDS[kind]}.")
    if kind in (int, float):
        low, high = _RANGES.get(name, (0 if default >= 0 else -math.inf, math.inf))
        if not (low <= value <= high and math.isfinite(value)):
            span = f"{low} or more" if high == math.inf else f"{low} to {high}"
            raise InputError(f"the parameter {name} is {value}; give {span}.")
    if name == "jobs" and value == 0:
        raise InputError("the parameter jobs is 0; give a number of threads, or -1 for every core.")
    return value


def parsed(texts: Mapping[str, str], declared: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the command line's parameters that a notebook declares, as checked values."""
    readers = {bool: lambda text: json.loads(text.lower()), list: ast.literal_eval}
    values = {}
    for name in texts.keys() & declared.keys():
        text, kind = texts[name], type(declared[name])
        try:
            value = readers.get(kind, kind)(text)  # type: ignore[operator]
        except (SyntaxError, ValueError):
            value = text
        values[name] = checked(name, value, declared[name])
    return values
