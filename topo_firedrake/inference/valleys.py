"""Places that the data leave open along a curve, as one ring of electrodes leaves a height and its mirror image.

The cost's minimum then lies wherever the errors put it, so the mean along the curve is reported instead.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.results import Inclusion
from .fit import Fit
from .lesions.ellipsoid import EllipsoidLesion
from .optimiser import moved_lesions
from .uncertainty import Located, region_reach

# A valley is followed in at most so many strides of this many half-widths, each with so many steps back to its floor.
_MOST_STRIDES, _STRIDE, _STEPS = 40, 0.05, 3
# It ends where the cost has risen by this much.
_RIM = 25
# The cost counts for this much less along it, since errors of the model tilt so flat a floor as much as noise does.
_TEMPERING = 2
# A step is held across the valley by a curvature this many times the largest.
_HELD = 1e4

EllipsoidFit = Fit[EllipsoidLesion]


@dataclass(frozen=True, eq=False)
class Spread(Located):
    """An inclusion counts as in a valley if its 95% region reaches beyond its radius."""

    @cached_property
    def is_open(self) -> list[bool]:
        found = (self._inclusion(index) for index in range(len(self.fit.lesions)))
        return [region_reach(np.asarray(own.center_covariance)) > (own.radius or 0) for own in found]

    @cached_property
    def inclusions(self) -> list[Inclusion]:
        return [(self._averaged if is_open else self._inclusion)(index) for index, is_open in enumerate(self.is_open)]

    def _averaged(self, index: int) -> Inclusion:
        fit, found, dim = self.fit, self._inclusion(index), len(self.fit.lesions[index].center)
        local = (
            self.covariance[fit.slices[index], fit.slices[index]][:dim, :dim] * fit.experiment.rig.surface.half_width**2
        )
        variances, axes = np.linalg.eigh(local)
        fits = [fit, *_followed(fit, index, axes[:, -1]), *_followed(fit, index, -axes[:, -1])]
        costs, lesions = np.array([own.cost for own in fits]), [own.lesions[index] for own in fits]
        weights = np.exp((costs.min() - costs) / (2 * _TEMPERING))
        centers, radii = np.array([own.center for own in lesions]), np.array([own.radius for own in lesions])
        # Across the valley it is as sure as its minimum is, and along it at least as unsure as one stride.
        variances[-1] = max(variances[-2], (_STRIDE * fit.experiment.rig.surface.half_width) ** 2 / 4)
        covariance = np.cov(centers.T, aweights=weights, ddof=0) + axes * variances @ axes.T
        assert found.radius_interval is not None
        likely = np.append(radii[costs < costs.min() + _RIM / 2], found.radius_interval)
        return replace(
            found,
            center=np.average(centers, axis=0, weights=weights),
            radius=float(np.average(radii, weights=weights)),
            center_covariance=covariance,
            radius_interval=(float(likely.min()), float(likely.max())),
            semi_axes=None,
            angle=None,
            axes=None,
        )


def _followed(fit: EllipsoidFit, index: int, way: np.ndarray) -> Iterator[EllipsoidFit]:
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
        if fit.cost > (least := min(least, fit.cost)) + _RIM:
            return
        yield fit
        way = (fit.lesions[index].center - start) / np.linalg.norm(fit.lesions[index].center - start)
