"""Grids and comparisons that the tests of the readers and of the export share."""

import copy
from functools import cache

import numpy as np
import pandapower as pp

import pttc_toolkit as pttc

# Every bus is outside this band, so a trace stops at its first point: the base case.
AT_ONCE = {"voltage": [0.0, 0.01], "thermal": False, "generator_q": False}


def base_voltage(network, inputs=None):
    """The complex voltage of each bus before any transfer, without reactive limits."""
    transfer = {"sources": "all", "sinks": "all", "sink_shares": [1.0]}
    study = pttc.Study(network, transfer=transfer, limits=AT_ONCE)
    return voltage_at(study.trace("base", inputs), 0)


def voltage_at(trace, point):
    return (trace.vm_pu * np.exp(1j * np.radians(trace.va_degree))).values[point]


def runpp_voltage(net):
    """pandapower's own answer, from its own start, on a copy."""
    net = copy.deepcopy(net)
    pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=30)
    results = net.res_bus.loc[net.bus.index]
    return (results.vm_pu * np.exp(1j * np.radians(results.va_degree))).to_numpy()


def every_element():
    """A net with each modelled element, its indices out of order and with gaps."""
    return copy.deepcopy(_every_element())


@cache
def _every_element():
    net = pp.create_empty_network(name="every element", sn_mva=37.0)
    hv, mv = [40, 7, 12, 13, 14, 90, 3, 55], [21, 20, 22, 23]
    pp.create_buses(net, 8, 110.0, index=hv, name=[f"Town {number}" for number in hv])
    pp.create_buses(net, 4, 20.0, index=mv)
    pp.create_bus(net, 10.0, index=30)
    net.bus.loc[55, "in_service"] = False
    pp.create_ext_grid(net, 40, 1.02, 5.0, index=4)
    pp.create_ext_grid(net, 90, 1.01, 4.0, index=2)
    pp.create_ext_grid(net, 3, 1.05, in_service=False)

    ends = [(40, 7), (7, 12), (40, 12), (13, 90), (14, 3), (3, 7), (3, 55), (7, 90), (12, 3)]
    pp.create_lines_from_parameters(
        net, *zip(*ends, strict=True), 20.0, 0.12, 0.39, 9.5, 0.6, g_us_per_km=0.1,
        index=[9, 2, 30, 4, 5, 6, 7, 18, 1],
    )  # fmt: skip
    net.line.loc[2, ["parallel", "df"]] = [2, 0.8]
    net.line.loc[1, "in_service"] = False
    pp.create_line_from_parameters(net, 20, 21, 4.0, 0.16, 0.12, 250.0, 0.36, index=40)
    pp.create_switch(net, 12, 13, "b", index=8)
    pp.create_switch(net, 13, 14, "b", z_ohm=0.5, in_ka=0.9, index=3)
    pp.create_switch(net, 7, 14, "b", closed=False, index=5)
    pp.create_switch(net, 90, 18, "l", closed=False, index=11)

    pp.create_transformer(net, 7, 20, "25 MVA 110/20 kV", tap_pos=-2, parallel=2, df=0.9, index=6)
    pp.create_transformer(net, 3, 21, "40 MVA 110/20 kV", tap_pos=1, index=2)
    pp.create_transformer(net, 12, 21, "40 MVA 110/20 kV", index=3)
    pp.create_transformer(net, 3, 23, "25 MVA 110/20 kV", in_service=False, index=9)
    net.trafo.loc[2, ["tap_step_degree", "vn_lv_kv"]] = [20.0, 20.5]
    pp.create_switch(net, 21, 3, "t", closed=False, index=12)
    pp.create_transformer3w(net, 13, 22, 30, "63/25/38 MVA 110/20/10 kV", tap_pos=2, index=5)
    net.trafo3w[["shift_mv_degree", "shift_lv_degree"]] = [0.0, 150.0]
    pp.create_switch(net, 30, 5, "t3", index=13)
    pp.create_impedance(net, 40, 3, 0.02, 0.1, 100.0, rtf_pu=0.025, xtf_pu=0.11, bf_pu=0.01)

    pp.create_loads(net, [21, 22, 30, 13, 12, 55, 23], [14, 9, 6, 20, 5, 3, 2], 2.0, scaling=0.9)
    pp.create_load(net, 7, 50.0, in_service=False)
    pp.create_gen(net, 3, 30.0, 1.015, scaling=0.8, max_p_mw=200, min_q_mvar=-60, max_q_mvar=60)
    pp.create_gen(net, 22, 4.0, 1.0, max_p_mw=6, min_q_mvar=-2, max_q_mvar=2, index=7)
    pp.create_gen(net, 7, 99.0, in_service=False)
    pp.create_sgens(net, [21, 14], [3.0, 8.0], [0.5, -1.0], scaling=0.7, index=[5, 2])
    net.sgen["controllable"] = True
    pp.create_storage(net, 20, 2.0, 10.0, q_mvar=0.3, scaling=0.5)
    pp.create_storage(net, 23, -4.0, 10.0)
    pp.create_motor(net, 30, 1.5, 0.85, efficiency_percent=94, loading_percent=80, scaling=0.9)
    pp.create_shunt(net, 21, -1.0, 0.01, vn_kv=21.0, step=2, max_step=3)
    pp.create_ward(net, 14, 2.0, 1.0, 1.5, -0.5)
    pp.create_xward(net, 7, 3.0, 1.0, 0.5, 0.5, 2.0, 40.0, 1.02, index=3)
    pp.create_asymmetric_load(net, 20, 0.1, 0.2, 0.3, 0.05)
    pp.create_asymmetric_sgen(net, 20, 0.3, 0.0, 0.1)
    pp.create_dcline(net, 3, 12, 10.0, 1.5, 0.2, 1.015, 1.012)
    return net
