"""Running the kernels on threads, with progress, so that an interrupt stops them at once."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
from tqdm import tqdm

from .. import cpf
from ..errors import InputError
from ..files import PathLike

QUIET_S = 2.0  #: shorter work shows no progress
FIRST_LINE_S, LONGEST_SILENCE_S = 10.0, 600.0  #: in a log


class _Lines(tqdm):
    """Progress for a log: plain lines, ever further apart."""

    def __init__(self, **options: Any) -> None:
        self._due = time.monotonic() + FIRST_LINE_S
        self._pause = FIRST_LINE_S
        layout = "pttc: {n_fmt} of {total_fmt} {unit}s in {elapsed}, {remaining} to go"
        super().__init__(bar_format=layout, **options)

    def display(self, msg: Any = None, pos: Any = None) -> bool:
        if msg is None and time.monotonic() >= self._due:
            self._pause = min(2 * self._pause, LONGEST_SILENCE_S)
            self._due = time.monotonic() + self._pause
            print(self, file=sys.stderr, flush=True)
        return False


@dataclass(frozen=True)
class Resources:
    """Where the solver runs and how, and what it shows and saves meanwhile."""

    n_jobs: int = -1
    client: Any = None
    checkpoint: PathLike | None = None
    progress: bool = True
    screening: bool = True
    counter_transfer: bool | None = None  #: by default, where it is cheap

    def __post_init__(self) -> None:
        jobs = self.n_jobs
        if (
            isinstance(jobs, bool)
            or not isinstance(jobs, Integral)
            or not (jobs >= 1 or jobs == -1)
        ):
            raise InputError(f"the number of jobs is {jobs}; give 1 or more, or -1 for all.")
        for name in ("progress", "screening", "counter_transfer"):
            if not isinstance(getattr(self, name), Integral | np.bool_ | None):
                raise InputError(f"{name} is {getattr(self, name)!r}; give True or False.")
        if not isinstance(self.checkpoint, str | os.PathLike | None):
            raise InputError(f"checkpoint is {self.checkpoint!r}; give the path of a file.")
        if self.client is not None and not hasattr(self.client, "submit"):
            raise InputError(f"client is a {type(self.client).__name__}; give a Dask client.")

    def bar(self, **options: Any) -> Any:
        """Progress on stderr: a bar in a terminal or a notebook, and otherwise a few lines."""
        in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        kind = tqdm if in_notebook or getattr(sys.stderr, "isatty", bool)() else _Lines
        # JupyterLab shows an erased bar as an empty strip.
        return kind(delay=QUIET_S, leave=in_notebook, disable=not self.progress, **options)

    @property
    def threads(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return (cores or 1) if self.n_jobs == -1 else self.n_jobs


class ThreadPool:
    """Threads that each have a `Solver`. Work that one of them hands on stays on that thread.

    Even one job runs on a thread of its own. The caller's thread then only waits, so an
    interrupt reaches it at once, and it stops the kernels through their flag.
    """

    def __init__(self, problem: cpf.Problem, resources: Resources | None = None) -> None:
        self.problem, self.resources = problem, resources or Resources()
        self._interrupted, self._own = np.zeros((), dtype=np.int64), threading.local()
        self._pool = ThreadPoolExecutor(self.resources.threads)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._interrupted[()] = 1
        self._pool.shutdown(cancel_futures=True)

    @property
    def is_inside(self) -> bool:
        """Whether the caller is one of the threads."""
        return hasattr(self._own, "solver")

    def _run(self, work: Callable[[Any, cpf.Solver], Any], item: Any) -> Any:
        if not self.is_inside:
            self._own.solver = cpf.Solver(self.problem, self._interrupted)
        return work(item, self._own.solver)

    def each(self, work: Callable[[Any, cpf.Solver], Any], items: Sequence[Any]) -> Iterator[Any]:
        """``work(item, solver)`` for each item, in order."""
        if self.is_inside:
            yield from (self._run(work, item) for item in items)
            return
        futures = [self._pool.submit(self._run, work, item) for item in items][::-1]
        while futures:
            if wait(futures[-1:], timeout=0.2).done:
                yield futures.pop().result()

    def map(
        self, work: Callable[[Any, cpf.Solver], Any], items: Sequence[Any], unit: str = ""
    ) -> list[Any]:
        """The list that `each` yields, with progress in ``unit``. A range counts by its length."""
        if self.is_inside or not unit:
            return list(self.each(work, items))
        sizes, found = [len(item) if isinstance(item, range) else 1 for item in items], []
        with self.resources.bar(total=sum(sizes), unit=unit) as bar:
            for size, answer in zip(sizes, self.each(work, items), strict=True):
                found.append(answer)
                bar.update(size)
        return found

    def once(self, work: Callable[[cpf.Solver], Any]) -> Any:
        """``work(solver)`` on one of the threads."""
        return self.map(lambda _, solver: work(solver), [None])[0]


def spans(count: int, size: int) -> list[range]:
    """``range(count)`` in pieces."""
    return [range(k, min(k + size, count)) for k in range(0, count, size)]
