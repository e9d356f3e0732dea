"""What the statements of .sub, .con and .mon files mean in a network."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import combinations_with_replacement

import numpy as np

from ..errors import InputError
from ..formats.psse.lists import Statement, read_contingencies, read_monitored, read_subsystems
from ..grid import actions
from ..grid.lists import Band, Contingency, Flowgate, Monitored, VoltageRange
from ..grid.network import Network
from ..grid.outages import branch_outage, sections
from .limits import flowgate
from .selection import branches_within, kv_between, select_buses

MAX_CASES = 200_000  #: of one DOUBLE statement
_ACTIONS = (
    "a contingency may open and close branches, disconnect buses, remove machines, loads and "
    "shunts, and change a bus's load or generation, with no DISPATCH"
)


class Reader:
    """One list file. It notes each line that cannot be resolved, and reads on."""

    def __init__(self, network: Network, text: str) -> None:
        self.network, self.text, self.lines = network, text, text.split("\n")
        self.unresolved: dict[int, str] = {}
        self.doubts: list[str] = []
        self.passed = 0  #: outages of what is out of service already

    @contextmanager
    def at(self, statement: Statement) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.unresolved.setdefault(statement.line, str(error))

    def known(self, statements: list[Statement], hint: str = "") -> list[Statement]:
        """Those that can be obeyed. Each other one is noted as unresolved, in its own words."""
        for statement in statements:
            if statement.kind == "unknown":
                late = statement.keys.get("after_end")
                cause = "follows the END of the file" if late else "is not understood"
                words = self.lines[statement.line - 1].strip()[:80]
                self.unresolved[statement.line] = f"'{words}' {cause}{hint}."
            elif statement.kind == "unended" and len(statements) > 1:
                self.doubts.append("It does not close with an END of its own; is it cut short?")
        return [x for x in statements if x.kind not in ("unknown", "unended")]

    def subsystem(self, name: str) -> np.ndarray:
        """A mask of the buses of a subsystem."""
        entry = name[1:] if name.startswith("=") else f"subsystem {name}"
        return np.isin(np.arange(len(self.network.buses.node)), select_buses(self.network, entry))

    def selected(self, kind: str, low: float, high: float) -> np.ndarray:
        """A mask of the buses whose number, area, zone or owner lies in a range."""
        buses = self.network.buses
        if kind == "bus":
            chosen = (buses.number >= low) & (buses.number <= high)
        else:
            names = getattr(buses, kind)
            numbers = [name for name in np.unique(names) if re.fullmatch("[0-9]{1,18}", name)]
            chosen = np.isin(names, [name for name in numbers if low <= int(name) <= high])
        if not chosen.any():
            which = f"{low}" if low == high else f"from {low} to {high}"
            raise InputError(f"{self.network.name} has no {kind} {which}.")
        return chosen

    def group(self, name: str, group: Statement) -> np.ndarray:
        """In a JOIN, a bus meets every kind of selector. Outside one, it meets any."""
        none = np.zeros(len(self.network.buses.node), dtype=bool)
        selectors = self.known(group.parts)
        by_kind = dict.fromkeys((selector.kind for selector in selectors), none)
        for selector in selectors:
            kind, keys = selector.kind, selector.keys
            with self.at(selector):
                if kind == "kv_range":
                    chosen = kv_between(self.network, keys["lo"], keys["hi"])
                else:
                    chosen = self.selected(kind, keys["from"], keys["to"])
                by_kind[kind] = by_kind[kind] | chosen
        if group.kind == "join" or len(by_kind) < 2:
            return np.all(list(by_kind.values()) or [none], axis=0)
        if (level := by_kind.pop("kv_range", None)) is not None:
            self.doubts.append(
                f"In subsystem {name}, a voltage level stands outside any JOIN. It is taken to "
                "narrow the other lines there, and not to add to them."
            )
        return np.any(list(by_kind.values()), axis=0) & (True if level is None else level)

    def subsystems(self) -> dict[str, tuple[int, ...]]:
        """The buses of each subsystem of a .sub file."""
        found = dict(self.network.lists.subsystems)
        for statement in self.known(read_subsystems(self.text)):
            name = " ".join(statement.keys["name"].split())
            chosen = np.any([self.group(name, group) for group in statement.parts], axis=0)
            with self.at(statement):
                if name.casefold() in found:
                    raise InputError(f"another subsystem has the name '{name}'.")
                found[name.casefold()] = tuple(np.flatnonzero(chosen).tolist())
        return found

    def label(self, statement: Statement) -> str:
        keys = statement.keys
        ends = keys.get("buses") or (keys["from"], keys["to"])
        return f"{'-'.join(map(str, ends))}:{keys['circuit']}"

    def machine(self, bus: int, name: str) -> int:
        """A unit by its id. In a grid without ids, a number counts those at the bus."""
        network = self.network
        at = np.flatnonzero(np.append(network.units.bus, network.idle.bus) == network.bus(bus))
        if network.has_ids:
            found = network.units_named(f"{bus}:{name}")
        else:
            rows = [(network.unit_origins[k].split(), k) for k in at.tolist()]
            rows.sort(key=lambda row: (row[0][0], int(row[0][-1])))
            found = [k for place, (_, k) in enumerate(rows, start=1) if str(place) == name]
        if len(found) != 1:
            raise InputError(f"bus {bus} has no machine {name}; it has {len(at)} in all.")
        return found[0]

    def outage(self, action: Statement) -> tuple[list[int], list[int]]:
        """The branches in service that a statement opens, and the running units that it trips."""
        network, keys = self.network, action.keys
        branches, units = [], []
        if action.kind in ("open_branch", "open_three_winding"):
            label = self.label(action)
            branches = list(sections(network, label) or network.branch(label))
        elif action.kind == "open_winding":
            windings = network.branch(self.label(action))
            branches = [k for k in windings if keys["buses"][0] in network.branches.buses[k]]
        elif action.kind == "remove_machine":
            units = [self.machine(keys["bus"], keys["id"])]
        elif action.kind == "disconnect_bus":
            node = network.buses.node[bus := network.bus(keys["bus"])]
            if (network.buses.node == node).sum() > 1:
                raise InputError(f"a closed switch makes bus {keys['bus']} one with another.")
            branches = np.flatnonzero((network.branches.nodes == node).any(axis=1)).tolist()
            units = network.units_at(bus).tolist()
        branches = [k for k in branches if network.branches.in_service[k]]
        units = [k for k in units if k < len(network.units.node)]
        self.passed += not (branches or units)
        return branches, units

    def case(self, statement: Statement, name: str) -> Contingency | None:
        """A whole case, or none: without one of its actions it would be another."""
        branches: set[int] = set()
        units: set[int] = set()
        taken, others = [], []
        for part in statement.parts:
            with self.at(part):
                if found := actions.action(self.network, self.lines[part.line - 1].split("/")[0]):
                    taken.append(found)
                    self.passed += not (found.closed or found.changes)
                else:
                    others.append(part)
        for part in self.known(others, f"; {_ACTIONS}"):
            with self.at(part):
                opened, tripped = self.outage(part)
                branches.update(opened)
                units.update(tripped)
        if faulty := [part.line for part in statement.parts if part.line in self.unresolved]:
            self.unresolved[faulty[0]] += f" It is part of contingency {name}."
            return None
        self.passed += not statement.parts
        case = Contingency(name, tuple(sorted(branches)), tuple(sorted(units)))
        case = actions.with_actions(self.network, case, taken)
        return case if any(case.content) else None

    def scope(self, keys: dict, ties: bool) -> np.ndarray:
        """A mask of the branches inside a subsystem, or of those that leave it."""
        inside = self.subsystem(keys["subsystem"])
        level = kv_between(self.network, *keys["kv_range"]) if "kv_range" in keys else True
        whole, partly, lowest = branches_within(self.network, inside & level)
        if ties:  # KVRANGE asks only for the level of the end that is inside
            return partly & ~branches_within(self.network, inside)[0]
        return whole | (lowest & keys.get("low_voltage_3w", False))

    def automatic(self, keys: dict, skipped: list[int]) -> list[Contingency]:
        network, order, target = self.network, keys["order"], keys["target"]
        if order not in ("single", "double") or target not in ("branch", "tie", "unit"):
            raise InputError(f"'{order} {target}' is not modelled.")
        if target == "unit":
            inside = self.subsystem(keys["subsystem"])[network.units.bus]
            units = np.flatnonzero(inside & network.units.dispatchable).tolist()
            cases = [Contingency(network.unit_label(k), units=(k,)) for k in units]
        else:
            chosen = self.scope(keys, target == "tie") & network.branches.in_service
            chosen[skipped] = False
            rows = np.flatnonzero(chosen).tolist()
            cases = list(dict.fromkeys(branch_outage(network, k) for k in rows))
        if order == "single":
            return cases
        if (count := len(cases) * (len(cases) - 1) // 2) > MAX_CASES:
            raise InputError(f"its {count:,} cases are over the limit of {MAX_CASES:,}.")
        return [
            Contingency(
                f"{a.name}+{b.name}",
                tuple(sorted(a.branches + b.branches)),
                a.units + b.units,
                a.circuits + b.circuits,
            )
            for a, b in combinations_with_replacement(cases, 2)
            if a is not b or a.circuits
        ]

    def contingencies(self) -> list[tuple[Contingency, bool]]:
        """The cases of a .con file, and whether the file names each."""
        found: list[tuple[Contingency, bool]] = []
        names, skipped = {"base"}, []
        for statement in self.known(read_contingencies(self.text)):
            with self.at(statement):
                if statement.kind == "skip":
                    skipped += list(self.network.branch(self.label(statement)))
                elif statement.kind == "automatic":
                    found += [(case, False) for case in self.automatic(statement.keys, skipped)]
                else:
                    name = statement.keys["name"]
                    names.add(name := name + f" (line {statement.line})" * (name in names))
                    if case := self.case(statement, name):
                        found.append((case, True))
        return found

    def buses(self, statement: Statement) -> tuple[int, ...]:
        """Those whose voltages a statement monitors."""
        match statement.keys["scope"]:
            case {"kind": "all_buses"}:
                chosen = self.subsystem("=all")
            case {"kind": "bus" | "area" | "zone" | "owner" as kind} as scope:
                chosen = self.selected(kind, scope[kind], scope[kind])
            case {"kind": "kv", "kv": kv}:
                chosen = self.subsystem(f"={kv:f} kV")
            case {"kind": "subsystem", "name": name}:
                chosen = self.subsystem(name)
            case {"kind": "subsystem_kv", "name": name, "kv": kv}:
                chosen = self.subsystem(name) & kv_between(self.network, kv, kv)
            case scope:
                raise InputError(f"the scope '{scope['kind']}' is not modelled.")
        if not chosen.any():
            self.doubts.append(f"Line {statement.line} selects no bus.")
        return tuple(np.flatnonzero(chosen).tolist())

    def interface(self, statement: Statement) -> Flowgate:
        keys = statement.keys
        for part in self.known(statement.parts):
            with self.at(part):
                self.network.branch(self.label(part))
        if keys.get("retained") or any(part.line in self.unresolved for part in statement.parts):
            raise InputError(f"interface {keys['name']} has a line that is not resolved.")
        if not statement.parts or keys.get("rating_mw", 0) < 0:
            raise InputError(f"interface {keys['name']} has no branch, or a negative rating.")
        limit = keys.get("rating_mw") or np.inf
        labels = tuple(map(self.label, statement.parts))
        return flowgate(self.network, keys["name"], labels, (limit, limit))

    def branches(self, statement: Statement) -> list[int]:
        """Those that a statement lists, or that lie in a subsystem or leave it."""
        if statement.kind != "branches":
            chosen = self.scope(statement.keys, statement.kind == "ties_from_subsystem")
            return np.flatnonzero(chosen).tolist()
        found: list[int] = []
        for part in self.known(statement.parts):
            with self.at(part):
                found += self.network.branch(self.label(part))
        return found

    def monitored(self) -> Monitored:
        """What a .mon file adds to that which is monitored."""
        before = self.network.lists.monitored
        branches, ranges, deviations = before.branches, before.ranges, before.deviations
        interfaces = {gate.name: gate for gate in before.interfaces}
        for statement in self.known(read_monitored(self.text)):
            kind, keys = statement.kind, statement.keys
            with self.at(statement):
                if kind == "interface":
                    gate = self.interface(statement)
                    if interfaces.setdefault(gate.name, gate) != gate:
                        raise InputError(f"another interface has the name '{gate.name}'.")
                elif kind == "voltage_deviation" and (buses := self.buses(statement)):
                    deviations += ((buses, _deviation(keys)),)
                elif kind == "voltage_range" and (buses := self.buses(statement)):
                    ranges += (VoltageRange(buses, *_bands(keys)),)
                elif kind in ("branches", "branches_in_subsystem", "ties_from_subsystem"):
                    branches = (branches or ()) + tuple(self.branches(statement))
        if branches == ():
            self.doubts.append("Its statements select no branch, so none is monitored by them.")
        branches = branches and tuple(sorted(set(branches)))
        return Monitored(branches, ranges, tuple(interfaces.values()), deviations)


def _bands(keys: dict) -> list[Band]:
    """The band of a range; of four values, that before a contingency and then that after one."""
    pairs = (("pre_min", "pre_max"), ("vmin", "vmax"))
    bands = [(keys[low], keys[high]) for low, high in pairs if low in keys]
    if not all(0 <= low < high <= 5 for low, high in bands):
        raise InputError("a range is two voltages in per unit, the lower first.")
    return bands


def _deviation(keys: dict) -> Band:
    """The band that a drop and a rise leave. With no rise given, any is allowed."""
    if not all(0 < keys[side] <= 1 for side in ("down", "up") if side in keys):
        raise InputError("a deviation is a drop and then a rise, in per unit and above 0.")
    return -keys["down"], keys.get("up", np.inf)
