"""Surrogates against every member solved, and long runs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

import pttc_toolkit as pttc
from pttc_toolkit.forecasting import methods, shortlist
from pttc_toolkit.forecasting.spline import spline
from pttc_toolkit.solving.model import Model

HOURS = pd.date_range("2024-03-01", periods=3, freq="h")
DATA = pd.DataFrame({"load_5": [60.0, 70.0, 80.0], "load_7": 100.0, "load_9": [100, 80, 60]}, HOURS)
STUDY = pttc.Study(
    "matpower:case9",
    transfer={"sources": [2, 3], "sinks": [5, 9]},
    contingencies=["4-5", "9-4", "5-6", "8-9"],
    limits={"voltage": [0.88, 1.1], "thermal": False},
    balance={},
    errors=[{"inputs": "load_*", "relative_std": 0.1}],
)
OPTIONS = {"members": 600, "confidence": [0.8, 0.9, 0.95], "rng": 0}


@pytest.fixture(scope="module")
def exact():
    return pttc.forecast(STUDY, DATA, **OPTIONS)


def test_a_small_study_is_solved_in_full_and_a_large_one_is_not(exact, monkeypatch):
    assert exact.attrs["method"] == "mcs" and "every member was solved" in repr(exact)
    monkeypatch.setattr(methods, "EXACT_MINUTES", 0)
    result = pttc.forecast(STUDY, DATA, **OPTIONS)
    assert result.attrs["method"] == "shortlist" and "in the cases that bind" in repr(result)
    assert (result.runs + result.short_runs < 300).all() and len(set(exact.limiter.values)) > 1
    assert (abs(result.atc_mw - exact.atc_mw) <= np.maximum(0.01 * exact.mean_mw, 0.5)).all()
    assert_allclose(result.mean_mw, exact.mean_mw, atol=0.5)
    assert list(result.limiter.values) == list(exact.limiter.values)
    alone = pttc.forecast(STUDY, DATA, start=HOURS[2], n_jobs=1, **OPTIONS)
    assert alone.atc_mw.equals(result.atc_mw[2:])


def test_the_check_finds_a_case_that_the_scouts_missed(exact, monkeypatch):
    monkeypatch.setattr(shortlist, "SCOUTS", 1)
    monkeypatch.setattr(shortlist, "AUDITS", 40)
    result = pttc.forecast(STUDY, DATA, method="shortlist", tolerance_mw=0.05, **OPTIONS)
    assert result.runs.max() > 41
    assert_allclose(result.atc_mw, exact.atc_mw, atol=0.05)


def test_members_with_an_outage_are_solved_in_full():
    study = STUDY.replace(outages={"6-7": 0.1})
    found, exact = (pttc.forecast(study, DATA, method=x, **OPTIONS) for x in ("shortlist", "mcs"))
    assert (found.runs > 60).all()
    assert_allclose(found.atc_mw, exact.atc_mw, atol=0.5)


def test_the_splines_errors_are_those_of_fits_without_the_row():
    x = np.linspace(-2, 2, 8)[:, None]
    y, rows = np.abs(x[:, 0] - 0.3) + x[:, 0], np.arange(8)
    values, error = spline(x, rows, y)
    unseen = [spline(x, np.delete(rows, k), np.delete(y, k))[0][k] - y[k] for k in rows]
    assert_allclose(values, y, atol=0.01)
    assert_allclose(error, np.sqrt(np.mean(np.square(unseen))), rtol=1e-4)


@pytest.mark.parametrize("method", ["adaptive", "ddspce", "mcs", LinearRegression()])
@pytest.mark.filterwarnings("ignore:The surrogate is poor")
def test_the_methods_of_assess(exact, method):
    result = pttc.forecast(STUDY, DATA, method=method, runs=90, **OPTIONS)
    assert (result.runs == 90).all()
    low, high = result.atc_interval_mw.sel(error="surrogate").transpose("bound", ...)
    assert ((low - 0.01 <= exact.atc_mw) & (exact.atc_mw <= high + 0.01)).mean() > 0.7


def test_a_checkpoint_is_resumed(exact, tmp_path, monkeypatch):
    pttc.forecast(STUDY, DATA, checkpoint=tmp_path / "run.nc", **OPTIONS)
    monkeypatch.setattr(Model, "solve", None)
    assert pttc.forecast(STUDY, DATA, checkpoint=tmp_path / "run.nc", **OPTIONS).equals(exact)


def test_a_cluster_gives_the_same():
    from dask.distributed import Client, LocalCluster

    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options = OPTIONS | {"method": "shortlist"}
    with LocalCluster(n_workers=1, processes=False, **local) as cluster, Client(cluster) as client:
        result = pttc.forecast(STUDY, DATA, client=client, **options)
    assert result.equals(pttc.forecast(STUDY, DATA, **options))
