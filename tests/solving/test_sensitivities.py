"""Exact sensitivities against central differences, and Shapley effects against closed forms."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import pttc_toolkit as pttc

IEEE118 = pttc.load_study("ieee118")
NINE = pttc.Study("matpower:case9", transfer={"sources": [2, 3], "sinks": [5, 7]})
FREE = {"voltage": False, "thermal": False, "generator_p": False}
NINE_ROW = {"load_5": 95.0, "load_7": 104.0, "load_9": 120.0, "gen_2": 150.0, "gen_3": 90.0}
ROW = {"wind_65": 9.0, "solar_89": 600.0, "solar_100": 90.0, "load_88": 50.0, "load_90": 160.0}
ROW |= {"load_85": 25.0, "gen_89": 590.0, "gen_111": 40.0, "gen_100": 240.0, "status_90-91": 0}


@pytest.mark.parametrize(
    ("study", "row", "limit"),
    [
        (IEEE118, ROW, "voltage"),
        (IEEE118.replace(balance={}), ROW, "voltage"),
        (IEEE118.replace(balance={}, contingencies=[["88-89", "gen 100"]]), ROW, "voltage"),
        (
            IEEE118.replace(transfer={"source_shares": [1, 5, 2], "sink_shares": [3, 1, 1, 1, 1]}),
            ROW,
            "voltage",
        ),
        (IEEE118.replace(contingencies=[]), ROW, "generation"),
        (IEEE118.replace(contingencies=[], balance={}), ROW, "generation"),
        (IEEE118.replace(limits=FREE), ROW, "collapse"),
        (NINE, NINE_ROW, "thermal"),
        (NINE.replace(limits=FREE | {"generator_q": False}), NINE_ROW, "collapse"),
        (NINE.replace(limits=FREE, transfer={"sources": [2]}), NINE_ROW, "collapse"),
        (
            NINE.replace(transfer={"sources": [3], "sinks": [2], "sink_kind": "generation"}),
            NINE_ROW,
            "generation",
        ),
    ],
)
def test_sensitivities_equal_central_differences(study, row, limit):
    found = study.sensitivities(row).isel(sample=0)
    assert found["limit"] == limit
    names = found["input"].values.tolist()
    assert names == [name for name in row if not name.startswith("status")]
    step = np.array([2.0 if name.startswith("solar") else 0.1 for name in names])
    moved = [
        row | {name: row[name] + sign * h}
        for sign in (1, -1)
        for name, h in zip(names, step, strict=True)
    ]
    above, below = study.evaluate(pd.DataFrame(moved)).ttc_mw.values.reshape(2, -1)
    assert np.abs(found.sensitivity).max() > 0.1
    assert found.sensitivity.values == pytest.approx(
        (above - below) / (2 * step), rel=2e-3, abs=2e-3
    )


def test_an_insecure_row_has_no_slope():
    with pytest.warns(pttc.PttcWarning, match="TTC is 0"):
        found = NINE.replace(limits={"thermal": 0.3}).sensitivities()
    assert found.sensitivity.values.tolist() == [[0, 0, 0]]


def linear_gaussian_effects(covariance, slopes, players):
    """Var E[y | x_S] of a linear model of normal inputs is known, so take every order."""

    def worth(chosen):
        link = (covariance @ slopes)[chosen]
        return link @ np.linalg.solve(covariance[np.ix_(chosen, chosen)], link) if chosen else 0.0

    effects, orders = np.zeros(len(players)), list(permutations(range(len(players))))
    for order in orders:
        before = []
        for player in order:
            effects[player] += worth(before + players[player]) - worth(before)
            before = before + players[player]
    return effects / len(orders) / (slopes @ covariance @ slopes)


@pytest.mark.parametrize("n", [3, 7])
def test_effects_match_a_correlated_linear_model(n):
    rng = np.random.default_rng(n)
    mixing, slopes = rng.normal(size=(n, n)) + np.eye(n), rng.normal(size=n) * (np.arange(n) > 0)
    x = rng.standard_normal((100_000, n)) @ mixing.T + 50
    groups = np.arange(n) % 2
    found = pttc.shapley_effects(x, x @ slopes, groups, rng=0)
    covariance, members = mixing @ mixing.T, [np.flatnonzero(groups == k).tolist() for k in (0, 1)]
    singly = linear_gaussian_effects(covariance, slopes, [[i] for i in range(n)])
    assert found.effects == pytest.approx(singly, abs=0.012)
    assert found.group_effects == pytest.approx(
        linear_gaussian_effects(covariance, slopes, members), abs=0.006
    )
    assert found.unexplained == pytest.approx(0, abs=1e-6)


def test_an_interaction_is_shared_and_a_square_is_seen():
    x = np.random.default_rng(0).standard_normal((50_000, 20))
    found = pttc.shapley_effects(x, x[:, 17] * x[:, 18] + x[:, 19] ** 2 / 2**0.5, rng=0)
    assert found.effects == pytest.approx([0] * 17 + [0.25, 0.25, 0.5], abs=0.03)


def test_noise_is_not_explained():
    rng = np.random.default_rng(0)
    with pytest.warns(pttc.PttcWarning, match="unexplained"):
        found = pttc.shapley_effects(rng.random((2000, 5)), rng.random(2000))
    assert found.unexplained > 0.98
