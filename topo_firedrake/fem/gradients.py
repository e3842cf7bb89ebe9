"""The basis functions' gradients at the quadrature points of every cell, whole on each rank."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from finat.quadrature import make_quadrature

from ..parallel import joined
from .meshes import Grid
from .sampling import cell_maps, tabulate

# Entries of the cells' products that are held at a time; and the fewest cells, or adding up the blocks would dominate.
_BLOCK, _FEWEST = 1_000_000, 100
# With more fields than this for each tensor, their fluxes are quicker to form than the products of all pairs.
_FIELDS_PER_TENSOR = 4


@dataclass(frozen=True, eq=False)
class CellGradients:
    """Cells are in the order of the grid's simplices."""

    nodes: np.ndarray  # by cell
    rows: np.ndarray  # by cell, direction, point and node; times the root of the point's weight

    @classmethod
    def of(cls, grid: Grid, degree: int) -> "CellGradients":
        """For Firedrake's rule of this degree. Collective."""
        space, (maps, corners) = grid.space, cell_maps(grid)
        rule = make_quadrature(space.finat_element.cell, degree)
        reference = np.asarray(rule.point_set.points)
        transposed = tabulate(maps, reference)[:, 1:] @ (corners - corners[:, :1])[:, None]
        roots = np.sqrt(np.abs(np.linalg.det(transposed)) * np.asarray(rule.weights))
        rows = roots[..., None, None] * np.linalg.inv(transposed) @ tabulate(space, reference)[:, 1:]
        order = np.argsort(joined(grid.comm, grid.cell_numbers[: len(rows)]))
        return cls(joined(grid.comm, grid.cell_nodes)[order], joined(grid.comm, rows.swapaxes(1, 2))[order])

    def energies(self, fields: np.ndarray, cells: np.ndarray, tensors: np.ndarray) -> np.ndarray:
        """∫ grad u · T grad v over these cells, for each T by cell, and for all pairs of the columns of `fields`."""
        count = fields.shape[1]
        sums = np.zeros((len(tensors), count * count))
        for block, own in self._blocks(fields, cells):
            if _FIELDS_PER_TENSOR * len(tensors) < count:
                fluxes = tensors[:, block] @ own.reshape(*own.shape[:2], -1)
                sums += (own.reshape(-1, count).T @ fluxes.reshape(len(tensors), -1, count)).reshape(sums.shape)
            else:
                products = own.swapaxes(2, 3)[:, :, None] @ own[:, None]
                sums += tensors[:, block].reshape(len(tensors), -1) @ products.reshape(-1, count * count)
        return sums.reshape(-1, count, count)

    def weighted_energies(self, fields: np.ndarray, tensors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The same over all cells, for one T times each column of the weights."""
        count = fields.shape[1]
        sums = np.zeros((weights.shape[1], count * count))
        for block, own in self._blocks(fields, np.arange(len(tensors))):
            fluxes = (tensors[block] @ own.reshape(*own.shape[:2], -1)).reshape(len(own), -1, count)
            sums += weights[block].T @ (own.reshape(fluxes.shape).swapaxes(1, 2) @ fluxes).reshape(len(own), -1)
        return sums.reshape(-1, count, count)

    def of_fields(self, fields: np.ndarray, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """As `rows`, with a column per field."""
        return self.rows[cells] @ fields[self.nodes[cells]][:, None]

    def _blocks(self, fields: np.ndarray, cells: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        length = max(_BLOCK // (self.rows.shape[1] * fields.shape[1]) ** 2, _FEWEST)
        for block in (slice(start, start + length) for start in range(0, len(cells), length)):
            yield block, self.of_fields(fields, cells[block])
