"""Where and how the finite element work runs. Firedrake is imported here, once that work starts."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, TypeVar, cast

import numpy as np

from ..fem.options import SolverOptions
from ..fem.startup import check_version, start_firedrake
from ..geometry.shape import Shape
from ..geometry.sizing import Sizing, Spot
from ..inference.experiment import Experiment
from ..inference.lesions.ellipsoid import EllipsoidLesion
from ..model.case import Case, Region
from ..model.measurements import Measurements
from ..model.placement import Notes, Placement
from ..parallel import Comm, is_root
from ..physics.currents.pads import Pads
from ..physics.stationary.expansion import Expansion
from ..physics.stationary.sizing import default_sizing, shape_sizing
from ..progress import Progress

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from ..fem.meshes import Grid
    from ..physics.beat.forward import BeatForward
    from ..physics.currents.forward import CurrentsForward
    from ..physics.problem import Problem
    from ..physics.stationary.forward import Forward
    from ..physics.stationary.full import FullEquations

# In 3D, more unknowns than this take long enough to be announced.
_ANNOUNCED_UNKNOWNS = 30_000

P = TypeVar("P", bound="Problem")


@dataclass(frozen=True, eq=False)
class Prepared:
    """An experiment, with the mesh that it came from."""

    expansion: Expansion
    notes: Notes
    grid: "Grid"


class Runtime:
    def __init__(
        self, comm: Comm = None, solver_options: Mapping[str, object] | None = None, progress: bool = False
    ) -> None:
        self._comm, self.options, self._shows_progress = comm, SolverOptions.of(solver_options), progress

    def comm(self, case: Case) -> "Intracomm":
        check_version()
        return start_firedrake(self._comm) if case.native_mesh is None else case.native_mesh.comm

    def progress(self, case: Case) -> Progress:
        return Progress(self._shows_progress and is_root(self.comm(case)))

    def forward(
        self, case: Case, sizing: Sizing, inclusions: Sequence[Shape | Region] = (), *, is_smeared: bool = False
    ) -> AbstractContextManager["Forward"]:
        """The stationary problem on a mesh with these inclusions."""
        self.comm(case)
        from ..physics.stationary.forward import Forward

        return self._problem(partial(Forward, is_smeared=is_smeared), case, sizing, inclusions)

    def beat(
        self, case: Case, sizing: Sizing, inclusions: Sequence[Shape | Region] = (), *, is_smeared: bool = False
    ) -> AbstractContextManager["BeatForward"]:
        self.comm(case)
        from ..physics.beat.forward import BeatForward

        return self._problem(partial(BeatForward, is_smeared=is_smeared), case, sizing, inclusions)

    def currents(
        self, pads: Pads, sizing: Sizing, inclusions: Sequence[Shape | Region] = ()
    ) -> AbstractContextManager["CurrentsForward"]:
        self.comm(pads.case)
        from ..physics.currents.forward import CurrentsForward

        return self._problem(partial(CurrentsForward, pads=pads), pads.case, sizing, inclusions)

    @contextmanager
    def _problem(
        self, kind: Callable[..., P], case: Case, sizing: Sizing, inclusions: Sequence[Shape | Region]
    ) -> Iterator[P]:
        """Nothing in it is put on a caller's pyadjoint tape."""
        comm = self.comm(case)
        from ..fem.meshes import discretise

        from firedrake.petsc import PETSc  # isort: skip
        from pyadjoint import stop_annotating  # isort: skip

        self.options.inherit(PETSc.Options().getAll())
        with stop_annotating():
            grid = discretise(case, sizing, inclusions, comm)
            if (unknowns := grid.space.dim()) > _ANNOUNCED_UNKNOWNS and case.domain.dim == 3:
                self.progress(case).say(f"solving on {len(grid.simplices.cells):,} cells, {unknowns:,} unknowns")
            with kind(case, grid, self.options) as forward:
                yield forward
        if is_root(comm):
            self.options.report()

    @contextmanager
    def full_equations(self, case: Case, stated: Experiment[EllipsoidLesion]) -> Iterator["FullEquations"]:
        """For the rig and the tissue of a prepared expansion. `case` has the boundary that the samples lie on."""
        from ..physics.stationary.full import FullEquations

        expansion, sizing = cast(Expansion, stated), shape_sizing(case)
        with ExitStack() as kept:
            yield FullEquations(
                expansion, case, lambda spots: self.forward(case, sizing.with_spots(spots), is_smeared=True), kept
            )

    def prepare(self, case: Case, data: Measurements, sources: Sequence[str], spots: Sequence[Spot] = ()) -> Prepared:
        """The work that depends only on the geometry, the sources and the samples' places."""
        placement, given = Placement.of(case, data), data.points_in(case.domain.dim)
        distinct = np.sort(np.unique(given, axis=0, return_index=True)[1])
        with self.forward(placement.case, default_sizing(case).with_spots(spots)) as forward:
            from ..physics.stationary.preparation import prepare_expansion

            placed = placement.points[distinct]
            expansion = prepare_expansion(forward, sources, given[distinct], placed, self.progress(case))
        return Prepared(expansion, placement.notes, forward.grid)
