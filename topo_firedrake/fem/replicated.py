"""A PETSc preconditioner for a few ranks: each holds the whole Cholesky factor, and they share out the columns.

On few ranks MUMPS factorises no faster than CHOLMOD does on one, and PETSc takes longer to redistribute its solutions
than MUMPS takes to find them.
"""

import numpy as np
from firedrake.petsc import PETSc


def as_matrix(rows: np.ndarray, comm: PETSc.Comm) -> PETSc.Mat:
    """A dense matrix that shares the memory of each rank's rows, which are in Fortran order."""
    sizes = (len(rows), PETSc.DECIDE), (PETSc.DECIDE, rows.shape[1])
    matrix = PETSc.Mat().createDense(sizes, array=rows.reshape(-1, order="F"), comm=comm)
    matrix.assemble()
    return matrix


class ReplicatedCholesky:
    def __init__(self) -> None:
        self._whole: PETSc.Mat = None

    def setUp(self, pc: PETSc.PC) -> None:
        matrix, first = pc.getOperators()[1], self._whole is None
        self._comm, self._rows = pc.comm.tompi4py(), matrix.getOwnershipRanges()
        self._whole = matrix.getRedundantMatrix(self._comm.size, PETSc.COMM_SELF, self._whole)
        if first:
            self._whole.setOption(PETSc.Mat.Option.SPD, True)
            self._whole.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
            self._factor = PETSc.PC().create(PETSc.COMM_SELF)
            self._factor.setOptionsPrefix(pc.getOptionsPrefix())
            self._factor.setType("cholesky")
            self._factor.setFactorSolverType("cholmod")
            self._factor.setOperators(self._whole)
        self._factor.setUp()
        pc.setFailedReason(self._factor.getFailedReason())

    def destroy(self, _: PETSc.PC) -> None:
        if self._whole is not None:
            self._factor.destroy()
            self._whole.destroy()

    def apply(self, _: PETSc.PC, right: PETSc.Vec, left: PETSc.Vec) -> None:
        gathered, solution = self._whole.createVecs()
        self._comm.Allgatherv(right.array_r, (gathered.array, np.diff(self._rows)))
        self._factor.apply(gathered, solution)
        left.array[:] = solution.array_r[slice(*left.getOwnershipRange())]

    def matApply(self, _: PETSc.PC, right: PETSc.Mat, left: PETSc.Mat) -> None:  # noqa: N802
        comm, given, results = self._comm, right.getDenseArray(readonly=True), left.getDenseArray()
        count = given.shape[1]
        width = len(range(comm.rank, count, comm.size))
        gathered, solutions = (np.empty((self._rows[-1], width), order="F") for _ in range(2))
        # Column by column, the pieces are contiguous and need no copy.
        for column in range(count):
            comm.Gatherv(given[:, column], self._pieces(gathered, column), root=column % comm.size)
        if width:
            self._factor.matApply(*(as_matrix(array, PETSc.COMM_SELF) for array in (gathered, solutions)))
        for column in range(count):
            comm.Scatterv(self._pieces(solutions, column), results[:, column], root=column % comm.size)

    def _pieces(self, whole: np.ndarray, column: int) -> tuple[np.ndarray, np.ndarray] | None:
        """The buffer and the ranks' row counts, on the rank that solves this column."""
        index, owner = divmod(column, self._comm.size)
        return (whole[:, index], np.diff(self._rows)) if owner == self._comm.rank else None
