"""Modes with the same count and the same places, taken together as one explanation of the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations

import numpy as np

from ...limits import TINY
from ...model.results import Inclusion
from ..posterior.fit import Fit
from .inclusions import REGION_95, inclusions_of

# An explanation is listed from this probability. Modes count down to a tenth of it, since several may add up.
LISTED = 0.01
NEGLIGIBLE = LISTED / 10


@dataclass(frozen=True, eq=False)
class Explanation:
    """Its modes differ only in details, such as the flaws or whether a lesion is round.

    Attributes
    ----------
    modes : list of Fit
        The most probable first.
    weights : list of float
        Their posterior probabilities.
    parts : list of lists of Inclusion
        Each mode's, in the same order of places.
    """

    modes: list[Fit]
    weights: list[float]
    parts: list[list[Inclusion]]

    @property
    def probability(self) -> float:
        return min(sum(self.weights), 1.0)

    @cached_property
    def inclusions(self) -> list[Inclusion]:
        """The first mode's, with each centre's mean and covariance over all modes (Bayesian model averaging)."""
        found = []
        for versions in zip(*self.parts, strict=True):
            first, centers = versions[0], np.array([own.center for own in versions])
            # The centroid of an outline stays that of the outline.
            center = np.average(centers, axis=0, weights=self.weights) if first.band is None else first.center
            moments = [np.outer(own.center - center, own.center - center) + _covariance(own) for own in versions]
            covariance = np.average(moments, axis=0, weights=self.weights)
            # The interval of the radius spans those of all modes that are at least half as probable as the first.
            pairs = zip(versions, self.weights, strict=True)
            ends = [own.radius_interval for own, weight in pairs if weight >= self.weights[0] / 2]
            low, high = float(np.min(ends)), float(np.max(ends))
            covariance = (covariance + covariance.T) / 2
            found.append(replace(first, center=center, center_covariance=covariance, radius_interval=(low, high)))
        return found


def explanations_of(modes: Sequence[Fit], *, has_outlines: bool) -> list[Explanation]:
    """Most probable first. Each mode counts in proportion to its evidence."""
    logs = np.array([fit.log_evidence for fit in modes])
    weights = np.exp(logs - logs.max())
    weights, found = weights / weights.sum(), list[Explanation]()
    for fit, weight in zip(modes, weights.tolist(), strict=True):
        if weight < NEGLIGIBLE and found:
            continue
        inclusions = inclusions_of(fit, has_outlines=has_outlines)
        for known in found:
            if (matched := _matched(known.parts[0], inclusions)) is not None:
                known.modes.append(fit)
                known.weights.append(weight)
                known.parts.append(matched)
                break
        else:
            found.append(Explanation([fit], [weight], [inclusions]))
    return sorted(found, key=lambda own: -own.probability)


def _matched(ours: Sequence[Inclusion], theirs: Sequence[Inclusion]) -> list[Inclusion] | None:
    """Theirs in the order of ours, if each is at the same place: within its radius, or within the error bars."""

    def is_same(a: Inclusion, b: Inclusion) -> bool:
        offset = a.center - b.center
        variances, axes = np.linalg.eigh(_covariance(a) + _covariance(b))  # it may be singular
        distance = np.sum((offset @ axes) ** 2 / (np.abs(variances) + TINY))
        is_near = distance < REGION_95[len(offset)] or math.hypot(*offset) < min(a.radius or 0, b.radius or 0)
        return is_near and not (a.contrast and b.contrast and (a.contrast > 1) != (b.contrast > 1))

    if len(ours) != len(theirs):
        return None
    allowed = [[is_same(a, b) for b in theirs] for a in ours]
    orders = permutations(range(len(theirs))) if all(map(any, allowed)) else ()
    order = next((own for own in orders if all(map(list.__getitem__, allowed, own))), None)
    return None if order is None else [theirs[index] for index in order]


def _covariance(found: Inclusion) -> np.ndarray:
    return np.asarray(found.center_covariance)
