"""What a notebook calls: a check of its parameters, and a place for its results."""

import json
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from ..display import Summary
from ..files import check_writable
from . import folder
from .parameters import assignments, check_names, checked, defaults, notebook_paths
from .records import collect, collect_cases, digest

__all__ = ["Run", "collect", "collect_cases", "digest"]


def _show_warning(message: Any, category: Any, *place: Any, **more: Any) -> None:
    print(f"{category.__name__}: {message}", file=sys.stderr)


class Run:
    """One run of the notebook ``name``. ``namespace`` is its ``globals()``.

    An unknown parameter, a wrong type or an output folder that cannot be written is an error
    here, before any work. From then on, warnings show without the path of their source file.
    """

    def __init__(self, name: str, namespace: Mapping[str, Any]) -> None:
        declared = defaults(notebook_paths()[name])
        for cell in namespace.get("In", ()):  # IPython's list of the cells that have run
            if cell.startswith("# Parameters\n"):  # the one that papermill injects
                check_names(assignments(cell), declared)
        self.name = name
        self.parameters = {key: checked(key, namespace[key], v) for key, v in declared.items()}
        self.folder = Path(self.parameters.pop("out"))
        (self.folder / "results").mkdir(parents=True, exist_ok=True)
        check_writable(self.folder / "results" / f"{name}.nc")
        warnings.showwarning = _show_warning

    def save(self, *parts: xr.Dataset) -> None:
        """Store the parts as one dataset with the parameters used, and its tables and figures."""
        merged = xr.merge(parts, compat="equals", join="outer", combine_attrs="drop_conflicts")
        dataset = merged.assign_attrs(parameters=json.dumps(self.parameters))
        # Made before anything is written, so that a failure leaves an earlier run as it was.
        self._tables = folder.tables_of({self.name: dataset})
        self._figures = folder.figures_of({self.name: dataset})
        folder.save_result(self.folder, self.name, dataset)
        folder.write(self.folder, self._tables, self._figures)

    def table(self, name: str) -> Summary:
        """One of the saved tables, to show."""
        return self._tables[name].summary()

    def figure(self, name: str) -> Any:
        """One of the saved figures, to show."""
        from IPython.display import Image

        return Image(self._figures[name]["png"], width=525)
