"""Reading the list files that a study names, and attaching what they say to its network."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ..errors import InputError, located
from ..grid import change_tables as ct
from ..grid.lists import Contingency, Lists
from ..grid.network import Network
from .schema import Settings
from .studyfile import ListFile

_STATUS: dict[tuple[float, float], str] = {
    (ct.CONSTANTS["CT_TBRCH"], ct.CONSTANTS["BR_STATUS"]): "branch",
    (ct.CONSTANTS["CT_TGEN"], ct.CONSTANTS["GEN_STATUS"]): "gen",
}
_TO_ZERO = (ct.CONSTANTS["CT_REP"], ct.CONSTANTS["CT_REL"])


def _element(change: list[float]) -> str:
    """The row of the case file, such as ``gen 3``, that a change takes out of service."""
    kind = _STATUS.get((change[ct.TABLE], change[ct.COLUMN]))
    if kind and change[ct.CHANGE] in _TO_ZERO and change[ct.VALUE] == 0 and change[ct.ROW] > 0:
        return f"{kind} {change[ct.ROW]:.15g}"
    tables = {float(k): name for name, k in ct.CONSTANTS.items() if name.startswith("CT_T")}
    table = tables.get(change[ct.TABLE], f"table {change[ct.TABLE]:g}")
    raise InputError(
        f"it changes column {change[ct.COLUMN]:g} of row {change[ct.ROW]:g} in {table}. A "
        "contingency may only set BR_STATUS or GEN_STATUS of one row to 0."
    )


def _from_change_table(network: Network, table: np.ndarray) -> tuple[list[Contingency], int]:
    """A case for each label, and how many rows name what is out of service already."""
    units = network.units
    position = {str(origin): k for k, origin in enumerate([*units.origin, *network.idle.origin])}
    position |= {str(origin): k for k, origin in enumerate(network.branches.origin)}
    if "branch 1" not in position:
        raise InputError(f"it counts the rows of a MATPOWER case, and {network.name} is none.")
    out: dict[float, dict[str, set[int]]] = defaultdict(lambda: {"branch": set(), "gen": set()})
    passed = 0
    for row, change in enumerate(table.tolist(), start=1):
        with located(f"row {row}"):
            if (element := _element(change)) not in position:
                raise InputError(f"{network.name} has no row for {element}.")
        kind, k = element.split()[0], position[element]
        if network.branches.in_service[k] if kind == "branch" else k < len(units.node):
            out[change[ct.LABEL]][kind].add(k)
        else:
            passed += 1
    cases = []
    for found in out.values():
        branches, tripped = tuple(sorted(found["branch"])), tuple(sorted(found["gen"]))
        labels = [network.branch_labels[k] for k in branches]
        labels += map(network.unit_label, tripped)
        cases.append(Contingency("+".join(labels), branches, tripped))
    return cases, passed


def with_lists(network: Network, settings: Settings) -> Network:
    """The network with the content of this study's list files, in place of any other's."""
    outages, notes = {}, []
    for position, entry in enumerate(settings.contingencies, start=1):
        if isinstance(entry, ListFile):
            with located(f"contingencies[{position}]"):
                table = entry.content
                with located(entry.shown):
                    cases, passed = _from_change_table(network, table)
                    if not cases:
                        raise InputError("it holds no outage of anything that is in service.")
            outages[position] = tuple(cases)
            if passed:
                notes.append(f"{entry.shown}: outages passed over as out of service: {passed}.")
    lists = Lists(outages, tuple(notes))
    if lists == network.lists:
        return network
    own = [note for note in network.notes if note not in network.lists.notes]
    return replace(network, lists=lists, notes=(*own, *notes))
