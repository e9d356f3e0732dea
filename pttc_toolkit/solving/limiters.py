"""The lowest pairs of outage and limiting element, as the table that planners read."""

import numpy as np
import pandas as pd

from ..cpf import workspace as codes
from ..cpf.tracer import Jobs, Samples
from .findings import attributes
from .model import Model
from .readings import Readings
from .records import CASE, CORRECTED, MISSED, TIE_MW, ranked, unsolved
from .search import WIDER, Ranking
from .threads import Crew

ABOUT = (
    "TTC and the value before the transfer are exact AC results; a further element of one outage "
    "is traced with the earlier ones lifted. The factor and the shortfall are linear estimates."
)


def _lowest_cases(
    model: Model, sample: Samples, count: int, crew: Crew
) -> tuple[np.ndarray, np.ndarray]:
    """Each case's first limit, for at least the lowest cases, and the record of the screening."""
    baseline, caution = model.baseline, 1.0 if crew.resources.screening else np.inf
    first = baseline.likely if baseline.is_large else baseline.cases
    found, corrected = [], 0
    while True:
        ranking = Ranking(baseline, sample, crew, count)
        record = ranking.run(first, caution)
        found.append(ranking.lowest())
        corrected += record[0, MISSED]
        if not record[0, MISSED]:
            records = np.vstack(found)
            record[0, CORRECTED] = corrected
            return records[np.unique(records[:, CASE], return_index=True)[1]], record
        caution *= WIDER


def _informative(records: np.ndarray) -> np.ndarray:
    """Not a trace that met no limit, nor one that only repeats the intact grid's capacity."""
    full = records[:, codes.OUTCOME] == codes.GENERATION
    intact = records[full & (records[:, CASE] == 0), codes.TRANSFER]
    later = records[:, codes.TRANSFER] >= intact.min(initial=np.inf) - TIE_MW
    return (records[:, codes.OUTCOME] != codes.CLEAR) & ~(later & (records[:, CASE] > 0))


def _lowest_pairs(
    model: Model, sample: Samples, first: np.ndarray, count: int, crew: Crew
) -> np.ndarray:
    """Lift each limit among the lowest and trace on, until no further one joins them."""
    records = first
    lifted: list[tuple[int, ...]] = [()] * len(first)
    fresh = np.ones(len(first), dtype=bool)
    while True:
        order = ranked(records)
        order = order[_informative(records)[order]][:count]
        records, lifted, fresh = records[order], [lifted[k] for k in order], fresh[order]
        onward = np.flatnonzero(fresh & (records[:, codes.OUTCOME] == codes.MARGIN))
        if not len(onward):
            return records
        more = [(*lifted[k], int(records[k, codes.ELEMENT])) for k in onward]
        stop = records[-1, codes.TRANSFER] if len(records) == count else np.inf
        jobs = Jobs.of(0, records[onward, CASE], stop + TIE_MW * (stop > 0), lifted=more)
        found = model.baseline.trace(sample, jobs, crew, model.baseline.is_large)
        fresh = np.arange(len(records) + len(found)) >= len(records)
        records, lifted = np.vstack([records, found]), lifted + more


def _figures(
    model: Model, read: Readings, records: np.ndarray
) -> list[tuple[float, float, str, float]]:
    """For each record: its value before the transfer, the limit in force, unit and factor."""
    allowance, rows = model.settings.limits.voltage_allowance, []
    for k, record in enumerate(records):
        if record[codes.OUTCOME] != codes.MARGIN:
            rows.append((np.nan, np.nan, "", np.nan))
            continue
        place = model.layout.solver.places(record[[codes.ELEMENT]])[0]
        before, limit, flow = (
            read.value[k, place],
            read.limit[k, place],
            (place - read.n_voltages) // 2,
        )
        if flow >= 0:
            unit = "MVA" if flow < len(model.layout.rated) else "MW"
            rows.append((before, limit, unit, float(read.factors[k, flow])))
        elif allowance > 0:
            moved = max(limit, before + allowance) if place % 2 else min(limit, before - allowance)
            rows.append((before, moved, "pu", np.nan))
        else:
            rows.append((before, limit, "pu", np.nan))
    return rows


def limiters(model: Model, sample: Samples, solved: bool, count: int, crew: Crew) -> pd.DataFrame:
    """The table for one row. Its ``attrs`` hold the findings."""
    if solved:
        first, screening = _lowest_cases(model, sample, count, crew)
        records = _lowest_pairs(model, sample, first, count, crew)
    else:
        records = screening = unsolved(1, len(model.layout.interfaces))
    if not len(records):  # the transfer meets no limit
        records = screening
    ends = model.describe(records)
    figures = [(np.nan, np.nan, "", np.nan)] * len(records)
    if solved:
        blocks = list(model.baseline.read(sample, records[:, CASE].astype(int), crew, lambda x: x))
        parts = np.split(records, np.cumsum([len(block.cases) for block in blocks])[:-1])
        figures = [
            row for pair in zip(blocks, parts, strict=True) for row in _figures(model, *pair)
        ]
    table = pd.DataFrame({name: ends[name] for name in ("case", "limit", "element", "ttc_mw")})
    table[["before", "limit_in_force", "unit", "factor"]] = pd.DataFrame(figures)
    table["shortfall_mw"] = ends["shortfall_mw"]
    for name in ("exchange_mw", "total_mw") * ("total_mw" in ends):
        table[name] = screening[0, codes.EXCHANGE] + (name == "total_mw") * table.ttc_mw
    table = table.set_axis(pd.RangeIndex(1, len(table) + 1, name="rank"))
    table.attrs = attributes(model, records, lambda _: sample, crew, screening) | {"about": ABOUT}
    return table
