"""Any scikit-learn regressor or pipeline as a method."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.utils import get_tags

from ..errors import InputError
from ..solving.records import ttc_mw
from .estimate import Estimate, Task
from .fitting import cross_validated, solved_rows, training_order, usual_runs

NOT_SAVED = "The fitted model is not in a saved result; fit it again to the rows that are solved."


def name_of(regressor: Any) -> str:
    """Its class, or for a pipeline that of the last step. It refuses what is no regressor."""
    if isinstance(regressor, type):
        raise InputError(f"method is a class; give an instance, {regressor.__name__}().")
    last = regressor.steps[-1][1] if getattr(regressor, "steps", None) else regressor
    name = type(last).__name__
    if not all(callable(getattr(regressor, verb, None)) for verb in ("fit", "predict")):
        raise InputError(
            f"method is a {name}, neither the name of a method nor a regressor with fit and "
            "predict; give a table as data=."
        )
    kind = get_tags(regressor).estimator_type if isinstance(regressor, BaseEstimator) else None
    if kind not in (None, "regressor"):
        raise InputError(f"{name} is a {kind.replace('_', ' ')}, but TTC needs a regressor.")
    return name


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fitted regressor as a step of a surrogate. It sees a DataFrame with the inputs' names."""

    regressor: Any
    names: list[str]

    def predict(self, x: np.ndarray) -> np.ndarray:
        ttc = np.asarray(self.regressor.predict(pd.DataFrame(x, columns=self.names)), dtype=float)
        if ttc.shape not in ((len(x),), (len(x), 1)):
            raise InputError(f"it predicts the shape {ttc.shape} for {len(x):,} rows")
        if not (finite := np.isfinite(ttc)).all():
            raise InputError(f"it predicts NaN or infinity for {(~finite).sum():,} of the rows")
        return ttc.ravel()


def _seeded(regressor: Any, seed: int) -> Any:
    """An unfitted copy, in which whatever is random and has no seed gets this one."""
    copy = clone(regressor, safe=False)
    if not isinstance(copy, BaseEstimator):
        return copy
    unset = [k for k, x in copy.get_params().items() if k.endswith("random_state") and x is None]
    return copy.set_params(**dict.fromkeys(unset, seed))


@contextmanager
def _keeping_runs(task: Task, name: str) -> Iterator[None]:
    """If the regressor fails, say so, and put the runs where another call can take them up."""
    try:
        yield
    except Exception as error:
        runner, path = task.runner, task.runner.resources.checkpoint
        if path is None:
            path = os.path.join(tempfile.mkdtemp(prefix="pttc-"), "runs.nc")
            runner.save(path)
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        refusal = InputError(
            f"the regressor {name} failed: {str(cause).rstrip('.')}. The {runner.solved.sum():,} "
            f"runs are kept: with checkpoint={os.fspath(path)!r} and the same rows and rng, the "
            "next call does not solve them again. Their TTC is also in this error's ttc_mw."
        )
        ttc = pd.Series(ttc_mw(runner.records), pd.Index(task.table.row, name="sample"))
        refusal.ttc_mw = ttc[runner.solved]  # type: ignore[attr-defined]
        raise refusal from error


def regress(task: Task, regressor: Any) -> Estimate:
    """Fit a copy of the regressor to the runs, and check it as an expansion is checked."""
    x, names = task.table.values, [column.name for column in task.table.columns]
    order, seed = training_order(task), int(task.rng.integers(2**31))

    def fit(inputs: np.ndarray, ttc: np.ndarray) -> Fitted:
        model = _seeded(regressor, seed)
        model.fit(pd.DataFrame(inputs, columns=names), ttc)
        return Fitted(model, names)

    def refit(inputs: np.ndarray, ttc: np.ndarray) -> Fitted:
        with warnings.catch_warnings(action="ignore"):  # the first fit has given its warnings
            return fit(inputs, ttc)

    description = " ".join(repr(_seeded(regressor, seed)).split())
    rows, y = solved_rows(task, order[: task.runs or usual_runs(task)])
    with _keeping_runs(task, name_of(regressor)):
        with task.watch("fit"):
            model = fit(x[rows], y)
        estimate = cross_validated(task, x, order, rows, model, refit)
    facts = estimate.facts | {"regressor": description, "not_saved": NOT_SAVED}
    return replace(estimate, parts=(model,), facts=facts)
