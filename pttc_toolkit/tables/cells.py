"""What every table reader yields, how it finds the header, and how cells become numbers."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError

MAX_COLUMNS = 200_000
MAX_CELLS = 500_000_000
BLOCK_CELLS = 250_000
STRANGE, ALIKE, KNOWN = range(3)
Recognise = Callable[[str], int]  #: tells whether a header is STRANGE, ALIKE or KNOWN

_TRUTH = {"true": 1.0, "false": 0.0}
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN = {
    mark: re.compile(
        rf"[-+]?(?:\d+|[1-9]\d{{0,2}}([{group} '’])\d{{3}}(?:\1\d{{3}})*|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_SIGNS = str.maketrans("−–－．\xa0\u202f\u2009", "---.   ")


def check_size(rows: int, columns: int) -> None:
    """Refuse a table that is too large to hold."""
    if columns > MAX_COLUMNS:
        raise InputError(f"{columns:,} columns are over the limit of {MAX_COLUMNS:,}.")
    if rows * columns > MAX_CELLS:
        raise InputError(f"{rows:,} rows of {columns:,} are over the limit of {MAX_CELLS:,} cells.")


def is_number(text: str) -> bool:
    """Whether text is a number, with either decimal mark."""
    return any(form.fullmatch(text.strip()) for form in _WRITTEN.values())


class Notation:
    """Reads numbers written as text, and learns the decimal mark from them.

    1,234 and 1.234 can be read in two ways. Both are taken as decimals, and `confirm` refuses
    the table unless the mark was given or another number proves it.
    """

    def __init__(self, given: str | None) -> None:
        self.given = given
        self.separator = ","  #: of the fields of a text file
        self.whole: set[str] = set()  #: columns that hold a number without a mark
        self._proofs: dict[str, str] = {}  # for each mark, the first cell that shows it
        self._doubts: dict[str, str] = {}
        self._pointed: set[str] = set()  # columns that hold one such as 1.234

    @property
    def mark(self) -> str | None:
        """The decimal mark, once it is known."""
        return self.given or next(iter(self._proofs), None)

    def read(self, text: str, column: str, place: str) -> float:
        """The number in a cell, or NaN."""
        text = text.strip()
        if not text.isascii():
            text = text.translate(_SIGNS)
        mark = self.given or ("." if _WRITTEN["."].fullmatch(text) else ",")
        if self.given is None and _TWO_WAYS.fullmatch(text):
            mark = text[-4]
            self._doubts.setdefault(mark, f"{place}, column '{column}' holds {text}")
            self._pointed.add(column)
        elif not _WRITTEN[mark].fullmatch(text):
            return math.nan
        elif "." in text or "," in text:
            self._proofs.setdefault(mark, f"{place}, column '{column}' holds {text}")
        else:
            self.whole.add(column)
        for group in " '’" + ("," if mark == "." else "."):
            text = text.replace(group, "")
        return float(text.replace(",", "."))

    def confirm(self) -> None:
        """Refuse numbers that could have been read otherwise."""
        remedy = 'Set data.decimal to "." or ",", or save the numbers without thousands marks.'
        seen = self._doubts | self._proofs
        if self.given is None and len(seen) == 2:
            raise InputError(
                f"both points and commas appear in numbers: {seen['.']}, and {seen[',']}. {remedy}"
            )
        # Where points group thousands, fields are not parted by commas, and 987 has no point.
        usual = self.separator == "," or (self.separator != ";" and not self.whole & self._pointed)
        for mark, doubt in self._doubts.items():
            if not self._proofs and not (mark == "." and usual):
                raise InputError(
                    f"{doubt}, where '{mark}' may mark decimals or thousands. {remedy}"
                )


@dataclass
class Table:
    """Headers, and the rows below them. `blocks` can be gone through once."""

    headers: list[str]
    blocks: Iterable[pd.DataFrame]  #: indexed by the numbers that `place` takes
    notation: Notation
    place: str = "row {} (counting from 0)"
    index: pd.Index | None = None
    units: dict[str, str] = field(default_factory=dict)  #: by header, where the format has them
    in_mw: bool = False  #: the format fixes the units
    seconds: float | None = None  #: that each row stands for, where the format says so
    remarks: list[list[str]] = field(default_factory=list)  #: titles, comments and legends
    notes: list[str] = field(default_factory=list)  #: for the user


@dataclass
class Cells:
    """The columns that were asked of a table."""

    values: np.ndarray  #: NaN where a cell holds no number
    lines: np.ndarray  #: each row's number in its file
    text: dict[tuple[int, int], str]  #: by row and column, the first text in each column
    others: dict[int, pd.Series]

    def without(self, rows: list[int]) -> "Cells":
        """The cells of the other rows."""
        kept = np.delete(np.arange(len(self.values)), rows)
        text = {
            (int(kept.searchsorted(i)), k): x for (i, k), x in self.text.items() if i not in rows
        }
        others = {j: x[kept].reset_index(drop=True).infer_objects() for j, x in self.others.items()}
        return Cells(self.values[kept], self.lines[kept], text, others)


def _value(cell: Any, truth: bool, notation: Notation, column: str, place: str) -> float:
    if isinstance(cell, bool | np.bool_):
        cell = str(cell)
    if isinstance(cell, str):
        if truth and (word := cell.strip().lower()) in _TRUTH:
            return _TRUTH[word]
        return notation.read(cell, column, place)
    try:
        real = isinstance(cell, Number) and not isinstance(cell, complex | np.timedelta64)
        return float(cell) if real else math.nan
    except (OverflowError, ValueError):
        return math.nan


def read_cells(
    table: Table,
    blocks: Iterable[pd.DataFrame],
    numeric: list[int],
    truth: list[bool],
    others: list[int],
) -> Cells:
    """Read ``numeric`` columns as numbers, with true and false where ``truth`` allows them."""
    values, lines = np.empty((0, len(numeric))), [np.empty(0, dtype=int)]
    kept: dict[int, list[pd.Series]] = {j: [] for j in others}
    text: dict[int, tuple[int, str]] = {}
    columns = np.array(numeric)
    for block in (block for block in blocks if len(block)):
        start = len(values)
        check_size(start + len(block), len(table.headers))
        values.resize((start + len(block), len(numeric)), refcheck=False)  # grows without a copy
        plain = np.array([dtype.kind in "fiu" for dtype in block.dtypes])[columns]
        values[start:, plain] = block.iloc[:, columns[plain]].to_numpy(float, na_value=np.nan)
        if table.notation.mark is None:
            table.notation.whole.update(table.headers[j] for j in columns[plain])
        places = [] if plain.all() else [table.place.format(line) for line in block.index]
        for k in np.flatnonzero(~plain).tolist():
            cells, header = block.iloc[:, numeric[k]], table.headers[numeric[k]]
            values[start:, k] = [
                _value(cell, truth[k], table.notation, header, place)
                for cell, place in zip(cells.tolist(), places, strict=True)
            ]
            for i in np.flatnonzero(np.isnan(values[start:, k]) & cells.notna().to_numpy())[:1]:
                text.setdefault(k, (start + i, str(cells.iloc[i]).strip()))
        lines.append(block.index.to_numpy())
        for j, parts in kept.items():
            parts.append(block.iloc[:, j].copy())
    table.notation.confirm()
    if len(values) == 0:
        raise InputError("there are no rows below the header.")
    return Cells(
        values,
        np.concatenate(lines),
        {(row, k): word for k, (row, word) in text.items()},
        {j: pd.concat(parts, ignore_index=True).infer_objects() for j, parts in kept.items()},
    )
