"""Solving many rows: on local threads or a Dask cluster, with progress and a checkpoint.

Rows are cut into chunks by the size of the network alone, so the results are identical for any
number of threads or workers.
"""

import os
import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from tqdm import tqdm

from ..cpf.solver import Tracer, compile_kernels
from ..errors import InputError
from ..files import PathLike
from .checkpoint import Checkpoint
from .model import RECORD, Model

CHUNK_VALUES = 200_000  #: rows times nodes in a chunk
Solved = Generator[tuple[np.ndarray, np.ndarray], None, None]


@dataclass(frozen=True)
class Resources:
    """Where the solver runs, and what it shows and saves meanwhile."""

    n_jobs: int = -1
    client: Any = None
    checkpoint: PathLike | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.n_jobs, Integral) or not (self.n_jobs >= 1 or self.n_jobs == -1):
            raise InputError(f"the number of jobs is {self.n_jobs}; give 1 or more, or -1 for all.")

    def bar(self, items: Any = None, **options: Any) -> Any:
        """A progress bar on stderr, which appears once the work has taken two seconds."""
        return tqdm(items, delay=2, leave=False, disable=not self.progress, **options)

    @property
    def threads(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        return (cores or 1) if self.n_jobs == -1 else self.n_jobs


def in_threads(
    model: Model, work: Callable[[Any, Tracer], Any], items: Sequence[Any], threads: int = 1
) -> Generator[Any, None, None]:
    """``work(item, tracer)`` for each item, in order.

    Even one job runs on a thread of its own. The caller's thread then only waits, so an
    interrupt reaches it at once, and it stops the kernels through their flag.
    """
    interrupted, own = np.zeros(1, dtype=np.int64), threading.local()
    solver = model.solver
    compile_kernels(fast=False)

    def task(item: Any) -> Any:
        if not hasattr(own, "tracer"):
            own.tracer = Tracer(solver, interrupted)
        return work(item, own.tracer)

    pool = ThreadPoolExecutor(threads)
    try:
        futures = [pool.submit(task, item) for item in items][::-1]
        while futures:
            if wait(futures[-1:], timeout=0.2).done:
                yield futures.pop().result()
    finally:
        interrupted[0] = 1
        pool.shutdown(cancel_futures=True)


def for_each(
    model: Model,
    work: Callable[[Any, Tracer], Any],
    items: Sequence[Any],
    unit: str,
    resources: Resources | None = None,
) -> list[Any]:
    """The list that `in_threads` yields, with a bar that counts the items by ``unit``."""
    resources = resources or Resources()
    compile_kernels(fast=False)  # before the bar starts its clock
    with closing(in_threads(model, work, items, resources.threads)) as found:
        return list(resources.bar(found, total=len(items), unit=unit))


def _on_threads(model: Model, values: np.ndarray, chunks: list[np.ndarray], threads: int) -> Solved:
    compile_kernels(fast=True)
    list(in_threads(model, lambda _, tracer: model.likely_order(tracer), [None]))
    yield from in_threads(
        model, lambda rows, tracer: (rows, model.solve(values[rows], tracer)), chunks, threads
    )


def _remote_model(*parts: Any) -> Model:
    model = Model(*parts)
    model.likely_order(Tracer(model.solver))
    return model


def _remote_solve(model: Model, values: np.ndarray) -> np.ndarray:
    return model.solve(values, Tracer(model.solver))


def _on_cluster(model: Model, values: np.ndarray, chunks: list[np.ndarray], client: Any) -> Solved:
    from dask.distributed import as_completed

    # The model is a task, not scattered data, so the scheduler can rebuild it if a worker dies.
    network, settings = replace(model.network, source=None), model.settings
    remote = client.submit(_remote_model, network, settings, model.inputs.columns, pure=False)
    waiting, running = chunks[::-1], as_completed()
    rows_of: dict[Any, np.ndarray] = {}
    try:
        while waiting or rows_of:
            room = 4 * max(sum(client.nthreads().values()), 2) - len(rows_of)
            for _ in range(min(room, len(waiting))):
                rows = waiting.pop()
                future = client.submit(_remote_solve, remote, values[rows], pure=False)
                rows_of[future] = rows
                running.add(future)
            for future in running.next_batch():
                yield rows_of.pop(future), future.result()
    finally:
        client.cancel([remote, *rows_of])


class Runner:
    """Solves rows of one table on request, and keeps their records."""

    def __init__(self, model: Model, values: np.ndarray, resources: Resources) -> None:
        self.model, self.values, self.resources = model, values, resources
        self.records = np.full((len(values), RECORD), np.nan)
        self.solved = np.zeros(len(values), dtype=bool)  #: the rows requested so far
        path = resources.checkpoint
        self._checkpoint = None if path is None else Checkpoint(path, model, values, self.records)

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """The records of these rows."""
        model, resources = self.model, self.resources
        size = int(np.clip(CHUNK_VALUES // model.solver.n, 48, 256))
        chunks = [rows[k : k + size] for k in range(0, len(rows), size)]
        chunks = [chunk for chunk in chunks if np.isnan(self.records[chunk, 0]).any()]
        if chunks and resources.client is None:
            self._collect(_on_threads(model, self.values, chunks, resources.threads), chunks, rows)
        elif chunks:
            self._collect(_on_cluster(model, self.values, chunks, resources.client), chunks, rows)
        self.solved[rows] = True
        return self.records[rows]

    def _collect(self, solved: Solved, chunks: list[np.ndarray], rows: np.ndarray) -> None:
        done = len(rows) - sum(map(len, chunks))
        bar = self.resources.bar(total=len(rows), initial=done, unit="sample")
        try:
            with bar, closing(solved):
                for chunk, records in solved:
                    self.records[chunk] = records
                    bar.update(len(chunk))
                    if self._checkpoint is not None:
                        self._checkpoint.save_if_due()
        finally:
            if self._checkpoint is not None:
                self._checkpoint.save()
