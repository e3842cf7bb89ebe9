"""The stages by which located inclusions become level lesions: ellipsoids first, and then free shapes.

In the other order, a free shape would grow an arm towards a lesion that is still missing.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from .. import limits
from .conditions import LevelFit
from .lesions.level import LevelLesion
from .optimiser import Effort, optimised
from .selection import Selection
from .stages import Stages

# Each prediction is dear, so runs are short and trials give up early. Quadrature across a surface jitters the cost.
_EFFORT = Effort(tolerance=0.5, peaks=1, patience=3, jitter=0.5, steps=6)
# A strong signal is not fitted beyond this fraction of itself, nor to a gain that would show in no shape.
_FINEST, _LARGEST_TOLERANCE = 1e-3, 3
# Ellipsoids are only a start. They stop at this fraction, or this gain per reading, and take cells this much larger.
_ROUGH_FINEST, _ROUGH_TOLERANCE, _ROUGH_CELLS = 1e-2, 0.05, 1.7
# The most runs of a selection, of the optimiser between two, and of the flaws' estimate at the end.
_MOST_RUNS, _MOST_ROUNDS, _MOST_CALIBRATIONS = 3, 8, 3
# The optimiser runs again if it gained this many times its tolerance.
_PROGRESS = 6
# Below this misfit, the lesions are in a curved valley of the cost, which a step longer than the second would leave.
_NEARLY_FITTED, _SHORT_STEP = 1.3, 0.2
# Below this misfit, the flaws that were allowed for are larger than the real ones.
_SLACK = 0.9
# A true neighbour leaves less than this share of the χ² that is not noise.
_LEFT_BY_NEIGHBOUR = 0.2
# A sample's signal counts as at most this many times its neighbour's.
_BESIDE = 2


class Shaping(Stages):
    def _start(self) -> list[LevelLesion]:
        fit = self.assessment.fit
        # The contrast of a lesion that is too large for the expansion only makes up for that.
        trusted = (
            replace(it, contrast=self._contrast) if own.doubts else it
            for it, own in zip(fit.lesions, fit.prediction.contributions, strict=True)
        )
        return sorted(map(LevelLesion.like, trusted), key=lambda lesion: -lesion.radius)

    @property
    def _most(self) -> int:
        return self._search.most if self._search.forced else limits.FITTED_INCLUSIONS

    @cached_property
    def _rough(self) -> Selection[LevelLesion]:
        effort = self._effort(_ROUGH_FINEST, _ROUGH_TOLERANCE * self.assessment.fit.whitening.count)
        rate, forced = self._search.rate, self._search.forced
        return Selection(
            lambda *at: self._ball(*at).stretched(), effort, rate, self._most, forced, admits=_is_no_corner
        )

    @cached_property
    def _free(self) -> Selection[LevelLesion]:
        effort = self._effort(_FINEST, _LARGEST_TOLERANCE)
        return Selection(lambda *at: self._ball(*at).freed(), effort, self._search.rate, self._most)

    def _effort(self, finest: float, largest: float) -> Effort:
        length = float(np.linalg.norm(self.assessment.fit.whitening(self.assessment.fit.measured)))
        return replace(_EFFORT, tolerance=min(_EFFORT.tolerance + (finest * length) ** 2, largest))

    def _proposed(self, fit: LevelFit) -> list[LevelLesion]:
        return self._free.seeds(fit, self._free.scan(fit), forced=False)

    def _watch(self, fit: LevelFit) -> None:
        # Costs compare only on one mesh and under one set of flaws. The first fit after a change has the best lesions.
        best = self.best or fit
        is_alike = best.experiment is fit.experiment and best.whitening is fit.whitening
        self.best = self._free.better(best, fit) if is_alike else fit
        self._solved()

    def ellipsoids(self) -> LevelFit:
        fit, effort = replace(self.conditions.first(), watch=self._watch), self._rough.effort
        start = [lesion.stretched() for lesion in self.start]
        if self._search.is_on_wall and len(start) == 1:
            fit = self._likelier(fit, [self._under_lump(start[0]), start[0]])
        else:
            fit = optimised(self.conditions.meshed(fit, start, _ROUGH_CELLS), effort)
        fit = self._joined(self._selected(self._joined(fit)))
        self.best = optimised(shed, effort) if (shed := self.conditions.shed(fit)) else fit
        return self.best

    def _under_lump(self, located: LevelLesion) -> LevelLesion:
        """A ball on the wall, below the largest signals. The expansion gives electrodes that lie on a lesion the wrong
        sign, and so may put it on the other side of the wall."""
        rig, signal = self.assessment.fit.experiment.rig, np.nan_to_num(self.assessment.fit.cleaned)
        sizes = np.linalg.norm(signal / (np.abs(signal).max(axis=1, keepdims=True) + limits.TINY), axis=0)
        # A lump has neighbours, which a loose electrode lacks.
        weights = np.minimum(sizes, _BESIDE * sizes[rig.neighbours]) ** 4
        middle = np.average(rig.samples, axis=0, weights=weights)
        distances = np.linalg.norm(rig.samples - middle, axis=1)
        center = rig.samples[np.argmax(weights / (distances + np.average(distances, weights=weights) + limits.TINY))]
        radius = max(np.average(distances, weights=weights), located.radius)
        return replace(located, center=center, radius=float(radius), stretch=0 * located.stretch)

    def _likelier(self, fit: LevelFit, starts: Sequence[LevelLesion]) -> LevelFit:
        """The best of the fits from these starts, on one mesh for all."""
        fit, fits = self.conditions.around(fit, starts, _ROUGH_CELLS), list[LevelFit]()
        for start in starts:
            rival = min((other.cost for other in fits), default=math.inf)
            fits.append(optimised(fit.with_lesions([start]), self._rough.effort, rival))
        return min(fits, key=lambda other: other.cost)

    def _joined(self, fit: LevelFit) -> LevelFit:
        """Ellipsoids that touch are one inclusion, and two would keep their creases once they are free."""
        for first, second in combinations(fit.lesions, 2):
            if not self._search.forced and first.touches(second) and (both := first.joined(second)):
                lesions = [both, *(lesion for lesion in fit.lesions if lesion not in (first, second))]
                return self._joined(optimised(self.conditions.meshed(fit, lesions, _ROUGH_CELLS), self._rough.effort))
        return fit

    def _selected(self, fit: LevelFit) -> LevelFit:
        """A further ellipsoid may show only once the mesh resolves the last one."""
        for _ in range(_MOST_RUNS):
            count, fit = len(fit.lesions), self._rough.run(self.conditions.resolved(fit, _ROUGH_CELLS))
            if len(fit.lesions) == count:
                break
        return fit

    def free(self, fit: LevelFit) -> None:
        fit = self._polished(self.conditions.meshed(fit, [lesion.freed() for lesion in fit.lesions], 1))
        for _ in range(_MOST_CALIBRATIONS):
            if (calibrated := self.conditions.calibrated(fit)) is None:
                break
            fit = self._polished(calibrated)
        self.best = fit

    def _polished(self, fit: LevelFit) -> LevelFit:
        """At the optimum, with as many lesions as the data support."""
        for _ in range(_MOST_RUNS):
            fit = self._converged(fit)
            count, fit = len(fit.scales), self._free.run(fit, is_optimal=True)
            if len(fit.scales) == count:
                break
        return fit

    def _converged(self, fit: LevelFit) -> LevelFit:
        """In short runs, so that no steps are spent on a mesh, or under flaws, that the lesions have outgrown."""
        may_shed = True
        for _ in range(_MOST_ROUNDS):
            effort = replace(self._free.effort, region=1 if fit.misfit > _NEARLY_FITTED else _SHORT_STEP)
            start, fit = fit, optimised(fit, effort)
            has_moved, fit = start.cost - fit.cost > _PROGRESS * effort.tolerance, self.conditions.resolved(fit, 1)
            if may_shed and fit.misfit < _SLACK:
                shed = self.conditions.shed(fit)
                fit, may_shed = shed or fit, shed is not None
            if not has_moved and fit.experiment is start.experiment and fit.flaws is start.flaws:
                break
        return fit


def _is_no_corner(simple: LevelFit, rich: LevelFit) -> bool:
    """A further ellipsoid within another's reach mostly stands in for a corner, and then leaves the other corners."""
    near = [sum(a.reaches(b) for a, b in combinations(fit.lesions, 2)) for fit in (simple, rich)]
    before, after = (fit.chi_square - fit.freedom for fit in (simple, rich))
    return near[1] <= near[0] or after < _LEFT_BY_NEIGHBOUR * before
