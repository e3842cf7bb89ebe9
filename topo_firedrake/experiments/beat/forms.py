"""The weak form of:  ∂u/∂t - div(K grad u) + c χ I(u, w) = f p(t)  in Ω,  K grad u · n = 0  on ∂Ω.

Its other terms are in physics/medium.py. The recovery variable w does not diffuse, so it is stepped node by node.
"""

from ufl import Form, Measure
from ufl.core.expr import Expr

from ...physics.medium import Medium


def capacity(rate: Expr, v: Expr, dx: Measure) -> Form:
    """∫ ∂u/∂t v"""
    return rate * v * dx


def reaction(medium: Medium, current: Expr, v: Expr, dx: Measure) -> Form:
    """∫ c χ I v"""
    return medium.reaction * (1 - medium.indicator) * current * v * dx
