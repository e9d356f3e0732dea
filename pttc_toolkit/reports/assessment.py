"""An assessment in words and as JSON.

``method`` is the result's line in the table of methods. ``months`` and ``hours`` are as
`Assessment.atc_by` gives them, or None unless the rows have times in more than one.
"""

import calendar
import json
from typing import Any

import numpy as np
import xarray as xr

from ..display import Summary
from ..errors import listing
from ..weights import mean_of, weights_of
from .notes import notes_of, stored

POOR_FIT = 0.1  #: validation error, as a share of the variance of TTC
POOR_ATC = 0.15  #: reach of the surrogate's interval on an ATC, in standard deviations of TTC
_STOPPED = {
    "population": "every row was solved",
    "budget": "stopped at the budget",
    "error target": "stopped at the error target",
    "tolerance": "stopped at the tolerance",
}


def _reach(result: xr.Dataset) -> xr.DataArray:
    """How far the surrogate's interval reaches from each ATC, in MW."""
    return abs(result.atc_interval_mw.sel(error="surrogate") - result.atc_mw).max("bound")


def _unseen(result: xr.Dataset, method: Any) -> tuple[str, bool]:
    """A sentence on the rows that are unlike any run, and whether they could decide an ATC."""
    if not (found := stored(result.attrs, "unseen")):
        return "", False
    text = (
        f"No run had values of {listing(found['inputs'])} like those of {found['rows']:,} rows, "
        f"whose TTC is unknown and may be 0 MW. Raise runs, or use method {method.instead}."
    )
    share = found.get("share", found["rows"] / result.sizes["sample"])
    return text, 2 * share >= 1 - result.confidence.max().item()


def doubts(result: xr.Dataset, method: Any) -> list[str]:
    """Where the method's figures should not be trusted, and what to do about it."""
    if result.attrs["stopped"] == "population":
        return []
    error, reach = result.attrs.get("validation_error", 0.0), _reach(result).max().item()
    tolerance = result.attrs.get("tolerance_mw", np.inf)
    remedy = f"Raise runs, or use method {method.instead}"
    messages, runs = [], result.attrs["runs"]
    alike = not method.chooses_rows and result.std_mw < 1e-6  # margins would show another value
    if alike and 3 / runs > 1 - result.confidence.max():  # the rule of three
        messages.append(
            f"All {runs:,} runs gave the same TTC, which cannot rule out another value in "
            f"{300 / runs:.1f} % of the rows. {remedy}."
        )
    elif error > POOR_FIT:
        messages.append(
            f"The surrogate is poor: it misses {100 * min(error, 1):.0f} % of the variance of TTC, "
            f"and ATC may be off by {reach:.1f} MW or more. {remedy}."
        )
    elif result.attrs["stopped"] == "budget" and reach > tolerance:
        messages.append(
            f"The budget ran out before the tolerance of {tolerance:g} MW: ATC may be off by "
            f"{reach:.2f} MW. {remedy}."
        )
    unseen, decides = _unseen(result, method)
    return messages + [unseen] * decides


def _rows_beyond(result: xr.Dataset, confidence: float) -> float:
    """How many of the rows that have a TTC lie in the tail."""
    known = result.ttc_mw.notnull().values
    if (weights := weights_of(result, known)) is None:
        return known.sum() * (1 - confidence)
    filled = weights[np.argsort(result.ttc_mw.values[known])].cumsum()
    return (filled <= (1 - confidence) * filled[-1]).sum()


def own_notes(result: xr.Dataset, method: Any) -> list[str]:
    """The `doubts`, and then what belongs in a report but is no cause for a warning."""
    notes, size = doubts(result, method), result.ttc_mw.count().item()
    reach = _reach(result)
    if reach.max() > max(POOR_ATC * result.std_mw.item(), 0.5) and not notes:
        level = 100 * reach.idxmax().item()
        notes.append(
            f"The tail is poorly known: ATC at {level:g} % may be off by {reach.max().item():.1f} "
            "MW. Use method adaptive or mcs, with more runs."
        )
    if (unseen := _unseen(result, method)[0]) and unseen not in notes:
        notes.append(unseen)
    if _rows_beyond(result, highest := result.confidence.max().item()) < 10:
        more = "runs" if size < result.sizes["sample"] - result.attrs["failures"] else "rows"
        notes.append(
            f"{size:,} {more} leave fewer than ten beyond {100 * highest:g} %; use more {more}."
        )
    if json.loads(result.attrs["options"]).get("train"):
        notes.append(
            "The runs were chosen with train. The surrogate's interval takes its errors on them "
            "for those on the other rows, which holds only if they are as typical as random rows."
        )
    if "not_saved" in result.attrs:
        notes.append(result.attrs["not_saved"])
    if (result.atc_mw < 0).any():
        notes.append("A negative ATC means that ETC and CBM exceed the TTC at that confidence.")
    if method.chooses_rows and result.attrs["stopped"] != "population":
        if "zeros" in result.attrs:
            notes.append("The shares of 0 MW are of the solved rows, which are no random sample.")
        if stored(result.attrs, "gains"):
            notes.append(
                "The gains are rough: they are measured on the rows that the method chose."
            )
    return notes


def gain_table(result: xr.Dataset) -> list[list[str]]:
    """The limiters, by what lifting each would gain."""
    table = [["Lifting the limit", "Mean TTC gains, MW", "Rows freed from 0 MW", "It binds in"]]
    for gain in stored(result.attrs, "gains"):
        error = f" ± {2 * gain['error_mw']:.1f}" * (gain["error_mw"] >= 0.025)
        shares = (f"{100 * gain[name]:.1f} %" for name in ("freed_share", "share"))
        table.append([" and ".join(gain["limiters"]), f"{gain['gain_mw']:z,.1f}{error}", *shares])
    return table if table[1:] else []


def _notes(result: xr.Dataset, method: Any) -> list[str]:
    lines = [
        f"  {limiter}: {gain} MW; it binds in {share} of the rows"
        + f", and {freed} would leave 0 MW" * (freed != "0.0 %")
        for limiter, gain, freed, share in gain_table(result)[1:]
    ]
    gains = ["What lifting a limit would add to the mean TTC:", *lines] if lines else []
    return own_notes(result, method) + gains + notes_of(result.attrs, result.attrs["runs"])


def _span(interval: xr.DataArray, error: str) -> str:
    return "{:.2f} to {:.2f}".format(*interval.sel(error=error).values)


def _month_table(months: xr.Dataset) -> list[list[str]]:
    months = months.isel(confidence=abs(months.confidence.values - 0.95).argmin())
    atc = f"ATC {100 * months.confidence.item():g} %"
    table = [["Month", "Mean TTC", "  Median", atc, " At 0 MW", "Binds most often"]]
    for row in months.to_dataframe().itertuples():
        figures = [f"{mw:8.1f}" for mw in (row.mean_mw, row.median_mw, row.atc_mw)]
        zero = f"{100 * row.zero_share:6.1f} %"
        table.append([calendar.month_abbr[row.Index], *figures, zero, row.cause])
    return table


def _circumstances(result: xr.Dataset, hours: xr.Dataset | None) -> dict[str, str]:
    """The hours of least and most room, and the exchange to which the transfer adds."""
    facts = {}
    if hours is not None:
        mean = hours.mean_mw.to_series()
        facts["Time of day"] = (
            f"mean TTC is lowest at {mean.idxmin():02}:00 ({mean.min():.1f} MW) and highest at "
            f"{mean.idxmax():02}:00 ({mean.max():.1f} MW)"
        )
    if "total_mw" in result and result.exchange_mw.count():
        facts["Exchange"] = (
            f"{mean_of(result, result.exchange_mw):.1f} MW already (mean of the solved rows)"
        )
        # An earlier release gave an insecure row its exchange as a total.
        totals = result.total_mw.where(("counter_transfer_mw" in result) | (result.ttc_mw > 0))
        if count := totals.count().item():
            total_mw = mean_of(result, totals)
            facts["Secure exchange"] = f"{total_mw:.1f} MW (mean of the {count:,} rows with one)"
    return facts


def summary(
    result: xr.Dataset,
    method: Any,
    binding: xr.Dataset,
    months: xr.Dataset | None,
    hours: xr.Dataset | None,
) -> Summary:
    """The readable report. ``binding`` is as `Assessment.binding` gives it."""
    attrs, size = result.attrs, result.sizes["sample"]
    source = json.loads(attrs["options"])["data"] or "the study's distributions"
    dropped = f", without {attrs['dropped_rows']:,} dropped" if attrs["dropped_rows"] else ""
    shares = binding.isel(cause=slice(3))
    stages = zip(result.stage.values, result.time_s.values, strict=True)
    facts = {
        "Population": f"{size:,} rows of {result.sizes['input']:,} inputs from {source}{dropped}",
        "Method": f"{attrs['method']}, seed {attrs['seed']}",
        **({"Regressor": attrs["regressor"]} if "regressor" in attrs else {}),
        **({"Chosen because": attrs["method_reason"]} if "method_reason" in attrs else {}),
        "Solver runs": f"{attrs['runs']:,} ({_STOPPED[attrs['stopped']]})",
        "Solver failures": f"{attrs['failures']:,}",
    }
    if "validation_error" in attrs and attrs["stopped"] != "population":
        facts["Validation error"] = f"{attrs['validation_error']:.2g} of the variance of TTC"
    zero, whole = mean_of(result, (result.ttc_mw == 0).where(result.ttc_mw.notnull())), "rows"
    if (weights := weights_of(result)) is not None:
        facts["Population"] += f", with weights from {weights.min():g} to {weights.max():g}"
        whole = "rows, by weight"
    facts |= {
        "TTC of 0 MW": f"{100 * zero:.2f} % of the {whole}",
        "Binding limits": "; ".join(
            f"{cause} ({100 * share:.1f} %)"
            for cause, share in zip(shares.cause.values, shares.share.values, strict=True)
        ),
        **_circumstances(result, hours),
        "ETC, CBM": f"{result.etc_mw.item():g} MW, {result.cbm_mw.item():g} MW",
        "Time": ", ".join(f"{stage} {seconds:.2f} s" for stage, seconds in stages),
    }
    rows = [("Mean TTC", "mean", result), ("Standard deviation", "std", result)]
    for name in ("trm", "atc"):
        for level in result.confidence.values:
            rows.append((f"{name.upper()} {100 * level:g} %", name, result.sel(confidence=level)))
    errors = {"population": "finite population"}
    if attrs["stopped"] != "population":
        errors["surrogate"] = "surrogate" if method.predicts else "unsolved rows"
    table = [["", "    MW", *(f"95 % interval: {heading}" for heading in errors.values())]]
    for label, name, part in rows:
        spans = [_span(part[f"{name}_interval_mw"], error) for error in errors]
        table.append([label, f"{part[f'{name}_mw'].item():7.2f}", *spans])
    title = json.loads(attrs["study"]).get("title") or "Assessment"
    by_month = [] if months is None else _month_table(months)
    return Summary(title, facts, table, _notes(result, method), by_month)


def as_json(result: xr.Dataset, method: Any, months: xr.Dataset | None) -> dict[str, Any]:
    """The figures that ``pttc assess --json`` prints."""

    def plain(values: xr.DataArray) -> Any:
        for dim in ("month", "error", "confidence"):
            if dim in values.dims:
                return {str(key): plain(values.sel({dim: key})) for key in values[dim].values}
        return values.values.tolist()

    attrs, names = result.attrs, ("mean", "std", "trm", "atc")
    return {
        "method": attrs["method"],
        "method_reason": attrs.get("method_reason", ""),
        "runs": attrs["runs"],
        **{f"{name}_mw": plain(result[f"{name}_mw"]) for name in (*names, "etc", "cbm")},
        **{f"{name}_interval_mw": plain(result[f"{name}_interval_mw"]) for name in names},
        "samples": result.sizes["sample"],
        "seed": int(attrs["seed"]),
        "stopped": attrs["stopped"],
        "failures": attrs["failures"],
        "notes": _notes(result, method),
        **{name: stored(attrs, name) for name in ("zeros", "set_aside", "zero_kinds", "gains")},
        "monthly_atc_mw": {} if months is None else plain(months.atc_mw),
    }
