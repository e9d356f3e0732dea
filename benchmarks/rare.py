"""Importance sampling against plain sampling, for the 99.9 % ATC under ten rare outages."""

from itertools import combinations

import numpy as np
import pandas as pd

import pttc_toolkit as pttc

from .year import Table

#: The paper's four lines, and six more around its sinks.
MILD = ["89-90#1", "90-91", "89-92#1", "92-94", "77-82", "82-96", "83-84", "92-93", "83-85"]
MILD += ["94-100"]
CHANCE, CONFIDENCE, SEEDS = 0.001, 0.999, 100
RUNS = [("random", n) for n in (1000, 4000, 16_000)] + [("importance", n) for n in (1000, 4000)]
ROWS = (400_000, 10_000, 200)  #: of the reference, for each state with 0, 1 or 2 lines out


def severe(study: pttc.Study) -> list[str]:
    """The ten branches whose outage lowers the TTC of the base values most, but not to 0 MW."""
    labels = study.replace(contingencies=["all N-1"]).cases[1:]
    rows = pd.DataFrame(1 - np.eye(len(labels)), columns=[f"status_{label}" for label in labels])
    ttc = pd.Series(study.evaluate(rows, progress=False).ttc_mw.values, labels)
    return list(ttc[ttc > 0].nsmallest(10).index)


def reference_mw(study: pttc.Study, lines: list[str]) -> float:
    """The quantile of the mixture of the lines' states, each solved on rows of its own."""
    ttc, weights, rng = [], [], np.random.default_rng(10_000)
    for count, size in enumerate(ROWS):
        for out in combinations(lines, count):
            rows = study.sample(size, rng).assign(**{f"status_{line}": 0 for line in out})
            ttc.append(study.evaluate(rows, progress=False).ttc_mw.values)
            chance = CHANCE**count * (1 - CHANCE) ** (len(lines) - count)
            weights.append(np.full(size, chance / size))
    options: dict = {"weights": np.concatenate(weights), "method": "inverted_cdf"}
    return float(np.nanquantile(np.concatenate(ttc), 1 - CONFIDENCE, **options))


def _trials(study: pttc.Study, design: str, runs: int, exact: float) -> tuple[float, int, float]:
    """Over the seeds: the RMS error, how many intervals hold, and their median width."""
    options: dict = {"samples": runs, "design": design, "confidence": [CONFIDENCE]}
    errors, intervals = [], []
    for seed in range(SEEDS):
        result = pttc.assess(study, "mcs", rng=seed, progress=False, **options)
        errors.append(result.atc_mw.item() - exact)
        intervals.append(result.atc_interval_mw.sel(error="total").values.ravel())
    low, high = np.transpose(intervals)
    held = ((low <= exact) & (exact <= high)).sum()
    return np.sqrt(np.mean(np.square(errors))), held, np.median(high - low)


def _rows(name: str, study: pttc.Study, lines: list[str]) -> Table:
    exact, study = reference_mw(study, lines), study.replace(outages=dict.fromkeys(lines, CHANCE))
    found = {(design, runs): _trials(study, design, runs, exact) for design, runs in RUNS}
    plain = [(runs, trial[0]) for (design, runs), trial in found.items() if design == "random"]
    log_runs, log_errors = np.log(plain).T
    slope, offset = np.polyfit(log_runs, log_errors, 1)
    table = []
    for (design, runs), (error, held, width) in found.items():
        gain = np.exp((np.log(error) - offset) / slope) / runs
        table.append([name, f"{exact:.1f}", f"`{design}`", f"{runs:,}", f"{error:.2f}"])
        table[-1] += ["" if design == "random" else f"{gain:.1f}", f"{held}", f"{width:.1f}"]
    return table


def measure() -> Table:
    """The error of each design at each number of runs, for two sets of lines."""
    study = pttc.load_study("ieee118")
    header = ["Lines", "ATC, MW", "Design", "Runs", "RMS error, MW", "Times fewer runs"]
    header += [f"Intervals that hold, of {SEEDS}", "Their median width, MW"]
    return [header, *_rows("severe", study, severe(study)), *_rows("mild", study, MILD)]
