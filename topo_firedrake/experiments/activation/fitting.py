"""Activation maps and the estimator."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

import numpy as np

from ...anatomy.segments import Atlas
from ...anatomy.ventricles import atlas_of
from ...errors import InputError, located
from ...inference.estimation import Assumptions, search_cheaply
from ...inference.posterior.fit import Fit
from ...model.case import Case
from ...model.results import Result
from ...model.tissue import UNKNOWN
from ...model.warnings import Doubt, Misfit
from ..base import Data, Sources
from ..driver import Fitter, Found
from ..runtime import Runtime
from .camera import thinned, with_tissue
from .conditions import Conditions
from .readings import SPARE, Maps, are_off, as_times, notes_on, own_unknowns, placed
from .tables import anatomy_of, conduction_of, sites_of

if TYPE_CHECKING:
    from .model import MapModel, Survey
    from .myocardium import Myocardium

_REENTRY = (
    "early meets late in {}, as in re-entry, which no pacing site explains. {}; use paced or sinus beats, "
    "and check that the map's window holds one beat"
)


class MapFitter(Fitter):
    """Keeps the meshes between recordings."""

    def __init__(self, case: Case, runtime: Runtime, sources: Sources, baseline: Data | None) -> None:
        self.case, self.runtime, self.sources = case, runtime, sources
        self.baseline = None if baseline is None else Maps.read(case, baseline, sources)

    @cached_property
    def coarse(self) -> "Myocardium":
        comm = self.runtime.comm(self.case)
        from .myocardium import Myocardium, coarse_mesh

        return Myocardium(self.case, coarse_mesh(self.case, comm), comm)

    @cached_property
    def fine(self) -> "Myocardium":
        from .myocardium import Myocardium, refined

        mesh = refined(self.coarse.mesh)
        return self.coarse if mesh is self.coarse.mesh else Myocardium(self.case, mesh, self.coarse.comm)

    def fit(self, data: Data, count: int | None, rate: float) -> "FoundMaps":
        case, maps = self.case, Maps.read(self.case, data, self.sources)
        with located(maps.rows.name):
            self._check_count(maps, count)
        self.runtime.comm(case)  # starts Firedrake, which these imports need
        from .model import MapModel
        from .sites import Basins

        points, gaps = placed(case, maps.layout[0])
        circling = [
            name
            for name, times in zip(maps.beats, maps.times, strict=True)
            if Basins(points[~np.isnan(times)], times[~np.isnan(times)]).is_reentrant
        ]
        beats, warnings = [name for name in maps.beats if name not in circling], list(maps.warnings)
        if circling:
            kind, result = (Doubt, "It was left out") if beats else (Misfit, "No lesion was looked for")
            warnings.append(kind(_REENTRY.format(f"{', '.join(circling)} of {maps.rows.name}", result)))
            beats, count = (beats, count) if beats else (circling, 0)
        clocks, before = self._clocks(maps, beats)
        survey = self.survey(maps, beats, self.first_fit(self.baseline or maps, before or clocks))
        model = MapModel(survey, survey.coarse, survey.first)
        baseline = None if self.baseline is None else self.baseline.shifted(before)
        estimate = search_cheaply(model, maps.shifted(clocks), baseline, assumptions_of(case, survey, rate, count))
        return FoundMaps(estimate, notes_on(case, gaps[maps.is_read]), warnings, clocks)

    def first_fit(self, maps: Maps, clocks: dict[str, float]) -> Conditions:
        """Of healthy tissue to these beats, each less its clock."""
        case, coarse, points = self.case, self.coarse, placed(self.case, maps.layout[0])[0]
        from .sites import HealthyFit

        times = np.array([maps.times[maps.beats.index(name)] - own for name, own in clocks.items()])
        fit = HealthyFit(coarse, coarse.sampling(points)[0], points, times)
        return fit.found(stated_conditions(case, coarse, clocks), conduction_of(case).fibre == UNKNOWN)

    def survey(self, maps: Maps, beats: Sequence[str], first: Conditions) -> "Survey":
        """Readings that lie off the tissue are taken to be about as far off along it."""
        from .model import Survey

        (points, gaps), misplaced = placed(self.case, maps.layout[0]), self.case.tolerances.of("places")
        if misplaced is None and are_off(self.case, gaps := gaps[maps.is_read]):
            misplaced = math.sqrt(np.mean(gaps**2))
        return Survey(beats, maps.layout[0], points, self.coarse, self.fine, first, misplaced)

    def _clocks(self, maps: Maps, beats: Sequence[str]) -> tuple[dict[str, float], dict[str, float]]:
        """Whole ms to take off each beat's times, in the data and in any baseline, so that they start near 0."""
        clocks, before = {name: maps.starts[name] for name in beats}, {}
        if self.baseline is not None:
            if missing := [name for name in beats if name not in self.baseline.beats]:
                raise InputError(
                    f"{self.baseline.rows.name}: the baseline lacks the beat {missing[0]!r:.40}; record it from the "
                    "same sites under the same names, or choose the beats with --sources"
                )
            before = {name: self.baseline.starts[name] for name in beats}
        timed = {own.beat for own in sites_of(self.case) if own.onset is not None}
        return clocks | {name: own for name, own in before.items() if name in timed}, before

    def _check_count(self, maps: Maps, count: int | None) -> None:
        case, lesions = self.case, 1 if count is None else count
        needed = sum(own_unknowns(case, name) for name in maps.beats) + int(Conditions.of(case).is_free.sum())
        needed += (case.domain.rank + 2) * lesions + SPARE
        if (usable := np.sum(~np.isnan(maps.times))) < needed:
            raise InputError(
                f"{usable} readings are too few for the sites, the speeds and a lesion; give at least {needed}, "
                "or state what is known in [[sites]] and [tolerances]"
            )


class FilmFitter(Fitter):
    """For a case with a camera. Unless it has a domain, the tissue is what the recording and the baseline show."""

    def __init__(self, case: Case, runtime: Runtime, sources: Sources, baseline: Data | None) -> None:
        self.case, self.runtime, self.sources = case, runtime, sources
        self.baseline = None if baseline is None else as_times(case, baseline)

    def fit(self, data: Data, count: int | None, rate: float) -> "FoundMaps":
        maps = [as_times(self.case, data), *filter(None, [self.baseline])]
        case, (times, *before) = with_tissue(self.case, *maps), thinned(self.case, *maps)
        return MapFitter(case, self.runtime, self.sources, before[0] if before else None).fit(times, count, rate)


def stated_conditions(case: Case, myocardium: "Myocardium", clocks: dict[str, float]) -> Conditions:
    """With the case's sites for these beats, each less its clock. An onset that the case does not state starts at 0."""
    conditions = Conditions.of(case)
    for site in (own for own in sites_of(case) if own.beat in clocks):
        beat, place = list(clocks).index(site.beat), myocardium.held(np.array(site.position))
        onset = 0 if site.onset is None else site.onset - clocks[site.beat]
        conditions = conditions.with_site(beat, place, onset, is_placed=True, is_timed=site.onset is not None)
    return conditions


def assumptions_of(case: Case, survey: "Survey", rate: float, count: int | None) -> Assumptions:
    """Times have no reference. Places that are known to be off are among the survey's own nuisances."""
    from .model import SLOW

    tolerances = replace(case.tolerances, reference=False, places=0 if survey.misplaced else case.tolerances.places)
    return Assumptions(case.noise, tolerances, SLOW, rate, count)


@dataclass(frozen=True, eq=False)
class FoundMaps(Found):
    """`clocks` were taken off each beat's times."""

    clocks: dict[str, float]

    @property
    def _model(self) -> "MapModel":
        return cast("MapModel", self.estimate.posterior.model)

    @cached_property
    def atlas(self) -> Atlas | None:
        coarse = self._model.survey.coarse
        return atlas_of(coarse.case.domain, coarse.mesh, anatomy_of(coarse.case))

    def full_equations(self) -> AbstractContextManager["MapModel"]:
        return nullcontext(replace(self._model, myocardium=self._model.survey.fine))

    def reported(self, result: Result, fit: Fit) -> Result:
        from .reporting import reported

        return reported(result, fit, self.clocks)
