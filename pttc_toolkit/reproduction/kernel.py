"""Executing notebooks through papermill, on this Python whatever else is called ``python3``."""

import os
import sys
import time
from pathlib import Path
from subprocess import DEVNULL
from typing import Any

import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager


class _Manager(KernelManager):
    """Keeps the client that papermill opens, since it closes none on a kernel that it is lent."""

    lent: Any = None

    def client(self, **options: Any) -> Any:
        self.lent = super().client(**options)
        return self.lent


class Kernel:
    """Runs one notebook after another, each in a new process unless ``reuse`` is set.

    A process that is reused forgets every name. It keeps its libraries, which take longer to load
    than a quick notebook takes to run.
    """

    def __init__(self, scratch: str, reuse: bool) -> None:
        self._reuse, self._manager = reuse, _Manager()
        # The fits' matrices are small, so more BLAS threads would only take cores from the solver.
        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self._environment = os.environ | threads | {"PYTHONUTF8": "1"}
        if self._environment.pop("PYTHONDONTWRITEBYTECODE", ""):
            # Otherwise each process may compile every library again.
            self._environment["PYTHONPYCACHEPREFIX"] = scratch

    def execute(self, source: Path, parameters: dict[str, Any], folder: Path) -> str:
        """Run a notebook, and say why it failed if it did. Only a whole run replaces the last."""
        unfinished = folder / f"{source.stem}.unfinished.ipynb"
        unfinished.unlink(missing_ok=True)
        # papermill reads braces in a path as fields, and a relative path may look like a URL.
        paths = [
            str(p.resolve()).replace("{", "{{").replace("}", "}}") for p in (source, unfinished)
        ]
        began, failure = time.perf_counter(), ""
        try:
            self._prepare()
            papermill.execute_notebook(
                *paths, parameters, kernel_name="python3", km=self._manager, progress_bar=False
            )
            unfinished.replace(folder / source.name)
        except papermill.PapermillExecutionError as error:
            failure = f"{error.ename}: {error.evalue}"
        except RuntimeError as error:  # the process died
            failure = str(error)
        finally:
            if self._manager.lent:
                self._manager.lent.stop_channels()
        outcome = "failed" if failure else "done"
        print(f"{source.stem}: {outcome} in {time.perf_counter() - began:.0f} s", file=sys.stderr)
        return failure and f"the notebook {source.stem} failed: {failure} See {unfinished}."

    def _prepare(self) -> None:
        if self._reuse and self._manager.is_alive():
            client = self._manager.blocking_client()
            client.execute("get_ipython().reset()", silent=True, reply=True, timeout=60)
            client.stop_channels()
        else:
            self.close()
            self._manager = _Manager(
                kernel_spec_manager=KernelSpecManager(kernel_dirs=[]),  # leaves ipykernel's own
                client_class="jupyter_client.asynchronous.AsyncKernelClient",
            )
            self._manager.start_kernel(
                env=self._environment,
                extra_arguments=["--HistoryManager.hist_file=:memory:"],
                stdout=DEVNULL,
                stderr=DEVNULL,
            )

    def close(self) -> None:
        """End the process, and with it any notebook that is running."""
        if self._manager.has_kernel:
            self._manager.shutdown_kernel(now=True)
