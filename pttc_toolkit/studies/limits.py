"""The limits that hold before and after a contingency."""

import re
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, located, warn
from ..grid.network import Network
from .schema import Limits, Settings
from .selection import select_nodes


def limit_arrays(network: Network, limits: Limits, after: bool) -> tuple[np.ndarray, np.ndarray]:
    """The band of each node and the rating of each branch end, before or after a contingency."""
    buses, branches = network.buses, network.branches
    voltage, thermal, rating = limits.voltage, limits.thermal, branches.rating_mva
    if after:
        voltage = voltage if limits.contingency_voltage is None else limits.contingency_voltage
        thermal = thermal if limits.contingency_thermal is None else limits.contingency_thermal
        if limits.contingency_rating != "A":
            emergency = branches.emergency_mva[:, ["BC".index(limits.contingency_rating)]]
            if not np.isfinite(emergency).any():
                raise InputError(f"{network.name} has no rating {limits.contingency_rating}.")
            rating = np.where(np.isfinite(emergency), emergency, rating)

    band = np.tile([-np.inf, np.inf], (len(network.nodes.slack), 1))
    if voltage is not False:
        own = buses.band_pu if voltage is True else np.tile(voltage, (len(buses.node), 1))
        np.maximum.at(band[:, 0], buses.node, np.where(own[:, 0] > 0, own[:, 0], -np.inf))
        np.minimum.at(band[:, 1], buses.node, own[:, 1])
        if not after and not np.isfinite(band).any():
            warn(
                f"No bus of {network.name} has voltage limits, so none is checked. Set "
                "limits.voltage to a band, or to false."
            )
    if limits.monitor_buses is not None:
        band[~select_nodes(network, limits.monitor_buses)] = [-np.inf, np.inf]

    rating = rating * (np.inf if thermal is False else float(thermal))
    if limits.monitor_branches is not None:
        watched = np.zeros(len(rating), dtype=bool)
        for label in limits.monitor_branches:
            if re.match(r"\s*(area|zone)\s", label, re.I):
                watched |= select_nodes(network, (label,))[branches.nodes].any(axis=1)
            else:
                watched[list(network.branch(label))] = True
        rating[~watched] = np.inf
    return band, rating


@dataclass(frozen=True)
class Flowgate:
    """An interface as the solver takes it: a sum of the MW that enter some branch ends."""

    name: str
    ends: tuple[int, ...]  #: 2 * branch + end
    signs: tuple[float, ...]
    limit_mw: tuple[float, float]  #: before and after a contingency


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
