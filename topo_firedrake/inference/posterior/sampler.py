"""Draws from a density and its integral, by tempered sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# The particles start from Student's t with this many degrees of freedom, whose tails cover a skewed posterior.
_FREEDOM = 4
# Each temperature leaves this share of the particles effective, and then moves each so many times.
_EFFECTIVE, _SWEEPS = 0.5, 6
# The best scale of a random walk on a normal law (ter Braak, 2006). A random factor on it suits other shapes too.
_SCALE, _FACTORS = 2.38, (0.2, 1.2)

# Takes points of shape (count, n) to logarithms of shape (count,), which may be -inf.
LogDensity = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class StudentT:
    """Student's t distribution. `factor` is the Cholesky factor of its scale matrix."""

    mean: np.ndarray
    factor: np.ndarray

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        normal = random.standard_normal((count, len(self.mean)))
        return self.mean + normal / np.sqrt(random.chisquare(_FREEDOM, (count, 1)) / _FREEDOM) @ self.factor.T

    def squares(self, points: np.ndarray) -> np.ndarray:
        """The squared Mahalanobis distances from its mean."""
        return np.sum(np.linalg.solve(self.factor, (points - self.mean).T) ** 2, axis=0)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        size = len(self.mean)
        peak = math.lgamma((_FREEDOM + size) / 2) - math.lgamma(_FREEDOM / 2) - size / 2 * math.log(_FREEDOM * math.pi)
        peak -= np.log(self.factor.diagonal()).sum()
        return peak - (_FREEDOM + size) / 2 * np.log1p(self.squares(points) / _FREEDOM)


def sample(
    log_density: Callable[[np.ndarray], float],
    mean: np.ndarray,
    covariance: np.ndarray,
    count: int,
    random: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """Temper from a rough guess to the density, moving the particles by differential evolution (ter Braak, 2006).

    Parameters
    ----------
    log_density : callable
        Takes a point of shape (n,) to the logarithm of a density, which need not be normalised and may be -inf.
    mean, covariance : array (n,) and (n, n)
        The guess, such as Laplace's approximation.
    count : int
        Of particles; a few hundred are enough for ten dimensions.

    Returns
    -------
    points : array (count, n)
        Of equal weight.
    log_integral : float
        Of the density; -inf if it was zero at every start.
    """
    guess = StudentT(mean, np.linalg.cholesky(covariance))

    def log_ratio(points: np.ndarray) -> np.ndarray:
        return list(map(log_density, points)) - guess.log_density(points)

    points, _, log_integral = tempered(guess.log_density, log_ratio, guess.draw(count, random), count, random)
    return points, log_integral


def tempered(
    log_start: LogDensity, log_ratio: LogDensity, points: np.ndarray, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, float]:
    """From draws of a first density to `count` draws of its product with a ratio, as from a prior to a posterior.

    Returns
    -------
    points : array (count, n)
    logs : array (count, 2)
        Both functions at each.
    log_mean : float
        Of the ratio under the first density; -inf if it was zero at every start.
    """
    logs, power, log_mean = _logs(log_start, log_ratio, points), 0.0, 0.0
    if not np.isfinite(logs[:, 1]).any():
        return points[:count], logs[:count], -math.inf
    while power < 1:
        rise, highest = _next_rise(logs[:, 1], 1 - power, count), logs[:, 1].max()
        weights = np.exp(rise * (logs[:, 1] - highest))
        power, log_mean = power + rise if rise < 1 - power else 1, log_mean + rise * highest + math.log(weights.mean())
        chosen = resampled(weights, count, random)
        points, logs = moved(log_start, log_ratio, points[chosen], logs[chosen], power, random)
    return points, logs, log_mean


def moved(
    log_start: LogDensity,
    log_ratio: LogDensity,
    points: np.ndarray,
    logs: np.ndarray,
    power: float,
    random: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """After some Metropolis sweeps at this power of the ratio. Both arrays are changed in place."""
    count, size = points.shape
    for _ in range(_SWEEPS):
        differences = points[random.permutation(count)] - points[random.permutation(count)]
        proposed = points + _SCALE / math.sqrt(2 * size) * random.uniform(*_FACTORS, (count, 1)) * differences
        new = _logs(log_start, log_ratio, proposed)
        is_taken = np.log(random.random(count)) < (new - logs) @ [1, power]
        points[is_taken], logs[is_taken] = proposed[is_taken], new[is_taken]
    return points, logs


def _logs(log_start: LogDensity, log_ratio: LogDensity, points: np.ndarray) -> np.ndarray:
    logs = np.column_stack([log_start(points), np.full(len(points), -np.inf)])
    if (is_possible := np.isfinite(logs[:, 0])).any():
        logs[is_possible, 1] = log_ratio(points[is_possible])
    return logs


def resampled(weights: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Indices in proportion to the weights, by systematic resampling."""
    return np.searchsorted(np.cumsum(weights), (np.arange(count) + random.random()) / count * weights.sum())


def _next_rise(logs: np.ndarray, most: float, count: int) -> float:
    """About the largest rise of the power, up to `most`, that leaves enough of `count` particles effective."""
    logs = logs[np.isfinite(logs)] - logs.max()
    while np.exp(most * logs).sum() ** 2 < _EFFECTIVE * min(len(logs), count) * np.exp(2 * most * logs).sum():
        most *= 0.8
    return most
