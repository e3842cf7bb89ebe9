"""Electrodes that lie elsewhere than the mesh has them, or are wider."""

import numpy as np

from ...geometry.simplices import SimplexMesh
from .pads import Pads

# An electrode drags the tissue along up to this share of the gap to its neighbour, and at most so many widths.
_OF_GAP, _FARTHEST = 0.9, 3


class Dragging:
    """Electrodes move and widen without a new mesh: the tissue around them is dragged along, and that is pulled back
    into its conductivity. `reach` is how far each drags it."""

    def __init__(self, pads: Pads, mesh: SimplexMesh) -> None:
        self.reach, surface, dim = np.minimum(_OF_GAP * pads.gaps()[0], _FARTHEST * pads.width), mesh.surface, mesh.dim
        self._slopes = mesh.slopes
        # For each electrode: the cells that it drags, and the gradient there of each of its shifts and of its widening.
        self.strains: list[tuple[np.ndarray, np.ndarray]] = []
        for center, radius, reach in zip(pads.centers, pads.radii, self.reach, strict=True):
            offsets = mesh.points - center
            shares = np.clip(1 - (np.linalg.norm(offsets, axis=1) - radius) / reach, 0, 1)
            near = np.flatnonzero(shares)
            normals = surface.normals[surface.nearest(np.vstack([center, mesh.points[near]]))[1]]
            tangents = pads.width * np.linalg.svd(normals[:1])[2][1:]
            ways = np.concatenate([np.broadcast_to(tangents[:, None], (dim - 1, len(near), dim)), offsets[None, near]])
            ways = ways - np.sum(ways * normals[1:], axis=2, keepdims=True) * normals[1:]
            moves = np.zeros((dim, *offsets.shape))
            moves[:, near] = shares[near, None] * ways
            cells = np.flatnonzero(shares[mesh.cells].any(axis=1))
            self.strains.append((cells, (self._slopes[cells] @ moves[:, mesh.cells[cells]]).swapaxes(2, 3)))

    def gradients(self, shifts: np.ndarray, widening: float) -> np.ndarray:
        """Of the whole map, in each cell."""
        gradients = np.tile(np.eye(self._slopes.shape[1]), (len(self._slopes), 1, 1))
        for (cells, strains), shift in zip(self.strains, shifts, strict=True):
            gradients[cells] += np.tensordot([*shift, widening], strains, 1)
        return gradients
