"""Voltage-dependent loads, interfaces, switched shunts and hourly ratings, against pandapower."""

import copy
from functools import cache

import numpy as np
import oracle as o
import pandapower as pp
import pandas as pd
import pytest
from both_paths import assert_slopes, everywhere, exported
from pandapower.control import DiscreteShuntController
from psse_files import five_buses, loaded, raw, records
from pytest import approx
from scipy.optimize import brentq

from pttc_toolkit import Study

pytestmark = pytest.mark.filterwarnings("ignore:(TTC is 0|The slack is outside)")
TRANSFER = {"sources": [2], "sinks": [4, 5]}
LOOSE = {"voltage": False, "thermal": False, "generator_q": False}


@cache
def _net():
    case, net = five_buses(), pp.create_empty_network(sn_mva=100.0)
    bus, (a, b, r, x, charging, mva) = case["bus"], case["branch"][:5, :6].T
    pp.create_buses(net, 5, bus[:, o.KV], index=range(1, 6))
    pp.create_loads(net, [3, 4, 5], bus[2:, o.PD], bus[2:, o.QD], index=[3, 4, 5])
    pp.create_shunt(net, 4, -8.0)
    pp.create_ext_grid(net, 1, 1.03)
    pp.create_gen(net, 2, 100.0, 1.02, max_p_mw=600.0)
    pp.create_lines_from_parameters(
        net, a.astype(int), b.astype(int), 1.0, 529 * r, 529 * x,
        charging / 529 / (100 * np.pi) * 1e9, mva / (230 * 3**0.5),
    )  # fmt: skip
    z = complex(*case["branch"][5, 2:4]) * 130
    pp.create_transformer_from_parameters(net, 4, 5, 130, 230 * 0.98, 115, z.real, abs(z), 0, 0)
    return net


def net_with(loads=()):
    """The five buses of `psse_files`, with these MW at some loads."""
    net = copy.deepcopy(_net())
    for name, mw in dict(loads).items():
        if name.startswith("load"):
            net.load.loc[int(name[5:]), ["p_mw", "q_mvar"]] *= mw / net.load.p_mw[int(name[5:])]
    return net


def solved(net):
    pp.runpp(net, numba=False, lightsim2grid=False, max_iteration=50)
    return net


def first_crossing(net, margin, most_mw=200):
    """The transfer at which a margin of runpp's results is 0. The net is left there."""
    loads, output = net.load.copy(), net.gen.p_mw.copy()

    def at(mw):
        growth = 1 + mw / loads.p_mw[[4, 5]].sum()
        net.gen["p_mw"] = output + mw
        net.load.loc[[4, 5], ["p_mw", "q_mvar"]] = loads.loc[[4, 5], ["p_mw", "q_mvar"]] * growth
        shares = loads.filter(like="const_").loc[[4, 5]]  # what is added is constant power
        net.load.loc[[4, 5], shares.columns] = shares / growth
        return margin(solved(net))

    return brentq(at, 0, most_mw, xtol=1e-4)


def low_voltage(net):
    return net.res_bus.vm_pu.min() - 0.97


@pytest.fixture(scope="module")
def from_raw(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")

    def study(text=None, **keys):
        keys["limits"] = LOOSE | keys.get("limits", {"voltage": [0.97, 1.1]})
        return Study(loaded(folder, text or raw()), transfer=TRANSFER, **keys)

    return study


def dependent_loads():
    """Bus 4's MW are 20 % current and 50 % impedance; bus 5's Mvar are 25 % and 75 %."""
    sections = records(five_buses())
    sections["LOAD"][1:] = ["4,'1',1,2,2, 15,10, 10,0, 25,0", "5,'1',1,2,2, 30,0, 0,2, 0,-6"]
    return raw(sections)


@pytest.mark.parametrize("row", [None, {"load_3": 70, "load_4": 80, "load_5": 20}])
def test_voltage_dependent_loads(from_raw, row):
    study, net = from_raw(dependent_loads()), net_with(row or ())
    net.load.loc[4, ["const_i_p_percent", "const_z_p_percent"]] = 20.0, 50.0
    net.load.loc[5, ["const_i_q_percent", "const_z_q_percent"]] = 25.0, 75.0
    found = everywhere(study, row)
    assert found.ttc_mw == approx(first_crossing(net, low_voltage), abs=1e-3)
    assert abs(found.ttc_mw - everywhere(from_raw(), row).ttc_mw) > 0.5
    assert exported(study, row).res_load.p_mw.sum() == approx(net.res_load.p_mw.sum(), abs=1e-3)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"balance": {"losses": True, "capacitors": True}, "contingencies": ["3-4"]},
        {"balance": {}, "contingencies": ["4-5"], "limits": {"thermal": 1.0}},
        {"limits": {}},
    ],
)
def test_sensitivities_with_voltage_dependent_loads(from_raw, keys):
    row = {"load_3": 55, "load_4": 45, "load_5": 28, "q_5": 7, "inject_4": 2, "injectq_5": 1}
    study = from_raw(dependent_loads(), **keys)
    assert everywhere(study, row).ttc_mw > 0
    assert abs(assert_slopes(study, row, 0.05)).max() > 0.5


def test_load_that_is_cut_off_counts_at_its_nominal_mw(from_raw):
    sections = records(five_buses())
    sections["LOAD"][2] = "5,'1',1,2,2, 10,8, 5,0, 15,0"
    found = from_raw(raw(sections), contingencies=["4-5"]).ttc().sel(case="4-5")
    assert (found.lost_load_mw, found.lost_generation_mw) == approx((30, 0))


EAST = {"name": "east", "branches": ["2-4", "-4-3"], "limit_mw": 150, "contingency_limit_mw": 170}


def east_mw(net):
    return net.res_line.p_from_mw[3] - net.res_line.p_to_mw[4]


@pytest.mark.parametrize(("case", "limit_mw"), [("base", 150), ("2-4", 170)])
def test_an_interface_ends_the_transfer(from_raw, case, limit_mw):
    study, net = from_raw(limits={}, interfaces=[EAST], contingencies=["2-4"]), net_with()
    net.line.loc[3, "in_service"] = case == "base"
    before = east_mw(solved(net))
    ttc_mw = first_crossing(net, lambda net: limit_mw - east_mw(net), 150)
    found = study.ttc().to_dataframe().loc[case]
    assert (found.limit, found.element) == ("interface", "east")
    assert (found.ttc_mw, found.interface_east_mw) == approx((ttc_mw, limit_mw), abs=1e-3)
    listed = study.limiters(2).set_index("case").loc[case]
    figures = listed[["ttc_mw", "before", "limit_in_force", "unit", "factor"]].tolist()
    assert figures == approx([ttc_mw, before, limit_mw, "MW", 1], abs=1e-3)
    assert east_mw(exported(study, case=case)) == approx(limit_mw, abs=1e-3)


def test_an_interface_reports_its_flow_where_another_limit_binds(from_raw):
    row, gate = {"load_3": 80, "load_4": 40}, EAST | {"limit_mw": 900}
    found, net = everywhere(from_raw(interfaces=[gate]), row), net_with(row)
    expected = first_crossing(net, low_voltage), east_mw(net)
    assert (found.ttc_mw, found.interface_east_mw) == approx(expected, abs=2e-3)
    assert assert_slopes(from_raw(interfaces=[EAST]), row)["load_4"] < -0.9


def test_the_cutoff_and_the_shortfall_hold_for_interfaces(from_raw):
    aside = {"name": "west", "branches": ["2-1"], "limit_mw": 5}
    study = from_raw(interfaces=[aside])
    found, factor = everywhere(study), 0.09 / (0.09 + 0.06 + 0.12 * 0.1 / 0.22 + 0.08)
    excess_mw = solved(net_with()).res_line.p_to_mw[0] - 5
    assert (found.element, found.shortfall_mw) == ("west", approx(excess_mw / factor, abs=1e-2))
    assert everywhere(study.replace(limits={"cutoff": factor - 0.01})).ttc_mw == 0
    assert everywhere(study.replace(limits={"cutoff": factor + 0.01})).limit == "voltage"


def shunt_at_5(mode, stored=6):
    """Two reactors of 5 Mvar and four capacitors of 6, which hold 1.02 to 1.035 pu."""
    return raw(SWITCHED_SHUNT=[f"5, {mode}, 0, 1, 1.035, 1.02, 0, 100, '', {stored}, 2, -5, 4, 6"])


def settled_mvar(net, stepped):
    """Add that shunt to a net, where runpp finds it needed."""
    index = pp.create_shunt(net, 5, -6.0)

    def outside(mvar, band=(1.02, 1.035)):
        net.shunt.loc[index, "q_mvar"] = -mvar
        vm = solved(net).res_bus.vm_pu[5]
        return vm - np.clip(vm, *band)

    if (side := np.sign(outside(6))) == 0:
        return 6
    for mvar in (0, -5, -10) if side > 0 else (12, 18, 24):
        if side * outside(mvar) <= 0:
            edge = [1.035 if side > 0 else 1.02] * 2
            return mvar if stepped else brentq(outside, 6, mvar, (edge,), xtol=1e-6)
    return mvar


@pytest.mark.parametrize("stepped", [False, True])
@pytest.mark.parametrize("load_mw", [2, 40, 75, 100])
def test_a_switched_shunt_settles_and_is_then_locked(from_raw, stepped, load_mw):
    row = {"load_5": load_mw}
    keys = {"balance": {"generators": [1], "switched_shunts": True}}
    study, net = from_raw(shunt_at_5(1 if stepped else 2), **keys), net_with(row)
    mvar = settled_mvar(net, stepped)
    assert everywhere(study, row).ttc_mw == approx(first_crossing(net, low_voltage), abs=2e-3)
    assert_slopes(study, row)
    assert -study.to_pandapower(row).shunt.q_mvar.sum() == approx(8 + mvar, abs=1e-3)


def test_a_switched_shunt_stays_as_it_settled_in_an_outage_and_as_stored_by_default(from_raw):
    row, study = {"load_5": 75}, from_raw(shunt_at_5(1), contingencies=["3-4"])
    net = net_with(row)
    assert settled_mvar(net, True) > 6
    net.line.loc[4, "in_service"] = False
    frozen = copy.deepcopy(net)
    frozen.shunt.loc[1, "q_mvar"] = -6.0
    switching = study.replace(balance={"generators": [1], "switched_shunts": True})
    for each, judge in ((switching, net), (study, frozen)):
        assert everywhere(each, row).ttc_mw == approx(
            first_crossing(judge, low_voltage, 150), abs=2e-3
        )


@pytest.mark.parametrize("load_mw", [5, 80])
def test_steps_are_those_of_pandapowers_own_controller(load_mw):
    net, row = net_with(), {"load_5": load_mw}
    index = pp.create_shunt(net, 5, -4.0, step=2, max_step=8)
    DiscreteShuntController(net, index, 1.03, tol=0.008)
    limits, balance = LOOSE | {"voltage": [0.97, 1.1]}, {"switched_shunts": True, "generators": [1]}
    found = everywhere(Study(net, transfer=TRANSFER, limits=limits, balance=balance), row)
    net.load = net_with(row).load
    pp.runpp(net, run_control=True, numba=False, lightsim2grid=False)
    assert net.shunt.step[index] != 2
    assert found.ttc_mw == approx(first_crossing(net, low_voltage), abs=2e-3)


def mva_of_2_4(net):
    line = net.res_line.loc[3]
    return max(np.hypot(line.p_from_mw, line.q_from_mvar), np.hypot(line.p_to_mw, line.q_to_mvar))


@pytest.mark.parametrize(("outages", "factor"), [([], 0.9), (["3-4"], 0.9 * 1.2)])
def test_an_hourly_rating_replaces_the_normal_one_and_scales_the_other(from_raw, outages, factor):
    study = from_raw(limits={"thermal": 0.9, "contingency_rating": "B"}, contingencies=outages)
    row, net = {"rating_2-4": 110, "load_4": 45}, net_with({"load_4": 45})
    net.line.loc[4, "in_service"] = not outages
    ttc_mw = first_crossing(net, lambda net: 110 * factor - mva_of_2_4(net), 150)
    assert everywhere(study, row).ttc_mw == approx(ttc_mw, abs=1e-3)
    assert study.limiters(1, row).limit_in_force.item() == approx(110 * factor)
    assert assert_slopes(study, row)["rating_2-4"] > 0.9
    assert assert_slopes(study, row | {"rating_4-5": 200})["rating_4-5"] == 0


@pytest.mark.parametrize("basis", ["file", "mva"])
def test_pandapowers_ratings_hold_as_currents_hourly_ones_too(basis):
    limits = LOOSE | {"thermal": 1.0, "thermal_basis": basis}
    study, net = Study(net_with(), transfer=TRANSFER, limits=limits), net_with()
    row = {"rating_2-4": 100, "load_3": 60}

    def spare(net):
        return 100 - (mva_of_2_4(net) if basis == "mva" else net.res_line.i_ka[3] * 230 * 3**0.5)

    assert everywhere(study, row).ttc_mw == approx(first_crossing(net, spare), abs=1e-3)
    assert_slopes(study, row)
    if basis == "file":
        assert exported(study, row).res_line.loading_percent[3] == approx(100, abs=1e-3)


def test_a_column_gives_a_limit_to_a_branch_that_has_no_rating():
    case = five_buses()
    case["branch"][:, o.RATE_A : o.RATE_C] = 0
    study = o.study_of(case, [2], [4, 5], limits=LOOSE | {"thermal": 1.0, "cutoff": 0.03})
    ttc_mw = first_crossing(net_with(), lambda net: 100 - mva_of_2_4(net))
    assert everywhere(study, {"rating_2-4": 100}).ttc_mw == approx(ttc_mw, abs=1e-3)


def test_screening_changes_no_answer(tmp_path):
    case, rng = o.matrices("case39"), np.random.default_rng(0)
    case["gen"][:, o.PMAX] += 200
    case["branch"][:, o.RATE_A] *= 1.8
    sections = records(case, circuits="1" * 46, machines="1" * 10)
    sections["LOAD"] += [f"{bus},'2',1,1,1, 0,0, 15,5, 25,-10" for bus in (4, 8, 15, 20)]
    shunts = [
        f"{bus}, {1 + bus % 2}, 0, 1, 1.02, 1.01, 0, 100, '', 0, 2, -40, 4, 40"
        for bus in (4, 7, 15)
    ]
    study = Study(
        loaded(tmp_path, raw(sections, SWITCHED_SHUNT=shunts)),
        transfer={"sources": [30, 37], "sinks": [4, 8, 15]},
        contingencies="all N-1",
        limits={"voltage": [0.93, 1.08], "cutoff": 0.03, "voltage_allowance": 0.02},
        balance={"losses": True, "switched_shunts": True},
        interfaces=[{"name": "south", "branches": ["2-3", "2-1"], "limit_mw": 750}],
    )
    ranges = {"load_all": (4500, 6400), "rating_2-3": (450, 1000), "rating_3-4": (400, 900)}
    table = pd.DataFrame({name: rng.uniform(*x, 32) for name, x in ranges.items()})
    screened, whole = (study.evaluate(table, 1, screening=way) for way in (True, False))
    assert '"missed": 0' in screened.screening and "screening" not in whole.attrs
    assert set(whole.limit.values[whole.ttc_mw > 0]) >= {"interface", "thermal", "voltage"}
    pd.testing.assert_frame_equal(screened.to_dataframe(), whole.to_dataframe(), atol=0.01)
    lowest = [study.ttc(table.iloc[k], n_jobs=1).ttc_mw.min().item() for k in range(3)]
    assert whole.ttc_mw.values[:3] == approx(lowest, abs=1e-3)
