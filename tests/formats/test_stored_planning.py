"""The first format of transfers, of comparisons and of their shared checkpoint keeps opening."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import pttc_toolkit as pttc
from pttc_toolkit.solving import counter_transfer
from pttc_toolkit.solving.model import Model

HERE = Path(__file__).parent
TRANSFERS = {
    "to 5": {"sources": [2, 3], "sinks": [5]},
    "to 7": {"sources": [3], "sinks": [7]},
}
ROWS = xr.Dataset({"load_5": ("row", [80.0, 100.0, 230.0])})
pytestmark = pytest.mark.filterwarnings("ignore::pttc_toolkit.errors.PttcWarning")


def made_now(checkpoint=None):
    study = pttc.Study("matpower:case9", transfer=TRANSFERS["to 5"], contingencies=["4-5"])
    if checkpoint:
        return study.transfers(TRANSFERS, ROWS, checkpoint=checkpoint)
    upgrade = study.replace(changes=[{"duplicate": "5-6"}])
    return pttc.compare(study, {"upgrade": upgrade}, ROWS, rng=0)


def test_a_comparison_opens(tmp_path):
    stored = pttc.load_result(HERE / "comparison-1.nc")
    xr.testing.assert_allclose(stored, made_now()[list(stored.data_vars)], atol=1e-3)
    assert "another circuit on 5-6" in repr(stored)
    stored.to_html(tmp_path / "report.html")


def test_transfers_open_and_their_checkpoint_is_resumed(tmp_path, monkeypatch):
    monkeypatch.setattr(Model, "solve", pytest.fail)
    monkeypatch.setattr(counter_transfer, "counter_transfers", pytest.fail)
    resumed = made_now(shutil.copy(HERE / "shared-checkpoint-1.nc", tmp_path))
    stored = pttc.load_result(HERE / "transfers-1.nc")
    xr.testing.assert_allclose(stored, resumed[list(stored.data_vars)], atol=1e-3)
    assert stored.counter_transfer_mw.max() > 0 and "to 7" in repr(stored)
