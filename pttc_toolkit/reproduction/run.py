"""``pttc reproduce`` and ``pttc figures``."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from importlib.util import find_spec
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any

from ..errors import InputError, listing, suggest
from ..files import check_writable
from .parameters import Notebook, check_names, parsed
from .parameters import notebooks as shipped_notebooks
from .tour import TOUR

QUICK = {"samples": 1000, "seeds": 1, "large_grid": False}


def reproduce(out: Path, notebooks: list[str], quick: bool, parameters: dict[str, str]) -> None:
    """Execute notebooks through papermill, into ``out``.

    Parameters
    ----------
    notebooks : list of str
        Such as ``04_methods``, ``methods`` or ``4``. If it is empty, all of them run.
    quick : bool
        Use the small parameters of `QUICK`, and start no new kernel for each notebook.
    parameters : dict
        Values as typed. Each goes to those of the notebooks that declare it.
    """
    from .kernel import Kernel

    plan = _plan(notebooks, quick, parameters)
    (out / "executed").mkdir(parents=True, exist_ok=True)
    check_writable(out / "executed" / "notebook.ipynb")
    last = [each for each in plan if "summary" in each.tags]
    alone = [each for each in plan if "timed" in each.tags and not quick]
    together = [each for each in plan if each not in alone + last]
    idle: SimpleQueue[Kernel] = SimpleQueue()

    def execute(notebook: Notebook) -> str:
        kernel = idle.get()
        try:
            values = plan[notebook] | {"out": str(out)}
            return kernel.execute(notebook.path, values, out / "executed")
        finally:
            idle.put(kernel)

    workers, failures = min(2, os.cpu_count() or 1), list[str]()
    # The kernels close first, so that after an interrupt the pool has nothing to wait for.
    with TemporaryDirectory() as scratch, ThreadPoolExecutor(workers) as pool, ExitStack() as stack:
        for _ in range(workers):
            idle.put(stack.enter_context(closing(Kernel(scratch, reuse=quick))))
        for stage in (together, *([each] for each in alone)):
            failures += filter(None, pool.map(execute, stage))
        if not failures:
            failures += filter(None, pool.map(execute, last))
    if failures:
        raise InputError("\n".join(failures))
    _redraw([each for each in plan if each.name == TOUR], out)
    if not last:  # what spans notebooks must not outlast the results that it came from
        _redraw([each for each in shipped_notebooks().values() if "summary" in each.tags], out)


def regenerate(path: Path) -> None:
    """Redraw every figure and table from the datasets in ``path/results``, with no solver run."""
    shipped = shipped_notebooks()
    if not (names := shipped.keys() & {file.stem for file in path.glob("results/*.nc")}):
        raise InputError(
            f"{path / 'results'}: no stored results. Make them with: pttc reproduce --out {path}"
        )
    _redraw(
        [each for each in shipped.values() if each.name in names or "summary" in each.tags], path
    )


def _redraw(notebooks: list[Notebook], folder: Path) -> None:
    from .notebook import redraw

    for run in [redraw(each, folder) for each in notebooks]:  # all are made before any is written
        run.save()


def _named(word: str, names: list[str]) -> str:
    stem = Path(word).stem.lower()
    for name in names:
        if stem.zfill(2) in (name, *name.split("_", 1)):
            return name
    hint = suggest(stem, names) or f" Choose from {listing(names, len(names))}."
    raise InputError(f"there is no notebook '{word}'.{hint}")


def _plan(words: list[str], quick: bool, texts: dict[str, str]) -> dict[Notebook, dict[str, Any]]:
    """The notebooks to run, each with its checked parameters."""
    shipped, chosen = shipped_notebooks(), []
    for name in sorted({_named(word, list(shipped)) for word in words} or shipped):
        needs = [tag[6:] for tag in sorted(shipped[name].tags) if tag.startswith("needs-")]
        if missing := " ".join(package for package in needs if find_spec(package) is None):
            reason = f"{name} needs {missing} (pip install {missing}), which is not installed."
            if words:
                raise InputError(reason)
            print(f"Skipped: {reason}", file=sys.stderr)
        else:
            chosen.append(shipped[name])
    if "out" in texts:
        raise InputError("give the output folder with --out, not as a parameter.")
    check_names(texts, sorted({name for each in chosen for name in each.defaults}))
    return {
        each: {k: v for k, v in QUICK.items() if quick and k in each.defaults}
        | parsed(texts, each.defaults)
        for each in chosen
    }
