"""A *record* is the solver's result for one row: its binding job, and how that was found."""

import numpy as np

from .. import cpf
from .layout import Layout

#: The fields that describe the sample's intact grid, whichever case binds.
OF_SAMPLE = ["buses_outside_band", "opposed_overloads", "curtailed_mw", "slack_mw", "exchange_mw"]
TIE_MW = 1e-5  #: cases within this of each other count as equal, and the first listed binds
ENDLESS_MW = 1e7  #: a larger shortfall is that of a branch which the transfer does not move


def has_no_solution(records: np.ndarray) -> np.ndarray:
    """Whether each is known to have none before the transfer. A failure is not."""
    return (records["outcome"] == cpf.COLLAPSE) & records["insecure"]


def reached_mw(records: np.ndarray) -> np.ndarray:
    """Where each trace ended; inf if it met no limit."""
    return np.where(records["outcome"] == cpf.CLEAR, np.inf, records["transfer_mw"])


def ttc_mw(records: np.ndarray) -> np.ndarray:
    """The TTC of each record; NaN where the solver failed."""
    failed = np.isin(records["outcome"], (cpf.FAILED, cpf.CLEAR))
    return np.where(failed, np.nan, np.maximum(records["transfer_mw"], 0.0))


def shortfall_mw(mw: np.ndarray) -> np.ndarray:
    """Shortfalls, with inf for an overload that no counter-transfer would clear."""
    return np.where(mw > ENDLESS_MW, np.inf, mw)


def _tiers(values: np.ndarray, within: np.ndarray, tolerance: float) -> np.ndarray:
    """Numbers that rise with ``within``, then with ``values``; values that close share one."""
    order = np.lexsort((values, within))
    tiers = np.zeros(len(order), dtype=int)
    with np.errstate(invalid="ignore"):
        rises = (np.diff(values[order]) > tolerance) | (np.diff(within[order]) > 0)
    tiers[order[1:]] = rises.cumsum()
    return tiers


def _order(
    row: np.ndarray, mw: np.ndarray, shortfall: np.ndarray, failed: np.ndarray, case: np.ndarray
) -> np.ndarray:
    """Which case binds, equation (8): in each row, the one that ends first.

    Of those that end together, the greatest shortfall wins. Then a failure loses, since it leaves
    the minimum unknown only if no other case ends there. Then the first case wins.
    """
    with np.errstate(divide="ignore"):
        tiers = _tiers(-np.log(shortfall), _tiers(mw, row, TIE_MW), 1e-6)
    return np.lexsort((case, failed, tiers))


def ranked(records: np.ndarray, row: np.ndarray | None = None) -> np.ndarray:
    """The order of records: by ``row`` if it is given, and then from the one that binds."""
    row = np.zeros(len(records)) if row is None else row
    failed = records["outcome"] == cpf.FAILED
    return _order(row, reached_mw(records), records["shortfall_mw"], failed, records["case"])


def binding(row: np.ndarray, records: np.ndarray, n_rows: int) -> np.ndarray:
    """For each row, the position of the record that binds. Each row needs one."""
    order = ranked(records, row)
    return order[np.searchsorted(row[order], np.arange(n_rows))]


def rank_cases(ttc_mw: np.ndarray, shortfall_mw: np.ndarray) -> np.ndarray:
    """As `ranked`, for the columns of a result. A failure may have ended anywhere from 0 MW on."""
    failed, place = np.isnan(ttc_mw), np.arange(len(ttc_mw))
    return _order(0 * place, np.where(failed, 0.0, ttc_mw), shortfall_mw, failed, place)


def unsolved(count: int, n_interfaces: int) -> np.ndarray:
    """The records of rows whose intact grid has no solution."""
    records = cpf.blank_results(count, n_interfaces)
    records["outcome"], records["insecure"], records[OF_SAMPLE] = cpf.COLLAPSE, True, np.nan
    return records


def with_set_aside(records: np.ndarray, set_aside: np.ndarray) -> np.ndarray:
    """A copy that says, for each doubtful case, whether it was set aside."""
    wider = cpf.blank_results(len(records), records["interface_mw"].shape[1], set_aside.shape[1])
    names = [name for name in records.dtype.names or () if name != "set_aside"]
    wider[names], wider["set_aside"] = records[names], set_aside
    return wider


def with_intact(records: np.ndarray, intact: np.ndarray) -> np.ndarray:
    """One row's records, given what only the record of its intact grid holds."""
    for name in ("slack_mw", "exchange_mw"):
        records[name] = intact[name] if cpf.is_solved(intact) else np.nan
    return records


def describe(layout: Layout, records: np.ndarray) -> dict[str, np.ndarray]:
    """Records as labelled columns. A failure's TTC is NaN."""
    kinds, elements = layout.problem.limits.name_endings(records)
    columns = {
        "ttc_mw": ttc_mw(records),
        "case": layout.case_names[records["case"]],
        "limit": kinds,
        "element": elements,
    }
    names = ["insecure", "lost_load_mw", "lost_generation_mw", "shortfall_mw"]
    names += ["slack_mw", "curtailed_mw"]
    if layout.settings.limits.voltage_allowance > 0:
        names.append("buses_outside_band")
    columns |= {name: records[name].copy() for name in names}
    columns["shortfall_mw"] = shortfall_mw(columns["shortfall_mw"])
    if layout.exchange is not None:
        columns["exchange_mw"] = layout.exchange.total_mw(records["exchange_mw"])
        total_mw = columns["exchange_mw"] + columns["ttc_mw"]
        columns["total_mw"] = np.where(records["insecure"], np.nan, total_mw)  # see `with_counter`
    flows = np.where(cpf.is_solved(records)[:, None], records["interface_mw"], np.nan)
    for interface, flow in zip(layout.interfaces, flows.T, strict=True):
        columns[f"interface_{interface.name.replace('/', '_')}_mw"] = flow
    return columns
