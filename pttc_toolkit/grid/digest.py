"""The fingerprint of a grid, by which a checkpoint knows its own.

Every name and order here is part of the format of checkpoints. A new column of the network does not
belong here: the study that uses it adds it to its own fingerprint.
"""

import hashlib
from typing import TYPE_CHECKING, Any

import numpy as np

from .lists import NO_LISTS, Contingency, Lists

if TYPE_CHECKING:
    from .network import Network

_NODES = "shunt_pu fixed_mva v_set_pu slack v_start_pu"
_BUSES = "number name node load_mva band_pu base_kv area zone"
_BRANCHES = "nodes buses y_pu ratio in_service closable rating_mva emergency_mva origin"
_EVERY_GRID = {
    "nodes": _NODES,
    "buses": _BUSES,
    "branches": _BRANCHES,
    "units": "node bus output_mva p_range_mw q_range_mvar regulates dispatchable origin",
}
_GRID_WITH_IDS = {
    "nodes": f"{_NODES} capacitor_pu",
    "buses": f"{_BUSES} outage_band_pu current_mva impedance_mva owner",
    "branches": f"{_BRANCHES} outage_rating_mva by_current circuits name",
    "idle": "bus p_max_mw origin name",
    "shunts": "node stored_pu levels_pu continuous band_pu",
}


class _Record:
    """Values that are spelt as ``Kind(key=value, ...)``, also inside a tuple or a dict."""

    def __init__(self, kind: str, /, **values: Any) -> None:
        self.kind, self.values = kind, values

    def __repr__(self) -> str:
        return f"{self.kind}({', '.join(f'{key}={x!r}' for key, x in self.values.items())})"


def _spelt(lists: Lists) -> str:
    def case(x: Contingency) -> _Record:
        parts = {"branches": x.branches, "units": x.units, "circuits": x.circuits}
        parts |= {"actions": x.content[3:]} if x.content[3:] else {}
        return _Record("Contingency", name=x.name, **parts)

    outages = {
        position: tuple((case(x), named) for x, named in cases)
        for position, cases in lists.outages.items()
    }
    interfaces = tuple(
        _Record("Flowgate", name=x.name, ends=x.ends, signs=x.signs, limit_mw=x.limit_mw)
        for x in lists.monitored.interfaces
    )
    branches, deviations = lists.monitored.branches, lists.monitored.deviations
    ranges = tuple(x[: 3 if x.outage_band_pu else 2] for x in lists.monitored.ranges)
    monitored = _Record("Monitored", branches=branches, ranges=ranges, interfaces=interfaces)
    monitored.values |= {"deviations": deviations} if deviations else {}
    return repr(
        _Record(
            "Lists", subsystems=lists.subsystems, outages=outages, monitored=monitored, notes=()
        )
    )


def fingerprint(values: np.ndarray) -> bytes:
    """The bytes of an array, without the last bits, in which solved values differ."""
    if values.dtype.kind in "fc":
        values = np.round(np.ascontiguousarray(values).view(float), 6) + 0.0
    return values.tobytes()


def network_digest(network: "Network") -> str:
    """The SHA-256 of a grid and of what its list files say, in hexadecimal."""
    digest = hashlib.sha256(repr(network.base_mva).encode())
    # The first checkpoints knew only the columns of every grid, and no grid with ids.
    for tables in (_EVERY_GRID, _GRID_WITH_IDS) if network.has_ids else (_EVERY_GRID,):
        for table, columns in tables.items():
            for column in columns.split():
                digest.update(fingerprint(getattr(getattr(network, table), column)))
    if network.lists != NO_LISTS:  # a checkpoint must not outlive an edit of a list file
        digest.update(_spelt(network.lists).encode())
    return digest.hexdigest()
