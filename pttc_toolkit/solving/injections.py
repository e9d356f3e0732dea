"""From rows of inputs to the solver's samples, and from the solver's gradients back to inputs.

In between stand the *features*: one for each plant, load, generator bus and switched branch,
in MW or as 0 and 1. The injections are linear in them, up to balancing.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cpf.solver import Samples
from ..grid.network import Network
from ..inputs.curves import solar_power, wind_power
from ..studies.columns import Column
from ..studies.schema import Plant, Settings, Solar, Wind
from ..studies.sharing import Balancing, Side, load_q_per_p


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


def _q_per_p(plant: Plant) -> float:
    return float(np.tan(np.arccos(plant.power_factor)))


class _Scatter:
    """Adds the columns of a matrix into the columns ``index`` of another."""

    def __init__(self, index: np.ndarray) -> None:
        # Fancy indexing cannot add twice to one column, so repeats go in later passes.
        order = np.argsort(index, kind="stable")
        repeat = np.empty(len(index), dtype=int)
        repeat[order] = np.arange(len(index)) - np.searchsorted(index[order], index[order])
        passes = [np.flatnonzero(repeat == k) for k in range(repeat.max(initial=-1) + 1)]
        self.passes = [(source, index[source]) for source in passes]

    def __call__(self, values: np.ndarray, base: np.ndarray) -> np.ndarray:
        total = np.broadcast_to(base, (len(values), base.shape[-1])).copy()
        for source, target in self.passes:
            total[:, target] += values[:, source]
        return total


@dataclass(frozen=True)
class Operating:
    """Rows of features, as the state of the grid before any transfer."""

    samples: Samples
    change_mw: np.ndarray  #: of each continuous feature from its base value
    unit_mw: np.ndarray
    levels: tuple[np.ndarray, np.ndarray]  #: of the sources and of the sinks
    balance_share: np.ndarray | None


class Injections:
    """The effect of a given set of columns on a study."""

    def __init__(
        self,
        network: Network,
        settings: Settings,
        columns: list[Column],
        sides: tuple[Side, Side],
        balancing: Balancing | None,
    ) -> None:
        self.network, self.columns, self.sides, self.balancing = network, columns, sides, balancing
        buses, units = network.buses, network.units
        q_per_p = load_q_per_p(network)
        self.plants: dict[int, Wind | Solar] = {}
        rows: list[tuple[int, int, float, float, float]] = []  # column, bus, base, P and Q per MW
        self.unit_feature = np.zeros(len(units.node), dtype=int)
        self.unit_part = np.zeros(len(units.node))
        for j, column in enumerate(columns):
            targets = list(column.targets)
            if column.kind == "load":
                bus = targets[0]
                rows.append((j, bus, buses.load_mva[bus].real, -1.0, -q_per_p[bus]))
            elif column.kind == "gen":
                output = units.output_mva.real[targets]
                part = np.maximum(output, 0.0) if output.max() > 0 else np.ones(len(targets))
                self.unit_feature[targets], self.unit_part[targets] = len(rows), part / part.sum()
                rows.append((j, units.bus[targets[0]], output.sum(), 1.0, 0.0))
            elif column.kind != "status":
                for plant in (getattr(settings, column.kind)[k] for k in targets):
                    self.plants[len(rows)] = plant
                    bus = network.bus(plant.bus)
                    rows.append((j, bus, plant.scheduled_mw, 1.0, _q_per_p(plant)))
        source, bus_of, self.base_mw, self.p, self.q = np.array(rows).reshape(-1, 5).T
        self.bus = bus_of.astype(int)
        self.n_continuous = len(rows)
        switches = [(j, k) for j, c in enumerate(columns) if c.kind == "status" for k in c.targets]
        status_source, self.switched = np.array(switches, dtype=int).reshape(-1, 2).T
        self.source = np.concatenate([source.astype(int), status_source])  #: each feature's column
        self.node = buses.node[self.bus]
        self.is_load = self.p < 0
        self.given = np.flatnonzero(self.unit_part)
        self.is_given = np.isin(np.arange(len(units.node)), [
            k for column in columns if column.kind == "gen" for k in column.targets
        ])  # fmt: skip
        self._to_nodes, self._units_to_nodes = _Scatter(self.node), _Scatter(units.node)
        self._loads_to_buses = _Scatter(self.bus[self.is_load])
        self._loads_to_nodes = _Scatter(self.node[self.is_load])

        n = len(network.nodes.slack)
        self.unit_mva = units.output_mva.real + 1j * units.output_mva.imag * ~units.regulates
        self.demand_mw = np.bincount(buses.node, buses.load_mva.real, n)
        self.base_mva = network.nodes.fixed_mva.astype(complex)
        np.add.at(self.base_mva, buses.node, -buses.load_mva)
        np.add.at(self.base_mva, units.node, self.unit_mva)

    def nominal(self) -> np.ndarray:
        """The features of the base case, as one row."""
        return np.append(self.base_mw, self.network.branches.in_service[self.switched])[None]

    def has_sink(self) -> bool:
        """Whether the base case gives any sink a share of the transfer."""
        sinks = self.sides[1]
        loaded = self.network.buses.load_mva.real[sinks.index] > 0 if sinks.is_load else [True]
        return sinks.shares is not None or bool(np.any(loaded))

    def features(self, values: np.ndarray) -> np.ndarray:
        """The features of rows of inputs."""
        features = values[:, self.source]
        for k, plant in self.plants.items():
            features[:, k] = plant_output(plant, features[:, k])
        return features

    def operating(self, features: np.ndarray, running: np.ndarray) -> Operating:
        """The injections, and the members' weights and room, with only ``running`` units."""
        units = self.network.units
        change = features[:, : self.n_continuous] - self.base_mw
        p = self._to_nodes(change * self.p, self.base_mva.real)
        q = self._to_nodes(change * self.q, self.base_mva.imag)
        output = np.tile(units.output_mva.real, (len(features), 1))
        output[:, self.given] += (
            change[:, self.unit_feature[self.given]] * self.unit_part[self.given]
        )
        balance_share = None
        if self.balancing is not None or not running.all():
            shift = -output * ~running
            if self.balancing is not None:
                imbalance = -(change * self.p).sum(axis=1) - shift.sum(axis=1)
                taken, balance_share = self.balancing.share(
                    output, imbalance, running & ~self.is_given
                )
                shift += taken
            output += shift
            p = self._units_to_nodes(shift, p)
            q = self._units_to_nodes(-(self.unit_mva.imag * ~running) * np.ones_like(shift), q)
        load_change = change[:, self.is_load]
        sources, sinks = self.sides
        sink_level = output
        if sinks.is_load:
            sink_level = self._loads_to_buses(load_change, self.network.buses.load_mva.real)
        levels = output[:, sources.index], sink_level[:, sinks.index]
        pairs = [
            side.weight_and_room(x, running) for side, x in zip(self.sides, levels, strict=True)
        ]
        weight, room = (np.hstack(parts) for parts in zip(*pairs, strict=True))
        demand = self._loads_to_nodes(load_change, self.demand_mw)
        status = np.ascontiguousarray(features[:, self.n_continuous :])
        samples = Samples(p, q, demand, weight, room, status)
        return Operating(samples, change, output, levels, balance_share)

    def pull_back(
        self,
        state: Operating,
        running: np.ndarray,
        by_node: tuple[np.ndarray, np.ndarray],
        by_level: tuple[np.ndarray, np.ndarray],
    ) -> np.ndarray:
        """The gradient by each continuous feature, for the one row of ``state``.

        ``by_node`` is the gradient by P and Q at each node, and ``by_level`` that by the level
        of each source and each sink, through its weight and room.
        """
        units = self.network.units
        by_unit, by_bus = np.zeros(len(units.node)), np.zeros(len(self.network.buses.node))
        for side, gradient in zip(self.sides, by_level, strict=True):
            (by_bus if side.is_load else by_unit)[side.index] += gradient
        total = by_node[0][self.node] * self.p + by_node[1][self.node] * self.q
        total += by_bus[self.bus] * self.is_load
        at_unit, net_power = by_node[0][units.node], self.p.copy()
        given, feature = self.given, self.unit_feature[self.given]
        np.add.at(
            total, feature, self.unit_part[given] * np.where(running, by_unit, -at_unit)[given]
        )
        if state.balance_share is not None:
            np.add.at(net_power, feature, -(self.unit_part * ~running)[given])
            total -= net_power * (state.balance_share[0] @ (at_unit + by_unit))
        return total

    def by_column(self, values: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """Rows of gradients by feature, as gradients by column; 0 for a status."""
        gradient = gradient.copy()
        for k, plant in self.plants.items():
            gradient[:, k] *= _plant_slope(plant, values[:, self.source[k]])
        return _Scatter(self.source[: self.n_continuous])(gradient, np.zeros(len(self.columns)))
