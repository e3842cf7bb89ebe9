"""What every equation's topological gradient G is made with."""

import firedrake as fd
import numpy as np

from ..fem.solvers import LinearSolver
from ..physics.polarization import polarization_at
from ..physics.problem import Problem


def polarization_field(problem: Problem, shape: np.ndarray | None) -> fd.Function:
    grid, tissue = problem.grid, problem.case.tissue
    field = fd.Function(fd.TensorFunctionSpace(grid.mesh, "DG", 0))
    cells = field.cell_node_map().values[:, 0]
    fibres = problem.cell_fibres[grid.cell_numbers[: len(cells)]]
    field.dat.data_wo[cells] = polarization_at(tissue, fibres[:1] if tissue.is_isotropic else fibres, shape)
    return field


def projection(problem: Problem) -> LinearSolver:
    """Takes integrals against the test functions to values at the nodes."""
    mass = fd.TrialFunction(problem.space) * fd.TestFunction(problem.space) * problem.dx
    solver = LinearSolver(fd.assemble(mass).petscmat, problem.grid.simplices.dim)
    solver.refresh()
    return solver
