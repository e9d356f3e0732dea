"""The intact grid and its contingencies."""

import re
from dataclasses import dataclass

import numpy as np

from ..cpf.solver import Case
from ..errors import InputError, located
from ..grid.network import Network
from .schema import AllOutages, Settings
from .selection import select_nodes


@dataclass(frozen=True)
class Contingency:
    """The branches that open and the units that trip."""

    name: str
    branches: tuple[int, ...] = ()
    units: tuple[int, ...] = ()  #: positions among ``units``, then ``idle``
    circuits: tuple[int, ...] = ()  #: branches of several circuits, once for each that opens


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
