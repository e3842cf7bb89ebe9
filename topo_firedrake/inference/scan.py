"""The matched filter over the whole domain, and the score that noise alone rarely reaches."""

import math
from functools import cached_property
from statistics import NormalDist

import numpy as np

from ..physics.stationary.sensitivities import Sensitivities
from .whitening import Weights

FALSE_ALARM_RATE = 0.005
_NORMAL = NormalDist()
_DRAWS = 128


def normal_threshold(rate: float) -> float:
    return -_NORMAL.inv_cdf(rate)


def as_normal(score: float, freedom: float) -> float:
    """The normal deviate as rare as Student's t at `score` (Wallace's approximation)."""
    return math.copysign(math.sqrt(max(freedom - 0.5, 0) * math.log1p(score**2 / max(freedom, 1))), score)


class Scan:
    def __init__(self, model: Sensitivities, weights: Weights) -> None:
        self.model, self.weights = model, weights

    def products(self, whitened: np.ndarray) -> np.ndarray:
        """⟨s, v⟩ for each row v and each candidate."""
        vectors = self.weights.transposed(whitened)
        return sum(
            (
                channel.on_columns(vectors[:, index]) @ channel.signals.T
                for index, channel in enumerate(self.model.channels)
            ),
            np.zeros(1),
        )

    @cached_property
    def energies(self) -> np.ndarray:
        """⟨s, s⟩ for each candidate."""
        weights, energies = self.weights, np.zeros(len(self.model.candidates))
        for channel, roots, direction, shrink in zip(
            self.model.channels, weights.roots, weights.offset_direction, weights.offset_shrink, strict=True
        ):
            whole = channel.energies(roots**2)
            offset = channel.signals @ channel.on_columns(roots * direction)
            energies += np.maximum(whole - shrink * (2 - shrink) * offset**2, 1e-13 * whole)
        return energies + 1e-30 * energies.max() + 1e-300

    def scores(self, whitened: np.ndarray, fitted: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """⟨s, v⟩ / |s| for each row v and each candidate, and |s|.

        With `fitted`, only the part of s counts that changing the present inclusions cannot imitate. Its rows span
        those changes, and are orthonormal where no prior holds them back.
        """
        if fitted is None or not len(fitted):
            norms = np.sqrt(self.energies)
            return self.products(whitened) / norms, norms
        products = self.products(np.vstack([whitened - whitened @ fitted.T @ fitted, fitted]))
        norms = np.sqrt(
            np.maximum(self.energies - np.sum(products[len(whitened) :] ** 2, axis=0), 1e-5 * self.energies)
        )
        return products[: len(whitened)] / norms, norms

    def exceeds(self, score: float, rate: float) -> bool:
        """Whether noise alone reaches this score, anywhere, with a probability below `rate`."""
        if score > normal_threshold(rate / len(self.energies)):
            return True
        return score > normal_threshold(rate) and score > self.threshold(rate)

    def threshold(self, rate: float) -> float:
        """The score that noise alone exceeds somewhere with probability `rate`.

        That probability is N p E[1/n] for N candidates that each exceed it with probability p, where n counts
        those that do in a draw which forces a random one to (importance sampling for a union of events).
        """
        random, norms = np.random.default_rng(0), np.sqrt(self.energies)
        forced = ((np.arange(_DRAWS) + 0.5) * len(norms) / _DRAWS).astype(int)
        directions = self.weights.whiten(self.model.signals_at(forced)) / norms[forced, None]
        noise = random.standard_normal(directions.shape)
        noise -= np.sum(noise * directions, axis=1, keepdims=True) * directions
        free, correlations = self.products(noise) / norms, self.products(directions) / norms
        tails, effective = 1 - random.random(_DRAWS), len(norms) ** 0.5
        for _ in range(4):
            level = normal_threshold(rate / effective)
            heights = np.array([normal_threshold(tail * rate / effective) for tail in tails])
            counts = np.maximum(np.sum(free + heights[:, None] * correlations > level, axis=1), 1)
            effective = max(len(norms) * float(np.mean(1 / counts)), 1)
        return normal_threshold(rate / effective)


def separate_peaks(model: Sensitivities, scores: np.ndarray, count: int) -> list[int]:
    """The best candidate, then the best ones that are not near a better one."""
    peaks, remaining = list[int](), scores.copy()
    while len(peaks) < count and np.isfinite(remaining.max()):
        peaks.append(int(remaining.argmax()))
        distances = np.linalg.norm(model.candidates - model.candidates[peaks[-1]], axis=1)
        remaining[distances < 0.3 * model.surface.half_width] = -np.inf
    return peaks
