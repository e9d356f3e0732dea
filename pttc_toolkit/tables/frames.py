"""Tables that are already in memory: pandas and xarray objects, and dictionaries."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing
from ..studies.columns import PREFIXES
from ..studies.values import time_zone
from .cells import BLOCK_CELLS, KNOWN, Notation, Recognise, Table, check_size
from .headers import MEMBERS, Headers

_ROW_DIMENSIONS = ("time", "sample", "snapshot", "index")
START = "interval start"  #: the name of an index whose times a format fixes as starts
_ZONED = re.compile(
    r"since +\d+-\d+-\d+(?:[ T]+[\d:.]+)? *(Z|UTC|GMT|[-+](0?\d|1[0-4])(:?[0-5]\d)?)$"
)


def _joined(label: Any) -> str:
    return "_".join(map(str, label)) if isinstance(label, tuple) else str(label)


def from_frame(frame: pd.DataFrame, recognise: Recognise, notation: Notation) -> Table:
    """A DataFrame. Headers on two levels, such as ("load", 1), are joined by an underscore."""
    if inputs := [name for name in frame.index.names if recognise(str(name)) == KNOWN]:
        frame = frame.reset_index(inputs, allow_duplicates=True)  # left there by index_col=0
    check_size(*frame.shape)
    index = frame.index
    rows = pd.RangeIndex(len(frame))
    size = max(4 * BLOCK_CELLS // max(frame.shape[1], 1), 50)
    blocks = (frame.iloc[k : k + size].set_axis(rows[k : k + size]) for k in rows[::size])
    headers = [_joined(label) for label in frame.columns]
    units = {_joined(label): unit for label, unit in stated_in(frame).items()}
    return Table(
        headers, blocks, notation, index=None if index.equals(rows) else index, units=units
    )


def _unit_of(values: Any) -> str:
    """The unit in the attributes of an array or a Series, or that of a pint quantity."""
    attrs = {str(key).lower(): x for key, x in getattr(values, "attrs", {}).items()}
    inner = values.variable.data if hasattr(values, "coords") else values
    own = getattr(inner, "units", "") if hasattr(inner, "magnitude") else ""
    return str(attrs.get("units", attrs.get("unit", own)))


def stated_in(table: Any) -> dict[Any, str]:
    """The units that an object in memory states, by the label of each column."""
    if isinstance(table, Mapping):
        return {name: _unit_of(values) for name, values in table.items()}
    stated = getattr(table, "attrs", {}).get("units", {})
    if not isinstance(stated, Mapping):
        labels = table.to_pandas() if hasattr(table, "to_pandas") else table
        stated = dict.fromkeys(labels.keys(), stated)
    return {label: str(unit) for label, unit in stated.items()}


def _bounds(data: Any, along: Any) -> np.ndarray | None:
    """The start and the end of each row, if a netCDF file's time has bounds."""
    name = along in data.coords and (data[along].attrs | data[along].encoding).get("bounds")
    if not hasattr(data, "data_vars") or name not in data.variables:
        return None
    bounds = data[name].transpose(along, ...).to_numpy()
    return bounds if bounds.dtype.kind in "MO" and bounds.shape[1:] == (2,) else None


def _seconds(bounds: np.ndarray | None) -> float | None:
    """The length of the intervals, if they have just one."""
    if bounds is None:
        return None
    lengths = pd.to_timedelta(bounds[:, 1] - bounds[:, 0]).total_seconds().unique()
    return float(lengths[0]) if len(lengths) == 1 and lengths[0] > 0 else None


def _index(data: Any, along: Any, bounds: np.ndarray | None) -> pd.Index | None:
    """The rows' labels. Times have the zone of their units, and are starts if they have bounds."""
    index = data.indexes.get(along)
    if not isinstance(index, pd.DatetimeIndex):
        return index
    if bounds is not None and (index == bounds[:, 1]).all():
        index = pd.DatetimeIndex(bounds[:, 0], name=START)
    found = _ZONED.search(str(data[along].encoding.get("units", "")).strip())
    if found and index.tz is None:
        zone = time_zone(found[1].replace("Z", "UTC"))
        index = index.tz_localize("UTC").tz_convert(zone)  # xarray has moved them to UTC
    return index


def _valid(variable: Any) -> Any:
    """With a gap for each value outside the valid range, as the CF conventions have it."""
    attrs, packing = variable.attrs, variable.encoding
    limits = attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")])
    if variable.dtype.kind not in "fiu" or np.shape(limits) != (2,):
        return variable
    for side, limit in zip((-1, 1), limits, strict=True):
        if np.asarray(limit).dtype.kind in "fiu":
            bound, scale = float(limit), 1.0
            # The limits of packed numbers are packed too, unless they are of another type.
            is_whole = np.asarray(limit).dtype.kind != "f"
            if is_whole or np.dtype(packing.get("dtype", float)).kind == "f":
                scale = float(packing.get("scale_factor", 1))
                bound = bound * scale + float(packing.get("add_offset", 0))
            slack = 1e-6 * max(abs(bound), abs(scale))  # single precision does not keep every digit
            beyond = side * np.sign(scale) * (variable - bound) > slack
            variable = variable.where(~beyond) if beyond.any() else variable
    return variable


def _sorted_out(data: Any, meaning: Headers) -> tuple[list[Any], list[str]]:
    """The variables that may hold inputs or times, and the names of the others."""
    if not hasattr(data, "data_vars"):
        return [data], []
    every = [x.attrs | x.encoding for x in data.variables.values()]
    aides = {str(x.get(key)) for x in every for key in ("bounds", "climatology", "grid_mapping")}
    variables = [x for name, x in data.data_vars.items() if name not in aides]

    def matters(variable: Any) -> bool:
        name = str(variable.name)
        labels = [x for dim in variable.dims if dim in data.indexes for x in data.indexes[dim][:50]]
        names = [name, *(x for x in labels if isinstance(x, str))]
        names += [f"{name}_{x}" for x in labels if isinstance(x, str | int)]
        grades = [meaning.recognise(x) for x in names]
        return KNOWN in grades or (
            not meaning.is_ignored(name) and (grades[0] > 0 or name.lower() in PREFIXES)
        )

    if not (chosen := [x for x in variables if matters(x)]):
        return variables, []
    dims, names = {dim for x in chosen for dim in x.dims}, {x.name for x in chosen}
    plain = [x.name in names or (x.ndim == 1 and x.dims[0] in dims) for x in variables]
    pairs = list(zip(variables, plain, strict=True))
    return [x for x, kept in pairs if kept], [str(x.name) for x, kept in pairs if not kept]


def _at_one_place(variable: Any, recognise: Recognise) -> Any:
    """Without the dimensions of one point, such as a latitude, that name no input and no row."""
    if variable.ndim < 3 and recognise(str(variable.name)) != KNOWN:
        return variable
    single = [dim for dim, size in variable.sizes.items() if size == 1]
    return variable.squeeze([x for x in single if not re.search("time|sample|bus|input", str(x))])


def _is_timed(labels: Any) -> bool:
    first = labels.to_numpy()[:1]
    return labels.dtype.kind == "M" or any(hasattr(time, "calendar") for time in first)


def _member_dimension(variables: list[Any]) -> Any:
    """That of an ensemble's members, which lie beside a dimension of times; or None."""
    dims = {dim: variable[dim] for variable in variables for dim in variable.dims}
    found = [dim for dim in dims if str(dim).lower() in (*MEMBERS, "number")]
    return found[0] if found and any(map(_is_timed, dims.values())) else None


def _row_dimension(variables: list[Any]) -> Any:
    """The dimension along which the samples lie, or None for a single sample."""
    for variable in variables:
        if variable.ndim > 2:
            raise InputError(
                f"'{variable.name}' has the dimensions {listing(variable.dims)}; select or stack "
                "them so that one runs over the samples and at most one over the inputs."
            )
    sizes = {dim: variable[dim] for variable in variables for dim in variable.dims}
    rows = [dim for dim, labels in sizes.items() if _is_timed(labels)]
    rows = rows or [dim for dim in sizes if str(dim).lower() in _ROW_DIMENSIONS]
    rows = rows or [
        dim for dim, labels in sizes.items() if labels.dtype.kind not in "OUST" and dim != "bus"
    ]
    if len(rows) > 1:
        raise InputError(
            f"the samples may lie along any of {listing(rows)}; keep one, and call it 'sample'."
        )
    return rows[0] if rows else None


def from_xarray(data: Any, meaning: Headers, notation: Notation) -> Table:
    """Variables named as inputs, or with a dimension whose labels complete or are the names."""
    recognise, (variables, unused) = meaning.recognise, _sorted_out(data, meaning)
    variables = [_at_one_place(variable, recognise) for variable in variables]
    check_size(sum(variable.size for variable in variables), 1)
    member = _member_dimension(variables)
    of_one = [x.isel({member: 0}, drop=True, missing_dims="ignore") for x in variables]
    along = _row_dimension(of_one)
    named = {dim for v in of_one if recognise(str(v.name)) == KNOWN for dim in v.dims}
    along = named.pop() if along is None and len(named) == 1 else along
    rows = {dim: data.sizes[dim] for dim in (along, member) if dim is not None}
    length = math.prod(rows.values())
    headers: list[str] = []
    columns: list[np.ndarray] = []
    units: dict[str, str] = {}
    for variable in variables:
        across = [dim for dim in variable.dims if dim not in rows]
        names = [str(variable.name)]
        if len(across) > 1 or (across and across[0] not in variable.coords):
            raise InputError(
                f"'{variable.name}' needs one dimension of samples, and labels on any other; it "
                f"has {listing(variable.dims)}."
            )
        if across:
            labels = variable[across[0]].to_numpy().astype(str).tolist()
            names = [x if recognise(x) == KNOWN else f"{variable.name}_{x}" for x in labels]
        check_size(length, len(headers) + len(names))
        values = _valid(variable).expand_dims(
            {k: n for k, n in rows.items() if k not in variable.dims}
        )
        columns += list(values.transpose(*across, *rows).to_numpy().reshape(len(names), length))
        headers += names
        units |= dict.fromkeys(names, _unit_of(variable))
    columns += [np.broadcast_to(np.nan, length)] * len(unused)
    bounds = _bounds(data, along)
    index = _index(data, along, bounds)
    if member is not None:
        index = pd.MultiIndex.from_product([index, pd.Index(data[member].values, name="member")])
    frame = pd.DataFrame(dict(enumerate(columns)), index, copy=False)
    table = from_frame(frame.set_axis(headers + unused, axis=1), recognise, notation)
    table.units, table.seconds = units, _seconds(bounds)
    return table


def _scalar(value: Any) -> Any:
    """The number in an array of no dimensions. A masked one is a gap."""
    if np.ma.is_masked(value):
        return np.nan
    return np.asarray(value)[()] if hasattr(value, "ndim") else value


def from_object(source: Any, meaning: Headers, notation: Notation) -> Table:
    """Any table that is not a file."""
    if hasattr(source, "dims") and hasattr(source, "coords"):
        return from_xarray(source, meaning, notation)
    recognise = meaning.recognise
    if isinstance(source, pd.Series):
        is_column = recognise(str(source.name)) == KNOWN
        source = source.to_frame() if is_column else source.to_frame(0).T
    elif isinstance(source, Mapping):
        units = stated_in(source)
        source = {key: getattr(x, "magnitude", x) for key, x in source.items()}
        try:
            row = {key: _scalar(x) for key, x in source.items() if np.ndim(x) == 0}
            source = pd.DataFrame([row] if len(row) == len(source) else {**source, **row})
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError(
                f"give a number for each input, or columns of equal length ({error})."
            ) from None
        source.attrs = {"units": units}
    if not isinstance(source, pd.DataFrame):
        raise InputError(
            f"a {type(source).__name__} has no named columns; give a path, a DataFrame, a "
            "dictionary or an xarray Dataset."
        )
    return from_frame(source, recognise, notation)
