"""The solved rows of a long run, saved as it goes so that a rerun resumes."""

import hashlib
import shutil
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.lib.recfunctions import structured_to_unstructured

from .. import cpf
from ..datasets import labelled
from ..errors import InputError, warn
from ..files import PathLike
from ..grid.digest import fingerprint
from ..version import __version__
from . import corrections
from .checkpoint_files import CheckpointFile
from .model import Model
from .records import OF_SAMPLE
from .threads import spans

#: A stored record: these, with the limit's code for its row, then each interface's flow, and
#: for each doubtful case whether it was set aside.
_COLUMNS = (
    *("transfer_mw", "outcome", "limit", "insecure", "lost_load_mw", "lost_generation_mw"),
    *("shortfall_mw", "buses_outside_band", "opposed_overloads", "control_moves", "curtailed_mw"),
    *("slack_mw", "exchange_mw", "case", "skipped", "checked", "missed", "corrected"),
    "safety_factor",
)
_COLUMNS_OF_VERSION_1 = (*_COLUMNS[:6], "case")
#: The keys of a study that the solver does not see, or that the digest of its grid covers.
_NOT_SOLVED = {
    "title",
    "subsystems",
    "monitored",
    "skip_unresolved",
    "loads",
    "outages",
    "distributions",
    "correlation",
    "errors",
    "data",
}


def _fingerprints(model: Model, values: np.ndarray) -> dict[str, str]:
    """Of the parts of the study that the solver sees, and of the table."""
    # Defaults are left out, so that a later version's new keys keep the fingerprint.
    study = model.network.digest + model.settings.model_dump_json(
        exclude=_NOT_SOLVED, exclude_defaults=True
    )
    table = hashlib.sha256(repr([column.key for column in model.inputs.columns]).encode())
    table.update(np.ascontiguousarray(values).data)
    # What the study takes from the grid beyond the columns of its digest.
    layout, buses, branches = model.layout, model.network.buses, model.network.branches
    band_pu, *flows = (layout.limits[kind].bound for kind in ("voltage", "thermal", "interface"))
    others = [x for limits in list(layout.limits.values())[3:] for x in limits[:2] if x.size]
    arrays = (
        *(band_pu, np.hstack(flows), branches.by_current, branches.circuits),
        *(buses.current_mva, buses.impedance_mva, layout.banks.levels_mvar, layout.banks.band_pu),
        *(layout.participants.bound_mw, layout.balance_weight, layout.fleet.node, *others),
    )
    grid = hashlib.sha256(b"".join(map(fingerprint, arrays)))
    grid.update(repr([case.content for case in layout.own_contingencies]).encode())
    if model.settings.controls.switched_on:
        grid.update(fingerprint(layout.regulation.numbers()))
    study_hash = hashlib.sha256(study.encode())
    return {"study": study_hash.hexdigest(), "table": table.hexdigest(), "grid": grid.hexdigest()}


def _rows_of(model: Model, codes: np.ndarray) -> list[int]:
    row_of = {code: row for row, code in enumerate(model.layout.problem.limits.code.tolist())}
    return [row_of.get(code, -1) for code in codes.tolist()]


def _from_stored(model: Model, table: np.ndarray, columns: tuple[str, ...]) -> np.ndarray:
    edges = np.cumsum([len(columns), len(model.layout.interfaces)])
    table, flows, set_aside = np.hsplit(table, edges)
    records = cpf.blank_results(len(table), flows.shape[1], set_aside.shape[1])
    records["interface_mw"], records["set_aside"] = flows, set_aside
    for name, values in zip(columns, table.T, strict=True):
        records[name] = values
    records["limit"] = _rows_of(model, records["limit"])
    return records


def _to_stored(model: Model, records: np.ndarray) -> np.ndarray:
    records["limit"] = model.layout.problem.limits.codes_of(records["limit"])
    return np.column_stack([records[name] for name in (*_COLUMNS, "interface_mw", "set_aside")])


def _from_version_1(model: Model, values: np.ndarray, old: np.ndarray) -> np.ndarray:
    """Complete its records. Those at 0 MW lack their shortfall, and count as not solved."""
    records = _from_stored(model, old, _COLUMNS_OF_VERSION_1)
    records["safety_factor"] = np.inf
    with model.pool(lanes=True) as pool:
        for span in spans(len(old), 256):
            samples = model.inputs.samples(model.inputs.features(values[span.start : span.stop]))
            intact = model.baseline.trace(
                samples, cpf.Jobs.of(range(len(span)), 0, 0.0), pool, True
            )
            records[OF_SAMPLE][span.start : span.stop] = intact[OF_SAMPLE]
    records["transfer_mw"][records["transfer_mw"] <= 0] = np.nan
    return records


class Checkpoint:
    """A file that mirrors ``records`` and ``counters``, in which NaN is not solved yet."""

    def __init__(
        self,
        path: PathLike,
        model: Model,
        values: np.ndarray,
        records: np.ndarray,
        counters: np.ndarray,
    ) -> None:
        self.path, self.model, self.records, self.counters = Path(path), model, records, counters
        self._file = path if isinstance(path, CheckpointFile) else CheckpointFile(path)
        self.fingerprints = _fingerprints(model, values)
        self._doubted = np.zeros(0, dtype=int), records[:0]  # an earlier release's rows
        if (stored := self._file.read(self.fingerprints)) is not None:
            self._resume(stored, values)

    def _resume(self, stored: xr.Dataset, values: np.ndarray) -> None:
        model, rows, table = self.model, stored["row"].values, stored["record"].values
        is_older, is_first = "release" not in stored.attrs, "grid" not in stored.attrs
        differ = [k for k, mark in self.fingerprints.items() if stored.attrs.get(k, mark) != mark]
        is_read_anew = is_older and corrections.is_read_anew(model, is_first, differ)
        if differ and not is_read_anew:
            seed = " (drawn inputs need the same seed and size)" if differ[0] == "table" else ""
            raise InputError(
                f"{self.path}: this checkpoint belongs to another {differ[0]}{seed}. Remove it, or "
                "name another file."
            )
        if is_read_anew or (is_first and corrections.since_version_1(model)):
            name = self.path.with_suffix(f".version{1 if is_first else 2}{self.path.suffix}")
            warn(
                f"{self.path}: an earlier release wrote this checkpoint, and corrections since "
                "then may change this study's results, so its rows are solved again. A copy is in "
                f"{shutil.copy(self.path, name)}."
            )
            return
        if is_first:
            found = _from_version_1(model, values[rows], table)
        else:
            found = _from_stored(model, table, _COLUMNS)
        if is_older:
            doubted = corrections.since_0_1(model, values[rows], found)
            self._doubted = rows[doubted], found[doubted]
            rows, found = rows[~doubted], found[~doubted]
        self.records[rows] = found
        if "counter" in stored:
            self.counters[rows] = list(map(tuple, stored["counter"].values))
            self.counters["limit"] = _rows_of(model, self.counters["limit"])

    def report_corrections(self) -> None:
        """Warn of an earlier release's rows that have come out otherwise since the last call."""
        rows, earlier = self._doubted
        is_solved = ~np.isnan(self.records["transfer_mw"][rows])
        changed = np.zeros(len(rows), dtype=bool)
        for name in ("transfer_mw", "shortfall_mw", "exchange_mw"):
            changed |= np.abs(self.records[name][rows] - earlier[name]) > 0.01
        self._doubted = rows[~is_solved], earlier[~is_solved]
        if count := (changed & is_solved).sum():
            warn(
                f"{self.path}: an earlier release wrote this checkpoint. Corrections since then "
                f"changed {count:,} of its rows, which were solved again."
            )

    def _stored(self) -> xr.Dataset:
        rows = np.flatnonzero(~np.isnan(self.records["transfer_mw"]))
        variables = {"record": (("row", "field"), _to_stored(self.model, self.records[rows]))}
        if not np.isnan((counters := self.counters[rows])["mw"]).all():
            counters["limit"] = self.model.layout.problem.limits.codes_of(counters["limit"])
            variables["counter"] = ("row", "counter_field"), structured_to_unstructured(counters)
        return labelled(variables, {"row": rows}, **self.fingerprints, release=__version__)

    def save(self) -> None:
        """Write the solved rows."""
        self._file.keep(self._stored())

    def save_if_due(self) -> None:
        """Write them if that was not done a moment ago."""
        if self._file.is_due():
            self.save()
