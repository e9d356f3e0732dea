"""The paper's methods: Monte Carlo, DDSPCE (Steps 1 to 7), and the SPCE baseline."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError, listing
from ..inputs.sampling import Nataf
from ..pce.decorrelation import KernelComponents
from ..pce.expansion import Expansion, fit_expansion
from ..pce.truncation import hyperbolic_indices
from ..solving.records import ttc_mw
from ..studies.distributions import marginals_of
from .estimate import Estimate, Task
from .fitting import cross_validated, solved_rows, training_order, usual_runs

STEPS = (Nataf, KernelComponents, Expansion)


def monte_carlo(task: Task) -> Estimate:
    """Solve every row, or as many random rows as the budget allows."""
    size = len(task.table.values)
    if task.runs is None or task.runs >= size:
        return Estimate(task.solve(), "population")
    task.solve(np.sort(task.rng.permutation(size)[: task.runs]))
    return Estimate(np.where(task.runner.solved, ttc_mw(task.runner.records), np.nan), "budget")


def spce(task: Task, **options: Any) -> Estimate:
    """The expansion in the independent normal variables that the study's distributions give."""
    study, inputs = task.study, task.table.columns
    marginals = marginals_of(study.network, study.settings)
    known = {column.key for column, marginal in marginals.items() if marginal is not None}
    if unknown := {c.key: c.name for c in (*marginals, *inputs) if c.key not in known}:
        names = listing(unknown.values())
        raise InputError(f"spce needs a distribution for {names}; ddspce needs none.")
    columns, copula = study._distribution
    position = {column.key: j for j, column in enumerate(columns)}
    nataf = copula.nataf(np.array([position[column.key] for column in inputs]))
    return polynomial_chaos(task, nataf, decorrelation="none", **options)


def polynomial_chaos(
    task: Task,
    nataf: Nataf | None = None,
    degree: int = 2,
    q_norm: float = 0.75,
    e_stop: float = 0.02,
    decorrelation: str = "pca",
) -> Estimate:
    """DDSPCE, or with the ``nataf`` transform of known distributions, SPCE.

    The options are the order H, the q-norm of equation (22), the error at which Step 6 stops, and
    the kind of Step 3.
    """
    size, n_inputs = task.runner.values.shape
    hyperbolic_indices(n_inputs, degree, q_norm)  # refuses before solving
    first = usual_runs(task) if task.train is None else len(task.train)
    budget, order, used = min(task.runs or 4 * first, size), training_order(task), 0
    with task.watch("predict"):
        x = task.runner.values if nataf is None else nataf.predict(task.runner.values)
    basis = "data" if nataf is None else "hermite"
    fit = partial(fit_expansion, degree=degree, q=q_norm, decorrelation=decorrelation, basis=basis)
    while True:
        used = min(max(first, used + max(n_inputs, used // 4)), budget)
        rows, y = solved_rows(task, order[:used])  # Steps 1 and 2
        with task.watch("fit"):
            model = fit(x[rows], y)  # Steps 3 to 5
        if model.e_cloo < e_stop or used == budget:  # Step 6
            break
    estimate = cross_validated(task, x, order, rows, model, fit)  # Step 7
    facts = {
        "e_cloo": model.e_cloo,
        **estimate.facts,
        "terms": model.expansion.n_terms,
        "candidates": model.n_candidates,
        "constant_inputs": len(model.dropped),
        "null_components": model.n_null,
    }
    stopped = "error target" if model.e_cloo < e_stop else "budget"
    parts = tuple(filter(None, (nataf, model.kernel, model.expansion)))
    return replace(estimate, stopped=stopped, parts=parts, facts=facts)
