"""The immutable network model, and the names by which users refer to its parts.

A *bus* is one of the user's buses. A *node* is a bus of the power flow: closed switches fuse
several buses into one node, and a three-winding transformer adds a node that is no bus.
"""

import hashlib
import re
from collections import defaultdict
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError, listing, suggest

BusName = int | str


class _Table:
    """Columns of equal length that cannot be changed."""

    def __post_init__(self) -> None:
        for name, values in vars(self).items():
            column = np.array(values)
            column.flags.writeable = False
            object.__setattr__(self, name, column)


@dataclass(frozen=True, eq=False)
class Nodes(_Table):
    shunt_pu: np.ndarray
    fixed_mva: np.ndarray  #: injection that is neither a load nor a unit, such as a ward's
    v_set_pu: np.ndarray
    slack: np.ndarray
    v_start_pu: np.ndarray  #: complex; at a slack it also gives the angle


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


@dataclass(frozen=True, eq=False)
class Branches(_Table):
    nodes: np.ndarray
    buses: np.ndarray  #: the numbers of the buses at both ends; -1 at a star point
    y_pu: np.ndarray  #: yff, yft, ytf, ytt
    ratio: np.ndarray  #: complex, at the from end
    in_service: np.ndarray
    closable: np.ndarray  #: False where an end has an open switch or a bus out of service
    rating_mva: np.ndarray  #: at each end; inf where there is none
    emergency_mva: np.ndarray  #: MATPOWER's rateB and rateC; inf where there is none
    origin: np.ndarray  #: such as "line 3"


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
class Network:
    """A grid in per unit. Get one from `load_network`."""

    name: str
    base_mva: float
    nodes: Nodes
    buses: Buses
    branches: Branches
    units: Units
    rating_basis: str
    source: Any = field(default=None)  #: a private copy of the pandapower net, if it was one

    def __repr__(self) -> str:
        return (
            f"<Network {self.name}: {len(self.buses.number)} buses, "
            f"{len(self.branches.origin)} branches, {len(self.units.node)} units>"
        )

    @cached_property
    def digest(self) -> str:
        """A fingerprint of the data."""
        digest = hashlib.sha256(repr(self.base_mva).encode())
        for table in (self.nodes, self.buses, self.branches, self.units):
            for column in fields(table):
                values = getattr(table, column.name)
                if values.dtype.kind in "fc":  # solved values differ in their last bits
                    values = np.round(values.view(float), 6) + 0.0
                digest.update(values.tobytes())
        return digest.hexdigest()

    @cached_property
    def _bus_positions(self) -> dict[BusName, list[int]]:
        positions: dict[BusName, list[int]] = defaultdict(list)
        for position, number in enumerate(self.buses.number.tolist()):
            positions[number].append(position)
            if name := _plain(self.buses.name[position]):
                positions[name].append(position)
        return dict(positions)

    def bus(self, name: BusName) -> int:
        """The position of a bus, given by number, or by name as a string."""
        if isinstance(name, str):
            found = self._bus_positions.get(_plain(name))
            return self._only(name, found) if found else self.bus_in_label(name)
        return self._only(name, self._bus_positions.get(name))

    def bus_in_label(self, text: str) -> int:
        """The position of a bus inside a label or a column name, where digits are its number."""
        key = int(text) if re.fullmatch(r"\s*[0-9]{1,18}\s*", text) else _plain(text)
        return self._only(text.strip(), self._bus_positions.get(key))

    def _only(self, name: BusName, found: list[int] | None) -> int:
        if not found:
            numbers = self.buses.number
            hint = "" if str(name).isdigit() else suggest(name, self.buses.name[:5000])
            raise InputError(
                f"{self.name} has no bus {name}; its numbers lie between {numbers.min()} and "
                f"{numbers.max()}.{hint}"
            )
        if len(found) > 1:
            sharing = listing(self.buses.number[found])
            raise InputError(f"buses {sharing} all have the name '{name}'; use a number.")
        return found[0]

    @cached_property
    def _circuits(self) -> dict[frozenset[int] | str, list[int]]:
        circuits: dict[frozenset[int] | str, list[int]] = defaultdict(list)
        for k, ends in enumerate(self.branches.buses.tolist()):
            if not (origin := str(self.branches.origin[k])).startswith("xward"):
                circuits[origin].append(k)
            if min(ends) >= 0:
                circuits[frozenset(ends)].append(k)
        return dict(circuits)

    @cached_property
    def branch_labels(self) -> tuple[str, ...]:
        """``88-89``, or ``89-92#2`` for one of several circuits, or ``trafo3w 0``."""
        labels = []
        for k, (a, b) in enumerate(self.branches.buses.tolist()):
            if min(a, b) < 0:
                labels.append(str(self.branches.origin[k]))
            else:
                parallel = self._circuits[frozenset((a, b))]
                labels.append(f"{a}-{b}" + f"#{parallel.index(k) + 1}" * (len(parallel) > 1))
        return tuple(labels)

    def branch(self, label: str) -> tuple[int, ...]:
        """The positions of a labelled branch: one, or three for a three-winding transformer."""
        if found := self._circuits.get(_plain(label)):
            return tuple(found)
        parts = re.fullmatch(r"(.*?)(?:#\s*([0-9]{1,9})\s*)?", label.replace("–", "-"), re.S)
        ends, circuit = parts.groups() if parts else (label, None)
        parallel = self._between(ends, label)
        choices = listing(self.branch_labels[k] for k in parallel)
        if circuit is None and len(parallel) > 1:
            raise InputError(f"branch '{label}' fits several circuits; choose from {choices}.")
        if not 1 <= int(circuit or 1) <= len(parallel):
            raise InputError(f"{self.name} has no branch '{label}'; it has {choices}.")
        return (parallel[int(circuit or 1) - 1],)

    def _between(self, ends: str, label: str) -> list[int]:
        reason = "write a branch as 88-89, or as 89-92#2 for one of several circuits."
        for dash in re.finditer("-", ends):  # a bus name may itself hold a dash
            try:
                pair = [self.bus_in_label(ends[: dash.start()])]
                pair.append(self.bus_in_label(ends[dash.end() :]))
            except InputError as error:
                reason = str(error)
                continue
            numbers = self.buses.number[pair].tolist()
            if found := self._circuits.get(frozenset(numbers)):
                return found
            near = np.flatnonzero((self.branches.buses == numbers[0]).any(axis=1))
            reason = f"bus {numbers[0]} has {listing(self.branch_labels[k] for k in near)}."
        raise InputError(f"there is no branch '{label}': {reason}")

    def units_at(self, bus: int) -> np.ndarray:
        """The dispatchable units at a bus position, and at the buses fused with it."""
        return np.flatnonzero((self.units.node == self.buses.node[bus]) & self.units.dispatchable)

    def energised(self, closed: np.ndarray) -> np.ndarray:
        """A mask of the nodes that the ``closed`` branches join to a slack."""
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import connected_components

        n, (a, b) = len(self.nodes.slack), self.branches.nodes[closed].T
        island = connected_components(csr_matrix((np.ones(len(a)), (a, b)), (n, n)), False)[1]
        return np.isin(island, island[self.nodes.slack])

    def flow_mva(self, voltage_pu: np.ndarray) -> np.ndarray:
        """The complex power that enters each branch at both ends, at these node voltages."""
        branches = self.branches
        ends = voltage_pu[branches.nodes]
        current = np.einsum("kij,kj->ki", branches.y_pu.reshape(-1, 2, 2), ends)
        return self.base_mva * ends * current.conj() * branches.in_service[:, None]


def _plain(text: str) -> str:
    return " ".join(text.split()).casefold()
