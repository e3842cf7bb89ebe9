"""Locating inclusions by the fit or by the paper's method, and checking the latter's adjoint."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..formats.files import PathLike
from ..gradient.minimum import GradientOptions
from ..inference.scan import FALSE_ALARM_RATE
from ..inference.uncertainty import Assessment, is_resolved
from ..model.case import Case
from ..model.results import Inclusion, Map, Result, Scene, Verification
from ..parallel import Comm, joined
from ..physics.stationary.sizing import Spot, default_sizing
from .detector import check_fit_options, match_samples
from .inputs import Data, Placement, Readings, Runtime, as_case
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
        return _with_fields(result, prepared.grid, {f"U {name}": u for name, u in prepared.states.items()}), assessment

    def _by_gradient(self, readings: Readings) -> Result:
        case, data = self.case, readings.data
        placement = Placement.of(case, data)
        with self.runtime.forward(placement.case, default_sizing(case)) as forward:
            from ..gradient.algorithms import GradientMethod, total_weight

            method, grid = GradientMethod(forward, self.gradient), forward.grid
            terms, gradient, minima = method.run(
                readings.sources, placement.points, data.electrodes, readings.table, self.runtime.progress(case)
            )
        best, scale, warnings = minima[-1], total_weight(terms), [*readings.warnings, *placement.warnings]
        if best.failure:
            warnings.append(f"failed to locate: {best.failure}")
        elif best.on_margin:
            warnings.append("the minimum lies on the edge of the margin, so it may only point towards the boundary")
        if self.gradient.settle is not None and not method.search.has_settled(minima):
            warnings.append("the sources ran out before the position settled")
        details = {
            "data": data.name,
            "sources": [term.name for term in terms],
            "weights": [term.weights.sum() / scale for term in terms],
            "minimum": {"point": best.point, "value": best.value},
            "projection_distance": placement.distance,
        }
        fields = {"G": grid.function(gradient)}
        for term in terms:
            fields |= {
                f"U {term.name}": term.state,
                f"W {term.name}": grid.function(term.adjoint / (term.weights.sum() or 1)),
            }
        picture = Map("G", joined(grid.comm, grid.nodes), joined(grid.comm, gradient))
        scene = Scene(grid.simplices.surface, placement.points, picture)
        return _with_fields(
            Result("gradient", [] if best.failure else [Inclusion(best.point)], warnings, details, scene), grid, fields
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


def _with_fields(result: Result, grid: Any, fields: Mapping[str, Any]) -> Result:
    from ..fem.export import gathered

    return replace(
        result, fields=fields, _scene=replace(result._scene, volume=partial(gathered, grid, fields), comm=grid.comm)
    )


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
        terms = method.run(readings.sources, placement.points, readings.data.electrodes, readings.table, shown)[0]
        return verify(method, terms, shown)
