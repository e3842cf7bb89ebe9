"""A lesion of any size and shape, in 2D or 3D: the part of the domain in which a level function is positive.

    level(x) = 1 - |ξ| + bumps(ξ),    ξ = exp(-stretch) (x - center) / radius

Without bumps it is an ellipsoid. It may cross the boundary, and overlap others.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...geometry.bumps import Bumps
from ...geometry.points import unit_sphere_points
from ...geometry.surface import Surface
from ...limits import TINY
from .contrast import STATED, Contrast
from .ellipsoid import EllipsoidLesion, stretch_basis, stretch_matrices
from .lesion import Lesion, Prior

# The prior on the bumps: their spread in radii, by dimension. It was chosen on `scripts/shapes.py --seed 7`.
_SPREAD = {2: 0.08, 3: 0.18}
# The spread itself is uncertain, as in Student's t with this many degrees of freedom: the prior eases off once the
# data prove the shape rough.
_FREEDOM = 30
# A weak prior keeps the stretch finite where the data cannot fix it, as outside the domain.
_STRETCH_SPREAD = 0.7
# The tip of a huge ellipsoid fits a thin layer, but its bumps would be far too wide for it. So the centre lies at most
# this share of the ellipsoid's reach outside the domain, give or take the second.
_OUTSIDE, _OUTSIDE_SPREAD = 0.3, 0.02
# A free lesion's ellipsoid was fitted, so its broad bumps need no more room than this.
_BROAD_SPREAD = 0.5
# It stops short of an aspect ratio of about 20, and its radius stays within these multiples of the half-width.
_LONGEST_STRETCH, _LEAST_RADIUS, _LARGEST_RADIUS = 2.2, 1e-4, 2.0
# The signal is roughly linear while the surface moves by this many radii.
_LINEAR = 0.4
# Beyond this |ξ| bumps cannot raise the level to anything that counts.
REACH = 3.0
# A further lesion above the first level is a bump on a free one; above the second, a corner that an ellipsoid lacks.
_COVERED, _CLINGING = -0.2, -0.7
# Two lesions collide where both levels are above the first, as seen at so many points on each of a few shells.
_COLLIDING, _PROBES = 0.1, 48
# Bumps can raise an arm out to this level.
_ARM = -1.5
# The balls that imitate one long lesion of weak contrast lie above this level of each other.
_BESIDE = -2.5
# Corners and dents add about this fraction to an ellipsoid's signal.
_CORNERS = 0.012
# Halves start this many semi-axes from the centre, with this share of the radius.
_HALVES_APART, _HALF = 0.9, 0.55
# They move in by these factors until they are so many of their radii deep.
_SHORTENINGS, _CLEAR = np.linspace(1, 0.3, 8), 1.6
# The step of the differences that give derivatives, which leaves them seven digits.
_STEP = 1e-7


@dataclass(frozen=True, eq=False)
class LevelLesion(Lesion):
    """Its parameters are the centre, log radius and the `stretch`; or, once it is free, the `bumps`; and log contrast.

    A free lesion keeps its ellipsoid's axes, so that the level is linear in the bumps. Its first parameters are how far
    the centre has moved, in ξ, and the broad bumps by which a change of those axes would move the surface.
    """

    surface: Surface  # of the domain
    center: np.ndarray
    radius: float
    stretch: np.ndarray = field(default_factory=lambda: np.empty(0))  # empty for a disc or ball
    bumps: np.ndarray = field(default_factory=lambda: np.empty(0))  # empty for an ellipsoid
    contrast: Contrast = STATED

    @classmethod
    def like(cls, lesion: EllipsoidLesion) -> Self:
        return cls(lesion.surface, lesion.center, lesion.radius, lesion.stretch, contrast=lesion.contrast)

    @property
    def dim(self) -> int:
        return len(self.center)

    @property
    def is_free(self) -> bool:
        return bool(len(self.bumps))

    @property
    def _broad(self) -> int:
        return self.dim * (self.dim + 3) // 2

    def stretched(self) -> Self:
        return self if len(self.stretch) else replace(self, stretch=np.zeros(self.dim * (self.dim + 1) // 2 - 1))

    def freed(self) -> Self:
        return (
            self if self.is_free else replace(self.stretched(), bumps=np.zeros(self._broad + Bumps.of(self.dim).count))
        )

    @cached_property
    def frame(self) -> np.ndarray:
        """The symmetric matrix that takes ξ to x - center."""
        return self.radius * (stretch_matrices(self.stretch, self.dim) if len(self.stretch) else np.eye(self.dim))

    def _local(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """ξ, and which of the points the bumps reach."""
        local = (points - self.center) @ np.linalg.inv(self.frame)
        return local, np.flatnonzero(np.einsum("pd,pd->p", local, local) < REACH**2)

    def level(self, points: np.ndarray) -> np.ndarray:
        local, near = self._local(points)
        level = 1 - np.linalg.norm(local, axis=1)
        if self.bumps.any():
            broad, fine = np.split(self.bumps, [self._broad])
            level[near] += _broad_bumps(local[near]) @ broad[self.dim :] + Bumps.of(self.dim).field(local[near], fine)
        return level

    def gradients(self, points: np.ndarray) -> np.ndarray:
        step = _STEP * self.radius
        shifted = [self.level(points + step * axis) for axis in np.eye(self.dim)]
        return (np.column_stack(shifted) - self.level(points)[:, None]) / step

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """The level's derivative at each point by each parameter but the contrast. Column `dim` is even growth."""
        if not self.is_free:
            steps = np.diag(_STEP * self._lengths)
            nudged = np.column_stack([self._moved(step).level(points) for step in steps])
            return (nudged - self.level(points)[:, None]) / steps.diagonal()
        (local, near), slopes = self._local(points), np.zeros((len(points), len(self.bumps)))
        slopes[:, : self.dim] = -self.gradients(points) @ self.frame
        slopes[near, self.dim :] = np.hstack([_broad_bumps(local[near]), Bumps.of(self.dim).modes(local[near])])
        return slopes

    @cached_property
    def _lengths(self) -> np.ndarray:
        """The change of each parameter that moves the surface by about a radius."""
        if self.is_free:
            return np.repeat([1, 1 / Bumps.of(self.dim).largest], [self._broad, len(self.bumps) - self._broad])
        shortest = np.linalg.eigvalsh(self.frame)[0]
        return np.append(np.full(self.dim, math.sqrt(shortest * self.radius)), np.ones(1 + len(self.stretch)))

    @cached_property
    def scales(self) -> np.ndarray:
        return np.append(_LINEAR * self._lengths, self.contrast.scales)

    @cached_property
    def _excess(self) -> float:
        """By how many standard deviations its centre is too far outside the domain."""
        (closest,), (facet,) = self.surface.nearest(self.center[None])
        outwards = self.center - closest
        if outwards @ self.surface.normals[facet] <= 0:
            return 0.0
        return max(float(outwards @ outwards / np.linalg.norm(outwards @ self.frame)) - _OUTSIDE, 0) / _OUTSIDE_SPREAD

    @cached_property
    def prior(self) -> Prior:
        """It costs nothing for a ball, and does not depend on the size."""
        stretch = self.stretch / _STRETCH_SPREAD
        if not self.is_free:
            steps, deviation = np.diag(_STEP * self._lengths), np.append(stretch, self._excess)
            slopes = [self._moved(step)._excess - self._excess if self._excess else 0 for step in steps]
            rows = np.column_stack([np.eye(len(steps))[:, self.dim + 1 :] / _STRETCH_SPREAD, slopes / steps.diagonal()])
            return self.contrast.added_to(Prior(float(deviation @ deviation), deviation, rows))
        broad, fine = self.bumps[: self._broad] / _BROAD_SPREAD, self.bumps[self._broad :] / _SPREAD[self.dim]
        easing = 1 + fine @ fine / _FREEDOM
        stiffness = np.repeat([1 / _BROAD_SPREAD, 1 / _SPREAD[self.dim] / easing**0.5], [len(broad), len(fine)])
        cost = float(stretch @ stretch + broad @ broad) + _FREEDOM * math.log(easing)
        return self.contrast.added_to(Prior(cost, stiffness * self.bumps, np.diag(stiffness)))

    def _moved(self, step: np.ndarray) -> Self:
        if self.is_free:
            return replace(self, center=self.center + step[: self.dim] @ self.frame, bumps=self.bumps + step)
        center, (size,), stretch = np.split(step, [self.dim, self.dim + 1])
        radius = self.radius * math.exp(size)
        return replace(self, center=self.center + center, radius=radius, stretch=self.stretch + stretch)

    def moved(self, step: np.ndarray, spacing: float) -> Self | None:
        moved = replace(self._moved(step[: len(self._lengths)]), contrast=self.contrast.moved(step[-1]))
        is_sized = _LEAST_RADIUS < moved.radius / self.surface.half_width < _LARGEST_RADIUS
        return moved if is_sized and np.linalg.norm(moved.stretch) < _LONGEST_STRETCH else None

    @property
    def irregularity(self) -> float:
        return 0.0 if self.is_free else _CORNERS

    def covers(self, points: np.ndarray) -> np.ndarray:
        return self.level(points) > (_COVERED if self.is_free else _CLINGING)

    def _nearness(self, other: Self) -> float:
        """About the larger one's highest level in the smaller."""
        small, large = sorted([self, other], key=lambda lesion: lesion.radius)
        towards = (large.center - small.center) @ small.frame
        nearest = small.center + towards @ small.frame / (np.linalg.norm(towards) + TINY)
        return float(large.level(np.array([nearest, small.center])).max())

    def crowds(self, other: Self) -> bool:
        return not self.is_free and self._nearness(other) > _CLINGING

    def reaches(self, other: Self) -> bool:
        return self._nearness(other) > _ARM

    def collides(self, other: Self) -> bool:
        if self.contrast.is_better == other.contrast.is_better:
            return False
        points = (
            self.center
            + np.vstack([size * unit_sphere_points(_PROBES, self.dim) for size in (0.5, 1, 1.5)]) @ self.frame
        )
        return bool(np.minimum(self.level(points), other.level(points)).max() > _COLLIDING)

    def touches(self, other: Self) -> bool:
        return self._nearness(other) > _COVERED

    def is_beside(self, other: Self) -> bool:
        return self._nearness(other) > _BESIDE

    def overlaps(self, other: Self) -> bool:
        return self._nearness(other) > 0

    def joined(self, other: Self) -> Self | None:
        is_alike = self.contrast.is_better == other.contrast.is_better
        return self.merged(other) if is_alike and self.crowds(other) else None

    def merged(self, other: Self) -> Self:
        """The ellipsoid with the measure, centroid and principal axes of both."""
        dim, pair = self.dim, (self, other)
        measures = np.array([lesion.radius**dim for lesion in pair])
        center = np.average([lesion.center for lesion in pair], axis=0, weights=measures)
        moments = [it.frame @ it.frame / (dim + 2) + np.outer(it.center - center, it.center - center) for it in pair]
        variances, axes = np.linalg.eigh(np.average(moments, axis=0, weights=measures))
        stretch = np.tensordot(stretch_basis(dim), axes * np.log(variances) / 2 @ axes.T)
        return replace(self, center=center, radius=float(measures.sum() ** (1 / dim)), stretch=stretch)

    def opposite(self) -> Self | None:
        return replace(self, contrast=self.contrast.opposite()) if self.contrast.is_either else None

    def halves(self) -> Iterator[list[Self]]:
        """Two balls along each axis of an ellipsoid in the interior. A free lesion can part by itself."""
        if self.is_free or self.depth < self.radius:
            return
        lengths, axes = np.linalg.eigh(self.frame)
        for length, axis in zip(lengths[::-1], axes.T[::-1], strict=True):
            arm = _HALVES_APART * max(length, self.radius) * axis * math.copysign(1, axis.sum())
            half = replace(self, radius=_HALF * self.radius, stretch=0 * self.stretch)
            # Each stays clear of the wall, where its signal would be of another kind.
            ways = self.center + np.multiply.outer(np.outer([-1, 1], _SHORTENINGS), arm)
            clear = [way[self.surface.depth(way) > _CLEAR * half.radius] for way in ways]
            if all(map(len, clear)):
                yield [replace(half, center=way[0]) for way in clear]

    def is_plain_beside(self, simpler: Self) -> bool:
        has_contrast = len(self.contrast.scales) > len(simpler.contrast.scales)
        return has_contrast and self.contrast.is_near_stated(is_round=False)

    def richer(self, *, is_rough: bool) -> list[Self]:
        """An ellipsoid would take another contrast for the corners that it lacks."""
        if not len(self.stretch):
            return [self.stretched()]
        return [replace(self, contrast=freed) for freed in self.contrast.richer() if self.is_free]

    def simpler(self) -> list[Self]:
        return [replace(self, contrast=stated) for stated in self.contrast.simpler() if self.is_free]


def _broad_bumps(local: np.ndarray) -> np.ndarray:
    """On the unit sphere, the polynomials of degree 0 and 2. They stay bounded away from it."""
    squares = np.einsum("pa,sab,pb->ps", local, stretch_basis(local.shape[1]), local, optimize=True)
    fading = 2 / (1 + np.sum(local**2, axis=1, keepdims=True))
    return np.column_stack([np.ones(len(local)), fading * squares])
