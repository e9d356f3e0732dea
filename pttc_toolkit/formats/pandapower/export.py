"""An operating point as a pandapower net that ``runpp`` solves to the same voltages."""

import copy
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, warn
from ...grid.network import Network
from .checks import MAX_BUS_INDEX
from .net import run_power_flow

AGREEMENT_PU = 1e-4  #: runpp has found another solution if a voltage differs by more
UNRATED = 99999.0


@dataclass(frozen=True)
class OperatingPoint:
    """How a state differs from the network's base case."""

    voltage_pu: np.ndarray  #: complex, by node
    in_service: np.ndarray  #: by branch
    tap_factor: np.ndarray  #: by branch: its complex ratio over the network's own
    tap_at_to_end: np.ndarray  #: by branch
    running: np.ndarray  #: by unit
    unit_mw: np.ndarray
    q_range_mvar: np.ndarray  #: by unit, at those MW
    added: list[tuple[str, str, int, complex]]  #: "load" or "sgen", name, bus position, MVA
    circuits_out: np.ndarray  #: by branch: the parallel circuits that are open
    shunt_change_pu: np.ndarray  #: by node: the susceptance switched in, or out if negative
    slack: np.ndarray  #: by node; it moves if an outage cuts off the network's own
    rating_mva: np.ndarray  #: by branch, with all its circuits; NaN for the network's own


def _node_buses(network: Network) -> np.ndarray:
    """The first bus of each node. A node that has none gets a number above all the others."""
    buses, number = network.buses, np.full(len(network.nodes.slack), -1)
    number[buses.node[::-1]] = buses.number[::-1]
    hidden = number < 0
    number[hidden] = buses.number.max() + 1 + np.arange(hidden.sum())
    return number


def _add_buses(net: Any, network: Network) -> None:
    """Add the buses, one more for each hidden node, and switches between those that are fused."""
    import pandapower as pp

    buses, first = network.buses, _node_buses(network)
    if first.max() > MAX_BUS_INDEX or buses.number.max() > MAX_BUS_INDEX:
        raise InputError(f"pandapower cannot take bus numbers above {MAX_BUS_INDEX:,}.")
    kv, band = np.ones(len(first)), np.clip(buses.band_pu, 0, 2)
    kv[buses.node[::-1]] = np.where(buses.base_kv > 0, buses.base_kv, 1.0)[::-1]
    pp.create_buses(
        net, len(buses.node), kv[buses.node], index=buses.number, name=buses.name,
        zone=buses.zone, area=buses.area, min_vm_pu=band[:, 0], max_vm_pu=band[:, 1],
    )  # fmt: skip
    if (hidden := first > buses.number.max()).any():
        pp.create_buses(net, hidden.sum(), kv[hidden], index=first[hidden], name="hidden node")
    if (fused := first[buses.node] != buses.number).any():
        pp.create_switches(net, first[buses.node][fused], buses.number[fused], "b")


def _add_branches(net: Any, network: Network, point: OperatingPoint) -> None:
    """Add each branch as the plainest element that has its admittances."""
    import pandapower as pp

    branches, base, factor = network.branches, network.base_mva, point.tap_factor
    closed = 1 - point.circuits_out / branches.circuits
    closed = np.where(closed > 0, closed, 1.0)
    y = np.where(branches.y_pu[:, [1]] == 0, [1, -1, -1, 1], branches.y_pu)
    y = y * np.where(point.tap_at_to_end, abs(factor) ** 2, 1)[:, None]
    yff, yft, ytf, ytt = y.T * closed / [abs(factor) ** 2, factor.conj(), factor, factor**0]
    rating = np.where(np.isnan(point.rating_mva), branches.rating_mva.min(axis=1), point.rating_mva)
    ratio, rating = branches.ratio * factor, rating * closed
    node_of = pd.Series(network.buses.node, network.buses.number)
    own = node_of.reindex(branches.buses.ravel()).to_numpy().reshape(-1, 2) == branches.nodes
    ends = np.where(own, branches.buses, _node_buses(network)[branches.nodes])
    kv_from, kv_to = net.bus.vn_kv.loc[ends.ravel()].to_numpy().reshape(-1, 2).T
    z = -1 / (ytf * ratio)
    shunt = 2 * (ytt - 1 / z)
    tiny = 1e-12 * np.abs(ytt)
    even = np.abs(yff * np.abs(ratio) ** 2 - ytt) + np.abs(yft * ratio.conj() + 1 / z) < tiny
    line = even & (ratio == 1) & (kv_from == kv_to)
    trafo = even & ~line & (np.abs(shunt) < tiny) & (z.imag > 0)

    def add(create: Any, chosen: np.ndarray, **columns: Any) -> None:
        columns |= {"name": network.branch_labels, "in_service": point.in_service}
        if chosen.any():
            rows = {key: np.broadcast_to(x, len(z))[chosen] for key, x in columns.items()}
            create(net, *ends[chosen].T, **rows)

    ohm = kv_from**2 / base
    add(
        pp.create_lines_from_parameters, line, length_km=1.0,
        r_ohm_per_km=z.real * ohm, x_ohm_per_km=z.imag * ohm,
        c_nf_per_km=shunt.imag / ohm / (2 * np.pi * net.f_hz) * 1e9,
        g_us_per_km=np.where(np.abs(shunt.real) < tiny, 0.0, shunt.real) / ohm * 1e6,
        max_i_ka=np.minimum(rating / (np.sqrt(3) * kv_from), UNRATED),
    )  # fmt: skip
    mva = np.minimum(rating, UNRATED)
    add(
        pp.create_transformers_from_parameters, trafo, sn_mva=mva,
        vn_hv_kv=kv_from * np.abs(ratio), vn_lv_kv=kv_to, shift_degree=np.angle(ratio, deg=True),
        vkr_percent=100 * z.real * mva / base, vk_percent=100 * np.abs(z) * mva / base,
        pfe_kw=0.0, i0_percent=0.0,
    )  # fmt: skip
    zft, ztf = -mva / base / yft, -mva / base / ytf
    yf, yt = (yff + yft) * base / mva, (ytt + ytf) * base / mva
    add(
        pp.create_impedances, ~line & ~trafo, sn_mva=mva,
        rft_pu=zft.real, xft_pu=zft.imag, rtf_pu=ztf.real, xtf_pu=ztf.imag,
        gf_pu=yf.real, bf_pu=yf.imag, gt_pu=yt.real, bt_pu=yt.imag,
    )  # fmt: skip


def _add_slack(net: Any, bus: int, voltage: complex, name: str) -> None:
    import pandapower as pp

    pp.create_ext_grid(net, bus, abs(voltage), np.angle(voltage, deg=True), name)


def _add_units(net: Any, network: Network, point: OperatingPoint, vm_pu: np.ndarray) -> None:
    """Add the first unit at a slack as an external grid, and the rest as gens or sgens."""
    import pandapower as pp

    units, first = network.units, _node_buses(network)
    bus, at_slack = network.buses.number[units.bus], point.slack[units.node]
    bus = np.where(network.buses.node[units.bus] == units.node, bus, first[units.node])
    grid = np.zeros(len(bus), dtype=bool)
    for node in np.flatnonzero(point.slack):
        voltage = point.voltage_pu[node] or network.nodes.v_start_pu[node]
        there = np.flatnonzero((units.node == node) & point.running & units.dispatchable)[:1]
        grid[there] = True
        _add_slack(net, [*bus[there], first[node]][0], voltage, [*units.origin[there], "slack"][0])
    (p_min, p_max), (q_min, q_max) = (
        np.where(np.isinf(limits), np.nan, limits).T
        for limits in (units.p_range_mw, point.q_range_mvar)
    )
    movable = units.dispatchable & units.controllable
    common = {"p_mw": point.unit_mw, "name": units.origin, "in_service": point.running}
    common |= {"min_p_mw": p_min, "max_p_mw": p_max, "controllable": movable}
    gen = units.regulates & ~at_slack
    for create, chosen, own in (
        (pp.create_gens, gen, {"vm_pu": vm_pu, "min_q_mvar": q_min, "max_q_mvar": q_max}),
        (pp.create_sgens, ~gen & ~grid, {"q_mvar": units.output_mva.imag}),
    ):
        if chosen.any():
            create(net, bus[chosen], **{key: x[chosen] for key, x in (common | own).items()})


def _from_model(network: Network, point: OperatingPoint, vm_pu: np.ndarray) -> Any:
    import pandapower as pp

    buses, nodes, first = network.buses, network.nodes, _node_buses(network)
    net = pp.create_empty_network(name=network.name, sn_mva=network.base_mva)
    pp.set_user_pf_options(net, trafo_loading="power")  # the ratings are in MVA
    _add_buses(net, network)
    loaded = (buses.load_mva != 0) | (buses.current_mva != 0) | (buses.impedance_mva != 0)
    for create, at, power, some in (
        (pp.create_loads, buses.number, buses.load_mva, loaded),
        (pp.create_sgens, first, nodes.fixed_mva, nodes.fixed_mva != 0),
        (pp.create_shunts, first, nodes.shunt_pu.conj() * network.base_mva, nodes.shunt_pu != 0),
    ):
        if some.any():
            create(net, at[some], p_mw=power.real[some], q_mvar=power.imag[some])
    _add_units(net, network, point, vm_pu)
    _add_branches(net, network, point)
    return net


def _add_voltage_dependence(net: Any, network: Network, point: OperatingPoint) -> None:
    """Give the loads of each node the percentages at which pandapower draws the same power.

    pandapower applies the plain mean of the loads' percentages to a node's loads less its sgens.
    Where no percentages fit, a load of constant power adds the difference at this voltage.
    """
    import pandapower as pp

    buses, n = network.buses, len(network.nodes.slack)
    node_of = pd.Series(buses.node, buses.number)
    at = node_of[net.load.bus].to_numpy()
    sgens = net.sgen[net.sgen.in_service & net.sgen.bus.isin(buses.number)]
    vm_pu, rest = np.abs(point.voltage_pu), []
    for letter, power, part in (("p", "p_mw", np.real), ("q", "q_mvar", np.imag)):
        parts = (buses.current_mva, buses.impedance_mva)
        current, impedance = (np.bincount(buses.node, part(x), n) for x in parts)
        demand = np.bincount(at, net.load[power], n)
        demand = demand - np.bincount(node_of[sgens.bus], sgens[power], n)
        with np.errstate(all="ignore"):
            shares = 100 * np.array([current, impedance]) / demand
            fits = (np.abs(shares) <= 100).all(axis=0) & (shares.sum(axis=0) <= 100)
        for kind, share in zip("iz", np.where(fits, shares, 0.0), strict=True):
            net.load[f"const_{kind}_{letter}_percent"] = share[at]
        rest.append(~fits * (current * (vm_pu - 1) + impedance * (vm_pu**2 - 1)) * (vm_pu > 0))
    if (some := np.any(rest, axis=0)).any():
        shares = net.load.filter(regex="^const_").groupby(at).first().loc[np.flatnonzero(some)]
        pp.create_loads(
            net, _node_buses(network)[some], rest[0][some], rest[1][some],
            name="voltage dependence", **{key: x.to_numpy() for key, x in shares.items()},
        )  # fmt: skip


def _set_rating(net: Any, element: str, index: int, bus: int, mva: float) -> None:
    """Make ``mva``, at nominal voltage, the full loading of the branch that has an end at a bus."""
    table, kv = net[element], net.bus.vn_kv[bus]
    row = table.loc[index]
    if element == "impedance":
        table.loc[index, ["rft_pu", "xft_pu", "rtf_pu", "xtf_pu"]] *= mva / row.sn_mva
        table.loc[index, ["gf_pu", "bf_pu", "gt_pu", "bt_pu"]] /= mva / row.sn_mva
        table.loc[index, "sn_mva"] = mva
    elif element == "switch":
        table.loc[index, "in_ka"] = mva / (np.sqrt(3) * kv)
    elif element == "line":
        ka = mva / (np.sqrt(3) * kv * row.parallel)
        table.loc[index, ["max_i_ka", "df", "max_loading_percent"]] = ka, 1.0, 100.0
    elif element == "trafo":  # sn_mva is also the base of its impedance
        table.loc[index, ["df", "max_loading_percent"]] = mva / (row.sn_mva * row.parallel), 100.0
    elif bus == row.hv_bus:
        table.loc[index, "max_loading_percent"] = 100 * mva / row.sn_hv_mva


def _set_branch(net: Any, element: str, index: int, closed: bool, factor: float) -> None:
    net[element].loc[index, "closed" if element == "switch" else "in_service"] = closed
    if factor != 1 and element == "impedance":
        for end, series in (("f", "ft"), ("t", "tf")):
            row = net.impedance.loc[index]
            z = complex(row[f"r{series}_pu"], row[f"x{series}_pu"])
            own = 1 / z + complex(row[f"g{end}_pu"], row[f"b{end}_pu"])
            shunt = own / (factor**2 if end == "f" else 1) - 1 / (z * factor)
            columns = [f"r{series}_pu", f"x{series}_pu", f"g{end}_pu", f"b{end}_pu"]
            values = [z.real * factor, z.imag * factor, shunt.real, shunt.imag]
            net.impedance.loc[index, columns] = values
    elif factor != 1:
        net[element].loc[index, "vn_hv_kv"] *= factor


def _from_source(network: Network, point: OperatingPoint, vm_pu: np.ndarray) -> Any:
    net, branches, units = copy.deepcopy(network.source), network.branches, network.units
    for k in np.flatnonzero((point.in_service != branches.in_service) | (point.tap_factor != 1)):
        element, index = branches.origin[k].split()
        factor = abs(point.tap_factor[k])
        if point.tap_at_to_end[k]:
            net.trafo.loc[int(index), "vn_lv_kv"] /= factor
            factor = 1
        _set_branch(net, element, int(index), bool(point.in_service[k]), factor)
    for k in np.flatnonzero(np.isfinite(point.rating_mva)):
        element, index = branches.origin[k].split()
        bus = branches.buses[k, int(branches.buses[k, 0] < 0)]
        _set_rating(net, element, int(index), bus, point.rating_mva[k])
    for k in np.flatnonzero((point.circuits_out > 0) & (point.circuits_out < branches.circuits)):
        element, index = branches.origin[k].split()
        net[element].loc[int(index), "parallel"] = branches.circuits[k] - point.circuits_out[k]
    elements, rows = np.array([origin.split() for origin in units.origin]).T
    common = {"p_mw": point.unit_mw, "scaling": np.ones(len(rows)), "in_service": point.running}
    for element, columns in {
        "gen": common | {"vm_pu": vm_pu},
        "sgen": common | {"q_mvar": units.output_mva.imag},
        "dcline_from": {"vm_from_pu": vm_pu},
        "dcline_to": {"vm_to_pu": vm_pu},
    }.items():
        if (chosen := elements == element).any():
            for name, values in columns.items():
                net[element.split("_")[0]].loc[rows[chosen].astype(int), name] = values[chosen]
    for unit in np.flatnonzero((point.q_range_mvar != units.q_range_mvar).any(axis=1)):
        net.gen.loc[int(rows[unit]), ["min_q_mvar", "max_q_mvar"]] = point.q_range_mvar[unit]
    lost = (network.nodes.slack & ~point.slack)[units.node]
    for element, flag in (("ext_grid", "in_service"), ("gen", "slack")):
        net[element].loc[rows[lost & (elements == element)].astype(int), flag] = False
    for node in np.flatnonzero(point.slack & ~network.nodes.slack):
        _add_slack(net, _node_buses(network)[node], point.voltage_pu[node], "slack")
    return net


def _solve(net: Any, voltage_pu: np.ndarray) -> None:
    """Leave runpp's results in the net if they are these bus voltages, and else only these."""
    import pandapower as pp

    live = voltage_pu != 0
    vm_pu, va_degree = np.where(live, np.abs(voltage_pu), 1), np.angle(voltage_pu, deg=True)
    # A given start suits the nose; pandapower's own suits the hidden ends of transformers.
    for start in ({"init_vm_pu": vm_pu.tolist(), "init_va_degree": va_degree.tolist()}, {}):
        with suppress(FloatingPointError):  # its own start needs a reactance in every branch
            if run_power_flow(net, **start):
                results = net.res_bus.loc[net.bus.index].fillna(0.0)
                found = results.vm_pu * np.exp(1j * np.radians(results.va_degree))
                if np.abs(found - voltage_pu).max() < AGREEMENT_PU:
                    return
    pp.reset_results(net)
    net.converged = False
    voltages = pd.DataFrame({"vm_pu": vm_pu, "va_degree": va_degree}, index=net.bus.index)
    net.res_bus = voltages[live].reindex(index=net.bus.index, columns=net.res_bus.columns)
    warn(
        "pandapower's power flow does not converge to this state, as is usual at the nose of the "
        "curve. net.res_bus holds the toolkit's voltages, and the other result tables are empty. "
        "To get them, scale down the loads named 'transfer' a little and call runpp."
    )


def to_pandapower(network: Network, point: OperatingPoint) -> Any:
    """The net at an operating point, with the results of ``runpp`` where that converges.

    A unit at a reactive limit has the voltage that it reached as its set point.
    """
    import pandapower as pp

    point = replace(
        point, in_service=point.in_service & (point.circuits_out < network.branches.circuits)
    )
    reached = np.abs(point.voltage_pu)
    vm_pu = np.where(reached > 0, reached, network.nodes.v_set_pu)[network.units.node]
    is_as_read = network.source is not None and not network.changes.words
    net = (_from_source if is_as_read else _from_model)(network, point, vm_pu)
    for element, create in (("load", pp.create_loads), ("sgen", pp.create_sgens)):
        if rows := [added[1:] for added in point.added if added[0] == element and added[3] != 0]:
            names, buses, power = (np.array(column) for column in zip(*rows, strict=True))
            create(net, network.buses.number[buses], power.real, power.imag, name=names)
    first = _node_buses(network)
    if (changed := point.shunt_change_pu != 0).any():
        q_mvar = -point.shunt_change_pu[changed] * network.base_mva
        pp.create_shunts(net, first[changed], q_mvar, name="switched")
    if network.buses.current_mva.any() or network.buses.impedance_mva.any():
        _add_voltage_dependence(net, network, point)
    hidden = np.flatnonzero(np.isin(first, net.bus.index[len(network.buses.node) :]))
    _solve(net, point.voltage_pu[np.append(network.buses.node, hidden)])
    return net
