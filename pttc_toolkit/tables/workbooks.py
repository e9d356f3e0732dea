"""Tables in Excel workbooks. Only saved values are read: no formula or macro is run."""

import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any, BinaryIO

import pandas as pd

from ..errors import InputError, listing, suggest
from .cells import (
    BLOCK_CELLS,
    KNOWN,
    STRANGE,
    Notation,
    Recognise,
    Table,
    check_size,
)
from .layout import HEADER_ROWS, check_above, find_header, guess_header

MAX_UNPACKED_MB = 4000
_LAST_ROW = 1_048_576  #: of any Excel sheet


def _text(row: tuple[Any, ...]) -> list[str]:
    return ["" if cell is None else str(cell) for cell in row]


def _top(sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would hide rows
    return [_text(row) for row in islice(sheet.values, HEADER_ROWS)]


def _choose(book: Any, name: str | None, recognise: Recognise) -> Any:
    sheets = {sheet.title.strip().casefold(): sheet for sheet in book.worksheets}
    titles = [sheet.title for sheet in book.worksheets]
    if name is not None:
        if (sheet := sheets.get(name.strip().casefold())) is None:
            raise InputError(
                f"there is no sheet '{name}'; it has {listing(titles)}.{suggest(name, titles)}"
            )
        return sheet
    shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    grades = [find_header(_top(sheet), recognise)[0] for sheet in shown]
    best = [sheet for sheet, grade in zip(shown, grades, strict=True) if grade == max(grades)]
    if len(best) > 1 and max(grades) > STRANGE:
        choices = listing(f"'{sheet.title}'" for sheet in best)
        raise InputError(f"the sheets {choices} all hold inputs; choose one with data.sheet.")
    return best[0]


def _rows(sheet: Any, first: int, width: int) -> Iterator[tuple[int, list[Any]]]:
    for number, row in enumerate(sheet.iter_rows(min_row=first, values_only=True), first):
        if number > _LAST_ROW:
            raise InputError(f"sheet '{sheet.title}' has more rows than Excel allows.")
        filled = [cell for cell in row[:width] if cell is not None and str(cell).strip()]
        if filled and not (len(filled) == 1 and str(filled[0]).startswith("# ")):
            yield number, [*row[:width], *[None] * (width - len(row))]


def read_workbook(
    file: BinaryIO, name: str | None, recognise: Recognise, notation: Notation
) -> Table:
    """Read the named sheet, or else the only visible one with a header that is recognised."""
    import openpyxl

    unpacked_mb = sum(part.file_size for part in zipfile.ZipFile(file).infolist()) / 1e6
    if unpacked_mb > MAX_UNPACKED_MB:
        raise InputError(
            f"it unpacks to {unpacked_mb:,.0f} MB, over the limit of {MAX_UNPACKED_MB:,} MB."
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        sheet = _choose(book, name, recognise)
        top = _top(sheet)
        if not any(map(any, top)):
            raise InputError(f"sheet '{sheet.title}' is empty.")
        grade, _, at = find_header(top, recognise)
        if grade < KNOWN:
            width = max(map(len, top))
            guess = guess_header([row + [""] * (width - len(row)) for row in top])
            first = at if grade else next(k for k, row in enumerate(top) if any(row))
            at = max(first, guess or 0)
        headers = top[at] + [""] * (max(map(len, top[at:])) - len(top[at]))
        rows, blocks = _rows(sheet, at + 2, len(headers)), []
        while batch := dict(islice(rows, BLOCK_CELLS // len(headers))):
            check_size(max(batch), len(headers))
            blocks.append(pd.DataFrame(batch.values(), list(batch), dtype=object).infer_objects())
    if at:
        check_above(top[at - 1], headers, f"Row {at} of sheet '{sheet.title}'")
    remarks = ["\0".join(row).rstrip("\0").split("\0") for row in top[:at] if any(row)]
    title = sheet.title.replace("{", "{{").replace("}", "}}")
    return Table(headers, blocks, notation, f"sheet '{title}', row {{}}", remarks=remarks)
