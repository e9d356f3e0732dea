"""The least reverse transfer that makes a row secure, against closed forms and power flows."""

import copy
import json

import numpy as np
import oracle as o
import pandas as pd
import pytest
from planner import Planner
from pytest import approx
from random_studies import under_rules

import pttc_toolkit as pttc
from pttc_toolkit.solving import counter_transfer

pytestmark = pytest.mark.filterwarnings("ignore::pttc_toolkit.errors.PttcWarning")
X_PU = 0.05


def carried_mw(rating_mva):
    """What a lossless line delivers at unity power factor, with that many MVA at its 1 pu end."""
    return rating_mva * np.sqrt(1 - (X_PU * rating_mva / 100) ** 2)


def two_areas(rating_mva=100.0, local_mva=0.0, p_min_mw=0.0, **keys):
    """Area 1 feeds area 2 over a tie. Bus 3 hangs on bus 1, and has no part in the transfer."""
    case = o.small_case([0, 50, 20], [], [(1, 2, X_PU), (1, 3, 0.01)])
    case["bus"][1, o.AREA], case["branch"][:, o.RATE_A] = 2, [rating_mva, local_mva]
    case["gen"][0, [o.PG, o.PMAX, o.PMIN]] = 70, 5000, p_min_mw
    return o.study_of(case, ["area 1"], ["area 2"], **keys)


def loads(*mw):
    return pd.DataFrame({"load_2": mw})


def test_an_over_scheduled_tie_needs_its_excess_back():
    found = two_areas().evaluate(loads(60.0, 120.0, 400.0))
    most = carried_mw(100)
    assert found.counter_transfer_mw.values == approx([0, 120 - most, 400 - most], abs=2e-3)
    assert found.total_mw.values == approx([most] * 3, abs=2e-3)
    assert found.counter_element.values.tolist() == ["", "1-2", "1-2"]


def test_a_row_past_the_nose_comes_back_to_its_rating_or_to_the_nose():
    beyond = loads(1300.0)
    rated = two_areas().evaluate(beyond)
    assert rated.limit.item() == "collapse" and np.isnan(rated.total_mw.item())
    assert rated.counter_transfer_mw.item() == approx(1300 - carried_mw(100), abs=0.01)
    unrated = two_areas(0.0).evaluate(beyond)
    assert unrated.counter_transfer_mw.item() == approx(1300 - 100 / (2 * X_PU), abs=0.2)


def test_a_low_voltage_is_lifted_to_its_band():
    vm = 0.995
    most = 100 * vm * np.sqrt(1 - vm**2) / X_PU
    found = two_areas(0.0, limits={"voltage": [vm, 1.1]}).evaluate(loads(300.0))
    assert found.counter_transfer_mw.item() == approx(300 - most, abs=0.01)
    assert (found.counter_limit.item(), found.counter_element.item()) == ("voltage", "2")


@pytest.mark.parametrize(
    ("study", "limit"),
    [({"local_mva": 15.0}, "thermal"), ({"p_min_mw": 130.0}, "generation")],
    ids=["a local overload", "no room to go back"],
)
def test_it_is_infinite_where_no_transfer_helps(study, limit):
    found = two_areas(**study).evaluate(loads(120.0))
    assert found.counter_transfer_mw.item() == np.inf and found.counter_limit.item() == limit
    assert np.isnan(found.total_mw.item())


def test_a_secure_row_with_no_room_needs_none():
    case = o.small_case([0, 50, 0], [(3, 40, 40, -99, 99)], [(1, 2, X_PU), (2, 3, X_PU)])
    found = o.study_of(case, [3], [2], contingencies=["2-3"]).evaluate(loads(60.0))
    assert (found.limit.item(), found.counter_transfer_mw.item()) == ("generation", 0)


def test_on_a_large_grid_it_is_on_request(monkeypatch):
    monkeypatch.setattr(counter_transfer, "CHEAP", 0)
    study, rows = two_areas(), loads(60.0, 120.0)
    plain = study.evaluate(rows)
    assert plain.counter_transfer_mw.values == approx([0, np.nan], nan_ok=True)
    assert np.isnan(plain.total_mw[1]) and "not sorted" in plain.attrs["zero_kinds"]
    for asked in (
        study.evaluate(rows, counter_transfer=True),
        pttc.assess(study, "mcs", rows, counter_transfer=True),
        study.ttc(rows, hour=1, counter_transfer=True),
        study.limiters(1, rows, hour=1, counter_transfer=True),
    ):
        assert asked["total_mw"].values[-1] == approx(carried_mw(100), abs=2e-3)


def test_a_checkpoint_keeps_them(tmp_path, monkeypatch):
    study, rows, path = two_areas(), loads(60.0, 120.0), tmp_path / "rows.nc"
    first = study.evaluate(rows, checkpoint=path)
    monkeypatch.setattr(counter_transfer, "counter_transfers", pytest.fail)
    assert study.evaluate(rows, checkpoint=path).identical(first)


def test_one_that_cannot_be_found_is_searched_for_once(monkeypatch):
    searched = []

    def in_vain(model, pool, values, records):
        searched.append(len(values))
        return counter_transfer.unknown(len(values))

    monkeypatch.setattr(counter_transfer, "counter_transfers", in_vain)
    study, rows = two_areas(), loads(60.0, 120.0)
    assert "not sorted" in study.evaluate(rows).attrs["zero_kinds"]
    pttc.assess(study, "mcs", rows)
    study.transfers({"1 to 2": {"sources": ["area 1"], "sinks": ["area 2"]}}, rows)
    assert searched == [1, 1, 1]


def test_the_report_sorts_the_zeros():
    rows = loads(60.0, 120.0, 130.0, 60.0, 1300.0).assign(load_3=[10.0, 10, 10, 30, 10])
    result = pttc.assess(two_areas(local_mva=25.0), "mcs", rows)
    counts = {kind["kind"]: kind["count"] for kind in json.loads(result.attrs["zero_kinds"])}
    assert counts == {"over-scheduled": 2, "local violation": 1, "no solution": 1}
    assert "no solution, 1 row:" in repr(result)


def worst_excess(planner, traces, mw):
    """How far the worst counted limit is broken at a counter-transfer; inf if there is no state."""
    worst = -np.inf
    for trace in traces:
        state, to_zero = copy.copy(trace.state), (planner.balance or {}).get("floor") == "zero"
        case = copy.deepcopy(state.case)
        gen, bus = case["gen"], case["bus"]
        output = gen[:, o.PG] + state.rest_mw * (bus[state.at, o.KIND] == 3)
        room = np.maximum(output - gen[:, o.PMIN] * (not to_zero), 0) * state.is_source
        if mw > min(room.sum(), state.sink_mw.sum()):
            return np.inf
        gen[:, o.PG] -= o.fill(mw, state.weight, room)
        bus[:, o.PD : o.QD + 1] -= (
            state.demand * mw * (state.sink_mw > 0)[:, None] / state.sink_mw.sum()
        )
        flow = o.power_flow(case, state.flow)
        worst = max(worst, np.inf if flow is None else trace.excess(flow).max())
    return worst


def over_scheduled(seed):
    """A random grid whose dispatch already holds more of the transfer than it can carry."""
    case, sources, sinks, keys = under_rules(seed, outages=2)
    keys["limits"] |= {"thermal": 1.0}
    case["gen"][:, o.PMAX] *= 2
    ttc = np.nan_to_num(o.study_of(case, sources, sinks, **keys).ttc().ttc_mw.min())
    state = Planner(case, sources, sinks, **keys).base
    if state.flow is not None:
        shifted = state.shifted(min(1.3 * ttc + 1, state.room.sum()))
        case["gen"][:, o.PG], case["bus"][:, [o.PD, o.QD]] = (
            shifted["gen"][:, o.PG],
            shifted["bus"][:, [o.PD, o.QD]],
        )
    return o.study_of(case, sources, sinks, **keys), Planner(case, sources, sinks, **keys)


def test_on_random_grids_it_is_the_least_that_plain_power_flows_accept():
    finite = endless = 0
    for seed in range(50):
        study, planner = over_scheduled(seed)
        mw = study.limiters(1).counter_transfer_mw.item()
        if not mw > 0 or (sample := planner.sample()) is None:
            continue
        traces = [planner.trace(sample, out) for out in [[], *planner.contingencies]]
        if any(trace.state.flow is None or trace.state.path is None for trace in traces):
            continue
        if np.isfinite(mw):
            finite += 1
            assert worst_excess(planner, traces, mw + 0.02) < 1e-6, seed
            assert worst_excess(planner, traces, mw - 0.02) > 0, seed
        else:
            endless += 1
            tried = np.linspace(0, traces[0].state.sink_mw.sum(), 8)
            assert all(worst_excess(planner, traces, x) > 0 for x in tried), seed
    assert min(finite, endless) >= 6
