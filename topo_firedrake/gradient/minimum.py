"""The paper's estimate: weigh the topological gradients, add them, and take the minimum."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..geometry.cloud import Cloud
from ..geometry.simplices import SimplexMesh
from ..model import checks
from ..model.shapes import Ellipse, Shape
from ..parallel import Comm, any_rank, joined

WEIGHTS = ("paper", "uniform")


@dataclass(frozen=True)
class GradientOptions:
    """The choices that the paper's method leaves to its user.

    `ellipse` is the assumed shape as (a, b, angle in degrees), of which only a : b matters; the default is a disc.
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


@dataclass(frozen=True, eq=False)
class Minimum:
    """`failure` says why the point is no estimate, if it is none."""

    point: np.ndarray
    value: float
    failure: str | None
    on_margin: bool


class MinimumSearch:
    """Over the nodes of a mesh of this degree, which are spread over the ranks."""

    def __init__(
        self, domain: Shape, mesh: SimplexMesh, degree: int, nodes: np.ndarray, options: GradientOptions, comm: Comm
    ) -> None:
        self.domain, self.mesh, self.degree = domain, mesh, degree
        self.nodes, self.options, self.comm = nodes, options, comm
        self.allowed: Any = domain.depth(nodes) >= options.margin if options.margin else slice(None)
        if not any_rank(comm, len(nodes[self.allowed]) > 0):
            raise InputError(f"a margin of {options.margin:g} leaves nothing of the domain; lower it")

    @cached_property
    def _cloud(self) -> Cloud:
        return Cloud(self.nodes, self.degree, self.comm)

    def weights(self, misfits: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        """j(0) / |min G| for each column of gradients, or 1; not yet scaled to a sum of 1."""
        if self.options.weights == "uniform":
            return np.ones(len(misfits))
        minima = np.abs(joined(self.comm, gradients[self.allowed].min(axis=0, initial=np.inf)[None]).min(axis=0))
        return np.divide(misfits, minima, out=np.zeros(len(misfits)), where=minima > 0)

    def minimum(self, gradient: np.ndarray) -> Minimum:
        values, nodes = gradient[self.allowed], self.nodes[self.allowed]
        best = values.argmin(keepdims=True) if len(values) else np.empty(0, int)
        rivals = joined(self.comm, np.column_stack([values[best], nodes[best]]))
        value, point = rivals[rivals[:, 0].argmin(), 0], rivals[rivals[:, 0].argmin(), 1:]
        spacing = self.mesh.sizes[np.sum((self.mesh.centroids - point) ** 2, axis=1).argmin()] / self.degree
        depth = self.domain.depth(point[None])[0]
        failure = None
        if not value < 0:
            failure = "the topological gradient has no negative minimum"
        elif depth < 0.3 * spacing:
            failure = f"the topological gradient's minimum is on the boundary, at {checks.point_text(point, 3)}"
        on_margin = 0 < self.options.margin > depth - 1.5 * spacing
        if self.degree > 1 and not failure and not on_margin and depth > 2 * spacing:
            point = self._between_nodes(gradient, point, spacing)
        return Minimum(point, float(value), failure, bool(on_margin))

    def _between_nodes(self, gradient: np.ndarray, point: np.ndarray, spacing: float) -> np.ndarray:
        """The nodes of a high-order mesh are too far apart to stand for the minimum."""
        near = self._cloud.around(point)
        coefficients = near.coefficients(gradient)
        offsets = np.indices((9,) * len(point)).reshape(len(point), -1).T / 4 - 1
        for reach in spacing / 4.0 ** np.arange(4):
            trials = point + reach * offsets
            point = trials[(near.monomials(trials) @ coefficients).argmin()]
        return point

    def has_settled(self, minima: Sequence[Minimum]) -> bool:
        """Whether the last source left the position where it was."""
        if self.options.settle is None or len(minima) < 2 or minima[-1].failure or minima[-2].failure:
            return False
        return bool(np.linalg.norm(minima[-1].point - minima[-2].point) < self.options.settle)
