"""The one-variable basis and the truncation, against closed forms and brute force."""

from itertools import product
from math import comb, factorial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import hermite_e, legendre
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import hankel

from pttc_toolkit.errors import InputError
from pttc_toolkit.pce.basis import OrthonormalBasis, moments
from pttc_toolkit.pce.truncation import count_terms, hyperbolic_indices

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)


def test_basis_solves_the_papers_moment_equations():
    x = np.random.default_rng(0).weibull(2, 500)
    mu = moments(x, 8)
    expected = np.eye(5)
    for degree in range(1, 5):
        products = hankel(mu[: degree + 1], mu[degree : 2 * degree + 1])
        last = np.eye(degree + 1)[-1]
        p = np.linalg.solve(np.vstack([products[:-1], last]), last)  # (17)
        expected[degree, : degree + 1] = p / np.sqrt(p @ products @ p)  # (18)-(19)
    for basis in OrthonormalBasis.from_data(x, 4), OrthonormalBasis.from_moments(mu, 4):
        assert_allclose(basis.coefficients, expected, rtol=1e-7)
        assert_allclose(basis(x), np.vander(x, 5, increasing=True) @ expected.T, atol=1e-7)


def test_normal_moments_give_hermite():
    x = np.linspace(-3, 3, 11)
    expected = hermite_e.hermevander(x, 8) / np.sqrt([factorial(k) for k in range(9)])
    mu = [stats.norm.moment(k) for k in range(17)]
    assert_allclose(OrthonormalBasis.from_moments(mu, 8)(x), expected, atol=1e-9)
    assert_allclose(OrthonormalBasis.hermite(8)(x), expected, atol=1e-12)


def test_uniform_moments_give_legendre():
    x = np.linspace(-1, 1, 11)
    expected = legendre.legvander(x, 8) * np.sqrt(2 * np.arange(9) + 1)
    mu = [(1 - k % 2) / (k + 1) for k in range(17)]
    assert_allclose(OrthonormalBasis.from_moments(mu, 8)(x), expected, atol=1e-8)


def test_narrow_variable_stays_orthonormal():
    x = np.random.default_rng(0).normal(10, 0.1, 1000)
    values = OrthonormalBasis.from_data(x, 6)(x)
    assert_allclose(values.T @ values / len(x), np.eye(7), atol=1e-11)
    with pytest.raises(InputError, match="minus its mean"):
        OrthonormalBasis.from_moments(moments(x, 12), 6)


@seeded
@given(st.integers(0, 999), st.integers(-12, 12), st.floats(-1e3, 1e3))
def test_basis_is_orthonormal_in_any_units(seed, exponent, offset):
    x = np.random.default_rng(seed).gamma(2, size=100)
    converted = (x + offset) * 10.0**exponent
    values = OrthonormalBasis.from_data(converted, 5)(converted)
    assert_allclose(values, OrthonormalBasis.from_data(x, 5)(x), atol=1e-8)
    assert_allclose(values.T @ values / len(x), np.eye(6), atol=1e-8)


@pytest.mark.parametrize(
    ("x", "degree"),
    [([0, 0], 0), ([0.3, 0.1 + 0.2], 0), ([0, 1, 1], 1), ([0.3, 0.1 + 0.2, 1], 1), ([1, 2, 4], 2)],
)
def test_degree_is_capped_by_distinct_values(x, degree):
    assert OrthonormalBasis.from_data(x, 3).degree == degree
    assert OrthonormalBasis.from_moments(moments(x, 6), 3).degree == degree


@seeded
@given(st.integers(1, 4), st.integers(0, 5), st.sampled_from([0.3, 0.5, 0.75, 0.9, 1.0]))
def test_truncation_equals_brute_force(n_inputs, degree, q):
    every = product(range(degree + 1), repeat=n_inputs)
    expected = [list(a) for a in every if sum(k**q for k in a) ** (1 / q) <= degree + 1e-9]
    indices = hyperbolic_indices(n_inputs, degree, q)
    assert sorted(indices.tolist()) == expected
    assert count_terms(n_inputs, degree, q) == len(expected)
    assert np.all(np.diff(indices.sum(axis=1)) >= 0)


@pytest.mark.parametrize(
    ("n_inputs", "degree", "n_terms"),
    [(633, 2, 1267), (3000, 2, 6001), (111, 3, 1 + 3 * 111 + comb(111, 2))],
)
def test_truncation_of_many_inputs(n_inputs, degree, n_terms):
    assert hyperbolic_indices(n_inputs, degree, 0.75).shape == (n_terms, n_inputs)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (hyperbolic_indices, (100, 4, 1.0), "4,598,126 terms.*Lower the degree"),
        (hyperbolic_indices, (3, 2, 0), "q must be above 0"),
        (hyperbolic_indices, (3, 2.5, 1), "degree must be a whole number"),
        (hyperbolic_indices, (-1, 2, 1), "n_inputs must be a whole number"),
        (OrthonormalBasis.from_moments, ([1, 0, 1], 2), "needs the 5 moments"),
        (OrthonormalBasis.from_moments, ([1, 2, 1], 1), "No distribution"),
        (OrthonormalBasis.from_data, ([1, np.nan], 1), r"x\[1\] is nan"),
        (OrthonormalBasis.from_data, ([], 1), "non-empty"),
        (moments, (["calm"], 1), "numbers only"),
    ],
)
def test_bad_arguments_are_refused(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(*arguments)
