"""Who takes part in the transfer and in balancing, with what weight and how much room."""

from dataclasses import dataclass

import numpy as np

from ..cpf.solver import Members
from ..errors import InputError, located
from ..grid.network import BusName, Network
from .schema import Settings
from .selection import select_buses, select_nodes

IDLE = 1e-10  #: the weight of an idle unit: it takes nothing until the others are full


@dataclass(frozen=True)
class Side:
    """The sources or the sinks. Each member is a unit or a bus's load, and has a level in MW."""

    index: np.ndarray  #: positions among the units or the buses
    is_load: bool
    sign: float  #: +1 if the transfer raises the level
    bound_mw: np.ndarray  #: the level at which a member stops
    group: np.ndarray  #: the entry of the study that names each member
    shares: np.ndarray | None  #: of each entry

    def _group_total(self, values: np.ndarray) -> np.ndarray:
        totals = np.add.reduceat(values, np.flatnonzero(np.diff(self.group, prepend=-1)), axis=-1)
        return totals[..., self.group]

    def weight_and_room(self, level: np.ndarray, running: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each row of levels."""
        weight = np.maximum(level, IDLE)
        room = np.maximum(self.sign * (self.bound_mw - level), 0.0)
        if not self.is_load:
            return self._shared(weight), np.where(running[self.index], room, 0.0)
        if self.shares is not None:
            return self._shared(weight), room
        return weight * (level > 0), np.where(level > 0, room, 0.0)

    def _shared(self, weight: np.ndarray) -> np.ndarray:
        if self.shares is None:
            return weight
        return self.shares[self.group] * weight / self._group_total(weight)

    def by_level(
        self, level: np.ndarray, value: np.ndarray, taken: np.ndarray, share: np.ndarray
    ) -> np.ndarray:
        """The derivative of ``value @ taken`` by each level, at a fixed transfer.

        A full member's room moves with its level. The others divide the rest by weight.
        """
        gain = value - share @ value
        free = np.where(share > 0, gain * taken, 0.0)  # by the logarithm of each weight
        raw = np.maximum(level, IDLE)
        if self.shares is not None:
            free = free - raw / self._group_total(raw) * self._group_total(free)
        return np.where(level > IDLE, free / raw, 0.0) - self.sign * gain * (share == 0) * (
            taken > 0
        )


def _p_range(network: Network, limited: bool) -> np.ndarray:
    bounded = limited & ~network.nodes.slack[network.units.node]
    return np.where(bounded[:, None], network.units.p_range_mw, [-np.inf, np.inf])


def _members(network: Network, entry: BusName, is_load: bool) -> np.ndarray:
    buses = select_buses(network, entry)
    if is_load:
        return buses
    units = np.isin(network.units.bus, buses) & network.units.dispatchable
    if not units.any():
        raise InputError(f"there is no unit in service at {_spoken(entry)}.")
    return np.flatnonzero(units)


def _spoken(entry: BusName) -> str:
    return f"bus {entry}" if isinstance(entry, int) else f"'{entry}'"


def _side(network: Network, settings: Settings, name: str) -> Side:
    transfer = settings.transfer
    is_load = name == "sink" and transfer.sink_kind == "load"
    shares = getattr(transfer, f"{name}_shares")
    group_of: dict[int, int] = {}
    with located(f"transfer.{name}s"):
        for group, entry in enumerate(getattr(transfer, f"{name}s")):
            for member in _members(network, entry, is_load).tolist():
                if group_of.setdefault(member, group) != group and shares is not None:
                    raise InputError(f"{_spoken(entry)} overlaps another entry with a share.")
    index = np.array(list(group_of))
    rises = name == "source" or is_load
    p_range = _p_range(network, settings.limits.generator_p)
    return Side(
        index=index,
        is_load=is_load,
        sign=1.0 if rises else -1.0,
        bound_mw=np.full(len(index), np.inf) if is_load else p_range[index, int(rises)],
        group=np.array(list(group_of.values())),
        shares=None if shares is None else np.array(shares) / sum(shares),
    )


def load_q_per_p(network: Network) -> np.ndarray:
    """Mvar per MW of each bus's load; 0 where the base case has no active load."""
    load = network.buses.load_mva
    return np.divide(load.imag, load.real, out=np.zeros(len(load)), where=load.real != 0)


def sides(network: Network, settings: Settings) -> tuple[Side, Side, Members]:
    """The sources, the sinks, and both as the solver sees them."""
    sources, sinks = _side(network, settings, "source"), _side(network, settings, "sink")
    if not sinks.is_load and np.isin(sinks.index, sources.index).any():
        raise InputError("transfer: a unit cannot be both a source and a sink.")
    sink_nodes = (network.buses if sinks.is_load else network.units).node[sinks.index]
    q_per_p = load_q_per_p(network)[sinks.index] if sinks.is_load else np.zeros(len(sink_nodes))
    members = Members(
        node=np.concatenate([network.units.node[sources.index], sink_nodes]),
        n_sources=len(sources.index),
        q_per_p=np.concatenate([np.zeros(len(sources.index)), q_per_p]),
    )
    return sources, sinks, members


@dataclass(frozen=True)
class Balancing:
    """Units that share an imbalance by weight, each within its range. The slack has the rest."""

    weight: np.ndarray
    p_range_mw: np.ndarray

    def share(
        self, output: np.ndarray, imbalance: np.ndarray, available: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The change of each unit's output in each row, and its share of one more MW."""
        sign = np.where(imbalance < 0, -1.0, 1.0)[:, None]
        bound = np.where(sign > 0, self.p_range_mw[:, 1], self.p_range_mw[:, 0])
        weight = self.weight * available
        room = np.where(weight > 0, np.maximum(sign * (bound - output), 0.0), 0.0)
        full = room == 0
        while True:
            free = np.where(full, 0.0, weight)
            free /= np.maximum(free.sum(axis=1, keepdims=True), 1e-300)
            rest = np.abs(imbalance) - np.where(full, room, 0.0).sum(axis=1)
            taken = np.where(full, room, free * rest[:, None])
            if not (taken > room).any():
                return sign * taken, free
            full |= taken > room


def balancing(network: Network, settings: Settings) -> Balancing | None:
    """The units of the study's ``[balance]`` table, if it has one."""
    if settings.balance is None:
        return None
    units = network.units
    with located("balance.generators"):
        chosen = select_nodes(network, settings.balance.generators)[units.node] & units.dispatchable
        weight = units.output_mva.real
        if settings.balance.by == "capacity":  # 9999 and above stand for no limit
            weight = np.where(units.p_range_mw[:, 1] < 9999, units.p_range_mw[:, 1], weight)
        weight = np.maximum(weight, 0.0) * chosen
        if not weight.any():
            raise InputError(f"no unit there has any {settings.balance.by}.")
    return Balancing(weight, _p_range(network, settings.limits.generator_p))
