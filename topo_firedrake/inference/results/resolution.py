"""What a rig can see: the least lesion that is detected, and how well one is placed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...geometry.points import ball_measure, equivalent_radius
from ...limits import TINY
from ...model.results import Resolution
from ..forward import BatchModel, ForwardModel, FullModel, Rig
from ..lesions.batch import Ellipsoids
from ..lesions.ellipsoid import Lesion
from ..posterior.count import even_odds_score, normal_quantile
from ..posterior.fit import Fit
from ..posterior.target import RADII

# An inclusion counts as detectable if it is found this often.
POWER = 0.95
# Radii in half-widths of the domain: by dimension, that of a small inclusion wherever one has to be assumed (the
# paper's in 2D); and one so small that its extent plays no part.
_TYPICAL_RADIUS, _POINTLIKE = {2: 0.04, 3: 0.1}, 1e-3
# Every map fails at the wall and in blind spots. It earns a warning if it fails in more than this share of the domain.
_MOST = 0.5
# Where a signal depends on the size, so many radii are tried, and their parts in the tissue measured at so many points.
_SIZES, _PART_POINTS = 10, 200
# Where each radius takes a solve, only so many are tried.
_SOLVES = 3


def typical_radius(rig: Rig) -> float:
    return _TYPICAL_RADIUS[rig.surface.dim] * rig.surface.half_width


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """To a small disc or ball at one point, under a fit's noise and flaws.

    Attributes
    ----------
    score : float
        The z-score of its signal, per unit of measure.
    information : array (parameters, parameters)
        Its Fisher information at a z-score of 1.
    """

    fit: Fit
    lesion: Lesion
    score: float
    information: np.ndarray

    @staticmethod
    def at(fit: Fit, point: np.ndarray, radius: float | None = None) -> "Sensitivity":
        model = _cheapest(fit)
        kind = _SizedSensitivity if isinstance(model, BatchModel | FullModel) else Sensitivity
        surface = model.rig.surface
        radius = radius or (typical_radius(model.rig) if kind is _SizedSensitivity else _POINTLIKE * surface.half_width)
        lesion = Lesion(surface, surface.held(point), radius, contrast=fit.posterior.contrast)
        prediction = model.predict([lesion])
        rows = fit.background_covariance.whiten(np.concatenate([prediction.signal[None], prediction.jacobian]))
        length = float(np.linalg.norm(rows[0])) + TINY
        score = length / fit.noise_factor / ball_measure(lesion.radius, surface.rank)
        return kind(fit, lesion, score, rows[1:] / length @ rows[1:].T / length)

    @property
    def threshold(self) -> float:
        """The z-score from which a lesion there is reported."""
        posterior, spreads = self.fit.posterior, self.lesion.prior.spreads
        # Lesions that are not round, or have another contrast, add about half of their share of the prior to the odds.
        rate, kinds = posterior.rate, math.sqrt(self.lesion.kind_probability / (1 + posterior.contrast.is_either))
        information = np.maximum(np.linalg.eigvalsh(spreads * self.information * spreads[:, None]), 0)
        return even_odds_score(self.fit.model.rig, rate, information, kinds)

    @property
    def _needed(self) -> float:
        """The true z-score at which the fitted one passes the threshold with the probability `POWER`."""
        return self.threshold + normal_quantile(1 - POWER)

    @property
    def detectable_radius(self) -> float:
        return float(equivalent_radius(self._needed / self.score, self.lesion.surface.rank))

    def position_error(self, radius: float) -> float:
        """The Cramér-Rao bound for a lesion of this size, which is not known to the fit; at most the domain's width."""
        dim, spreads = self.lesion.dim, self.lesion.prior.spreads
        precisions = np.append(np.zeros(dim + 1), spreads[dim + 1 :] ** -2)
        information = (self.score * ball_measure(radius, dim)) ** 2 * self.information + np.diag(precisions)
        _, values, vectors = np.linalg.svd(information)
        error = np.sqrt(np.sum(vectors[:, :dim] ** 2 / np.maximum(values, TINY)[:, None]))
        return self.lesion.surface.half_width * min(float(error), 2)


class _SizedSensitivity(Sensitivity):
    """For a model that holds at any size, and whose signal is not in proportion to the measure."""

    @property
    def detectable_radius(self) -> float:
        """That of the part in the tissue. Beyond the largest ball, it is extrapolated by the measure."""
        fit, lesion = self.fit, self.lesion
        if not isinstance(model := _cheapest(fit), BatchModel):
            return self._by_solves(model)
        radii = lesion.surface.half_width * np.geomspace(*RADII, _SIZES)
        balls = Ellipsoids.balls(np.tile(lesion.center, (_SIZES, 1)), radii, lesion.contrast.expected)
        scores = np.linalg.norm(fit.background_covariance.whiten(model.predict_many(balls)), axis=1) / fit.noise_factor
        scores, needed = np.maximum.accumulate(scores) + TINY, self._needed
        logs = np.log(balls.parts(model.rig.voxels, _PART_POINTS)[0] + TINY)
        measure = np.exp(np.interp(math.log(needed), np.log(scores), logs)) * max(needed / scores[-1], 1)
        return float(equivalent_radius(measure, lesion.dim))

    def _by_solves(self, model: ForwardModel) -> float:
        """Each solve corrects the radius, as if the signal went with the measure."""
        lesion, rank, largest = self.lesion, self.lesion.surface.rank, 2 * self.lesion.surface.half_width
        radius, needed = min(super().detectable_radius, largest), self._needed
        for _ in range(_SOLVES):
            signal = model.predict([replace(lesion, radius=min(radius, largest / 2))]).signal
            score = np.linalg.norm(self.fit.background_covariance.whiten(signal)) / self.fit.noise_factor
            radius = min(radius * float(needed / max(score, needed / 2**rank)) ** (1 / rank), largest)
        return radius

    def position_error(self, radius: float) -> float:
        sized = self if radius == self.lesion.radius else self.at(self.fit, self.lesion.center, radius)
        return Sensitivity.position_error(sized, radius)


def _cheapest(fit: Fit) -> ForwardModel:
    return fit.model.expansion if isinstance(fit.model, FullModel) else fit.model


def require_room(radius: float, room: float) -> None:
    """`room` bounds the radius of any disc or ball in the domain."""
    if radius > room:
        raise InputError(
            f"an inclusion of radius {radius:g} does not fit in the domain, which has no room for one above "
            f"{room:.3g}; give a smaller radius, in the case's unit"
        )


def resolution_of(fit: Fit, radius: float | None) -> Resolution:
    """At every candidate, under this fit's noise and flaws. `radius` is that of the lesion to be placed."""
    rig = fit.model.rig
    # The deepest point of the domain may lie in the middle of a cell of candidates.
    spacing = (rig.surface.enclosed_measure / len(rig.candidates)) ** (1 / rig.surface.rank)
    room = float(rig.depths.max()) + spacing * math.sqrt(rig.surface.dim) / 2
    room = RADII[1] * rig.surface.half_width if fit.posterior.may_cross else room
    require_room(radius or 0, room)
    radius = radius or typical_radius(rig)
    sensitivities = [Sensitivity.at(fit, point) for point in rig.candidates]
    radii, errors = np.transpose([(own.detectable_radius, own.position_error(radius)) for own in sensitivities])
    warnings = list(_warnings(fit, radius, room, radii, errors))
    errors = errors if radius >= radii.min() else np.full_like(errors, np.inf)
    shown = rig.surface, rig.samples, rig.comm
    return Resolution(rig.candidates, radii, errors, radius, fit.posterior.rate, *shown, warnings=warnings)


def _warnings(fit: Fit, radius: float, room: float, radii: np.ndarray, errors: np.ndarray) -> Iterator[str]:
    """The maps hold for an inclusion that is small, clear of the wall, and well above the noise."""
    rig = fit.model.rig
    name, width = f"an inclusion of radius {radius:.3g}", 2 * rig.surface.half_width
    if radius < radii.min():
        yield (
            f"{name} is detectable nowhere, so it has no position error; the smallest that is detectable anywhere has "
            f"a radius of {radii.min():.3g}"
        )
    elif (share := np.mean(radius < radii)) > _MOST:
        yield (
            f"{name} is not detectable in {share:.0%} of the domain, and its position error may be far larger there "
            "than the map shows; choose a larger radius"
        )
    if radius >= radii.min() and (count := np.count_nonzero(errors >= width)):
        yield (
            f"the position of {name} is undetermined at {count} of the {len(errors)} places; there the map gives the "
            f"domain's width, {width:.3g}, as the error"
        )
    if (share := np.mean(radius > rig.depths)) > _MOST and not fit.posterior.may_cross:
        yield (
            f"{name} would cross the wall in {share:.0%} of the domain. The position error is the bound for a small "
            "one clear of the wall, and does not hold there; choose a smaller radius"
        )
    if (share := np.mean(radii > room)) > _MOST:
        yield (
            f"in {share:.0%} of the domain no inclusion that fits in it is detectable, and the detectable radius there "
            "is only extrapolated from small ones; check [noise] and [tolerances], or add sources or electrodes"
        )
