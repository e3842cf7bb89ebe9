"""A lesion as a disc or ball, or as an ellipse or ellipsoid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import combinations
from typing import Self

import numpy as np

from ...geometry.surface import Surface
from ...model.results import Inclusion
from .contrast import STATED, Contrast
from .lesion import Lesion, Prior

# A weak prior on the stretch keeps an ellipse finite where the data cannot fix its shape.
_STRETCH_SPREAD = 1.0
# A lesion stops short of an aspect ratio of about 20, and of this fraction of the domain's half-width.
_LONGEST_STRETCH, _LEAST_RADIUS = 2.2, 1e-5
# Its centre stays this many radii, and spacings, inside the domain: nearer to the boundary no prediction holds.
_LEAST_DEPTH, _LEAST_SPACINGS = 0.7, 0.3
# The signal is roughly linear while the centre moves by this share of its depth, and log radius and stretch by as much.
_LINEAR = 0.5
# Within this many radii, a second lesion's signal is that of a change of shape.
_COVERED = 1.5
# Corners add up to this share of the signal per radius over depth, and at most the second share.
_CORNERS, _MOST_CORNERS = 0.25, 0.15
# An ellipse rounder than this is reported as a disc.
_LEAST_ASPECT = 1.05
# Halves start this many semi-axes from the centre, where they do not overlap, but at most this share of the depth.
_HALVES_APART, _HALVES_DEPTH = 1.5, 0.5


@cache
def stretch_basis(dim: int) -> np.ndarray:
    """Orthonormal, symmetric, traceless matrices. A lesion is the unit ball under radius · exp(a sum of them)."""
    axes = np.eye(dim)
    shears = [np.outer(a, b) + np.outer(b, a) for a, b in combinations(axes, 2)]
    stretches = [np.diag([1.0] * count + [-count] + [0] * (dim - count - 1)) for count in range(1, dim)]
    return np.array([matrix / np.linalg.norm(matrix) for matrix in shears + stretches])


def stretch_matrices(stretches: np.ndarray, dim: int) -> np.ndarray:
    """The symmetric matrix of determinant 1 for a stretch, or for each row of stretches."""
    logs, vectors = np.linalg.eigh(np.tensordot(stretches, stretch_basis(dim), 1))
    return vectors * np.exp(logs)[..., None, :] @ vectors.swapaxes(-1, -2)


@dataclass(frozen=True, eq=False)
class EllipsoidLesion(Lesion):
    """Its parameters are the centre in half-widths of the domain, log radius, the `stretch` and log contrast."""

    surface: Surface  # of the domain
    center: np.ndarray
    radius: float
    stretch: np.ndarray = field(default_factory=lambda: np.empty(0))  # empty for a disc or ball
    contrast: Contrast = STATED

    @property
    def is_round(self) -> bool:
        return not len(self.stretch)

    @cached_property
    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The semi-axes, longest first, and their directions as rows."""
        if self.is_round:
            return np.full(len(self.center), self.radius), np.eye(len(self.center))
        logs, vectors = np.linalg.eigh(np.tensordot(self.stretch, stretch_basis(len(self.center)), 1))
        return self.radius * np.exp(logs[::-1]), vectors.T[::-1]

    def nudged(self, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, np.ndarray | None]:
        """Its own and then with each parameter nudged: centres, radii, and any shapes (of measure 1) and contrasts."""
        dim, count = len(self.center), len(self.scales)
        steps, shapes = step * np.eye(count + 1, count, -1), None
        if not self.is_round:
            shapes = stretch_matrices(self.stretch + steps[:, dim + 1 : dim + 1 + len(self.stretch)], dim)
        centers, radii = self.center + self.surface.half_width * steps[:, :dim], self.radius * np.exp(steps[:, dim])
        return (
            centers,
            radii,
            shapes,
            None if self.contrast.value is None else self.contrast.value * np.exp(steps[:, -1]),
        )

    @cached_property
    def scales(self) -> np.ndarray:
        travel, others = max(self.depth, self.radius) / self.surface.half_width, np.ones(1 + len(self.stretch))
        return np.concatenate([np.full(len(self.center), _LINEAR * travel), _LINEAR * others, self.contrast.scales])

    @cached_property
    def prior(self) -> Prior:
        deviation, first = self.stretch / _STRETCH_SPREAD, len(self.center) + 1
        rows = np.eye(first + len(deviation))[:, first:] / _STRETCH_SPREAD
        return self.contrast.added_to(Prior(float(deviation @ deviation), deviation, rows))

    def moved(self, step: np.ndarray, spacing: float) -> Self | None:
        dim, unit = len(self.center), self.surface.half_width
        radius, stretch = self.radius * math.exp(step[dim]), self.stretch + step[dim + 1 :][: len(self.stretch)]
        center, contrast = self.center + unit * step[:dim], self.contrast.moved(step[-1])
        moved = replace(self, center=center, radius=radius, stretch=stretch, contrast=contrast)
        before, after = (it.depth / max(_LEAST_DEPTH * it.radius, _LEAST_SPACINGS * spacing) for it in (self, moved))
        is_sound = radius > _LEAST_RADIUS * unit and np.linalg.norm(stretch) < _LONGEST_STRETCH
        return moved if is_sound and after >= min(before, 1) else None

    def covers(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points - self.center, axis=1) < _COVERED * self.radius

    def crowds(self, other: Self) -> bool:
        return math.dist(self.center, other.center) < self.radius + other.radius

    @property
    def irregularity(self) -> float:
        return min(_CORNERS * self.radius / max(self.depth, self.radius), _MOST_CORNERS)

    def is_plain_beside(self, simpler: Self) -> bool:
        if simpler.is_round and not self.is_round:
            return bool(self.axes[0][0] < _LEAST_ASPECT * self.axes[0][-1])
        return len(self.scales) > len(simpler.scales) and self.contrast.is_near_stated(is_round=self.is_round)

    def richer(self, *, is_rough: bool) -> list[Self]:
        """A rough one would take another contrast for its prediction's error."""
        stretched = replace(self, stretch=np.zeros(len(stretch_basis(len(self.center)))))
        freed = [] if is_rough else self.contrast.richer()
        return [stretched] * self.is_round + [replace(self, contrast=contrast) for contrast in freed]

    def simpler(self) -> list[Self]:
        rounded = [] if self.is_round else [replace(self, stretch=np.empty(0))]
        return rounded + [replace(self, contrast=stated) for stated in self.contrast.simpler()]

    def opposite(self) -> Self | None:
        return replace(self, contrast=self.contrast.opposite()) if self.contrast.is_either else None

    def halves(self) -> Iterator[list[Self]]:
        semi_axes, directions = self.axes
        radius = self.radius / 2 ** (1 / len(self.center))
        for arm in min(_HALVES_APART * semi_axes[0], _HALVES_DEPTH * self.depth) * directions:
            yield [
                replace(self, center=self.center + side * arm, radius=radius, stretch=np.empty(0)) for side in (-1, 1)
            ]

    def inclusion(self) -> Inclusion:
        found, (semi_axes, axes) = Inclusion(self.center, float(self.radius), contrast=self.contrast.value), self.axes
        if self.is_round:
            return found
        if len(self.center) == 2:
            return replace(found, semi_axes=semi_axes, angle=(math.degrees(math.atan2(*axes[0, ::-1])) + 90) % 180 - 90)
        return replace(found, semi_axes=semi_axes, axes=np.where(axes.sum(axis=1, keepdims=True) < 0, -axes, axes))
