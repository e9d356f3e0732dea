"""A user's own regressor and design, and each decorrelation."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import pttc_toolkit as pttc
from pttc_toolkit.solving.model import Model

STUDY = pttc.Study(
    "matpower:case9",
    transfer={"sources": [2, 3], "sinks": [5]},
    limits={"voltage": [0.95, 1.1]},
    loads={"relative_std": 0.05},
    correlation={"loads": 0.5},
)
ROWS = STUDY.sample(500, rng=0)


def assess(method, **options):
    return pttc.assess(STUDY, method, ROWS, **{"rng": 0} | options)


class Faulty(RegressorMixin, BaseEstimator):
    def __init__(self, fault):
        self.fault = fault

    def fit(self, X, y):
        return self if self.fault != "raises" else 1 / 0

    def predict(self, X):
        return np.full(len(X), np.nan) if self.fault == "nan" else np.zeros((len(X), 2))


@pytest.mark.parametrize("decorrelation", ["pca", "none", "kernel"])
def test_the_expansion_as_a_regressor_is_ddspce(decorrelation, tmp_path):
    own = assess(pttc.SparsePCE(q=0.75, decorrelation=decorrelation), runs=30)
    built_in = assess("ddspce", runs=30, decorrelation=decorrelation)
    assert own.drop_vars("time_s").equals(built_in.drop_vars("time_s"))
    assert own.attrs["validation_error"] == built_in.attrs["validation_error"] < 0.05
    built_in.save(tmp_path / "result.nc")
    predicted = pttc.load_result(tmp_path / "result.nc").surrogate.predict(ROWS)
    assert_allclose(predicted, built_in.ttc_mw)


def test_a_pipeline_sees_the_names_and_is_left_unfitted():
    scaled = make_column_transformer((StandardScaler(), ["load_5", "load_7", "load_9"]))
    pipeline = make_pipeline(scaled, Ridge(alpha=0.01))
    result, exact = assess(pipeline, runs=60), assess("mcs")
    assert (result.attrs["method"], result.attrs["runs"]) == ("Ridge", 60)
    assert not hasattr(pipeline[-1], "coef_") and len(result.surrogate.regressor[-1].coef_) == 3
    low, high = result.atc_interval_mw.sel(error="surrogate").T
    assert ((low <= exact.atc_mw) & (exact.atc_mw <= high)).all()
    assert_allclose(result.surrogate.predict(ROWS), result.ttc_mw)


@pytest.mark.filterwarnings("ignore:The surrogate is poor")
def test_a_saved_result_keeps_the_numbers_and_the_description_but_no_model(tmp_path):
    result, again = (assess(RandomForestRegressor(7), runs=200) for _ in range(2))
    assert result.ttc_mw.equals(again.ttc_mw)
    result.save(tmp_path / "result.nc")
    loaded = pttc.load_result(tmp_path / "result.nc")
    assert loaded.identical(result) and "n_estimators=7" in repr(loaded)
    with pytest.raises(pttc.InputError, match=r"RandomForest.*not in a saved result"):
        loaded.surrogate.predict(ROWS)
    with pytest.raises(pttc.InputError, match="stores none"):
        result.surrogate.save(tmp_path / "surrogate.nc")


@pytest.mark.parametrize("method", [LinearRegression(), "ddspce", "spce"])
def test_train_chooses_the_rows(method):
    chosen = np.arange(499, 0, -11)
    result = assess(method, train=chosen, weights=np.arange(500) > 1)
    assert set(result["sample"][result.solved].values) == set(chosen)
    assert "chosen with train" in repr(result)


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        (Ridge, {}, r"give an instance, Ridge\(\)"),
        (LogisticRegression(), {}, "is a classifier"),
        (make_pipeline(StandardScaler()), {}, "method is a StandardScaler"),
        (ROWS, {}, "table as data="),
        (Ridge(), {"degree": 3}, "does not apply to the method Ridge"),
        (Ridge(), {"train": range(490, 510)}, "names the rows 500, 501"),
        (Ridge(), {"train": [*range(20), 3]}, "rows 3 more than once"),
        (Ridge(), {"train": range(30), "runs": 20}, "allows only 20"),
        (Ridge(), {"train": np.linspace(0, 1, 20)}, "positions of 10 or more"),
        ("adaptive", {"train": range(30)}, "with ddspce, spce or a regressor"),
        ("spce", {"decorrelation": "pca"}, "does not apply"),
        ("ddspce", {"decorrelation": "ica"}, "no decorrelation 'ica'"),
    ],
)
def test_faulty_arguments_are_refused_before_any_run(method, options, words, monkeypatch):
    monkeypatch.setattr(Model, "solve", pytest.fail)
    with pytest.raises(pttc.InputError, match=words):
        assess(method, **options)


@pytest.mark.parametrize(
    ("fault", "words"), [("raises", "ZeroDivisionError"), ("nan", "NaN"), ("shape", "the shape")]
)
def test_the_runs_outlive_a_regressor_that_fails(fault, words, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(pttc.InputError, match=f"Faulty failed: .*{words}") as refusal:
        assess(Faulty(fault), runs=40)
    kept = refusal.value.ttc_mw
    assert_allclose(kept, STUDY.evaluate(ROWS).ttc_mw[kept.index])
    monkeypatch.setattr(Model, "solve", pytest.fail)
    path = re.search("checkpoint='(.*?)'", str(refusal.value))[1]
    assert assess(LinearRegression(), runs=40, checkpoint=path).attrs["runs"] == len(kept) == 40
