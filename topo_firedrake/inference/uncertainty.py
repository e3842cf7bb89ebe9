"""Error bars for a fit, and the reasons to doubt it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..geometry.sizing import Spot
from ..limits import TINY
from ..model import checks
from ..model.results import Inclusion
from .experiment import Contribution
from .fit import Fit
from .lesions.ellipsoid import EllipsoidLesion
from .lesions.lesion import L
from .recording import Recording
from .scan import Scan, chi_square_threshold

# The squared Mahalanobis distance that bounds the 95% region, by dimension.
REGION_95 = {1: 3.841, 2: 5.991, 3: 7.815}
# A position is undetermined when its 95% region reaches this fraction of the domain's half-width.
UNDETERMINED = 0.35
# Added to a Hessian with a unit diagonal, so that one with a free parameter still has an inverse.
_RIDGE = 1e-12
# With this many readings to spare, the discretisation error is at most this multiple of the residual, as little of it
# can hide in the fit. With fewer than the last number, the residual says nothing at all.
_AMPLE_FREEDOM, _HIDDEN, _LEAST_FREEDOM = 20, 2, 3
# A signal of this many standard deviations has no rival peak; a peak this many from the centre is a rival.
_UNRIVALLED, _RIVAL = 200, 4
# Bounds on the radius's interval that keep it finite and positive: its logarithm's reach, and the least measure.
_WIDEST, _LEAST_MEASURE = 20, 1e-6
# Neighbouring samples share a residual beyond chance at this many standard deviations.
_SHARED = 6
# Stated noise may be this much too low in variance, and χ² must then be as rare as this to count as unexplained.
_UNDERSTATED, _RARE = 1.2, 1e-4
# An experiment resolves a lesion if its spacing is no more than this fraction of the lesion's depth.
_RESOLVED = 0.9
# A lesion of this significance is worth a new mesh, with cells of this size within this distance, both in its depths.
_CLEAR, _FINER_SIZE, _FINER_REACH = 6, 0.4, 1.5


@dataclass(frozen=True, eq=False)
class Assessment:
    """With `forced`, the user fixed the number of lesions."""

    recording: Recording
    fit: Fit[EllipsoidLesion]
    scan: Scan
    rate: float
    forced: bool

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of all parameters. The experiment's error is not random, so it does not average out over the samples."""
        fit, whitening, error = self.fit, self.fit.whitening, self.fit.whitening.discretisation
        hessian = fit.jacobian @ fit.jacobian.T + fit.prior.rows @ fit.prior.rows.T
        units = 1 / np.sqrt(np.diag(hessian) + TINY)
        inverse = units * np.linalg.inv(units * hessian * units[:, None] + _RIDGE * np.eye(len(units))) * units[:, None]
        most = _HIDDEN * math.sqrt(fit.chi_square / (error @ error + TINY))
        trust = min(1, most) if fit.freedom > _AMPLE_FREEDOM else 1
        actual = whitening.noise_share + trust**2 * whitening.discretisation_share
        overstated = fit.jacobian * (1 - actual.ravel()) @ fit.jacobian.T
        numerical = trust * np.linalg.norm(fit.directions @ error)
        # The signal's error is a bound, which counts as two standard deviations.
        systematic = numerical**2 + (fit.signal_error / 2) ** 2 + unexplained(fit) ** 2
        random = fit.noise_scale**2 * (inverse - inverse @ overstated @ inverse)
        return random + systematic / (fit.experiment.rig.surface.dim + 1) * inverse

    def _center_covariance(self, index: int, local: np.ndarray) -> np.ndarray:
        """A faint signal can have rival peaks far away, which the curvature at the best one does not show."""
        fit, rig = self.fit, self.fit.experiment.rig
        values, vectors = np.linalg.eigh(local)
        local = vectors * np.clip(values, 0, 1) @ vectors.T * rig.surface.half_width**2
        if (significance := fit.strengths[index] / fit.noise_scale) > _UNRIVALLED:
            return local
        others, offsets = fit.without(index), rig.candidates - fit.lesions[index].center
        (scores,), _ = self.scan.scores(others.residual[None], others.directions)
        logs = np.maximum(scores / fit.noise_scale, 0) ** 2 / 2
        likelihood = np.exp(logs - max(logs.max(), significance**2 / 2))
        rivals = np.sum(offsets @ np.linalg.pinv(local) * offsets, axis=1) > _RIVAL**2
        return local + (offsets.T * (likelihood * rivals) @ offsets) / max(likelihood.sum(), 1)

    @cached_property
    def inclusions(self) -> list[Inclusion]:
        return [self._inclusion(index) for index in range(len(self.fit.lesions))]

    def _inclusion(self, index: int) -> Inclusion:
        fit, lesion, own = self.fit, self.fit.lesions[index], self.fit.slices[index]
        block, dim = self.covariance[own, own], len(lesion.center)
        covariance = self._center_covariance(index, block[:dim, :dim])
        # A prediction errs mostly in the signal's strength, which the fit takes for a change of size.
        variance = max(block[dim, dim], 0) + (fit.prediction.contributions[index].error / dim) ** 2
        reach = min(math.sqrt(REGION_95[1] * variance), _WIDEST)
        # The signal is linear in the measure, which bounds it from below; from above it trades off against depth.
        low, high = max(1 - dim * reach, _LEAST_MEASURE) ** (1 / dim), math.exp(reach)
        return replace(
            lesion.inclusion(),
            center_covariance=(covariance + covariance.T) / 2,
            radius_interval=(lesion.radius * low, min(lesion.radius * high, lesion.surface.half_width)),
            significance=float(fit.strengths[index] / fit.noise_scale),
        )

    def finer_spots(self) -> list[Spot]:
        """Smaller cells around each clear lesion whose depth the mesh does not resolve."""
        fit, spots = self.fit, []
        for lesion, contribution, strength in zip(
            fit.lesions, fit.prediction.contributions, fit.strengths, strict=True
        ):
            if not _is_resolved(lesion, contribution) and strength > _CLEAR * fit.noise_scale:
                depth = max(lesion.depth, lesion.radius)
                spots.append(Spot(tuple(lesion.center), _FINER_REACH * depth, _FINER_SIZE * depth))
        return spots

    def warnings(self) -> list[str]:
        fit, found = self.fit, []
        if unexplained(fit) > np.linalg.norm(fit.whitening.discretisation) + fit.signal_error + fit.irregularity:
            found.append(
                "the model does not explain the data: the misfit is more than noise. Check the tissue, the sources, "
                "the geometry and any stated noise, or give a baseline recording"
            )
        if fit.lesions and fit.freedom < _LEAST_FREEDOM:
            found.append("there are hardly more readings than unknowns, so the fit cannot be checked; add electrodes")
        if fit.crowding:
            found.append("the inclusions overlap, so the data hold fewer than were asked for")
        for lesion, contribution, inclusion in zip(
            fit.lesions, fit.prediction.contributions, self.inclusions, strict=True
        ):
            assert inclusion.center_covariance is not None
            name, signal = f"the inclusion at {checks.point_text(lesion.center, 3)}", fit.whitening(contribution.signal)
            gain = float(np.linalg.norm(signal)) - fit.whitening.imitated(signal)
            if self.forced and not self.scan.exceeds(fit.significance(gain), self.rate):
                found.append(f"the position of {name} is undetermined: its signal does not stand out from the errors")
            elif (reach := region_reach(inclusion.center_covariance)) > UNDETERMINED * lesion.surface.half_width:
                found.append(f"the position of {name} is undetermined: its 95% region reaches {reach:.2g} from it")
            found += [f"{name} {doubt}" for doubt in contribution.doubts]
            if not _is_resolved(lesion, contribution):
                found.append(f"{name} is too shallow for this mesh; use smaller cells ([mesh] size) near it")
        return found


def unexplained(fit: Fit[L]) -> float:
    """The length of the part of the residual that is not noise.

    Noise differs between neighbouring samples and a wrong model does not, which shows even if the noise is unknown.
    """
    residual, excess = fit.residual.reshape(fit.measured.shape), 0.0
    shared = float(np.sum(residual * residual[:, fit.experiment.rig.neighbours]))
    smooth = shared if shared > _SHARED * fit.chi_square / math.sqrt(fit.whitening.count) else 0.0
    can_tell = not fit.whitening.estimated and fit.freedom > 0
    if can_tell and fit.chi_square > _UNDERSTATED * chi_square_threshold(fit.freedom, _RARE):
        excess = fit.chi_square - fit.freedom
    return math.sqrt(max(smooth, excess))


def region_reach(covariance: np.ndarray) -> float:
    """The longest semi-axis of the 95% region."""
    return math.sqrt(REGION_95[len(covariance)] * max(np.linalg.eigvalsh(covariance)[-1], 0))


def _is_resolved(lesion: EllipsoidLesion, contribution: Contribution) -> bool:
    return contribution.spacing <= _RESOLVED * max(lesion.depth, lesion.radius)
