"""The finite element work that depends only on the geometry, the sources and the electrodes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ..errors import InputError
from ..formats.files import PathLike
from ..inference.assumptions import Assumptions
from ..inference.resolution import map_resolution, typical_radius
from ..inference.scan import FALSE_ALARM_RATE
from ..model.case import Case
from ..model.measurements import chosen_sources
from ..model.results import Resolution
from ..model.voltages import Voltages
from ..parallel import Comm
from ..physics.currents.bench import Bench
from .beats import resolution_of_beat
from .currents import bench_of, pads_of
from .detector import CurrentsDetector, Detector
from .inputs import (
    Data,
    as_case,
    as_pattern,
    as_points,
    caution_about_mesh,
    check_resolution_options,
    is_prepared,
    require_no_sources,
    schema_of,
)
from .runtime import Runtime


def prepare(
    case: Case | PathLike,
    points: Data | np.ndarray | None = None,
    *,
    sources: Sequence[str] | None = None,
    comm: Comm = None,
    solver_options: Mapping[str, object] | None = None,
    progress: bool = False,
) -> Detector:
    """A detector for stationary potentials or electrode currents. A beat has none.

    `points` are the electrodes: an array, or any data with their positions; else the case's file. Currents need none.
    """
    case, runtime = as_case(case), Runtime(comm, solver_options, progress)
    if case.beat is not None:
        raise InputError(
            "prepare cannot help with a beat: each recording is fitted by the full equations, so next to nothing "
            "could be stored. Run locate on the case itself"
        )
    if case.has_currents:
        require_no_sources(sources)
        return CurrentsDetector(_prepared_currents(case, runtime, points)[0])
    schema, chosen = schema_of(case), chosen_sources(case.sources, sources)
    given = as_points(points, schema)
    caution_about_mesh(case)
    prepared = runtime.prepare(case, given, chosen)
    # The case's file comes first, so that the detector reads a recording as the case does.
    layout = replace(schema.layout or given, values={}, name="the detector")
    schema = replace(schema, wanted=chosen, layout=layout)
    return Detector(prepared.expansion.compressed(), case.noise, prepared.notes, case.tolerances, schema)


def _prepared_currents(case: Case, runtime: Runtime, points: object) -> tuple[Bench, Voltages]:
    """The bench serves any rows. Those that are given are only read and checked."""
    pads = pads_of(case)
    rows = as_pattern(pads.layout, points)
    rows._numbered(pads.layout)
    caution_about_mesh(case)
    with bench_of(pads, runtime) as (bench, _):
        return replace(bench, transfer=None, respond=None), rows


def resolution(
    case: Case | PathLike,
    points: Data | np.ndarray | None = None,
    *,
    radius: float | None = None,
    sources: Sequence[str] | None = None,
    false_alarm_rate: float = FALSE_ALARM_RATE,
    comm: Comm = None,
    solver_options: Mapping[str, object] | None = None,
    progress: bool = False,
) -> Resolution:
    """What electrodes at these points can see at the case's noise. `radius` is that of the inclusion to be placed.

    `points` may be left out if the case has an electrodes' file, or is a prepared file. With currents they
    are the rows that are read, by default between neighbours.
    """
    if is_prepared(case):
        detector = Detector.load(cast(PathLike, case))
        if points is not None:
            detector = detector._at(points)
        return detector.resolution(radius=radius, sources=sources, false_alarm_rate=false_alarm_rate)
    case, runtime = as_case(case), Runtime(comm, solver_options, progress)
    check_resolution_options(radius, false_alarm_rate, case.noise)
    if case.has_currents:
        require_no_sources(sources)
        bench, rows = _prepared_currents(case, runtime, points)
        return bench.resolution(rows, radius, false_alarm_rate)
    caution_about_mesh(case)
    layout, chosen = as_points(points, schema_of(case)), chosen_sources(case.sources, sources)
    if case.beat is not None:
        return resolution_of_beat(case, runtime, layout, chosen, radius, false_alarm_rate)
    expansion = runtime.prepare(case, layout, chosen).expansion
    assumptions = Assumptions.of(case.tissue, case.noise, case.tolerances)
    return map_resolution(expansion, layout, assumptions, radius or typical_radius(expansion.rig), false_alarm_rate)
