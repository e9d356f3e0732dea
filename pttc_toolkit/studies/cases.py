"""The intact grid and its contingencies, with the limits and tap changers that hold in them."""

import re
from dataclasses import dataclass

import numpy as np

from ..cpf.solver import Case, Tap
from ..errors import InputError, listing, located, warn
from ..grid.network import BusName, Network
from .schema import AllOutages, Limits, Settings, TapChanger


@dataclass(frozen=True)
class Contingency:
    """The branches that open and the units that trip."""

    name: str
    branches: tuple[int, ...] = ()
    units: tuple[int, ...] = ()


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


def _named(network: Network, labels: tuple[str, ...], closed: np.ndarray) -> Contingency:
    branches: set[int] = set()
    units: set[int] = set()
    for label in labels:
        if trip := re.fullmatch(r"\s*gen\s+(.+)", label, re.I):
            found = network.units_at(network.bus_in_label(trip[1]))
            if len(found) == 0:
                raise InputError(f"'{label}': there is no unit in service at that bus.")
            if network.nodes.slack[network.units.node[found[0]]]:
                raise InputError(f"'{label}': that bus is a slack, which cannot trip.")
            units.update(found.tolist())
        elif closed[list(circuit := network.branch(label))].any():
            branches.update(circuit)
        else:
            raise InputError(f"branch '{label}' is already out of service.")
    name = "+".join(label.strip() for label in labels)
    return Contingency(name, tuple(sorted(branches)), tuple(sorted(units)))


def _single_outages(network: Network, which: AllOutages) -> list[tuple[str, ...]]:
    buses, branches, units = network.buses, network.branches, network.units
    inside = select_nodes(network, which.within or ("all",))
    kv = np.zeros(len(inside))
    kv[buses.node] = buses.base_kv
    chosen = branches.in_service & inside[branches.nodes].any(axis=1)
    chosen &= kv[branches.nodes].max(axis=1) >= which.min_kv
    chosen &= ~np.char.startswith(branches.origin, "xward")
    labels = [network.branch_labels[k] for k in np.flatnonzero(chosen)]
    if which.generators:
        trips = (
            units.dispatchable & (inside & (kv >= which.min_kv) & ~network.nodes.slack)[units.node]
        )
        labels += [f"gen {number}" for number in buses.number[units.bus[trips]]]
    if not labels:
        raise InputError("'all N-1' selects no branch; check 'within' and 'min_kv'.")
    return [(label,) for label in labels]


def contingencies(network: Network, settings: Settings) -> list[Contingency]:
    """``base``, then each contingency once, in the study's order."""
    found: dict[tuple[tuple[int, ...], ...], Contingency] = {((), ()): Contingency("base")}
    for position, entry in enumerate(settings.contingencies, start=1):
        with located(f"contingencies[{position}]"):
            for labels in (
                _single_outages(network, entry) if isinstance(entry, AllOutages) else [entry]
            ):
                case = _named(network, labels, network.branches.in_service)
                found.setdefault((case.branches, case.units), case)
    return list(found.values())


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


def running_units(network: Network, contingency: Contingency) -> np.ndarray:
    """A mask of the units that the contingency leaves in service."""
    running = np.ones(len(network.units.node), dtype=bool)
    running[list(contingency.units)] = False
    return running


def build_case(
    network: Network,
    contingency: Contingency,
    closed: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
    generator_q: bool,
) -> Case:
    """The solver's view of a contingency. Reactive limits are summed at each node."""
    units = network.units
    in_service = closed.copy()
    in_service[list(contingency.branches)] = False
    control = running_units(network, contingency) & units.regulates
    control &= ~network.nodes.slack[units.node]
    regulated, slot = np.unique(units.node[control], return_inverse=True)
    q_range = np.zeros((len(regulated), 2))
    np.add.at(q_range, slot, units.q_range_mvar[control] if generator_q else [-np.inf, np.inf])
    return Case(in_service, regulated, q_range, *limits)


def _hops(network: Network, start: int, without: int) -> np.ndarray:
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import dijkstra

    closed = network.branches.in_service & (np.arange(len(network.branches.origin)) != without)
    n, (a, b) = len(network.nodes.slack), network.branches.nodes[closed].T
    graph = csr_matrix((np.ones(len(a)), (a, b)), shape=(n, n))
    return dijkstra(graph, directed=False, indices=start, unweighted=True)


def _tap(network: Network, changer: TapChanger) -> Tap:
    branch, *others = network.branch(changer.branch)
    if others or str(network.branches.origin[branch]).startswith(("line", "switch", "xward")):
        raise InputError(f"'{changer.branch}' is not a two-winding transformer.")
    node = int(network.buses.node[network.bus(changer.bus)])
    lowest, highest = changer.range
    ratio = changer.ratio or float(abs(network.branches.ratio[branch]))
    rungs = int((highest - lowest) / changer.step + 1e-9) + 1
    first = min(max(round((ratio - lowest) / changer.step), 0), rungs - 1)
    # A higher ratio lowers the voltages on the to side, and raises those on the from side.
    hops_from, hops_to = _hops(network, node, branch)[network.branches.nodes[branch]]
    raises = 1 if hops_from < hops_to else -1
    return Tap(branch, node, raises, first, rungs, lowest, changer.step, changer.band)


def taps(network: Network, settings: Settings) -> list[Tap]:
    """The study's tap changers, each on the rung nearest its starting ratio."""
    found: list[Tap] = []
    for position, changer in enumerate(settings.tap_changers, start=1):
        with located(f"tap_changers[{position}]"):
            tap = _tap(network, changer)
            if any(tap.branch == other.branch for other in found):
                raise InputError(f"'{changer.branch}' already has a tap changer.")
            found.append(tap)
    return found
