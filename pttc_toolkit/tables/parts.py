"""One file or object of a user's data, read and checked, before it is joined to any others."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing
from ..studies.columns import SWITCHES, Column
from .cells import KNOWN, Cells, Table, read_cells
from .clocks import second_pass
from .conversion import Factor, find_factors
from .dates import Stamps, Unreadable, words
from .formats import open_table
from .headers import MEMBERS, Headers, is_index, is_time, is_unnamed, key_of
from .long import widened
from .plausibility import doubts, gaps, impossible
from .rows import not_samples, samples
from .times import Named, as_labels, read_times, tells_time

_DATED = re.compile(r"\s*\d+([-/.])\d\d?\1\d\d")


@dataclass(eq=False)
class Part:
    """A table with all its rows. Those that are to be dropped are ``incomplete``."""

    origin: str
    headers: list[str]
    inputs: dict[int, Column]  #: by position among the headers
    values: np.ndarray
    lines: np.ndarray
    form: str  #: of the place of a line
    incomplete: np.ndarray = field(init=False)
    labels: pd.Index | None = None
    stamps: Stamps | None = None
    members: np.ndarray | None = None  #: as text, if the table is an ensemble
    again: np.ndarray = field(init=False)  #: the rows in the second pass of an autumn hour
    converted: set[str] = field(default_factory=set)  #: the headers whose values were
    timing: list[str] = field(default_factory=list)  #: the headers that data.time names
    unused: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.incomplete, self.again = np.zeros((2, len(self.values)), dtype=bool)

    def place(self, row: int) -> str:
        """Where a row stands, such as ``line 7``."""
        return self.form.format(self.lines[row])


def _cell(part: Part, cells: Cells, row: int, k: int, header: str) -> str:
    value, text = part.values[row, k], cells.text.get((row, k))
    held = f"holds '{text[:40]}'" if text else "has no value"
    held = held if np.isnan(value) else f"holds {value:.10g}"
    return f"{part.place(row)}, column '{header.strip()}' {held}"


def _convert(part: Part, cells: Cells, units: dict[int, Factor], meaning: Headers) -> None:
    """Convert the values, and mark or refuse the rows with a gap. Impossible values are refused."""
    options, first = meaning.settings.data, []
    for k, (j, column) in enumerate(part.inputs.items()):
        x = np.ascontiguousarray(part.values[:, k])
        factor = units[j].factor if j in units else 1.0
        gap = gaps(meaning.network, column, x, factor, options.missing)
        x = np.where(gap, 0.0, x) * factor if j in units else x
        wrong, rule = impossible(column.kind, x)
        if (wrong := wrong & ~gap).any():
            raise InputError(
                f"{_cell(part, cells, int(wrong.argmax()), k, part.headers[j])}, but {rule}. "
                "If that number marks a gap, list it in data.missing."
            )
        if gap.any():
            part.incomplete |= gap
            first.append((row := int(gap.argmax()), k, _cell(part, cells, row, k, part.headers[j])))
        if j in units:
            part.values[:, k] = x
            steps = np.diff(x[~gap])
            if units[j].summed and (steps > 0).sum() >= 24 and (steps < 0).mean() < 0.05:
                part.notes.append(
                    f"column '{part.headers[j]}' hardly ever falls. If it is a running total, give "
                    "its differences instead."
                )
    where = "; ".join(place for *_, place in sorted(first)[:3])
    count = f"{part.incomplete.sum():,} of {len(part.values):,} rows"
    if part.incomplete.all():
        raise InputError(f"every row has a gap, text or a mark for a gap: {where}.")
    if first and not options.drop_missing:
        raise InputError(
            f"a gap, text or a mark for a gap in {count}: {where}. Mend them, or drop those "
            "rows with --drop-missing (data.drop_missing = true in a study)."
        )
    if first:
        part.notes.append(f"dropped {count} (--drop-missing, data.drop_missing), such as: {where}.")


def _label(
    part: Part, index: pd.Index | None, held: dict[int, pd.Series], meaning: Headers
) -> list[int]:
    """Label the rows by their index, times or numbers, and return the columns of such kinds."""
    headers = part.headers
    plain = [j for j in held if j == 0 or is_unnamed(headers[j]) or is_index(headers[j])]
    times = [
        j
        for j, cells in held.items()
        if is_time(headers[j]) or (j in plain and _DATED.match(str(cells.iloc[0])))
    ]
    times = [j for j in held if meaning.is_named_time(headers[j])] or times
    counters = [j for j in held if is_index(headers[j]) or (j == 0 and is_unnamed(headers[j]))]
    if isinstance(index, pd.MultiIndex):
        index = pd.Index([" ".join(map(str, label)) for label in index])
    part.labels = index
    if (chosen := times or counters[:1]) and (index is None or index.dtype.kind != "M"):
        part.labels = as_labels([held[j] for j in chosen], "time" if times else "index")
    return times + counters


def _members(times: pd.DatetimeIndex, named: Named) -> np.ndarray | None:
    """Each row's member, if the table is an ensemble: some column tells like times apart."""
    for header, cells in named:
        if key_of(header) in MEMBERS and 2 * times.duplicated(keep=False).sum() > len(times):
            members = words(cells).to_numpy(dtype=object)
            if len(set(members)) > 1 and (key_of(header) != "scenario" or cells.duplicated().any()):
                return members
    return None


def _check_repeats(part: Part, stamps: Stamps, named: Named) -> Stamps | None:
    """Refuse times that repeat, unless the clocks went back or the rows are no time series."""
    times = stamps.wall if stamps.utc is None else stamps.utc
    part.members = _members(times, named)
    member = np.zeros(len(times)) if part.members is None else pd.factorize(part.members)[0]
    pairs = pd.MultiIndex.from_arrays([times, member])
    if stamps.utc is None and (part.members is None or pairs.has_duplicates):
        for own in pd.Series(member).groupby(member).indices.values():
            part.again[own] = second_pass(stamps.wall[own])
    rows = np.flatnonzero(~part.again)
    if not (repeated := pairs[rows].duplicated()).any():
        return stamps
    if (times == times.normalize()).all() and len(times) >= 12 * len(pairs.unique()):
        part.notes.append(
            "the dates repeat with no time of day, so the rows are evaluated without times. If a "
            "column gives it, list the time's columns in data.time."
        )
        part.members = None
        return None
    row = rows[repeated.argmax()]
    if repeated.mean() >= 0.25 and (part.unused or any(is_index(header) for header, _ in named)):
        remedy = (
            "If this is a long table, map the names in its rows, and not the column of values. If "
            "the time has further columns, list them all in data.time."
        )
    else:
        remedy = (
            "Give each time one row, or list all the columns of the time in data.time. If the rows "
            "are no time series, list the time in data.ignore, or drop the index."
        )
    first = rows[((times == times[row]) & (member == member[row]))[rows].argmax()]
    raise InputError(
        f"{part.place(row)} repeats the time {stamps.wall[row]} of "
        f"{part.place(first)}, which no change of the clocks "
        f"explains. {remedy}"
    )


def _time(part: Part, index: pd.Index | None, held: dict[int, pd.Series], meaning: Headers) -> None:
    """Label and time the rows, and list the columns that are left over."""
    options, used = meaning.settings.data, _label(part, index, held, meaning)
    levels = [] if index is None else map(index.get_level_values, range(index.nlevels))
    named = [(str(level.name or ""), pd.Series(level)) for level in levels]
    named += [(part.headers[j], cells) for j, cells in held.items()]
    passed_over = set(map(key_of, options.ignore))  # by name: a pattern such as * spares the times
    named = [(header, cells) for header, cells in named if key_of(header) not in passed_over]
    keyed = [pair for name in options.time for pair in named if key_of(pair[0]) == key_of(name)]
    named = keyed + [pair for pair in named if keyed and key_of(pair[0]) in MEMBERS] or named
    if not keyed:  # of several tables, this one may have plain headers
        options = options.model_copy(update={"time": ()})
    try:
        blank = np.isnan(part.values).any(axis=1)
        stamps, timing = read_times(named, options, blank, part.notes)
        if keyed and stamps is None and options.start is None:
            raise Unreadable(0, f"no date is found in {listing(x for x, _ in keyed)} of data.time")
    except Unreadable as fault:
        stamps, timing = None, [header for header, _ in named if tells_time(header)]
        row, cause = fault.args
        if keyed or options.time_marks or options.timezone:
            raise InputError(f"{part.place(row)}: {cause}.") from None
        part.notes.append(
            f"the rows are evaluated without times, for in {part.place(row)} {cause}."
        )
    part.unused = [
        header.strip() or f"column {j + 1}"
        for j, header in enumerate(part.headers)
        if not (j in part.inputs or j in used or (j in held and header in timing))
        and (j in held or not is_unnamed(header))
    ]
    part.timing = [header for header, _ in keyed]
    part.stamps = stamps and _check_repeats(part, stamps, named)
    if part.labels is None and part.stamps:
        part.labels = part.stamps.wall.rename("time")


def _read(table: Table, meaning: Headers) -> tuple[dict[int, Column], Cells, pd.Index | None]:
    """The inputs of a table, and the cells and the index of the rows that are samples."""
    headers, index = table.headers, table.index
    inputs = meaning.columns(headers)
    columns = list(inputs.values())
    tests = (is_unnamed, is_index, is_time, tells_time, meaning.is_named_time)
    others = [j for j in range(1, len(headers)) if j not in inputs]
    held = [0, *(j for j in others if any(test(headers[j]) for test in tests))]
    blocks = samples(table, inputs, meaning.recognise)
    cells = read_cells(table, blocks, list(inputs), [c.kind in SWITCHES for c in columns], held)
    labels = list(cells.others.values())
    if index is not None:
        index = index[cells.lines]
        labels.append(pd.Series(index.get_level_values(0)))
    extra = not_samples(cells, columns, labels)
    if "" in extra.values():
        place = table.place.format(cells.lines[-1])
        table.notes.append(
            f"{place} seems to be a summary, but is read as a sample. Delete it if so."
        )
    if rows := sorted(row for row in extra if extra[row]):
        more = f", as are {len(rows) - 1} more such" if len(rows) > 1 else ""
        place = table.place.format(cells.lines[rows[0]])
        table.notes.append(f"{place} seems to be {extra[rows[0]]}, and is left out{more}.")
        cells, index = cells.without(rows), None if index is None else index.delete(rows)
        if len(cells.values) == 0:
            raise InputError("there are no rows of samples below the header.")
    return inputs, cells, index


def _doubts(part: Part, meaning: Headers, in_mw: bool) -> list[str]:
    values = part.values[~part.incomplete] if part.incomplete.any() else part.values
    notes = doubts(meaning.network, list(part.inputs.values()), values, in_mw)
    for j, header in enumerate(part.headers):
        notes += meaning.namesakes(header, part.inputs.get(j))
    if unexpected := [f"'{header}'" for header in part.unused if not meaning.is_ignored(header)]:
        notes.append(
            f"these columns are not inputs and are not used: {listing(unexpected)}. Map them in "
            "data.columns, or list them in data.ignore."
        )
    labels = part.labels
    if labels is not None and labels.name == "time" and not part.stamps and unexpected:
        repeats = (labels[1:] == labels[:-1]).sum()
        if repeats >= max(len(labels) / 2, 2):
            notes.append(
                "its times repeat, as in a long table. If its rows belong to different inputs, "
                "map their names in data.columns, and not the column of values."
            )
    return notes


def read_part(source: Any, meaning: Headers, name: str) -> Part:
    """Read a file, or an object that is to be called ``name``."""
    origin = Path(source).name if isinstance(source, str | os.PathLike) else name
    with open_table(source, meaning, name) as table:
        if not any(meaning.recognise(header) == KNOWN for header in table.headers):
            table = widened(table, meaning)
        inputs, cells, index = _read(table, meaning)
        part = Part(origin, table.headers, inputs, cells.values, cells.lines, table.place)
        held = {
            j: column
            for j, column in cells.others.items()
            if j not in inputs and (not is_unnamed(part.headers[j]) or words(column).ne("").any())
        }
        _time(part, index, held, meaning)
        units, notes = find_factors(table, meaning, inputs, part.stamps)
        _convert(part, cells, units, meaning)
    part.converted = {part.headers[j] for j in units}
    part.notes += table.notes + notes + _doubts(part, meaning, table.in_mw)
    return part
