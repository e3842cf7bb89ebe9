"""Times with the case's own inclusions, on a mesh that no fit uses."""

from typing import TYPE_CHECKING, cast

import numpy as np

from ...errors import InputError
from ...geometry import bisection
from ...geometry.shape import Shape
from ...geometry.simplices import SimplexMesh
from ...model.case import Case, Region
from ...model.shapes import MayBeSlow
from .arrivals import Arrivals
from .conditions import Conditions
from .myocardium import Myocardium, coarse_mesh, refined

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

# Block is solved for as this share of the speed. A millimetre of it takes longer than a beat.
_BLOCK = 1e-3
# Far slower still, and yet below the kernel's own infinity; and a time that only such cells can take.
_NEVER, _LATE = 1e30, 1e15
# A node with less weight than this is left out of a point's time, so that a point on the edge of a block is reached.
_LEAST_WEIGHT = 1e-3
# A mesh file's cells shrink towards an inclusion's edge, by this share of the distance, down to half their size.
_GRADING = 0.5


def simulated(
    case: Case, comm: "Intracomm", conditions: Conditions, points: np.ndarray
) -> tuple[SimplexMesh, np.ndarray, np.ndarray]:
    """The mesh, and each beat's times at its nodes and at these points. They are NaN where no front arrives."""
    myocardium = Myocardium(case, mesh := _mesh(case, comm), comm)
    speeds, sampling = np.ones(len(mesh.cells)), myocardium.sampling(points)[0]
    for own in case.inclusions:
        speeds = np.minimum(speeds, np.where(_cells_in(case, mesh, own), cast(MayBeSlow, own).speed or 0, 1))
    if not speeds[mesh.holding(conditions.sites[:, :-1])[0]].all():
        raise InputError("a site lies in an inclusion that blocks; move it, or give the inclusion a speed above 0")
    healthy = Arrivals.healthy(myocardium, sampling, conditions)
    times = healthy.slowed(1 / np.maximum(speeds, _BLOCK)).at_nodes()
    if not speeds.all():
        times[healthy.slowed(np.where(speeds, 1, _NEVER)).along_edges() > _LATE] = np.nan
    sampling.data[np.abs(sampling.data) < _LEAST_WEIGHT] = 0
    sampling.eliminate_zeros()
    return mesh, times, times @ sampling.T / sampling.sum(axis=1).A1


def _mesh(case: Case, comm: "Intracomm") -> SimplexMesh:
    shapes = [own for own in case.inclusions if isinstance(own, Shape)]
    mesh = refined(coarse_mesh(case, comm, shapes))
    mesh = refined(mesh) if mesh.rank == 2 else mesh
    if not (shapes and isinstance(case.domain, SimplexMesh)):
        return mesh
    least = float(np.median(mesh.sizes)) / 2
    return bisection.refine_to(
        mesh, lambda at: least + _GRADING * np.min([np.abs(own.depth(at)) for own in shapes], axis=0)
    )


def _cells_in(case: Case, mesh: SimplexMesh, inclusion: Shape | Region) -> np.ndarray:
    if isinstance(inclusion, Shape):
        return inclusion.contains(mesh.centroids)
    return cast(SimplexMesh, case.domain).region(inclusion.tag, inclusion.field)[mesh.cell_data["parent"]]
