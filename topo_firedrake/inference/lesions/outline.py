"""A closed curve as a short Fourier series, z(t) = Σ c_k exp(i k t), with a penalty on its roughness."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...geometry.curves import crosses_itself, evenly_along
from ...geometry.surface import Surface
from ...model.shapes import Polygon

_ORDERS = np.array([0, 1, *(sign * k for k in range(1, 8) for sign in (-1, 1) if sign * k != 1)])
_VERTICES = 48
_WAVES = np.exp(2j * np.pi * np.outer(np.arange(_VERTICES) / _VERTICES, _ORDERS))
# The prior: c_k / |c_1| has this spread over |k|^1.5, between a smooth curve's decay and a polygon's.
# The centre c_0 and the size c_1 are free.
_SPREAD = 0.08
# The spread itself is uncertain, as in Student's t with this many degrees of freedom: the penalty eases off once the
# data prove the outline rough.
_FREEDOM = 8
_STIFFNESS = np.repeat(np.where((_ORDERS == 0) | (_ORDERS == 1), 0, np.abs(_ORDERS) ** 1.5 / _SPREAD), 2)

PARAMETERS = 2 * len(_ORDERS)
# The first parameters are those of an ellipse: c_0, c_1 and c_-1.
ELLIPTICAL = np.arange(PARAMETERS) < 6
# How each vertex moves with each parameter: the real and imaginary parts of the coefficients in turn.
MOTIONS = (
    np.ascontiguousarray(np.stack([_WAVES.T, 1j * _WAVES.T], axis=1)).view(float).reshape(PARAMETERS, _VERTICES, 2)
)


@dataclass(frozen=True, eq=False)
class Outline:
    parameters: np.ndarray

    @classmethod
    def through(cls, curve: np.ndarray) -> "Outline":
        """The series nearest to a closed polyline."""
        points = evenly_along(curve, _VERTICES)
        if Surface.polygon(points).enclosed_measure < 0:
            points = points[::-1]
        return cls((points @ [1, 1j] @ _WAVES.conj() / _VERTICES).view(float))

    @classmethod
    def circle(cls, center: np.ndarray, radius: float) -> "Outline":
        return cls(np.pad([*center, radius], (0, PARAMETERS - 3)))

    @property
    def center(self) -> np.ndarray:
        return self.parameters[:2]

    @property
    def size(self) -> float:
        return float(np.hypot(*self.parameters[2:4]))

    @cached_property
    def vertices(self) -> np.ndarray:
        return np.tensordot(self.parameters, MOTIONS, 1)

    @cached_property
    def polygon(self) -> Polygon:
        return Polygon(tuple(map(tuple, self.vertices)))

    def is_simple(self) -> bool:
        """Whether it encloses an area, with no crossing and no neck or spike too thin to mesh."""
        surface = Surface.polygon(self.vertices)
        across = np.linalg.norm(self.vertices[:, None] - self.vertices, axis=2)
        lengths = np.cumsum(surface.areas) - surface.areas
        around = np.abs(lengths[:, None] - lengths)
        if (
            across < 0.04 * np.minimum(around, surface.areas.sum() - around)
        ).any() or surface.areas.min() < 1e-3 * self.size:
            return False
        return surface.enclosed_measure > 0.3 * self.size**2 and not crosses_itself(self.vertices)

    def scaled(self, factor: float) -> "Outline":
        return Outline(np.append(self.center, factor * self.parameters[2:]))

    @cached_property
    def _roughness(self) -> np.ndarray:
        return _STIFFNESS * self.parameters / self.size

    @property
    def penalty(self) -> float:
        """-2 log prior. It is zero for a circle, and does not depend on the size."""
        return _FREEDOM * float(np.log1p(self._roughness @ self._roughness / _FREEDOM))

    def penalty_model(self) -> tuple[np.ndarray, np.ndarray]:
        """Half the penalty's Gauss-Newton Hessian, and half its gradient."""
        rows = np.diag(_STIFFNESS / self.size)
        rows[2:4] -= np.outer(self.parameters[2:4], self._roughness) / self.size**2
        easing = 1 + self._roughness @ self._roughness / _FREEDOM
        return rows @ rows.T / easing, rows @ self._roughness / easing

    def principal_axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The spreads of the vertices, largest first, and their directions as rows."""
        _, spreads, directions = np.linalg.svd(self.vertices - self.center, full_matrices=False)
        return spreads / np.sqrt(_VERTICES), directions
