"""Reading users' files whatever their encoding, and writing without ever losing one."""

import bz2
import codecs
import gzip
import lzma
import os
import re
import shutil
import signal
import tempfile
import threading
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from .errors import InputError, listing

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INPUTS: set[tuple[int, ...]] = set()  #: the files read so far, which no output may replace
#: The suffixes that promise each format that is written, and those that promise another.
SUFFIXES = {
    "CSV": ".csv .txt",
    "netCDF": ".nc .nc4 .h5",
    "TOML": ".toml .txt",
    "HTML": ".html .htm",
}
_FOREIGN = (
    ".tsv .xls .xlsx .xlsm .ods .parquet .feather .pkl .pickle .npy .npz .json .xml .yaml .yml "
    ".md .tex .pdf .doc .docx .png .jpg .jpeg .svg .zip .gz .bz2 .xz .tar .py .ipynb "
    ".m .mat .raw .con .mon .sub .epw"
)


def shipped(name: str) -> Path:
    """A folder that ships with the toolkit: inside an installed wheel, or in the checkout."""
    package = Path(__file__).parent
    installed = package / "_shipped" / name
    return installed if installed.is_dir() else package.parent / name


def _identity(path: Path) -> tuple[int, ...]:
    """What tells a file from any other, and from a later one of its name, however it is spelt."""
    found = path.stat()
    return found.st_dev, found.st_ino, found.st_size, found.st_mtime_ns


def check_readable(path: Path, limit_mb: int, protect: bool = True) -> None:
    """Refuse a path that is not a readable file of at most ``limit_mb`` megabytes.

    With ``protect``, no output of this process may replace the file.
    """
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a file' if path.exists() else 'no such file'}.")
        size_mb = path.stat().st_size / 1e6
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if size_mb > limit_mb:
        raise InputError(f"{path}: {size_mb:,.0f} MB is over the limit of {limit_mb:,} MB.")
    if protect:
        _INPUTS.add(_identity(path))


def _pieces(path: Path, encoding: str, errors: str) -> Iterator[str]:
    with path.open(encoding=encoding, errors=errors, newline="") as file:
        yield from iter(lambda: file.read(1 << 20), "")


def open_text(path: Path, limit_mb: int) -> TextIO:
    """Open a file by its byte-order mark, else as UTF-16, UTF-8 or Windows-1252."""
    check_readable(path, limit_mb)
    with path.open("rb") as file:
        head = file.read(2000)
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        binary = any("\0" in piece for piece in _pieces(path, encoding, "strict"))
    except UnicodeError:
        if not encoding.startswith("utf-8"):
            raise InputError(f"{path}: not text, or {encoding} text that is damaged.") from None
        encoding = "cp1252"
        binary = any("\0" in piece for piece in _pieces(path, encoding, "replace"))
    if binary:
        raise InputError(f"{path}: this is not a text file (it holds NUL bytes).")
    text = path.open(encoding=encoding, errors="replace")
    if encoding == "cp1252" and head.startswith(codecs.BOM_UTF8):
        text.read(len(codecs.BOM_UTF8))
    return text


def read_text(path: Path, limit_mb: int) -> str:
    """The whole of a text file, with plain line ends."""
    with open_text(path, limit_mb) as file:
        return file.read().lstrip("\ufeff").rstrip("\x1a")


def _only_member(path: Path) -> Any:
    with zipfile.ZipFile(path) as archive:  # an open member outlives this
        names = [x for x in archive.namelist() if not x.endswith("/") and "__MACOSX" not in x]
        if len(names) != 1:
            raise InputError(f"{path}: it holds {listing(names) or 'nothing'}; unpack it first.")
        return archive.open(names[0])


PACKED: dict[str, Any] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
    ".zip": _only_member,
}
_DAMAGED = (
    OSError,
    EOFError,
    ValueError,
    RuntimeError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


@contextmanager
def unpacked(path: Path, kind: str, limit_mb: int) -> Iterator[Path]:
    """Yield a temporary copy of the one file in an archive. Any `InputError` names the archive."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            with PACKED[kind](path) as packed:
                suffix = Path(packed.name if kind == ".zip" else path.stem).suffix
                inner = Path(folder, "unpacked" + re.sub(r"[^.\w]", "", suffix)[:10])
                with inner.open("wb") as file:
                    while (piece := packed.read(1 << 20)) and file.tell() <= 1e6 * limit_mb:
                        file.write(piece)
        except InputError:
            raise
        except _DAMAGED as error:
            raise InputError(f"{path}: this {kind} file cannot be unpacked ({error}).") from None
        if piece:
            raise InputError(f"{path}: unpacked, it is over the limit of {limit_mb:,} MB.")
        try:
            yield inner
        except InputError as error:
            raise InputError(str(error).replace(str(inner), str(path))) from None


def check_writable(path: PathLike, *inputs: PathLike | None) -> None:
    """Refuse, before any long work, an output path that cannot be written or is an input."""
    path, target = Path(path), Path(os.path.realpath(path))
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; give the name of a file.")
    if not (folder := target.parent if path.is_symlink() else path.parent).is_dir():
        raise InputError(f"{path}: the folder {folder} does not exist.")
    if os.path.lexists(target) and not target.is_file():
        raise InputError(f"{path}: this is not a regular file.")
    named = any(other and Path(os.path.realpath(other)) == target for other in inputs)
    if named or (target.exists() and _identity(target) in _INPUTS):
        raise InputError(f"{path}: this file is also an input; choose another name.")
    probe = _temporary(target)
    try:
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot write here ({error.strerror}).") from None


def promises_another(path: PathLike, kind: str) -> bool:
    """Whether a file's suffix is that of another format than ``kind``, one of `SUFFIXES`."""
    suffix = Path(path).suffix.lower()
    known = " ".join([*SUFFIXES.values(), _FOREIGN]).split()
    return suffix in known and suffix not in SUFFIXES[kind].split()


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block ends. Inside h5py's callbacks it would be swallowed."""
    handler, held = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda *event: held.append(event))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])


def _temporary(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that takes the place of ``path`` once it is completely written."""
    check_writable(path)
    path = Path(path).resolve()
    temporary = _temporary(path)
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        temporary.replace(path)
    except OSError as error:  # it names the temporary file, or none
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")
