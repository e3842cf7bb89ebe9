"""Error bars for a fit."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic

import numpy as np

from ..geometry.sizing import Spot
from ..limits import TINY
from ..model.results import Inclusion
from .experiment import Contribution
from .findings import Findings
from .fit import Fit
from .lesions.contrast import Contrast
from .lesions.ellipsoid import EllipsoidLesion
from .lesions.lesion import L, Lesion
from .optimiser import optimised
from .recording import Recording
from .scan import Scan
from .screening import beside_lesions
from .search import Search
from .unexplained import unexplained

# The squared Mahalanobis distance that bounds the 95% region, by dimension.
REGION_95 = {1: 3.841, 2: 5.991, 3: 7.815}
# A position is undetermined when its 95% region reaches this fraction of the domain's half-width.
UNDETERMINED = 0.35
# Added to a Hessian with a unit diagonal, so that one with a free parameter still has an inverse.
_RIDGE = 1e-12
# With this many readings to spare, the discretisation error is at most this multiple of the residual, as little of it
# can hide in the fit.
_AMPLE_FREEDOM, _HIDDEN = 20, 2
# A signal of this many standard deviations has no rival peak; a peak this many from the centre is a rival.
_UNRIVALLED, _RIVAL = 200, 4
# Bounds on the radius's interval that keep it finite and positive: its logarithm's reach, and the least measure.
_WIDEST, _LEAST_MEASURE = 20, 1e-6
# Unseen flaws count with this many standard errors of their variance, and at most this share of its largest value.
_UNSEEN, _PLAUSIBLE = 0.3, 0.02
# A stated contrast's logarithm may be off by this much, to first order: a factor of 4 weakens the signal as much.
_WRONG_CONTRAST = 3
# Beyond this change of a contrast's logarithm, the radius does not follow it linearly.
_CURVED = 0.3
# An experiment resolves a lesion if its spacing is no more than this fraction of the lesion's depth.
_RESOLVED = 0.9
# A lesion of this significance is worth a new mesh, with cells of this size within this distance, both in its depths.
_CLEAR, _FINER_SIZE, _FINER_REACH = 6, 0.4, 1.5


@dataclass(frozen=True, eq=False)
class Assessment(ABC, Generic[L]):
    """A fit, with the search that led to it."""

    search: Search[EllipsoidLesion]
    fit: Fit[L]
    findings: Findings

    @property
    def recording(self) -> Recording:
        return self.search.stated.recording

    @property
    def rate(self) -> float:
        return self.search.rate

    @property
    def forced(self) -> bool:
        """Whether the user fixed the number of lesions."""
        return self.search.forced

    @property
    def seed(self) -> EllipsoidLesion:
        """A lesion of the kind that the search looks for, at no place in particular."""
        return self.search.seed(self.fit.experiment.rig.candidates[0], 1)

    @cached_property
    def scan(self) -> Scan:
        return Scan(self.fit.experiment.signals(()), self.fit.whitening)

    @property
    @abstractmethod
    def rival(self) -> tuple[Fit[EllipsoidLesion], Fit[EllipsoidLesion]] | None:
        """The search's choice, and an explanation with another number of lesions that the data do not rule out."""

    @property
    @abstractmethod
    def inclusions(self) -> list[Inclusion]:
        """One for each lesion, with its error bars."""

    def with_rivals(self, index: int, local: np.ndarray) -> np.ndarray:
        """A centre's covariance, from that in half-widths which the cost's curvature gives.

        A faint signal can have rival peaks far away, which that does not show.
        """
        fit, rig = self.fit, self.fit.experiment.rig
        values, vectors = np.linalg.eigh(local)
        local = vectors * np.clip(values, 0, 1) @ vectors.T * rig.surface.half_width**2
        if (significance := fit.strengths[index] / fit.noise_scale) > _UNRIVALLED:
            return local
        others, offsets = fit.without(index), rig.candidates - fit.lesions[index].center
        (scores,), _ = self.scan.scores(others.residual[None], others.directions)
        logs = np.maximum(fit.lesions[index].counted(scores) / fit.noise_scale, 0) ** 2 / 2
        likelihood = np.exp(logs - max(logs.max(), significance**2 / 2))
        rivals = np.sum(offsets @ np.linalg.pinv(local) * offsets, axis=1) > _RIVAL**2
        return local + (offsets.T * (likelihood * rivals) @ offsets) / max(likelihood.sum(), 1)


@dataclass(frozen=True, eq=False)
class Located(Assessment[EllipsoidLesion]):
    """The search's own fit."""

    @cached_property
    def scan(self) -> Scan:
        return self.search.scan(self.fit)

    @property
    def rival(self) -> tuple[Fit[EllipsoidLesion], Fit[EllipsoidLesion]] | None:
        rival = self.search.rival(self.fit)
        return None if rival is None else (self.fit, rival)

    @cached_property
    def _inverse(self) -> np.ndarray:
        return regular_inverse(self.fit.jacobian @ self.fit.jacobian.T + self.fit.prior.rows @ self.fit.prior.rows.T)

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of all parameters. The experiment's error is not random, so it does not average out over the samples."""
        fit, whitening, error, inverse = self.fit, self.fit.whitening, self.fit.whitening.discretisation, self._inverse
        most = _HIDDEN * math.sqrt(fit.chi_square / (error @ error + TINY))
        trust = min(1, most) if fit.freedom > _AMPLE_FREEDOM else 1
        slopes = whitening.transposed(fit.jacobian).reshape(len(inverse), -1)
        overstated = (
            slopes * (whitening.assumed - whitening.actual + (1 - trust**2) * whitening.floor).ravel() @ slopes.T
        )
        numerical = trust * np.linalg.norm(fit.directions @ error)
        # The signal's error is a bound, which counts as two standard deviations.
        systematic = numerical**2 + (fit.signal_error / 2) ** 2 + unexplained(fit) ** 2
        random = fit.noise_scale**2 * (inverse - inverse @ overstated @ inverse + self._from_unseen_flaws())
        return random + systematic / (fit.experiment.rig.surface.dim + 1) * inverse

    def _from_unseen_flaws(self) -> np.ndarray:
        """Once the case is flawed in one way, each smooth family's variance may be above its estimate."""
        fit, covariance = self.fit, np.zeros_like(self._inverse)
        for family in self.search.doubting.families(fit).values() if fit.flaws.sizes else ():
            if not family.is_local:
                rows = beside_lesions(fit, family.columns)
                errors = np.sqrt(2 / (np.sum(family.weights @ (rows @ rows.T) ** 2 * family.weights, axis=1) + TINY))
                unseen = np.minimum(_UNSEEN * errors, _PLAUSIBLE * (family.most - family.least))
                shifts = self._inverse @ fit.jacobian @ fit.whitening(family.scaled(unseen)).T
                covariance += shifts @ shifts.T
        return covariance

    @cached_property
    def _from_contrasts(self) -> np.ndarray:
        """What the parameters may be off by, if a stated contrast is wrong by too little for the data to show."""
        fit = self.fit
        freed = [replace(it, contrast=(it.contrast.richer() or [it.contrast])[0]) for it in fit.lesions]
        if (wider := fit.with_lesions(freed)).scales.size == fit.scales.size:
            return np.zeros_like(self._inverse)
        added = [own.stop - 1 for own, it in zip(wider.slices, fit.lesions, strict=True) if it.contrast.richer()]
        columns = wider.jacobian[added]
        shifts = self._inverse @ fit.jacobian @ columns.T
        left = columns - shifts.T @ fit.jacobian
        spread = np.linalg.inv(left @ left.T / fit.noise_scale**2 + np.eye(len(added)) / _WRONG_CONTRAST**2)
        change = spread @ left @ fit.residual / fit.noise_scale**2
        # The odds that it is wrong, from even ones before the data.
        odds = np.sqrt(np.diag(spread)) / _WRONG_CONTRAST * np.exp(np.minimum(change**2 / np.diag(spread) / 2, _WIDEST))
        shifts *= np.sqrt(odds / (1 + odds))
        return shifts @ (spread + np.outer(change, change)) @ shifts.T

    @cached_property
    def inclusions(self) -> list[Inclusion]:
        return [self._inclusion(index) for index in range(len(self.fit.lesions))]

    def _inclusion(self, index: int) -> Inclusion:
        fit, lesion, own = self.fit, self.fit.lesions[index], self.fit.slices[index]
        block, dim = self.covariance[own, own], len(lesion.center)
        covariance = self.with_rivals(index, (block + self._from_contrasts[own, own])[:dim, :dim])
        covariance += fit.flaws.displacement**2 / dim * np.eye(dim)
        # A prediction errs mostly in the signal's strength, which the fit takes for a change of size.
        variance = max(block[dim, dim], 0) + (fit.prediction.contributions[index].error / dim) ** 2
        reach = min(math.sqrt(REGION_95[1] * variance), _WIDEST)
        # The signal is linear in the measure, which bounds it from below; from above it trades off against depth.
        low, high = max(1 - dim * reach, _LEAST_MEASURE) ** (1 / dim), math.exp(reach)
        radii, contrasts = [lesion.radius * low, lesion.radius * high], None
        if lesion.contrast.value is not None:
            log_reach = math.sqrt(REGION_95[1] * max(block[-1, -1], 0))
            contrasts = lesion.contrast.allowed(log_reach)
            radii += [
                self._radius_with(index, end)
                for end in lesion.contrast.interval(log_reach)
                if abs(math.log(end / lesion.contrast.value)) > _CURVED
            ]
        return replace(
            lesion.inclusion(),
            contrast_interval=contrasts,
            center_covariance=(covariance + covariance.T) / 2,
            radius_interval=(min(radii), min(max(radii), lesion.surface.half_width)),
            significance=float(fit.strengths[index] / fit.noise_scale),
        )

    def _radius_with(self, index: int, contrast: float) -> float:
        """Radius and contrast trade off along a curve, which the covariance does not follow."""
        lesions = list(self.fit.lesions)
        lesions[index] = replace(lesions[index], contrast=Contrast.held_at(contrast))
        return optimised(self.fit.with_lesions(lesions), self.search.effort).lesions[index].radius

    def finer_spots(self) -> list[Spot]:
        """Smaller cells around each clear lesion whose depth the mesh does not resolve."""
        fit, spots = self.fit, []
        for lesion, contribution, strength in zip(
            fit.lesions, fit.prediction.contributions, fit.strengths, strict=True
        ):
            if not is_resolved(lesion, contribution) and strength > _CLEAR * fit.noise_scale:
                depth = max(lesion.depth, lesion.radius)
                spots.append(Spot(tuple(lesion.center), _FINER_REACH * depth, _FINER_SIZE * depth))
        return spots


def regular_inverse(hessian: np.ndarray) -> np.ndarray:
    units = 1 / np.sqrt(np.diag(hessian) + TINY)
    return units * np.linalg.inv(units * hessian * units[:, None] + _RIDGE * np.eye(len(units))) * units[:, None]


def region_reach(covariance: np.ndarray) -> float:
    """The longest semi-axis of the 95% region."""
    return math.sqrt(REGION_95[len(covariance)] * max(np.linalg.eigvalsh(covariance)[-1], 0))


def is_resolved(lesion: Lesion, contribution: Contribution) -> bool:
    return contribution.spacing <= _RESOLVED * max(lesion.depth, lesion.radius)
