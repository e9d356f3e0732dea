"""The benchmark's comparison with OpenLoadFlow, on small grids."""

from pathlib import Path

import numpy as np
import pytest

import pttc_toolkit as pttc

pytest.importorskip("pypowsybl")
FOLDER = Path(__file__).parents[1] / "reference" / "controls"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["remote_two_plants", "shunt_continuous"])
def test_the_ttc_with_controls_is_that_of_openloadflow(name, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks.controls import BAND_PU, WITHIN_MW, OpenLoadFlow

    limits = {"voltage": BAND_PU, "thermal": False, "generator_p": False}
    study = pttc.load_study(FOLDER / f"{name}.toml").replace(contingencies=[], limits=limits)
    transfer = study.settings.transfer
    peer = OpenLoadFlow(FOLDER / f"{name}.raw", study.network)
    theirs = peer.ttc_mw(np.array(transfer.sources), np.array(transfer.sinks))
    assert study.ttc().ttc_mw.item() == pytest.approx(theirs, abs=WITHIN_MW)
