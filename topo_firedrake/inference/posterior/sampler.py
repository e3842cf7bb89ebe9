"""Draws from a density and its integral, by tempered sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006)."""

import math
from collections.abc import Callable

import numpy as np

# The particles start from Student's t with this many degrees of freedom, whose tails cover a skewed posterior.
_FREEDOM = 4
# Each temperature leaves this share of the particles effective, and then moves each so many times.
_EFFECTIVE, _SWEEPS = 0.5, 6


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
    size, factor = len(mean), np.linalg.cholesky(covariance)
    constant = math.lgamma((_FREEDOM + size) / 2) - math.lgamma(_FREEDOM / 2) - size / 2 * math.log(_FREEDOM * math.pi)

    def logs_at(points: np.ndarray) -> np.ndarray:
        """The guess's log density, and what the target has more. Points are in the guess's standard deviations."""
        guess = constant - (_FREEDOM + size) / 2 * np.log1p(np.sum(points**2, axis=1) / _FREEDOM)
        return np.column_stack([guess, [log_density(mean + factor @ point) for point in points] - guess])

    points = random.standard_normal((count, size)) / np.sqrt(random.chisquare(_FREEDOM, (count, 1)) / _FREEDOM)
    logs, power, log_integral = logs_at(points), 0.0, float(np.log(factor.diagonal()).sum())
    if not np.isfinite(logs[:, 1]).any():
        return mean + 0 * points, -math.inf
    while power < 1:
        rise, highest = _next_rise(logs[:, 1], 1 - power), logs[:, 1].max()
        weights = np.exp(rise * (logs[:, 1] - highest))
        power, log_integral = power + rise if rise < 1 - power else 1, log_integral + rise * highest
        log_integral += math.log(weights.mean())
        chosen = resampled(weights, count, random)
        points, logs = points[chosen], logs[chosen]
        for _ in range(_SWEEPS):
            differences = points[random.permutation(count)] - points[random.permutation(count)]
            proposed = points + 2.38 / math.sqrt(2 * size) * random.uniform(0.2, 1.2, (count, 1)) * differences
            new = logs_at(proposed)
            is_taken = np.log(random.random(count)) < (new - logs) @ [1, power]
            points[is_taken], logs[is_taken] = proposed[is_taken], new[is_taken]
    return mean + points @ factor.T, log_integral


def resampled(weights: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Indices in proportion to the weights, by systematic resampling."""
    return np.searchsorted(np.cumsum(weights), (np.arange(count) + random.random()) / count * weights.sum())


def _next_rise(logs: np.ndarray, most: float) -> float:
    """The largest rise of the power, among halvings of `most`, that keeps enough of the particles effective."""
    logs = logs[np.isfinite(logs)] - logs.max()
    while np.exp(most * logs).sum() ** 2 < _EFFECTIVE * len(logs) * np.exp(2 * most * logs).sum():
        most /= 2
    return most
