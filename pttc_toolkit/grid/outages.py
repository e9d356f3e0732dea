"""What the label of an outage takes out of a network."""

import re
from collections import Counter
from collections.abc import Sequence

from ..errors import InputError, listing, suggest
from .lists import Contingency
from .names import folded
from .network import Network

ONE_CIRCUIT = "one circuit of "


def _units(network: Network, label: str) -> list[int]:
    """The units that a label names: all those at a bus, or one by name. None for a branch."""
    named = [] if network.is_branch(label) else network.units_named(label)
    if trip := re.fullmatch(r"\s*gen\s+(.+)", label, re.I):
        try:
            if len(found := network.units_at(network.bus_in_label(trip[1]), or_changed=True)):
                return found.tolist()
            raise InputError(f"'{label}': there is no unit in service at that bus.")
        except InputError:
            if not (named := named or network.units_named(trip[1]) * (":" in label)):
                raise
    if len(named) > 1:
        choices = listing(f"unit {network.unit_origins[k]}" for k in named)
        raise InputError(f"several units have the name '{label}'; choose from {choices}.")
    if named and network.is_no_generator(named[0]):
        raise InputError(f"'{label}' is part of a DC line or an equivalent, and cannot trip.")
    return named


def sections(network: Network, label: str) -> tuple[int, ...]:
    """The branches of a multi-section line, such as ``1-4:&1``. Of any other label, none."""
    if not (parts := re.fullmatch(r"\s*(\d{1,18})-(\d{1,18})\s*(?::|ckt)\s*(&.*)", label, re.I)):
        return ()
    return network.sections.get((frozenset(map(int, parts.group(1, 2))), folded(parts[3])), ())


def label_outage(network: Network, label: str) -> Contingency:
    """What one label takes out, whether or not it is in service."""
    if units := _units(network, label):
        return Contingency(label, units=tuple(units))
    if branches := sections(network, label):
        return Contingency(label, branches)
    one = re.fullmatch(r"\s*one\s+circuit\s+of\s+(.+)", label, re.I)
    try:
        branches = network.branch(one[1] if one else label)
    except InputError as error:
        names = [name for name in network.unit_names if name]
        if not names or network.is_branch(label):
            raise
        raise InputError(f"{error} No unit has that name.{suggest(label, names)}") from None
    return Contingency(label, circuits=branches) if one else Contingency(label, branches)


def named_outage(network: Network, labels: Sequence[str], name: str = "") -> Contingency:
    """The outage of all that the labels name, such as ``("4-5", "gen 2")``."""
    branches: set[int] = set()
    units: set[int] = set()
    opened: Counter[int] = Counter()
    for label in labels:
        out = label_outage(network, label)
        named = [*out.branches, *out.circuits]
        is_changed = set(named) & set(network.changes.branches_out)
        if named and not (network.branches.in_service[named].any() or is_changed):
            raise InputError(f"branch '{label}' is already out of service.")
        branches.update(out.branches)
        units.update(out.units)
        opened.update(out.circuits)
    for k, count in opened.items():
        if count > network.branches.circuits[k]:
            raise InputError(f"branch {network.branch_labels[k]} has fewer than {count} circuits.")
        if count == network.branches.circuits[k]:
            branches.add(k)
    circuits = [k for k in opened.elements() if k not in branches]
    name = name.strip() or "+".join(label.strip() for label in labels)
    return Contingency(name, tuple(sorted(branches)), tuple(sorted(units)), tuple(sorted(circuits)))


def branch_outage(network: Network, k: int) -> Contingency:
    """The single outage of a branch: one of its circuits, or all windings of a transformer."""
    label = network.branch_labels[k]
    if network.branches.circuits[k] > 1:
        return Contingency(ONE_CIRCUIT + label, circuits=(k,))
    return Contingency(label, network.branch(label) if label.startswith("trafo3w") else (k,))
