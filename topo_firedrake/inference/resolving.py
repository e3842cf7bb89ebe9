"""Where a mesh must be fine to resolve level lesions, and whether one is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Protocol, Self, cast

import numpy as np

from ..geometry.points import equivalent_radius, thinned
from ..geometry.shape import Shape
from ..geometry.simplices import SimplexMesh
from ..geometry.sizing import Sizing, Spot
from ..geometry.trees import search_tree
from .experiment import Experiment
from .fit import Fit
from .lesions.level import REACH, LevelLesion

# By dimension: cells along a lesion's radius, and the most cells that its surface may cross, roughly.
_ALONG, _MOST_CROSSED = {2: 12, 3: 4}, {2: 300, 3: 350}
# A lesion is sampled on a lattice in ξ, of this spacing. Points within a spacing of level 0 are its rim.
_SPACING = {2: 0.04, 3: 0.14}
# Spots lie this many cells apart along the rim, and reach as many across it, so that the lesion has room to move.
_APART, _ROOM = 1.5, {2: 1.5, 3: 0.8}
# Their sizes are rounded to powers of the first, and their places to this share of a cell.
_SIZE_STEP, _LATTICE = 1.07, 0.25
# A mesh serves until this share of a rim lies in cells that are too large by this factor.
_STRAYED, _TOO_LARGE = 0.1, 1.5
# Within this many cells of a lesion's surface, a reading errs as if that surface were off by this share of a cell.
_EDGE_CELLS, _AT_EDGE = 1.5, 0.2
# On an insulator, all readings err together as if by a third of a cell. Apart, each counts as erring by this many.
_INSULATED = 1.5
# A sharp corner on the wall shows in the readings within this many cells.
_CORNER_CELLS = 6


@dataclass(frozen=True)
class Fineness:
    """What an experiment needs of its mesh, and gets from it."""

    coarsening: float  # the factor by which its cells at a lesion's surface may be larger than `Rim` makes them
    scatter: float  # the error of each reading of a signal, as a fraction of the signal's spread
    bias: float = 0.0  # the standard deviation of a surface's shift, in cells, beyond a smeared one's


class Meshed(Experiment[LevelLesion], Protocol):
    """An experiment whose predictions are as good as its mesh is fine at the lesions' surfaces."""

    @property
    def domain(self) -> Shape: ...

    @property
    def mesh(self) -> SimplexMesh: ...

    @property
    def fineness(self) -> Fineness: ...

    def insulation(self, lesion: LevelLesion) -> float:
        """From 0 to 1 as it comes to conduct so little that a smeared surface misjudges the potential inside it."""

    def around(self, spots: Sequence[Spot]) -> Self:
        """The same on a new mesh. Earlier ones then predict no more."""


@dataclass(frozen=True, eq=False)
class Rim:
    """Points on a lesion's surface inside the domain, and the size that cells should have there."""

    points: np.ndarray
    size: float
    unit: float  # of length: the domain's half-width

    @classmethod
    def of(cls, lesion: LevelLesion, domain: Shape, coarsening: float) -> "Rim":
        dim, unit = lesion.dim, lesion.surface.half_width
        points = lesion.center + _lattice(dim) @ lesion.frame
        levels = lesion.level(points)
        points, levels = points[levels > -_SPACING[dim]], levels[levels > -_SPACING[dim]]
        inside = domain.contains(points)
        rim, levels, body = points[inside & (levels < _SPACING[dim])], levels[inside], np.sum(inside & (levels > 0))
        if not (body and len(rim)):
            return cls(rim, lesion.radius, unit)
        # By the coarea formula.
        gradients, each = lesion.gradients(rim), (lesion.radius * _SPACING[dim]) ** dim
        steepness = np.linalg.norm(gradients, axis=1)
        area, measure = each * steepness.sum() / (2 * _SPACING[dim]), each * body
        radius = min(float(equivalent_radius(measure, dim)), dim * measure / area)
        size = max(radius / _ALONG[dim], (area / _MOST_CROSSED[dim]) ** (1 / (dim - 1)))
        shifts = levels[levels < _SPACING[dim]] / np.maximum(steepness, steepness.mean() / 2) ** 2
        return cls(rim - shifts[:, None] * gradients, coarsening * size, unit)

    def spots(self) -> list[Spot]:
        """On a lattice, since a mesher answers the least change of them with another mesh."""
        size = _SIZE_STEP ** round(math.log(self.size / self.unit, _SIZE_STEP)) * self.unit
        points, room = np.unique(np.round(self.points / (_LATTICE * size)), axis=0), _ROOM[self.points.shape[1]] * size
        return [Spot(tuple(point * _LATTICE * size), room, size) for point in thinned(points, _APART / _LATTICE)]

    def is_resolved_by(self, mesh: SimplexMesh, spots: Sequence[Spot]) -> bool:
        """Cells count as no larger than the mesh's spots asked for: asking again would give the same."""
        if not len(self.points):
            return True
        sizes = mesh.sizes[search_tree(mesh.centroids).query(self.points)[1]]
        sizes = np.minimum(sizes, Sizing(math.inf, 1, tuple(spots)).at(self.points))
        return bool(np.mean(sizes > _TOO_LARGE * self.size) < _STRAYED)


def reading_errors(fit: Fit[LevelLesion], rims: Sequence[Rim]) -> np.ndarray:
    """The mesh's, by source and sample; the lesions' rims come first.

    An electrode at a lesion's very edge sees that it is smeared.
    """
    samples, squares = fit.experiment.rig.samples, np.zeros_like(fit.measured)
    for lesion, own, rim in zip(fit.lesions, fit.slices, rims, strict=False):
        if len(rim.points):
            gaps = search_tree(rim.points).query(samples)[0] / rim.size
            nearness = 1 / (1 + (gaps / _EDGE_CELLS) ** 2)
            growth = np.abs(fit.prediction.jacobian[own][lesion.dim]) * rim.size / lesion.radius
            inside = cast(Meshed, fit.experiment).insulation(lesion) * (lesion.level(samples) > 0)
            squares, by_cell = squares + (_INSULATED * inside * growth) ** 2, nearness * growth
            # One that is just beside the edge may be on it after the next step.
            near = search_tree(samples).query_pairs(_EDGE_CELLS * rim.size, output_type="ndarray")
            near, largest = np.vstack([near, near[:, ::-1]]), by_cell.T.copy()
            np.maximum.at(largest, near[:, 0], by_cell.T[near[:, 1]] * nearness[near[:, :1]])
            squares += (_AT_EDGE * largest.T) ** 2
    return np.sqrt(squares)


def at_edges(fit: Fit[LevelLesion], rims: Sequence[Rim]) -> np.ndarray:
    """The samples that a lesion's surface passes closely."""
    samples, own = fit.experiment.rig.samples, [rim for rim in rims[: len(fit.lesions)] if len(rim.points)]
    gaps = [search_tree(rim.points).query(samples)[0] / rim.size for rim in own]
    return np.flatnonzero(np.min(gaps, axis=0, initial=math.inf) < _CORNER_CELLS)


@cache
def _lattice(dim: int) -> np.ndarray:
    steps = int(REACH / _SPACING[dim])
    points = _SPACING[dim] * (np.indices((2 * steps,) * dim).reshape(dim, -1).T - steps + 0.5)
    return points[np.linalg.norm(points, axis=1) < REACH]
