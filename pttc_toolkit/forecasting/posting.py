"""From the TTC of each hour's members to the figures that are posted."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from ..assessment import statistics
from ..assessment.estimate import Estimate, Stopwatch, Task
from ..datasets import labelled
from ..display import spoken
from ..solving.runner import Runner
from ..study import Study
from ..tables.checked import Inputs
from .rows import Drawn

TAIL, FEWEST_IN_TAIL = 0.05, 5  #: the members in which the likeliest limiter is sought
_DIMS = {0: (), 1: ("confidence",), 3: ("error", "confidence", "bound")}  #: by their number


def task_of(study: Study, runner: Runner, hour: Drawn, runs: Any, levels: np.ndarray) -> Task:
    """An hour's members, as a method of `assess` takes them."""
    part, columns = runner.part(hour.rows), runner.model.inputs.columns
    numbers = np.arange(len(part.values))
    table = Inputs(columns, part.values, numbers, None, {}, [], 0, "the members")
    rng = np.random.default_rng([*hour.seed, 1])
    return Task(study, table, part, runs, levels, rng, Stopwatch())


def _limiter(runner: Runner, estimate: Estimate) -> str:
    """The commonest limit of the members of lowest TTC, among those whose limit is known."""
    records = runner.records.copy()
    if estimate.records is not None:
        for name in ("transfer_mw", "case", "outcome", "limit"):
            records[name][~runner.solved] = estimate.records[name][~runner.solved]
    rows = np.flatnonzero(~np.isnan(records["transfer_mw"] + estimate.ttc))
    if not len(rows):
        return ""
    ttc = estimate.ttc[rows]
    highest = max(np.nanquantile(estimate.ttc, TAIL), np.sort(ttc)[:FEWEST_IN_TAIL].max())
    lowest = runner.model.describe(records[rows[ttc <= highest]])
    causes = zip(lowest["case"], lowest["limit"], lowest["element"], strict=True)
    return spoken(*Counter(causes).most_common(1)[0][0])


def figures_of(
    task: Task, n_distinct: int, estimator: Callable[[Task], Estimate]
) -> dict[str, Any]:
    """The figures of one hour, before ETC and CBM are taken off."""
    estimate, runner = estimator(task), task.runner
    size, n = len(runner.values), len(task.confidence)
    ttc = estimate.ttc[~np.isnan(estimate.ttc)]
    failures = int(np.isnan(estimate.ttc[runner.solved]).sum())
    figures, ranges = np.full(2 + 2 * n, np.nan), np.full((3, 2 + 2 * n, 2), np.nan)
    if len(ttc):
        figures = statistics.summarise(ttc, task.confidence)
        n_rows = size - failures
        ranges = statistics.intervals(ttc, estimate.draw, n_rows, task.confidence, task.rng)
        # Members that share their errors tell no more than one of them.
        reach = (ranges[::2] - figures[:, None]) * np.sqrt(size / n_distinct)
        ranges[::2] = figures[:, None] + reach
        ranges = statistics.floored(ranges)
    return {
        "mean_mw": figures[0],
        "std_mw": figures[1],
        "trm_mw": figures[2:-n],
        "atc_mw": figures[-n:],
        "trm_interval_mw": ranges[:, 2:-n],
        "atc_interval_mw": ranges[:, -n:],
        "zero_share": np.mean(ttc == 0) if len(ttc) else np.nan,
        "limiter": _limiter(runner, estimate),
        "members": size,
        "runs": int(runner.solved.sum()),
        "short_runs": int(estimate.facts.get("short_runs", 0)),
        "failures": failures,
        "validation_error": estimate.facts.get("validation_error", np.nan),
    }


def posted(
    study: Study, table: Inputs, levels: np.ndarray, hours: list[dict[str, Any]]
) -> xr.Dataset:
    """The figures of all the hours of a table, less each one's ETC and CBM."""
    variables = {
        name: (("time", *_DIMS[np.ndim(first)]), np.array([hour[name] for hour in hours]))
        for name, first in hours[0].items()
    }
    variables["limiter"] = ("time",), variables["limiter"][1].astype(object)
    for name in ("etc_mw", "cbm_mw"):
        column, stated = getattr(table, name), getattr(study.settings.transfer, name)
        variables[name] = ("time",), np.full(len(hours), stated) if column is None else column
    coords: dict[str, Any] = {
        "time": np.asarray(table.times),
        "confidence": levels,
        "error": np.array(statistics.ERRORS, dtype=object),
        "bound": np.array(["low", "high"], dtype=object),
    }
    if table.utc is not None:
        coords["time_utc"] = "time", table.utc.to_numpy()
    result = labelled(variables, coords)
    reserved = result.etc_mw + result.cbm_mw
    for name in ("atc_mw", "atc_interval_mw"):
        result[name].values = (result[name] - reserved).values
    return result
