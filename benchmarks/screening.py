"""Screened against unscreened runs, on published years.

Run ``python -m benchmarks.screening``, and add ``--rts FOLDER`` for RTS-GMLC; see `accuracy`.
"""

import argparse
import json
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from tabulate import tabulate

import pttc_toolkit as pttc

from .accuracy import rts
from .year import texas_hours

TRANSFERS = (("area 7", "area 5"), ("area 5", "area 7"), ("area 6", "area 8"))


def compare(study: pttc.Study, rows: Any, n_jobs: int) -> list[str]:
    """How the two runs differ, what the screen did, and their CPU times."""
    runs, seconds = [], []
    for screening in (True, False):
        began = time.process_time()
        runs.append(study.evaluate(rows, n_jobs, screening=screening))
        seconds.append(time.process_time() - began)
    counts = json.loads(runs[0].attrs["screening"])
    screened, plain = (run.to_dataframe() for run in runs)
    same = (screened[["case", "element"]] == plain[["case", "element"]]).all(axis=1)
    same &= np.isclose(screened.shortfall_mw, plain.shortfall_mw, 1e-3, 0.1)
    gap = np.abs(screened.ttc_mw.fillna(-1) - plain.ttc_mw.fillna(-1)).max()
    whole = len(plain), (plain.ttc_mw > 0).sum(), (~same).sum(), counts["missed"], *seconds
    return [f"{gap:.4f}", *(f"{x:,.0f}" for x in whole)]


def _studies(folder: Path | None) -> Iterator[tuple[str, pttc.Study, Any]]:
    if folder is not None:
        yield "RTS-GMLC, area 3 to area 1", *rts("rts-3-to-1", folder)
    texas, hours = texas_hours(50)
    for source, sink in TRANSFERS:
        study = texas.replace(transfer={"sources": [source], "sinks": [sink]})
        yield f"`texas2000`, {source} to {sink}", study, hours


def main() -> None:
    """Run both ways, and print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rts", type=Path, metavar="FOLDER")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    warnings.simplefilter("ignore", pttc.PttcWarning)
    rows = [[name, *compare(study, x, args.jobs)] for name, study, x in _studies(args.rts)]
    header = ["Study", "Largest difference, MW", "Hours", "Above 0 MW"]
    header += ["Other pair or shortfall", "Misses", "Screened, s", "Unscreened, s"]
    print(tabulate(rows, header, tablefmt="github", disable_numparse=True))


if __name__ == "__main__":
    main()
