"""The joint distribution that a study gives its inputs. It only serves to draw a table."""

from typing import Any

import numpy as np
from scipy import stats

from ..errors import InputError, located, suggest
from ..grid.network import Network
from ..inputs.sampling import IMPORTANCE, Block, Copula, Normal, quantile_of
from ..weights import Weights
from .columns import SWITCHES, Column, parse_columns
from .schema import Settings

_GROUPS = {"wind": "wind", "solar": "solar", "load": "loads"}


def _frozen(given: Any, kind: str) -> Any:
    """The scipy distribution that a table names, checked to suit that kind of input."""
    if isinstance(given, dict):
        parameters = dict(given)
        name = parameters.pop("name")
        family = getattr(stats, name, None)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            known = [k for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous)]
            raise InputError(f"scipy.stats has no distribution '{name}'.{suggest(name, known)}")
        try:
            given = family(**parameters)
        except (TypeError, ValueError):
            takes = ", ".join(filter(None, [family.shapes, "loc", "scale"]))
            raise InputError(f"'{name}' takes the parameters {takes}.") from None
    try:
        values = np.array([quantile_of(given)(p) for p in (1e-6, 0.3, 1 - 1e-6)], dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != (3,) or not np.isfinite(values).all():
        raise InputError("these parameters give no valid distribution of one variable.")
    if kind == "status" and not np.isin(values, (0, 1)).all():
        raise InputError("a status takes only 0 and 1; use 'bernoulli', or [outages].")
    return given


def marginals_of(network: Network, settings: Settings) -> dict[Column, Any]:
    """Each input with its distribution; None for a plant that has none."""
    buses = network.buses
    named: dict[str, Any] = {}
    for kind in ("wind", "solar"):
        for plant in getattr(settings, kind):
            name = f"{kind}_{buses.number[network.bus(plant.bus)]}"
            shape = plant.weibull if kind == "wind" else plant.beta
            if shape is not None and named.setdefault(name, shape) not in (shape, None):
                raise InputError(f"the plants of {name} share one input but not one distribution.")
            named[name] = shape or named.get(name)
    for name, shape in named.items():
        if shape is not None and name.startswith("wind"):
            named[name] = stats.weibull_min(shape.shape, scale=shape.scale)
        elif shape is not None:
            named[name] = stats.beta(shape.a, shape.b, scale=shape.max)
    if spread := settings.loads.relative_std:
        for number, mw in zip(buses.number, buses.load_mva.real, strict=True):
            if mw > 0:
                named[f"load_{number}"] = Normal(mw, spread * mw)
    for label, chance in settings.outages.items():
        named[f"status_{label}"] = stats.bernoulli(1 - chance)
    found = {
        column.key: (column, named[column.name])
        for column in parse_columns(network, settings, list(named))
    }
    with located("distributions"):
        for column in parse_columns(network, settings, list(settings.distributions)):
            with located(column.name):
                found[column.key] = (
                    column,
                    _frozen(settings.distributions[column.name], column.kind),
                )
    return dict(found.values())


@located("correlation")
def _blocks(network: Network, settings: Settings, columns: list[Column]) -> list[Block]:
    correlation = settings.correlation
    position = {column.key: j for j, column in enumerate(columns)}
    listed = []
    for column in parse_columns(network, settings, list(correlation.inputs)):
        if column.key not in position:
            raise InputError(f"'{column.name}' has no distribution.")
        listed.append(position[column.key])
    blocks = {}
    for kind, key in _GROUPS.items():
        group = np.flatnonzero([column.kind == kind for column in columns])
        # Under a t copula, even a coefficient of 0 makes the group's extremes come together.
        is_stated = correlation.copula == "t" and key in correlation.model_fields_set
        if len(group) > 1 and (getattr(correlation, key) or is_stated):
            blocks[key] = Block(group, getattr(correlation, key))
    if listed:
        # The matrix overrides the pairs that it lists; other pairs keep their group's value.
        joined = [blocks.pop(k) for k in list(blocks) if np.isin(blocks[k].columns, listed).any()]
        members = np.unique(np.concatenate([listed, *(block.columns for block in joined)]))
        matrix = np.eye(len(members))
        for block in (*joined, Block(np.array(listed), np.array(correlation.matrix))):
            at = np.searchsorted(members, block.columns)
            matrix[np.ix_(at, at)] = block.correlation
        np.fill_diagonal(matrix, 1.0)
        blocks["matrix"] = Block(members, matrix)
    if correlation.copula == "t" and not blocks:
        raise InputError(
            "a t copula joins the inputs within each group that has a coefficient, and there is "
            "none. Give wind, solar, loads or a matrix; a coefficient may be 0."
        )
    for key, block in blocks.items():
        if (lowest := block.eigenvalues().min()) < -1e-8:
            raise InputError(
                f"'{key}' gives correlations that no inputs can have together: their matrix has "
                f"the eigenvalue {lowest:.3g}."
            )
    return list(blocks.values())


def check_distributions(network: Network, settings: Settings) -> None:
    """Refuse faulty distributions and correlations. Absent ones may yet come as a table."""
    _blocks(network, settings, list(marginals_of(network, settings)))


def joint_distribution(network: Network, settings: Settings) -> tuple[list[Column], Copula]:
    """The study's random inputs and their copula."""
    marginals = marginals_of(network, settings)
    if lacking := [column.name for column, marginal in marginals.items() if marginal is None]:
        raise InputError(
            f"{lacking[0]} has no distribution. Give its plant one, or give a table (--data)."
        )
    if not marginals:
        raise InputError(
            "the study has no random input. Add [loads], [[wind]], [[solar]], [outages] or "
            "[distributions], or give a table (--data)."
        )
    columns = list(marginals)
    names, blocks = [column.name for column in columns], _blocks(network, settings, columns)
    dof = settings.correlation.dof if settings.correlation.copula == "t" else None
    return columns, Copula(names, list(marginals.values()), blocks, dof)


def draw(
    columns: list[Column], copula: Copula, n: int, rng: np.random.Generator, design: str
) -> tuple[np.ndarray, Weights]:
    """Rows of inputs, and their weights if the design makes them count unequally."""
    if design != IMPORTANCE:
        return copula.sample(n, rng, design), None
    values = copula.sample(n, rng, "random")
    outages = [j for j, column in enumerate(columns) if column.kind in SWITCHES]
    if (weights := copula.force_zeros(values, outages, rng)) is None:
        raise InputError(
            "design 'importance' draws outages more often, but the study has no [outages] with a "
            "probability between 0 and 1 that are independent of other inputs."
        )
    return values, weights
