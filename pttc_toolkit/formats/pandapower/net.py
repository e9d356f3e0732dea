"""A network from a pandapower net. All use of pandapower's private data is in this module.

pandapower itself computes the admittances and fuses the buses. Loads, units and limits come
from the element tables, because its own conversion merges the first two and invents the last.
"""

import copy
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ...grid.grouping import sum_at
from ...grid.network import Branches, Buses, Idle, Network, Nodes, Units, rating_or_none, two_port
from ..links import dc_links
from ..remarks import Remarks
from .checks import (
    check_tables,
    column,
    labels,
    name_simplified,
    refuse_unmodelled,
    running,
)
from .controls import controls, freeze, with_stand_ins
from .limits import (
    bands,
    controllable,
    enforce_limits,
    p_range,
    rated_by_current,
    ratings,
)
from .shunts import banks

#: These say how runpp solves, and not what the grid is.
SOLVER_OPTIONS = (
    "algorithm", "init", "init_vm_pu", "init_va_degree", "max_iteration", "tolerance_mva",
    "check_connectivity", "numba", "lightsim2grid", "recycle", "only_v_results", "run_control",
    "delta_q", "v_debug", "use_umfpack", "permc_spec", "tdpf_delay_s", "tdpf_update_r_theta",
)  # fmt: skip
_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
    "switch": ("bus", "element"),
}


def _text(table: pd.DataFrame, name: str) -> np.ndarray:
    values = table[name] if name in table else [None] * len(table)
    return np.array(
        ["" if pd.isna(v) else f"{v:.15g}" if isinstance(v, float) else str(v) for v in values]
    )


def _private_copy(net: Any, remarks: Remarks) -> Any:
    net = copy.deepcopy(net)
    for option in SOLVER_OPTIONS:
        net.user_pf_options.pop(option, None)
    enforce_limits(net, remarks)
    # runpp fuses the buses of a switch whose z_ohm is NaN, but only when it uses numba.
    net.switch["z_ohm"] = column(net.switch, "z_ohm", 0.0)
    return net


def run_power_flow(net: Any, **options: Any) -> bool:
    """Call ``runpp`` quietly, and say whether it converged. Without numba it starts sooner."""
    import pandapower as pp

    try:
        with warnings.catch_warnings(action="ignore"):
            pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=30, **options)
    except pp.LoadflowNotConverged:
        return False
    return True


def _convert(net: Any) -> tuple[Any, bool]:
    """A copy of the net after ``runpp``, which leaves its matrices in it, and its convergence."""
    # The default start is a DC power flow, which a branch with no reactance breaks.
    for start in ("auto", "flat"):
        solved = copy.deepcopy(net)
        try:
            return solved, run_power_flow(solved, init=start)
        except Exception as error:  # pandapower raises many kinds on an inconsistent net
            reason = f"{type(error).__name__}: {error}"
    shorted = net.line.index[(net.line.r_ohm_per_km == 0) & (net.line.x_ohm_per_km == 0)]
    if len(shorted):
        raise InputError(f"line {listing(shorted)}: the impedance is zero; use a closed switch.")
    raise InputError(f"pandapower's runpp rejects this net ({reason}).")


def _ends(element: str, table: pd.DataFrame) -> np.ndarray:
    """The buses at both ends of a table's branches; -1 at a hidden one."""
    hidden = np.full(len(table), -1)
    if element == "xward":
        return np.column_stack([table.bus, hidden])
    if element == "trafo3w":
        return np.hstack([[table.hv_bus, hidden], [hidden, table.mv_bus], [hidden, table.lv_bus]]).T
    return table[list(_ENDS[element])].to_numpy(np.int64)


def _branches(net: Any, solved: Any, node_kv: np.ndarray, remarks: Remarks) -> Branches:
    from pandapower.pypower import idx_brch as at

    branch = solved._ppc["branch"].real
    nodes = branch[:, [at.F_BUS, at.T_BUS]].astype(np.int64)
    ends, rating = np.full(nodes.shape, -1), np.full((2, *nodes.shape), np.inf)
    origin = np.empty(len(branch), dtype=object)
    by_current, circuits = np.zeros(len(branch), dtype=bool), np.ones(len(branch), dtype=int)
    for element, (begin, end) in solved._pd2ppc_lookups["branch"].items():
        table = net.switch[solved._impedance_bb_switches] if element == "switch" else net[element]
        ends[begin:end], kv = _ends(element, table), node_kv[nodes[begin:end]]
        rating[:, begin:end] = ratings(net, element, table, ends[begin:end], kv, remarks)
        origin[begin:end] = np.resize(labels(element, table), end - begin)
        by_current[begin:end] = rated_by_current(net, element)
        if element in ("line", "trafo"):
            circuits[begin:end] = np.maximum(column(table, "parallel", 1), 1)
    impedance = branch[:, at.BR_R] + 1j * branch[:, at.BR_X]
    impedance_to = impedance + branch[:, at.BR_R_ASYM] + 1j * branch[:, at.BR_X_ASYM]
    shunt = branch[:, at.BR_G] + 1j * branch[:, at.BR_B]
    shunt_to = shunt + branch[:, at.BR_G_ASYM] + 1j * branch[:, at.BR_B_ASYM]
    ratio = np.where(branch[:, at.TAP] == 0, 1, branch[:, at.TAP])
    ratio = ratio * np.exp(1j * np.radians(branch[:, at.SHIFT]))
    with np.errstate(all="ignore"):
        y = two_port(1 / impedance, 1 / impedance_to, shunt / 2, shunt_to / 2, ratio)
    node_of = solved._pd2ppc_lookups["bus"]
    dead = node_of[net.bus.index[~net.bus.in_service.astype(bool)]]
    closed = (branch[:, at.BR_STATUS] > 0) & ~np.isin(nodes, dead).any(axis=1)
    valid = np.isfinite(y).all(axis=1) & (y[:, 1] != 0)
    if (closed & ~valid).any():
        raise InputError(f"{listing(origin[closed & ~valid])}: its data give no valid impedance.")
    # Behind an open switch a branch ends at a node of its own, where no status can close it.
    hanging = (ends >= 0).all(axis=1) & (nodes != node_of[ends]).any(axis=1)
    return Branches(
        nodes=nodes,
        buses=ends,
        y_pu=np.where(valid[:, None], y, 0),
        ratio=np.where(valid, ratio, 1),
        in_service=closed,
        closable=valid & ~hanging & ~np.isin(nodes, dead).any(axis=1),
        rating_mva=rating[0],
        outage_rating_mva=rating[1],
        emergency_mva=np.full(nodes.shape, np.inf),
        origin=origin.astype(str),
        by_current=by_current,
        circuits=circuits,
    )


def _unit_table(net: Any, solved: Any, converged: bool) -> pd.DataFrame:
    """Everything that generates or holds a voltage, in one table."""
    tables = []

    def add(element: str, table: pd.DataFrame, **columns: Any) -> None:
        limits = {
            name: column(table, name, np.inf if "max" in name else -np.inf)
            for name in ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar")
        }
        defaults = {"bus": table.get("bus"), "q_mvar": 0.0, "vm_pu": table.get("vm_pu", np.nan)}
        defaults |= {"slack": False, "dispatchable": True, "controllable": True, "node": -1}
        if element in ("gen", "sgen"):
            limits["min_p_mw"], limits["max_p_mw"] = p_range(table)
            defaults["controllable"] = controllable(table) | (column(table, "slack", 0) > 0)
        defaults["origin"] = labels(element, table)
        defaults["name"] = "" if element.startswith(("xward", "dcline")) else _text(table, "name")
        if len(table):
            tables.append(pd.DataFrame(defaults | limits | columns, index=table.index))

    grids, gens, sgens, xwards = (running(net, e) for e in ("ext_grid", "gen", "sgen", "xward"))
    supplied = solved.res_ext_grid.p_mw[grids.index].fillna(0.0) if converged else 0.0
    add("ext_grid", grids, p_mw=supplied, slack=True)
    slack = gens.slack.astype(bool)
    output = gens.p_mw * gens.scaling
    if converged:
        output = output.where(~slack, solved.res_gen.p_mw[gens.index].fillna(0.0))
    add("gen", gens, p_mw=output, slack=slack)
    add("sgen", sgens, p_mw=sgens.p_mw * sgens.scaling, q_mvar=sgens.q_mvar * sgens.scaling)
    if len(xwards):
        first = solved._pd2ppc_lookups["branch"]["xward"][0]
        inner = solved._ppc["branch"][first + net.xward.index.get_indexer(xwards.index), 1]
        add("xward", xwards, p_mw=0.0, dispatchable=False, node=inner.real.astype(int))
    links = net.dcline[net.dcline.in_service.astype(bool)]
    for end, sign in (("from", 1), ("to", -1)):
        link = links[net.bus.in_service[links[f"{end}_bus"]].to_numpy(bool)]
        received = link.p_mw.abs() * (1 - link.loss_percent / 100) - link.loss_mw
        add(
            f"dcline_{end}",
            link,
            bus=link[f"{end}_bus"],
            p_mw=(-link.p_mw.abs()).where((link.p_mw > 0) == (sign > 0), received),
            vm_pu=link[f"vm_{end}_pu"],
            min_q_mvar=column(link, f"min_q_{end}_mvar", -np.inf),
            max_q_mvar=column(link, f"max_q_{end}_mvar", np.inf),
            dispatchable=False,
        )
    units = pd.concat(tables, ignore_index=True)
    units["node"] = units.node.where(units.node >= 0, solved._pd2ppc_lookups["bus"][units.bus])
    if (inverted := units.vm_pu.notna() & (units.min_q_mvar > units.max_q_mvar)).any():
        raise InputError(f"{listing(units.origin[inverted])}: min_q_mvar is above max_q_mvar.")
    return units


def _idle(net: Any) -> Idle:
    """The gens and sgens that are out of service, at a bus that is in service."""
    parts = []
    for element in ("gen", "sgen"):
        table = net[element]
        at_live_bus = net.bus.in_service.loc[table.bus].to_numpy(bool)
        table = table[~table.in_service.astype(bool) & at_live_bus]
        origin = np.array(labels(element, table), dtype=str)
        bus = net.bus.index.get_indexer(table.bus)
        p_max = column(table, "max_p_mw", rating_or_none(column(table, "sn_mva", 0)))
        parts.append((bus, p_max, origin, _text(table, "name").astype(str)))
    return Idle(*map(np.concatenate, zip(*parts, strict=True)))


def _fixed_demand(net: Any) -> Iterator[tuple[pd.Series, pd.Series]]:
    """The buses and the MVA drawn by each kind of element that is neither a load nor a unit."""
    storage, motor = running(net, "storage"), running(net, "motor")
    yield storage.bus, (storage.p_mw + 1j * storage.q_mvar) * storage.scaling
    p_mw = motor.pn_mech_mw * motor.loading_percent / motor.efficiency_percent * motor.scaling
    yield motor.bus, p_mw + 1j * p_mw.abs() * (1 / motor.cos_phi**2 - 1) ** 0.5
    for ward in (running(net, "ward"), running(net, "xward")):
        yield ward.bus, ward.ps_mw + 1j * ward.qs_mvar
    for element, sign in (("asymmetric_load", 1), ("asymmetric_sgen", -1)):
        table = running(net, element)
        power = sum(table[f"p_{phase}_mw"] + 1j * table[f"q_{phase}_mvar"] for phase in "abc")
        yield table.bus, sign * power * table.scaling


def _loads(net: Any, remarks: Remarks) -> tuple[np.ndarray, np.ndarray]:
    """The load of each bus, and what the negative loads beside a positive one draw there.

    Netted, these would change the weight and the power factor of the bus as a sink.
    """
    loads, n = running(net, "load"), len(net.bus)
    power = ((loads.p_mw + 1j * loads.q_mvar) * loads.scaling).to_numpy(complex)
    bus = net.bus.index.get_indexer(loads.bus)
    apart = (power.real < 0) & np.isin(bus, bus[power.real > 0])
    remarks.count(
        "Negative loads at a bus that also has a positive one",
        labels("load", loads, apart),
        "They count as fixed generation, and not as part of the bus's load.",
    )
    return sum_at(bus, power * ~apart, n), sum_at(bus, power * apart, n)


def spread_start(known: np.ndarray, branches: Branches) -> np.ndarray:
    """Voltages for the nodes that have none, from their neighbours.

    A status input may energise such a node, and behind a transformer its angle is far from 0.
    """
    start = np.where(np.abs(known) > 0.1, known, np.nan)
    (a, b), turn = branches.nodes.T, np.exp(1j * np.angle(branches.ratio))
    while (edge := np.isnan(start[a]) != np.isnan(start[b])).any():
        forward, back = edge & np.isnan(start[b]), edge & np.isnan(start[a])
        start[b[forward]], start[a[back]] = (start[a] / turn)[forward], (start[b] * turn)[back]
    return np.where(np.isnan(start), 1, start)


def _build(net: Any, name: str) -> Network:
    from pandapower.pypower import idx_bus as at

    check_tables(net)
    refuse_unmodelled(net)
    remarks = Remarks()
    name_simplified(net, remarks)
    net = _private_copy(net, remarks)
    has_facts = len(running(net, "svc")) or len(running(net, "ssc"))
    solved, converged = _convert(with_stand_ins(net)) if has_facts else (None, False)
    frozen = freeze(net, solved if converged else None, remarks)
    solved, converged = _convert(net)
    matrix, base_mva = solved._ppc["bus"].real, float(solved._ppc["baseMVA"])
    n, node_of = len(matrix), solved._pd2ppc_lookups["bus"]
    (load, apart), units = _loads(net, remarks), _unit_table(net, solved, converged)
    remarks.count(
        "Units whose controllable is false",
        units.origin[~units.controllable.astype(bool)].tolist(),
        "Neither a transfer nor balancing moves them.",
    )
    output = (units.p_mw + 1j * units.q_mvar).to_numpy(complex)
    regulates, unit_node = units.vm_pu.notna().to_numpy(), units.node.to_numpy()
    fixed = -sum_at(node_of[net.bus.index], apart, n)
    for buses, demand in _fixed_demand(net):
        fixed -= sum_at(node_of[buses.to_numpy(int)], demand.to_numpy(complex), n)
    shunt = (matrix[:, at.GS] + 1j * matrix[:, at.BS]) / base_mva
    if not (valid := np.isfinite(fixed + shunt)).all():
        places = listing(net.bus.index[~valid[node_of[net.bus.index]]])
        raise InputError(f"a shunt, ward or motor at bus {places} has no valid power.")
    v_set = np.ones(n)
    v_set[unit_node[regulates]] = units.vm_pu[regulates]
    slack = np.isin(np.arange(n), unit_node[units.slack.to_numpy(bool)])
    live, node_kv = matrix[:, at.BUS_TYPE] != at.NONE, matrix[:, at.BASE_KV]
    branches = _branches(net, solved, node_kv, remarks)
    capacitors, shunts = banks(net, node_of, node_kv, remarks)
    known = matrix[:, at.VM] * np.exp(1j * np.radians(matrix[:, at.VA]))
    start = spread_start(known * (slack | (live & converged)), branches)
    start[unit_node[regulates]] *= (v_set / np.abs(start))[unit_node[regulates]]
    band, outage_band = bands(net.bus)
    network = Network(
        name=name,
        base_mva=base_mva,
        nodes=Nodes(
            shunt_pu=shunt,
            fixed_mva=fixed,
            v_set_pu=v_set,
            slack=slack,
            v_start_pu=start,
            capacitor_pu=capacitors,
        ),
        buses=Buses(
            number=net.bus.index.to_numpy(np.int64),
            name=_text(net.bus, "name"),
            node=node_of[net.bus.index],
            load_mva=load,
            band_pu=band,
            outage_band_pu=outage_band,
            base_kv=net.bus.vn_kv.to_numpy(float),
            area=_text(net.bus, "area"),
            zone=_text(net.bus, "zone"),
        ),
        branches=branches,
        units=Units(
            node=unit_node,
            bus=net.bus.index.get_indexer(units.bus),
            output_mva=output,
            p_range_mw=units[["min_p_mw", "max_p_mw"]].to_numpy(float),
            q_range_mvar=units[["min_q_mvar", "max_q_mvar"]].to_numpy(float),
            regulates=regulates,
            dispatchable=units.dispatchable.to_numpy(bool),
            origin=units.origin.to_numpy(str),
            name=units["name"].to_numpy(str),
            controllable=units.controllable.to_numpy(bool),
        ),
        idle=_idle(net),
        shunts=shunts,
        rating_basis="pandapower's loading_percent, up to max_loading_percent",
        source=net,
    )
    if converged:
        _check_against_runpp(network, live)
    links = dc_links(network.units)
    return remarks.attached(replace(network, links=links, controls=controls(net, network, frozen)))


def _check_against_runpp(network: Network, live: np.ndarray) -> None:
    """Refuse a model that runpp's voltages do not solve: the net holds something unforeseen."""
    nodes, branches, units = network.nodes, network.branches, network.units
    v, n = nodes.v_start_pu * live, len(live)
    drawn = sum_at(branches.nodes.ravel(), network.flow_mva(v).ravel(), n)
    drawn += sum_at(network.buses.node, network.buses.load_mva, n)
    given = nodes.fixed_mva + sum_at(units.node, units.output_mva, n)
    error = (drawn - given) / network.base_mva + abs(v) ** 2 * nodes.shunt_pu.conj()
    error.imag[units.node[units.regulates]] = 0
    wrong = live & ~nodes.slack & ~(np.abs(error) < 1e-5)
    wrong |= live != network.energised(branches.in_service)
    if wrong.any():
        buses = listing(network.buses.number[wrong[network.buses.node]])
        raise InputError(f"runpp models something at bus {buses} that this toolkit does not.")


def from_pandapower(net: Any, name: str) -> Network:
    """Build the model from a net, which is left as it is."""
    try:
        return _build(net, name)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (LookupError, AttributeError, TypeError, ValueError, ArithmeticError) as error:
        raise InputError(f"{name}: the net's tables are inconsistent ({error!r}).") from error
