"""What every method is given, and what it hands back."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..solving.records import ttc_mw
from ..solving.runner import Runner
from ..study import Study
from ..tables.checked import Inputs
from .statistics import Draw
from .unknown import unseen

STAGES = ("inputs", "solver", "fit", "predict", "statistics")
"""``solver``, ``fit`` and ``predict`` are the paper's t_ed, t_sc and t_es."""


class Stopwatch:
    """Wall time by stage."""

    def __init__(self) -> None:
        self.seconds = dict.fromkeys(STAGES, 0.0)

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds[stage] += time.perf_counter() - began


@dataclass(frozen=True)
class Task:
    """A population whose TTC is wanted, and the solver to ask."""

    study: Study
    table: Inputs
    runner: Runner  #: solves rows of the table, and keeps their records
    runs: int | None  #: the budget
    confidence: np.ndarray
    rng: np.random.Generator  #: for the choice of rows
    watch: Stopwatch
    train: np.ndarray | None = None  #: the rows to solve, if the user chose them

    def solve(self, rows: np.ndarray | None = None) -> np.ndarray:
        """The exact TTC of some rows, or of all; NaN where the solver failed."""
        rows = np.arange(len(self.table.values)) if rows is None else rows
        with self.watch("solver"):
            self.runner.solve(rows)
        return ttc_mw(self.runner.records[rows])

    def unseen(self) -> np.ndarray:
        """A mask, by row and feature, of the values that are far from those of every run."""
        return unseen(self.runner.model.inputs.features(self.table.values), self.runner.solved)

    def strange(self) -> np.ndarray:
        """A mask of the rows that have any `unseen` value."""
        return np.asarray(self.unseen().any(axis=1))


@dataclass(frozen=True)
class Estimate:
    """A method's TTC for each row; NaN where it has none."""

    ttc: np.ndarray
    stopped: str  #: "population", "budget", "error target" or "tolerance"
    draw: Draw | None = None  #: for the rows that have a TTC
    parts: tuple[Any, ...] = ()  #: the surrogate, as steps that each have ``predict``
    records: np.ndarray | None = None  #: the predicted limit of each row, if the method has one
    facts: dict[str, Any] = field(default_factory=dict)
