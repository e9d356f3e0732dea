"""The changes that hold between two times, as columns of the rows that a study solves."""

import numpy as np
import pandas as pd

from ..errors import InputError, warn
from ..grid.lists import Spell
from ..grid.network import Network
from .columns import Column, base_value
from .limits import ratings_in_force
from .schema import Settings

UNRATED_MVA = 1e6
_RATINGS = ("rating", "contingency_rating")


def _refuse_two_ratings(network: Network, columns: list[Column]) -> None:
    spells = [x for x in network.changes.spells if x.kind == "rating" and x.factor is None]
    are_set = {*network.changes.ratings_set, *(x.targets[0] for x in spells)}
    for column in columns:
        if column.kind in _RATINGS and column.targets[0] in are_set:
            raise InputError(
                f"the column {column.name} and a change both set that rating. Give the change a "
                "factor, which scales the column."
            )


def _scale_of(network: Network, spell: Spell) -> float:
    """What the changes for always multiply a column of ratings by."""
    factors = network.changes.rating_factors if spell.kind == "rating" else ()
    return float(np.prod([factor for branch, factor in factors if branch == spell.targets[0]]))


def _own_column(network: Network, settings: Settings, spell: Spell) -> tuple[Column, float]:
    """A column for an input that no table gives, and its value where no change holds."""
    k = spell.targets[0]
    if spell.kind == "running":
        return Column(f"status_unit {network.unit_origins[k]}", spell.kind, spell.targets), 1.0
    column = Column(f"{spell.kind}_{network.branch_labels[k]}", spell.kind, spell.targets)
    if spell.kind == "status":
        return column, 1.0 if k in network.changes.added else base_value(network, column)
    rating_mva = ratings_in_force(network, settings.limits, False)[k].min()
    return column, min(rating_mva / _scale_of(network, spell), UNRATED_MVA)


def rows_within(spell: Spell, times: pd.DatetimeIndex) -> np.ndarray:
    """A mask of the times from a change's start up to its end."""
    return (times >= (spell.start or times.min())) & (times < (spell.end or pd.Timestamp.max))


def with_spells(
    network: Network,
    settings: Settings,
    columns: list[Column],
    values: np.ndarray,
    times: pd.DatetimeIndex | None,
) -> tuple[list[Column], np.ndarray]:
    """The columns and their values once each timed change is in force in its own rows."""
    _refuse_two_ratings(network, columns)
    if not network.changes.spells:
        return columns, values
    if times is None:
        warn("These rows have no times, so the changes that have a start or an end do not apply.")
        return columns, values
    columns, series = list(columns), list(values.T.copy())
    for spell in network.changes.spells:
        holds = rows_within(spell, times)
        if (spell.kind, spell.targets) not in [column.key for column in columns]:
            column, usual = _own_column(network, settings, spell)
            columns.append(column)
            series.append(np.full(len(times), usual))
        for column, own in zip(columns, series, strict=True):
            kinds = _RATINGS if spell.kind == "rating" else (spell.kind,)
            if column.kind in kinds and column.targets == spell.targets:
                new = (
                    own * spell.factor if spell.factor else spell.value / _scale_of(network, spell)
                )
                own[:] = np.where(holds != spell.outside, new, own)
    return columns, np.column_stack(series)
