"""Importance sampling against plain sampling, for the 99.9 % ATC under ten rare outages."""

from itertools import combinations

import numpy as np

import pttc_toolkit as pttc

from .year import Table

#: The paper's four lines, and six more around its sinks.
LINES = ["89-90#1", "90-91", "89-92#1", "92-94", "77-82", "82-96", "83-84", "92-93", "83-85"]
LINES += ["94-100"]
CHANCE, CONFIDENCE, SEEDS = 0.001, 0.999, 100
RUNS = [("random", n) for n in (1000, 4000, 16_000)] + [("importance", n) for n in (1000, 4000)]
ROWS = (400_000, 10_000, 200)  #: of the reference, for each state with 0, 1 or 2 lines out


def reference_mw(study: pttc.Study) -> float:
    """The quantile of the mixture of the lines' states, each solved on rows of its own."""
    ttc, weights, rng = [], [], np.random.default_rng(10_000)
    for count, size in enumerate(ROWS):
        for lines in combinations(LINES, count):
            rows = study.sample(size, rng).assign(**{f"status_{line}": 0 for line in lines})
            ttc.append(study.evaluate(rows, progress=False).ttc_mw.values)
            chance = CHANCE**count * (1 - CHANCE) ** (len(LINES) - count)
            weights.append(np.full(size, chance / size))
    options: dict = {"weights": np.concatenate(weights), "method": "inverted_cdf"}
    return float(np.nanquantile(np.concatenate(ttc), 1 - CONFIDENCE, **options))


def measure() -> Table:
    """The error of each design at each number of runs, over the seeds."""
    study = pttc.load_study("ieee118")
    exact, study = reference_mw(study), study.replace(outages=dict.fromkeys(LINES, CHANCE))
    table = [["Design", "Runs", f"RMS error of {exact:.1f} MW", f"Intervals that hold, of {SEEDS}"]]
    table[0] += ["Their median width, MW"]
    for design, runs in RUNS:
        options: dict = {"samples": runs, "design": design, "confidence": [CONFIDENCE]}
        errors, intervals = [], []
        for seed in range(SEEDS):
            result = pttc.assess(study, "mcs", rng=seed, progress=False, **options)
            errors.append(result.atc_mw.item() - exact)
            intervals.append(result.atc_interval_mw.sel(error="total").values.ravel())
        low, high = np.transpose(intervals)
        held = ((low <= exact) & (exact <= high)).sum()
        figures = f"{np.sqrt(np.mean(np.square(errors))):.2f}", f"{held}"
        table.append([f"`{design}`", f"{runs:,}", *figures, f"{np.median(high - low):.1f}"])
    return table
