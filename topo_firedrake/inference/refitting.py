"""Inclusions whose signal is far from small: the expansion only finds them, and the full equations place them."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..model.results import Inclusion
from .bodies import Bodies
from .calibration import FLAWS
from .conditions import LevelFit
from .findings import Findings
from .fit import Fit
from .lesions.ellipsoid import EllipsoidLesion
from .lesions.level import LevelLesion
from .likelihood import GAUSSIAN
from .optimiser import Effort, optimised
from .resolving import Meshed
from .rivalry import Rivalry
from .selection import Selection
from .shaping import Shaping
from .uncertainty import Assessment, Located

# Runs are short, since the flaws are estimated again between them. Quadrature across a surface jitters the cost.
_EFFORT = Effort(tolerance=0.1, peaks=1, patience=2, jitter=0.3, steps=4)
# A strong signal is not fitted beyond this fraction of itself.
_FINEST = 1e-3
# Flaws and lesions are fitted in turn, until the lesions lower the cost by less than this, or so many times.
_SETTLED, _MOST_TURNS = 2.0, 8
# The prediction stands while the tissue's change moves it by less than this many standard deviations.
_STANDS = 0.3
# The most runs of the selection.
_MOST_RUNS = 3


class Refitting(Shaping):
    """Its ellipsoids are an answer, not only a start, and they stay round unless the data ask for more."""

    def __init__(self, assessment: Located, experiment: Meshed, solved: Callable[[], None]) -> None:
        super().__init__(assessment, experiment, solved)
        search, surface, self._assessment = assessment.search, experiment.rig.surface, assessment
        contrast = search.seed(surface.vertices[0], 1).contrast
        # The expansion's shapes and contrasts only make up for its errors.
        self.start = [replace(lesion, stretch=np.empty(0), contrast=contrast) for lesion in self.start]
        strength = np.linalg.norm(assessment.fit.strengths) / assessment.fit.noise_scale
        effort = replace(_EFFORT, tolerance=_EFFORT.tolerance + float(_FINEST * strength) ** 2)
        seed = partial(LevelLesion, surface, contrast=contrast)
        self._rough = Selection(seed, effort, search.rate, search.most, search.forced)
        self._price = Rivalry[LevelLesion](search.rate).price

    def ellipsoids(self) -> LevelFit:
        fit = replace(self.conditions.first(), watch=self._watch, powers=GAUSSIAN)
        fit = self.conditions.meshed(fit, self.start, 1)
        if "patchiness" not in fit.flaws.sizes:  # it would take up whatever the start lacks
            fit = self._settled(fit, FLAWS - {"patchiness"})
        fit = self._settled(self._joined(fit), FLAWS)
        for _ in range(_MOST_RUNS):
            count, chosen = len(fit.lesions), self._rough.run(fit, is_optimal=True)
            fit = self._unmasked(fit) if chosen is fit else self._settled(self._joined(chosen), FLAWS)
            if len(fit.lesions) == count:
                break
        self.best = fit
        return fit

    def _settled(self, fit: LevelFit, doubted: Collection[str]) -> LevelFit:
        for _ in range(_MOST_TURNS):
            weighed = replace(self.conditions.calibration, doubted=doubted).reweighed(fit)
            before, after = fit.experiment.constants, weighed.experiment.constants
            change = max(abs(math.log(after[name] / value)) for name, value in before.items())
            if change * np.linalg.norm(weighed.strengths) > _STANDS * weighed.noise_scale:
                weighed = weighed.with_lesions(fit.lesions)
            moved = optimised(weighed, self._rough.effort)
            fit = self.conditions.resolved(moved, 1)
            if weighed.cost - moved.cost < _SETTLED and fit.experiment is moved.experiment:
                break
        return fit

    def _unmasked(self, fit: LevelFit) -> LevelFit:
        """Patchiness may stand in for a further lesion."""
        if "patchiness" not in fit.flaws.sizes or self._search.forced or len(fit.lesions) >= self._search.most:
            return fit
        if (more := self._rough.with_one_more(fit)) is None:
            return fit
        more = self.conditions.calibration.reweighed(more)
        return self._settled(more.with_lesions(more.lesions), FLAWS) if self._price(more) < self._price(fit) else fit

    def assessed(self) -> "Refitted":
        fit, located = self.ellipsoids(), self._assessment
        findings = Findings.of(self.conditions.calibration, fit, located.findings.before)
        return Refitted(located.search, fit, findings, located)


@dataclass(frozen=True, eq=False)
class Refitted(Assessment[LevelLesion]):
    located: Located

    @property
    def rival(self) -> tuple[Fit[EllipsoidLesion], Fit[EllipsoidLesion]] | None:
        return self.located.rival if len(self.located.fit.lesions) == len(self.fit.lesions) else None

    @cached_property
    def inclusions(self) -> list[Inclusion]:
        bodies = Bodies(self.fit)
        return [self._inclusion(index, bodies.of_lesion(index)) for index in range(len(self.fit.lesions))]

    def _inclusion(self, index: int, body: Inclusion | None) -> Inclusion:
        """A lesion that reaches the wall is reported by its part in the tissue."""
        lesion, unit = self.fit.lesions[index], self.fit.experiment.rig.surface.half_width
        whole = EllipsoidLesion(
            lesion.surface, lesion.center, lesion.radius, lesion.stretch, lesion.contrast
        ).inclusion()
        if body is None:
            spread = unit**2 * np.eye(lesion.dim)
            return replace(whole, center_covariance=spread, radius_interval=(0.0, unit), significance=0.0)
        assert body.center_covariance is not None and body.radius and body.radius_interval
        found = whole if body.wall == "none" else Inclusion(body.center, body.radius, contrast=body.contrast)
        low, high = (end * (found.radius or 0) / body.radius for end in body.radius_interval)
        return replace(
            found,
            center_covariance=self.with_rivals(index, body.center_covariance / unit**2),
            radius_interval=(low, high),
            significance=body.significance,
            contrast_interval=body.contrast_interval,
            wall=body.wall,
        )
