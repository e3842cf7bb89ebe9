"""Weights for data whose residual is mostly the model's own error, which looks like further lesions."""

import math
from dataclasses import replace

import numpy as np

from ..limits import TINY
from .calibration import Calibration
from .fit import Fit
from .lesions.lesion import L
from .scan import Scan

# A source's or a sample's noise is its own mean square, blended with so many readings of the typical one; and at least
# this share of that.
_BLENDED, _QUIETEST = 4, 0.5
# A model's error is no louder than this share of the signal.
_LOUDEST = 0.01
# Nor is it longer than the first share of the signal. Noise is not the second times louder than its misfit.
_MUCH, _NO_NOISE = 0.1, 4


def loudness(fit: Fit[L]) -> float:
    """The root mean square of the residual's scores: its misfit if it is noise, and more if it is a model's error."""
    scan = Scan(fit.experiment.signals(()), fit.whitening)
    return float(np.sqrt(np.mean(scan.scores(fit.residual[None], fit.directions)[0] ** 2)))


def is_far_off(fit: Fit[L]) -> bool:
    """Whether its residual is neither noise nor as small as a model's error."""
    share = math.sqrt(fit.chi_square) / np.linalg.norm(fit.whitening(fit.measured))
    return bool(share > _MUCH and loudness(fit) > _NO_NOISE * fit.misfit)


def reweighed(calibration: Calibration[L], fit: Fit[L]) -> Fit[L]:
    """With the flaws that it shows, a weight for each source and sample, and noise as loud as its residual is."""
    fit = calibration.reweighed(fit)
    recording = replace(calibration.recording, repeats=calibration.recording.repeats / _unevenness(fit))
    fit = replace(calibration, recording=recording).reweighed(fit).with_lesions(fit.lesions)
    loud = min(loudness(fit), _LOUDEST * float(np.linalg.norm(fit.whitening(fit.prediction.signal))))
    whitening, factor = fit.whitening, max(loud / fit.noise_scale, 1)
    floor = factor**2 * (whitening.assumed + whitening.floor) - whitening.assumed
    local = None if whitening.local is None else factor * whitening.local
    return replace(fit, whitening=replace(whitening, floor=floor, shared=factor * whitening.shared, local=local))


def _unevenness(fit: Fit[L]) -> np.ndarray:
    """Each reading's variance over the typical one, as a product of its source's factor and its sample's."""
    alive, factors = fit.whitening.is_alive, np.ones_like(fit.measured)
    squares = np.nan_to_num(fit.cleaned - fit.prediction.signal) ** 2 * fit.whitening.roots**2
    for axis in (0, 1):
        sums, counts = (own.sum(axis=axis, keepdims=True) for own in (squares / factors, alive))
        typical = np.median((sums / np.maximum(counts, 1))[counts > 0]) + TINY
        factors = factors * np.maximum((sums / typical + _BLENDED) / (counts + _BLENDED), _QUIETEST)
    return factors
