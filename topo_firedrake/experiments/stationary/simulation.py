"""The readings that a case's inclusions give."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np

from ...fem.sampling import probe
from ...geometry.shape import Shape
from ...geometry.simplices import SimplexMesh
from ...geometry.sizing import Sizing
from ...model.case import Case, Region
from ...progress import Progress
from .forward import Forward
from .sizing import simulation_sizing

Builder = Callable[[Case, Sizing, Sequence[Shape | Region]], AbstractContextManager[Forward]]


def simulated(case: Case, points: np.ndarray, build: Builder, progress: Progress) -> np.ndarray:
    """By source and point.

    Cutting a mesh file along an inclusion changes the discretisation error, maybe by more than the signal. So the cut
    mesh gives only the signal, and the rest is what the healthy case would give.
    """

    def readings(forward: Forward, task: str) -> np.ndarray:
        samples = probe(forward.grid, points)
        return np.array([samples(forward.solve(name).dat.data_ro) for name in progress.over(list(case.sources), task)])

    with build(case, simulation_sizing(case), case.inclusions) as forward:
        values = readings(forward, "sources")
    is_file = isinstance(case.domain, SimplexMesh) and case.native_mesh is None
    if not (is_file and any(isinstance(inclusion, Shape) for inclusion in case.inclusions)):
        return values
    with Forward(case, forward.grid.without_inclusions(), forward.options) as cut:
        signal = values - readings(cut, "sources without the inclusions")
    healthy = replace(case, inclusions=())
    with build(healthy, simulation_sizing(healthy), ()) as uncut:
        return readings(uncut, "sources on the uncut mesh") + signal
