"""The buses and branches that an entry of a study names."""

import re

import numpy as np

from ..errors import InputError, listing, suggest
from ..grid.names import folded
from ..grid.network import BusName, Network

_KV = r"([0-9]{1,4}(?:\.[0-9]+)?)"
_LEVEL = re.compile(rf"(?:(.+?) (?:at )?)??{_KV}(?: ?[-–] ?{_KV})? ?kv")
_KIND = re.compile("(area|zone|owner|subsystem) (.+)")


def kv_between(network: Network, low: float, high: float) -> np.ndarray:
    """A mask of the buses whose nominal voltage lies in a range, both ends included."""
    return (network.buses.base_kv > low - 1e-6) & (network.buses.base_kv < high + 1e-6)


def _named_group(network: Network, text: str) -> np.ndarray | None:
    if text == "all":
        return np.arange(len(network.buses.node))
    found = [network.lists.subsystems.get(text)]
    if parts := _KIND.fullmatch(text):
        if parts[1] == "subsystem":
            found.append(network.lists.subsystems.get(parts[2]))
        else:
            names, position = np.unique(getattr(network.buses, parts[1]), return_inverse=True)
            names = np.array([folded(name) for name in names])
            wanted = parts[2] if parts[2] in names else network.aliases.get(text)
            found.append(tuple(np.flatnonzero((names == wanted)[position]).tolist()) or None)
    if len(groups := {group for group in found if group is not None}) > 1:
        raise InputError(f"'{text}' is also a subsystem with other buses; rename that.")
    if groups == {()}:
        raise InputError(f"the subsystem '{text}' holds no bus.")
    return np.array(groups.pop(), dtype=int) if groups else None


def _group(network: Network, entry: BusName, levels: bool = True) -> np.ndarray | None:
    """The buses of a group, or None if the entry does not have the form of one."""
    text = folded(str(entry))
    if (buses := _named_group(network, text)) is not None:
        return buses
    if text.startswith("not ") and (inside := _group(network, text[4:], levels)) is not None:
        if not len(others := np.setdiff1d(np.arange(len(network.buses.node)), inside)):
            raise InputError(f"'{entry}' leaves no bus.")
        return others
    if levels and (level := _LEVEL.fullmatch(text)):
        chosen = kv_between(network, float(level[2]), float(level[3] or level[2]))
        if (within := _group(network, level[1] or "all", False)) is None:
            return None
        if not chosen[within].any():
            known_kv = listing(f"{kv:g}" for kv in np.unique(network.buses.base_kv[within])[::-1])
            raise InputError(f"'{entry}' names no bus; the levels there are {known_kv} kV.")
        return within[chosen[within]]
    if parts := _KIND.fullmatch(text):
        names = network.lists.subsystems if parts[1] == "subsystem" else None
        known = sorted(set(getattr(network.buses, parts[1]) if names is None else names) - {""})
        hint = " Name the .sub file in 'subsystems'." if names == {} else ""
        raise InputError(f"{network.name} has no {entry}; it has {listing(known) or 'none'}.{hint}")
    return None


def select_buses(network: Network, entry: BusName) -> np.ndarray:
    """The positions that an entry names.

    It is a bus, ``"area 2"``, ``"zone north"``, a subsystem, ``"all"``, or a voltage level, alone
    or after a group: ``"230 kV"``, ``"area 2 at 100-345 kV"``. ``"not area 1"`` is all the rest.
    """
    buses, subsystems = network.buses, network.lists.subsystems
    is_other = isinstance(entry, str) and not network.may_be_bus(entry)
    if is_other and (group := _group(network, str(entry))) is not None:
        return group
    try:
        chosen = np.flatnonzero(buses.node == buses.node[network.bus(entry)])
    except InputError as error:
        if isinstance(entry, str) and (group := _group(network, entry)) is not None:
            return group
        raise InputError(f"{error}{suggest(entry, subsystems)}") from None
    same = subsystems.get(folded(entry)) if isinstance(entry, str) else None
    if same is not None and same != tuple(chosen):
        raise InputError(f"'{entry}' is a bus too; write its number, or 'subsystem {entry}'.")
    return chosen


def select_nodes(network: Network, entries: tuple[BusName, ...]) -> np.ndarray:
    """A mask of the nodes that any of the entries names."""
    chosen = np.zeros(len(network.nodes.slack), dtype=bool)
    for entry in entries:
        chosen[network.buses.node[select_buses(network, entry)]] = True
    return chosen


def branches_within(network: Network, buses: np.ndarray) -> tuple[np.ndarray, ...]:
    """Masks of the branches with all their buses in a mask of buses, and of those with any.

    A three-winding transformer counts as one. The third mask is of those among them whose bus of
    lowest voltage is inside.
    """
    branches, numbers = network.branches, network.buses.number
    ends, inside = branches.buses, np.isin(branches.buses, numbers[buses])
    whole, partly = inside[:, 0] & inside[:, 1], inside[:, 0] | inside[:, 1]
    lowest = np.zeros(len(ends), dtype=bool)
    for origin in np.unique(branches.origin[branches.of_kind("trafo3w")]):
        rows = list(network.branch(origin))
        at = [network.bus(number) for number in ends[rows].max(axis=1).tolist()]
        whole[rows], partly[rows] = buses[at].all(), buses[at].any()
        lowest[rows] = buses[at][network.buses.base_kv[at].argmin()]
    return whole, partly & ~branches.of_kind("xward"), lowest


def select_branches(network: Network, entries: tuple[str, ...]) -> np.ndarray:
    """A mask of the branches that the entries name, or that touch a group of buses."""
    chosen = np.zeros(len(network.branches.origin), dtype=bool)
    for entry in entries:
        if network.is_branch(entry) or (group := _group(network, entry)) is None:
            chosen[list(network.branch(entry))] = True
        else:
            chosen |= np.isin(network.branches.nodes, network.buses.node[group]).any(axis=1)
    return chosen
