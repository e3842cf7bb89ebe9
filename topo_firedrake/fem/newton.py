"""Newton's method through SNES, with a preconditioner that is kept for as long as it serves."""

from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc

from ..limits import TINY
from .solvers import LinearSolver

# Newton stops on the size of its step: a nearly singular Jacobian hides large errors behind a small residual.
_STEP_TOLERANCE = 1e-7
# For `is_rough`, where the mesh errs by a thousandth of the signal anyway. The error left is far below the last step.
_ROUGH_TOLERANCE = 3e-5
# Steps below this that no longer halve are rounding errors.
_ROUNDING_STEP = 1e-5
# A step gains no more than the size of the last, and about three digits at best, so its linear solve need give no more.
_LINEAR_TOLERANCES = 1e-3, 0.03


class Newton:
    """SNES for F(u) = 0. `form_jacobian` updates the solver's matrix at the last u for which F was evaluated."""

    def __init__(self, solver: LinearSolver, form_jacobian: Callable[[], None], *, is_rough: bool = False) -> None:
        self._tolerance = _ROUGH_TOLERANCE if is_rough else _STEP_TOLERANCE
        self.solver, self._form_jacobian = solver, form_jacobian
        self._steps: list[float] = []
        self._typical = 0.0
        self.snes = PETSc.SNES().create(solver.matrix.comm)
        self.snes.setKSP(solver.ksp)
        self._result = solver.matrix.createVecLeft()
        self.snes.setJacobian(self._update, solver.matrix)
        if not solver.given.ends_newton:
            self.snes.setConvergenceTest(self._converged)
        self.snes.setOptionsPrefix(solver.options.options_prefix)
        with solver.guarded():
            self.snes.setFromOptions()

    def solve(self, residual: Callable[[PETSc.Vec, PETSc.Vec], None], u: PETSc.Vec, typical: float) -> bool:
        """`residual` writes F of its first argument into its second. `typical` is the size expected of a healthy u."""
        self._steps, self._typical = [], typical
        self.snes.setFunction(lambda _, at, result: residual(at, result), self._result)
        with self.solver.guarded():
            self.snes.solve(None, u)
        if self.snes.getConvergedReason() == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE:
            # A strong reaction can move so far that the old factor is useless, and yet keep its sum.
            self.solver.refresh()
            with self.solver.guarded():
                self.snes.solve(None, u)
        return self.snes.getConvergedReason() > 0

    def _update(self, *_: object) -> None:
        self._form_jacobian()
        self.solver.aim_for(float(np.clip(self._steps[-1] / 10 if self._steps else 0, *_LINEAR_TOLERANCES)))
        if self.solver.is_stale():
            self.solver.refresh()

    def _converged(self, _: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        steps = self._steps
        if iteration:
            # In an insulating inclusion u can be thousands of times its typical size, which must not set the scale.
            size = min(norms[0], self._typical * self.solver.matrix.getSize()[0] ** 0.5)
            steps.append(norms[1] / max(size, TINY))
            stalled = len(steps) > 1 and steps[-2] / 2 < steps[-1] < _ROUNDING_STEP
            if steps[-1] < self._tolerance or stalled:
                return PETSc.SNES.ConvergedReason.CONVERGED_SNORM_RELATIVE
        return PETSc.SNES.ConvergedReason.ITERATING
