"""Laplace's equation with Dirichlet conditions, in Firedrake."""

from collections.abc import Mapping, Sequence

import firedrake as fd
import numpy as np
from firedrake.mesh import plex_from_cell_list
from firedrake.petsc import PETSc
from pyadjoint import stop_annotating

from ..fem.compiler import compiling
from ..fem.solvers import LinearSolver
from ..geometry.simplices import SimplexMesh
from ..geometry.trees import search_tree


def harmonic(mesh: SimplexMesh, conditions: Sequence[np.ndarray]) -> list[np.ndarray]:
    """At the mesh's points, for each array of values there. Where that is NaN, the boundary is insulated."""
    # A heart's mesh is small, so each rank solves alone.
    with stop_annotating(), compiling(fd.COMM_SELF):
        domain = fd.Mesh(plex_from_cell_list(3, mesh.cells, mesh.points, fd.COMM_SELF), comm=fd.COMM_SELF)
        space = fd.FunctionSpace(domain, "CG", 1)
        stiffness = fd.assemble(fd.dot(fd.grad(fd.TrialFunction(space)), fd.grad(fd.TestFunction(space))) * fd.dx)
        numbers = search_tree(mesh.points).query(domain.coordinates.dat.data_ro)[1]
    return [dirichlet(stiffness.petscmat.copy(), own[numbers], 3, None)[np.argsort(numbers)] for own in conditions]


def dirichlet(matrix: PETSc.Mat, values: np.ndarray, dim: int, options: Mapping[str, object] | None) -> np.ndarray:
    """The solution at this rank's nodes that has these values where they are not NaN. It changes the matrix."""
    known, load = matrix.createVecs()
    known.array[:], load.array[:] = np.nan_to_num(values), 0
    rows = matrix.getOwnershipRange()[0] + np.flatnonzero(~np.isnan(values))
    matrix.zeroRowsColumns(rows.astype(PETSc.IntType), 1, known, load)
    solver = LinearSolver(matrix, dim, options)
    solver.refresh()
    solution = solver.solve(load.array_r[:, None])[:, 0]
    solver.ksp.destroy()
    return solution
