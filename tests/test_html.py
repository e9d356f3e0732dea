"""Each kind of report as one HTML file, from Python and from the command line."""

import json
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest

import pttc_toolkit as pttc
from pttc_toolkit.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::pttc_toolkit.errors.PttcWarning")
NAME = r"<b>R&D</b> {{ 7 * 7 }} $\x$"
STUDY = f"""
title = '{NAME}'
network = "matpower:case24_ieee_rts"
contingencies = [{{ name = '{NAME}', out = ["3-24"] }}]
transfer = {{ sources = ["area 4"], sinks = ["area 1"] }}
limits = {{ cutoff = 0.03, voltage_allowance = 0.01 }}
balance = {{ by = "output", floor = "zero", losses = true }}
errors = [{{ inputs = ["load_area_1"], relative_std = 0.02 }}]
"""
COMMANDS = {
    "assess": ["assess", "study.toml"],
    "forecast": ["forecast", "study.toml", "--members", "4"],
    "matrix": ["matrix", "study.toml"],
    "compare": ["compare", "study.toml", "upgrade.toml"],
}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, text):
        self.text += text


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("study.toml").write_text(STUDY)
    Path("upgrade.toml").write_text('extends = "study.toml"\n[[changes]]\nduplicate = "3-24"')
    times = pd.date_range("2020-01-31 18:00", periods=12, freq="h", name="time")
    pd.DataFrame({"load_area_1": range(500, 1100, 50)}, times).to_csv("hours.csv")


@pytest.mark.parametrize("command", COMMANDS)
def test_a_report_stands_alone_and_is_the_same_from_a_stored_result(command, capsys):
    for out in ("report.html", "result.nc"):
        assert main([*COMMANDS[command], "--data", "hours.csv", "--json", "--out", out]) == 0
        assert json.loads(capsys.readouterr().out)["notes"]
    pttc.load_result("result.nc").to_html("again.html")
    page, again = Page("report.html"), Page("again.html")
    assert NAME in page.text and not {"b", "script", "link"} & set(page.tags)
    assert page.links and all(link.startswith("data:image/png") for link in page.links)
    assert page.tags.index("section") < page.tags.index("img") < page.tags.index("table")
    for text in ("Rules in force", "cutoff = 0.03", "What was set aside", pttc.__version__):
        assert text in page.text
    assert (again.tags, again.links) == (page.tags, page.links)


def test_an_assessment_says_when_why_and_what_to_lift():
    result = pttc.assess("study.toml", "mcs", "hours.csv")
    result.to_html("report.html")
    text, zeros = Page("report.html").text, (result.ttc_mw == 0).sum().item()
    assert 0 < zeros < 12 and f"0 MW in {zeros} of 12 rows" in text
    assert "most often in February" in text and "load_area_1" in text
    assert json.loads(result.attrs["gains"])[0]["limiters"][0] in text.split("study first")[1][:200]
    with pytest.raises(pttc.InputError, match="whole result"):
        result.isel(sample=[0]).to_html("part.html")


@pytest.mark.parametrize("hour", ["2020-02-01 01:00", "7"])
def test_ttc_takes_an_hour_of_a_table(hour, capsys):
    assert main(["ttc", "study.toml", "--data", "hours.csv", "--hour", hour, "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    row = pttc.load_study("study.toml").evaluate("hours.csv").isel(sample=7)
    assert (found["ttc_mw"], found["exchange_mw"]) == pytest.approx(
        (row.ttc_mw.item(), row.exchange_mw.item())
    )


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ([], "which hour"),
        (["--hour", "12"], "rows 0 to 11"),
        (["--hour", "2021-01-01"], "run from"),
    ],
)
def test_an_hour_that_is_not_there_is_refused(more, message, capsys):
    assert main(["ttc", "study.toml", "--data", "hours.csv", *more]) == 2
    assert message in capsys.readouterr().err
