"""What a rig can see: the least lesion that is detected, and how well one is placed."""

import math
from dataclasses import dataclass

import numpy as np

from ...geometry.points import ball_measure, equivalent_radius
from ...limits import TINY
from ...model.results import Resolution
from ..forward import FullModel, Rig
from ..lesions.ellipsoid import Lesion
from ..posterior.count import even_odds_score, normal_quantile
from ..posterior.fit import Fit

# An inclusion counts as detectable if it is found this often.
POWER = 0.95
# In half-widths of the domain: the radius of a small inclusion wherever one has to be assumed, the paper's in 2D, and
# one so small that its extent plays no part.
_TYPICAL_RADIUS, _POINTLIKE = {2: 0.04, 3: 0.1}, 1e-3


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

    @classmethod
    def at(cls, fit: Fit, point: np.ndarray) -> "Sensitivity":
        model = fit.model.expansion if isinstance(fit.model, FullModel) else fit.model
        surface = model.rig.surface
        lesion = Lesion(surface, point, _POINTLIKE * surface.half_width, contrast=fit.posterior.contrast)
        prediction = model.predict([lesion])
        rows = fit.background_covariance.whiten(np.concatenate([prediction.signal[None], prediction.jacobian]))
        length = float(np.linalg.norm(rows[0])) + TINY
        score = length / fit.noise_factor / ball_measure(lesion.radius, surface.dim)
        return cls(fit, lesion, score, rows[1:] / length @ rows[1:].T / length)

    @property
    def threshold(self) -> float:
        """The z-score from which a lesion there is reported."""
        posterior, spreads = self.fit.posterior, self.lesion.prior.spreads
        # Lesions that are not round, or have another contrast, add about half of their share of the prior to the odds.
        rate, kinds = posterior.rate, math.sqrt(self.lesion.kind_probability / (1 + posterior.contrast.is_either))
        information = np.maximum(np.linalg.eigvalsh(spreads * self.information * spreads[:, None]), 0)
        return even_odds_score(self.fit.model.rig, rate, information, kinds)

    @property
    def detectable_radius(self) -> float:
        return float(equivalent_radius((self.threshold + normal_quantile(1 - POWER)) / self.score, self.lesion.dim))

    def position_error(self, radius: float) -> float:
        """The Cramér-Rao bound for a lesion of this size, which is not known to the fit; at most the domain's width."""
        dim, spreads = self.lesion.dim, self.lesion.prior.spreads
        precisions = np.append(np.zeros(dim + 1), spreads[dim + 1 :] ** -2)
        information = (self.score * ball_measure(radius, dim)) ** 2 * self.information + np.diag(precisions)
        _, values, vectors = np.linalg.svd(information)
        error = np.sqrt(np.sum(vectors[:, :dim] ** 2 / np.maximum(values, TINY)[:, None]))
        return self.lesion.surface.half_width * min(float(error), 2)


def resolution_of(fit: Fit, radius: float | None) -> Resolution:
    """At every candidate, under this fit's noise and flaws. `radius` is that of the lesion to be placed."""
    rig, radius = fit.model.rig, radius or typical_radius(fit.model.rig)
    sensitivities = [Sensitivity.at(fit, point) for point in rig.candidates]
    radii, errors = np.transpose([(own.detectable_radius, own.position_error(radius)) for own in sensitivities])
    return Resolution(rig.candidates, radii, errors, radius, fit.posterior.rate, rig.surface, rig.samples, rig.comm)
