"""PETSc solvers for symmetric positive definite systems, chosen by size. The user's options override the choice."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from firedrake.petsc import PETSc
from petsctools import OptionsManager
from scipy.sparse import spmatrix

from ..errors import ComputationError, InputError
from ..parallel import confirmed
from .options import SolverOptions
from .replicated import as_matrix

# Past these many unknowns, by dimension, a factorisation needs more memory than multigrid saves time.
_LARGEST_DIRECT = {2: 10_000_000, 3: 1_000_000}
# Up to this many ranks a factor on each beats MUMPS, while together they take at most this multiple of that memory.
_MOST_REPLICAS, _REPLICA_MEMORY = 8, 1.5
# Enough columns for a solve to run as fast as matrix products. Past these many unknowns, half as many save memory.
_BLOCK_COLUMNS, _LONG_COLUMNS = 64, 200_000
# Far more iterations than a solve that converges takes.
_MOST_NEWTON_STEPS, _MOST_ITERATIONS = 100, 1000
# Jacobi sweeps that smooth what the next lower degree leaves.
_SWEEPS = 2
# An iterative solve stands in for a direct one, and the constant part of its solution can dwarf the rest.
_TOLERANCE = 1e-11
# A factorisation is stale once CG takes this many iterations more than at best, or the reaction changes by this factor.
_STALE_ITERATIONS = 7
_STALE_FACTOR = 100
# This share of a matrix's trace is a hundred times what rounding adds to the sum of its entries.
_LEAST_LEVEL = 2e-14
# The factorisations, with the package that makes each on one rank.
_PACKAGES = {"cholesky": "cholmod", "lu": "umfpack"}
# Preconditioners that can be exact, and so need no iteration around them.
_EXACT = (*_PACKAGES, "python", "redundant", "telescope", "svd", "qr", "ksp")


def preset(unknowns: int, ranks: int, dim: int) -> dict[str, object]:
    # A lag of -2 leaves it to LinearSolver.refresh when to factorise.
    newton = {"snes_linesearch_type": "none", "snes_max_it": _MOST_NEWTON_STEPS, "snes_lag_preconditioner": -2}
    return {**newton, "ksp_type": "cg", "ksp_max_it": _MOST_ITERATIONS, **_preconditioner(unknowns, ranks, dim)}


def is_factorised(unknowns: int, dim: int) -> bool:
    return unknowns <= _LARGEST_DIRECT[dim]


def _preconditioner(unknowns: int, ranks: int, dim: int) -> dict[str, object]:
    if not is_factorised(unknowns, dim):
        return {"pc_type": "gamg"}
    return {"pc_type": "cholesky", **_package("cholesky", ranks)}


def _package(kind: str, ranks: int) -> dict[str, object]:
    return {"pc_factor_mat_solver_type": _PACKAGES[kind] if ranks == 1 else "mumps", "mat_cholmod_print": 0}


def _tuned_preconditioner(unknowns: int, ranks: int, dim: int) -> dict[str, object]:
    plain = _preconditioner(unknowns, ranks, dim)
    if 1 < ranks <= _MOST_REPLICAS and unknowns * ranks <= _REPLICA_MEMORY * _LARGEST_DIRECT[dim]:
        return {**plain, "pc_type": "python", "pc_python_type": f"{__package__}.replicated.ReplicatedCholesky"}
    return plain


def _two_level(embedding: PETSc.Mat, dim: int) -> dict[str, object]:
    (unknowns, fewer), ranks = embedding.getSize(), embedding.comm.size
    coarse = _tuned_preconditioner(fewer if is_factorised(unknowns, dim) else unknowns, ranks, dim)
    return {
        "pc_type": "mg",
        "pc_mg_levels": 2,
        "pc_mg_galerkin": "both",
        "mg_levels_ksp_max_it": _SWEEPS,
        "mg_levels_pc_type": "jacobi",
        **{f"mg_coarse_{name}": value for name, value in coarse.items()},
    }


def _around(chosen: dict[str, object], given: SolverOptions, ranks: int) -> dict[str, object]:
    """The preset, without what suits only its own kind of preconditioner."""
    kind = given.get("pc_type", chosen["pc_type"])
    if kind == chosen["pc_type"]:
        return chosen
    kept = {name: value for name, value in chosen.items() if not name.startswith(("pc_", "mat_", "ksp_max_it"))}
    return kept | _package(str(kind), ranks) if kind in _PACKAGES else kept


def least_level(matrix: PETSc.Mat) -> float:
    """The sum of entries below which a diffusion's matrix is singular to rounding."""
    return _LEAST_LEVEL * float(matrix.getDiagonal().sum())


class LinearSolver:
    """Solves with a matrix whose entries may change. Until `refresh`, the last factorisation preconditions CG.

    With the `embedding` of a coarser space, only that space is factorised or given to GAMG; a smoother does the rest.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        dim: int,
        options: Mapping[str, object] | None = None,
        embedding: "PETSc.Mat | None" = None,
    ) -> None:
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self.matrix, chosen = matrix, preset(matrix.getSize()[0], matrix.comm.size, dim)
        self.given = SolverOptions.of(options)
        self._factorised_level: float | None = None
        self._fresh_iterations: int | None = None
        if embedding is not None:
            chosen |= _two_level(embedding, dim)
        elif not self.given.chooses_preconditioner:
            chosen |= _tuned_preconditioner(matrix.getSize()[0], matrix.comm.size, dim)
        self._is_replicated = chosen["pc_type"] == "python"
        self.options = OptionsManager({**_around(chosen, self.given, matrix.comm.size), **self.given}, None)
        self.ksp = PETSc.KSP().create(matrix.comm)
        self.ksp.setOperators(matrix)
        with self.guarded():  # `set_from_options` would remove the options before they are seen to be used
            self.ksp.setOptionsPrefix(self.options.options_prefix)
            self.ksp.setFromOptions()
        if self.given.needs_exact_factor and (kind := self.ksp.getPC().getType()) not in _EXACT:
            raise InputError(f"ksp_type=preonly solves nothing with pc_type={kind}; add pc_type=cholesky, or remove it")
        if embedding is not None:
            self.ksp.getPC().setMGInterpolation(1, embedding)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            with self.options.inserted_options(), self.given.printing_to_standard_error():
                yield
                database, prefix = PETSc.Options(), self.options.options_prefix
                self.given.used |= {name for name in self.given if database.used(prefix + name)}
        except PETSc.Error as error:
            # The lines with a source file's name only trace the calls.
            lines = [line.partition("] ")[2] for line in str(error).strip().splitlines()[1:] if "() at " not in line]
            cause = " ".join(lines) or str(error).strip().splitlines()[0]
            failure = ComputationError(f"PETSc failed: {cause}; check any solver options, and the free memory")
            raise confirmed(failure, self.matrix.comm.size) from None

    def aim_for(self, tolerance: float) -> None:
        """Set the relative tolerance, unless the user has."""
        if "ksp_rtol" not in self.given:
            self.ksp.setTolerances(rtol=tolerance)

    def _level(self) -> float:
        """The sum of all entries. Diffusion adds nothing to it, so it measures the reaction."""
        return abs(float(self.matrix.getRowSum().sum()))

    def is_stale(self) -> bool:
        """The iteration count alone misses a changed reaction: the old factor then makes CG see only the constant."""
        if self._factorised_level is None or self.given.needs_exact_factor:
            return True
        iterations = self.ksp.getIterationNumber()
        self._fresh_iterations = min(self._fresh_iterations or iterations, iterations)
        if iterations > self._fresh_iterations + _STALE_ITERATIONS:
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

    def solve(self, columns: np.ndarray | spmatrix) -> np.ndarray:
        """The solutions for this rank's rows of dense or sparse right-hand sides, with the matrix as last refreshed."""
        solutions = np.empty(columns.shape, order="F")
        for block in self.blocks(columns.shape[1]):
            self._solve_block(columns[:, block], solutions[:, block])
        return solutions

    @property
    def is_direct(self) -> bool:
        """Whether the preconditioner alone solves."""
        is_factor = self._is_replicated or self.ksp.getPC().getType() in _PACKAGES
        return is_factor and ("ksp_type" not in self.given or self.given.needs_exact_factor)

    def blocks(self, count: int) -> list[slice]:
        """Groups of columns that are efficient to solve together, and small enough to hold."""
        width = _BLOCK_COLUMNS // (2 if self.matrix.getSize()[0] > _LONG_COLUMNS else 1)
        width *= self.matrix.comm.size if self._is_replicated else 1
        return [slice(start, min(start + width, count)) for start in range(0, count, width)]

    def _solve_block(self, columns: np.ndarray | spmatrix, solutions: np.ndarray) -> None:
        dense = np.asfortranarray(columns, float) if isinstance(columns, np.ndarray) else columns.toarray(order="F")
        if not self.is_direct:
            self._iterate(dense, solutions)
            return
        right, left = (as_matrix(array, self.matrix.comm) for array in (dense, solutions))
        with self.guarded():
            self.ksp.getPC().matApply(right, left)
        right.destroy()
        left.destroy()

    def _iterate(self, columns: np.ndarray, solutions: np.ndarray) -> None:
        """KSPMatSolve goes column by column too, but tells only whether the last one converged."""
        left, right = self.matrix.createVecs()
        self.aim_for(_TOLERANCE)
        with self.guarded():
            for column, solution in zip(columns.T, solutions.T, strict=True):
                right.array[:] = column
                self.ksp.solve(right, left)
                if self.ksp.getConvergedReason() < 0:
                    raise ComputationError("the iterative solver did not converge; try the option pc_type=cholesky")
                solution[:] = left.array_r
        right.destroy()
        left.destroy()


def multiply(matrix: PETSc.Mat, columns: np.ndarray) -> np.ndarray:
    """This rank's rows of a PETSc matrix times columns, of which each rank has its rows."""
    product = np.empty((matrix.getLocalSize()[0], columns.shape[1]), order="F")
    if columns.shape[1]:
        right = as_matrix(np.asfortranarray(columns, float), matrix.comm)
        left = matrix.matMult(right)
        product[:] = left.getDenseArray(readonly=True)
        right.destroy()
        left.destroy()
    return product
