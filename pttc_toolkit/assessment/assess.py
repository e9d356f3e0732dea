"""One call from a study to its probabilistic TTC, TRM and ATC."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..datasets import labelled
from ..errors import InputError, listing, warn
from ..files import PathLike
from ..inputs.sampling import IMPORTANCE, check_design
from ..reports import findings
from ..reports.assessment import doubts
from ..solving.gains import gains
from ..solving.runner import Runner
from ..solving.threads import Resources
from ..studies.unused import never_varied, undrawn
from ..study import Study, load_study
from ..tables.checked import Inputs
from ..weights import select
from . import statistics
from .adaptive.rounds import every_row
from .arguments import check_options, confidence_levels, method_name, seed_of, training_rows
from .choice import choose
from .estimate import STAGES, Estimate, Stopwatch, Task
from .methods import METHODS, method_of
from .result import Assessment
from .surrogate import Surrogate

SAMPLES = 10_000


def assess(
    study: Study | PathLike,
    method: Any = None,
    data: Any = None,
    *,
    samples: int | None = None,
    runs: int | None = None,
    rng: Any = None,
    n_jobs: int = -1,
    tolerance_mw: float | None = None,
    degree: int | None = None,
    q_norm: float | None = None,
    e_stop: float | None = None,
    decorrelation: str | None = None,
    train: Any = None,
    weights: Any = None,
    design: str = "random",
    confidence: Sequence[float] = statistics.CONFIDENCE,
    client: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    screening: bool = True,
    counter_transfer: bool | None = None,
) -> Assessment:
    """The distribution of TTC over a population of inputs, with TRM and ATC, equation (1).

    Parameters
    ----------
    study : Study, or the name or path of one
        What to assess.
    method : {"adaptive", "mcs", "ddspce", "spce"} or a scikit-learn regressor, optional
        ``mcs`` solves every row. The others solve some and predict the rest. A regressor is
        copied, and fitted to a DataFrame of the inputs. With neither this
        nor ``runs``, every row is solved and a surrogate fitted, if the study's sizes put that
        under five minutes on one thread. Otherwise the method is ``adaptive``.
    data : DataFrame, xarray data or path, optional
        The population. Without it, rows are drawn from the study's distributions.
    samples : int, optional
        How many rows to draw. The default is 10,000.
    design : {"random", "lhs", "sobol", "importance"}
        How they are drawn. The first three are those of `Study.sample`. The last has an outage of
        ``[outages]`` in half of the rows, and weighs the rows back to the true odds.
    weights : array_like, optional
        How much each row counts. A row of weight 3 counts as three such rows.
    train : array_like of int, optional
        For ``ddspce``, ``spce`` or a regressor: the positions of the rows to solve.
    runs : int, optional
        The most samples that the solver may evaluate.
    rng : int or numpy.random.Generator, optional
        The result records the seed that it used.
    tolerance_mw : float, optional
        ``adaptive`` stops once the surrogate's interval is this near every ATC. With neither
        this nor ``runs``, it is 0.5 MW, or 2 % of the standard deviation of TTC if that is more.
    degree, q_norm, e_stop : optional
        For ``ddspce`` and ``spce``: the order H (2), the q-norm of equation (22) (0.75), and the
        corrected leave-one-out error below which Step 6 stops (0.02).
    decorrelation : {"pca", "none", "kernel"}, optional
        For ``ddspce``: its Step 3. The default is the paper's, ``"pca"``.
    confidence : sequence of float
        The levels at which to give TRM and ATC.
    n_jobs, client, checkpoint, progress, screening, counter_transfer
        As in `Study.evaluate`.

    Returns
    -------
    Assessment
    """
    study = study if isinstance(study, Study) else load_study(study)
    given: dict[str, Any] = {
        "tolerance_mw": tolerance_mw,
        "degree": degree,
        "q_norm": q_norm,
        "e_stop": e_stop,
    }
    given = given | {"decorrelation": decorrelation}
    options: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    name = method_name(method)
    check_options(name or "adaptive", runs, options)
    levels = confidence_levels(confidence)
    resources = Resources(n_jobs, client, checkpoint, progress, screening, counter_transfer)
    seed, watch = seed_of(rng), Stopwatch()
    with watch("inputs"):
        table = _population(study, data, samples, design, weights, seed)
        unused = _unused(study, None if data is None else table, name, design)
        if name is not None and len(table.values) < method_of(name).fewest_rows:
            raise InputError(f"{len(table.values)} rows are too few to fit {name}; use method mcs.")
        if train is not None:
            train = training_rows(train, table, name, runs)
            runs = len(train)
        runner = Runner(study._model(table.columns), table.values, resources)
    if client is None:
        runner.model.baseline.compile(lanes=True)  # loading the solver belongs to no stage
    chooser = np.random.default_rng([seed, 1])  # apart from the stream that draws the population
    task = Task(study, table, runner, runs, levels, chooser, watch, train)
    name, reason = choose(runner, runs) if name is None else (name, "")
    # Where the default solves every row, it also fits a surrogate, as its other choice does.
    run = every_row if reason and not METHODS[name].predicts else method_of(name).run
    estimate = run(task, **options) if name in METHODS else run(task, method)
    origin, drawn_by = (None, design) if data is None else (table.origin, None)
    used = {"data": origin, "design": drawn_by, "runs": runs}
    used |= {} if train is None else {"train": True}
    attrs = {
        "method": name,
        **({"method_reason": reason} if reason else {}),
        "seed": str(seed),  # netCDF has no integer wide enough for every seed
        "options": json.dumps(used | options, default=float),
        **study._provenance(),
        "dropped_rows": table.dropped,
        **({"unused_inputs": json.dumps(unused)} if unused else {}),
    }
    return _result(task, estimate, np.random.default_rng([seed, 2]), attrs)


def _population(
    study: Study, data: Any, samples: int | None, design: str, weights: Any, seed: int
) -> Inputs:
    check_design(design, weighted=True)
    if data is not None and samples is not None:
        raise InputError("give a table or a number of samples, not both.")
    if data is None:
        table = study._drawn(SAMPLES if samples is None else samples, seed, design)
        table = table.changed(study.network, study.settings)
    else:
        table = study._read(data)
    return table if weights is None else table.weighed(weights)


def _unused(study: Study, table: Inputs | None, method: str | None, design: str) -> list[str]:
    """Notes on the settings that this population leaves without effect. It warns of the gravest."""
    if table is None:
        keys = listing(
            f"data.{key}" for key in study.settings.data.model_dump(exclude_defaults=True)
        )
        return [f"No effect, as the rows are drawn: {keys}."] if keys else []
    if design != "random":
        remedy = "Leave out data" if design == IMPORTANCE else "Draw one with Study.sample instead"
        warn(f"design '{design}' has no effect with a table. {remedy}.")
    notes = [] if method == "spce" else undrawn(study.settings)
    if table.etc_mw is not None or table.cbm_mw is not None:
        notes.append(
            "Columns of ETC or CBM count only in a forecast, which gives each hour its own ATC. "
            "Here transfer.etc_mw and transfer.cbm_mw hold for all rows."
        )
        warn(notes[-1])
    if fixed := never_varied(study.network, study.settings, table.columns):
        notes.append(
            f"The table lacks {listing(fixed)}, which the study's [outages] or [distributions] "
            "name. With a table nothing is drawn, so they keep their base values. Add their "
            "columns, from Study.sample for instance."
        )
        warn(notes[-1])
    return notes


def _per_sample(
    runner: Runner, exact: dict[str, np.ndarray], estimate: Estimate
) -> dict[str, np.ndarray]:
    """Each row's TTC and limit. A row that is neither solved nor predicted has empty labels."""
    solved = runner.solved
    blank = {name: np.full(len(solved), "", dtype=object) for name in ("case", "limit", "element")}
    # An expansion predicts no limit, but where it predicts 0 MW, one is already broken.
    columns = blank | {"insecure": estimate.ttc == 0}
    if estimate.records is not None:
        predicted = runner.model.describe(estimate.records)
        columns = {name: predicted[name] for name in columns}
    for name, values in exact.items():
        unknown = np.full(len(solved), "" if values.dtype == object else np.nan, values.dtype)
        columns.setdefault(name, unknown)[solved] = values
    return columns | {"ttc_mw": estimate.ttc, "solved": solved}


def _statistics(task: Task, estimate: Estimate, rng: np.random.Generator) -> dict[str, Any]:
    runner, table, confidence = task.runner, task.table, task.confidence
    known = ~np.isnan(estimate.ttc)
    ttc, weights = estimate.ttc[known], select(table.weights, known)
    order = None if table.instants is None else np.argsort(table.instants[known].to_numpy())
    if len(ttc) == 0:
        raise InputError("the solver failed, or met no limit, on every sample; check the study.")
    size = len(ttc) + (~runner.solved).sum()
    transfer, n = runner.model.settings.transfer, len(confidence)
    reserved = np.repeat([0.0, transfer.etc_mw + transfer.cbm_mw], [2 + n, n])
    values = statistics.summarise(ttc, confidence, weights) - reserved
    ranges = statistics.intervals(ttc, estimate.draw, size, confidence, rng, order, weights)
    ranges = statistics.floored(ranges) - reserved[:, None]
    variables: dict[str, Any] = {}
    places: dict[str, Any]
    places = {"mean": 0, "std": 1, "trm": slice(2, 2 + n), "atc": slice(2 + n, None)}
    for name, place in places.items():
        dims = ("confidence",) if isinstance(place, slice) else ()
        variables[f"{name}_mw"] = dims, values[place]
        variables[f"{name}_interval_mw"] = ("error", *dims, "bound"), ranges[:, place]
    levels, pdf, cdf = statistics.distribution(ttc, weights)
    curves = {"level_mw": levels, "pdf_per_mw": pdf, "cdf": cdf}
    variables |= {"etc_mw": transfer.etc_mw, "cbm_mw": transfer.cbm_mw}
    return variables | {name: ("level_mw", curve) for name, curve in curves.items()}


def _result(
    task: Task, estimate: Estimate, rng: np.random.Generator, attrs: dict[str, Any]
) -> Assessment:
    runner, table, watch = task.runner, task.table, task.watch
    with watch("statistics"):
        exact = runner.described()
        columns = _per_sample(runner, exact, estimate)
        found = findings.of_runner(runner, exact, table.weights)
        variables = _statistics(task, estimate, rng)
    if method_of(attrs["method"]).ranks_limiters:
        found["gains"] = json.dumps(gains(runner, estimate.records, table.weights))
    variables |= {name: ("sample", values) for name, values in columns.items()}
    variables["inputs"] = ("sample", "input"), table.values
    variables["time_s"] = "stage", [watch.seconds[stage] for stage in STAGES]
    names = [column.name for column in table.columns]
    texts = {"input": names, "stage": STAGES, "error": statistics.ERRORS, "bound": ("low", "high")}
    coords: dict[str, Any] = {name: np.array(text, dtype=object) for name, text in texts.items()}
    coords = table.coords() | {"confidence": task.confidence} | coords
    coords["input_kind"] = "input", np.array([c.kind for c in table.columns], dtype=object)
    attrs |= {
        "samples": len(table.values),
        "runs": int(runner.solved.sum()),
        "failures": int((columns["limit"] == "failed").sum()),
        "stopped": estimate.stopped,
        **estimate.facts,
        **found,
    }
    if (strange := task.strange()).any():
        which = np.unique(runner.model.inputs.source[task.unseen().any(axis=0)])
        unseen: dict[str, Any] = {"rows": int(strange.sum()), "inputs": [names[j] for j in which]}
        if table.weights is not None:
            unseen["share"] = np.average(strange, weights=table.weights)
        attrs["unseen"] = json.dumps(unseen)
    dataset = labelled(variables, coords, **attrs)
    error = estimate.facts.get("validation_error", 0.0)
    surrogate = (
        Surrogate._fitted(table, estimate.parts, error, ~strange) if estimate.parts else None
    )
    result = Assessment._of(dataset, surrogate)
    for message in doubts(result, method_of(attrs["method"])):
        warn(message)
    return result
