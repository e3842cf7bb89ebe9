"""One mode's lesions as inclusions with error bars."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from ...geometry.simplices import SimplexMesh
from ...limits import TINY
from ...model.results import Inclusion
from ..forward import FullModel
from ..lesions.contrast import Z_95, polarization
from ..posterior.fit import Fit
from .regions import Regions, largest_first

# The squared Mahalanobis distance that bounds the 95% region, by dimension.
REGION_95 = {2: 5.991, 3: 7.815}
# Electrodes are shifted alike if neighbours' shifts correlate by this many standard errors.
_COHERENT = 4
# The mesh scales the signal of every lesion alike, which no fit can show. A radius errs by about this share.
_RADIUS_ERROR = 5e-4


def inclusions_of(fit: Fit, *, has_outlines: bool) -> list[Inclusion]:
    """Largest first. With outlines they are the connected parts that lesions cover; otherwise, one per lesion."""
    if not fit.lesions:
        return []
    shift = math.hypot(displacement(fit), fit.model.errors.displacement)
    regions = Regions(fit, fit.parameter_covariance + _from_unseen_flaws(fit), shift)
    found = regions.inclusions if has_outlines else [_ellipsoid(regions, index) for index in range(len(fit.lesions))]
    return largest_first(found)


def region_reach(covariance: np.ndarray) -> float:
    """The longest semi-axis of the 95% region."""
    return math.sqrt(REGION_95[len(covariance)] * max(np.linalg.eigvalsh(covariance)[-1], 0))


def displacement(fit: Fit) -> float:
    """How far neighbouring electrodes are shifted alike. That shifts a lesion too, which its signal cannot show."""
    rig, squares = fit.model.rig, 0.0
    for own in (fit.nuisances, fit.posterior.noise.before):
        if size := own.sizes.get("places"):
            shifts = np.asarray(own.shifts)
            share = float(np.sum(shifts * shifts[:, rig.neighbours]) / (np.sum(shifts**2) + TINY))
            squares += size**2 * min(share, 1) * (share > _COHERENT / len(rig.samples) ** 0.5)
    return squares**0.5


def _from_unseen_flaws(fit: Fit) -> np.ndarray:
    """On a rig with some flaws, others are as likely as not. This is what they add to the covariance."""
    variances, covariance = fit.variances, np.zeros_like(fit.parameter_covariance)
    for key, own in variances.model.components.items() if fit.nuisances.sizes else ():
        if own.is_flaw and own.kind == "shared" and key not in variances.values:
            slopes = fit.covariance.whiten(fit.prediction.jacobian) @ fit.covariance.whiten(own.columns).T
            shifts = fit.parameter_covariance @ slopes
            covariance += shifts @ variances.second_moments(key) @ shifts.T
    return covariance


def _from_rough_mesh(fit: Fit, index: int) -> np.ndarray:
    """What a centre's covariance gains once the information that only the mesh provides is taken away.

    As a lesion moves, the mesh's error ripples with a period of one cell, so the Jacobian has a slope even on a level
    ridge of the posterior. The search has tried such a ridge at half the lesion's depth, which bounds the deviation.
    """
    lesion, own, mesh = fit.lesions[index], fit.prediction.contributions[index], cast(SimplexMesh, fit.prediction.mesh)
    cell = mesh.sizes_at(lesion.center + lesion.frame).mean()
    ripple = 2 * math.pi / cell * own.error / 2 * np.linalg.norm(own.signal)  # a bound is two standard deviations
    slopes = fit.prediction.jacobian[fit.slices[index]][: lesion.dim]
    ripple *= cast(FullModel, fit.model).ripple
    spurious = (ripple * np.linalg.norm(fit.covariance.whiten(slopes)) / (np.linalg.norm(slopes) + TINY)) ** 2
    variances, axes = np.linalg.eigh(fit.center(index)[1])
    wider = 1 / np.maximum(1 / (variances + TINY) - spurious, (2 / max(lesion.depth, lesion.radius)) ** 2)
    return axes * np.maximum(wider - variances, 0) @ axes.T


def _ellipsoid(regions: Regions, index: int) -> Inclusion:
    """One that reaches the wall is reported by its part in the tissue."""
    fit, lesion, own = regions.fit, regions.fit.lesions[index], regions.fit.slices[index]
    block, dim, contrast = regions.covariance[own, own], lesion.dim, lesion.contrast
    if lesion.may_cross and (part := regions.of_lesion(index)) is not None:
        assert part.radius and part.radius_interval
        whole = replace(lesion.inclusion(), center=fit.center(index)[0])
        is_whole = part.wall == "none" and lesion.surface.rank == dim
        found = whole if is_whole else Inclusion(part.center, part.radius, contrast=part.contrast)
        low, high = (end * (found.radius or 0) / part.radius for end in part.radius_interval)
        same = {key: getattr(part, key) for key in ("significance", "contrast_interval", "wall")}
        covariance = np.asarray(part.center_covariance) + _from_rough_mesh(fit, index)
        covariance += (cast(FullModel, fit.model).lobes * part.radius) ** 2 * np.eye(dim)
        return replace(found, center_covariance=covariance, radius_interval=(low, high), **same)
    # The signal is linear in the measure, which bounds the radius from below; from above it trades off against depth.
    reach = Z_95 * math.sqrt(block[dim, dim] + _RADIUS_ERROR**2)
    factors, contrasts = [max(1 - dim * reach, 0.1**dim) ** (1 / dim), math.exp(reach)], None
    if contrast.value is not None:
        # Measure times polarization is what the data fix: a curve, which the covariance does not follow.
        contrasts = contrast.interval(math.sqrt(block[-1, -1]))
        factors += [abs(polarization(contrast.value, dim) / polarization(end, dim)) ** (1 / dim) for end in contrasts]
    return replace(
        lesion.inclusion(),
        center=fit.center(index)[0],
        center_covariance=lesion.shift @ block[:dim, :dim] @ lesion.shift + regions.displacement**2 / dim * np.eye(dim),
        radius_interval=(lesion.radius * min(factors), min(lesion.radius * max(factors), lesion.surface.half_width)),
        significance=float(fit.scores[index]),
        contrast_interval=contrasts,
    )
