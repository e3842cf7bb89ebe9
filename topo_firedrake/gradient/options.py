"""What the paper's method leaves to its user. It is checked before Firedrake is imported."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..model import checks
from ..model.shapes import Ellipse

WEIGHTS = ("paper", "uniform")


@dataclass(frozen=True)
class GradientOptions:
    """`ellipse` is the assumed shape as (a, b, angle in degrees), of which only a : b matters; the default is a disc.
    `margin` keeps the search that far from the boundary. With `settle`, sources are added in turn until the
    position moves by less than that distance.
    """

    weights: str = "paper"
    ellipse: Sequence[float] | None = None
    margin: float = 0.0
    settle: float | None = None

    def __post_init__(self) -> None:
        if self.weights not in WEIGHTS:
            raise InputError(f"weights must be one of {', '.join(WEIGHTS)}, not {self.weights!r}")
        checks.non_negative("margin", self.margin)
        if self.settle is not None:
            checks.positive("settle", self.settle)
        if self.ellipse is not None:
            self.shape(2)

    def shape(self, dim: int) -> np.ndarray:
        """The matrix that takes the unit ball to the assumed shape."""
        if self.ellipse is None:
            return np.eye(dim)
        if dim != 2:
            raise InputError("an assumed ellipse needs a 2D domain; leave it out to assume a ball")
        *semi_axes, angle = checks.vector("ellipse (a, b, angle)", self.ellipse, 3)
        ellipse = Ellipse(tuple(semi_axes), angle=angle)
        return ellipse.rotation * ellipse.semi_axes / max(ellipse.semi_axes)
