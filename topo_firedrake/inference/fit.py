"""Some lesions, and how well they explain a recording."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, combinations, pairwise
from typing import Generic

import numpy as np

from .experiment import Experiment, Prediction
from .flaws import NO_FLAWS, Flaws
from .lesions.lesion import L, Prior
from .likelihood import GAUSSIAN, Likelihood
from .scan import as_normal
from .whitening import Whitening

# What a lesion can imitate is judged under priors this many times wider, since real shapes often are.
_WIDER = 3
# A parameter that the data leave free counts as known to this many of its scales, which keeps rounding from choosing.
_FREE = 30


@dataclass(frozen=True, eq=False)
class Fit(Generic[L]):
    """`measured` is the recording's signal, less the part of the `flaws` that is not linear.

    `watch` sees each fit that takes a new prediction, and may raise.
    """

    experiment: Experiment[L]
    measured: np.ndarray
    whitening: Whitening
    prediction: Prediction
    lesions: Sequence[L] = ()
    powers: Sequence[int] = GAUSSIAN
    watch: Callable[["Fit[L]"], None] | None = None
    flaws: Flaws = NO_FLAWS

    def with_lesions(self, lesions: Sequence[L]) -> "Fit[L]":
        fit = replace(self, lesions=lesions, prediction=self.experiment.predict(lesions))
        if self.watch is not None:
            self.watch(fit)
        return fit

    def without(self, index: int) -> "Fit[L]":
        """With one lesion's contribution taken away, which needs no new prediction."""
        lesions, contributions = list(self.lesions), list(self.prediction.contributions)
        del lesions[index]
        signal = self.prediction.signal - contributions.pop(index).signal
        jacobian = np.delete(self.prediction.jacobian, self.slices[index], axis=0)
        return replace(self, lesions=lesions, prediction=Prediction(signal, jacobian, contributions))

    @cached_property
    def scales(self) -> np.ndarray:
        return np.concatenate([[], *(lesion.scales for lesion in self.lesions)])

    @cached_property
    def slices(self) -> list[slice]:
        """Where each lesion's parameters are among all."""
        return [slice(*ends) for ends in pairwise([0, *accumulate(len(lesion.scales) for lesion in self.lesions)])]

    @cached_property
    def residual(self) -> np.ndarray:
        return self.whitening(self.measured - self.prediction.signal)

    @property
    def cleaned(self) -> np.ndarray:
        """The measured signal less the flaws' effect; NaN where a reading is missing or left out."""
        cleaned = np.where(self.whitening.is_alive, self.measured - self.flaws.effect, np.nan)
        cleaned[:, self.flaws.loose] = np.nan
        return cleaned

    @cached_property
    def jacobian(self) -> np.ndarray:
        """One whitened row per parameter."""
        return self.whitening(self.prediction.jacobian)

    @cached_property
    def strengths(self) -> np.ndarray:
        """The length of each lesion's signal, in units of the errors."""
        return np.array([np.linalg.norm(self.whitening(own.signal)) for own in self.prediction.contributions])

    @property
    def signal_error(self) -> float:
        """The length of the error that the prediction may have, in the same units."""
        return float(self.strengths @ [own.error + self.flaws.distortion for own in self.prediction.contributions])

    @property
    def irregularity(self) -> float:
        return float(self.strengths @ [lesion.irregularity for lesion in self.lesions])

    @property
    def is_rough(self) -> bool:
        """Whether the experiment doubts its own prediction."""
        return any(own.doubts for own in self.prediction.contributions)

    @property
    def crowding(self) -> int:
        return sum(a.crowds(b) for a, b in combinations(self.lesions, 2))

    @cached_property
    def chi_square(self) -> float:
        return float(self.residual @ self.residual)

    def likelihood_under(self, powers: Sequence[int]) -> Likelihood:
        return Likelihood.best(self.residual[self.whitening.alive], powers, self.whitening.least_scale)

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.likelihood_under(self.powers)

    @cached_property
    def prior(self) -> Prior:
        priors = [lesion.prior for lesion in self.lesions]
        deviation = np.concatenate([[], *(prior.deviation for prior in priors)])
        rows, end = np.zeros((len(self.scales), len(deviation))), 0
        for own, prior in zip(self.slices, priors, strict=True):
            start, end = end, end + len(prior.deviation)
            rows[own, start:end] = prior.rows
        return Prior(sum(prior.cost for prior in priors), deviation, rows)

    @property
    def cost(self) -> float:
        """-2 log posterior."""
        return self.likelihood.cost + self.prior.cost

    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """Half the cost's Gauss-Newton Hessian, and half its gradient reversed."""
        (slopes, curvatures), (_, deviation, rows) = self.likelihood.derivatives(self.residual), self.prior
        return self.jacobian * curvatures @ self.jacobian.T + rows @ rows.T, self.jacobian @ slopes - rows @ deviation

    @cached_property
    def directions(self) -> np.ndarray:
        """Rows that span the changes which the parameters can make; orthonormal where no prior holds them back."""
        held = self.likelihood.scale * np.hstack([self.prior.rows / _WIDER, np.diag(1 / (_FREE * self.scales))])
        return np.linalg.qr(np.hstack([self.jacobian, held]).T)[0][: len(self.residual)].T

    @cached_property
    def freedom(self) -> int:
        """The number of readings, less that of the parameters which they determine."""
        return self.whitening.count - (round(np.vdot(self.directions, self.directions)) if self.lesions else 0)

    @property
    def misfit(self) -> float:
        return math.sqrt(self.chi_square / max(self.freedom, 1))

    @property
    def noise_scale(self) -> float:
        """The misfit, except that stated noise is never taken as smaller than stated."""
        return max(self.misfit, self.whitening.least_scale)

    def significance(self, gain: float) -> float:
        """A drop of gain² in χ², to this fit's, as a normal deviate."""
        score = gain / self.noise_scale
        return as_normal(score, self.freedom) if self.whitening.estimated else score
