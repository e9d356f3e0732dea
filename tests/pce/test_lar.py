"""Least angle regression, against explicit refits and the textbook algorithm."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pttc_toolkit.errors import InputError
from pttc_toolkit.pce.lar import least_angle_regression

seeded = settings(derandomize=True, deadline=None, max_examples=25, database=None)
seeds = st.integers(0, 9999)


def problem(seed, n_samples=40, n_columns=12):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n_samples, n_columns)) + rng.normal(size=(n_samples, 1))
    y = 7 + x @ 0.6 ** np.arange(n_columns) + 0.2 * rng.normal(size=n_samples)
    return np.column_stack([np.ones(n_samples), x]), y


def refit(psi, y):
    """Leave-one-out residuals, e_loo and e_cloo, by fitting once for each sample left out."""
    n, m = psi.shape
    others = ~np.eye(n, dtype=bool)
    residuals = y - [psi[i] @ np.linalg.lstsq(psi[o], y[o])[0] for i, o in enumerate(others)]
    e_loo = np.mean(residuals**2) / y.var()
    return residuals, e_loo, e_loo * n / (n - m) * (1 + np.trace(np.linalg.inv(psi.T @ psi)))


def textbook_order(design, y):
    """Order of entry when each step goes along the equiangular direction to the next tie."""
    x = design[:, 1:] - design[:, 1:].mean(axis=0)
    x /= np.linalg.norm(x, axis=0)
    gram, c = x.T @ x, x.T @ y
    order = [np.argmax(abs(c))]
    while (rest := np.setdiff1d(range(len(c)), order)).size:
        top = abs(c[order[0]])
        a = gram[:, order] @ np.linalg.solve(gram[np.ix_(order, order)], c[order] / top)
        steps = np.array([(top - c[rest]) / (1 - a[rest]), (top + c[rest]) / (1 + a[rest])])
        steps = np.where(steps > 0, steps, np.inf).min(axis=0)
        order.append(rest[steps.argmin()])
        c -= steps.min() * a
    return [0, *(np.array(order) + 1)]


@seeded
@given(seeds, st.integers(8, 40), st.integers(1, 60))
def test_errors_equal_actual_refits(seed, n_samples, n_columns):
    design, y = problem(seed, n_samples, n_columns)
    model = least_angle_regression(design, y)
    psi = design[:, model.terms]
    residuals, e_loo, e_cloo = refit(psi, y)
    assert_allclose(model.loo_residuals, residuals, atol=1e-8)
    assert_allclose([model.e_loo, model.e_cloo], [e_loo, e_cloo], rtol=1e-7)
    assert_allclose(model.coefficients, np.linalg.lstsq(psi, y)[0], atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_model_is_the_best_prefix_of_the_textbook_path(seed):
    design, y = problem(seed)
    order = textbook_order(design, y)
    errors = [refit(design[:, order[: k + 1]], y)[2] for k in range(len(order))]
    assert_array_equal(least_angle_regression(design, y).terms, order[: np.argmin(errors) + 1])


@seeded
@given(seeds, st.integers(-12, 12))
def test_scale_of_the_response_does_not_matter(seed, exponent):
    design, y = problem(seed)
    model, scaled = (least_angle_regression(design, k * y) for k in (1, 10.0**exponent))
    assert_array_equal(scaled.terms, model.terms)
    assert_allclose(scaled.coefficients, model.coefficients * 10.0**exponent, rtol=1e-8)


@seeded
@given(seeds)
def test_repeated_and_empty_columns_change_nothing(seed):
    design, y = problem(seed)
    model = least_angle_regression(np.column_stack([design, design, -3 * design, 0 * y]), y)
    assert_allclose(model.coefficients, least_angle_regression(design, y).coefficients)


@seeded
@given(seeds)
def test_dependent_columns_give_a_full_rank_exact_fit(seed):
    design, _ = problem(seed)
    y = design @ np.random.default_rng(seed).normal(size=13)
    design = np.column_stack([design, design[:, 1:7] + design[:, 2:8]])
    model = least_angle_regression(design, y)
    assert np.linalg.matrix_rank(design[:, model.terms]) == len(model.terms)
    assert_allclose(design[:, model.terms] @ model.coefficients, y, atol=1e-9)


def test_column_that_rests_on_one_sample_does_not_block_the_others():
    design, y = problem(0)
    lone = np.eye(len(y))[0]
    model = least_angle_regression(np.column_stack([design, lone]), y + 5 * lone)
    assert 13 not in model.terms
    assert {1, 2} <= set(model.terms)
    assert_allclose(model.loo_residuals, refit(design[:, model.terms], y + 5 * lone)[0])


def test_two_samples_give_their_mean():
    assert_allclose(least_angle_regression([[2, 0], [2, 1]], [1, 5]).coefficients, [1.5])


def test_design_without_a_constant_is_refused():
    design, y = problem(0)
    with pytest.raises(InputError, match="column of ones"):
        least_angle_regression(design[:, 1:], y)
