"""Solving many rows: on local threads or a Dask cluster, with progress and a checkpoint.

No row's result depends on the rows beside it, so the results are identical for any number of
threads or workers, and after a resume.
"""

from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ..studies.columns import Column
from .baseline import Baseline
from .checkpoint import Checkpoint
from .layout import Layout
from .model import Model
from .records import CAUTION, CORRECTED, MISSED, RECORD, SKIPPED, binding
from .search import WIDER
from .threads import Crew, Resources

CHUNK_VALUES = 200_000  #: rows times nodes in a chunk
CHUNK_WORK = 50_000_000  #: and rows times nodes times cases
FEWEST_CHUNKS = 16  #: a table of this many chunks has them grow, to spend less time in Python
Solved = Generator[tuple[np.ndarray, np.ndarray], None, None]


def _on_threads(
    model: Model, values: np.ndarray, chunks: list[np.ndarray], caution: float, crew: Crew
) -> Solved:
    def work(rows: np.ndarray, tracer: Any = None) -> tuple[np.ndarray, np.ndarray]:
        return rows, model.solve(values[rows], crew, caution)

    with crew:
        if len(chunks) == 1 and model.baseline.is_large:  # the threads then share its cases
            yield work(chunks[0])
        else:
            yield from crew.each(work, chunks)


def _remote_model(network: Any, settings: Any, columns: list[Column]) -> Model:
    model = Model(Baseline(Layout(network, settings)), columns)
    with model.crew(Resources(1, progress=False), lanes=True):
        return model


def _remote_solve(model: Model, values: np.ndarray, caution: float) -> np.ndarray:
    with model.crew(Resources(1, progress=False), lanes=True) as crew:
        return crew.once(lambda tracer: model.solve(values, crew, caution))


def _on_cluster(
    model: Model, values: np.ndarray, chunks: list[np.ndarray], caution: float, client: Any
) -> Solved:
    from dask.distributed import as_completed

    # The model is a task, not scattered data, so the scheduler can rebuild it if a worker dies.
    network, settings = replace(model.network, source=None), model.settings
    remote = client.submit(_remote_model, network, settings, model.inputs.columns, pure=False)
    waiting, running = chunks[::-1], as_completed(loop=client.loop)
    rows_of: dict[Any, np.ndarray] = {}
    try:
        while waiting or rows_of:
            room = 4 * max(sum(client.nthreads().values()), 2) - len(rows_of)
            for _ in range(min(room, len(waiting))):
                rows = waiting.pop()
                future = client.submit(_remote_solve, remote, values[rows], caution, pure=False)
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
        self.records = np.full((len(values), RECORD + len(model.layout.interfaces)), np.nan)
        self.solved = np.zeros(len(values), dtype=bool)  #: the rows requested so far
        self._checkpoint = None
        if resources.checkpoint is not None:
            self._checkpoint = Checkpoint(resources.checkpoint, model, values, self.records)
            if not resources.screening:
                self.records[self.records[:, SKIPPED] > 0] = np.nan

    def solve(self, rows: np.ndarray) -> np.ndarray:
        """The records of these rows.

        If a check of the screen fails in any row, all rows are screened again with more caution.
        """
        caution = 1.0 if self.resources.screening else np.inf
        self._solve(rows[np.isnan(self.records[rows, 0])], len(rows), caution)
        self.solved[rows] = True
        while True:
            records = self.records[self.solved]
            missed = (records[:, CAUTION] == caution) & (records[:, MISSED] > 0)
            raised = (records[:, CAUTION] > caution) & np.isfinite(records[:, CAUTION])
            if not (missed | raised).any():
                return self.records[rows]
            caution *= WIDER
            lagging = (self.records[:, CAUTION] < caution) & (self.records[:, SKIPPED] > 0)
            self._solve(np.flatnonzero(self.solved & lagging), int(self.solved.sum()), caution)

    def _chunks(self, rows: np.ndarray) -> list[np.ndarray]:
        n, cases = len(self.model.network.nodes.slack), len(self.model.layout.contingencies)
        size = min(max(CHUNK_VALUES // n, 48), max(CHUNK_WORK // (n * cases) // 8, 1) * 8)
        size = min(size, max(-(-len(rows) // FEWEST_CHUNKS), 256))
        return [rows[k : k + size] for k in range(0, len(rows), size)]

    def _solve(self, rows: np.ndarray, total: int, caution: float) -> None:
        if not len(rows):
            return
        model, resources = self.model, self.resources
        work = model, self.values, self._chunks(rows), caution
        if resources.client is None:
            solved = _on_threads(*work, model.crew(resources, lanes=True))
        else:
            solved = _on_cluster(*work, resources.client)
        bar = resources.bar(total=total, initial=total - len(rows), unit="sample")
        try:
            with bar, closing(solved):
                for chunk, records in solved:
                    self._keep(chunk, records)
                    bar.update(len(chunk))
                    if self._checkpoint is not None:
                        self._checkpoint.save_if_due()
        finally:
            if self._checkpoint is not None:
                self._checkpoint.save()

    def _keep(self, rows: np.ndarray, records: np.ndarray) -> None:
        """Store new records. An answer that a check corrected is never given up for a higher."""
        for k in np.flatnonzero(self.records[rows, CORRECTED] > 0):
            pair = np.stack([records[k], self.records[rows[k]]])
            records[k, CORRECTED] += pair[1, CORRECTED]
            kept = pair[binding(np.zeros(2, dtype=int), pair, 1)[0]]
            records[k, :SKIPPED], records[k, RECORD:] = kept[:SKIPPED], kept[RECORD:]
        self.records[rows] = records
