"""The nodes at which the Neumann functions are kept: all, or on a very fine mesh its vertices alone."""

import numpy as np
from firedrake.petsc import PETSc

from ...fem.meshes import Grid
from .sensitivities import Rows

# Past these many quadratic unknowns in 3D, the vertices serve, in an eighth of the memory. They then lie about as
# close as a default mesh's nodes, unless more than this share of them are on a thin wall.
_UNKNOWNS, _ON_WALL = 200_000, 0.5


class Thinning:
    def __init__(self, grid: Grid) -> None:
        mesh, self._grid = grid.simplices, grid
        is_large = mesh.dim == 3 and grid.degree == 2 and grid.space.dim() > _UNKNOWNS
        self._is_thin = is_large and len(mesh.surface.vertices) < _ON_WALL * len(mesh.points)
        self.rows: Rows = _vertices(grid.embedding) if self._is_thin else slice(None)
        self.nodes = grid.nodes[self.rows]

    def matrix(self, whole: PETSc.Mat) -> PETSc.Mat:
        """The same bilinear form, between the functions that the kept nodes describe."""
        return whole.ptap(self._grid.embedding) if self._is_thin else whole


def _vertices(embedding: PETSc.Mat) -> np.ndarray:
    """This rank's nodes that are also those of the lower degree, in its order."""
    starts, columns, _ = embedding.getValuesCSR()
    rows = np.flatnonzero(np.diff(starts) == 1)
    return rows[np.argsort(columns[starts[rows]])]
