"""The stationary equations on a mesh, and the forward models that are made from them."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...geometry.shape import Shape
from ...geometry.sizing import Sizing, Spot
from ...model.case import Case, Region
from ...model.measurements import Measurements
from ...model.placement import Notes, Placement
from .expansion import Expansion
from .sizing import default_sizing, shape_sizing

if TYPE_CHECKING:
    from ...fem.meshes import Grid
    from ..runtime import Runtime
    from .forward import Forward
    from .full import FullEquations


@dataclass(frozen=True, eq=False)
class Expanded:
    """An expansion, with the mesh that it came from."""

    expansion: Expansion
    notes: Notes
    grid: "Grid"


def stationary_problem(
    runtime: "Runtime",
    case: Case,
    sizing: Sizing,
    inclusions: Sequence[Shape | Region] = (),
    *,
    is_smeared: bool = False,
) -> AbstractContextManager["Forward"]:
    """On a mesh with these inclusions."""
    runtime.comm(case)  # this starts Firedrake on these ranks alone
    from .forward import Forward

    return runtime.problem(partial(Forward, is_smeared=is_smeared), case, sizing, inclusions)


def expanded(
    runtime: "Runtime", case: Case, data: Measurements, sources: Sequence[str], spots: Sequence[Spot] = ()
) -> Expanded:
    """The work that depends only on the geometry, the sources and the samples' places."""
    placement, given = Placement.of(case, data), data.points_in(case.domain.dim)
    distinct = np.sort(np.unique(given, axis=0, return_index=True)[1])
    with stationary_problem(runtime, placement.case, default_sizing(case).with_spots(spots)) as forward:
        from .preparation import prepare_expansion

        placed = placement.points[distinct]
        expansion = prepare_expansion(forward, sources, given[distinct], placed, runtime.progress(case))
    return Expanded(expansion, placement.notes, forward.grid)


@contextmanager
def full_equations(runtime: "Runtime", case: Case, expansion: Expansion) -> Iterator["FullEquations"]:
    """For the rig and the tissue of an expansion. `case` has the boundary that the samples lie on."""
    from .full import FullEquations

    sizing = shape_sizing(case)
    with ExitStack() as kept:
        yield FullEquations(
            expansion,
            case,
            lambda spots: stationary_problem(runtime, case, sizing.with_spots(spots), is_smeared=True),
            kept,
        )
