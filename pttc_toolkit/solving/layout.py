"""A study's equipment and limits as the solver takes them."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np

from .. import cpf
from ..errors import InputError, located
from ..grid.lists import Contingency, own_ratings
from ..grid.network import Network
from ..studies import sharing
from ..studies.cases import contingencies
from ..studies.columns import BOUNDS
from ..studies.controls import regulation
from ..studies.limits import bound_factors, interfaces, limits_by_kind
from ..studies.schema import Settings, Transfer


def _fleet(network: Network, settings: Settings, range_mw: np.ndarray) -> cpf.Fleet:
    """The units in service; then, as plants, the idle units and the study's wind and solar."""
    balance, weather = settings.balance, (*settings.wind, *settings.solar)
    buses = [*network.idle.bus, *(network.bus(plant.bus) for plant in weather)]
    node = np.append(network.units.node, network.buses.node[buses])
    q_per_p = np.tan(np.arccos([plant.power_factor for plant in weather]))
    return cpf.Fleet(
        node=node,
        q_per_p=np.pad(q_per_p, (len(node) - len(weather), 0)),
        range_mw=np.pad(range_mw, ((0, len(buses)), (0, 0))),
        q_limits=settings.limits.generator_q,
        q_release=settings.limits.q_release,
        curtails=balance is not None and balance.floor == "zero",
        covers_losses=balance is not None and balance.losses,
    )


def _banks(network: Network, settings: Settings, acting: cpf.Regulation) -> cpf.Banks:
    """Switched shunts, then capacitors, at nodes with no voltage control.

    A capacitor has no band until the base values are solved.
    """
    rules, shunts = settings.balance, network.shunts
    free = np.ones(len(network.nodes.slack), dtype=bool)
    free[network.units.node[network.units.regulates]] = False
    free[[x.node for x in acting.compensators] + [x.held_node for x in acting.remote_plants]] = (
        False
    )
    switched = free[shunts.node] & bool(rules and rules.switched_shunts)
    free[shunts.node[switched]] = False
    free[[x.element for x in acting.stepped if x.kind == "shunt"]] = False
    nodes = np.flatnonzero(
        free & (network.nodes.capacitor_pu > 0) & bool(rules and rules.capacitors)
    )
    width = max(shunts.levels_pu.shape[1], 2)
    levels = shunts.levels_pu[switched] - shunts.stored_pu[switched, None]
    levels = np.pad(levels, ((0, 0), (0, width - levels.shape[1])), "edge")
    levels[:, 0], levels[:, -1] = np.minimum(levels[:, 0], 0), np.maximum(levels[:, -1], 0)
    out = np.outer(-network.nodes.capacitor_pu[nodes], np.arange(width) == 0)
    return cpf.Banks(
        node=np.append(shunts.node[switched], nodes),
        levels_mvar=network.base_mva * np.vstack([levels, out]),
        stepped=np.pad(~shunts.continuous[switched], (0, len(nodes))),
        band_pu=np.vstack([shunts.band_pu[switched], np.tile([-np.inf, np.inf], (len(nodes), 1))]),
    )


def _check_generation(network: Network, fleet: cpf.Fleet, case: Contingency) -> None:
    for change in case.changes:
        if change.kind == "generation" and not len(fleet.at(network, change.bus)):
            raise InputError(f"bus {network.buses.number[change.bus]} has no generation.")


class Layout:
    """It takes no power flow to make one.

    A table may give ratings to the ``dynamic`` branches, and call for ``more`` contingencies.
    """

    def __init__(
        self,
        network: Network,
        settings: Settings,
        dynamic: Sequence[int] = (),
        more: Sequence[Contingency] = (),
    ) -> None:
        self.network, self.settings = network, settings
        self.own_contingencies = contingencies(network, settings)
        self.contingencies = [*self.own_contingencies, *more]
        self._direct()
        weight, range_mw = sharing.balancing(network, settings)
        self.fleet = _fleet(network, settings, range_mw)
        self.balance_weight = np.pad(weight, (0, len(self.fleet.node) - len(weight)))
        self.regulation = regulation(network, settings)
        self.banks = _banks(network, settings, self.regulation)
        self.interfaces = interfaces(network, settings)
        self.own_ratings = own = own_ratings(self.contingencies)
        with located("limits"):
            self.limits = limits_by_kind(network, settings.limits, self.interfaces, dynamic, own)
            self.bound_factors = bound_factors(network, settings.limits, self.interfaces, own)
        for case in self.contingencies:
            with located(f"contingency {case.name}"):
                _check_generation(network, self.fleet, case)
        self.case_names = np.array([outage.name for outage in self.contingencies], dtype=object)
        self._like: cpf.Problem | None = None  #: of a layout from which this one is made

    def _direct(self) -> None:
        self.sources, self.sinks, self.participants = sharing.sides(self.network, self.settings)
        self.exchange = sharing.exchange(self.network, self.settings)

    def _variant(self) -> "Layout":
        other = copy(self)
        other._like = vars(other).pop("problem", self._like)
        return other

    def toward(self, transfer: Transfer) -> "Layout":
        """The same grid, cases and limits, for another transfer."""
        other = self._variant()
        other.settings = self.settings.model_copy(update={"transfer": transfer})
        other._direct()
        return other

    def lifting(self, kind: str, elements: np.ndarray) -> "Layout":
        """The same, but that some elements have no limit of one kind, in any case or row."""
        other, limits = self._variant(), self.limits[kind]
        none = [np.inf, np.inf] if kind in ("thermal", "interface") else [-np.inf, np.inf]
        bound = np.where(np.isin(limits.elements, elements)[:, None], none, limits.bound)
        other.limits = self.limits | {kind: limits._replace(bound=bound)}
        other.bound_factors = {name: x.copy() for name, x in self.bound_factors.items()}
        for name, factors in other.bound_factors.items():
            if BOUNDS[name][0] == kind:
                factors[:, elements] = np.inf
        return other

    @cached_property
    def problem(self) -> cpf.Problem:
        rules, exchange = self.settings.limits, self.exchange.ends if self.exchange else ()
        watched = cpf.Monitoring(
            self.limits,
            by_current=self.network.branches.by_current & (rules.thermal_basis == "file"),
            cutoff=rules.cutoff,
            interfaces=[(interface.ends, interface.signs) for interface in self.interfaces],
            interface_names=[interface.name for interface in self.interfaces],
            exchange=(exchange, [1.0] * len(exchange)),
        )
        equipment = self.participants, self.regulation, self.banks
        changes = [change for case in self.contingencies for change in case.changes]
        sinks = self.sinks.bus if self.sinks.is_load else ()
        return cpf.Problem(
            self.network,
            self.fleet,
            watched,
            *equipment,
            changes=changes,
            sink_buses=sinks,
            like=self._like,
        )
