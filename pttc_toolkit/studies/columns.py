"""What the name of an input column means: its kind, and the part of the grid that it sets."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, listing, located, suggest
from ..grid.names import folded
from ..grid.network import Network
from .schema import Settings
from .selection import select_buses

UNITS = {
    "wind": "m/s",
    "solar": "W/m²",
    "load": "MW",
    "gen": "MW",
    "status": "1",
    "q": "Mvar",
    "rating": "MVA",
    "inject": "MW",
    "injectq": "Mvar",
    "contingency_rating": "MVA",
    "limit": "MW",
    "contingency_limit": "MW",
    "running": "1",
    "etc": "MW",
    "cbm": "MW",
}
RESERVED = ("etc", "cbm")  #: the kinds that come off TTC, and that the solver does not see
PREFIXES = tuple(kind for kind in UNITS if kind not in ("running", *RESERVED))
#: The kinds that bound a flow: of a branch or of an interface, and whether only after an outage.
BOUNDS = {
    "rating": ("thermal", False),
    "contingency_rating": ("thermal", True),
    "limit": ("interface", False),
    "contingency_limit": ("interface", True),
}
SWITCHES = ("status", "running")  #: the kinds that are 0 or 1
MAX_INPUTS = 100_000
_NAME = re.compile(rf"({'|'.join(PREFIXES)})_(.*)", re.I | re.S)
_GROUP = re.compile(r"(area|zone)[ _-]*(.+)|all", re.I | re.S)


@dataclass(frozen=True)
class Column:
    """An input. Two columns are the same input if ``key`` is equal, however they are spelt.

    ==================  =====================================================================
    ``kind``            What it sets, and its ``targets``
    ==================  =====================================================================
    wind, solar         The weather of these plants of the study.
    load, q             The total MW or Mvar of the loads at these buses.
    gen                 The total MW of these units. One past the end of ``Network.units`` is
                        in ``Network.idle``, and stands alone.
    status              Whether these branches are in service.
    running             Whether this unit, counted as for ``gen``, runs.
    rating              The rating of this branch, in MVA.
    limit               The limit of this interface, in MW.
    contingency_...     The rating or the limit that holds after a contingency.
    etc, cbm            The commitments and the capacity benefit margin, in MW.
    inject, injectq     MW or Mvar that are injected at this bus, on top of the base case.
    ==================  =====================================================================
    """

    name: str
    kind: str
    targets: tuple[int, ...]

    @property
    def key(self) -> tuple[str, tuple[int, ...]]:
        return self.kind, self.targets


def _load_bus(network: Network, bus: int) -> int:
    """The bus itself, unless its load stands behind a closed switch."""
    buses = network.buses
    if buses.load_mva[bus] != 0:
        return bus
    loaded = np.flatnonzero((buses.node == buses.node[bus]) & (buses.load_mva != 0))
    if len(loaded) > 1:
        raise InputError(f"its load is at buses {listing(buses.number[loaded])}; name those.")
    return int(loaded[0]) if len(loaded) else bus


def _loads(network: Network, kind: str, place: str) -> tuple[int, ...]:
    """The bus, or the loaded buses of an area or zone."""
    group = _GROUP.fullmatch(place.strip())
    if group is None or network.may_be_bus(place):
        try:
            return (_load_bus(network, network.bus_in_label(place)),)
        except InputError:
            if group is None:
                raise
    entry = f"{group[1].lower()} {group[2]}" if group[1] else "all"
    try:
        buses = select_buses(network, entry)
    except InputError:  # load_zone_far_west, for the zone "Far West"
        buses = select_buses(network, entry := entry.replace("_", " "))
    load = network.buses.load_mva[buses]
    if abs((load.real if kind == "load" else load.imag).sum()) < 1e-9:
        raise InputError(f"{entry} has no base load in {UNITS[kind]} to scale; name its buses.")
    return tuple(buses[load != 0].tolist())


def _units_at(network: Network, place: str) -> tuple[int, ...]:
    bus = network.bus_in_label(place)
    units = network.units_at(bus, or_changed=True)
    own = units[network.units.bus[units] == bus]
    if len(units) == 0:
        raise InputError("there is no unit in service at that bus.")
    if network.nodes.slack[network.buses.node[bus]]:
        raise InputError("that bus is a slack, whose output is a result and not an input.")
    return tuple((own if len(own) else units).tolist())


def holds_slack(network: Network, chosen: Sequence[int]) -> int | None:
    """One of the chosen units, if they are all that hold the voltage of some slack."""
    units = network.units
    holding = units.regulates & units.dispatchable & network.nodes.slack[units.node]
    taken = np.isin(np.arange(len(holding)), chosen)
    alone = holding & taken & ~np.isin(units.node, units.node[holding & ~taken])
    return int(alone.argmax()) if alone.any() else None


def _unit(network: Network, name: str) -> tuple[int, ...]:
    found, units = network.units_named(name), network.units
    if len(found) > 1:
        choices = listing(f"'unit {network.unit_origins[k]}'" for k in found)
        raise InputError(f"{len(found)} units have that name; choose from {choices}.")
    if (k := found[0]) < len(units.node):
        if network.is_no_generator(k):
            raise InputError("that is the end of a DC line or an equivalent, which cannot be set.")
        if network.nodes.slack[units.node[k]] and holds_slack(network, found) is not None:
            raise InputError("that unit is the slack, whose output is a result and not an input.")
    return (k,)


def _branches(network: Network, kind: str, place: str) -> tuple[int, ...]:
    branches = network.branch(place)
    if kind in BOUNDS and len(branches) > 1:
        raise InputError("a three-winding transformer has three ratings, which cannot be set.")
    can_close = network.branches.closable[list(branches)].any()
    if kind == "status" and not (can_close or branches[0] in network.changes.branches_out):
        raise InputError("that branch has an open switch, no impedance or a bus out of service.")
    return branches


def _interface(network: Network, settings: Settings, place: str) -> tuple[int, ...]:
    names = [x.name for x in network.lists.monitored.interfaces]
    names += [x.name for x in settings.interfaces]
    for forms in (names, [folded(name) for name in names]):
        for wanted in (place, folded(place), folded(place.replace("_", " "))):
            if wanted in forms:
                return (forms.index(wanted),)
    raise InputError(f"the study has no interface '{place}'.{suggest(place, names)}")


def _targets(network: Network, settings: Settings, kind: str, place: str) -> tuple[int, ...]:
    if kind in ("limit", "contingency_limit"):
        return _interface(network, settings, place)
    if kind in ("status", *BOUNDS):
        return _branches(network, kind, place)
    if kind in ("load", "q"):
        return _loads(network, kind, place)
    if kind == "gen":
        return _units_at(network, place)
    bus = network.bus_in_label(place)
    if kind in ("inject", "injectq"):
        return (bus,)
    plants = getattr(settings, kind)
    found = tuple(k for k, plant in enumerate(plants) if network.bus(plant.bus) == bus)
    if not found:
        others = listing(plant.bus for plant in plants)
        where = f"it has them at {others}" if others else f"add a [[{kind}]] table"
        raise InputError(f"the study has no {kind} plant at that bus; {where}.")
    return found


def parse_column(network: Network, settings: Settings, name: str) -> Column:
    """The input of one name. A bus, group or branch comes before a unit that is called the same."""
    starts = listing((f"{kind}_" for kind in PREFIXES), len(PREFIXES))
    refusal = InputError(f"an input's name is a unit's, or starts with {starts}.")
    if (kind := name.lower().removesuffix("_mw")) in RESERVED:
        return Column(f"{kind}_mw", kind, (0,))
    if parts := _NAME.fullmatch(name):
        kind, place = parts[1].lower(), parts[2]
        try:
            return Column(name, kind, _targets(network, settings, kind, place))
        except InputError as error:
            refusal = error
        if kind == "status" and network.units_named(place):
            return Column(name, "running", _unit(network, place))
        if kind == "status" and not re.search(r"\d", place):
            refusal = InputError(f"no branch or unit has the name '{place}'.")
        if kind == "gen" and not place.strip().isdigit() and network.units_named(place):
            return Column(name, "gen", _unit(network, place))
    if network.units_named(name):
        return Column(name, "gen", _unit(network, name))
    raise refusal


def first_overlap(network: Network, columns: Sequence[Column]) -> tuple[int, int, str] | None:
    """The positions of the first two columns that cannot stand together, and what they do."""
    owner: dict[tuple[str, int], int] = {}
    for j, column in enumerate(columns):
        for target in column.targets:
            if (k := owner.setdefault((column.kind, target), j)) == j:
                continue
            if columns[k].key == column.key:
                return k, j, f"both set {column.name}"
            is_load = column.kind in ("load", "q")
            bus = network.buses.number[target if is_load else network.units.bus[target]]
            return k, j, f"both set {'the load' if is_load else 'a unit'} at bus {bus}"
    given = {target: j for (kind, target), j in owner.items() if kind == "gen"}
    if (unit := holds_slack(network, list(given))) is not None:
        beside = np.flatnonzero(network.units.node == network.units.node[unit]).tolist()
        setting = sorted(given[k] for k in beside if k in given)
        return setting[0], setting[-1], "leave the slack no unit whose output is free"
    return None


def parse_columns(network: Network, settings: Settings, names: list[str]) -> list[Column]:
    """Understand each name, and refuse one that names nothing or overlaps another."""
    if len(names) > MAX_INPUTS:
        raise InputError(f"{len(names):,} inputs are over the limit of {MAX_INPUTS:,}.")
    columns = []
    for name in names:
        with located(f"column '{name}'"):
            columns.append(parse_column(network, settings, name))
    if overlap := first_overlap(network, columns):
        k, j, cause = overlap
        if columns[k].key == columns[j].key:
            raise InputError(f"column '{names[j]}': it sets the same input as '{names[k]}'.")
        raise InputError(f"columns '{names[k]}' and '{names[j]}' {cause}; keep one.")
    return columns


def base_value(network: Network, column: Column) -> float:
    """What a column holds in the base case. Weather has no such value, and gives 0."""
    targets, units = list(column.targets), network.units
    if column.kind in ("load", "q"):
        total = network.buses.load_mva[targets].sum()
        return float(total.real if column.kind == "load" else total.imag)
    if column.kind in ("gen", "running") and targets[0] < len(units.node):
        return float(units.output_mva[targets].real.sum()) if column.kind == "gen" else 1.0
    if column.kind == "status":
        return float(network.branches.in_service[targets].any())
    is_rating = column.kind in ("rating", "contingency_rating")
    return float(network.branches.rating_mva[targets].min()) if is_rating else 0.0
