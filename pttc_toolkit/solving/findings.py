"""What a user must know about a study or its results: broken limits, islands and failures."""

import json
from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from ..cpf import workspace as codes
from ..cpf.solver import Tracer
from ..display import Summary, spoken
from ..errors import listing
from ..grid.network import Network
from ..studies.columns import UNITS
from ..tables.checked import Inputs
from .model import Model
from .runner import for_each

REMEDY = (
    "Mend the base case, relax [limits], or set ignore_broken = true under [limits] to disregard "
    "the limits that the base case breaks"
)


def _why_insecure(columns: dict[str, np.ndarray]) -> str:
    """The endings of the insecure rows, commonest first, and what to do about them."""
    chosen = columns["insecure"]
    endings = zip(*(columns[name][chosen] for name in ("case", "limit", "element")), strict=True)
    causes = listing((spoken(*ending) for ending, _ in Counter(endings).most_common()), 3)
    remedy = f"{REMEDY}; pttc check lists them."
    if (columns["limit"][chosen] == "collapse").all():
        remedy = "The power flow has no solution there; check the loads and the reactive limits."
    return f"a limit is broken before any transfer ({causes}). {remedy}"


def about_cases(columns: dict[str, np.ndarray]) -> list[str]:
    """Warnings about the cases of one row."""
    messages = []
    if columns["insecure"].any():
        messages.append(f"TTC is 0: {_why_insecure(columns)}")
    if (failed := np.isnan(columns["ttc_mw"])).any():
        messages.append(
            f"The solver failed or met no limit in case {listing(columns['case'][failed])}, so "
            "the study's TTC is unknown. Inspect the curve with Study.trace."
        )
    return messages


def about_samples(columns: dict[str, np.ndarray]) -> list[str]:
    """Warnings about solved rows. A few insecure ones are a normal result, and only flagged."""
    messages, n = [], len(columns["ttc_mw"])
    if (count := columns["insecure"].sum()) > n / 2:
        messages.append(
            f"TTC is 0 in {count:,} of {n:,} solved samples: {_why_insecure(columns)} If the "
            "inputs swing widely, add [balance]."
        )
    if count := np.isnan(columns["ttc_mw"]).sum():
        messages.append(
            f"The solver failed on {count:,} of {n:,} solved samples. Their TTC is NaN and their "
            "limit is 'failed'; statistics leave them out. Inspect one with Study.trace."
        )
    return messages


def _broken(model: Model, case: int, tracer: Tracer) -> list[str]:
    name, broken = model.contingencies[case].name, model.prepare(case, tracer)[1]
    return list(dict.fromkeys(spoken(name, *model.name_limit(codes.MARGIN, k)) for k in broken))


def _for_each_case(model: Model, work: Any) -> list[Any]:
    return for_each(model, work, range(len(model.contingencies)), "case")


def ignored_attribute(model: Model) -> dict[str, str]:
    """The limits that ``ignore_broken`` disregards, as an attribute holding a JSON list."""
    if not model.settings.limits.ignore_broken:
        return {}
    by_case = _for_each_case(model, lambda case, tracer: _broken(model, case, tracer))
    return {"ignored_limits": json.dumps([limit for limits in by_case for limit in limits])}


def about_ignored(attrs: dict[Any, Any]) -> list[str]:
    """A note on the limits in a result's `ignored_attribute`, if there are any."""
    ignored = json.loads(attrs.get("ignored_limits", "[]"))
    return [f"Disregarded, as broken before any transfer: {listing(ignored, 20)}."] * bool(ignored)


def _about_table(model: Model, table: Inputs) -> list[str]:
    dropped = f", after dropping {table.dropped:,} with a gap" * (table.dropped > 0)
    lines = [f"{table.origin}: {len(table.values):,} rows{dropped}."]
    written = {name: header for header, name in table.understood.items()}
    for column, values in zip(table.columns, table.values.T, strict=True):
        header, unit = written.get(column.name, column.name), UNITS[column.kind].strip("1")
        span = f"{values.min():g} to {values.max():g} {unit}".rstrip()
        lines.append(f"  '{header}' is {column.name}: {span}")
    if table.unused:
        lines.append(f"Unused columns: {listing(table.unused, 100)}.")
    kinds = {(c.kind, k) for c in table.columns for k in c.targets}
    idle = [
        f"{kind}_{plant.bus}"
        for kind in ("wind", "solar")
        for k, plant in enumerate(getattr(model.settings, kind))
        if (kind, k) not in kinds
    ]
    if idle:
        lines.append(f"Plants with no column, which stay at their schedule: {listing(idle, 100)}.")
    return lines


def _reading(model: Model, code: int, voltage: np.ndarray) -> str:
    """How far the quantity behind a broken limit has gone."""
    if code < 2 * len(voltage):
        return f" ({abs(voltage[code // 2]):.6f} pu)"
    branch = code // 2 - len(voltage)
    if any(tap.branch == branch for tap in model.taps):
        return ""  # its flow depends on the rung
    mva = abs(model.network.flow_mva(voltage)[branch, code % 2])
    return f" ({mva:.5g} MVA, rated {model.network.branches.rating_mva[branch, code % 2]:.5g})"


def _examine(model: Model, case: int, tracer: Tracer) -> tuple[dict[Any, str], np.ndarray, int]:
    """A case before any transfer: its broken limits, its record, and its number of dead buses."""
    ready, broken = model.prepare(case, tracer)
    record, voltage = model.nominal_record(case, tracer, 0.0), tracer.voltage()
    limits: dict[Any, str] = {}
    for code in sorted(broken):
        limit = model.name_limit(codes.MARGIN, code)
        if limit not in limits:
            words = spoken(model.contingencies[case].name, *limit)
            limits[limit] = words + _reading(model, code, voltage)
    live = model.network.energised(ready.in_service)[model.network.buses.node]
    return limits, record, int((~live).sum())


def _about_islands(ends: dict[str, np.ndarray], dead: tuple[int, ...]) -> list[str]:
    """The intact grid's islands, and what each contingency cuts off besides."""
    lost = np.column_stack([dead, ends["lost_load_mw"], ends["lost_generation_mw"]])
    lost[1:] -= lost[0]
    return [
        f"Island: {'the intact grid leaves out' if name == 'base' else f'{name} cuts off'} "
        f"{count:.0f} bus{'es' * (count > 1)}, {load:.6g} MW of load and {made:.6g} MW of "
        "generation."
        for name, (count, load, made) in zip(ends["case"], lost.round(6).tolist(), strict=True)
        if count > 0
    ]


def _unrated(network: Network) -> str:
    branches = network.branches
    closed = branches.in_service & ~np.char.startswith(branches.origin, "xward")
    unrated = np.flatnonzero(closed & np.isinf(branches.rating_mva).all(axis=1))
    labels = dict.fromkeys(network.branch_labels[k] for k in unrated)
    total = len({network.branch_labels[k] for k in np.flatnonzero(closed)})
    return f"{len(labels)} of {total}" + f" ({listing(labels)})" * bool(labels)


def _unlimited_sources(model: Model) -> str:
    sources, network = model.inputs.sides[0], model.network
    buses = network.units.bus[sources.index[np.isinf(sources.bound_mw)]]
    return listing(np.unique(network.buses.number[buses])) or "none"


def check(model: Model, summary: Summary, table: Inputs | None) -> Summary:
    """A study's summary, with what each case shows before any transfer."""
    broken, records, dead = zip(*_for_each_case(model, partial(_examine, model)), strict=True)
    # A limit that the intact grid breaks is listed once, and not again for each contingency.
    limits = [*broken[0].values()]
    limits += [text for case in broken[1:] for key, text in case.items() if key not in broken[0]]
    ends = model.describe(np.array(records))
    unsolved = np.isin(np.array(records)[:, codes.OUTCOME], (codes.COLLAPSE, codes.FAILED))
    ignoring = bool(limits) and model.settings.limits.ignore_broken
    facts = summary.facts | {
        "Ratings": model.network.rating_basis,
        "Unrated branches": _unrated(model.network),
        "Sources with no Pmax": _unlimited_sources(model),
        "Broken limits": f"{len(limits)}" + ", which the study disregards" * ignoring,
        "Islanding cases": str(sum(count > dead[0] for count in dead)),
        "Cases with no solution": listing(ends["case"][unsolved], 100) or "none",
    }
    notes = [f"Broken before any transfer: {limit}." for limit in limits]
    notes += [f"{REMEDY}."] * (bool(limits) and not ignoring)
    notes += _about_islands(ends, dead)
    notes += [] if table is None else _about_table(model, table)
    return Summary(summary.title, facts, notes=notes)
