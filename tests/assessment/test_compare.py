"""The paired differences between studies."""

import numpy as np
import oracle as o
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import pttc_toolkit as pttc

pytestmark = pytest.mark.filterwarnings("ignore::pttc_toolkit.errors.PttcWarning")


@pytest.fixture(scope="module")
def base():
    """TTC is 100 MW less the load, on a line so short that its MVA are MW."""
    case = o.small_case([0, 80], [], [(1, 2, 1e-4)])
    case["branch"][:, o.RATE_A] = 100
    return o.study_of(case, [1], [2], loads={"relative_std": 0.25})


def stronger(base):
    return {"upgrade": base.replace(changes=[{"rate": "1-2", "rating_mva": 120}])}


def test_a_study_compared_with_itself_gives_exactly_0(base):
    found = pttc.compare(base, {"same": base}, samples=50, rng=0)
    changes = [name for name in found.data_vars if "change" in name]
    assert len(changes) == 6 and all((found[name] == 0).all() for name in changes)


def test_the_changes_are_those_of_the_rows(base):
    rows = base.sample(200, rng=1)
    others = stronger(base) | {"booked": base.replace(transfer={"etc_mw": 7})}
    found = pttc.compare(base, others, data=rows, confidence=[0.5])
    before, after = (np.maximum(mva - rows.load_2.values, 0) for mva in (100, 120))
    upgrade = found.sel(study="upgrade")
    assert upgrade.mean_change_mw.item() == approx(np.mean(after - before), abs=1e-3)
    assert upgrade.atc_change_mw.item() == approx(np.median(after) - np.median(before), abs=1e-3)
    assert upgrade.zero_rows_change.item() == approx((after == 0).sum() - (before == 0).sum())
    assert found.atc_change_interval_mw.sel(study="booked").values.ravel() == approx([-7, -7])
    assert found.to_dataframe().atc_50_change_mw.tolist() == approx([0, 20, -7], abs=1e-3)


def test_the_intervals_hold_and_are_paired(base):
    from scipy.stats import norm

    def mean_room(mva):
        z = (mva - 80) / 20
        return 20 * (z * norm.cdf(z) + norm.pdf(z))

    truth = mean_room(120) - mean_room(100), 200 * (norm.sf(2) - norm.sf(1))
    others, held = stronger(base), np.zeros(2)
    for seed in range(40):
        found = pttc.compare(base, others, samples=200, rng=seed).sel(study="upgrade")
        spans = found.mean_change_interval_mw.values, found.zero_rows_change_interval.values
        held += [low <= x <= high for x, (low, high) in zip(truth, spans, strict=True)]
    assert (held >= 34).all()
    assert np.ptp(spans[0]) < 4 * found.ttc_mw.std() / np.sqrt(200) / 2  # half that of one mean


def test_hours_that_come_in_spells_widen_the_interval(base):
    load = np.random.default_rng(0).normal(90, 25, 30).repeat(24)
    plain = pd.DataFrame({"load_2": load.clip(1)})
    timed = plain.set_index(pd.date_range("2020-01-01", periods=len(load), freq="h"))
    found = [pttc.compare(base, stronger(base), rows, rng=0) for rows in (plain, timed)]
    narrow, wide = (np.ptp(x.mean_change_interval_mw.values[1]) for x in found)
    assert wide > 3 * narrow and "Hours at 0 MW" in repr(found[1])


def test_it_resumes_from_a_checkpoint(base, tmp_path, monkeypatch):
    options = {"samples": 30, "rng": 0, "checkpoint": tmp_path / "both.nc"}
    first = pttc.compare(base, stronger(base), **options)
    monkeypatch.setattr("pttc_toolkit.solving.model.Model.solve", pytest.fail)
    xr.testing.assert_identical(pttc.compare(base, stronger(base), **options), first)


def test_what_cannot_be_compared_is_said(base):
    for others, message in (
        ([base], "by name"),
        ({"base": base}, "first study"),
        ({"a": 1}, "int"),
    ):
        with pytest.raises(pttc.InputError, match=message):
            pttc.compare(base, others)
    with pytest.warns(pttc.PttcWarning, match="'calm' draws nothing by its own loads"):
        pttc.compare(base, {"calm": base.replace(loads={"relative_std": 0.1})}, samples=5)


@pytest.mark.filterwarnings("error::pttc_toolkit.errors.PttcWarning")
def test_a_change_at_a_time_that_no_row_has_is_not_passed_off_as_worthless(base):
    rows = pd.DataFrame({"load_2": [50, 60]}, pd.date_range("2020-01-01", periods=2, freq="h"))
    later = base.replace(changes=[{"rate": "1-2", "factor": 2, "start": "2021-01-01"}])
    with pytest.warns(pttc.PttcWarning, match="'later' has a change that holds in no row"):
        found = pttc.compare(base, {"later": later}, rows)
    assert "far too narrow" in repr(found)
    pttc.compare(later, {"same plan": later}, rows)  # what both have is no part of the question
