"""What limits a transfer: the table of limiters, the exchange, and the reasons for 0 MW."""

import json
import tomllib

import numpy as np
import oracle as o
import pandas as pd
import pytest
from both_paths import everywhere, exported
from planner import Planner, flows_mva
from pytest import approx
from random_studies import hours, under_rules

from pttc_toolkit import InputError, PttcWarning
from pttc_toolkit.reports.notes import notes_of

pytestmark = pytest.mark.filterwarnings("ignore:(TTC is 0|The slack is outside)")
FREE = (-9999, 9999)


def every_pair(planner, sample, names, most_mw):
    """Each case's limits up to a transfer, by repeated power flows."""
    for name, outage in zip(names, [[], *planner.contingencies], strict=True):
        trace = planner.trace(sample, outage)
        while (found := trace.next_limit(max(most_mw / 3.3, 1), most_mw)) is not None:
            yield name, *found, trace
            if not found[2]:
                break


@pytest.mark.parametrize(("seed", "outages"), [(1, 3), (2, 3), (3, 3), (55, 3), (58, 3), (5, 18)])
def test_each_limiter_equals_repeated_power_flows(seed, outages):
    case, sources, sinks, keys = under_rules(seed, ("case14",), outages)
    study, planner = o.study_of(case, sources, sinks, **keys), Planner(case, sources, sinks, **keys)
    row = hours(study, seed, 1).iloc[0]
    table = study.limiters(7, row, n_jobs=1)
    pairs = pd.DataFrame(
        every_pair(planner, planner.sample(row), study.cases, table.ttc_mw.max() + 0.1),
        columns=["case", "ttc_mw", "limit", "element", "shortfall_mw", "trace"],
    ).sort_values(["ttc_mw", "shortfall_mw"], ascending=[True, False])
    full_mw = pairs.query("case == 'base' and limit == 'generation'").ttc_mw.min()
    pairs = pairs[(pairs.case == "base") | ~(pairs.ttc_mw > full_mw - 1e-3)]
    assert table.ttc_mw.values == approx(pairs.ttc_mw[:7].values, abs=0.01)
    assert table.shortfall_mw.values == approx(pairs.shortfall_mw[:7].values, rel=1e-3)
    for found in table.itertuples():
        pair = pairs.set_index(["case", "limit", "element"]).loc[found[1:4]]
        assert found.ttc_mw == approx(pair.ttc_mw, abs=0.01)
        if found.element:
            trace, v = pair.trace, pair.trace.state.flow[0]
            (k,) = (k for k in trace.lifted if trace.names[k] == found[2:4])
            assert found.limit_in_force == approx(abs(trace.bounds[k]), abs=1e-4)
            before = [trace.values(v)[k] * (-1 if k < len(v) else 1)]
            if found.limit == "thermal":  # at the end that binds
                before = abs(flows_mva(trace.state.case, v)[:, k - 2 * len(v)])
            assert np.isclose(found.before, before, atol=1e-3).any()
            factor = trace.factors[k - 2 * len(v)] if k >= 2 * len(v) else np.nan
            assert found.factor == approx(factor, abs=1e-5, nan_ok=True)


def corridor(**keys):
    """100 MW go from area 1 to area 3 through area 2: by two circuits, then by one."""
    units = [(bus, 0, 0, *FREE) for bus in (2, 3)]
    case = o.small_case([0, 0, 100], units, [(1, 2, 0.002), (2, 1, 0.002), (2, 3, 0.001)])
    case["branch"][:, o.RATE_A], case["bus"][:, o.AREA] = [150, 160, 180], [1, 2, 3]
    case["gen"][0, [o.PG, o.PMAX]] = 100, 310
    return o.study_of(case, ["area 1"], ["area 3"], **keys)


def test_one_outage_appears_with_several_elements():
    study = corridor(contingencies=["1-2#1"])
    table = study.limiters(10).loc[:, :"factor"].drop(columns="unit")
    expected = [
        ("1-2#1", "thermal", "2-1#2", 60, 100, 160, -1),
        ("base", "thermal", "2-3", 80, 100, 180, 1),
        ("1-2#1", "thermal", "2-3", 80, 100, 180, 1),
        ("base", "thermal", "1-2#1", 200, 50, 150, 0.5),
        ("base", "generation", "", 210, np.nan, np.nan, np.nan),
    ]
    assert list(table.itertuples(False, None)) == [
        approx(x, abs=1e-3, nan_ok=True) for x in expected
    ]
    assert study.limiters(2).equals(study.limiters(10)[:2])
    with pytest.raises(InputError, match="whole number"):
        study.limiters(0)


def test_the_exchange_is_what_the_ties_carry_at_the_sources_end():
    case = o.matrices("case39")
    case["gen"][:, o.PMAX] += 150
    study = o.study_of(
        case,
        ["area 3"],
        ["area 2"],
        limits={"voltage": False, "thermal": 1.4},
        contingencies="4-14",
    )
    found = everywhere(study, {"load_3": 400})
    case["bus"][2, o.PD : o.QD + 1] *= 400 / case["bus"][2, o.PD]
    area = case["bus"][o.rows(case, case["branch"][:, :2].T), o.AREA]
    ties = flows_mva(case, o.power_flow(case)[0]).real[(area == 3) & (area[::-1] == 2)]
    assert len(ties) > 1 and found.ttc_mw > 0
    assert (found.exchange_mw, found.total_mw) == approx(
        (ties.sum(), ties.sum() + found.ttc_mw), abs=0.01
    )
    assert "exchange" not in study.ttc().attrs
    assert "exchange_mw" not in study.replace(transfer={"sinks": [3]}).ttc()


def test_areas_with_no_common_border_say_why_their_exchange_is_unknown():
    result = corridor().ttc()
    assert result.exchange_mw.isnull().all() and result.total_mw.isnull().all()
    assert any("No branch joins the sources' areas" in line for line in notes_of(result.attrs))
    wider = corridor().replace(transfer={"sinks": ["area 2", "area 3"]})
    assert wider.ttc().exchange_mw.item() == approx(100)
    assert exported(wider).res_line.p_from_mw[2] == approx(wider.ttc().total_mw.item())


def with_key(study, key):
    """The study with a key of a report set, just as the report spells it."""
    changes = tomllib.loads(key.partition(", which")[0])
    if "exclude" in changes:
        entries = study.settings.contingencies
        entries = [x.model_dump() | changes if hasattr(x, "exclude") else x for x in entries]
        changes = {"contingencies": entries}
    return study.replace(**changes)


def keys_that_work(study, row):
    """Set each key that the report names, and see its cause go."""
    for cause in json.loads(study.ttc(row, n_jobs=1).attrs.get("zeros", "[]")):
        pair = cause["case"], cause["limit"], cause["element"]
        assert cause["why"]
        for key in cause["keys"]:
            changed = with_key(study, key)
            if cause["case"] in changed.cases:
                table = changed.limiters(500, row, n_jobs=1).query("ttc_mw == 0")
                assert pair not in table.set_index(["case", "limit", "element"]).index, key
            yield key.split()[0]


def test_each_key_that_a_report_names_sets_its_cause_aside():
    seen = set()
    for seed in range(12):
        case, sources, sinks, keys = under_rules(seed, ("case9", "case6ww"))
        keys["limits"] |= {"cutoff": 0.0, "voltage_allowance": 0.0}
        keys["contingencies"] = [keys["contingencies"][0] + keys["contingencies"][1], "all N-1"]
        if len(case["bus"]) < 12:
            study = o.study_of(case, sources, sinks, **keys)
            seen.update(keys_that_work(study, hours(study, seed, 1).iloc[0]))
    assert seen >= {"limits.cutoff", "limits.voltage_allowance", "limits.ignore_broken"}


def test_keys_for_no_solution_and_for_no_room():
    case = o.small_case([0, 100], [], [(1, 2, 0.3), (1, 2, 0.6)])
    study = o.study_of(case, [1], [2], contingencies="all N-1")
    assert list(keys_that_work(study, None)) == ["limits.skip_unsolvable"]
    assert list(keys_that_work(study, {"load_2": 200})) == ["limits.skip_unsolvable", "exclude"]
    case["gen"][0, o.PMAX] = 10
    assert list(keys_that_work(o.study_of(case, [1], [2]), None)) == ["limits.generator_p"]


def test_an_outage_that_is_listed_by_name_cannot_be_excluded():
    study = corridor(contingencies=[["1-2#1", "2-1#2"], "all N-1"])
    causes = {x["case"]: x["keys"] for x in json.loads(study.ttc().zeros)}
    assert causes == {
        "1-2#1+2-1#2": [],
        "2-3": ['exclude = ["2-3"], which leaves that outage unstudied'],
    }


def test_zeros_are_counted_by_cause_with_their_shortfalls():
    table = pd.DataFrame({"load_3": [100, 165, 170, 175, 0, 200], "rating_2-3": [180] * 5 + [120]})
    with pytest.warns(
        PttcWarning, match="TTC is 0 in 5 of 6 solved samples: thermal on branch 2-1#2"
    ):
        result = corridor(contingencies=["1-2#1"]).evaluate(table)
    fields = ("case", "limit", "element", "count", "shortfall_mw", "most_shortfall_mw")
    assert [tuple(map(x.get, fields)) for x in json.loads(result.zeros)] == [
        approx(("1-2#1", "thermal", "2-1#2", 3, 10, 15), abs=1e-3),
        approx(("base", "thermal", "2-3", 1, 80, 80), abs=1e-3),
        ("base", "no_load", "", 1, 0, 0),
    ]
    notes = notes_of(result.attrs, 6)
    first = notes[notes.index("Why TTC is 0 MW:") + 1]
    assert first.startswith("  50.0 %  thermal on branch 2-1#2 after 1-2#1")
