"""Objects whose signals are strong and overlap, in an experiment whose solves are cheap and whose noise is small.

Each is judged against how loud the residual is, not against the noise.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import cast

import numpy as np

from ..geometry.points import equivalent_radius
from ..geometry.trees import search_tree
from .calibration import FLAWS
from .conditions import LevelFit
from .fit import Fit
from .lesions.lesion import L, Lesion
from .lesions.level import LevelLesion
from .likelihood import GAUSSIAN
from .loudness import is_far_off, loudness, reweighed
from .optimiser import Effort, optimised
from .resolving import Meshed
from .scan import Scan, rough_threshold
from .search import Search
from .stages import Stages
from .uncertainty import Located

# Patchiness would stand in for any object, and each sample gets a weight of its own instead of being loose.
_DOUBTED = FLAWS - {"patchiness", "loose"}
_EFFORT = Effort(tolerance=0.3, peaks=1, patience=4, jitter=0.3, steps=10)
# Objects that were just parted or joined start far from their places.
_LONG_EFFORT = replace(_EFFORT, steps=2 * _EFFORT.steps)
# Weights and lesions are fitted in turn, until the lesions lower the cost by less than this, or so many times:
# fewer while lesions are still being added, or only their contrasts change.
_SETTLED, _MOST_TURNS, _ROUGH_TURNS = 10, 4, 2
# A further object must pass the threshold by this factor, since its fit has more freedom than the scan. One that
# leaves less than this share of χ² is kept for the time being: the rest may be yet another.
_MARGIN, _LEFT = 2.0, 0.6
# One that leaves less than the first share is at least fitted with the others, before it is judged. A speck that leaves
# more than the second is not even compared.
_WORTH_TRYING, _HOPELESS = 0.75, 0.85
# Where much is left, several objects may be missing, and each need only leave this share.
_LEFT_OF_MUCH = 0.85
# Free shapes are given further objects at most so often.
_MOST_ROUNDS = 2
# A new object starts with at most this share of its depth as its radius, and one whose loss is beyond this many
# thresholds, by a linear estimate, is not tried without.
_SEED_DEPTH, _CERTAIN = 0.6, 6
# An object of less than this many half-widths looks much like a flaw of one electrode, and needs the margin twice.
_SPECK = 0.05
# During the search a contrast's logarithm has this spread, or one large object of weak contrast passes for several.
_HELD = 0.3
# A stretch below this is an aspect ratio of 1.05, which the blending of cells can give to a round object.
_ROUND = 0.035
# A contrast within this factor of 1 is weak.
_WEAK = 6
# A mesh shows a new object whose radius is this share of a cell.
_RESOLVED = 0.4


@dataclass
class PlainSearch(Search[L]):
    """One selection, with the flaws estimated between its rounds. It only gives a start, or a rough answer."""

    def run(self) -> Fit[L]:
        calibration = replace(self.stated, doubted=_DOUBTED)
        return self._selection(calibration, self.most, _EFFORT).run(self._start(calibration, ()))


class Gathering(Stages):
    """Trials take the mesh as it is. A run of the optimiser counts as one solve."""

    def __init__(self, assessment: Located, experiment: Meshed, solved: Callable[[], None]) -> None:
        super().__init__(assessment, experiment, solved)
        self._threshold = _MARGIN * rough_threshold(experiment.rig, assessment.rate)

    def _start(self) -> list[LevelLesion]:
        return self._balls()

    def ellipsoids(self) -> LevelFit:
        fit = replace(self.conditions.first(), powers=GAUSSIAN)
        fit = self._converged(self.conditions.meshed(fit, list(map(_held, self.start)), 1))
        fit = self._grown(fit)
        richer = self._parted(self._stretched(fit))
        self.best = self._pruned(fit if richer is fit else self._grown(richer))
        return self.best

    def free(self, fit: LevelFit) -> None:
        if _spans(fit) and (spanned := self._spanned(released := self._released(fit))) is not released:
            fit = spanned
        fit = self._pruned(self._freed(fit))
        for _ in range(_MOST_ROUNDS):
            count, grown = len(fit.lesions), self._grown(self._parted(fit))
            fit = fit if grown is fit else self._pruned(self._freed(grown))
            if len(fit.lesions) <= count:
                break
        self.best = self._released(fit)

    def placed(self) -> LevelFit:
        return self._spanned(self._joined(self._released(self.ellipsoids())))

    def _spanned(self, fit: LevelFit) -> LevelFit:
        """While contrasts are held, one long object of weak contrast passes for two with a space between them."""
        for lesions in () if self._search.forced else _spans(fit):
            start = fit.with_lesions(lesions)
            # By Schwarz's criterion, for the parameters that it saves.
            rival = fit.cost + math.log(fit.whitening.count) * (len(fit.scales) - len(start.scales))
            if (trial := optimised(start, _LONG_EFFORT, rival)).cost < rival:
                return self._spanned(self._converged(trial))
        return fit

    def _joined(self, fit: LevelFit) -> LevelFit:
        """Balls are added before any is stretched, so several may stand for one long object.

        Two that overlap are one object, however much better they fit its corners.
        """
        for pair in () if self._search.forced else combinations(fit.lesions, 2):
            large, small = sorted(pair, key=lambda lesion: -lesion.radius)
            if (both := large.joined(small)) is not None:
                others = [own for own in fit.lesions if own not in pair]
                starts = (fit.with_lesions([*others, own]) for own in (both, large.stretched()))
                trial = min((optimised(own, _LONG_EFFORT) for own in starts), key=lambda own: own.cost)
                if large.overlaps(small) or self._gain(trial, fit) < self._threshold:
                    return self._joined(self._converged(trial))
        return fit

    def _released(self, fit: LevelFit) -> LevelFit:
        """With the contrasts as free as their prior says."""
        spread = self._contrast.spread
        if not any(own.contrast.is_either for own in fit.lesions):
            return fit
        return self._converged(
            fit.with_lesions([replace(it, contrast=replace(it.contrast, spread=spread)) for it in fit.lesions]),
            _ROUGH_TURNS,
        )

    def _freed(self, fit: LevelFit) -> LevelFit:
        return self._converged(fit.with_lesions([lesion.freed() for lesion in fit.lesions]))

    def _stretched(self, fit: LevelFit) -> LevelFit:
        """Each lesion that gains more by it than chance would."""
        start = fit
        for index in np.argsort(-fit.strengths):
            lesions = [own.stretched() if place == index else own for place, own in enumerate(fit.lesions)]
            trial = optimised(fit.with_lesions(lesions), _EFFORT, fit.cost)
            is_plain = np.linalg.norm(trial.lesions[index].stretch) < _ROUND
            fit = fit if is_plain or self._gain(fit, trial) < self._threshold / _MARGIN else trial
        return fit if fit is start else self._converged(fit)

    def _parted(self, fit: LevelFit) -> LevelFit:
        """A lesion of weak contrast may stand for two objects and the space between them."""
        for lesion in fit.lesions if len(fit.lesions) < self._search.most and not self._search.forced else ():
            if halves := _halves(lesion, fit.experiment.rig.candidates):
                others = [own for own in fit.lesions if own is not lesion]
                trial = optimised(fit.with_lesions([*others, *halves]), _LONG_EFFORT)
                if trial.cost < fit.cost:
                    return self._converged(trial)
        return fit

    def _converged(self, fit: LevelFit, turns: int = _MOST_TURNS) -> LevelFit:
        for _ in range(turns):
            weighed = reweighed(replace(self.conditions.calibration, doubted=_DOUBTED), fit)
            moved = optimised(weighed, _EFFORT)
            fit = self.conditions.resolved(moved, 1)
            self.best = fit
            self._solved()
            if weighed.cost - moved.cost < _SETTLED and fit.experiment is moved.experiment:
                break
        return fit

    def _gain(self, simple: LevelFit, rich: LevelFit) -> float:
        """In standard deviations of the richer one's residual, as loud as that is. Both have the same weights."""
        gain = simple.chi_square - rich.chi_square + rich.noise_scale**2 * (simple.prior.cost - rich.prior.cost)
        return math.sqrt(max(gain, 0)) / max(loudness(rich), rich.misfit if rich.whitening.estimated else 1)

    def _is_needed(self, simple: LevelFit, rich: LevelFit, lesion: LevelLesion) -> bool:
        """For the lesion that the richer one has more."""
        if is_speck(lesion):
            return self._gain(simple, rich) > _MARGIN * self._threshold
        is_start = not any(own.is_free for own in rich.lesions)
        left = _LEFT_OF_MUCH if is_far_off(simple) else _LEFT * is_start
        return rich.chi_square < left * simple.chi_square or self._gain(simple, rich) > self._threshold

    def _grown(self, fit: LevelFit) -> LevelFit:
        while len(fit.lesions) < self._search.most and not self._search.forced:
            trials = [optimised(fit.with_lesions([*fit.lesions, seed]), _EFFORT, fit.cost) for seed in self._seeds(fit)]
            trial = min((own for own in trials if not _is_corner(own.lesions)), key=lambda own: own.cost, default=None)
            if trial is None or (trial.chi_square > _HOPELESS * fit.chi_square and is_speck(trial.lesions[-1])):
                break
            simple, new = optimised(fit, _EFFORT), trial.lesions[-1]
            is_worth_trying = not is_speck(new) and trial.chi_square < _WORTH_TRYING * simple.chi_square
            if not (is_worth_trying or self._is_needed(simple, trial, new)):
                break
            fit = self._converged(trial, _ROUGH_TURNS)
        return fit

    def _seeds(self, fit: LevelFit) -> Iterator[LevelLesion]:
        """At the highest score of each kind."""
        rig, scan = fit.experiment.rig, Scan(fit.experiment.signals(fit.lesions), fit.whitening)
        (scores,), norms = scan.scores(fit.residual[None], fit.directions)
        mesh, radii = cast(Meshed, fit.experiment).mesh, equivalent_radius(np.abs(scores) / norms, rig.surface.dim)
        scores[radii < _RESOLVED * mesh.sizes[search_tree(mesh.centroids).query(rig.candidates)[1]]] = 0
        for lesion in fit.lesions:
            scores[lesion.covers(rig.candidates)] = 0
        for sign in (1, -1):
            peak = int(np.argmax(sign * scores))
            if sign * scores[peak] > self._threshold / _MARGIN**2 * fit.misfit:
                seed = self._ball(rig.candidates[peak], min(radii[peak], _SEED_DEPTH * rig.depths[peak]))
                if (kind := seed if sign > 0 else seed.opposite()) is not None:
                    yield _held(kind)

    def _pruned(self, fit: LevelFit) -> LevelFit:
        """Without the objects that the others can make up for."""
        if self._search.forced:
            return fit
        least = _CERTAIN * self._threshold * max(loudness(fit), fit.misfit) if fit.lesions else 0
        losses = [_loss(fit, index) for index in range(len(fit.lesions))]
        for index in np.argsort(losses):
            if losses[index] < least:
                trial = optimised(fit.with_lesions(fit.without(int(index)).lesions), _EFFORT)
                if not self._is_needed(trial, fit, fit.lesions[index]):
                    return self._pruned(self._converged(trial))
        return fit


def is_speck(lesion: Lesion) -> bool:
    return lesion.radius < _SPECK * lesion.surface.half_width


def _held(lesion: LevelLesion) -> LevelLesion:
    return replace(lesion, contrast=replace(lesion.contrast, spread=_HELD)) if lesion.contrast.is_either else lesion


def _loss(fit: LevelFit, index: int) -> float:
    """The length of the part of a lesion's signal that the others cannot imitate."""
    signal, others = fit.whitening(fit.prediction.contributions[index].signal), fit.without(index)
    return math.sqrt(max(signal @ signal - (np.sum((others.directions @ signal) ** 2) if others.lesions else 0), 0))


def _halves(lesion: LevelLesion, candidates: np.ndarray) -> list[LevelLesion]:
    """Two of strong contrast along its length, that polarise as much; or none, unless its own contrast is weak."""
    contrast, inside = lesion.contrast, candidates[lesion.level(candidates) > 0]
    if not (contrast.is_either and contrast.value and 1 / _WEAK < contrast.value < _WEAK and len(inside) > lesion.dim):
        return []
    variances, axes = np.linalg.eigh(np.cov(inside.T))
    measure = lesion.surface.enclosed_measure * len(inside) / len(candidates)
    radius = float(equivalent_radius(measure * abs(1 - contrast.value) / (1 + contrast.value) / 2, lesion.dim))
    arm, strong = variances[-1] ** 0.5 * axes[:, -1], replace(contrast, value=contrast.expected)
    return [LevelLesion(lesion.surface, inside.mean(axis=0) + own, radius, contrast=strong) for own in (-arm, arm)]


def _spans(fit: LevelFit) -> list[list[LevelLesion]]:
    """Its lesions with two neighbours as one that covers both, and polarises as much: `_halves` undone."""
    spans = []
    for a, b in combinations(fit.lesions, 2):
        if a.contrast.is_either and a.contrast.is_better == b.contrast.is_better and a.is_beside(b):
            both = a.merged(b)
            growth = max((math.dist(a.center, b.center) + a.radius + b.radius) / (2 * (a.radius + b.radius)), 1)
            value = cast(float, both.contrast.value)
            strength = (1 - value) / (1 + value) / growth**both.dim
            contrast = replace(both.contrast, value=(1 - strength) / (1 + strength))
            others = [own for own in fit.lesions if own not in (a, b)]
            spans.append([*others, replace(both, radius=growth * both.radius, contrast=contrast)])
    return spans


def _is_corner(lesions: Sequence[LevelLesion]) -> bool:
    """Whether the last one is so near to another that it only mends that one's shape."""
    *others, new = lesions
    return any(
        other.touches(new) if other.is_free else other.crowds(new) and new.radius < other.radius for other in others
    )
