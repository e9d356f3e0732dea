"""The limits that hold before and after a contingency."""

from collections.abc import Sequence

import numpy as np

from .. import cpf
from ..errors import InputError, located, warn
from ..grid.lists import Flowgate, Ratings
from ..grid.network import Network
from .schema import Limits, Settings
from .selection import select_branches, select_buses, select_nodes


def _bus_bands(network: Network, limits: Limits, after: bool) -> np.ndarray:
    """Each bus's band. A range overrides a general band, and one for contingencies both."""
    buses, listed = network.buses, network.lists.monitored.ranges
    ranges = [(list(x.buses), (x.outage_band_pu if after else None) or x.band_pu) for x in listed]
    later = []
    for position, given in enumerate(limits.voltage_ranges, start=1):
        with located(f"voltage_ranges[{position}]"):
            chosen = [bus for entry in given.buses for bus in select_buses(network, entry)]
        ranges.append((chosen, given.voltage))
        later += [(chosen, given.contingency_voltage)] if given.contingency_voltage else []
    general = limits.contingency_voltage if after else None
    band = np.array(buses.outage_band_pu if after else buses.band_pu, dtype=float)
    if not isinstance(limits.voltage, bool) and general is not True:
        band[:] = limits.voltage
    _override(band, ranges)
    if isinstance(general, tuple):
        band[:] = general
        _override(band, [(list(x.buses), x.outage_band_pu) for x in listed if x.outage_band_pu])
    _override(band, later * after)
    return band


def _override(band: np.ndarray, ranges: list[tuple[list[int], tuple[float, float]]]) -> None:
    """Put ranges in place of the band. A bus in several stays within each."""
    band[[bus for chosen, _ in ranges for bus in chosen]] = [-np.inf, np.inf]
    for chosen, (low, high) in ranges:
        band[chosen, 0] = np.maximum(band[chosen, 0], low)
        band[chosen, 1] = np.minimum(band[chosen, 1], high)


def _bands(network: Network, limits: Limits, after: bool) -> np.ndarray:
    node, voltage, ranges = network.buses.node, limits.voltage, network.lists.monitored.ranges
    if after and limits.contingency_voltage is not None:
        voltage = limits.contingency_voltage
    band = np.tile([-np.inf, np.inf], (len(network.nodes.slack), 1))
    own = _bus_bands(network, limits, after)
    if voltage is not False:
        band = network.node_band(own)
        if not after and not np.isfinite(band).any():
            warn(
                f"No bus of {network.name} has voltage limits, so none is checked. Set "
                "limits.voltage to a band, or to false."
            )
    if limits.monitor_buses is not None or ranges:
        watched = select_nodes(network, limits.monitor_buses or ())
        watched[node[[bus for x in ranges for bus in x.buses]]] = True
        band[~watched] = [-np.inf, np.inf]
    return band


def _rating_set(network: Network, name: str | int, otherwise: np.ndarray) -> np.ndarray:
    branches = network.branches
    column = ("ABC".index(name) if isinstance(name, str) else name - 1) - 1
    if column < 0:
        return otherwise
    rating = branches.emergency_mva[:, column : column + 1]
    if not np.isfinite(rating).any():
        raise InputError(f"{network.name} has no rating {name}.")
    return np.where(np.isfinite(rating) & (branches.buses >= 0), rating, otherwise)


def ratings_in_force(network: Network, limits: Limits, after: bool) -> np.ndarray:
    """The rating of each branch end, from the set in force, or else from the one before it."""
    branches = network.branches
    normal = _rating_set(network, limits.rating, branches.rating_mva)
    if not after:
        return normal
    if limits.contingency_rating not in ("A", 1):
        return _rating_set(network, limits.contingency_rating, normal)
    # A factor for contingencies takes the place of the grid's own allowance for them.
    overridden = isinstance(limits.contingency_thermal, float)
    return branches.rating_mva if overridden else branches.outage_rating_mva


def _watched_branches(network: Network, limits: Limits) -> np.ndarray:
    listed = network.lists.monitored.branches
    watched = select_branches(network, limits.monitor_branches or ())
    watched[list(listed or ())] = True
    for k in np.flatnonzero(watched).tolist() if network.changes.added else ():
        watched[network.added_beside(k)] = True
    return watched | (limits.monitor_branches is None and listed is None)


def _usable(network: Network, limits: Limits, after: bool) -> np.ndarray:
    """The share of each branch's rating that may be used; inf where it is not checked."""
    thermal, watched = limits.thermal, _watched_branches(network, limits)
    if after and limits.contingency_thermal is not None:
        thermal = limits.contingency_thermal
    return np.where(watched & (thermal is not False), float(thermal), np.inf)


def limit_arrays(network: Network, limits: Limits, after: bool) -> tuple[np.ndarray, np.ndarray]:
    """The band of each node and the rating of each branch end, before or after a contingency."""
    rating = ratings_in_force(network, limits, after) * _usable(network, limits, after)[:, None]
    return _bands(network, limits, after), rating


def _angles(network: Network, limits: Limits) -> np.ndarray:
    """The band of the angle across each branch, in degrees. No angle lies beyond 180."""
    branches = network.branches
    band = np.array(branches.angle_degree)
    if limits.angle is not True:
        band[:] = -limits.angle, limits.angle
    watched = _watched_branches(network, limits) & branches.closable & (limits.angle is not False)
    if len(wrong := np.flatnonzero(watched & ~(band[:, 0] <= band[:, 1]))):
        label, (low, high) = network.branch_labels[wrong[0]], band[wrong[0]]
        raise InputError(f"angle: branch {label} has ANGMIN {low:g} and ANGMAX {high:g}.")
    band = np.where(watched[:, None] & (band * [-1, 1] < 180), band, [-np.inf, np.inf])
    if limits.angle is True and not np.isfinite(band).any():
        warn(
            f"No monitored branch of {network.name} has angle limits, so none is checked. Set "
            "limits.angle to a number of degrees, or to false."
        )
    return band


def _deviations(network: Network, limits: Limits) -> cpf.Limits:
    """How far a contingency may move each node's voltage from that of the intact grid."""
    band = np.tile([-np.inf, np.inf], (2, len(network.nodes.slack), 1))
    for buses, (low, high) in network.lists.monitored.deviations:
        nodes = network.buses.node[list(buses)]
        band[1, nodes] = np.clip(band[1, nodes], low, high)
    return cpf.Limits.of(band)._replace(allowance=limits.voltage_allowance)


def _after_contingencies(limits: Limits, own: Sequence[Ratings]) -> list[Limits]:
    """The study's limits, and then those of the cases that name their ``own`` ratings."""
    keys = "contingency_rating", "contingency_thermal"
    given = ({k: x for k, x in zip(keys, pair, strict=True) if x is not None} for pair in own)
    return [limits, *(limits.model_copy(update=update) for update in given)]


def limits_by_kind(
    network: Network,
    limits: Limits,
    flowgates: list[Flowgate],
    dynamic: Sequence[int],
    own: Sequence[Ratings] = (),
) -> dict[str, cpf.Limits]:
    """A study's limits, as the solver takes them. A table rates the ``dynamic`` branches."""
    sets = [limit_arrays(network, limits, False)]
    sets += [limit_arrays(network, each, True) for each in _after_contingencies(limits, own)]
    bands, ratings = (np.array(part) for part in zip(*sets, strict=True))
    is_after = np.minimum(np.arange(len(sets)), 1)
    interface_mw = np.full((2, len(flowgates), 2), np.inf)
    interface_mw[:, :, 0] = np.reshape([x.limit_mw for x in flowgates], (-1, 2)).T
    deviations = _deviations(network, limits)
    return {
        "voltage": cpf.Limits(np.arange(bands.shape[1]), bands, limits.voltage_allowance),
        "thermal": cpf.Limits.of(ratings, dynamic),
        "interface": cpf.Limits(np.arange(len(flowgates)), interface_mw[is_after]),
        "angle": cpf.Limits.of(np.array([_angles(network, limits)] * len(sets))),
        "deviation": deviations._replace(bound=deviations.bound[is_after]),
    }


def _ratio(after: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Of two bounds, at the side where it is least; 1 if no side has both."""
    both = np.isfinite(before) & np.isfinite(after)
    ratio = np.divide(after, before, out=np.full(before.shape, np.inf), where=both).min(axis=1)
    return np.where(both.any(axis=1), ratio, 1.0)


def bound_factors(
    network: Network, limits: Limits, flowgates: list[Flowgate], own: Sequence[Ratings] = ()
) -> dict[str, np.ndarray]:
    """What each kind of column is multiplied by, in each set of bounds, by element.

    A column takes the place of the normal bound, and any other bound keeps its ratio to it.
    A column of emergency ratings is never raised, as by a factor that only stands in for one.
    """
    before, normal = _usable(network, limits, False), ratings_in_force(network, limits, False)
    limit_mw, ones = np.reshape([x.limit_mw for x in flowgates], (-1, 2)), np.ones(len(flowgates))
    sets = [(before, before, ones, ones)]
    for each in _after_contingencies(limits, own):
        after, ratio = (
            _usable(network, each, True),
            _ratio(ratings_in_force(network, each, True), normal),
        )
        never_raised = np.where(np.isinf(after), after, after.clip(max=1))
        sets.append((after * ratio, never_raised, _ratio(limit_mw[:, 1:], limit_mw[:, :1]), ones))
    kinds = "rating", "contingency_rating", "limit", "contingency_limit"
    factors = dict(zip(kinds, map(np.array, zip(*sets, strict=True)), strict=True))
    for branch, factor in network.changes.rating_factors:
        factors["rating"][:, branch] *= factor
        factors["contingency_rating"][:, branch] *= factor
    return factors


def flowgate(
    network: Network, name: str, labels: tuple[str, ...], limit_mw: tuple[float, float]
) -> Flowgate:
    """An interface. Each branch is metered at the bus that its label names first."""
    signs: dict[int, float] = {}
    for label in labels:
        bare = label.strip().removeprefix("-").removeprefix("−")
        branches, first = network.branch_from(bare)
        ends = [2 * k + end for k in branches for end in (0, 1)]
        buses = network.branches.buses.ravel()[ends].tolist()
        end = ends[buses.index(next(bus for bus in buses if bus >= 0) if first is None else first)]
        # Two windings of a transformer may both cross, but one branch counts only once.
        if end in signs or end ^ 1 in signs:
            raise InputError(f"branch {network.branch_labels[end // 2]} is listed twice.")
        signs[end] = 1.0 if bare == label.strip() else -1.0
    for end, sign in list(signs.items()) if network.changes.added else ():
        for k in network.added_beside(end // 2):  # it crosses wherever its neighbour does
            if 2 * k not in signs and 2 * k + 1 not in signs:
                same_bus = network.branches.buses[k] == network.branches.buses.ravel()[end]
                signs[2 * k + int(same_bus.argmax())] = sign
    return Flowgate(name, tuple(signs), tuple(signs.values()), limit_mw)


def interfaces(network: Network, settings: Settings) -> list[Flowgate]:
    """The interfaces of the study's .mon files, then its own."""
    found = {gate.name: gate for gate in network.lists.monitored.interfaces}
    for position, given in enumerate(settings.interfaces, start=1):
        with located(f"interfaces[{position}]"):
            if given.name in found:
                raise InputError(f"another interface has the name '{given.name}'.")
            normal_mw = given.limit_mw or np.inf  # with no limit, it only meters
            limits = normal_mw, given.contingency_limit_mw or normal_mw
            found[given.name] = flowgate(network, given.name, given.branches, limits)
    return list(found.values())
