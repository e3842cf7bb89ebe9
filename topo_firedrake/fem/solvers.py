"""PETSc solvers for symmetric positive definite systems, chosen by size. The user's options override the choice."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from petsctools import OptionsManager

from ..errors import ComputationError

Options = Mapping[str, Any]

# Past these many unknowns, by dimension, a factorisation needs more memory than multigrid saves time.
_LARGEST_DIRECT = {2: 10_000_000, 3: 1_000_000}
_BLOCK_COLUMNS = 64
# Newton stops on the size of its step: a nearly singular Jacobian hides large errors behind a small residual.
_STEP_TOLERANCE = 1e-7
_ROUNDING_STEP = 1e-5
# A factorisation is stale after this many CG iterations, or once the reaction has grown or shrunk by this factor.
_STALE_ITERATIONS = 8
_STALE_FACTOR = 100


def preset(matrix: Any, dim: int) -> dict[str, Any]:
    options = {
        "snes_linesearch_type": "none",
        "snes_max_it": 100,
        "snes_lag_preconditioner": -2,  # LinearSolver.refresh decides
        "ksp_type": "cg",
        "ksp_max_it": 1000,
    }
    if matrix.getSize()[0] > _LARGEST_DIRECT[dim]:
        return {**options, "pc_type": "gamg"}
    package = "cholmod" if matrix.comm.size == 1 else "mumps"
    return {**options, "pc_type": "cholesky", "pc_factor_mat_solver_type": package, "mat_cholmod_print": 0}


class LinearSolver:
    """Solves with a matrix whose entries may change. Until `refresh`, the last factorisation preconditions CG."""

    def __init__(self, matrix: Any, dim: int, options: Options | None = None) -> None:
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self.matrix = matrix
        self._factorised_level: float | None = None
        self.options = OptionsManager({**preset(matrix, dim), **(options or {})}, None)
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOperators(matrix)
        with self.guarded():
            self.options.set_from_options(self.ksp)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            with self.options.inserted_options():
                yield
        except PETSc.Error as error:
            cause = str(error).strip().splitlines()[-1]
            raise ComputationError(f"PETSc failed: {cause}; check any solver options, and the free memory") from None

    def _level(self) -> float:
        """The sum of all entries. Diffusion adds nothing to it, so it measures the reaction."""
        return abs(float(self.matrix.getRowSum().sum()))

    def is_stale(self) -> bool:
        """The iteration count alone misses a changed reaction: the old factor then makes CG see only the constant."""
        if self._factorised_level is None or self.ksp.getIterationNumber() > _STALE_ITERATIONS:
            return True
        low, high = sorted([self._factorised_level, self._level()])
        return high > _STALE_FACTOR * low

    def refresh(self) -> None:
        """Factorise the matrix as it is now."""
        pc = self.ksp.getPC()
        with self.guarded():
            pc.setReusePreconditioner(False)
            pc.setUp()
            pc.setReusePreconditioner(True)
        self._factorised_level = self._level()
        if self.matrix.comm.tompi4py().allreduce(abs(pc.getFailedReason())):
            raise ComputationError(
                "the linearised problem is singular to rounding, as the reaction is negligible beside the diffusion; "
                "check the units of the sources and of [tissue]"
            )

    def solve(self, columns: Any) -> np.ndarray:
        """The solutions for this rank's rows of dense or sparse right-hand sides, with the matrix as last refreshed."""
        solutions = np.empty(columns.shape)
        for block in column_blocks(columns.shape[1]):
            self._solve_block(columns[:, block], solutions[:, block])
        return solutions

    def _solve_block(self, columns: Any, solutions: np.ndarray) -> None:
        sizes = (self.matrix.getSizes()[0], (PETSc.DECIDE, columns.shape[1]))
        right, left = (PETSc.Mat().createDense(sizes, comm=self.matrix.comm).setUp() for _ in range(2))
        right.getDenseArray()[:] = columns if isinstance(columns, np.ndarray) else columns.toarray(order="F")
        right.assemble()
        left.assemble()
        with self.guarded():
            if self.ksp.getPC().getType() in ("cholesky", "lu"):
                self.ksp.getPC().matApply(right, left)
            else:
                self.ksp.setTolerances(rtol=1e-11)
                self.ksp.matSolve(right, left)
                if self.ksp.getConvergedReason() < 0:
                    raise ComputationError("the iterative solver did not converge; try the option pc_type=cholesky")
        solutions[:] = left.getDenseArray(readonly=True)
        right.destroy()
        left.destroy()


class Newton:
    """SNES for A(u) = b. `apply` evaluates A, and `form_jacobian` updates the solver's matrix at the last u applied."""

    def __init__(
        self, solver: LinearSolver, apply: Callable[[Any, Any], None], form_jacobian: Callable[[], None]
    ) -> None:
        self.solver, self._form_jacobian = solver, form_jacobian
        self._steps: list[float] = []
        self._typical = 0.0
        self.snes = PETSc.SNES().create(solver.matrix.comm)
        self.snes.setKSP(solver.ksp)
        self.snes.setFunction(lambda _, u, result: apply(u, result), solver.matrix.createVecLeft())
        self.snes.setJacobian(self._update, solver.matrix)
        self.snes.setConvergenceTest(self._converged)
        self.snes.setOptionsPrefix(solver.options.options_prefix)
        with solver.guarded():
            self.snes.setFromOptions()

    def solve(self, right: Any, u: Any, typical: float) -> bool:
        """`typical` is the size expected of u in healthy tissue."""
        self._steps, self._typical = [], typical
        self.solver.ksp.setTolerances(rtol=1e-3)
        with self.solver.guarded():
            self.snes.solve(right, u)
        return self.snes.getConvergedReason() > 0

    def _update(self, *_: Any) -> None:
        self._form_jacobian()
        if self.solver.is_stale():
            self.solver.refresh()

    def _converged(self, _: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        steps = self._steps
        if iteration:
            # In an insulating inclusion u can be thousands of times its typical size, which must not set the scale.
            size = min(norms[0], self._typical * self.solver.matrix.getSize()[0] ** 0.5)
            steps.append(norms[1] / max(size, 1e-300))
            stalled = len(steps) > 1 and steps[-2] / 2 < steps[-1] < _ROUNDING_STEP
            if steps[-1] < _STEP_TOLERANCE or stalled:
                return PETSc.SNES.ConvergedReason.CONVERGED_SNORM_RELATIVE
        return PETSc.SNES.ConvergedReason.ITERATING


def multiply(matrix: Any, columns: np.ndarray) -> np.ndarray:
    """This rank's rows of a PETSc matrix times columns, of which each rank has its rows."""
    right, left = matrix.createVecs()
    product = np.empty((left.getLocalSize(), columns.shape[1]))
    for index, column in enumerate(columns.T):
        right.array[:] = column
        matrix.mult(right, left)
        product[:, index] = left.array_r
    return product


def column_blocks(count: int) -> list[slice]:
    return [slice(start, min(start + _BLOCK_COLUMNS, count)) for start in range(0, count, _BLOCK_COLUMNS)]
