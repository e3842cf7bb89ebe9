"""Electrodes whose readings have nothing to do with the others'."""

import math
from dataclasses import replace

import numpy as np

from ..limits import TINY
from .fit import Fit
from .lesions.lesion import L
from .scan import chi_square_threshold
from .variances import Posterior, Variances

# Noise alone passes the test in this share of the recordings, before its χ² is widened by the factor for heavy tails.
_RATE, _TAILS = 1e-3, 1.4
# The experiment's own errors gather at a few samples, where they may be this many times their estimate.
_OWN_ERRORS = 3
# Those within this factor of the worst are left out together. The others may only be drawn along by it.
_TOGETHER = 30
# At most this share of the electrodes is left out: with more, the model is what is wrong.
_MOST = 1 / 3
# A family of the electrodes stands in for a few loose ones if the median electrode needs less than this share of its
# variance. The median of a squared normal number is the second.
_FEW_NEED_IT, _MEDIAN_SQUARE = 0.15, 0.455
# What naming an electrode costs beside the choice among them.
_PRICE = 6


def loose_threshold(readings: int, samples: int) -> float:
    """Of one sample's χ²."""
    return _TAILS * chi_square_threshold(readings, _RATE / samples)


def typical_excess(squares: np.ndarray, readings: np.ndarray) -> float:
    """The median sample's χ² over what it should be."""
    return float(_median(squares / (readings * (1 - 2 / (9 * readings)) ** 3)))


def loose_variances(posterior: Posterior, fit: Fit[L]) -> np.ndarray:
    """The mean square error of each sample that stands out from the median one, and 0 for the others."""
    posterior = _as_most_need(posterior)
    mixture, variances = posterior.mixture, posterior.variances
    lesions = zip(fit.lesions, fit.prediction.contributions, strict=True)
    errors = sum(
        ((own.error + it.irregularity) * np.abs(own.signal) for it, own in lesions), np.abs(fit.whitening.error)
    )
    surprises, squares = posterior.surprises((_OWN_ERRORS * errors) ** 2)
    readings, was_loose = mixture.alive.sum(axis=1), np.broadcast_to(variances.loose, squares.shape) > 0
    used, floor = readings > 0, float(posterior.floor[mixture.alive].mean())
    # Loose electrodes that are still fitted swell the noise's estimate, which the median sees through.
    least = (mixture.least_noise + floor) / (variances.noise + floor)
    typical = max(typical_excess(surprises[used & ~was_loose], readings[used & ~was_loose]), least, TINY)
    thresholds = np.array([loose_threshold(max(count, 1), used.sum()) for count in range(readings.max() + 1)])
    excess = surprises / typical / thresholds[readings]
    is_loose = (excess > 1) & (was_loose | (_TOGETHER * excess > excess[~was_loose].max()))
    is_loose[np.argsort(-excess, kind="stable")[int(_MOST * used.sum()) :]] = False
    return squares * is_loose


def _as_most_need(posterior: Posterior) -> Posterior:
    """Two dead electrodes can pass for gains that vary widely, unless the median electrode sets their variance."""
    mixture, variances, lowered = posterior.mixture, posterior.variances, {}
    used = mixture.alive.any(axis=1) & (np.asarray(variances.loose) == 0)
    for key, own in variances.families.items():
        if mixture.families[key].is_local:
            coefficients = posterior.coefficients(key)[:, used]
            squares = np.sum((coefficients - _median(coefficients)[:, None]) ** 2, axis=0)
            share = float(_median(squares)) / (_MEDIAN_SQUARE * squares.mean() + TINY)
            if share < _FEW_NEED_IT:
                lowered[key] = np.maximum(share * own, mixture.families[key].least)
    return Posterior(mixture, replace(variances, families={**variances.families, **lowered})) if lowered else posterior


def _median(values: np.ndarray) -> np.ndarray:
    """Along the last axis. numpy's own imports its masked arrays, which takes longer than a fit."""
    return np.sort(values)[..., values.shape[-1] // 2]


def price_of_loose(variances: Variances) -> float:
    return np.count_nonzero(variances.loose) * (_PRICE + 2 * math.log(np.size(variances.loose)))
