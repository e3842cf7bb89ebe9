"""The physics, as forms:  -div(K grad u) + c χ u³ = f  in Ω,  K grad u · n = 0  on ∂Ω."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ufl
from ufl import dot, grad

from ...model.expressions import ARITHMETIC, SMALLEST_DIVISOR, Expression


@dataclass(frozen=True)
class Medium:
    """`indicator` is 1 in the inclusions and 0 outside; values between them blend the two tissues."""

    outside: Any
    inside: Any
    reaction: Any
    indicator: Any

    @property
    def contrast(self) -> Any:
        """K_out - k_in I"""
        return self.outside - self.inside * (ufl.Identity(self.outside.ufl_shape[0]) if self.outside.ufl_shape else 1)

    @property
    def conductivity(self) -> Any:
        """K: the healthy tensor outside, and k_in I inside."""
        return self.outside - self.indicator * self.contrast


def fibre_conductivity(across: Any, anisotropy: Any, fibre: Any) -> Any:
    """k (I + (anisotropy - 1) a aᵀ), a = fibre / |fibre|. Where the fibre vanishes the tissue is isotropic."""
    alignment = _divide(ufl.outer(fibre, fibre), dot(fibre, fibre))
    return across * (ufl.Identity(len(fibre)) + (anisotropy - 1) * alignment)


def diffusion(medium: Medium, u: Any, v: Any, dx: Any) -> Any:
    """∫ K grad u · grad v"""
    return dot(medium.conductivity * grad(u), grad(v)) * dx


def reaction(medium: Medium, u: Any, v: Any, dx: Any) -> Any:
    """∫ c χ u³ v"""
    return medium.reaction * (1 - medium.indicator) * u**3 * v * dx


def load(source: Any, v: Any, dx: Any) -> Any:
    """∫ f v"""
    return source * v * dx


def adjoint_operator(medium: Medium, state: Any, w: Any, v: Any, dx: Any) -> Any:
    """∫ K grad W · grad v + 3 c χ U² W v, derived by hand. It is the one second statement, which pyadjoint checks."""
    return (
        dot(medium.conductivity * grad(w), grad(v)) + 3 * medium.reaction * (1 - medium.indicator) * state**2 * w * v
    ) * dx


def gradient_density(medium: Medium, polarization: Any, state: Any, adjoint: Any) -> Any:
    """G = grad U · P grad W + c U³ W"""
    return dot(grad(state), polarization * grad(adjoint)) + medium.reaction * state**3 * adjoint


def _divide(a: Any, b: Any) -> Any:
    return a / (b if isinstance(b, float) else ufl.conditional(abs(b) < SMALLEST_DIVISOR, SMALLEST_DIVISOR, b))


def _power(a: Any, b: Any) -> Any:
    # A whole exponent keeps negative bases valid, and a negative one is a division.
    if isinstance(b, float) and b < 0:
        return _divide(1.0, _power(a, -b))
    return ufl.as_ufl(a) ** (int(b) if isinstance(b, float) and b.is_integer() and b < 1000 else b)


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **ARITHMETIC,
    **{name: getattr(ufl, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "ln", "sqrt", "sign")},
    **{name: getattr(ufl, name) for name in ("asin", "acos", "atan", "atan2")},
    "/": _divide,
    "^": _power,
    "abs": abs,
    "log": ufl.ln,
    "min": ufl.min_value,
    "max": ufl.max_value,
}


def to_ufl(formula: Any, mesh: Any) -> Any:
    if not isinstance(formula, Expression):
        return formula
    return ufl.as_ufl(formula.build(list(ufl.SpatialCoordinate(mesh)), _OPERATIONS))
