"""The *members* of each hour: rows of inputs that are all equally likely to come."""

from fnmatch import fnmatchcase

import numpy as np

from ..errors import InputError, listing, located, suggest
from ..grid.network import Network
from ..inputs.sampling import Block
from ..studies.columns import BOUNDS, SWITCHES, Column, base_value, parse_columns
from ..studies.schema import ForecastError, Settings
from .analogs import Analogs
from .hours import Hours

_NO_LIMIT_MW = 9000.0  #: a greater Pmax stands for none


def _range(network: Network, column: Column) -> tuple[float, float]:
    """The values that an input can take."""
    if column.kind == "gen":
        units, targets = network.units, list(column.targets)
        if targets[0] < len(units.node):
            low, high = units.p_range_mw[targets].sum(axis=0)
        else:
            low, high = 0.0, network.idle.p_max_mw[targets[0] - len(units.node)]
        return min(low, 0.0), high if 0 < high < _NO_LIMIT_MW else np.inf
    if column.kind in BOUNDS:
        return 1e-3, np.inf
    is_positive = column.kind in ("wind", "solar")
    is_positive |= column.kind == "load" and base_value(network, column) >= 0
    return 0.0 if is_positive else -np.inf, np.inf


def _stated_errors(settings: Settings, columns: list[Column]) -> list[tuple[ForecastError, Block]]:
    """Each entry with its columns. With no entry, the spread of [loads] is that of their errors."""
    entries, spread = settings.errors, settings.loads.relative_std
    if not entries and spread and any(column.kind == "load" for column in columns):
        alike = max(settings.correlation.loads, 0.0)
        entries = (ForecastError(inputs=("load_*",), relative_std=spread, correlation=alike),)
    names = [column.name for column in columns]
    free, found = [j for j, column in enumerate(columns) if column.kind not in SWITCHES], []
    for position, entry in enumerate(entries, start=1):
        own: list[int] = []
        for pattern in entry.inputs:
            form = pattern.casefold().replace("[", "[[]")
            if not (fitting := [j for j in free if fnmatchcase(names[j].casefold(), form)]):
                raise InputError(
                    f"errors[{position}]: '{pattern}' fits no column of the forecast that has no "
                    f"error yet. It has {listing(names)}.{suggest(pattern, names)}"
                )
            own, free = own + fitting, [j for j in free if j not in fitting]
        found.append((entry, Block(np.array(own), entry.correlation)))
    return found


class Members:
    """Draws them from an ensemble, from past errors, or from the errors that the study states.

    ``measured`` is as `Hours.measured` gives it. The study's [outages] are drawn on top.
    """

    def __init__(
        self, network: Network, settings: Settings, hours: Hours, measured: np.ndarray | None
    ) -> None:
        self._hours, self._measured, own = hours, measured, hours.table.columns
        labels = [label for label, chance in settings.outages.items() if chance]
        outages = parse_columns(network, settings, [f"status_{label}" for label in labels])
        keys = [column.key for column in own]
        self.columns = own + [column for column in outages if column.key not in keys]
        with located("outages"):
            parse_columns(network, settings, [column.name for column in self.columns])
        place = {column.key: j for j, column in enumerate(self.columns)}
        self._outages = [place[column.key] for column in outages]
        self._chances = np.array([settings.outages[label] for label in labels])
        self._unlisted = [base_value(network, column) for column in self.columns[len(own) :]]
        self._ranges = np.reshape([_range(network, column) for column in own], (-1, 2)).T
        self._uncertain = np.array([column.kind not in SWITCHES for column in own], dtype=bool)
        self._errors: list[tuple[ForecastError, Block]] = []
        self._analogs = None
        if hours.ensemble is not None:
            self.source = "the ensemble"
        elif measured is not None:
            self.source = "the errors of past hours with a like forecast"
            self._uncertain &= np.isfinite(measured).any(axis=0)
            history = hours.table.values[:, self._uncertain], measured[:, self._uncertain]
            self._analogs = Analogs(hours, *history)
        else:
            self.source, self._errors = "the study's errors", _stated_errors(settings, own)
            stated = [j for _, block in self._errors for j in block.columns]
            self._uncertain &= np.isin(np.arange(len(own)), stated)
        if not (self._uncertain.any() or outages or hours.ensemble is not None):
            raise InputError(
                "nothing in this forecast is uncertain. Give actuals of its past hours, or an "
                "ensemble with a column 'member', or state [[errors]] in the study."
            )
        self.notes = self._notes(settings)

    def _notes(self, settings: Settings) -> list[str]:
        own = zip(self._hours.table.columns, self._uncertain, strict=True)
        certain = [
            column.name for column, varies in own if not varies and column.kind not in SWITCHES
        ]
        lack = "no actuals" if self._analogs else "no stated error"
        notes = (
            [f"These inputs have {lack}, and so no error: {listing(certain)}."] if certain else []
        )
        if settings.errors and not self._errors:
            notes.append(f"No effect, as the members come from {self.source}: [[errors]].")
        return notes

    def _complete(self, rows: np.ndarray) -> np.ndarray:
        """With the branches of [outages] that the table lacks, as they are in the grid."""
        return np.hstack([rows, np.tile(self._unlisted, (len(rows), 1))])

    def forecasts(self, hours: np.ndarray) -> np.ndarray:
        """The forecast itself, for each of these hours."""
        return self._complete(self._hours.table.values[hours])

    def actuals(self, hours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which of these hours have actuals, and those rows. Other inputs came as forecast."""
        if self._measured is None:
            return np.zeros(len(hours), dtype=bool), self.forecasts(hours[:0])
        measured = self._measured[hours]
        has = np.isfinite(measured).any(axis=1)
        rows = np.where(np.isnan(measured), self._hours.table.values[hours], measured)
        return has, self._complete(rows[has])

    def _with_errors(
        self, hour: int, count: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, int]:
        forecast, n_distinct = self._hours.table.values[hour], count
        rows, seen = np.tile(forecast, (count, 1)), forecast[None]
        if self._analogs is not None and self._measured is not None and self._uncertain.any():
            rows[:, self._uncertain], n_distinct = self._analogs.members(hour, count, rng)
            seen = np.vstack([seen, self._measured[self._analogs.history(hour)]])
        for entry, block in self._errors:
            size = np.hypot(entry.std, entry.relative_std * forecast[block.columns])
            scores = rng.standard_normal((count, len(block.columns)))
            rows[:, block.columns] += size * block.power(0.5)(scores)
        # A value that was forecast or measured is possible, whatever the grid's file says.
        low = np.fmin(self._ranges[0], np.nanmin(seen, axis=0))
        return rows.clip(low, np.fmax(self._ranges[1], np.nanmax(seen, axis=0))), n_distinct

    def draw(
        self, hour: int, count: int | None, rng: np.random.Generator
    ) -> tuple[np.ndarray, int]:
        """An hour's members, and how many of them have errors of their own.

        An ensemble is repeated, or thinned at random, to any other ``count`` than its own.
        """
        if self._hours.ensemble is None:
            rows, n_distinct = self._with_errors(hour, count or 0, rng)
        else:
            own = self._hours.members(hour)
            count = count or len(own)
            rows = own if count == len(own) else own[np.resize(rng.permutation(len(own)), count)]
            n_distinct = min(count, len(own))
        rows = self._complete(rows)
        rows[:, self._outages] *= rng.random((len(rows), len(self._outages))) >= self._chances
        return rows, n_distinct
