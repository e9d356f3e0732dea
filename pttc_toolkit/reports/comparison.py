"""A comparison of studies: a line for each, in words, as JSON and as a page."""

import json
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from ..display import Summary
from . import notes
from .binding import binding
from .cases import json_rows
from .html import Page, Section, caution, closing_sections, path_of

FEW_ROWS = 30
_ABOUT = (
    "Every row is solved in each study, so the changes are exact for these rows. The 95 % "
    "intervals say how far they could move with other rows of the same kind."
)


def by_study(result: xr.Dataset) -> pd.DataFrame:
    """A row for each study: its figures, their changes from the base, and their intervals."""
    parts = [("mean", "mean", "_mw", result), ("zero_rows", "zero_rows", "", result)]
    for level in result.confidence.values:
        parts.append((f"atc_{100 * level:g}", "atc", "_mw", result.sel(confidence=level)))
    columns = {}
    for label, name, unit, part in parts:
        low, high = part[f"{name}_change_interval{unit}"].values.T
        columns[f"{label}{unit}"] = part[f"{name}{unit}"].values
        columns[f"{label}_change{unit}"] = part[f"{name}_change{unit}"].values
        columns |= {f"{label}_change_low{unit}": low, f"{label}_change_high{unit}": high}
    return pd.DataFrame(columns, result.indexes["study"])


def _shown(result: xr.Dataset) -> list[tuple[Any, ...]]:
    """The figures of the report: a heading, the stem and unit of its columns, and its digits."""
    level = f"{100 * result.confidence.sel(confidence=0.95, method='nearest').item():g}"
    rows = "Hours" if _is_hourly(result) else "Rows"
    return [
        ("Mean TTC, MW", "mean", "_mw", 1),
        (f"ATC {level} %, MW", f"atc_{level}", "_mw", 1),
        (f"{rows} at 0 MW", "zero_rows", "", 0),
    ]


def _is_hourly(result: xr.Dataset) -> bool:
    if "time" not in result.coords:
        return False
    return pd.Series(result.time.values).diff().median() == pd.Timedelta("1h")


def _cells(row: pd.Series, stem: str, unit: str, digits: int) -> tuple[str, str, str]:
    """A figure, its change, and the interval of that."""
    ends = "_change", "_change_low", "_change_high"
    change, low, high = (f"{row[stem + end + unit]:+z,.{digits}f}" for end in ends)
    return f"{row[stem + unit]:z8,.{digits}f}", change, f"{low} to {high}"


def _table(result: xr.Dataset) -> list[list[str]]:
    (base, usual), *others = by_study(result).iterrows()
    table = [["Figure", "Study", "   Value", "  Change", "95 % interval"]]
    for heading, *form in _shown(result):
        table.append([heading, str(base), _cells(usual, *form)[0], "", ""])
        for name, row in others:
            value, change, interval = _cells(row, *form)
            table.append(["", str(name), value, f"{change:>8}", interval])
    return table


def _limiters(result: xr.Dataset) -> list[list[str]]:
    table = [["Study", "Binds most often", "In"]]
    for name in result.study.values:
        shares = binding(result.sel(study=name)).share.to_series().head(3)
        for rank, (cause, share) in enumerate(shares.items()):
            table.append([str(name) if rank == 0 else "", cause, f"{100 * share:5.1f} %"])
    return table


def _differences(result: xr.Dataset) -> dict[str, str]:
    """For each other study: its changes, and which of its other keys are not the base's."""
    (_, base), *others = json.loads(result.attrs["studies"]).items()
    found, facts = json.loads(result.attrs["findings"]), {}
    for name, study in others:
        rules = notes.stored(found[name], "rules")
        words = [rule.removeprefix("change: ") for rule in rules if rule.startswith("change: ")]
        keys = [key for key in base | study if base.get(key) != study.get(key) and key != "title"]
        keys = [key for key in keys if key != "changes" or not words]
        facts[name] = (
            "; ".join(words + [f"other {key}" for key in keys]) or "the same keys as the base"
        )
    return facts


def _own_notes(result: xr.Dataset) -> list[str]:
    lines = [_ABOUT]
    if result.sizes["sample"] < FEW_ROWS:
        lines.append(f"With fewer than {FEW_ROWS} rows, the intervals may be far too narrow.")
    if failed := int(result.ttc_mw.isnull().any("study").sum()):
        lines.append(f"Left out of all, as the solver failed in some study: {failed:,} rows.")
    found = json.loads(result.attrs["findings"])
    aside = {name: len(notes.stored(own, "set_aside")) for name, own in found.items()}
    if len(set(aside.values())) > 1:
        counts = ", ".join(f"{count} in {name}" for name, count in aside.items())
        lines.append(f"The studies set aside different outages, which also moves TTC: {counts}.")
    return lines


def summary(result: xr.Dataset) -> Summary:
    """The readable report."""
    title = json.loads(result.attrs["study"]).get("title") or "Comparison"
    facts = {"Rows": f"{result.sizes['sample']:,} from {result.attrs['data']}"}
    facts |= {f"Study '{name}'": text for name, text in _differences(result).items()}
    return Summary(title, facts, _table(result), _own_notes(result), _limiters(result))


def as_json(result: xr.Dataset) -> dict[str, Any]:
    """The figures that ``pttc compare --json`` prints."""
    studies = json_rows(by_study(result).reset_index())
    return {"samples": result.sizes["sample"], "studies": studies, "notes": _own_notes(result)}


def _answer(result: xr.Dataset) -> dict[str, str]:
    frame, answer = by_study(result), {}
    for name, row in frame[1:].sort_values("mean_change_mw", ascending=False).iterrows():
        parts = []
        for heading, stem, unit, digits in _shown(result):
            _, change, interval = _cells(row, stem, unit, digits)
            parts.append(
                f"{heading.removesuffix(', MW')}: {change}{' MW' * bool(unit)} ({interval})."
            )
        answer[f"With {name}"] = " ".join(parts)
    return answer


def page(result: xr.Dataset) -> Page:
    """The report to hand over."""
    from ..plots import plot_comparison

    whole, found = summary(result), json.loads(result.attrs["findings"])
    sections = [
        Section("The studies", facts=whole.facts),
        Section("Changes from the base", table=whole.table),
        Section("Limiters", table=whole.second_table),
        *closing_sections(result.attrs, found, whole.notes),
    ]
    pictures = {"What each study gains, with 95 % intervals.": partial(plot_comparison, result)}
    subtitle = f"What changes do to the transfer {path_of(json.loads(result.attrs['study']))}"
    return Page(
        whole.title, subtitle, _answer(result) | caution(found.values()), pictures, sections
    )
