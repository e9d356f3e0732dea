"""Checks of the arguments of `assess`, all of which come before any run."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import InputError, listing, suggest
from ..pce.decorrelation import check_decorrelation
from ..study import generator
from ..tables.checked import Inputs
from .methods import METHODS, method_of


def method_name(method: Any) -> str | None:
    """Of one of the `METHODS` or of a regressor; None stays None."""
    if method is None or (isinstance(method, str) and method in METHODS):
        return method
    if isinstance(method, str):
        hint = suggest(method, METHODS) or f" Choose from {listing(METHODS)}."
        raise InputError(f"there is no method '{method}'.{hint}")
    from .regressor import name_of

    name = name_of(method)
    return f"{name} regressor" if name in METHODS else name


def check_options(name: str, runs: Any, options: dict[str, Any]) -> None:
    """Refuse a budget or an option that does not suit the method."""
    method = method_of(name)
    if runs is not None and (not isinstance(runs, Integral) or runs < method.fewest_runs):
        raise InputError(
            f"runs is {runs}; {name} needs a whole number, {method.fewest_runs} or more."
        )
    for key, value in options.items():
        if key not in method.options:
            raise InputError(f"{key} does not apply to the method {name}.")
        if key == "decorrelation":
            check_decorrelation(value)
        elif not isinstance(value, Real) or not 0 <= float(value) < np.inf:
            raise InputError(f"{key} is {value}; give a number that is not negative.")


def confidence_levels(confidence: Any) -> np.ndarray:
    """The levels in rising order."""
    levels = np.unique(confidence)
    if levels.dtype.kind != "f" or len(levels) == 0 or not ((levels > 0) & (levels < 1)).all():
        raise InputError(f"confidence is {confidence}; give levels between 0 and 1, such as 0.95.")
    return levels


def seed_of(rng: Any) -> int:
    """The user's seed, or one from the user's generator."""
    source = generator(rng)
    return int(rng) if isinstance(rng, Integral) else int(source.integers(2**63))


def training_rows(train: Any, table: Inputs, name: str | None, runs: int | None) -> np.ndarray:
    """Where the rows that the user chose lie among those that are kept."""
    if name is None or not method_of(name).takes_design:
        raise InputError(
            "train chooses the rows to fit to; give it with ddspce, spce or a regressor."
        )
    positions, count = np.asarray(train), len(table.row) + table.dropped
    if positions.dtype == bool and positions.shape == (count,):
        positions = np.flatnonzero(positions)
    fewest = method_of(name).fewest_runs
    if positions.ndim != 1 or positions.dtype.kind not in "iu" or len(positions) < fewest:
        raise InputError(f"train must list the positions of {fewest} or more rows, from 0.")
    if len(absent := np.setdiff1d(positions, table.row)):
        kept = ", some of which were dropped" if table.dropped else ""
        raise InputError(
            f"train names the rows {listing(absent)}, but there are rows 0 to {count - 1}{kept}."
        )
    values, counts = np.unique(positions, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"train names the rows {listing(values[counts > 1])} more than once.")
    if runs is not None and runs < len(positions):
        raise InputError(f"train names {len(positions):,} rows, but runs allows only {runs:,}.")
    return np.searchsorted(table.row, positions)
