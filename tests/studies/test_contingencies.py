"""Entries of ``contingencies`` give the cases that they name, and limits follow the case."""

import copy
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from pttc_toolkit import InputError, Study, load_network, load_study
from pttc_toolkit.grid.lists import Contingency
from pttc_toolkit.grid.network import Idle
from pttc_toolkit.studies.cases import contingencies
from pttc_toolkit.studies.limits import bound_factors, limit_arrays
from pttc_toolkit.studies.listfiles import with_lists
from pttc_toolkit.studies.validation import validate

TRANSFER = {"sources": [2], "sinks": [5]}


def changed(network, table, **columns):
    return replace(network, **{table: replace(getattr(network, table), **columns)})


@pytest.fixture
def grid():
    """case9 with named units, an idle one, three circuits on 4-5, and 9-4 open."""
    network = changed(load_network("matpower:case9"), "units", name=["Dam", "Coal-1", "4-5"])
    circuits, closed = [1, 3, 1, 1, 1, 1, 1, 1, 1], np.arange(9) < 8
    network = changed(network, "branches", circuits=circuits, in_service=closed)
    return replace(network, idle=Idle([4], [50.0], ["gen 4"], ["Wind"]))


def cases(network, *entries):
    settings = validate({"transfer": TRANSFER, "contingencies": entries})
    return contingencies(with_lists(network, settings), settings)[1:]


def test_units_by_bus_name_and_row(grid):
    found = cases(grid, "gen 1", "coal-1", "Wind", "unit gen 3", "4-5")
    assert [case.units for case in found] == [(0,), (1,), (3,), (2,), ()]
    with pytest.raises(InputError, match=r"No unit has that name\. Did you mean 'Coal-1'"):
        cases(grid, "Coal1")
    with pytest.raises(InputError, match="choose from unit gen 1, unit gen 2"):
        cases(changed(grid, "units", name=["A", "A", ""]), "A")


def test_all_outages_open_one_circuit_under_a_name_that_can_be_typed(grid):
    found = cases(grid, {"all": "N-1", "generators": True})
    assert found[1] == Contingency("one circuit of 4-5", circuits=(1,))
    assert [case.name for case in found[-3:]] == ["8-9", "gen 2", "gen 3"]
    assert cases(grid, *(case.name for case in found)) == found
    two, three = cases(grid, ["one circuit of 5-4"] * 2, ["one circuit of 4-5"] * 3)
    assert (two.branches, two.circuits, three.branches, three.circuits) == ((), (1, 1), (1,), ())


def test_exclude_leaves_out_branches_and_units(grid):
    every = {"all": "N-1", "generators": True}
    kept = cases(grid, every | {"exclude": ["5-4", "7-6", "Coal-1", "9-4"]})
    gone = {case.name for case in cases(grid, every)} - {case.name for case in kept}
    assert gone == {"one circuit of 4-5", "6-7", "gen 2"}
    with pytest.raises(InputError, match=r"contingencies\[1\]: exclude: there is no branch '4-7'"):
        cases(grid, every | {"exclude": "4-7"})


def test_named_cases_keep_their_names_and_names_are_unique(grid):
    fault = {"name": "F01", "out": ["5-6", "gen 3"]}
    found = cases(grid, ["gen 3", "6-5"], fault, fault, ["5-6", "gen 3"])
    assert found == [Contingency(name, (2,), (2,)) for name in ("gen 3+6-5", "F01")]
    for name in ("F01", "base"):
        with pytest.raises(InputError, match=f"another case has the name '{name}'"):
            cases(grid, fault, {"name": name, "out": "6-7"})
    with pytest.raises(InputError, match="Did you mean 'out'"):
        cases(grid, {"name": "F01", "outs": "6-7"})


def change_table(path, *rows):
    path.write_text("function chgtab = outages\nchgtab = [\n" + ";\n".join(rows) + ";\n];\n")
    return path


def test_change_table_gives_a_case_for_each_label(grid, tmp_path):
    rows = [f"{label} 0 CT_TBRCH {row} BR_STATUS CT_REP 0" for label, row in ((7, 3), (2, 9))]
    rows += [f"{label} 0 CT_TGEN {row} GEN_STATUS CT_REP 0" for label, row in ((3, 3), (7, 2))]
    path = change_table(tmp_path / "outages.m", *rows, "4 0 CT_TGEN 4 GEN_STATUS CT_REP 0")
    expected = [Contingency("5-6+Coal-1", (2,), (1,)), Contingency("unit gen 3", (), (2,))]
    assert cases(grid, path) == expected
    listed = with_lists(grid, validate({"transfer": TRANSFER, "contingencies": path}))
    assert listed.notes == ("outages.m: outages passed over as out of service: 2.",)
    plain = with_lists(listed, validate({"transfer": TRANSFER}))
    assert plain.notes == () and plain.digest == grid.digest != listed.digest


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1 0 CT_TBRCH 10 BR_STATUS CT_REP 0", "row 1: matpower:case9 has no row for branch 10"),
        ("1 0 CT_TBRCH 2 BR_STATUS CT_REP 1", "column 11 of row 2 in CT_TBRCH"),
        ("1 0 CT_TLOAD 5 CT_LOAD_ALL_P CT_REL 0", "CT_TLOAD"),
        ("1 0 CT_TBRCH 9 BR_STATUS CT_REP 0", "no outage of anything that is in service"),
    ],
)
def test_other_changes_are_refused(grid, tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        cases(grid, change_table(tmp_path / "outages.m", row))


def test_list_file_is_read_once_and_its_path_is_not_stored(tmp_path):
    path = change_table(tmp_path / "outages.m", "1 0 CT_TBRCH 3 BR_STATUS CT_REP 0")
    text = "network = 'matpower:case9'\ncontingencies = 'outages.m'\n"
    (tmp_path / "a.toml").write_text(text + "transfer = { sources = 2, sinks = 5 }")
    written = load_study(tmp_path / "a.toml")
    given = Study("matpower:case9", transfer=TRANSFER, contingencies=[path])
    path.unlink()
    for study, entry in ((written, "outages.m"), (given, str(path))):
        study = pickle.loads(pickle.dumps(study)).replace(title="Again")
        assert study.cases == ["base", "5-6"] and study.settings.contingencies == (entry,)
        assert json.loads(study._description())["contingencies"] == ["outages.m"]


def test_settings_cannot_change():
    gamma = {"name": "gamma", "a": 2, "loc": [1]}
    keys = {"transfer": TRANSFER, "outages": {"4-5": 0.1}, "distributions": {"load_5": gamma}}
    settings = validate(keys)
    for same in (settings, pickle.loads(pickle.dumps(settings)), copy.deepcopy(settings)):
        assert json.loads(same.model_dump_json(exclude_unset=True)) == keys
        for table in (same.outages, same.distributions["load_5"], same.data.columns):
            for change in ("__setitem__", "__delitem__", "__ior__", "update", "pop", "clear"):
                with pytest.raises(TypeError, match="cannot change"):
                    getattr(table, change)("a")
    settings.model_dump()["distributions"]["load_5"]["a"] = 3
    assert settings.distributions["load_5"] == gamma | {"loc": (1,)}


@pytest.mark.parametrize(
    ("limits", "band", "mva", "factors"),
    [
        ({}, (0.8, 1.2), 300, (1, 1.2)),
        ({"voltage": (0.95, 1.05), "thermal": 0.5}, (0.95, 1.05), 150, (0.5, 0.6)),
        ({"contingency_thermal": 1.1, "contingency_voltage": (0.7, 2)}, (0.7, 2), 275, (1, 1.1)),
        ({"contingency_rating": "B", "contingency_thermal": 2.0}, (0.8, 1.2), 800, (1, 3.2)),
        ({"thermal": False, "contingency_thermal": True}, (0.8, 1.2), 300, (np.inf, 1.2)),
        ({"monitor_branches": ["4-5"]}, (0.8, 1.2), np.inf, (np.inf, np.inf)),
    ],
)
def test_limits_after_a_contingency_are_the_grids_own_unless_given(limits, band, mva, factors):
    network = changed(load_network("matpower:case9"), "buses", outage_band_pu=[[0.8, 1.2]] * 9)
    normal = np.array([[250.0, 250.0]] + [[np.inf, np.inf]] * 8)
    ratings = {"outage_rating_mva": 1.2 * normal, "emergency_mva": np.full((9, 2), 400.0)}
    network = changed(network, "branches", rating_mva=normal, **ratings)
    limits = validate({"transfer": TRANSFER, "limits": limits}).limits
    bands, rating = limit_arrays(network, limits, after=True)
    assert (tuple(bands[4]), rating[0, 1]) == (band, pytest.approx(mva))
    found = bound_factors(network, limits, [])["rating"]
    assert tuple(found[:, 0]) == pytest.approx(factors)
    assert not np.isnan(found).any()
