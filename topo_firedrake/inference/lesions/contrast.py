"""A lesion's conductivity over the tissue's: as the case states it, or one more parameter."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...model.tissue import TYPICAL_CONTRAST, Tissue
from .lesion import Prior

# The spread of the logarithm where nothing is known: from a typical contrast, 0.02 to 1 holds 95%.
_SPREAD = 1.0
# An object on a bench mostly blocks or shorts the current. Where the data tell its contrast, they overrule this.
_OBJECT, _OBJECT_SPREAD = 0.02, 1.0
# Its interval reaches at most this many spreads.
_WIDEST = 3
# Beyond this factor either way the signal hardly depends on the contrast, so a doubted one starts within it.
_SATURATED = 10
# The signal is roughly linear over this change of the logarithm.
_LINEAR = 1.0
# A spread that holds a contrast in place; and the contrast nearest to 1 that still counts as an inclusion.
_HELD, _FAINTEST = 1e-4, 0.8
# A contrast stands as stated if another changes a disc's polarization by less than the first factor, which a
# prediction's errors can do. Corners polarise more than any ellipse, by up to the second.
_NEAR, _CORNERS = 1.06, 1.25
# An interval reaches this many standard deviations.
_Z = 1.96
# The contrast of a perfect conductor, as a finite number: more than copper's in tap water.
PERFECT = 1e12


@dataclass(frozen=True)
class Contrast:
    """`value` is None while the case's holds. Once it is free, its logarithm has the `spread` around `expected`'s.

    The selection may free the `doubted` one that a case states, and give it up again.
    """

    value: float | None = None
    expected: float = TYPICAL_CONTRAST
    spread: float = _SPREAD
    doubted: float | None = None
    is_either: bool = False  # whether a lesion may also be of the other kind, with the reciprocal

    @classmethod
    def of(cls, tissue: Tissue, tolerance: float | None) -> Self:
        stated = tissue.inside / tissue.conductivity
        if isinstance(tissue.inclusion_conductivity, str):
            return cls(stated, stated)
        if tolerance is None:
            return cls(None, min(max(stated, 1 / _SATURATED), _SATURATED), doubted=stated)
        return cls(stated, stated, max(tolerance, _HELD)) if tolerance else cls()

    @classmethod
    def either(cls) -> Self:
        """For an object that may conduct worse or better than its surroundings."""
        return cls(_OBJECT, _OBJECT, _OBJECT_SPREAD, is_either=True)

    def opposite(self) -> Self:
        assert self.value is not None
        return replace(self, value=1 / self.value, expected=1 / self.expected)

    @property
    def is_better(self) -> bool:
        """Whether it may be of either kind, and conducts better than the tissue."""
        return self.is_either and (self.value or 0) > 1

    @classmethod
    def held_at(cls, value: float) -> Self:
        return cls(value, value, _HELD)

    def interval(self, reach: float) -> tuple[float, float]:
        """For this reach of the logarithm. It stops short of 1, where an inclusion of any size would not show."""
        assert self.value is not None
        if self.is_either:  # where the signal no longer depends on it, the prior still holds
            reach = min(reach, _WIDEST * self.spread)
        low, high = self.value * math.exp(-reach), self.value * math.exp(reach)
        if self.value < 1:
            return low, min(high, max(_FAINTEST, self.value))
        return max(low, min(1 / _FAINTEST, self.value)), high

    def allowed(self, reach: float) -> tuple[float, float]:
        """The interval, with its far end as far as the data alone allow, unless the case states a tolerance.

        The signal hardly tells a strong contrast from a perfect one, so there only the prior would end it.
        """
        assert self.value is not None
        low, high = self.interval(reach)
        if not reach or (self.spread < _SPREAD and not self.is_either):
            return low, high
        side = 1 if self.value < 1 else -1
        precision = (_Z / reach) ** 2 - self.spread**-2
        pull = max(side * math.log(self.expected / self.value), 0) / self.spread**2
        end = _farthest(self.value**side, precision, pull)
        return (min(low, end), high) if side > 0 else (low, max(high, 1 / max(end, 1 / PERFECT)))

    @property
    def scales(self) -> list[float]:
        return [] if self.value is None else [_LINEAR]

    def added_to(self, prior: Prior) -> Prior:
        """A lesion's whole prior, from that of its other parameters."""
        if self.value is None:
            return prior
        deviation, rows = math.log(self.value / self.expected) / self.spread, np.pad(prior.rows, (0, 1))
        rows[-1, -1] = 1 / self.spread
        return Prior(prior.cost + deviation**2, np.append(prior.deviation, deviation), rows)

    def moved(self, step: float) -> Self:
        return self if self.value is None else replace(self, value=self.value * math.exp(step))

    def is_near_stated(self, *, is_round: bool) -> bool:
        if self.value is None or self.doubted is None:
            return False
        free, stated = ((1 - contrast) / (1 + contrast) for contrast in (self.value, self.doubted))
        return free * stated > 0 and 1 / _NEAR < free / stated < (_NEAR if is_round else _CORNERS)

    def richer(self) -> list[Self]:
        return [replace(self, value=self.expected)] if self.doubted and self.value is None else []

    def simpler(self) -> list[Self]:
        return [replace(self, value=None)] if self.doubted and self.value is not None else []


def _farthest(value: float, precision: float, pull: float) -> float:
    """The least contrast that the data allow, from one below 1 whose logarithm they give this `precision`.

    The prior holds it up with the force `pull`. The signal is linear in the polarization, which is 1 for an insulator.
    """
    if precision <= 0:
        return 0.0
    reach = _Z / math.sqrt(precision) + pull / precision
    polarization = (1 - value) / (1 + value) + 2 * value / (1 + value) ** 2 * reach
    return max((1 - polarization) / (1 + polarization), 0.0)


STATED = Contrast()
