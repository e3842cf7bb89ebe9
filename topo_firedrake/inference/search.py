"""The best explanation of a recording by lesions and flaws together.

Either can stand in for the other, so the selection runs under up to three assumptions: that the case is as stated, that
anything but the tissue's evenness may be flawed, and that anything may. One price decides among their fits.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Generic

import numpy as np

from .calibration import FLAWS, Calibration
from .fit import Fit
from .lesions.lesion import L
from .optimiser import Effort, optimised
from .rivalry import Rivalry, is_lesion_like, is_lumped, is_on_wall, stands_in
from .scan import Scan
from .screening import are_distinct, own_errors, suggests_flaws
from .selection import Selection

# Flaws and lesions are fitted in turn, until the lesions lower the cost by less than this, or so many times.
_SETTLED, _MOST_TURNS = 2.0, 4
# Patchiness may stand in for up to this many lesions.
_MASKED = 3
# A search that will mostly be given up takes this effort.
_HASTY = Effort(tolerance=1.0, peaks=1, patience=3)
# A lesion of this significance stays, whatever the flaws would make of the data without it.
_CERTAIN = 30


@dataclass
class Search(Generic[L]):
    """`stated` doubts nothing. The other arguments are those of Selection."""

    stated: Calibration[L]
    seed: Callable[[np.ndarray, float], L]
    effort: Effort
    rate: float
    most: int
    forced: bool
    tried: list[Fit[L]] = field(default_factory=list)  # the simplest assumption's first
    is_on_wall: bool = False
    _scans: list[Callable[[Fit[L]], Scan]] = field(default_factory=list)

    @cached_property
    def even(self) -> Calibration[L]:
        return replace(self.stated, doubted=FLAWS - {"patchiness"})

    @cached_property
    def _firm(self) -> Calibration[L]:
        return replace(self.stated, doubted=FLAWS - {"patchiness", "loose"})

    @cached_property
    def doubting(self) -> Calibration[L]:
        return replace(self.stated, doubted=FLAWS)

    @cached_property
    def _rivalry(self) -> Rivalry[L]:
        return Rivalry(self.rate)

    def run(self) -> Fit[L]:
        selection, price = self._selection(self.stated, self.most, self.effort), self._rivalry.price
        if not any(map(self.doubting.is_free, FLAWS)):
            return selection.run(self._start(self.stated, ()))
        # On a flawed experiment this selection would go on finding false lesions, so it stops at the first doubt.
        stands = cache(self._stands)
        stated = selection.run(self._start(self.stated, ()), goes_on=stands)
        if stands(stated):
            return stated
        if stated.is_rough and self.most and is_on_wall(wall := self._hasty(self._firm, 1)):
            # Its signal errs by so much that no finer flaw can be told, and its electrodes would pass for loose.
            self.is_on_wall = True
            return self._selection(self._firm, self.most, _HASTY).run(wall)
        needs_flaws, start = partial(self._rivalry.needs_flaws, stated), self._start(self.doubting, ())
        if is_lesion_like(start) and self.most:  # the search would be slow to get out of it
            most = self.most if self.forced else min(_MASKED, self.most)
            start = self._start(self.doubting, self._hasty(self.even, most).lesions)
        best = self._flawed(self.doubting, start, needs_flaws)
        if not needs_flaws(best):
            stated = selection.run(self._start(self.stated, ()))
            if len(best.lesions) <= len(stated.lesions):
                return stated
            return min(stated, selection.run(self._start(self.stated, best.lesions)), key=price)
        even = self._lesions_instead(best)
        if stated.lesions and not self.forced and self._rivalry.may_win(stated, min(even, best, key=price)):
            stated = selection.run(self._start(self.stated, ()))
        self.tried = self._with_their_flaws(stated, even, best)
        return self._rivalry.chosen(self.tried, stated, even)

    def scan(self, fit: Fit[L]) -> Scan:
        return self._scans[-1](fit)

    def rival(self, fit: Fit[L]) -> Fit[L] | None:
        return self._rivalry.rival(fit, self.tried)

    def _with_their_flaws(self, stated: Fit[L], even: Fit[L], best: Fit[L]) -> list[Fit[L]]:
        """These, and what their lesions lead to when all flaws are doubted."""
        tried = [stated, even, best]
        for simple in (stated, even):
            is_near = self._rivalry.is_within_reach(simple, best) or (even is not best and simple.is_rough)
            if is_near and len(simple.lesions) < len(best.lesions) + _MASKED and not _has_places(best, simple):
                start = self._start(self.doubting, simple.lesions)
                tried.append(self._flawed(self.doubting, start, partial(self._rivalry.needs_flaws, simple)))
        return [fit for fit in tried if fit is even or not (even.lesions and stands_in(fit, even))]

    def _refitted(self, calibration: Calibration[L], fit: Fit[L]) -> Fit[L]:
        for _ in range(_MOST_TURNS):
            weighed = calibration.reweighed(fit)
            if weighed.experiment is not fit.experiment:
                weighed = weighed.with_lesions(fit.lesions)
            fit = optimised(weighed, self.effort)
            if calibration.is_exact or weighed.cost - fit.cost < _SETTLED:
                break
        return fit

    def _selection(self, calibration: Calibration[L], most: int, effort: Effort) -> Selection[L]:
        selection = Selection(self.seed, effort, self.rate, most, self.forced, partial(self._refitted, calibration))
        self._scans.append(selection.scan)
        return selection

    def _start(self, calibration: Calibration[L], lesions: Sequence[L]) -> Fit[L]:
        empty = calibration.empty()
        if calibration.is_exact and not lesions:
            return empty
        return self._refitted(calibration, empty.with_lesions(lesions))

    def _lesions_instead(self, flawed: Fit[L]) -> Fit[L]:
        """In place of patchiness and of a lump of loose electrodes. Where those are real this fails slowly, so it goes
        on only while it is ahead."""
        has_lump = is_lumped(flawed)
        if not (self.most and (has_lump or "patchiness" in flawed.flaws.sizes)):
            return flawed
        calibration = self._firm if has_lump else self.even
        fit = self._hasty(calibration, min(len(flawed.lesions) + _MASKED, self.most))
        if self._rivalry.price(fit) < self._rivalry.price(flawed):
            return self._flawed(self.even, self._start(self.even, fit.lesions))
        return fit

    def _hasty(self, calibration: Calibration[L], most: int) -> Fit[L]:
        return self._selection(calibration, most, replace(_HASTY, jitter=self.effort.jitter)).run(
            self._start(calibration, ())
        )

    def _flawed(
        self, calibration: Calibration[L], start: Fit[L], goes_on: Callable[[Fit[L]], bool] = lambda _: True
    ) -> Fit[L]:
        """The selection judges a lesion under flaws that were fitted to one side, so the price has the last word."""
        selection, price = self._selection(calibration, self.most, self.effort), self._rivalry.price
        if start.lesions and not goes_on(start):
            return start
        fit = selection.run(start, goes_on)
        if len(fit.lesions) < len(start.lesions):
            fit = self._refitted(calibration, fit)
            if fit.flaws.price > start.flaws.price:  # a lesion that was dropped must not just give way to flaws
                fit = min(start, fit, key=price)
        if self.forced or not goes_on(fit):
            return fit
        while (
            "patchiness" in fit.flaws.sizes and len(fit.lesions) < self.most and (more := selection.with_one_more(fit))
        ):
            more = self._refitted(calibration, more)
            if price(more) >= price(fit) or len((more := selection.run(more)).lesions) <= len(fit.lesions):
                break
            fit = more
        while fit.lesions and fit.strengths.min() < _CERTAIN * fit.noise_scale:
            fewer = self._refitted(calibration, fit.with_lesions(fit.without(int(fit.strengths.argmin())).lesions))
            if price(fewer) >= price(fit):
                break
            fit = fewer
        return fit

    def _stands(self, fit: Fit[L]) -> bool:
        """Whether flaws could neither explain its residual nor stand in for its lesions."""
        if fit.is_rough:
            return False
        if not (self.forced or are_distinct(fit, self.even.families(fit))):
            return False
        return math.sqrt(fit.chi_square) < own_errors(fit) or not suggests_flaws(
            fit, self.doubting.families(fit).values()
        )


def _has_places(fit: Fit[L], other: Fit[L]) -> bool:
    """Whether each of the other's lesions is one of the fit's."""
    return all(any(lesion.covers(theirs.center[None])[0] for lesion in fit.lesions) for theirs in other.lesions)
