"""What-if: the same rows in several studies, and the paired differences from the first."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .assessment import statistics
from .assessment.arguments import confidence_levels, seed_of
from .datasets import labelled
from .display import Summary
from .errors import InputError, listing, located, warn
from .files import PathLike
from .reports import comparison as report
from .reports import findings
from .reports.html import Page
from .reports.reported import Reported
from .solving.checkpoint_files import sharing_checkpoint
from .solving.runner import Runner
from .solving.threads import Resources
from .studies.columns import parse_columns
from .studies.spells import rows_within
from .study import Study, load_study
from .tables.checked import Inputs
from .weights import select

BASE = "base"
SAMPLES = 1_000
_KEPT = ("ttc_mw", "case", "limit", "element", "insecure", "counter_transfer_mw")
_DRAWS = {"loads", "wind", "solar", "outages", "distributions", "correlation"}


class Comparison(Reported):
    """What `compare` returns: a dataset over ``study``, whose first is ``"base"``.

    It prints as a table of the changes. Its statistics remain those of all the rows.
    """

    __slots__ = ()
    KIND = "comparison"

    def _summary(self) -> Summary | None:
        shape = tuple(self.sizes.get(dim) for dim in ("study", "sample", "bound"))
        is_whole = shape == (len(json.loads(self.attrs["findings"])), self.attrs["samples"], 2)
        return report.summary(self) if is_whole and "confidence" in self.dims else None

    def _page(self) -> Page:
        return report.page(self)

    def to_dataframe(self, dim_order: Any = None) -> pd.DataFrame:
        """A row for each study, with columns such as ``atc_95_change_mw``.

        With ``dim_order``, or for a choice of variables, this is xarray's product of dimensions.
        """
        if dim_order or not self._report():
            return super().to_dataframe(dim_order)
        return report.by_study(self)

    def plot(self, ax: Any = None) -> Any:  # type: ignore[override]
        """Draw each study's change of mean TTC and of ATC, and return the axes."""
        from .plots import plot_comparison

        return plot_comparison(self, ax=ax)


def _loaded(base: Any, others: Any) -> dict[str, Study]:
    if not isinstance(others, Mapping) or not others:
        raise InputError('give the other studies by name, as in {"upgrade": study}.')
    if BASE in others:
        raise InputError(f"'{BASE}' is the name of the first study; give the other another.")
    named = {BASE: base} | {str(name): study for name, study in others.items()}
    for name, study in named.items():
        if not isinstance(study, Study | str) and not hasattr(study, "__fspath__"):
            raise InputError(f"'{name}' is a {type(study).__name__}; give a Study or its file.")
    return {name: x if isinstance(x, Study) else load_study(x) for name, x in named.items()}


def _warn_of_idle_changes(name: str, study: Study, base: Study, times: pd.DatetimeIndex) -> None:
    """A change for a time that no row has would seem to be worth nothing."""
    own = [x for x in study.network.changes.spells if x not in base.network.changes.spells]
    if not all(rows_within(spell, times).any() for spell in own):
        span = f"{times.min():%Y-%m-%d %H:%M} to {times.max():%Y-%m-%d %H:%M}"
        warn(f"'{name}' has a change that holds in no row. The rows run from {span}.")


def _tables(studies: dict[str, Study], data: Any, samples: int | None, seed: int) -> list[Inputs]:
    """The same rows, as each study understands them."""
    if data is not None and samples is not None:
        raise InputError("give a table or a number of samples, not both.")
    base, tables, drawn = studies[BASE], [], None
    if data is None:
        drawn = base._drawn(SAMPLES if samples is None else samples, seed, "random")
    for name, study in studies.items():
        with located(f"'{name}'"):
            if drawn is None:
                tables.append(study._read(data))
            else:
                columns = parse_columns(study.network, study.settings, list(drawn.understood))
                tables.append(
                    replace(drawn, columns=columns).changed(study.network, study.settings)
                )
            if not np.array_equal(tables[-1].row, tables[0].row):
                raise InputError("it keeps other rows of the table than the base; check [data].")
        if (times := tables[-1].times) is not None:
            _warn_of_idle_changes(name, study, base, times)
        own, usual = (x.settings.model_dump(include=_DRAWS) for x in (study, base))
        if drawn is not None and (keys := [key for key in own if own[key] != usual[key]]):
            warn(
                f"The rows are drawn from the base, so '{name}' draws nothing by its own "
                f"{listing(keys)}, and a plant that only it has stays at its schedule."
            )
    return tables


def _statistics(
    ttc: np.ndarray, reserved_mw: np.ndarray, table: Inputs, levels: np.ndarray, seed: int
) -> dict[str, Any]:
    """Over the rows that have a TTC in every study, in the order of their times."""
    rows = np.flatnonzero(~np.isnan(ttc).any(axis=0))
    if not len(rows):
        raise InputError("in every row, the solver failed or met no limit in some study.")
    if is_series := table.instants is not None:
        rows = rows[np.argsort(table.instants[rows].to_numpy(), kind="stable")]
    weights, atc = select(table.weights, rows), slice(-len(levels), None)

    def summarised(by_study: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each study's figures, and the intervals of their changes from the base."""
        paired = partial(statistics.paired_intervals, by_study[0])
        figures = [statistics.summarise(x, levels, weights) for x in by_study]
        intervals = [paired(x, levels, weights, seed, is_series) for x in by_study]
        return np.array(figures), np.array(intervals)

    figures, ranges = summarised(ttc[:, rows])
    zeros, zero_ranges = summarised(float(len(rows)) * (ttc[:, rows] == 0))
    atc_mw, more_reserved = figures[:, atc] - reserved_mw[:, None], reserved_mw - reserved_mw[0]
    return {
        "mean_mw": ("study", figures[:, 0]),
        "atc_mw": (("study", "confidence"), atc_mw),
        "zero_rows": ("study", zeros[:, 0]),
        "mean_change_mw": ("study", figures[:, 0] - figures[0, 0]),
        "atc_change_mw": (("study", "confidence"), atc_mw - atc_mw[0]),
        "zero_rows_change": ("study", zeros[:, 0] - zeros[0, 0]),
        "mean_change_interval_mw": (("study", "bound"), ranges[:, 0]),
        "atc_change_interval_mw": (
            ("study", "confidence", "bound"),
            ranges[:, atc] - more_reserved[:, None, None],
        ),
        "zero_rows_change_interval": (("study", "bound"), zero_ranges[:, 0]),
    }


def compare(
    base: Study | PathLike,
    others: Mapping[str, Study | PathLike],
    data: Any = None,
    *,
    samples: int | None = None,
    rng: Any = None,
    confidence: Sequence[float] = statistics.CONFIDENCE,
    n_jobs: int = -1,
    client: Any = None,
    checkpoint: PathLike | None = None,
    progress: bool = True,
    screening: bool = True,
    counter_transfer: bool = False,
) -> Comparison:
    """What each of some other studies gains over the base, with every row solved in each.

    Parameters
    ----------
    base : Study, or the name or path of one
        The grid as it is.
    others : dict
        From a name to a study, such as ``base.replace(changes=[{"duplicate": "88-89"}])``.
    data : table, optional
        The rows. Without it, ``samples`` rows (1,000) are drawn from the base's distributions.
    rng, confidence
        As in `assess`.
    n_jobs, client, checkpoint, progress, screening, counter_transfer
        As in `Study.evaluate`, but counter-transfers are only found on request.

    Returns
    -------
    Comparison
        ``mean_change_mw``, ``atc_change_mw`` and ``zero_rows_change`` over ``study``, each with
        its 95 % interval; the figures themselves; and ``ttc_mw`` over ``study`` and ``sample``.
    """
    studies, levels, seed = _loaded(base, others), confidence_levels(confidence), seed_of(rng)
    resources = Resources(n_jobs, client, checkpoint, progress, screening, counter_transfer)
    tables = _tables(studies, data, samples, seed)
    solved, found, warnings = [], {}, findings.Warnings()
    with sharing_checkpoint(resources) as shared:
        for (name, study), table in zip(studies.items(), tables, strict=True):
            runner = Runner(study._model(table.columns), table.values, shared)
            runner.solve(np.arange(len(table.values)))
            solved.append(runner.described())
            found[name] = findings.of_runner(runner, solved[-1], table.weights, warnings.of(name))
    warnings.give()
    by_row = {name: np.array([columns[name] for columns in solved]) for name in _KEPT}
    transfers = [study.settings.transfer for study in studies.values()]
    reserved_mw = np.array([transfer.etc_mw + transfer.cbm_mw for transfer in transfers])
    variables = _statistics(by_row["ttc_mw"], reserved_mw, tables[0], levels, seed)
    variables |= {name: (("study", "sample"), values) for name, values in by_row.items()}
    coords = tables[0].coords() | {"confidence": levels}
    coords |= {"study": np.array(list(studies), object), "bound": np.array(["low", "high"], object)}
    attrs = studies[BASE]._provenance() | {"data": tables[0].origin, "seed": str(seed)}
    attrs["studies"] = json.dumps({k: json.loads(x._description()) for k, x in studies.items()})
    dataset = labelled(variables, coords, **attrs, findings=json.dumps(found))
    return Comparison.of(dataset.assign_attrs(samples=len(tables[0].values)))
