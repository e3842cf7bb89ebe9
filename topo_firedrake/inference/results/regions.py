"""The parts of the domain that lesions cover, as inclusions with outlines or surfaces and error bars."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ...geometry import bisection
from ...geometry.defects import cell_pieces
from ...geometry.points import ROUNDING, equivalent_radius, farthest_points
from ...geometry.shell import Shell
from ...geometry.simplices import SimplexMesh
from ...geometry.surface import Surface
from ...geometry.trees import search_tree
from ...limits import TINY
from ...model.results import Inclusion
from ..forward import FullModel
from ..lesions.contrast import Z_95
from ..posterior.fit import Fit

# Cells with a corner above this level are halved before they are cut, so that flat facets lose little of the measure.
_NEAR = -0.3
# A vertex was cut at a lesion's edge if the level there is below this.
_ON_EDGE = 0.01
# A part with less than this share of its lesion's measure is a ripple of the level, and no inclusion.
_CRUMB = 0.02
# A lesion goes through the wall if a line in it is within this cosine of the wall's normals at both its ends.
_ACROSS = 0.8
# Places enough to find such a pair.
_WALL_POINTS = 200
# Dents on a free shape's far side hardly show, and in 2D are deeper than its prior expects. This factor widens its
# error bars, by dimension. It was chosen on the seeds 0 and 7 of `scripts/shapes.py`.
_WIDENING = {2: 1.5, 3: 1.0}


@dataclass(frozen=True, eq=False)
class Regions:
    """Of a fit by a `FullModel`.

    Attributes
    ----------
    covariance : array (parameters, parameters)
    displacement : float
        The root mean square of a further shift of all lesions.
    """

    fit: Fit
    covariance: np.ndarray
    displacement: float = 0.0

    def levels(self, points: np.ndarray) -> np.ndarray:
        return np.array([lesion.level(points) for lesion in self.fit.lesions])

    def level(self, points: np.ndarray) -> np.ndarray:
        return self.levels(points).max(axis=0)

    @property
    def _model(self) -> FullModel:
        return cast(FullModel, self.fit.model)

    @property
    def _mesh(self) -> SimplexMesh:
        return cast(SimplexMesh, self.fit.prediction.mesh)

    @cached_property
    def inclusions(self) -> list[Inclusion]:
        return largest_first(self._inclusion(body, owner) for body, owner in self._parts())

    def numbers(self, points: np.ndarray) -> np.ndarray:
        """The inclusion that each point is in, counted from 1; or 0. Points on the wall count as inside."""
        numbers = np.zeros(len(points), np.int32)
        if self.inclusions and (inside := self.level(points) > 0).any():
            gaps = [search_tree(found.surface_mesh().vertices).query(points[inside])[0] for found in self.inclusions]
            numbers[inside] = 1 + np.argmin(gaps, axis=0)
        return numbers

    def of_lesion(self, index: int) -> Inclusion | None:
        """All of it that lies in the domain, whether or not it touches others."""
        body = self._inside(self.fit.lesions[index].level)
        return None if body is None else self._inclusion(body, index)

    def _inside(self, level: Callable[[np.ndarray], np.ndarray]) -> SimplexMesh | None:
        mesh = self._mesh
        for _ in range(3 if mesh.dim == 2 else 1):
            near = (level(mesh.points)[mesh.cells] > _NEAR).any(axis=1) | (level(mesh.centroids) > _NEAR)
            if not near.any():
                return None
            mesh = bisection.refine_uniformly(bisection.with_parents(mesh.only(near)))
        return bisection.positive_part(mesh, level)

    def _parts(self) -> list[tuple[SimplexMesh, int]]:
        """Each with the lesion that fills most of it. Lesions of the two kinds stay apart."""
        kinds = np.array([lesion.contrast.is_better for lesion in self.fit.lesions])
        return [part for kind in np.unique(kinds) for part in self._parts_of(np.flatnonzero(kinds == kind))]

    def _parts_of(self, chosen: np.ndarray) -> list[tuple[SimplexMesh, int]]:
        def levels(points: np.ndarray) -> np.ndarray:
            return np.array([self.fit.lesions[index].level(points) for index in chosen])

        if (whole := self._inside(lambda points: levels(points).max(axis=0))) is None:
            return []
        pieces, owners = cell_pieces(whole), levels(whole.centroids).argmax(axis=0)
        shares = np.zeros((pieces.max() + 1, len(chosen)))
        np.add.at(shares, (pieces, owners), whole.volumes)
        kept = np.flatnonzero((shares > _CRUMB * shares.sum(axis=0)).any(axis=1))
        return [(whole.only(pieces == piece), int(chosen[shares[piece].argmax()])) for piece in kept]

    def _motions(self, points: np.ndarray) -> np.ndarray:
        """How far the surface moves outwards at these of its points, with each parameter."""
        fit, owners = self.fit, self.levels(points).argmax(axis=0)
        motions = np.zeros((len(points), len(fit.scales)))
        for index, (lesion, own) in enumerate(zip(fit.lesions, fit.slices, strict=True)):
            slopes = lesion.slopes(points[owners == index])
            gradients = lesion.gradients(points[owners == index])
            if lesion.surface.rank < lesion.dim and len(gradients):  # its edge moves along the domain
                normals = lesion.surface.normals[lesion.surface.nearest(points[owners == index])[1]]
                gradients = np.cross(gradients, normals)
            steepness = np.linalg.norm(gradients, axis=1, keepdims=True)
            motions[owners == index, own.start : own.start + slopes.shape[1]] = slopes / (steepness + TINY)
        return motions

    def _inclusion(self, body: SimplexMesh, owner: int) -> Inclusion:
        """The error bars follow from how each parameter moves the surface."""
        fit, mesh, dim = self.fit, self._mesh, body.dim
        surface, areas, wall = self._edge(body) if body.rank == dim else self._edge_of_patch(body)
        measure, center, rank = surface.enclosed_measure, surface.enclosed_centroid, body.rank
        radius = float(equivalent_radius(measure, rank))
        # One more parameter stands for the mesh's bias, which moves the whole surface alike.
        sizes = mesh.sizes_at(surface.vertices)
        bias = self._model.surface_error(fit.lesions[owner], wall != "none") * areas @ sizes / (areas.sum() + TINY)
        motions = np.full((len(areas), len(fit.scales) + 1), bias)
        motions[areas > 0, :-1] = self._motions(surface.vertices[areas > 0])
        covariance, shifted = np.pad(self.covariance, (0, 1)), self.displacement**2 / dim
        covariance[-1, -1] = 1
        covariance *= _WIDENING[dim] ** 2 if fit.lesions[owner].is_free_form else 1
        growth, travel = areas @ motions / measure, (surface.vertices - center).T * areas @ motions / measure
        reach = min(Z_95 * math.sqrt(growth @ covariance @ growth), math.log(1 / ROUNDING))
        low, high = np.minimum(measure * np.exp([-reach, reach]), self._model.domain.measure).tolist()
        band = Z_95 * np.sqrt(np.sum(motions @ covariance * motions, axis=1) + shifted) * (areas > 0)
        contrast, last = fit.lesions[owner].contrast, fit.slices[owner].stop - 1
        found = Inclusion(
            center + travel[:, :-1] @ fit.step,
            radius,
            center_covariance=travel @ covariance @ travel.T + (shifted + bias**2) * np.eye(dim),
            radius_interval=(radius * (low / measure) ** (1 / rank), radius * (high / measure) ** (1 / rank)),
            significance=float(fit.scores[owner]),
            contrast=contrast.value,
            contrast_interval=contrast.interval(self.covariance[last, last] ** 0.5) if contrast.is_free else None,
            wall=wall,
        )
        if dim == 3:
            triangles = {"vertices": surface.vertices, "triangles": surface.facets}
            if rank == 2:
                return replace(found, surface=triangles, area=measure, area_interval=(low, high), band=band)
            return replace(found, surface=triangles, volume=measure, volume_interval=(low, high), band=band)
        loops = _loops(surface)
        outline, *holes = (surface.vertices[loop] for loop in loops)
        band = band[np.concatenate(loops)]
        return replace(found, outline=outline, holes=holes or None, area=measure, area_interval=(low, high), band=band)

    def _edge(self, body: SimplexMesh) -> tuple[Surface, np.ndarray, str]:
        """Its boundary; each vertex's share of the part of that which is free to move; and its place on the wall."""
        surface, on_wall = self._on_domain(body.surface)
        shares = np.repeat(surface.areas[~on_wall] / body.dim, body.dim)
        areas = np.bincount(surface.facets[~on_wall].ravel(), shares, len(surface.vertices))
        return surface, areas, self._wall(surface, on_wall)

    def _edge_of_patch(self, body: SimplexMesh) -> tuple[Surface, np.ndarray, str]:
        """The same on a surface in space, whose openings are its wall."""
        patch = cast(Shell, body.surface)
        is_free = (np.abs(self.level(patch.vertices))[patch.rim] < _ON_EDGE).all(axis=1)
        lengths = np.linalg.norm(np.diff(patch.vertices[patch.rim], axis=1)[:, 0], axis=1) * is_free
        areas = np.bincount(patch.rim.ravel(), lengths.repeat(2) / 2, len(patch.vertices))
        return patch, areas, "none" if is_free.all() else "reaches"

    def _on_domain(self, surface: Surface) -> tuple[Surface, np.ndarray]:
        """With its part of the mesh's flat facets moved onto the true wall; and which of its facets that part is."""
        wall = self._mesh.surface
        on_wall = np.linalg.norm(wall.nearest(surface.centroids)[0] - surface.centroids, axis=1)
        on_wall = on_wall < ROUNDING * (wall.half_width + np.abs(wall.vertices).max())
        vertices, moved = surface.vertices.copy(), np.unique(surface.facets[on_wall])
        if len(moved):
            vertices[moved] = self._model.domain.project(vertices[moved])
        return Surface(vertices, surface.facets), on_wall

    def _wall(self, surface: Surface, on_wall: np.ndarray) -> str:
        if not on_wall.any():
            return "none"
        # The slivers along a cut have no reliable normal.
        facets = np.flatnonzero(on_wall & (surface.areas >= np.median(surface.areas[on_wall]) / 2))
        facets = facets[farthest_points(surface.centroids[facets], min(_WALL_POINTS, len(facets)))]
        places = surface.centroids[facets]
        lines = places[:, None] - places
        leaves = np.einsum("abd,ad->ab", lines, surface.normals[facets]) > _ACROSS * np.linalg.norm(lines, axis=2)
        middles = places[np.argwhere(leaves & leaves.T)].mean(axis=1)
        return "through" if len(middles) and (self.level(middles) > 0).any() else "reaches"


def largest_first(inclusions: Iterable[Inclusion]) -> list[Inclusion]:
    return sorted(inclusions, key=lambda own: -(own.radius or 0))


def _loops(surface: Surface) -> Sequence[np.ndarray]:
    """The vertices of each closed curve, from its lowest x. The outer one comes first."""
    loops = [surface.facets[loop, 0] for loop in surface.loops()]
    loops = [np.roll(loop, -surface.vertices[loop, 0].argmin()) for loop in loops]
    return sorted(loops, key=lambda loop: -Surface.polygon(surface.vertices[loop]).enclosed_measure)
