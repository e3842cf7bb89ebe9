"""Where in a slice the true edge of a shape may lie.

It is found by distances, since a surface that is moved along its normals folds over once the band is wider than its
bends, and its sections then fall into shards.
"""

import numpy as np

from ..geometry.surface import Surface, closest_points
from ..geometry.trees import search_tree
from ..limits import TINY
from .slices import Slice

# Points across a shape and its band. The depth is nearly linear between them, so a thinner band shows too.
_POINTS = 90
# A point's nearest facet is taken from so many whose centroids are nearest.
_FACETS = 6


def band_lattice(cut: Slice, surface: Surface, band: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Points in the slice, and their depths in the shape over the band there: from -1 to 1 within it.

    `band` belongs to the vertices, and is 0 on the wall. It gives None if the slice misses the band.
    """
    facets = surface.facets[(band[surface.facets] > 0).all(axis=1) & (surface.areas > 0)]
    if not len(facets):
        return None
    low, high = (surface.vertices - band[:, None]).min(axis=0), (surface.vertices + band[:, None]).max(axis=0)
    if surface.dim == 3 and not low[cut.normal] < cut.origin[cut.normal] < high[cut.normal]:
        return None
    start, end = np.maximum(low[cut.axes], cut.box[0]), np.minimum(high[cut.axes], cut.box[1])
    across, up = np.meshgrid(*np.linspace(start, end, _POINTS).T)
    places = cut.in_space(np.column_stack([across.ravel(), up.ravel()]))
    distances, widths = _nearest(Surface(surface.vertices, facets), band, places)
    depths = np.where(surface.encloses(places), distances, -distances) / widths
    return (across, up, depths.reshape(across.shape)) if depths.max() > -1 else None


def _nearest(edge: Surface, band: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each place's distance from the edge, and the band at the point of the edge that is nearest."""
    near = search_tree(edge.centroids).query(places, range(1, min(_FACETS, len(edge.facets)) + 1))[1]
    feet = np.array([closest_points(places, edge.corners[own]) for own in near.T])
    distances, each = np.linalg.norm(feet - places, axis=2), np.arange(len(places))
    best = distances.argmin(axis=0)
    corners = edge.facets[near[each, best]]
    weights = 1 / (np.linalg.norm(edge.vertices[corners] - feet[best, each, None], axis=2) + TINY)
    return distances[best, each], np.average(band[corners], axis=1, weights=weights)
