"""What a set of outlines costs: its misfit under the noise, its roughness, and its number of inclusions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.case import Noise
from .fit import Fit
from .lesions.outline import PARAMETERS, Outline
from .whitening import NoiseModel, Weights

# The outlines' polygons and meshes reproduce a signal to about this fraction of itself.
_SIGNAL_ERROR = 2e-3
# Bounded noise, such as the paper's or a converter's rounding, pins a fit down better than Gaussian noise of its
# size, and a higher power of the residual uses that. Least squares stays unless another power wins by _DOUBT.
_POWERS = (2, 4, 8)
_DOUBT = 20


def outline_weights(fit: Fit, noise: Noise | None, spread: np.ndarray) -> Weights:
    """Weights that stay fixed for the whole run, so that all iterates are judged by one objective."""
    model, alive = fit.model, fit.weights.roots > 0
    # A neighbour has nearly the same signal but its own noise.
    nearby = np.where(alive[:, model.neighbours], fit.data[:, model.neighbours], fit.signal)
    errors = np.hypot(model.error.std(axis=1), _SIGNAL_ERROR * fit.data.std(axis=1))
    offsets = np.hypot(model.offset_errors, _SIGNAL_ERROR * np.abs(fit.data).mean(axis=1))
    return NoiseModel(noise, alive, errors, offsets, spread).weights(
        model.healthy + nearby, (fit.data - nearby) / 2**0.5
    )


@dataclass(frozen=True)
class Likelihood:
    """Noise with the density exp(-|r / width|^power) and standard deviation `scale`. `cost` is -2 log likelihood."""

    power: int
    width: float
    scale: float
    cost: float

    @classmethod
    def of(cls, residual: np.ndarray, power: int, least_scale: float) -> "Likelihood":
        unit = math.sqrt(math.gamma(1 / power) / math.gamma(3 / power))
        moment = float(np.mean(residual**power))
        width = max((power * moment) ** (1 / power), unit * least_scale)
        cost = 2 * len(residual) * (moment / width**power + math.log(2 * width * math.gamma(1 + 1 / power)))
        return cls(power, width, width / unit, cost + _DOUBT * (power != 2))


@dataclass(frozen=True, eq=False)
class Iterate:
    """`signal` is the prediction less the healthy tissue's; `residual` and `jacobian` are whitened."""

    outlines: Sequence[Outline]
    signal: np.ndarray
    residual: np.ndarray
    jacobian: np.ndarray
    weights: Weights
    price: float  # of each inclusion

    @property
    def misfit(self) -> float:
        return math.sqrt(self.residual @ self.residual / self.weights.count)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The likeliest law of the noise. Only a residual that is down to the noise can show that law."""
        values = self.residual[self.weights.roots.ravel() > 0]
        powers = _POWERS if self.misfit < 1.15 else _POWERS[:1]
        return min(
            (Likelihood.of(values, power, self.weights.least_scale) for power in powers), key=lambda law: law.cost
        )

    @property
    def scale(self) -> float:
        """What is not yet explained counts as noise, so the penalty is strong at first and relaxes by itself."""
        return self.likelihood.scale

    @property
    def objective(self) -> float:
        """-2 log posterior."""
        return self.likelihood.cost + sum(outline.penalty + self.price for outline in self.outlines)

    @cached_property
    def penalty_model(self) -> tuple[np.ndarray, np.ndarray]:
        hessian, gradient = np.zeros((len(self.jacobian),) * 2), np.zeros(len(self.jacobian))
        for index, outline in enumerate(self.outlines):
            own = slice(index * PARAMETERS, (index + 1) * PARAMETERS)
            hessian[own, own], gradient[own] = outline.penalty_model()
        return hessian, gradient

    @cached_property
    def normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        power, width = self.likelihood.power, self.likelihood.width
        weights = power * (self.residual / width) ** (power - 2) / width**2
        hessian, gradient = self.penalty_model
        return (power - 1) * self.jacobian * weights @ self.jacobian.T + hessian, self.jacobian @ (
            weights * self.residual
        ) - gradient

    @property
    def metric(self) -> np.ndarray:
        return np.diag(np.repeat([outline.size**-2 for outline in self.outlines], PARAMETERS))
