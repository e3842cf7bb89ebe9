"""The full equations as a forward model, on a mesh that is made again when lesions leave its fine cells."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Protocol, Self
from weakref import WeakKeyDictionary

import numpy as np

from ..geometry.points import equivalent_radius, thinned
from ..geometry.shape import Shape
from ..geometry.simplices import SimplexMesh
from ..geometry.sizing import Sizing, Spot
from ..geometry.trees import search_tree
from ..inference.forward import ErrorTerms, ForwardModel, FullModel, Prediction, Rig, Signals
from ..inference.lesions.ellipsoid import Lesion
from ..inference.lesions.level_set import REACH

# By dimension: cells along a lesion's radius, and the most cells that its surface may cross, roughly.
_ALONG, _MOST_CROSSED = {2: 12, 3: 4}, {2: 300, 3: 350}
# A lesion is sampled on a lattice in ξ, of this spacing. Points within a spacing of level 0 are its rim.
_SPACING = {2: 0.04, 3: 0.14}
# Spots lie this many cells apart along the rim, and reach as many across it, so that the lesion has room to move.
_APART, _ROOM = 1.5, {2: 1.5, 3: 0.8}
# Their sizes are rounded to powers of the first number, and their places to this share of a cell.
_SIZE_STEP, _LATTICE = 1.07, 0.25
# A mesh serves until this share of a rim lies in cells that are too large by this factor.
_STRAYED, _TOO_LARGE = 0.1, 1.5
# Within this many cells of a lesion's surface, a reading errs as if that surface were off by this share of a cell.
_EDGE_CELLS, _AT_EDGE = 1.5, 0.2
# On an insulator, all readings err together as if by a third of a cell. Apart, each counts as erring by this many.
_INSULATED = 1.5
# An ellipsoid has no detail to resolve, and takes cells this much larger.
_FOR_ELLIPSOIDS = 1.7
# The standard deviation of a smeared surface's shift, in cells: by dimension, and what an insulator on the wall adds.
_BIAS, _INSULATOR_BIAS = {2: 0.015, 3: 0.03}, 0.1


@dataclass(frozen=True)
class Fineness:
    """What an experiment needs of its mesh, and gets from it."""

    coarsening: float  # the factor by which its cells at a lesion's surface may be larger than `Rim` makes them
    scatter: float  # the error of each reading of a signal, as a fraction of the signal's spread
    bias: float = 0.0  # the standard deviation of a surface's shift, in cells, beyond a smeared one's


class Meshed(ForwardModel, Protocol):
    """Equations whose predictions are as good as its mesh is fine at the lesions' surfaces."""

    @property
    def expansion(self) -> ForwardModel: ...

    @property
    def domain(self) -> Shape: ...

    @property
    def mesh(self) -> SimplexMesh: ...

    @property
    def fineness(self) -> Fineness: ...

    def with_constants(self, constants: Mapping[str, float]) -> Self: ...

    def insulation(self, lesion: Lesion) -> float:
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
    def of(cls, lesion: Lesion, domain: Shape, coarsening: float) -> "Rim":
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
        sizes = mesh.sizes_at(self.points)
        sizes = np.minimum(sizes, Sizing(math.inf, 1, tuple(spots)).at(self.points))
        return bool(np.mean(sizes > _TOO_LARGE * self.size) < _STRAYED)


@dataclass
class _Meshing:
    """The one mesh that exists at a time, with the spots that it was made for."""

    equations: Meshed
    spots: Sequence[Spot] | None = None


@dataclass(frozen=True, eq=False)
class Adaptive(FullModel):
    """Copies in other tissues share one mesh, and any of them predicts on the latest."""

    _equations: Meshed
    _meshing: _Meshing

    @classmethod
    def of(cls, equations: Meshed) -> "Adaptive":
        return cls(equations, _Meshing(equations))

    @property
    def rig(self) -> Rig:
        return self._equations.rig

    @property
    def healthy(self) -> np.ndarray:
        return self._equations.healthy

    @property
    def errors(self) -> ErrorTerms:
        return self._equations.errors

    @property
    def constants(self) -> Mapping[str, float]:
        return self._equations.constants

    @property
    def expansion(self) -> ForwardModel:
        return self._equations.expansion

    @property
    def domain(self) -> Shape:
        return self._equations.domain

    @property
    def _current(self) -> Meshed:
        return self._meshing.equations.with_constants(self.constants)

    def with_constants(self, constants: Mapping[str, float]) -> "Adaptive":
        return replace(self, _equations=self._equations.with_constants(constants))

    def signals(self, lesions: Sequence[Lesion]) -> Signals:
        return (self._current if lesions else self._equations).signals(lesions)

    def predict(self, lesions: Sequence[Lesion]) -> Prediction:
        if not lesions:
            return Prediction.of_none(self.healthy)
        return replace(self._current.predict(lesions), mesh=self._meshing.equations.mesh)

    def adapt(self, lesions: Sequence[Lesion]) -> SimplexMesh:
        meshing, rims = self._meshing, self._rims(lesions)
        if meshing.spots is None or not all(rim.is_resolved_by(meshing.equations.mesh, meshing.spots) for rim in rims):
            meshing.spots = [spot for rim in rims for spot in rim.spots()]
            meshing.equations = meshing.equations.around(meshing.spots)
        return meshing.equations.mesh

    def scatter(self, lesions: Sequence[Lesion], prediction: Prediction) -> np.ndarray:
        """A share of the signal everywhere, and more at electrodes that see a lesion's edge smeared."""
        samples, first = self.rig.samples, 0
        squares = (self._equations.fineness.scatter * prediction.signal.std(axis=1, keepdims=True)) ** 2
        for lesion, rim in zip(lesions, self._rims(lesions), strict=True):
            growth = np.abs(prediction.jacobian[first + lesion.dim]) * rim.size / lesion.radius
            first += len(lesion.scales)
            if len(rim.points):
                gaps = search_tree(rim.points).query(samples)[0] / rim.size
                nearness = 1 / (1 + (gaps / _EDGE_CELLS) ** 2)
                inside = self._equations.insulation(lesion) * (lesion.level(samples) > 0)
                squares, by_cell = squares + (_INSULATED * inside * growth) ** 2, nearness * growth
                # One that is just beside the edge may be on it after the next step.
                near = search_tree(samples).query_pairs(_EDGE_CELLS * rim.size, output_type="ndarray")
                near, largest = np.vstack([near, near[:, ::-1]]), by_cell.T.copy()
                np.maximum.at(largest, near[:, 0], by_cell.T[near[:, 1]] * nearness[near[:, :1]])
                squares += (_AT_EDGE * largest.T) ** 2
        return np.sqrt(squares)

    def surface_error(self, lesion: Lesion, is_on_wall: bool) -> float:
        insulated = _INSULATOR_BIAS * is_on_wall * self._equations.insulation(lesion)
        return _BIAS[lesion.dim] + insulated + self._equations.fineness.bias

    def _rims(self, lesions: Sequence[Lesion]) -> list[Rim]:
        least = self._equations.fineness.coarsening
        return [_rim(own, self.domain, max(least, 1 if own.is_free_form else _FOR_ELLIPSOIDS)) for own in lesions]


def _rim(lesion: Lesion, domain: Shape, coarsening: float) -> Rim:
    """Kept for as long as the lesion is, since several steps of a fit ask for it."""
    if coarsening not in (rims := _RIMS.setdefault(lesion, {})):
        rims[coarsening] = Rim.of(lesion, domain, coarsening)
    return rims[coarsening]


_RIMS = WeakKeyDictionary[Lesion, dict[float, Rim]]()


@cache
def _lattice(dim: int) -> np.ndarray:
    steps = int(REACH / _SPACING[dim])
    points = _SPACING[dim] * (np.indices((2 * steps,) * dim).reshape(dim, -1).T - steps + 0.5)
    return points[np.linalg.norm(points, axis=1) < REACH]
