"""Whether a forecast's margin holds on RTS-GMLC, and what the default saves on a day of Texas."""

import time
from pathlib import Path

import numpy as np

import pttc_toolkit as pttc

from .accuracy import rts
from .year import YEAR, Table

LEVELS = [0.8, 0.9, 0.95]
TRANSFERS = (("area 3", "area 1"), ("area 2", "area 1"), ("area 3", "area 2"))
BACKTEST = {"start": "2020-07-01", "every": 7, "members": 100, "confidence": LEVELS, "rng": 0}
DAY = {"start": "2016-06-15", "end": "2016-06-16", "members": 1000, "confidence": LEVELS, "rng": 0}


def backtests(folder: Path) -> Table:
    """A row for each transfer and confidence. Only the wind has actuals."""
    table = [["Transfer", "ATC", "Hours above 0 MW", "Held in those, %", "Mean MW posted"]]
    table[0] += ["Pinball loss", "That of the best flat margin", "Less by, %"]
    data, actuals = sorted(folder.glob("DAY_AHEAD_*.csv")), next(folder.rglob("REAL_TIME_wind.csv"))
    shared = rts("rts-3-to-1", folder)[0]
    for source, sink in TRANSFERS:
        study = shared.replace(transfer={"sources": [source], "sinks": [sink]})
        result = pttc.forecast(study, data, actuals, method="mcs", **BACKTEST)  # type: ignore[arg-type]
        for level in LEVELS:
            one = result.sel(confidence=level)
            held, gain = one.held_share_above_zero, 1 - one.pinball_mw / one.flat_pinball_mw
            figures = 100 * held, one.mean_atc_mw, one.pinball_mw, one.flat_pinball_mw, 100 * gain
            names = f"{source} to {sink}", f"{100 * level:g} %", f"{one.hours_above_zero.item()}"
            table.append([*names, *(f"{x.item():.1f}" for x in figures)])
    return table


def texas_day() -> Table:
    """The default against every member solved, each from a new study."""
    runs, seconds = [], []
    for method in (None, "mcs"):
        study = pttc.load_study("texas2000")
        study = study.replace(errors=[{"inputs": "load_*", "relative_std": 0.03}])
        began = time.process_time()
        runs.append(pttc.forecast(study, YEAR, method=method, **DAY))  # type: ignore[arg-type]
        seconds.append(time.process_time() - began)
    found, exact = runs
    errors = 100 * abs(found.atc_mw - exact.atc_mw) / exact.mean_mw
    return [
        ["Figure", "Value"],
        ["CPU minutes, every member solved", f"{seconds[1] / 60:.1f}"],
        [f"CPU minutes, the default (`{found.attrs['method']}`)", f"{seconds[0] / 60:.1f}"],
        ["The first over the second", f"{seconds[1] / seconds[0]:.1f}"],
        ["Members solved in full, an hour", f"{found.runs.mean():.0f}"],
        ["Members solved in the shortlisted cases, an hour", f"{found.short_runs.mean():.0f}"],
        ["Different limiters in the hours' tails", f"{len(np.unique(exact.limiter))}"],
        ["Largest error of ATC at 80 to 95 %, in % of the hour's mean TTC", f"{errors.max():.2f}"],
        ["Median error", f"{errors.median():.2f}"],
    ]
