"""A user's tables as the inputs of a study: understood, checked, joined, and without gaps."""

from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing, located, warn
from ..grid.network import Network
from ..studies.columns import RESERVED, Column, parse_columns
from ..studies.schema import Data, Settings
from ..studies.spells import with_spells
from ..weights import Weights, select
from .clocks import in_true_order
from .headers import Headers, key_of
from .joining import join, shown_before, start_clocks
from .parts import Part, read_part
from .steps import changing_steps, weights_by_length

CONVERTED = ", converted"  #: follows the header of a column that was in another unit


@dataclass(frozen=True, eq=False)
class Inputs:
    """The rows of a table that a study can evaluate."""

    columns: list[Column]
    values: np.ndarray  #: rows by columns
    row: np.ndarray  #: the position of each row among the table's data rows, from 0
    labels: pd.Index | None  #: from the time or index column, one for each row of `values`
    #: From each header as written to the name of its input. One whose values were in another unit
    #: is marked, so that a surrogate does not take a column of that name as it stands.
    understood: dict[str, str]
    unused: list[str]
    dropped: int
    origin: str
    times: pd.DatetimeIndex | None = None  #: on the local clock, without a zone; an hour may repeat
    #: Sorting them gives the true order. They carry no zone: they are UTC if one
    #: was given, and else `times` with the second pass of an autumn hour fitted in after the first.
    instants: pd.DatetimeIndex | None = None
    weights: Weights = None  #: of the rows, unless they count alike
    utc: pd.DatetimeIndex | None = None  #: if the times have a zone
    again: np.ndarray | None = None  #: whether a row is in the second pass of an autumn hour
    members: np.ndarray | None = None  #: of an ensemble, whose times repeat
    etc_mw: np.ndarray | None = None  #: this and the next are columns, but no inputs of the solver
    cbm_mw: np.ndarray | None = None

    def coords(self) -> dict[str, Any]:
        """Each row's position in its table, and its time or other label if it has one."""
        coords: dict[str, Any] = {"sample": self.row}
        if (labels := self.labels) is not None:
            storable = isinstance(labels.dtype, np.dtype) and labels.dtype.kind in "Mif"
            text = labels.to_numpy() if storable else np.array(list(map(str, labels)), dtype=object)
            coords["label"] = ("sample", text)
        if self.times is not None:
            coords["time"] = ("sample", self.times.to_numpy())
        if self.members is not None:
            coords["member"] = ("sample", self.members)
        if self.weights is not None:
            coords["weight"] = ("sample", self.weights)
        return coords

    def take(self, rows: np.ndarray) -> "Inputs":
        """Some of the rows."""
        names = ["values", "row", "labels", "times", "instants", "weights", "utc", "again"]
        names += ["members", "etc_mw", "cbm_mw"]
        return replace(self, **{name: select(getattr(self, name), rows) for name in names})

    def changed(self, network: Network, settings: Settings) -> "Inputs":
        """With the study's timed changes in force."""
        columns, values = with_spells(network, settings, self.columns, self.values, self.times)
        return replace(self, columns=columns, values=values)

    def weighed(self, given: Any) -> "Inputs":
        """With a user's weight for each row as written, times its length. 0 drops the row."""
        try:
            weights = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError("weights must be numbers, one for each row.") from None
        if weights.shape != (count := len(self.row) + self.dropped,):
            raise InputError(
                f"weights has the shape {weights.shape}; give one number for each of the "
                f"{count:,} rows."
            )
        weights = weights[self.row]
        if (wrong := ~(np.isfinite(weights) & (weights >= 0))).any():
            row = wrong.argmax()
            raise InputError(f"weights[{self.row[row]}] is {weights[row]}; give 0 or more.")
        if not weights.any():
            raise InputError("every weight is 0, which leaves no row.")
        table = replace(self, weights=weights if self.weights is None else weights * self.weights)
        if weights.all():
            return table
        return replace(table.take(weights > 0), dropped=self.dropped + int((weights == 0).sum()))


def _rows_at(table: Inputs, hour: Any) -> np.ndarray:
    if isinstance(hour, Integral):
        if hour not in table.row:
            dropped = ", some of which were dropped" * bool(table.dropped)
            last = len(table.row) + table.dropped - 1
            raise InputError(f"there is no row {hour}; there are rows 0 to {last}{dropped}.")
        return np.flatnonzero(table.row == hour)
    if table.times is None:
        raise InputError("these rows have no times. Give the row's position, from 0.")
    try:
        time = pd.Timestamp(hour)
    except (TypeError, ValueError):
        raise InputError(f"the hour is {hour!r}; give a time such as 2020-07-01 14:00.") from None
    times = table.times
    if time.tzinfo is not None and table.utc is not None:
        times, time = table.utc, time.tz_convert(None)
    if not len(rows := np.flatnonzero(times == time.tz_localize(None))):
        span = f"{table.times.min():%Y-%m-%d %H:%M} to {table.times.max():%Y-%m-%d %H:%M}"
        raise InputError(f"no row has the time {hour}; they run from {span}.")
    if len(rows) > 1:
        raise InputError(f"the rows {listing(table.row[rows])} all have the time {hour}; give one.")
    return rows


def at_hour(table: Inputs, hour: Any) -> Inputs:
    """The one row at a time or a position. With neither, the table must have just one."""
    if hour is not None:
        if not table.columns:
            raise InputError("an hour needs a table to be taken from.")
        with located(table.origin):
            return table.take(_rows_at(table, hour))
    if len(table.values) != 1:
        raise InputError(
            f"give one row of inputs here, not {len(table.values):,}, or say which hour to take."
        )
    return table


def _idle_switches(network: Network, columns: list[Column]) -> list[str]:
    """A note on units that a status would start, but that no column gives an output."""
    plants = {column.targets for column in columns if column.kind == "gen"}
    names = [
        column.name
        for column in columns
        if column.kind == "running"
        and column.targets[0] >= len(network.units.node)
        and column.targets not in plants
    ]
    note = "has no effect: the unit is out of service in the grid, and no column gives its MW."
    return [f"{listing(names)} {note}"] if names else []


def _check_time_keys(parts: list[Part], options: Data) -> None:
    """Refuse or note the keys on times that do nothing. A table of inputs alone needs no times."""
    others = [part for part in parts if part.unused or part.labels is not None]
    found = {key_of(header) for part in parts for header in part.timing}
    if others and (absent := [f"'{x}'" for x in options.time if key_of(x) not in found]):
        headers = listing(f"'{x}'" for part in others for x in part.headers)
        raise InputError(
            f"{listing(part.origin for part in others)}: there is no column {listing(absent)} of "
            f"data.time; the headers are {headers}."
        )
    for part in others:
        if part.stamps is None and (options.time_marks or options.timezone):
            part.notes.append(
                "it has no times, so data.time_marks and data.timezone are not applied. List the "
                "columns of the time in data.time."
            )


def check_inputs(network: Network, settings: Settings) -> None:
    """Refuse faulty keys on inputs, though no table may ever be read and no row drawn."""
    for kind in ("wind", "solar"):
        for position, plant in enumerate(getattr(settings, kind), start=1):
            with located(f"{kind}[{position}]"):
                network.bus(plant.bus)
    for place, names in (
        ("outages", [f"status_{label}" for label in settings.outages]),
        ("distributions", list(settings.distributions)),
        ("correlation", list(settings.correlation.inputs)),
    ):
        with located(place):
            parse_columns(network, settings, names)
    Headers(network, settings).check_options()


def read_inputs(network: Network, settings: Settings, source: Any) -> Inputs:
    """Read one table of inputs or several, with the options in ``settings.data``.

    Parameters
    ----------
    source : path, DataFrame, Series, dict, Dataset or DataArray, or a list of these
        docs/tables.md says which files are read, how columns are named and what is checked.
    """
    meaning = Headers(network, settings)
    sources = source if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("the list of tables is empty.")
    parts = [
        read_part(each, meaning, f"table {n}" if sources[1:] else "the table")
        for n, each in enumerate(sources, start=1)
    ]
    start_clocks(parts, settings.data)
    _check_time_keys(parts, settings.data)
    table = join(network, parts) if parts[1:] else parts[0]
    columns = list(table.inputs.values())
    table.notes += _idle_switches(network, columns)
    headers = [header for part in parts for header in part.headers]
    if stray := meaning.stray_units(headers, columns):
        table.notes.append(f"no column fits {listing(stray)} of data.units, which is not applied.")
    if absent := meaning.absent(headers):
        table.notes.append(f"it lacks {listing(absent)} of data.columns; those inputs are not set.")
    row, dropped = np.flatnonzero(~table.incomplete), int(table.incomplete.sum())
    lengths = None if table.stamps is None else changing_steps(table.stamps, settings.data)
    weights, notes = weights_by_length(select(lengths, row))
    table.notes += notes
    for part in dict.fromkeys([*parts, table]):
        for note in part.notes:
            warn(f"{part.origin}: {note}")
    converted = {header for part in parts for header in part.converted}
    understood = {
        table.headers[j] + CONVERTED * (table.headers[j] in converted): column.name
        for j, column in table.inputs.items()
    }
    values = table.values[row] if dropped else table.values
    reserved = {c.name: values[:, j] for j, c in enumerate(columns) if c.kind in RESERVED}
    if reserved:
        values = values[:, [column.kind not in RESERVED for column in columns]]
    return Inputs(
        columns=[column for column in columns if column.kind not in RESERVED],
        values=values,
        row=row,
        labels=select(table.labels, row),
        understood=understood,
        unused=table.unused,
        dropped=dropped,
        origin=table.origin,
        weights=weights,
        members=select(table.members, row),
        **_times(table, row) | reserved,
    )


def _times(table: Part, row: np.ndarray) -> dict[str, Any]:
    """The fields of `Inputs` that tell when some rows are."""
    if not (stamps := table.stamps):
        return {}
    times, utc = stamps.wall[row], select(stamps.utc, row)
    again = (table.again if utc is None else shown_before(stamps))[row]
    instants = in_true_order(times, again) if utc is None else utc
    return {"times": times, "instants": instants, "utc": utc, "again": again}
