"""The weak form of:  div(K grad u) = 0  in Ω,  with no flux between the electrodes, and on electrode e

    u + z_e K grad u · n = V_e,      ∫_e K grad u · n = I_e

The contact's term also serves with u - V_e for u, and v less its own electrode potential for v.
"""

from ufl import Form, Measure, dot, grad
from ufl.core.expr import Expr


def conduction(conductivity: Expr, u: Expr, v: Expr, dx: Measure) -> Form:
    """∫ K grad u · grad v"""
    return dot(conductivity * grad(u), grad(v)) * dx


def contact(admittance: Expr, u: Expr, v: Expr, ds: Measure) -> Form:
    """∫ u v / z, where the admittance 1 / z is zero between the electrodes."""
    return admittance * u * v * ds
