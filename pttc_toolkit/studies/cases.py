"""The intact grid and its contingencies."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..errors import InputError, located
from ..grid.actions import EXAMPLES, action, with_actions
from ..grid.lists import Contingency
from ..grid.network import Network
from ..grid.outages import branch_outage, label_outage, named_outage
from .schema import AllOutages, NamedOutage, Settings
from .selection import select_nodes
from .studyfile import ListFile


def _single_outages(network: Network, which: AllOutages, among: np.ndarray) -> list[Contingency]:
    buses, branches, units = network.buses, network.branches, network.units
    inside = select_nodes(network, which.within or ("all",))
    kv = np.zeros(len(inside))
    kv[buses.node] = buses.base_kv
    chosen = among & inside[branches.nodes].any(axis=1)
    chosen &= kv[branches.nodes].max(axis=1) >= which.min_kv
    chosen &= ~branches.of_kind("xward")
    with located("exclude"):
        excluded = [label_outage(network, label) for label in which.exclude]
    chosen[[k for out in excluded for k in (*out.branches, *out.circuits)]] = False
    cases = [branch_outage(network, k) for k in np.flatnonzero(chosen).tolist()]
    if which.generators:
        spared = {unit for out in excluded for unit in out.units}
        inside &= (kv >= which.min_kv) & ~network.nodes.slack
        for bus in dict.fromkeys(units.bus[units.dispatchable & inside[units.node]].tolist()):
            if not spared.issuperset(tripped := tuple(network.units_at(bus).tolist())):
                cases.append(Contingency(f"gen {buses.number[bus]}", units=tripped))
    return cases


def _named(network: Network, entry: NamedOutage) -> Contingency:
    actions = []
    for text in entry.actions:
        with located(f"'{text}'"):
            if (found := action(network, text)) is None:
                raise InputError(f"it is not understood. Write such as {EXAMPLES}.")
            if not (found.closed or found.changes):
                raise InputError("that is so already.")
        actions.append(found)
    case = with_actions(network, named_outage(network, entry.out, entry.name), actions)
    ratings = entry.rating, entry.thermal
    return replace(case, ratings=None if ratings == (None, None) else ratings)


def _entry(network: Network, position: int, entry: object) -> Iterator[tuple[Contingency, bool]]:
    """The cases of one entry, and whether the user gave each its name."""
    if isinstance(entry, AllOutages):
        if not (cases := _single_outages(network, entry, network.branches.in_service)):
            raise InputError("'all N-1' selects no branch; check 'within', 'min_kv' and 'exclude'.")
        yield from ((case, False) for case in cases)
    elif isinstance(entry, ListFile):
        yield from network.lists.outages[position]
    elif isinstance(entry, NamedOutage):
        yield _named(network, entry), True
    elif isinstance(entry, tuple):
        yield named_outage(network, entry), False


def contingencies(network: Network, settings: Settings) -> list[Contingency]:
    """``base``, then each contingency in the study's order. Only a named one may repeat another."""
    found = {"base": Contingency("base")}
    outages = set()
    for position, entry in enumerate(settings.contingencies, start=1):
        with located(f"contingencies[{position}]"):
            for case, named in _entry(network, position, entry):
                outage = case.content
                if (named or outage not in outages) and found.setdefault(case.name, case) != case:
                    raise InputError(f"another case has the name '{case.name}'.")
                outages.add(outage)
    return list(found.values())


def outages_of_spare_branches(
    network: Network, settings: Settings, switched: list[int]
) -> list[Contingency]:
    """What ``all N-1`` adds for those ``switched`` branches that the file has out of service."""
    branches = network.branches
    spare = np.isin(np.arange(len(branches.origin)), switched) & branches.closable
    spare &= ~branches.in_service
    entries = [x for x in settings.contingencies if isinstance(x, AllOutages) and spare.any()]
    cases = [case for entry in entries for case in _single_outages(network, entry, spare)]
    return list({case.name: case for case in cases if not case.units}.values())
