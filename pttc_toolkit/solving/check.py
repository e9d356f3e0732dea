"""What each case shows before any transfer: broken limits, islands, and cases with no solution."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..cpf import workspace as codes
from ..display import Summary, spoken
from ..errors import listing
from ..grid.network import Network
from ..studies.columns import UNITS
from ..tables.checked import Inputs
from .findings import set_aside
from .model import Model
from .readings import Readings
from .records import is_solved
from .threads import Crew

SHOWN = 6  #: lines on each kind of finding
SHOWN_COLUMNS = 12
WORSE = 0.01  #: a limit that the intact grid breaks is listed again where an outage adds this much
_COLUMNS = [
    "finding", "case", "element", "value", "limit", "unit", "size", "counts", "lost_load_mw",
    "lost_generation_mw",
]  # fmt: skip
_REMEDY = (
    "A limit that counts holds TTC at 0. Mend the base case, relax [limits], or set there cutoff "
    "and voltage_allowance, which disregard what the transfer hardly moves, or "
    "ignore_broken = true."
)


@dataclass(repr=False)
class Check(Summary):
    """The report of `Study.check`."""

    findings: pd.DataFrame = field(default_factory=pd.DataFrame)

    def to_dataframe(self) -> pd.DataFrame:
        """Every finding, the largest of each kind first.

        ``finding`` is ``thermal``, ``interface``, ``voltage``, ``no solution`` or ``island``.
        ``size`` is the share by which a flow exceeds its limit, the pu by which a voltage does, or
        the MW that are cut off. ``counts`` says whether it holds TTC at 0 under the study's rules.
        """
        return self.findings.copy()


def _broken_limits(model: Model, read: Readings, intact: np.ndarray) -> list[tuple[Any, ...]]:
    layout, rules, excess = model.layout, model.settings.limits, read.excess()
    listed = read.broken() & (
        (intact <= 0) | (excess > intact + WORSE) | (read.cases == 0)[:, None]
    )
    listed[:, read.n_voltages :: 2] &= (
        excess[:, read.n_voltages :: 2] >= excess[:, read.n_voltages + 1 :: 2]
    )
    listed[:, read.n_voltages + 1 :: 2] &= (
        excess[:, read.n_voltages :: 2] < excess[:, read.n_voltages + 1 :: 2]
    )
    rows = []
    for k, place in zip(*np.nonzero(listed), strict=True):
        kind, element = layout.name_limit(codes.MARGIN, read.codes[place])
        counts, flow = rules.voltage_allowance == 0, (place - read.n_voltages) // 2
        if flow >= 0:
            factor = read.factors[k, flow]
            counts = rules.cutoff == 0 or (
                abs(factor) >= rules.cutoff and factor * read.forward_mw[k, flow] >= 0
            )
        unit = {"voltage": "pu", "thermal": "MVA"}.get(kind, "MW")
        figures = read.value[k, place], read.limit[k, place], unit, excess[k, place]
        counts = bool(counts) and not rules.ignore_broken
        rows.append((kind, layout.case_names[read.cases[k]], element, *figures, counts, 0.0, 0.0))
    return rows


def _lost(model: Model, read: Readings) -> np.ndarray:
    """For each case: the buses, load and generation that are cut off."""
    solver, dead = model.layout.solver, read.value[:, : read.n_voltages : 2] == 0
    buses = dead[:, solver.pattern.position[model.network.buses.node]].sum(axis=1)
    return np.column_stack([buses, read.records[:, [codes.LOST_LOAD, codes.LOST_GENERATION]]])


def _findings(model: Model, crew: Crew) -> pd.DataFrame:
    baseline, names = model.baseline, model.layout.case_names
    intact = next(baseline.read(baseline.sample, np.zeros(1, dtype=int), crew, lambda read: read))
    already, skipped = intact.excess()[0], set(set_aside(model))
    lost_anyway = _lost(model, intact)[0] * is_solved(intact.records[0])

    def examine(read: Readings) -> list[tuple[Any, ...]]:
        rows, nothing = _broken_limits(model, read, already), ("", np.nan, np.nan, "")
        for case, record, lost in zip(read.cases, read.records, _lost(model, read), strict=True):
            buses, load, made = (lost - lost_anyway * (case > 0)).round(6) + 0.0
            name = names[case]
            if not is_solved(record):
                rows.append(
                    ("no solution", name, *nothing, np.nan, name not in skipped, load, made)
                )
            elif buses > 0:
                counts = record[codes.OUTCOME] == codes.ISLAND
                rows.append(
                    (
                        "island",
                        name,
                        "",
                        buses,
                        np.nan,
                        "buses",
                        abs(load) + abs(made),
                        counts,
                        load,
                        made,
                    )
                )
        return rows

    blocks = baseline.read(baseline.sample, np.arange(len(names)), crew, examine)
    table = pd.DataFrame([row for block in blocks for row in block], columns=_COLUMNS)
    kinds = ["thermal", "interface", "voltage", "no solution", "island"]
    order = np.lexsort((-table["size"].astype(float), table.finding.map(kinds.index).astype(int)))
    return table.iloc[order].reset_index(drop=True)


def _about_limits(broken: pd.DataFrame) -> list[str]:
    """A line for each element, at its worst. Those that hold TTC at 0 come first."""
    lines = []
    for kind, found in broken.groupby("finding", sort=False):
        elements = found.sort_values("counts", ascending=False, kind="stable").groupby(
            "element", sort=False
        )
        for _, (element, cases) in zip(range(SHOWN), elements, strict=False):
            worst, unit = cases.iloc[0], cases.unit.iloc[0]
            value = f"{worst.value:.4f}" if unit == "pu" else f"{worst.value:.5g}"
            text = spoken(worst["case"], str(kind), str(element))
            text += f" ({value} {unit}, limit {worst.limit:.5g})"
            if others := len(cases) - 1:
                intact = ", the intact grid among them" * bool(
                    (cases["case"].iloc[1:] == "base").any()
                )
                text += f", and in {others:,} more case{'s' * (others > 1)}{intact}"
            lines.append(
                f"Broken before any transfer: {text}{'; it does not count' * (not worst.counts)}."
            )
        if elements.ngroups > SHOWN:
            lines.append(f"  and {kind} limits at {elements.ngroups - SHOWN:,} more elements.")
    return lines


def _about_islands(islands: pd.DataFrame) -> list[str]:
    """The intact grid's islands, and what the largest contingencies cut off besides."""
    islands = islands.iloc[np.argsort(islands["case"] != "base", kind="stable")]
    lines = [
        f"Island: {'the intact grid leaves out' if row.case == 'base' else f'{row.case} cuts off'} "
        f"{row.value:.0f} bus{'es' * (row.value > 1)}, {row.lost_load_mw:.6g} MW of load and "
        f"{row.lost_generation_mw:.6g} MW of generation."
        for row in islands.head(SHOWN // 2).itertuples()
    ]
    return lines + [f"  and {len(islands) - len(lines):,} smaller ones."] * (
        len(islands) > len(lines)
    )


def _about_table(model: Model, table: Inputs) -> list[str]:
    dropped = f", after dropping {table.dropped:,} with a gap" * (table.dropped > 0)
    lines = [f"{table.origin}: {len(table.values):,} rows{dropped}."]
    written = {name: header for header, name in table.understood.items()}
    for column, values in zip(table.columns, table.values.T, strict=True):
        header, unit = written.get(column.name, column.name), UNITS[column.kind].strip("1")
        span = f"{values.min():g} to {values.max():g} {unit}".rstrip()
        lines.append(f"  '{header}' is {column.name}: {span}")
    if len(table.columns) > 2 * SHOWN_COLUMNS:
        kinds = Counter(column.kind for column in table.columns[SHOWN_COLUMNS:])
        others = listing(f"{count:,} of kind {kind}" for kind, count in kinds.items())
        lines[1 + SHOWN_COLUMNS :] = [f"  and more columns: {others}."]
    if table.unused:
        lines.append(f"Unused columns: {listing(table.unused, 100)}.")
    given = {(c.kind, k) for c in table.columns for k in c.targets}
    idle = [
        f"{kind}_{plant.bus}"
        for kind in ("wind", "solar")
        for k, plant in enumerate(getattr(model.settings, kind))
        if (kind, k) not in given
    ]
    if idle:
        lines.append(f"Plants with no column, which stay at their schedule: {listing(idle, 100)}.")
    return lines


def _unrated(network: Network) -> str:
    branches = network.branches
    closed = branches.in_service & ~np.char.startswith(branches.origin, "xward")
    unrated = np.flatnonzero(closed & np.isinf(branches.rating_mva).all(axis=1))
    labels = dict.fromkeys(network.branch_labels[k] for k in unrated)
    total = len({network.branch_labels[k] for k in np.flatnonzero(closed)})
    return f"{len(labels)} of {total}" + f" ({listing(labels)})" * bool(labels)


def _unlimited_sources(model: Model) -> str:
    sources, network = model.layout.sources, model.network
    buses = network.units.bus[sources.index[np.isinf(sources.bound_mw)]]
    return listing(np.unique(network.buses.number[buses])) or "none"


def check(model: Model, summary: Summary, table: Inputs | None, crew: Crew) -> Check:
    """A study's summary, with what each case shows at the base values."""
    found = _findings(model, crew)
    islands, unsolved = (found[found.finding == kind] for kind in ("island", "no solution"))
    broken = found.drop([*islands.index, *unsolved.index])
    counting = int(broken.counts.sum())
    which = f", of which {counting:,} count" if counting else ", which the study disregards"
    facts = summary.facts | {
        "Ratings": model.network.rating_basis,
        "Unrated branches": _unrated(model.network),
        "Sources with no Pmax": _unlimited_sources(model),
        "Broken limits": f"{len(broken):,}" + which * (counting < len(broken)),
        "Islanding cases": f"{(islands['case'] != 'base').sum():,}",
        "Cases with no solution": listing(unsolved["case"], 12) or "none",
    }
    facts["Cases with no solution"] += ", which the study sets aside" * bool(set_aside(model))
    notes = _about_limits(broken) + _about_islands(islands)
    if any(line.startswith("  and") for line in notes):
        notes.append("The whole list: pttc check --out FILE.csv, or Study.check().to_dataframe().")
    notes += [*model.network.notes, *[_REMEDY] * bool(counting)]
    notes += [] if table is None else _about_table(model, table)
    return Check(summary.title, facts, notes=notes, findings=found)
