"""The tissue's coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

from ..errors import InputError, located
from . import checks
from .expressions import Formula
from .fibres import as_fibre

if TYPE_CHECKING:
    from ufl.core.expr import Expr

UNKNOWN = "unknown"
# Where the search starts if an inclusion's conductivity is unknown, as a share of the tissue's.
TYPICAL_CONTRAST = 0.15


@dataclass(frozen=True)
class Tissue:
    """The coefficients of healthy tissue, and the conductivity of its inclusions.

    Healthy tissue conducts with K = conductivity · (I + (anisotropy - 1) a aᵀ), for the unit fibre direction a.
    A stationary potential follows -div(K grad u) + reaction · u³ = f. Inclusions have no reaction.
    Units are the case's own, and need only agree with each other.

    Parameters
    ----------
    conductivity : float, default 1
        Positive; across the fibres, if there are any. For a beat it is a diffusivity, in length² per time.
    inclusion_conductivity : float or "unknown", default 0.1
        Positive and isotropic, in the same unit: not a ratio. If "unknown", each inclusion's contrast is estimated,
        and inclusions cannot be simulated.
    reaction : float, default 1
        The factor of u³, or of a beat's ionic current, for which it is a rate. It is 0 for electrode currents.
    anisotropy : float, default 1
        The conductivity along the fibres over that across them. Any other value than 1 needs `fibre`.
    fibre : sequence of expressions, str or UFL vector, optional
        The fibres' direction, whose length and sign do not matter: an expression in x, y and z for each coordinate,
        as in ``["-y", "x"]``; the name of a vector field of the mesh file; or UFL, if the domain is a Firedrake mesh.
    """

    conductivity: float = 1.0
    inclusion_conductivity: float | Literal["unknown"] = 0.1
    reaction: float = 1.0
    anisotropy: float = 1.0
    fibre: "Sequence[Formula] | str | Expr | None" = None

    def __post_init__(self) -> None:
        if isinstance(inside := self.inclusion_conductivity, str) and inside != UNKNOWN:
            raise InputError(
                f'inclusion_conductivity must be a number without quotes or "{UNKNOWN}", not {inside!r:.40}'
            )
        for name in ("conductivity", "inclusion_conductivity", "reaction", "anisotropy"):
            if name != "inclusion_conductivity" or not isinstance(inside, str):
                check = checks.non_negative if name == "reaction" else checks.positive
                checks.store(self, **{name: check(name, getattr(self, name))})
        if self.anisotropy != 1 and self.fibre is None:
            raise InputError("anisotropy needs a direction; add fibre, as a list of expressions or a field's name")
        if not hasattr(self.fibre, "ufl_shape"):
            with located("fibre"):
                checks.store(self, fibre=as_fibre(self.fibre))

    @property
    def is_isotropic(self) -> bool:
        """Whether healthy tissue conducts alike in all directions."""
        return self.anisotropy == 1

    @property
    def inside(self) -> float:
        """The inclusions' conductivity; or, if it is unknown, the typical one at which a search starts."""
        stated = self.inclusion_conductivity
        return TYPICAL_CONTRAST * self.conductivity if isinstance(stated, str) else stated

    def with_constants(self, constants: Mapping[str, float]) -> "Tissue":
        """A copy with other constants, such as the calibrated ones in a result's ``details["tissue"]``.

        Parameters
        ----------
        constants : mapping of str to float
            "conductivity", and optionally "reaction" and "anisotropy". Other keys are ignored.

        Returns
        -------
        Tissue
            With the same fibres and `inclusion_conductivity`.
        """
        reaction, anisotropy = constants.get("reaction", self.reaction), constants.get("anisotropy", self.anisotropy)
        return replace(self, conductivity=constants["conductivity"], reaction=reaction, anisotropy=anisotropy)
