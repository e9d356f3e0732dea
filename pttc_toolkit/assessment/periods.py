"""ATC by month, season or hour of the day, for rows that have times."""

import numpy as np
import xarray as xr

from ..datasets import labelled, times_of
from ..errors import InputError, listing
from ..reports.binding import binding
from ..weights import quantile, weights_of

PERIODS = ("month", "season", "hour")
_SEASONS = np.array(["DJF", "MAM", "JJA", "SON"], dtype=object)


def atc_by(result: xr.Dataset, period: str) -> xr.Dataset:
    """See `Assessment.atc_by`."""
    if period not in PERIODS:
        raise InputError(f"there is no period {period!r}; choose from {listing(PERIODS)}.")
    times, known = times_of(result), result.ttc_mw.notnull().values
    if not known.any():
        raise InputError("none of these rows has a TTC.")
    key = np.asarray(times.month % 12 // 3 if period == "season" else getattr(times, period))
    rows = xr.Dataset({name: result[name] for name in ("ttc_mw", "case", "limit", "element")})
    keys = np.unique(key[known])
    parts = [rows.isel(sample=known & (key == each)) for each in keys]
    ttc = [(part.ttc_mw.values, weights_of(part)) for part in parts]
    confidence = result.confidence.variable
    mean = xr.Variable(period, [np.average(x, weights=w) for x, w in ttc])
    low = xr.Variable(
        (period, *confidence.dims), [quantile(x, 1 - confidence.values, w) for x, w in ttc]
    )
    named = [(part["limit"] != "").any() for part in parts]  # an expansion predicts no limits
    causes = [binding(p).cause.item(0) if has else "" for p, has in zip(parts, named, strict=True)]
    variables = {
        "atc_mw": low - result.etc_mw.item() - result.cbm_mw.item(),
        "trm_mw": mean - low,
        "mean_mw": mean,
        "median_mw": (period, [np.median(x) if w is None else quantile(x, 0.5, w) for x, w in ttc]),
        "zero_share": (period, [np.average(x == 0, weights=w) for x, w in ttc]),
        "rows": (period, [len(x) for x, _ in ttc]),
        "cause": (period, np.array(causes, dtype=object)),
    }
    labels = _SEASONS[keys] if period == "season" else keys
    return labelled(variables, {period: labels, "confidence": confidence})
