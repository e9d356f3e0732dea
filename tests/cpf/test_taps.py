"""Tap changers along the curve, against repeated power flows."""

import numpy as np
import oracle as o
import pandas as pd
import pytest
from both_paths import solve, solve_rows

from pttc_toolkit import InputError, load_study

TAP = {"bus": 3, "band": (0.98, 1.02), "range": (0.9, 1.1), "step": 0.0125}
BAND = (0.85, 1.1)


def feeder(load=20 + 8j, ends=(2, 3)):
    case = o.small_case([0, 0, load], [], [(1, 2, 0.1), (*ends, 0.08)])
    case["branch"][1, o.RATIO] = 1.0
    return case


def with_tap(case, band=BAND, **changes):
    changer = TAP | {"branch": "2-3"} | changes
    return o.study_of(case, [1], [3], limits={"voltage": band}, tap_changers=[changer])


def ratios(curve):
    return [float(kind[4:]) for kind in curve.event_kind.values if kind.startswith("tap")]


def test_tap_steps_to_its_end_as_in_repeated_power_flows():
    study, repeated = with_tap(feeder()), o.Transfer(feeder(), [1], [3], BAND, tap=TAP | {"row": 1})
    assert solve(study).ttc_mw == pytest.approx(repeated.ttc(5)[0], abs=0.01)
    curve = study.trace()
    assert ratios(curve) == pytest.approx(repeated.moves)
    assert ratios(curve) == pytest.approx(1 - 0.0125 * np.arange(1, 9))
    for ratio, mw in zip([1, *ratios(curve)][:-1], curve.event_mw.values, strict=False):
        case = repeated.shifted(mw)
        case["branch"][1, o.RATIO] = ratio
        assert abs(o.power_flow(case)[0][2]) == pytest.approx(0.98, abs=1e-6)


def test_tap_in_a_meshed_grid_with_reactive_limits():
    case, tap = o.matrices("case14"), TAP | {"bus": 9, "band": (1.03, 1.07), "step": 0.02}
    case["branch"][8, o.RATIO] = 0.98
    changers = [tap | {"branch": "4-9"}]
    study = o.study_of(case, [1], [9, 10], limits={"voltage": (0.9, 1.1)}, tap_changers=changers)
    repeated = o.Transfer(case, [1], [9, 10], (0.9, 1.1), tap=tap | {"row": 8})
    assert solve(study).ttc_mw == pytest.approx(repeated.ttc(2)[0], abs=0.01)
    assert ratios(study.trace()) == pytest.approx(repeated.moves)
    assert len(repeated.moves) >= 3


def test_each_sample_moves_the_tap_from_its_first_rung():
    loads = [5.0, 90.0, 20.0, 60.0]
    found = solve_rows(with_tap(feeder()), pd.DataFrame({"load_3": loads}))
    assert list(found.ttc_mw + loads) == pytest.approx([found.ttc_mw[0] + 5] * 4, abs=1e-3)
    assert ratios(with_tap(feeder()).trace(inputs={"load_3": 90}))[0] == 0.9875


def test_step_that_breaks_a_limit_ends_the_transfer():
    """Raising the far side draws more current, and the move overloads the line at once."""
    case = feeder()
    case["bus"][2, o.GS] = 30
    curve = with_tap(case).trace()
    mw = curve.event_mw.values[curve.event_kind.values == "tap 0.95"].item()
    repeated = o.Transfer(case, [1], [3], BAND, 1.0, TAP | {"row": 1})
    shifted = repeated.shifted(mw)
    shifted["branch"][1, o.RATIO] = 0.9625
    case["branch"][0, o.RATE_A] = o.loading_mva(shifted, o.power_flow(shifted)[0])[0] + 0.1
    found = solve(with_tap(case))
    assert (found.limit, found.element) == ("thermal", "1-2")
    assert found.ttc_mw == pytest.approx(mw, abs=1e-3)
    assert found.ttc_mw == pytest.approx(repeated.ttc(5)[0], abs=0.01)
    assert ratios(with_tap(case).trace())[-1] == 0.95


def test_tap_at_the_controlled_end_moves_the_other_way():
    moves = ratios(with_tap(feeder(ends=(3, 2))).trace())
    assert moves == pytest.approx(1 + 0.0125 * np.arange(1, 9))


def test_step_wider_than_the_band_never_cycles():
    study = with_tap(feeder(), step=0.05)
    narrow = study.replace(
        tap_changers=[TAP | {"branch": "2-3", "band": (0.989, 0.99), "step": 0.05}]
    )
    assert ratios(narrow.trace()) == pytest.approx([0.95, 0.9])
    assert solve(narrow).ttc_mw == pytest.approx(solve(study).ttc_mw, abs=1e-3)


def test_tap_at_its_end_is_a_fixed_ratio():
    case = feeder(load=100 + 40j)
    study = with_tap(case, ratio=0.9)
    assert ratios(study.trace()) == []
    case["branch"][1, o.RATIO] = 0.9
    assert solve(study).ttc_mw == pytest.approx(o.Transfer(case, [1], [3], BAND).ttc()[0], abs=0.01)


def test_papers_tap_snaps_to_a_rung_and_stays():
    study, case = load_study("ieee118-ultc"), o.matrices("case118")
    assert ratios(study.trace()) == []
    case["branch"][study.network.branch("81-80"), o.RATIO] = 1.065
    fixed = load_study("ieee118").replace(network=o.from_matrices(case, "fixed tap"))
    assert solve(study).ttc_mw == pytest.approx(solve(fixed).ttc_mw, abs=1e-4)


def test_two_changers_on_one_branch_are_refused():
    with pytest.raises(InputError, match=r"tap_changers\[2\].*already"):
        with_tap(feeder()).replace(tap_changers=[TAP | {"branch": "2-3"}] * 2)
