"""An output folder: datasets in ``results/``, and the ``tables/`` and ``figures/`` they give."""

from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from ..datasets import load_dataset, save_dataset
from ..files import replacing
from .figures import FIGURES, make_figure
from .formats import Table
from .tables import TABLES, make_table

_KIND = "notebook result"


def save_result(folder: Path, notebook: str, dataset: xr.Dataset) -> None:
    """Store a notebook's dataset, atomically."""
    (folder / "results").mkdir(parents=True, exist_ok=True)
    save_dataset(dataset, folder / "results" / f"{notebook}.nc", _KIND)


def load_results(folder: Path) -> dict[str, xr.Dataset]:
    """The datasets that a folder holds, by notebook."""
    notebooks = sorted({notebook for needs, _, _ in TABLES.values() for notebook in needs})
    paths = (folder / "results" / f"{notebook}.nc" for notebook in notebooks)
    return {path.stem: load_dataset(path, _KIND) for path in paths if path.exists()}


def tables_of(results: Mapping[str, xr.Dataset]) -> dict[str, Table]:
    """Every table that these results suffice for."""
    return {
        name: make_table(name, *(results[notebook] for notebook in needs))
        for name, (needs, _, _) in TABLES.items()
        if results.keys() >= set(needs)
    }


def figures_of(results: Mapping[str, xr.Dataset]) -> dict[str, dict[str, bytes]]:
    """Every figure that these results suffice for."""
    return {
        name: make_figure(name, results[notebook])
        for name, (notebook, _, _) in FIGURES.items()
        if notebook in results
    }


def write(
    folder: Path, tables: Mapping[str, Table], figures: Mapping[str, dict[str, bytes]]
) -> None:
    """Write each table and figure in each of its formats, atomically."""
    for part in ("tables", "figures"):
        (folder / part).mkdir(exist_ok=True)
    for name, table in tables.items():
        table.write(folder / "tables" / name)
    for name, files in figures.items():
        for kind, content in files.items():
            with replacing(folder / "figures" / f"{name}.{kind}") as temporary:
                temporary.write_bytes(content)
