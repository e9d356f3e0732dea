"""The limits that hold before and after a contingency."""

import re

import numpy as np

from ..errors import InputError, located, warn
from ..grid.lists import Flowgate
from ..grid.network import Network
from .schema import Limits, Settings
from .selection import select_nodes


def _bands(network: Network, limits: Limits, after: bool) -> np.ndarray:
    buses, voltage = network.buses, limits.voltage
    if after and limits.contingency_voltage is not None:
        voltage = limits.contingency_voltage
    band = np.tile([-np.inf, np.inf], (len(network.nodes.slack), 1))
    if voltage is not False:
        own = buses.outage_band_pu if after else buses.band_pu
        own = own if voltage is True else np.tile(voltage, (len(buses.node), 1))
        np.maximum.at(band[:, 0], buses.node, np.where(own[:, 0] > 0, own[:, 0], -np.inf))
        np.minimum.at(band[:, 1], buses.node, own[:, 1])
        if not after and not np.isfinite(band).any():
            warn(
                f"No bus of {network.name} has voltage limits, so none is checked. Set "
                "limits.voltage to a band, or to false."
            )
    if limits.monitor_buses is not None:
        band[~select_nodes(network, limits.monitor_buses)] = [-np.inf, np.inf]
    return band


def _ratings(network: Network, limits: Limits, after: bool) -> np.ndarray:
    """The rating of each branch end, from the set in force."""
    branches = network.branches
    if not after:
        return branches.rating_mva
    # A factor for contingencies takes the place of the grid's own allowance for them.
    overridden = isinstance(limits.contingency_thermal, float)
    rating = branches.rating_mva if overridden else branches.outage_rating_mva
    if limits.contingency_rating == "A":
        return rating
    emergency = branches.emergency_mva[:, ["BC".index(limits.contingency_rating)]]
    if not np.isfinite(emergency).any():
        raise InputError(f"{network.name} has no rating {limits.contingency_rating}.")
    return np.where(np.isfinite(emergency), emergency, rating)


def _usable(network: Network, limits: Limits, after: bool) -> np.ndarray:
    """The share of each branch's rating that may be used; inf where it is not checked."""
    branches, thermal = network.branches, limits.thermal
    if after and limits.contingency_thermal is not None:
        thermal = limits.contingency_thermal
    watched = np.full(len(branches.origin), limits.monitor_branches is None)
    for label in limits.monitor_branches or ():
        if re.match(r"\s*(area|zone)\s", label, re.I):
            watched |= select_nodes(network, (label,))[branches.nodes].any(axis=1)
        else:
            watched[list(network.branch(label))] = True
    return np.where(watched & (thermal is not False), float(thermal), np.inf)


def limit_arrays(network: Network, limits: Limits, after: bool) -> tuple[np.ndarray, np.ndarray]:
    """The band of each node and the rating of each branch end, before or after a contingency."""
    rating = _ratings(network, limits, after) * _usable(network, limits, after)[:, None]
    return _bands(network, limits, after), rating


def rating_factors(network: Network, limits: Limits) -> np.ndarray:
    """What a ``rating_`` column is multiplied by, for each branch, before and after a contingency.

    The column takes the place of the normal rating, and an emergency rating keeps its ratio to it.
    """
    normal, emergency = (_ratings(network, limits, after) for after in (False, True))
    both = np.isfinite(normal) & np.isfinite(emergency)
    ratio = np.divide(emergency, normal, out=np.full(normal.shape, np.inf), where=both).min(axis=1)
    ratio[~both.any(axis=1)] = 1.0
    return np.array([_usable(network, limits, False), _usable(network, limits, True) * ratio])


def interfaces(network: Network, settings: Settings) -> list[Flowgate]:
    """The study's interfaces. A branch is metered at the bus that its label names first."""
    found: dict[str, Flowgate] = {}
    for position, given in enumerate(settings.interfaces, start=1):
        with located(f"interfaces[{position}]"):
            if given.name in found:
                raise InputError(f"another interface has the name '{given.name}'.")
            ends, signs = zip(*(_metered(network, label) for label in given.branches), strict=True)
            limits = given.limit_mw, given.contingency_limit_mw or given.limit_mw
            found[given.name] = Flowgate(given.name, ends, signs, limits)
    return list(found.values())


def _metered(network: Network, label: str) -> tuple[int, float]:
    bare = label.strip().removeprefix("-")
    branch = network.branch(bare)[0]
    first = re.match(r"\s*(\d+)\s*-", bare)
    at_to_end = first is not None and int(first[1]) != network.branches.buses[branch, 0]
    return 2 * branch + at_to_end, 1.0 if bare == label.strip() else -1.0
