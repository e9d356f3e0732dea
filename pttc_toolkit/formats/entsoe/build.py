"""The per-unit model of the equipment of a CGMES, UCTE-DEF or XIIDM file."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ...errors import InputError, listing, located
from ...grid.grouping import groups, sum_at
from ...grid.network import Branches, Buses, Idle, Network, Nodes, Units, rating_or_none, two_port
from ..links import dc_links
from ..pandapower.net import spread_start
from ..psse.branches import LEAST_PU
from ..remarks import simplified
from .controls import ControlReader
from .powsybl import FROZEN, STAR, Equipment
from .solved import compared, solved

BASE_MVA = 100.0
JUMPER_PU = 1e-4  #: across less impedance than this, two set points cannot both be held


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Put the file's name before a refusal, and refuse data that break the reader."""
    with located(path.name):
        try:
            yield
        except InputError:
            raise
        except (LookupError, ValueError) as error:
            raise InputError(f"its data are inconsistent ({error!r}).") from error


def network_of(equipment: Equipment, name: str) -> Network:
    """The model, with a warning of what is simplified. Branches and units need an ``origin``."""
    with np.errstate(all="ignore"):
        builder = _Builder(equipment)
        network = builder.network(name)
        start = solved(network)
        equipment.notes += compared(start or network, builder.stored, start is not None)
    return simplified(start or network, equipment.notes + builder.slack_notes)


class _Builder:
    """Closed switches fuse buses into nodes. Star points and open ends of branches follow."""

    def __init__(self, equipment: Equipment) -> None:
        self.equipment, self.rows = equipment, equipment.buses
        if equipment.branches.empty:
            raise InputError("it holds no branch.")
        self.kv = self.rows.kv.to_numpy(float)
        self.is_bus = ~self.rows.index.str.startswith(STAR)
        self.number = np.where(self.is_bus, np.arange(len(self.kv)), -1)
        joined = np.column_stack([self.at(equipment.switches[end]) for end in ("bus1", "bus2")])
        self.node = groups(len(self.kv), joined)
        self.n = self.node.max() + 1
        self.node_kv = self.kv[np.unique(self.node, return_index=True)[1]]
        self.kv = self.node_kv[self.node]  # a switch has no ratio
        self.branches, self.impedance = self.branch_table()
        stored = self.rows.stored_kv.to_numpy(complex) / self.kv
        known = np.abs(stored) > 0.1
        self.stored = np.full(self.n, np.nan, dtype=complex)
        self.stored[self.node[known]] = stored[known]
        self.slack_notes: list[str] = []

    def at(self, buses: pd.Series) -> np.ndarray:
        """The positions of the buses of some equipment."""
        found = self.rows.index.get_indexer(buses)
        if (found < 0).any():
            raise InputError(f"{listing(buses.index[found < 0], 3)}: it stands at no bus.")
        return found

    def total(self, rows: pd.DataFrame, values: pd.Series | np.ndarray) -> np.ndarray:
        return sum_at(self.node[self.at(rows.bus)], np.asarray(values, complex), self.n)

    def branch_table(self) -> tuple[Branches, np.ndarray]:
        rows = self.equipment.branches

        def both(key: str) -> np.ndarray:
            return rows[[f"{key}1", f"{key}2"]].to_numpy()

        ends = np.column_stack([self.at(rows.bus1), self.at(rows.bus2)])
        kv, nodes, on = self.kv[ends], self.node[ends], both("on").astype(bool)
        ohms = kv[:, 1] ** 2 / BASE_MVA
        impedance, shunt = rows.z.to_numpy(complex) / ohms, both("y") * ohms[:, None]
        ratio = kv[:, 1] / kv[:, 0] / rows.rho.to_numpy(complex)
        short = np.abs(impedance) < LEAST_PU
        treatment = f"Each has a reactance of {LEAST_PU:g} pu."
        self.equipment.note("Branches with no impedance", rows["name"][short], treatment)
        series = 1 / np.where(short, 1j * LEAST_PU, impedance)
        y = two_port(series, series, shunt[:, 0], shunt[:, 1], ratio)
        if not (valid := np.isfinite(y).all(axis=1) & (y[:, 1] != 0)).all():
            raise InputError(f"{listing(rows['name'][~valid])}: its data give no valid impedance.")
        on[:, 1] &= self.is_bus[ends[:, 1]] | np.isin(ends[:, 1], ends[on[:, 0], 1])
        # A branch that is open at one end still draws its charging at the other.
        hanging = (on[:, 0] != on[:, 1]) & (shunt != 0).any(axis=1)
        loose = hanging[:, None] & ~on
        nodes[loose] = self.n + np.arange(loose.sum())
        self.n += loose.sum()
        by_amperes, by_mva = np.sqrt(3e-6) * both("amperes") * kv, both("mva")
        by_current = np.isfinite(by_amperes).any(axis=1)
        mixed = by_current & (by_mva < 0.99 * by_amperes).any(axis=1)
        what = "Branches with a current limit and a lower one in MVA"
        self.equipment.note(what, rows["name"][mixed], "That is held as a current, at 1 pu.")
        branches = Branches(
            nodes=nodes,
            buses=self.number[ends],
            y_pu=y,
            ratio=ratio,
            in_service=on.all(axis=1) | hanging,
            closable=~hanging,
            rating_mva=rating_or_none(np.minimum(by_amperes, by_mva)),
            emergency_mva=np.full((len(rows), 2), np.inf),
            origin=rows.origin.to_numpy(str),
            by_current=by_current,
        )
        return branches, impedance

    def buses(self) -> tuple[Buses, np.ndarray]:
        """The buses, and what is drawn at each node that is no part of a bus's load."""
        rows, loads = self.rows[self.is_bus], self.equipment.loads
        loads = loads[loads.on]
        if len(blank := loads.index[~np.isfinite(loads.mva)]):
            raise InputError(f"load {listing(blank)}: its MW or Mvar are not given.")
        at, mw = self.at(loads.bus), np.real(loads.mva)
        constant = (loads.current_mva == 0) & (loads.impedance_mva == 0)
        # Netted, a negative load would change the weight and power factor of its bus as a sink.
        fixed = loads.fixed | (constant & (mw < 0) & np.isin(at, at[(mw > 0) & ~loads.fixed]))
        load, current, impedance = (
            sum_at(at, loads[key].to_numpy(complex) * ~fixed.to_numpy(bool), len(rows))
            for key in ("mva", "current_mva", "impedance_mva")
        )
        kv = self.kv[self.is_bus]
        high = rows.high_kv.where(rows.high_kv > 0, np.inf)
        buses = Buses(
            number=self.number[self.is_bus],
            name=rows["name"].to_numpy(str),
            node=self.node[self.is_bus],
            load_mva=load,
            band_pu=np.column_stack([rows.low_kv.fillna(0.0), high]) / kv[:, None],
            base_kv=kv,
            area=rows.area.to_numpy(str),
            zone=rows.zone.to_numpy(str),
            current_mva=current,
            impedance_mva=impedance,
        )
        return buses, self.total(loads[fixed], loads.mva[fixed])

    def targets(self, units: pd.DataFrame) -> np.ndarray:
        """The voltage that each unit holds at its own node; NaN if it holds none.

        It also gives each the ``held_node`` and ``held_pu`` that the file asks of it.
        """
        node = units.node.to_numpy()
        held = self.at(units.holds.where(units.holds.isin(self.rows.index), units.bus))
        target = units.kv.to_numpy(float) / self.kv[held]
        remote = (self.node[held] != node) & ~np.isnan(target)
        units["held_node"], units["held_pu"] = self.node[held], target
        treatment = f"Each holds its own bus at the stored voltage, or else at its target{FROZEN}"
        self.equipment.note("Units with remote voltage control", units["name"][remote], treatment)
        target = np.where(remote & ~np.isnan(self.stored[node]), abs(self.stored[node]), target)
        for k in np.flatnonzero((target < 0.5) | (target > 2)):
            raise InputError(f"{units['name'].iloc[k]}: the voltage to hold is {target[k]:g} pu.")
        return target

    def slacks(self, units: pd.DataFrame, load_mw: np.ndarray) -> pd.Index:
        """In each island, the unit that the file prefers. If it prefers none, the largest."""
        island = groups(self.n, self.branches.nodes[self.branches.in_service])
        units = units.assign(island=island[units.node], free=units.pu.isna(), mw=np.real(units.mva))
        named = units[units.priority.notna()].sort_values(["free", "priority"], kind="stable")
        chosen = named.drop_duplicates("island")
        tied = named.priority == named.island.map(chosen.set_index("island").priority)
        further = named[tied & ~named.free & ~named.node.isin(chosen.node)]
        grids = further.kind == "ext_grid"
        for what, names, treatment in (
            ("external grids", further["name"][grids], "Each is a slack at its stored angle."),
            ("slacks", further["name"][~grids], "They keep their stored MW."),
        ):
            self.equipment.note(f"Further {what} in one island", names, treatment)
        if len(chosen):
            return chosen.index.union(further.index[grids])
        able = units[~units.free & units.dispatchable]
        if able.empty:
            raise InputError("it names no slack, and no unit in service controls a voltage.")
        served = np.bincount(island, load_mw)[able.island]
        largest = able.mw[served == served.max()].idxmax()
        self.slack_notes.append(
            f"It names no slack, so {units['name'][largest]} is: of the units that control a "
            "voltage, it has the greatest output."
        )
        return pd.Index([largest])

    def set_points(self, units: pd.DataFrame) -> np.ndarray:
        """The voltage of each node. Where units that are joined differ, the slack or first wins."""
        branches = self.branches
        jumpers = branches.in_service & (np.abs(self.impedance) <= JUMPER_PU)
        group = groups(self.n, branches.nodes[jumpers & (branches.ratio == 1)])
        holding = units[units.pu.notna()].sort_values("slack", ascending=False, kind="stable")
        first = holding.pu.groupby(group[holding.node]).transform("first")
        self.equipment.note(
            "Units that are joined to another with a different voltage target",
            holding["name"][(holding.pu - first).abs() > 1e-6],
            "They hold the voltage of the first.",
        )
        v_set = np.ones(self.n)
        v_set[holding.node] = first
        return v_set

    def running(self, load_mw: np.ndarray) -> pd.DataFrame:
        """The units in service, with their node, their voltage in pu and which are slacks."""
        units = self.equipment.units
        units = units[units.on].copy()
        if len(blank := units["name"][~np.isfinite(units.mva)]):
            raise InputError(f"unit {listing(blank)}: its MW or Mvar are not given.")
        units["node"] = self.node[self.at(units.bus)]
        units = units.assign(key=units.index).reset_index(drop=True)
        units["pu"] = self.targets(units)
        units["slack"] = units.index.isin(self.slacks(units, load_mw))
        stored = pd.Series(np.abs(self.stored[units.node]))
        resting = units.resting_kv / self.node_kv[units.node]
        units["pu"] = units.pu.fillna(stored.fillna(resting).fillna(1.0).where(units.slack))
        squared = ((units.pu * self.node_kv[units.node]) ** 2).where(units.kind == "svc", 1.0)
        units[["min_q", "max_q"]] = units[["min_q", "max_q"]].mul(squared, axis=0)
        stuck = units["name"][units.pu.notna() & (units.min_q == units.max_q) & ~units.slack]
        what = "Units that control a voltage but have no range of Mvar"
        self.equipment.note(what, stuck, "Under reactive limits they cannot hold it.")
        return units

    def idle(self) -> Idle:
        rows = self.equipment.units
        rows = rows[~rows.on & rows.dispatchable & rows.bus.isin(self.rows.index)]
        origin, name = rows.origin.to_numpy(str), rows["name"].to_numpy(str)
        return Idle(self.at(rows.bus), rows.max_p.to_numpy(float), origin, name)

    def network(self, name: str) -> Network:
        buses, drawn = self.buses()
        units = self.running(np.bincount(buses.node, buses.load_mva.real, self.n))
        v_set, slack = self.set_points(units), np.isin(range(self.n), units.node[units.slack])
        fixed = units.pu.isna() & ~units.dispatchable & (units.kind != "dcline")
        injected, units = self.total(units[fixed], units.mva[fixed]), units[~fixed]
        banks = self.equipment.shunts[self.equipment.shunts.on]
        shunt = banks.siemens.to_numpy(complex) * self.kv[self.at(banks.bus)] ** 2 / BASE_MVA
        known = np.where(slack & np.isnan(self.stored), 1, self.stored)
        start, holding = spread_start(known, self.branches), units.node[units.pu.notna()]
        start[holding] *= (v_set / np.abs(start))[holding]
        network = Network(
            name=name,
            base_mva=BASE_MVA,
            nodes=Nodes(
                shunt_pu=self.total(banks, shunt),
                fixed_mva=injected - drawn,
                v_set_pu=v_set,
                slack=slack,
                v_start_pu=start,
                capacitor_pu=self.total(banks, np.maximum(shunt.imag, 0)).real,
            ),
            buses=buses,
            branches=self.branches,
            units=Units(
                node=units.node.to_numpy(int),
                bus=self.at(units.bus),
                output_mva=units.mva.to_numpy(complex),
                p_range_mw=units[["min_p", "max_p"]].to_numpy(float),
                q_range_mvar=units[["min_q", "max_q"]].to_numpy(float),
                regulates=units.pu.notna().to_numpy(),
                dispatchable=units.dispatchable.to_numpy(bool),
                origin=units.origin.to_numpy(str),
                name=units["name"].to_numpy(str),
                controllable=(units.controllable | units.slack).to_numpy(bool),
            ),
            rating_basis="the file's permanent limits; currents in MVA at nominal voltage",
        )
        dead = ~network.energised(self.branches.in_service)[buses.node]
        dead &= (buses.load_mva != 0) | np.isin(buses.number, network.units.bus)
        what = "Buses with load or generation and no path to a slack"
        self.equipment.note(what, buses.name[dead], "They are off.")
        node_of = pd.Series(self.node, self.rows.index)
        controls = ControlReader(self.equipment, network, units, node_of).controls()
        return replace(network, idle=self.idle(), links=dc_links(network.units), controls=controls)
