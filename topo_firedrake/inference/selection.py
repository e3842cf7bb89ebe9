"""How many lesions the data support, and with how many parameters each.

There is one rule, `_supports`: a richer fit must beat the noise at the false-alarm rate, after giving away what the
simpler one's own errors could explain.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from typing import Generic

import numpy as np

from ..errors import ComputationError
from ..geometry.points import equivalent_radius
from .fit import Fit
from .lesions.lesion import L
from .likelihood import GAUSSIAN
from .optimiser import Effort, optimised
from .scan import Scan, chi_square_threshold, normal_threshold, rough_threshold, separate_peaks

# Rounds for each lesion that is allowed: one to add it, one to enrich it, and one to spare.
_ROUNDS = 3
# A linear estimate of a gain may be this many times off, and still decides whether a trial is worth its work.
_LINEAR_ERROR = 1.25
# A lower peak of the scan is tried too if it is within this share of the best, which the candidates' spacing can hide.
_HIDDEN_LEAD = 0.05
# A lesion that is forced where there is no signal starts with this many standard deviations of one.
_FAINTEST = 0.1
# If a second lesion only stands in for corners, a misfit of at least its gain over this remains.
_CORNERS_LEFT = 3
# A peak further from a lesion than this many radii, or spacings, is one that the optimiser would not reach.
_ELSEWHERE = 2
# Flaws that were fitted in place of a lesion still leave it this score.
_SIGN = 2


@dataclass
class Selection(Generic[L]):
    """`seed` makes a lesion from a centre and a radius. With `forced` there are `most` lesions, supported or not.

    `reweigh` gives the fit under the errors that suit its residual, or the same one if they stay as they are.
    `admits` may refuse a fit with a further lesion, although the data support it.
    """

    seed: Callable[[np.ndarray, float], L]
    effort: Effort
    rate: float
    most: int
    forced: bool = False
    reweigh: Callable[[Fit[L]], Fit[L]] = lambda fit: fit
    admits: Callable[[Fit[L], Fit[L]], bool] = lambda simple, rich: True
    _scan: Scan | None = None

    def run(
        self, fit: Fit[L], goes_on: Callable[[Fit[L]], bool] = lambda _: True, *, is_optimal: bool = False
    ) -> Fit[L]:
        """`goes_on` says whether a further lesion is looked for beside a fit's."""
        fit = self._simplified(fit if is_optimal else optimised(fit, self.effort), fewest=0)
        for _ in range(_ROUNDS * self.most):
            has_room = len(fit.lesions) < self.most
            options = [] if self.forced and has_room else self._enrichments(fit)
            if has_room and (self.forced or not fit.lesions or goes_on(fit)):
                options += self._additions(fit, min(rival.cost for rival in [fit, *options]))
            if not options:
                break
            # Schwarz's criterion chooses among those that are supported.
            price, before = math.log(fit.whitening.count), len(fit.scales)
            fit = min(options, key=lambda option: option.cost + price * len(option.scales))
            fit = self._simplified(self._reseated(fit), fewest=1)  # a lone one has just passed the test
            fit = self.reweigh(fit)
            if len(fit.scales) == before:
                break
        return fit

    def scan(self, fit: Fit[L], lesions: Sequence[L] = ()) -> Scan:
        """For a lesion that is added to these. That in healthy tissue is kept, and sets every threshold."""
        if self._scan is None or self._scan.whitening is not fit.whitening:
            self._scan = Scan(fit.experiment.signals(()), fit.whitening)
        signals = fit.experiment.signals(lesions) if lesions else self._scan.signals
        return self._scan if signals is self._scan.signals else Scan(signals, fit.whitening)

    def better(self, first: Fit[L], second: Fit[L]) -> Fit[L]:
        simple, rich = sorted([first, second], key=_richness)
        is_rich = self._supports(simple, rich) if _richness(rich) > _richness(simple) else rich.cost < simple.cost
        return rich if is_rich and rich.crowding <= simple.crowding else simple

    def with_one_more(self, fit: Fit[L]) -> Fit[L] | None:
        """The best fit with a further lesion, if the scan shows any sign of one; supported or not."""
        scan = self.scan(fit, fit.lesions)
        if self._counted(fit, scan.scores(fit.residual[None], fit.directions)[0]).max() < _SIGN * fit.noise_scale:
            return None
        trials = self._trials(fit, ([*fit.lesions, seed] for seed in self.seeds(fit, scan, forced=True)), math.inf)
        return min((trial for trial in trials if trial.crowding <= fit.crowding), key=lambda it: it.cost, default=None)

    def _supports(self, simple: Fit[L], rich: Fit[L]) -> bool:
        if rich.freedom < 1 or rich.cost >= simple.cost:
            return False
        # Priors, and what a bounded law of the noise gains, count beside χ².
        before, after = (fit.cost - fit.likelihood_under(GAUSSIAN).cost for fit in (simple, rich))
        gain = math.sqrt(max(simple.chi_square - rich.chi_square + rich.noise_scale**2 * (before - after), 0))
        gain -= simple.signal_error + rich.whitening.imitated(rich.residual - simple.residual)
        if len(rich.lesions) > len(simple.lesions):
            gain -= min(simple.irregularity, _CORNERS_LEFT * math.sqrt(rich.chi_square))
            return self.scan(rich).exceeds(rich.significance(gain), self.rate)
        threshold = math.sqrt(chi_square_threshold(len(rich.scales) - len(simple.scales), self.rate))
        is_plain = any(ours.is_plain_beside(theirs) for ours, theirs in zip(rich.lesions, simple.lesions, strict=True))
        return rich.significance(gain) > threshold and not is_plain

    def _promise(self, fit: Fit[L], gain: float) -> float:
        """The most significance that a trial could reach, from a linear estimate of its gain."""
        remaining = math.sqrt(max(fit.chi_square - gain**2, 0) / max(fit.freedom, 1))
        return (_LINEAR_ERROR * gain - fit.signal_error) / max(remaining, fit.whitening.least_scale)

    def _trials(self, fit: Fit[L], proposals: Iterable[Sequence[L]], rival: float) -> Iterator[Fit[L]]:
        """The proposals that can be predicted, optimised for as long as they may get below the rival's cost."""
        crowding = math.inf if self.forced else fit.crowding
        for proposal in proposals:
            with suppress(ComputationError):
                yield optimised(fit.with_lesions(proposal), self.effort, rival, crowding)

    def seeds(self, fit: Fit[L], scan: Scan, *, forced: bool) -> list[L]:
        """Discs or balls at the peaks of the residual's scan."""
        rig = fit.experiment.rig
        (signed, imitated), norms = scan.scores(np.array([fit.residual, fit.whitening.discretisation]), fit.directions)
        scores = self._counted(fit, signed)
        for lesion in fit.lesions:
            scores[lesion.covers(rig.candidates)] = -np.inf
        best = scores.max()
        promise = self._promise(fit, best - abs(imitated[scores.argmax()]))
        if not (forced or self.scan(fit).exceeds(promise, self.rate)):
            return []
        scores[scores < best - _HIDDEN_LEAD * abs(best)] = -np.inf
        peaks = separate_peaks(rig, scores, self.effort.peaks)
        radii = equivalent_radius(np.maximum(scores[peaks], _FAINTEST) / norms[peaks], rig.surface.dim)
        seeds = map(self.seed, rig.candidates[peaks], np.minimum(radii, rig.depths[peaks]))
        return [(score < 0 and seed.opposite()) or seed for seed, score in zip(seeds, signed[peaks], strict=True)]

    def _counted(self, fit: Fit[L], scores: np.ndarray) -> np.ndarray:
        return self.seed(fit.experiment.rig.candidates[0], 1).counted(scores)

    def _additions(self, fit: Fit[L], rival: float) -> list[Fit[L]]:
        """Fits with one lesion more: at a peak of the scan, or by halving one."""
        if not (self.forced or self._promise(fit, math.sqrt(fit.chi_square)) > normal_threshold(self.rate)):
            return []
        seeds = self.seeds(fit, self.scan(fit, fit.lesions), forced=self.forced)
        proposals = [[*fit.lesions, seed] for seed in seeds]
        if seeds and any(lesion.simpler() for lesion in fit.lesions):
            proposals.append([*map(_simplest, fit.lesions), seeds[0]])
        for lesion in fit.lesions:
            # A lesion that spans two inclusions may explain the data, and pay for it in its prior.
            if seeds or lesion.prior.cost > normal_threshold(self.rate) ** 2:
                proposals += [_replaced(fit, [lesion], halves) for halves in lesion.halves()]
        trials = list(self._trials(fit, proposals, math.inf if self.forced else rival))
        apart = [trial for trial in trials if trial.crowding <= fit.crowding]
        if self.forced:
            return apart or trials
        return [trial for trial in apart if self._supports(fit, trial) and self.admits(fit, trial)]

    def _enrichments(self, fit: Fit[L]) -> list[Fit[L]]:
        """Fits in which one lesion has more parameters."""
        least, options = normal_threshold(self.rate), []
        if self._promise(fit, math.sqrt(fit.chi_square)) < least:
            return []
        for lesion, own in zip(fit.lesions, fit.prediction.contributions, strict=True):
            for richer in lesion.richer(is_rough=bool(own.doubts)):
                trial = fit.with_lesions(_replaced(fit, [lesion], [richer]))
                after, before = (np.sum((either.directions @ fit.residual) ** 2) for either in (trial, fit))
                if self._promise(fit, math.sqrt(max(after - before, 0))) > least:
                    options.append(optimised(trial, self.effort, fit.cost))
        return [trial for trial in options if trial.crowding <= fit.crowding and self._supports(fit, trial)]

    def _reseated(self, fit: Fit[L]) -> Fit[L]:
        """Search again for each of three or more lesions, given the others: an early one may sit between two."""
        if len(fit.lesions) < 3:
            return fit
        for index in range(len(fit.lesions)):
            lesion, others = fit.lesions[index], fit.without(index)
            reach = _ELSEWHERE * max(lesion.radius, fit.prediction.contributions[index].spacing)
            seeds = self.seeds(others, self.scan(fit), forced=True)[:1]
            elsewhere = (seed for seed in seeds if math.dist(seed.center, lesion.center) > reach)
            for trial in self._trials(fit, [_replaced(fit, [lesion], [seed]) for seed in elsewhere], fit.cost):
                if trial.cost < fit.cost and trial.crowding <= fit.crowding:
                    fit = trial
        return fit

    def _simplified(self, fit: Fit[L], fewest: int) -> Fit[L]:
        """Give up the lesions and parameters that only stood in for something found later."""
        if len(fit.lesions) > fewest:
            price = rough_threshold(fit.experiment.rig, self.rate) ** 2
            for trial in self._trials(fit, self._simplifications(fit), fit.cost + price):
                if trial.crowding <= fit.crowding and not self._supports(trial, fit):
                    return self._simplified(trial, fewest)
        return fit

    def _simplifications(self, fit: Fit[L]) -> Iterator[list[L]]:
        yield from (_replaced(fit, [lesion], [simpler]) for lesion in fit.lesions for simpler in lesion.simpler())
        if self.forced:
            return
        for index in np.argsort(fit.strengths):
            # What the lesion gains, if the others make up for it as best they can.
            others = fit.without(index)
            loss = others.chi_square - np.sum((others.directions @ others.residual) ** 2) - fit.chi_square
            gain = math.sqrt(max(loss, 0)) / _LINEAR_ERROR - fit.signal_error - fit.irregularity
            if not self.scan(fit).exceeds(fit.significance(gain), self.rate):
                yield list(others.lesions)
        yield from (_replaced(fit, [a, b], [both]) for a, b in combinations(fit.lesions, 2) if (both := a.joined(b)))


def _richness(fit: Fit[L]) -> tuple[int, int]:
    return len(fit.lesions), sum(len(lesion.simpler()) for lesion in fit.lesions)


def _simplest(lesion: L) -> L:
    return _simplest(simpler[0]) if (simpler := lesion.simpler()) else lesion


def _replaced(fit: Fit[L], old: Sequence[L], new: Sequence[L]) -> list[L]:
    """The fit's lesions, with the new ones where the first of the old ones was."""
    kept, place = [lesion for lesion in fit.lesions if lesion not in old], fit.lesions.index(old[0])
    return [*kept[:place], *new, *kept[place:]]
