"""From rows of inputs to the solver's samples, and from the solver's gradients back to inputs.

In between stand the *features*: one for each plant, each other continuous column, and each switched
branch or unit, in MW or as 0 and 1. Before balancing, the samples are linear in them.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .. import cpf
from ..inputs.curves import solar_power, wind_power
from ..studies.columns import BOUNDS, SWITCHES, Column
from ..studies.schema import Solar, Wind
from ..studies.sharing import load_q_per_p, scheduled_mw
from .layout import Layout

USUAL_LOSSES, MOST_LOSSES = 0.02, 0.1  #: in the branches, as shares of the load


def plant_output(plant: Any, weather: np.ndarray) -> np.ndarray:
    """MW from wind speed or irradiance."""
    if isinstance(plant, Wind):
        return wind_power(weather, plant.rated_mw, plant.cut_in, plant.rated_speed, plant.cut_out)
    return solar_power(weather, plant.rated_mw, plant.knee, plant.standard)


def _plant_slope(plant: Wind | Solar, weather: np.ndarray) -> np.ndarray:
    if isinstance(plant, Wind):
        ramp = (weather > plant.cut_in) & (weather < plant.rated_speed)
        return ramp * plant.rated_mw / (plant.rated_speed - plant.cut_in)
    shape = np.where(weather < plant.knee, 2 * np.maximum(weather, 0) / plant.knee, 1.0)
    return (weather < plant.standard) * shape * plant.rated_mw / plant.standard


def _parts(base: np.ndarray) -> np.ndarray:
    """How a total divides among its members."""
    return base / base.sum() if base.sum() != 0 else np.full(len(base), 1 / len(base))


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return np.divide(part, whole, out=np.zeros(np.shape(part)), where=whole != 0)


@dataclass(frozen=True)
class Quantities:
    """What the features set. It also serves for the gradient by each of these."""

    load_mw: np.ndarray  #: by bus
    load_mvar: np.ndarray
    added_mw: np.ndarray  #: injected at each bus, on top of the base case
    added_mvar: np.ndarray
    unit_mw: np.ndarray  #: by unit of the fleet, before balancing
    rating_mva: np.ndarray  #: of each of `Injections.bounds`


class Injections:
    """The effect of a given set of columns on a study."""

    def __init__(self, layout: Layout, columns: list[Column]) -> None:
        self.layout, self.columns = layout, columns
        network, settings, fleet = layout.network, layout.settings, layout.fleet
        load, weather = network.buses.load_mva, (*settings.wind, *settings.solar)
        self.bounds = [column for column in columns if column.kind in BOUNDS]
        first_weather = len(fleet.node) - len(weather)
        unit_mw = np.pad(
            scheduled_mw(network, settings), (0, len(fleet.node) - len(network.units.node))
        )
        unit_mw[first_weather:] = [plant.scheduled_mw for plant in weather]
        nothing = np.zeros(len(load))
        unrated = np.zeros(len(self.bounds))
        self.base = Quantities(load.real, load.imag, nothing, nothing, unit_mw, unrated)
        self.own_q = np.isin(np.arange(len(load)), _targets(columns, "q"))
        q_per_p = load_q_per_p(network) * ~self.own_q
        is_left = ~np.isin(np.arange(len(unit_mw)), network.changes.units_out)

        self.plants: dict[int, Wind | Solar] = {}
        source: list[int] = []
        base: list[float] = []
        cells: dict[str, list[tuple[int, int, float]]] = defaultdict(list)

        def add(j: int, name: str, targets: list[int], parts: Any) -> None:
            cells[name] += [(t, len(source), x) for t, x in zip(targets, parts, strict=True)]
            base.append(getattr(self.base, name)[targets].sum())
            source.append(j)

        for j, column in enumerate(columns):
            kind, at = column.kind, list(column.targets)
            if kind == "load":
                parts = _parts(load.real[at])
                along = zip(at, parts * q_per_p[at], strict=True)
                cells["load_mvar"] += [(bus, len(source), x) for bus, x in along]
                add(j, "load_mw", at, parts)
            elif kind == "q":
                add(j, "load_mvar", at, _parts(load.imag[at]))
            elif kind == "gen":
                add(j, "unit_mw", at, _parts(np.maximum(unit_mw[at], 0.0)) * is_left[at])
            elif kind in ("inject", "injectq"):
                add(j, "added_mw" if kind == "inject" else "added_mvar", at, [1.0])
            elif kind in BOUNDS:
                add(j, "rating_mva", [len(cells["rating_mva"])], [1.0])
            elif kind not in SWITCHES:
                for k in np.array(at) + len(settings.wind) * (kind == "solar"):
                    self.plants[len(source)] = weather[k]
                    add(j, "unit_mw", [first_weather + k], [1.0])
        self.n_continuous, self.base_features = len(source), np.array(base)
        self.rating_features = [feature for _, feature, _ in cells["rating_mva"]]
        self._maps = {}
        for name, values in vars(self.base).items():
            row, feature, part = np.reshape(cells[name], (-1, 3)).T
            self._maps[name] = _matrix(part, row, feature, (len(values), len(source)))
        self._back = sparse.hstack([part.T for part in self._maps.values()], format="csr")

        n_branches = len(network.branches.origin)
        switches = [
            (j, k + n_branches * (column.kind == "running"))
            for j, column in enumerate(columns)
            if column.kind in SWITCHES
            for k in column.targets
        ]
        status_source, self.switched = np.array(switches, dtype=int).reshape(-1, 2).T
        self.source = np.append(np.array(source, dtype=int), status_source)  #: of each feature
        self._closable = np.append(network.branches.closable, np.ones(len(unit_mw)))[self.switched]
        given = np.isin(np.arange(len(unit_mw)), _targets(columns, "gen"))
        self._weight = layout.balance_weight * ~given
        self._lay_out_nodes(first_weather)
        self._losses_mw = self._base_losses_mw()

    def _lay_out_nodes(self, first_weather: int) -> None:
        layout, buses = self.layout, self.layout.network.buses
        fleet, n = layout.fleet, len(layout.network.nodes.slack)
        everyone = np.arange(len(buses.node))
        self._to_nodes = _matrix(np.ones(len(everyone)), buses.node, everyone, (n, len(everyone)))
        # The base case already holds the plants' schedules, so they come off as fixed injections.
        self._fixed = layout.network.nodes.fixed_mva.astype(complex)
        scheduled = self.base.unit_mw * (1 + 1j * fleet.q_per_p)
        np.subtract.at(self._fixed, fleet.node[first_weather:], scheduled[first_weather:])
        #: Of each bus's MW and Mvar, the shares of constant impedance and of constant current.
        self.dependent = np.array(
            [
                _ratio(part(dependent), part(buses.load_mva))
                for dependent in (buses.impedance_mva, buses.current_mva)
                for part in (np.real, np.imag)
            ]
        )

    def _base_losses_mw(self) -> np.ndarray:
        """What each island's dispatch leaves for its losses, which include what shunts draw.

        Where the units cover the losses, this is only a first guess. The file's dispatch then need
        not add up, so an unlikely figure gives way to a usual one.
        """
        layout, network = self.layout, self.layout.network
        demand = self._to_nodes @ self.base.load_mw
        made = np.bincount(layout.fleet.node, self.base.unit_mw, len(demand))
        drawn = network.nodes.shunt_pu.real * network.base_mva
        left, load, shunts = (
            np.bincount(layout.problem.base_island + 1, mw)[1:]
            for mw in (self._fixed.real - demand + made, demand, drawn)
        )
        if not layout.fleet.covers_losses:
            return left
        is_likely = (left >= shunts) & (left < shunts + MOST_LOSSES * load)
        return np.where(is_likely, left, shunts + USUAL_LOSSES * load)

    def features(self, values: np.ndarray) -> np.ndarray:
        """The features of rows of inputs."""
        features = values[:, self.source]
        for k, plant in self.plants.items():
            features[:, k] = plant_output(plant, features[:, k])
        return features

    def quantities(self, features: np.ndarray) -> Quantities:
        """What rows of features set, with a column for each row."""
        change = np.ascontiguousarray((features[:, : self.n_continuous] - self.base_features).T)
        base = vars(self.base)
        return Quantities(**{k: base[k][:, None] + self._maps[k] @ change for k in base})

    def samples(self, features: np.ndarray) -> cpf.Samples:
        """Rows of features as the solver takes them, before any operating point is settled."""
        layout, x, rows = self.layout, self.quantities(features), len(features)
        demand = self._to_nodes @ x.load_mw
        p = self._fixed.real[:, None] + self._to_nodes @ x.added_mw - demand
        q = self._fixed.imag[:, None] + self._to_nodes @ (x.added_mvar - x.load_mvar)
        added = np.zeros((rows, len(layout.problem.zip_nodes), 4))
        if len(at := layout.problem.zip_nodes[(first := layout.problem.n_switched) :]):
            for k, (load, net) in enumerate([(x.load_mw, p), (x.load_mvar, q)] * 2):
                drawn = (self._to_nodes @ (self.dependent[k][:, None] * load))[at]
                net[at] += drawn
                added[:, first:, k] = -drawn.T if k == 1 else drawn.T  # to draw Mvar, B is negative
        level, q_per_p = np.zeros((2, rows, len(layout.participants.node)))
        if layout.sinks.is_load:
            at, first = layout.sinks.bus, layout.participants.n_sources
            level[:, first:] = mw = x.load_mw[at].T
            own, usual = _ratio(x.load_mvar[at].T, mw), load_q_per_p(layout.network)[at]
            q_per_p[:, first:] = np.where(self.own_q[at] & (mw > 0), own, usual)
        acted = layout.problem.actions.load_buses
        return cpf.Samples.of(
            layout.problem,
            rows,
            p_mw=p.T,
            q_mvar=q.T,
            demand_mw=demand.T,
            zip_mva=added,
            acted_mva=np.stack([x.load_mw[acted].T, x.load_mvar[acted].T], axis=-1),
            losses_mw=np.tile(self._losses_mw, (rows, 1)),
            unit_mw=x.unit_mw.T,
            level_mw=level,
            q_per_p=q_per_p,
            status=features[:, self.n_continuous :] * self._closable,
            rating_mva=x.rating_mva.T,
            unit_weight=self._weight,
            switched=self.switched,
            **self._bounds_of_flows(),
        )

    def _bounds_of_flows(self) -> dict[str, np.ndarray]:
        """Which column bounds each flow, and times what, in each set of bounds."""
        layout, branches = self.layout, self.layout.limits["thermal"].elements
        column = np.full((layout.problem.limits.n_sets, layout.problem.limits.n_flows), -1)
        factor = np.ones((len(column), len(self.bounds)))
        # A column of emergency ratings is not for the cases that name another rating set.
        emergency = layout.settings.limits.contingency_rating
        is_emergency = [False, True, *(x in (None, emergency) for x, _ in layout.own_ratings)]
        for k, bound in enumerate(self.bounds):
            (kind, only_after), element = BOUNDS[bound.kind], bound.targets[0]
            # The branches are the first flows, and the interfaces follow.
            flow = (
                np.searchsorted(branches, element) if kind == "thermal" else len(branches) + element
            )
            factor[:, k] = layout.bound_factors[bound.kind][:, element]
            if only_after:
                column[is_emergency if kind == "thermal" else slice(1, None), flow] = k
            else:
                column[column[:, flow] < 0, flow] = k
        return {"dynamic_rating": column, "rating_factor": factor}

    def bus_changes(self, features: np.ndarray) -> Iterator[tuple[int, int, bool, complex]]:
        """What one row adds at the buses: the feature, the bus, whether it is a load, and MVA."""
        change = features[: self.n_continuous] - self.base_features
        for kind in ("load", "added"):
            parts = (self._maps[f"{kind}_mw"] + 1j * self._maps[f"{kind}_mvar"]).tocoo()
            for feature, bus, part in sorted(zip(parts.col, parts.row, parts.data, strict=True)):
                yield feature, bus, kind == "load", change[feature] * part

    def by_feature(self, gradient: Quantities) -> np.ndarray:
        """A gradient by the quantities, as one by each continuous feature."""
        return self._back @ np.concatenate(list(vars(gradient).values()))

    def by_column(self, values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Rows of gradients by feature, as gradients by column; 0 for a status."""
        gradient, total = gradient.copy(), np.zeros((len(gradient), len(self.columns)))
        for k, plant in self.plants.items():
            gradient[:, k] *= _plant_slope(plant, values[:, self.source[k]])
        np.add.at(total.T, self.source[: self.n_continuous], gradient.T)
        return total


def _targets(columns: list[Column], kind: str) -> list[int]:
    return [k for column in columns if column.kind == kind for k in column.targets]


def _matrix(values: Any, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]) -> Any:
    return sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape)
