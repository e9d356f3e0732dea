"""Each sample's dispatch, capacitors, islands and slack: against closed forms and pandapower."""

import json

import numpy as np
import oracle as o
import pandapower as pp
import pandas as pd
import pytest
from both_paths import assert_slopes, everywhere, exported
from pytest import approx
from random_studies import hours, under_rules
from scipy.optimize import brentq

from pttc_toolkit import InputError, PttcWarning, Study
from pttc_toolkit.datasets import load_dataset, save_dataset

FREE = (-9999, 9999)
WIND = {"cut_in": 0, "rated_speed": 10, "cut_out": 30}
quiet = pytest.mark.filterwarnings("ignore:(TTC is 0|The slack is outside)")


def triangle(r=0.0, sources=(2,), **keys):
    """The slack and bus 2 give 50 and 100 MW to bus 3, where two wind plants also stand."""
    branches = [(1, 2, 0.05), (2, 3, 0.05), (1, 3, 0.05)]
    case = o.small_case([0, 0, 150 + 20j], [(2, 100, 220, *FREE)], branches)
    case["gen"][0, [o.PG, o.PMAX]], case["gen"][:, o.PMIN] = (50, 200), (20, 60)
    case["branch"][:, o.R] = r
    wind = [WIND | {"bus": 3, "rated_mw": 200}, WIND | {"bus": 2, "rated_mw": 100}]
    return o.study_of(case, list(sources), [3], wind=wind, **keys)


@quiet
@pytest.mark.parametrize(
    ("floor", "row", "slack_mw", "unit_mw", "curtailed_mw"),
    [
        ("pmin", {"load_3": 45}, -15, 60, 0),
        ("zero", {"load_3": 45}, 15, 30, 0),
        ("zero", {"load_3": 120, "wind_3": 3}, 20, 40, 0),
        ("pmin", {"load_3": 120, "wind_3": 6, "wind_2": 4}, -100, 60, 0),
        ("zero", {"load_3": 120, "wind_3": 6, "wind_2": 4}, 0, 0, 40),
    ],
)
def test_units_fall_to_their_floor_and_then_plants_are_curtailed(
    floor, row, slack_mw, unit_mw, curtailed_mw
):
    study = triangle(balance={"by": "output", "floor": floor})
    found = everywhere(study, row)
    expected = approx((220 - unit_mw, slack_mw, curtailed_mw), abs=1e-4)
    assert (found.ttc_mw, found.slack_mw, found.curtailed_mw) == expected
    assert_slopes(study, row)


def test_plants_are_curtailed_by_one_factor_and_units_at_zero_hold_their_voltage():
    study = triangle(balance={"by": "output", "floor": "zero"}, limits={"voltage": [0.99, 1.1]})
    row = {"load_3": 120, "wind_3": 6, "wind_2": 4}
    net = exported(study, row)
    assert net.sgen.set_index("name").p_mw.to_dict() == approx({"wind_3": 90, "wind_2": 30})
    assert net.res_bus.vm_pu.tolist() == approx([1, 1, 0.99])
    assert net.res_ext_grid.p_mw.item() == approx(0, abs=1e-5)
    assert abs(assert_slopes(study, row)).min() > 0.01
    assert "curtailed in this sample, by up to 40 MW" in study.ttc(row).rules


def test_a_unit_at_its_pmax_leaves_the_rest_to_the_others():
    found = everywhere(
        triangle(sources=[1], balance={"by": "output", "floor": "zero"}), {"load_3": 360}
    )
    assert (found.slack_mw, found.ttc_mw) == approx((360 - 220, 200 - 140))


@pytest.mark.parametrize("load_mw", [90, 250])
def test_the_units_cover_the_losses_as_pandapowers_distributed_slack_does(load_mw):
    study, row = triangle(0.03, balance={"by": "output", "losses": True}), {"load_3": load_mw}
    net = exported(study, row)
    at_limit = net.res_ext_grid.p_mw.item(), net.res_line.pl_mw.sum()
    net.load, net.gen["p_mw"] = net.load[net.load.name != "transfer"], 0.0
    net.ext_grid["slack_weight"], net.gen["slack_weight"] = 1 / 3, 2 / 3
    pp.runpp(net, distributed_slack=True, numba=False, lightsim2grid=False)
    slack_mw, losses_mw = net.res_ext_grid.p_mw.item(), net.res_line.pl_mw.sum()
    found = everywhere(study, row)
    assert losses_mw > 1 and found.slack_mw == approx(slack_mw, abs=1e-4)
    assert found.ttc_mw == approx(220 - net.res_gen.p_mw.item(), abs=1e-4)
    assert at_limit[0] - slack_mw == approx(at_limit[1] - losses_mw, abs=1e-4)
    assert assert_slopes(study, row)["load_3"] < -0.67


def reduced_grid(unit_mw):
    """A shunt beside the unit at bus 2 stands for 6,000 MW of load."""
    branches = [(1, 2, 0.05), (2, 3, 0.05), (1, 3, 0.05)]
    case = o.small_case([0, 0, 150 + 20j], [(2, unit_mw, 6220, *FREE)], branches)
    case["gen"][0, o.PG], case["bus"][1, o.GS] = 50, 6000
    return o.study_of(case, [2], [3], balance={"by": "output", "losses": True})


@pytest.mark.parametrize("unit_mw", [6100, 5000], ids=["adds up", "falls short"])
def test_the_units_cover_a_shunt_that_draws_more_than_the_lines_could_bring(unit_mw):
    found = everywhere(reduced_grid(unit_mw), {"load_3": 160})
    scale = (6000 + 160) / (50 + unit_mw)
    assert (found.ttc_mw, found.slack_mw) == approx((6220 - scale * unit_mw, scale * 50), abs=1e-3)


def test_an_earlier_releases_zero_on_such_a_grid_is_solved_again(tmp_path):
    study, rows, path = reduced_grid(6100), pd.DataFrame({"load_3": [150.0]}), tmp_path / "run.nc"
    study.evaluate(rows, checkpoint=path)
    earlier = load_dataset(path, "checkpoint")
    earlier["record"][:, 0] = 0.0
    del earlier.attrs["release"]
    save_dataset(earlier, path, "checkpoint")
    with pytest.warns(PttcWarning, match="changed 1 of its rows"):
        assert study.evaluate(rows, checkpoint=path).ttc_mw.item() == approx(120, abs=1e-3)


@quiet
@pytest.mark.parametrize("seed", range(12))
def test_with_losses_the_slack_sits_on_its_balanced_output(seed):
    """With room everywhere, every unit is scaled by one factor, which the sources' room shows."""
    case, _, sinks, _ = under_rules(seed)
    gen = case["gen"]
    gen[:, o.PG] = np.random.default_rng(seed).uniform(0.5, 1.5, len(gen)) * gen[:, o.PG].mean()
    gen[:, o.PMAX] = gen[:, o.PG] * 1.7
    case["bus"][:, o.PD] *= 0.9 * gen[:, o.PG].sum() / case["bus"][:, o.PD].sum()  # 10 % too little
    balance = {"by": "output", "floor": "zero", "losses": True, "capacitors": seed % 2 == 0}
    limits = {"voltage": False, "thermal": False, "generator_q": False}
    study = o.study_of(case, [int(gen[1, o.AT])], sinks, limits=limits, balance=balance)
    found = study.evaluate(hours(study, seed, 8).filter(like="load_"), 1)
    assert (found.limit == "generation").all()
    scale = 1.7 - found.ttc_mw.values / gen[1, o.PG]
    assert found.slack_mw.values == approx(scale * gen[0, o.PG], abs=1e-3)


@quiet
def test_a_sample_whose_losses_cannot_be_covered_has_no_solution_on_any_path():
    case = o.small_case([50, 0], [(2, 50, 900, *FREE)], [(1, 2, 0.3)])
    case["branch"][0, o.R] = 0.3  # the line delivers 69 MW at most, and the slack gives 10 MW
    study = o.study_of(case, [2], [1], balance={"generators": [2], "losses": True})
    assert everywhere(study, {"load_1": 78}).ttc_mw > 0
    found = everywhere(study, {"load_1": 80})
    assert (found.ttc_mw, found.limit) == (0, "collapse")
    with pytest.raises(InputError, match="no solved state"):
        study.to_pandapower({"load_1": 80})


def compensated(**keys):
    """A load of 150 MW and 75 Mvar behind two circuits, with a capacitor of 60 Mvar."""
    case = o.small_case([0, 150 + 75j], [], [(1, 2, 0.2), (1, 2, 0.2)])
    case["bus"][1, o.BS], case["gen"][0, o.PG] = 60, 150
    return o.study_of(case, [1], [2], limits={"voltage": [0.85, 1.1]}, **keys)


def susceptance_for(vm, mw, x):
    """The capacitor, in Mvar, that holds that load's bus at a voltage."""
    arriving = np.sqrt((vm / x) ** 2 - (mw / 100) ** 2) - vm**2 / x
    return (mw / 2 - 100 * arriving) / vm**2


@pytest.mark.parametrize("load_mw", [20, 100, 153])
def test_a_capacitor_switches_out_to_hold_its_base_voltage_and_is_then_locked(load_mw):
    held = brentq(lambda vm: susceptance_for(vm, 150, 0.1) - 60, 0.9, 1.1)
    mvar = np.clip(susceptance_for(held, load_mw, 0.1), 0, 60)
    assert (mvar == 0, mvar == 60) == (load_mw == 20, load_mw == 153)
    study = compensated(balance={"capacitors": True}, contingencies=["1-2#1"])
    row = {"load_2": load_mw}
    ends = [
        brentq(lambda mw, x=x: susceptance_for(0.85, mw, x) - mvar, 0, 80 / x) for x in (0.1, 0.2)
    ]
    assert study.ttc(row).ttc_mw.values == approx(np.subtract(ends, load_mw), abs=1e-3)
    assert everywhere(study, row).case == "1-2#1"
    assert_slopes(study, row)
    net = exported(study, row)
    assert (-net.shunt.q_mvar.sum(), net.res_bus.vm_pu[2]) == approx((mvar, 0.85), abs=1e-4)


def test_reactors_and_capacitors_at_a_units_bus_never_switch():
    case = o.small_case([0, 60 + 20j, 30], [(3, 10, 50, -5, 5)], [(1, 2, 0.2), (2, 3, 0.2)])
    case["bus"][:, o.BS], case["gen"][0, o.PG] = [30, -10, 30], 80
    study = o.study_of(case, [1], [2], limits={"voltage": [0.9, 1.2]}, balance={})
    switching = everywhere(study.replace(balance={"capacitors": True}), {"load_2": 10})
    assert switching.ttc_mw == approx(everywhere(study, {"load_2": 10}).ttc_mw, abs=1e-4)


@pytest.mark.parametrize(("balance", "ttc_mw"), [(None, 120), ({"by": "output"}, 140)])
def test_the_slack_as_a_source_stops_at_its_pmax(balance, ttc_mw):
    study = triangle(sources=[1], **{"balance": balance} if balance else {})
    found = everywhere(study, {"load_3": 180})
    assert (found.limit, found.ttc_mw, found.slack_mw) == (
        "generation",
        approx(ttc_mw),
        approx(200 - ttc_mw, abs=0.01),
    )
    assert assert_slopes(study, {"load_3": 180})["load_3"] == approx((ttc_mw - 150) / 30)
    assert exported(study, {"load_3": 180}).res_ext_grid.p_mw.item() == approx(200)


def test_the_slack_takes_the_transfers_losses_beyond_its_pmax():
    study = triangle(0.03, [1], balance={"losses": True})
    found, net = everywhere(study), exported(study)
    assert found.ttc_mw == approx(200 - found.slack_mw, abs=1e-4)
    assert net.res_ext_grid.p_mw.item() > 205


def test_a_slack_with_a_pmax_of_9999_has_none():
    case = o.small_case([0, 10], [], [(1, 2, 0.004)])
    assert everywhere(o.study_of(case, [1], [2])).ttc_mw == approx(50 / 0.004 - 10, abs=0.1)


def chain(loads, sources, sinks, **keys):
    """Buses 1 to 5 in a row, and 6 on 4. The units at 1, 2, 3 and 6 give 40, 30, 20 and 10 MW."""
    units = [(2, 30, 100, *FREE), (3, 20, 150, *FREE), (6, 10, 40, *FREE)]
    case = o.small_case(loads, units, [(k, k + 1, 0.02) for k in range(1, 5)] + [(4, 6, 0.02)])
    case["gen"][0, [o.PG, o.PMAX]] = 40, 300
    return o.study_of(case, sources, sinks, **keys)


@pytest.mark.parametrize(
    ("outage", "unit_mw", "lost"), [("4-5", 0.3 * 80, (20, 0)), ("4-6", 100 / 3, (0, 10))]
)
def test_what_an_outage_cuts_off_is_balanced(outage, unit_mw, lost):
    study = chain([0, 0, 0, 80, 20, 0], [2], [4], balance={"by": "output"}, contingencies=[outage])
    found = study.ttc().to_dataframe().loc[outage]
    assert (found.ttc_mw, found.lost_load_mw, found.lost_generation_mw) == approx(
        (100 - unit_mw, *lost)
    )
    assert exported(study, case=outage).res_ext_grid.p_mw.item() == approx(unit_mw * 4 / 3)
    by_status = {f"status_{outage}": 0, "load_4": 80}
    assert everywhere(study.replace(contingencies=[]), by_status).ttc_mw == approx(found.ttc_mw)
    assert_slopes(study, by_status)


@quiet
@pytest.mark.parametrize("outage", ["1-2", "gen 1"])
@pytest.mark.parametrize(("balance", "unit_mw"), [({}, 30), ({"balance": {"by": "output"}}, 50)])
def test_the_strongest_bus_takes_over_from_a_slack_that_is_lost(outage, balance, unit_mw):
    study = chain([0, 0, 0, 80, 20, 0], [2], [4], contingencies=[outage], **balance)
    found = study.ttc().to_dataframe().loc[outage]
    assert (found.ttc_mw, found.lost_load_mw) == approx((100 - unit_mw, 0))
    assert everywhere(study).ttc_mw == approx(found.ttc_mw)
    net = exported(study, case=outage)
    assert net.ext_grid.bus.tolist() == [3]
    assert net.res_ext_grid.p_mw.item() == approx(100 - unit_mw * 4 / 3)
    assert np.isnan(net.res_bus.vm_pu[1]) == (outage == "1-2")
    assert_slopes(study, {"load_4": 90, "load_5": 20})


def test_a_parted_slack_keeps_its_own_load_and_each_island_balances_itself():
    study = chain(
        [25, 0, 0, 75, 0, 0], [1, 2], [1, 4], balance={"by": "output"}, contingencies="1-2"
    )
    found = everywhere(study)  # the transfer stays with the weightier sinks
    assert (found.case, found.ttc_mw, found.lost_load_mw) == ("1-2", approx(100 - 37.5), 0)
    net = exported(study)
    assert dict(zip(net.ext_grid.bus, net.res_ext_grid.p_mw, strict=True)) == approx({1: 25, 3: 25})
    assert net.load.bus[net.load.name == "transfer"].tolist() == [4]
    assert assert_slopes(study, {"load_1": 25, "load_4": 75}).tolist() == approx([0, -0.5])


@quiet
def test_no_transfer_passes_between_islands():
    study = chain([25, 0, 0, 75, 0, 0], [1], [4], contingencies="1-2")
    found = everywhere(study)
    assert (found.ttc_mw, found.limit, found.lost_load_mw) == (0, "island", 0)
    assert study.sensitivities().sensitivity.values.tolist() == [[0, 0]]
    assert "transfer" not in exported(study).load.name.tolist()


def two_grids(tie):
    """Two pandapower grids, each with its external grid, a load and a unit."""
    net = pp.create_empty_network()
    pp.create_buses(net, 6, 110.0, min_vm_pu=0.9, max_vm_pu=1.1)
    ends = [(0, 1), (1, 2), (3, 4), (4, 5), (2, 5)]
    pp.create_lines_from_parameters(net, *zip(*ends, strict=True), 10.0, 0.1, 0.4, 0.0, 2.0)
    net.line.loc[4, "in_service"] = tie
    for bus in (0, 3):
        pp.create_ext_grid(net, bus)
        pp.create_gen(net, bus + 1, 20.0, max_p_mw=90.0 + bus, min_p_mw=0.0, controllable=True)
        pp.create_load(net, bus + 2, 30.0 + bus)
    return net


@quiet
def test_two_external_grids_exchange_power_only_over_a_tie():
    transfer = {"sources": [1], "sinks": [5]}
    assert everywhere(Study(two_grids(False), transfer=transfer)).limit == "island"
    study = Study(two_grids(True), transfer=transfer, contingencies=["2-5"])
    assert study.ttc().to_dataframe()[["ttc_mw", "limit"]].values.tolist() == [
        [approx(70), "generation"],
        [0, "island"],
    ]


@quiet
def test_each_grid_covers_its_own_losses():
    balance = {"losses": True, "generators": [1, 4]}
    study = Study(two_grids(False), transfer={"sources": [4], "sinks": [5]}, balance=balance)
    row = {"load_2": 50, "load_5": 40}
    slopes = assert_slopes(study, row)
    assert slopes["load_2"] == 0 and slopes["load_5"] < -1
    before, after = (exported(study, x).res_ext_grid.p_mw[0] for x in (None, row))
    assert before == approx(after, abs=1e-4)


@quiet
def test_the_slack_of_a_pandapower_net_moves_too():
    net = two_grids(True)
    net.ext_grid = net.ext_grid[:1]
    study = Study(net, transfer={"sources": [1], "sinks": [5]}, contingencies=["0-1"])
    assert everywhere(study).ttc_mw == approx(70)
    after = exported(study, case="0-1")
    assert after.ext_grid.bus[after.ext_grid.in_service].tolist() == [4]
    assert after.res_gen.p_mw[0] == approx(90)


def test_a_slack_outside_its_range_is_noted_and_warns_if_that_is_the_rule():
    study, loads = triangle(), pd.DataFrame({"load_3": [150, 160, 320, 350]})
    result = study.evaluate(loads[:3])
    assert result.slack_mw.values == approx([50, 60, 220])
    assert "20 to 200 MW in 1 of 3 samples, as far as 220.0 MW" in json.loads(result.slack)
    assert "slack" not in study.evaluate(loads[:2]).attrs
    with pytest.warns(PttcWarning, match=r"2 of 3 samples, as far as 250.0 MW. Add \[balance\]"):
        study.evaluate(loads[1:])
    assert "slack" not in study.replace(balance={}).evaluate(loads).attrs
    with pytest.warns(PttcWarning, match="1 of 3 samples, as far as 210.0 MW. The balancing units"):
        study.replace(balance={"losses": True}).evaluate(pd.DataFrame({"load_3": [150, 160, 430]}))
