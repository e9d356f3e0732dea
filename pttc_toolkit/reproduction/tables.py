"""The tables, each a function of stored results. Numbered ones are the paper's."""

import json
from collections.abc import Callable
from typing import Any

import pandas as pd
import xarray as xr

from ..display import spoken
from .formats import Spread, Table
from .records import cases, computed, published, published_cases

_HEADINGS = {
    "scenario": "Scenario",
    "method": "Method",
    "source": "Source",
    "degree": "H",
    "runs": "Runs",
    "budget": "Budget",
    "samples": "Rows",
    "level": "Confidence",
    "mean_mw": "Mean, MW",
    "std_mw": "Std, MW",
    "mean_error": "Mean error, %",
    "std_error": "Std error, %",
    "trm": "TRM, MW",
    "atc": "ATC, MW",
    "atc_95": "ATC 95 %, MW",
    "atc_99": "ATC 99 %, MW",
    "atc_95_error": "ATC 95 % error, MW",
    "atc_99_error": "ATC 99 % error, MW",
    "worst_error": "Largest ATC error, MW",
    "gain": "Gain in ATC 95 %, MW",
    "solver_s": "t_ed, s",
    "fit_s": "t_sc, s",
    "predict_s": "t_es, s",
    "total_s": "t_total, s",
    "wall_s": "Wall time, s",
}
_STATISTICS = ["mean_mw", "std_mw", "mean_error", "std_error"]
_TAILS = ["atc_95", "atc_99", "atc_95_error", "atc_99_error"]
_PAPER_RUNS = 556  #: with H = 2, the paper's choice everywhere but in Table II


def _spread(values: pd.Series) -> Any:
    return (
        Spread(values.median(), values.min(), values.max())
        if values.nunique() > 1
        else values.max()
    )


def _over_seeds(frame: pd.DataFrame, keys: list[str], columns: list[str]) -> pd.DataFrame:
    rows = [
        (*key, *(_spread(group[name]) for name in columns))
        for key, group in frame.groupby(keys, sort=False)
    ]
    cells = pd.DataFrame(rows, columns=[*keys, *columns])
    if "method" in keys:
        cells["method"] = cells.method.str.upper().replace("ADAPTIVE", "adaptive")
    return cells.rename(columns=_HEADINGS)


def _beside(ours: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Our rows, each group after the paper's row with the same keys if there is one."""
    paper = published()
    if "runs" not in keys:
        paper = paper[paper.exact | ((paper.degree == 2) & (paper.runs == _PAPER_RUNS))]
    parts = []
    for key, group in ours.groupby(keys, sort=False):
        parts += [*paper[(paper[keys] == key).all(axis=1)].to_dict("records")]
        parts += group.to_dict("records")
    return pd.DataFrame(parts)


def _statistics(stored: xr.Dataset, scenario: str | None = None) -> pd.DataFrame:
    frame = _beside(computed(stored), ["scenario", "method"])
    if scenario is None:
        return _over_seeds(frame, ["scenario", "method", "source"], _STATISTICS)
    return _over_seeds(frame[frame.scenario == scenario], ["method", "source"], _STATISTICS)


def _margins(stored: xr.Dataset, key: str, levels: tuple[int, ...]) -> pd.DataFrame:
    frame = _beside(computed(stored).query("method != 'spce'"), ["scenario", "method"])
    frame = pd.concat(
        frame.assign(level=f"{p} %", trm=frame[f"trm_{p}"], atc=frame[f"atc_{p}"]) for p in levels
    ).dropna(subset="atc")
    # The paper subtracts the surrogate's TRM from the Monte Carlo mean; this sum recovers it.
    frame["mean_mw"] = frame.trm + frame.atc
    return _over_seeds(frame, [key, "method", "source"], ["mean_mw", "trm", "atc"])


def _case_list(stored: xr.Dataset, scenario: str) -> pd.DataFrame:
    ours = cases(stored, scenario).set_index("number")
    paper = published_cases(scenario).dropna(subset="number").set_index("number").loc[ours.index]
    columns = {
        "Case": ours.index,
        "Outage, paper": paper.outage.values,
        "Outage, here": ours.case.replace("base", "none").values,
        "Limit, paper": paper.limit.values,
        "Limit, here": (ours.limit + (" at " + ours.element).where(ours.element != "", "")).values,
        "TTC, paper, MW": paper.ttc_mw.values,
        "TTC, here, MW": ours.ttc_mw.values,
    }
    return pd.DataFrame(columns).dropna(axis="columns", how="all")


def _lowest_cases(*stored: xr.Dataset) -> pd.DataFrame:
    rows = {}
    for each in stored:
        for scenario in dict.fromkeys(each.case_scenario.values):
            ours = cases(each, scenario).nsmallest(1, "ttc_mw").iloc[0]
            paper = published_cases(scenario).ttc_mw.min()
            cause = spoken(ours.case, ours.limit, ours.element)
            rows[scenario] = (scenario, paper, ours.ttc_mw, ours.ttc_mw - paper, cause)
    headings = ["Scenario", "Paper, MW", "Here, MW", "Difference, MW", "Limit here"]
    return pd.DataFrame(rows.values(), columns=headings)


def _sweep(stored: xr.Dataset) -> pd.DataFrame:
    frame = _beside(computed(stored).query("not exact"), ["scenario", "method", "degree", "runs"])
    keys = ["degree", "runs", "source"]
    return _over_seeds(frame.astype({"degree": int}), keys, ["e_cloo", *_STATISTICS])


def _times(stored: xr.Dataset) -> pd.DataFrame:
    ours, stages = computed(stored), ["solver_s", "fit_s", "predict_s"]
    ours.loc[ours.exact, "predict_s"] = ours.solver_s  # where the paper lists Monte Carlo's time
    ours.loc[ours.exact, ["solver_s", "fit_s"]] = None
    frame = _beside(ours, ["scenario", "method"])
    frame["total_s"] = frame[stages].sum(axis="columns")
    return _over_seeds(frame, ["method", "source"], [*stages, "total_s"])


def _once(stored: tuple[xr.Dataset, ...]) -> pd.DataFrame:
    """The assessments of several notebooks, each scenario from the first that has it."""
    frames: dict[Any, pd.DataFrame] = {}
    for each in stored:
        for scenario, frame in computed(each).groupby("scenario", sort=False):
            frames.setdefault(scenario, frame)
    return pd.concat(frames.values())


def _tails(*stored: xr.Dataset) -> pd.DataFrame:
    return _over_seeds(_once(stored), ["scenario", "method", "runs"], _TAILS)


def _monte_carlo(*stored: xr.Dataset) -> pd.DataFrame:
    exact = [frame[frame.exact] for frame in (_once(stored), published())]
    both = exact[0].merge(exact[1], on="scenario", suffixes=("", "_paper"))
    columns = {"Scenario": both.scenario, "Rows": both.samples}
    for name in ("Mean", "Std"):
        ours, paper = both[f"{name.lower()}_mw"], both[f"{name.lower()}_mw_paper"]
        columns[f"{name}, paper, MW"], columns[f"{name}, here, MW"] = paper, ours
        columns[f"{name} difference, %"] = 100 * (ours / paper - 1)
    return pd.DataFrame(columns)


def _overview(stored: xr.Dataset) -> pd.DataFrame:
    columns = ["mean_mw", "std_mw", "atc_95", "atc_99"]
    return _over_seeds(computed(stored), ["scenario", "method", "runs"], columns)


def _convergence(stored: xr.Dataset) -> pd.DataFrame:
    frame, errors = computed(stored), ["mean_error", "std_error", "atc_95_error", "atc_99_error"]
    frame[errors] = frame[errors].abs()
    keys = ["scenario", "method", "budget"]
    frame["wall_s"] = frame.groupby(keys).wall_s.transform("median")
    return _over_seeds(frame, keys, [*errors, "worst_error", "wall_s"])


def _sensitivities(stored: xr.Dataset) -> pd.DataFrame:
    columns = {
        "Input": stored["input"].values,
        "Share of the variance, %": 100 * stored.effect.values,
        "MW of TTC per unit of the input": stored.sensitivity.values,
    }
    return pd.DataFrame(columns).nlargest(8, "Share of the variance, %")


def _remedies(stored: xr.Dataset) -> pd.DataFrame:
    frame = computed(stored)
    frame["gain"] = frame.atc_95 - frame.atc_95.iloc[0]
    return _over_seeds(frame, ["scenario"], ["mean_mw", "atc_95", "atc_99", "gain"])


_SCENARIOS = ("04_methods", "05_outages", "06_n2", "07_tap_changer")

#: For each table: the notebooks whose results it needs, its caption, and what makes its cells.
TABLES: dict[str, tuple[tuple[str, ...], str, Callable[..., pd.DataFrame]]] = {
    "tour": (("01_tour",), "TTC and ATC of the tour's study.", _overview),
    "table_01": (
        ("02_deterministic",),
        "Table I. Deterministic TTC in the normal and contingency cases.",
        lambda stored: _case_list(stored, "N-1"),
    ),
    "table_02": (("03_order_and_runs",), "Table II. DDSPCE by order H and solver runs.", _sweep),
    "table_03": (
        ("04_methods",),
        "Table III. Statistics of TTC by MCS, DDSPCE and SPCE.",
        lambda stored: _statistics(stored, "N-1"),
    ),
    "table_04": (("04_methods",), "Table IV. Time of each stage.", _times),
    "table_05": (
        ("04_methods",),
        "Table V. TRM and ATC at five confidence levels.",
        lambda stored: _margins(stored, "level", (99, 98, 95, 90, 80)),
    ),
    "tails": (("04_methods",), "The surrogates' ATC against exact Monte Carlo.", _tails),
    "table_06": (("05_outages",), "Table VI. Statistics of TTC with random outages.", _statistics),
    "table_07": (
        ("05_outages",),
        "Table VII. TRM and ATC at 95 % confidence with random outages.",
        lambda stored: _margins(stored, "scenario", (95,)),
    ),
    "table_08": (
        ("06_n2",),
        "Table VIII. The N-2 contingency list.",
        lambda stored: _case_list(stored, "N-2"),
    ),
    "deterministic_n2": (("06_n2",), "Deterministic TTC with N-2 contingencies.", _lowest_cases),
    "table_09": (
        ("06_n2",),
        "Table IX. Statistics of TTC with N-2 contingencies.",
        lambda stored: _statistics(stored, "N-2"),
    ),
    "deterministic_ultc": (
        ("07_tap_changer",),
        "Deterministic TTC without and with the tap changer.",
        _lowest_cases,
    ),
    "table_10": (
        ("07_tap_changer",),
        "Table X. Statistics of TTC with the tap changer.",
        lambda stored: _statistics(stored, "ULTC"),
    ),
    "table_11": (
        ("07_tap_changer",),
        "Table XI. TRM and ATC at 95 % confidence without and with the tap changer.",
        lambda stored: _margins(stored, "scenario", (95,)),
    ),
    "weather": (("08_weather",), "TTC and ATC under a year of weather.", _overview),
    "convergence": (("09_convergence",), "Absolute error against solver runs.", _convergence),
    "sensitivities": (("10_causes",), "The inputs that move TTC most.", _sensitivities),
    "remedies": (("10_causes",), "Remedies, each assessed on the same rows.", _remedies),
    "pandapower": (("11_pandapower",), "TTC and ATC of the 110 kV ring.", _overview),
    "summary_deterministic": (
        ("02_deterministic", "06_n2", "07_tap_changer"),
        "Deterministic TTC against the paper's.",
        _lowest_cases,
    ),
    "summary_monte_carlo": (_SCENARIOS, "Monte Carlo against the paper's.", _monte_carlo),
    "summary_tails": (_SCENARIOS, "The surrogates' ATC against exact Monte Carlo.", _tails),
}


def make_table(name: str, *stored: xr.Dataset) -> Table:
    """One of `TABLES`, with a note of the parameters that made it."""
    _, caption, make = TABLES[name]
    cells = make(*stored)
    used = [json.loads(each.attrs["parameters"]) for each in stored]
    settings = dict.fromkeys(f"{k} = {v}" for each in used for k, v in each.items() if k != "jobs")
    note = f"Computed with {', '.join(settings)}."
    if any(isinstance(cell, Spread) for cell in cells.to_numpy().flat):
        note += " A range is the median (lowest to highest) over the seeds."
    return Table(caption, cells, note)
