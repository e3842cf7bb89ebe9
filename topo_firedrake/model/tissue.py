"""The tissue's coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError, located
from . import checks
from .expressions import Formula, as_expression

if TYPE_CHECKING:
    from ufl.core.expr import Expr


@dataclass(frozen=True)
class Tissue:
    """Healthy tissue conducts with conductivity · (I + (anisotropy - 1) a aᵀ), for the unit fibre direction a.

    `fibre` is a list of expressions, the name of a field of the mesh file, or a UFL vector.
    """

    conductivity: float = 1.0
    inclusion_conductivity: float = 0.1
    reaction: float = 1.0
    anisotropy: float = 1.0
    fibre: "Sequence[Formula] | str | Expr | None" = None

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
