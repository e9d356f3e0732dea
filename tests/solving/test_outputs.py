"""Voltages, flows and each case's TTC from a batch, against pandapower and single traces."""

import copy
from types import SimpleNamespace

import numpy as np
import oracle as o
import pandapower as pp
import pandapower.networks
import pandas as pd
import psutil
import pytest
from numpy.testing import assert_allclose
from random_studies import draw, hours, inputs, under_rules

import pttc_toolkit as pttc
from pttc_toolkit import cpf

pytestmark = pytest.mark.filterwarnings("ignore::pttc_toolkit.errors.PttcWarning")
STATE = ["vm_pu", "va_degree", "flow_mw", "flow_mvar", "flow_mva"]


def test_the_start_is_pandapowers_power_flow():
    net = pandapower.networks.case14()
    transfer = {"sources": [1], "sinks": [8]}
    study = pttc.Study(
        net, transfer=transfer, loads={"relative_std": 0.1}, limits={"voltage": False}
    )
    rows = study.sample(6, rng=0)
    found = study.evaluate(rows, outputs=STATE)
    assert found.vm_pu.dims == ("sample", "bus") and found.flow_mva.attrs["units"] == "MVA"
    for k, row in rows.iterrows():
        solved, mw = copy.deepcopy(net), row[[f"load_{bus}" for bus in net.load.bus]].values
        solved.load["p_mw"], solved.load["q_mvar"] = mw, net.load.q_mvar * mw / net.load.p_mw
        pp.runpp(solved, enforce_q_lims=True, numba=False, lightsim2grid=False, tolerance_mva=1e-10)
        ours, lines = found.sel(sample=k), solved.res_line
        assert_allclose(ours.vm_pu, solved.res_bus.vm_pu, atol=1e-7)
        assert_allclose(ours.va_degree, solved.res_bus.va_degree, atol=1e-5)
        ours = ours.sel(branch=[f"{a}-{b}" for a, b in net.line[["from_bus", "to_bus"]].values])
        ends = [np.hypot(lines[f"p_{end}_mw"], lines[f"q_{end}_mvar"]) for end in ("from", "to")]
        assert_allclose(ours.flow_mw, lines.p_from_mw, atol=1e-4)
        assert_allclose(ours.flow_mvar, lines.q_from_mvar, atol=1e-4)
        assert_allclose(ours.flow_mva, np.maximum(*ends), atol=1e-4)


def random_study(seed):
    case, sources, sinks, keys = under_rules(seed) if seed % 2 else draw(seed)
    study = o.study_of(case, sources, sinks, **keys)
    return study, (hours if seed % 2 else inputs)(study, seed, 4)


@pytest.mark.parametrize("seed", range(16))
def test_both_states_and_each_case_are_those_of_single_traces(seed):
    study, rows = random_study(seed)
    start = study.evaluate(rows, outputs=[*STATE, "case_ttc_mw"])
    limit = study.evaluate(rows, outputs=STATE, at="limit")
    assert limit.drop_dims(["bus", "branch"]).equals(study.evaluate(rows))
    assert_allclose(start.case_ttc_mw.min("case", skipna=False), start.ttc_mw, atol=2e-3)
    for k in range(len(rows)):
        row, end = rows[k : k + 1], limit.isel(sample=k)
        assert_allclose(start.case_ttc_mw[k], study.ttc(row).ttc_mw, atol=2e-3)
        looser = 3000 if end.limit == "collapse" else 1
        for found, case, point in ((start.isel(sample=k), "base", 0), (end, end.case.item(), -1)):
            curve = study.trace(case, row)
            if not curve.sizes["point"] or (point and found.ttc_mw.isnull()):
                assert found.vm_pu.isnull().all() and found.flow_mva.isnull().all()
                continue
            for name, tolerance in (("vm_pu", 3e-6), ("flow_mw", 3e-3), ("flow_mva", 3e-3)):
                assert_allclose(found[name], curve[name][point], atol=tolerance * looser**-point)


def test_the_limit_is_met_and_the_choice_keeps_its_order():
    study = pttc.load_study("ieee118-ultc")
    rows, asked = study.sample(300, rng=0), {"buses": [88, 3], "branches": ["89-88", "1-2"]}
    found = study.evaluate(rows, outputs=["vm_pu", "flow_mw"], at="limit", **asked)
    assert found.bus.values.tolist() == [88, 3] and found.branch.values.tolist() == ["88-89", "1-2"]
    binds = (found.element == "88") & (found.case == "88-89") & ~found.insecure
    assert binds.sum() > 250
    assert_allclose(found.vm_pu.sel(bus=88)[binds], 0.94, atol=1e-6)
    assert_allclose(found.flow_mw.sel(branch="88-89")[binds], 0)


def test_threads_a_cluster_and_a_checkpoint_change_nothing(tmp_path):
    from dask.distributed import Client

    study = pttc.load_study("ieee118")
    rows, asked = study.sample(600, rng=0), {"outputs": ["vm_pu", "case_ttc_mw"], "at": "limit"}
    alone = study.evaluate(rows, 1, **asked)
    assert alone.binding_case[0] == "88-89" and alone.case.values.tolist() == study.cases
    study.evaluate(rows, checkpoint=tmp_path / "run.nc")
    assert study.evaluate(rows, 2, checkpoint=tmp_path / "run.nc", **asked).identical(alone)
    local = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, processes=False, **local) as client:
        assert study.replace().evaluate(rows, client=client, **asked).identical(alone)


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"outputs": ["vm"]}, "no output 'vm'"),
        ({"outputs": "flow_mv"}, "Did you mean 'flow_m"),
        ({"outputs": ["vm_pu"], "at": "end"}, '"start" or "limit"'),
        ({"outputs": ["vm_pu"], "buses": [999]}, "buses: .*999"),
        ({"outputs": ["flow_mw"], "branches": []}, "branches: this chooses nothing"),
        ({"outputs": ["vm_pu"], "branches": ["1-2"]}, "outputs has none of them"),
        ({"outputs": STATE}, "would take .* GB of memory"),
    ],
)
def test_a_faulty_or_too_large_request_is_refused_before_any_work(asked, words, monkeypatch):
    monkeypatch.setattr(cpf.Solver, "__init__", pytest.fail)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1e6))
    with pytest.raises(pttc.InputError, match=words):
        pttc.load_study("ieee118").evaluate(pd.DataFrame({"load_1": np.ones(200)}), **asked)
