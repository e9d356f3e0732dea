"""What lifting a limiter gains, against the same grid with that rating removed."""

import copy
import json

import oracle as o
import pandas as pd
import pytest
from pytest import approx

import pttc_toolkit as pttc

pytestmark = pytest.mark.filterwarnings("ignore::pttc_toolkit.errors.PttcWarning")
ROWS = pd.DataFrame({"load_3": [20.0, 40, 60, 80, 100, 130], "rating_1-2": [101.0] * 3 + [99] * 3})


def gains_of(result):
    return {frozenset(x["limiters"]): x for x in json.loads(result.attrs["gains"])}


def chain():
    """Two lines in series with nearly one rating, and then a stronger pair of circuits."""
    case = o.small_case([0, 0, 50, 0], [], [(1, 2, 0.01), (2, 4, 0.01), (4, 3, 0.02), (4, 3, 0.02)])
    case["branch"][:, o.RATE_A] = 100, 100, 100, 100
    return case


@pytest.mark.parametrize("weights", [None, [1, 2, 3, 1, 2, 5]])
def test_two_limits_that_hide_each_other_rank_first_as_a_pair(weights):
    case = chain()
    result = pttc.assess(o.study_of(case, [1], [3]), "mcs", ROWS, weights=weights)
    gains = gains_of(result)
    for lifted in ([0], [1], [0, 1]):
        other = copy.deepcopy(case)
        other["branch"][lifted, o.RATE_A] = 0
        rows = ROWS.drop(columns=["rating_1-2"] * (0 in lifted))
        after = pttc.assess(o.study_of(other, [1], [3]), "mcs", rows, weights=weights)
        gain = gains[frozenset(f"thermal on branch {('1-2', '2-4')[k]}" for k in lifted)]
        assert gain["gain_mw"] == approx((after.mean_mw - result.mean_mw).item(), abs=1e-4)
        assert gain["error_mw"] == 0
    assert len(next(iter(gains))) == 2 and gain["freed_share"] > 0


def test_parallel_circuits_are_lifted_together():
    case = chain()
    case["branch"][:, o.RATE_A] = 300, 0, 100, 100
    result = pttc.assess(o.study_of(case, [1], [3]), "mcs", ROWS[["load_3"]])
    gain = gains_of(result)[frozenset(["thermal on branch 4-3 (all circuits)"])]
    assert gain["gain_mw"] == approx(100, abs=2)


def test_a_sample_of_the_rows_is_within_its_error(monkeypatch):
    study = pttc.load_study("ieee118")
    rows = study.sample(400, rng=0)
    monkeypatch.setattr("pttc_toolkit.solving.gains.MOST_ROWS", 400)
    exact = gains_of(pttc.assess(study, "mcs", rows))
    monkeypatch.setattr("pttc_toolkit.solving.gains.MOST_ROWS", 60)
    rough = gains_of(pttc.assess(study, "mcs", rows))
    key = frozenset(["voltage at bus 88"])
    assert 0 < abs(rough[key]["gain_mw"] - exact[key]["gain_mw"]) < 3 * rough[key]["error_mw"]
