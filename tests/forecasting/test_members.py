"""Where each hour's members come from, and what they may not depend on."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import pttc_toolkit as pttc

DAY = {"start": "2024-03-01", "end": "2024-03-02", "rng": 0}
HOURS = pd.date_range("2024-03-01", periods=3, freq="h")
POSTED = ["atc_mw", "trm_mw", "mean_mw", "atc_interval_mw", "forecast_ttc_mw", "limiter"]


def test_stated_errors_give_the_normal_quantiles(study):
    study = study.replace(errors=[{"inputs": "load_2", "relative_std": 0.06, "std": 4}])
    load = np.array([50.0, 100.0, 150.0])
    result = pttc.forecast(study, pd.DataFrame({"load_2": load}, HOURS), members=20_000, rng=0)
    trm = np.outer(np.hypot(0.06 * load, 4), norm.ppf(result.confidence))
    assert_allclose(result.forecast_ttc_mw, 200 - load, atol=1e-3)
    assert_allclose(result.trm_mw, trm, rtol=0.04)
    assert_allclose(result.atc_mw, result.mean_mw - result.trm_mw)
    low, high = result.atc_interval_mw.sel(error="total").transpose("bound", ...).values
    exact = 200 - load[:, None] - trm
    assert ((low <= exact) & (exact <= high)).mean() > 0.8
    assert all("interface tie" in limiter for limiter in result.limiter.values)


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_stated_errors_keep_their_correlation(study, correlation):
    errors = [{"inputs": ["load_2", "inject_2"], "std": 5, "correlation": correlation}]
    data = pd.DataFrame({"load_2": 100.0, "inject_2": 0.0}, HOURS[:1])
    result = pttc.forecast(study.replace(errors=errors), data, members=5000, rng=0)
    assert result.std_mw.item() == pytest.approx(5 * np.sqrt(2 - 2 * correlation), rel=0.04)


def test_an_ensemble_as_a_table_or_a_dataset(study):
    index = pd.MultiIndex.from_product([HOURS, range(100)], names=["time", "member"])
    table = pd.DataFrame({"load_2": np.random.default_rng(0).uniform(50, 150, 300)}, index)
    exact = (200 - table.load_2).groupby("time").mean()
    shuffled = table.reset_index().sample(frac=1, random_state=0)
    for data in (shuffled, table.to_xarray()):
        result = pttc.forecast(study, data, confidence=[0.9], rng=0)
        assert_allclose(result.mean_mw, exact, atol=1e-3)
        for time, members in table.groupby("time"):
            own = pttc.assess(study, "mcs", members.reset_index(drop=True), confidence=[0.9])
            assert result.atc_mw.sel(time=time).item() == pytest.approx(own.atc_mw.item())


def test_past_errors_depend_on_the_forecast(study, history):
    result = pttc.forecast(study, *history, **DAY)
    load = history[0].load_2[result.time.values].values
    assert_allclose(result.std_mw[load < 85], 2, rtol=0.25)
    assert_allclose(result.std_mw[load > 115], 12, rtol=0.25)


def test_past_errors_keep_their_dependence(study, history):
    """The unit makes up for every error of the load, so that TTC is certain."""
    forecast, actual = history
    made_up = actual.assign(inject_2=actual.load_2 - forecast.load_2)
    result = pttc.forecast(study, forecast.assign(inject_2=0.0), made_up, **DAY)
    assert result.std_mw.max() < 1


def test_a_bias_of_the_forecast_is_learnt(study, history):
    result = pttc.forecast(study, history[0], 1.1 * history[0], **DAY)
    assert_allclose(result.atc_mw.sel(confidence=0.9), result.actual_ttc_mw, atol=0.3)


@pytest.mark.parametrize(("drift", "least", "most"), [(0, 0.95, 1.15), (5, 1.2, 2.0)])
def test_members_are_wider_only_where_errors_drift(study, drift, least, most):
    """Each week has a bias of its own, which no analog can foresee."""
    times, rng = pd.date_range("2023-09-04", "2024-03-01 23:00", freq="h"), np.random.default_rng(0)
    forecast = pd.DataFrame({"load_2": rng.uniform(80, 120, len(times))}, times)
    errors = rng.normal(0, 5, len(times)) + np.repeat(rng.normal(0, drift, 26), 168)[: len(times)]
    result = pttc.forecast(study, forecast, forecast.add(errors, axis=0), **DAY)
    assert least < result.std_mw.mean() / errors.std() < most


def test_an_hour_knows_nothing_of_the_previous_day_or_of_other_hours(study, history):
    forecast, actual = history
    whole = pttc.forecast(study, forecast, actual, **DAY)[POSTED]
    cut = pttc.forecast(study, forecast, actual[:"2024-02-28"], **DAY)
    assert "actual_ttc_mw" not in cut and cut[POSTED].equals(whole)
    shorter = pttc.forecast(study, forecast, actual[:"2024-02-28 22:00"], **DAY)
    assert not shorter.atc_mw.equals(whole.atc_mw)
    others = pttc.forecast(study, forecast, actual, start="2024-02-27", every=5, rng=0)
    shared = others.time[others.time.isin(whole.time)]
    assert len(shared) == 5 and others[POSTED].sel(time=shared).equals(whole.sel(time=shared))


def test_finer_actuals_are_averaged(study, history):
    forecast, actual = history
    times = pd.date_range(actual.index[0], periods=4 * len(actual), freq="15min")
    quarters = (actual.load_2.values[:, None] + [-9, 3, 1, 5]).ravel()
    finer = pttc.forecast(study, forecast, pd.DataFrame({"load_2": quarters}, times), **DAY)
    hourly = pttc.forecast(study, forecast, actual, **DAY)
    assert_allclose(finer.atc_mw, hourly.atc_mw, atol=1e-3)
    assert_allclose(finer.actual_ttc_mw, 200 - actual.load_2["2024-03-01":"2024-03-01"], atol=1e-3)


def test_tables_in_two_zones_meet_and_an_autumn_day_has_25_hours(study, history):
    times = pd.date_range("2024-08-15", periods=len(history[0]), freq="h", tz="UTC")
    forecast, actual = (table.set_axis(times) for table in history)
    day = {"start": "2024-10-27", "end": "2024-10-28", "rng": 0}
    result = pttc.forecast(study, forecast.tz_convert("Europe/Berlin"), actual, **day)
    assert result.sizes["time"] == 25
    came = actual.load_2.tz_convert(None)[result.time_utc.values]
    assert_allclose(result.actual_ttc_mw, 200 - came, atol=1e-3)


def test_an_input_with_no_actuals_has_no_error(study, history):
    result = pttc.forecast(study, history[0].assign(gen_2=10.0), history[1], **DAY)
    assert "no actuals, and so no error: gen_2" in repr(result)
    assert_allclose(result.mean_mw, pttc.forecast(study, *history, **DAY).mean_mw + 10, atol=1e-3)


def test_members_stay_within_a_plants_range(study):
    study = study.replace(errors=[{"inputs": "gen_2", "std": 500}])
    data = pd.DataFrame({"gen_2": 40.0}, HOURS[:1])
    result = pttc.forecast(study, data, confidence=[0.01, 0.99], rng=0)
    assert_allclose(result.atc_mw[0], [180, 100], atol=1e-3)


@pytest.mark.parametrize("source", ["actuals", "ensemble", "errors"])
def test_outages_are_drawn_on_top(study, history, source):
    """With one line out, the other carries 150 MW."""
    study = study.replace(outages={"1-2#1": 0.15}, limits={"thermal": 0.3})
    data, actuals = history[0] * 0 + 100, None
    if source == "actuals":
        actuals = data
    elif source == "ensemble":
        data = pd.concat([data.loc["2024-03-01"].assign(member=k) for k in range(2)])
    else:
        study = study.replace(errors=[{"inputs": "load_2", "std": 0.001}])
    result = pttc.forecast(study, data, actuals, members=2000, every=12, **DAY)
    assert_allclose(result.atc_mw.sel(confidence=[0.8, 0.9]), [[100, 50]] * 2, atol=0.05)
    assert_allclose(result.forecast_ttc_mw, 100, atol=1e-3)


def test_with_no_start_the_hours_follow_the_last_actual(study, history):
    result = pttc.forecast(study, history[0], history[1][:-5], rng=0)
    assert list(result.indexes["time"]) == list(history[0].index[-5:])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": "2024-01-03", "end": "2024-01-04"}, "too little history.*Start on 2024-01-09"),
        ({"start": "2025-01-01", "end": None}, "there is no hour from 2025-01-01"),
        ({"start": "01/03/2024"}, "start is '01/03/2024'"),
        ({"every": 0}, "every is 0"),
        ({"members": 1}, "members is 1"),
        ({"members": 10**12}, "Ask for fewer hours"),
        ({"method": "spce"}, "spce needs distributions"),
        ({"actuals": None}, "nothing in this forecast is uncertain"),
        ({"actuals": pd.DataFrame({"gen_2": 1.0}, HOURS)}, "gen_2 has no forecast"),
        ({"actuals": pd.DataFrame({"load_2": 90.0}, HOURS.shift(9000))}, "no hour of the forecast"),
        ({"data": pd.DataFrame({"load_2": [90.0, 95.0]})}, "the rows have no times"),
    ],
)
def test_bad_input(study, history, change, message):
    with pytest.raises(pttc.InputError, match=message):
        pttc.forecast(study, **{"data": history[0], "actuals": history[1]} | DAY | change)
