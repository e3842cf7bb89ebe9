"""Matrices that every rank holds whole, for work that is dealt to the ranks in pieces which need no exchange."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from scipy.sparse import csr_matrix, hstack, vstack
from ufl import Form

from ..parallel import is_shared
from .replicated import as_matrix
from .sampling import Probe
from .solvers import LinearSolver


def whole_matrix(matrix: PETSc.Mat) -> csr_matrix:
    """Without its zeros. Collective."""
    starts, columns, values = matrix.getValuesCSR()
    rows, comm = csr_matrix((values, columns, starts), (len(starts) - 1, matrix.getSize()[1])), matrix.comm.tompi4py()
    rows.eliminate_zeros()
    return vstack(comm.allgather(rows), format="csr") if is_shared(comm) else rows


def whole_probe(probe: Probe) -> csr_matrix:
    """Collective."""
    return hstack(probe.comm.allgather(probe.matrix), format="csr") if is_shared(probe.comm) else probe.matrix


class WholeAssembler:
    """A bilinear form's `whole_matrix`, as often as its coefficients change."""

    def __init__(self, form: Form) -> None:
        self._assembler = get_assembler(form)
        self._matrix = self._assembler.allocate()

    def __call__(self) -> csr_matrix:
        return whole_matrix(self._assembler.assemble(tensor=self._matrix).petscmat)


class SerialSolver:
    """One rank's solver of a positive definite matrix, for thousands of calls. Each solution lasts until the next."""

    def __init__(self, matrix: csr_matrix, dim: int, options: Mapping[str, object] | None) -> None:
        arrays = matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data
        self._solver = LinearSolver(PETSc.Mat().createAIJ(matrix.shape, csr=arrays, comm=PETSc.COMM_SELF), dim, options)
        self._solver.refresh()
        self._factor = self._solver.ksp.getPC() if self._solver.is_direct else None
        self._arrays, self._blocks = np.empty((2, 0, 0)), list[PETSc.Mat]()

    def takes(self, matrix: csr_matrix) -> bool:
        """Solve with this matrix from now on, if it has the same pattern. That spares its analysis."""
        starts, columns, _ = self._solver.matrix.getValuesCSR()
        if not (np.array_equal(starts, matrix.indptr) and np.array_equal(columns, matrix.indices)):
            return False
        self._solver.matrix.setValuesCSR(starts, columns, matrix.data)
        self._solver.matrix.assemble()
        self._solver.refresh()
        return True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for held in (*self._blocks, self._solver.ksp, self._solver.matrix):
            held.destroy()

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        if self._factor is None:
            return self._solver.solve(rows.T).T
        if self._arrays.shape[1:] != rows.shape:
            self._arrays = np.empty((2, *rows.shape))
            self._blocks = [as_matrix(array.T, PETSc.COMM_SELF) for array in self._arrays]
        self._arrays[0] = rows
        self._factor.matApply(*self._blocks)
        return self._arrays[1]
