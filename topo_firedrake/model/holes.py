"""A built-in domain with holes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from .. import limits
from ..errors import InputError, located
from ..geometry.points import shares
from ..geometry.shape import Shape
from ..geometry.surface import Surface
from . import checks
from .shapes import Ball, Disc, Ellipse, Polygon, Ventricle

# Vertices of the polyline that measures a boundary's length.
_VERTICES = 1024


@dataclass(frozen=True)
class Holed(Shape):
    """A domain with holes, as a slice through the heart is without its ventricles' cavities.

    Parameters
    ----------
    outer : Disc, Ellipse, Polygon, Ball or Ventricle
        The domain before the holes are cut.
    holes : list or tuple of shapes
        At least one: discs, ellipses or polygons in 2D, and balls in 3D.

    Raises
    ------
    InputError
        If a hole is not inside `outer`, or touches its boundary or another hole.
    """

    outer: Shape
    holes: Sequence[Shape]

    def __post_init__(self) -> None:
        if not isinstance(self.outer, Disc | Ellipse | Polygon | Ball | Ventricle):
            raise InputError("only a built-in shape can be given holes; a mesh brings its own")
        if not isinstance(self.holes, list | tuple) or not self.holes:
            raise InputError("holes must be a list of at least one shape")
        limits.require_at_most(len(self.holes), limits.INCLUSIONS, "holes", "use a mesh file")
        checks.store(self, holes=tuple(self.holes))
        for number, hole in enumerate(self.holes, 1):
            with located(f"hole {number}"):
                if not isinstance(hole, Disc | Ellipse | Polygon | Ball) or hole.dim != self.dim:
                    kinds = "a disc, an ellipse or a polygon" if self.dim == 2 else "a ball"
                    raise InputError(f"in a {self.dim}D domain it must be {kinds}")
                if not hole.is_inside(self.outer):
                    raise InputError("it touches or crosses the boundary, or lies outside; move it in or shrink it")
        for (first, a), (second, b) in combinations(enumerate(self.holes, 1), 2):
            if not a.is_apart_from(b):
                raise InputError(f"holes {first} and {second} touch or overlap; move them apart or join them")

    @property
    def parts(self) -> list[Shape]:
        """A list of `outer` and then the holes."""
        return [self.outer, *self.holes]

    @property
    def bounds(self) -> np.ndarray:
        return self.outer.bounds

    @property
    def measure(self) -> float:
        return self.outer.measure - sum(hole.measure for hole in self.holes)

    def project(self, points: np.ndarray) -> np.ndarray:
        options = np.array([part.project(points) for part in self.parts])
        return options[np.linalg.norm(options - points, axis=2).argmin(axis=0), np.arange(len(points))]

    def contains(self, points: np.ndarray) -> np.ndarray:
        return self.outer.contains(points) & ~np.any([hole.contains(points) for hole in self.holes], axis=0)

    def rim(self) -> np.ndarray:
        return np.vstack([part.rim() for part in self.parts])

    def boundary_points(self, count: int, part: str = "all") -> np.ndarray:
        """Points spread evenly over the boundary: first over that of `outer`, and then over each hole's.

        Parameters
        ----------
        count : int
            How many points in all.
        part : {"all", "endocardium", "epicardium"}, default "all"
            The whole boundary, that of the holes, or that of `outer`.

        Returns
        -------
        ndarray, shape (count, dim)
        """
        return np.vstack(self.boundary_loops(count, part))

    def boundary_loops(self, count: int, part: str = "all") -> list[np.ndarray]:
        """The `boundary_points`, shared among `outer` and the holes by their boundaries' lengths or areas.

        Parameters
        ----------
        count : int
            How many points in all.
        part : {"all", "endocardium", "epicardium"}, default "all"
            The whole boundary, that of the holes, or that of `outer`.

        Returns
        -------
        list of ndarray, each of shape (n, dim)
            One array for each of those shapes that gets any points.
        """
        chosen = {"all": slice(None), "epicardium": slice(1), "endocardium": slice(1, None)}[part]
        counts = shares(count, self._areas[chosen])
        return [shape.boundary_points(n) for shape, n in zip(self.parts[chosen], counts, strict=True) if n]

    @cached_property
    def _areas(self) -> list[float]:
        if self.dim == 2:
            return [Surface.polygon(part.boundary_points(_VERTICES)).areas.sum() for part in self.parts]
        return [part.area for part in self.parts if isinstance(part, Ball | Ventricle)]
