"""The points at which a lesion is first looked for, and each sample's neighbour."""

import numpy as np

from .simplices import SimplexMesh, row_numbers
from .trees import search_tree

# By dimension: enough for one to lie within the optimiser's reach of any peak.
_CANDIDATES = {2: 900, 3: 5000}
# In spacings: a shift that keeps points off planes of symmetry, where rounding would choose between cells, and the
# least depth, above which a point's signal is mostly the mesh's error.
_SHIFT, _LEAST_DEPTH = 0.4817, 0.4
# A thin wall loses most points to that depth. While less than this share is left, the spacing shrinks by this factor.
_ENOUGH, _SHRINKING, _TRIES = 0.25, 1.4, 6
# A stretch this slight breaks the ties between equally spaced samples, in the same way in any unit.
_STRETCH = 1e-4


def candidates_in(mesh: SimplexMesh) -> tuple[np.ndarray, np.ndarray]:
    """A regular lattice inside the domain, and its points' depths."""
    spacing = (mesh.measure / _CANDIDATES[mesh.dim]) ** (1 / mesh.dim)
    low, high = mesh.bounds
    for _ in range(_TRIES):
        axes = [np.arange(start + _SHIFT * spacing, end, spacing) for start, end in zip(low, high, strict=True)]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, mesh.dim)
        points = points[mesh.surface.encloses(points)]
        depths = mesh.depth(points)
        inside = depths > _LEAST_DEPTH * spacing
        if inside.sum() > _ENOUGH * _CANDIDATES[mesh.dim]:
            break
        spacing /= _SHRINKING
    return points[inside], depths[inside]


def lattice_means(points: np.ndarray, spacing: float, preferred: int = 0) -> np.ndarray:
    """The mean of the points in each cube of a lattice; but of the `preferred` first ones, where it has any."""
    cubes = row_numbers(np.floor((points - points.min(axis=0)) / spacing + _SHIFT))
    is_used = ~np.isin(cubes, cubes[:preferred])
    is_used[:preferred] = True
    sums = np.column_stack([np.bincount(cubes, is_used * own) for own in points.T])
    return sums / np.bincount(cubes, is_used)[:, None]


def nearest_others(points: np.ndarray) -> np.ndarray:
    stretched = (points - points.mean(axis=0)) * (1 + _STRETCH * np.arange(points.shape[1]))
    return search_tree(stretched).query(stretched, 2)[1][:, 1] % len(points)
