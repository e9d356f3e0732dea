"""What every fitted surrogate shares: the rows that it trains on, and its cross-validation."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import InputError
from ..solving.records import ttc_mw
from .estimate import Estimate, Task
from .held_out import HeldOut
from .methods import FEWEST_RUNS

RUNS_PER_INPUT = 5  #: the paper's Remark 2
FOLDS = 5


def usual_runs(task: Task) -> int:
    """How many rows to solve first."""
    return max(RUNS_PER_INPUT * len(task.table.columns) + 1, 3 * FEWEST_RUNS)


def training_order(task: Task) -> np.ndarray:
    """Every row, in the order in which they are solved: the user's own first, else at random."""
    order = task.rng.permutation(len(task.table.values))
    if task.train is None:
        return order
    return order[np.argsort(~np.isin(order, task.train), kind="stable")]


def solved_rows(task: Task, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Solve these rows, and give those that have a TTC, with that."""
    ttc = task.solve(rows)
    if (known := ~np.isnan(ttc)).sum() < FEWEST_RUNS:
        raise InputError(f"the solver gave a TTC for only {known.sum()} rows, too few to fit.")
    return rows[known], ttc[known]


def cross_validated(
    task: Task,
    x: np.ndarray,
    order: np.ndarray,
    rows: np.ndarray,
    model: Any,
    fit: Callable[[np.ndarray, np.ndarray], Any],
) -> Estimate:
    """The prediction of a ``model``, which ``fit`` made of the ``rows`` of ``x``, and its errors.

    Each fold of the population is predicted by a whole fit without its own runs. A leave-one-out
    error would take the components and the choice of terms as given, and so be too small.
    """
    solved, exact = task.runner.solved, ttc_mw(task.runner.records)
    with task.watch("predict"):
        predicted = model.predict(x)
    with task.watch("statistics"):
        unaware, fold = np.empty(len(x)), np.empty(len(x), dtype=int)
        fold[order] = np.arange(len(x)) % FOLDS
        fold[rows] = np.arange(len(rows)) % FOLDS
        for k in range(FOLDS):
            others = rows[fold[rows] != k]
            unaware[fold == k] = fit(x[others], exact[others]).predict(x[fold == k])
        check = HeldOut(unaware, exact, solved, rows, strange=task.strange())
    ttc = np.where(solved & np.isnan(exact), np.nan, np.maximum(predicted, 0.0))
    return Estimate(ttc, "budget", check.draw, facts={"validation_error": check.error})
