"""The study that pttc init writes."""

import re
import tomllib
import warnings

import pandapower as pp
import pytest

import pttc_toolkit as pttc
from pttc_toolkit.cli import main
from pttc_toolkit.formats.matpower.case import matpower_folder
from pttc_toolkit.template import study_template

CASE9 = (matpower_folder() / "case9.m").read_text()


def saved(text, folder):
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return pttc.load_study(folder / "study.toml")


def assert_runs(text, folder):
    """Both as written, with room in every sample and no warning, and with every example on."""
    study = saved(text, folder)
    found = study.evaluate(study.sample(16, rng=1))
    assert (found.ttc_mw > 0).all() and found.ttc_mw.std() > 0
    full = saved(re.sub(r"(?m)^#(?! )", "", text), folder)
    assert full.settings.wind
    with warnings.catch_warnings(action="ignore", category=pttc.PttcWarning):
        assert full.evaluate(full.sample(4, rng=1)).ttc_mw.notnull().all()
    return study


@pytest.mark.parametrize(
    ("name", "group"),
    [("case14", None), ("case118", None), ("case24_ieee_rts", "area"), ("case_ACTIVSg200", "zone")],
)
def test_a_meshed_grid_has_every_outage_and_the_planners_rules(tmp_path, name, group):
    text = study_template(f"matpower:{name}", tmp_path)
    study = assert_runs(text, tmp_path)
    keys, lines = tomllib.loads(text), text.splitlines()
    assert keys["contingencies"] == ["all N-1"]
    rules = {"cutoff": 0.03, "voltage_allowance": 0.01, "skip_unsolvable": "rows"}
    assert rules.items() <= keys["limits"].items() and "ASSUMED" not in text
    assert {"floor": "zero", "losses": True}.items() <= keys["balance"].items()
    for key in [*keys["limits"], *keys["balance"]]:
        (line,) = (k for k, words in enumerate(lines) if words.startswith(f"{key} = "))
        assert lines[line - 1].startswith("# ")
    for member in (*study.settings.transfer.sources, *study.settings.transfer.sinks):
        assert member.startswith(f"{group} ") if group else isinstance(member, int)


def test_the_grids_emergency_ratings_are_used_and_others_are_marked_as_assumed(tmp_path):
    own, none = (study_template(f"matpower:{x}", tmp_path) for x in ("case24_ieee_rts", "case9"))
    assert tomllib.loads(own)["limits"]["contingency_rating"] == "B"
    assert re.search(r"# ASSUMED: .*\ncontingency_thermal = 1.2\n", none)
    assert_runs(none, tmp_path)


def test_where_no_transfer_has_room_the_report_says_why(tmp_path, capsys):
    path = str(tmp_path / "study.toml")
    assert main(["init", "matpower:case39", "--out", path]) == 0
    assert main(["assess", path, "--method", "mcs", "--samples", "50"]) == 0
    why = capsys.readouterr().out.partition("Why TTC is 0 MW:\n")[2].partition("Rules in force")[0]
    assert 1 <= len(why.splitlines()) <= 5
    assert all(x in why for x in ("2-3 after 10-32", "overloaded", "shortfall", "ignore_broken"))


def test_a_radial_grid_is_supplied_by_its_slack(tmp_path):
    study = assert_runs(study_template("matpower:case33bw", tmp_path), tmp_path)
    assert (study.settings.transfer.sources, study.cases) == ((1,), ["base"])


def test_a_grid_with_no_voltage_limits_gets_a_band(tmp_path):
    text = study_template("pandapower:simple_four_bus_system", tmp_path)
    assert assert_runs(text, tmp_path).settings.limits.voltage == (0.9, 1.1)


def test_a_grid_with_no_load(tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 1, 2.0, "NA2XS2Y 1x185 RM/25 12/20 kV")
    pp.to_json(net, str(tmp_path / "net.json"))
    assert_runs(study_template(str(tmp_path / "net.json"), tmp_path), tmp_path)


def test_a_path_is_relative_to_the_folder_of_the_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "studies").mkdir()
    (tmp_path / "réseau 'a'.m").write_text(CASE9)
    text = study_template("réseau 'a'.m", folder.relative_to(tmp_path))
    assert tomllib.loads(text)["network"] == "../réseau 'a'.m"
    assert saved(text, folder).network.name == "réseau 'a'.m"


def test_a_grid_that_cannot_hold_its_reactive_limits(tmp_path):
    (path := tmp_path / "weak.m").write_text(CASE9 + "mpc.gen([2 3], 4) = -250;")
    assert not saved(study_template(str(path), tmp_path), tmp_path).settings.limits.generator_q


def test_a_grid_with_no_solution_is_refused(tmp_path):
    (path := tmp_path / "heavy.m").write_text(CASE9 + "mpc.bus(5, 3) = 5000;")
    with pytest.raises(pttc.InputError, match="no power-flow solution"):
        study_template(str(path), tmp_path)


def test_init_finds_room_near_a_plant_and_says_that_the_grid_is_not_secure(tmp_path, capsys):
    assert main(["init", "matpower:case30", "--out", str(tmp_path / "a.toml")]) == 0
    assert "not secure as published: thermal on branch 6-8" in capsys.readouterr().out
    study = pttc.load_study(tmp_path / "a.toml")
    assert (study.evaluate(study.sample(10, rng=1)).ttc_mw > 0).all()
    assert main(["init", "matpower:case6ww", "--out", str(tmp_path / "b.toml")]) == 0
    assert "No transfer that was tried has room" in capsys.readouterr().out
