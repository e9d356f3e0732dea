"""An operating point as a pandapower net that ``runpp`` solves to the same voltages."""

import copy
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, warn
from .from_pandapower import run_power_flow
from .network import Network
from .pandapower_checks import MAX_BUS_INDEX

AGREEMENT_PU = 1e-4  #: runpp has found another solution if a voltage differs by more


@dataclass(frozen=True)
class OperatingPoint:
    """How a state differs from the network's base case."""

    voltage_pu: np.ndarray  #: complex, by node
    in_service: np.ndarray  #: by branch
    tap_factor: np.ndarray  #: by branch: its ratio over the network's own
    running: np.ndarray  #: by unit
    unit_mw: np.ndarray
    added: list[tuple[str, str, int, complex]]  #: "load" or "sgen", name, bus position, MVA


def _add_branches(net: Any, network: Network, point: OperatingPoint) -> None:
    """Add each MATPOWER branch as the plainest element that has its admittances."""
    import pandapower as pp

    branches, base, factor = network.branches, network.base_mva, point.tap_factor
    yff, yft, ytf, ytt = branches.y_pu.T / factor ** np.array([[2], [1], [1], [0]])
    ratio, rating = branches.ratio * factor, branches.rating_mva[:, 0]
    kv_from, kv_to = net.bus.vn_kv.to_numpy()[branches.nodes.T]
    z = -1 / (ytf * ratio)
    charging = 2 * (ytt - 1 / z).imag
    line = (ratio == 1) & (kv_from == kv_to)
    trafo = ~line & (np.abs(charging) < 1e-12 * np.abs(ytt)) & (z.imag > 0)

    def add(create: Any, chosen: np.ndarray, **columns: Any) -> None:
        columns |= {"name": network.branch_labels, "in_service": point.in_service}
        if chosen.any():
            rows = {key: np.broadcast_to(x, len(z))[chosen] for key, x in columns.items()}
            create(net, *branches.buses[chosen].T, **rows)

    ohm = kv_from**2 / base
    add(
        pp.create_lines_from_parameters, line, length_km=1.0,
        r_ohm_per_km=z.real * ohm, x_ohm_per_km=z.imag * ohm,
        c_nf_per_km=charging / ohm / (2 * np.pi * net.f_hz) * 1e9,
        max_i_ka=np.minimum(rating / (np.sqrt(3) * kv_from), 99999.0),
    )  # fmt: skip
    mva = np.minimum(rating, 99999.0)
    add(
        pp.create_transformers_from_parameters, trafo, sn_mva=mva,
        vn_hv_kv=kv_from * np.abs(ratio), vn_lv_kv=kv_to, shift_degree=np.angle(ratio, deg=True),
        vkr_percent=100 * z.real * mva / base, vk_percent=100 * np.abs(z) * mva / base,
        pfe_kw=0.0, i0_percent=0.0,
    )  # fmt: skip
    zft, ztf, yf, yt = -1 / yft, -1 / ytf, yff + yft, ytt + ytf
    add(
        pp.create_impedances, ~line & ~trafo, sn_mva=base,
        rft_pu=zft.real, xft_pu=zft.imag, rtf_pu=ztf.real, xtf_pu=ztf.imag,
        gf_pu=yf.real, bf_pu=yf.imag, gt_pu=yt.real, bt_pu=yt.imag,
    )  # fmt: skip


def _add_units(net: Any, network: Network, point: OperatingPoint, vm_pu: np.ndarray) -> None:
    """Add the first unit at a slack as an external grid, and the rest as gens or sgens."""
    import pandapower as pp

    nodes, units = network.nodes, network.units
    bus, at_slack = network.buses.number[units.bus], nodes.slack[units.node]
    grid = at_slack & np.isin(np.arange(len(bus)), np.unique(bus, return_index=True)[1])
    for u in np.flatnonzero(grid):
        angle = np.angle(nodes.v_start_pu[units.node[u]], deg=True)
        pp.create_ext_grid(net, bus[u], nodes.v_set_pu[units.node[u]], angle, str(units.origin[u]))
    (p_min, p_max), (q_min, q_max) = (
        np.where(np.isinf(limits), np.nan, limits).T
        for limits in (units.p_range_mw, units.q_range_mvar)
    )
    common = {"p_mw": point.unit_mw, "name": units.origin, "in_service": point.running}
    common |= {"min_p_mw": p_min, "max_p_mw": p_max}
    gen = units.regulates & ~at_slack
    for create, chosen, own in (
        (pp.create_gens, gen, {"vm_pu": vm_pu, "min_q_mvar": q_min, "max_q_mvar": q_max}),
        (pp.create_sgens, ~gen & ~grid, {"q_mvar": units.output_mva.imag}),
    ):
        if chosen.any():
            create(net, bus[chosen], **{key: x[chosen] for key, x in (common | own).items()})


def _from_matpower(network: Network, point: OperatingPoint, vm_pu: np.ndarray) -> Any:
    import pandapower as pp

    buses, nodes = network.buses, network.nodes
    if buses.number.max() > MAX_BUS_INDEX:
        raise InputError(f"pandapower cannot take bus numbers above {MAX_BUS_INDEX:,}.")
    net = pp.create_empty_network(name=network.name, sn_mva=network.base_mva)
    band = np.clip(buses.band_pu, 0, 2)
    kv = np.where(buses.base_kv > 0, buses.base_kv, 1.0)
    pp.create_buses(
        net, len(kv), kv, index=buses.number, name=buses.name, zone=buses.zone, area=buses.area,
        min_vm_pu=band[:, 0], max_vm_pu=band[:, 1],
    )  # fmt: skip
    for create, power in (
        (pp.create_loads, buses.load_mva),
        (pp.create_sgens, nodes.fixed_mva),
        (pp.create_shunts, nodes.shunt_pu.conj() * network.base_mva),
    ):
        if (some := power != 0).any():
            create(net, buses.number[some], p_mw=power.real[some], q_mvar=power.imag[some])
    _add_units(net, network, point, vm_pu)
    _add_branches(net, network, point)
    return net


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
        _set_branch(net, element, int(index), bool(point.in_service[k]), point.tap_factor[k])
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

    reached = np.abs(point.voltage_pu)
    vm_pu = np.where(reached > 0, reached, network.nodes.v_set_pu)[network.units.node]
    net = (_from_matpower if network.source is None else _from_source)(network, point, vm_pu)
    for element, create in (("load", pp.create_loads), ("sgen", pp.create_sgens)):
        if rows := [added[1:] for added in point.added if added[0] == element and added[3] != 0]:
            names, buses, power = (np.array(column) for column in zip(*rows, strict=True))
            create(net, network.buses.number[buses], power.real, power.imag, name=names)
    _solve(net, point.voltage_pu[network.buses.node])
    return net
