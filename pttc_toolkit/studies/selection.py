"""The buses that an entry of a study names."""

import re

import numpy as np

from ..errors import InputError, listing
from ..grid.network import BusName, Network


def select_buses(network: Network, entry: BusName) -> np.ndarray:
    """The positions that an entry names: a bus, ``"area 2"``, ``"zone north"`` or ``"all"``."""
    buses = network.buses
    try:
        chosen = buses.node == buses.node[network.bus(entry)]
    except InputError:
        group = re.fullmatch(r"\s*(?:(area|zone)\s+(.+?)|all)\s*", str(entry), re.I)
        if group is None:
            raise
        if group[1] is None:
            return np.arange(len(buses.node))
        names = getattr(buses, group[1].lower())
        chosen = np.char.lower(names) == group[2].lower()
        if not chosen.any():
            known = listing(sorted(set(names) - {""})) or "none"
            raise InputError(f"{network.name} has no {entry}; it has {known}.") from None
    return np.flatnonzero(chosen)


def select_nodes(network: Network, entries: tuple[BusName, ...]) -> np.ndarray:
    """A mask of the nodes that any of the entries names."""
    chosen = np.zeros(len(network.nodes.slack), dtype=bool)
    for entry in entries:
        chosen[network.buses.node[select_buses(network, entry)]] = True
    return chosen
