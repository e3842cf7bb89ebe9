"""How a mesh's nodes follow the outlines that it was built around."""

from collections.abc import Sequence

import numpy as np

from ..geometry.shape import Shape
from ..inference.lesions.outline import OutlineLesion
from ..limits import TINY
from .meshes import Grid

# Nodes follow an outline within this many of its radii. The derivative hardly depends on it.
_FOLLOWING = 0.4


def mesh_motions(grid: Grid, domain: Shape, lesions: Sequence[OutlineLesion]) -> np.ndarray:
    """A column per parameter: how this rank's coordinates move, fading before they meet anything else."""
    nodes, columns = grid.mesh.coordinates.dat.data_ro, []
    feet = [lesion.outline.nearest(nodes) for lesion in lesions]
    distances, depths = [np.linalg.norm(nodes - closest, axis=1) for closest, _ in feet], np.abs(domain.depth(nodes))
    for index, (lesion, (closest, edge)) in enumerate(zip(lesions, feet, strict=True)):
        outline, others = lesion.outline, np.min([depths, *distances[:index], *distances[index + 1 :]], axis=0)
        fade = np.clip(1 - distances[index] / np.minimum(_FOLLOWING * lesion.radius, others + TINY), 0, 1)
        along = (np.linalg.norm(closest - outline.corners[edge, 0], axis=1) / outline.areas[edge])[:, None]
        first, second = (lesion.motions[:, ends] for ends in outline.facets[edge].T)
        columns.append((fade[:, None] * ((1 - along) * first + along * second)).reshape(len(first), nodes.size).T)
    return np.hstack(columns)
