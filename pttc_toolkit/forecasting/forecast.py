"""One call from a study and a forecast to each hour's ATC, with its margin."""

import json
from collections.abc import Sequence
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from ..assessment import statistics
from ..assessment.arguments import confidence_levels, seed_of
from ..datasets import labelled
from ..errors import InputError, warn
from ..files import PathLike
from ..reports import findings
from ..reports.forecast import warnings_of
from ..solving.records import ttc_mw
from ..solving.runner import Runner
from ..solving.threads import Resources
from ..studies.spells import with_spells
from ..study import Study, load_study
from ..tables.checked import read_inputs
from ..tables.steps import given_step
from . import backtest, methods, posting
from .hours import Hours
from .members import Members
from .result import Forecast
from .rows import Rows

MEMBERS = 200


def forecast(
    study: Study | PathLike,
    data: Any,
    actuals: Any = None,
    *,
    start: Any = None,
    end: Any = None,
    every: int = 1,
    members: int | None = None,
    rng: Any = None,
    confidence: Sequence[float] = statistics.CONFIDENCE,
    method: Any = None,
    runs: int | None = None,
    tolerance_mw: float | None = None,
    n_jobs: int = -1,
    client: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    screening: bool = True,
) -> Forecast:
    """The ATC of each hour of a forecast, with the margin that its errors call for.

    Parameters
    ----------
    study : Study, or the name or path of one
    data : table, or a list of tables
        Forecasts of the inputs, with times. With a column or a dimension ``member`` it is an
        ensemble. Otherwise the errors are those of past hours if there are ``actuals``, and else
        those that the study states.
    actuals : table, or a list of tables, optional
        What came. An hour learns only from actuals before the day that precedes its own. Those of
        the hours asked for make the call a backtest.
    start, end : date or time, optional
        The hours from ``start`` up to but not including ``end``. By default they begin with the
        data, or after the last actual if there is a forecast beyond it, and end with the data.
    every : int
        Take only each so many hours.
    members : int, optional
        Rows of inputs for each hour. The default is 200, or all of an ensemble's.
    rng : int or numpy.random.Generator, optional
        With one seed, an hour's ATC is the same whichever other hours are asked for.
    method : str or regressor, optional
        As in `assess`, for each hour; or ``"shortlist"``, which fits a surrogate to the few cases
        that bind, and checks both. The default is that one, unless a whole day of members can be
        solved in five minutes on one thread.
    runs, tolerance_mw : optional
        As in `assess`, for each hour. For ``"shortlist"`` the default tolerance is 1 % of the
        hour's mean TTC.
    confidence, n_jobs, client, checkpoint, progress, screening
        As in `assess`.

    Returns
    -------
    Forecast
    """
    study = study if isinstance(study, Study) else load_study(study)
    levels, seed = confidence_levels(confidence), seed_of(rng)
    resources = Resources(n_jobs, client, checkpoint, progress, screening, counter_transfer=False)
    options = {} if tolerance_mw is None else {"tolerance_mw": tolerance_mw}
    name = methods.checked_name(method, runs, options)
    if members is not None and (not isinstance(members, Integral) or members < 2):
        raise InputError(f"members is {members!r}; give a whole number, 2 or more.")

    read = partial(read_inputs, study.network, study.settings)
    hours = Hours.of(read(data), given_step(study.settings.data))
    past = None if actuals is None else read(actuals)
    measured = None if past is None else hours.measured(past)
    source = Members(study.network, study.settings, hours, measured)
    chosen = hours.chosen(_default_start(hours, measured) if start is None else start, end, every)
    count = members if members or hours.ensemble is not None else MEMBERS
    rows = Rows.drawn(source, hours, chosen, count, seed)

    times = hours.times[chosen][rows.hour_of_each()]
    columns, values = with_spells(study.network, study.settings, source.columns, rows.values, times)
    runner, attrs = Runner(study._model(columns), values, resources), {}
    if name is None:
        name, attrs["method_reason"] = methods.by_size(runner, count or hours.most_members)
    estimator = methods.estimator(name, method, options)
    if name == "mcs" and runs is None:
        runner.solve(np.arange(len(rows.values)))  # at once, which keeps all workers busy
    own = ttc_mw(runner.solve(np.arange(rows.n_members, len(rows.values))))
    found = []
    try:
        for hour in resources.bar(iterable=rows.hours, unit="hour"):
            task = posting.task_of(study, runner, hour, runs, levels)
            found.append(posting.figures_of(task, hour.n_distinct, estimator))
    finally:
        runner.save()

    result = posting.posted(study, hours.table.take(chosen), levels, found)
    result = _with_backtest(result, rows, own)
    used = {"data": hours.table.origin, "actuals": past and past.origin, "every": int(every)}
    result.attrs |= {
        "method": name,
        **attrs,
        "seed": str(seed),
        "options": json.dumps(used | {"runs": runs} | options, default=float),
        "members_from": source.source,
        "member_notes": json.dumps(source.notes),
        "hours": len(chosen),
        **study._provenance(),
        **findings.of_runner(runner, columns=None, weights=None),
    }
    for message in warnings_of(result):
        warn(message)
    return Forecast.of(result)


def _default_start(hours: Hours, measured: np.ndarray | None) -> Any:
    """The first hour after the last actual, or None if there is no such."""
    if measured is None:
        return None
    following = np.flatnonzero(np.isfinite(measured).any(axis=1))[-1] + 1
    return hours.times[following] if following < len(hours.times) else None


def _with_backtest(result: xr.Dataset, rows: Rows, ttc: np.ndarray) -> xr.Dataset:
    """With the TTC of the forecast itself, and that of the actuals if there are any."""
    own, actual = rows.forecast_and_actual(ttc)
    result = result.assign(labelled({"forecast_ttc_mw": ("time", own)}).data_vars)
    if rows.has_actual.any():
        result = result.assign(labelled({"actual_ttc_mw": ("time", actual)}).data_vars)
        result = result.assign(labelled(backtest.scores(result)).data_vars)
        result.attrs["failed_levels"] = json.dumps(backtest.failed_levels(result))
    return result
