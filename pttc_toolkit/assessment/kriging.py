"""A Gaussian process fitted to values and gradients, in the few directions that matter.

The mean gradient gives a linear trend in all the inputs. The response bends only along the
directions in which the gradients differ (Constantine's active subspace), so the process lives in
the leading few of those, each scaled by how much the gradients differ along it. Each 0/1 input
adds a coordinate, scaled by its effect.

The kernel is Matérn 3/2 with a reach far beyond the data, which acts as a cubic spline: it takes
the kinks that saturating units cause, and extrapolates with the nearest slope. The likelihood
would choose a short reach, because gradients cluster, and then extrapolate badly.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack, solve_triangular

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
    gradients: np.ndarray
    errors: np.ndarray  #: the standard error of each value
    slope_errors: np.ndarray  #: that of each gradient, as a share of its size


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
    slope_variances: np.ndarray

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
        slope_noise = shape.slope_noise + self.slope_variances / amplitude
        noise = np.append(shape.noise + self.variances / amplitude, slope_noise)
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
        return found


def _chunks(size: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, size, _CHUNK)]


@dataclass(frozen=True)
class Fitted:
    """A process with its errors. Each observed row is also predicted from the others alone."""

    process: Kriging
    held_out: np.ndarray
    held_out_spread: np.ndarray
    factor: np.ndarray  #: of the covariance of the values
    scale: float

    def spread(self, x: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The likely size of the error at each row.

        It is the posterior deviation given values alone, which is far cheaper than with
        gradients, scaled to match the held-out errors.
        """
        process, variance = self.process, np.empty(len(x))
        shape, (u, s) = Shape(*process.shape), process.coordinates(x, states)
        prior = 1 + 10 * shape.jump * bool(s.shape[1])
        for rows in _chunks(len(x)):
            plain = _kernel(u[rows], s[rows], process.u, process.s, shape)[0]
            known = solve_triangular(self.factor, plain.T, lower=True, check_finite=False)
            variance[rows] = prior - (known**2).sum(axis=0)
        return self.scale * np.sqrt(np.maximum(variance, 0.0) + shape.noise)


def _directions(
    seen: Observations, population: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The mean gradient, the scaled active axes, and the slopes along them with their variances."""
    m, d = seen.gradients.shape
    if m == 0:
        return np.zeros(d), np.zeros((d, 0)), np.zeros((0, 0)), np.zeros((0, 0))
    # In the population's own metric, a gradient is the change that it predicts in each row.
    changes = (population - population.mean(axis=0)) @ seen.gradients.T
    gram = changes.T @ changes / len(population)
    size = np.sqrt(gram.diagonal())
    typical = np.median(size)
    # Neither a doubtful gradient nor a very steep one may set the directions by itself.
    trust = 1 / (0.02 * np.maximum(size, typical) + seen.slope_errors * size + 1e-12) ** 2
    trust /= trust.sum()
    centring = np.eye(m) - trust[:, None]
    mix = centring * np.sqrt(trust)
    variances, vectors = (part[..., ::-1] for part in np.linalg.eigh(mix.T @ gram @ mix))
    least = max(1e-4 * variances[0], 1e-12 * size.max() ** 2, 1e-24)
    k = min((variances > least).sum(), MAX_DIRECTIONS, MAX_SLOPES // m)
    unit = mix @ vectors[:, :k] / np.sqrt(variances[:k])
    stretch = np.sqrt(variances[:k] / max(variances[0], least)) / REACH
    slopes = centring.T @ gram @ unit / stretch
    noise = np.outer(seen.slope_errors * size, 1 / stretch) ** 2 / max(k, 1)
    return trust @ seen.gradients, seen.gradients.T @ unit * stretch, slopes, noise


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


def _inverse(factor: np.ndarray) -> np.ndarray:
    lower = np.tril(lapack.dpotri(factor, lower=True)[0])
    return lower + np.tril(lower, -1).T


def fit_process(seen: Observations, population: np.ndarray, start: Shape) -> Fitted:
    """Fit to the observations. ``population`` is a sample of the rows that will be predicted."""
    gradient, axes, slopes, slope_variances = _directions(seen, population)
    centre, (m, k), n = population.mean(axis=0), slopes.shape, len(seen.values)
    rest = seen.values - (seen.x - centre) @ gradient
    sure = seen.errors <= np.quantile(seen.errors, 0.3)
    level, scales = float(np.median(rest[sure])), _state_scales(seen.states, rest)
    u, s = (seen.x - centre) @ axes, seen.states * scales
    data = _Reduced(u, s, rest - level, slopes, seen.errors**2, slope_variances)
    shape, amplitude = _tuned(data.thinned(1 + m // (_TUNING_ROWS + 8)), start)
    while True:
        matrix, observed = data.system(shape, amplitude)
        try:
            factor = cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)[0]
            break
        except np.linalg.LinAlgError:  # rows that nearly coincide
            shape = shape._replace(noise=10 * shape.noise, slope_noise=2 * shape.slope_noise)
    weights, inverse = cho_solve((factor, True), observed), _inverse(factor)
    misses = weights[:n] / inverse.diagonal()[:n]
    own = np.column_stack([np.arange(m), n + np.arange(m * k).reshape(m, k)])  # left out together
    misses[:m] = np.linalg.solve(inverse[own[..., None], own[:, None]], weights[own, None])[:, 0, 0]

    noise = seen.errors**2 / amplitude
    spread = np.sqrt(np.maximum(1 / _inverse(factor[:n, :n]).diagonal() - noise, shape.noise))
    scale = float(np.sqrt(np.mean((misses**2 / (spread**2 + noise))[sure])))
    trend, slope_weights = np.append(level, gradient), weights[n:].reshape(m, k)
    process = Kriging(
        centre, trend, axes, scales, np.array(shape), u, s, weights[:n], slope_weights
    )
    return Fitted(process, seen.values - misses, scale * spread, factor[:n, :n].copy(), scale)
