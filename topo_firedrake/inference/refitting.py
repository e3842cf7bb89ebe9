"""Inclusions whose signal is far from small: the expansion only finds them, and the full equations place them."""

import math
from collections.abc import Callable, Collection, Iterator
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
from .lesions.lesion import L
from .lesions.level import LevelLesion
from .likelihood import GAUSSIAN
from .optimiser import Effort, optimised
from .resolving import Meshed
from .rivalry import Rivalry
from .selection import Selection
from .shaping import Shaping
from .uncertainty import Assessment, Located, regular_inverse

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

    def __init__(self, assessment: Located, experiment: Meshed, solved: Callable[[], None]) -> None:
        super().__init__(assessment, experiment, solved)
        search, surface, self._assessment = assessment.search, experiment.rig.surface, assessment
        contrast = search.seed(surface.vertices[0], 1).contrast
        # The expansion's shapes and contrasts only make up for its errors.
        self.start = [
            replace(it, stretch=np.empty(0), contrast=contrast.opposite() if it.contrast.is_better else contrast)
            for it in map(LevelLesion.like, assessment.fit.lesions)
        ]
        strength = np.linalg.norm(assessment.fit.strengths) / assessment.fit.noise_scale
        effort = replace(_EFFORT, tolerance=_EFFORT.tolerance + float(_FINEST * strength) ** 2)
        seed = partial(LevelLesion, surface, contrast=contrast)
        self._rough = Selection(seed, effort, search.rate, search.most, search.forced)
        self._price = Rivalry[LevelLesion](search.rate).price

    @property
    def is_promising(self) -> bool:
        return bool(self.start) or (self._search.most > 0 and bool(_masks(self._located)))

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
            fit = min(trials, key=self._price)
            latest = self._settled(self.conditions.meshed(fit, fit.lesions, 1), FLAWS, _TRIAL_TURNS)
            best = min(best, latest, key=self._price)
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

    def _finished(self, fit: LevelFit) -> LevelFit:
        """If the ellipsoids are the answer."""
        return fit

    def assessed(self) -> "Refitted | None":
        """None if there is no lesion to refit."""
        if not self.is_promising or not ((fit := self.ellipsoids()).lesions or self.start):
            return None
        fit = self._finished(fit)
        findings = Findings.of(self.conditions.calibration, fit, self._assessment.findings.before)
        return Refitted(self._search, fit, findings, self._assessment)


def _masks(fit: Fit[L]) -> set[str]:
    """Those of its flaws that a lesion can look like: patchiness, and loose electrodes side by side."""
    loose = fit.flaws.loose
    is_lump = np.isin(fit.experiment.rig.neighbours[loose], loose).any()
    return {"patchiness"} & fit.flaws.sizes.keys() | ({"loose"} if is_lump else set())


@dataclass(frozen=True, eq=False)
class Refitted(Assessment[LevelLesion]):
    located: Located

    @property
    def rival(self) -> tuple[Fit[EllipsoidLesion], Fit[EllipsoidLesion]] | None:
        return self.located.rival if len(self.located.fit.lesions) == len(self.fit.lesions) else None

    @cached_property
    def inclusions(self) -> list[Inclusion]:
        bodies = Bodies(self.fit, self._from_stretches())
        return [self._inclusion(index, bodies.of_lesion(index)) for index in range(len(self.fit.lesions))]

    def _from_stretches(self) -> np.ndarray | float:
        """What the parameters' covariance gains if a lesion is not round, by too little for the data to show."""
        fit = self.fit
        if all(len(lesion.stretch) for lesion in fit.lesions):
            return 0.0
        wider = replace(fit, watch=None).with_lesions([lesion.stretched() for lesion in fit.lesions])
        is_old = np.ones(len(wider.scales), bool)
        for own, before, after in zip(wider.slices, fit.lesions, wider.lesions, strict=True):
            is_old[own][before.dim + 1 + len(before.stretch) : before.dim + 1 + len(after.stretch)] = False
        hessian, descent = wider.normal_equations()
        inverse, new = regular_inverse(hessian), ~is_old
        spread, step = inverse[new][:, new], inverse[new] @ descent
        prior = wider.prior.rows[new] @ wider.prior.rows[new].T
        # The odds that it is not round, from even ones before the data.
        log_odds = (np.linalg.slogdet(spread @ prior)[1] + step @ np.linalg.solve(spread, step)) / 2
        follows = np.linalg.solve(spread, inverse[new][:, is_old]).T
        return (1 + math.tanh(log_odds / 2)) / 2 * follows @ (spread + np.outer(step, step)) @ follows.T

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
