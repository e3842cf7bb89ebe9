"""The finite element work that depends only on the geometry, the sources and the electrodes."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError
from ..formats.files import PathLike
from ..inference.assumptions import Assumptions
from ..inference.resolution import map_resolution, typical_radius
from ..inference.scan import FALSE_ALARM_RATE
from ..model import checks
from ..model.case import Case
from ..model.measurements import Measurements, chosen_sources
from ..model.results import Resolution
from ..parallel import Comm
from .detector import Detector
from .inputs import as_case, as_points, check_fit_options
from .runtime import Runtime


def prepare(
    case: Case | PathLike,
    points: Measurements | PathLike | np.ndarray,
    *,
    sources: Sequence[str] | None = None,
    comm: Comm = None,
    solver_options: Mapping[str, object] | None = None,
    progress: bool = False,
) -> Detector:
    """A detector for electrodes at these points: an array, or any data with their positions."""
    case, runtime = as_case(case), Runtime(comm, solver_options, progress)
    prepared = runtime.prepare(case, as_points(points), chosen_sources(case.sources, sources))
    return Detector(prepared.expansion.compressed(), case.noise, prepared.notes, case.tolerances)


def resolution(
    case: Case | PathLike,
    points: Measurements | PathLike | np.ndarray,
    *,
    radius: float | None = None,
    sources: Sequence[str] | None = None,
    false_alarm_rate: float = FALSE_ALARM_RATE,
    comm: Comm = None,
    solver_options: Mapping[str, object] | None = None,
    progress: bool = False,
) -> Resolution:
    """What electrodes at these points can see at the case's noise. `radius` is that of the inclusion to be placed."""
    case, runtime = as_case(case), Runtime(comm, solver_options, progress)
    check_fit_options(None, false_alarm_rate)
    if radius is not None:
        checks.positive("radius", radius)
    if case.noise is None:
        raise InputError("the resolution depends on the noise; add [noise] to the case, with relative or absolute")
    layout, assumptions = as_points(points), Assumptions.of(case.tissue, case.noise, case.tolerances)
    expansion = runtime.prepare(case, layout, chosen_sources(case.sources, sources)).expansion
    return map_resolution(expansion, layout, assumptions, radius or typical_radius(expansion.rig), false_alarm_rate)
