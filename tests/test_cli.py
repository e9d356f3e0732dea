"""The command: its output, and its exit status and message for bad input."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from psse_files import raw

import pttc_toolkit as pttc
from pttc_toolkit.cli import main

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
NINE = 'network = "matpower:case9"\n{}\n[transfer]\nsources = [2]\nsinks = [{}]\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = {
        "nine.toml": NINE.format("", 5),
        "bus.toml": NINE.format("", 55),
        "idle.toml": NINE.format("", 4),
        "branch.toml": NINE.format('contingencies = [["4-8"]]', 5),
        "key.toml": NINE.format('contingences = [["4-5"]]', 5),
        "tight.toml": NINE.format("limits = { thermal = 0.3 }", 5),
        "lenient.toml": NINE.format("limits = { thermal = 0.6, ignore_broken = true }", 5),
        "good.csv": "time,load_5\n2025-01-01,90\n2025-01-02,95\n",
        "gap.csv": "load_5,load_7\n90,100\n91,NaN\n92,101\n",
        "column.csv": "load_5,load_77\n90,100\n",
    }
    for name, text in files.items():
        Path(name).write_text(text)


def test_ttc_as_json_in_a_process_of_its_own():
    command = [sys.executable, "-m", "pttc_toolkit", "ttc", "ieee118", "--json"]
    answer = json.loads(subprocess.run(command, capture_output=True, check=True, cwd=ROOT).stdout)
    assert answer["ttc_mw"] == pytest.approx(139.65, abs=0.01)
    found = [(case["name"], case["limit"], case["element"]) for case in answer["cases"]]
    assert found[:2] == [("base", "generation", ""), ("88-89", "voltage", "88")]
    assert sorted(case["ttc_mw"] for case in answer["cases"])[1:] == pytest.approx([300] * 5)


def test_a_broken_base_case_is_named_with_a_remedy(capsys):
    assert main(["ttc", "tight.toml"]) == 0
    out, err = capsys.readouterr()
    # Of five overloads, it is the one that the transfer moves least, and so the hardest to clear.
    assert "0.00 MW (thermal on branch 1-4" in out and "broken before any transfer" in out
    assert "pttc: warning: TTC is 0" in err and "ignore_broken" in err
    assert main(["ttc", "lenient.toml"]) == 0
    assert (
        "Disregarded, as broken before any transfer: thermal on branch 8-2"
        in capsys.readouterr().out
    )


@pytest.mark.parametrize("x", [0.15, 0.17, 0.19, 0.23, 0.25, 0.31])
def test_an_outage_that_changes_only_the_rounding_is_not_blamed(x, capsys):
    """The outages are of spurs with no load, so the intact grid binds."""
    kinds = [(1, 3, 0), (2, 1, 20), (3, 1, 0), (4, 1, 0), (5, 1, 0)]
    buses = [f"{bus} {kind} {mw} 0 0 0 1 1 0 230 1 1.1 0.9" for bus, kind, mw in kinds]
    ends = [(1, 2, x), (2, 3, 0.11), (2, 4, 0.07), (1, 5, 0.13)]
    branches = [f"{a} {b} 0.01 {reactance} 0 0 0 0 0 0 1" for a, b, reactance in ends]
    Path("spurs.m").write_text(
        f"function mpc = spurs\nmpc.baseMVA = 100;\nmpc.bus = [{'; '.join(buses)}];\n"
        f"mpc.gen = [1 0 0 999 -999 1 100 1 900 0];\nmpc.branch = [{'; '.join(branches)}];\n"
    )
    Path("spurs.toml").write_text(
        'network = "spurs.m"\ncontingencies = ["2-3", "2-4", "1-5"]\n'
        "transfer = { sources = [1], sinks = [2] }\nlimits = { monitor_buses = [2] }\n"
    )
    for more in ([], ["--top", "1"]):
        assert main(["ttc", "spurs.toml", "--jobs", "1", *more]) == 0
        assert "in the intact grid" in capsys.readouterr().out.splitlines()[1]


def test_evaluate_writes_a_row_for_each_sample():
    name = "ieee118-outages-20"
    assert (
        main(["evaluate", name, "--data", f"{REFERENCE / name}_inputs.csv", "--out", "out.csv"])
        == 0
    )
    found, expected = pd.read_csv("out.csv"), pd.read_csv(f"{REFERENCE / name}_expected.csv")
    assert list(found)[:4] == ["ttc_mw", "case", "limit", "element"]
    assert found.ttc_mw.values == pytest.approx(expected.ttc_mw.values, abs=0.05)


def test_dropped_rows_keep_their_places(capsys):
    assert (
        main(["evaluate", "nine.toml", "--data", "gap.csv", "--out", "out.csv", "--drop-missing"])
        == 0
    )
    assert pd.read_csv("out.csv")["sample"].tolist() == [0, 2]
    assert "pttc: warning" in capsys.readouterr().err


def test_assess_prints_json_and_saves_the_same_figures(capsys):
    options = ["--samples", "800", "--runs", "30", "--seed", "5", "--json", "--out", "r.nc"]
    assert main(["assess", "ieee118", *options]) == 0
    answer, saved = json.loads(capsys.readouterr().out), pttc.load_result("r.nc")
    assert (answer["method"], answer["runs"], answer["seed"]) == ("adaptive", 30, 5)
    assert (
        list(answer["atc_mw"]) == list(answer["trm_mw"]) == ["0.8", "0.9", "0.95", "0.98", "0.99"]
    )
    assert list(answer["atc_mw"].values()) == saved.atc_mw.values.tolist()
    assert answer["mean_mw"] - answer["trm_mw"]["0.95"] == pytest.approx(answer["atc_mw"]["0.95"])
    assert json.loads(saved.study)["transfer"]["sources"] == [87, 89, 111]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("ttc missing.toml", "missing.toml: no such study"),
        ("ttc ieee181", "Did you mean 'ieee118'"),
        ("ttc bus.toml", "bus.toml: transfer.sinks: matpower:case9 has no bus 55"),
        ("ttc idle.toml", "none of these buses has load"),
        ("ttc branch.toml", "no branch '4-8'"),
        ("ttc key.toml", "'contingences'. Did you mean 'contingencies'"),
        ("assess nine.toml", "no random input"),
        ("assess nine.toml --data missing.csv", "missing.csv: no such file"),
        ("assess nine.toml --data gap.csv", "load_7"),
        ("assess nine.toml --data column.csv", "load_77"),
        ("assess ieee118 --method exact", "no method 'exact'"),
        ("assess pegase9241 --out nowhere/r.nc", "folder nowhere does not exist"),
        ("evaluate nine.toml --data good.csv --out good.csv", "also an input"),
        (
            "evaluate nine.toml --data good.csv --out o.csv --checkpoint gap.csv",
            "not a readable netCDF",
        ),
        ("assess nine.toml --data good.csv --out net.json", "name a .nc or .html file"),
        ("assess nine.toml --data good.csv --out bus.toml", "writes netCDF"),
        ("assess nine.toml --data good.csv --out gap.csv", "writes netCDF"),
        ("evaluate nine.toml --data good.csv --out grid.M", "writes CSV; name a .csv file"),
        ("evaluate nine.toml --data good.csv --out o.xls", "writes CSV"),
        ("evaluate nine.toml --data good.csv --out o.nc", "writes CSV"),
        ("check nine.toml --out grid.raw.gz", "writes CSV"),
        ("check nine.toml --out grid.uct", "writes CSV"),
        ("check nine.toml --out findings.pdf", "writes CSV"),
        ("evaluate nine.toml --data good.csv --out o.csv.gz", "writes CSV"),
        ("evaluate nine.toml --data good.csv --out report.HTML", "writes CSV"),
        ("init matpower:case9 --out study.json", "writes TOML"),
        ("ttc matpower:case9", "pttc init matpower:case9"),
        ("check grid.m", "a grid, not a study"),
        ("assess net.json", "a grid, not a study"),
        ("init matpower:case9 --out nine.toml", "this file exists"),
    ],
)
def test_bad_input_exits_with_2_and_changes_no_file(command, message, capsys):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(command.split()) == 2
    out, err = capsys.readouterr()
    assert out == "" and message in err and "Traceback" not in err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.filterwarnings("ignore::pttc_toolkit.PttcWarning")
@pytest.mark.parametrize("victim", ["grid.raw", "a.con", "areas.txt", "watch.csv", "parent.txt"])
@pytest.mark.parametrize(
    "command", ["check s --out", "evaluate s --data good.csv --out o.csv --checkpoint"]
)
def test_no_output_replaces_a_file_that_the_study_has_read(command, victim, capsys):
    files = {
        "grid.raw": raw(),
        "a.con": "CONTINGENCY A\nOPEN BRANCH FROM BUS 1 TO BUS 2 CKT 1\nEND\nEND\n",
        "areas.txt": "SUBSYSTEM CITY\nAREA 2\nEND\nEND\n",
        "watch.csv": "MONITOR ALL BRANCHES\nEND\n",
        "parent.txt": "network = 'grid.raw'\ntransfer = { sources = [2], sinks = [4] }",
        "s": "extends = 'parent.txt'\ncontingencies = ['a.con']\nsubsystems = 'areas.txt'\n"
        "monitored = 'watch.csv'",
    }
    for name, text in files.items():
        Path(name).write_text(text)
    assert main([*command.split(), victim]) == 2
    assert re.search(
        f"{victim}: this (file is also an input|command writes)", capsys.readouterr().err
    )
    assert Path(victim).read_text() == files[victim]


def test_a_memory_error_with_no_text_is_named(monkeypatch, capsys):
    def exhausted(study, inputs, **options):
        raise MemoryError

    monkeypatch.setattr(pttc.Study, "ttc", exhausted)
    assert main(["ttc", "nine.toml"]) == 2
    assert capsys.readouterr().err == "pttc: error: out of memory\n"
