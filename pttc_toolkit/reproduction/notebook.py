"""What a notebook calls: a check of its parameters, and a place for what it makes."""

import io
import json
import re
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import xarray as xr

from ..display import Summary
from ..errors import InputError, located
from ..files import check_writable, replacing
from .formats import Table
from .parameters import Notebook, assigned, check_names, checked, notebooks
from .records import arranged, beside_paper, cases, collect, collect_cases, digest, paper_cases
from .run import reproduce
from .stored import MissingResult, load_result, result_path, save_result
from .tour import TOUR, keep_tour

__all__ = [
    "Run",
    "arranged",
    "beside_paper",
    "cases",
    "collect",
    "collect_cases",
    "digest",
    "load_result",
    "paper_cases",
]

_STYLE = {
    "font.size": 7.5,
    "legend.fontsize": 6.5,
    "axes.titlesize": 7.5,
    "lines.linewidth": 1.1,
    "axes.linewidth": 0.6,
    "hatch.linewidth": 0.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
}


class Run:
    """One run of a notebook, whose result is stored as ``name``. ``namespace`` is its globals.

    The parameters are those of the last cell to have set ``out``. An unknown one, a wrong type or
    an output folder that cannot be written is an error here, before any work. Nothing is written
    until `save`, so a notebook that fails leaves an earlier run as it was.
    """

    def __init__(self, name: str, namespace: Mapping[str, Any]) -> None:
        declared = _declared(namespace)
        self.name = name
        self.parameters = {key: checked(key, namespace[key], v) for key, v in declared.items()}
        self.folder = Path(self.parameters.pop("out"))
        (self.folder / "results").mkdir(parents=True, exist_ok=True)
        check_writable(result_path(self.folder, name))
        self._settings = _settings(self.parameters, declared)
        self._tables: dict[str, Table] = {}
        self._figures: dict[str, dict[str, bytes]] = {}
        self._in_jupyter = "get_ipython" in namespace
        if self._in_jupyter:  # warnings then show without the path of their source file
            warnings.showwarning = _show_warning

    def table(self, name: str, caption: str = "", cells: Any = None) -> Summary:
        """Keep a DataFrame or a Dataset as the table ``name``, to show; see `Table.of`.

        With a name alone, this is that table of the shipped notebook, from the saved result.
        """
        if cells is None:
            return self._redrawn()._tables[name].summary()
        self._tables[name] = Table.of(caption, cells, f"Computed with {', '.join(self._settings)}.")
        return self._tables[name].summary()

    @contextmanager
    def drawing(self, name: str, height: float, width: float = 3.5) -> Iterator[Any]:
        """A figure to draw on, which is then shown, and kept as ``name``.

        Sizes are in inches, and 3.5 is a column of the IEEE Transactions. The files are the same
        whatever the date or the user's style.
        """
        from matplotlib import style
        from matplotlib.figure import Figure

        files = {}
        with style.context(["default", _STYLE]):
            yield (figure := Figure((width, height), layout="constrained"))
            for kind, metadata in (("png", {"Software": None}), ("pdf", {"CreationDate": None})):
                figure.savefig(buffer := io.BytesIO(), format=kind, dpi=300, metadata=metadata)
                files[kind] = buffer.getvalue()
        self._figures[name] = files
        if self._in_jupyter:
            from IPython.display import display

            display(self.figure(name))

    def figure(self, name: str) -> Any:
        """A figure of this run, or else of the shipped notebook from the saved result, to show."""
        from IPython.display import Image

        png = (self if name in self._figures else self._redrawn())._figures[name]["png"]
        return Image(png, width=int.from_bytes(png[16:20]) // 2)  # those bytes hold its width

    def require(self, *names: str) -> None:
        """Run those notebooks whose result is missing, with the parameters that they share."""
        for name in dict.fromkeys(names):
            if not result_path(self.folder, name).exists():
                shared = self.parameters.keys() & notebooks()[name].defaults.keys()
                reproduce(self.folder, [name], False, {k: str(self.parameters[k]) for k in shared})

    def load(self, *names: str) -> list[xr.Dataset]:
        """The results of other notebooks. From here on, a table's note gives their parameters."""
        results: list[xr.Dataset] = [load_result(self.folder, name) for name in names]
        shipped = notebooks()
        self._settings = {}
        for name, result in zip(names, results, strict=True):
            defaults = shipped[name].defaults if name in shipped else {}
            self._settings |= _settings(json.loads(result.attrs.get("parameters", "{}")), defaults)
        return results

    def save(self, *parts: xr.Dataset) -> None:
        """Write the parts, as one dataset with the parameters used, and each table and figure."""
        if parts:
            merged = xr.merge(parts, compat="equals", join="outer", combine_attrs="drop_conflicts")
            merged.attrs["parameters"] = json.dumps(self.parameters, default=str)
            save_result(merged, self.folder, self.name)
        for part in ("tables", "figures"):
            (self.folder / part).mkdir(exist_ok=True)
        for name, table in self._tables.items():
            table.write(self.folder / "tables" / name)
        for name, files in self._figures.items():
            for kind, content in files.items():
                with replacing(self.folder / "figures" / f"{name}.{kind}") as temporary:
                    temporary.write_bytes(content)

    def _redrawn(self) -> "Run":
        (run := redraw(notebooks()[self.name], self.folder)).save()
        return run


def redraw(notebook: Notebook, folder: Path) -> Run:
    """Run a notebook's ``report`` cells alone, with ``stored`` and the parameters as saved."""
    namespace: dict[str, Any] = {"In": notebook.tagged("parameters")}
    namespace |= notebook.defaults | {"out": str(folder)}
    if "summary" not in notebook.tags:
        stored = namespace["stored"] = load_result(folder, notebook.name)
        used = json.loads(stored.attrs["parameters"])
        namespace |= {key: used[key] for key in used.keys() & notebook.defaults.keys()}
    with located(result_path(folder, notebook.name)):
        try:
            if notebook.name == TOUR:
                keep_tour(namespace.setdefault("run", Run(TOUR, namespace)), stored)
            for cell in notebook.tagged("report"):
                with suppress(MissingResult):  # a summary makes the tables that it can
                    exec(cell, namespace)
        except (AttributeError, KeyError) as error:
            raise InputError(f"this lacks what its notebook stores ({error}).") from None
    return namespace["run"]


def _declared(namespace: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults, from the cells that have run: IPython's list of them, or a script's text."""
    cells = namespace.get("In") or re.split(
        r"(?m)^# %%.*\n", Path(namespace["__file__"]).read_text(encoding="utf-8")
    )
    own = injected = ""
    for cell in cells:
        if own and cell.startswith("# Parameters\n"):  # papermill's, after the notebook's own
            injected = cell
        elif re.search(r"""(?m)^out(: str)? *= *r?["']""", cell):
            own, injected = cell, ""
    if not own:
        raise InputError('first run the cell of parameters, with its line out = "FOLDER".')
    check_names(assigned(injected), declared := assigned(own))
    return declared


def _settings(used: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, None]:
    """The parameters for a table's note. A list is long, and so named only if it was changed."""
    return dict.fromkeys(
        f"{key} = {value}"
        for key, value in used.items()
        if key != "jobs" and not (isinstance(value, list) and value == defaults.get(key))
    )


def _show_warning(message: Any, category: Any, *place: Any, **more: Any) -> None:
    print(f"{category.__name__}: {message}", file=sys.stderr)
