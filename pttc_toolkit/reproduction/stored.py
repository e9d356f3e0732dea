"""The datasets that notebooks store, and selecting from them by label."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..datasets import NOTEBOOK_RESULT, load_dataset, save_dataset
from ..errors import InputError, listing
from ..files import PathLike

#: What tells the assessments of one notebook apart.
LABELS = ("scenario", "method", "choice", "seed", "budget", "degree")
_XARRAYS_METHODS = (None, "nearest", "pad", "ffill", "backfill", "bfill")


class MissingResult(InputError):
    """The notebook whose result is asked for has not run into this folder."""


class Stored(xr.Dataset):
    """A notebook's dataset. `sel` takes several of the `LABELS` at once, ``method`` among them."""

    __slots__ = ()

    def sel(self, indexers: Any = None, method: Any = None, *more: Any, **named: Any) -> Any:
        """As xarray's. A choice that leaves one assessment drops that dimension."""
        labels, wanted = _labels_of(self), dict(indexers or {}) | named
        if "method" in labels and method not in _XARRAYS_METHODS:
            wanted["method"], method = method, None
        chosen, rows = self, np.ones(self.sizes.get("assessment", 0), dtype=bool)
        for name in (given := [name for name in wanted if name in labels]):
            rows &= self._rows_with(name, wanted.pop(name))
        if given:
            if not rows.any():
                raise KeyError(f"no assessment has that {' and that '.join(given)}.")
            chosen = self.isel(assessment=rows.argmax() if rows.sum() == 1 else rows)
        return xr.Dataset.sel(chosen, None, method, *more, **wanted)

    def _rows_with(self, name: str, values: Any) -> np.ndarray:
        """Text matches in any case, and a seed may be given as a number."""
        own, wanted = self[name].values, np.ravel(values)
        if own.dtype.kind in "OU":
            own, wanted = (np.char.lower(x.astype(str)) for x in (own, wanted))
        if not np.isin(wanted, own).all():
            known = listing(dict.fromkeys(self[name].values.tolist()))
            raise KeyError(f"no assessment has the {name} {values!r}; there are {known}.")
        return np.isin(own, wanted)


def _labels_of(dataset: xr.Dataset) -> list[str]:
    return [k for k in LABELS if k in dataset.variables and dataset[k].dims == ("assessment",)]


def result_path(folder: Path, name: str) -> Path:
    """Where a notebook's dataset is stored."""
    return folder / "results" / f"{name}.nc"


def save_result(dataset: xr.Dataset, folder: Path, name: str) -> None:
    """Store a notebook's dataset. Its labels become coordinates, so that xarray selects by each."""
    save_dataset(
        dataset.set_coords(_labels_of(dataset)), result_path(folder, name), NOTEBOOK_RESULT
    )


def load_result(folder: PathLike, name: str | None = None) -> Stored:
    """The dataset that a notebook stored: by its path, or by the output folder and its name.

    Examples
    --------
    ``load_result("paper_figures", "05_outages").sel(scenario="q = 0.1", method="mcs").atc_mw``
    """
    path = Path(folder) if name is None else result_path(Path(folder), name)
    if not path.exists():
        raise MissingResult(f"{path}: no such file. Make it with: pttc reproduce {path.stem}")
    found = load_dataset(path, NOTEBOOK_RESULT, "result")  # the tour stores an assessment
    found = found.reset_coords([name for name in _labels_of(found) if name in found.coords])
    return Stored(found.data_vars, found.coords, found.attrs)
