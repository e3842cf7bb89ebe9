"""Draws of the lesions from the posterior over all explanations.

Each mode keeps its variances. The flaws are integrated out under those, and the lesions' parameters are drawn.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...errors import ComputationError
from ...geometry.points import equivalent_radius
from ...model.results import Draws, Inclusion
from ..lesions.ellipsoid import Lesion
from ..posterior.count import log_detectable
from ..posterior.fit import Fit
from ..posterior.optimiser import moved_lesions
from ..posterior.sampler import resampled, sample
from .explanations import Explanation
from .regions import largest_first

# A mode is sampled with at least this many particles, however few of them are kept.
_FEWEST_PARTICLES = 100
# A lesion's part in the tissue is measured at about this many points, to a percent.
_QUADRATURE = 4000

Lesions = Sequence[Lesion]


def draws_of(explanations: Sequence[Explanation], count: int, seed: int) -> Draws:
    """From the posterior itself where a prediction needs no solve, and else from the Gaussians of its modes."""
    random = np.random.default_rng(seed)
    modes = [fit for own in explanations for fit in own.modes]
    weights, needs_solves = np.concatenate([own.weights for own in explanations]), modes[0].posterior.needs_solves
    sizes = [max(math.ceil(2 * count * weight), _FEWEST_PARTICLES) for weight in weights]
    drawn = [
        _gaussian(fit, size, random)
        if needs_solves
        else _sampled(fit, modes, min(size, max(count, _FEWEST_PARTICLES)), random)
        for fit, size in zip(modes, sizes, strict=True)
    ]
    pool = [lesions for own, _ in drawn for lesions in own]
    shares = [
        np.full(len(own), weight * factor / len(own)) for (own, factor), weight in zip(drawn, weights, strict=True)
    ]
    if not np.concatenate(shares).any():
        raise ComputationError("no draw from the posterior was possible; run without --draws")
    chosen = [pool[index] for index in random.permutation(resampled(np.concatenate(shares), count, random))]

    def chance(points: np.ndarray) -> np.ndarray:
        points = np.asarray(points, float)
        inside = (np.any([np.zeros(len(points)), *(it.level(points) > 0 for it in own)], axis=0) for own in chosen)
        return sum(inside, np.zeros(len(points))) / count

    inclusions = [largest_first(filter(None, map(_in_tissue, own))) for own in chosen]
    return Draws("laplace" if needs_solves else "smc", seed, inclusions, chance)


def _gaussian(fit: Fit, count: int, random: np.random.Generator) -> tuple[list[Lesions], float]:
    """Draws from Laplace's approximation, less those outside the prior; and 1, for the mass that `_sampled` gives."""
    if not fit.lesions:
        return [()], 1
    steps = random.multivariate_normal(fit.step, fit.parameter_covariance, count, method="cholesky")
    return [lesions for step in steps if (lesions := moved_lesions(fit, step))] or [fit.lesions], 1


def _sampled(fit: Fit, modes: Sequence[Fit], count: int, random: np.random.Generator) -> tuple[list[Lesions], float]:
    """Draws from the part of the posterior that is nearest to this mode; and its mass over Laplace's approximation."""
    if not fit.lesions:
        return [()], 1
    threshold = fit.threshold if fit.posterior.is_count_free else -math.inf
    alike = [own for own in modes if own.structure == fit.structure]

    def log_density(step: np.ndarray) -> float:
        lesions = moved_lesions(fit, step) or []
        if not lesions or min(alike, key=lambda own: _gap(own, lesions)) is not fit:
            return -math.inf
        trial = fit.with_lesions(lesions)
        is_possible = len(trial.overlaps) <= len(fit.overlaps) and trial.partial_scores.min() > threshold
        return -trial.cost / 2 if is_possible else -math.inf

    steps, log_integral = sample(log_density, fit.step, fit.parameter_covariance, count, random)
    laplace = (
        np.linalg.slogdet(2 * math.pi * fit.parameter_covariance)[1] - fit.cost + fit.step @ fit.normal_equations[1]
    )
    factor = math.exp(log_integral - laplace / 2 - log_detectable(threshold, fit.partial_scores))
    return [moved_lesions(fit, step) or fit.lesions for step in steps], factor


def _gap(fit: Fit, lesions: Lesions) -> float:
    return sum(min(math.dist(ours.center, theirs.center) for ours in fit.lesions) ** 2 for theirs in lesions)


def _in_tissue(lesion: Lesion) -> Inclusion | None:
    """One that is no whole ellipsoid has the centroid and the measure of its part in the domain, if it has one."""
    if lesion.surface.rank < lesion.dim:
        return _on_surface(lesion)
    if not lesion.is_free_form and (not lesion.may_cross or lesion.depth > lesion.axes[0][0]):
        return lesion.inclusion()
    dim, count = lesion.dim, round(_QUADRATURE ** (1 / lesion.dim))
    spacing = 4 / count
    points = lesion.center + spacing * (np.indices((count,) * dim).reshape(dim, -1).T - (count - 1) / 2) @ lesion.frame
    points = points[lesion.level(points) > 0]
    if not len(points) or not len(points := points[lesion.surface.encloses(points)]):
        return None
    radius = float(equivalent_radius(len(points) * (spacing * lesion.radius) ** dim, dim))
    return Inclusion(points.mean(axis=0), radius, contrast=lesion.contrast.value)


def _on_surface(lesion: Lesion) -> Inclusion | None:
    surface = lesion.surface
    points = (surface.corners + surface.centroids[:, None]).reshape(-1, 3) / 2
    if not (areas := surface.areas.repeat(3) / 3 * (lesion.level(points) > 0)).any():
        return None
    radius = float(equivalent_radius(areas.sum(), 2))
    return Inclusion(areas @ points / areas.sum(), radius, contrast=lesion.contrast.value)
