"""Sobol, ANCOVA and Shapley shares, and bases of distributions, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.base import clone
from sklearn.decomposition import KernelPCA

import pttc_toolkit as pttc
from pttc_toolkit.pce.decorrelation import KernelComponents

A, B = 7, 0.1
V1, V2, V13 = (1 + B * np.pi**4 / 5) ** 2 / 2, A**2 / 8, 8 * B**2 * np.pi**8 / 225
ANGLE = stats.uniform(-np.pi, 2 * np.pi)


def ishigami(x):
    return np.sin(x[:, 0]) * (1 + B * x[:, 2] ** 4) + A * np.sin(x[:, 1]) ** 2


def correlated(n, seed=0):
    matrix = np.array([[1, 0.6, -0.3], [0.6, 1, 0], [-0.3, 0, 1]])
    return np.random.default_rng(seed).multivariate_normal(np.zeros(3), matrix, n), matrix


def test_sobol_indices_and_moments_of_ishigamis_function():
    x = ANGLE.rvs((400, 3), random_state=0)
    model = pttc.SparsePCE(range(1, 13), basis=[ANGLE] * 3)
    model = clone(model).fit(pd.DataFrame(x, columns=list("abc")), ishigami(x))
    found, variance = model.sobol().sel(input=list("abc")), V1 + V2 + V13
    assert_allclose(found["first"], np.array([V1, V2, 0]) / variance, atol=1e-3)
    assert_allclose(found.total, np.array([V1 + V13, V2, V13]) / variance, atol=1e-3)
    assert_allclose([model.mean_, model.variance_], [A / 2, variance], rtol=1e-3)


def test_sobol_indices_of_the_g_function():
    a = np.array([0, 1, 4.5, 9, 99])
    x = stats.qmc.Sobol(5, seed=0).random(1024)
    y = np.prod((abs(4 * x - 2) + a) / (1 + a), axis=1)
    found = pttc.SparsePCE(16, q=0.5, basis=[stats.uniform()] * 5).fit(x, y).sobol()
    parts = 1 / (3 * (1 + a) ** 2)
    variance = np.prod(1 + parts) - 1
    assert_allclose(found["first"], parts / variance, atol=0.01)
    assert_allclose(found.total, parts * (variance + 1) / (1 + parts) / variance, atol=0.01)


def test_moments_are_those_of_the_distributions_wherever_the_samples_lie():
    x = np.random.default_rng(0).uniform(0.5, 1, (60, 2))
    model = pttc.SparsePCE(basis=[stats.norm(1, 2), stats.gamma(3)]).fit(x, x[:, 0] * x[:, 1])
    assert_allclose([model.mean_, model.variance_], [3, 5 * 12 - 9], rtol=1e-7)


@pytest.mark.parametrize(
    ("distribution", "nodes"),
    [
        (stats.norm(), special.roots_hermitenorm(12)[0]),
        (stats.uniform(-1, 2), special.roots_legendre(12)[0]),
        (stats.gamma(2.5), special.roots_genlaguerre(12, 1.5)[0]),
        (stats.beta(0.7, 3, -1, 2), special.roots_jacobi(12, 2, -0.3)[0]),
    ],
)
def test_a_distributions_basis_is_the_classical_one(distribution, nodes):
    values = pttc.OrthonormalBasis.from_distribution(distribution, 12)(nodes)
    assert_allclose(values[:, -1] / abs(values).max(axis=1), 0, atol=1e-7)


@pytest.mark.parametrize("distribution", [stats.binom(4, 0.1), stats.poisson(3)])
def test_a_discrete_distributions_basis_is_orthonormal(distribution):
    basis, k = pttc.OrthonormalBasis.from_distribution(distribution, 5), np.arange(60)
    assert basis.degree == min(5, distribution.support()[1])
    gram = basis(k).T * distribution.pmf(k) @ basis(k)
    assert_allclose(gram, np.eye(basis.degree + 1), atol=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"basis": [ANGLE] * 2}, "2 distributions, but x has 3"),
        ({"basis": [ANGLE, ANGLE, stats.uniform(-np.pi, np.pi)]}, r"basis.2.: its values are"),
        ({"basis": [ANGLE, stats.t(3), ANGLE]}, "too heavy"),
        ({"basis": [ANGLE, stats.cauchy(), ANGLE], "degree": 1}, "too heavy"),
        ({"basis": [ANGLE, stats.gamma, ANGLE]}, "no distribution"),
        ({"basis": [ANGLE, stats.norm(0, -1), ANGLE]}, "no valid"),
        ({"basis": [ANGLE] * 3, "pca": True}, "not of their components"),
        ({"basis": ANGLE}, "for each input"),
        ({"degree": range(3, 1)}, "holds no degree"),
        ({"decorrelation": "kernal"}, "Did you mean 'kernel'"),
        ({"decorrelation": "none", "pca": True}, "contradicts"),
    ],
)
def test_faulty_options_are_refused(options, words):
    x = ANGLE.rvs((50, 3), random_state=0)
    with pytest.raises(pttc.InputError, match=words):
        pttc.SparsePCE(**options).fit(x, x[:, 0])


def test_each_output_gets_its_own_degree_and_terms():
    x = np.random.default_rng(0).uniform(-1, 1, (100, 2))
    y = pd.DataFrame({"line": 1 + x[:, 0], "cubic": x[:, 1] ** 3, "flat": 2.0})
    model = pttc.SparsePCE(range(1, 6)).fit(x, y)
    assert model.degree_.tolist() == [1, 3, 1] and model.loo_residuals_.shape == y.shape
    assert_allclose(model.predict(x), y, atol=1e-10)
    assert_allclose(model.mean_, y.mean())
    for shares in (model.sobol().total, model.ancova(x).uncorrelated):
        assert_allclose(shares.sel(output=list(y)), [[1, 0, 0], [0, 1, 0]], atol=1e-9)


@pytest.mark.parametrize("decorrelation", ["none", "pca", "kernel"])
def test_ancova_of_a_linear_function_of_correlated_normals(decorrelation):
    (x, matrix), slopes = correlated(100_000), np.array([1, 2, -1.5])
    model = pttc.SparsePCE(3, decorrelation=decorrelation).fit(x[:500], x[:500] @ slopes)
    found, variance = model.ancova(x), slopes @ matrix @ slopes
    error = 0.02 if decorrelation == "kernel" else 0.005  # a kernel only comes near a plane
    assert_allclose(found["first"], slopes * (matrix @ slopes) / variance, atol=error)
    assert_allclose(found.uncorrelated, slopes**2 / variance, atol=error)
    assert_allclose(found.correlated + found.uncorrelated, found["first"])


@pytest.mark.parametrize("decorrelation", ["none", "pca"])
def test_ancova_with_a_square_and_an_interaction(decorrelation):
    x, rho = correlated(200_000)[0][:, :2], 0.6
    y = x[:, 0] + x[:, 1] + x[:, 1] ** 2 + x[:, 0] * x[:, 1]
    found = pttc.SparsePCE(decorrelation=decorrelation).fit(x[:5000], y[:5000]).ancova(x)
    variance = 5 + 6 * rho + rho**2
    assert_allclose(found["first"], np.array([1 + rho, 3 + 3 * rho]) / variance, atol=0.01)
    assert_allclose(found.uncorrelated, np.array([1, 3]) / variance, atol=0.01)


def test_sobol_indices_of_dependent_inputs_point_to_ancova():
    x = correlated(500)[0]
    with pytest.raises(pttc.InputError, match=r"do not exist.*ancova"):
        pttc.SparsePCE(pca=True).fit(x, x[:, 0]).sobol()
    with pytest.warns(pttc.PttcWarning, match=r"correlation of 0.[56].*ancova"):
        pttc.SparsePCE().fit(x, x[:, 0]).sobol()


def test_kernel_components_are_scikit_learns():
    x = correlated(300)[0] * [1, 1000, 0.01]
    kernel = KernelComponents.of(x[:200])
    scaled = (x - kernel.centre) * kernel.scale
    theirs = KernelPCA(3, kernel="rbf", gamma=1.0).fit(scaled[:200]).transform(scaled)
    ours = kernel.predict(x)
    assert_allclose(abs(np.corrcoef(ours.T, theirs.T).diagonal(3)), 1)
    assert_allclose(np.cov(ours[:200].T, ddof=0), np.eye(3), atol=1e-8)


@pytest.mark.parametrize("idle", [0, 20])
def test_shapley_effects_of_ishigamis_function(idle):
    x = ANGLE.rvs((20_000, 3 + idle), random_state=1)
    right = np.pad([V1 + V13 / 2, V2, V13 / 2], (0, idle)) / (V1 + V2 + V13)
    assert_allclose(pttc.shapley_effects(x, ishigami(x), rng=0).effects, right, atol=0.012)
