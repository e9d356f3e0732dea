"""Many transfers against separate studies, and counter-transfers against pandapower."""

import copy
import time
from collections.abc import Iterator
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
BRANCH_ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv"), "impedance": ("from", "to")}


def _against_separate(study: pttc.Study, rows: Any) -> list[str]:
    """Neither side reads the grid's file. The first transfer of a call counts as a whole study."""
    pairs = neighbours(study.network, "area")
    transfers = {
        f"{a} to {b}": {"sources": [f"area {a}"], "sinks": [f"area {b}"]} for a, b in pairs
    }
    options: Any = {"n_jobs": 1, "progress": False, "counter_transfer": False}
    seconds = np.zeros((TURNS, 2))
    for turn in range(TURNS):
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
    table.append(["`texas2000`, base values", *_against_separate(texas, base)])
    table.append(["`texas2000`, hours", *_against_separate(texas, hours)])
    if folder is not None:
        study, year = rts("rts-3-to-1", folder)
        table.append(["RTS-GMLC, hours", *_against_separate(study, year.iloc[::20])])
    return table


def _before_transfer(study: pttc.Study, row: Any, outages: list[str]) -> Any:
    """An hour's dispatch as a pandapower net, with the grid's own voltage set points."""
    at_once = {"voltage": [0.0, 0.01], "contingency_voltage": [0.0, 0.01], "voltage_allowance": 0}
    before, network = study.replace(limits=at_once, contingencies=outages), study.network
    net = before.to_pandapower(row, before.cases[-1])
    nodes = network.buses.node[[network.bus(int(bus)) for bus in net.gen.bus]]
    net.gen["vm_pu"] = network.nodes.v_set_pu[nodes]
    return net


def _each_case(study: pttc.Study, row: Any) -> Iterator[tuple[str, Any]]:
    """Only an outage that cuts something off changes the dispatch."""
    intact, cases = _before_transfer(study, row, []), study.ttc(row)
    cuts_off = (abs(cases.lost_load_mw) + abs(cases.lost_generation_mw) > 0).to_series()
    for case in study.cases:
        net = _before_transfer(study, row, [case]) if cuts_off[case] else copy.deepcopy(intact)
        for kind in BRANCH_ENDS:
            net[kind].loc[net[kind].name == case, "in_service"] = False
        yield case, net


def _shift(net: Any, mw: float) -> None:
    """Area 3's units in proportion to their output, and area 1's loads to theirs."""
    area = net.bus.area[net.res_bus.vm_pu.notna() | net.res_bus.va_degree.notna()]
    units = net.gen.bus.map(area).eq("3") & net.gen.controllable & net.gen.in_service
    units &= (net.gen.p_mw < net.gen.max_p_mw - 1e-6) | (mw < 0)
    loads = net.load.bus.map(area).eq("1")
    net.gen.loc[units, "p_mw"] *= 1 + mw / net.gen.p_mw[units].sum()
    net.load.loc[loads, ["p_mw", "q_mvar"]] *= 1 + mw / net.load.p_mw[loads].sum()


def _flows(net: Any) -> pd.DataFrame:
    """By label: the MW into each branch, and the MVA at its more loaded end."""
    parts = []
    for kind, ends in BRANCH_ENDS.items():
        found = net[f"res_{kind}"].set_axis(net[kind].name).astype(float)
        mva = np.maximum(*(np.hypot(found[f"p_{x}_mw"], found[f"q_{x}_mvar"]) for x in ends))
        parts.append(pd.DataFrame({"mw": found[f"p_{ends[0]}_mw"], "mva": mva}))
    return pd.concat(parts)


def _factors(net: Any) -> pd.Series:
    pp.rundcpp(net)
    before = _flows(net).mw
    _shift(net, 1.0)
    pp.rundcpp(net)
    return _flows(net).mw - before


def _judged(
    net: Any, counter_mw: float, factors: pd.Series, rating_mva: pd.Series, band_pu: tuple
) -> tuple[pd.Series, float]:
    """At a counter-transfer: the loadings that count, and the least room of any voltage."""
    pp.runpp(net, enforce_q_lims=True, init="results", numba=False)
    before, start_pu = _flows(net), net.res_bus.vm_pu.copy()
    _shift(net, -counter_mw)
    pp.runpp(net, enforce_q_lims=True, init="results", numba=False)
    opposed = (before.mva > rating_mva[before.index]) & (before.mw * factors < 0)
    counts, vm_pu = (factors.abs() >= 0.03) & ~opposed, net.res_bus.vm_pu
    low, high = np.minimum(band_pu[0], start_pu - 0.01), np.maximum(band_pu[1], start_pu + 0.01)
    return (_flows(net).mva / rating_mva)[counts], np.minimum(vm_pu - low, high - vm_pu).min()


def counter_transfers(folder: Path) -> Table:
    """The hours are spread over those with an overload, and with a solution in every case."""
    study, year = rts("rts-3-to-1", folder)
    year = year.iloc[::37]
    found = study.evaluate(year).to_dataframe()
    found = found[np.isfinite(found.counter_transfer_mw) & (found.counter_limit == "thermal")]
    each = (study.ttc(year.iloc[[k]], counter_transfer=False) for k in found.index)
    found = found[[not ((x.limit == "collapse") & x.insecure).any() for x in each]]
    network = study.network
    rating_mva = pd.Series(network.branches.rating_mva[:, 0], network.branch_labels)
    factors = {case: _factors(net) for case, net in _each_case(study, None)}
    table = [["Row", "Counter-transfer, MW", "Branch", "Outage", "Its loading, %"]]
    table[0] += ["Highest that counts, %", "Least room of a voltage, pu"]
    for hour in found.iloc[np.linspace(0, len(found) - 1, HOURS).astype(int)].itertuples():
        loadings, rooms = {}, []
        for case, net in _each_case(study, year.iloc[[hour.Index]]):
            share, band_pu = (1.0, (0.95, 1.05)) if case == "base" else (1.2, (0.9, 1.1))
            limits = factors[case], share * rating_mva, band_pu
            loadings[case], room_pu = _judged(net, hour.counter_transfer_mw, *limits)
            rooms.append(room_pu)
        named = loadings[hour.counter_case][hour.counter_element]
        table.append([str(year.index[hour.Index]), f"{hour.counter_transfer_mw:.1f}"])
        table[-1] += [hour.counter_element, hour.counter_case, f"{100 * named:.3f}"]
        table[-1] += [f"{100 * pd.concat(loadings).max():.3f}", f"{min(rooms):.4f}"]
    return table
