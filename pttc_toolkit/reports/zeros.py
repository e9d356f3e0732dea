"""Why TTC is 0 MW, and which key of the study would set each cause aside."""

import json
import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import cpf
from ..display import at_limit, spoken
from ..solving.model import Model
from ..solving.records import shortfall_mw, ttc_mw
from ..solving.threads import ThreadPool
from ..studies.schema import NamedOutage
from ..weights import Weights, select

CAUSES = 5  #: that are explained
USUAL_CUTOFF, HIGHEST_CUTOFF = 0.03, 0.05  #: planning tools go no higher
OVER_SCHEDULED, LOCAL, NO_SOLUTION = "over-scheduled", "local violation", "no solution"
NO_ROOM, NOT_SORTED = "no room", "not sorted"
_MEANINGS = {
    OVER_SCHEDULED: "Less transfer clears every limit.",
    LOCAL: "No counter-transfer clears every limit at once.",
    NO_SOLUTION: "The power flow fails before any transfer.",
    NO_ROOM: "No limit is broken, but nothing can be added.",
    NOT_SORTED: "The counter-transfer is not known. On a large grid, ask with --counter-transfer.",
}
_NO_ROOM_BACK = "no room left to go back"


def _of_overload(model: Model, read: cpf.Readings, row: int) -> tuple[str, list[str]]:
    factor, cutoff = float(read.ptdf[0, row]), model.settings.limits.cutoff
    why = f"carries {100 * abs(factor):.{1 if abs(factor) < 0.1 else 0}f} % of the transfer"
    if abs(factor) < HIGHEST_CUTOFF:
        enough = max(USUAL_CUTOFF, math.floor(100 * abs(factor) + 1) / 100)
        return why, [f"limits.cutoff = {enough:g}"]
    if cutoff == 0 and cpf.is_opposed(factor, read.forward_mw[0, row], USUAL_CUTOFF):
        return "the transfer would relieve it", [f"limits.cutoff = {USUAL_CUTOFF:g}"]
    return why, []


def _of_no_solution(model: Model, case: int, at_base: bool) -> tuple[str, list[str]]:
    rules, why = model.settings.balance, "the power flow has no solution"
    if case:
        return why, ['limits.skip_unsolvable = "rows"'] * bool(at_base and model.baseline.solved)
    keys = {'balance.floor = "zero"': rules and rules.floor == "zero"}
    keys["balance.losses = true"] = rules and rules.losses
    if model.network.nodes.capacitor_pu.any():
        keys["balance.capacitors = true"] = rules and rules.capacitors
    lacking = [key for key, is_set in keys.items() if not is_set]
    return why + f"; {', '.join(lacking)} may give it one" * bool(lacking), []


def _can_exclude(model: Model, name: str) -> bool:
    """Whether a contingency is in the study only as one of all N-1."""
    entries, files = model.settings.contingencies, model.network.lists.outages.values()
    named = {outage.name for listed in files for outage, _ in listed}
    named |= {entry.name.strip() for entry in entries if isinstance(entry, NamedOutage)}
    named |= {"+".join(map(str.strip, entry)) for entry in entries if isinstance(entry, tuple)}
    return name not in named


def _explain(
    model: Model, record: np.ndarray, sample: cpf.Samples, pool: ThreadPool
) -> tuple[str, list[str]]:
    """What is wrong in one record at 0 MW, and the keys that would set it aside."""
    case, outcome, baseline = int(record["case"]), record["outcome"], model.baseline

    if not cpf.is_solved(record):
        at_base = baseline.read_one(baseline.sample, case, pool).results[0]
        why, keys = _of_no_solution(model, case, not cpf.is_solved(at_base))
    elif outcome == cpf.LIMIT and record["insecure"]:
        row, limits = int(record["limit"]), model.layout.problem.limits
        why = "it is outside its band before any transfer"
        keys = ["limits.voltage_allowance = 0.01"] * (limits.unit[row] == "pu")
        if limits.is_flow[row]:
            why, keys = _of_overload(model, baseline.read_one(sample, case, pool), row)
            why = f"it is overloaded before any transfer and {why}"
        if baseline.read_one(baseline.sample, case, pool).is_broken()[0, row]:
            keys.append("limits.ignore_broken = true")
    else:
        reasons = {
            cpf.ISLAND: "no path joins the sources to the sinks",
            cpf.NO_LOAD: "no sink has load to share the transfer by",
            cpf.GENERATION: "the sources, or the units that are sinks, have no room",
        }
        why = reasons.get(int(outcome), "it sits right on its limit")
        keys = ["limits.generator_p = false"] * bool(outcome == cpf.GENERATION)
    if case and not keys and _can_exclude(model, name := model.layout.case_names[case]):
        quoted = json.dumps(name, ensure_ascii=False)
        keys = [f"exclude = [{quoted}], which leaves that outage unstudied"]
    return why, keys


def causes(
    model: Model,
    records: np.ndarray,
    sample_of: Callable[[int], cpf.Samples],
    pool: ThreadPool,
    weights: Weights,
) -> list[dict[str, Any]]:
    """The commonest causes of 0 MW among these records. ``sample_of`` gives a record's row."""
    zero = np.flatnonzero(ttc_mw(records) == 0)
    code = model.layout.problem.limits.codes_of(records["limit"][zero])
    element = code // 2  # both ends of a branch are one
    pairs = np.column_stack([records["case"][zero], records["outcome"][zero], element])
    group = np.unique(pairs, axis=0, return_inverse=True)[1].ravel()
    counts = np.bincount(group, select(weights, zero))
    greatest = np.zeros(len(counts))
    np.maximum.at(greatest, group, records["shortfall_mw"][zero])
    found = []
    for k in np.lexsort((-greatest, -counts))[:CAUSES]:
        rows = zero[group == k]
        shortfalls = shortfall_mw(records["shortfall_mw"][rows])
        ranked = rows[np.argsort(shortfalls, kind="stable")]
        sums = np.cumsum(np.ones(len(rows)) if weights is None else weights[ranked])
        typical = ranked[np.searchsorted(sums, sums[-1] / 2, "right")]
        why, keys = _explain(model, records[typical], sample_of(typical), pool)
        ending = model.describe(records[[typical]])
        cause = {name: ending[name][0] for name in ("case", "limit", "element")}
        sizes = {"shortfall_mw": ending["shortfall_mw"][0], "most_shortfall_mw": shortfalls.max()}
        sizes = {name: float(mw) if np.isfinite(mw) else None for name, mw in sizes.items()}
        sizes |= {} if weights is None else {"share": counts[k] / weights.sum()}
        found.append(cause | {"count": len(rows), **sizes, "why": why, "keys": keys})
    return found


def in_words(cause: dict[str, Any]) -> str:
    """One of `causes` as a sentence or two."""
    text = f"{spoken(cause['case'], cause['limit'], cause['element'])}: {cause['why']}"
    typical, most = cause["shortfall_mw"], cause["most_shortfall_mw"]
    if typical is None:
        text += "; no counter-transfer would clear it"
    elif typical > 0:
        text += f"; shortfall {typical:,.1f} MW"
        text += f" (median; up to {most:,.1f})" if cause["count"] > 1 and most is not None else ""
    if cause["keys"]:
        return f"{text}. To set it aside: {', or '.join(cause['keys'])}."
    return f"{text}. No rule sets it aside."


def _commonest(
    rows: Mapping[str, np.ndarray], chosen: np.ndarray, prefix: str = ""
) -> dict[str, int]:
    """The limits that some rows name most often. Only a collapse is told apart by its case."""
    cases, limits, elements = (rows[prefix + name][chosen] for name in ("case", "limit", "element"))
    names = (
        spoken(case, limit, element) if limit == "collapse" else at_limit(limit, element)
        for case, limit, element in zip(cases, limits, elements, strict=True)
    )
    return dict(Counter(filter(None, names)).most_common(3))


def kinds(rows: Mapping[str, np.ndarray], weights: Weights) -> list[dict[str, Any]]:
    """The rows at 0 MW by their kind. ``rows`` holds the variables of `Study.evaluate`."""
    counter_mw, is_zero = rows["counter_transfer_mw"], rows["ttc_mw"] == 0
    is_collapse = rows["limit"] == "collapse"
    tests = {
        NO_SOLUTION: is_collapse,
        OVER_SCHEDULED: np.isfinite(counter_mw) & (counter_mw > 0),
        LOCAL: np.isinf(counter_mw),
        NOT_SORTED: np.isnan(counter_mw),
    }
    kind_of = np.select(list(tests.values()), list(tests), NO_ROOM)
    found = []
    for kind in _MEANINGS:
        if not (chosen := is_zero & (kind_of == kind)).any():
            continue
        cleared_mw = counter_mw[chosen & np.isfinite(counter_mw) & (counter_mw > 0)]
        found.append(
            {
                "kind": kind,
                "count": int(chosen.sum()),
                "share": float(np.average(chosen, weights=weights)),
                "limits": _commonest(rows, chosen),
                "counter_limits": _commonest(rows, chosen, "counter_"),
                "cleared": len(cleared_mw),
                "median_counter_mw": float(np.median(cleared_mw)) if len(cleared_mw) else None,
            }
        )
    return found


def _counted(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{name} ({count:,})" for name, count in counts.items())


def about_kind(found: dict[str, Any]) -> str:
    """What one of `kinds` means, and which limits stand behind it."""
    kind, text = found["kind"], _MEANINGS[found["kind"]]
    text += f" Most often: {_counted(found['limits'])}."
    if kind == OVER_SCHEDULED:
        return f"{text} The median counter-transfer is {found['median_counter_mw']:,.1f} MW."
    if kind == LOCAL:
        stops = {
            _NO_ROOM_BACK if x == "generation" else x: n for x, n in found["counter_limits"].items()
        }
        return f"{text} What stops a counter-transfer: {_counted(stops)}."
    return text + f" A counter-transfer makes {found['cleared']:,} secure." * bool(found["cleared"])


def kind_in_words(found: dict[str, Any]) -> str:
    """One of `kinds` as a line of a report."""
    rows = f"{found['count']:,} row{'s' * (found['count'] > 1)}"
    return f"{100 * found['share']:4.1f} %  {found['kind']}, {rows}: {about_kind(found)}"
