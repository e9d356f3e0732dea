"""What a user must know about a study or its results: broken limits, islands and failures."""

import json
from collections import Counter
from typing import Any

import numpy as np

from ..cpf import workspace as codes
from ..cpf.solver import Tracer
from ..display import Summary
from ..errors import listing
from .columns import UNITS
from .data import Inputs
from .model import Model
from .runner import Resources, in_threads

REMEDY = (
    "Mend the base case, relax [limits], or set ignore_broken = true under [limits] to disregard "
    "the limits that the base case breaks; pttc check lists them."
)


def spoken(case: str, limit: str, element: str) -> str:
    """Such as ``voltage at bus 88 after 88-89``."""
    place = {"voltage": " at bus ", "thermal": " on branch "}.get(limit, " ") + element
    return (limit + place).strip() + (" in the intact grid" if case == "base" else f" after {case}")


def _causes(columns: dict[str, np.ndarray], chosen: np.ndarray) -> list[str]:
    """The distinct endings among the chosen rows, commonest first."""
    endings = zip(*(columns[name][chosen] for name in ("case", "limit", "element")), strict=True)
    return [spoken(*ending) for ending, _ in Counter(endings).most_common()]


def about_cases(columns: dict[str, np.ndarray]) -> list[str]:
    """Warnings about the cases of one row."""
    messages = []
    if columns["insecure"].any():
        causes = listing(_causes(columns, columns["insecure"]), 3)
        messages.append(f"TTC is 0: a limit is broken before any transfer ({causes}). {REMEDY}")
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
        causes = listing(_causes(columns, columns["insecure"]), 3)
        messages.append(
            f"TTC is 0 in {count:,} of {n:,} solved samples: a limit is broken before any transfer "
            f"({causes}). If the inputs swing widely, add [balance]. {REMEDY}"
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
    return list(in_threads(model, work, range(len(model.contingencies)), Resources().threads))


def ignored_attribute(model: Model) -> dict[str, str]:
    """The limits that ``ignore_broken`` disregards, as an attribute holding a JSON list."""
    if not model.settings.limits.ignore_broken:
        return {}
    by_case = _for_each_case(model, lambda case, tracer: _broken(model, case, tracer))
    return {"ignored_limits": json.dumps([limit for limits in by_case for limit in limits])}


def _about_table(model: Model, table: Inputs) -> list[str]:
    lines = [f"{table.origin}: {len(table.values):,} rows; {table.dropped:,} more were dropped."]
    written = {name: header for header, name in table.understood.items()}
    for column, values in zip(table.columns, table.values.T, strict=True):
        header, unit = written.get(column.name, column.name), UNITS[column.kind].strip("1")
        lines.append(f"  '{header}' is {column.name}: {values.min():g} to {values.max():g} {unit}")
    if table.unused:
        lines.append(f"Unused columns: {listing(table.unused, 100)}.")
    kinds = [(c.kind, k) for c in table.columns for k in c.targets]
    idle = [
        f"{kind}_{plant.bus}"
        for kind in ("wind", "solar")
        for k, plant in enumerate(getattr(model.settings, kind))
        if (kind, k) not in kinds
    ]
    if idle:
        lines.append(f"Plants with no column, which stay at their schedule: {listing(idle, 100)}.")
    return lines


def check(model: Model, summary: Summary, table: Inputs | None) -> Summary:
    """A study's summary, with what each case shows before any transfer."""

    def examine(case: int, tracer: Tracer) -> tuple[list[str], np.ndarray, int]:
        broken = _broken(model, case, tracer)
        record = model.nominal_record(case, tracer, 0.0)
        return broken, record, int((tracer.voltage()[model.network.buses.node] == 0).sum())

    broken, records, dead = zip(*_for_each_case(model, examine), strict=True)
    network, limits = model.network, [limit for limits in broken for limit in limits]
    ends = model.describe(np.array(records))
    outcomes = np.array(records)[:, codes.OUTCOME]
    unsolved = ends["case"][(outcomes == codes.COLLAPSE) | (outcomes == codes.FAILED)]
    islands = [
        f"{name} cuts off {count} of the buses, {load:.1f} MW of load and {made:.1f} MW of generation"
        for name, count, load, made in zip(
            ends["case"], dead, ends["lost_load_mw"], ends["lost_generation_mw"], strict=True
        )
        if count > (0 if name == "base" else dead[0])
    ]
    closed = network.branches.in_service
    unrated = np.flatnonzero(np.isinf(network.branches.rating_mva).all(axis=1) & closed)
    labels = f" ({listing(network.branch_labels[k] for k in unrated)})" if len(unrated) else ""
    ignoring = model.settings.limits.ignore_broken
    facts = summary.facts | {
        "Ratings": network.rating_basis,
        "Unrated branches": f"{len(unrated)} of {closed.sum()}{labels}",
        "Broken limits": f"{len(limits)}" + (", which the study disregards" if ignoring else ""),
        "Islanding cases": str(len(islands)),
        "Cases with no solution": listing(unsolved, 100) or "0",
    }
    notes = [f"Broken before any transfer: {limit}." for limit in limits]
    notes += [REMEDY.split(";")[0] + "."] * bool(limits and not ignoring)
    notes += [f"Island: {island}." for island in islands]
    notes += [] if table is None else _about_table(model, table)
    return Summary(summary.title, facts, notes=notes)
