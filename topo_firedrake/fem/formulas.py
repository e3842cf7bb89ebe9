"""Users' formulas in UFL."""

from collections.abc import Callable

import ufl
from ufl import dot
from ufl.core.expr import Expr

from ..limits import TINY
from ..model.expressions import ARITHMETIC, Expression, Formula

# The form compiler multiplies a whole power out, which a huge one would overwhelm.
_LARGEST_WHOLE_EXPONENT = 1000


def fibre_conductivity(across: Expr, anisotropy: Expr, fibre: Expr) -> Expr:
    """k (I + (anisotropy - 1) a aᵀ), a = fibre / |fibre|. Where the fibre vanishes the tissue is isotropic."""
    alignment = _divide(ufl.outer(fibre, fibre), dot(fibre, fibre))
    return across * (ufl.Identity(len(fibre)) + (anisotropy - 1) * alignment)


def _divide(a: Expr, b: Expr) -> Expr:
    return a / (b if isinstance(b, float) else ufl.conditional(abs(b) < TINY, TINY, b))


def _power(a: Expr, b: Expr) -> Expr:
    # A whole exponent keeps negative bases valid, and a negative one is a division.
    if isinstance(b, float) and b < 0:
        return _divide(1.0, _power(a, -b))
    return ufl.as_ufl(a) ** (int(b) if isinstance(b, float) and b.is_integer() and b < _LARGEST_WHOLE_EXPONENT else b)


_OPERATIONS: dict[str, Callable[..., Expr]] = {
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


def to_ufl(formula: Formula, mesh: ufl.Mesh) -> Expr:
    if not isinstance(formula, Expression):
        return formula
    return ufl.as_ufl(formula.build(list(ufl.SpatialCoordinate(mesh)), _OPERATIONS))
