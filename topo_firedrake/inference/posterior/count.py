"""The prior on the number of lesions, which the false-alarm rate sets.

Lesions are a Poisson process, uniform in their place and in the logarithm of their measure, among those that are
strong enough to be detected at all. Modes with the same count and places form an explanation, and the most probable
explanation is reported. So its count need not be the most probable count overall.

Let z be the z-score that noise alone exceeds somewhere in a share `rate` of healthy recordings, and λ the expected
number of lesions per unit of log area or log volume. By a change of measure (Siegmund and Yakir), noise makes one
lesion more probable than none in a share λ / (2 z²) of them. A lesion that is fitted at z is detectable with
probability 1/2, which halves that share. Setting it equal to the rate gives λ = 4 z² × rate.
"""

import math
from collections.abc import Iterable, Sequence
from statistics import NormalDist

import numpy as np

from ...limits import TINY
from ..forward import Rig

# The default: one healthy recording in 200 raises an alarm.
FALSE_ALARM_RATE = 0.005


def normal_quantile(tail: float) -> float:
    """The value that a standard normal number exceeds with this probability."""
    return -NormalDist().inv_cdf(tail)


def detection_threshold(rig: Rig, rate: float) -> float:
    """The z-score that noise alone exceeds somewhere with probability `rate`, by Bonferroni's bound.

    Neighbouring candidates have much the same signal, so by a rule of thumb N of them count as √N independent tests.
    """
    return normal_quantile(rate / len(rig.candidates) ** 0.5)


def log_prior_odds(rig: Rig, rate: float, scores: Sequence[float] | np.ndarray) -> float:
    """The count's term in the log evidence, for lesions whose fitted signals have these z-scores; 0 for none.

    Each lesion adds log λ and the log probability that it is detectable. That is a density, and may be positive: only
    together with the Occam factor does it penalise a lesion.
    """
    # The Occam factor gives the log radius the density of a standard normal's peak, 1 / √(2π). λ takes its place.
    each = math.log(lesions_per_log_radius(rig, rate) * math.sqrt(2 * math.pi))
    return len(scores) * each + log_detectable(detection_threshold(rig, rate), scores)


def lesions_per_log_radius(rig: Rig, rate: float) -> float:
    """λ, per unit of the radius's logarithm in place of the measure's."""
    return 4 * detection_threshold(rig, rate) ** 2 * rate * rig.surface.rank


def log_detectable(threshold: float, scores: Iterable[float]) -> float:
    """The logarithm of the probability that true z-scores are above the threshold, given these fitted ones."""
    return sum(math.log(math.erfc((threshold - score) / math.sqrt(2)) / 2 + TINY) for score in scores)


def even_odds_score(rig: Rig, rate: float, information: np.ndarray, kind_probability: float = 1) -> float:
    """The z-score at which one lesion is as probable as none.

    `information` holds the eigenvalues of its Fisher information at a z-score of 1, relative to its prior's precision.
    `kind_probability` is the prior probability of its discrete choices.
    """
    score = detection_threshold(rig, rate)
    for _ in range(5):  # a fixed-point iteration, which is quick since the right side grows like a logarithm
        odds = log_prior_odds(rig, rate, [score]) + math.log(kind_probability)
        score = math.sqrt(max(np.log1p(score**2 * information).sum() - 2 * odds, 1))
    return score
