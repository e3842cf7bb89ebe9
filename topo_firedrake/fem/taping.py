"""Solves and misfits that pyadjoint can follow, for checking derivatives that were derived by hand."""

from collections.abc import Iterator
from contextlib import contextmanager

import firedrake as fd
import firedrake.adjoint as ad
import numpy as np

from ..errors import ComputationError
from ..geometry.trees import search_tree
from .meshes import Grid, filled
from .sampling import into_cells
from .solvers import preset

# Firedrake's own Newton solver, which shares no code with ours, run until its steps are rounding errors.
_NEWTON = {"snes_lag_preconditioner": 1, "ksp_rtol": 1e-12, "snes_rtol": 1e-30, "snes_atol": 0, "snes_stol": 1e-8}


@contextmanager
def taping() -> Iterator[None]:
    """Record on a tape of our own, and leave the caller's as it was."""
    with ad.stop_annotating(), ad.set_working_tape():
        ad.continue_annotation()
        try:
            yield
        except fd.ConvergenceError as error:
            cause = " ".join(str(error).split())
            raise ComputationError(
                f"a solve on pyadjoint's tape failed ({cause}); the check needs a reaction that is not negligible"
            ) from None
        finally:
            ad.pause_annotation()


def taped_solve(form: fd.Form, u: fd.Function) -> None:
    space = u.function_space()
    options = preset(space.dim(), u.comm.size, space.mesh().geometric_dimension)
    fd.solve(form == 0, u, solver_parameters=options | _NEWTON)


class PointMisfit:
    """½ Σ weights (u - measured)² on a vertex-only mesh, which pyadjoint can follow."""

    def __init__(self, grid: Grid, points: np.ndarray) -> None:
        self.points = into_cells(grid, points)
        unique, self._copies = np.unique(self.points, axis=0, return_inverse=True)
        self._cloud = fd.VertexOnlyMesh(grid.mesh, unique)
        self._space = fd.FunctionSpace(self._cloud, "DG", 0)
        self._order = search_tree(unique).query(self._cloud.coordinates.dat.data_ro.reshape(-1, unique.shape[1]))[1]

    def __call__(self, u: fd.Function, weights: np.ndarray, difference: np.ndarray) -> ad.AdjFloat:
        """The misfit to the data from which u now differs by `difference`."""
        sampled = fd.assemble(fd.interpolate(u, self._space))
        summed = np.bincount(self._copies, weights)
        mean = np.bincount(self._copies, weights * difference) / np.where(summed > 0, summed, 1)
        measured = filled(self._space, sampled.dat.data_ro - mean[self._order])
        weight = filled(self._space, summed[self._order])
        return fd.assemble(0.5 * weight * (sampled - measured) ** 2 * fd.dx(domain=self._cloud))
