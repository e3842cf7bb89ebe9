"""How fine a mesh must be. Every length here scales with the case, so no answer depends on the unit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...geometry.polynomials import monomials
from ...geometry.simplices import SimplexMesh, regular_volume
from ...model.case import Case
from ...model.expressions import Expression
from ...model.shapes import Polygon, Shape

# Cell size as a fraction of the domain's thickness, and the range of a default mesh's cell count, by dimension.
_RELATIVE_SIZE = {2: 0.12, 3: 0.33}
_FEWEST_CELLS = {2: 500, 3: 8_000}
_MOST_CELLS = {2: 20_000, 3: 40_000}
# How fast cells may grow with the distance from a spot.
GRADING = 0.4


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
    points = points[:: 1 + len(points) // 1500]
    return (domain.dim + 1) * float(domain.depth(points).mean()) if len(points) else domain.half_width / 100


def typical_potential(case: Case, strength: float, length: float) -> float:
    """The size of u at which diffusion over `length`, or else the reaction, balances a source this strong."""
    tissue = case.tissue
    return min(strength * length**2 / tissue.conductivity, float(np.cbrt(strength / tissue.reaction)))


def default_sizing(case: Case) -> Sizing:
    """The mesh on which data are inverted. It knows nothing of the case's inclusions."""
    domain, options = case.domain, case.mesh
    size = options.size or _default_size(case)
    if not isinstance(domain, SimplexMesh):
        sizing = Sizing(size, options.degree or {2: 4, 3: 3}[domain.dim])
        return sizing.with_spots(_corner_spots(domain, size)) if options.size is None else sizing
    cells = len(domain.cells) * 2 ** (domain.dim * options.refine)
    affordable = 2 + (cells < 12_000) + (domain.dim == 2 and cells < 3_000)
    # A mesh file is the user's choice: only cells far too large are split.
    return Sizing(options.size or 2 * size, options.degree or affordable)


def simulation_sizing(case: Case) -> Sizing:
    """The mesh on which data are made: graded towards the inclusions, and unlike the one that inverts them."""
    sizing = default_sizing(case)
    imported = isinstance(case.domain, SimplexMesh)
    if case.mesh.size is None and not imported:
        sizing = replace(sizing, size=sizing.size * {2: 0.7, 3: 0.9}[case.domain.dim])
    spots = []
    for shape in case.inclusions:
        if isinstance(shape, Shape):
            rim = shape.boundary_points(64)
            center, gap = shape.bounds.mean(axis=0), float(case.domain.depth(rim).min())
            radius = float(np.linalg.norm(rim - center, axis=1).max())
            size = min(thickness(shape) / {2: 3 + 5 * imported, 3: 1.8 + 1.7 * imported}[shape.dim], sizing.size)
            spots.append(Spot(tuple(center), radius, max(size, radius / 25)))
            spots.append(Spot(tuple(rim[case.domain.depth(rim).argmin()]), gap, max(gap, radius / 5) / 1.5))
            spots += _corner_spots(shape, size, every=True)
    return sizing.with_spots(spots)


def _default_size(case: Case) -> float:
    domain, tissue = case.domain, case.tissue
    length, inside = thickness(domain), domain.interior_points()
    size = min(_RELATIVE_SIZE[domain.dim] * length, _size_for(domain, _FEWEST_CELLS[domain.dim]))
    strengths = [np.abs(source(inside)).max() for source in case.sources.values() if isinstance(source, Expression)]
    if strengths:
        # A strong reaction confines changes to layers of this width.
        potential = typical_potential(case, max(strengths), domain.half_width)
        size = min(size, math.sqrt(tissue.conductivity / (3 * tissue.reaction)) / potential)
    return max(size, _size_for(domain, _MOST_CELLS[domain.dim]))


def _size_for(domain: Shape, cells: int) -> float:
    return (domain.measure / regular_volume(domain.dim) / cells) ** (1 / domain.dim)


def _corner_spots(shape: Shape, size: float, *, every: bool = False) -> list[Spot]:
    """The solution is singular at a domain's inward corners, and at every corner of an inclusion."""
    if not isinstance(shape, Polygon):
        return []
    normals = shape.surface.normals @ [1, 1j]
    turns = np.angle(normals / np.roll(normals, 1))
    sharp = (np.abs(turns) if every else -turns) > 0.4
    return [Spot(tuple(vertex), 0, size / (20 if every else 100)) for vertex in shape.surface.vertices[sharp]]


def roughness(source: Expression, mesh: SimplexMesh, degree: int, cells: slice = slice(None)) -> np.ndarray:
    """For each cell, ∫ |f - the nearest polynomial| as a share of ∫ |f| over the domain."""
    inner = np.random.default_rng(0).dirichlet(np.ones(mesh.dim + 1), 3 * math.comb(degree + mesh.dim, degree))
    basis = np.linalg.qr(monomials(inner[:, 1:], degree))[0]
    values, volumes = np.nan_to_num(source(inner @ mesh.points[mesh.cells[cells]])), mesh.volumes[cells]
    errors = volumes * np.abs(values - values @ basis @ basis.T).mean(axis=1)
    return errors / max(volumes @ np.abs(values).mean(axis=1), 1e-300)


def source_spots(case: Case, mesh: SimplexMesh, degree: int) -> list[Spot]:
    """Spots that halve the cells in which a source is far from a polynomial, such as those under a narrow stimulus."""
    rough = np.max([roughness(source, mesh, degree) for source in case.sources.values()], axis=0)
    worst = np.argsort(-rough)[:200]
    worst = worst[rough[worst] > {2: 2e-7, 3: 1e-4}[mesh.dim]]
    return [Spot(tuple(mesh.centroids[cell]), mesh.sizes[cell] / 2, mesh.sizes[cell] / 2) for cell in worst]
