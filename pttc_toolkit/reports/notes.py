"""The findings that a result has stored, in words."""

import json
from collections.abc import Mapping
from typing import Any

from ..errors import listing
from . import zeros

Attrs = Mapping[Any, Any]


def stored(attrs: Attrs, name: str) -> Any:
    """One of the findings in a result's attributes; an empty list if it has none."""
    return json.loads(attrs.get(name, "[]"))


def zero_causes(attrs: Attrs, samples: int | None) -> list[str]:
    """The commonest causes of 0 MW, each with its share of so many solved ``samples``."""
    lines = []
    for cause in stored(attrs, "zeros"):
        share = samples and cause.get("share", cause["count"] / samples)
        lines.append((f"{100 * share:4.1f} %  " if share else "") + zeros.in_words(cause))
    return lines


def rules(attrs: Attrs) -> list[str]:
    """The rules in force."""
    return [f"{rule}." for rule in stored(attrs, "rules")]


def passed_over(attrs: Attrs) -> list[str]:
    """What was disregarded or screened."""
    lines = []
    if ignored := stored(attrs, "ignored_limits"):
        lines.append(f"Disregarded, as broken before any transfer: {listing(ignored, 20)}.")
    if screening := stored(attrs, "screening"):
        lines.append(
            "Screening showed {skipped:,} cases to be safe; a check traced {checked:,} of "
            "those, and {missed:,} changed an answer.".format(**screening)
        )
    return lines + [stored(attrs, "set_aside_binds")] * ("set_aside_binds" in attrs)


def remarks(attrs: Attrs) -> list[str]:
    """What else a reader should know: of the exchange, the slack, idle keys and the grid's file."""
    lines = [stored(attrs, name) for name in ("exchange", "slack") if name in attrs]
    return lines + [
        x for name in ("unused", "unused_inputs", "grid_notes") for x in stored(attrs, name)
    ]


def notes_of(attrs: Attrs, samples: int | None = None) -> list[str]:
    """All of these, as the lines of a report on so many solved ``samples``."""
    parts = {
        "Kinds of 0 MW:": [zeros.kind_in_words(kind) for kind in stored(attrs, "zero_kinds")],
        "Why TTC is 0 MW:": zero_causes(attrs, samples),
        "Rules in force:": rules(attrs),
    }
    lines = []
    for heading, items in parts.items():
        lines += [heading, *(f"  {item}" for item in items)] if items else []
    return lines + passed_over(attrs) + remarks(attrs)
