"""Learning TTC limit by limit from the rows solved so far."""

from collections.abc import Sequence

import numpy as np

from ..cpf import workspace as codes
from ..cpf.solver import Tracer
from ..studies.model import ttc_mw
from ..studies.runner import Runner, in_threads
from .kriging import Fitted, Observations, Shape, fit_process
from .probe import Limit, Reading, read_limit
from .screening import Near, distinct, near_limits, saturations, trails

SCREENED_ROWS = 12  #: in which every limit of every case is looked at
PROBED_ROWS = 110  #: in which every watched limit is read; as many again if they surprise
MAX_LIMITS = 32
MAX_GRADIENTS = 130
MAX_VALUES = 700  #: in one limit's fit
_POPULATION_ROWS = 2000  #: enough to weigh the directions


class Learner:
    """Keeps the watched limits and their readings. Reading a solved row again is no new run."""

    def __init__(self, runner: Runner, rng: np.random.Generator) -> None:
        self.runner, self.model = runner, runner.model
        self.features = self.model.inputs.features(runner.values)
        self.x, self.states = np.hsplit(self.features, [self.model.inputs.n_continuous])
        packed = np.packbits(np.column_stack([self.states > 0, np.ones(len(self.x), bool)]), axis=1)
        self.pattern = np.unique(packed, axis=0, return_inverse=True)[1].ravel()
        self.population = self.x[rng.permutation(len(self.x))[:_POPULATION_ROWS]]
        self.ttc: dict[int, float] = {}  #: of each row solved without failure
        self.endings: dict[int, Limit] = {}
        self.limits: list[Limit] = []
        self._readings: dict[int, dict[Limit, Reading]] = {}
        self._reach_mw = -1.0
        self._shapes: dict[Limit, Shape] = {}

    @property
    def scale(self) -> float:
        """The spread of TTC so far, in MW."""
        exact = np.array(list(self.ttc.values()))
        return float(max(exact.std(), 0.02 * exact.mean(), 1.0))

    def learn(self, rows: np.ndarray, expected: np.ndarray | None) -> None:
        """Solve these rows, and watch any limit that the watched ones do not account for."""
        records = self.runner.solve(rows)
        for row, record, ttc in zip(rows.tolist(), records, ttc_mw(records), strict=True):
            if not np.isnan(ttc):
                self.ttc[row], self.endings[row] = ttc, Limit.of(record)
        if not (fresh := [row for row in rows.tolist() if row in self.ttc]):
            return
        misses = {row: 0.0 if expected is None else expected[row] - self.ttc[row] for row in fresh}
        first, scale = list(self.ttc)[:SCREENED_ROWS], self.scale
        if not self.limits:
            self._screen(first, range(len(self.model.contingencies)))
        elif short := [row for row in sorted(fresh, key=misses.__getitem__) if misses[row] > scale]:
            # A row that falls far short may have ended in a dip that the first rows did not show.
            self._screen(first + short[-3:], sorted({self.endings[row].case for row in short[-3:]}))
        for row in fresh:
            surprise = abs(misses[row]) > 0.05 * scale or self.endings[row] not in self.limits
            if len(self._readings) < PROBED_ROWS * (1 + surprise):
                self._readings[row] = {}
        self._read()
        for row in (row for row in fresh if row in self._readings):
            known = self.endings[row] in self.limits or self._explained(row)
            if not known and len(self.limits) < MAX_LIMITS:
                self.limits.append(self.endings[row])
                self._read()
        for limit in self.limits[::-1]:
            if self._is_idle(limit):
                self.limits.remove(limit)
        if not any(self._takes_part(limit) for limit in self.limits if not limit.gate):
            self.limits = list(dict.fromkeys([*self.limits, Limit(0, codes.GENERATION)]))
            self._read()

    def _screen(self, rows: list[int], cases: Sequence[int]) -> None:
        features, ttc = self.features[rows], np.array([self.ttc[row] for row in rows])
        scale, near = self.scale, {}

        def look(case: int, tracer: Tracer) -> Near:
            return near_limits(self.model, case, features, ttc, scale, tracer)

        for found in in_threads(self.model, look, cases, self.runner.resources.threads):
            near |= found
        watched = {limit[:-1] for limit in self.limits}
        self.limits += [x for x in distinct(near, MAX_LIMITS // 4) if x[:-1] not in watched]
        del self.limits[MAX_LIMITS:]

    def _is_idle(self, limit: Limit) -> bool:
        """Whether a limit never bound, and trailed another wherever it came near."""
        if limit in self.endings.values():
            return False
        reach, own = np.inf if limit.gate else 4 * self.scale, self._known(limit)
        near = [row for row, seen in own.items() if seen.value < self.ttc[row] + reach]
        for other in self.limits if len(near) >= 4 else ():
            if other != limit and other.gate == limit.gate and other.dip_mw <= limit.dip_mw:
                known = self._known(other)
                pairs = np.array([(own[row].value, known.get(row, [np.nan])[0]) for row in near])
                if np.isfinite(pairs).all() and trails(*pairs.T):
                    return True
        return False

    def _read(self) -> None:
        if (highest := max(self.ttc.values())) > self._reach_mw:
            self._reach_mw = highest + 3 * self.scale
            self._readings = {row: {} for row in self._readings}

        def read(row: int, tracer: Tracer) -> dict[Limit, Reading]:
            limits = [limit for limit in self.limits if limit not in self._readings[row]]
            states = self.model.states(self.features[row : row + 1], [x.case for x in limits])
            return {
                limit: read_limit(self.model, limit, state, self._reach_mw, tracer)
                for limit, (_, state) in zip(limits, states, strict=True)
            }

        rows = [row for row, known in self._readings.items() if set(self.limits) - set(known)]
        found = list(in_threads(self.model, read, rows, self.runner.resources.threads))
        for row, readings in zip(rows, found, strict=True):
            self._readings[row] |= readings

    def _explained(self, row: int) -> bool:
        """Whether a watched limit ends this row, though under another name."""
        ttc, seen = self.ttc[row], self._readings[row]
        return any(
            seen[x].value < 0 and x.dip_mw <= 2 * ttc
            if x.gate
            else seen[x].value < ttc + 0.01 and seen[x].margin <= 0
            for x in self.limits
        )

    def _known(self, limit: Limit) -> dict[int, Reading]:
        """What each row says of a limit, leaving to a dip's gate the rows that end in the dip."""
        dips = [x for x in self.limits if x[:3] == limit[:3] and x.dip_mw > 0 and not limit.gate]
        known = {
            row: readings[limit]
            for row, readings in self._readings.items()
            if not np.isnan(readings[limit].value) and not any(readings[x].value < 0 for x in dips)
        }
        falling = sorted((abs(seen.margin), -seen.rate) for seen in known.values() if seen.rate < 0)
        nearest = falling[: max(3, sum(margin == 0 for margin, _ in falling))]
        factor = 1 / max(np.median([rate for _, rate in nearest] or [0.0]), 1e-7)
        known = {row: seen.extended(factor) for row, seen in known.items()}
        past = max((x.dip_mw for x in dips), default=0.0)
        exact = [row for row, end in self.endings.items() if end == limit and not limit.gate]
        for row in exact[-MAX_VALUES:]:
            if row not in self._readings and self.ttc[row] > past:
                known[row] = Reading(self.ttc[row])
        return known

    def _takes_part(self, limit: Limit) -> bool:
        """A limit that was never near tells too little of where it might bind."""
        known, reach = self._known(limit), 2 * self.scale
        if limit.gate or limit.outcome == codes.GENERATION:
            return len(known) > 0
        return any(seen.value < self.ttc[row] + reach for row, seen in known.items())

    def _observations(self, limit: Limit) -> tuple[np.ndarray, Observations]:
        known, scale = self._known(limit), self.scale
        rows, ttc = np.array(list(known)), np.array([self.ttc[row] for row in known])
        values = np.array([seen.value for seen in known.values()])
        gradients = [seen.gradient for seen in known.values()]
        finite = np.isfinite(values)
        sloped = finite & [each is not None and np.isfinite(each).all() for each in gradients]
        # Out of reach counts as far off, and no solution as just past; both loosely.
        step, far = scale, self._reach_mw + 2 * scale
        if limit.gate:
            step = max(values[finite].std() if finite.any() else 0.0, 0.005)
            far = max(values[finite].max(initial=0.0), 4 * step)
        values = np.where(finite, values, np.where(values > 0, far, -0.5 * step))
        errors = np.where(finite, 0.0, step)

        # Gradients are costly to fit, so a limit gets more of them the more often it binds.
        binds = sum(end == limit for end in self.endings.values()) * (not limit.gate)
        m = min(sloped.sum(), 30 + 2 * binds, MAX_GRADIENTS)
        distance = np.abs(values) if limit.gate else np.maximum(np.abs(values - ttc), 0.01)
        nearest = np.argsort(np.where(sloped, distance, np.inf), kind="stable")
        chosen = np.append(nearest[:m], np.sort(nearest[m:])[-MAX_VALUES:])
        slopes = np.reshape([gradients[k] for k in chosen[:m]], (m, self.x.shape[1]))
        rows = rows[chosen]
        return rows, Observations(
            self.x[rows],
            self.states[rows],
            values[chosen],
            errors[chosen],
            slopes,
            self._warp(limit, known),
        )

    def _warp(self, limit: Limit, known: dict[int, Reading]) -> np.ndarray:
        """From the transfer to the margin that it uses up, in units of a typical MW.

        Where a source is full, the margin starts to fall at another rate. That puts a kink in
        the limit's transfer at the same level in every row, which this map takes out.
        """
        met = np.array([(seen.value, -seen.rate) for seen in known.values() if seen.rate < 0])
        if len(met) < 8:
            return np.array([[0.0, 0.0], [1.0, 1.0]])
        knots = saturations(self.model, limit.case, self._reach_mw)
        piece = np.searchsorted(knots, met[:, 0])
        pieces = np.flatnonzero(np.bincount(piece) >= 2)
        rates = np.array([np.median(met[piece == k, 1]) for k in pieces]) / np.median(met[:, 1])
        corners = np.concatenate([[0.0], knots[pieces[1:] - 1], [self._reach_mw]])
        return np.column_stack(
            [corners, np.append(0.0, np.cumsum(np.diff(corners) * rates.clip(0.2, 5)))]
        )

    def fit(self) -> dict[Limit, tuple[np.ndarray, Fitted]]:
        """For each limit that takes part, the rows that it was fitted to and the fit."""
        fits = {}
        for limit in filter(self._takes_part, self.limits):
            rows, seen = self._observations(limit)
            fitted = fit_process(seen, self.population, self._shapes.get(limit, Shape()))
            self._shapes[limit], fits[limit] = Shape(*fitted.process.shape), (rows, fitted)
        return fits
