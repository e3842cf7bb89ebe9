"""Planes through a domain, and what they cut."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..geometry.points import bounding_box
from ..geometry.surface import Surface
from ..model.results import CIRCLE, Map

PLANES = [0, 1], [0, 2], [1, 2]
# Points across a slice, which leave no visible steps.
_SLICE_POINTS = 100
# Rounds that give a map back what smoothing takes from its peaks.
_SHARPENINGS = 2
# So many of the points nearest to one on the boundary include some inside the tissue.
_NEARBY = 50


@dataclass(frozen=True, eq=False)
class Slice:
    """The plane of two `axes` through `origin`. Of a 2D domain it is the whole."""

    surface: Surface
    origin: np.ndarray
    axes: list[int]

    @classmethod
    def plan(cls, surface: Surface) -> "Slice":
        return cls(surface, np.zeros(2), PLANES[0])

    @property
    def normal(self) -> int:
        return 3 - sum(self.axes)

    @cached_property
    def boundary(self) -> Surface:
        """Closed curves in the plane. Those around a cavity run against those around the tissue."""
        if self.surface.dim == 2:
            return self.surface
        vertices = self.surface.vertices
        heights = vertices[:, self.normal] - self.origin[self.normal]
        edges = np.stack([self.surface.facets, np.roll(self.surface.facets, -1, axis=1)], axis=2)
        start, end = (heights[edges[..., side]] > 0 for side in (0, 1))
        # A facet that is cut has one edge that rises through the plane and one that falls, and shares each.
        crossed = np.stack([edges[~start & end], edges[start & ~end][:, ::-1]], axis=1).reshape(-1, 2)
        shared, segments = np.unique(crossed, axis=0, return_inverse=True)
        low, high = shared.T
        fractions = (heights[low] / (heights[low] - heights[high]))[:, None]
        points = vertices[low] + fractions * (vertices[high] - vertices[low])
        return Surface(points[:, self.axes], segments.reshape(-1, 2))

    @property
    def curves(self) -> list[np.ndarray]:
        return [self.boundary.corners[loop, 0] for loop in self.boundary.loops()]

    @property
    def box(self) -> np.ndarray:
        """The corners of the whole domain as seen from the normal, which show where in it the slice lies."""
        return bounding_box(self.surface.vertices)[:, self.axes]

    def in_space(self, points: np.ndarray) -> np.ndarray:
        places = np.tile(self.origin.astype(float), (len(points), 1))
        places[:, self.axes] = points
        return places

    def lattice(self, count: int = _SLICE_POINTS) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points that cover it: their two coordinates in it, and their places in space."""
        low, high = bounding_box(self.boundary.vertices)
        across, up = np.meshgrid(*np.linspace(low, high, count).T)
        return across, up, self.in_space(np.column_stack([across.ravel(), up.ravel()]))

    def sampled(self, field: Map) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A 3D map on the lattice."""
        across, up, places = self.lattice()
        sharp = field
        for _ in range(_SHARPENINGS if field.threshold else 0):  # or a peak above the threshold may show below it
            sharp = replace(field, values=sharp.values + field.values - sharp.at(field.points))
        return across, up, np.minimum(sharp.at(places), field.values.max()).reshape(across.shape)

    def ellipse(self, center: np.ndarray, frame: np.ndarray) -> np.ndarray | None:
        """Where the plane meets an ellipsoid with these semi-axes, if it does."""
        if len(center) == 2:
            return center + CIRCLE @ frame
        spread, plane, normal = frame.T @ frame, self.axes, self.normal
        lean, height = spread[plane, normal] / spread[normal, normal], self.origin[normal] - center[normal]
        left = 1 - height**2 / spread[normal, normal]
        if left <= 0:
            return None
        within = spread[plane][:, plane] - np.outer(lean, lean) * spread[normal, normal]
        return center[plane] + lean * height + CIRCLE @ np.linalg.cholesky(left * within).T


def in_tissue(surface: Surface, point: np.ndarray, among: np.ndarray) -> np.ndarray:
    """One of these places near a point of the boundary, as a plane through that may only touch the tissue."""
    near = among[np.argsort(np.linalg.norm(among - point, axis=1))[:_NEARBY]]
    depths = surface.depth(near)
    return near[np.argmax(depths >= depths.max() / 2)]
