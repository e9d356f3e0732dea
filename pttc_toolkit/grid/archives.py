"""Unpacking compressed grid files, up to a stated size."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ..errors import InputError
from ..files import check_readable, read_text

MAX_MB = 500  #: of a file, and of all that it holds once unpacked
MAX_MEMBERS = 1000
# What the standard library raises on an archive that is damaged, cut short or encrypted.
_DAMAGED = (
    OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile,
)  # fmt: skip


def _read(file: IO[bytes] | gzip.GzipFile, room: float) -> bytes:
    data = bytearray()
    while piece := file.read(1 << 20):
        data += piece
        if len(data) > room:
            raise OverflowError
    return bytes(data)


def _refusal(path: Path, error: Exception) -> InputError:
    if isinstance(error, OverflowError):
        return InputError(f"{path}: unpacked, it is over the limit of {MAX_MB} MB.")
    return InputError(f"{path}: the archive is damaged, cut short or encrypted ({error}).")


def unpacked_text(path: Path) -> str:
    """The text of a file that may be gzipped."""
    if path.suffix.lower() != ".gz":
        return read_text(path, MAX_MB)
    check_readable(path, MAX_MB)
    try:
        with gzip.open(path) as file:
            data = _read(file, 1e6 * MAX_MB)
    except (OverflowError, *_DAMAGED) as error:
        raise _refusal(path, error) from None
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeError:
        text = data.decode("cp1252", "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def zip_members(path: Path) -> Iterator[tuple[str, bytes]]:
    """The name and content of each file in a zip, and in the zips inside it."""
    check_readable(path, MAX_MB)
    waiting: list[Path | IO[bytes]] = [path]
    room, count = 1e6 * MAX_MB, 0
    try:
        while waiting and count <= MAX_MEMBERS:
            with zipfile.ZipFile(waiting.pop()) as archive:
                count += len(members := archive.infolist())
                for member in members * (count <= MAX_MEMBERS):
                    with archive.open(member) as file:
                        room -= len(data := _read(file, room))
                    if member.filename.startswith("__MACOSX"):
                        continue
                    if member.filename.lower().endswith(".zip"):
                        waiting.append(io.BytesIO(data))
                    else:
                        yield member.filename, data
    except (OverflowError, *_DAMAGED) as error:
        raise _refusal(path, error) from None
    if count > MAX_MEMBERS:
        raise InputError(f"{path}: it holds more than {MAX_MEMBERS} files.")
