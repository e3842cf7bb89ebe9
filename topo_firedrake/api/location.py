"""Locating inclusions by the fit or by the paper's method, and checking the latter's adjoint.

Beats and currents are imported where they are used: a stationary call should not wait for them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import cast

from ..errors import InputError
from ..formats.files import PathLike
from ..formats.tables.table import Schema
from ..gradient.options import GradientOptions
from ..inference.assumptions import Assumptions
from ..inference.experiment import Rig
from ..inference.locating import as_result, locate_in
from ..inference.outlining import Outlining
from ..inference.recording import has_all_samples
from ..inference.scan import FALSE_ALARM_RATE
from ..inference.uncertainty import Located
from ..model.case import Case
from ..model.measurements import Measurements
from ..model.placement import Placement
from ..model.results import Result, Verification
from ..parallel import Comm
from ..physics.stationary.expansion import Expansion
from ..physics.stationary.plan import Plan
from ..physics.stationary.sizing import default_sizing
from .inputs import Data, as_case, as_usable, as_voltages, check_fit_options, require_no_sources, schema_of, with_notes
from .refits import Found
from .runtime import Prepared, Runtime

METHODS = ("fit", "gradient")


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
    schema: Schema = field(init=False)

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"the method must be one of {', '.join(METHODS)}, not {self.method!r}")
        check_fit_options(self.count, self.false_alarm_rate)
        if self.method == "fit" and self.gradient != GradientOptions():
            raise InputError("weights, ellipse, margin and settle belong to the paper's method; choose method gradient")
        fit_only = self.count not in (None, 1) or self.baseline is not None or self.false_alarm_rate != FALSE_ALARM_RATE
        if self.method == "gradient" and fit_only:
            raise InputError("count, baseline and the false-alarm rate belong to the fit; choose the method fit")
        self.gradient.shape(self.case.domain.dim)
        if self.case.has_currents:
            require_no_sources(self.sources)
            if self.method == "gradient":
                raise InputError("the paper's method needs sources; for electrode currents choose the method fit")
        else:
            self.schema = schema_of(self.case).only(self.sources)

    def locate(self, data: Data) -> Result:
        if self.method == "fit" and (found := self.found(data)) is not None:
            return found.located(self.runtime.progress(self.case))
        data, warnings = as_usable(data, self.schema)
        if self.case.beat is not None:
            from .beats import gradient_of_beat

            return gradient_of_beat(self.case, self.runtime, data, warnings, self.gradient)
        if self.method == "fit":
            result, assessment = self.fit(data, warnings)
            if not (assessment.search.is_on_wall and result.inclusions) or self.case.native_mesh is not None:
                return result
            self.runtime.progress(self.case).say("an inclusion reaches the wall; fitting it by the full equations")
            placed_case = Placement.of(self.case, data).case
            with self.runtime.full_equations(placed_case, assessment.search.stated.experiment) as experiment:
                return Outlining(assessment, result, experiment, lambda _: None).relocated()
        placement = Placement.of(self.case, data)
        with self.runtime.forward(placement.case, default_sizing(self.case)) as forward:
            from ..gradient.algorithms import GradientMethod

            placed = replace(data, points=placement.points)
            result = GradientMethod(forward, self.gradient).locate(placed, self.runtime.progress(self.case))
        return with_notes(result, placement.notes, warnings)

    def _baseline(self, data: Measurements) -> Measurements | None:
        return None if self.baseline is None else as_usable(self.baseline, self.schema.only(list(data.values)))[0]

    def found(self, data: Data) -> Found | None:
        """None for the stationary experiment, whose expansion needs no refit."""
        if self.case.has_currents:
            from .currents import FoundCurrents

            baseline = None if self.baseline is None else as_voltages(self.baseline)
            return FoundCurrents.of(
                self.case, self.runtime, as_voltages(data), baseline, self.count, self.false_alarm_rate
            )
        if self.case.beat is None:
            return None
        from .beats import FoundBeat

        data, warnings = as_usable(data, self.schema)
        options = self._baseline(data), self.count, self.false_alarm_rate
        return FoundBeat.of(self.case, self.runtime, data, warnings, *options)

    def fit(self, data: Measurements, warnings: Sequence[str]) -> tuple[Result, Located]:
        case, sources, baseline = self.case, list(data.values), self._baseline(data)
        if self._prepared is None or not _serves(self._prepared.expansion.rig, data):
            self._prepared = self.runtime.prepare(case, data, sources)
        prepared, plan = self._prepared, Plan(case)
        assumptions, stated = Assumptions.of(case.tissue, case.noise, case.tolerances), prepared.expansion.constants
        while True:
            expansion = prepared.expansion.only(sources).with_constants(stated)
            assessment = locate_in(expansion, data, baseline, assumptions, self.count, self.false_alarm_rate)
            if (better := plan.improved(assessment, prepared.grid.degree, prepared.grid.space.dim())) is None:
                break
            plan, prepared = better, self.runtime.prepare(better.case, data, sources, better.spots)
        from ..fem.export import with_fields

        result = with_notes(as_result(assessment), prepared.notes, warnings)
        states = zip(sources, cast(Expansion, assessment.fit.experiment).states(), strict=True)
        fields = {f"U {name}": prepared.grid.function(state, name) for name, state in states}
        return with_fields(result, prepared.grid, fields), assessment


def _serves(rig: Rig, data: Measurements) -> bool:
    if data.points.shape[1] != rig.surface.dim or not set(data.values) <= set(rig.sources):
        return False
    return has_all_samples(rig, data)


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
    solver_options: Mapping[str, object] | None = None,
    progress: bool = False,
    exact: bool = False,
) -> Result:
    """Find inclusions from stationary potentials, a beat or electrode currents. The case's own play no part.

    The method "fit" decides their number, unless `count` fixes it, and gives their sizes and error bars.
    `baseline` is a recording without them. The fit allows for the flaws that the data show, unless the case is `exact`.
    The method "gradient" is the paper's, and is not for currents. It takes `weights` ("paper" or "uniform"), an assumed
    `ellipse` (a, b, angle in degrees), a `margin` from the boundary, and `settle`: add sources until the position
    moves by less than this.
    """
    runtime, options = Runtime(comm, solver_options, progress), GradientOptions(weights, ellipse, margin, settle)
    case = as_case(case, exact=exact)
    return Locator(case, runtime, method, sources, count, baseline, false_alarm_rate, options).locate(data)


def check(
    case: Case | PathLike,
    data: Data,
    *,
    sources: Sequence[str] | None = None,
    comm: Comm = None,
    solver_options: Mapping[str, object] | None = None,
    progress: bool = False,
) -> Verification:
    """Compare the hand-derived derivatives of these data's misfit with pyadjoint's."""
    case, runtime = as_case(case), Runtime(comm, solver_options, progress)
    if case.has_currents:
        from .currents import check_currents

        require_no_sources(sources)
        return check_currents(case, runtime, as_voltages(data))
    data = as_usable(data, schema_of(case).only(sources))[0]
    if case.beat is not None:
        from .beats import check_beat

        return check_beat(case, runtime, data)
    placement = Placement.of(case, data)
    with runtime.forward(placement.case, default_sizing(case)) as forward:
        from ..gradient.algorithms import GradientMethod
        from ..gradient.verification import verify

        method, shown = GradientMethod(forward, GradientOptions()), runtime.progress(case)
        terms = method.run(replace(data, points=placement.points), shown)[0]
        return verify(method, terms, shown)
