"""A smooth random field around the unit sphere, as a sum of modes whose coefficients have the variance 1."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from .points import unit_sphere_points

# The correlation length of Matérn's covariance with ν = 3/2, which is rough enough for corners.
LENGTH = 1.0
# By dimension: the modes, and the points on the unit sphere that carry them, which are a few to a wave.
_MODES, _ON_SPHERE = {2: 70, 3: 110}, {2: 44, 3: 150}
# Further shells of points let the field vary across the sphere: their radii, and how much they count.
_SHELLS = {0.35: 0.1, 0.7: 0.5, 1.0: 1.0, 1.35: 0.3, 1.8: 0.03}
# Points taken at a time, which keeps their covariances in the cache.
_BLOCK = 512


@dataclass(frozen=True, eq=False)
class Bumps:
    """The leading modes of the field's Karhunen-Loève expansion, by Nyström's method."""

    anchors: np.ndarray
    weights: np.ndarray  # anchors × modes
    largest: float  # the root mean square of the first mode on the sphere

    @staticmethod
    @cache
    def of(dim: int) -> "Bumps":
        counts = [round(_ON_SPHERE[dim] * min(radius, 1 / radius) ** (dim - 1)) for radius in _SHELLS]
        anchors = np.vstack([r * unit_sphere_points(n, dim) for r, n in zip(_SHELLS, counts, strict=True)])
        roots = np.sqrt(np.repeat(np.divide(list(_SHELLS.values()), counts), counts))
        variances, vectors = np.linalg.eigh(roots * _covariances(anchors, anchors) * roots[:, None])
        # In 2D modes come in pairs, which stay together.
        kept = variances > variances[-_MODES[dim]] * (1 - 1e-6)
        weights = roots[:, None] * vectors[:, kept] / np.sqrt(variances[kept])
        return Bumps(anchors, weights, math.sqrt(variances[-1] / sum(_SHELLS.values())))

    @property
    def count(self) -> int:
        return self.weights.shape[1]

    def modes(self, points: np.ndarray) -> np.ndarray:
        return np.concatenate([_covariances(block, self.anchors) @ self.weights for block in _blocks(points)])

    def field(self, points: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        amplitudes = self.weights @ coefficients
        return np.concatenate([_covariances(block, self.anchors) @ amplitudes for block in _blocks(points)])


def _blocks(points: np.ndarray) -> list[np.ndarray]:
    return np.array_split(points, 1 + len(points) // _BLOCK)


def _covariances(points: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    squares = np.sum(points**2, axis=1)[:, None] + np.sum(anchors**2, axis=1) - 2 * points @ anchors.T
    scaled = np.sqrt(np.maximum(squares, 0) * (3 / LENGTH**2))
    return (1 + scaled) * np.exp(-scaled)
