"""Results and surrogates are stored whole, keep opening, and show themselves safely."""

import copy
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pttc_toolkit as pttc
from pttc_toolkit.datasets import load_dataset, save_dataset
from pttc_toolkit.solving.model import Model

COUNTER = ["counter_transfer_mw", "counter_case", "counter_limit", "counter_element"]
FORMATS = Path(__file__).parents[1] / "formats"
STUDY = pttc.load_study(FORMATS / "study-1.toml")
METHODS = ["adaptive", "mcs", "ddspce", "spce"]


def assessed(method, samples=1200):
    return pttc.assess(STUDY, method, samples=samples, runs=100, rng=0)


@pytest.mark.parametrize("method", METHODS)
def test_a_result_loads_back_identical(method, tmp_path):
    result = assessed(method)
    result.save(tmp_path / "result.nc")
    loaded = pttc.load_result(tmp_path / "result.nc")
    assert isinstance(loaded, xr.Dataset) and loaded.identical(result)
    assert repr(loaded) == repr(result) == repr(pickle.loads(pickle.dumps(result)))
    assert loaded.atc_mw.attrs == {"long_name": "available transfer capability", "units": "MW"}
    loaded.save(tmp_path / "result.nc")  # it was read whole, so it may replace its own file
    assert xr.load_dataset(tmp_path / "result.nc").ttc_mw.equals(result.ttc_mw)
    if method != "mcs":
        loaded.surrogate.save(tmp_path / "model.nc")
        unsolved = ~result.solved.values
        predicted = pttc.load_surrogate(tmp_path / "model.nc").predict(result.inputs)
        assert predicted[unsolved] == pytest.approx(result.ttc_mw.values[unsolved])


@pytest.mark.parametrize("method", ["adaptive", "ddspce", "spce"])
def test_files_of_format_1_still_open(method):
    result = pttc.load_result(FORMATS / f"result-1-{method}.nc")
    unsolved = ~result.solved.values
    assert "ATC 95 %" in repr(result) and unsolved.any()
    assert result.atc_mw.sel(confidence=0.8) == pytest.approx(np.quantile(result.ttc_mw, 0.2) - 5)
    models = [result.surrogate] + [pttc.load_surrogate(FORMATS / "surrogate-1.nc")] * (
        method == "adaptive"
    )
    for model in models:
        assert model.predict(result.inputs)[unsolved] == pytest.approx(
            result.ttc_mw.values[unsolved]
        )


def test_a_stored_surrogate_with_kernel_components_still_opens():
    result = pttc.load_result(FORMATS / "result-2-kernel.nc")
    unsolved = ~result.solved.values
    predicted = result.surrogate.predict(result.inputs)
    assert unsolved.any() and predicted[unsolved] == pytest.approx(result.ttc_mw.values[unsolved])


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
def test_times_label_the_rows(zone, tmp_path):
    rows = STUDY.sample(30, rng=0).set_index(
        pd.date_range("2025-03-30", periods=30, freq="h", tz=zone)
    )
    result = pttc.assess(STUDY, "mcs", rows)
    result.save(tmp_path / "result.nc")
    assert pttc.load_result(tmp_path / "result.nc").identical(result)
    assert pd.Timestamp(result.label.values[7]) == rows.index[7]


def test_labels_are_not_cut_after_load_concat_and_save(tmp_path):
    path, labels = tmp_path / "labels.nc", ["base"] * 1500
    save_dataset(xr.Dataset({"case": ("sample", labels)}), path, "result")
    longer = xr.Dataset({"case": ("sample", ["Ålesund-Ørsta+gen 89"])})
    save_dataset(xr.concat([load_dataset(path, "result"), longer], "sample"), path, "result")
    assert load_dataset(path, "result").case.values.tolist() == [*labels, "Ålesund-Ørsta+gen 89"]


def test_a_failed_save_leaves_the_old_file(tmp_path):
    result = assessed("mcs")
    result.save(tmp_path / "result.nc")
    before = (tmp_path / "result.nc").read_bytes()
    result.attrs["note"] = None
    with pytest.raises(TypeError):
        result.save(tmp_path / "result.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_other_files_are_refused(tmp_path):
    (tmp_path / "text.nc").write_text("no netCDF")
    xr.Dataset(attrs={"pttc_kind": "result", "format_version": 99}).to_netcdf(
        tmp_path / "new.nc", engine="h5netcdf"
    )
    for path, message in [
        (tmp_path / "none.nc", "no such file"),
        (tmp_path / "text.nc", "not a readable netCDF"),
        (tmp_path / "new.nc", "version is 99.*Upgrade"),
        (FORMATS / "surrogate-1.nc", "holds a pttc surrogate"),
    ]:
        with pytest.raises(pttc.InputError, match=message):
            pttc.load_result(path)


def test_a_surrogate_predicts_new_rows_and_warns_outside_its_data():
    surrogate, rows = assessed("adaptive", 5000).surrogate, STUDY.sample(500, rng=1)
    predicted = surrogate.predict(rows.iloc[:, ::-1].rename(columns=str.upper).assign(hour=1))
    assert np.median(np.abs(predicted - STUDY.evaluate(rows).ttc_mw.values)) < 0.1
    with pytest.warns(pttc.PttcWarning, match="1 of 1 rows lie outside.*load_5"):
        surrogate.predict(rows.iloc[0].to_dict() | {"load_5": 200})
    for faulty, message in [
        (rows.drop(columns="load_7"), "needs one column 'load_7'"),
        (rows.assign(gen_2=100), "fitted without gen_2"),
        (rows.assign(**{"Gen 2 (MW)": 100}), "fitted without gen 2"),
        (rows.assign(gen2=100), "fitted without gen2"),
        (rows.assign(wind_8=-1), "row 0, column 'wind_8' holds -1"),
        (rows.assign(solar_6=-999), "row 0, column 'solar_6' holds -999"),
        (rows[:0], "no rows"),
        (rows.to_dict("list") | {"load_5": 90}, "differ in length"),
        (rows.assign(load_9=np.nan), "row 0, column 'load_9'"),
    ]:
        with pytest.raises(pttc.InputError, match=message):
            surrogate.predict(faulty)


def test_a_surrogate_takes_the_rows_that_it_was_made_for():
    study = STUDY.replace(distributions={"wind_8": {"name": "norm", "loc": 6, "scale": 4}})
    result = pttc.assess(study, "ddspce", samples=300, rng=0)
    assert result.inputs.sel(input="wind_8").min() < 0
    assert result.surrogate.predict(result.inputs) == pytest.approx(result.ttc_mw.values)


def test_users_text_stays_text_in_html():
    study = STUDY.replace(title="<script>alert(1)</script> & co")
    for shown in (study, study.check(), pttc.assess(study, "mcs", samples=20, rng=0)):
        assert "&lt;script&gt;" in shown._repr_html_() and "<script>" not in shown._repr_html_()


def test_copies_keep_the_surrogate_and_the_report(tmp_path):
    result = assessed("ddspce")
    right = result.surrogate.predict(result.inputs[:3])
    copies = result.copy(), copy.deepcopy(result), result.drop_encoding(), result.assign_attrs(a=1)
    for each in (*copies, result.assign(twice=2 * result.ttc_mw), result.sortby("ttc_mw")):
        each.save(tmp_path / "copy.nc")
        again = pttc.load_result(tmp_path / "copy.nc")
        assert repr(again) == repr(each) == repr(result)
        assert again.surrogate.predict(result.inputs[:3]) == pytest.approx(right)


def test_a_selection_shows_as_a_plain_dataset_and_saves(tmp_path):
    result = assessed("ddspce")
    parts = {
        "level": result.sel(confidence=0.95),
        "variables": result[["ttc_mw", "atc_mw"]],
        "errors": result.sel(error=["total"]),
        "rows": result.isel(sample=slice(1, None)),
        "row": result.isel(sample=3),
    }
    for name, part in parts.items():
        part.save(tmp_path / "part.nc")
        again = pttc.load_result(tmp_path / "part.nc")
        assert again.identical(part) and again.surrogate.inputs == result.surrogate.inputs
        assert "Data variables" in repr(again) and "atc_mw" in again._repr_html_()
        assert ("those of all the rows" in repr(again)) == name.startswith("row")


def test_a_frame_has_one_row_for_each_sample():
    result = assessed("mcs", 30)
    frame = result.to_dataframe()
    assert frame.ttc_mw.tolist() == result.ttc_mw.values.tolist()
    assert frame["load_5"].tolist() == result.inputs.sel(input="load_5").values.tolist()
    assert frame.attrs["atc_mw"] == result.atc_mw.values.tolist()
    assert len(result.sel(confidence=0.95).to_dataframe()) == 30
    assert result.isel(sample=4).to_dataframe().ttc_mw.tolist() == [frame.ttc_mw[4]]
    assert result[["atc_mw", "trm_mw"]].to_dataframe().shape == (5, 2)


def test_a_design_is_checked_even_with_a_table():
    with pytest.raises(pttc.InputError, match="design 'best' is unknown"):
        pttc.assess(STUDY, "mcs", STUDY.sample(5, rng=0), design="best")


def test_a_study_does_not_change():
    changed = STUDY.replace(limits={"thermal": 0.9})
    assert (STUDY.settings.limits.thermal, changed.settings.limits.thermal) == (1.1, 0.9)
    assert changed.settings.limits.voltage == STUDY.settings.limits.voltage == (0.9, 1.1)
    with pytest.raises(ValueError, match="frozen"):
        STUDY.settings.limits.thermal = 2


def test_files_of_format_2_still_open(tmp_path, monkeypatch):
    study, result = (
        pttc.load_study(FORMATS / "study-2.toml"),
        pttc.load_result(FORMATS / "result-2.nc"),
    )
    rows = result.inputs.to_pandas().set_axis(result.time.values)
    fresh = study.evaluate(rows)
    for name, values in fresh.drop_vars(COUNTER).items():
        xr.testing.assert_allclose(result[name].variable, values.variable, atol=1e-3)
    assert "Rules in force" in repr(result) and result.atc_by("month").sizes["month"] == 2
    assert np.abs(result.surrogate.predict(rows) - fresh.ttc_mw.values).mean() < 1
    solve, solved = Model.solve, []
    monkeypatch.setattr(Model, "solve", lambda *x: solved.extend(x[1]) or solve(*x))
    resumed = study.evaluate(rows, checkpoint=shutil.copy(FORMATS / "checkpoint-2.nc", tmp_path))
    curves = [study.trace("base", rows.iloc[[k]]) for k in range(len(rows))]
    fills = [
        curve.event_mw[curve.event_kind == "p_max"].values.min(initial=1e9) for curve in curves
    ]
    assert len(solved) == (fills < fresh.ttc_mw.values).sum() < len(rows)  # the screen knows more
    xr.testing.assert_allclose(resumed, fresh, atol=1e-3)
