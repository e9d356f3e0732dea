"""Outages, interfaces and what else a planner's lists say, as positions in a network."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

Band = tuple[float, float]


#: A case's own rating set and thermal share. None leaves one as the study has it.
Ratings = tuple[str | int | None, float | None]


class BusChange(NamedTuple):
    """A change of a bus's load, generation or shunt. A complex share is one of MW and of Mvar."""

    kind: str  #: "load", "generation", "shunt" or "switched shunt"
    bus: int  #: position in ``Network.buses``
    share: complex = 0  #: of what the bus has, its part of the transfer included
    mva: complex = 0  #: further MW, at the bus's power factor; of a shunt, MW drawn and Mvar given
    to_bus: int = -1  #: that gains the load which this one loses
    impedance: complex = 0  #: the share of a load's change that goes with the voltage squared
    current: complex = 0  #: and that which goes with the voltage


@dataclass(frozen=True)
class Contingency:
    """The branches that open, the units that trip, and the actions that go with that."""

    name: str
    branches: tuple[int, ...] = ()
    units: tuple[int, ...] = ()  #: positions among ``units``, then ``idle``
    circuits: tuple[int, ...] = ()  #: branches of several circuits, once for each that opens
    closed: tuple[int, ...] = ()
    changes: tuple[BusChange, ...] = ()
    ratings: Ratings | None = None

    @property
    def content(self) -> tuple:
        """All but its name, in the form of which checkpoints hold a fingerprint."""
        more = self.closed, tuple(map(tuple, self.changes)), self.ratings
        return self.branches, self.units, self.circuits, *(more if any(more) else ())


def own_ratings(cases: Iterable[Contingency]) -> list[Ratings]:
    """The different ratings that cases name for themselves."""
    return list(dict.fromkeys(case.ratings for case in cases if case.ratings))


@dataclass(frozen=True)
class Flowgate:
    """An interface as the solver takes it: a sum of the MW that enter some branch ends."""

    name: str
    ends: tuple[int, ...]  #: 2 * branch + end
    signs: tuple[float, ...]
    limit_mw: tuple[float, float]  #: before and after a contingency


class VoltageRange(NamedTuple):
    buses: tuple[int, ...]
    band_pu: Band
    outage_band_pu: Band | None = None  #: if another band holds after a contingency


@dataclass(frozen=True)
class Monitored:
    """What .mon files name."""

    branches: tuple[int, ...] | None = None  #: None if they say nothing of branches
    ranges: tuple[VoltageRange, ...] = ()
    interfaces: tuple[Flowgate, ...] = ()
    #: Buses, and the band of their voltage after a contingency less that in the intact grid.
    deviations: tuple[tuple[tuple[int, ...], Band], ...] = ()


@dataclass(frozen=True)
class Lists:
    """The content of a study's list files. It travels with the network, so each is read once."""

    subsystems: dict[str, tuple[int, ...]] = field(default_factory=dict)  #: by name in lower case
    #: For each entry of ``contingencies`` that is a file: its cases, and whether it names each.
    outages: dict[int, tuple[tuple[Contingency, bool], ...]] = field(default_factory=dict)
    monitored: Monitored = Monitored()
    notes: tuple[str, ...] = ()  #: those of ``Network.notes`` that come from the lists


NO_LISTS = Lists()


class Spell(NamedTuple):
    """A change of an input, in the rows between two times."""

    kind: str  #: of a column: "status", "running" or "rating"
    targets: tuple[int, ...]
    start: datetime | None
    end: datetime | None
    factor: float | None = None  #: on the input; or else it is set to the value
    value: float = 0.0
    outside: bool = False  #: it holds in all the other rows instead


@dataclass(frozen=True)
class Changes:
    """What a study's ``[[changes]]`` have done to a network, and what they leave to each row."""

    added: tuple[int, ...] = ()
    branches_out: tuple[int, ...] = ()
    units_out: tuple[int, ...] = ()  #: positions among ``units``, then ``idle``
    rating_factors: tuple[tuple[int, float], ...] = ()  #: they also scale a table's ratings
    ratings_set: tuple[int, ...] = ()
    spells: tuple[Spell, ...] = ()
    words: tuple[str, ...] = ()  #: each change, for a report


NO_CHANGES = Changes()
