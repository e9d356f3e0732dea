"""Controls against OpenLoadFlow's values, and their rules on random grids."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import psse_files
import pytest
import random_controls
import random_studies
from both_paths import assert_slopes, everywhere, exported, solve_rows

import pttc_toolkit as pttc
from pttc_toolkit.studies.controls import KEYS

FOLDER = Path(__file__).parents[1] / "reference" / "controls"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::pttc_toolkit.PttcWarning")


def loaded(name):
    return pttc.load_study(FOLDER / f"{name}.toml")


@pytest.mark.parametrize("name", EXPECTED)
def test_each_agrees_with_openloadflow(name):
    study, expected = loaded(name), EXPECTED[name]
    assert study.ttc().ttc_mw.to_series().to_dict() == pytest.approx(expected["ttc_mw"], abs=0.03)
    found = everywhere(study)
    assert [found.case, found.limit, found.element] == expected["binding"]
    loads = zip(study.network.buses.number, study.network.buses.load_mva.real, strict=True)
    assert_slopes(study, {f"load_{bus}": mw for bus, mw in loads if mw})
    if found.limit != "collapse":
        exported(study)
    if keys := [key for key, is_on in vars(study.settings.controls).items() if is_on]:
        frozen = study.replace(controls=dict.fromkeys(keys, False))
        assert frozen.ttc().ttc_mw.min() == pytest.approx(expected["frozen_mw"], abs=0.03)
        assert keys[0] in study.check().facts["Controls that act"]
        assert keys[0] in frozen.check().facts["Controls that stay frozen"]


@pytest.mark.parametrize(
    ("name", "event"),
    [
        ("taps_hold_the_load", "tap 0.9"),
        ("shunt_steps", "shunt 48"),
        ("shunt_continuous", "q_max"),
        ("shifter_runs_out", "shifter at its highest"),
    ],
)
def test_moves_are_events(name, event):
    assert event in loaded(name).trace().event_kind.values


@pytest.mark.parametrize("seed", range(12))
def test_both_paths_agree(seed):
    study = random_controls.draw(
        seed, [x for x in random_controls.FAST if seed % 2 or x != "shunts"]
    )
    assert solve_rows(study, random_studies.inputs(study, seed, 6)).ttc_mw.notna().all()


@pytest.mark.parametrize("seed", range(12))
def test_each_end_state_meets_each_rule(seed):
    study = random_controls.draw(seed, None if seed % 2 else KEYS)
    ends = study.ttc().to_dataframe()
    assert ends.ttc_mw.notna().all()
    for case in ends.index[~ends.limit.isin(["collapse", "island"])][:2]:
        random_controls.assert_rules(study, study.to_pandapower(case=case))


@pytest.mark.parametrize("seed", [0, 1, 4])
@pytest.mark.parametrize("keys", [("statcoms", "dc_terminals"), ("taps",)])
def test_screened_equals_unscreened(seed, keys):
    study = random_controls.draw(seed, keys, ("case39", "case57", "case118"))
    limits = {"voltage_allowance": 0.02, "cutoff": 0.05, "skip_unsolvable": True}
    study = study.replace(contingencies=["all N-1"], limits=limits, loads={"relative_std": 0.02})
    rows = study.sample(4, rng=0)
    screened, plain = (study.evaluate(rows, screening=x) for x in (True, False))
    np.testing.assert_allclose(screened.ttc_mw, plain.ttc_mw, atol=2e-3)
    assert json.loads(screened.attrs.get("screening", "{}")).get("missed", 0) == 0


def test_a_shifter_that_cannot_move_its_flow_stays():
    """Without the lines beside it, it alone feeds the sink."""
    study = loaded("shifter_runs_out").replace(contingencies=[["2-4#1", "2-4#2"]])
    frozen = study.replace(controls={"phase_shifters": False})
    assert study.ttc().ttc_mw[1] == pytest.approx(frozen.ttc().ttc_mw[1].item(), abs=1e-3)


@pytest.mark.parametrize("name", ["shunt_steps", "shunt_continuous"])
@pytest.mark.parametrize("balance", [None, {"switched_shunts": True}])
def test_a_removed_shunt_does_not_act(name, balance):
    removal = {"name": "lost", "actions": ["remove swshunt from bus 3"]}
    study = loaded(name).replace(contingencies=[removal], balance=balance)
    acting = study.ttc().ttc_mw
    frozen = study.replace(controls={"shunts": False}).ttc().ttc_mw
    assert acting[1] == pytest.approx(frozen[1].item(), abs=1e-3) and acting[0] > frozen[0] + 1


def test_a_checkpoint_knows_the_settings_of_the_controls(tmp_path):
    text, rows = (FOLDER / "statcom_at_limit.raw").read_text(), pd.DataFrame({"load_3": [90.0]})
    study, path = loaded("statcom_at_limit"), tmp_path / "run.nc"
    study.evaluate(rows, checkpoint=path)
    larger = psse_files.loaded(tmp_path, text.replace("1.0, 50.0, 9999.0", "1.0, 60.0, 9999.0"))
    with pytest.raises(pttc.InputError, match=r"run\.nc"):
        study.replace(network=larger).evaluate(rows, checkpoint=path)


def test_two_statcoms_at_a_bus_are_one_of_twice_the_size(tmp_path):
    study, text = loaded("statcom_at_limit"), (FOLDER / "statcom_at_limit.raw").read_text()
    (line,) = (line for line in text.splitlines(True) if line.startswith("'STATCOM'"))
    halves = psse_files.loaded(tmp_path, text.replace(line, 2 * line.replace("50.0", "25.0")))
    assert everywhere(study.replace(network=halves)).ttc_mw == pytest.approx(121.095, abs=0.03)


def test_a_key_with_nothing_to_act_on_is_named():
    study = loaded("shunt_steps").replace(controls={"shunts": True, "taps": True})
    assert "has none that can act: controls.taps." in study.ttc().attrs["unused"]


@pytest.mark.parametrize("name", ["remote_two_plants", "shifter_runs_out", "action_runback"])
def test_a_surrogate_learns_a_study_with_controls(name):
    study = loaded(name).replace(loads={"relative_std": 0.05})
    rows = study.sample(120, rng=0)
    exact, fitted = (pttc.assess(study, x, rows, rng=0) for x in ("mcs", "adaptive"))
    np.testing.assert_allclose(fitted.atc_mw, exact.atc_mw, atol=0.5)
    assert ("controls that act" in repr(exact)) == (name != "action_runback")
