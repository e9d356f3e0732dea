"""All the rows of inputs that a forecast may solve, as one table for one checkpoint."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ..solving.outputs import check_memory
from .hours import Hours
from .members import Members

_BYTES_AN_INPUT, _BYTES_A_RECORD = 16, 500


class Drawn(NamedTuple):
    """One hour's members among all the rows."""

    rows: slice
    n_distinct: int  #: those that have errors of their own
    seed: list[int]


@dataclass(frozen=True)
class Rows:
    """The members of each hour, then the forecasts themselves, then the actuals."""

    values: np.ndarray
    hours: list[Drawn]
    has_actual: np.ndarray  #: over the hours

    @classmethod
    def drawn(
        cls, source: Members, hours: Hours, chosen: np.ndarray, count: int | None, seed: int
    ) -> Self:
        """Each hour's own time seeds its draw. With no ``count``, an ensemble is taken whole."""
        n_rows = len(chosen) * (count or hours.most_members)
        row_bytes = _BYTES_AN_INPUT * len(source.columns) + _BYTES_A_RECORD
        check_memory(n_rows * row_bytes, "these hours' members", "Ask for fewer hours at a time.")
        blocks, drawn, first = [], [], 0
        for hour in chosen:
            own_seed = [seed, *hours.seed(hour)]
            rows, n_distinct = source.draw(hour, count, np.random.default_rng(own_seed))
            blocks.append(rows)
            drawn.append(Drawn(slice(first, first + len(rows)), n_distinct, own_seed))
            first += len(rows)
        has_actual, actuals = source.actuals(chosen)
        return cls(np.vstack([*blocks, source.forecasts(chosen), actuals]), drawn, has_actual)

    @property
    def n_members(self) -> int:
        return self.hours[-1].rows.stop

    def hour_of_each(self) -> np.ndarray:
        """For each row, the position of its hour in ``hours``."""
        every = np.arange(len(self.hours))
        of_members = every.repeat([hour.rows.stop - hour.rows.start for hour in self.hours])
        return np.concatenate([of_members, every, every[self.has_actual]])

    def forecast_and_actual(self, ttc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two TTCs of each hour, from those of the rows that follow the members."""
        forecast, came = np.split(ttc, [len(self.hours)])
        actual = np.full(len(self.hours), np.nan)
        actual[self.has_actual] = came
        return forecast, actual
