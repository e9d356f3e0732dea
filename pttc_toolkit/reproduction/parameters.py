"""The notebooks' parameters: their defaults, and checks on what is given in their place."""

import ast
import json
import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError, listing, suggest
from ..files import shipped

#: The ranges that can be checked before any notebook starts. Other numbers start at 0.
_RANGES = {
    "samples": (100, math.inf),
    "runs": (100, math.inf),
    "seeds": (1, math.inf),
    "large_runs": (30, math.inf),
    "large_seeds": (1, math.inf),
    "jobs": (-1, math.inf),
    "q": (0, 1),
    "hub_height_m": (10, 300),
}
_KINDS = {bool: "True or False", int: "a whole number", float: "a number", str: "text"}


def notebook_paths() -> dict[str, Path]:
    """The shipped notebooks by name, in order."""
    return {path.stem: path for path in sorted(shipped("notebooks").glob("[0-9][0-9]_*.ipynb"))}


def assignments(source: str) -> dict[str, ast.expr]:
    """What a cell assigns to each name, without running it."""
    return {
        ast.unparse(line.targets[0]): line.value
        for line in ast.parse(source).body
        if isinstance(line, ast.Assign)
    }


def defaults(path: Path) -> dict[str, Any]:
    """The values in a notebook's ``parameters`` cell."""
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    (cell,) = (cell for cell in cells if "parameters" in cell["metadata"].get("tags", ()))
    return {k: ast.literal_eval(v) for k, v in assignments("".join(cell["source"])).items()}


def check_names(given: Collection[str], known: Collection[str]) -> None:
    """Refuse a name that is no parameter, where papermill would only warn."""
    for name in given:
        if name not in known:
            hint = suggest(name, known) or f" Choose from {listing(known, 30)}."
            raise InputError(f"there is no parameter '{name}'.{hint}")


def checked(name: str, value: Any, default: Any) -> Any:
    """The value, if it has the type of the default and lies in range."""
    kind = type(default)
    if kind is float and type(value) is int:
        value = float(value)
    if type(value) is not kind:
        raise InputError(f"the parameter {name} is {value!r}; give {_KINDS[kind]}.")
    low, high = _RANGES.get(name, (0, math.inf))
    if kind in (int, float) and not (low <= value <= high and value != math.inf):
        span = f"{low} or more" if high == math.inf else f"{low} to {high}"
        raise InputError(f"the parameter {name} is {value}; give {span}.")
    if name == "jobs" and value == 0:
        raise InputError("the parameter jobs is 0; give a number of threads, or -1 for every core.")
    return value


def parsed(texts: Mapping[str, str], declared: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the command line's parameters that a notebook declares, as checked values."""
    values = {}
    for name in texts.keys() & declared.keys():
        text, kind = texts[name], type(declared[name])
        try:
            value = {"true": True, "false": False}[text.lower()] if kind is bool else kind(text)
        except (KeyError, ValueError):
            value = text
        values[name] = checked(name, value, declared[name])
    return values
