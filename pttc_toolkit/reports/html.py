"""A report as one HTML file that needs no network. The template escapes all text."""

import base64
import io
import json
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..errors import listing
from ..files import PathLike, write_text
from . import notes

_NUMBER = re.compile(r"[-+−]?[\d.,]*( %| to [-+]?[\d.,]+| ± [\d.,]+)?")
_SIZE_INCHES = 7.5, 3.9


@dataclass(frozen=True)
class Section:
    """It is left out if it has no table, facts or items."""

    heading: str
    text: str = ""
    table: Sequence[Sequence[str]] = ()  #: the first row is the header
    facts: Mapping[str, str] = field(default_factory=dict)
    items: Sequence[str] = ()

    def number_columns(self) -> list[bool]:
        columns = zip(*self.table[1:], strict=True)
        return [all(_NUMBER.fullmatch(cell.strip()) for cell in column) for column in columns]


@dataclass(frozen=True)
class Page:
    """The answer first, then pictures, then the sections."""

    title: str
    subtitle: str
    answer: dict[str, str]  #: a few words, and what they lead to
    pictures: Mapping[str, Callable[[Any], Any]]  #: a caption, and what draws on some axes
    sections: list[Section]


def _picture(draw: Callable[[Any], Any]) -> str:
    from matplotlib.figure import Figure

    figure = Figure(_SIZE_INCHES, layout="constrained")
    draw(figure.subplots())
    figure.savefig(image := io.BytesIO(), format="png", dpi=200, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def write_page(page: Page, path: PathLike) -> None:
    """Write it atomically."""
    import jinja2

    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    options: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True}
    templates = jinja2.Environment(loader=loader, autoescape=True, **options)
    pictures = [(caption, _picture(draw)) for caption, draw in page.pictures.items()]
    write_text(path, templates.get_template("page.html").render(page=page, pictures=pictures))


def path_of(study: Mapping[str, Any]) -> str:
    """Such as ``from area 3 to area 1``, of a study as a result stores it."""
    sources, sinks = (listing(study["transfer"][side], 5) for side in ("sources", "sinks"))
    return f"from {sources} to {sinks}"


def caution(found: Iterable[notes.Attrs], more: Sequence[str] = ()) -> dict[str, str]:
    """For a page's answer: where its figures should not be trusted, if anywhere."""
    binding = [notes.stored(own, "set_aside_binds") for own in found if "set_aside_binds" in own]
    lead = ["The figures may be too high."] * bool(binding)
    return {"Caution": " ".join([*more, *lead, *binding[:1]])} if more or binding else {}


def _keys(study: Mapping[str, Any]) -> dict[str, str]:
    """The keys that say which limits count."""
    keys = {"Grid": study["network"]}
    for name in ("transfer", "contingencies", "limits", "balance", "interfaces", "monitored"):
        if given := study.get(name):
            pairs = given.items() if isinstance(given, dict) else [("", x) for x in given]
            texts = (
                f"{key} = " * bool(key) + json.dumps(x, ensure_ascii=False) for key, x in pairs
            )
            keys[name.capitalize()] = listing(texts, 30)
    return keys


def closing_sections(
    attrs: notes.Attrs,
    found: Mapping[str, notes.Attrs],
    more: Sequence[str] = (),
    has_own_transfer: bool = True,
) -> list[Section]:
    """The rules in force, what was set aside, notes and versions.

    ``found`` has the findings of each transfer or study by its name. What all share has no name.
    """

    def lines(of: Callable[[notes.Attrs], list[str]]) -> list[str]:
        names: dict[str, list[str]] = {}
        for name, own in found.items():
            for line in of(own):
                names.setdefault(line, []).append(name)
        return [f"{listing(x)}: " * (len(x) < len(found)) + line for line, x in names.items()]

    def set_aside(own: notes.Attrs) -> list[str]:
        outages = listing(notes.stored(own, "set_aside"), 200)
        return [f"Outages with no solution at the base values: {outages}."] * bool(outages)

    keys = _keys(json.loads(attrs["study"]))
    keys = {label: text for label, text in keys.items() if has_own_transfer or label != "Transfer"}
    left_out = lines(set_aside) + lines(notes.passed_over)
    made = json.loads(attrs.get("versions", "{}")) | {
        "grid digest": attrs.get("network_digest", "")[:16]
    }
    return [
        Section("Rules in force", facts=keys, items=lines(notes.rules)),
        Section("What was set aside", items=left_out or ["No outage was set aside or screened."]),
        Section("Notes", items=[*more, *lines(notes.remarks)]),
        Section("Versions", items=[", ".join(f"{name} {x}" for name, x in made.items())]),
    ]
