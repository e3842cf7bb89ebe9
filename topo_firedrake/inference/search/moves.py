"""Proposals for the search. Each takes a fit to lists of lesions from which another mode may be reached."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from ...geometry.points import equivalent_radius
from ...limits import TINY
from ..lesions.ellipsoid import Lesion, stretch_basis
from ..posterior.fit import Fit, Posterior
from .scan import Scan, peaks

# A mode matters down to a hundredth of the best one's probability (Occam's window: Madigan and Raftery, 1994).
OCCAM_WINDOW = math.log(100)
# Peaks of the matched filter that are tried: all within the window, or within this share of the highest, which is what
# the candidates' spacing can hide; and at most so many in a first search.
_HIDDEN_LEAD, _PEAKS = 0.05, 3
# A lesion's level is 1 less the distance from its centre in radii. Above this, a birth would only mend its shape.
_COVERED = -0.5
# Two lesions are tried as one if the smaller reaches above this level of the larger.
_NEAR = -2.0
# A centre lies on a ridge if its standard deviation along one axis is this many times that along another.
_RIDGE = 3


def births(fit: Fit) -> Iterator[list[Lesion]]:
    """With a further disc or ball at each leading peak of the residual's matched filter, given the other lesions."""
    posterior, rig, covariance = fit.posterior, fit.model.rig, fit.variances.covariance
    scan = Scan(fit.model.signals(fit.lesions), covariance)
    signed = scan.scores(fit.residual)
    strengths = np.abs(signed) if posterior.contrast.is_either else signed
    scores = strengths / fit.overdispersion(rig.depths)
    for lesion in fit.lesions:
        scores[lesion.level(rig.candidates) > _COVERED] = -np.inf
    highest = scores.max()
    least = _least_score(fit, highest)
    for peak in peaks(rig, scores, least, 1 if posterior.is_refit else _PEAKS) if highest > -np.inf else ():
        radius = float(equivalent_radius(max(strengths[peak], 1) / scan.norms[peak], rig.surface.rank))
        room = rig.surface.half_width / 2 if posterior.may_cross and not posterior.is_refit else rig.depths[peak]
        new = posterior.ball(rig.candidates[peak], min(radius, room))
        is_opposite = posterior.contrast.is_either and signed[peak] < 0
        yield [*fit.lesions, replace(new, contrast=new.contrast.opposite()) if is_opposite else new]


def _least_score(fit: Fit, highest: float) -> float:
    """The least z-score at which a peak is fitted. Lower ones are unlikely to win on evidence, or to be listed."""
    posterior, threshold = fit.posterior, fit.threshold
    rivals = min(highest - _HIDDEN_LEAD * abs(highest), math.sqrt(max(highest**2 - 2 * OCCAM_WINDOW, 0)))
    is_tried = posterior.is_free_form or posterior.is_refinement
    if posterior.is_count_free and (is_tried or "patchiness" not in fit.variances.values):
        # Solves are spent only on lesions that may well be real. Otherwise those that would only be listed count too.
        return max(rivals, threshold if posterior.needs_solves else math.sqrt(max(threshold**2 - OCCAM_WINDOW, 1)))
    # The count calls for a lesion, or patchiness may hide one's score: the highest peak is always tried.
    return min(max(rivals, threshold), highest)


def variants(fit: Fit) -> Iterator[list[Lesion]]:
    """With one lesion an ellipse in place of a disc, or with the stated contrast freed; or the other way round."""
    for lesion, own in zip(fit.lesions, fit.prediction.contributions, strict=True):
        if not (lesion.is_free_form or (own.is_rough and lesion.is_round)):
            other = lesion.stretched() if lesion.is_round else replace(lesion, stretch=np.empty(0))
            yield _replaced(fit, [lesion], [other])
        # A model that misses the lesion's shape would take another contrast for that.
        is_faithful = lesion.is_free_form or not (lesion.may_cross or own.is_rough)
        if lesion.contrast.may_be_wrong and (is_faithful or lesion.contrast.is_free):
            yield _replaced(fit, [lesion], [replace(lesion, contrast=lesion.contrast.toggled())])


def splits(fit: Fit, index: int) -> Iterator[list[Lesion]]:
    """With two discs or balls in place of one lesion, along its longest axis.

    A round one has the axes of its centre's covariance: two lesions pass for one where the data resolve least.
    """
    lesion = fit.lesions[index]
    whole = fit.posterior.typical_ball(lesion) if lesion.contrast.is_faint else lesion
    (lengths, axes), radius = lesion.axes, whole.radius / 2 ** (1 / lesion.dim)
    axes = np.linalg.eigh(fit.center(index)[1])[1].T[::-1] if lesion.is_round else axes
    for axis in axes if lesion.is_round and not fit.posterior.needs_solves else axes[:1]:
        arm = min(max(lengths[0], 1.5 * radius), max(lesion.depth - radius, radius)) * axis
        halves = [Lesion(lesion.surface, lesion.center + own, radius, contrast=whole.contrast) for own in (-arm, arm)]
        if all(half.depth > 0 for half in halves):
            yield _replaced(fit, [lesion], list(map(fit.posterior.lesion, halves)))


def merges(fit: Fit) -> Iterator[list[Lesion]]:
    """With two neighbours of one kind as the ellipsoid that has the measure, centroid and principal axes of both."""
    for pair in combinations(fit.lesions, 2):
        small, large = sorted(pair, key=lambda lesion: lesion.radius)
        if small.contrast.is_better == large.contrast.is_better and small.nearness(large) > _NEAR:
            dim, measures = large.dim, np.array([it.radius**it.dim for it in pair])
            center = np.average([it.center for it in pair], axis=0, weights=measures)
            moments = [
                it.frame @ it.frame / (dim + 2) + np.outer(it.center - center, it.center - center) for it in pair
            ]
            variances, axes = np.linalg.eigh(np.average(moments, axis=0, weights=measures))
            stretch = np.tensordot(stretch_basis(dim), axes * np.log(variances) / 2 @ axes.T)
            both = Lesion(large.surface, center, float(measures.sum() ** (1 / dim)), stretch, large.contrast)
            if both.depth > 0 or large.may_cross:
                yield _replaced(fit, pair, [fit.posterior.lesion(both)])


def slides(fit: Fit, index: int) -> Iterator[list[Lesion]]:
    """With one lesion moved either way along a ridge of the posterior, where a mirror image may be too near to scan."""
    lesion, (variances, axes) = fit.lesions[index], np.linalg.eigh(fit.center(index)[1])
    is_ridge = variances[-1] > _RIDGE**2 * variances[0]
    # Solves are spent only where the ridge is long beside the lesion.
    is_long = not lesion.is_free_form and variances[-1] > (lesion.radius / _RIDGE**2) ** 2
    for side in (-1, 1) if is_ridge and (is_long or not fit.posterior.needs_solves) else ():
        moved = replace(lesion, center=lesion.center + side * lesion.depth / 2 * axes[:, -1])
        yield _replaced(fit, [lesion], [replace(moved, center=lesion.surface.held(moved.center))])


def on_wall(posterior: Posterior, signal: np.ndarray) -> Lesion:
    """A ball on the boundary, under the electrodes with the largest signal.

    The matched filter cannot propose it, since a small-lesion model has the wrong sign at electrodes on a lesion.
    """
    rig = posterior.model.rig
    sizes = np.linalg.norm(signal / (np.abs(signal).max(axis=1, keepdims=True) + TINY), axis=0)
    # Such electrodes have neighbours like them, which an outlier lacks.
    weights = np.minimum(sizes, 2 * sizes[rig.neighbours]) ** 4 + TINY
    distances = np.linalg.norm(rig.samples - np.average(rig.samples, axis=0, weights=weights), axis=1)
    spread = np.average(distances, weights=weights)
    nearest = np.argmax(weights / (distances + spread + TINY))
    gap = math.dist(rig.samples[nearest], rig.samples[rig.neighbours[nearest]])
    return posterior.ball(rig.samples[nearest], max(spread, gap)).stretched()


def _replaced(fit: Fit, old: Sequence[Lesion], new: Sequence[Lesion]) -> list[Lesion]:
    """The fit's lesions, with the new ones where the first of the old ones was."""
    kept, place = [lesion for lesion in fit.lesions if lesion not in old], fit.lesions.index(old[0])
    return [*kept[:place], *new, *kept[place:]]
