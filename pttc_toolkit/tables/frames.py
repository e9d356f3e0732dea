"""Tables that are already in memory: pandas and xarray objects, and dictionaries."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing
from .cells import BLOCK_CELLS, KNOWN, Notation, Recognise, Table, check_size

_ROW_DIMENSIONS = ("time", "sample", "snapshot", "index")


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
    return Table(headers, blocks, notation, index=None if index.equals(rows) else index)


def _row_dimension(variables: list[Any]) -> Any:
    """The dimension along which the samples lie, or None for a single sample."""
    for variable in variables:
        if variable.ndim > 2:
            raise InputError(
                f"'{variable.name}' has the dimensions {listing(variable.dims)}; select or stack "
                "them so that one runs over the samples and at most one over the inputs."
            )
    sizes = {dim: variable[dim] for variable in variables for dim in variable.dims}
    rows = [dim for dim, labels in sizes.items() if labels.dtype.kind == "M"]
    rows = rows or [dim for dim in sizes if str(dim).lower() in _ROW_DIMENSIONS]
    rows = rows or [
        dim for dim, labels in sizes.items() if labels.dtype.kind not in "OUST" and dim != "bus"
    ]
    if len(rows) > 1:
        raise InputError(
            f"the samples may lie along any of {listing(rows)}; keep one, and call it 'sample'."
        )
    return rows[0] if rows else None


def from_xarray(data: Any, recognise: Recognise, notation: Notation) -> Table:
    """Variables named as inputs, or with a dimension whose labels complete or are the names."""
    variables = list(data.data_vars.values()) if hasattr(data, "data_vars") else [data]
    check_size(sum(variable.size for variable in variables), 1)
    along = _row_dimension(variables)
    named = {dim for v in variables if recognise(str(v.name)) == KNOWN for dim in v.dims}
    along = named.pop() if along is None and len(named) == 1 else along
    length = 1 if along is None else data.sizes[along]
    headers: list[str] = []
    columns: list[np.ndarray] = []
    units: dict[str, str] = {}
    for variable in variables:
        across = [dim for dim in variable.dims if dim != along]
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
        values = variable.transpose(*across, ...).to_numpy()
        values = values.reshape(len(names), length if along in variable.dims else 1)
        columns += list(np.broadcast_to(values, (len(names), length)))
        headers += names
        units |= dict.fromkeys(names, str(variable.attrs.get("units", "")))
    frame = pd.DataFrame(dict(enumerate(columns)), data.indexes.get(along), copy=False)
    table = from_frame(frame.set_axis(headers, axis=1), recognise, notation)
    table.units = units
    return table


def _scalar(value: Any) -> Any:
    """The number in an array of no dimensions. A masked one is a gap."""
    if np.ma.is_masked(value):
        return np.nan
    return np.asarray(value)[()] if hasattr(value, "ndim") else value


def from_object(source: Any, recognise: Recognise, notation: Notation) -> Table:
    """Any table that is not a file."""
    if hasattr(source, "dims") and hasattr(source, "coords"):
        return from_xarray(source, recognise, notation)
    if isinstance(source, pd.Series):
        is_column = recognise(str(source.name)) == KNOWN
        source = source.to_frame() if is_column else source.to_frame(0).T
    elif isinstance(source, Mapping):
        try:
            row = {key: _scalar(x) for key, x in source.items() if np.ndim(x) == 0}
            source = pd.DataFrame([row] if len(row) == len(source) else {**source, **row})
        except (ValueError, TypeError, OverflowError) as error:
            raise InputError(
                f"give a number for each input, or columns of equal length ({error})."
            ) from None
    if not isinstance(source, pd.DataFrame):
        raise InputError(
            f"a {type(source).__name__} has no named columns; give a path, a DataFrame, a "
            "dictionary or an xarray Dataset."
        )
    return from_frame(source, recognise, notation)
