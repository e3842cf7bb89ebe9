"""The choice among explanations of one recording that assume different flaws.

A `stated` fit assumes none, and an `even` one any but patchiness.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Generic

import numpy as np

from .fit import Fit
from .leeway import relief
from .lesions.lesion import L
from .likelihood import GAUSSIAN, Likelihood
from .scan import rough_threshold
from .screening import own_errors
from .unexplained import smooth_share

# Flaws that move the readings this many times further than the lesions do are no stand-in for further lesions.
_DOMINANT = 3
# Patchiness can take up all of a signal's error, and the other flaws about this share.
_IMITATED = 0.3
# A price within the first of another may yet overtake it. Within the second, its explanation is not ruled out.
_WITHIN_REACH, _CLOSE = 50, 6
# Tissue that seems this patchy has a large lesion, if one is found.
_LESION_LIKE = 0.1
# Lesions can explain a residual of which neighbouring samples share this much; flaws that leave this misfit do not.
_SMOOTH, _UNFITTED = 0.5, 1.4
# A lesion on the wall comes out less than this many radii deep, with a signal of so many standard deviations.
_PRESSED, _WALL_STRENGTH = 1.2, 10
# Its lump lies within this many radii or this share of the half-width, and holds this share of the signal's square, of
# which neighbouring samples share this much. An electrode is live if it reads this share of what healthy tissue gives.
_LUMP_RADII, _LUMP_WIDTH, _LUMP_SHARE, _LUMP_SMOOTH, _LIVE = 4, 0.6, 0.5, 0.2, 0.2


@dataclass
class Rivalry(Generic[L]):
    rate: float

    @cached_property
    def _relief(self) -> Callable[[Fit[L]], float]:
        return cache(relief)

    def price(self, fit: Fit[L], *, sharpness: bool = True) -> float:
        """-2 log of the explanation's probability, roughly. A lesion pays for its place, and for how sharp it is."""
        rig = fit.experiment.rig
        threshold, plain = rough_threshold(rig, self.rate) ** 2, rig.surface.dim + 1
        price = fit.cost + fit.whitening.log_determinant + fit.flaws.price + threshold * len(fit.lesions)
        price += math.log(fit.whitening.count) * (len(fit.scales) - plain * len(fit.lesions)) - self._relief(fit)
        sharp = np.maximum((fit.strengths / fit.noise_scale) ** 2 / threshold, 1)
        return price + sharpness * plain * float(np.log(sharp).sum())

    def is_within_reach(self, fit: Fit[L], best: Fit[L]) -> bool:
        return self.price(fit) < self.price(best) + _WITHIN_REACH

    def chosen(self, tried: Sequence[Fit[L]], stated: Fit[L], even: Fit[L]) -> Fit[L]:
        """The cheapest, unless a simpler assumption does as well."""
        best = min(tried, key=self.price)
        for simple in (even, stated):
            best = simple if self._suffices(simple, best) else best
        return best

    def rival(self, fit: Fit[L], tried: Sequence[Fit[L]]) -> Fit[L] | None:
        """An explanation with another number of lesions, and other flaws, that the data do not rule out."""
        price = partial(self.price, sharpness=False)
        others = (other for other in tried if len(other.lesions) != len(fit.lesions))
        others = (other for other in others if other.flaws.sizes.keys() != fit.flaws.sizes.keys())
        rival = min(others, key=price, default=None)
        return rival if rival is not None and abs(price(rival) - price(fit)) < _CLOSE else None

    def needs_flaws(self, stated: Fit[L], flawed: Fit[L]) -> bool:
        """Beside a rough lesion or a misfit, flaws count only if they stand out from those errors."""
        stands_out = bool(flawed.flaws.sizes or len(flawed.flaws.loose))
        if flawed.flaws.price and flawed.is_rough:
            return stands_out and not self._suffices(stated, flawed)
        return bool(flawed.flaws.price) and (stands_out or flawed.misfit < _UNFITTED)

    def may_win(self, stated: Fit[L], flawed: Fit[L]) -> bool:
        """Whether further lesions could take the place of the flaws."""
        is_dominated = np.linalg.norm(flawed.flaws.effect) > _DOMINANT * np.linalg.norm(flawed.prediction.signal)
        if self.is_within_reach(stated, flawed) or self._suffices(stated, flawed):
            return True
        if len(flawed.lesions) > 1 and not is_dominated:
            return True
        is_open = flawed.misfit > _UNFITTED or is_lumped(flawed) or "patchiness" in flawed.flaws.sizes
        return smooth_share(stated) > _SMOOTH and (is_open or not is_dominated)

    def _suffices(self, simple: Fit[L], best: Fit[L]) -> bool:
        """Whether the best fit's flaws may only make up for the experiment's errors and those of its signals."""
        if len(simple.lesions) > len(best.lesions):
            return False
        whitening = simple.whitening
        own = own_errors(replace(best, whitening=whitening))
        if not ("patchiness" in best.flaws.sizes or best.is_rough or best.misfit > _UNFITTED):
            own *= _IMITATED
        if own**2 >= simple.chi_square:
            return True
        left = simple.residual[whitening.alive] * math.sqrt(1 - own**2 / simple.chi_square)
        spared = simple.likelihood.cost - Likelihood.best(left, GAUSSIAN, whitening.least_scale).cost
        return self.price(simple) - max(spared - self._relief(simple), 0) <= self.price(best)


def is_lumped(fit: Fit[L]) -> bool:
    """Whether most of several loose samples lie side by side, as those over a shallow lesion would."""
    loose = fit.flaws.loose
    return len(loose) > 2 and 2 * np.isin(fit.experiment.rig.neighbours[loose], loose).sum() > len(loose)


def is_on_wall(fit: Fit[L]) -> bool:
    """Whether its one lesion presses against the boundary, where the signal is a lump that no loose electrodes make."""
    if not fit.is_rough:
        return False
    (lesion,), rig, roots = fit.lesions, fit.experiment.rig, fit.whitening.roots
    if lesion.depth > _PRESSED * lesion.radius:
        return False
    signal = fit.whitening(fit.measured).reshape(roots.shape)
    squares, distances = np.sum(signal**2, axis=0), np.linalg.norm(rig.samples - lesion.center, axis=1)
    near = distances < max(_LUMP_RADII * lesion.radius, _LUMP_WIDTH * rig.surface.half_width)
    # Dead electrodes side by side make a smooth lump too, but they read next to nothing.
    read, healthy = (np.sum(own**2, axis=0) for own in (fit.experiment.healthy + fit.measured, fit.experiment.healthy))
    is_live = read > _LIVE**2 * healthy
    return bool(
        fit.strengths[0] > _WALL_STRENGTH * fit.whitening.least_scale
        and squares[near & is_live].sum() > _LUMP_SHARE * squares.sum()
        and np.sum(signal * signal[:, rig.neighbours]) > _LUMP_SMOOTH * squares.sum()
    )


def is_lesion_like(fit: Fit[L]) -> bool:
    return fit.flaws.sizes.get("patchiness", 0) > _LESION_LIKE


def stands_in(fit: Fit[L], even: Fit[L]) -> bool:
    """Whether its flaws are more likely the other's lesions, however well they fit."""
    is_explained = own_errors(even) ** 2 > even.chi_square - even.freedom
    return is_lesion_like(fit) or (is_lumped(fit) and is_explained and not is_lumped(even))
