"""A damaged table gives checked rows or an InputError, within a cap on time and memory.

PTTC_FUZZ=N sets the number of cases. Each has its own seed, which a failure names.
"""

import gzip
import io
import os
import random
import re
import signal
import traceback
import warnings
import zipfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pttc_toolkit.errors import InputError

resource = pytest.importorskip("resource")

CASES = int(os.environ.get("PTTC_FUZZ", 200))
CAP_S, CAP_MB = 20, 2000
TIMES = pd.date_range("2024-10-27", periods=12, freq="30min", tz="Europe/Berlin", name="time")
FRAME = pd.DataFrame(
    {"wind_9": np.linspace(3, 14, 12), "load_5": np.linspace(80, 99.5, 12), "status_4-5": 1},
    TIMES.tz_localize(None),
).round(2)
WORDS = [
    *'",;\t|\n\r#.-e0 :/()[]%*\x00\x01\ufeff²٣', "", "\n\n", "9" * 400, "1e999", "-9999", "25",
    "0", "24:00", "99999999", "0001-01-01", "9999-12-31", "13/01/24", "01/02/2024", "2024-10-27",
    "02:00", "+01:00", "Z", "45000.5", "Total", "mean", "Height", "kWh", "km/h", "J/m2/0h", "nan",
    "true", "Year", "Month", "Day", "Hour", "Period", "Minute", "date", "time", "scenario", "unit",
    "load_5", "load_area_1", "q_5", "gen_2", "unit gen 2", "rating_4-5", "Speed", "value", "bus",
]  # fmt: skip
OPTIONS = [
    {"start": "2024-01-01"}, {"step": "15min"}, {"date_order": "mdy"}, {"ignore": "time"},
    {"columns": {"Speed": "wind_9", "1": "load_7"}}, {"units": {"load*": "kWh"}}, {"decimal": ","},
]  # fmt: skip


@cache
def originals():
    text, wall, book = FRAME.to_csv(), FRAME.index, io.BytesIO()
    FRAME.to_excel(book)
    parts = {"Year": 2024, "Month": 10, "Day": 27, "Period": range(1, 13)}
    texts = [
        text,
        FRAME.set_axis(TIMES).to_csv(),
        FRAME.assign(**parts).to_csv(index=False),
        FRAME.assign(Date=wall.strftime("%d.%m.%Y"), Time=wall.time).to_csv(index=False, sep=" "),
        FRAME.to_csv(sep=";", decimal=",", date_format="%d %b %Y %I:%M %p"),
        FRAME.melt(ignore_index=False).assign(unit="").to_csv(),
        "Site,Speed Units\nA,mph\n" + text.replace("\n", "\n,km/h,MWh,-\n,80,2,1\n", 1),
        text + "Total,1,2,3\n\nload_5: the feeder (kW)\n",
        "1,town\nWind\nSpeed,Direction\nm/s,deg\n80,80\n6.5,210\n7.5,200\n",
        FRAME.to_csv(index=False),
    ]
    changes = "1 0 CT_TAREALOAD 1 CT_LOAD_ALL_P CT_REP 300;\n2 0 CT_TBRCH 2 BR_STATUS CT_REP 0;\n"
    return [
        *(("csv", text.encode()) for text in texts * 2),
        ("csv", text.encode("utf-16")),
        ("gz", gzip.compress(text.encode(), mtime=0)),
        ("m", f"function chgtab = year\nchgtab = [\n{changes}];\n".encode()),
        ("xlsx", book.getvalue()),
        ("parquet", FRAME.to_parquet()),
        ("nc", bytes(FRAME.to_xarray().to_netcdf(engine="scipy"))),
    ]


def mutated(content, rng):
    for _ in range(rng.choice([1, 1, 1, 2, 2, 4])):
        word, how = rng.choice(WORDS).encode(), rng.randrange(5)
        if how < 2:
            at = rng.randrange(len(content) + 1)
            piece = rng.choice([word, word, b"\xff", content[at : at + 30]])
            content = content[:at] + piece + content[at + rng.choice([0, 1, 1, 1, 25, 10**6]) :]
            continue
        pieces = re.split(rb"(\n)" if how == 2 else rb"([,; \n<>])", content)
        at = 2 * rng.randrange(min(len(pieces) // 2 + 1, rng.choice([6, 10**6])))
        if how == 4 and pieces[at]:  # wherever it stands
            content = content.replace(pieces[at], word[:20])
        else:
            pieces[at] = rng.choice([word, rng.choice(pieces)])
            content = b"".join(pieces)
    return content


def with_mutated_part(content, rng):
    book, file = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    chosen = rng.choice([name for name in book.namelist() if "sheet" in name or "book" in name])
    with zipfile.ZipFile(file, "w") as changed:
        for name in book.namelist():
            part = book.read(name)
            changed.writestr(name, mutated(part, rng) if name == chosen else part)
    return file.getvalue()


@contextmanager
def capped():
    """Work that never ends, or asks for gigabytes, fails the case and not the machine."""
    limits, pages = resource.getrlimit(resource.RLIMIT_AS), Path("/proc/self/statm")
    handler = signal.signal(signal.SIGPROF, lambda *_: pytest.fail("over the cap on time"))
    if pages.exists() and limits[0] == resource.RLIM_INFINITY:
        used = int(pages.read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + CAP_MB * 10**6, limits[1]))
    signal.setitimer(signal.ITIMER_PROF, CAP_S)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        resource.setrlimit(resource.RLIMIT_AS, limits)


def was_read(read, saved, seed):
    rng = random.Random(seed)
    kind, content = rng.choice(originals())
    mutate = with_mutated_part if kind == "xlsx" and seed % 4 else mutated
    paths = [saved(mutate(content, rng), f"fuzz.{kind}")]
    if seed % 5 == 0:
        other = content.replace(b"load_5", b"load_9").replace(b"wind_9", b"load_7")
        paths.append(saved(other.replace(b"status_4-5", b"status_5-6"), f"fuzz-too.{kind}"))
    options = {"columns": {"Speed": "wind_9"}, "drop_missing": seed % 3 > 0}
    options |= rng.choice([{}, rng.choice(OPTIONS)]) | rng.choice([{}, rng.choice(OPTIONS)])
    try:
        with capped(), warnings.catch_warnings(action="ignore"):
            inputs = read(paths, **options)
    except InputError as error:
        assert "fuzz" in str(error)
        return False
    assert np.isfinite(inputs.values).all()
    assert inputs.values.shape == (len(inputs.row), len(inputs.columns)) and len(inputs.row)
    assert all(x is None or len(x) == len(inputs.row) for x in (inputs.labels, inputs.times))
    assert inputs.times is None or (inputs.instants.is_unique and inputs.times.notna().all())
    return True


def test_damaged_table_gives_rows_or_an_input_error(read, saved):
    outcomes, faults = [], {}
    for seed in range(CASES):
        try:
            outcomes.append(was_read(read, saved, seed))
        except (Exception, pytest.fail.Exception) as error:
            frames = traceback.extract_tb(error.__traceback__)
            where = [frame.name for frame in frames if "pttc_toolkit" in frame.filename]
            faults[seed] = f"{error!r:.200} in {where[-1:]}"
    print(f"{sum(outcomes):,} of {CASES:,} cases were read, and {len(faults)} failed.")
    assert not faults, "\n".join(f"{seed}: {fault}" for seed, fault in faults.items())
    assert any(outcomes) and not all(outcomes)
