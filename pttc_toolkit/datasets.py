"""Labelled results: the glossary of their variables, and their storage as netCDF."""

import platform
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .errors import InputError, warn
from .files import PathLike, check_readable, promises_another, replacing, uninterrupted
from .version import __version__
from .weights import share_below, weights_of

FORMAT_VERSIONS = {"checkpoint": 2, "result": 2}  #: the other kinds of file are at version 1
MAX_FILE_MB = 20_000
NOTEBOOK_RESULT = "notebook result"

GLOSSARY = {
    "ttc_mw": "total transfer capability",
    "case": "intact grid or contingency",
    "limit": "kind of limit",
    "element": "bus or branch at the limit",
    "limit_in_force": "bound of the limit that ends the curve",
    "insecure": "a limit is broken before any transfer",
    "lost_load_mw": "load cut off from every slack",
    "lost_generation_mw": "generation cut off from every slack",
    "shortfall_mw": "counter-transfer that would clear the overload, a linear estimate",
    "slack_mw": "output of the slack's units before the transfer",
    "curtailed_mw": "output of the plants that is curtailed",
    "buses_outside_band": "buses outside the plain voltage band before the transfer",
    "exchange_mw": "flow from the sources' areas to the sinks' before the transfer",
    "total_mw": "exchange plus TTC, less the counter-transfer",
    "counter_transfer_mw": "least transfer in reverse at which every counted limit holds",
    "counter_case": "case of the last limit that the counter-transfer clears, or of one it cannot",
    "counter_limit": "kind of that limit",
    "counter_element": "bus or branch of that limit",
    "source_mw": "what each source entry has taken at the TTC",
    "sink_mw": "what each sink entry has taken at the TTC",
    "transfer_mw": "transfer",
    "vm_pu": "voltage magnitude",
    "va_degree": "voltage angle",
    "flow_mw": "active power into the from end",
    "flow_mvar": "reactive power into the from end",
    "flow_mva": "apparent power at the more loaded end",
    "lam": "continuation parameter",
    "max_lam": "greatest lam on the curve",
    "stop_reason": "why the curve ends",
    "event_lam": "lam at the event",
    "event_mw": "transfer at the event",
    "event_kind": "what happens at the event",
    "event_element": "bus or branch of the event",
    "sensitivity": "MW of TTC per unit of the input",
    "solved": "the solver evaluated this sample",
    "weight": "how many rows this sample counts as",
    "mean_mw": "mean TTC",
    "median_mw": "median TTC",
    "zero_share": "share of the samples at 0 MW",
    "std_mw": "standard deviation of TTC",
    "trm_mw": "transmission reliability margin",
    "atc_mw": "available transfer capability",
    "etc_mw": "existing transmission commitments",
    "cbm_mw": "capacity benefit margin",
    "mean_interval_mw": "95 % interval of the mean",
    "std_interval_mw": "95 % interval of the standard deviation",
    "trm_interval_mw": "95 % interval of TRM",
    "atc_interval_mw": "95 % interval of ATC",
    "confidence": "confidence level",
    "level_mw": "TTC",
    "pdf_per_mw": "probability density",
    "cdf": "cumulative probability",
    "time_s": "wall time",
    "share": "share of the samples",
    "tail_share": "share of the lower tail",
    "effect": "Shapley effect, as a share of the variance of TTC",
    "effect_error": "standard error of the Shapley effect",
    "unexplained": "share of the variance that the regression leaves out",
    "feasible": "probability that the transfer is feasible",
    "inputs": "inputs of each sample, in the units of their kinds",
    "first": "share of the variance that is due to the input alone",
    "total": "share of the variance that is due to the input, with its interactions",
    "uncorrelated": "variance of the input's own effect, as a share",
    "correlated": "covariance of the input's own effect with the rest of the response, as a share",
    "forecast_ttc_mw": "TTC if the inputs come as forecast",
    "actual_ttc_mw": "TTC of the inputs that came",
    "limiter": "likeliest limit among the members of lowest TTC",
    "members": "rows of inputs in the hour",
    "runs": "rows that were solved in every case",
    "short_runs": "rows that were solved only in the cases that bind",
    "failures": "rows on which the solver failed",
    "validation_error": "squared error on unseen rows, as a share of the variance of TTC",
    "held_share": "share of the hours in which the ATC held",
    "hours_above_zero": "hours with actuals and an ATC above 0 MW",
    "held_share_above_zero": "share of those hours in which the ATC held",
    "mean_atc_mw": "mean ATC posted",
    "pinball_mw": "pinball loss of the ATC",
    "flat_margin_mw": "best flat margin on the forecast's TTC, in hindsight",
    "flat_mean_atc_mw": "mean ATC with that margin",
    "flat_pinball_mw": "pinball loss with that margin",
    "case_ttc_mw": "TTC of each case",
    "binding_case": "intact grid or contingency that sets the TTC",
    "reserved_mw": "ETC plus CBM",
    "zero_rows": "rows at 0 MW",
    "mean_change_mw": "mean TTC less that of the base",
    "atc_change_mw": "ATC less that of the base",
    "zero_rows_change": "rows at 0 MW less those of the base",
    "mean_change_interval_mw": "95 % interval of the change of the mean",
    "atc_change_interval_mw": "95 % interval of the change of ATC",
    "zero_rows_change_interval": "95 % interval of the change of the rows at 0 MW",
    "group_effect": "Shapley effect of the group",
}
_UNITS = {"_per_mw": "1/MW", "_mw": "MW", "_pu": "pu", "_degree": "degree", "_s": "s"}
_UNITS |= {"_mvar": "Mvar", "_mva": "MVA"}


def labelled(
    variables: Mapping[str, Any], coords: Mapping[str, Any] | None = None, **attrs: Any
) -> xr.Dataset:
    """A dataset whose variables carry their ``long_name`` and ``units``."""
    dataset = xr.Dataset(variables, coords, attrs)
    for name, variable in dataset.variables.items():
        of_interface = str(name).startswith("interface_")
        if name in GLOSSARY or of_interface:
            variable.attrs["long_name"] = GLOSSARY.get(
                str(name), "flow of the interface at the limit"
            )
            if variable.dtype.kind == "f":
                units = (unit for end, unit in _UNITS.items() if str(name).endswith(end))
                variable.attrs.setdefault("units", next(units, "1"))
    return dataset


def versions() -> dict[str, str]:
    """Of the toolkit, of Python, and of the libraries that compute."""
    own = {"pttc_toolkit": __version__, "python": platform.python_version()}
    return own | {x: version(x) for x in ("numpy", "scipy", "numba", "scikit-learn", "xarray")}


def feasibility(result: xr.Dataset, transfer_mw: ArrayLike) -> xr.DataArray:
    """See `Assessment.feasibility`."""
    requested = np.asarray(transfer_mw, dtype=float)
    if requested.ndim > 1 or not (requested >= 0).all():
        raise InputError("transfer_mw must be a number or a list of numbers, none negative.")
    known = result.ttc_mw.notnull().values
    ttc = np.where(result.insecure.values, -1.0, result.ttc_mw.values)[known]
    needed = requested + result.etc_mw.item() + result.cbm_mw.item()
    dims = ("transfer_mw",) * requested.ndim
    share = 1 - share_below(ttc, needed, weights_of(result, known))
    return labelled({"feasible": (dims, share)}, {"transfer_mw": (dims, requested)})["feasible"]


def times_of(result: xr.Dataset) -> pd.DatetimeIndex:
    """The local time of each row. A result of format 1 has them as its labels, if at all."""
    for name in ("time", "label"):
        if name in result.coords and result[name].dtype.kind == "M" and result[name].ndim == 1:
            return pd.DatetimeIndex(result[name].values)
    raise InputError("these rows have no times; give the table a time column, or set data.start.")


def save_dataset(dataset: xr.Dataset, path: PathLike, kind: str) -> None:
    """Write a dataset atomically, marked with what it holds and with the format's version."""
    # Encodings from an earlier load would cut longer labels to the old width.
    version = FORMAT_VERSIONS.get(kind, 1)
    stored = dataset.drop_encoding().assign_attrs(pttc_kind=kind, format_version=version)
    encoding = {
        name: {"zlib": True}
        for name, variable in stored.variables.items()
        if variable.size > 1000 and variable.dtype.kind in "fib"
    }
    for name, variable in list(stored.variables.items()):
        if variable.dtype.kind in "OU":
            text = variable.values.astype(str)
            if variable.size > 1000:  # as characters, repeated labels compress
                encoding[name] = {"zlib": True, "dtype": "S1"}  # type: ignore[dict-item]
            stored[name] = (variable.dims, text, variable.attrs)
    with uninterrupted(), replacing(path) as temporary:
        # HDF5 crashes the process after a write that fails, so it only ever writes to memory.
        temporary.write_bytes(stored.to_netcdf(engine="h5netcdf", encoding=encoding))
    if not kind.endswith("checkpoint") and promises_another(path, "netCDF"):
        warn(f"{path} was written as netCDF, whatever its suffix says. Name it .nc instead.")


def load_dataset(path: PathLike, *kinds: str) -> xr.Dataset:
    """Read the whole of a file that `save_dataset` wrote, and close it."""
    return load_with_kind(path, *kinds)[1]


def load_with_kind(path: PathLike, *kinds: str) -> tuple[str, xr.Dataset]:
    """`load_dataset`, after the one of the ``kinds`` that the file holds."""
    check_readable(Path(path), MAX_FILE_MB, protect=False)  # its next version may replace it
    try:
        with uninterrupted():
            dataset = xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path}: not a readable netCDF file ({error}).") from None
    found, version = dataset.attrs.pop("pttc_kind", None), dataset.attrs.pop("format_version", 0)
    if found not in kinds:
        holds = f"a pttc {found}" if found else "nothing that pttc saved"
        if found == NOTEBOOK_RESULT:
            holds += (
                ". Open it with xarray.load_dataset(path), or with "
                "pttc_toolkit.reproduction.notebook.load_result(path), whose dataset also takes "
                ".sel(scenario=..., method=...)"
            )
        raise InputError(f"{path}: this is no {kinds[0]} file; it holds {holds}.")
    if version > (known := FORMAT_VERSIONS.get(found, 1)):
        raise InputError(
            f"{path}: its format version is {version}, and this toolkit reads up to "
            f"{known}. Upgrade pttc_toolkit."
        )
    dataset.attrs = {
        k: v.item() if isinstance(v, np.generic) else v for k, v in dataset.attrs.items()
    }
    return found, dataset.drop_encoding()
