"""A mesh of triangles or tetrahedra as plain arrays."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, suggestion
from .curves import evenly_along
from .points import bounding_box, farthest_points, shares
from .shape import Shape
from .shell import Shell
from .smoothing import bulges
from .surface import Surface
from .tags import ENTITIES, PHYSICAL, Groups, Tag, tagged
from .trees import search_tree

if TYPE_CHECKING:
    from firedrake import MeshGeometry

# The facets of a positively oriented cell, each with its normal pointing outwards.
_FACETS = {2: [[0, 1], [1, 2], [2, 0]], 3: [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]]}
# A curved cell bulges past its straight facet by less than this fraction of the facet's width.
_BULGE = 0.1
# Enough centroids to check a source on, however large the mesh.
_INTERIOR_POINTS = 50_000
# Places to choose from for each boundary point; with fewer the spacing is uneven.
_CHOICES = 4
# By dimension, a point's cell is among those of so many nearest centroids, unless the mesh has slivers.
_NEARBY = {2: 6, 3: 24}
# Fibres that openCARP and Chaste keep beside a mesh are named by their file's ending.
_FIBRE_FILES = (".lon", ".ortho", ".axi")


@dataclass(frozen=True, eq=False)
class SimplexMesh(Shape):
    """Cells are positively oriented. `native` is the user's Firedrake mesh, if these arrays describe one.

    Triangles with three coordinates make a surface in space, whose `surface` is itself.
    If `smooth`, the boundary is the smooth surface through its vertices. `warnings` are from reading its file, and
    `facet_groups` are the centroids of the triangles that it tags beside its tetrahedra.
    """

    points: np.ndarray
    cells: np.ndarray
    cell_data: Mapping[str, np.ndarray] = field(default_factory=dict)
    point_data: Mapping[str, np.ndarray] = field(default_factory=dict)
    native: "MeshGeometry | None" = None
    smooth: bool = False
    groups: Groups = field(default_factory=dict)
    warnings: Sequence[str] = ()
    facet_groups: Mapping[Tag, np.ndarray] = field(default_factory=dict)

    @cached_property
    def bounds(self) -> np.ndarray:
        return bounding_box(self.points)

    @property
    def rank(self) -> int:
        return self.cells.shape[1] - 1

    @cached_property
    def volumes(self) -> np.ndarray:
        return signed_volumes(self.points, self.cells)

    @property
    def measure(self) -> float:
        return float(self.volumes.sum())

    @cached_property
    def centroids(self) -> np.ndarray:
        return self.points[self.cells].mean(axis=1)

    @cached_property
    def sizes(self) -> np.ndarray:
        """The edge of the regular simplex with each cell's measure."""
        return (self.volumes / regular_volume(self.rank)) ** (1 / self.rank)

    def sizes_at(self, points: np.ndarray) -> np.ndarray:
        """The size of the cell whose centroid is nearest to each point."""
        return self.sizes[search_tree(self.centroids).query(points)[1]]

    @cached_property
    def slopes(self) -> np.ndarray:
        """For each cell, the matrix that takes a linear function's values at its corners to its gradient."""
        edges = self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]
        return _inverse(edges) @ np.column_stack([-np.ones(self.rank), np.eye(self.rank)])

    @cached_property
    def facets(self) -> tuple[np.ndarray, np.ndarray]:
        """Every facet of every cell, and a number that two copies of the same facet share."""
        facets = self.cells[:, _FACETS[self.rank]].reshape(-1, self.rank)
        return facets, row_numbers(np.sort(facets, axis=1))

    @property
    def outer_facets(self) -> np.ndarray:
        """Those that belong to one cell only."""
        facets, numbers = self.facets
        return facets[np.bincount(numbers, minlength=1)[numbers] == 1]

    @cached_property
    def surface(self) -> Surface:
        if self.rank < self.dim:
            return Shell(self.points, self.cells)
        used, renumbered = np.unique(self.outer_facets, return_inverse=True)
        return Surface(self.points[used], renumbered.reshape(-1, self.dim))

    def project(self, points: np.ndarray) -> np.ndarray:
        closest, facet = self.surface.nearest(points)
        if self.smooth:
            return closest + bulges(self.surface, closest, facet)
        if self.native is None or self.native.ufl_coordinate_element().embedded_superdegree == 1:
            return closest
        # A point this close to a straight facet may be on the curved boundary already.
        bulge = _BULGE * self.surface.areas[facet] ** (1 / (self.dim - 1))
        return np.where((np.linalg.norm(points - closest, axis=1) < bulge)[:, None], points, closest)

    def contains(self, points: np.ndarray) -> np.ndarray:
        return self.surface.encloses(points) if self.rank < self.dim else self.surface.depth(points) > 0

    def depth(self, points: np.ndarray) -> np.ndarray:
        return super().depth(points) if self.rank < self.dim else self.surface.depth(points)

    def interior_points(self) -> np.ndarray:
        return self.centroids[:: 1 + len(self.cells) // _INTERIOR_POINTS]

    def rim(self) -> np.ndarray:
        return self.surface.vertices

    def boundary_loops(self, count: int) -> list[np.ndarray]:
        surface, loops = self.surface, self.surface.loops()
        counts = shares(count, [surface.areas[loop].sum() for loop in loops])
        return [evenly_along(surface.corners[loop, 0], n) for loop, n in zip(loops, counts, strict=True) if n]

    def boundary_points(self, count: int) -> np.ndarray:
        if self.dim == 2:
            return np.vstack(self.boundary_loops(count))
        surface = self.surface
        options = surface.centroids
        if len(options) < _CHOICES * count:
            random = np.random.default_rng(0)
            facets = random.choice(len(options), _CHOICES * count, p=surface.areas / surface.areas.sum())
            options = np.einsum("fc,fcd->fd", random.dirichlet([1, 1, 1], len(facets)), surface.corners[facets])
        return options[farthest_points(options, count)]

    def only(self, kept: np.ndarray) -> "SimplexMesh":
        """These of the cells, without their fields."""
        used, cells = np.unique(self.cells[kept], return_inverse=True)
        return SimplexMesh(self.points[used], cells.reshape(-1, self.rank + 1))

    def annotated(self, **changes: object) -> "SimplexMesh":
        """The same cells with other fields, groups or warnings. What is known of their geometry is kept."""
        mesh = copy(self)
        vars(mesh).update(changes)
        return mesh

    def region(self, tag: Tag, name: str | None) -> np.ndarray:
        """Which cells carry the tag, in the named cell field or in the only one that has it."""
        entities = self.cell_data.get(ENTITIES, ())
        if name is None and isinstance(tag, int) and tag not in self.groups.get(PHYSICAL, ()) and tag in entities:
            name = ENTITIES
        try:
            return np.isin(np.arange(len(self.cells)), tagged(self.cell_data, self.groups, [tag], name))
        except InputError as error:  # its cells may have been left out
            raise InputError(". ".join([str(error), *self.warnings])) from None

    def corner_vectors(self, name: str) -> np.ndarray:
        """A field of directions at each cell's corners, with signs that agree within the cell."""
        vectors = {key: values[self.cells] for key, values in self.point_data.items() if values.ndim == 2}
        vectors |= {key: values[:, None] for key, values in self.cell_data.items() if values.ndim == 2}
        if name in ("fibre", "fiber", "fibres", "fibers") and name not in vectors:
            name = next((ending for ending in _FIBRE_FILES if ending in vectors), name)
        if name not in vectors or vectors[name].shape[2] < self.dim:
            remedy = suggestion(name, vectors) if vectors else "it has none, so give the fibres as expressions"
            raise InputError(f"the mesh has no vector field {name!r}; {remedy}")
        corners = np.broadcast_to(vectors[name][..., : self.dim], (*self.cells.shape, self.dim)).astype(float)
        if not np.isfinite(corners).all():
            raise InputError(f"the field {name!r} has undefined entries; use a zero vector where there is no fibre")
        lengths = np.linalg.norm(corners, axis=2, keepdims=True)
        corners /= np.where(lengths > 0, lengths, 1)
        leading = np.take_along_axis(corners, lengths.argmax(axis=1, keepdims=True), axis=1)
        return corners * np.where(np.sum(corners * leading, axis=2, keepdims=True) < 0, -1, 1)

    def barycentric(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Coordinates of points[i, j] in cell cells[i]."""
        corners = self.points[self.cells[cells]]
        later = (points - corners[:, :1]) @ _inverse(corners[:, 1:] - corners[:, :1])
        return np.concatenate([1 - later.sum(axis=2, keepdims=True), later], axis=2)

    def holding(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cell that each point is in, or that it lies nearest outside of; and its barycentric coordinates there."""
        if self.rank < self.dim:
            near = self.surface.nearest(points)[1][:, None]
        else:
            near = search_tree(self.centroids).query(points, range(1, 1 + min(_NEARBY[self.dim], len(self.cells))))[1]
        weights = self.barycentric(near.ravel(), points.repeat(near.shape[1], axis=0)[:, None]).reshape(*near.shape, -1)
        best = np.arange(len(points)), weights.min(axis=2).argmax(axis=1)
        return near[best], weights[best]


def _inverse(edges: np.ndarray) -> np.ndarray:
    """Of each cell's edges as rows. On a surface it is the pseudo-inverse."""
    if edges.shape[1] == edges.shape[2]:
        return np.linalg.inv(edges)
    return edges.swapaxes(1, 2) @ np.linalg.inv(edges @ edges.swapaxes(1, 2))


def regular_volume(dim: int) -> float:
    """The measure of the regular simplex with edges of length 1."""
    return math.sqrt((dim + 1) / 2**dim) / math.factorial(dim)


def signed_volumes(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Triangles in space have no sign."""
    if cells.shape[1] == points.shape[1]:
        return Surface(points, cells).areas
    return np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) / math.factorial(points.shape[1])


def oriented(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    swapped = cells[:, [1, 0, *range(2, cells.shape[1])]]
    return np.where((signed_volumes(points, cells) < 0)[:, None], swapped, cells)


def row_numbers(rows: np.ndarray) -> np.ndarray:
    """A number for each row that equal rows share. Many times quicker than numpy.unique along an axis."""
    order = np.lexsort(rows.T[::-1])
    numbers = np.zeros(len(rows), int)
    numbers[order[1:]] = np.cumsum((rows[order[1:]] != rows[order[:-1]]).any(axis=1))
    return numbers
