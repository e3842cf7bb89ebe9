"""A lesion as a disc or ball, or as an ellipse or ellipsoid, with its prior."""

import math
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from ...geometry.surface import Surface
from ...limits import TINY
from ...model.results import Inclusion
from .contrast import STATED, Contrast, polarization

# The prior's standard deviation of each stretch: an aspect ratio of 3 is common.
STRETCH_SPREAD = 0.8
# The prior probability that a lesion is not round; and likewise that the case's contrast is wrong.
_UNUSUAL = 0.25
# A small-lesion model puts a lesion that lies on the wall less than this many radii deep.
_PRESSED = 1.2
# A contrast counts as wrong if it changes the polarization by this share. Corners polarise more than any ellipse.
_NEAR_STATED, _NEAR_STATED_WITH_CORNERS = 0.06, 0.2
# The prior ends at an aspect ratio of about 20, and at these radii, in half-widths of the domain.
LONGEST_STRETCH, _LEAST_RADIUS, _LARGEST_RADIUS = 2.2, 1e-4, 2.0
# A small-lesion model fails nearer to the boundary than this many radii, or half as many of its own spacings.
_LEAST_DEPTH = 0.7
# The tip of a huge ellipsoid would fit any thin layer. So a centre lies at most the first share of the ellipsoid's
# reach outside the domain, with the second as a standard deviation beyond that.
OVERHANG, _OUTSIDE_SPREAD = 0.3, 0.02
# The signal is roughly linear while a lesion moves or grows by this share of its depth or size.
LINEAR = 0.5
# The step of finite differences, which leaves them seven digits.
STEP = 1e-7


class Prior(NamedTuple):
    """A lesion's prior density, in the Gauss-Newton form.

    `cost` is -2 log of the density over its peak, and a step changes it as it would |deviation + step @ rows|².
    The peak is that of independent normal laws with the standard deviations `spreads`.
    """

    cost: float
    deviation: np.ndarray
    rows: np.ndarray
    spreads: np.ndarray


@dataclass(frozen=True, eq=False)
class Lesion:
    """The unit ball under the map ξ → center + radius · exp(stretch) ξ.

    Its parameters are the centre in half-widths of the domain, the logarithm of the radius, the stretch, and the
    logarithm of the contrast if that is free. Their prior is uniform in the centre and in the logarithm of the radius.

    Attributes
    ----------
    surface : Surface
        The domain's boundary.
    center : array (dim,)
    radius : float
        Of the disc or ball with the same measure.
    stretch : array
        Coefficients of `stretch_basis`; empty if it is round.
    contrast : Contrast
    may_cross : bool
        Whether it may cross the boundary, which an expansion cannot predict.
    overhang : float
        The share of its reach by which its centre may then lie outside.
    """

    surface: Surface
    center: np.ndarray
    radius: float
    stretch: np.ndarray = field(default_factory=lambda: np.empty(0))
    contrast: Contrast = STATED
    may_cross: bool = False
    overhang: float = OVERHANG

    # The largest share of the signal that corners and dents, which it cannot have, may change.
    irregularity = 0.3
    is_free_form = False

    @property
    def dim(self) -> int:
        return len(self.center)

    @property
    def is_round(self) -> bool:
        return not len(self.stretch)

    @cached_property
    def depth(self) -> float:
        return float(self.surface.depth(self.center[None])[0])

    @cached_property
    def frame(self) -> np.ndarray:
        """The symmetric matrix that takes ξ to x - center."""
        return self.radius * (np.eye(self.dim) if self.is_round else stretch_matrices(self.stretch, self.dim))

    @cached_property
    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The semi-axes, longest first, and their directions as rows."""
        lengths, directions = np.linalg.eigh(self.frame)
        return lengths[::-1], directions.T[::-1]

    def level(self, points: np.ndarray) -> np.ndarray:
        """A level-set function: 1 at the centre, 0 on the surface, and negative outside."""
        return 1 - np.linalg.norm((points - self.center) @ np.linalg.inv(self.frame), axis=1)

    def gradients(self, points: np.ndarray) -> np.ndarray:
        """Of the level, with shape (points, dim)."""
        step = STEP * self.radius
        shifted = [self.level(points + step * axis) for axis in np.eye(self.dim)]
        return (np.column_stack(shifted) - self.level(points)[:, None]) / step

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """The level's derivative at each point by each parameter but the contrast. Column `dim` is even growth."""
        steps = np.diag(STEP * self._lengths)
        nudged = np.column_stack([self._reshaped(step).level(points) for step in steps])
        return (nudged - self.level(points)[:, None]) / steps.diagonal()

    def nudged(self, step: float) -> tuple[np.ndarray, np.ndarray, np.ndarray | None, np.ndarray | None]:
        """Its own and then with each parameter nudged: centres, radii, and any shapes (of measure 1) and contrasts."""
        dim, count = self.dim, len(self.scales)
        steps, shapes, value = step * np.eye(count + 1, count, -1), None, self.contrast.value
        if not self.is_round:
            shapes = stretch_matrices(self.stretch + steps[:, dim + 1 : dim + 1 + len(self.stretch)], dim)
        centers, radii = self.center + self.surface.half_width * steps[:, :dim], self.radius * np.exp(steps[:, dim])
        return centers, radii, shapes, None if value is None else value * np.exp(steps[:, -1])

    @cached_property
    def shift(self) -> np.ndarray:
        """The matrix that takes a step of the first `dim` parameters to one of the centre."""
        return self.surface.half_width * self.surface.freedom(self.center)

    @cached_property
    def _lengths(self) -> np.ndarray:
        """The change of each parameter but the contrast that changes the signal altogether."""
        # On a mesh, the surface must stay among the fine cells.
        travel = math.sqrt(self.axes[0][-1] * self.radius) if self.may_cross else max(self.depth, self.radius)
        return np.append(np.full(self.dim, travel / self.surface.half_width), np.ones(1 + len(self.stretch)))

    @cached_property
    def scales(self) -> np.ndarray:
        """For each parameter, the longest step over which the signal is still roughly linear."""
        return np.append(LINEAR * self._lengths, np.ones(int(self.contrast.is_free)))

    @cached_property
    def prior(self) -> Prior:
        shape, contrast = self._shape_prior(), self.contrast
        if contrast.value is None:
            return shape
        deviation, rows = math.log(contrast.value / contrast.expected) / contrast.spread, np.pad(shape.rows, (0, 1))
        rows[-1, -1] = 1 / contrast.spread
        spreads = np.append(shape.spreads, contrast.spread)
        return Prior(shape.cost + deviation**2, np.append(shape.deviation, deviation), rows, spreads)

    @property
    def center_spread(self) -> float:
        """The standard deviation of a normal law whose peak is the uniform density on the domain."""
        return self.surface.enclosed_measure ** (1 / self.surface.rank) / math.sqrt(2 * math.pi)

    def _shape_prior(self) -> Prior:
        """The flat directions get a curvature but no pull, so that what the data leave open has a finite variance."""
        counts, outside = [self.dim, 1, len(self.stretch)], self._outside
        spreads = np.repeat([self.center_spread / self.surface.half_width, 1, STRETCH_SPREAD], counts)
        deviation = np.concatenate([np.zeros(self.dim + 1), self.stretch / STRETCH_SPREAD, [outside]])
        steps = np.diag(STEP * self._lengths)
        slopes = [self._reshaped(step)._outside - outside if outside else 0 for step in steps] / steps.diagonal()
        return Prior(float(deviation @ deviation), deviation, np.column_stack([np.diag(1 / spreads), slopes]), spreads)

    @cached_property
    def _outside(self) -> float:
        """By how many standard deviations its centre is too far outside the domain."""
        if self.depth >= 0:
            return 0.0
        outwards = self.center - self.surface.nearest(self.center[None])[0][0]
        return max(float(self.depth**2 / np.linalg.norm(outwards @ self.frame)) - self.overhang, 0) / _OUTSIDE_SPREAD

    @property
    def kind_probability(self) -> float:
        """The prior probability of its discrete choices: round or not, contrast as stated or not, and which sign."""
        choices = [not self.is_round] * (not self.is_free_form) + [self.contrast.is_free] * self.contrast.may_be_wrong
        return math.prod(_UNUSUAL if chosen else 1 - _UNUSUAL for chosen in choices) / (1 + self.contrast.is_either)

    @property
    def is_pressed(self) -> bool:
        """Whether it is so near the boundary that it may truly cross it."""
        return self.depth < _PRESSED * self.radius

    @property
    def is_contrast_near_stated(self) -> bool:
        """Whether its contrast is free but near the stated one. Model error would fill that gap in the prior."""
        contrast = self.contrast
        if contrast.value is None or not contrast.may_be_wrong:
            return False
        gap = _NEAR_STATED if self.is_round else _NEAR_STATED_WITH_CORNERS
        stated = polarization(contrast.expected)
        return abs(polarization(contrast.value) - stated) < gap * abs(stated)

    def _reshaped(self, step: np.ndarray) -> Self:
        center, radius = self.center + step[: self.dim] @ self.shift, self.radius * math.exp(step[self.dim])
        return replace(
            self, center=self.surface.held(center), radius=radius, stretch=self.stretch + step[self.dim + 1 :]
        )

    def moved(self, step: np.ndarray, spacing: float = 0.0) -> Self | None:
        """After this step of its parameters; None outside the prior, or too shallow for a model with this spacing."""
        moved = replace(self._reshaped(step[: len(self._lengths)]), contrast=self.contrast.moved(step[-1]))
        is_sized = _LEAST_RADIUS < moved.radius / self.surface.half_width < _LARGEST_RADIUS
        if not (is_sized and np.linalg.norm(moved.stretch) < LONGEST_STRETCH):
            return None
        if self.may_cross:
            return moved
        before, after = (it.depth / (_LEAST_DEPTH * max(it.radius, spacing / 2)) for it in (self, moved))
        return moved if after >= min(before, 1) else None

    def stretched(self) -> Self:
        """The same, with the parameters of an ellipse or ellipsoid."""
        return replace(self, stretch=np.zeros(len(stretch_basis(self.dim)))) if self.is_round else self

    def nearness(self, other: "Lesion") -> float:
        """About the larger one's highest level in the smaller. It is positive if they overlap."""
        small, large = sorted([self, other], key=lambda lesion: lesion.radius)
        towards = (large.center - small.center) @ small.frame
        nearest = small.center + towards @ small.frame / (np.linalg.norm(towards) + TINY)
        return float(large.level(np.array([nearest, small.center])).max())

    def inclusion(self) -> Inclusion:
        """The whole ellipsoid, without error bars."""
        found, (semi_axes, axes) = Inclusion(self.center, float(self.radius), contrast=self.contrast.value), self.axes
        if self.is_round:
            return found
        if self.dim == 2:
            return replace(found, semi_axes=semi_axes, angle=(math.degrees(math.atan2(*axes[0, ::-1])) + 90) % 180 - 90)
        return replace(found, semi_axes=semi_axes, axes=np.where(axes.sum(axis=1, keepdims=True) < 0, -axes, axes))


@cache
def stretch_basis(dim: int) -> np.ndarray:
    """An orthonormal basis of the symmetric, traceless matrices."""
    shears = [np.outer(a, b) + np.outer(b, a) for a, b in combinations(np.eye(dim), 2)]
    stretches = [np.diag([1.0] * count + [-count] + [0] * (dim - count - 1)) for count in range(1, dim)]
    return np.array([matrix / np.linalg.norm(matrix) for matrix in shears + stretches])


def stretch_matrices(stretches: np.ndarray, dim: int) -> np.ndarray:
    """The symmetric matrix of determinant 1 for a stretch, or for each row of stretches."""
    logs, vectors = np.linalg.eigh(np.tensordot(stretches, stretch_basis(dim), 1))
    return vectors * np.exp(logs)[..., None, :] @ vectors.swapaxes(-1, -2)
