"""The density of a whitened residual, under the generalised normal law that suits it best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .covariance import Covariance

GAUSSIAN = (2,)
# Bounded noise, such as the paper's or a converter's rounding, pins a shape down better than Gaussian noise of its
# size, and a higher power of the residual uses that.
PERHAPS_BOUNDED = (2, 4, 8)
# -2 log of the prior odds on another power than 2, which Gaussian noise almost never overcomes.
_PENALTY = 20


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Independent errors with the density exp(-|r / width|^power), and normal shared coefficients.

    Errors count as larger than the covariance says for as long as the residual is. So a prior is strong while a fit is
    poor, and relaxes as the fit improves.

    Attributes
    ----------
    cost : float
        -2 log likelihood, without the covariance's determinant and the factor 2π.
    slopes, curvatures : array
        Half its first and second derivatives by each entry of the whitened residual.
    """

    power: int
    cost: float
    slopes: np.ndarray
    curvatures: np.ndarray

    @classmethod
    def of(cls, whitened: np.ndarray, covariance: Covariance, powers: Sequence[int] = GAUSSIAN) -> "Likelihood":
        count, square = covariance.count, float(whitened @ whitened)
        variance = max(square / count, 1)
        laws = [cls(2, float(gaussian_cost(square, count)), whitened / variance, 0 * whitened + 1 / variance)]
        errors, coefficients = np.split(whitened, [covariance.roots.size])
        for power in powers[1:]:
            moment = float(np.sum(errors**power))
            width = max(
                (power * moment / count) ** (1 / power), math.sqrt(math.gamma(1 / power) / math.gamma(3 / power))
            )
            scale = 2 * width * math.gamma(1 + 1 / power) / math.sqrt(2 * math.pi)
            cost = 2 * moment / width**power + 2 * count * math.log(scale) + coefficients @ coefficients + _PENALTY
            weights = power * (errors / width) ** (power - 2) / width**2
            slopes = np.append(weights * errors, coefficients)
            laws.append(cls(power, float(cost), slopes, np.append((power - 1) * weights, np.ones(len(coefficients)))))
        return min(laws, key=lambda law: law.cost)


def gaussian_cost(squares: np.ndarray | float, count: int) -> np.ndarray:
    """The `cost` for the power 2, of whitened residuals of `count` readings that have these squared lengths."""
    variances = np.maximum(squares / count, 1)
    return squares / variances + count * np.log(variances)
