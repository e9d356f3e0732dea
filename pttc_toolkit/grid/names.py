"""The names by which users refer to the buses, branches and units of a network."""

import re
from collections import defaultdict
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, listing, suggest

if TYPE_CHECKING:
    from .lists import Changes
    from .network import Branches, Buses, Idle, Nodes, Units

BusName = int | str
MAX_NAME = 200  #: characters of a bus's name inside a label
_BY_ORDER = re.compile(r"(.*)#\s*([0-9]{1,9})\s*", re.S)
_BY_ID = re.compile(r"(.*)(?::|\sckt\s)\s*'?([^\s':]{1,12})\s*'?\s*", re.I | re.S)
_THREE = re.compile("-".join([r"\s*([0-9]{1,18})\s*"] * 3))


class Names:
    """The part of `Network` that turns names into positions, and back."""

    name: str
    nodes: "Nodes"
    buses: "Buses"
    branches: "Branches"
    units: "Units"
    idle: "Idle"
    has_ids: bool
    changes: "Changes"

    @cached_property
    def _bus_positions(self) -> dict[BusName, list[int]]:
        positions: dict[BusName, list[int]] = defaultdict(list)
        for position, number in enumerate(self.buses.number.tolist()):
            positions[number].append(position)
            if name := folded(self.buses.name[position]):
                positions[name].append(position)
        return dict(positions)

    def bus(self, name: BusName) -> int:
        """The position of a bus, given by number, or by name as a string."""
        if isinstance(name, str):
            found = self._bus_positions.get(folded(name))
            return self._only(name, found) if found else self.bus_in_label(name)
        return self._only(name, self._bus_positions.get(name))

    def may_be_bus(self, name: BusName) -> bool:
        """False if `bus` would refuse the name. That is quicker to know than what to suggest."""
        keys = (folded(name), _bus_key(name)) if isinstance(name, str) else (name,)
        return any(key in self._bus_positions for key in keys)

    def bus_in_label(self, text: str) -> int:
        """The position of a bus inside a label or a column name, where digits are its number."""
        return self._only(text.strip(), self._bus_positions.get(_bus_key(text)))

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
    def node_labels(self) -> tuple[str, ...]:
        """The number of the first of the user's buses at each node; "" at a hidden one."""
        numbers = dict(zip(self.buses.node[::-1].tolist(), self.buses.number[::-1], strict=True))
        return tuple(str(numbers.get(node, "")) for node in range(len(self.nodes.slack)))

    @cached_property
    def _circuits(self) -> dict[frozenset[int] | str, list[int]]:
        circuits: dict[frozenset[int] | str, list[int]] = defaultdict(list)
        for k, ends in enumerate(self.branches.buses.tolist()):
            if not (origin := str(self.branches.origin[k])).startswith("xward"):
                circuits[folded(origin)].append(k)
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
                labels.append(f"{a}-{b}#{parallel.index(k) + 1}" if parallel[1:] else f"{a}-{b}")
        return tuple(labels)

    @cached_property
    def _stars(self) -> dict[frozenset[int] | str, list[int]]:
        """The first winding of each three-winding transformer, by its buses."""
        stars: dict[frozenset[int] | str, list[int]] = defaultdict(list)
        for key, windings in self._circuits.items():
            if isinstance(key, str) and key.startswith("trafo3w"):
                stars[frozenset(self.branches.buses[windings].max(axis=1).tolist())] += windings[:1]
        return dict(stars)

    def branch(self, label: str) -> tuple[int, ...]:
        """The positions of a labelled branch: one, or three for a three-winding transformer."""
        return self.branch_from(label)[0]

    def branch_from(self, label: str) -> tuple[tuple[int, ...], int | None]:
        """As `branch`, and the number of the bus that the label names first, if it names any."""
        if found := self._circuits.get(folded(label)):
            return tuple(found), None
        ends, order, circuit = self._parts(label)
        first, parallel = self._between(ends, label)
        if circuit:
            chosen = self._with_id(parallel, circuit)
        elif order is not None:
            chosen = parallel[order - 1 : order]
        else:  # a circuit that the study adds leaves the plain label to the file's own
            chosen = [k for k in parallel if k not in self.changes.added] or parallel
        if len(chosen) == 1:
            return tuple(self._circuits[folded(self.branches.origin[chosen[0]])]), first
        choices = listing(map(self._spelt_out, parallel))
        if chosen:
            raise InputError(f"branch '{label}' fits several circuits; choose from {choices}.")
        raise InputError(f"{self.name} has no branch '{label}'; it has {choices}.")

    def is_branch(self, label: str) -> bool:
        """Whether a label has the form of a branch's, with buses that exist."""
        return folded(label) in self._circuits or self._joins_buses(self._parts(label)[0])

    def _joins_buses(self, ends: str) -> bool:
        return _THREE.fullmatch(ends) is not None or any(
            _bus_key(ends[: dash.start()]) in self._bus_positions
            and _bus_key(ends[dash.end() :]) in self._bus_positions
            for dash in re.finditer("-", ends[:MAX_NAME])
        )

    def _parts(self, label: str) -> tuple[str, int | None, str]:
        """The ends in a label, then the circuit's place in file order or its id."""
        label = label.replace("–", "-")
        if parts := _BY_ORDER.fullmatch(label):
            return parts[1], int(parts[2]), ""
        if (parts := _BY_ID.fullmatch(label)) and not self._joins_buses(label):
            return parts[1], None, parts[2]
        return label, None, ""

    def _with_id(self, parallel: list[int], circuit: str) -> list[int]:
        """The circuits with an id. In a grid without ids, a number counts them in file order."""
        branches = self.branches
        if self.has_ids:
            return [k for k in parallel if folded(branches.name[k]) == folded(circuit)]
        if not re.fullmatch("[0-9]+", circuit) or (branches.circuits[parallel] > 1).any():
            return []
        return parallel[int(circuit) - 1 : int(circuit)]

    def _spelt_out(self, k: int) -> str:
        label, count = self.branch_labels[k], self.branches.circuits[k]
        if self.has_ids and not label.startswith("trafo3w"):
            return f"{label} ({label.partition('#')[0]}:{self.branches.name[k]})"
        return f"{label} ({count} circuits as one)" if count > 1 else label

    def _between(self, ends: str, label: str) -> tuple[int, list[int]]:
        """The first of the buses named, and the circuits that join them."""
        reason = "write a branch as 88-89, or as 89-92#2 for one of several circuits."
        for dash in re.finditer("-", ends[:MAX_NAME]):  # a bus name may itself hold a dash
            try:
                pair = [self.bus_in_label(ends[: dash.start()])]
                pair.append(self.bus_in_label(ends[dash.end() :]))
            except InputError as error:
                reason = str(error)
                continue
            numbers = self.buses.number[pair].tolist()
            if found := self._circuits.get(frozenset(numbers)):
                return numbers[0], found
            near = np.flatnonzero((self.branches.buses == numbers[0]).any(axis=1))
            reason = f"bus {numbers[0]} has {listing(self.branch_labels[k] for k in near)}."
        if three := _THREE.fullmatch(ends):
            if found := self._stars.get(frozenset(map(int, three.groups()))):
                return int(three[1]), found
            reason = "no three-winding transformer joins these buses."
        raise InputError(f"there is no branch '{label}': {reason}")

    def units_at(self, bus: int, or_changed: bool = False) -> np.ndarray:
        """The dispatchable units at a bus position, and at the buses fused with it.

        With ``or_changed``, a bus that has none left gives those that the study took out.
        """
        return self._units_among(self.units.node == self.buses.node[bus], or_changed)

    def _units_among(self, chosen: np.ndarray, or_changed: bool = False) -> np.ndarray:
        """As `units_at`, for a mask over the units."""
        if or_changed and not (chosen & self.units.dispatchable).any():
            return np.intersect1d(np.flatnonzero(chosen), self.changes.units_out).astype(int)
        return np.flatnonzero(chosen & self.units.dispatchable)

    def is_no_generator(self, unit: int) -> bool:
        """Whether a unit is the end of a DC line, or an equivalent."""
        is_fixed = unit < len(self.units.node) and not self.units.dispatchable[unit]
        return is_fixed and unit not in self.changes.units_out

    @cached_property
    def unit_names(self) -> np.ndarray:
        """The names of ``units``, then of ``idle``. Positions of units count in this order."""
        return np.append(self.units.name, self.idle.name)

    @cached_property
    def unit_origins(self) -> np.ndarray:
        """Likewise their origins, such as ``gen 3``."""
        return np.append(self.units.origin, self.idle.origin)

    @cached_property
    def _unit_positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = defaultdict(list)
        for k, name in enumerate(self.unit_names):
            positions[folded(name)].append(k)
        for k, origin in enumerate(self.unit_origins):
            positions[folded(f"unit {origin}")].append(k)
        return {name: found for name, found in positions.items() if name}

    def units_named(self, name: str) -> list[int]:
        """The units with a name, or with one such as ``unit sgen 3``: ``units``, then ``idle``."""
        return self._unit_positions.get(folded(name), [])

    def unit_label(self, unit: int) -> str:
        """What a study can call a unit in service: its name if that is its own alone."""
        name = str(self.units.name[unit]).strip()
        clear = self.units_named(name) == [unit] and not re.match(r"gen\s|base$", name, re.I)
        return name if clear and not self.is_branch(name) else f"unit {self.units.origin[unit]}"


def _bus_key(text: str) -> BusName:
    return int(text) if re.fullmatch(r"\s*[0-9]{1,18}\s*", text) else folded(text)


def folded(text: str) -> str:
    """A name in the form in which names are compared: whatever its case and spacing."""
    return " ".join(text.split()).casefold()
