"""Cross-checks: values from an independent solver, and pandapower's power flow at our limits."""

import json
from pathlib import Path

import numpy as np
import oracle as o
import pandapower as pp
import pandas as pd
import pytest
from both_paths import solve, solve_rows

from pttc_toolkit import Study, load_study

FOLDER = Path(__file__).parents[1] / "reference"
CASES = json.loads((FOLDER / "ttc_cases.json").read_text())


def assert_matches(found, ttc_mw, limit, element):
    absolute, relative = (0.1, 5e-4) if limit == "collapse" else (0.05, 2e-4)
    assert found.ttc_mw == pytest.approx(ttc_mw, abs=absolute, rel=relative)
    assert (found.limit, found.element.split("#")[0]) == (limit, element)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['network'][9:]}-{case['ttc_mw']}")
def test_single_transfers(case):
    transfer = {key: case[key] for key in ("sources", "sinks")}
    study = Study(case["network"], transfer=transfer, limits=case["limits"])
    found = solve(study, **{f"status_{label}": 0 for label in case["outages"]})
    assert_matches(found, case["ttc_mw"], case["limit"], case["element"])


@pytest.mark.parametrize("name", ["ieee118-outages-20", "pegase1354"])
def test_rows_of_inputs(name):
    found = solve_rows(load_study(name), pd.read_csv(FOLDER / f"{name}_inputs.csv"))
    expected = pd.read_csv(FOLDER / f"{name}_expected.csv", dtype={"element": str}).fillna("")
    for row, wanted in zip(found.itertuples(), expected.itertuples(index=False), strict=True):
        assert_matches(row, *wanted)


def test_each_case_of_the_papers_study():
    result = load_study("ieee118").ttc().to_dataframe()
    assert list(result.index) == ["base", "88-89", "7-12", "13-15", "49-54#1", "91-92"]
    assert list(result.ttc_mw) == pytest.approx([300, 139.65, 300, 300, 300, 300], abs=0.01)
    assert list(result.limit) == ["generation", "voltage", *["generation"] * 4]
    assert result.element["88-89"] == "88"
    case = o.opened(o.matrices("case118"), (88, 89))
    repeated = o.Transfer(case, [87, 89, 111], [88, 90, 91, 92, 103], (0.94, 1.06))
    assert result.ttc_mw["88-89"] == pytest.approx(repeated.ttc(100)[0], abs=1e-3)


@pytest.mark.parametrize(("name", "ttc_mw"), [("ieee118-n2", 88.68), ("ieee118-ultc", 134.22)])
def test_variants_of_the_papers_study(name, ttc_mw):
    assert solve(load_study(name)).ttc_mw == pytest.approx(ttc_mw, abs=0.01)


def test_pandapower_agrees_on_the_voltages_at_the_limit():
    study = load_study("ieee118")
    net, end = study.to_pandapower(), study.trace().isel(point=-1)
    # From the file's own set points, pandapower must find the same units on their limits.
    position = [study.network.bus(int(bus)) for bus in net.gen.bus]
    net.gen["vm_pu"] = study.network.nodes.v_set_pu[position]
    pp.runpp(net, enforce_q_lims=True, init="dc", numba=False)
    assert net.res_bus.vm_pu[88] == pytest.approx(0.94, abs=1e-6)
    np.testing.assert_allclose(net.res_bus.vm_pu[end.bus.values], end.vm_pu, atol=1e-6)
    np.testing.assert_allclose(net.res_bus.va_degree[end.bus.values], end.va_degree, atol=1e-4)
