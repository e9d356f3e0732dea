"""The changes that contingencies make at buses, laid out for the kernels and read back."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..grid.lists import BusChange
from .frames.codes import OF_GENERATION, OF_LOAD, OF_SHUNT, UNLIMITED

if TYPE_CHECKING:
    from .problem import Problem

#: A participant, a node, and the share of the participant's transfer that is added there.
Diversion = tuple[int, int, float]


class Acted(NamedTuple):
    """What a change did in one job before the transfer, and what it does to the transfer."""

    change: BusChange
    had_mva: complex  #: the bus's load or generation without it
    mva: complex  #: the change of that, at 1 pu
    is_cut: bool  #: it stopped at 0 MW or at Pmax
    diversions: list[Diversion]

    def at_voltage(self, vm_pu: float) -> np.ndarray:
        """The factors on its MW and Mvar at a voltage."""
        more = self.change.impedance * (vm_pu**2 - 1) + self.change.current * (vm_pu - 1)
        return np.array([1 + more.real, 1 + more.imag])


class ActionTable:
    """An *action* is a position in ``changes``. ``sink_buses`` are those of the sinks' loads."""

    def __init__(
        self, problem: "Problem", changes: Sequence[BusChange], sink_buses: Sequence[int]
    ) -> None:
        self._problem, self._sink_buses = problem, sink_buses
        self.changes = list(dict.fromkeys(changes))
        self.action_of = {change: k for k, change in enumerate(self.changes)}
        self.load_buses = np.unique([x.bus for x in self.changes if x.kind == "load"]).astype(int)
        self.diversions = [self._diversions(change) for change in self.changes]

    def _units(self, change: BusChange) -> np.ndarray:
        if change.kind != "generation":
            return np.zeros(0, dtype=int)
        return self._problem.fleet.at(self._problem.network, change.bus)

    def _diversions(self, change: BusChange) -> list[Diversion]:
        participants, node = self._problem.participants, self._problem.network.buses.node
        if not (share := change.share.real):
            return []
        if change.kind == "load":
            own = participants.n_sources + np.flatnonzero(np.equal(self._sink_buses, change.bus))
        else:
            own = np.flatnonzero(np.isin(participants.unit, self._units(change)))
        ends = [(change.bus, share), (change.to_bus, -share)][: 1 + (change.to_bus >= 0)]
        return [(m, node[bus], part) for m in own.tolist() for bus, part in ends]

    def bank(self, change: BusChange) -> tuple[int, float]:
        """The bank at a shunt's node, or -1, and the share of it that goes with the shunt."""
        network, banks = self._problem.network, self._problem.banks
        node = network.buses.node[change.bus]
        if not change.kind.endswith("shunt") or node not in banks.node:
            return -1, 0.0
        bank = int(np.argmax(banks.node == node))
        if np.isfinite(banks.band_pu[bank]).any():
            return bank, float(change.kind == "switched shunt")
        capacitors_mvar = network.base_mva * network.nodes.capacitor_pu[node]
        return bank, max(-change.mva.imag, 0.0) / capacitors_mvar

    def _row(self, change: BusChange) -> dict[str, Any]:
        problem = self._problem
        node, position = problem.network.buses.node, problem.pattern.position
        kind = {"load": OF_LOAD, "generation": OF_GENERATION}.get(change.kind, OF_SHUNT)
        to_bus = position[node[change.to_bus]] if change.to_bus >= 0 else -1
        zip_bus = np.flatnonzero(problem.zip_nodes == node[change.bus]).max(initial=-1)
        bank, bank_share = self.bank(change)
        impedance, current = change.impedance, change.current
        is_switched = change.kind == "switched shunt"
        stops = problem.controls.switched_shunt(node[change.bus]) if is_switched else (-1, -1)
        return {
            "kind": kind,
            "bus": [position[node[change.bus]], to_bus],
            "row": [np.searchsorted(self.load_buses, change.bus), zip_bus, bank],
            "share": [change.share.real, change.share.imag],
            "mva": [change.mva.real, change.mva.imag],
            "dependent": [impedance.real, impedance.imag, current.real, current.imag],
            "bank_share": bank_share,
            "stops": stops,
        }

    @property
    def arrays(self) -> dict[str, Any]:
        """For the frame `Actions`."""
        rows, units = list(map(self._row, self.changes)), list(map(self._units, self.changes))
        every, fleet = np.concatenate([np.zeros(0, dtype=int), *units]), self._problem.fleet
        p_max_mw = np.full(len(fleet.node), UNLIMITED)  # a plant's is its table's affair
        own = self._problem.network.units.p_range_mw[:, 1]
        p_max_mw[: len(own)] = np.minimum(own, UNLIMITED)
        p_max_mw[len(own) : len(own) + len(self._problem.network.idle.bus)] = 0.0
        diverted = np.reshape([x for each in self.diversions for x in each], (-1, 3))
        return {name: [row[name] for row in rows] for name in (rows[0] if rows else ())} | {
            "unit_start": np.cumsum([0, *map(len, units)]),
            "unit": every,
            "p_max_mw": p_max_mw[every],
            "diversion_start": np.cumsum([0, *map(len, self.diversions)]),
            "diversion": {
                "participant": diverted[:, 0],
                "bus": self._problem.pattern.position[diverted[:, 1].astype(int)],
            },
            "diverted": diverted[:, 2],
        }

    def acted(self, actions: np.ndarray, found: np.ndarray) -> list[Acted]:
        """Some actions, from the kernels' ``CaseState.acted``."""
        return [
            Acted(self.changes[k], complex(*x[:2]), complex(*x[2:4]), x[4] > 0, self.diversions[k])
            for k, x in zip(actions, found[actions], strict=True)
        ]
