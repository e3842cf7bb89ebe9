"""What can be wrong with a mesh of simplices."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from .simplices import SimplexMesh, row_numbers
from .surface import Surface, closest_points
from .trees import search_tree

# A cell below this fraction of the measure that its length allows is flat, to rounding.
_FLAT = 1e-12
# Six digits of text, or single precision, leave two copies of a point this close, relative to the coordinates.
_WRITTEN = 1e-5
# But points are never copies, nor do facets touch, at more than this fraction of their own size apart.
_TOUCHING = 1e-3
# The facets among which one that touches a facet is looked for.
_NEIGHBOURS = 6
# The cosine between the normals of facets that face each other.
_FACING = -0.99
# A notch opens by less than 135°, which a smooth wall does not; a sharp one by less than 85°, which voxels do not.
_NOTCH, _SHARP_NOTCH = np.cos(np.radians(180 - 135 + 1)), np.cos(np.radians(180 - 85))


def flat_cells(mesh: SimplexMesh) -> np.ndarray:
    longest = np.linalg.norm(mesh.points[mesh.cells] - mesh.centroids[:, None], axis=2).max(axis=1)
    return mesh.volumes <= _FLAT * longest**mesh.rank


def _components(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    return connected_components(coo_matrix((np.ones(len(first)), (first, second)), (size, size)), directed=False)[1]


def cell_pieces(mesh: SimplexMesh) -> np.ndarray:
    """For each cell, a number that it shares with all that can be reached through facets."""
    numbers, count = mesh.facets[1], len(mesh.cells)
    return _components(np.repeat(np.arange(count), mesh.rank + 1), count + numbers, count + numbers.max() + 1)[:count]


def point_pieces(cells: np.ndarray) -> np.ndarray:
    """For each point, a number that it shares with all that can be reached through cells."""
    return _components(np.repeat(cells[:, 0], cells.shape[1]), cells.ravel(), cells.max() + 1)


def twins(mesh: SimplexMesh) -> np.ndarray | None:
    """For each point, a number that it shares with those that differ by rounding alone; or None if none do."""
    if not len(outer := mesh.outer_facets):
        return None
    edges = np.linalg.norm(mesh.points[outer] - mesh.points[np.roll(outer, 1, axis=1)], axis=2)
    shortest = np.full(len(mesh.points), np.inf)
    np.minimum.at(shortest, outer, edges.min(axis=1, keepdims=True))
    rim = np.unique(outer)
    reach = min(_WRITTEN * np.abs(mesh.points).max(), _TOUCHING * edges.max())
    pairs = rim[search_tree(mesh.points[rim]).query_pairs(reach, output_type="ndarray")]
    gaps = np.linalg.norm(mesh.points[pairs[:, 0]] - mesh.points[pairs[:, 1]], axis=1)
    pairs = pairs[gaps < _TOUCHING * shortest[pairs].min(axis=1)]
    return _components(pairs[:, 0], pairs[:, 1], len(mesh.points)) if len(pairs) else None


def folds(mesh: SimplexMesh) -> np.ndarray:
    """The centres of the facets that have both their cells on one side."""
    facets, numbers = mesh.facets
    signs = np.prod([np.sign(facets[:, a] - facets[:, b]) for a, b in combinations(range(mesh.dim), 2)], axis=0)
    return mesh.points[facets[(np.bincount(numbers, signs)[numbers] * signs == 2)]].mean(axis=1)[::2]


def seams(mesh: SimplexMesh) -> np.ndarray:
    """The centres of the boundary's facets that lie on others, as where two meshes of one face do not conform."""
    surface = mesh.surface
    near = search_tree(surface.centroids).query(surface.centroids, min(_NEIGHBOURS, len(surface.facets)))[1]
    own, column = np.nonzero(np.einsum("fd,fnd->fn", surface.normals, surface.normals[near]) < _FACING)
    centres = surface.centroids[own]
    gaps = np.linalg.norm(closest_points(centres, surface.corners[near[own, column]]) - centres, axis=1)
    return surface.centroids[np.unique(own[gaps < _TOUCHING * surface.areas[own] ** (1 / (mesh.dim - 1))])]


class Gaps(NamedTuple):
    """The marks that missing cells leave on a boundary. Holes are pinches, and pits with several sharp notches."""

    has_notches: bool
    has_holes: bool

    @classmethod
    def of(cls, surface: Surface) -> "Gaps":
        ridges = surface.facets[:, list(combinations(range(surface.dim), surface.dim - 1))]
        numbers = row_numbers(np.sort(ridges.reshape(-1, surface.dim - 1), axis=1))
        if (np.bincount(numbers) != 2).any():
            return cls(has_notches=True, has_holes=True)
        pairs = np.argsort(numbers).reshape(-1, 2) // surface.dim
        with np.errstate(invalid="ignore"):  # a flat cell's facet has no normal
            normals, centres = surface.normals[pairs], surface.centroids[pairs]
        is_concave = np.einsum("pd,pd->p", centres[:, 1] - centres[:, 0], normals[:, 0]) > 0
        cosines = np.where(is_concave, np.einsum("pd,pd->p", normals[:, 0], normals[:, 1]), 1)
        sharp = np.bincount(pairs[cosines < _SHARP_NOTCH].ravel(), minlength=1)
        return cls(has_notches=bool((cosines < _NOTCH).any()), has_holes=bool(sharp.max() > 1))
