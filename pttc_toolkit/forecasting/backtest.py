"""How the posted figures fared against what came, beside the best flat margin."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import betainc

HELD_MW = 0.01  #: the solver's tolerance: a figure that is too high by less has held
ALIKE = "6h"  #: hours this near to each other count as one trial, since errors last
MOST_MARGINS = 2000  #: that are tried in the search for the best flat one


def pinball_mw(posted: np.ndarray, actual: np.ndarray, confidence: Any) -> np.ndarray:
    """The mean loss, along the last axis. The true quantile has the least.

    A MW too many costs the confidence, and a MW too few the rest to 1.
    """
    over = posted - actual
    return np.maximum(confidence * over, (confidence - 1) * over).mean(axis=-1)


def best_flat_margin_mw(forecast: np.ndarray, actual: np.ndarray, confidence: float) -> float:
    """The MW to take off the forecast's TTC in every hour, down to 0, for the least loss."""
    kinks = np.unique(np.append(forecast - actual, forecast))
    margins = kinks[np.linspace(0, len(kinks) - 1, min(len(kinks), MOST_MARGINS)).astype(int)]
    losses = [pinball_mw(np.maximum(forecast - mw, 0.0), actual, confidence) for mw in margins]
    return float(margins[np.argmin(losses)])


def _tested(result: xr.Dataset) -> xr.Dataset:
    known = result.actual_ttc_mw + result.forecast_ttc_mw + result.mean_mw
    return result.isel(time=known.notnull().values)


def scores(result: xr.Dataset) -> dict[str, Any]:
    """Variables over ``confidence``, from the hours that have an actual TTC."""
    hours = _tested(result)
    if not hours.sizes["time"]:
        return {}
    confidence, reserved = hours.confidence.values, (hours.etc_mw + hours.cbm_mw).values
    forecast, actual = hours.forecast_ttc_mw.values, hours.actual_ttc_mw.values
    margins = np.array([best_flat_margin_mw(forecast, actual, level) for level in confidence])
    posted, flat = hours.atc_mw.values.T, np.maximum(forecast - margins[:, None], 0.0) - reserved
    room = actual - reserved
    held, is_positive = posted <= room + HELD_MW, posted > HELD_MW
    with np.errstate(invalid="ignore"):
        held_above_zero = (held & is_positive).sum(axis=1) / is_positive.sum(axis=1)
    found = {
        "held_share": held.mean(axis=1),
        "hours_above_zero": is_positive.sum(axis=1),
        "held_share_above_zero": held_above_zero,
        "mean_atc_mw": posted.mean(axis=1),
        "pinball_mw": pinball_mw(posted, room, confidence[:, None]),
        "flat_margin_mw": margins,
        "flat_mean_atc_mw": flat.mean(axis=1),
        "flat_pinball_mw": pinball_mw(flat, room, confidence[:, None]),
    }
    return {name: ("confidence", values) for name, values in found.items()}


def failed_levels(result: xr.Dataset) -> list[float]:
    """The confidences at which a figure above 0 MW held less often than chance explains."""
    hours, failed = _tested(result), []
    for level in result.confidence.values if "held_share" in result else ():
        one = hours.sel(confidence=level)
        trials = pd.DatetimeIndex(one.time[one.atc_mw > HELD_MW]).floor(ALIKE).nunique()
        held = trials * one.held_share_above_zero.item()
        # The chance of so few successes or fewer, for a count that need not be whole.
        if trials and held < trials and betainc(trials - held, held + 1, 1 - level) < 0.025:
            failed.append(float(level))
    return failed
