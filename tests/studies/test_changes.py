"""A change in the study gives the TTC of the same change in the grid's file."""

import copy

import numpy as np
import oracle as o
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from pytest import approx

import pttc_toolkit as pttc

pytestmark = pytest.mark.filterwarnings("ignore::pttc_toolkit.errors.PttcWarning")
CASE = o.matrices("case24_ieee_rts")
CASE["branch"][(CASE["branch"][:, :2] <= 10).all(axis=1), o.RATE_A : o.RATE_C + 1] = 0
KEYS = {
    "contingencies": [
        {
            "all": "N-1",
            "generators": True,
            "exclude": ["6-10", "14-16", "gen 7", "gen 18", "gen 21", "gen 23"],
        }
    ],
    "limits": {"cutoff": 0.03, "voltage_allowance": 0.01, "skip_unsolvable": "rows"},
    "balance": {"by": "output", "floor": "zero", "losses": True},
}
KEYS["limits"] |= {"contingency_rating": "C", "voltage": False}
ROWS = pd.DataFrame(
    {"load_area_1": [450.0, 500, 550, 600], "load_area_3": [600.0, 700, 650, 600]},
    pd.date_range("2020-07-01", periods=4, freq="12h"),
)
RATINGS = slice(o.RATE_A, o.RATE_C + 1)


def study_of(case=CASE, **keys):
    return o.study_of(case, ["area 3"], ["area 1"], **KEYS | keys)


def row_of(case, a, b):
    return (case["branch"][:, :2] == [a, b]).all(axis=1).argmax()


def scaled(case, factor=0.5):
    case["branch"][row_of(case, 14, 16), RATINGS] *= factor


def doubled(case):
    case["branch"] = np.vstack([case["branch"], case["branch"][row_of(case, 3, 24)]])


def added(case):
    new = np.zeros(case["branch"].shape[1])
    new[[o.FROM, o.TO, o.R, o.X, o.B, o.RATE_A, o.CLOSED]] = 15, 1, 0.004, 0.08, 0.02, 200, 1
    case["branch"] = np.vstack([case["branch"], new])


def opened(case):
    case["branch"][row_of(case, 16, 19), o.CLOSED] = 0


def retired(case):
    case["gen"][case["gen"][:, o.AT] == 16, o.RUNS] = 0


CHANGES = {
    scaled: {"rate": "14-16", "factor": 0.5},
    (lambda case: scaled(case, 260 / 500)): {"rate": "16-14", "rating_mva": 260},
    doubled: {"duplicate": "3-24"},
    added: {"add": "15-1", "r_pu": 0.004, "x_pu": 0.08, "b_pu": 0.02, "rating_mva": 200},
    opened: {"out": "16-19"},
    retired: {"out": "gen 16"},
}


def edited(edit):
    edit(case := copy.deepcopy(CASE))
    return case


@pytest.fixture(scope="module")
def unchanged():
    return study_of().evaluate(ROWS).ttc_mw.values


@pytest.mark.parametrize("edit", CHANGES, ids=lambda edit: edit.__name__)
def test_a_change_equals_the_edited_file(edit, unchanged):
    changed, in_file = study_of(changes=[CHANGES[edit]]), study_of(edited(edit))
    assert changed.cases == in_file.cases
    assert changed.ttc().ttc_mw.values == approx(in_file.ttc().ttc_mw.values, abs=1e-4)
    found, expected = changed.evaluate(ROWS), in_file.evaluate(ROWS)
    assert found.ttc_mw.values == approx(expected.ttc_mw.values, abs=1e-4)
    assert (found["case"] == expected["case"]).all()
    assert found.ttc_mw.values != approx(unchanged, abs=0.1)
    assert changed.replace(changes=[]).evaluate(ROWS).ttc_mw.values == approx(unchanged)
    assert changed.replace(title="again").network.digest == changed.network.digest


@pytest.mark.parametrize("edit", CHANGES, ids=lambda edit: edit.__name__)
def test_a_timed_change_holds_from_its_start_until_its_end(edit, unchanged):
    window = {"start": "2020-07-01 12:00", "end": ROWS.index[3].to_pydatetime()}
    found = study_of(changes=[CHANGES[edit] | window]).evaluate(ROWS).ttc_mw.values
    assert found[[0, 3]] == approx(unchanged[[0, 3]], abs=1e-4)
    assert found[1:3] == approx(study_of(edited(edit)).evaluate(ROWS[1:3]).ttc_mw.values, abs=1e-3)


def test_a_timed_change_reaches_a_forecast_and_warns_where_rows_have_no_times():
    errors = [{"inputs": "load_area_1", "std": 1e-6}]
    study = study_of(changes=[CHANGES[scaled] | {"start": "2020-07-02"}], errors=errors)
    posted = pttc.forecast(study, ROWS, members=2, rng=0)
    assert posted.mean_mw.values == approx(study.evaluate(ROWS).ttc_mw.values, abs=0.01)
    with pytest.warns(pttc.PttcWarning, match="no times"):
        study.evaluate(ROWS.reset_index(drop=True))


def test_a_table_cannot_undo_a_change():
    columns = {"status_16-19": 1, "gen_16": 100.0, "rating_14-16": 500.0}
    changes = [CHANGES[opened], CHANGES[retired], CHANGES[scaled]]
    study = study_of(changes=changes)
    with_columns = study.ttc(ROWS[:1].assign(**columns)).ttc_mw.values
    assert with_columns == approx(study.ttc(ROWS[:1]).ttc_mw.values, abs=1e-4)
    with pytest.raises(pttc.InputError, match="both set that rating"):
        study_of(changes=[{"rate": "14-16", "rating_mva": 99}]).evaluate(ROWS.assign(**columns))


@pytest.mark.parametrize("generator_p", [True, False])
def test_a_source_that_is_taken_out_gives_nothing(generator_p):
    keys = {"contingencies": [], "limits": {"generator_p": generator_p}}
    both = o.study_of(
        CASE, [16, 7], [3], {"source_shares": [1, 1]}, changes=[CHANGES[retired]], **keys
    )
    other = o.study_of(edited(retired), [7], [3], **keys)
    assert both.ttc().ttc_mw.item() == approx(other.ttc().ttc_mw.item())
    assert other.ttc().ttc_mw.item() > 0


def test_a_second_circuit_joins_the_interface_and_leaves_the_label_to_the_first():
    gate = {"name": "in", "limit_mw": 250}
    keys = {"contingencies": ["3-24"], "interfaces": [gate | {"branches": ["24-3"]}]}
    changed = study_of(changes=[CHANGES[doubled]], **keys).ttc()
    keys = {"contingencies": ["3-24#1"], "interfaces": [gate | {"branches": ["24-3#1", "24-3#2"]}]}
    expected = study_of(edited(doubled), **keys).ttc()
    assert changed.interface_in_mw.values == approx(expected.interface_in_mw.values)
    assert changed.ttc_mw.values == approx(expected.ttc_mw.values)


def test_a_changed_pandapower_net_is_exported_with_its_change():
    net, transfer = pandapower.networks.case9(), {"sources": [1], "sinks": [4]}
    study = pttc.Study(net, transfer=transfer, changes=[{"duplicate": "line 1"}])
    net.line.loc[1, "parallel"] = 2
    assert study.ttc().ttc_mw.item() == approx(
        pttc.Study(net, transfer=transfer).ttc().ttc_mw.item()
    )
    exported = study.to_pandapower()
    pp.runpp(exported, numba=False)
    assert exported.res_bus.vm_pu.values == approx(study.trace().vm_pu.values[-1], abs=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({}, "exactly one of"),
        ({"out": "1-2", "duplicate": "1-2"}, "exactly one of"),
        ({"rate": "1-2"}, "either factor or rating_mva"),
        ({"out": "1-2", "factor": 2}, "factor does not go with out"),
        ({"add": "1-9"}, "x_pu"),
        ({"add": "1-99", "x_pu": 0.1}, "no bus 99"),
        ({"add": "1-1", "x_pu": 0.1}, "one bus"),
        ({"out": "1-9"}, "no branch '1-9'"),
        ({"out": "gen 13"}, "slack with no unit"),
        ({"out": "1-2", "start": "soon"}, "give a date or a time"),
        ({"out": "1-2", "start": "2020-02-01", "end": "2020-01-01"}, "before end"),
    ],
)
def test_a_faulty_change_is_named(change, message):
    with pytest.raises(pttc.InputError, match=rf"changes\[2\].*{message}"):
        study_of(changes=[CHANGES[scaled], change])
