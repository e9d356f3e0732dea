"""The immutable network model.

A *bus* is one of the user's buses. A *node* is a bus of the power flow: closed switches fuse
several buses into one node, and a three-winding transformer adds a node that is no bus.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .controls import NO_CONTROLS, Controls
from .digest import network_digest
from .grouping import groups
from .lists import NO_CHANGES, NO_LISTS, Changes, Lists
from .names import BusName as BusName
from .names import Names

_DEFAULT: Any = None


class _Table:
    """Columns of equal length that cannot be changed. One that is not given has its default."""

    def defaults(self) -> dict[str, Any]:
        return {}

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            column = np.array(self.defaults()[name] if values is None else values)
            column.flags.writeable = False
            object.__setattr__(self, name, column)


@dataclass(frozen=True, eq=False)
class Nodes(_Table):
    shunt_pu: np.ndarray
    fixed_mva: np.ndarray  #: injection that is neither a load nor a unit, such as a ward's
    v_set_pu: np.ndarray
    slack: np.ndarray
    v_start_pu: np.ndarray  #: complex; at a slack it also gives the angle
    capacitor_pu: np.ndarray = _DEFAULT  #: the susceptance of the capacitor banks in ``shunt_pu``

    def defaults(self) -> dict[str, Any]:
        return {"capacitor_pu": np.maximum(np.imag(self.shunt_pu), 0.0)}


@dataclass(frozen=True, eq=False)
class Buses(_Table):
    number: np.ndarray
    name: np.ndarray
    node: np.ndarray
    load_mva: np.ndarray
    band_pu: np.ndarray  #: lowest and highest voltage; -inf and inf where there is none
    base_kv: np.ndarray
    area: np.ndarray
    zone: np.ndarray
    outage_band_pu: np.ndarray = _DEFAULT  #: the band after a contingency
    current_mva: np.ndarray = _DEFAULT  #: the part of ``load_mva`` that goes with the voltage
    impedance_mva: np.ndarray = _DEFAULT  #: and the part that goes with its square; both at 1 pu
    owner: np.ndarray = _DEFAULT

    def defaults(self) -> dict[str, Any]:
        none = np.zeros(len(self.number), dtype=complex)
        return {
            "outage_band_pu": self.band_pu,
            "current_mva": none,
            "impedance_mva": none,
            "owner": np.full(len(none), ""),
        }

    @property
    def has_constant_power(self) -> bool:
        """Whether no load follows its voltage."""
        return not (self.current_mva.any() or self.impedance_mva.any())


@dataclass(frozen=True, eq=False)
class Branches(_Table):
    nodes: np.ndarray
    buses: np.ndarray  #: the numbers of the buses at both ends; -1 at a star point
    y_pu: np.ndarray  #: yff, yft, ytf, ytt
    ratio: np.ndarray  #: complex, at the from end
    in_service: np.ndarray
    closable: np.ndarray  #: False where an end has an open switch or a bus out of service
    rating_mva: np.ndarray  #: at each end; inf where there is none
    emergency_mva: np.ndarray  #: a column for each further rating set, B first; inf for none
    origin: np.ndarray  #: such as "line 3"
    outage_rating_mva: np.ndarray = _DEFAULT  #: ``rating_mva`` after a contingency
    by_current: np.ndarray = _DEFAULT  #: the rating is a current, given in MVA at 1 pu
    circuits: np.ndarray = _DEFAULT  #: how many equal circuits in parallel it stands for
    name: np.ndarray = _DEFAULT  #: such as the circuit's id; "" if it has none
    #: the lowest and highest Va(from) - Va(to), unchecked; -inf and inf where there is none
    angle_degree: np.ndarray = _DEFAULT

    def defaults(self) -> dict[str, Any]:
        m = len(self.origin)
        return {
            "outage_rating_mva": self.rating_mva,
            "by_current": np.zeros(m, dtype=bool),
            "circuits": np.ones(m, dtype=int),
            "name": np.full(m, ""),
            "angle_degree": np.tile([-np.inf, np.inf], (m, 1)),
        }

    def of_kind(self, kind: str) -> np.ndarray:
        """A mask of the branches whose origin starts with a word such as ``xward``."""
        return np.char.startswith(self.origin, kind)


@dataclass(frozen=True, eq=False)
class Units(_Table):
    """The generating units that are in service."""

    node: np.ndarray
    bus: np.ndarray  #: position in `Buses`
    output_mva: np.ndarray  #: Q counts only if the unit does not regulate
    p_range_mw: np.ndarray
    q_range_mvar: np.ndarray
    regulates: np.ndarray
    dispatchable: np.ndarray  #: False for the terminal of a DC line or an equivalent
    origin: np.ndarray
    name: np.ndarray = _DEFAULT
    controllable: np.ndarray = _DEFAULT  #: False if neither a transfer nor balancing may move it

    def defaults(self) -> dict[str, Any]:
        count = len(self.origin)
        return {"name": np.full(count, ""), "controllable": np.ones(count, dtype=bool)}

    @property
    def has_p_max(self) -> np.ndarray:
        """A mask of the units with a real Pmax. Files write 9999 or more for none."""
        return self.p_range_mw[:, 1] < 9999


@dataclass(frozen=True, eq=False)
class Idle(_Table):
    """The units that are out of service. A column of MW makes one a plant."""

    bus: np.ndarray  #: position in `Buses`
    p_max_mw: np.ndarray
    origin: np.ndarray
    name: np.ndarray


@dataclass(frozen=True, eq=False)
class Shunts(_Table):
    """The switched shunts that regulate the voltage of their own node, one at most to a node."""

    node: np.ndarray
    stored_pu: np.ndarray  #: the susceptance that ``Nodes.shunt_pu`` holds of each
    levels_pu: np.ndarray  #: a rising row of the susceptances it can have; the last may repeat
    continuous: np.ndarray  #: it can also take any value between its levels
    band_pu: np.ndarray  #: the voltages between which it stays as it is


@dataclass(frozen=True, eq=False)
class Links(_Table):
    """The DC links in service. Their injections are already among the nodes' and the units'."""

    nodes: np.ndarray
    drawn_mw: np.ndarray  #: what enters the link at each end; NaN if that is not known


class Part(NamedTuple):
    """One load or shunt of a grid with ids, at 1 pu. It is all zeros if it is out of service."""

    kind: str  #: "load", "shunt" or "switched shunt"
    bus: int  #: position in `Buses`
    name: str
    mva: complex  #: that a load draws; of a shunt, the MW that it draws and the Mvar that it gives
    impedance_mva: complex = 0  #: as in `Buses`
    current_mva: complex = 0


_NONE = np.zeros(0, dtype=int)
NO_LINKS = Links(_NONE.reshape(0, 2), np.zeros((0, 2)))
NO_IDLE = Idle(_NONE, np.zeros(0), _NONE.astype(str), _NONE.astype(str))
NO_SHUNTS = Shunts(_NONE, np.zeros(0), np.zeros((0, 1)), _NONE > 0, np.zeros((0, 2)))


def rating_or_none(rating_mva: np.ndarray) -> np.ndarray:
    """Ratings, with inf for the values that stand for none: 0, 9900, 99999 and above, NaN."""
    none = ~(rating_mva > 0) | (np.abs(rating_mva - 9900) < 0.5) | (rating_mva > 99998.5)
    return np.where(none, np.inf, rating_mva)


def two_port(
    series_from: np.ndarray,
    series_to: np.ndarray,
    shunt_from: np.ndarray,
    shunt_to: np.ndarray,
    ratio: np.ndarray,
) -> np.ndarray:
    """yff, yft, ytf and ytt of a pi section behind an ideal transformer, as in MATPOWER."""
    return np.column_stack(
        [
            (series_from + shunt_from) / np.abs(ratio) ** 2,
            -series_from / ratio.conj(),
            -series_to / ratio,
            series_to + shunt_to,
        ]
    )


@dataclass(frozen=True, eq=False, repr=False)
class Network(Names):
    """A grid in per unit. Get one from `load_network`."""

    name: str
    base_mva: float
    nodes: Nodes
    buses: Buses
    branches: Branches
    units: Units
    rating_basis: str
    source: Any = field(default=None)  #: a private copy of the pandapower net, if it was one
    idle: Idle = NO_IDLE
    shunts: Shunts = NO_SHUNTS
    notes: tuple[str, ...] = ()  #: what the file holds that is left out or simplified
    lists: Lists = NO_LISTS
    has_ids: bool = False  #: branches are named by their circuit's id, and units as ``bus:id``
    aliases: dict[str, str] = field(default_factory=dict)  #: such as "area coast" for "7"
    links: Links = NO_LINKS
    controls: Controls = NO_CONTROLS
    parts: tuple[Part, ...] = ()
    changes: Changes = NO_CHANGES
    #: The sections of each multi-section line, by the numbers of its two buses and its id.
    sections: dict[tuple[frozenset[int], str], tuple[int, ...]] = field(default_factory=dict)

    def __repr__(self) -> str:
        return (
            f"<Network {self.name}: {len(self.buses.number)} buses, "
            f"{len(self.branches.origin)} branches, {len(self.units.node)} units>"
        )

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the grid. Stored checkpoints rely on it."""
        return network_digest(self)

    def energised(self, closed: np.ndarray) -> np.ndarray:
        """A mask of the nodes that the ``closed`` branches join to a slack."""
        island = groups(len(self.nodes.slack), self.branches.nodes[closed])
        return np.isin(island, island[self.nodes.slack])

    def added_beside(self, branch: int) -> list[int]:
        """The circuits that a study's changes have added between the buses of a branch."""
        ends = set(self.branches.buses[branch].tolist())
        return [k for k in self.changes.added if set(self.branches.buses[k].tolist()) == ends]

    def node_band(self, band_pu: np.ndarray) -> np.ndarray:
        """The band of each node, which keeps within those of its buses. A bottom of 0 is none."""
        band, (low, high) = np.tile([-np.inf, np.inf], (len(self.nodes.slack), 1)), band_pu.T
        np.maximum.at(band[:, 0], self.buses.node, np.where(low > 0, low, -np.inf))
        np.minimum.at(band[:, 1], self.buses.node, high)
        return band

    def flow_mva(self, voltage_pu: np.ndarray) -> np.ndarray:
        """The complex power that enters each branch at both ends, at these node voltages."""
        branches = self.branches
        ends = voltage_pu[branches.nodes]
        current = np.einsum("kij,kj->ki", branches.y_pu.reshape(-1, 2, 2), ends)
        return self.base_mva * ends * current.conj() * branches.in_service[:, None]
