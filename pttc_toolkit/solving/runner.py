"""Solving many rows: on local threads or a Dask cluster, with progress and a checkpoint.

No row's result depends on the rows beside it, so the results are identical for any number of
threads or workers, and after a resume.
"""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import cpf
from ..files import PathLike
from ..studies.columns import Column
from . import counter_transfer
from .baseline import Baseline
from .checkpoint import Checkpoint
from .layout import Layout
from .model import Model
from .records import ranked, ttc_mw
from .search import WIDER
from .threads import Resources, ThreadPool

CHUNK_VALUES = 200_000  #: rows times nodes in a chunk
CHUNK_WORK = 160_000_000  #: and rows times nodes times cases
CHUNKS_EACH = 6  #: with so many for each thread, chunks grow, to spend less time in Python
#: ``work(model, pool, *arrays)`` answers for a chunk, given its rows of each array. It may be
#: sent to another machine.
Work = Callable[..., Any]
Solved = Generator[tuple[np.ndarray, Any], None, None]


def _on_threads(
    model: Model,
    work: Work,
    arrays: Sequence[np.ndarray],
    chunks: list[np.ndarray],
    pool: ThreadPool,
) -> Solved:
    def answer(rows: np.ndarray, solver: Any = None) -> tuple[np.ndarray, Any]:
        return rows, work(model, pool, *(x[rows] for x in arrays))

    with pool:
        if len(chunks) == 1 and model.baseline.is_large:  # the threads then share its cases
            yield answer(chunks[0])
        else:
            yield from pool.each(answer, chunks)


def _remote_model(network: Any, settings: Any, columns: list[Column]) -> Model:
    model = Model(Baseline(Layout(network, settings)), columns)
    with model.pool(Resources(1, progress=False), lanes=True):
        return model


def _search(model: Model, pool: ThreadPool, values: np.ndarray, safety_factor: float) -> np.ndarray:
    return model.solve(values, pool, safety_factor)


def _remote_work(model: Model, work: Work, *arrays: np.ndarray) -> Any:
    with model.pool(Resources(1, progress=False), lanes=True) as pool:
        return pool.once(lambda solver: work(model, pool, *arrays))


def _threads_of(client: Any) -> int:
    return max(sum(client.nthreads().values()), 2)  # workers may be yet to come


def _on_cluster(
    remote: Any, work: Work, arrays: Sequence[np.ndarray], chunks: list[np.ndarray], client: Any
) -> Solved:
    from dask.distributed import as_completed

    waiting, running = chunks[::-1], as_completed(loop=client.loop)
    rows_of: dict[Any, np.ndarray] = {}
    try:
        while waiting or rows_of:
            room = 4 * _threads_of(client) - len(rows_of)
            for _ in range(min(room, len(waiting))):
                rows = waiting.pop()
                parts = [x[rows] for x in arrays]
                future = client.submit(_remote_work, remote, work, *parts, pure=False)
                rows_of[future] = rows
                running.add(future)
            for future in running.next_batch():
                yield rows_of.pop(future), future.result()
    finally:
        client.cancel(list(rows_of))


class Runner:
    """Solves rows of one table on request, and keeps their records."""

    def __init__(self, model: Model, values: np.ndarray, resources: Resources) -> None:
        self.model, self.values, self.resources = model, values, resources
        self.records = model.blank_records(len(values), resources)
        self.solved = np.zeros(len(values), dtype=bool)  #: the rows requested so far
        self.counters = counter_transfer.unknown(len(values))
        self._checkpoint, self._is_part = None, False
        self._remote: list[Any] = []  #: the model on the cluster, once it is there
        if resources.checkpoint is not None:
            self._checkpoint = self._mirrored_in(resources.checkpoint)
            if not resources.screening:
                self.records[self.records["skipped"] > 0] = model.blank_records(1, resources)

    def _mirrored_in(self, path: PathLike) -> Checkpoint:
        return Checkpoint(path, self.model, self.values, self.records, self.counters)

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """The records of these rows.

        If a check of the screen fails in any row, all rows are screened again more cautiously.
        """
        safety_factor = 1.0 if self.resources.screening else np.inf
        self._solve(rows[np.isnan(self.records["transfer_mw"][rows])], len(rows), safety_factor)
        self.solved[rows] = True
        if self._checkpoint is not None:
            self._checkpoint.report_corrections()
        while True:
            factor = self.records["safety_factor"]
            missed = (factor == safety_factor) & (self.records["missed"] > 0)
            raised = (factor > safety_factor) & np.isfinite(factor)
            if not (missed | raised)[self.solved].any():
                return self.records[rows]
            safety_factor *= WIDER
            lagging = self.solved & (factor < safety_factor) & (self.records["skipped"] > 0)
            self._solve(np.flatnonzero(lagging), int(self.solved.sum()), safety_factor)

    def described(self) -> dict[str, np.ndarray]:
        """The solved rows as labelled columns, with their counter-transfers if those are wanted."""
        layout, records = self.model.layout, self.records
        rows = np.flatnonzero(self.solved & (ttc_mw(records) == 0) & np.isnan(self.counters["mw"]))
        if len(rows) and counter_transfer.is_wanted(layout, self.resources):
            self._work(
                counter_transfer.counter_transfers, rows, len(rows), self.counters.put, records
            )
        columns = self.model.describe(records[self.solved])
        return counter_transfer.with_counter(layout, columns, self.counters[self.solved])

    def _chunks(self, rows: np.ndarray) -> list[np.ndarray]:
        n, cases = len(self.model.network.nodes.slack), len(self.model.layout.contingencies)
        size = min(max(CHUNK_VALUES // n, 48), max(CHUNK_WORK // (n * cases) // 8, 1) * 8)
        client = self.resources.client
        threads = self.resources.threads if client is None else _threads_of(client)
        size = min(size, max(-(-len(rows) // (CHUNKS_EACH * threads)), 256))
        return [rows[k : k + size] for k in range(0, len(rows), size)]

    def each_chunk(
        self, work: Work, rows: np.ndarray, total: int, *more: np.ndarray
    ) -> Generator[tuple[np.ndarray, Any], None, None]:
        """Chunks of these rows, each with the `Work` on its inputs and on its part of ``more``."""
        model, resources = self.model, self.resources
        asked = work, (self.values, *more), self._chunks(rows)
        if resources.client is None:
            solved = _on_threads(model, *asked, model.pool(resources, lanes=True))
        else:
            solved = _on_cluster(self._on_workers(), *asked, resources.client)
        bar = resources.bar(total=total, initial=total - len(rows), unit="sample")
        with bar, closing(solved):
            for chunk, answer in solved:
                yield chunk, answer
                bar.update(len(chunk))

    def _on_workers(self) -> Any:
        """The model is a task, not scattered data, so the scheduler can rebuild it if need be."""
        if not self._remote:
            model, submit = self.model, self.resources.client.submit
            # The workers need only know that there was a pandapower net.
            source = None if model.network.source is None else True
            parts = replace(model.network, source=source), model.settings, model.inputs.columns
            self._remote.append(submit(_remote_model, *parts, pure=False))
        return self._remote[0]

    def part(self, rows: slice) -> "Runner":
        """A quiet runner of some consecutive rows. What it solves, this one has solved too."""
        part = copy(self)
        part.values, part.records = self.values[rows], self.records[rows]
        part.solved, part.counters = self.solved[rows], self.counters[rows]
        part.resources, part._is_part = replace(self.resources, progress=False), True
        return part

    def save(self, path: PathLike | None = None) -> None:
        """Write the solved rows to a new checkpoint, or else to the runner's own if it has one."""
        if path is not None:
            self._mirrored_in(path).save()
        elif self._checkpoint is not None:
            self._checkpoint.save()

    def _solve(self, rows: np.ndarray, total: int, safety_factor: float) -> None:
        if len(rows):
            self._work(partial(_search, safety_factor=safety_factor), rows, total, self._keep)

    def _work(
        self, work: Work, rows: np.ndarray, total: int, keep: Callable[..., None], *more: np.ndarray
    ) -> None:
        """As `each_chunk`, but ``keep`` takes in each answer, and the checkpoint follows."""
        try:
            with closing(self.each_chunk(work, rows, total, *more)) as solved:
                for chunk, answer in solved:
                    keep(chunk, answer)
                    if self._checkpoint is not None:
                        self._checkpoint.save_if_due()
        finally:
            if not self._is_part:
                self.save()

    def _keep(self, rows: np.ndarray, records: np.ndarray) -> None:
        """Store new records. An answer that a check corrected is never given up for a higher."""
        for k in np.flatnonzero(self.records["corrected"][rows] > 0):
            pair = cpf.joined([records[[k]], self.records[rows[[k]]]])
            screening = ["skipped", "checked", "missed", "safety_factor"]
            records[k] = pair[ranked(pair)[0]]
            records[screening][k] = pair[screening][0]
            records["corrected"][k] = pair["corrected"].sum()
        self.records[rows] = records
