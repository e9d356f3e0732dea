"""Opening a user's table, whatever its format, and writing one that is safe in a spreadsheet."""

import importlib.util
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError, located
from ..files import PathLike, check_readable, open_text, replacing
from ..grid.change_tables import read_change_table
from .cells import Notation, Recognise, Table, check_size, is_number
from .changes import from_changes
from .delimited import read_delimited
from .frames import from_frame, from_object, from_xarray
from .headers import Headers
from .profiles import from_profiles, is_profiles
from .workbooks import read_workbook

MAX_FILE_MB = 4000
_SIGNATURES = {
    b"PK\x03\x04": ".xlsx",
    b"PAR1": ".parquet",
    b"\x89HDF": ".nc",
    b"CDF\x01": ".nc",
    b"CDF\x02": ".nc",
    b"\xd0\xcf\x11\xe0": ".xls",
    b"\x1f\x8b": ".gz",
}
_REFUSED = {
    ".xls": "old or password-protected Excel files are not read; save it as .xlsx or CSV.",
    ".ods": "OpenDocument files are not read; save it as .xlsx or CSV.",
    ".gz": "unpack it first.",
    ".zip": "unpack it first.",
    ".pkl": "pickles are never opened, since they can run code; save it as Parquet or CSV.",
}


def _read_parquet(path: Path) -> pd.DataFrame:
    if importlib.util.find_spec("pyarrow") is None:
        raise InputError("Parquet files need pyarrow: pip install pyarrow")
    import pyarrow.parquet

    with path.open("rb") as file:
        parquet = pyarrow.parquet.ParquetFile(file, page_checksum_verification=True)
        check_size(parquet.metadata.num_rows, parquet.metadata.num_columns)
        return parquet.read().to_pandas()


def _read_binary(
    path: Path, kind: str, sheet: str | None, recognise: Recognise, notation: Notation
) -> Table:
    try:
        if kind == ".parquet":
            return from_frame(_read_parquet(path), recognise, notation)
        with path.open("rb") as file:
            if kind == ".xlsx":
                return read_workbook(file, sheet, recognise, notation)
            engine = "scipy" if file.read(3) == b"CDF" else "h5netcdf"
        import xarray as xr

        with xr.open_dataset(path, engine=engine, decode_timedelta=False) as data:
            return from_xarray(data, recognise, notation)
    except (InputError, Warning):
        raise
    except Exception as error:  # these libraries raise errors of any type on a damaged file
        reason = f"{type(error).__name__}: {str(error)[:200]}"
        raise InputError(f"this is not a readable {kind} file ({reason}).") from None


def _kind(path: Path) -> str:
    """The format, by the first bytes if they tell, since files are often misnamed."""
    check_readable(path, MAX_FILE_MB)
    suffix = path.suffix.lower().replace(".pickle", ".pkl")
    with path.open("rb") as file:
        head = file.read(4)
    if not head:
        raise InputError(f"{path}: the file is empty.")
    signed = next((kind for mark, kind in _SIGNATURES.items() if head.startswith(mark)), None)
    kind = suffix if suffix in _REFUSED and suffix != ".xls" else signed or ".csv"
    if kind in _REFUSED:
        raise InputError(f"{path}: {_REFUSED[kind]}")
    if signed is None and suffix in (".xlsx", ".parquet", ".nc"):
        raise InputError(f"{path}: this is not a {suffix} file; if it is text, call it .csv.")
    return kind


@contextmanager
def open_table(source: Any, meaning: Headers, name: str) -> Iterator[Table]:
    """Yield the table in a file or an object, and name it in any `InputError` meanwhile."""
    options, recognise = meaning.settings.data, meaning.recognise
    notation, sheet = Notation(options.decimal), options.sheet
    if is_profiles(source):
        with located(name):
            yield from_profiles(source, meaning)
    elif not isinstance(source, str | os.PathLike):
        with located(name):
            yield from_object(source, recognise, notation)
    elif str(source).startswith("matpower:") or Path(source).suffix.lower() == ".m":
        changes = read_change_table(os.fspath(source))
        with located(source):
            yield from_changes(changes, meaning)
    elif (kind := _kind(path := Path(source))) == ".csv":
        with open_text(path, MAX_FILE_MB) as file, located(path):
            yield read_delimited(file, recognise, notation)
    else:
        with located(path):
            yield _read_binary(path, kind, sheet, recognise, notation)


def _defused(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    runs = isinstance(cell, str) and re.match(r"\s*[-+=@].|[\t\r]", cell, re.S)
    return f"'{cell}" if runs and not is_number(cell) else cell


def write_csv(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a table atomically as UTF-8, without its index, so that text stays text."""
    safe = frame.rename(columns=_defused)
    for j, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            cells = [_defused(cell) for cell in frame.iloc[:, j]]
            safe.isetitem(j, pd.array(cells, dtype=object))
    with replacing(path) as temporary:
        safe.to_csv(temporary, index=False, lineterminator="\r\n", compression=None)
