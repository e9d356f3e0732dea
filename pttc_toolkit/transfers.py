"""Many transfers on one grid, each taken alone. They share all that no direction changes."""

import json
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .datasets import labelled
from .display import Summary
from .errors import InputError, listing, located
from .reports import findings
from .reports import transfers as report
from .reports.html import Page
from .reports.reported import Reported
from .solving.checkpoint_files import sharing_checkpoint
from .solving.model import Model
from .solving.outputs import OF_ENTRIES, Outputs, check_memory
from .solving.runner import Runner
from .solving.threads import Resources
from .studies import sharing
from .studies.borders import border_transfers
from .studies.schema import Transfer
from .studies.validation import validate
from .tables.checked import Inputs

FEW_ROWS = 2  #: with more, each transfer finds its own likely cases
_BYTES_A_ROW = 200


class Transfers(Reported):
    """What `Study.transfers` returns: a dataset over ``transfer`` and ``sample``.

    It prints as a table with a line for each transfer, and so does a selection of its rows.
    """

    __slots__ = ()
    KIND = "set of transfers"

    def _summary(self) -> Summary | None:
        is_whole = self.ttc_mw.dims == ("transfer", "sample") and self.ttc_mw.size > 0
        return report.summary(self) if is_whole else None

    def _page(self) -> Page:
        return report.page(self)

    def to_dataframe(self, dim_order: Any = None) -> pd.DataFrame:
        """A row for each transfer and sample. The MW of the entries stay out unless asked alone."""
        entries = set(OF_ENTRIES.values()) if "ttc_mw" in self and not dim_order else set()
        return xr.Dataset.to_dataframe(self.drop_dims(entries & set(self.dims)), dim_order)

    def plot(self, ax: Any = None) -> Any:  # type: ignore[override]
        """Draw the mean TTC of each transfer, as `plot_transfers` does, and return the axes."""
        from .plots import plot_transfers

        return plot_transfers(self, ax=ax)


def _checked(model: Model, keys: Any) -> Transfer:
    kinds = model.settings.transfer.model_dump(include={"source_kind", "sink_kind"})
    transfer = validate({"transfer": kinds | dict(keys) if isinstance(keys, Mapping) else keys})
    sharing.sides(model.network, model.settings.model_copy(update={"transfer": transfer.transfer}))
    return transfer.transfer


def _named(model: Model, asked: Any) -> tuple[dict[str, Transfer], list[str]]:
    """The transfers, all checked before any is solved; and why some borders are left out."""
    is_matrix = asked is None or isinstance(asked, str)
    asked = border_transfers(model.network, asked) if is_matrix else asked
    if not isinstance(asked, Mapping) or not asked:
        raise InputError('give the transfers by name: {"3 to 1": {"sources": ..., "sinks": ...}}.')
    if not all(isinstance(name, Real) for name in asked):  # a file holds only numbers or text
        if len(by_text := {str(name): keys for name, keys in asked.items()}) < len(asked):
            raise InputError("two transfers have names that read alike; give each its own.")
        asked = by_text
    transfers, left_out = {}, []
    for name, keys in asked.items():
        try:
            with located(f"'{name}'"):
                transfers[name] = _checked(model, keys)
        except InputError as error:
            if not is_matrix:
                raise
            left_out.append(f"Left out {error}")
    if not transfers:
        raise InputError(f"no border can carry a transfer. {left_out[0]}")
    return transfers, left_out


def _part(runner: Runner, columns: dict[str, np.ndarray], sides: list[str]) -> xr.Dataset:
    """One transfer over ``sample``, with the MW of the entries on some ``sides``."""
    result = xr.Dataset({name: ("sample", x) for name, x in columns.items()})
    return Outputs.of(runner.model.layout, sides, "limit", None, None).added_to(result, runner)


def _stacked(parts: list[xr.Dataset]) -> dict[str, Any]:
    """Over ``transfer``. What only some have is NaN in the others, and an absent entry takes 0."""
    variables: dict[Any, Any] = {}
    for name in dict.fromkeys(name for part in parts for name in part.data_vars):
        if side := OF_ENTRIES.get(str(name)):
            labels = pd.unique(np.concatenate([part[side].values for part in parts]))
            # A product, since a transfer may list an entry twice.
            each = [part[name].values @ (part[side].values[:, None] == labels) for part in parts]
            variables[name] = xr.DataArray(each, {side: labels}, ("transfer", "sample", side))
        else:
            unknown = np.full(parts[0].sizes["sample"], np.nan)
            rows = [part[name].values if name in part else unknown for part in parts]
            variables[name] = ("transfer", "sample"), np.array(rows)
    return variables


def solve_transfers(model: Model, table: Inputs, asked: Any, resources: Resources) -> Transfers:
    """See `Study.transfers`."""
    transfers, left_out = _named(model, asked)
    entries = {
        side: [[str(x) for x in getattr(each, f"{side}s")] for each in transfers.values()]
        for side in OF_ENTRIES.values()
    }
    sides = [name for name, side in OF_ENTRIES.items() if max(map(len, entries[side])) > 1]
    n_entries = sum(len(set().union(*entries[OF_ENTRIES[name]])) for name in sides)
    needed = len(transfers) * len(table.values) * (_BYTES_A_ROW + 8 * n_entries)
    check_memory(needed, f"{len(transfers):,} transfers", "Ask for fewer at a time.")
    parts, found, warnings = [], [], findings.Warnings()
    binding: dict[tuple, int] = {}  # the last case to bind, by sources and by sinks
    with sharing_checkpoint(resources) as shared:
        for name, transfer in resources.bar(iterable=transfers.items(), unit="transfer"):
            own_sides = ("from", transfer.sources), ("to", transfer.sinks)
            guess = [binding[side] for side in own_sides if side in binding]
            model = model.toward(transfer, guess if len(table.values) <= FEW_ROWS else None)
            runner = Runner(model, table.values, shared)
            runner.solve(np.arange(len(table.values)))
            columns = runner.described()
            parts.append(_part(runner, columns, sides))
            binding |= dict.fromkeys(own_sides, runner.records["case"][0])
            found.append(findings.of_runner(runner, columns, table.weights, warnings.of(name)))
    warnings.give()
    reserved_mw = [transfer.etc_mw + transfer.cbm_mw for transfer in transfers.values()]
    coords = table.coords() | {
        "transfer": pd.Index(list(transfers)),
        **{f"{x}s": ("transfer", [listing(each) for each in entries[x]]) for x in entries},
        "reserved_mw": ("transfer", reserved_mw),
    }
    attrs = {"data": table.origin, "left_out": json.dumps(left_out)}
    attrs["findings"] = json.dumps(dict(zip(map(str, transfers), found, strict=True)))
    return Transfers.of(labelled(_stacked(parts), coords, **attrs))
