"""Checking the keys of a study, with errors that name each faulty one."""

import re
from collections.abc import Mapping
from typing import Any, get_args

from pydantic import ValidationError

from ..errors import InputError, located, suggest
from .schema import NamedOutage, Section, Settings
from .values import plain


def _section_in(hint: Any) -> Any:
    if isinstance(hint, type) and issubclass(hint, Section):
        return hint
    return next(filter(None, map(_section_in, get_args(hint))), None)


def _explain(error: Any) -> str:
    path = [part for part in error["loc"] if not re.fullmatch("<.*>", str(part))]
    place = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in path).lstrip(".")
    if error["type"] == "extra_forbidden":
        section: Any = Settings
        for part in path[:-1]:
            if isinstance(part, str):
                section = _section_in(section.model_fields[part].annotation)
        section = NamedOutage if "<named>" in error["loc"] else section
        known = [*section.model_fields, *(("network", "extends") if section is Settings else ())]
        hint = suggest(path[-1], known)
        if section is not Settings and path[-1] in (*Settings.model_fields, "network", "extends"):
            hint = " It belongs at the top of the file, before the first [table]."
        return f"unknown key '{place}'.{hint}"
    if error["type"] == "missing":
        return f"'{place}' is missing."
    message = error["msg"].removeprefix("Value error, ").replace("a valid tuple", "a list")
    message = re.sub(r"valid dictionary( or instance of \w+)?", "table", message)
    given = "" if isinstance(error["input"], dict) else f" (got {error['input']!r:.60})"
    quoted = error["type"] in ("float_type", "bool_type") and isinstance(error["input"], str)
    hint = " Write it without quotes or a unit." * quoted
    return f"{place}: {message[0].lower()}{message[1:]}{given}.{hint}"


def validate(settings: Mapping[str, Any]) -> Settings:
    """Check the keys of a study, and name each faulty one. Positions count from 1."""
    keys = {}
    for key, value in settings.items():
        with located(key):
            keys[key] = plain(value)
    try:
        return Settings.model_validate(keys)
    except ValidationError as error:
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(" ".join(_explain(fault) for fault in faults[:5])) from None
