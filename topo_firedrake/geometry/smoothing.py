"""The smooth surface through a faceted one's vertices.

A mesh's flat facets cut the body's bulges off, which can change the potential by more than an inclusion does.
"""

from itertools import combinations

import numpy as np

from ..limits import TINY
from .surface import Surface

# A vertex lies on a crease, which stays sharp, if a facet leans further than this from its normal.
_CREASE = np.cos(np.radians(20))
# Samples nearer to the facets than this fraction of the half-width lie on them, up to a file's single precision.
_ON_FACETS = 1e-7
# The smooth surface must bring the samples at least this much nearer; digitising noise is not lessened by it.
_NEARER = 0.5


def vertex_normals(surface: Surface) -> np.ndarray:
    """Unit normals that are exact for a circle or a sphere (Max's weights), and zero on creases."""
    sums = np.zeros_like(surface.vertices)
    for corner, vertices in enumerate(surface.facets.T):
        edges = np.delete(surface.corners, corner, axis=1) - surface.corners[:, corner, None]
        np.add.at(sums, vertices, surface.area_vectors / np.sum(edges**2, axis=2).prod(axis=1, keepdims=True))
    normals = sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), TINY)
    normals[surface.facets[np.sum(normals[surface.facets] * surface.normals[:, None], axis=2) < _CREASE]] = 0
    return normals


def bulges(surface: Surface, points: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """The steps from points on these facets to the smooth surface, which is quadratic over each."""
    corners, normals = surface.corners[facets], vertex_normals(surface)[surface.facets[facets]]
    later = ((points - corners[:, 0])[:, None] @ np.linalg.pinv(corners[:, 1:] - corners[:, :1]))[:, 0]
    shares, steps = np.column_stack([1 - later.sum(axis=1), later]), np.zeros_like(points)
    for a, b in combinations(range(surface.dim), 2):
        smooth_ends = np.maximum(normals[:, [a, b]].any(axis=2).sum(axis=1), 1)
        height = np.sum((normals[:, a] - normals[:, b]) * (corners[:, a] - corners[:, b]), axis=1) / smooth_ends
        steps += (shares[:, a] * shares[:, b] * height / smooth_ends)[:, None] * (normals[:, a] + normals[:, b])
    return steps


def shows_smoothness(surface: Surface, samples: np.ndarray) -> bool:
    """Whether the samples lie on the smooth surface and not on the facets."""
    closest, facets = surface.nearest(samples)
    offsets, steps = samples - closest, bulges(surface, closest, facets)
    off_facets = np.linalg.norm(offsets) / len(samples) ** 0.5 > _ON_FACETS * surface.half_width
    return bool(off_facets and np.linalg.norm(offsets - steps) < _NEARER * np.linalg.norm(offsets))
