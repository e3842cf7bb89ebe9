"""The part of a residual that is not noise."""

import math

import numpy as np

from ..limits import TINY
from .fit import Fit
from .lesions.lesion import L
from .scan import chi_square_threshold

# Neighbouring samples share a residual beyond chance at this many standard deviations.
_SHARED = 6
# Stated noise may be this much too low in variance, and χ² must then be as rare as this to count as unexplained.
_UNDERSTATED, _RARE = 1.2, 1e-4
# Above this misfit under stated noise, even a residual that the lesions' own errors explain is reported.
_LARGE_MISFIT = 2


def unexplained(fit: Fit[L]) -> float:
    """Its length. Noise, known or not, differs between neighbouring samples, and a wrong model does not."""
    can_tell = not fit.whitening.estimated and fit.freedom > 0
    exceeds = can_tell and fit.chi_square > _most_from_noise(fit)
    return math.sqrt(max(_shared(fit) * is_smooth(fit), exceeds * (fit.chi_square - fit.freedom)))


def has_large_misfit(fit: Fit[L]) -> bool:
    """Estimated noise leaves out what the lesions' own errors could explain, so any clear excess over it is that."""
    return (fit.whitening.estimated or fit.misfit > _LARGE_MISFIT) and fit.chi_square > _most_from_noise(fit)


def left_over(fit: Fit[L]) -> float:
    """The length that a warning is about: with a large misfit, all that exceeds the noise, smooth or not."""
    return max(unexplained(fit), math.sqrt(fit.chi_square - fit.freedom) if has_large_misfit(fit) else 0)


def is_smooth(fit: Fit[L]) -> bool:
    return _shared(fit) > _SHARED * fit.chi_square / math.sqrt(fit.whitening.count)


def smooth_share(fit: Fit[L]) -> float:
    return _shared(fit) / (fit.chi_square + TINY)


def excess_over_noise(fit: Fit[L]) -> float:
    """Its length where the experiment's own errors count as unexplained too; all of it, if the noise is unknown."""
    whitening = fit.whitening
    share = 0.0 if whitening.estimated else float(np.sum(whitening.assumed * whitening.roots**2)) / whitening.count
    return math.sqrt(max(fit.chi_square - share * _most_from_noise(fit), 0))


def _most_from_noise(fit: Fit[L]) -> float:
    return _UNDERSTATED * chi_square_threshold(max(fit.freedom, 1), _RARE)


def _shared(fit: Fit[L]) -> float:
    residual = fit.residual.reshape(fit.measured.shape)
    return float(np.sum(residual * residual[:, fit.experiment.rig.neighbours]))
