"""A Gaussian process fitted to values and gradients, in the few directions that matter.

The mean gradient gives a linear trend in all the inputs. The response bends only along the
directions in which the gradients differ (Constantine's active subspace), so the process lives in
the leading few of those, each scaled by how much the gradients differ along it. Each 0/1 input
adds a coordinate, scaled by its effect.

The kernel is Matérn 3/2 with a reach far beyond the data, which acts as a cubic spline: it takes
the kinks that saturating units cause, and extrapolates with the nearest slope. The likelihood
would choose a short reach, because gradients cluster, and then extrapolate badly.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

REACH = 15.0  #: in standard deviations of the population along the leading direction
MAX_DIRECTIONS = 10
MAX_SLOPES = 900  #: gradient components in a fit
_TUNING_ROWS = 32
_CHUNK = 512


class Shape(NamedTuple):
    """The kernel's free parameters. Variances are relative to that of its Matérn part."""

    noise: float = 1e-8  #: of a value
    slope_noise: float = 1e-3  #: of a gradient component
    apart: float = 1e-3  #: the squared distance that a 0/1 input of average effect adds
    jump: float = 1e-3  #: of the level, for such an input


_LOWEST, _HIGHEST = Shape(1e-10, 1e-5, 1e-6, 1e-6), Shape(1e-2, 1.0, 1.0, 1e4)
_STRIDE = 5.0


@dataclass(frozen=True)
class Observations:
    """Rows with values. The first ``len(gradients)`` of them have gradients as well."""

    x: np.ndarray
    states: np.ndarray  #: the 0/1 inputs
    values: np.ndarray
    errors: np.ndarray  #: the standard error of each value
    gradients: np.ndarray
    warp: np.ndarray  #: corners (value, image) of a rising map that straightens the response


def _mapped(values: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A piecewise linear map that carries on beyond its corners, and its slope at each value."""
    piece = np.searchsorted(corners[1:-1, 0], values)
    slope = np.divide(*np.diff(corners, axis=0).T[::-1])[piece]
    return corners[piece, 1] + slope * (values - corners[piece, 0]), slope


def _squared_distances(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.maximum((a**2).sum(axis=1)[:, None] + (b**2).sum(axis=1) - 2 * a @ b.T, 0.0)


def _kernel(
    u: np.ndarray, s: np.ndarray, other_u: np.ndarray, other_s: np.ndarray, shape: Shape
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The covariance of values, the factor of (u - u') in its derivative, and the distance."""
    squares, level = _squared_distances(u, other_u), 0.0
    if s.shape[1]:
        differ = _squared_distances(s, other_s)
        squares += shape.apart * differ
        level = 10 * shape.jump * np.exp(-0.1 * differ)
    r = np.sqrt(3 * squares)
    fade = np.exp(-r)
    return (1 + r) * fade + level, 3 * fade, r


@dataclass(frozen=True)
class _Reduced:
    """Observations in the kernel's coordinates, less the trend."""

    u: np.ndarray
    s: np.ndarray
    values: np.ndarray
    slopes: np.ndarray
    variances: np.ndarray  #: of the values

    def thinned(self, step: int) -> "_Reduced":
        rows = slice(0, max(len(self.slopes), _TUNING_ROWS), step)
        return _Reduced(*(column[rows] for column in vars(self).values()))

    def system(self, shape: Shape, amplitude: float) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of the values and then of each row's slopes, and those observations."""
        n, (m, k) = len(self.u), self.slopes.shape
        plain, first, r = _kernel(self.u, self.s, self.u, self.s, shape)
        apart = self.u[:, None] - self.u[:m]
        matrix = np.empty((n + m * k, n + m * k))
        matrix[:n, :n] = plain
        matrix[:n, n:] = (first[:, :m, None] * apart).reshape(n, m * k)
        matrix[n:, :n] = matrix[:n, n:].T
        second = -3 * first[:m, :m] / np.maximum(r[:m, :m], 1e-6)
        block = (second[..., None] * apart[:m])[:, None] * apart[:m].transpose(0, 2, 1)[..., None]
        for axis in range(k):
            block[:, axis, :, axis] += first[:m, :m]
        matrix[n:, n:] = block.reshape(m * k, m * k)
        noise = np.append(
            shape.noise + self.variances / amplitude, np.full(m * k, shape.slope_noise)
        )
        matrix[np.diag_indices_from(matrix)] += noise
        return matrix, np.append(self.values, self.slopes)

    def misfit(self, shape: Shape, amplitude: float) -> tuple[float, float]:
        """Minus twice the log likelihood at the best amplitude, and that amplitude."""
        matrix, observed = self.system(shape, amplitude)
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            return np.inf, amplitude
        best = max((solve_triangular(factor, observed, lower=True) ** 2).mean(), 1e-18)
        return len(observed) * np.log(best) + 2 * np.log(factor.diagonal()).sum(), best


def _tuned(data: _Reduced, shape: Shape) -> tuple[Shape, float]:
    """Climb the likelihood along each parameter in turn. The next fit goes on from the result."""
    size = np.median(data.slopes**2) * REACH if data.slopes.size else data.values.var()
    amplitude = data.misfit(shape, max(size, 1e-12))[1]
    lowest = data.misfit(shape, amplitude)[0]
    for name in Shape._fields[: 4 if data.s.shape[1] else 2][::-1]:
        start, low, high = shape, getattr(_LOWEST, name), getattr(_HIGHEST, name)
        for stride in (_STRIDE, 1 / _STRIDE):
            while low <= (value := getattr(shape, name) * stride) <= high:
                misfit, best = data.misfit(shape._replace(**{name: value}), amplitude)
                if misfit > lowest - 0.5:
                    break
                shape, lowest, amplitude = shape._replace(**{name: value}), misfit, best
            if shape != start:
                break
    return shape, amplitude


@dataclass(frozen=True, eq=False)
class Kriging:
    """A fitted process. Its fields are arrays, so that it can be stored."""

    centre: np.ndarray
    trend: np.ndarray  #: the value at the centre, then the mean gradient
    axes: np.ndarray  #: from centred inputs to the kernel's coordinates u
    scales: np.ndarray  #: from the 0/1 inputs to its coordinates s
    warp: np.ndarray
    shape: np.ndarray
    u: np.ndarray  #: of the observed rows
    s: np.ndarray
    weights: np.ndarray
    slope_weights: np.ndarray

    def coordinates(self, x: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return x @ self.axes - self.centre @ self.axes, states * self.scales

    def predict(self, x: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The posterior mean at each row."""
        shape, m = Shape(*self.shape), len(self.slope_weights)
        found = self.trend[0] + x @ self.trend[1:] - self.centre @ self.trend[1:]
        (u, s), own = self.coordinates(x, states), (self.u[:m] * self.slope_weights).sum(axis=1)
        for rows in _chunks(len(x)):
            plain, first, _ = _kernel(u[rows], s[rows], self.u, self.s, shape)
            along = u[rows] @ self.slope_weights.T - own
            found[rows] += plain @ self.weights + (first[:, :m] * along).sum(axis=1)
        return _mapped(found, self.warp[:, ::-1])[0]


def _chunks(size: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, size, _CHUNK)]


@dataclass(frozen=True)
class Fitted:
    """A process with its errors. Each observed row is also predicted from the others alone."""

    process: Kriging
    held_out: np.ndarray
    held_out_spread: np.ndarray
    whitener: np.ndarray  #: the inverse of the Cholesky factor of the observations' covariance
    scale: float

    def spread(self, x: np.ndarray, states: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """The posterior deviation at each row, scaled to match the held-out errors."""
        process, variance = self.process, np.empty(len(x))
        shape, (u, s) = Shape(*process.shape), process.coordinates(x, states)
        prior, m = 1 + 10 * shape.jump * bool(s.shape[1]), len(process.slope_weights)
        for rows in _chunks(len(x)):
            plain, first, _ = _kernel(u[rows], s[rows], process.u, process.s, shape)
            slopes = first[:, :m, None] * (u[rows, None] - process.u[:m])
            link = np.hstack([plain, slopes.reshape(len(plain), -1)])
            known = blas.dtrmm(1.0, self.whitener, link.T, lower=True, overwrite_b=True)
            variance[rows] = prior - np.einsum("ij,ij->j", known, known)
        spread = self.scale * np.sqrt(np.maximum(variance, 0.0) + shape.noise)
        return spread / _mapped(predicted, process.warp)[1]


def _directions(
    seen: Observations, population: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean gradient, the scaled active axes, and the slopes along them."""
    m, d = seen.gradients.shape
    if m == 0:
        return np.zeros(d), np.zeros((d, 0)), np.zeros((0, 0))
    # In the population's own metric, a gradient is the change that it predicts in each row.
    changes = (population - population.mean(axis=0)) @ seen.gradients.T
    gram = changes.T @ changes / len(population)
    size = np.sqrt(gram.diagonal())
    trust = 1 / (np.maximum(size, np.median(size)) + 1e-12) ** 2  # a steep one must not dominate
    trust /= trust.sum()
    centring = np.eye(m) - trust[:, None]
    mix = centring * np.sqrt(trust)
    variances, vectors = (part[..., ::-1] for part in np.linalg.eigh(mix.T @ gram @ mix))
    least = max(1e-4 * variances[0], 1e-12 * size.max() ** 2, 1e-24)
    k = min((variances > least).sum(), MAX_DIRECTIONS, MAX_SLOPES // m)
    unit = mix @ vectors[:, :k] / np.sqrt(variances[:k])
    stretch = np.sqrt(variances[:k] / max(variances[0], least)) / REACH
    slopes = centring.T @ gram @ unit / stretch
    return trust @ seen.gradients, seen.gradients.T @ unit * stretch, slopes


def _state_scales(states: np.ndarray, rest: np.ndarray) -> np.ndarray:
    """The relative effect of each 0/1 input on the level; average for one that never changed."""
    if not states.shape[1]:
        return np.zeros(0)
    centred = states - states.mean(axis=0)
    normal = centred.T @ centred + 0.01 * np.eye(states.shape[1])
    effect = np.abs(np.linalg.solve(normal, centred.T @ rest)) + 1e-12
    varied = centred.any(axis=0)
    share = effect / np.sqrt(np.mean(effect[varied] ** 2)) if varied.any() else effect
    return np.sqrt(0.03 + np.where(varied, share**2, 1.0))


def fit_process(seen: Observations, population: np.ndarray, start: Shape) -> Fitted:
    """Fit to the observations. ``population`` is a sample of the rows that will be predicted."""
    images, slope = _mapped(seen.values, seen.warp)
    gradients = seen.gradients * slope[: len(seen.gradients), None]
    seen = replace(seen, values=images, errors=seen.errors * slope, gradients=gradients)
    gradient, axes, slopes = _directions(seen, population)
    centre, (m, k), n = population.mean(axis=0), slopes.shape, len(seen.values)
    rest = seen.values - (seen.x - centre) @ gradient
    sure = seen.errors <= np.quantile(seen.errors, 0.3)
    level, scales = float(np.median(rest[sure])), _state_scales(seen.states, rest)
    u, s = (seen.x - centre) @ axes, seen.states * scales
    data = _Reduced(u, s, rest - level, slopes, seen.errors**2)
    shape, amplitude = _tuned(data.thinned(1 + m // (_TUNING_ROWS + 8)), start)
    while True:
        matrix, observed = data.system(shape, amplitude)
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed:
            break
        shape = shape._replace(noise=10 * shape.noise, slope_noise=2 * shape.slope_noise)
    whitener = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    weights = whitener.T @ (whitener @ observed)

    # Leaving a row out needs only its block of the inverse: its value, with its slopes if any.
    variances = 1 / (whitener[:, :n] ** 2).sum(axis=0)
    misses = weights[:n] * variances
    own = np.column_stack([np.arange(m), n + np.arange(m * k).reshape(m, k)])
    blocks = np.linalg.inv(whitener.T[own] @ whitener.T[own].transpose(0, 2, 1))[:, 0]
    misses[:m], variances[:m] = (blocks * weights[own]).sum(axis=1), blocks[:, 0]
    scale = float(np.sqrt(np.mean((misses**2 / variances)[sure])))
    spread = np.sqrt(np.maximum(variances - seen.errors**2 / amplitude, shape.noise))
    trend, slope_weights = np.append(level, gradient), weights[n:].reshape(m, k)
    process = Kriging(
        centre, trend, axes, scales, seen.warp, np.array(shape), u, s, weights[:n], slope_weights
    )
    held_out, slope = _mapped(seen.values - misses, seen.warp[:, ::-1])
    return Fitted(process, held_out, scale * spread * slope, whitener, scale)
