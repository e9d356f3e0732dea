"""The areas or zones of a grid, and the transfers across their borders."""

from itertools import permutations
from typing import Any

import numpy as np

from ..errors import InputError
from ..grid.grouping import groups
from ..grid.network import Network

KINDS = ("area", "zone")


def _in_order(name: str) -> tuple[int, str]:
    """Numbers by their size, and then words."""
    return (len(name) if name.isdigit() else 100), name


def _names_of_nodes(network: Network, kind: str) -> np.ndarray:
    """Empty at a star point, and at an idle node of a group that has no unit, such as an X-node."""
    buses, units, own = network.buses, network.units, getattr(network.buses, kind)
    counts = np.isin(own, own[units.bus[units.dispatchable]]) | (buses.load_mva.real != 0)
    name = np.full(len(network.nodes.slack), "", dtype=object)
    name[buses.node[counts]] = own[counts].tolist()
    return name


def neighbours(network: Network, kind: str) -> list[tuple[str, str]]:
    """The pairs of areas or zones that a branch in service joins, both ways.

    The tie may pass through nodes that belong to none.
    """
    name = _names_of_nodes(network, kind)
    ends = network.branches.nodes[network.branches.in_service]
    is_named = name[ends] != ""
    pairs = {
        pair for tie in name[ends[is_named.all(axis=1)]].tolist() for pair in permutations(tie)
    }
    between = groups(len(name), ends[~is_named.any(axis=1)])
    around: dict[int, set[str]] = {}
    for a, b in ends[is_named.sum(axis=1) == 1].tolist():
        around.setdefault(between[b if name[a] else a], set()).add(name[a] or name[b])
    pairs |= {pair for names in around.values() for pair in permutations(names, 2)}
    return sorted(((a, b) for a, b in pairs if a != b), key=lambda x: tuple(map(_in_order, x)))


def border_transfers(network: Network, kind: str | None) -> dict[str, dict[str, Any]]:
    """Each pair of neighbours, and then each one's import from all the rest."""
    if kind not in (*KINDS, None):
        raise InputError(f'transfers is {kind!r}; give a dict of transfers, "area" or "zone".')
    for each in [kind] if kind else KINDS:
        if pairs := neighbours(network, each):
            sides = {f"{a} to {b}": (f"{each} {a}", f"{each} {b}") for a, b in pairs}
            sides |= {f"rest to {a}": (f"not {each} {a}", f"{each} {a}") for a, _ in pairs}
            return {name: {"sources": [a], "sinks": [b]} for name, (a, b) in sides.items()}
    raise InputError(f"{network.name} has no two {kind or 'areas or zone'}s that a branch joins.")
