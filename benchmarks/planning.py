"""Many transfers against separate studies, and counter-transfers against pandapower."""

import copy
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

import pttc_toolkit as pttc
from pttc_toolkit.studies.borders import neighbours

from .accuracy import rts
from .year import Table, texas_hours

TURNS, HOURS = 3, 10


def _against_separate(study: pttc.Study, rows: Any, turns: int) -> list[str]:
    """Neither side reads the grid's file. The first transfer of a call counts as a whole study."""
    pairs = neighbours(study.network, "area")
    transfers = {
        f"{a} to {b}": {"sources": [f"area {a}"], "sinks": [f"area {b}"]} for a, b in pairs
    }
    options: Any = {"n_jobs": 1, "progress": False, "counter_transfer": False}
    seconds = np.zeros((turns, 2))
    for turn in range(turns):
        began = time.perf_counter()
        alone = [study.replace(transfer=x).evaluate(rows, **options) for x in transfers.values()]
        middle = time.perf_counter()
        together = study.replace().transfers(transfers, rows, **options)
        seconds[turn] = middle - began, time.perf_counter() - middle
    own, whole = seconds.min(axis=0) / [len(pairs), 1]
    further = (whole - own) / (len(pairs) - 1)
    gap = np.abs(together.ttc_mw.values - [x.ttc_mw.values for x in alone]).max()
    others = sum(
        (together[k].values != [x[k].values for x in alone]).sum() for k in ("case", "element")
    )
    figures = f"{own:.2f}", f"{further:.2f}", f"{further / own:.2f}", f"{gap:.0e}"
    return [str(len(pairs)), f"{together.sizes['sample']:,}", *figures, str(others)]


def many(folder: Path | None) -> Table:
    table = [["Study", "Transfers", "Rows", "A study of its own, s", "A further transfer, s"]]
    table[0] += ["Ratio", "Largest difference, MW", "Other cases or elements"]
    texas, hours = texas_hours(8)
    buses = texas.network.buses
    base = {"load_area_1": buses.load_mva.real[buses.area == "1"].sum()}
    texas.evaluate(base)  # loads the solver
    table.append(["`texas2000`, base values", *_against_separate(texas, base, TURNS)])
    table.append(["`texas2000`, hours", *_against_separate(texas, hours, 1)])
    if folder is not None:
        study, year = rts("rts-3-to-1", folder)
        table.append(["RTS-GMLC, hours", *_against_separate(study, year.iloc[::20], 1)])
    return table


class _Case:
    """One hour in one case as a pandapower net, under the rules of the RTS-GMLC study."""

    def __init__(self, study: pttc.Study, row: Any, case: str) -> None:
        at_once = {
            "voltage": [0.0, 0.01],
            "contingency_voltage": [0.0, 0.01],
            "voltage_allowance": 0,
        }
        self.study, self.is_intact = study, case == "base"
        outages = [] if self.is_intact else [case]
        before = study.replace(limits=at_once, contingencies=outages)
        self.net = net = before.to_pandapower(row, case)
        net.gen["vm_pu"] = [study.network.nodes.v_set_pu[self._node(bus)] for bus in net.gen.bus]

    def _node(self, bus: int) -> int:
        return self.study.network.buses.node[self.study.network.bus(int(bus))]

    def shifted(self, mw: float) -> Any:
        """Area 3's units in proportion to their output, and area 1's loads to theirs."""
        net = copy.deepcopy(self.net)
        area = net.bus.area[net.res_bus.vm_pu.notna()]
        units = net.gen.bus.map(area).eq("3") & net.gen.controllable & net.gen.in_service
        units &= (net.gen.p_mw < net.gen.max_p_mw - 1e-6) | (mw < 0)
        loads = net.load.bus.map(area).eq("1")
        net.gen.loc[units, "p_mw"] *= 1 + mw / net.gen.p_mw[units].sum()
        net.load.loc[loads, ["p_mw", "q_mvar"]] *= 1 + mw / net.load.p_mw[loads].sum()
        return net

    def flows(self, net: Any) -> tuple[Any, Any]:
        """By label: the MW of each branch, and its MVA over its limit."""
        kinds = [("line", "from", "to"), ("trafo", "hv", "lv"), ("impedance", "from", "to")]
        mw, mva = [], []
        for kind, *ends in kinds:
            found = net[f"res_{kind}"].set_axis(net[kind].name).astype(float)
            mw.append(found[f"p_{ends[0]}_mw"])
            mva.append(
                np.maximum(*(np.hypot(found[f"p_{x}_mw"], found[f"q_{x}_mvar"]) for x in ends))
            )
        network = self.study.network
        rating = pd.Series(network.branches.rating_mva[:, 0], network.branch_labels)
        return pd.concat(mw), pd.concat(mva) / rating / (1.0 if self.is_intact else 1.2)

    def factors(self) -> Any:
        nets = self.shifted(0.0), self.shifted(1.0)
        for net in nets:
            pp.rundcpp(net)
        return self.flows(nets[1])[0] - self.flows(nets[0])[0]

    def at(self, counter_mw: float, factors: Any) -> tuple[Any, float]:
        """The loading of the branches that count, and how far any voltage is outside its band."""
        before, after = self.shifted(0.0), self.shifted(-counter_mw)
        for net in (before, after):
            pp.runpp(net, enforce_q_lims=True, init="results", numba=False)
        mw, loading = self.flows(before)
        opposed = (loading > 1) & (mw * factors).reindex(loading.index).lt(0)
        counts = (factors.abs() >= 0.03) & ~opposed
        low, high = (0.95, 1.05) if self.is_intact else (0.9, 1.1)
        vm, start = after.res_bus.vm_pu, before.res_bus.vm_pu
        outside = np.maximum(
            np.minimum(low, start - 0.01) - vm, vm - np.maximum(high, start + 0.01)
        )
        return self.flows(after)[1][counts], outside.max()


def counter_transfers(folder: Path) -> Table:
    study, year = rts("rts-3-to-1", folder)
    year = year.iloc[::37]
    found = study.evaluate(year).to_dataframe()
    found = found[np.isfinite(found.counter_transfer_mw) & (found.limit == "thermal")]
    found = found[found.counter_transfer_mw > 0]
    found = found.iloc[np.linspace(0, len(found) - 1, HOURS).astype(int)]
    named, highest, outside = np.zeros((3, HOURS)) - np.inf
    for case in study.cases:
        factors = _Case(study, None, case).factors()
        for k, hour in enumerate(found.itertuples()):
            net = _Case(study, year.iloc[[hour.Index]], case)
            loading, beyond_pu = net.at(hour.counter_transfer_mw, factors)
            highest[k], outside[k] = max(highest[k], loading.max()), max(outside[k], beyond_pu)
            named[k] = loading[hour.counter_element] if case == hour.counter_case else named[k]
    table = [["Row", "Counter-transfer, MW", "Branch", "Outage", "Its loading, %"]]
    table[0] += ["Highest that counts, %", "Least room of a voltage, pu"]
    for k, hour in enumerate(found.itertuples()):
        table.append([str(year.index[hour.Index]), f"{hour.counter_transfer_mw:.1f}"])
        table[-1] += [hour.counter_element, hour.counter_case, f"{100 * named[k]:.3f}"]
        table[-1] += [f"{100 * highest[k]:.3f}", f"{-outside[k]:.4f}"]
    return table
