"""Fields as arrays on straight cells, for figures and ParaView."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import permutations, product

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry

from ..geometry.simplices import oriented
from ..model.results import MeshFields, Result
from ..parallel import joined
from .compiler import compiling
from .meshes import Grid


def with_fields(result: Result, grid: Grid, fields: Mapping[str, fd.Function]) -> Result:
    scene = replace(result._scene, mesh_fields=partial(gathered, grid, fields), comm=grid.comm)
    return replace(result, fields=fields, _scene=scene)


def gathered(grid: Grid, fields: Mapping[str, fd.Function]) -> MeshFields:
    """Every node of the high-order mesh becomes a vertex, so nothing is lost. Collective."""
    cells = joined(grid.comm, grid.cell_nodes)
    with compiling(grid.comm):
        points = joined(grid.comm, grid.nodes)
    pieces = cells[:, _subdivision(grid.space, grid.degree)].reshape(-1, points.shape[1] + 1)
    values = {name: joined(grid.comm, field.dat.data_ro) for name, field in fields.items()}
    return MeshFields(points, oriented(points, pieces), values)


def _subdivision(space: WithGeometry, degree: int) -> np.ndarray:
    """Freudenthal's simplices between the equally spaced nodes of one cell."""
    nodes = np.array([next(iter(node.get_point_dict())) for node in space.finat_element.fiat_equivalent.dual_basis()])
    dim = nodes.shape[1]
    # In cumulative coordinates the cell is 0 <= s_1 <= s_2 <= ... <= degree, a union of Kuhn simplices.
    lattice = np.rint(degree * nodes.cumsum(axis=1)).astype(int).tolist()
    index = {tuple(row): number for number, row in enumerate(lattice)}
    steps = np.eye(dim, dtype=int)
    paths = (
        [tuple(point) for point in np.cumsum([corner, *steps[list(order)]], axis=0).tolist()]
        for corner in product(range(degree), repeat=dim)
        for order in permutations(range(dim))
    )
    return np.array([[index[point] for point in path] for path in paths if all(point in index for point in path)])
