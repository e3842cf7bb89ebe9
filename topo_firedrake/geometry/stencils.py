"""First and second derivatives along a surface, by differences."""

from dataclasses import dataclass

import numpy as np

from .surface import Surface

# A direction that no facet of a plain shape is normal to, from which tangents are built.
_SKEW = np.array([0.3617, 0.5483, 0.7540])

# Slopes along the boundary are taken over this fraction of the domain's half-width, as electrodes are misplaced.
STEP = 0.01


@dataclass(frozen=True, eq=False)
class Stencil:
    centers: np.ndarray
    surface: Surface
    step: float

    @property
    def points(self) -> np.ndarray:
        """A step either way along each tangent, and in 3D along their sum. The caller puts them on the surface."""
        normals = self.surface.normals[self.surface.nearest(self.centers)[1]]
        if self.surface.dim == 2:
            arms = [normals[:, ::-1] * [-1, 1]]
        else:
            first = np.cross(normals, _SKEW)
            first /= np.linalg.norm(first, axis=1, keepdims=True)
            arms = [first, second := np.cross(normals, first), first + second]
        return np.vstack([self.centers + side * self.step * arm for arm in arms for side in (1, -1)])

    def derivatives(self, values: np.ndarray) -> np.ndarray:
        """From values at the centres and then at the points: value, slopes, and the second derivatives row by row."""
        middle, *others = values.reshape(-1, len(self.centers), *values.shape[1:])
        ahead, behind = np.array(others[::2]), np.array(others[1::2])
        slopes, bends = (ahead - behind) / (2 * self.step), (ahead - 2 * middle + behind) / self.step**2
        if self.surface.dim == 2:
            return np.array([middle, *slopes, *bends])
        twist = (bends[2] - bends[0] - bends[1]) / 2
        return np.array([middle, *slopes[:2], bends[0], twist, twist, bends[1]])
