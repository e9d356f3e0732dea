"""What ``pttc ttc`` and ``pttc evaluate`` give: tables of cases, of limiters and of samples."""

import math
from typing import Any

import pandas as pd
import xarray as xr

from ..display import Summary, spoken
from ..solving.records import rank_cases
from .notes import notes_of, stored

SHOWN_CASES = 40  #: of more, ``pttc ttc`` prints only the lowest


def frame_of(ttc: xr.Dataset) -> pd.DataFrame:
    """The result of `Study.ttc` as a frame with its findings, like that of `Study.limiters`."""
    frame = ttc.to_dataframe().reset_index()
    frame.attrs = ttc.attrs
    return frame


def _is_limiters(found: pd.DataFrame) -> bool:
    return "limit_in_force" in found


def _ranked(found: pd.DataFrame) -> pd.DataFrame:
    """The rows from the one that binds onward. Limiters come in that order."""
    if _is_limiters(found):
        return found
    return found.iloc[rank_cases(found.ttc_mw.to_numpy(), found.shortfall_mw.to_numpy())]


def _figure(value: float, digits: int) -> str:
    return "" if math.isnan(value) else f"{value:8.{digits}f}"


def _limiter_table(found: pd.DataFrame) -> list[list[str]]:
    headings = [" TTC, MW", "  Before", "In force", "", "  Factor", "Shortfall, MW"]
    table = [["Case", "Limit", "Element", *headings]]
    for row in found.itertuples():
        digits, shortfall = 4 if row.unit == "pu" else 1, row.shortfall_mw or math.nan
        figures = _figure(row.before, digits), _figure(row.limit_in_force, digits), row.unit
        table.append([row.case, row.limit, row.element, _figure(row.ttc_mw, 2), *figures])
        table[-1] += [_figure(row.factor, 3), _figure(shortfall, 1)]
    return table


def _case_table(found: pd.DataFrame) -> list[list[str]]:
    table = [["Case", "TTC, MW", "Limit", "Element", ""]]
    for row in found.itertuples():
        load, made = row.lost_load_mw, row.lost_generation_mw
        notes = ["broken before any transfer"] if row.insecure else []
        if load or made:
            notes.append(f"cuts off {load:.1f} MW of load, {made:.1f} MW of generation")
        table.append([row.case, f"{row.ttc_mw:7.2f}", row.limit, row.element, "; ".join(notes)])
    return table


def _about_counter(row: pd.Series) -> str:
    if math.isnan(row.counter_transfer_mw):
        return "not known; on a large grid, ask with --counter-transfer"
    limit = spoken(row.counter_case, row.counter_limit, row.counter_element)
    if math.isinf(row.counter_transfer_mw):
        return f"none clears every limit ({limit})"
    return f"{row.counter_transfer_mw:.2f} MW in reverse clears every limit (last, {limit})"


def summary(title: str, found: pd.DataFrame) -> Summary:
    """The readable report of the cases, or of the limiters."""
    ranked, notes = _ranked(found), notes_of(found.attrs)
    lowest = ranked.iloc[0]
    cause = spoken(lowest["case"], lowest.limit, lowest.element)
    facts = {"TTC": f"{lowest.ttc_mw:.2f} MW ({cause})"}
    if math.isfinite(lowest.get("exchange_mw", math.nan)):
        facts["Exchange"] = f"{lowest.exchange_mw:.2f} MW already"
        if math.isfinite(lowest.total_mw):
            how = "secure" if lowest.counter_transfer_mw > 0 else "with the transfer"
            facts["Exchange"] += f", {lowest.total_mw:.2f} MW {how}"
    if lowest.ttc_mw == 0 and lowest.counter_transfer_mw != 0:
        facts["Counter-transfer"] = _about_counter(lowest)
    for name, flow in lowest.filter(regex="^interface_").items():
        facts[f"Interface {name[10:-3]}"] = f"{flow:.2f} MW at the limit"
    if _is_limiters(found):
        return Summary(title, facts, _limiter_table(found), [found.attrs["about"], *notes])
    if len(found) > SHOWN_CASES:
        note = f"The lowest of {len(found):,} cases. --json gives them all; --top N is quicker."
        return Summary(title, facts, _case_table(ranked.head(SHOWN_CASES // 2)), [note, *notes])
    return Summary(title, facts, _case_table(found), notes)


def json_rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """A table for JSON, which has no NaN or infinity."""
    return [
        {k: None if isinstance(x, float) and not math.isfinite(x) else x for k, x in row.items()}
        for row in frame.to_dict("records")
    ]


def as_json(found: pd.DataFrame) -> dict[str, Any]:
    """The figures that ``pttc ttc --json`` prints."""
    names = ["ttc_mw", "exchange_mw", "total_mw", "counter_transfer_mw"]
    answer = json_rows(_ranked(found).filter(names).head(1))[0]
    if _is_limiters(found):
        answer["limiters"] = json_rows(found)
    else:
        answer["cases"] = json_rows(found.rename(columns={"case": "name"}))
    answer |= {name: stored(found.attrs, name) for name in ("ignored_limits", "set_aside")}
    return answer | {"notes": notes_of(found.attrs)}


def sample_table(result: xr.Dataset) -> pd.DataFrame:
    """The result of `Study.evaluate`, with the columns in the order of its CSV file."""
    # The columns of the first release come first, for programs that read them by position.
    names = [*list(result.data_vars)[:7], *result.coords, *list(result.data_vars)[7:]]
    names.sort(key=lambda name: name == "weight")
    return result.to_dataframe().reset_index()[names]


def written(result: xr.Dataset, path: str) -> str:
    """What is said once that file is written."""
    count = result.sizes["sample"]
    lines = [f"Wrote the TTC of {count:,} samples to {path}."]
    return "\n".join(lines + notes_of(result.attrs, count))
