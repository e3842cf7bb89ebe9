"""How large a mesh's cells may be, place by place. Every length scales with the domain, so none depends on the unit."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..limits import TINY
from .polynomials import monomials
from .shape import Shape
from .simplices import SimplexMesh, regular_volume

# How fast cells may grow with the distance from a spot.
GRADING = 0.4
# Points that fix a mean depth to a few percent, and the thickness, in half-widths, of a domain that they all miss.
_DEPTH_POINTS, _THINNEST = 1500, 0.01
# Points in a cell for each coefficient of the polynomial, so that it cannot pass through them all.
_OVERSAMPLING = 3
# A cell is halved if its roughness is above this, by dimension: 3D cannot afford more. At most so many are at a time.
_ROUGHEST, _MOST_SPOTS = {2: 2e-7, 3: 1e-4}, 200


@dataclass(frozen=True)
class Spot:
    """A ball in which cells are no larger than `size`."""

    center: tuple[float, ...]
    radius: float
    size: float


@dataclass(frozen=True)
class Sizing:
    size: float
    degree: int
    spots: tuple[Spot, ...] = ()
    roughest: float | None = None  # the most `roughness` of a source in a cell, if not the default
    marks: tuple[Shape, ...] = ()  # facets of the boundary lie wholly inside or outside each

    def with_spots(self, spots: Sequence[Spot]) -> "Sizing":
        return replace(self, spots=(*self.spots, *spots))

    def at(self, points: np.ndarray) -> np.ndarray:
        sizes = np.full(len(points), self.size)
        for spot in self.spots:
            gap = np.maximum(np.linalg.norm(points - spot.center, axis=1) - spot.radius, 0)
            sizes = np.minimum(sizes, spot.size + GRADING * gap)
        return sizes


def thickness(domain: Shape) -> float:
    """The radius of a disc or ball; for other shapes, that of the one with the same mean depth."""
    points = domain.interior_points()
    points = points[:: 1 + len(points) // _DEPTH_POINTS]
    return (domain.dim + 1) * float(domain.depth(points).mean()) if len(points) else _THINNEST * domain.half_width


def size_for(domain: Shape, cells: float) -> float:
    """The size of this many equal cells."""
    return (domain.measure / regular_volume(domain.rank) / cells) ** (1 / domain.rank)


def roughness(
    formula: Callable[[np.ndarray], np.ndarray], mesh: SimplexMesh, degree: int, cells: slice = slice(None)
) -> np.ndarray:
    """For each cell, ∫ |f - the nearest polynomial| as a share of ∫ |f| over the domain."""
    count = _OVERSAMPLING * math.comb(degree + mesh.dim, degree)
    inner = np.random.default_rng(0).dirichlet(np.ones(mesh.dim + 1), count)
    basis = np.linalg.qr(monomials(inner[:, 1:], degree))[0]
    values, volumes = np.nan_to_num(formula(inner @ mesh.points[mesh.cells[cells]])), mesh.volumes[cells]
    errors = volumes * np.abs(values - values @ basis @ basis.T).mean(axis=1)
    return errors / max(volumes @ np.abs(values).mean(axis=1), TINY)


def rough_spots(
    formulas: Iterable[Callable[[np.ndarray], np.ndarray]],
    mesh: SimplexMesh,
    degree: int,
    roughest: float | None = None,
) -> list[Spot]:
    """Spots that halve the cells in which a formula is far from a polynomial, such as those under a narrow source."""
    rough = np.max([0 * mesh.volumes, *(roughness(formula, mesh, degree) for formula in formulas)], axis=0)
    worst = np.argsort(-rough)[:_MOST_SPOTS]
    return halving_spots(mesh, worst[rough[worst] > (roughest or _ROUGHEST[mesh.dim])])


def halving_spots(mesh: SimplexMesh, cells: np.ndarray) -> list[Spot]:
    return [Spot(tuple(mesh.centroids[cell]), mesh.sizes[cell] / 2, mesh.sizes[cell] / 2) for cell in cells]
