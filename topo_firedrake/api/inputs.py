"""Turning what callers pass, paths or objects, into checked input."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, located
from ..formats.data_file import read_data
from ..formats.files import PathLike
from ..geometry.shape import Shape
from ..model.measurements import Measurements, chosen_sources
from ..parallel import Comm, is_root
from ..progress import Progress

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from ..geometry.sizing import Sizing
    from ..model.case import Case
    from ..physics.stationary.forward import Forward

Data = Measurements | PathLike
Points = Measurements | PathLike | np.ndarray


def as_case(case: "Case | PathLike") -> "Case":
    from ..formats.case_file import read_case
    from ..model.case import Case

    if isinstance(case, str | os.PathLike):
        return read_case(case)
    if not isinstance(case, Case):
        raise InputError(f"the case must be a Case or the path of a case file, not {type(case).__name__}")
    if isinstance(case.domain, Shape):
        return case
    from ..fem.meshes import describe

    return replace(case, domain=describe(case.domain))


def as_data(data: Data, sources: Sequence[str]) -> Measurements:
    if isinstance(data, str | os.PathLike):
        return read_data(data, sources)
    if not isinstance(data, Measurements):
        raise InputError("the data must be a path, or Measurements(points, {source: values})")
    return data


def as_points(points: Points) -> Measurements:
    return (
        as_data(points, ())
        if isinstance(points, Measurements | str | os.PathLike)
        else Measurements(points, name="points")
    )


@dataclass(frozen=True, eq=False)
class Readings:
    """Data that fit the case. `table` has a row for each of `sources`, the chosen ones that have any reading."""

    data: Measurements
    sources: list[str]
    table: np.ndarray
    warnings: list[str]

    @classmethod
    def of(cls, data: Data, available: Sequence[str] | Mapping[str, Any], wanted: Sequence[str] | None) -> "Readings":
        sources = chosen_sources(available, wanted)
        data = as_data(data, sources)
        with located(data.name):
            table = data.table(sources)
            dead = np.isnan(table)
            if dead.all():
                raise InputError("every reading is empty or NaN; check the columns")
        warnings = []
        if dead.any():
            counts = ", ".join(
                f"{count} of {name}" for name, count in zip(sources, dead.sum(axis=1), strict=True) if count
            )
            warnings.append(f"dropped the empty or NaN readings in {data.name} as dead electrodes: {counts}")
        kept = ~dead.all(axis=1)
        return cls(data, [name for name, keep in zip(sources, kept, strict=True) if keep], table[kept], warnings)


class Runtime:
    """Where and how the finite element work runs. Making one does not import Firedrake; using it does."""

    def __init__(
        self, comm: Comm = None, solver_options: Mapping[str, Any] | None = None, progress: bool = False
    ) -> None:
        self._comm, self.options, self._shows_progress = comm, solver_options, progress

    def comm(self, case: "Case") -> "Intracomm":
        if case.native_mesh is not None:
            return case.native_mesh.comm
        from firedrake import COMM_WORLD

        return COMM_WORLD if self._comm is None else self._comm

    def progress(self, case: "Case") -> Progress:
        return Progress(self._shows_progress and is_root(self.comm(case)))

    @contextmanager
    def forward(self, case: "Case", sizing: "Sizing", inclusions: Sequence[Any] = ()) -> Iterator["Forward"]:
        """The forward problem on a mesh with these inclusions. Nothing in it is put on a caller's pyadjoint tape."""
        from ..fem.meshes import discretise
        from ..physics.stationary.forward import Forward

        from pyadjoint import stop_annotating  # isort: skip

        with stop_annotating():
            grid = discretise(case, sizing, inclusions, self.comm(case))
            if grid.space.dim() > 30_000 and case.domain.dim == 3:
                self.progress(case).say(
                    f"solving on {len(grid.simplices.cells):,} cells, {grid.space.dim():,} unknowns"
                )
            with Forward(case, grid, self.options) as forward:
                yield forward
