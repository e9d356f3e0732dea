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


@dataclass(frozen=True)
class Forecast:
    """Arrays over the rows. A solved row has its exact TTC, or NaN if it failed, and no doubt."""

    ttc: np.ndarray
    transfer: np.ndarray  #: the least of the limits' transfers, gates aside; may be negative
    spread: np.ndarray  #: of that transfer
    gate: np.ndarray  #: the margin of the gate that is likeliest to be shut, in its own spreads
    shut_mw: np.ndarray  #: the TTC if it is shut
    shut_spread: np.ndarray
    group: np.ndarray  #: rows of one group have the same limit and states, and so err alike
    lessons: np.ndarray  #: the solved rows of each group
    residuals: Residuals
    validation_error: float
    records: np.ndarray  #: the predicted case, limit and element
    models: LimitModels

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Values that are as likely to be exact as `ttc`, for the rows that have one."""
        shared = rng.standard_t(4, (2, len(self.lessons))) / np.sqrt(1 + self.lessons)
        drawn = self.transfer + self.spread * (self.residuals.draw(rng) + shared[0, self.group])
        rows = np.flatnonzero(self.gate < 10)
        error = shared[1, self.group[rows]] + rng.standard_t(4, len(rows))
        ends = self.shut_mw[rows] + self.shut_spread[rows] * error
        drawn[rows] = np.minimum(drawn[rows], np.where(self.gate[rows] + error < 0, ends, np.inf))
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
        near = np.flatnonzero(gap <= 5 * fit.held_out_spread.max())
        spreads[k] = np.median(fit.held_out_spread)
        spreads[k, near] = fit.spread(x[near], states[near])
        values[k, rows], spreads[k, rows] = fit.held_out, fit.held_out_spread
    return values, np.maximum(spreads, np.where(gate, 1e-9, 1e-3)[:, None])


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
    transfer = values[~gate].min(axis=0)
    # The spread also covers a limit that is predicted to trail, but may well bind.
    spread = (transfer - (values - 2 * spreads)[~gate].min(axis=0)) / 2
    margins = np.where(gate[:, None], values / spreads, np.inf)
    likeliest = np.where(gate[binding], binding, margins.argmin(axis=0))
    margin, dip = margins[likeliest, every], models.dip_mw[likeliest]
    depth = models.mw_per_margin[likeliest] * np.maximum(-values[likeliest, every], 0.0)
    shut_spread = models.mw_per_margin[likeliest] * spreads[likeliest, every] + 0.2 * depth

    solved, exact = np.array(list(learner.ttc)), np.array(list(learner.ttc.values()))
    # A row that ends at a gate, or rightly at 0 MW, does not show the transfer's own error.
    gated = (margin[solved] < 3) & (exact <= dip[solved]) | (exact == 0) & (ttc[solved] == 0)
    shown = solved[~gated] if not gated.all() else solved[:1]
    errors = (
        ((exact - transfer[solved]) / spread[solved])[~gated] if not gated.all() else np.zeros(1)
    )
    residuals = Residuals.near(transfer, transfer[shown], errors)
    group = np.unique(learner.pattern * len(gate) + binding, return_inverse=True)[1]
    lessons = np.bincount(group[solved], minlength=group.max() + 1)
    # The chosen rows are the doubtful ones, so their errors are scaled to the population's.
    typical = min(np.mean(spread**2) / np.mean(spread[solved] ** 2), 1.0)
    error = typical * np.mean((exact - ttc[solved]) ** 2) / max(ttc.var(), exact.var() / 4, 1e-4)

    records, done = _records(list(fits), binding, ttc), learner.runner.solved
    ttc[done] = transfer[done] = ttc_mw(learner.runner.records[done])
    spread[done], margin[done] = 0.0, np.inf
    return Forecast(
        ttc, transfer, spread, margin, dip - depth, shut_spread * (dip > 0),
        group, lessons, residuals, float(error), records, models,
    )  # fmt: skip
