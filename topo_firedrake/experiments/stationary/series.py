"""The healthy potential in another tissue, from arrays.

With the conductivity times κ and the reaction times ρ, U is W / κ, where W is the potential for the first conductivity
and the reaction times ρ / κ³. So beside that factor U has one variable, t = log ρ / κ³, and with fibres a second: a,
the logarithm of the anisotropy's factor.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from ...limits import TINY

# At this order a tissue that is 20% off leaves a millionth of U.
_ORDER = 4
# The series converges up to about π. Each term is at most half the last up to here, and no variable goes further.
REACH = 1.6


@cache
def powers(variables: int) -> np.ndarray:
    """Of t and a in each term, by rising order."""
    return np.array([(n - a, a) for n in range(_ORDER + 1) for a in range(n + 1 if variables == 2 else 1)])


@dataclass(frozen=True, eq=False)
class Series:
    """One source's W, in powers of t and a."""

    readings: np.ndarray  # terms × (value, slopes and second derivatives along the boundary) × samples
    states: np.ndarray  # this rank's nodes × the terms after the first
    operators: np.ndarray  # terms × cosines × cosines: the Jacobian of the equation, between a few smooth functions

    def weights(self, place: np.ndarray) -> np.ndarray:
        return np.prod(place**self._powers, axis=1)

    def at(self, place: np.ndarray) -> np.ndarray:
        return np.tensordot(self.weights(place), self.readings, 1)

    def gradient(self, place: np.ndarray) -> np.ndarray:
        """Of the values, by t and by a."""
        lowered = np.maximum(self._powers - np.eye(2, dtype=int)[:, None], 0)
        return self._powers.T * np.prod(place**lowered, axis=2) @ self.readings[:, 0]

    def remainder(self, place: np.ndarray) -> np.ndarray:
        """An estimate of the values' error."""
        last = self.weights(place) * (self._powers.sum(axis=1) == _ORDER)
        return np.abs(place).max() / REACH * last @ self.readings[:, 0]

    def added_kernel(self, place: np.ndarray) -> np.ndarray:
        """What the Neumann functions gain, between the cosines. Their change is far smoother than they are."""
        return np.linalg.inv(np.tensordot(self.weights(place), self.operators, 1)) - np.linalg.inv(self.operators[0])

    def reshaping(self, place: np.ndarray) -> float:
        """The fraction by which U changes its shape, and so about the one by which the Neumann functions do."""
        before, after = self.readings[0, 0], self.at(place)[0]
        return float(np.std(after - before) / max(np.std(before), np.std(after), TINY))

    @property
    def _powers(self) -> np.ndarray:
        return powers(1 if len(self.readings) == _ORDER + 1 else 2)
