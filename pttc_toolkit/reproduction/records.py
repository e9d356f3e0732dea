"""What the notebooks store of their results, and the paper's numbers in the same form."""

import json
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..datasets import labelled
from ..files import shipped

_FIGURES = ("mean_mw", "std_mw", "trm_mw", "atc_mw", "etc_mw", "cbm_mw", "time_s")
_CURVES = ("level_mw", "pdf_per_mw", "cdf")
_STAGES = ("solver", "fit", "predict")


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


def collect(scenarios: Mapping[str, Sequence[xr.Dataset]]) -> xr.Dataset:
    """Each scenario's assessments, or their digests, as one dataset over ``assessment``."""
    parts = [
        (digest(result) if "sample" in result.dims else result).assign(scenario=scenario)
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


def cases(stored: xr.Dataset, scenario: str) -> pd.DataFrame:
    """The deterministic TTC of one scenario, a row for each case."""
    chosen = stored[["number", "case", "limit", "element", "ttc_mw"]].to_dataframe()
    return chosen[stored.case_scenario.values == scenario]


def first(stored: xr.Dataset, scenario: str, method: str) -> xr.Dataset:
    """The assessment with the first seed."""
    found = (stored.scenario.values == scenario) & (stored.method.values == method)
    return stored.isel(assessment=np.flatnonzero(found)[0])


def computed(stored: xr.Dataset) -> pd.DataFrame:
    """A row for each assessment, with its errors against exact Monte Carlo on the same rows."""
    columns = {str(k): v.values for k, v in stored.items() if v.dims == ("assessment",)}
    for level in stored.confidence.values:
        for name in ("trm", "atc"):
            columns[f"{name}_{100 * level:g}"] = stored[f"{name}_mw"].sel(confidence=level).values
    columns |= {f"{stage}_s": stored.time_s.sel(stage=stage).values for stage in _STAGES}
    frame = pd.DataFrame(columns).assign(source="here", wall_s=stored.time_s.sum("stage").values)
    return _with_errors(frame, (frame.method == "mcs") & (frame.runs == frame.samples))


def published() -> pd.DataFrame:
    """The paper's assessments, in the form of `computed`."""
    frame = pd.read_csv(shipped("data") / "paper" / "assessments.csv").assign(source="paper")
    return _with_errors(frame, frame.method == "mcs")


def published_cases(scenario: str) -> pd.DataFrame:
    """The paper's deterministic TTC in one scenario."""
    frame = pd.read_csv(shipped("data") / "paper" / "deterministic.csv")
    return frame[frame.scenario == scenario]


def _with_errors(frame: pd.DataFrame, is_exact: pd.Series) -> pd.DataFrame:
    exact = frame[is_exact].drop_duplicates("scenario").set_index("scenario")
    exact = exact.reindex(frame.scenario).set_index(frame.index)
    errors = {
        f"{k}_error": 100 * (frame[f"{k}_mw"] / exact[f"{k}_mw"] - 1) for k in ("mean", "std")
    }
    errors |= {f"{k}_error": frame[k] - exact[k] for k in ("atc_95", "atc_99")}
    levels = frame.filter(regex=r"^atc_[\d.]+$").columns
    errors["worst_error"] = (frame[levels] - exact[levels]).abs().max(axis="columns")
    return frame.assign(exact=is_exact, **{k: v.mask(is_exact) for k, v in errors.items()})
