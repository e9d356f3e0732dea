"""Controls on public grids: the TTC beside OpenLoadFlow's, and what 149 acting shunts cost."""

import re
import tempfile
import timeit
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import pttc_toolkit as pttc
from pttc_toolkit.formats.archives import unpacked_text

from .year import Table, texas_hours

TRANSFERS, HOURS = 10, 24
BAND_PU, STEP_MW, WITHIN_MW = (0.9, 1.2), 400.0, 0.5


class OpenLoadFlow:
    """Finds a TTC in the intact grid by power flows in steps, and then by bisection.

    Its importer rounds a switched shunt to a step. So a locked one is a fixed shunt here. One that
    acts is a unit, whose limits are iterated to the shunt's at its voltage.
    """

    def __init__(self, file: Path, network: Any) -> None:
        import powerio
        import pypowsybl

        text = unpacked_text(file)
        if re.search(r"^ *0, *[\d.]+, *34\b", text[:500], re.M):  # a version that it does not read
            text = powerio.emit(powerio.parse(text.encode(), format="psse"), "psse33").text or ""
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "grid.raw")).write_text(text)
            self.grid = pypowsybl.network.load(path)
        self.network, self.solver = network, pypowsybl.loadflow
        loads, buses = self.grid.get_loads(), network.buses
        loads = loads[loads.connected]
        at = pd.Index(buses.number).get_indexer(self._numbers(loads))
        mva = buses.load_mva[at] * ~pd.Index(at).duplicated()
        self._each("loads", loads.index, p0=mva.real, q0=mva.imag)
        self.units, self.loads = self.grid.get_generators(), self.grid.get_loads()
        self._place_shunts()
        self._share_as_the_file_says()
        slack = network.buses.number[network.nodes.slack[network.buses.node]][0]
        self.slack_units = self.units.index[self._numbers(self.units) == slack]
        self._each("generators", self.slack_units, min_q=-1e5, max_q=1e5)
        self.options = {
            "slackBusSelectionMode": "NAME",
            "slackBusesIds": self.units.bus_id[self.slack_units[0]],
            "newtonRaphsonConvEpsPerEq": "1e-7",
            "plausibleActivePowerLimit": "1e6",
            "reactiveLimitsMaxPqPvSwitch": "10",
            "maxOuterLoopIterations": "60",
            "generatorsWithZeroMwTargetAreNotStarted": "false",
            "voltageRemoteControlRobustMode": "false",
        }

    def _each(self, kind: str, ids: Any, **columns: Any) -> None:
        values = {key: np.broadcast_to(x, len(ids)).tolist() for key, x in columns.items()}
        getattr(self.grid, f"update_{kind}")(id=list(ids), **values)

    def _numbers(self, rows: Any) -> np.ndarray:
        return rows.index.astype(str).str.extract(r"B(\d+)-")[0].astype(int).to_numpy()

    def _share_as_the_file_says(self) -> None:
        """By itself it shares the Mvar of remote plants by their ranges, and not by RMPCT."""
        plants = self.network.controls.remote_voltage
        share = {self.network.buses.number[plant.node]: plant.share for plant in plants}
        running = self.units[self.units.connected]
        bus = pd.Series(self._numbers(running), running.index)
        percent = (bus.map(share) / bus.map(bus.value_counts())).dropna()
        if len(percent):
            keys = {"generator_id": list(percent.index), "q_percent": list(percent)}
            self.grid.create_extensions("coordinatedReactiveControl", **keys)

    def _place_shunts(self) -> None:
        network, shunts = self.network, self.network.shunts
        rows = self.grid.get_shunt_compensators(all_attributes=True)
        rows = rows[rows.index.astype(str).str.contains("SwSH") & rows.connected]
        rows = rows.set_axis(self._numbers(rows)).assign(key=rows.index)
        self._each("shunt_compensators", rows.key, connected=False)
        acting = network.buses.number[shunts.node]
        self._add_stored(rows.drop(acting))
        rows = rows.loc[acting]
        self.svcs, self.svc_buses = [f"svc {x}" for x in rows.index], rows.bus_breaker_bus_id
        self.svc_kv = network.buses.base_kv[shunts.node]
        self.svc_mvar = network.base_mva * shunts.levels_pu[:, [0, -1]]
        if self.svcs:
            count, target = len(rows), shunts.band_pu[:, 0] * self.svc_kv
            self.grid.create_generators(
                id=self.svcs, voltage_level_id=list(rows.voltage_level_id),
                bus_id=list(self.svc_buses), min_p=[0.0] * count, max_p=[1.0] * count,
                target_p=[0.0] * count, target_v=list(target), voltage_regulator_on=[True] * count,
            )  # fmt: skip
        self.svc_pu = shunts.band_pu[:, 0]

    def _add_stored(self, rows: pd.DataFrame) -> None:
        """Put fixed shunts of their stored Mvar in the place of switched ones."""
        buses = self.network.buses
        parts = [part for part in self.network.parts if part.kind == "switched shunt"]
        siemens = {buses.number[x.bus]: x.mva.imag / buses.base_kv[x.bus] ** 2 for x in parts}
        ids = pd.Index("stored " + rows.key, name="id")
        place = {"voltage_level_id": rows.voltage_level_id, "bus_id": rows.bus_breaker_bus_id}
        shunts = pd.DataFrame(place).set_axis(ids).assign(model_type="LINEAR", section_count=1)
        each = {"g_per_section": 0.0, "b_per_section": rows.index.map(siemens)}
        if len(rows):
            sections = pd.DataFrame(each, ids).assign(max_section_count=1)
            self.grid.create_shunt_compensators(shunts, sections)

    def _is_secure(self) -> bool:
        start = self.solver.VoltageInitMode.PREVIOUS_VALUES
        options = self.solver.Parameters(
            voltage_init_mode=start, distributed_slack=False, read_slack_bus=False,
            write_slack_bus=False, twt_split_shunt_admittance=True,
            provider_parameters=self.options,
        )  # fmt: skip
        vm = self.svc_pu
        for _ in range(12):
            if self.svcs:
                low, high = self.svc_mvar.T * vm**2
                self._each("generators", self.svcs, min_q=low, max_q=high)
            if self.solver.run_ac(self.grid, options)[0].status.name != "CONVERGED":
                return False
            buses = self.grid.get_bus_breaker_view_buses()
            before, vm = vm, buses.v_mag[self.svc_buses].to_numpy() / self.svc_kv
            if np.abs(vm - before).max(initial=0) < 2e-5:
                break
        self.svc_pu = vm
        every = buses.v_mag / buses.voltage_level_id.map(self.grid.get_voltage_levels().nominal_v)
        return bool(every.min() >= BAND_PU[0] and every.max() <= BAND_PU[1])

    def ttc_mw(self, sources: np.ndarray, sinks: np.ndarray) -> float:
        """From the units at some buses, by their output, to the loads at others, by their MW."""
        units = self.units[np.isin(self._numbers(self.units), sources) & self.units.connected]
        units = units[units.target_p > 0]
        loads = self.loads[np.isin(self._numbers(self.loads), sinks) & self.loads.connected]
        self.grid.clone_variant("InitialState", "secure")
        reached, step, stored_pu = 0.0, STEP_MW, self.svc_pu
        secure_pu, has_failed = stored_pu, False
        while step > WITHIN_MW:
            self.grid.clone_variant("secure", "trial")
            self.grid.set_working_variant("trial")
            mw, self.svc_pu = reached + step, secure_pu
            self._each(
                "generators", units.index, target_p=units.target_p * (1 + mw / units.target_p.sum())
            )
            growth = 1 + mw / loads.p0.sum()
            self._each("loads", loads.index, p0=loads.p0 * growth, q0=loads.q0 * growth)
            if self._is_secure():
                self.grid.clone_variant("trial", "secure")
                reached, secure_pu = mw, self.svc_pu
            else:
                has_failed = True
            step /= 1 + has_failed
        self.grid.set_working_variant("InitialState")
        self.svc_pu = stored_pu
        return reached + step


def _with_constant_power(network: Any) -> Any:
    """Each load at what it draws in the stored state. OpenLoadFlow's importer misreads the rest."""
    buses, vm = network.buses, np.abs(network.nodes.v_start_pu)[network.buses.node]
    mva = buses.load_mva + buses.current_mva * (vm - 1) + buses.impedance_mva * (vm**2 - 1)
    constant = replace(buses, load_mva=mva, current_mva=0 * mva, impedance_mva=0 * mva)
    return replace(network, buses=constant)


def _transfers(network: Any) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Seeded: from three of the 30 largest plants to three of the 60 largest loads."""
    rng, buses, units = np.random.default_rng(0), network.buses, network.units
    output = np.bincount(units.bus, units.output_mva.real * ~network.nodes.slack[units.node])
    plants, loads = np.argsort(-output)[:30], np.argsort(-buses.load_mva.real)[:60]
    for _ in range(TRANSFERS):
        yield tuple(buses.number[rng.choice(x, 3, replace=False)] for x in (plants, loads))


def compared(file: Path, keys: list[str]) -> Iterator[list[str]]:
    """A row for each transfer, with these controls acting on both sides."""
    network = _with_constant_power(pttc.load_network(file))
    peer = OpenLoadFlow(file, network)
    limits = {"voltage": BAND_PU, "thermal": False, "generator_p": False}
    for sources, sinks in _transfers(network):
        study = pttc.Study(network, transfer={"sources": sources, "sinks": sinks}, limits=limits)
        acting = study.replace(controls=dict.fromkeys(keys, True)).ttc()
        ours, theirs = acting.ttc_mw.item(), peer.ttc_mw(sources, sinks)
        figures = (f"{mw:,.1f}" for mw in (study.ttc().ttc_mw.item(), ours, theirs))
        yield [
            file.name.split("_")[0],
            *figures,
            f"{100 * (ours / theirs - 1):.2f}",
            acting["limit"].item(),
        ]


def agreement(texas: Path | None, wecc: Path | None) -> Table:
    header = ["Grid", "Frozen, MW", "Acting, MW", "OpenLoadFlow, MW", "Difference, %", "Limit"]
    grids = (texas, ["shunts"]), (wecc, ["remote_voltage"])
    return [header, *(row for file, keys in grids if file for row in compared(file, keys))]


def cost(texas: Path) -> Table:
    """Under the rules of `texas2000`, on one thread; the least of three turns."""
    study, hours = texas_hours(HOURS)
    frozen = study.replace(network=texas)
    studies = {"Frozen": frozen, "Acting": frozen.replace(controls={"shunts": True})}
    works = [partial(x.evaluate, hours, 1, progress=False) for x in studies.values()]
    times = np.min([[timeit.timeit(work, number=1) for work in works] for _ in range(3)], axis=0)
    rows = zip(studies, times / HOURS, times / times[0], strict=True)
    return [
        ["Shunts", "An hour, s", "Times the first"],
        *([x, f"{s:.3f}", f"{r:.2f}"] for x, s, r in rows),
    ]
