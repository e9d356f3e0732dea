"""The files of checkpoints: one for a study, or one that the studies of a single call share."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from ..datasets import load_dataset, save_dataset
from ..errors import InputError, warn
from ..files import PathLike, check_writable
from .threads import Resources

INTERVAL_S = 2.0
_MARKS = ("study", "table", "grid", "release")


class CheckpointFile(os.PathLike):
    """It holds the rows of one study."""

    KIND = "checkpoint"

    def __init__(self, path: PathLike) -> None:
        check_writable(path)
        self.path, self._due, self._warned = Path(path), time.monotonic() + INTERVAL_S, False

    def __fspath__(self) -> str:
        return str(self.path)

    def read(self, fingerprints: dict[str, str]) -> xr.Dataset | None:
        """What is stored for a study, if anything."""
        return load_dataset(self.path, self.KIND) if self.path.exists() else None

    def keep(self, stored: xr.Dataset) -> None:
        """Store a study's rows. A failure only draws a warning, since an error would lose them."""
        began = time.monotonic()
        try:
            save_dataset(stored, self.path, self.KIND)
        except (OSError, InputError) as error:
            if not self._warned:
                self._warned = True
                warn(f"The checkpoint was not saved ({error}). The run goes on, and tries again.")
        ended = time.monotonic()
        self._due = ended + max(INTERVAL_S, 20 * (ended - began))

    def is_due(self) -> bool:
        """True every few seconds, and so seldom that writing takes 5 % of the time at most."""
        return time.monotonic() >= self._due


class _SharedFile(CheckpointFile):
    """It holds the rows of several studies, each under its own fingerprints."""

    KIND = "shared checkpoint"

    def __init__(self, path: PathLike) -> None:
        super().__init__(path)
        stored = super().read({})
        parts = [] if stored is None else _split(stored)
        self._parts = {_key(part.attrs): part for part in parts}
        self._has_begun = self._has_news = False

    def read(self, fingerprints: dict[str, str]) -> xr.Dataset | None:
        tables = {part.attrs["table"] for part in self._parts.values()}
        if tables and fingerprints["table"] not in tables and not self._has_begun:
            raise InputError(
                f"{self.path}: this checkpoint belongs to another table (drawn inputs need the "
                "same seed and size). Remove it, or name another file."
            )
        self._has_begun = True
        return self._parts.get(_key(fingerprints))

    def keep(self, stored: xr.Dataset) -> None:
        self._parts[_key(stored.attrs)], self._has_news = stored, True
        if self.is_due():
            self.flush()

    def flush(self) -> None:
        if self._has_news:
            super().keep(_joined(list(self._parts.values())))
        self._has_news = False


def _key(marks: dict[str, str]) -> tuple[str, ...]:
    return marks["study"], marks["table"], marks["grid"]


def _joined(parts: list[xr.Dataset]) -> xr.Dataset:
    """The parts' marks and shapes over ``part``, and their arrays end to end."""
    variables = {name: ("part", [part.attrs[name] for part in parts]) for name in _MARKS}
    stored = xr.Dataset(variables)
    for name in ("row", "record", "counter"):
        arrays = [part[name].values if name in part else np.zeros(0) for part in parts]
        stored[f"{name}s"] = f"{name}_value", np.concatenate([x.ravel() for x in arrays])
        stored[f"{name}_size"] = "part", [x.size for x in arrays]
    return stored


def _split(stored: xr.Dataset) -> Iterator[xr.Dataset]:
    rows, records, counters = (
        np.split(stored[f"{name}s"].values, stored[f"{name}_size"].values.cumsum()[:-1])
        for name in ("row", "record", "counter")
    )
    for k in (k for k, row in enumerate(rows) if len(row)):
        part = xr.Dataset(coords={"row": rows[k]}, attrs={x: stored[x].item(k) for x in _MARKS})
        part["record"] = ("row", "field"), records[k].reshape(len(rows[k]), -1)
        if len(counters[k]):
            part["counter"] = ("row", "counter_field"), counters[k].reshape(len(rows[k]), -1)
        yield part


@contextmanager
def sharing_checkpoint(resources: Resources) -> Iterator[Resources]:
    """Resources with which several runners, one after another, save to the one checkpoint."""
    if resources.checkpoint is None:
        yield resources
        return
    file = _SharedFile(resources.checkpoint)
    try:
        yield replace(resources, checkpoint=file)
    finally:
        file.flush()
