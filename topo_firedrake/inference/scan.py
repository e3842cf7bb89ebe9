"""The matched filter over the whole domain, and the score that noise alone rarely reaches."""

import math
from functools import cached_property
from statistics import NormalDist

import numpy as np

from ..limits import TINY
from .experiment import Rig, Signals
from .whitening import Whitening

# The default: one healthy recording in 200 raises an alarm.
FALSE_ALARM_RATE = 0.005
_NORMAL = NormalDist()
# Draws of the noise, and rounds of the fixed point, enough since a threshold moves with the root of a logarithm.
_DRAWS, _ROUNDS = 128, 4
# What is left of a signal's energy counts as at least this share: beside the error families, below which is rounding,
# and beside the lesions, below which is the error of their own signals.
_BESIDE_FAMILIES, _BESIDE_LESIONS = 1e-13, 1e-5
# A candidate to which every source is blind counts as having this share of the largest energy.
_BLIND = 1e-30
# Values of signals that are whitened at a time, which keeps them in the cache.
_BLOCK = 200_000
# Peaks closer than this fraction of the domain's half-width lead to the same minimum.
_SAME_PEAK = 0.3


def normal_threshold(rate: float) -> float:
    return -_NORMAL.inv_cdf(rate)


def rough_threshold(rig: Rig, rate: float) -> float:
    """`Scan.threshold` without its work: N candidates are worth about √N independent ones."""
    return normal_threshold(rate / len(rig.candidates) ** 0.5)


def chi_square_threshold(freedom: int, rate: float) -> float:
    """The quantile of χ² by the Wilson-Hilferty approximation."""
    return freedom * (1 - 2 / (9 * freedom) + normal_threshold(rate) * math.sqrt(2 / (9 * freedom))) ** 3


def as_normal(score: float, freedom: float) -> float:
    """The normal deviate as rare as Student's t at `score` (Wallace's approximation)."""
    return math.copysign(math.sqrt(max(freedom - 0.5, 0) * math.log1p(score**2 / max(freedom, 1))), score)


class Scan:
    def __init__(self, signals: Signals, whitening: Whitening) -> None:
        self.signals, self.whitening = signals, whitening
        self._thresholds: dict[float, float] = {}

    def products(self, whitened: np.ndarray) -> np.ndarray:
        """⟨s, v⟩ for each row v and each candidate."""
        return self.signals.products(self.whitening.transposed(whitened))

    @cached_property
    def energies(self) -> np.ndarray:
        """⟨s, s⟩ for each candidate."""
        whitening, whole = self.whitening, self.signals.energies(self.whitening.roots**2)
        if whitening.local is None:
            left = whole - np.sum(self.signals.products(whitening.shared_rows()) ** 2, axis=0)
        else:
            blocks = np.array_split(np.arange(len(whole)), min(1 + len(whole) * whitening.count // _BLOCK, len(whole)))
            left = np.concatenate([np.sum(whitening(self.signals.at(block)) ** 2, axis=1) for block in blocks])
        return np.maximum(left, _BESIDE_FAMILIES * whole) + _BLIND * whole.max() + TINY

    def scores(self, whitened: np.ndarray, fitted: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """⟨s, v⟩ / |s| for each row v and each candidate, and |s|.

        With `fitted`, only the part of s counts that these directions of a fit cannot imitate.
        """
        if fitted is None or not len(fitted):
            norms = np.sqrt(self.energies)
            return self.products(whitened) / norms, norms
        products = self.products(np.vstack([whitened - whitened @ fitted.T @ fitted, fitted]))
        imitated = np.sum(products[len(whitened) :] ** 2, axis=0)
        norms = np.sqrt(np.maximum(self.energies - imitated, _BESIDE_LESIONS * self.energies))
        return products[: len(whitened)] / norms, norms

    def exceeds(self, score: float, rate: float) -> bool:
        """Whether noise alone reaches this score, anywhere, with a probability below `rate`."""
        if not score > normal_threshold(rate):
            return False
        return score > normal_threshold(rate / len(self.energies)) or score > self.threshold(rate)

    def threshold(self, rate: float) -> float:
        if rate not in self._thresholds:
            self._thresholds[rate] = self._sampled_threshold(rate)
        return self._thresholds[rate]

    def _sampled_threshold(self, rate: float) -> float:
        """The score that noise alone exceeds somewhere with probability `rate`.

        That probability is N p E[1/n] for N candidates that each exceed it with probability p, where n counts
        those that do in a draw which forces a random one to (importance sampling for a union of events).
        """
        random, norms = np.random.default_rng(0), np.sqrt(self.energies)
        forced = ((np.arange(_DRAWS) + 0.5) * len(norms) / _DRAWS).astype(int)
        directions = self.whitening(self.signals.at(forced)) / norms[forced, None]
        noise = random.standard_normal(directions.shape)
        noise -= np.sum(noise * directions, axis=1, keepdims=True) * directions
        free, correlations = self.products(noise) / norms, self.products(directions) / norms
        tails, effective = 1 - random.random(_DRAWS), len(norms) ** 0.5
        for _ in range(_ROUNDS):
            level = normal_threshold(rate / effective)
            heights = np.array([normal_threshold(tail * rate / effective) for tail in tails])
            counts = np.maximum(np.sum(free + heights[:, None] * correlations > level, axis=1), 1)
            effective = max(len(norms) * float(np.mean(1 / counts)), 1)
        return normal_threshold(rate / effective)


def separate_peaks(rig: Rig, scores: np.ndarray, count: int) -> list[int]:
    """The best candidate, then the best ones that are not near a better one."""
    peaks, remaining = list[int](), scores.copy()
    while len(peaks) < count and np.isfinite(remaining.max()):
        peaks.append(int(remaining.argmax()))
        distances = np.linalg.norm(rig.candidates - rig.candidates[peaks[-1]], axis=1)
        remaining[distances < _SAME_PEAK * rig.surface.half_width] = -np.inf
    return peaks
