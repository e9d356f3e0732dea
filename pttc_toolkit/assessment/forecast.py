"""Every row's TTC with its uncertainty, from the fitted limits."""

from dataclasses import dataclass

import numpy as np

from ..cpf import workspace as codes
from ..studies.model import CASE, RECORD, ttc_mw
from .kriging import Fitted
from .learner import Learner
from .limit_models import LimitModels
from .probe import Limit
from .statistics import Residuals

_BANDS = (0.005, 0.03, 0.15, 0.5, 0.85, 0.97, 0.995)  #: shares of the rows, by predicted TTC


@dataclass(frozen=True)
class Rival:
    """In each row, the gate or the trailing limit that is likeliest to end the transfer first."""

    distance: np.ndarray  #: from doing so, in spreads; negative for a shut gate
    is_gate: np.ndarray
    ttc: np.ndarray  #: if it does
    spread: np.ndarray  #: of that TTC


@dataclass(frozen=True)
class Forecast:
    """Arrays over the rows. A solved row has its exact TTC, or NaN if it failed, and no doubt."""

    ttc: np.ndarray
    transfer: np.ndarray  #: the least of the limits' transfers, gates aside; may be negative
    spread: np.ndarray  #: of that transfer
    rival: Rival
    group: np.ndarray  #: rows of one group have the same limit and states, and so err alike
    lessons: np.ndarray  #: the solved rows of each group
    band: np.ndarray  #: rows of similar TTC err alike too
    band_lessons: np.ndarray
    residuals: Residuals
    validation_error: float
    records: np.ndarray  #: the predicted case, limit and element
    models: LimitModels

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Values that are as likely to be exact as `ttc`, for the rows that have one."""
        shared = rng.standard_t(4, (2, len(self.lessons))) / np.sqrt(1 + self.lessons)
        by_band = rng.standard_t(4, len(self.band_lessons)) * np.sqrt(2 / (1 + self.band_lessons))
        errors = self.residuals.draw(rng) + shared[0, self.group] + by_band[self.band]
        drawn = self.transfer + self.spread * errors
        rival, rows = self.rival, np.flatnonzero(self.rival.distance < 8)
        error = shared[1, self.group[rows]] + rng.standard_t(5, len(rows))
        stays_open = rival.is_gate[rows] & (rival.distance[rows] + error > 0)
        ends = np.where(stays_open, np.inf, rival.ttc[rows] + rival.spread[rows] * error)
        drawn[rows] = np.minimum(drawn[rows], ends)
        return np.maximum(drawn[~np.isnan(self.ttc)], 0.0)


def _values(
    learner: Learner, fits: list[tuple[np.ndarray, Fitted]], gate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each limit's value and spread in each row. A solved row is predicted without its own run."""
    x, states = learner.x, learner.states
    values = np.array([fit.process.predict(x, states) for _, fit in fits])
    spreads, lowest = np.zeros_like(values), np.maximum(values[~gate].min(axis=0), 0.0)
    for k, (rows, fit) in enumerate(fits):
        gap = values[k] - lowest * (not gate[k])
        near = np.flatnonzero(gap <= 8 * fit.held_out_spread.max())
        spreads[k] = np.median(fit.held_out_spread)
        spreads[k, near] = fit.spread(x[near], states[near], values[k, near])
        values[k, rows], spreads[k, rows] = fit.held_out, fit.held_out_spread
    return values, np.maximum(spreads, np.where(gate, 1e-9, 1e-3)[:, None])


def _rival(
    models: LimitModels, values: np.ndarray, spreads: np.ndarray, first: np.ndarray
) -> Rival:
    every = np.arange(len(first))
    behind = (values - np.maximum(values[first, every], 0.0)) / np.hypot(
        spreads, spreads[first, every]
    )
    distances = np.where(models.gate[:, None], values / spreads, np.maximum(behind, 0.0))
    distances[first, every] = np.inf
    k = distances.argmin(axis=0)
    is_gate, value, spread = models.gate[k], values[k, every], spreads[k, every]
    depth = models.mw_per_margin[k] * np.maximum(-value, 0.0)
    blur = (models.mw_per_margin[k] * spread + 0.2 * depth) * (models.dip_mw[k] > 0)
    ttc = np.where(is_gate, models.dip_mw[k] - depth, value)
    return Rival(distances[k, every], is_gate, ttc, np.where(is_gate, blur, spread))


def _records(limits: list[Limit], binding: np.ndarray, ttc: np.ndarray) -> np.ndarray:
    endings = np.zeros((len(limits), RECORD))
    endings[:, [CASE, codes.OUTCOME, codes.ELEMENT]] = [limit[:3] for limit in limits]
    records = endings[binding]
    records[:, codes.INSECURE] = (ttc == 0) & (records[:, codes.OUTCOME] != codes.GENERATION)
    return records


def make_forecast(learner: Learner) -> Forecast:
    """Fit each limit, predict every row, and measure the errors on the solved ones."""
    fits = learner.fit()
    models = LimitModels.of(list(fits), [fit.process for _, fit in fits.values()])
    gate, every = models.gate, np.arange(len(learner.x))
    values, spreads = _values(learner, list(fits.values()), gate)
    transfers = models.transfers(values)
    ttc, binding = np.maximum(transfers.min(axis=0), 0.0), transfers.argmin(axis=0)
    first = np.where(gate[:, None], np.inf, values).argmin(axis=0)
    transfer, spread = values[first, every], spreads[first, every]
    rival = _rival(models, values, spreads, first)

    solved, exact = np.array(list(learner.ttc)), np.array(list(learner.ttc.values()))
    # A row that ends at its rival, or rightly at 0 MW, does not show the transfer's own error.
    misses = exact - transfer[solved]
    at_rival = (rival.distance[solved] < 3) & (np.abs(exact - rival.ttc[solved]) < -misses)
    shown = ~at_rival & ((exact > 0) | (ttc[solved] > 0))
    shown[0] |= not shown.any()
    errors = np.where(exact + ttc[solved] > 0, misses / spread[solved], 0.0)
    residuals = Residuals.near(transfer, transfer[solved][shown], errors[shown])
    group = np.unique(learner.pattern * len(gate) + binding, return_inverse=True)[1]
    lessons = np.bincount(group[solved], minlength=group.max() + 1)
    band = np.searchsorted(np.quantile(transfer, _BANDS), transfer)
    band_lessons = np.bincount(band[solved], minlength=len(_BANDS) + 1)
    # The chosen rows are the doubtful ones, so their errors are scaled to the population's.
    doubt = np.minimum(spread, ttc + 1e-3) ** 2
    typical = min(doubt.mean() / doubt[solved].mean(), 1.0)
    error = typical * np.mean((exact - ttc[solved]) ** 2) / max(ttc.var(), exact.var() / 4, 1e-4)

    records, done = _records(list(fits), binding, ttc), learner.runner.solved
    ttc[done] = transfer[done] = ttc_mw(learner.runner.records[done])
    spread[done], rival.distance[done] = 0.0, np.inf
    return Forecast(
        ttc,
        transfer,
        spread,
        rival,
        group,
        lessons,
        band,
        band_lessons,
        residuals,
        float(error),
        records,
        models,
    )
