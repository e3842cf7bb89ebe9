"""Values and gradients of finite element fields at given points.

The rows come from Firedrake's own elements, tabulated at each point's reference coordinates. A VertexOnlyMesh gives
the same matrix, and the tests compare the two, but on curved cells it spends a second on code generation per mesh.
"""

import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from scipy.sparse import csr_matrix, spmatrix

from ..errors import ComputationError
from ..parallel import Comm, joined, total
from .meshes import Grid

# How far outside its cell, in barycentric coordinates, a point may be. Boundary samples are slightly outside.
_FARTHEST = 0.5
# In the same coordinates: a point this near to a cell is in it; a later cell must hold it this much better to be
# preferred; and a point this far inside is in no doubt for any other code.
_HELD, _BETTER, _WELL_INSIDE = 1e-4, 1e-6, 1e-3
# Ever more of the nearest cells are tried until one comes this near to holding the point, in blocks of so many pairs.
_SEARCHES, _PAIRS = ((6, 0), (40, -0.15), (1000, -np.inf)), 200_000
# Curving can move a point from the straight cell that holds it into a neighbour, so this many are kept.
_LIKELY = 3
# Newton's method on a curved cell takes three or four steps, and after one this short it is exact.
_MOST_STEPS, _LAST_STEP = 12, 1e-7


class Probe:
    """A linear map from a field's unknowns to readings. Each rank holds the columns of the unknowns it owns."""

    def __init__(self, matrix: csr_matrix, comm: Comm) -> None:
        self.matrix, self.comm = matrix, comm

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """All readings, on every rank, of one field or of columns of fields."""
        return total(self.comm, self.matrix @ values)

    def loads(self, weights: np.ndarray | spmatrix) -> np.ndarray | spmatrix:
        """The transpose: this rank's rows of the loads Σ weights[i] δ(y_i)."""
        return self.matrix.T @ weights


def probe(grid: Grid, points: np.ndarray, *, gradients: bool = False) -> Probe:
    """One reading per point or, with `gradients`, the value and then each derivative."""
    space, (maps, nodes) = grid.space, cell_maps(grid)
    mine, cells, reference = _locate(grid, maps, nodes, points)
    table = tabulate(space, reference)
    if gradients:
        inverse = np.linalg.inv(_mapped(maps, nodes[cells], reference)[1])
        table[:, 1:] = inverse @ table[:, 1:]
    else:
        table = table[:, :1]
    width = table.shape[1]
    rows = np.broadcast_to((width * mine[:, None] + np.arange(width))[..., None], table.shape)
    columns = np.broadcast_to(grid.cell_nodes[cells][:, None], table.shape)
    rows, columns, values = (joined(grid.comm, part.ravel()) for part in (rows, columns, table))
    first, end = space.dof_dset.layout_vec.getOwnershipRange()
    owned = (first <= columns) & (columns < end)
    shape = (width * len(points), end - first)
    return Probe(csr_matrix((values[owned], (rows[owned], columns[owned] - first)), shape=shape), grid.comm)


def into_cells(grid: Grid, points: np.ndarray) -> np.ndarray:
    """The points, moved just inside the mesh so that no doubt is left about their cells."""
    maps, nodes = cell_maps(grid)
    mine, cells, reference = _locate(grid, maps, nodes, points)
    weights = np.maximum(np.column_stack([1 - reference.sum(axis=1), reference]), _WELL_INSIDE)
    moved = np.zeros_like(points)
    moved[mine] = _mapped(maps, nodes[cells], weights[:, 1:] / weights.sum(axis=1, keepdims=True))[0]
    return total(grid.comm, moved)


def cell_maps(grid: Grid) -> tuple[WithGeometry, np.ndarray]:
    """The coordinates' space, and their values on each of this rank's cells."""
    coordinates = grid.mesh.coordinates
    return coordinates.function_space(), coordinates.dat.data_ro_with_halos[coordinates.cell_node_map().values]


def tabulate(space: WithGeometry, reference: np.ndarray, order: int = 1) -> np.ndarray:
    """The basis and, for order 1, its reference derivatives; indexed by point, derivative and basis function."""
    element = space.finat_element
    element, dim = getattr(element, "base_element", element).fiat_equivalent, reference.shape[1]
    derivatives = np.eye(1 + order * dim, dim, -1, dtype=int).tolist()
    if not len(reference):
        return np.empty((0, len(derivatives), element.space_dimension()))
    table = element.tabulate(order, reference)
    return np.stack([table[tuple(derivative)].T for derivative in derivatives], axis=1)


def _mapped(maps: WithGeometry, nodes: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The physical points, and the transposed Jacobians of the cells' maps there."""
    jets = tabulate(maps, reference) @ (nodes - nodes[:, :1])
    return nodes[:, 0] + jets[:, 0], jets[:, 1:]


def _locate(
    grid: Grid, maps: WithGeometry, nodes: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points that lie in this rank's cells, those cells, and the reference coordinates in them."""
    count, dim = points.shape
    local = np.full(len(grid.simplices.cells), -1)
    local[grid.cell_numbers[: grid.mesh.cell_set.size]] = np.arange(grid.mesh.cell_set.size)
    cells, reference, inwardness = np.full(count, -1), np.zeros((count, dim)), np.full(count, -np.inf)
    for choice in _likely_cells(grid, points).T:
        pending = np.flatnonzero(inwardness < -_HELD)
        if not len(pending):
            break
        tried = local[choice[pending]]
        found = np.zeros((len(pending), dim))
        found[tried >= 0] = _invert(maps, nodes[tried[tried >= 0]], points[pending[tried >= 0]])
        found = total(grid.comm, found)
        score = np.minimum(found.min(axis=1), 1 - found.sum(axis=1))
        better = score > inwardness[pending] + _BETTER
        chosen = pending[better]
        cells[chosen], reference[chosen], inwardness[chosen] = tried[better], found[better], score[better]
    if inwardness.min(initial=0) < -_FARTHEST:
        raise ComputationError("some samples fall outside the mesh's cells; lower [mesh] size")
    mine = np.flatnonzero(cells >= 0)
    return mine, cells[mine], reference[mine]


def _likely_cells(grid: Grid, points: np.ndarray) -> np.ndarray:
    """For each point, the straight cells that come nearest to holding it."""
    mesh, tree = grid.simplices, grid.tree
    best = np.zeros((len(points), min(_LIKELY, len(mesh.cells))), int)
    pending = np.arange(len(points))
    for neighbours, enough in _SEARCHES:
        unsure = []
        for rows in np.array_split(pending, 1 + len(pending) * neighbours // _PAIRS):
            near = tree.query(points[rows], range(1, min(neighbours, len(mesh.cells)) + 1))[1]
            repeated = np.repeat(points[rows], near.shape[1], axis=0)[:, None]
            scores = mesh.barycentric(near.ravel(), repeated).min(axis=(1, 2)).reshape(near.shape)
            best[rows] = np.take_along_axis(near, np.argsort(-scores, axis=1)[:, :_LIKELY], axis=1)
            unsure.append(rows[scores.max(axis=1) < enough])
        pending = np.concatenate(unsure)
    return best


def _invert(maps: WithGeometry, nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Newton's method on the cells' maps; it takes one step on a straight cell."""
    reference = np.full(points.shape, 1 / (points.shape[1] + 1))
    pending = np.arange(len(points))
    for _ in range(_MOST_STEPS):
        position, transposed = _mapped(maps, nodes[pending], reference[pending])
        step = np.linalg.solve(transposed.swapaxes(1, 2), (points[pending] - position)[..., None])[..., 0]
        reference[pending] = np.clip(reference[pending] + step, -1, 2)
        pending = pending[np.abs(step).max(axis=1) > _LAST_STEP]
        if not len(pending):
            break
    reference[pending] = -1
    return reference
