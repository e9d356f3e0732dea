"""Reading users' files whatever their encoding, and writing without ever losing one."""

import codecs
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from .errors import InputError

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def shipped(name: str) -> Path:
    """A folder that ships with the toolkit: inside an installed wheel, or in the checkout."""
    package = Path(__file__).parent
    installed = package / "_shipped" / name
    return installed if installed.is_dir() else package.parent / name


def check_readable(path: Path, limit_mb: int) -> None:
    """Refuse a path that is not a readable file of at most ``limit_mb`` megabytes."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a file' if path.exists() else 'no such file'}.")
        size_mb = path.stat().st_size / 1e6
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if size_mb > limit_mb:
        raise InputError(f"{path}: {size_mb:,.0f} MB is over the limit of {limit_mb:,} MB.")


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


def check_writable(path: PathLike, *inputs: PathLike | None) -> None:
    """Refuse, before any long work, an output path that cannot be written or is an input."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"{path}: this is a folder; give the name of a file.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: this is not a regular file.")
    if any(other and Path(other).resolve() == path.resolve() for other in inputs):
        raise InputError(f"{path}: this file is also an input; choose another name.")
    probe = _temporary(path)
    try:
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot write here ({error.strerror}).") from None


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
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically."""
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8", newline="\n")
