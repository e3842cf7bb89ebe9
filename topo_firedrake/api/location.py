"""Locating inclusions by the fit or by the paper's method, and checking the latter's adjoint."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.files import PathLike
from ..geometry.sizing import Spot
from ..gradient.options import GradientOptions
from ..inference.scan import FALSE_ALARM_RATE
from ..inference.uncertainty import Assessment, is_resolved
from ..model.case import Case
from ..model.measurements import Measurements
from ..model.placement import Placement
from ..model.results import Result, Verification
from ..parallel import Comm
from ..physics.stationary.sizing import default_sizing
from .detector import check_fit_options, match_samples
from .inputs import Data, Readings, Runtime, as_case
from .preparation import Prepared, prepare_for

METHODS = ("fit", "gradient")
_MOST_REFINEMENTS = 2


@dataclass
class Locator:
    """Locates one recording after another, and reuses the finite element work while the electrodes stay the same."""

    case: Case
    runtime: Runtime
    method: str = "fit"
    sources: Sequence[str] | None = None
    count: int | None = None
    baseline: Data | None = None
    false_alarm_rate: float = FALSE_ALARM_RATE
    gradient: GradientOptions = field(default_factory=GradientOptions)
    _prepared: Prepared | None = None

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"the method must be one of {', '.join(METHODS)}, not {self.method!r}")
        check_fit_options(self.count, self.false_alarm_rate)
        if self.method == "fit" and self.gradient != GradientOptions():
            raise InputError(
                "weights, ellipse, margin and settle belong to the paper's method; choose the method gradient"
            )
        fit_only = self.count not in (None, 1) or self.baseline is not None or self.false_alarm_rate != FALSE_ALARM_RATE
        if self.method == "gradient" and fit_only:
            raise InputError("count, baseline and the false-alarm rate belong to the fit; choose the method fit")
        self.gradient.shape(self.case.domain.dim)

    def locate(self, data: Data) -> Result:
        readings = Readings.of(data, self.case.sources, self.sources)
        return self.fit(readings)[0] if self.method == "fit" else self._by_gradient(readings)

    def fit(self, readings: Readings) -> tuple[Result, Assessment]:
        case = self.case
        baseline = None if self.baseline is None else Readings.of(self.baseline, readings.sources, None)
        if self._prepared is None or not _serves(self._prepared, readings):
            self._prepared = prepare_for(case, readings.data, readings.sources, self.runtime)
        prepared, spots = self._prepared, list[Spot]()
        for refinement in range(_MOST_REFINEMENTS + 1):
            result, assessment = prepared.detector._locate(readings, baseline, self.count, self.false_alarm_rate)
            finer = _finer_spots(assessment)
            if not finer or refinement == _MOST_REFINEMENTS or case.mesh.size or case.native_mesh is not None:
                break
            spots += finer
            prepared = prepare_for(
                case, readings.data, readings.sources, self.runtime, default_sizing(case).with_spots(spots)
            )
        from ..fem.export import with_fields

        return with_fields(result, prepared.grid, {f"U {name}": u for name, u in prepared.states.items()}), assessment

    def _by_gradient(self, readings: Readings) -> Result:
        placement = Placement.of(self.case, readings.data)
        with self.runtime.forward(placement.case, default_sizing(self.case)) as forward:
            from ..gradient.algorithms import GradientMethod

            data = _placed(readings, placement)
            result = GradientMethod(forward, self.gradient).locate(data, self.runtime.progress(self.case))
        details = {"data": data.name, **result.details, "projection_distance": placement.distance}
        return replace(result, warnings=[*readings.warnings, *placement.warnings, *result.warnings], details=details)


def _placed(readings: Readings, placement: Placement) -> Measurements:
    return replace(
        readings.data, points=placement.points, values=dict(zip(readings.sources, readings.table, strict=True))
    )


def _serves(prepared: Prepared, readings: Readings) -> bool:
    model, points = prepared.model, readings.data.points
    if points.shape[1] != model.dim or not set(readings.sources) <= set(model.sources):
        return False
    return np.array_equal(np.unique(match_samples(model, points)), np.arange(len(model.samples)))


def _finer_spots(assessment: Assessment) -> list[Spot]:
    """Smaller cells around each clear inclusion whose depth the mesh does not resolve."""
    spots = []
    for blob, found in zip(assessment.fit.blobs, assessment.inclusions, strict=True):
        if not is_resolved(blob) and (found.significance or 0) > 6:
            depth = max(blob.depth, blob.radius)
            spots.append(Spot(tuple(blob.center), 1.5 * depth, 0.4 * depth))
    return spots


def locate(
    case: Case | PathLike,
    data: Data,
    *,
    method: str = "fit",
    sources: Sequence[str] | None = None,
    count: int | None = None,
    baseline: Data | None = None,
    false_alarm_rate: float = FALSE_ALARM_RATE,
    weights: str = "paper",
    ellipse: Sequence[float] | None = None,
    margin: float = 0.0,
    settle: float | None = None,
    comm: Comm = None,
    solver_options: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Result:
    """Find small inclusions from boundary data. The case's own inclusions play no part.

    The method "fit" decides their number, unless `count` fixes it, and gives their sizes and error bars.
    `baseline` is a recording of the same tissue when healthy. The method "gradient" is the paper's, and takes
    `weights` ("paper" or "uniform"), an assumed `ellipse` (a, b, angle in degrees), a `margin` from the boundary,
    and `settle`: add sources until the position moves by less than this.
    """
    runtime, options = Runtime(comm, solver_options, progress), GradientOptions(weights, ellipse, margin, settle)
    return Locator(as_case(case), runtime, method, sources, count, baseline, false_alarm_rate, options).locate(data)


def check(
    case: Case | PathLike,
    data: Data,
    *,
    sources: Sequence[str] | None = None,
    comm: Comm = None,
    solver_options: Mapping[str, Any] | None = None,
    progress: bool = False,
) -> Verification:
    """Compare the hand-derived adjoint with pyadjoint's, for the paper's weighted misfit of these data."""
    case, runtime = as_case(case), Runtime(comm, solver_options, progress)
    readings = Readings.of(data, case.sources, sources)
    placement = Placement.of(case, readings.data)
    with runtime.forward(placement.case, default_sizing(case)) as forward:
        from ..gradient.algorithms import GradientMethod
        from ..gradient.verification import verify

        method, shown = GradientMethod(forward, GradientOptions()), runtime.progress(case)
        terms = method.run(_placed(readings, placement), shown)[0]
        return verify(method, terms, shown)
