"""An assessment as a page to hand over: how much room there is, when not, why, and what to lift."""

import calendar
import json
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..display import spoken
from ..weights import mean_of
from . import assessment, zeros
from .html import Page, Section, caution, closing_sections, path_of
from .notes import stored, zero_causes

SHOWN_LIMITERS = 10
TELLING = 0.3  #: the least correlation with a full path at which an input is named
_ABOUT_GAINS = (
    "Each line solves again, without that limit in any case, the rows in which it binds. The lines "
    "are ranked by their gain for each limit lifted. Where only a sample of the rows is solved, ± "
    "is twice the standard error. No impedance changes, so a new circuit would gain another "
    "amount: test one with pttc compare."
)


def _room(result: xr.Dataset) -> str:
    one = result.sel(confidence=0.95, method="nearest")
    low, high = one.atc_interval_mw.sel(error="total").values
    return (
        f"ATC is {one.atc_mw.item():z,.1f} MW at {100 * one.confidence.item():g} % confidence "
        f"(95 % interval {low:z,.1f} to {high:z,.1f}). "
        f"The mean TTC is {one.mean_mw.item():,.1f} MW."
    )


def _extremes(shares: pd.Series, names: Any, count: int) -> str:
    count, ranked = min(count, len(shares) // 2), shares.sort_values(ascending=False, kind="stable")
    most, least = (
        ", ".join(f"{names(key)} ({100 * share:.0f} %)" for key, share in part.items())
        for part in (ranked[:count], ranked[::-1][:count])
    )
    return f"most often {most}; and least often {least}"


def _telling_input(result: xr.Dataset, is_zero: xr.DataArray) -> str:
    """A sentence on the input that goes most closely with a full path, if any does."""
    with np.errstate(all="ignore"):
        closeness = abs(xr.corr(result.inputs, is_zero, "sample")).fillna(0.0)
    if not closeness.size or closeness.max() < TELLING:
        return ""
    values = result.inputs.isel(input=closeness.argmax("input"))
    full, other = (mean_of(result, values.where(is_zero == x)) for x in (1, 0))
    return (
        f" The input that goes most closely with it is {values['input'].item()}, which averages "
        f"{full:,.4g} when the path is full, and {other:,.4g} otherwise."
    )


def _when_full(result: xr.Dataset, months: xr.Dataset | None, hours: xr.Dataset | None) -> str:
    is_zero = (result.ttc_mw == 0).where(result.ttc_mw.notnull())
    share = mean_of(result, is_zero)
    count, total = int(is_zero.sum()), is_zero.count().item()
    text = f"TTC is 0 MW in {count:,} of {total:,} rows ({100 * share:.1f} %)."
    if months is not None and share < 1:
        in_month = _extremes(
            months.zero_share.to_series(), lambda m: f"in {calendar.month_name[m]}", 3
        )
        text += f" That happens {in_month}."
    if hours is not None and share < 1:
        text += (
            f" In the day it is {_extremes(hours.zero_share.to_series(), 'at {:02}:00'.format, 1)}."
        )
    return text + _telling_input(result, is_zero)


def _why(result: xr.Dataset) -> str:
    kinds = stored(result.attrs, "zero_kinds")
    counts = "; ".join(f"{kind['kind']}, {kind['count']:,}" for kind in kinds)
    text = f"The solved rows at 0 MW are of these kinds: {counts}. " * bool(kinds)
    causes = [
        spoken(x["case"], x["limit"], x["element"]) for x in stored(result.attrs, "zeros")[:3]
    ]
    return text + f"The commonest causes are {'; '.join(causes)}." * bool(causes)


def _first_upgrade(result: xr.Dataset) -> str:
    gains = stored(result.attrs, "gains")
    if not gains or max(gain["gain_mw"] for gain in gains) < 0.05:
        return "No limit gains anything when it is lifted alone." * bool(gains)
    best = gains[0]
    if len(best["limiters"]) == 1:
        return f"Lifting {best['limiters'][0]} would add {best['gain_mw']:,.1f} MW to the mean TTC."
    text = (
        f"Lifting both {' and '.join(best['limiters'])} would add {best['gain_mw']:,.1f} MW to the "
        "mean TTC. If only one is lifted, the other takes over."
    )
    if singles := [gain for gain in gains if len(gain["limiters"]) == 1]:
        name, mw = singles[0]["limiters"][0], singles[0]["gain_mw"]
        text += f" The best single limit is {name}, at {mw:,.1f} MW."
    return text


def _kind_table(result: xr.Dataset) -> list[list[str]]:
    rows = [
        [kind["kind"], f"{kind['count']:,}", f"{100 * kind['share']:.1f} %", zeros.about_kind(kind)]
        for kind in stored(result.attrs, "zero_kinds")
    ]
    return [["Kind", "Rows", "Share", "What it means"], *rows] if rows else []


def _binding_table(binding: xr.Dataset) -> list[list[str]]:
    top = binding.isel(cause=slice(SHOWN_LIMITERS)).to_dataframe()
    rows = [
        [x.Index, f"{100 * x.share:.1f} %", f"{100 * x.tail_share:.1f} %"] for x in top.itertuples()
    ]
    return [["Limit and case", "All rows", "The lowest 5 %"], *rows]


def page(
    result: xr.Dataset,
    method: Any,
    binding: xr.Dataset,
    months: xr.Dataset | None,
    hours: xr.Dataset | None,
) -> Page:
    """The arguments are those of `assessment.summary`."""
    from .. import plots

    whole = assessment.summary(result, method, binding, months, hours)
    attrs, has_zeros = result.attrs, bool((result.ttc_mw == 0).any())
    answer = {
        "Room": _room(result),
        "When the path is full": _when_full(result, months, hours) if has_zeros else "",
        "Why": _why(result),
        "What to study first": _first_upgrade(result),
        **caution([attrs], assessment.doubts(result, method)),
    }
    pictures: dict[str, Any] = {}
    if months is not None or hours is not None:
        pictures["Each month and hour of the day."] = partial(plots.plot_calendar, result)
    if has_zeros:
        pictures["The TTC that each share of the rows reaches."] = partial(
            plots.plot_duration, result
        )
    else:
        pictures["The distribution of TTC, with TRM and ATC."] = partial(plots.plot_pdf, result)
    sections = [
        Section(
            "Limiters, by what lifting each would gain", _ABOUT_GAINS, assessment.gain_table(result)
        ),
        Section(
            "Why TTC is 0 MW", table=_kind_table(result), items=zero_causes(attrs, attrs["runs"])
        ),
        Section("How often each limit binds", table=_binding_table(binding)),
        Section("TTC, TRM and ATC", table=whole.table),
        Section("By month, in MW", table=whole.second_table),
        Section("Data and method", facts=whole.facts),
        *closing_sections(attrs, {"": attrs}, assessment.own_notes(result, method)),
    ]
    subtitle = f"Transfer capability {path_of(json.loads(attrs['study']))}"
    return Page(whole.title, subtitle, {k: x for k, x in answer.items() if x}, pictures, sections)
