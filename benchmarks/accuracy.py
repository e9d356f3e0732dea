"""Each method's error against exact TTC on the same rows, and how often its intervals hold.

Run ``python -m benchmarks.accuracy``. Each seed runs in one process on one thread.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from typing import Any

import numpy as np
from tabulate import tabulate
from threadpoolctl import threadpool_limits

import pttc_toolkit as pttc

SAMPLES = 10_000
TRIALS = (
    ("ieee118", "adaptive", 56),
    ("ieee118-outages-20", "adaptive", 56),
    ("switching", "adaptive", 56),
    ("ieee118", "adaptive", 556),
    ("ieee118-outages-20", "adaptive", 556),
    ("pegase1354", "adaptive", 300),
    ("ieee118", "ddspce", 556),
    ("ieee118", "mcs", 556),
)
HEADINGS = ["Mean", "Std", "ATC 80 %", "ATC 95 %", "ATC 99 %"]


@cache
def _population(name: str) -> tuple[pttc.Study, Any]:
    if name == "switching":  # two contingencies take turns, and one's margin dips and recovers
        study = pttc.load_study("ieee118").replace(
            contingencies=["88-89", "89-92#1", "89-90#2", "85-89", "100-103", "103-110", "92-93"],
            transfer={"sinks": [88, 90, 91, 92, 103, 104, 105, 106]},
        )
    else:
        study = pttc.load_study(name)
    pttc.assess(study, samples=20, runs=10, progress=False)  # loads the kernels before any timing
    return study, study.sample(SAMPLES, rng=0)


def _assess(name: str, method: str, runs: int | None, seed: int) -> tuple[np.ndarray, float]:
    """A row for each heading: the value and the surrogate's interval. Then the wall time."""
    warnings.simplefilter("ignore", pttc.PttcWarning)
    (study, rows), began = _population(name), time.perf_counter()
    with threadpool_limits(1):
        result = pttc.assess(study, method, rows, runs=runs, rng=seed, n_jobs=1, progress=False)
    seconds, part = time.perf_counter() - began, result.sel(confidence=[0.8, 0.95, 0.99])
    values = np.hstack([part[f"{x}_mw"] for x in ("mean", "std", "atc")])
    bounds = [part[f"{x}_interval_mw"].sel(error="surrogate") for x in ("mean", "std", "atc")]
    return np.column_stack([values, np.vstack(bounds)]), seconds


def main() -> None:
    """Print the errors of the first five seeds, then the coverage over all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    seeds, errors, coverage, exact = range(parser.parse_args().seeds), [], [], {}
    with ProcessPoolExecutor() as pool:
        for name, method, runs in TRIALS:
            if name not in exact:
                exact[name] = pool.submit(_assess, name, "mcs", None, 0).result()
            truth, label = exact[name][0][:, 0], [f"`{name}`", f"`{method}`", runs]
            found, seconds = zip(
                *pool.map(partial(_assess, name, method, runs), seeds), strict=True
            )
            value, low, high = np.transpose(found, (2, 0, 1))
            miss = np.median(np.abs(value - truth)[:5], axis=0)
            cells = [f"{100 * x:.3f} %" for x in miss[:2] / truth[:2]] + [
                f"{x:.2f}" for x in miss[2:]
            ]
            errors.append([*label, *cells, f"{np.median(seconds):.1f}", f"{exact[name][1]:.1f}"])
            # Two solutions of one row, in different batches, agree to well within a kilowatt.
            holds = ((low - 1e-3 <= truth) & (truth <= high + 1e-3)).sum(axis=0)
            widths = np.median(high - low, axis=0)
            coverage.append(label + [f"{n} ({w:.2f})" for n, w in zip(holds, widths, strict=True)])
    headers = ["Study", "Method", "Runs", *HEADINGS]
    options: dict[str, Any] = {"tablefmt": "github", "disable_numparse": True}
    print("Median absolute error over five seeds; ATC in MW.\n")
    print(tabulate(errors, [*headers, "Time, s", "All rows, s"], **options))
    print(f"\nSeeds, of {len(seeds)}, whose interval holds the exact value (median width, MW).\n")
    print(tabulate(coverage, headers, **options))


if __name__ == "__main__":
    main()
