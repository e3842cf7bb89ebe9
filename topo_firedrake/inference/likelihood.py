"""How likely a whitened residual is, when the size of the noise, and perhaps its law, are known only from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

GAUSSIAN = (2,)
# Bounded noise, such as the paper's or a converter's rounding, pins a fit down better than Gaussian noise of its
# size, and a higher power of the residual uses that.
PERHAPS_BOUNDED = (2, 4, 8)
# Least squares stays unless another power lowers the cost by this much, which Gaussian noise next to never does.
_DOUBT = 20
# Only a residual that is down to this multiple of the noise can show the noise's law.
_DOWN_TO_NOISE = 1.15


@dataclass(frozen=True)
class Likelihood:
    """Noise with the density exp(-|r / width|^power) and standard deviation `scale`. `cost` is -2 log likelihood.

    What is not yet explained counts as noise, so a prior is strong at first and relaxes by itself.
    """

    power: int
    width: float
    scale: float
    cost: float

    @classmethod
    def best(cls, residual: np.ndarray, powers: Sequence[int], least_scale: float) -> "Likelihood":
        if residual @ residual > _DOWN_TO_NOISE**2 * len(residual):
            powers = GAUSSIAN
        return min((cls._of(residual, power, least_scale) for power in powers), key=lambda law: law.cost)

    @classmethod
    def _of(cls, residual: np.ndarray, power: int, least_scale: float) -> "Likelihood":
        unit = math.sqrt(math.gamma(1 / power) / math.gamma(3 / power))
        moment = float((residual**power).sum()) / len(residual)
        width = max((power * moment) ** (1 / power), unit * least_scale)
        cost = 2 * len(residual) * (moment / width**power + math.log(2 * width * math.gamma(1 + 1 / power)))
        return cls(power, width, width / unit, cost if power == 2 else cost + _DOUBT)

    def derivatives(self, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Half the cost's first and second derivative by each entry."""
        weights = self.power * (residual / self.width) ** (self.power - 2) / self.width**2
        return weights * residual, (self.power - 1) * weights
