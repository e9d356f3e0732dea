"""The screen may save work, and may change no answer."""

import json
from collections import Counter

import directed
import numpy as np
import pandas as pd
import pytest
import random_studies as rs
import xarray as xr

import pttc_toolkit as pttc
from pttc_toolkit import cpf
from pttc_toolkit.formats.matpower.case import from_matrices
from pttc_toolkit.solving import limiters, runner, search
from pttc_toolkit.solving.records import reached_mw
from pttc_toolkit.tables.checked import read_inputs

GRIDS = ("case14", "case24_ieee_rts", "case30", "case39", "case57", "case60nordic", "case_ieee30")
pytestmark = pytest.mark.filterwarnings("ignore::pttc_toolkit.errors.PttcWarning")


def many_outages(seed):
    """A random study of every branch, some units and some pairs, where voltages mostly bind."""
    case, sources, sinks, keys = rs.under_rules(seed, GRIDS)
    rng, network = np.random.default_rng([seed, 10]), from_matrices(case, "random")
    pairs = {tuple(sorted(rng.choice(network.branch_labels, 2, replace=False))) for _ in range(14)}
    units = [[f"gen {bus:.0f}"] for bus in np.unique(rng.choice(case["gen"][:, 0], 3))]
    keys["contingencies"] = ["all N-1", *units, *sorted(map(list, pairs))]
    keys["limits"] |= {"skip_unsolvable": seed % 4 > 0, "generator_p": seed % 3 == 0}
    if seed % 2:
        keys["limits"]["thermal"], keys["interfaces"] = False, []
    if keys["limits"]["voltage"]:
        keys["limits"]["voltage_allowance"] = float(rng.choice([0.0, 0.01, 0.05, 0.1]))
    return pttc.Study(network, transfer={"sources": sources, "sinks": sinks}, **keys)


def hours(study, seed, n):
    table = rs.hours(study, seed, n)
    return table if study.settings.limits.thermal else table.filter(regex="^(?!rating)")


def wrongly_passed(study, inputs, tiers=cpf.TIERS, n_bounds=12):
    """Screen one row just above each case's own TTC, where it must not pass."""
    with study._one_row(inputs) as row:
        baseline, wrong, passed = row.model.baseline, [], 0
        if not (row.solved and baseline.can_screen):
            return wrong, passed
        records = row.model.every_case(row.sample, True, row.pool)
        ttc, lost, cases = reached_mw(records)[1:], ~cpf.is_solved(records)[1:], baseline.cases[1:]
        known = records["outcome"][1:] != cpf.FAILED
        levels = np.unique(ttc[np.isfinite(ttc)])
        for bound in [0.0, *(levels[:: len(levels) // n_bounds + 1] * 1.001 + 0.1)]:
            finder = search.Search(baseline, row.sample.take([0]), np.ones(1, bool), row.pool, True)
            finder.trace(np.zeros(1, int), 0, stores=True)
            finder.bound = lambda bound=bound: (np.array([bound]), np.zeros(1), np.full(1, 1e9))
            safe = directed.by_each_tier(finder, cases, tiers).any(axis=0)[0]
            short = known & (lost | (ttc < bound / 1.0005 - 0.05))
            names = row.model.layout.case_names[cases]
            wrong += [(names[k], ttc[k], bound) for k in np.flatnonzero(safe & short)]
            passed += safe.sum()
    return wrong, passed


def assert_same(one, other):
    """Equal in every variable, whatever each says of how it was found."""
    xr.testing.assert_allclose(one.drop_attrs(), other.drop_attrs(), rtol=1e-5, atol=2e-3)


def test_screened_equals_unscreened_where_voltage_and_collapse_bind():
    ends, skipped = pd.Series(dtype=object), 0
    for seed in range(40):
        study = many_outages(seed)
        table = hours(study, seed, 8)
        screened, plain = study.evaluate(table, 1), study.evaluate(table, 1, screening=False)
        assert_same(screened, plain)
        assert "screening" not in plain.attrs
        skipped += json.loads(screened.attrs.get("screening", "{}")).get("skipped", 0)
        ends = pd.concat([ends, plain.limit.to_series()[plain.ttc_mw.values > 0]])
    assert skipped > 5000 and (ends.value_counts()[["voltage", "collapse"]] > 20).all()


# Units that meet their limits together, a collapse right at one, margins that dip and recover,
# and a case with no solution at all: each can pass for a quickly converging power flow.
@pytest.mark.parametrize(
    ("seed", "row"), [(10, 0), (21, 0), (29, 1), (43, 1), (61, 0), (95, 0), (96, 0), (106, 0)]
)
def test_no_case_is_passed_beyond_its_own_limit(seed, row):
    study = many_outages(seed)
    wrong, passed = wrongly_passed(study, hours(study, seed, 12).iloc[[row]])
    assert wrong == [] and passed > 0


# Two outages that load each other, losses that a linear step leaves out, and a unit that they
# bring to its limit. Here the rough tiers have the caution of a large grid.
@pytest.mark.parametrize("seed", [13, 84, 85, 100, 153, 248, 425])
def test_the_rough_tiers_pass_no_case_beyond_its_own_limit(seed, monkeypatch):
    monkeypatch.setattr(search, "FEW_BUSES", 0)
    study = many_outages(seed)
    wrong, passed = wrongly_passed(study, hours(study, seed, 2).iloc[[0]], cpf.TIERS[:2], 60)
    assert wrong == [] and passed > 0


def test_no_tier_passes_a_case_of_a_large_grid_beyond_its_own_limit():
    """Without its voltage limits and ratings, most cases end in a collapse."""
    study = directed.free_study("case_ACTIVSg500", np.random.default_rng(1))
    for limits in {}, {"voltage": [0.9, 1.1], "voltage_allowance": 0.02}:
        wrong, passed = wrongly_passed(study.replace(limits=limits | {"generator_p": False}), None)
        assert wrong == [] and passed > 1000


def test_a_voltage_that_goes_on_falling_after_a_severe_outage():
    """After the outage, the screen's steps are short long before bus 2047 has come to rest."""
    study = pttc.load_study("texas2000")
    year = read_inputs(study.network, study.settings, "matpower:scenarios_ACTIVSg2000")
    hour = pd.DataFrame(year.values[[5177]], columns=[column.name for column in year.columns])
    others = list(study.network.branch_labels[:20])
    transfer = {"sources": ["area 4"], "sinks": ["area 2"]}
    study = study.replace(transfer=transfer, contingencies=["2003-2047", *others])
    assert study.trace("2003-2047", hour).ttc_mw == pytest.approx(126.6, abs=0.1)
    wrong, passed = wrongly_passed(study, hour)
    assert wrong == [] and passed > 0


def test_a_directed_search_finds_no_case_that_is_passed_over_a_peak():
    seeds = *range(22), 43, 65, 76, 256, 298, 304, 356, 1106
    found = sum((directed.search(seed, n_rows=6) for seed in seeds), Counter())
    found += directed.search(670)  # a unit barely meets its reactive limit, and that is a collapse
    assert found["wrong"] == 0 and found["passed"] > 1000
    assert min(found[kind] for kind in directed.KINDS) >= 12
    assert min(found[f"tier {tier}"] for tier in cpf.TIERS) > 100


def test_a_flow_that_rises_and_falls_as_the_sources_fill_up():
    """154.79 MW is the first crossing of plain power flows; the flow is back inside by 367 MW."""
    limits = {"voltage": False, "generator_q": False, "skip_unsolvable": True}
    study = pttc.Study(
        "matpower:case118",
        transfer={"sources": [40, 49, 31, 76], "sinks": [23, 58, 96, 53, 80, 55]},
        contingencies=["all N-1"],
        balance={"by": "output", "floor": "zero"},
        limits=limits | {"monitor_branches": ["39-40"]},
    )
    found = study.evaluate({"load_all": 4411.68, "rating_39-40": 65.4})
    assert found.ttc_mw.item() == pytest.approx(154.79, abs=0.01)
    assert json.loads(found.attrs["screening"])["missed"] == 0


def each_case_alone(study, count):
    """The lowest pairs by brute force: those of a study of each case alone, by arc length."""
    alone = (study.replace(contingencies=[case.split("+")]) for case in study.cases[1:])
    pairs = pd.concat(one.limiters(count, n_jobs=1) for one in alone)
    return pairs.drop_duplicates(["case", "limit", "element"]).sort_values("ttc_mw")[:count]


@pytest.mark.parametrize("parts", [1, 8, 100])
def test_the_lowest_pairs_are_those_of_each_case_alone(parts, monkeypatch):
    """Over however many traces a case's limits are split."""
    monkeypatch.setattr(limiters, "PARTS", parts)
    limits = {"voltage": [0.93, 1.1], "voltage_allowance": 0.03, "generator_p": False}
    transfer = {"sources": [2], "sinks": [9, 14]}
    study = pttc.Study(
        "matpower:case14", transfer=transfer, contingencies=["all N-1"], limits=limits
    )
    found, expected = study.limiters(90), each_case_alone(study, 90)
    assert {"collapse", "voltage"} <= set(found.limit) and len(found) == 90
    np.testing.assert_allclose(found.ttc_mw, expected.ttc_mw, atol=0.02)
    assert not found.duplicated(["case", "limit", "element"]).any()


@pytest.mark.parametrize("tier", cpf.TIERS)
def test_each_tier_is_audited(tier):
    """Even if it has passed only one case, which looks the safest of all."""
    study = pttc.load_study("ieee118-all-n1")
    binding = study.cases.index(study.limiters(1).case.item())
    with study._one_row(None) as row:
        finder = search.Search(row.model.baseline, row.sample, np.ones(1, bool), row.pool, True)
        finder.trace_first([0])
        cases, answer = np.arange(len(study.cases)), cpf.Answer.blank(1, len(study.cases))
        answer.tier[:], answer.severity[:] = tier % 3 + 1, 1.0
        answer.tier[0, binding], answer.severity[0, binding] = tier, 0.0
        answer.distance_mw[0, binding] = 1e6
        assert finder.audit(answer, cases).tolist() == [[len(cases), 2, 1]]
        assert finder.best["case"][0] == binding


@pytest.fixture(scope="module")
def year():
    study = pttc.load_study("ieee118-all-n1")
    table = study.sample(120, rng=0)
    return study, table, study.evaluate(table, 1)


def test_jobs_order_and_a_resume_change_nothing(year, tmp_path, monkeypatch):
    study, table, found = year
    counts = json.loads(found.attrs["screening"])
    assert counts["skipped"] > counts["checked"] >= len(table) and counts["missed"] == 0
    assert study.evaluate(table, 2).identical(found)
    assert (study.evaluate(table[::-7], 2).ttc_mw.values == found.ttc_mw.values[::-7]).all()

    keep, file = runner.Runner._keep, tmp_path / "run.nc"

    def interrupted(self, rows, records):
        keep(self, rows[:30], records[:30])
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(runner.Runner, "_keep", interrupted)
        study.evaluate(table, 1, checkpoint=file)
    assert study.evaluate(table, 2, checkpoint=file).identical(found)


def test_a_miss_is_corrected_and_widens_the_margin(monkeypatch):
    study = many_outages(9)
    table = hours(study, 9, 40)
    plain, honest = study.evaluate(table, 1, screening=False), cpf.run_screen
    assert not np.isin(plain.case, np.array(study.cases)[study._baseline.likely]).all()

    def careless(*arguments):
        answer, asked = honest(*arguments), arguments[-1]
        first_time = asked.safety_factor.max(initial=0) <= search.CAREFUL
        return answer._replace(tier=asked.wanted * asked.last_tier) if first_time else answer

    monkeypatch.setattr(cpf, "run_screen", careless)
    with pytest.warns(pttc.PttcWarning, match="screen"):
        found = study.evaluate(table, 1)
    assert_same(found, plain)
    assert json.loads(found.attrs["screening"])["missed"] > 0
