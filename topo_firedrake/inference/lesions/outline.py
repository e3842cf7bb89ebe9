"""A lesion in the plane as a short Fourier series, z(t) = Σ c_k exp(i k t), with a prior on its roughness."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...geometry.curves import crosses_itself, evenly_along
from ...geometry.points import equivalent_radius
from ...geometry.surface import Surface
from ...model import checks
from ...model.results import Inclusion
from ...model.shapes import Polygon
from .contrast import STATED, Contrast
from .ellipsoid import EllipsoidLesion
from .lesion import Lesion, Prior

# Order 7 rounds a corner off by about what good data resolve, and each of its waves then has seven vertices.
_HIGHEST_ORDER, _VERTICES = 7, 48
_ORDERS = np.array([0, *(sign * order for order in range(1, _HIGHEST_ORDER + 1) for sign in (1, -1))])
_WAVES = np.exp(2j * np.pi * np.outer(np.arange(_VERTICES) / _VERTICES, _ORDERS))
# How each vertex moves with each parameter: the real and imaginary parts of the coefficients in turn.
_MOTIONS = np.ascontiguousarray(np.stack([_WAVES.T, 1j * _WAVES.T], axis=1)).view(float).reshape(-1, _VERTICES, 2)
# The first parameters are those of an ellipse: c_0, c_1 and c_-1.
_ELLIPTICAL = 6
# The prior: c_k / |c_1| has this spread over |k| to this power, between a smooth curve's decay and a polygon's.
# The centre c_0 and the size c_1 are free.
_SPREAD, _DECAY = 0.08, 1.5
_STIFFNESS = np.repeat(np.where((_ORDERS == 0) | (_ORDERS == 1), 0, np.abs(_ORDERS) ** _DECAY / _SPREAD), 2)
# The spread itself is uncertain, as in Student's t with this many degrees of freedom: the prior eases off once the
# data prove the outline rough.
_FREEDOM = 8
# Lengths below are in radii. The signal is roughly linear over this much of a root-mean-square motion.
_LINEAR = 0.4
# To be meshed, an outline needs this gap to the boundary and to others, edges this long, this area, and necks and
# spikes as wide as this share of the way round them. It shrinks by this factor, so many times, to find room.
_GAP, _SHORTEST_EDGE, _LEAST_AREA, _THINNEST = 0.05, 1e-3, 0.3, 0.04
_SHRINKING, _TRIES = 0.85, 15
# A further lesion this near is a bump on this one. An ellipse this near mostly fills in a corner that a free outline
# will reach. Outlines this near are tried as one.
_COVERED, _CLINGING, _JOINED = 0.2, 0.7, 0.5
# An outline this many times longer than wide is tried as two discs of this radius.
_ELONGATED, _HALF = 1.8, 0.6


@dataclass(frozen=True, eq=False)
class OutlineLesion(Lesion):
    """With only the first of the parameters it is an ellipse, and with all it is free. A free contrast comes last."""

    surface: Surface  # of the domain
    parameters: np.ndarray
    contrast: Contrast = STATED
    center: np.ndarray = field(init=False)
    radius: float = field(init=False)

    def __post_init__(self) -> None:
        checks.store(self, center=self.parameters[:2], radius=math.hypot(*self.parameters[2:4]))

    @classmethod
    def disc(cls, surface: Surface, center: np.ndarray, radius: float, contrast: Contrast = STATED) -> Self:
        return cls(surface, np.array([*center, radius, 0, 0, 0]), contrast)

    @classmethod
    def ellipse(cls, lesion: EllipsoidLesion) -> Self:
        (long, short), (direction, _) = lesion.axes
        return cls(
            lesion.surface,
            np.hstack([lesion.center, *np.outer([long + short, long - short], direction) / 2]),
            lesion.contrast,
        )

    @property
    def is_free(self) -> bool:
        return len(self.parameters) > _ELLIPTICAL

    def freed(self) -> Self:
        return replace(self, parameters=np.pad(self.parameters, (0, len(_MOTIONS) - len(self.parameters))))

    @property
    def motions(self) -> np.ndarray:
        """Indexed by parameter, vertex and axis."""
        return _MOTIONS[: len(self.parameters)]

    @property
    def growth(self) -> np.ndarray:
        """The step that, to first order, doubles its area."""
        return np.append([0, 0], self.parameters[2:]) / 2

    @cached_property
    def outline(self) -> Surface:
        return Surface.polygon(np.tensordot(self.parameters, self.motions, 1))

    @property
    def polygon(self) -> Polygon:
        return Polygon(tuple(map(tuple, self.outline.vertices)))

    @property
    def scales(self) -> np.ndarray:
        return np.append(np.full(len(self.parameters), _LINEAR * self.radius), self.contrast.scales)

    @cached_property
    def prior(self) -> Prior:
        """It costs nothing for a circle, and does not depend on the size."""
        stiffness = _STIFFNESS[: len(self.parameters)] / self.radius
        roughness, rows = stiffness * self.parameters, np.diag(stiffness)
        rows[2:4] -= np.outer(self.parameters[2:4], roughness) / self.radius**2
        easing = 1 + roughness @ roughness / _FREEDOM
        return self.contrast.added_to(Prior(_FREEDOM * math.log(easing), roughness / easing**0.5, rows / easing**0.5))

    def moved(self, step: np.ndarray, spacing: float) -> Self | None:
        moved = replace(
            self, parameters=self.parameters + step[: len(self.parameters)], contrast=self.contrast.moved(step[-1])
        )
        return moved if moved._can_be_meshed() else None

    def _can_be_meshed(self) -> bool:
        outline, vertices = self.outline, self.outline.vertices
        along = np.cumsum(outline.areas) - outline.areas
        around, across = np.abs(along[:, None] - along), np.linalg.norm(vertices[:, None] - vertices, axis=2)
        return bool(
            (across >= _THINNEST * np.minimum(around, outline.areas.sum() - around)).all()
            and outline.areas.min() > _SHORTEST_EDGE * self.radius
            and outline.enclosed_measure > _LEAST_AREA * self.radius**2
            and not crosses_itself(vertices)
            and min(self.surface.depth(vertices).min(), self._distance(self.surface.vertices)) > _GAP * self.radius
        )

    def _distance(self, points: np.ndarray) -> float:
        return float(-self.outline.depth(points).max())

    def _gap(self, other: Self) -> float:
        return min(self._distance(other.outline.vertices), other._distance(self.outline.vertices))

    def covers(self, points: np.ndarray) -> np.ndarray:
        return self.outline.depth(points) > -_COVERED * self.radius

    def crowds(self, other: Self) -> bool:
        return not self.is_free and self._gap(other) < _CLINGING * max(self.radius, other.radius)

    def collides(self, other: Self) -> bool:
        return self._gap(other) < _GAP * min(self.radius, other.radius)

    def _scaled(self, factor: float) -> Self:
        return replace(self, parameters=np.append(self.center, factor * self.parameters[2:]))

    def fitted_among(self, others: Sequence[Self]) -> Self | None:
        trials = (trial for trial in map(self._scaled, _SHRINKING ** np.arange(_TRIES)) if trial._can_be_meshed())
        return next((trial for trial in trials if not any(map(trial.collides, others))), None)

    def is_plain_beside(self, simpler: Self) -> bool:
        return len(self.scales) > len(simpler.scales) and self.contrast.is_near_stated(is_round=False)

    def richer(self, *, is_rough: bool) -> list[Self]:
        """An ellipse would take another contrast for the corners that it lacks."""
        return [replace(self, contrast=freed) for freed in self.contrast.richer() if self.is_free]

    def simpler(self) -> list[Self]:
        return [replace(self, contrast=stated) for stated in self.contrast.simpler() if self.is_free]

    def halves(self) -> Iterator[list[Self]]:
        _, (long, short), (direction, _) = np.linalg.svd(self.outline.vertices - self.center, full_matrices=False)
        if self.is_free and long > _ELONGATED * short:
            arm = long / _VERTICES**0.5 * direction * math.copysign(1, direction.sum())
            yield [
                self.disc(self.surface, self.center + side * arm, _HALF * self.radius, self.contrast).freed()
                for side in (-1, 1)
            ]

    def joined(self, other: Self) -> Self | None:
        """Their convex hull, shrunk to their area."""
        if not self.is_free or self._gap(other) > _JOINED * min(self.radius, other.radius):
            return None
        from scipy.spatial import ConvexHull

        hull = ConvexHull(np.vstack([self.outline.vertices, other.outline.vertices]))
        curve = evenly_along(hull.points[np.roll(hull.vertices, -hull.vertices.argmin())], _VERTICES) @ [1, 1j]
        area = self.outline.enclosed_measure + other.outline.enclosed_measure
        whole = replace(self, parameters=(curve @ _WAVES.conj() / _VERTICES).view(float))
        return whole._scaled(math.sqrt(area / hull.volume))

    def inclusion(self) -> Inclusion:
        center, area = np.array(self.polygon.center), self.outline.enclosed_measure
        return Inclusion(
            center,
            float(equivalent_radius(area, 2)),
            outline=self.outline.vertices,
            area=area,
            contrast=self.contrast.value,
        )
