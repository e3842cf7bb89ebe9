"""The finite element work that depends only on the geometry, the sources and the electrodes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.files import PathLike
from ..geometry.sizing import Sizing
from ..inference.locating import map_resolution
from ..inference.resolution import Resolution
from ..inference.scan import FALSE_ALARM_RATE
from ..model import checks
from ..model.case import Case
from ..model.measurements import Measurements, chosen_sources
from ..model.placement import Placement
from ..parallel import Comm
from ..physics.stationary.sensitivities import Sensitivities
from ..physics.stationary.sizing import default_sizing
from .detector import Detector, check_fit_options
from .inputs import Points, Runtime, as_case, as_points

# The relative accuracy to which a prepared detector keeps each signal.
_COMPRESSION = 1e-4


@dataclass(frozen=True, eq=False)
class Prepared:
    """A detector's arrays, with the mesh and the healthy potentials that they came from."""

    model: Sensitivities
    detector: Detector
    grid: Any
    states: Mapping[str, Any]
    notes: Mapping[str, Any]


def prepare_for(
    case: Case, data: Measurements, sources: Sequence[str], runtime: Runtime, sizing: Sizing | None = None
) -> Prepared:
    placement = Placement.of(case, data)
    given = data.points_in(case.domain.dim)
    distinct = np.sort(np.unique(given, axis=0, return_index=True)[1])
    with runtime.forward(placement.case, sizing or default_sizing(case)) as forward:
        from ..physics.stationary.preparation import compute_sensitivities

        model, states = compute_sensitivities(
            forward, sources, given[distinct], placement.points[distinct], runtime.progress(case)
        )
    notes = {"projection_distance": placement.distance, "warnings": placement.warnings}
    return Prepared(model, Detector(model, case.noise, notes), forward.grid, states, notes)


def prepare(
    case: Case | PathLike,
    points: Points,
    *,
    sources: Sequence[str] | None = None,
    comm: Comm = None,
    solver_options: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Detector:
    """A detector for electrodes at these points: an array, or any data with their positions."""
    case = as_case(case)
    prepared = prepare_for(
        case, as_points(points), chosen_sources(case.sources, sources), Runtime(comm, solver_options, progress)
    )
    model = prepared.model
    channels = [channel.compressed(_COMPRESSION, model.resolved_candidates()) for channel in model.channels]
    return Detector(replace(model, channels=channels), case.noise, prepared.notes)


def resolution(
    case: Case | PathLike,
    points: Points,
    *,
    radius: float | None = None,
    sources: Sequence[str] | None = None,
    false_alarm_rate: float = FALSE_ALARM_RATE,
    comm: Comm = None,
    solver_options: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Resolution:
    """What electrodes at these points can see at the case's noise. `radius` is that of the inclusion to be placed."""
    case = as_case(case)
    check_fit_options(None, false_alarm_rate)
    if radius is not None:
        checks.positive("radius", radius)
    if case.noise is None:
        raise InputError(
            "the resolution depends on the noise, which the case does not state; add [noise] with relative or absolute"
        )
    prepared = prepare_for(
        case, as_points(points), chosen_sources(case.sources, sources), Runtime(comm, solver_options, progress)
    )
    return map_resolution(prepared.model, case.noise, radius, false_alarm_rate)
