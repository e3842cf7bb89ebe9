"""A first fit of healthy tissue to a map: where its beats start, and how fast they run.

A lesion only delays a front, so it makes no new earliest place. Sites are therefore looked for at the map's local
minima, before any lesion is. The fit has a Cauchy loss, which passes over wrong readings and the wakes of lesions.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from ...errors import ComputationError
from ...geometry.trees import search_tree
from ...limits import NORMAL_MAD
from .arrivals import Arrivals
from .conditions import Conditions
from .model import held_columns, moved
from .myocardium import Myocardium

# A map is smoothed by the median of the first number of readings. A minimum is earlier than the second number.
_SMOOTHED, _NEIGHBOURS = 5, 10
# A minimum counts if it lies this many times the noise below the pass to an earlier one. At most so many do.
_PROMINENT, _MOST_SITES = 3, 6
# A further site must lower the cost by this much, which one or two wrong readings cannot.
_PENALTY = 40
# The width of Cauchy's loss that is 95% efficient for normal errors.
_WIDTH = 2.385
# No time is trusted beyond this, in ms.
_LEAST_NOISE = 0.1
# Steps of a fit, and of one that only tries a start. A step that fails is shortened at most so many times.
_STEPS, _TRIAL_STEPS, _HALVINGS = 20, 4, 4
# A fit ends once a step lowers the cost by less than 1, or than one part in this many.
_STALLED = 500
# An unknown direction is tried at these angles in degrees, with at least this ratio of the speeds.
_ANGLES, _RATIO = (0, 60, -60), 1.5
# Early and late readings lie within these shares of the times' range from its ends. A map is re-entrant if more than
# the third share of its early ones have late neighbours.
_EARLY, _LATE, _MEETING = 0.1, 0.2, 0.1


@dataclass(frozen=True, eq=False)
class Basins:
    """The shape of one beat's map, with no model. It has only the samples that were read."""

    points: np.ndarray
    times: np.ndarray

    @cached_property
    def _near(self) -> np.ndarray:
        return search_tree(self.points).query(self.points, range(1, 1 + min(_NEIGHBOURS, len(self.points))))[1]

    @cached_property
    def smooth(self) -> np.ndarray:
        return np.median(self.times[self._near[:, :_SMOOTHED]], axis=1)

    def minima(self) -> list[int]:
        """The prominent ones, earliest first. Basins are flooded in the order of time, and join at their passes."""
        noise = np.median(np.abs(self.times - self.smooth)) / NORMAL_MAD
        times, roots, depths = self.smooth.tolist(), dict[int, int](), dict[int, float]()

        def root(index: int) -> int:
            while roots[index] != index:
                roots[index] = roots[roots[index]]
                index = roots[index]
            return index

        for index in np.lexsort([self.times, self.smooth]).tolist():
            first, *others = sorted(
                {root(own) for own in self._near[index].tolist() if own in roots}, key=times.__getitem__
            ) or [index]
            roots |= dict.fromkeys([index, *others], first)
            depths |= {own: times[index] - times[own] for own in others}
        found = [own for own, first in roots.items() if own == first or depths.get(own, 0) > _PROMINENT * noise]
        return found[:_MOST_SITES]

    @property
    def is_reentrant(self) -> bool:
        """Whether early meets late: the front ends beside where it began."""
        first, last = np.quantile(self.smooth, [0.01, 0.99])
        is_early = self.smooth <= first + _EARLY * (last - first)
        beside = np.sort(self.times[self._near[is_early]], axis=1)[:, -3:]  # three, as one may be a wrong reading
        meets = np.median(beside, axis=1) > last - _LATE * (last - first)
        return bool(np.mean(meets) > _MEETING and len(self.times) > _NEIGHBOURS**2)


@dataclass(frozen=True, eq=False)
class HealthyFit:
    """`times` has the shape (beats, samples), with NaN where nothing was read."""

    myocardium: Myocardium
    sampling: csr_matrix
    points: np.ndarray
    times: np.ndarray

    def found(self, stated: Conditions, is_turned: bool) -> Conditions:
        """With sites for the beats that have none. If `is_turned`, the fibres may have any direction."""
        conditions, centres = stated, self.myocardium.mesh.centroids
        for beat in sorted(set(range(len(self.times))) - set(stated.beats)):
            is_read = ~np.isnan(self.times[beat])
            basins = Basins(self.points[is_read], self.times[beat, is_read])
            for index in basins.minima():
                place = centres[np.linalg.norm(centres - basins.points[index], axis=1).argmin()]
                conditions = conditions.with_site(beat, place, basins.smooth[index])
        if is_turned:
            trials = [self.fitted(own, _TRIAL_STEPS) for own in _turned(conditions)]
            conditions = min(trials, key=lambda own: np.nanmedian(np.abs(own[1])))[0]
        conditions, residual = self.fitted(conditions)
        for site in reversed(range(len(stated.beats), len(conditions.beats))):
            if conditions.beats.count(conditions.beats[site]) > 1:
                fewer, left = self.fitted(conditions.without_site(site))
                if _cost(left, scale := _scale(residual)) < _cost(residual, scale) + _PENALTY:
                    conditions, residual = fewer, left
        return conditions

    def fitted(self, conditions: Conditions, steps: int = _STEPS) -> tuple[Conditions, np.ndarray]:
        """By iteratively reweighted Gauss-Newton steps; with the residual."""
        arrivals = Arrivals.healthy(self.myocardium, self.sampling, conditions)
        for _ in range(steps if conditions.is_free.any() else 0):
            residual, scaled = self.times - arrivals.times, conditions.scaled
            scale = _scale(residual)
            weights = np.nan_to_num((scale**2 + (residual / _WIDTH) ** 2) ** -0.5)
            rows = (conditions.spreads[:, None, None] * held_columns(arrivals) * weights)[conditions.is_free]
            rows, cost = rows.reshape(len(rows), -1), _cost(residual, scale) + scaled @ scaled
            descent = rows @ np.nan_to_num(residual * weights).ravel() - scaled
            step = np.linalg.solve(rows @ rows.T + np.eye(len(rows)), descent)
            step = conditions.towards(scaled + step).scaled - scaled
            for share in 0.5 ** np.arange(_HALVINGS):
                with suppress(ComputationError):
                    trial = Arrivals.healthy(
                        self.myocardium, self.sampling, moved(conditions, scaled + share * step, self.myocardium)
                    )
                    if (lower := _cost(self.times - trial.times, scale) + np.sum(trial.conditions.scaled**2)) < cost:
                        break
            else:
                break
            arrivals, conditions = trial, trial.conditions
            if cost - lower < max(1, cost / _STALLED):
                break
        return conditions, self.times - arrivals.times


def _turned(conditions: Conditions) -> Sequence[Conditions]:
    """Starts for an unknown direction. Each has the prior's mean at its own angle."""
    found = []
    for angle in map(math.radians, _ANGLES):
        values, means = conditions.values.copy(), conditions.means.copy()
        widening = max(math.log(_RATIO) - values[0] + values[1], 0) / 2 * conditions.is_free[0]
        values[:3], means[2] = (values[0] + widening, values[1] - widening, angle), angle
        found.append(replace(conditions, values=values, means=means))
    return found


def _scale(residual: np.ndarray) -> np.ndarray:
    """A robust standard deviation for each beat."""
    return np.maximum(np.nanmedian(np.abs(residual), axis=1, keepdims=True) / NORMAL_MAD, _LEAST_NOISE)


def _cost(residual: np.ndarray, scale: np.ndarray) -> float:
    return float(_WIDTH**2 * np.nansum(np.log1p((residual / (_WIDTH * scale)) ** 2)))
