"""Exported states that are solved here by a plain iteration, and then again by pandapower."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from grids import every_element
from scipy.optimize import root

import pttc_toolkit as pttc
from pttc_toolkit.formats.pandapower.export import OperatingPoint, to_pandapower
from pttc_toolkit.grid.network import Branches, Buses, Network, Nodes, Units, two_port

pytestmark = pytest.mark.filterwarnings("error::pttc_toolkit.PttcWarning")


def unusual():
    """Buses 20 and 21 are fused, node 4 is a star point, and the branches are uneven."""
    series = 1 / np.array([0.01 + 0.1j, 0.01 + 0.08j, 0.05j, 0.002 + 0.06j, 0.07j, 0.02 + 0.2j])
    ratio = np.array([1, 1, 1.02, 0.98 * np.exp(0.05j), 1, 1])
    near, far = np.array([[0.002 + 0.03j, 0.05j, 0.001 - 0.01j, 0, 0, 0]] * 2)
    far[1:3] = 0.01j, 0
    nodes = np.array([[0, 1], [1, 2], [1, 4], [2, 4], [3, 4], [1, 2]])
    return Network(
        "unusual",
        100.0,
        Nodes(
            shunt_pu=np.array([0, 0, 0, 0.05j, 0.001 - 0.004j]),
            fixed_mva=np.array([0, 0, 0, 4 + 1j, 0]),
            v_set_pu=np.array([1.02, 1, 1.01, 1, 1]),
            slack=np.arange(5) == 0,
            v_start_pu=np.array([1.02, 1, 1.01, 1, 1], dtype=complex),
        ),
        Buses(
            number=np.array([10, 20, 21, 30, 5]),
            name=np.full(5, ""),
            node=np.array([0, 1, 1, 2, 3]),
            load_mva=np.array([0, 30 + 10j, 20 + 5j, 10, 25 + 8j]),
            band_pu=np.tile([0.9, 1.1], (5, 1)),
            base_kv=np.array([230.0, 230, 230, 230, 20]),
            area=np.full(5, "1"),
            zone=np.full(5, "1"),
            current_mva=np.array([0, 10 + 2j, 0, 0, 25]),
            impedance_mva=np.array([0, 5, 20 + 5j, 0, 4j]),
        ),
        Branches(
            nodes=nodes,
            buses=np.array([[10, 20], [21, 30], [20, -1], [30, -1], [5, -1], [20, 30]]),
            y_pu=two_port(series, series, near, far, ratio),
            ratio=ratio,
            in_service=np.ones(6, dtype=bool),
            closable=np.ones(6, dtype=bool),
            rating_mva=np.tile([[70.0], [np.inf]], (3, 2)),
            emergency_mva=np.full((6, 2), np.inf),
            origin=np.array(["branch 1", "branch 2", *["trafo3w 1"] * 3, "branch 3"]),
            circuits=np.array([1, 1, 1, 1, 1, 3]),
        ),
        Units(
            node=np.array([0, 2]),
            bus=np.array([0, 3]),
            output_mva=np.array([40.0, 45], dtype=complex),
            p_range_mw=np.tile([0, 200.0], (2, 1)),
            q_range_mvar=np.tile([-99, 99.0], (2, 1)),
            regulates=np.ones(2, dtype=bool),
            dispatchable=np.ones(2, dtype=bool),
            origin=np.array(["gen 1", "gen 2"]),
        ),
        "MVA",
    )


def solved(network, opened=(), added=(), **state):
    nodes, buses, branches, units = network.nodes, network.buses, network.branches, network.units
    n, m = len(nodes.slack), len(branches.origin)
    closed = branches.in_service & ~np.isin(np.arange(m), opened)
    slack = state.get("slack", nodes.slack)
    live = replace(network, nodes=replace(nodes, slack=slack)).energised(closed)
    held = np.isin(np.arange(n), units.node[units.regulates])
    share = closed * (1 - state.get("circuits_out", 0) / branches.circuits)

    def error(x):
        v = x[:n] + 1j * x[n:]
        vm = np.abs(v)
        drawn = vm**2 * np.conj(nodes.shunt_pu + 1j * state.get("shunt_change_pu", 0))
        drawn = drawn * network.base_mva - nodes.fixed_mva
        np.add.at(drawn, branches.nodes, network.flow_mva(v) * share[:, None])
        varying = buses.current_mva * (vm - 1)[buses.node]
        varying = varying + buses.impedance_mva * (vm**2 - 1)[buses.node]
        np.add.at(drawn, buses.node, buses.load_mva + varying)
        np.add.at(drawn, units.node, -units.output_mva)
        for kind, _, bus, mva in added:
            drawn[buses.node[bus]] += mva if kind == "load" else -mva
        drawn = np.where(held, drawn.real + 1j * (vm - nodes.v_set_pu), drawn)
        drawn = np.where(slack | ~live, v - nodes.v_start_pu, drawn)
        return np.append(drawn.real, drawn.imag)

    x = root(error, np.append(nodes.v_start_pu.real, nodes.v_start_pu.imag), tol=1e-12).x
    assert np.abs(error(x)).max() < 1e-6
    running, voltage = np.ones(len(units.node), dtype=bool), (x[:n] + 1j * x[n:]) * live
    own = {"circuits_out": np.zeros(m, int), "rating_mva": np.full(m, np.nan)}
    own |= {"shunt_change_pu": np.zeros(len(voltage)), "slack": network.nodes.slack}
    own |= {"tap_at_to_end": np.zeros(m, bool), "running": running, "added": list(added)}
    own |= {"unit_mw": units.output_mva.real, "q_range_mvar": units.q_range_mvar}
    point = OperatingPoint(voltage, closed, np.ones(m), **own | state)
    net = to_pandapower(network, point)
    pp.runpp(net, numba=False, max_iteration=50)
    found = net.res_bus.vm_pu[buses.number].fillna(0)
    np.testing.assert_allclose(found, np.abs(voltage)[buses.node], atol=1e-7)
    return net


@pytest.mark.parametrize(
    "added",
    [[], [("load", "transfer", 2, 40 + 9j)], [("sgen", "wind", 1, 50), ("sgen", "sun", 4, 30)]],
)
def test_star_points_fused_buses_uneven_shunts_and_loads_that_follow_the_voltage(added):
    net = solved(unusual(), added=added)
    assert net.impedance.set_index("name").sn_mva.tolist() == [99999, 70]
    assert net.load.const_z_q_percent.max() > 0


def test_open_circuits_switched_shunts_and_a_moved_slack():
    net = solved(
        unusual(),
        opened=[0],
        circuits_out=np.array([0, 0, 0, 0, 0, 2]),
        shunt_change_pu=np.array([0, 0.1, 0, -0.05, 0]),
        slack=np.arange(5) == 2,
        rating_mva=np.array([np.nan] * 5 + [90]),
    )
    assert net.ext_grid.bus.tolist() == [30]
    assert net.shunt.q_mvar[net.shunt.name == "switched"].tolist() == [-10, 5]
    assert net.line.max_i_ka.iloc[-1] * np.sqrt(3) * 230 == pytest.approx(30)


def test_the_same_changes_in_a_pandapower_net():
    network = pttc.load_network(every_element())
    m, node = len(network.branches.origin), network.buses.node
    circuits_out, rating = np.zeros(m, dtype=int), np.full(m, np.nan)
    circuits_out[[*network.branch("line 2"), *network.branch("trafo 6")]] = 1
    rated = [network.branch(x)[0] for x in ("line 5", "trafo 3", "trafo3w 5", "switch 3")]
    rating[[*rated, *network.branch("impedance 0")]] = 55.0
    at = np.arange(len(network.nodes.slack))
    net = solved(
        network,
        opened=[network.branch(x)[0] for x in ("line 9", "line 30", "impedance 0", "line 4")],
        circuits_out=circuits_out,
        shunt_change_pu=0.02 * (at == node[network.bus(21)]),
        slack=at == node[network.bus(3)],
        rating_mva=rating,
    )
    assert net.ext_grid.bus[net.ext_grid.in_service].tolist() == [3]
    assert (net.line.parallel[2], net.trafo.parallel[6], net.impedance.sn_mva[0]) == (1, 1, 55)
    np.testing.assert_allclose(pttc.load_network(net).branches.rating_mva[rated, 0], 55)
