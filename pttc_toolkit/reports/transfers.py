"""Many transfers: a line for each, in words, as JSON and as a page."""

import json
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..display import Summary
from ..errors import listing
from ..weights import mean_of, quantile, weights_of
from . import notes
from .binding import binding
from .cases import json_rows
from .html import Page, Section, caution, closing_sections

CONFIDENCE = 0.95
SHOWN = 80  #: of more transfers, a terminal shows the lowest


def _figures(one: xr.Dataset) -> dict[str, Any]:
    known = one.ttc_mw.notnull().values
    if not known.any():
        return {"limiter": "failed"}
    ttc, weights = one.ttc_mw.values[known], weights_of(one, known)
    figures = {
        "mean_mw": np.average(ttc, weights=weights),
        "atc_95_mw": quantile(ttc, 1 - CONFIDENCE, weights) - one.reserved_mw.item(),
        "zero_share": np.average(ttc == 0, weights=weights),
        "limiter": binding(one).cause.item(0),
    }
    for name in ("exchange_mw", "total_mw"):
        if name in one and one[name].count():
            figures[name] = mean_of(one, one[name])
    return figures


def by_transfer(result: xr.Dataset) -> pd.DataFrame:
    """A row for each transfer. The exchange and the total are means of the rows that have them."""
    names = ["mean_mw", "atc_95_mw", "zero_share", "exchange_mw", "total_mw", "limiter"]
    rows = [_figures(result.isel(transfer=k)) for k in range(result.sizes["transfer"])]
    frame = pd.DataFrame(rows, result.indexes["transfer"], names)
    return frame.assign(sources=result.sources.values, sinks=result.sinks.values)


def _table(frame: pd.DataFrame, n_rows: int) -> list[list[str]]:
    headings = {"mean_mw": "     TTC"}
    if n_rows > 1:
        headings = {"mean_mw": "Mean TTC", "atc_95_mw": "ATC 95 %", "zero_share": "At 0 MW, %"}
    if frame.exchange_mw.notna().any():
        headings |= {"exchange_mw": "Exchange", "total_mw": "Secure total"}
    table = [
        ["Transfer, in MW", *headings.values(), "Limiter" if n_rows == 1 else "Binds most often"]
    ]
    for name, row in frame.assign(zero_share=100 * frame.zero_share).iterrows():
        figures = [f"{row[key]:z{len(x)}.1f}".replace("nan", "   ") for key, x in headings.items()]
        table.append([str(name), *figures, row.limiter])
    return table


def _findings(result: xr.Dataset) -> dict[str, notes.Attrs]:
    found = json.loads(result.attrs["findings"])
    return {name: found.get(name, {}) for name in map(str, result.transfer.values)}


def _zeros(result: xr.Dataset) -> list[str]:
    """For the transfers that have rows at 0 MW: the kinds of those, and the commonest cause."""
    names: dict[str, list[str]] = {}
    for name, found in _findings(result).items():
        kinds = [f"{x['kind']} ({x['count']:,})" for x in notes.stored(found, "zero_kinds")]
        lead = f"{listing(kinds)}. Most often " if kinds and result.sizes["sample"] > 1 else ""
        for cause in notes.zero_causes(found, None)[:1]:
            names.setdefault(lead + cause, []).append(name)
    return [f"{listing(alike, 20)}: {text}" for text, alike in names.items()]


def _own_notes(result: xr.Dataset) -> list[str]:
    lines = ["Each transfer is taken alone: their TTCs do not add up."]
    if "total_mw" in result:
        lines.append(
            "The exchange is what flows on the direct ties already. The secure total is that plus "
            "TTC, less any counter-transfer. Rows that have none are left out of its mean."
        )
    return lines + notes.stored(result.attrs, "left_out")


def _facts(result: xr.Dataset) -> dict[str, str]:
    rows = f"{result.sizes['sample']:,} from " * (result.sizes["sample"] > 1) + result.attrs["data"]
    title = json.loads(result.attrs["study"]).get("title")
    facts = {"Rules of": title} if title else {}
    return facts | {"Transfers": f"{result.sizes['transfer']:,}", "Rows": rows}


def _title(result: xr.Dataset) -> str:
    """The study's own title may name its own transfer."""
    return f"Transfers on {json.loads(result.attrs['study'])['network']}"


def _notes(result: xr.Dataset) -> list[str]:
    zeros = [f"  {line}" for line in _zeros(result)]
    lines = _own_notes(result) + ["Why TTC is 0 MW:"] * bool(zeros) + zeros[:SHOWN]
    outages = notes.stored(next(iter(_findings(result).values())), "set_aside")
    return lines + [f"Outages set aside, with no solution: {listing(outages, 12)}."] * bool(outages)


def summary(result: xr.Dataset) -> Summary:
    """The readable report."""
    facts = _facts(result)
    if result.sizes["transfer"] > SHOWN:
        result = result.isel(transfer=np.argsort(result.ttc_mw.mean("sample").values)[:SHOWN])
        facts["Transfers"] += f", of which the lowest {SHOWN} are shown"
    return Summary(
        _title(result), facts, _table(by_transfer(result), result.sizes["sample"]), _notes(result)
    )


def as_json(result: xr.Dataset) -> dict[str, Any]:
    """The figures that ``pttc matrix --json`` prints."""
    transfers = json_rows(by_transfer(result).reset_index())
    return {"samples": result.sizes["sample"], "transfers": transfers, "notes": _notes(result)}


def _answer(frame: pd.DataFrame, n_rows: int) -> dict[str, str]:
    mw, what = frame.mean_mw.dropna(), "TTC" if n_rows == 1 else "mean TTC"
    answer = {}
    if len(some := mw[mw > 0]):
        for lead, name in (("Most room", some.idxmax()), ("Least room", some.idxmin())):
            limiter = f"Its limit is {'most often ' * (n_rows > 1)}{frame.limiter[name]}."
            answer[lead] = f"{name}, with a {what} of {mw[name]:,.1f} MW. {limiter}"
    if len(full := mw.index[mw == 0]):
        answer["No room"] = f"{listing(full, 20)}. The reasons are below."
    if len(failed := frame.index.difference(mw.index)):
        answer["Not known"] = f"The solver failed or met no limit for {listing(failed)}."
    return answer


def page(result: xr.Dataset) -> Page:
    """The report to hand over."""
    from ..plots import plot_transfers

    frame, n_rows = by_transfer(result), result.sizes["sample"]
    sections = [
        Section("Each transfer and its limiter", table=_table(frame, n_rows)),
        Section("Why TTC is 0 MW", items=_zeros(result)),
        Section("Data", facts=_facts(result)),
        *closing_sections(result.attrs, _findings(result), _own_notes(result), False),
    ]
    pictures = {
        "The room of each transfer, when it is the only one.": partial(plot_transfers, result)
    }
    subtitle = f"Transfer capability of {len(frame):,} transfers, each taken alone"
    answer = _answer(frame, n_rows) | caution(_findings(result).values())
    return Page(_title(result), subtitle, answer, pictures, sections)
