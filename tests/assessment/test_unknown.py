"""No figure claims more than is known, and a setting that does nothing is named."""

import json

import numpy as np
import oracle as o
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import signal, stats

import pttc_toolkit as pttc
from pttc_toolkit import plots
from pttc_toolkit.assessment import statistics
from pttc_toolkit.reports.notes import notes_of

# TTC is 200 MW less gen_2, and 0 with 1-2 out.
CASE = o.small_case([0, 0, 100], [(2, 100, 200, -900, 900)], [(1, 2, 0.01), (1, 3, 0.01)])
CASE["gen"][0, 9] = -900
STUDY = o.study_of(CASE, [2], [3], distributions={"gen_2": stats.norm(100, 10)})
ROWS = STUDY.sample(3000, rng=0)
RARE = ROWS.assign(**{"status_1-2": np.arange(3000) >= 4})
SPIKES = ROWS.assign(gen_2=ROWS.gen_2.where(np.arange(3000) >= 4, 200))


@pytest.mark.filterwarnings("ignore:The slack is outside")
@pytest.mark.parametrize(
    ("method", "rows", "name"),
    [("ddspce", RARE, "status_1-2"), ("mcs", RARE, "status_1-2"), ("ddspce", SPIKES, "gen_2")],
)
def test_rows_unlike_any_run_are_named_and_may_be_at_zero(method, rows, name):
    with pytest.warns(pttc.PttcWarning, match=f"No run had values of {name} like those of 4 rows"):
        result = pttc.assess(STUDY, method, rows, runs=40, confidence=[0.999], rng=0)
    assert result.atc_interval_mw.sel(error="surrogate", bound="low") == 0
    if method != "mcs":
        with pytest.warns(pttc.PttcWarning, match=f"outside the surrogate's data, in {name}"):
            result.surrogate.predict(rows)


def test_rows_too_few_to_decide_an_atc_only_get_a_note():
    result = pttc.assess(STUDY, "ddspce", RARE, runs=40, confidence=[0.9], rng=0)
    assert "No run had values of status_1-2" in repr(result)
    assert np.ptp(result.atc_interval_mw.sel(error="surrogate").values) < 5


def test_adaptive_spends_a_run_on_a_rare_outage():
    result = pttc.assess(STUDY, "adaptive", RARE, runs=40, confidence=[0.999], rng=0)
    assert result.solved[:4].any() and result.atc_mw < 0.5 and "unseen" not in result.attrs


def normal(rng, n):
    return rng.normal(100, 10, n)


def with_outage(rng, n):
    return np.where(rng.random(n) < 0.012, rng.uniform(5, 10, n), normal(rng, n))


def persistent(rng, n):
    return 100 + signal.lfilter([10 * 0.19**0.5], [1, -0.9], rng.normal(size=n + 100))[100:]


@pytest.mark.parametrize(
    ("law", "n", "solved", "level"),
    [
        (normal, 200, 200, 0.99),
        (normal, 500, 500, 0.99),
        (normal, 200, 200, 0.05),
        (with_outage, 100, 100, 0.99),
        (with_outage, 2000, 100, 0.99),
        (persistent, 1000, 1000, 0.995),
    ],
)
def test_the_interval_of_a_far_quantile_holds_it(law, n, solved, level, monkeypatch):
    monkeypatch.setattr(statistics, "DRAWS", 20)
    rng, held = np.random.default_rng(0), []
    truth = np.quantile(law(rng, 1_000_000), 1 - level)
    order = np.arange(n) if law is persistent else None
    for _ in range(150):
        ttc = law(rng, n)
        ranges = statistics.intervals(ttc[:solved], None, n, np.array([level]), rng, order)
        (_, subset, total), own = ranges[:, -1], np.quantile(ttc, 1 - level)
        held.append([total[0] <= truth <= total[1], subset[0] <= own <= subset[1]])
        assert ranges[2, -2, 1] >= ttc[:solved].mean() - max(total[0], 0) - 1e-9 or level < 0.5
    assert (np.mean(held, axis=0) >= 0.92).all()


def test_a_far_quantile_lies_between_the_order_statistics_of_the_binomial_law():
    ttc = np.arange(1.0, 1001)
    ranges = statistics.intervals(ttc, None, 1000, np.array([0.99]), np.random.default_rng(0))
    low, high = stats.binom.interval(0.95, 1000, 0.01)
    assert ranges[0, -1] == pytest.approx([low, high + 1], abs=1.5)


def test_a_design_has_no_effect_with_a_table():
    with pytest.warns(pttc.PttcWarning, match="design 'lhs' has no effect"):
        result = pttc.assess(STUDY, "mcs", ROWS[:20], design="lhs")
    assert json.loads(result.options)["design"] is None


def test_distributions_have_no_effect_with_a_table():
    study = STUDY.replace(outages={"1-2": 0.5}, loads={"relative_std": 0.1})
    with pytest.warns(pttc.PttcWarning, match=r"lacks status_1-2, which the study's .outages"):
        pttc.assess(study, "mcs", ROWS[:20])
    report = repr(pttc.assess(study, "mcs", RARE[:20]))
    assert "a table gives the rows: [loads], [outages], [distributions]." in report
    assert "No effect" not in repr(pttc.assess(STUDY, "mcs", samples=20))
    drawn = pttc.assess(STUDY.replace(data={"drop_missing": True}), "mcs", samples=20)
    assert "the rows are drawn: data.drop_missing." in repr(drawn)


@pytest.mark.parametrize(
    ("keys", "key", "cure"),
    [
        ({"limits": {"contingency_thermal": 1.2}}, "contingency_thermal", {"contingencies": "1-3"}),
        (
            {"limits": {"generator_q": False, "q_release": False}},
            "q_release",
            {"limits": {"generator_q": True}},
        ),
        (
            {"limits": {"voltage": False, "monitor_buses": [3]}},
            "monitor_buses",
            {"limits": {"voltage": True}},
        ),
        ({"correlation": {"loads": 0.5}}, "correlation.loads", {"loads": {"relative_std": 0.1}}),
        ({"balance": {"switched_shunts": True}}, "switched_shunts", {"balance": None}),
    ],
)
@pytest.mark.filterwarnings("ignore:TTC is 0")
def test_a_key_with_nothing_to_act_on_is_reported(keys, key, cure):
    study = STUDY.replace(**keys)
    assert any(x.startswith("No effect") and key in x for x in notes_of(study.ttc().attrs))
    assert "unused" not in study.replace(**cure).ttc().attrs


@pytest.mark.filterwarnings("ignore:TTC is 0")
@pytest.mark.parametrize(
    ("gen_2", "label", "share"),
    [
        ([200] * 60, "60 % at 0.0 MW", 0.6),
        ([180] * 60, "60 % at 20.0 MW", 0.6),
        ([190] * 2 + [180] * 58, "60 % at or below 20.0 MW", 0.6),
    ],
)
def test_the_marker_of_the_cdf_lies_on_its_curve(gen_2, label, share):
    rows = pd.DataFrame({"gen_2": [*gen_2, *range(100, 140)]})
    marker = plots.plot_cdf(pttc.assess(STUDY, "mcs", rows), Figure().subplots()).lines[-1]
    assert (marker.get_label(), marker.get_ydata()[0]) == (label, pytest.approx(share))
