"""What can be asked of any region, whether a formula or a mesh describes it."""

from abc import ABC, abstractmethod

import numpy as np

# Random points in the bounding box: enough to put hundreds into a thin wall.
_TRIAL_POINTS = 8192
# A point every half degree shows any crossing of two curved boundaries that a mesh could resolve.
_RIM_POINTS = 720
# Boundaries closer than this fraction of a shape's half-width touch, as far as netgen can tell.
_TOUCHING = 1e-4


class Shape(ABC):
    """A bounded region of the plane or of space."""

    @property
    @abstractmethod
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner of the bounding box."""

    @property
    @abstractmethod
    def measure(self) -> float:
        """Area or volume."""

    @abstractmethod
    def project(self, points: np.ndarray) -> np.ndarray:
        """The closest points of the boundary."""

    @abstractmethod
    def contains(self, points: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def boundary_points(self, count: int) -> np.ndarray:
        """Points spread evenly over the boundary; in order along it for a 2D shape."""

    def boundary_loops(self, count: int) -> list[np.ndarray]:
        """Those points, parted by the closed curves of a 2D boundary."""
        return [self.boundary_points(count)]

    @property
    def dim(self) -> int:
        return self.bounds.shape[1]

    @property
    def half_width(self) -> float:
        return float(np.ptp(self.bounds, axis=0).max()) / 2

    def depth(self, points: np.ndarray) -> np.ndarray:
        """Distance from the boundary: positive inside, negative outside."""
        return np.linalg.norm(self.project(points) - points, axis=1) * np.where(self.contains(points), 1, -1)

    def interior_points(self) -> np.ndarray:
        """A few thousand points spread over the region, the same on every call."""
        points = np.random.default_rng(0).uniform(self.bounds[0], self.bounds[1], size=(_TRIAL_POINTS, self.dim))
        return points[self.contains(points)]

    def rim(self) -> np.ndarray:
        """Points of the boundary that are dense enough to stand for it, with any corners."""
        return self.boundary_points(_RIM_POINTS)

    def is_inside(self, other: "Shape") -> bool:
        is_clear = other.depth(self.rim()).min() > _TOUCHING * self.half_width
        return bool(is_clear and not self.contains(other.rim()).any())

    def reaches_into(self, other: "Shape") -> bool:
        gap = _TOUCHING * min(self.half_width, other.half_width)
        return bool(other.depth(self.rim()).max() > gap or self.contains(other.interior_points()).any())

    def is_apart_from(self, other: "Shape") -> bool:
        gap = _TOUCHING * min(self.half_width, other.half_width)
        if (self.bounds[0] > other.bounds[1] + gap).any() or (other.bounds[0] > self.bounds[1] + gap).any():
            return True
        return bool(max(self.depth(other.rim()).max(), other.depth(self.rim()).max()) < -gap)
