"""The terms that the weak forms of all experiments share: conduction through tissue with lesions, and a source."""

from dataclasses import dataclass

import ufl
from ufl import Form, Measure, dot, grad
from ufl.core.expr import Expr

from ..limits import TINY

# In units of the level, which is 1 at a lesion's centre: the least and the largest half-width of a smeared interface.
_NARROWEST, _WIDEST = 1e-3, 0.8
# Layers in series count as conducting at least this share as well as healthy tissue. Behind them a better insulator
# blocks the current anyway; within them it would raise the potential, and the reaction would drain the lesion's source.
_LEAST_CONTRAST = 0.02


@dataclass(frozen=True)
class Medium:
    """`indicator` is 1 in the inclusions and 0 outside; values between them blend the two tissues.

    With a `normal`, of any length, they are blended as thin layers across it: in series across, and in parallel along.
    A smeared interface then conducts like a sharp one, to second order in its width.
    """

    outside: Expr
    inside: Expr
    reaction: Expr
    indicator: Expr
    normal: Expr | None = None

    @property
    def contrast(self) -> Expr:
        """K_out - k_in I"""
        return self.outside - self.inside * (ufl.Identity(self.outside.ufl_shape[0]) if self.outside.ufl_shape else 1)

    @property
    def conductivity(self) -> Expr:
        """K: the healthy tensor outside, and k_in I inside."""
        return self.outside - self.indicator * self.contrast


def smeared(level: Expr, reach: Expr) -> Expr:
    """The indicator of level > 0, which rises smoothly within about the distance `reach` on either side."""
    square = reach**2 * dot(grad(level), grad(level)) + _NARROWEST**2
    s = ufl.max_value(-1, ufl.min_value(1, level * ufl.sqrt(1 / square + 1 / _WIDEST**2)))
    return (2 + 3 * s - s**3) / 4


def diffusion(medium: Medium, u: Expr, v: Expr, dx: Measure) -> Form:
    """∫ K grad u · grad v"""
    flux, share, normal = medium.conductivity * grad(u), medium.indicator, medium.normal
    if normal is not None:
        across_healthy = dot(normal, medium.outside * normal)
        inside = ufl.max_value(medium.inside, _LEAST_CONTRAST * across_healthy / (dot(normal, normal) + TINY))
        jump = medium.outside * normal - inside * normal
        across = inside * dot(normal, normal) + share * dot(normal, jump)
        flux -= share * (1 - share) * dot(jump, grad(u)) / (across + TINY) * jump
    return dot(flux, grad(v)) * dx


def load(source: Expr, v: Expr, dx: Measure) -> Form:
    """∫ f v"""
    return source * v * dx
