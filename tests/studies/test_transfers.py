"""Who shares a transfer, which cases and limits hold: against repeated power flows."""

import copy
import json

import numpy as np
import oracle as o
import pytest
from both_paths import solve

from pttc_toolkit import InputError, PttcWarning, Study, load_study

BAND = (0.93, 1.1)
LIMITS = {"voltage": BAND, "thermal": 1.0}
SOURCES, SINKS = [30, 32, 36], [4, 8, 15]


@pytest.fixture
def case():
    """39 buses, with room in the units and the branches."""
    case = o.matrices("case39")
    case["gen"][:, o.PMAX] += 150
    case["branch"][:, o.RATE_A] *= 1.3
    return case


def assert_agrees(found, repeated):
    ttc_mw, limit = repeated.ttc(100)
    assert ttc_mw > 1
    assert (found.ttc_mw, found.limit) == (pytest.approx(ttc_mw, abs=0.01), limit)


def by_rule(case, sources=SOURCES, sinks=SINKS):
    return o.Transfer(case, sources, sinks, BAND, 1.0)


def units_at(case, buses):
    return [list(case["gen"][:, o.AT]).index(bus) for bus in buses]


def test_sources_take_over_from_one_that_is_full(case):
    case["gen"][units_at(case, [32, 36]), o.PMAX] = [660, 600]
    study = o.study_of(case, SOURCES, SINKS, limits=LIMITS)
    assert_agrees(solve(study), by_rule(case))
    curve = study.trace()
    assert list(curve.event_element[curve.event_kind == "p_max"]) == ["32", "36"]


def test_idle_units_share_equally_once_the_others_are_full():
    units = [(2, 10, 30, -99, 99), (3, 0, 50, -99, 99), (4, -5, 200, -99, 99)]
    case = o.small_case([10, 0, 0, 0], units, [(1, bus, 0.1) for bus in (2, 3, 4)])
    study = o.study_of(case, [2, 3, 4], [1], limits={"voltage": False})
    assert solve(study).ttc_mw == pytest.approx(20 + 50 + 205)
    np.testing.assert_allclose(study.trace().event_mw, [20, 120, 275], atol=1e-4)


def test_sinks_share_by_their_load_in_the_sample(case):
    found = solve(o.study_of(case, SOURCES, SINKS, limits=LIMITS), load_4=650, load_8=-20)
    for bus, mw in ((4, 650), (8, -20)):
        case["bus"][bus - 1, o.PD : o.QD + 1] *= mw / case["bus"][bus - 1, o.PD]
    assert_agrees(found, by_rule(case))


def test_sinks_without_load_take_no_transfer(case):
    found = solve(o.study_of(case, SOURCES, [12], limits=LIMITS), load_12=0)
    assert (found.ttc_mw, found.limit, found.insecure) == (0, "no_load", False)


def test_generator_column_sets_output_weight_and_room(case):
    found = solve(o.study_of(case, SOURCES, SINKS, limits=LIMITS), gen_32=800, gen_38=700)
    case["gen"][units_at(case, [32, 38]), o.PG] = [800, 700]
    assert_agrees(found, by_rule(case))


def test_explicit_shares(case):
    class Shared(o.Transfer):
        def shifted(self, mw):
            new = copy.deepcopy(case)
            at = units_at(case, SOURCES)
            room = case["gen"][at, o.PMAX] - case["gen"][at, o.PG]
            new["gen"][at, o.PG] += o.fill(mw, np.array([1.0, 1.0, 8.0]), room)
            new["bus"][3, o.PD : o.QD + 1] *= 1 + 0.75 * mw / case["bus"][3, o.PD]
            new["bus"][4, o.PD] += 0.25 * mw  # bus 5 has no load of its own
            return new

    shares = {"source_shares": [1, 1, 8], "sink_shares": [3, 1]}
    study = o.study_of(case, SOURCES, [4, 5], shares, limits=LIMITS)
    assert_agrees(solve(study), Shared(case, SOURCES, [], BAND, 1.0))


@pytest.mark.parametrize(("word", "column"), [("area", o.AREA), ("Zone", o.ZONE)])
def test_areas_and_zones(case, word, column):
    case["bus"][:, column] = case["bus"][:, o.AREA]
    sources, sinks = (case["bus"][case["bus"][:, column] == k, o.NUMBER] for k in (3, 2))
    study = o.study_of(case, [f"{word} 3"], [f"{word} 2"], limits=LIMITS)
    assert_agrees(solve(study), by_rule(case, sources, sinks))


def test_share_of_an_area_is_divided_by_load(case):
    bus = case["bus"]
    loaded = bus[(bus[:, o.AREA] > 1) & (bus[:, o.PD] > 0)]
    totals = np.bincount(loaded[:, o.AREA].astype(int), loaded[:, o.PD])
    each = np.where(loaded[:, o.AREA] == 2, 4 / totals[2], 1 / totals[3]) * loaded[:, o.PD]
    by_area = o.study_of(
        case, SOURCES, ["area 2", "area 3"], {"sink_shares": [4, 1]}, limits=LIMITS
    )
    sinks = loaded[:, o.NUMBER].astype(int)
    by_bus = o.study_of(case, SOURCES, sinks, {"sink_shares": each}, limits=LIMITS)
    assert solve(by_area).ttc_mw == pytest.approx(solve(by_bus).ttc_mw, abs=1e-4)


def test_generator_to_generator(case):
    at = units_at(case, [38, 39])
    case["gen"][at, o.PMIN] = [780, -500]

    class Lowered(o.Transfer):
        def shifted(self, mw):
            new, output = super().shifted(mw), case["gen"][at, o.PG]
            new["gen"][at, o.PG] -= o.fill(mw, output, output - case["gen"][at, o.PMIN])
            return new

    study = o.study_of(case, SOURCES, [38, 39], {"sink_kind": "generation"}, limits=LIMITS)
    assert_agrees(solve(study), Lowered(case, SOURCES, [], BAND, 1.0))
    assert "p_min" in study.trace().event_kind
    alone = solve(study.replace(transfer={"sinks": [38]}))
    assert (alone.ttc_mw, alone.limit) == (pytest.approx(50), "generation")


@pytest.mark.parametrize(("by", "column"), [("capacity", o.PMAX), ("output", o.PG)])
@pytest.mark.parametrize("change_mw", [-150, 200])
def test_balancing_shares_the_imbalance_within_each_range(case, by, column, change_mw):
    gen, at = case["gen"], units_at(case, [32, 33, 35])
    gen[at[1], [o.PMIN, o.PMAX]] = gen[at[1], o.PG] + [-10, 10]
    balance = {"generators": [32, 33, 35], "by": by}
    study = o.study_of(case, SOURCES, SINKS, limits=LIMITS, balance=balance)
    found = solve(study, load_20=680 + change_mw)
    case["bus"][19, o.PD : o.QD + 1] *= 1 + change_mw / 680
    room = abs(gen[at, o.PMAX if change_mw > 0 else o.PMIN] - gen[at, o.PG])
    gen[at, o.PG] += np.sign(change_mw) * o.fill(abs(change_mw), gen[at, column], room)
    assert_agrees(found, by_rule(case))


@pytest.mark.parametrize("balanced", [False, True])
def test_tripped_source(case, balanced):
    settings = {"balance": {"generators": [30, 37]}} if balanced else {}
    case["gen"][units_at(case, [37]), o.PMAX] = 900
    study = o.study_of(case, SOURCES, SINKS, limits=LIMITS, contingencies=["gen 30"], **settings)
    case["gen"][units_at(case, [30]), o.RUNS] = 0
    case["gen"][units_at(case, [37]), o.PG] += 250 * balanced
    found = solve(study)
    assert found.case == "gen 30"
    assert_agrees(found, by_rule(case))


def test_island_drops_its_load_and_generation(case):
    sources, sinks = [30, 34], [4, 20]
    study = o.study_of(case, sources, sinks, limits=LIMITS, contingencies=["19-20"])
    result = study.ttc().to_dataframe().loc["19-20"]
    assert (result.lost_load_mw, result.lost_generation_mw) == pytest.approx((680, 508))
    assert_agrees(result, by_rule(o.opened(case, (19, 20)), sources, sinks))
    assert solve(study, **{"status_19-20": 0}).ttc_mw == pytest.approx(result.ttc_mw, abs=1e-4)
    voltages = study.trace("19-20").vm_pu
    assert list(voltages.bus[voltages.isnull().all("point")]) == [20, 34]


@pytest.mark.parametrize(("sources", "sinks"), [([34], [4]), ([30], [20])])
def test_no_transfer_once_a_side_is_cut_off(case, sources, sinks):
    found = solve(o.study_of(case, sources, sinks, limits=LIMITS, contingencies=["19-20"]))
    assert (found.ttc_mw, found.limit, found.case) == (0, "island", "19-20")


def test_random_outage_and_contingency_island_a_sink_together():
    study = load_study("ieee118").replace(contingencies=["91-92"])
    result = study.ttc({"status_90-91": 0}).to_dataframe().loc["91-92"]
    case, transfer = o.opened(o.matrices("case118"), (90, 91), (91, 92)), study.settings.transfer
    assert result.lost_load_mw == 10
    assert_agrees(result, o.Transfer(case, transfer.sources, transfer.sinks, (0.94, 1.06)))


def test_status_column_closes_an_open_branch(case):
    study = o.study_of(o.opened(case, (4, 14)), SOURCES, SINKS, limits=LIMITS)
    assert_agrees(solve(study, **{"status_4-14": 1}), by_rule(case))


@pytest.mark.parametrize(
    ("limits", "band", "thermal"),
    [
        ({"contingency_voltage": (0.97, 1.1)}, (0.97, 1.1), 1.0),
        ({"contingency_thermal": 0.9}, BAND, 0.9),
        ({"contingency_rating": "B"}, BAND, 1.1),
        ({"contingency_rating": "C", "contingency_voltage": False}, (0, 9), 1.0),
    ],
)
def test_limits_after_a_contingency(case, limits, band, thermal):
    case["branch"][:, o.RATE_B] = 1.1 * case["branch"][:, o.RATE_A]
    case["branch"][:, o.RATE_C] = np.append(9000, np.zeros(45))  # a missing one is rating A
    study = o.study_of(case, SOURCES, SINKS, limits=LIMITS | limits, contingencies=["4-14"])
    result = study.ttc().to_dataframe()
    assert_agrees(result.loc["base"], by_rule(case))
    after = o.Transfer(o.opened(case, (4, 14)), SOURCES, SINKS, band, thermal)
    assert_agrees(result.loc["4-14"], after)


def test_only_monitored_elements_bind(case):
    limits = {"voltage": (0.99, 1.01), "monitor_buses": [], "monitor_branches": ["6-11"]}
    case["branch"][:, o.RATE_A] = 500
    found = solve(o.study_of(case, SOURCES, SINKS, limits=limits))
    case["branch"][:, o.RATE_A] *= (case["branch"][:, :2] == [6, 11]).all(axis=1)
    assert found.element == "6-11"
    assert_agrees(found, o.Transfer(case, SOURCES, SINKS, thermal=1.0))


def test_broken_limit_gives_zero_and_can_be_disregarded():
    case = o.matrices("case30")
    study = o.study_of(case, [2, 13], [21, 24], limits={"voltage": BAND})
    with pytest.warns(PttcWarning, match="thermal on branch 6-8"):
        assert study.ttc().insecure.item()
    found = solve(study)
    assert (found.ttc_mw, found.limit, found.element) == (0, "thermal", "6-8")
    lenient = study.replace(limits={"ignore_broken": True})
    ignored = json.loads(lenient.ttc().ignored_limits)
    assert ignored == ["thermal on branch 6-8 in the intact grid"]
    case["branch"][study.network.branch("6-8"), o.RATE_A] = 0
    assert_agrees(solve(lenient), by_rule(case, [2, 13], [21, 24]))


def test_all_single_outages_equal_the_list():
    case = o.matrices("case9")
    case["branch"] = np.vstack([case["branch"], [1, 5, *case["branch"][0, 2:]]])
    limits = {"voltage": (0.8, 1.1), "thermal": False}
    study = o.study_of(case, [2, 3], [5, 9], limits=limits, contingencies="all N-1")
    assert study.cases == ["base", *study.network.branch_labels]
    result = study.ttc().to_dataframe()
    for pair, found in zip(case["branch"][:, :2], result[1:].itertuples(), strict=True):
        assert_agrees(found, o.Transfer(o.opened(case, pair), [2, 3], [5, 9], (0.8, 1.1)))
    assert solve(study).case == result.ttc_mw.idxmin()


def test_single_outages_by_area_voltage_and_kind():
    def cases(**which):
        transfer, every = {"sources": [13], "sinks": [3]}, {"all": "N-1"} | which
        return Study("matpower:case24_ieee_rts", transfer=transfer, contingencies=every).cases[1:]

    assert len(cases()) == 38
    assert len(cases(min_kv=200)) == 26  # 21 lines, and the 5 transformers up to them
    assert cases(within=[7], generators=True) == ["7-8", "gen 7"]
    assert cases(within="area 1") == [
        "1-2", "1-3", "1-5", "2-4", "2-6", "3-9", "3-24", "4-9", "5-10", "8-9", "9-11", "9-12",
    ]  # fmt: skip
    with pytest.raises(InputError, match="selects no branch"):
        cases(min_kv=400)
