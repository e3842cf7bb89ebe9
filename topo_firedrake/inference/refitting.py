"""Inclusions whose signal is far from small: the expansion only finds them, and the full equations place them."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from .calibration import FLAWS
from .conditions import LevelFit
from .fit import Fit
from .lesions.lesion import L
from .lesions.level import LevelLesion
from .likelihood import GAUSSIAN
from .optimiser import Effort, optimised
from .rivalry import Rivalry
from .selection import Selection
from .shaping import Shaping

# Runs are short, since the flaws are estimated again between them. Quadrature across a surface jitters the cost.
_EFFORT = Effort(tolerance=0.1, peaks=1, patience=2, jitter=0.3, steps=4)
# A strong signal is not fitted beyond this fraction of itself.
_FINEST = 1e-3
# Flaws and lesions are fitted in turn, until the lesions lower the cost by less than this, or so many times.
_SETTLED, _MOST_TURNS = 2.0, 8
# A trial gets only so many.
_TRIAL_TURNS = 2
# The prediction stands while the tissue's change moves it by less than this many standard deviations.
_STANDS = 0.3
# The most runs of the selection.
_MOST_RUNS = 3
# These flaws can take up much of any lesion's signal.
_PLIANT = frozenset(["patchiness", "places", "sources"])
# Without them, lesions are added for as long as each leaves less than this share of χ².
_PROGRESS = 0.7


class Refitting(Shaping):
    """Its ellipsoids are an answer, not only a start, and they stay round unless the data ask for more."""

    def _start(self) -> list[LevelLesion]:
        return self._balls()

    @cached_property
    def _rough(self) -> Selection[LevelLesion]:
        search, located = self._search, self.assessment.fit
        strength = np.linalg.norm(located.strengths) / located.noise_scale
        effort = replace(_EFFORT, tolerance=_EFFORT.tolerance + float(_FINEST * strength) ** 2)
        return Selection(self._ball, effort, search.rate, search.most, search.forced)

    @property
    def is_promising(self) -> bool:
        return bool(self.start) or (self._search.most > 0 and bool(_masks(self.assessment.fit)))

    def ellipsoids(self) -> LevelFit:
        fit = replace(self.conditions.first(), watch=self._watch, powers=GAUSSIAN)
        self.best = self._unmasked(self._selected(self.conditions.meshed(fit, self.start, 1)) if self.start else fit)
        return self.best

    def _selected(self, fit: LevelFit) -> LevelFit:
        if "patchiness" not in fit.flaws.sizes:  # it would take up whatever the start lacks
            fit = self._settled(fit, FLAWS - {"patchiness"})
        fit = self._settled(self._joined(fit), FLAWS)
        for _ in range(_MOST_RUNS):
            count, chosen = len(fit.lesions), self._rough.run(fit, is_optimal=True)
            fit = fit if chosen is fit else self._settled(self._joined(chosen), FLAWS)
            if len(fit.lesions) == count:
                break
        return fit

    def _settled(self, fit: LevelFit, doubted: Collection[str], turns: int = _MOST_TURNS) -> LevelFit:
        for _ in range(turns):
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
        """Some flaws may stand in for a further lesion, or for a shape. Those are tried without them."""
        first = best = latest = fit
        price = Rivalry[LevelLesion](self._search.rate).price
        for number in range(_MOST_RUNS):
            if not (masks := _masks(best)):
                break
            firm = replace(self.conditions.calibration, doubted=FLAWS - masks - _PLIANT)
            bare = firm.reweighed(replace(fit, flaws=replace(fit.flaws, variances=None)))
            latest = bare
            trials = [
                self._settled(self.conditions.meshed(bare, own, 1), firm.doubted, _TRIAL_TURNS)
                for own in self._richer(bare, is_first=not number)
            ]
            if not (trials := [trial for trial in trials if not trial.crowding]):
                break
            fit = min(trials, key=price)
            latest = self._settled(self.conditions.meshed(fit, fit.lesions, 1), FLAWS, _TRIAL_TURNS)
            best = min(best, latest, key=price)
            if best is not latest and (fit.chi_square > _PROGRESS * bare.chi_square or "sources" in latest.flaws.sizes):
                break
        # Only the last mesh can still predict.
        fit = best if best is latest or not best.lesions else self.conditions.meshed(best, best.lesions, 1)
        return fit if best is first else self._settled(fit, FLAWS)

    def _richer(self, fit: LevelFit, is_first: bool) -> Iterator[list[LevelLesion]]:
        if is_first and not all(len(lesion.stretch) for lesion in fit.lesions):
            yield [lesion.stretched() for lesion in fit.lesions]
        if len(fit.lesions) < self._search.most:
            yield from ([*fit.lesions, seed] for seed in self._rough.seeds(fit, self._rough.scan(fit), forced=True))


def _masks(fit: Fit[L]) -> set[str]:
    """Those of its flaws that a lesion can look like: patchiness, and loose electrodes side by side."""
    loose = fit.flaws.loose
    is_lump = np.isin(fit.experiment.rig.neighbours[loose], loose).any()
    return {"patchiness"} & fit.flaws.sizes.keys() | ({"loose"} if is_lump else set())
