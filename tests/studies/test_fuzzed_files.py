"""A damaged study, RAW file or list gives a study or an InputError, in bounded time and memory.

PTTC_FUZZ sets the number of cases of each kind.
"""

import os
import random
import re
import signal
import warnings
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import pytest
from psse_files import raw, rawx

from pttc_toolkit import InputError, PttcWarning, Study, load_study
from pttc_toolkit.studies.limits import interfaces

CASES = int(os.environ.get("PTTC_FUZZ", 60))
MANUAL = (Path(__file__).parents[2] / "docs" / "psse.md").read_text("utf-8")
FILES = dict(re.findall(r"^```\w+ (\S+)\n(.*?)^```", MANUAL, re.M | re.S))
FILES["all.toml"] = """title = "Every key"
extends = "study.toml"
skip_unresolved = true
contingencies = [
  "grid.con", ["1-3:A", "gen 2"], { name = "F", out = ["2:G1"] },
  { all = "N-1", within = ["area 1"], min_kv = 100, generators = true, exclude = ["1-2"] },
]
[transfer]
sources = ["SELLER", 1]
source_shares = [1, 2]
sinks = ["area 2 at 230 kV"]
[limits]
voltage = [0.9, 1.1]
contingency_thermal = 1.2
rating = "B"
monitor_buses = ["100-400 kV"]
monitor_branches = ["1-3#2", "area 2"]
voltage_ranges = [{ buses = [3], voltage = [0.95, 1.05] }]
cutoff = 0.03
[[interfaces]]
name = "North"
branches = ["1-2", "-4-2"]
limit_mw = 100
[balance]
generators = ["all"]
by = "output"
[[wind]]
bus = 4
rated_mw = 60
cut_in = 3.5
rated_speed = 13.5
cut_out = 25
weibull = { scale = 8.0, shape = 2.1 }
[outages]
"3-4" = 0.05
[distributions]
load_3 = { name = "gamma", a = 40, scale = 2 }
[correlation]
inputs = ["wind_4", "load_3"]
matrix = [[1, -0.3], [-0.3, 1]]
[data]
columns = { North = "wind_4" }
missing = [-1]
start = 2024-01-01
"""
FILES["every.raw"] = raw(
    version=35,
    BUS=["6, 'T', 20"],
    SYSTEM_SWITCHING_DEVICE=["1, 2, '@1', 0.0001, 90"],
    TRANSFORMER=["3, 5, 6, 'T', 1, 3, 2", "9, .2, 100, 9, .1, 100, 9, .25, 100", "1", "1", "1"],
    TWO_TERMINAL_DC=["'DC', 1, 5, 20, 200", "3, 1, 40, 10", "5, 1, 40, 10"],
    VSC_DC_LINE=["'V', 0, 5", "3, 1, 1", "5, 2, 1"],
    IMPEDANCE_CORRECTION=["1, 0.9, 2, 0, 1.1, 3, 0, 0, 0, 0"],
    MULTI_TERMINAL_DC=["'M', 1, 1, 1, 0", "3", "1, 3", "1, 1"],
    FACTS_DEVICE=["'F', 3, 5, 0"],
    SWITCHED_SHUNT=["3, '1', 1, 1, 1, 1.04, 0.98, 0, 0, 100, '', 10, 1, 1, -20, 1, 2, 10"],
).replace(",33,0,", ",33,1,")
FILES["every.rawx"] = rawx(facts=("ibus jbus mode", [[3, 0, 0]]), zone=("izone zoname", [[1, "A"]]))
ODD = [
    *("nan", "-inf", "-1", "0", "1", "3", "1e-300", "1e308", "9" * 18, "9" * 400, "true", "null"),
    *("2024-01-01", '""', '"x"', "''", "'", '"\\u0000"', '"²"', '"x.con"', '"x.m"', '"all"', "END"),
    *("[]", "[[]]", "[1, 'a']", "[[1], [1, 2]]", "[{}]", "{}", "{ all = 1 }", "{ a = { b = 1 } }"),
    *("", "\n", ",", "/", "Q", '"' + "1-" * 3000 + '"', '"' + "1 kV " * 3000 + '"', "[" * 3000),
]


def mutated(text, rng):
    """The text after a few changes of a word, a line or a byte."""
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        pattern = rng.choice([r'"[^"\n]*"|[\w.+-]+'] * 4 + [r".*\n", r"(?<== ).*", r"(?s)."])
        if " = " in text and rng.random() < 0.7:  # most other changes are not even TOML
            pattern = rng.choice([r'"[^"\n]*"', r"(?<=[ \[])-?\d[\d.]*(?=[,\] \n])", r"\w+ = .*\n"])
        if found := list(re.finditer(pattern, text)):
            part = rng.choice(found)
            new = rng.choice([rng.choice(ODD), rng.choice(found)[0], rng.choice(["", part[0] * 2])])
            text = text[: part.start()] + new + text[part.end() :]
    data, at = text.encode(), rng.randrange(len(text) + 1)
    return rng.choice([data] * 12 + [data[:at], data[:at] + rng.randbytes(2) + data[at:]])


@contextmanager
def capped(seconds=20, more_bytes=2 << 30):
    """Stop a case that hangs or swells."""
    resource = pytest.importorskip("resource")

    def stop(*_):
        pytest.fail("a case hangs")

    handler, limits = signal.signal(signal.SIGVTALRM, stop), resource.getrlimit(resource.RLIMIT_AS)
    if (sizes := Path("/proc/self/statm")).exists() and limits[0] == resource.RLIM_INFINITY:
        used = int(sizes.read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + more_bytes, limits[1]))
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, handler)
        resource.setrlimit(resource.RLIMIT_AS, limits)


def read(folder, name, skip):
    if name.startswith("every"):
        return Study(folder / name, transfer={"sources": [2], "sinks": [4]}).ttc()
    study = load_study(folder / ("all.toml" if skip or name == "all.toml" else "study.toml"))
    return study._description(), interfaces(study.network, study.settings), study.ttc()


@pytest.mark.parametrize("name", [name for name in FILES if name != "study.toml"])
def test_damaged_file_gives_a_study_or_an_input_error(tmp_path, name):
    for other, text in FILES.items():
        (tmp_path / other).write_text(text, encoding="utf-8")
    outcomes = Counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PttcWarning)
        read(tmp_path, name, True)
        for seed in range(CASES):
            (tmp_path / name).write_bytes(mutated(FILES[name], random.Random(seed)))
            try:
                with capped():
                    read(tmp_path, name, seed % 2)
                outcomes["read"] += 1
            except InputError:
                outcomes["refused"] += 1
            except BaseException as error:
                error.add_note(f"seed {seed}")
                raise
    print(name, dict(outcomes))
    assert set(outcomes) == {"read", "refused"}
