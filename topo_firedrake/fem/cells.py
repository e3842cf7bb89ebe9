"""The maps from the reference simplex to this rank's cells, for many points at a time."""

import numpy as np

from ..geometry.points import ROUNDING
from .meshes import Grid
from .sampling import cell_maps, tabulate

# Points of the reference cell, along each edge, at which a cell's curving is measured.
_CHECKS = 5
# A part of a curved cell bulges by the square of its relative size times at most this multiple of the cell's bulge.
_BULGE = 4


class Cells:
    """Reference points come in groups, indexed by group and point, and `cells` names each group's cell."""

    def __init__(self, grid: Grid) -> None:
        self._space, nodes = cell_maps(grid)
        self.dim = dim = grid.simplices.dim
        self.numbers = grid.cell_numbers[: len(nodes)]
        vertices = np.eye(dim + 1, dim, -1)
        corners = tabulate(self._space, vertices, 0)[:, 0] @ nodes
        self._origins = corners[:, :1]
        self._edges, self._nodes = corners[:, 1:] - self._origins, nodes - self._origins
        self.determinants = np.abs(np.linalg.det(self._edges))
        lattice = np.indices((_CHECKS,) * dim).reshape(dim, -1).T / (_CHECKS - 1)
        lattice = lattice[lattice.sum(axis=1) <= 1]
        departures = tabulate(self._space, lattice, 0)[:, 0] @ self._nodes - lattice @ self._edges
        self._bulges = np.linalg.norm(departures, axis=2).max(axis=1)
        self._is_curved = self._bulges > ROUNDING * self.determinants ** (1 / dim)
        # Each cell's reference vertices in the order of the whole mesh, which the partition does not change.
        self.vertices = vertices[grid.simplices.barycentric(self.numbers, corners).argmax(axis=1)]

    def positions(self, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        offsets, curved = reference @ self._edges[cells], self._is_curved[cells]
        if curved.any():
            offsets[curved] = self._jets(cells[curved], reference[curved], 0)[:, :, 0]
        return self._origins[cells] + offsets

    def stretches(self, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        """The absolute determinant of the map's Jacobian at each point."""
        stretches = np.repeat(self.determinants[cells, None], reference.shape[1], axis=1)
        if (curved := self._is_curved[cells]).any():
            stretches[curved] = np.abs(np.linalg.det(self._jets(cells[curved], reference[curved], 1)[:, :, 1:]))
        return stretches

    def boxes(self, cells: np.ndarray, corners: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and highest points around simplices with these reference corners and relative sizes."""
        mapped, margins = self.positions(cells, corners).swapaxes(0, 1).copy(), _BULGE * self._bulges[cells] * sizes**2
        return mapped.min(axis=0) - margins[:, None], mapped.max(axis=0) + margins[:, None]

    def _jets(self, cells: np.ndarray, reference: np.ndarray, order: int) -> np.ndarray:
        table = tabulate(self._space, reference.reshape(-1, self.dim), order)
        jets = table.reshape(len(cells), -1, table.shape[2]) @ self._nodes[cells]
        return jets.reshape(*reference.shape[:2], -1, self.dim)
