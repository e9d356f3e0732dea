"""A forecast in words, as a table of hours, and as JSON."""

import json
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..display import Summary
from ..errors import listing
from .assessment import POOR_FIT
from .cases import json_rows
from .html import Page, Section, caution, closing_sections, path_of
from .notes import notes_of, stored, zero_causes

SHOWN_HOURS = 72  #: of more, the report shows the first and the last day


def _percent(level: float) -> str:
    return f"{100 * level:g}"


def by_hour(result: xr.Dataset) -> pd.DataFrame:
    """A row for each hour. An interval is that of all errors together."""
    columns = {"time_utc": result.time_utc} if "time_utc" in result.coords else {}
    for name in ("atc", "trm"):
        for level in result.confidence.values:
            columns[f"{name}_{_percent(level)}_mw"] = result[f"{name}_mw"].sel(confidence=level)
    names = ["mean_mw", "forecast_ttc_mw", "actual_ttc_mw", "etc_mw", "cbm_mw", "limiter"]
    columns |= {name: result[name] for name in names if name in result}
    total = result.atc_interval_mw.isel(error=-1)
    for level in result.confidence.values:
        for bound in result.bound.values:
            columns[f"atc_{_percent(level)}_{bound}_mw"] = total.sel(confidence=level, bound=bound)
    return pd.DataFrame({name: x.values for name, x in columns.items()}, result.indexes["time"])


def _hour_table(result: xr.Dataset, shown: int) -> list[list[str]]:
    headings = {f"atc_{_percent(p)}_mw": f"ATC {_percent(p)} %" for p in result.confidence.values}
    level = _percent(result.confidence.sel(confidence=0.95, method="nearest").item())
    headings |= {f"trm_{level}_mw": f"TRM {level} %", "mean_mw": "Mean TTC"}
    headings |= {"forecast_ttc_mw": "Forecast TTC", "actual_ttc_mw": "Actual TTC"}
    if (result.etc_mw + result.cbm_mw).any():
        headings |= {"etc_mw": "     ETC", "cbm_mw": "     CBM"}
    hours = by_hour(result)
    headings = {name: heading for name, heading in headings.items() if name in hours}

    def line(time: pd.Timestamp, hour: pd.Series) -> list[str]:
        figures = [
            f"{hour[name]:z{len(x)}.1f}".replace("nan", "   ") for name, x in headings.items()
        ]
        return [f"{time:%Y-%m-%d %H:%M}", *figures, hour.limiter]

    header = ["Hour, and MW", *headings.values(), "Likeliest limiter in the tail"]
    if len(hours) <= shown:
        return [header, *(line(*hour) for hour in hours.iterrows())]
    first, last = ([line(*hour) for hour in part.iterrows()] for part in (hours[:12], hours[-12:]))
    return [header, *first, ["..."] + [""] * (len(header) - 1), *last]


def _backtest_table(result: xr.Dataset) -> list[list[str]]:
    if "held_share" not in result:
        return []
    table = [["Backtest", "Held", "Held where above 0 MW", "Mean MW posted", "Pinball loss"]]
    table[0] += ["Best flat margin", "Its mean MW posted", "Its pinball loss"]
    for level in result.confidence.values:
        one = result.sel(confidence=level)
        share, count = one.held_share_above_zero.item(), one.hours_above_zero.item()
        above = f"{100 * share:.1f} % of {count:,} hours" if count else "no such hour"
        names = ["mean_atc", "pinball", "flat_margin", "flat_mean_atc", "flat_pinball"]
        figures = [f"{one[f'{name}_mw'].item():z.1f}" for name in names]
        table.append([f"ATC {_percent(level)} %", f"{100 * one.held_share:.1f} %", above, *figures])
    return table


def warnings_of(result: xr.Dataset) -> list[str]:
    """Where the figures should not be trusted."""
    messages = []
    if failed := stored(result.attrs, "failed_levels"):
        shares = result.held_share_above_zero.sel(confidence=failed).values
        pairs = zip(failed, shares, strict=True)
        held = listing(f"at {_percent(level)} % in {100 * share:.0f} %" for level, share in pairs)
        messages.append(
            f"The margin does not hold as stated. Of the hours with an ATC above 0 MW, it held "
            f"{held}. The members understate the errors that came."
        )
    is_poor = (result.validation_error > POOR_FIT) & (result.runs < result.members)
    if count := int(is_poor.sum()):
        messages.append(
            f"The surrogate is poor in {count:,} of {is_poor.size:,} hours, first at "
            f"{result.indexes['time'][is_poor.values][0]}. Raise runs, or use method mcs."
        )
    return messages


def _own_notes(result: xr.Dataset) -> list[str]:
    notes = warnings_of(result) + stored(result.attrs, "member_notes")
    members, highest = result.members.min().item(), result.confidence.max().item()
    if members * (1 - highest) < 5 - 1e-9:
        notes.append(
            f"{members:,} members leave fewer than five beyond {_percent(highest)} %, so that ATC "
            "is poorly known; see its interval."
        )
    if (result.atc_mw < 0).any():
        notes.append("A negative ATC means that ETC and CBM exceed the TTC at that confidence.")
    return notes


def _notes(result: xr.Dataset) -> list[str]:
    return _own_notes(result) + notes_of(result.attrs)


def _method(result: xr.Dataset) -> str:
    runs, short, members = (result[name].sum().item() for name in ("runs", "short_runs", "members"))
    if runs == members:
        return "every member was solved"
    text = f"{runs:,} of {members:,} members were solved in full"
    if result.attrs["method"] == "shortlist":
        text += f", and {short:,} in the cases that bind"
    if runs + short < members and result.attrs["method"] != "mcs":
        text += "; a surrogate gave the others, and was checked on members that it had not seen"
    return text


def summary(result: xr.Dataset, shown: int = SHOWN_HOURS) -> Summary:
    """The readable report."""
    attrs, times = result.attrs, result.indexes["time"]
    options = json.loads(attrs["options"])
    counts = "{:,} to {:,}" if np.ptp(result.members.values) else "{:,}"
    facts = {
        "Hours": f"{len(times):,}, from {times[0]:%Y-%m-%d %H:%M} to {times[-1]:%Y-%m-%d %H:%M}",
        "Forecast": options["data"],
        **({"Actuals": options["actuals"]} if options["actuals"] else {}),
        "Members": counts.format(result.members.min().item(), result.members.max().item())
        + f" an hour, from {attrs['members_from']}",
        "Method": f"{attrs['method']}, seed {attrs['seed']}: {_method(result)}",
        **({"Chosen because": attrs["method_reason"]} if "method_reason" in attrs else {}),
        "Solver failures": f"{result.failures.sum().item():,}",
    }
    title = json.loads(attrs["study"]).get("title") or "Forecast"
    return Summary(
        title, facts, _hour_table(result, shown), _notes(result), _backtest_table(result)
    )


def _answer(result: xr.Dataset) -> dict[str, str]:
    one = result.sel(confidence=0.95, method="nearest")
    atc, level = one.atc_mw.to_series().dropna(), _percent(one.confidence.item())
    if atc.empty:
        return {"No ATC": "The solver failed in every hour."}
    answer = {
        f"ATC at {level} %": (
            f"{atc.mean():z,.1f} MW on average over {len(atc):,} hours. It is lowest at "
            f"{atc.idxmin():%Y-%m-%d %H:%M} ({atc.min():z,.1f} MW), and highest at "
            f"{atc.idxmax():%Y-%m-%d %H:%M} ({atc.max():z,.1f} MW). "
            + f"Nothing can be posted in {(atc <= 0).sum():,} of the hours."
            * bool((atc <= 0).any())
        ),
        "Likeliest limiter": "{} ({:,} hours).".format(
            *Counter(one.limiter.values).most_common(1)[0]
        ),
    }
    if "held_share" in result:
        answer["Backtest"] = f"That ATC held in {100 * one.held_share.item():.1f} % of the hours."
    return answer | caution([result.attrs], warnings_of(result))


def page(result: xr.Dataset) -> Page:
    """The report to hand over."""
    from ..plots import plot_fan

    whole, study = summary(result, result.sizes["time"]), json.loads(result.attrs["study"])
    limiters = Counter(result.limiter.values.tolist()).most_common(10)
    by_limiter = [["Likeliest limiter in the tail", "Hours"], *([x, f"{n:,}"] for x, n in limiters)]
    sections = [
        Section("Limiters", table=by_limiter),
        Section("Backtest", table=whole.second_table),
        Section("Each hour", table=whole.table),
        Section("Why TTC is 0 MW in some members", items=zero_causes(result.attrs, None)),
        Section("Data and method", facts=whole.facts),
        *closing_sections(result.attrs, {"": result.attrs}, _own_notes(result)),
    ]
    caption = "ATC of each hour. The darker the shade, the surer it is that the room will be there."
    subtitle = f"Hourly ATC {path_of(study)}"
    return Page(
        whole.title, subtitle, _answer(result), {caption: partial(plot_fan, result)}, sections
    )


def as_json(result: xr.Dataset) -> dict[str, Any]:
    """The figures that ``pttc forecast --json`` prints."""
    hours = by_hour(result).reset_index()
    for name in {"time", "time_utc"} & set(hours):
        hours[name] = hours[name].dt.strftime("%Y-%m-%dT%H:%M:%S")
    scores = {name: x.values for name, x in result.variables.items() if x.dims == ("confidence",)}
    return {
        "method": result.attrs["method"],
        "seed": int(result.attrs["seed"]),
        "hours": json_rows(hours),
        "backtest": json_rows(pd.DataFrame(scores)) if "held_share" in scores else [],
        "notes": _notes(result),
    }
