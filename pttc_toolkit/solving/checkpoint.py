"""The solved rows of a long run, saved as it goes so that a rerun resumes."""

import hashlib
import time
from pathlib import Path

import numpy as np

from ..datasets import labelled, load_dataset, save_dataset
from ..errors import InputError
from ..files import PathLike, check_writable
from .model import Model

INTERVAL_S = 2.0


def _fingerprints(model: Model, values: np.ndarray) -> dict[str, str]:
    """Of the parts of the study that the solver sees, and of the table."""
    used = {"transfer", "contingencies", "limits", "balance", "wind", "solar", "tap_changers"}
    # Defaults are left out, so that a later version's new keys keep the fingerprint.
    study = model.network.digest + model.settings.model_dump_json(
        include=used, exclude_defaults=True
    )
    table = hashlib.sha256(repr([column.key for column in model.inputs.columns]).encode())
    table.update(np.ascontiguousarray(values).data)
    return {"study": hashlib.sha256(study.encode()).hexdigest(), "table": table.hexdigest()}


class Checkpoint:
    """A file that mirrors ``records``, in which a row of NaN is not solved yet."""

    def __init__(self, path: PathLike, model: Model, values: np.ndarray, records: np.ndarray):
        check_writable(path)
        self.path, self.records = Path(path), records
        self.fingerprints = _fingerprints(model, values)
        self._due = time.monotonic() + INTERVAL_S
        if self.path.exists():
            stored = load_dataset(path, "checkpoint")
            for name, fingerprint in self.fingerprints.items():
                if stored.attrs.get(name) != fingerprint:
                    seed = " (drawn inputs need the same seed and size)" * (name == "table")
                    raise InputError(
                        f"{path}: this checkpoint belongs to another {name}{seed}. Remove it, or "
                        "name another file."
                    )
            records[stored["row"].values] = stored["record"].values

    def save(self) -> None:
        """Write the solved rows."""
        began = time.monotonic()
        rows = np.flatnonzero(~np.isnan(self.records[:, 0]))
        variables = {"record": (("row", "field"), self.records[rows])}
        save_dataset(
            labelled(variables, {"row": rows}, **self.fingerprints), self.path, "checkpoint"
        )
        ended = time.monotonic()
        self._due = ended + max(INTERVAL_S, 20 * (ended - began))

    def save_if_due(self) -> None:
        """Write every few seconds, and so seldom that writing takes 5 % of the time at most."""
        if time.monotonic() >= self._due:
            self.save()
