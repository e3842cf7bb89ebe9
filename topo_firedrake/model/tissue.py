"""The tissue's coefficients, and the polarization tensor of an inclusion in it."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError, located
from . import checks
from .expressions import Expression


@dataclass(frozen=True)
class Tissue:
    """Healthy tissue conducts with conductivity · (I + (anisotropy - 1) a aᵀ), for the unit fibre direction a.

    `fibre` is a list of expressions, the name of a field of the mesh file, or a UFL vector.
    """

    conductivity: float = 1.0
    inclusion_conductivity: float = 0.1
    reaction: float = 1.0
    anisotropy: float = 1.0
    fibre: Any = None

    def __post_init__(self) -> None:
        for name in ("conductivity", "inclusion_conductivity", "reaction", "anisotropy"):
            checks.store(self, **{name: checks.positive(name, getattr(self, name))})
        if self.anisotropy != 1 and self.fibre is None:
            raise InputError("anisotropy needs a direction; add fibre, as a list of expressions or a field's name")
        with located("fibre"):
            if isinstance(self.fibre, list | tuple | np.ndarray):
                checks.store(self, fibre=tuple(as_expression(entry) for entry in self.fibre))
            elif not (self.fibre is None or isinstance(self.fibre, str) or hasattr(self.fibre, "ufl_shape")):
                raise InputError("give a list of expressions, or the name of a field of the mesh file")

    @property
    def is_isotropic(self) -> bool:
        return self.anisotropy == 1


def as_expression(value: Any) -> Any:
    """Text and numbers become an Expression; a scalar UFL expression stays as it is."""
    if isinstance(value, Expression) or getattr(value, "ufl_shape", None) == ():
        return value
    if isinstance(value, str):
        return Expression(value)
    if isinstance(value, Real):
        return Expression(repr(checks.number("the value", value)))
    raise InputError(f'give an expression in quotes, such as "x*y", not {value!r:.40}')


def polarization(outside: np.ndarray, inside: float, shape: np.ndarray) -> np.ndarray:
    """P per unit measure of the ellipsoid {shape · ξ : |ξ| < 1} with conductivity `inside` in the tensor K `outside`.

        P = (K - k I) [I + K^(-1/2) L K^(-1/2) (k I - K)]⁻¹,   L the depolarization tensor of K^(-1/2) shape.

    Both arrays may have leading axes.
    """
    identity = np.eye(outside.shape[-1])
    values, vectors = np.linalg.eigh(outside)
    root = vectors / np.sqrt(values)[..., None, :] @ vectors.swapaxes(-1, -2)
    stretched = root @ shape
    squares, axes = np.linalg.eigh(stretched @ stretched.swapaxes(-1, -2))
    depolarization = axes * _depolarization_factors(squares)[..., None, :] @ axes.swapaxes(-1, -2)
    contrast = outside - inside * identity
    return contrast @ np.linalg.inv(identity - root @ depolarization @ root @ contrast)


def _depolarization_factors(squares: np.ndarray) -> np.ndarray:
    """L_i ∝ ∫ ds / ((s + a_i²) √Π(s + a_j²)) for the squared semi-axes a²; they sum to 1."""
    if squares.shape[-1] == 2:
        factors = 1 / np.sqrt(squares)
    else:
        # In log s the integrand is smooth and decays both ways, so the trapezoidal rule is exact to 1e-11.
        s = np.exp(np.arange(-34, 18, 0.6))[:, None]
        shifted = (squares / squares.max(axis=-1, keepdims=True))[..., None, :] + s
        factors = np.sum(s / (shifted * np.sqrt(shifted.prod(axis=-1, keepdims=True))), axis=-2)
    return factors / factors.sum(axis=-1, keepdims=True)
