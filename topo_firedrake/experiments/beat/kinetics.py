"""The cells' kinetics: all that another model with one recovery variable has to replace.

    ∂u/∂t = -c I(u, w),    ∂w/∂t = R(u, w)

The formulas are plain arithmetic, so they serve arrays, UFL, and sympy, which differentiates them and writes their C.
Rest is u = w = 0, and the peak is near u = 1.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

if TYPE_CHECKING:
    from ufl.core.expr import Expr

Field = TypeVar("Field", np.ndarray, "Expr")
# The relative step of the differences by a constant.
NUDGE = 1e-6


@dataclass(frozen=True)
class Kinetics:
    """Aliev and Panfilov's, at a constant rate of recovery."""

    threshold: float
    recovery: float

    def current(self, u: Field, w: Field) -> Field:
        """I"""
        return u * ((u - self.threshold) * (u - 1) + w)

    def growth(self, u: Field, w: Field) -> Field:
        """R"""
        return self.recovery * (u * (1 + self.threshold - u) - w)

    def nudged(self, name: str) -> "Kinetics":
        return replace(self, **{name: getattr(self, name) * (1 + NUDGE)})

    def front(self, conductivity: float, reaction: float) -> tuple[float, float]:
        """The width δ and the speed v of a plane front, u = 1 / (1 + exp((x - v t) / δ)), if recovery is slow."""
        return math.sqrt(2 * conductivity / reaction), math.sqrt(2 * conductivity * reaction) * (0.5 - self.threshold)
