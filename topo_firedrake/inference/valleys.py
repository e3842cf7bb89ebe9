"""Places that the data leave open along a curve, as one ring of electrodes leaves a height and its mirror image.

The cost's minimum then lies wherever the errors put it, so the median along the curve is reported instead.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.results import Inclusion
from .fit import Fit
from .lesions.ellipsoid import EllipsoidLesion
from .optimiser import moved_lesions
from .uncertainty import REGION_95, Located, region_reach

# A valley is followed in at most so many strides of this many half-widths, each with so many steps back to its floor.
_MOST_STRIDES, _STRIDE, _STEPS = 40, 0.05, 3
# It ends where the cost has risen by this much.
_RIM = 12
# A step is held across the valley by a curvature this many times the largest.
_HELD = 1e4

EllipsoidFit = Fit[EllipsoidLesion]


@dataclass(frozen=True, eq=False)
class Spread(Located):
    """An inclusion counts as in a valley if its 95% region reaches beyond its radius."""

    @cached_property
    def _at_minimum(self) -> list[Inclusion]:
        return [self._inclusion(index) for index in range(len(self.fit.lesions))]

    @cached_property
    def is_open(self) -> list[bool]:
        return [region_reach(np.asarray(own.center_covariance)) > (own.radius or 0) for own in self._at_minimum]

    @cached_property
    def inclusions(self) -> list[Inclusion]:
        return [self._middle(index) if self.is_open[index] else own for index, own in enumerate(self._at_minimum)]

    def _middle(self, index: int) -> Inclusion:
        fit, unit, dim = self.fit, self.fit.experiment.rig.surface.half_width, len(self.fit.lesions[index].center)
        own = slice(fit.slices[index].start, fit.slices[index].start + dim)
        variances, axes = np.linalg.eigh(self.covariance[own, own] * unit**2)
        # Errors of the model tilt so flat a floor more than noise does. They count as they do in the covariance.
        tempering = max(np.trace(self.covariance[own, own]) / np.trace(self._inverse[own, own]) / fit.noise_scale**2, 1)
        before, after = (list(_followed(fit, index, side * axes[:, -1], tempering)) for side in (-1, 1))
        fits = [*reversed(before), fit, *after]
        rises = (np.array([it.cost for it in fits]) - min(it.cost for it in fits)) / tempering
        weights, lesions = np.exp(-rises / 2), [it.lesions[index] for it in fits]
        middle = lesions[np.searchsorted(np.cumsum(weights), weights.sum() / 2)]
        offsets = np.array([it.center for it in lesions]) - middle.center
        # Across the valley it is as sure as its minimum is, and along it at least as unsure as half a stride.
        variances[-1] = max(variances[-2], (_STRIDE * unit / 2) ** 2)
        error = fit.prediction.contributions[index].error + tempering**0.5 * fit.noise_scale / fit.strengths[index]
        radii = [it.radius for it, rise in zip(lesions, rises, strict=True) if rise < REGION_95[1] or it is middle]
        return replace(
            middle.inclusion(),
            center_covariance=offsets.T * weights @ offsets / weights.sum() + axes * variances @ axes.T,
            radius_interval=(
                min(radii) * math.exp(-2 * error / dim),
                min(max(radii) * math.exp(2 * error / dim), unit),
            ),
            significance=float(fit.strengths[index] / fit.noise_scale),
            contrast_interval=self._at_minimum[index].contrast_interval,
        )


def _followed(fit: EllipsoidFit, index: int, way: np.ndarray, tempering: float) -> Iterator[EllipsoidFit]:
    least, own = fit.cost, slice(fit.slices[index].start, fit.slices[index].start + len(way))
    for _ in range(_MOST_STRIDES):
        start, along = fit.lesions[index].center, np.zeros(len(fit.scales))
        along[own] = way
        step = _STRIDE * along
        for _ in range(1 + _STEPS):
            if (lesions := moved_lesions(fit, step)) is None:
                return
            hessian, descent = (fit := fit.with_lesions(lesions)).normal_equations()
            held = _HELD * hessian.diagonal().max() * np.outer(along, along) + np.diag(fit.scales**-2)
            step = np.linalg.solve(hessian + held, descent)
        if fit.cost > (least := min(least, fit.cost)) + _RIM * tempering:
            return
        yield fit
        way = (fit.lesions[index].center - start) / np.linalg.norm(fit.lesions[index].center - start)
