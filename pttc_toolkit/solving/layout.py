"""A study's equipment and limits as the solver takes them, and the solver's codes in words."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from ..cpf import workspace as codes
from ..cpf.solver import Banks, Fleet, Flows, Solver
from ..cpf.stage import LIFT, OPEN, TRIP
from ..errors import InputError, located
from ..grid.network import Network
from ..studies import sharing
from ..studies.cases import contingencies
from ..studies.limits import interfaces, limit_arrays, rating_factors
from ..studies.schema import Settings
from ..studies.taps import taps

_ENDINGS = {
    codes.CLEAR: "failed",  # it never met a limit
    codes.GENERATION: "generation",
    codes.COLLAPSE: "collapse",
    codes.ISLAND: "island",
    codes.NO_LOAD: "no_load",
    codes.FAILED: "failed",
}


def _fleet(network: Network, settings: Settings, range_mw: np.ndarray) -> Fleet:
    """The units in service; then, as plants, the idle units and the study's wind and solar."""
    units, limits, weather = network.units, settings.limits, (*settings.wind, *settings.solar)
    buses = [*network.idle.bus, *(network.bus(plant.bus) for plant in weather)]
    count = len(units.node)
    q_mvar = np.zeros((count + len(buses), 4))
    q_mvar[:count, 0] = units.output_mva.imag * ~units.regulates
    q_mvar[len(q_mvar) - len(weather) :, 1] = np.tan(np.arccos([x.power_factor for x in weather]))
    q_mvar[:count, 2:] = units.q_range_mvar[:, ::-1] if limits.generator_q else [np.inf, -np.inf]
    return Fleet(
        node=np.append(units.node, network.buses.node[buses]),
        regulates=np.pad(units.regulates, (0, len(buses))),
        q_mvar=q_mvar,
        p_max_mw=np.pad(np.where(units.dispatchable, units.p_range_mw[:, 1], 0), (0, len(buses))),
        range_mw=np.pad(range_mw, ((0, len(buses)), (0, 0))),
        n_units=count,
        curtails=settings.balance is not None and settings.balance.floor == "zero",
        q_release=limits.q_release,
    )


def _banks(network: Network, settings: Settings) -> Banks:
    """Switched shunts, then capacitors, at nodes with no voltage control.

    A capacitor has no band until the base values are solved.
    """
    rules, shunts = settings.balance, network.shunts
    free = np.ones(len(network.nodes.slack), dtype=bool)
    free[network.units.node[network.units.regulates]] = False
    switched = free[shunts.node] & bool(rules and rules.switched_shunts)
    free[shunts.node[switched]] = False
    nodes = np.flatnonzero(
        free & (network.nodes.capacitor_pu > 0) & bool(rules and rules.capacitors)
    )
    width = max(shunts.levels_pu.shape[1], 2)
    levels = shunts.levels_pu[switched] - shunts.stored_pu[switched, None]
    levels = np.pad(levels, ((0, 0), (0, width - levels.shape[1])), "edge")
    levels[:, 0], levels[:, -1] = np.minimum(levels[:, 0], 0), np.maximum(levels[:, -1], 0)
    out = np.outer(-network.nodes.capacitor_pu[nodes], np.arange(width) == 0)
    return Banks(
        node=np.append(shunts.node[switched], nodes),
        levels_mvar=network.base_mva * np.vstack([levels, out]),
        stepped=np.pad(~shunts.continuous[switched], (0, len(nodes))),
        band_pu=np.vstack([shunts.band_pu[switched], np.tile([-np.inf, np.inf], (len(nodes), 1))]),
    )


class Layout:
    """It takes no power flow to make one. ``hourly`` are branches that a table gives ratings."""

    def __init__(self, network: Network, settings: Settings, hourly: Sequence[int] = ()) -> None:
        self.network, self.settings = network, settings
        self.contingencies = contingencies(network, settings)
        self.sources, self.sinks, self.members = sharing.sides(network, settings)
        weight, range_mw = sharing.balancing(network, settings)
        self.fleet = _fleet(network, settings, range_mw)
        self.balance_weight = np.pad(weight, (0, len(self.fleet.node) - len(weight)))
        self.taps, self.banks = taps(network, settings), _banks(network, settings)
        self.interfaces = interfaces(network, settings)
        self.exchange = sharing.exchange_ends(network, settings)
        buses = network.buses
        dependent = buses.node[(buses.current_mva != 0) | (buses.impedance_mva != 0)]
        self.varied = np.append(self.banks.node, np.unique(dependent))
        with located("limits"):
            sets = [limit_arrays(network, settings.limits, after) for after in (False, True)]
            self.rating_factors = rating_factors(network, settings.limits)
        self.band_pu, ratings = (np.array(part) for part in zip(*sets, strict=True))
        watched = np.isfinite(ratings).any(axis=(0, 2))
        watched[list(hourly)] = True
        self.rated = np.flatnonzero(watched)
        gates = np.full((2, len(self.interfaces), 2), np.inf)
        gates[:, :, 0] = np.reshape([gate.limit_mw for gate in self.interfaces], (-1, 2)).T
        self.limit_mva = np.hstack([ratings[:, self.rated], gates])  #: by set, flow and end
        sinks = self.sinks
        if sinks.is_load and sinks.shares is None and (buses.load_mva.real[sinks.index] <= 0).all():
            raise InputError("transfer.sinks: none of these buses has load. Give sink_shares.")

    @cached_property
    def solver(self) -> Solver:
        terms = [(gate.ends, gate.signs) for gate in self.interfaces]
        terms.append((self.exchange or (), (1.0,) * len(self.exchange or ())))
        by_current = self.network.branches.by_current[self.rated]
        flows = Flows(
            self.rated, by_current & (self.settings.limits.thermal_basis == "file"), terms
        )
        parts = self.fleet, self.members, self.taps, self.banks, self.varied, flows
        return Solver(self.network, *parts)

    @property
    def covers_losses(self) -> bool:
        return self.settings.balance is not None and self.settings.balance.losses

    @property
    def settles(self) -> bool:
        """Whether a sample's operating point takes a power flow of its own."""
        return self.covers_losses or len(self.banks.node) > 0

    def circuits_left(self, case: int) -> dict[int, float]:
        """For each branch that a case opens, the share of its circuits that stay closed."""
        outage, circuits = self.contingencies[case], self.network.branches.circuits
        partly = {k: 1 - count / circuits[k] for k, count in Counter(outage.circuits).items()}
        return partly | dict.fromkeys(outage.branches, 0.0)

    def changes(self, lifted: Mapping[int, np.ndarray]) -> dict[str, np.ndarray]:
        """What each case changes, for a `Plan`. ``lifted`` are its places in `Solver.codes`."""
        rows: list[tuple[int, int, float]] = []
        starts = [0]
        for case, outage in enumerate(self.contingencies):
            rows += [(OPEN, k, left) for k, left in self.circuits_left(case).items()]
            rows += [(TRIP, unit, 0.0) for unit in outage.units]
            rows += [(LIFT, place, 0.0) for place in lifted.get(case, ())]
            starts.append(len(rows))
        table = np.reshape(rows, (-1, 3))
        change, value = table[:, :2].astype(np.int64), table[:, 2].astype(float)
        return {"change_start": np.array(starts), "change": change, "change_value": value}

    @cached_property
    def case_names(self) -> np.ndarray:
        return np.array([outage.name for outage in self.contingencies], dtype=object)

    @cached_property
    def _bus_of_node(self) -> np.ndarray:
        buses = self.network.buses
        numbers = np.full(len(self.network.nodes.slack), -1)
        numbers[buses.node[::-1]] = buses.number[::-1]
        return numbers

    def node_label(self, node: int) -> str:
        """The number of the first of the user's buses at a node."""
        return str(self._bus_of_node[node]) if self._bus_of_node[node] >= 0 else ""

    def name_limit(self, outcome: int, code: int) -> tuple[str, str]:
        """The kind of a limit and its element."""
        flow, labels = code // 2 - len(self.network.nodes.slack), self.network.branch_labels
        if outcome != codes.MARGIN:
            return _ENDINGS[outcome], ""
        if flow < 0:
            return "voltage", self.node_label(code // 2)
        if flow < len(labels):
            return "thermal", labels[flow]
        return "interface", self.interfaces[flow - len(labels)].name
