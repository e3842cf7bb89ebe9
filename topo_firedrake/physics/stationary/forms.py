"""The weak form of:  -div(K grad u) + c χ u³ = f  in Ω,  K grad u · n = 0  on ∂Ω."""

from dataclasses import dataclass

import ufl
from ufl import Form, Measure, dot, grad
from ufl.core.expr import Expr


@dataclass(frozen=True)
class Medium:
    """`indicator` is 1 in the inclusions and 0 outside; values between them blend the two tissues."""

    outside: Expr
    inside: Expr
    reaction: Expr
    indicator: Expr

    @property
    def contrast(self) -> Expr:
        """K_out - k_in I"""
        return self.outside - self.inside * (ufl.Identity(self.outside.ufl_shape[0]) if self.outside.ufl_shape else 1)

    @property
    def conductivity(self) -> Expr:
        """K: the healthy tensor outside, and k_in I inside."""
        return self.outside - self.indicator * self.contrast


def diffusion(medium: Medium, u: Expr, v: Expr, dx: Measure) -> Form:
    """∫ K grad u · grad v"""
    return dot(medium.conductivity * grad(u), grad(v)) * dx


def reaction(medium: Medium, u: Expr, v: Expr, dx: Measure) -> Form:
    """∫ c χ u³ v"""
    return medium.reaction * (1 - medium.indicator) * u**3 * v * dx


def load(source: Expr, v: Expr, dx: Measure) -> Form:
    """∫ f v"""
    return source * v * dx


def anchored_load(density: Expr, displacement: Expr, v: Expr, dx: Measure) -> Form:
    """∫ f v for a density that the cells carry with them, less what the mesh's displacement adds to first order."""
    return load(density, v - dot(grad(v), displacement), dx)
