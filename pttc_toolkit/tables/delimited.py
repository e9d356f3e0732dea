"""Tables in text files. Lines are checked here, and pandas' C parser reads them block by block."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import TextIO

import pandas as pd

from ..errors import InputError, warn
from .cells import (
    BLOCK_CELLS,
    HEADER_ROWS,
    KNOWN,
    STRANGE,
    Notation,
    Recognise,
    Table,
    check_above,
    check_size,
    find_header,
    is_number,
)

_JOIN = "\x01"  #: parts the fields once quotes are undone; also the separator of a single column
_BLANK = _JOIN + " \t\n\xa0\x1a"
_AS_ZERO = bytes.maketrans(b"123456789.,E", b"00000000000e")
_Lines = Iterator[tuple[int, str]]


def _record(line: str, separator: str, more: Iterator[str]) -> str:
    """A line with `_JOIN` between its fields. A quoted field may run on into ``more`` lines."""
    if separator == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return line.rstrip("\n\x1a").replace(separator, _JOIN)
    if '" ' in line:
        line = re.sub(f'" +(?=[{separator}]|$)', '"', line)
    reader = csv.reader(
        chain([line], more), delimiter=separator, skipinitialspace=True, strict=True
    )
    return _JOIN.join(next(reader)).replace("\n", " ")


def _names(line: str, separator: str) -> list[str]:
    line = line.lstrip("\ufeff").removeprefix("#")  # as numpy.savetxt writes a header
    try:
        return _record(line, separator, iter(())).split(_JOIN)
    except csv.Error:
        return []


def _layout(top: list[str], recognise: Recognise) -> tuple[str, int]:
    """The separator and the position of the header, which is where most names are recognised."""
    uncommented = ["" if line.startswith("# ") else line for line in top]
    found = (STRANGE, 0, 0, 0, ",")
    for lines, separators in ((uncommented, ",;\t|"), (top, ",;\t|"), (top, " ")):
        for separator in separators:
            if any(separator in line for line in lines) or separator == ",":
                rows = [_names(line, separator) for line in lines[: _end(lines, found)]]
                grade, count, at = find_header(rows, recognise)
                width = len(rows[at]) if rows else 0
                if separator != " " or (grade == KNOWN and count >= 2 * KNOWN):  # two names
                    found = max(found, (grade, count, at, width, separator))
        if found[0] == KNOWN:
            break
    grade, _, at, width, separator = found
    if grade == STRANGE:  # the first line is shown to the user as the header
        at = next((k for k, line in enumerate(top) if line.strip()), 0)
        return max(",;\t|", key=top[at].count), at
    return separator if width > 1 else _JOIN, at


def _end(lines: list[str], found: tuple[int, int, int, int, str]) -> int:
    """Once one separator gives a header, the others need not be tried far below it."""
    return found[2] + 10 if found[0] == KNOWN else len(lines)


def _records(lines: _Lines, separator: str, width: int, padded: set[int] | None) -> _Lines:
    """The data rows with their line numbers, each of ``width`` fields.

    Empty fields at the end are cut off. An unquoted 1,234 adds a field too, so only the first
    row's count and those in ``padded`` are accepted, unless that is None.
    """
    more = (line for _, line in lines)
    last: list[int] = []  # the length of each row's last field
    for number, line in lines:
        if line.startswith(("# ", "#\n")):
            continue
        try:
            record = _record(line, separator, more)
        except csv.Error:
            raise InputError(f"line {number} has a quote that is misplaced or open.") from None
        count = record.count(_JOIN) + 1
        if not record.strip(_BLANK) and not (width == 1 and '"' in line):
            continue
        if count != width:
            fields = record.split(_JOIN)
            if line.startswith("#") and not any(map(is_number, fields)):
                continue
            usual = padded is None or not last or count in padded
            if count < width or "".join(fields[width:]).strip() or not usual:
                raise InputError(_ragged(number, line, count, width, separator))
            record = _JOIN.join(fields[:width])
        if padded is not None and not last:
            padded.add(count)
        last.append(len(record) - record.rfind(_JOIN))
        if line[-1] != "\n" and len(last) > 10 and last[-1] < min(last[:-1]):
            warn(
                f"The table's last line, {number}, has no line end and a last field shorter than "
                "any above it. Check that the file is not cut off."
            )
        yield number, record


def _ragged(number: int, line: str, count: int, width: int, separator: str) -> str:
    cause = "Give every column a name, and every row a field for each."
    if count < width and not line.endswith("\n"):
        cause = "The file seems to be cut off."
    elif count > width and separator == ",":
        cause = "Name every column, and put decimal commas and thousands marks in quotes."
    return f"line {number} has {count} fields, but the header has {width}. {cause}"


def _precision(content: bytes) -> str:
    """pandas' fast parser is exact up to 15 digits without an exponent; the other always is."""
    shapes = content.translate(_AS_ZERO)
    return "round_trip" if b"0" * 16 in shapes or b"0e" in shapes else "high"


def _blocks(
    records: _Lines, width: int, text: list[int], notation: Notation
) -> Iterator[pd.DataFrame]:
    size = 8  # cells stay text until they show the decimal mark, so the first block is short
    while batch := list(islice(records, size)):
        numbers, rows = zip(*batch, strict=True)
        content = "\n".join(("", *rows, "")).encode()
        certain = notation.mark or not (b"." in content or b"," in content)
        block = pd.read_csv(
            io.BytesIO(content),
            sep=_JOIN,
            skiprows=1,  # or pandas would take the first character for a byte-order mark
            names=range(width),
            index_col=False,
            dtype=dict.fromkeys(text, object) if certain else object,
            decimal=notation.mark or ".",
            float_precision=_precision(content),
            quoting=csv.QUOTE_NONE,
            keep_default_na=False,
            na_values=["", "NaN", "nan", "NA"],
            skip_blank_lines=False,
            low_memory=False,
        )
        yield block.set_axis(numbers)
        size = max(BLOCK_CELLS // width, 50)


def read_delimited(file: TextIO, recognise: Recognise, notation: Notation) -> Table:
    """Find the header and the separator of an open file. The rows are read on demand."""
    top = list(islice(file, HEADER_ROWS))
    if not "".join(top).strip():
        raise InputError("the file is blank where its header should be.")
    check_size(1, max(line.count(separator) for line in top for separator in ",;\t|"))
    separator, at = _layout(top, recognise)
    if not (headers := _names(top[at], separator)) and '"' in top[at]:
        raise InputError(f"line {at + 1} has an open quote; a header must fit on one line.")
    padded = {len(headers)}
    while headers and not headers[-1].strip():
        headers.pop()
    if at:
        check_above(_names(top[at - 1], separator), headers, f"Line {at} of the table")
    notation.separator = "," if separator in (_JOIN, " ") else separator
    grades = [recognise(header) for header in headers]
    lines = enumerate(chain(top[at + 1 :], file), at + 2)
    records = _records(lines, separator, len(headers), None if any(grades[-1:]) else padded)
    text = [j for j, grade in enumerate(grades) if grade == STRANGE]
    return Table(headers, _blocks(records, len(headers), text, notation), notation, "line {}")
