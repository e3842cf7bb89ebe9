"""Telling electrograms from action potentials, and the sign with which they activate."""

import numpy as np

from ..limits import TINY
from .channels import samples_in
from .upstrokes import SURVEYED, survey_slopes

ELECTROGRAM, ACTION_POTENTIAL = KINDS = ("electrogram", "action potential")

# In ms from the steepest slope: a trace is at rest at the first, and an action potential still under way at the second.
_RESTING, _EXCITED = 60.0, 30.0
# An action potential then stays away from rest by this share of its swing, while an electrogram comes back.
_STAYS = 0.7
# A short action potential comes back too, but this many times more slowly than it rose.
_SLOWER = 2.0


def classify(traces: np.ndarray, rate: float) -> tuple[str, int]:
    """The kind that the traces look like, and the sign of their steepest slopes."""
    rises = survey_slopes(traces[:, : samples_in(SURVEYED, rate)].astype(float), rate)
    centred = rises - np.median(rises, axis=1, keepdims=True)
    skews = np.mean(centred**3, axis=1) / np.maximum(np.mean(centred**2, axis=1) ** 1.5, TINY)
    polarity = 1 if skews.sum() > 0 else -1
    rises *= polarity

    offsets = np.arange(-samples_in(_RESTING, rate), samples_in(_EXCITED, rate) + 1)
    samples = np.clip(np.argmax(rises, axis=1)[:, None] + offsets, 0, rises.shape[1] - 1)
    around = np.take_along_axis(np.cumsum(rises, axis=1), samples, axis=1)
    swings = np.ptp(around, axis=1)
    # Silent channels count for little, and the largest for no more than the others.
    weights = np.minimum(swings, np.quantile(swings, 0.9))
    stays = weights @ ((around[:, -1] - around[:, 0]) / np.maximum(swings, TINY)) > _STAYS * weights.sum()
    is_abrupt = polarity > 0 and weights @ (rises.max(axis=1) > -_SLOWER * rises.min(axis=1)) > weights.sum() / 2
    return ACTION_POTENTIAL if stays or is_abrupt else ELECTROGRAM, polarity
