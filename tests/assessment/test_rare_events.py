"""A user's weights, importance sampling of outages, and the t copula."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pttc_toolkit as pttc

ODDS = {"4-5": 0.002, "5-6": 0.0005, "6-7": 0.0}
STUDY = pttc.Study(
    "matpower:case9",
    transfer={"sources": [2, 3], "sinks": [5]},
    limits={"voltage": [0.9, 1.1]},
    loads={"relative_std": 0.05},
    outages=ODDS,
)


def test_whole_weights_give_the_statistics_of_repeated_rows():
    rows = STUDY.replace(outages={"4-5": 0.2, "5-6": 0.1}).sample(200, rng=0)
    weights = np.random.default_rng(0).integers(0, 6, 200)
    found = pttc.assess(STUDY.replace(outages={}), "mcs", rows, weights=weights)
    expected = pttc.assess(STUDY.replace(outages={}), "mcs", rows.loc[rows.index.repeat(weights)])
    for name in ("mean_mw", "std_mw", "trm_mw", "atc_mw"):
        assert_allclose(found[name], expected[name])
    assert_allclose(found.binding().to_dataarray(), expected.binding().to_dataarray())
    assert_allclose(found.feasibility([50, 150]), expected.feasibility([50, 150]))
    assert found["sample"].values.tolist() == np.flatnonzero(weights).tolist()


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        (np.ones(9), "each of the 10 rows"),
        ([1] * 9 + [-1], r"weights\[9\] is -1"),
        ([np.nan] * 10, r"weights\[0\] is nan"),
        (np.zeros(10), "every weight is 0"),
        ("weight", "must be numbers"),
    ],
)
def test_faulty_weights_are_refused(weights, words):
    with pytest.raises(pttc.InputError, match=words):
        pttc.assess(STUDY, "mcs", samples=10, weights=weights)


def test_importance_sampling_finds_the_tail_of_the_exact_mixture():
    options = {"samples": 4000, "design": "importance", "confidence": [0.9, 0.999]}
    result = pttc.assess(STUDY, "mcs", rng=0, **options)
    is_out = (result.inputs.sel(input=[f"status_{line}" for line in ODDS]) == 0).astype(float)
    assert 0.49 < is_out.sum("input").mean() < 0.52
    assert_allclose(is_out.weighted(result.weight).mean("sample"), [*ODDS.values()], rtol=0.02)
    loads, parts, chances = STUDY.replace(outages={}).sample(4000, rng=1), [], []
    for first, second in np.ndindex(2, 2):
        rows = loads.assign(**{"status_4-5": first, "status_5-6": second})
        with pytest.warns(pttc.PttcWarning) if not first + second else np.errstate():
            parts.append(STUDY.evaluate(rows).ttc_mw.values)
        chances.append(np.full(4000, abs(first - 0.002) * abs(second - 0.0005)))
    ttc, weights = np.concatenate(parts), np.concatenate(chances)
    exact = np.quantile(ttc, [0.1, 0.001], weights=weights, method="inverted_cdf")
    assert_allclose(result.atc_mw, exact, atol=1.5)
    assert "fewer than ten" not in repr(result)


def test_importance_needs_outages_and_an_assessment():
    with pytest.raises(pttc.InputError, match=r"no \[outages\]"):
        pttc.assess(STUDY.replace(outages={}), design="importance")
    with pytest.raises(pttc.InputError, match="give it to assess"):
        STUDY.sample(10, design="importance")


@pytest.mark.parametrize("design", ["random", "lhs", "sobol"])
def test_a_t_copula_is_scipys_and_keeps_the_marginals(design):
    study = STUDY.replace(correlation={"loads": 0.3, "copula": "t", "dof": 3})
    rows = study.sample(65_536, rng=0, design=design)
    u = stats.norm.cdf((rows[["load_5", "load_7"]] / [90, 100] - 1) / 0.05)
    assert stats.kstest(u[:, 0], "uniform").pvalue > 0.01
    theirs = stats.multivariate_t([0, 0], [[1, 0.3], [0.3, 1]], 3).rvs(10**6, random_state=0)
    for corner in (lambda u: u < 0.02, lambda u: u > 0.98, lambda u: abs(u - [0, 1]) < 0.05):
        expected = corner(stats.t.cdf(theirs, 3)).all(axis=1).mean()
        assert corner(u).all(axis=1).mean() == pytest.approx(expected, rel=0.15)


def test_a_t_copula_needs_its_degrees_of_freedom_and_a_group():
    with pytest.raises(pttc.InputError, match="such as dof = 4"):
        STUDY.replace(correlation={"loads": 0.3, "copula": "t"})
    with pytest.raises(pttc.InputError, match="a coefficient may be 0"):
        STUDY.replace(correlation={"copula": "t", "dof": 4}).sample(5)
    assert "correlation.dof" in STUDY.replace(correlation={"dof": 4}).ttc().attrs["unused"]
