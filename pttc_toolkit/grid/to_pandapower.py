"""An operating point as a pandapower net that ``runpp`` solves to the same voltages."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from .network import Network


@dataclass(frozen=True)
class OperatingPoint:
    """How a state differs from the network's base case."""

    voltage_pu: np.ndarray  #: complex, by node
    in_service: np.ndarray  #: by branch
    tap_factor: np.ndarray  #: by branch: its ratio over the network's own
    running: np.ndarray  #: by unit
    unit_mw: np.ndarray
    added: list[tuple[str, str, int, complex]]  #: "load" or "sgen", name, bus position, MVA


def _add_branch(net: Any, network: Network, k: int) -> str:
    """Add a MATPOWER branch as the plainest element that has its admittances."""
    import pandapower as pp

    branches, base = network.branches, network.base_mva
    (a, b), ratio = branches.buses[k], branches.ratio[k]
    yff, yft, ytf, ytt = branches.y_pu[k]
    kv_a, kv_b = net.bus.vn_kv[a], net.bus.vn_kv[b]
    z = -1 / (ytf * ratio)
    charging = 2 * (ytt - 1 / z).imag
    rating = branches.rating_mva[k, 0]
    common = {"name": network.branch_labels[k], "in_service": bool(branches.in_service[k])}
    if ratio == 1 and kv_a == kv_b:
        ohm = kv_a**2 / base
        nanofarad = charging / ohm / (2 * np.pi * net.f_hz) * 1e9
        ka = rating / (np.sqrt(3) * kv_a) if np.isfinite(rating) else 99999.0
        index = pp.create_line_from_parameters(
            net, a, b, 1.0, z.real * ohm, z.imag * ohm, nanofarad, ka, **common
        )
        return f"line {index}"
    if abs(charging) < 1e-9 * abs(ytt) and z.imag > 0 and z.real >= 0:
        mva = rating if np.isfinite(rating) else 9900.0
        percent = 100 * z * mva / base
        index = pp.create_transformer_from_parameters(
            net, a, b, mva, kv_a * abs(ratio), kv_b, percent.real, abs(percent), 0.0, 0.0,
            shift_degree=np.degrees(np.angle(ratio)), **common,
        )  # fmt: skip
        return f"trafo {index}"
    zft, ztf, yf, yt = -1 / yft, -1 / ytf, yff + yft, ytt + ytf
    index = pp.create_impedance(
        net, a, b, zft.real, zft.imag, base, rtf_pu=ztf.real, xtf_pu=ztf.imag,
        gf_pu=yf.real, bf_pu=yf.imag, gt_pu=yt.real, bt_pu=yt.imag, **common,
    )  # fmt: skip
    return f"impedance {index}"


def _rebuild(network: Network) -> tuple[Any, list[str], list[str]]:
    """A MATPOWER case as a net, with the element that stands for each branch and each unit."""
    import pandapower as pp

    buses, nodes, units = network.buses, network.nodes, network.units
    net = pp.create_empty_network(name=network.name, sn_mva=network.base_mva)
    band = np.clip(buses.band_pu, 0, 2)
    kv = np.where(buses.base_kv > 0, buses.base_kv, 1.0)
    pp.create_buses(
        net, len(kv), kv, index=buses.number, name=buses.name, zone=buses.zone,
        min_vm_pu=band[:, 0], max_vm_pu=band[:, 1],
    )  # fmt: skip
    for create, power in ((pp.create_loads, buses.load_mva), (pp.create_sgens, nodes.fixed_mva)):
        if (some := power != 0).any():
            create(net, buses.number[some], power.real[some], power.imag[some])
    for i in np.flatnonzero(nodes.shunt_pu):
        power = nodes.shunt_pu[i].conj() * network.base_mva
        pp.create_shunt(net, buses.number[i], power.imag, power.real)
    elements, has_grid = [], set()
    for u, i in enumerate(units.node):
        bus, power, name = buses.number[i], units.output_mva[u], str(units.origin[u])
        if nodes.slack[i] and i not in has_grid:
            has_grid.add(i)
            angle = np.degrees(np.angle(nodes.v_start_pu[i]))
            elements.append(
                f"ext_grid {pp.create_ext_grid(net, bus, nodes.v_set_pu[i], angle, name)}"
            )
        elif units.regulates[u] and not nodes.slack[i]:
            low, high = np.clip(units.q_range_mvar[u], -1e9, 1e9)
            index = pp.create_gen(
                net, bus, power.real, nodes.v_set_pu[i], name=name, min_q_mvar=low, max_q_mvar=high,
                max_p_mw=min(units.p_range_mw[u, 1], 1e9),
            )  # fmt: skip
            elements.append(f"gen {index}")
        else:
            elements.append(f"sgen {pp.create_sgen(net, bus, power.real, power.imag, name=name)}")
    return (
        net,
        [_add_branch(net, network, k) for k in range(len(network.branches.origin))],
        elements,
    )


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


def to_pandapower(network: Network, point: OperatingPoint) -> Any:
    """The net at an operating point, with the results of ``runpp`` where that converges.

    A unit at a reactive limit has the voltage that it reached as its set point.
    """
    import pandapower as pp

    if network.source is None:
        net, branches, units = _rebuild(network)
    else:
        net = copy.deepcopy(network.source)
        branches, units = list(network.branches.origin), list(network.units.origin)
    changed = (point.in_service != network.branches.in_service) | (point.tap_factor != 1)
    for k in np.flatnonzero(changed):
        element, index = branches[k].split()
        _set_branch(net, element, int(index), bool(point.in_service[k]), point.tap_factor[k])
    for u, origin in enumerate(units):
        element, row = origin.split()[0], int(origin.split()[1])
        vm_pu = abs(point.voltage_pu[network.units.node[u]]) or 1.0
        if element.startswith("dcline_"):
            net.dcline.loc[row, f"vm_{element.removeprefix('dcline_')}_pu"] = vm_pu
        elif element in ("gen", "sgen"):
            table = net[element]
            table.loc[row, "in_service"] = bool(point.running[u])
            table.loc[row, ["p_mw", "scaling"]] = [point.unit_mw[u], 1.0]
            value = vm_pu if element == "gen" else network.units.output_mva[u].imag
            table.loc[row, "vm_pu" if element == "gen" else "q_mvar"] = value
    for element, create in (("load", pp.create_loads), ("sgen", pp.create_sgens)):
        if rows := [added[1:] for added in point.added if added[0] == element and added[3] != 0]:
            names, buses, power = (np.array(column) for column in zip(*rows, strict=True))
            create(net, network.buses.number[buses], power.real, power.imag, name=names)
    voltage = point.voltage_pu[network.buses.node]
    voltage = np.where(voltage == 0, 1, voltage)
    start = {"init_vm_pu": np.abs(voltage), "init_va_degree": np.degrees(np.angle(voltage))}
    try:
        pp.runpp(net, numba=False, calculate_voltage_angles=True, max_iteration=50, **start)
    except pp.LoadflowNotConverged:
        net.res_bus["vm_pu"], net.res_bus["va_degree"] = start.values()
    return net
