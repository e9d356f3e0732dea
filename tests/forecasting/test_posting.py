"""Hourly columns, the backtest, and the result in files and on the command line."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import mean_pinball_loss

import pttc_toolkit as pttc
from pttc_toolkit.cli import main

HOURS = pd.date_range("2024-03-01", periods=2, freq="h")
MARCH = {"start": "2024-03-01", "members": 100, "confidence": [0.8, 0.9], "rng": 0}


def test_etc_and_cbm_by_the_hour(study):
    study = study.replace(errors=[{"inputs": "load_2", "std": 5}], transfer={"cbm_mw": 7})
    data = pd.DataFrame({"load_2": 100.0}, HOURS)
    plain = pttc.forecast(study, data, rng=0)
    result = pttc.forecast(study, data.assign(etc_mw=[10, 95]), rng=0)
    assert_allclose(plain.atc_mw - result.atc_mw, [[10] * 5, [95] * 5])
    assert_allclose(result.atc_mw, result.mean_mw - result.trm_mw - result.etc_mw - 7)
    assert "A negative ATC" in repr(result)
    own = pttc.forecast(study, data.assign(cbm_mw=[0, 2]), rng=0)
    assert_allclose((own.atc_interval_mw - plain.atc_interval_mw)[:, -1, 0, 0], [7, 5])


@pytest.mark.parametrize(
    ("column", "case"),
    [
        ("limit_tie", "base"),
        ("contingency_limit_tie", "1-2#1"),
        ("contingency_rating_1-2#2", "1-2#1"),
    ],
)
def test_limits_by_the_hour(study, column, case):
    study, rows = study.replace(contingencies=["1-2#1"]), pd.DataFrame({column: [130.0, 160.0]})
    found = study.sensitivities(rows)
    assert_allclose(found.ttc_mw, [30, 60], atol=0.01)
    assert list(found.case.values) == [case] * 2
    assert_allclose(found.sensitivity, 1, atol=1e-3)
    assert study.ttc(rows[:1]).ttc_mw.min() == pytest.approx(30, abs=0.01)


def test_an_emergency_rating_stands_apart_from_the_normal_one(study):
    study = study.replace(contingencies=["1-2#1"], limits={"contingency_thermal": 1.2})
    rows = pd.DataFrame({"rating_1-2#2": [60.0, 90.0], "contingency_rating_1-2#2": [190.0, 140.0]})
    found = study.evaluate(rows)
    assert_allclose(found.ttc_mw, [20, 40], atol=0.01)
    assert list(found.case.values) == ["base", "1-2#1"]


def test_a_backtest_scores_what_was_posted(study, history):
    result = pttc.forecast(study, *history, **MARCH)
    assert_allclose(result.held_share_above_zero, result.confidence, atol=0.04)
    actual = result.actual_ttc_mw.values
    for level in result.confidence.values:
        one = result.sel(confidence=level)
        assert one.held_share == pytest.approx(np.mean(one.atc_mw.values <= actual), abs=0.005)
        loss = mean_pinball_loss(actual, one.atc_mw, alpha=1 - level)
        assert one.pinball_mw == pytest.approx(loss)
        flat = min(
            mean_pinball_loss(actual, one.forecast_ttc_mw.values - mw, alpha=1 - level)
            for mw in np.arange(0, 20, 0.1)
        )
        assert one.flat_pinball_mw == pytest.approx(flat, rel=1e-3) and loss < 0.9 * flat
    assert "Pinball loss" in repr(result)


def test_a_margin_that_does_not_hold_draws_a_warning(study, history):
    forecast, actual = history
    actual = actual + 8.0 * (actual.index >= "2024-03-01")[:, None]
    with pytest.warns(pttc.PttcWarning, match="does not hold as stated"):
        result = pttc.forecast(study, forecast, actual, end="2024-03-08", **MARCH)
    assert "does not hold as stated" in repr(result)


def test_a_forecast_is_saved_whole(study, history):
    result = pttc.forecast(study, *history, end="2024-03-02", **MARCH)
    result.save("day.nc")
    again = pttc.load_result("day.nc")
    assert isinstance(again, pttc.Forecast) and again.identical(result)
    assert repr(again) == repr(result) and "2024-03-01 23:00" in result._repr_html_()
    assert "Dimensions" in repr(result.isel(time=[0]))
    assert [list(step.get_data().values) for step in result.plot().patches[:2]] == [
        list(atc) for atc in result.atc_mw.values.T
    ]


def test_a_forecast_of_format_1_opens():
    result = pttc.load_result(Path(__file__).parent.parent / "formats" / "forecast-1.nc")
    assert_allclose(result.atc_mw, result.mean_mw - result.trm_mw)
    assert "Pinball loss" in repr(result) and len(result.to_dataframe()) == 4


def test_the_command(study, history, capsys):
    for table, name in zip(history, ("forecast.csv", "actual.csv"), strict=True):
        table.to_csv(name, index_label="time")
    words = "forecast two.toml --data forecast.csv --actuals actual.csv"
    words += " --from 2024-03-01 --to 2024-03-02"
    assert main(f"{words} --out atc.csv --plot atc.png --json".split()) == 0
    printed, hours = json.loads(capsys.readouterr().out), pd.read_csv("atc.csv")
    result = pttc.forecast(study, *history, start="2024-03-01", end="2024-03-02", rng=0)
    assert_allclose(hours.atc_95_mw, result.atc_mw.sel(confidence=0.95))
    assert_allclose([hour["atc_95_mw"] for hour in printed["hours"]], hours.atc_95_mw)
    assert Path("atc.png").read_bytes().startswith(b"\x89PNG")
    assert main(f"{words} --out actual.csv".split()) == main(f"{words} --out atc.xlsx".split()) == 2
