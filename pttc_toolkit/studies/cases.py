"""The intact grid and its contingencies."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np

from ..errors import InputError, listing, located, suggest
from ..grid.lists import Contingency
from ..grid.network import Network
from .schema import AllOutages, NamedOutage, Settings
from .selection import select_nodes
from .studyfile import ListFile

ONE_CIRCUIT = "one circuit of "


def _units(network: Network, label: str) -> list[int]:
    """The units that a label names: all those at a bus, or one by name. None for a branch."""
    named = [] if network.is_branch(label) else network.units_named(label)
    if trip := re.fullmatch(r"\s*gen\s+(.+)", label, re.I):
        try:
            if len(found := network.units_at(network.bus_in_label(trip[1]))):
                return found.tolist()
            raise InputError(f"'{label}': there is no unit in service at that bus.")
        except InputError:
            if not (named := named or network.units_named(trip[1]) * (":" in label)):
                raise
    if len(named) > 1:
        origins = [*network.units.origin, *network.idle.origin]
        choices = listing(f"unit {origins[k]}" for k in named)
        raise InputError(f"several units have the name '{label}'; choose from {choices}.")
    if named and named[0] < len(network.units.node) and not network.units.dispatchable[named[0]]:
        raise InputError(f"'{label}' is part of a DC line or an equivalent, and cannot trip.")
    return named


def _outage(network: Network, label: str) -> Contingency:
    """What one label takes out, whether or not it is in service."""
    if units := _units(network, label):
        return Contingency(label, units=tuple(units))
    one = re.fullmatch(r"\s*one\s+circuit\s+of\s+(.+)", label, re.I)
    try:
        branches = network.branch(one[1] if one else label)
    except InputError as error:
        names = [name for name in (*network.units.name, *network.idle.name) if name]
        if not names or network.is_branch(label):
            raise
        raise InputError(f"{error} No unit has that name.{suggest(label, names)}") from None
    return Contingency(label, circuits=branches) if one else Contingency(label, branches)


def _named(network: Network, labels: tuple[str, ...], name: str = "") -> Contingency:
    branches: set[int] = set()
    units: set[int] = set()
    opened: Counter[int] = Counter()
    for label in labels:
        out = _outage(network, label)
        if not out.units and not network.branches.in_service[[*out.branches, *out.circuits]].any():
            raise InputError(f"branch '{label}' is already out of service.")
        branches.update(out.branches)
        units.update(out.units)
        opened.update(out.circuits)
    for k, count in opened.items():
        if count > network.branches.circuits[k]:
            raise InputError(f"branch {network.branch_labels[k]} has fewer than {count} circuits.")
        if count == network.branches.circuits[k]:
            branches.add(k)
    circuits = [k for k in opened.elements() if k not in branches]
    name = name.strip() or "+".join(label.strip() for label in labels)
    return Contingency(name, *(tuple(sorted(part)) for part in (branches, units, circuits)))


def branch_outage(network: Network, k: int) -> Contingency:
    """The single outage of a branch: one of its circuits, or all windings of a transformer."""
    label = network.branch_labels[k]
    if network.branches.circuits[k] > 1:
        return Contingency(ONE_CIRCUIT + label, circuits=(k,))
    return Contingency(label, network.branch(label) if label.startswith("trafo3w") else (k,))


def _single_outages(network: Network, which: AllOutages) -> list[Contingency]:
    buses, branches, units = network.buses, network.branches, network.units
    inside = select_nodes(network, which.within or ("all",))
    kv = np.zeros(len(inside))
    kv[buses.node] = buses.base_kv
    chosen = branches.in_service & inside[branches.nodes].any(axis=1)
    chosen &= kv[branches.nodes].max(axis=1) >= which.min_kv
    chosen &= ~np.char.startswith(branches.origin, "xward")
    with located("exclude"):
        excluded = [_outage(network, label) for label in which.exclude]
    chosen[[k for out in excluded for k in (*out.branches, *out.circuits)]] = False
    cases = [branch_outage(network, k) for k in np.flatnonzero(chosen).tolist()]
    if which.generators:
        spared = {unit for out in excluded for unit in out.units}
        inside &= (kv >= which.min_kv) & ~network.nodes.slack
        for bus in dict.fromkeys(units.bus[units.dispatchable & inside[units.node]].tolist()):
            if not spared.issuperset(tripped := tuple(network.units_at(bus).tolist())):
                cases.append(Contingency(f"gen {buses.number[bus]}", units=tripped))
    if not cases:
        raise InputError("'all N-1' selects no branch; check 'within', 'min_kv' and 'exclude'.")
    return cases


def _entry(network: Network, position: int, entry: object) -> Iterator[tuple[Contingency, bool]]:
    """The cases of one entry, and whether the user gave each its name."""
    if isinstance(entry, AllOutages):
        yield from ((case, False) for case in _single_outages(network, entry))
    elif isinstance(entry, ListFile):
        yield from network.lists.outages[position]
    elif isinstance(entry, NamedOutage):
        yield _named(network, entry.out, entry.name), True
    elif isinstance(entry, tuple):
        yield _named(network, entry), False


def contingencies(network: Network, settings: Settings) -> list[Contingency]:
    """``base``, then each contingency in the study's order. Only a named one may repeat another."""
    found = {"base": Contingency("base")}
    outages = set()
    for position, entry in enumerate(settings.contingencies, start=1):
        with located(f"contingencies[{position}]"):
            for case, named in _entry(network, position, entry):
                outage = case.branches, case.units, case.circuits
                if (named or outage not in outages) and found.setdefault(case.name, case) != case:
                    raise InputError(f"another case has the name '{case.name}'.")
                outages.add(outage)
    return list(found.values())
