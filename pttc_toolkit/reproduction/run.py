"""``pttc reproduce`` and ``pttc figures``."""

import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ..errors import InputError, listing, suggest
from ..files import check_writable
from . import folder
from .parameters import check_names, defaults, notebook_paths, parsed

QUICK = {"samples": 1000, "seeds": 1, "large_grid": False}
_TIMED = ("04_methods", "09_convergence")  #: these report wall times, so a full run has them alone
_NEEDS_PVLIB = "08_weather"


def reproduce(out: Path, notebooks: list[str], quick: bool, parameters: dict[str, str]) -> None:
    """Execute notebooks through papermill, into ``out``.

    Parameters
    ----------
    notebooks : list of str
        Such as ``04_methods``, ``methods`` or ``4``. If it is empty, all of them run.
    quick : bool
        Use the small parameters of `QUICK`.
    parameters : dict
        Values as typed. Each goes to those of the notebooks that declare it.
    """
    plan = _plan(notebooks, quick, parameters)
    (out / "executed").mkdir(parents=True, exist_ok=True)
    check_writable(out / "executed" / "notebook.ipynb")
    alone = [name for name in plan if name in _TIMED and not quick]
    together = [name for name in plan if name not in alone]
    with tempfile.TemporaryDirectory() as scratch:
        environment = _environment(Path(scratch))
        failures: list[str] = []
        for names, workers in ((together, min(2, os.cpu_count() or 1)), (alone, 1)):
            with ThreadPoolExecutor(workers) as pool:
                ended = pool.map(lambda name: _execute(name, plan[name], out, environment), names)
                failures += filter(None, ended)
    if failures:
        raise InputError("\n".join(failures))
    folder.write(out, folder.tables_of(folder.load_results(out)), {})  # some span notebooks


def regenerate(path: Path) -> None:
    """Redraw every figure and table from the datasets in ``path/results``, with no solver run."""
    if not (results := folder.load_results(path)):
        raise InputError(
            f"{path / 'results'}: no stored results. Make them with: pttc reproduce --out {path}"
        )
    folder.write(path, folder.tables_of(results), folder.figures_of(results))


def _named(word: str, names: list[str]) -> str:
    stem = Path(word).stem.lower()
    for name in names:
        if stem.zfill(2) in (name, *name.split("_", 1)):
            return name
    hint = suggest(stem, names) or f" Choose from {listing(names, len(names))}."
    raise InputError(f"there is no notebook '{word}'.{hint}")


def _plan(notebooks: list[str], quick: bool, texts: dict[str, str]) -> dict[str, dict[str, Any]]:
    """The notebooks to run, each with its checked parameters."""
    paths = notebook_paths()
    chosen = sorted({_named(word, list(paths)) for word in notebooks} or paths)
    if _NEEDS_PVLIB in chosen and find_spec("pvlib") is None:
        reason = f"{_NEEDS_PVLIB} reads the weather files of pvlib (pip install pvlib)"
        if notebooks:
            raise InputError(f"{reason}, which is not installed.")
        print(f"Skipped: {reason}.", file=sys.stderr)
        chosen.remove(_NEEDS_PVLIB)
    if "out" in texts:
        raise InputError("give the output folder with --out, not as a parameter.")
    declared = {name: defaults(paths[name]) for name in chosen}
    check_names(texts, sorted(set().union(*declared.values())))
    return {
        name: {k: v for k, v in QUICK.items() if quick and k in own} | parsed(texts, own)
        for name, own in declared.items()
    }


def _environment(scratch: Path) -> dict[str, str]:
    """An environment in which ``python3`` is this Python, whatever else has that name."""
    kernel = scratch / "kernels" / "python3"
    kernel.mkdir(parents=True)
    argv = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    spec = {"argv": argv, "display_name": "Python 3", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(spec), encoding="utf-8")
    # The fits' matrices are small, so more BLAS threads would only take cores from the solver.
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    environment = os.environ | threads | {"JUPYTER_PATH": str(scratch), "PYTHONUTF8": "1"}
    if environment.pop("PYTHONDONTWRITEBYTECODE", ""):
        # Otherwise each kernel may compile every library again, which takes longer than its work.
        environment["PYTHONPYCACHEPREFIX"] = str(scratch / "bytecode")
    return environment


def _execute(name: str, values: dict[str, Any], out: Path, environment: dict[str, str]) -> str:
    """Run one notebook, and say why it failed if it did. Only a whole run replaces the last."""
    unfinished = out / "executed" / f"{name}.unfinished.ipynb"
    unfinished.unlink(missing_ok=True)
    # papermill reads braces in a path as fields, and a relative path may look like a URL.
    paths = (notebook_paths()[name], unfinished.resolve())
    command = [sys.executable, "-m", "papermill", "--no-progress-bar", "--kernel", "python3"]
    command += [str(path).replace("{", "{{").replace("}", "}}") for path in paths]
    for key, value in (values | {"out": str(out)}).items():
        command += ["-r" if isinstance(value, str) else "-p", key, str(value)]
    began = time.perf_counter()
    ended = subprocess.run(
        command, env=environment, capture_output=True, encoding="utf-8", errors="replace"
    )
    outcome = "failed" if ended.returncode else "done"
    print(f"{name}: {outcome} in {time.perf_counter() - began:.0f} s", file=sys.stderr)
    if ended.returncode:
        return f"the notebook {name} failed: {_cause(unfinished, ended.stderr)} See {unfinished}."
    unfinished.replace(out / "executed" / f"{name}.ipynb")
    return ""


def _cause(unfinished: Path, log: str) -> str:
    """The error of the cell that failed, or else papermill's last words."""
    cells = json.loads(unfinished.read_bytes())["cells"] if unfinished.exists() else []
    for output in (output for cell in cells for output in cell.get("outputs", ())):
        if output["output_type"] == "error":
            return f"{output['ename']}: {output['evalue']}"
    return log.strip().rpartition("\n")[2]
