"""A user's table as the inputs of a study: understood, checked, and without gaps."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing, warn
from ..grid.network import Network
from ..studies.columns import MAX_INPUTS, Column
from ..studies.schema import Data, Settings
from .cells import Cells, Table, read_cells
from .formats import open_table
from .headers import Headers, as_labels, is_index, is_time, is_unnamed
from .plausibility import doubts, gaps, impossible

_SUMMARY = re.compile(r"\s*((grand )?totals?|sum|mean|average)\W*", re.I)


@dataclass(frozen=True, eq=False)
class Inputs:
    """The rows of a table that a study can evaluate."""

    columns: list[Column]
    values: np.ndarray  #: rows by columns
    row: np.ndarray  #: the position of each row among the table's data rows, from 0
    labels: pd.Index | None  #: from the time or index column, one for each row of `values`
    understood: dict[str, str]  #: from each header as written to the name of its input
    unused: list[str]
    dropped: int
    origin: str


def _sort_others(
    table: Table, cells: Cells, others: list[int]
) -> tuple[pd.Index | None, list[str]]:
    """The labels of the rows, and the headers that are neither inputs nor labels."""
    headers, held = table.headers, cells.others
    others = [
        j
        for j in others
        if not is_unnamed(headers[j]) or held[j].astype("string").str.strip().str.len().sum()
    ]
    times = [j for j in others if is_time(headers[j], held.get(j))]
    counters = [j for j in others if is_index(headers[j]) or (j == 0 and is_unnamed(headers[j]))]
    labels = table.index
    if (chosen := times or counters[:1]) and (labels is None or labels.dtype.kind != "M"):
        name = "time" if times else "index"
        labels = as_labels([held[j] for j in chosen], name)
    unused = [j for j in others if j not in times and j not in counters]
    return labels, [headers[j].strip() or f"column {j + 1}" for j in unused]


def _cell(table: Table, cells: Cells, row: int, k: int, header: str) -> str:
    value = cells.values[row, k]
    text = cells.text.get((row, k))
    held = f"holds '{text[:40]}'" if text else "has no value"
    held = held if np.isnan(value) else f"holds {value:.10g}"
    return f"{table.place.format(cells.lines[row])}, column '{header.strip()}' {held}"


def _incomplete(
    network: Network, options: Data, table: Table, cells: Cells, inputs: dict[int, Column]
) -> tuple[np.ndarray, str]:
    """The rows with a gap, and where the first gaps are. Impossible values are refused."""
    incomplete = np.zeros(len(cells.values), dtype=bool)
    first = []
    for k, (j, column) in enumerate(inputs.items()):
        x = np.ascontiguousarray(cells.values[:, k])
        gap = gaps(network, column, x, options.missing)
        wrong, rule = impossible(column.kind, x)
        if (wrong := wrong & ~gap).any():
            raise InputError(
                f"{_cell(table, cells, int(wrong.argmax()), k, table.headers[j])}, but {rule}. "
                "If that number marks a gap, list it in data.missing."
            )
        if gap.any():
            incomplete |= gap
            first.append((int(gap.argmax()), k, table.headers[j]))
    return incomplete, "; ".join(_cell(table, cells, *place) for place in sorted(first)[:3])


def read_inputs(network: Network, settings: Settings, source: Any) -> Inputs:
    """Read a table of inputs, with the options in ``settings.data``.

    Parameters
    ----------
    source : path, DataFrame, Series, dict, Dataset or DataArray
        A file may be delimited text, ``.xlsx``, ``.parquet`` or ``.nc``. docs/tables.md says how
        columns are named and what is checked.
    """
    options, meaning = settings.data, Headers(network, settings)
    origin = Path(source).name if isinstance(source, str | os.PathLike) else "the table"
    with open_table(source, meaning.recognise, options.decimal, options.sheet) as table:
        headers = table.headers
        inputs = meaning.columns(headers, table.units)
        if len(inputs) > MAX_INPUTS:
            raise InputError(f"{len(inputs):,} inputs are over the limit of {MAX_INPUTS:,}.")
        others = [j for j in range(len(headers)) if j not in inputs]
        tests = (is_unnamed, is_index, is_time)
        held = [j for j in others if j == 0 or any(test(headers[j]) for test in tests)]
        columns = list(inputs.values())
        cells = read_cells(table, list(inputs), [c.kind == "status" for c in columns], held)
        incomplete, where = _incomplete(network, options, table, cells, inputs)
        dropped, row = int(incomplete.sum()), np.flatnonzero(~incomplete)
        count = f"{dropped:,} of {len(incomplete):,} rows"
        if len(row) == 0:
            raise InputError(f"every row has a gap, text or a mark for a gap: {where}.")
        if dropped and not options.drop_missing:
            raise InputError(
                f"a gap, text or a mark for a gap in {count}: {where}. Mend them, or drop those "
                "rows with --drop-missing (data.drop_missing = true in a study)."
            )
    labels, unused = _sort_others(table, cells, others)
    values = cells.values[row] if dropped else cells.values
    notes = doubts(network, columns, values)
    if dropped:
        notes.append(f"dropped {count} (--drop-missing, data.drop_missing), such as: {where}.")
    if unexpected := [f"'{header}'" for header in unused if not meaning.is_ignored(header)]:
        notes.append(
            f"these columns are not inputs and are not used: {listing(unexpected)}. Map them in "
            "data.columns, or list them in data.ignore."
        )
    if absent := meaning.absent(headers):
        notes.append(f"it lacks {listing(absent)} of data.columns; those inputs are not set by it.")
    if 0 in cells.others and len(row) > 1 and _SUMMARY.fullmatch(str(cells.others[0][row[-1]])):
        place = table.place.format(cells.lines[row[-1]])
        notes.append(f"{place} seems to be a summary, but is read as a sample. Delete it if so.")
    for note in notes:
        warn(f"{origin}: {note}")
    understood = {headers[j]: column.name for j, column in inputs.items()}
    labels = None if labels is None else labels[row]
    return Inputs(columns, values, row, labels, understood, unused, dropped, origin)
