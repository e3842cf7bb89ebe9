"""The density that a sampler draws from: the posterior over lesions of given kinds, for many points at once.

A lesion covers a point that is uniform in the tissue. So its centre has a density in proportion to the share of it
that lies there, and may itself lie outside. The logarithm of its radius is uniform. Stretch and contrast are as for a
`Lesion`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, combinations
from typing import cast

import numpy as np

from ...geometry.points import ball_measure
from ...limits import TINY
from ..forward import BatchModel
from ..lesions.batch import Ellipsoids
from ..lesions.ellipsoid import LONGEST_STRETCH, STRETCH_SPREAD, Lesion
from ..noise.covariance import Covariance
from ..noise.proportional import ProportionalErrors
from .count import lesions_per_log_radius
from .fit import Fit

# The least and the largest radius, in half-widths of the domain. The larger one covers a third of a heart.
RADII = 0.02, 0.8
# Points that measure a lesion's share in the tissue. They need only be enough for a prior.
_SHARE_POINTS = 64


@dataclass(frozen=True, eq=False)
class Target:
    """A point has each lesion's parameters in turn, as a `Fit`'s steps do, with a contrast over the expected one.

    Attributes
    ----------
    fit : Fit
        Its variances hold throughout.
    kinds : sequence of Lesion
        One for each lesion, which says whether that is round.
    fewer : Fit
        The best with one lesion less. At a free count, a signal must differ detectably from any that is near its own.
    """

    fit: Fit
    kinds: Sequence[Lesion]
    fewer: Fit

    @property
    def model(self) -> BatchModel:
        return cast(BatchModel, self.fit.model)

    def blocks(self, points: np.ndarray) -> list[np.ndarray]:
        """Each lesion's columns."""
        return np.split(points, list(accumulate(len(kind.scales) for kind in self.kinds)), axis=1)[:-1]

    def ellipsoids(self, points: np.ndarray) -> list[Ellipsoids]:
        found, unit = [], self.model.rig.surface.half_width
        for kind, block in zip(self.kinds, self.blocks(points), strict=True):
            centers, radii, stretches, logs = np.split(block, np.cumsum([kind.dim, 1, len(kind.stretch)]), axis=1)
            contrasts = kind.contrast.expected * np.exp(logs.sum(axis=1))
            found.append(Ellipsoids(unit * centers, unit * np.exp(radii[:, 0]), stretches, contrasts))
        return found

    def lesions(self, point: np.ndarray) -> list[Lesion]:
        lesions = []
        for kind, own in zip(self.kinds, self.ellipsoids(point[None]), strict=True):
            contrast = replace(kind.contrast, value=float(own.contrasts[0])) if kind.contrast.is_free else kind.contrast
            center, radius, stretch = own.centers[0], float(own.radii[0]), own.stretches[0]
            lesions.append(replace(kind, center=center, radius=radius, stretch=stretch, contrast=contrast))
        return lesions

    @staticmethod
    def point(lesion: Lesion) -> np.ndarray:
        """Its parameters."""
        unit, contrast = lesion.surface.half_width, lesion.contrast
        logs = [] if contrast.value is None else [math.log(contrast.value / contrast.expected)]
        return np.concatenate([lesion.center / unit, [math.log(lesion.radius / unit)], lesion.stretch, logs])

    def prior_draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Some are outside its bounds, or overlap."""
        blocks, rig = [], self.model.rig
        for kind in self.kinds:
            logs, spreads = random.uniform(math.log(RADII[0]), math.log(RADII[1]), count), _spreads(kind)
            rest, offsets = random.standard_normal((count, len(spreads))) * spreads, _in_ball(count, kind.dim, random)
            frames = Ellipsoids(offsets, np.exp(logs), rest[:, : len(kind.stretch)], logs).frames
            covered = rig.voxels.draw(count, random) / rig.surface.half_width
            blocks += [covered + np.einsum("na,nab->nb", offsets, frames), logs[:, None], rest]
        return np.hstack(blocks)

    def log_prior(self, points: np.ndarray) -> np.ndarray:
        """Of `prior_draws`; but -inf outside the bounds, and where lesions overlap."""
        rig, logs, lesions = self.model.rig, np.zeros(len(points)), self.ellipsoids(points)
        room = rig.surface.enclosed_measure / rig.surface.half_width**rig.surface.dim * math.log(RADII[1] / RADII[0])
        for kind, own, block in zip(self.kinds, lesions, self.blocks(points), strict=True):
            sizes, spreads = np.exp(block[:, own.dim]), _spreads(kind)
            shares = own.parts(rig.voxels, _SHARE_POINTS)[0] / (ball_measure(1, own.dim) * own.radii**own.dim)
            normal = np.sum((block[:, own.dim + 1 :] / spreads) ** 2 + np.log(2 * math.pi * spreads**2), axis=1)
            logs += np.log(shares / room + TINY) - normal / 2
            is_long = np.linalg.norm(own.stretches, axis=1) > LONGEST_STRETCH
            logs[(shares == 0) | is_long | (sizes < RADII[0]) | (sizes > RADII[1])] = -np.inf
        for a, b in combinations(lesions, 2):
            logs[np.linalg.norm(a.centers - b.centers, axis=1) < a.radii + b.radii] = -np.inf
        return logs

    def log_likelihood(self, points: np.ndarray) -> np.ndarray:
        """On the scale of a `Fit`'s log evidence; -inf for lesions that are not detectable."""
        fit, signals = self.fit, np.sum([self.model.predict_many(own) for own in self.ellipsoids(points)], axis=0)
        logs = -self._errors.costs(fit.measured, signals) / 2
        if fit.posterior.is_count_free:
            errors, changes = self._beside_fewer, signals - self.fewer.prediction.signal
            is_robust = fit.posterior.needs_two
            scores = errors.robust_lengths(changes) if is_robust else np.linalg.norm(errors.whiten(changes), axis=1)
            logs[scores < fit.noise_factor * fit.threshold] = -np.inf
        return logs

    @cached_property
    def _errors(self) -> ProportionalErrors:
        return ProportionalErrors.of(self.fit.variances, self.fit.prediction.signal)

    @cached_property
    def _beside_fewer(self) -> Covariance:
        background = self.fit.background_covariance
        moves = self.fewer.spreads[:, None, None] * self.fewer.prediction.jacobian
        return background.with_shared(np.concatenate([background.shared, moves]))

    @property
    def log_odds(self) -> float:
        """The prior odds on so many lesions of these kinds, in this order, and on the flaws."""
        fit = self.fit
        expected = lesions_per_log_radius(fit.model.rig, fit.posterior.rate) * math.log(RADII[1] / RADII[0])
        each = [kind.kind_probability * (expected if fit.posterior.is_count_free else 1) for kind in self.kinds]
        return math.log(math.prod(each)) - fit.variances.penalty / 2


def _spreads(kind: Lesion) -> np.ndarray:
    return np.repeat([STRETCH_SPREAD, kind.contrast.spread], [len(kind.stretch), kind.contrast.is_free])


def _in_ball(count: int, dim: int, random: np.random.Generator) -> np.ndarray:
    """Uniform, as the shadow of a sphere that has two more dimensions."""
    normal = random.standard_normal((count, dim + 2))
    return normal[:, 2:] / np.linalg.norm(normal, axis=1, keepdims=True)
