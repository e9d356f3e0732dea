"""What the name of an input column means: its kind, and the part of the grid that it sets."""

import re
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, listing
from ..grid.network import Network
from .schema import Settings

UNITS = {"wind": "m/s", "solar": "W/m²", "load": "MW", "gen": "MW", "status": "1"}
MAX_INPUTS = 100_000
_NAME = re.compile(rf"({'|'.join(UNITS)})_(.*)", re.I | re.S)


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


def _targets(network: Network, settings: Settings, kind: str, place: str) -> tuple[int, ...]:
    if kind == "status":
        branches = network.branch(place)
        if not network.branches.closable[list(branches)].any():
            raise InputError(
                "that branch has an open switch, no impedance or a bus out of service."
            )
        return branches
    bus = network.bus_in_label(place)
    if kind == "load":
        return (_load_bus(network, bus),)
    if kind == "gen":
        units = network.units_at(bus)
        own = units[network.units.bus[units] == bus]
        if len(units) == 0:
            raise InputError("there is no unit in service at that bus.")
        if network.nodes.slack[network.buses.node[bus]]:
            raise InputError("that bus is a slack, whose output is a result and not an input.")
        return tuple((own if len(own) else units).tolist())
    plants = getattr(settings, kind)
    found = tuple(k for k, plant in enumerate(plants) if network.bus(plant.bus) == bus)
    if not found:
        others = listing(plant.bus for plant in plants)
        where = f"it has them at {others}" if others else f"add a [[{kind}]] table"
        raise InputError(f"the study has no {kind} plant at that bus; {where}.")
    return found


def parse_columns(network: Network, settings: Settings, names: list[str]) -> list[Column]:
    """Understand each name, and refuse one that names nothing or repeats another."""
    if len(names) > MAX_INPUTS:
        raise InputError(f"{len(names):,} inputs are over the limit of {MAX_INPUTS:,}.")
    found: dict[tuple[str, tuple[int, ...]], Column] = {}
    for name in names:
        try:
            if (parts := _NAME.fullmatch(name)) is None:
                raise InputError(f"an input's name starts with {listing(f'{k}_' for k in UNITS)}.")
            kind = parts[1].lower()
            column = Column(name, kind, _targets(network, settings, kind, parts[2]))
            if column.key in found:
                raise InputError(f"it sets the same input as '{found[column.key].name}'.")
        except InputError as error:
            raise InputError(f"column '{name}': {error}") from None
        found[column.key] = column
    return list(found.values())
