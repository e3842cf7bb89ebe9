"""Error bars for a fit, and the reasons to doubt it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..geometry.points import ball_measure
from ..model.checks import point_text
from ..model.results import Inclusion
from ..physics.stationary.expansion import Blob
from ..physics.stationary.sensitivities import Sensitivities
from .fit import Fit
from .scan import Scan
from .selection import chi_square_threshold, expansion_error, noise_scale, outline_error, significance
from .whitening import Weights

# The squared Mahalanobis distance that bounds the 95% region, by dimension.
REGION_95 = {1: 3.841, 2: 5.991, 3: 7.815}
# A position is undetermined when its 95% region reaches this fraction of the domain's radius.
UNDETERMINED = 0.35
# Beyond these the expansion fails: the share of the domain, and (radius / depth) to the power of the dimension.
_LARGEST_SHARE = 0.02
_SHALLOWEST = 0.3
# The mesh resolves an inclusion whose patch reaches no further than this fraction of its depth.
RESOLVED = 0.9


@dataclass(frozen=True, eq=False)
class Assessment:
    fit: Fit
    scan: Scan
    error: np.ndarray
    rate: float
    spread: np.ndarray  # as in NoiseModel

    @cached_property
    def unexplained(self) -> float:
        return unexplained(self.fit.model, self.fit.weights, self.fit.residual, self.fit.size)

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of all parameters. The model's error is not random, so it does not average out over the samples."""
        fit = self.fit
        scales = 1 / np.sqrt(np.diag(fit.hessian) + 1e-100)
        inverse = (
            scales * np.linalg.inv(scales * fit.hessian * scales[:, None] + 1e-12 * np.eye(fit.size)) * scales[:, None]
        )
        error = fit.weights.whiten(self.error)
        # Little discretisation error can hide in the fit, so a far smaller residual shows that it is overestimated.
        trust = min(1, 2 * math.sqrt(fit.chi_square / (error @ error + 1e-300))) if fit.freedom > 20 else 1
        actual = fit.weights.noise_share + trust**2 * fit.weights.model_share
        overstated = fit.jacobian * (1 - actual.ravel()) @ fit.jacobian.T
        numerical = trust * np.linalg.norm(fit.directions @ error)
        expansion = fit.strengths @ [expansion_error(blob) for blob in fit.blobs]
        systematic = (numerical**2 + (expansion / 2) ** 2 + self.unexplained**2) / (fit.model.dim + 1)
        return noise_scale(fit) ** 2 * (inverse - inverse @ overstated @ inverse) + systematic * inverse

    def scores_without(self, blob: Blob) -> np.ndarray:
        others = self.fit.replacing(blob)
        return self.scan.scores(others.residual[None], others.directions)[0][0]

    def _center_covariance(self, blob: Blob, local: np.ndarray, strength: float) -> np.ndarray:
        """A faint signal can have rival peaks far away, which the curvature at the best one does not show."""
        model, scale = self.fit.model, noise_scale(self.fit)
        values, vectors = np.linalg.eigh(local)
        local = vectors * np.clip(values, 0, model.surface.half_width**2) @ vectors.T
        if strength > 200 * scale:
            return local
        offsets = model.candidates - blob.center
        logs = np.maximum(self.scores_without(blob) / scale, 0) ** 2 / 2
        likelihood = np.exp(logs - max(logs.max(), (strength / scale) ** 2 / 2))
        rivals = np.sum(offsets @ np.linalg.pinv(local) * offsets, axis=1) > 16
        return local + (offsets.T * (likelihood * rivals) @ offsets) / max(likelihood.sum(), 1)

    @cached_property
    def inclusions(self) -> list[Inclusion]:
        fit, dim, found = self.fit, self.fit.model.dim, []
        for blob, part, strength in zip(fit.blobs, fit.slices(), fit.strengths, strict=True):
            block = self.covariance[part, part]
            covariance = self._center_covariance(blob, block[:dim, :dim] * fit.model.surface.half_width**2, strength)
            # The expansion errs mostly in the signal's strength, which the fit takes for a change of size.
            variance = max(block[dim, dim], 0) + (expansion_error(blob) / dim) ** 2
            reach = min(math.sqrt(REGION_95[1] * variance), 20)
            # The signal is linear in the measure, which bounds it from below; from above it trades off against depth.
            low, high = max(1 - dim * reach, 1e-6) ** (1 / dim), math.exp(reach)
            semi_axes, axes = blob.axes
            found.append(
                Inclusion(
                    center=blob.center,
                    radius=float(blob.radius),
                    center_covariance=(covariance + covariance.T) / 2,
                    radius_interval=(blob.radius * low, min(blob.radius * high, fit.model.surface.half_width)),
                    semi_axes=None if blob.is_round else semi_axes,
                    angle=None
                    if blob.is_round or dim == 3
                    else (math.degrees(math.atan2(*axes[0, ::-1])) + 90) % 180 - 90,
                    axes=None if blob.is_round or dim == 2 else axes * np.sign(axes.sum(axis=1, keepdims=True) + 1e-12),
                    significance=float(strength / noise_scale(fit)),
                )
            )
        return found

    def is_explained(self) -> bool:
        fit = self.fit
        irregular = [expansion_error(blob) + outline_error(blob) for blob in fit.blobs]
        allowed = float(np.linalg.norm(fit.weights.whiten(self.error))) + fit.strengths @ irregular
        return self.unexplained <= allowed

    def warnings(self, forced: bool) -> list[str]:
        fit, found = self.fit, []
        if not self.is_explained():
            found.append(
                "the model does not explain the data: the misfit is more than noise. Check the tissue, the sources, "
                "the geometry and any stated noise, or give a baseline recording"
            )
        if fit.blobs and fit.freedom < 3:
            found.append("there are hardly more readings than unknowns, so the fit cannot be checked; add electrodes")
        if fit.has_overlap():
            found.append("the inclusions overlap, so the data hold fewer than were asked for")
        for blob, inclusion, strength in zip(fit.blobs, self.inclusions, fit.strengths, strict=True):
            name = f"the inclusion at {point_text(blob.center, 3)}"
            assert inclusion.center_covariance is not None
            reach = region_reach(inclusion.center_covariance)
            if forced and not self.scan.exceeds(significance(fit, strength - self._imitated(blob)), self.rate):
                found.append(f"the position of {name} is undetermined: its signal does not stand out from the errors")
            elif reach > UNDETERMINED * fit.model.surface.half_width:
                found.append(f"the position of {name} is undetermined: its 95% region reaches {reach:.2g} from it")
            found += [f"{name} {doubt}" for doubt in _doubts(blob)]
        return found

    def _imitated(self, blob: Blob) -> float:
        signal = self.fit.weights.whiten(blob.signal)
        return abs(signal @ self.fit.weights.whiten(self.error)) / max(float(np.linalg.norm(signal)), 1e-300)


def unexplained(model: Sensitivities, weights: Weights, residual: np.ndarray, fitted: int) -> float:
    """The size of the part of a whitened residual that is not noise.

    Noise differs between neighbouring samples and a wrong model does not, which shows even if the noise is unknown.
    """
    chi_square, freedom, residual = residual @ residual, weights.count - fitted, residual.reshape(weights.roots.shape)
    shared = float(np.sum(residual * residual[:, model.neighbours]))
    smooth = shared if shared > 6 * chi_square / math.sqrt(weights.count) else 0.0
    excessive = not weights.estimated and freedom > 0 and chi_square > 1.2 * chi_square_threshold(freedom, 1e-4)
    return math.sqrt(max(smooth, chi_square - freedom if excessive else 0.0))


def region_reach(covariance: np.ndarray) -> float:
    """The longest semi-axis of the 95% region."""
    return math.sqrt(REGION_95[len(covariance)] * max(np.linalg.eigvalsh(covariance)[-1], 0))


def is_resolved(blob: Blob) -> bool:
    return blob.patch.near.finest <= RESOLVED * max(blob.depth, blob.radius)


def _doubts(blob: Blob) -> list[str]:
    model, doubts = blob.patch.model, []
    remedy = "; the shape command recovers its outline" if model.dim == 2 else ""
    share = ball_measure(blob.radius, model.dim) / model.surface.enclosed_measure
    if share > _LARGEST_SHARE or blob.radius > 0.3 * blob.patch.screening_length():
        doubts.append(f"is too large for the small-inclusion expansion, so its place and size are rough{remedy}")
    elif blob.radius**model.dim > _SHALLOWEST * blob.depth**model.dim:
        doubts.append(f"is too shallow for the small-inclusion expansion, so its place and size are rough{remedy}")
    if not is_resolved(blob):
        doubts.append("is too shallow for this mesh; use smaller cells ([mesh] size) near it")
    return doubts
