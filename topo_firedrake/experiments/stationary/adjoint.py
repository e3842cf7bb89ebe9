"""The adjoint W, derived by hand, and the topological gradient G."""

from dataclasses import replace

import firedrake as fd
import numpy as np
from scipy.sparse import spmatrix
from ufl import Form, Measure, dot, grad
from ufl.core.expr import Expr

from ...fem.sampling import Probe
from ...fem.solvers import LinearSolver, least_level, multiply
from ...gradient.fields import polarization_field, projection
from ...physics.medium import Medium
from .forward import Forward


def adjoint_operator(medium: Medium, state: Expr, w: Expr, v: Expr, dx: Measure) -> Form:
    """∫ K grad W · grad v + 3 c χ U² W v. It is the equation's one second statement, which pyadjoint checks."""
    reaction = 3 * medium.reaction * (1 - medium.indicator) * state**2
    return (dot(medium.conductivity * grad(w), grad(v)) + reaction * w * v) * dx


def gradient_density(medium: Medium, polarization: Expr, state: Expr, adjoint: Expr) -> Expr:
    """G = grad U · P grad W + c U³ W"""
    return dot(grad(state), polarization * grad(adjoint)) + medium.reaction * state**3 * adjoint


class Adjoint:
    """W and G for any number of boundary fluxes, on one factorisation per state."""

    def __init__(self, forward: Forward, shape: np.ndarray | None = None) -> None:
        self.forward, self.grid = forward, forward.grid
        self.trial, self.test = fd.TrialFunction(forward.space), fd.TestFunction(forward.space)
        self.polarization, self.projection = polarization_field(forward, shape), projection(forward)

    def linearise(self, state: fd.Function) -> None:
        forward, medium = self.forward, self.forward.medium
        matrix = self._matrix(medium, state)
        if matrix.getRowSum().sum() < (least := least_level(matrix)):
            # G has a limit as the reaction vanishes, so one that rounding would swamp is raised.
            level = fd.assemble(3 * (1 - medium.indicator) * state**2 * forward.dx)
            medium = replace(medium, reaction=fd.Constant(least / level))
            matrix = self._matrix(medium, state)
        self._solver = LinearSolver(matrix, self.grid.simplices.dim, forward.options)
        self._solver.refresh()
        density = gradient_density(medium, self.polarization, state, self.trial)
        self._density = fd.assemble(density * self.test * forward.dx).petscmat

    def _matrix(self, medium: Medium, state: fd.Function) -> fd.PETSc.Mat:
        return fd.assemble(adjoint_operator(medium, state, self.trial, self.test, self.forward.dx)).petscmat

    def solve(self, points: Probe, fluxes: np.ndarray | spmatrix) -> np.ndarray:
        """W for each column of fluxes, which hold (U - u_meas) dσ at these points."""
        return self._solver.solve(points.loads(fluxes))

    def gradients(self, adjoints: np.ndarray) -> np.ndarray:
        """G for each column, projected onto the nodes: grad U · grad W jumps between cells."""
        return self.projection.solve(multiply(self._density, adjoints))
