"""The paper's methods: Monte Carlo, DDSPCE (Steps 1 to 7), and the SPCE baseline."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..inputs.sampling import Nataf
from ..solving.records import ttc_mw
from ..solving.runner import Runner
from .estimate import Estimate, Stopwatch
from .held_out import HeldOut

RUNS_PER_INPUT = 5  #: the paper's Remark 2
FEWEST_RUNS = 10
FOLDS = 5


def monte_carlo(
    runner: Runner, runs: int | None, rng: np.random.Generator, watch: Stopwatch
) -> Estimate:
    """Solve every row, or as many random rows as the budget allows."""
    size = len(runner.values)
    whole = runs is None or runs >= size
    with watch("solver"):
        runner.solve(np.arange(size) if whole else np.sort(rng.permutation(size)[:runs]))
    ttc = np.where(runner.solved, ttc_mw(runner.records), np.nan)
    return Estimate(ttc, "population" if whole else "budget")


@dataclass(frozen=True)
class Truncation:
    """The order H, the q-norm of equation (22), and the error at which Step 6 stops."""

    degree: int = 2
    q_norm: float = 0.75
    e_stop: float = 0.02


def polynomial_chaos(
    runner: Runner,
    runs: int | None,
    rng: np.random.Generator,
    watch: Stopwatch,
    truncation: Truncation,
    nataf: Nataf | None,
) -> Estimate:
    """DDSPCE, or with the ``nataf`` transform of known distributions, SPCE."""
    from ..pce.expansion import fit_expansion
    from ..pce.truncation import hyperbolic_indices

    size, n_inputs = runner.values.shape
    hyperbolic_indices(n_inputs, truncation.degree, truncation.q_norm)  # refuses before solving
    first = max(RUNS_PER_INPUT * n_inputs + 1, 3 * FEWEST_RUNS)
    budget = min(runs or 4 * first, size)
    order, used = rng.permutation(size), 0
    with watch("predict"):
        x = runner.values if nataf is None else nataf.predict(runner.values)
    kind = (True, "data") if nataf is None else (False, "hermite")
    settings = truncation.degree, truncation.q_norm, *kind
    while True:
        total = min(max(first, used + max(n_inputs, used // 4)), budget)
        with watch("solver"):
            runner.solve(order[used:total])  # Steps 1 and 2
        used, y = total, ttc_mw(runner.records[order[:total]])
        rows, y = order[:total][~np.isnan(y)], y[~np.isnan(y)]
        if len(y) < FEWEST_RUNS:
            raise InputError(f"the solver gave a TTC for only {len(y)} rows, too few to fit.")
        with watch("fit"):  # Steps 3 to 5
            fit = fit_expansion(x[rows], y, *settings)
        if fit.e_cloo < truncation.e_stop or used == budget:  # Step 6
            break
    with watch("predict"):
        predicted = fit.expansion.predict(x)  # Step 7

    # The leave-one-out error takes the components and the choice of terms as given, and so is too
    # small. Here each fold of the population is predicted by a whole fit without its own runs.
    with watch("statistics"):
        exact, unaware, fold = ttc_mw(runner.records), np.empty(size), np.empty(size, dtype=int)
        fold[order] = np.arange(size) % FOLDS
        fold[rows] = np.arange(len(rows)) % FOLDS
        for k in range(FOLDS):
            others = rows[fold[rows] != k]
            expansion = fit_expansion(x[others], exact[others], *settings).expansion
            unaware[fold == k] = expansion.predict(x[fold == k])
        check = HeldOut(unaware, exact, runner.solved, rows)

    facts = {
        "e_cloo": fit.e_cloo,
        "validation_error": check.error,
        "terms": fit.expansion.n_terms,
        "candidates": fit.n_candidates,
        "constant_inputs": len(fit.dropped),
        "null_components": fit.n_null,
    }
    stopped = "error target" if fit.e_cloo < truncation.e_stop else "budget"
    parts = (fit.expansion,) if nataf is None else (nataf, fit.expansion)
    ttc = np.where(runner.solved & np.isnan(exact), np.nan, np.maximum(predicted, 0.0))
    return Estimate(ttc, stopped, check.draw, parts, facts=facts)
