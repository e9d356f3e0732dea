"""What the notebooks store of their results, and the paper's numbers in the same form."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..datasets import labelled
from ..display import spoken
from ..files import shipped

_FIGURES = ("mean_mw", "std_mw", "trm_mw", "atc_mw", "etc_mw", "cbm_mw", "time_s")
_CURVES = ("level_mw", "pdf_per_mw", "cdf")
_COUNTS = ("samples", "budget", "runs")


def digest(result: xr.Dataset, curves: bool = True) -> xr.Dataset:
    """An assessment without its samples: its statistics, its settings, and its PDF and CDF."""
    attrs, options = result.attrs, json.loads(result.attrs["options"])
    variables = {name: result[name].variable for name in _FIGURES} | {
        "method": attrs["method"],
        "seed": attrs["seed"],
        "samples": result.sizes["sample"],
        "budget": options["runs"] or result.sizes["sample"],
        "runs": attrs["runs"],
        "failures": attrs["failures"],
        "degree": float(options.get("degree", np.nan)),
        "e_cloo": attrs.get("e_cloo", np.nan),
    }
    if curves:
        variables |= {name: ("level", result[name].values.astype("float32")) for name in _CURVES}
    coords = {name: result[name].values for name in ("confidence", "stage")}
    return labelled(variables, coords, versions=attrs["versions"])


def collect(scenarios: Mapping[str, Sequence[xr.Dataset]], curves: bool = True) -> xr.Dataset:
    """The digests of each scenario's assessments, as one dataset over ``assessment``."""
    parts = [
        (digest(result, curves) if "sample" in result.dims else result).assign(scenario=scenario)
        for scenario, results in scenarios.items()
        for result in results
    ]
    return xr.concat(parts, "assessment", data_vars="all", join="exact")


def collect_cases(scenarios: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Each scenario's `Study.ttc`, as one dataset over ``outage``."""
    frames = [
        ttc.to_dataframe().reset_index().reset_index(names="number").assign(case_scenario=scenario)
        for scenario, ttc in scenarios.items()
    ]
    names = ("case_scenario", "number", "case", "limit", "element", "ttc_mw")
    return labelled({name: ("outage", pd.concat(frames)[name].to_numpy()) for name in names})


def arranged(stored: xr.Dataset, *keys: str) -> xr.Dataset:
    """The assessments with a dimension for each key, such as ``method``, and for ``repeat``.

    Repeats differ in their seed, and count from 0. Labels keep the order in which they were
    stored, and methods are spelt as in the paper. A combination that was not assessed is NaN.
    The dimension of the methods is ``method_``, since ``sel`` has an argument called ``method``.
    """
    names = [name for name in stored.variables if "assessment" in stored[name].dims]
    stored = xr.Dataset(stored.reset_coords()[names].data_vars)
    is_acronym = stored.method.isin(["mcs", "ddspce", "spce"])
    stored["method"] = stored.method.str.upper().where(is_acronym, stored.method)
    for name in stored.keys() & _COUNTS:
        stored[name] = stored[name].astype(object)  # or NaN would turn them into floats
    labels = stored[list(keys)].to_dataframe().dropna()
    labels = labels.astype({key: int for key in keys if key in ("degree", *_COUNTS)})
    labels["repeat"] = labels.groupby(list(keys)).cumcount()
    labels = labels.rename(columns={"method": "method_"})
    index = xr.Coordinates.from_pandas_multiindex(pd.MultiIndex.from_frame(labels), "assessment")
    cube = stored.isel(assessment=labels.index.values).drop_vars(keys).assign_coords(index)
    order = {key: labels[key].unique() for key in labels}
    return cube.unstack("assessment").sel(order).transpose(*order, ...)


def beside_paper(stored: xr.Dataset, *keys: str) -> xr.Dataset:
    """As `arranged` by scenario and the keys, and along ``source``: ``paper``, then ``here``."""
    paper = pd.read_csv(shipped("data") / "paper" / "assessments.csv")
    paper = paper[paper.method.isin(["mcs", *stored.method.values])]
    if "runs" not in keys:  # the paper's choice everywhere but in Table II
        paper = paper.query("method == 'mcs' or (degree == 2 and runs == 556)")
    printed = xr.Dataset({name: ("assessment", paper[name].to_numpy()) for name in paper})
    for name, dim, columns in (
        ("trm_mw", "confidence", [f"trm_{100 * p:g}" for p in stored.confidence.values]),
        ("atc_mw", "confidence", [f"atc_{100 * p:g}" for p in stored.confidence.values]),
        ("time_s", "stage", [f"{stage}_s" for stage in stored.stage.values]),
    ):
        printed[name] = ("assessment", dim), paper.reindex(columns=columns).to_numpy()
    here = arranged(stored, "scenario", *keys)
    printed = arranged(printed[list(printed.keys() & stored.keys())], "scenario", *keys)
    sources = xr.DataArray(["paper", "here"], dims="source")
    both = xr.concat([printed.reindex_like(here), here], sources, data_vars="all", join="exact")
    return both.transpose(*here.mean_mw.dims[:-1], "source", "repeat", ...)


def cases(*stored: xr.Dataset) -> pd.DataFrame:
    """What `collect_cases` stored, by scenario and number, with each limit's ``cause`` in words."""
    names = ["case_scenario", "number", "case", "limit", "element", "ttc_mw"]
    frame = pd.concat(each[names].to_dataframe() for each in stored)
    frame["cause"] = list(map(spoken, frame.case, frame.limit, frame.element))
    return frame.rename(columns={"case_scenario": "scenario"}).set_index(["scenario", "number"])


def paper_cases() -> pd.DataFrame:
    """The paper's deterministic TTC, by scenario and number."""
    path = shipped("data") / "paper" / "deterministic.csv"
    return pd.read_csv(path, index_col=["scenario", "number"], dtype={"number": "Int64"})
