"""What each case shows before any transfer: broken limits, islands, and cases with no solution."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .. import cpf
from ..display import Summary, spoken
from ..errors import listing
from ..grid.network import Network
from ..solving.model import Model
from ..solving.threads import ThreadPool
from ..studies.columns import UNITS
from ..studies.controls import control_facts
from ..tables.checked import Inputs
from .findings import set_aside

SHOWN = 6  #: lines on each kind of finding
SHOWN_COLUMNS = 12
WORSE = 0.01  #: a limit that the intact grid breaks is listed again where an outage adds this much
_BLANK = {"finding": "", "case": "", "element": "", "value": np.nan, "limit": np.nan, "unit": ""}
_BLANK |= {"size": np.nan, "counts": False, "lost_load_mw": 0.0, "lost_generation_mw": 0.0}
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

        ``finding`` is a kind of limit, ``no solution`` or ``island``.
        ``size`` is the share by which a flow exceeds its limit, how far a voltage or an angle is
        outside its band, or the MW that are cut off. ``counts`` says whether it holds TTC at 0.
        """
        return self.findings.copy()


def _broken_limits(model: Model, read: cpf.Readings, intact: np.ndarray) -> list[dict[str, Any]]:
    limits, cases, excess, counts = read.limits, read.results["case"], read.excess(), read.counts()
    listed = read.is_broken() & ((intact <= 0) | (excess > intact + WORSE) | (cases == 0)[:, None])
    second_is_worse = excess[:, 1::2] > excess[:, ::2]
    listed &= ~limits.is_flow | (second_is_worse.repeat(2, axis=1) == limits.side)
    return [
        {
            "finding": limits.kind[row],
            "case": model.layout.case_names[cases[k]],
            "element": limits.label[row],
            "value": read.value[k, row],
            "limit": read.bound[k, row],
            "unit": limits.unit[row],
            "size": excess[k, row],
            "counts": counts[k, row],
        }
        for k, row in zip(*np.nonzero(listed), strict=True)
    ]


def _lost(model: Model, read: cpf.Readings) -> np.ndarray:
    """For each case: the buses, load and generation that are cut off."""
    rows = np.flatnonzero(read.limits.kind == "voltage")[::2]
    buses_at = np.bincount(model.network.buses.node, minlength=len(rows))[read.limits.element[rows]]
    buses = np.isnan(read.value[:, rows]) @ buses_at
    return np.column_stack(
        [buses, read.results["lost_load_mw"], read.results["lost_generation_mw"]]
    )


def _findings(model: Model, pool: ThreadPool) -> pd.DataFrame:
    baseline, names = model.baseline, model.layout.case_names
    intact = baseline.read_one(baseline.sample, 0, pool)
    already, skipped = intact.excess()[0], set(set_aside(model))
    lost_anyway = _lost(model, intact)[0] * cpf.is_solved(intact.results[0])

    def examine(read: cpf.Readings) -> list[dict[str, Any]]:
        rows = _broken_limits(model, read, already)
        for record, lost in zip(read.results, _lost(model, read), strict=True):
            buses, load, made = (lost - lost_anyway * (record["case"] > 0)).round(6) + 0.0
            row = {"case": names[record["case"]], "lost_load_mw": load, "lost_generation_mw": made}
            if not cpf.is_solved(record):
                rows.append(row | {"finding": "no solution", "counts": row["case"] not in skipped})
            elif buses > 0:
                row |= {"value": buses, "unit": "buses", "size": abs(load) + abs(made)}
                rows.append(row | {"finding": "island", "counts": record["outcome"] == cpf.ISLAND})
        return rows

    blocks = baseline.read(baseline.sample, np.arange(len(names)), pool, examine)
    rows = [_BLANK | row for block in blocks for row in block]
    table = pd.DataFrame(rows, columns=list(_BLANK))
    limits = intact.limits
    kinds = [*dict.fromkeys([*limits.kind[limits.is_flow], *limits.kind]), "no solution", "island"]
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
    for name, values in (("etc_mw", table.etc_mw), ("cbm_mw", table.cbm_mw)):
        if values is not None:
            lines.append(f"  '{written[name]}' is {name}: {values.min():g} to {values.max():g} MW")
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
    closed = branches.in_service & ~branches.of_kind("xward")
    unrated = np.flatnonzero(closed & np.isinf(branches.rating_mva).all(axis=1))
    labels = dict.fromkeys(network.branch_labels[k] for k in unrated)
    total = len({network.branch_labels[k] for k in np.flatnonzero(closed)})
    return f"{len(labels)} of {total}" + f" ({listing(labels)})" * bool(labels)


def _unlimited_sources(model: Model) -> str:
    sources, network = model.layout.sources, model.network
    buses = sources.bus[np.isinf(sources.bound_mw)]
    return listing(np.unique(network.buses.number[buses])) or "none"


def check(model: Model, summary: Summary, table: Inputs | None, pool: ThreadPool) -> Check:
    """A study's summary, with what each case shows at the base values."""
    found = _findings(model, pool)
    islands, unsolved = (found[found.finding == kind] for kind in ("island", "no solution"))
    broken = found.drop([*islands.index, *unsolved.index])
    counting = int(broken.counts.sum())
    which = f", of which {counting:,} count" if counting else ", which the study disregards"
    facts = summary.facts | {
        "Ratings": model.network.rating_basis,
        "Unrated branches": _unrated(model.network),
        "Sources with no Pmax": _unlimited_sources(model),
        **control_facts(model.network, model.settings),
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
