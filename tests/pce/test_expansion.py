"""Whole expansions and the estimator, against functions with known answers."""

import tracemalloc
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import qmc
from sklearn.utils.estimator_checks import parametrize_with_checks

from pttc_toolkit.errors import InputError, PttcWarning
from pttc_toolkit.pce.estimator import SparsePCE
from pttc_toolkit.pce.expansion import Expansion, fit_expansion

either_pca = pytest.mark.parametrize("pca", [False, True])
NAMES = {False: "none", True: "pca"}


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def quadratic(x):
    return 3 + x[:, 0] - 2 * x[:, 1] * x[:, 2] + 0.5 * x[:, 2] ** 2


@pytest.mark.filterwarnings("ignore::pttc_toolkit.errors.PttcWarning")
@parametrize_with_checks(
    [
        SparsePCE(),
        SparsePCE(q=0.75, pca=True, basis="hermite"),
        SparsePCE((1, 2), decorrelation="kernel"),
    ]
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_sparse_polynomial_is_recovered_from_fewer_samples_than_terms():
    x = normal(100, 8)
    y = 5 + 2 * x[:, 0] + 3 * x[:, 1] * x[:, 4] - (x[:, 7] ** 2 - 1) / np.sqrt(2)
    model = SparsePCE(degree=3, basis="hermite").fit(x, y)
    found = {
        "".join(map(str, index)): c for index, c in zip(model.indices_, model.coef_, strict=True)
    }
    assert found == pytest.approx({"00000000": 5, "10000000": 2, "01001000": 3, "00000002": -1})
    assert (model.n_candidates_, model.mean_, model.variance_) == pytest.approx((165, 5, 14))


def test_ishigami_mean_and_variance():
    x = np.pi * (2 * qmc.Sobol(3, seed=0).random(1024) - 1)
    y = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    model = SparsePCE(degree=12, q=0.75).fit(x, y)
    assert model.e_cloo_ < 1e-4
    assert model.mean_ == pytest.approx(3.5, rel=0.005)
    assert model.variance_ == pytest.approx(49 / 8 + np.pi**4 / 50 + np.pi**8 / 1800 + 0.5, 0.02)


@settings(derandomize=True, deadline=None, max_examples=20, database=None)
@given(st.integers(0, 999), st.lists(st.integers(-6, 6), min_size=4, max_size=4), st.booleans())
def test_units_do_not_matter(seed, exponents, pca):
    x, units = 10 + 0.1 * normal(100, 4, seed=seed), 10.0 ** np.array(exponents)
    y = np.sin(5 * x).sum(axis=1)
    fit = fit_expansion(x[:80], y[:80], 3, 0.75, NAMES[pca])
    converted = fit_expansion(x[:80] * units, 1000 * y[:80], 3, 0.75, NAMES[pca])
    assert converted.e_cloo == pytest.approx(fit.e_cloo)
    assert_allclose(converted.expansion.predict(x * units) / 1000, fit.expansion.predict(x), 1e-6)


def test_components_are_white_on_the_training_rows_and_repeatable():
    x = normal(200, 4) @ normal(4, 4, seed=1) + 5
    first, again = (fit_expansion(x, quadratic(x), decorrelation="pca").expansion for _ in range(2))
    z = (x - first.centre) @ first.rotation
    assert_allclose(z.T @ z / len(z), np.eye(4), atol=1e-10)
    assert_array_equal(first.coefficients, again.coefficients)
    assert_allclose(first.predict(x - 1), quadratic(x - 1), atol=1e-8)


@either_pca
def test_statistics_hold_for_dependent_inputs(pca):
    u = np.linspace(-1, 1, 200)
    x = np.column_stack([u, u**2 + 0.05 * normal(200)])  # uncorrelated, but far from independent
    y = x[:, 0] ** 2 * x[:, 1]
    model = SparsePCE(degree=3, pca=pca).fit(x, y)
    assert (model.mean_, model.variance_) == pytest.approx((y.mean(), y.var()))


@pytest.mark.parametrize("basis", ["data", "hermite"])
def test_binary_column_is_capped_at_degree_one(basis):
    x = normal(80, 2)
    x[:, 1] = x[:, 1] > 0
    y = x[:, 0] ** 2 * x[:, 1]
    fit = fit_expansion(x, y, degree=3, basis=basis)
    assert fit.n_candidates == 7
    assert_allclose(fit.expansion.predict(x), y, atol=1e-9)


@either_pca
def test_constant_and_repeated_columns_are_reported(pca):
    x = normal(80, 3)
    table = pd.DataFrame(x, columns=list("abc")).assign(zero=0, twin=x[:, 0], kw=1000 * x[:, 1])
    fit = fit_expansion(table, quadratic(x), decorrelation=NAMES[pca])
    assert (fit.dropped, fit.n_null, fit.n_candidates) == ((3,), 2, 10)
    with pytest.warns(PttcWarning, match="2 null"), pytest.warns(PttcWarning, match="them: zero"):
        model = SparsePCE(pca=pca).fit(table, quadratic(x))
    assert_allclose(model.predict(table.assign(zero=9)), quadratic(x), atol=1e-9)


@either_pca
def test_only_constant_columns_give_the_mean(pca):
    fit = fit_expansion(np.ones((5, 2)), range(5), decorrelation=NAMES[pca])
    assert fit.dropped == (0, 1)
    assert_allclose(fit.expansion.predict([[7, 8]]), [2])


@pytest.mark.parametrize("shape", [(200, 3), (50, 50)])
def test_pure_noise_warns(shape):
    with pytest.warns(PttcWarning, match="fit is poor.*Add samples"):
        SparsePCE().fit(normal(*shape), normal(shape[0], seed=1))


def test_too_few_samples_for_pca_warn():
    x = normal(30, 20)
    with pytest.warns(PttcWarning, match="at least 40 samples"):
        SparsePCE(degree=1, pca=True).fit(x, x[:, 0])


def test_constant_response():
    model = SparsePCE().fit(normal(30, 3), np.full(30, 0.1))
    assert (model.expansion_.n_terms, model.variance_, model.e_cloo_) == (1, 0, 0)
    assert_array_equal(model.predict(normal(2, 3)), [0.1, 0.1])


def test_bounds_restore_the_tails_of_a_response_with_a_floor_and_a_cap():
    x = normal(5000, 2)
    y = np.clip(100 + 60 * x.sum(axis=1), 0, 200)
    expansion = fit_expansion(x[:300], y[:300], degree=3).expansion
    assert expansion.predict(x).min() < 0
    bounded, levels = expansion.predict(x, bounds=(0, 200)), [0.01, 0.05, 0.2, 0.5, 0.99]
    assert (bounded.min(), bounded.max()) == (0, 200)
    assert_allclose(np.quantile(bounded, levels), np.quantile(y, levels), atol=6)


def test_prediction_needs_less_memory_than_its_input():
    x = normal(100_000, 40)
    expansion = fit_expansion(x[:300], (x[:300] ** 2).sum(axis=1), q=0.75).expansion
    tracemalloc.start()
    y = expansion.predict(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes
    assert_allclose(y, (x**2).sum(axis=1))


@either_pca
def test_expansion_survives_netcdf(pca, tmp_path):
    x = normal(50, 3)
    expansion = fit_expansion(x, quadratic(x), decorrelation=NAMES[pca]).expansion
    fields = {k: ([f"{k}_{i}" for i in range(v.ndim)], v) for k, v in asdict(expansion).items()}
    xr.Dataset(fields).to_netcdf(tmp_path / "fit.nc", engine="h5netcdf")
    stored = xr.load_dataset(tmp_path / "fit.nc", engine="h5netcdf")
    rebuilt = Expansion(**{name: stored[name].values for name in stored})
    assert_allclose(rebuilt.predict(x), quadratic(x), atol=1e-9)


@pytest.mark.parametrize(
    ("shape", "n_responses", "options", "message"),
    [
        ((9, 2), 8, {}, "9 rows, but y has 8"),
        ((1, 2), 1, {}, "at least 2 samples"),
        ((9, 2), 9, {"basis": "hermit"}, "Did you mean 'hermite'"),
        ((9, 100), 9, {"degree": 4}, "4,598,126 terms"),
        ((3000, 60), 3000, {"degree": 3}, "train on fewer samples"),
    ],
)
def test_bad_problems_are_refused(shape, n_responses, options, message):
    with pytest.raises(InputError, match=message):
        fit_expansion(normal(*shape), normal(n_responses), **options)


def test_prediction_refuses_other_columns():
    with pytest.raises(InputError, match="2 columns, but the fit had 3"):
        fit_expansion(normal(9, 3), normal(9)).expansion.predict(normal(9, 2))
