"""The last step of each algorithm: the point at which G is least, and whether it is an estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..fem.meshes import Grid
from ..geometry.cloud import Cloud
from ..geometry.shape import Shape
from ..model import checks
from ..parallel import any_rank, joined
from .options import GradientOptions

# In spacings of the nodes: a minimum this shallow is on the boundary, one this near to the margin is on that, and one
# this deep has nodes all round it.
_ON_BOUNDARY, _ON_MARGIN, _SURROUNDED = 0.3, 1.5, 2
# Between nodes, a lattice of this many steps each way shrinks to one step so many times: to 1/256 of a spacing.
_STEPS, _ZOOMS = 4, 4


@dataclass(frozen=True, eq=False)
class Minimum:
    """`failure` says why the point is no estimate, if it is none."""

    point: np.ndarray
    value: float
    failure: str | None
    on_margin: bool


class MinimumSearch:
    """Over the grid's nodes, which are spread over the ranks."""

    def __init__(self, domain: Shape, grid: Grid, options: GradientOptions) -> None:
        self.domain, self.options = domain, options
        self.mesh, self.degree, self.nodes, self.comm = grid.simplices, grid.degree, grid.nodes, grid.comm
        self.allowed = domain.depth(self.nodes) >= options.margin if options.margin else slice(None)
        if not any_rank(self.comm, len(self.nodes[self.allowed]) > 0):
            raise InputError(f"a margin of {options.margin:g} leaves nothing of the domain; lower it")

    @cached_property
    def _cloud(self) -> Cloud:
        return Cloud(self.nodes, self.degree, self.comm)

    def least(self, gradients: np.ndarray) -> np.ndarray:
        """min G, for each column."""
        return joined(self.comm, gradients[self.allowed].min(axis=0, initial=np.inf)[None]).min(axis=0)

    def minimum(self, gradient: np.ndarray) -> Minimum:
        values, nodes = gradient[self.allowed], self.nodes[self.allowed]
        best = [values.argmin()] if len(values) else []
        rivals = joined(self.comm, np.column_stack([values[best], nodes[best]]))
        value, point = rivals[rivals[:, 0].argmin(), 0], rivals[rivals[:, 0].argmin(), 1:]
        spacing = self.mesh.sizes[np.sum((self.mesh.centroids - point) ** 2, axis=1).argmin()] / self.degree
        depth = self.domain.depth(point[None])[0]
        failure = None
        if not value < 0:
            failure = "the topological gradient has no negative minimum"
        elif depth < _ON_BOUNDARY * spacing:
            failure = f"the topological gradient's minimum is on the boundary, at {checks.point_text(point, 3)}"
        on_margin = self.options.margin > 0 and depth < self.options.margin + _ON_MARGIN * spacing
        if self.degree > 1 and not failure and not on_margin and depth > _SURROUNDED * spacing:
            point = self._between_nodes(gradient, point, spacing)
        return Minimum(point, float(value), failure, bool(on_margin))

    def _between_nodes(self, gradient: np.ndarray, point: np.ndarray, spacing: float) -> np.ndarray:
        """The nodes of a high-order mesh are too far apart to stand for the minimum."""
        near = self._cloud.around(point)
        coefficients = near.coefficients(gradient)
        offsets = np.indices((2 * _STEPS + 1,) * len(point)).reshape(len(point), -1).T / _STEPS - 1
        for reach in spacing / _STEPS ** np.arange(_ZOOMS):
            trials = point + reach * offsets
            point = trials[(near.monomials(trials) @ coefficients).argmin()]
        return point

    def has_settled(self, minima: Sequence[Minimum]) -> bool:
        """Whether the last source left the position where it was."""
        if self.options.settle is None or len(minima) < 2 or minima[-1].failure or minima[-2].failure:
            return False
        return bool(np.linalg.norm(minima[-1].point - minima[-2].point) < self.options.settle)
