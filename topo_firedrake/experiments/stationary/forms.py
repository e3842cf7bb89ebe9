"""The weak form of:  -div(K grad u) + c χ u³ = f  in Ω,  K grad u · n = 0  on ∂Ω."""

from ufl import Form, Measure
from ufl.core.expr import Expr

from ...physics.medium import Medium, diffusion


def reaction(medium: Medium, u: Expr, v: Expr, dx: Measure) -> Form:
    """∫ c χ u³ v"""
    return medium.reaction * (1 - medium.indicator) * u**3 * v * dx


def operator(medium: Medium, u: Expr, v: Expr, dx: Measure) -> Form:
    """All but the source."""
    return diffusion(medium, u, v, dx) + reaction(medium, u, v, dx)
