"""A grid whose TTC is known: 200 MW less the load, over two lines with no losses."""

import numpy as np
import pandas as pd
import pytest

import pttc_toolkit as pttc

TWO_BUSES = """function mpc = two
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 2 100 0 0 0 2 1 0 230 1 1.1 0.9];
mpc.gen = [1 100 0 900 -900 1 100 1 900 0; 2 0 0 900 -900 1 100 1 80 0];
mpc.branch = [1 2 0 1e-3 0 500 0 0 0 0 1 -360 360; 1 2 0 1e-3 0 500 0 0 0 0 1 -360 360];
"""
STUDY = """network = "two.m"
[transfer]
sources = [1]
sinks = [2]
[[interfaces]]
name = "tie"
branches = ["1-2#1", "1-2#2"]
limit_mw = 200
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "two.m").write_text(TWO_BUSES)
    (tmp_path / "two.toml").write_text(STUDY)
    return pttc.load_study("two.toml")


@pytest.fixture
def history():
    """Forecasts of the load and actuals. The error is 2 MW at low loads, and 12 MW at high ones."""
    times, rng = pd.date_range("2024-01-01", periods=24 * 90, freq="h"), np.random.default_rng(0)
    load = 100 + 40 * np.sin(2 * np.pi * times.hour / 24) + rng.normal(0, 3, len(times))
    error = np.where(load > 100, 12, 2) * rng.standard_normal(len(times))
    return pd.DataFrame({"load_2": load}, times), pd.DataFrame({"load_2": load + error}, times)
