"""The rows below a header that are no samples: units, heights, further headers, totals, notes."""

import re
from collections.abc import Iterator
from itertools import chain, takewhile

import numpy as np
import pandas as pd

from ..errors import InputError
from ..studies.columns import SWITCHES, UNITS, Column
from .cells import KNOWN, Cells, Recognise, Table, is_number
from .dates import words
from .units import parse_unit, units_in

HEAD_ROWS = 7  #: the most rows between a header and the samples
_GAP = re.compile(r"\W*|n/?a[nt]?|null|none|[-+]?inf\w*|#.*|miss\w*|err\w*|no data|calm|m|x", re.I)
_LIKE_UNIT = re.compile(r"[(\[].*[)\]]|(?!n/a)[a-z]+/[a-z]+\d?", re.I)
_HEIGHT = r"\d+(\.0*)?( ?m)?"
#: Below the units stand heights, or how a logger sums up its readings.
_EXPECTED = re.compile(rf"[-–=]*|{_HEIGHT}|avg|smp|max|min|tot|std|wvc|mean|average|sample", re.I)
_VALUE = re.compile(r"true|false|\d+([-/.])\d\d?\1\d\d.*|\d\d?:\d\d.*", re.I)
_ABOUT = re.compile(r"\W*((hub |sensor )?heights?|höhe|elevation|altitude|l(at|ong)itude)\b", re.I)
_WORDY = re.compile(r"[^\W\d]{3}|%|``")
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_COUNTED = re.compile(rf"\s*[-+]?\d|\w{{3,9}}\.?,? \d|{_MONTH}", re.I)  # a number or a date
_NOTE = re.compile(r"\W*[^\W\d]+[ :]|```")
_TOTAL = r"totals?|subtotals?|sum|summe|gesamt\w*|totale|insgesamt"
_OTHER = r"mean|average|avg|median|min(imum)?|max(imum)?|std|st\.? ?dev|count|mittel\w*|\d\d?%"
SUMMARY = re.compile(rf"\W*(\w+ )?((?P<total>{_TOTAL})|{_OTHER})(?P<after>\W.{{0,20}})?", re.I)


def _texts(block: pd.DataFrame) -> list[list[str]]:
    return [
        ["" if x is None or x is pd.NA or x != x else str(x).strip() for x in row]
        for row in block.to_numpy(object)
    ]


def _has_value(cells: list[str]) -> bool:
    return any(is_number(cell) or _VALUE.fullmatch(cell) for cell in cells)


def _holds_units(cells: list[str]) -> bool:
    named = re.match(r"\W*(units?|einheit)\b", cells[0], re.I)
    return bool(named) or any(parse_unit(x) or _LIKE_UNIT.fullmatch(x) for x in cells)


def _is_heights(rows: list[list[str]], k: int, inputs: dict[int, Column]) -> bool:
    """Whether a row of numbers, below a row of units, lacks a time or is no wind speed."""
    cells, later = rows[k], rows[k + 1 :]
    if not later or not all(re.fullmatch(_HEIGHT, cells[j]) for j in inputs):
        return False
    if 0 not in inputs and not _has_value(cells[:1]):
        return all(_has_value(row[:1]) for row in later)
    wind = [j for j, column in inputs.items() if column.kind == "wind"]
    speeds = pd.to_numeric(pd.Series([row[j] for row in later for j in wind]), errors="coerce")
    heights = [float(cells[j].rstrip(" m")) for j in wind]
    return 0 in inputs and bool(wind) and min(heights) >= max(30, 3 * speeds.max())


def _is_head(rows: list[list[str]], k: int, inputs: dict[int, Column]) -> bool:
    cells = rows[k]
    if 0 not in inputs and _ABOUT.match(cells[0]):
        return True
    if _has_value([cell for cell in cells if cell != "1"] if _holds_units(cells) else cells):
        return any(map(_holds_units, rows[:k])) and _is_heights(rows, k, inputs)
    dashes = re.fullmatch("[-–=]+", "".join(cells[j] for j in inputs)) is not None
    return dashes or _holds_units(cells) or not all(_GAP.fullmatch(cells[j]) for j in inputs)


def _read_head(table: Table, block: pd.DataFrame, inputs: dict[int, Column]) -> list[list[str]]:
    """Take the units from the rows between the header and the samples, and return those rows."""
    if all(dtype.kind in "fiub" for dtype in block.dtypes):
        return []
    rows = _texts(block[: HEAD_ROWS + 1])
    head = [rows[k] for k in takewhile(lambda k: _is_head(rows, k, inputs), range(len(rows)))]
    if len(head) == len(rows):  # all is text, so these are gaps
        return []
    for line, cells in zip(block.index, head, strict=False):
        if _holds_units(cells) or any(units_in(cells[j], UNITS[x.kind]) for j, x in inputs.items()):
            for j in inputs:
                known = table.units.setdefault(table.headers[j], cells[j])
                table.units[table.headers[j]] = known if parse_unit(known) else cells[j]
        elif odd := [cells[j] for j in inputs if not _EXPECTED.fullmatch(cells[j])]:
            for j in inputs:  # one word in small letters is more like a unit than like a name
                if 0 not in inputs and cells[j] in odd and re.fullmatch(r"[a-z]+", cells[j]):
                    table.units.setdefault(table.headers[j], cells[j])
            table.notes.append(
                f"{table.place.format(line)} holds '{odd[0][:40]}', which is taken for neither a "
                "sample nor a unit, and is left out."
            )
    return head


def _without_headers(
    table: Table, block: pd.DataFrame, j: int, head: list[list[str]], recognise: Recognise
) -> pd.DataFrame:
    """Where files were pasted together, the header comes again. It must be the same."""
    if block.dtypes.iloc[j].kind != "O":
        return block
    names = [header.strip() for header in table.headers]
    known = {*names, *(cells[j] for cells in head)} - {""}
    text = words(block.iloc[:, j])
    odd = {x for x in text[text.str.contains(r"[^\W\d]")] if not is_number(x)}
    odd = {x for x in odd if x in known or parse_unit(x) or recognise(x) == KNOWN}
    rows, again = text.isin(odd).to_numpy(bool), []
    for line, cells in zip(block.index[rows], _texts(block[rows]), strict=True):
        if cells == names or cells in head:
            again.append(line)
        elif not _has_value([cell for cell in cells if cell not in names]):
            raise InputError(
                f"{table.place.format(line)} holds '{cells[j][:40]}', and seems to start a table "
                "with other headers or units. Save each table in a file of its own."
            )
    return block.drop(again) if again else block


def samples(
    table: Table, inputs: dict[int, Column], recognise: Recognise
) -> Iterator[pd.DataFrame]:
    """The blocks of a table without the rows that belong to a header. Units go to the table."""
    blocks = iter(table.blocks)
    if (first := next(blocks, None)) is not None:
        head = _read_head(table, first, inputs)
        for block in chain([first[len(head) :]], blocks):
            yield _without_headers(table, block, next(iter(inputs)), head, recognise)


def _sums_up(values: np.ndarray) -> bool:
    """Whether the last row is the sum of those above, and too much so for a coincidence."""
    if len(values) < 4 or np.count_nonzero(values[:-1][:100]) < 6:
        return False
    sums, last = np.nansum(values[:-1], axis=0), values[-1]
    close = np.isclose(last, sums, rtol=1e-4, atol=0)
    return bool(
        (close | np.isnan(last)).all() and (close & (sums > 1.5 * values[:-1].max(0))).any()
    )


def _labelled(cells: Cells, labels: pd.Series) -> Iterator[tuple[int, str]]:
    """The rows whose label is that of a summary, and the notes below the last sample."""
    text = {k: x.strip() for k, x in enumerate(labels) if isinstance(x, str) and _WORDY.search(x)}
    summaries = {k: match for k, x in text.items() if (match := SUMMARY.fullmatch(x))}
    # Among the names of scenarios, "max" and "average" are samples like the others.
    rest = [str(x) for k, x in enumerate(labels[:100]) if k not in summaries]
    counted = 2 * sum(bool(_COUNTED.match(x)) for x in rest) > len(rest)
    for row, match in summaries.items():
        if counted or (rest and match["total"] and not re.search("[a-z]", match["after"] or "")):
            yield row, "a summary"
        elif row == len(labels) - 1 > 0 and re.search("(?i)mean|average", match[0]):
            yield row, ""
    for row in reversed(range(len(labels))):
        if row not in summaries:
            is_note = _NOTE.match(label := text.get(row, "")) and not _COUNTED.match(label)
            if not (is_note and counted and np.isnan(cells.values[row]).all()):
                break
            yield row, "a note"


def not_samples(cells: Cells, columns: list[Column], labels: list[pd.Series]) -> dict[int, str]:
    """The rows of totals, and of notes below the table, each with what it seems to be.

    That is "" for a last row that may be a mean as well as a sample.
    """
    found = dict(pair for x in labels if x.dtype.kind == "O" for pair in _labelled(cells, x))
    last = max(set(range(len(cells.values))[-len(found) - 1 :]) - set(found), default=0)
    amounts = [k for k, column in enumerate(columns) if column.kind not in SWITCHES][:8]
    if "a summary" not in found.values() and _sums_up(cells.values[: last + 1, amounts]):
        found[last] = "a summary"
    return found
