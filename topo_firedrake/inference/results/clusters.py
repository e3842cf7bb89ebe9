"""A sampled posterior as explanations and as draws. An explanation is a cluster of particles with the same count."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...geometry.points import equivalent_radius
from ...model.results import Draws, Inclusion
from ..lesions.batch import Ellipsoids, quadratics
from ..posterior.fit import Fit
from ..posterior.population import Population
from ..posterior.sampler import resampled
from .explanations import NEGLIGIBLE, Explanation
from .regions import largest_first

# Points that measure a lesion's part in the tissue: its centroid to about a hundredth of its radius.
_PART_POINTS = 1500
# A cluster takes in the particles within its 99% region: this squared Mahalanobis distance, by dimension.
_REACH = {2: 9.21, 3: 11.34}
# Lobes and dents that no ellipsoid has move a real lesion's centroid by this share of its radius along each axis, even
# where the data do not show them. It was chosen on `scripts/shifts.py --seed 0`.
_IRREGULAR = 0.1
# Points that are tested against all draws at a time.
_BLOCK = 2000


@dataclass(frozen=True, eq=False)
class Clusters:
    """A `Sampled` posterior."""

    populations: Sequence[Population]

    @property
    def details(self) -> dict[str, object]:
        return {}

    @cached_property
    def explanations(self) -> list[Explanation]:
        return _explanations(self.populations)

    def draws(self, count: int, seed: int) -> Draws:
        return _draws(self.populations, count, seed)


def _explanations(populations: Sequence[Population]) -> list[Explanation]:
    """Most probable first."""
    probabilities, found = _probabilities(populations), []
    counts = np.where(probabilities > NEGLIGIBLE, [len(own.target.kinds) for own in populations], -1)
    for count in np.unique(counts[counts >= 0]):
        alike = np.flatnonzero(counts == count).tolist()
        owners = np.repeat(alike, [len(populations[index].points) for index in alike])
        weights = probabilities[owners] / np.bincount(owners)[owners]
        values = np.concatenate([_values(populations[index], populations[index].points) for index in alike])
        for is_member, ordered in _clusters(values, weights):
            shares = weights * is_member
            owner = int(np.bincount(owners, shares).argmax())
            fit = populations[owner].fit(is_member[owners == owner])
            inclusions = [summarised(own, shares, fit) for own in ordered.swapaxes(0, 1)]
            found.append(Explanation([fit], [float(shares.sum())], [largest_first(inclusions)]))
    return sorted(found, key=lambda own: -own.probability)


def _draws(populations: Sequence[Population], count: int, seed: int) -> Draws:
    """Each is given by its part in the tissue, to which the chance is confined too."""
    random, rig = np.random.default_rng(seed), populations[0].target.model.rig
    sizes = np.bincount(resampled(_probabilities(populations), count, random), minlength=len(populations))
    inclusions, lesions = list[list[Inclusion]](), list[list[Ellipsoids]]()
    for population, size in ((own, int(size)) for own, size in zip(populations, sizes, strict=True) if size):
        points, is_free = population.draw(size, random), population.target.fit.posterior.contrast.is_free
        lesions.append(population.target.ellipsoids(points))
        for rows in _values(population, points):
            found = [Inclusion(row[:-2], float(row[-2]), contrast=float(row[-1]) if is_free else None) for row in rows]
            inclusions.append(largest_first(found))
    origin, voxels = rig.surface.enclosed_centroid, rig.voxels
    forms = [[own.forms(origin) for own in together] for together in lesions if together]

    def chance(points: np.ndarray) -> np.ndarray:
        points = np.asarray(points, float)
        counts, inside = np.zeros(len(points)), np.flatnonzero(voxels.touches(points))
        for rows in np.array_split(inside, 1 + len(inside) // _BLOCK):
            terms = quadratics(points[rows] - origin)
            counts[rows] = sum(np.any([own @ terms < 1 for own in together], axis=0).sum(axis=0) for together in forms)
        return counts / count

    return Draws("smc", seed, [inclusions[index] for index in random.permutation(count)], chance)


def _probabilities(populations: Sequence[Population]) -> np.ndarray:
    logs = np.array([own.log_evidence for own in populations])
    return np.exp(logs - np.logaddexp.reduce(logs))


def _values(population: Population, points: np.ndarray) -> np.ndarray:
    """By point and lesion: the centroid and the radius of its part in the tissue, and then its contrast."""
    rig, columns = population.target.model.rig, []
    for own in population.target.ellipsoids(points):
        measures, centroids = own.parts(rig.voxels, _PART_POINTS)
        radii = np.maximum(equivalent_radius(measures, own.dim), rig.voxels.spacing)
        columns.append(np.column_stack([centroids, radii, own.contrasts]))
    return np.reshape(columns, (len(columns), len(points), rig.surface.dim + 2)).swapaxes(0, 1)


def _clusters(values: np.ndarray, weights: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Which particles belong to each; and all values, with the lesions in that cluster's order.

    A cluster starts where they are densest. It takes in those whose lesions lie within the radii or the error bars of
    its own, as for modes, until it finds no more.
    """
    left, lesions, is_near = weights.copy(), values.swapaxes(0, 1), np.ones((len(values), len(values)), bool)
    for ours in lesions:
        is_near &= np.any([_squares(ours, theirs) < ours[:, -2:-1] ** 2 for theirs in lesions], axis=0)
    while left.sum() > NEGLIGIBLE:
        seed = int(np.argmax(is_near @ left * (left > 0)))
        ordered = _in_order(values, values[seed])
        is_member, is_new = np.zeros(len(left), bool), is_near[seed] & (left > 0)
        while is_new.any():
            is_member |= is_new
            is_new = np.all(
                [left > 0, ~is_member, *(_is_within(own, left * is_member) for own in ordered.swapaxes(0, 1))], 0
            )
        yield is_member, ordered
        left[is_member] = 0


def _squares(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """The squared distances between the centroids of two sets of lesions."""
    return np.sum([np.subtract.outer(a, b) ** 2 for a, b in zip(ours.T[:-2], theirs.T[:-2], strict=True)], axis=0)


def _in_order(values: np.ndarray, model: np.ndarray) -> np.ndarray:
    """With each particle's lesions matched to those of one, the nearest pairs first."""
    gaps, rows = np.linalg.norm(values[:, None, :, :-2] - model[:, None, :-2], axis=3), np.arange(len(values))
    ordered = np.empty_like(values)
    for _ in model:
        place, lesion = np.divmod(gaps.reshape(len(values), -1).argmin(axis=1), len(model))
        ordered[rows, place], gaps[rows, place], gaps[rows, :, lesion] = values[rows, lesion], np.inf, np.inf
    return ordered


def _moments(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the centroid. What a few distinct particles lack of their spread is made up from the lesion's size."""
    centroids, radius = values[:, :-2], np.average(values[:, -2], weights=weights)
    mean, distinct = np.average(centroids, axis=0, weights=weights), len(np.unique(centroids[weights > 0, 0]))
    unseen = radius**2 * (_IRREGULAR**2 + distinct**-2.0)
    return mean, np.cov(centroids.T, aweights=weights, bias=True) + unseen * np.eye(len(mean))


def _is_within(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    mean, covariance = _moments(values, weights)
    offsets = values[:, :-2] - mean
    distances = np.sum(offsets @ np.linalg.inv(covariance) * offsets, axis=1)
    radii = np.minimum(values[:, -2], np.average(values[:, -2], weights=weights))
    return (distances < _REACH[len(mean)]) | (np.linalg.norm(offsets, axis=1) < radii)


def summarised(values: np.ndarray, weights: np.ndarray, fit: Fit) -> Inclusion:
    """From weighted rows of a centroid, a radius and a contrast."""
    (center, covariance), order = _moments(values, weights), np.argsort(values[:, -2:], axis=0).T
    (least, radius, most), (weakest, contrast, strongest) = (
        column[rows][np.searchsorted(np.cumsum(weights[rows]) / weights.sum(), [0.025, 0.5, 0.975])].tolist()
        for column, rows in zip(values.T[-2:], order, strict=True)
    )
    nearest = int(np.argmax([lesion.level(center[None])[0] for lesion in fit.lesions]))
    found = Inclusion(center, radius, covariance, (least, most), significance=float(fit.scores[nearest]))
    if not fit.posterior.contrast.is_free:
        return found
    return replace(found, contrast=contrast, contrast_interval=(weakest, strongest))
