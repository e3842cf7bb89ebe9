"""The meshes that the stationary experiment needs. A signal is a thousandth of the potential, so degrees are high."""

import math
from dataclasses import replace

import numpy as np

from ...geometry.points import thinned
from ...geometry.shape import Shape
from ...geometry.simplices import SimplexMesh
from ...geometry.sizing import Sizing, Spot, size_for, thickness
from ...limits import TINY
from ...model.case import Case
from ...model.holes import Holed
from ...model.shapes import Polygon
from ...model.tissue import Tissue

# By dimension: the degree, the cells' size over the domain's thickness, and the range of their number. These keep the
# discretisation error below a small inclusion's signal, in under a second in 2D and about ten in 3D.
_DEGREE, _SIGNAL_DEGREE = {2: 4, 3: 3}, {2: 2, 3: 2}
_RELATIVE_SIZE = {2: 0.12, 3: 0.33}
_FEWEST_CELLS = {2: 500, 3: 8_000}
_MOST_CELLS = {2: 20_000, 3: 40_000}
# A mesh file with fewer cells than these can afford degree 3, and in 2D degree 4.
_CUBIC_CELLS, _QUARTIC_CELLS = 12_000, 3_000
# A mesh file is the user's choice, so only cells this many times too large are split.
_TOLERATED_SIZE = 2
# Data are simulated on cells this much smaller, so that they do not share the error of the mesh that inverts them.
_SIMULATED_SIZE = {2: 0.7, 3: 0.9}
# Cells across an inclusion's thickness: where netgen curves them, and more where straight ones are cut along it.
_CURVED_ACROSS, _CUT_ACROSS = {2: 3, 3: 1.8}, {2: 8, 3: 3.5}
# A thin inclusion, and a thin gap to the boundary, get at most this many cells along the inclusion's radius.
_MOST_ALONG, _MOST_ALONG_GAP = 25, 7.5
# Cells across that gap, through which the current crowds, and points enough to find it.
_ACROSS_GAP, _RIM_POINTS = 1.5, 64
# By dimension, cells are this many times smaller where an inclusion meets the boundary, as found among so many points.
_AT_WALL, _DENSE_RIM_POINTS = {2: 8, 3: 1.8}, 4096
# The potential is singular where a polygon turns by more than this many radians: at an inclusion's corners, and more
# strongly at a domain's inward ones. Cells there are this many times smaller.
_SHARP_TURN, _AT_INCLUSION_CORNER, _AT_DOMAIN_CORNER = 0.4, 20, 100


def typical_potential(tissue: Tissue, strength: float, length: float) -> float:
    """The size of u at which diffusion over `length`, or else the reaction, balances a source this strong."""
    return min(strength * length**2 / tissue.conductivity, float(np.cbrt(strength / tissue.reaction)))


def screening_length(tissue: Tissue, potential: float) -> float:
    """The distance over which the reaction damps a change of this potential."""
    return math.sqrt(tissue.conductivity / (3 * tissue.reaction)) / max(potential, TINY)


def default_sizing(case: Case) -> Sizing:
    """The mesh on which data are inverted. It knows nothing of the case's inclusions."""
    domain, options = case.domain, case.mesh
    size = options.size or _default_size(case)
    if isinstance(domain, SimplexMesh):
        cells, degree = len(domain.cells) * 2 ** (domain.dim * options.refine), 2
        if cells < _CUBIC_CELLS:
            degree = 4 if domain.dim == 2 and cells < _QUARTIC_CELLS else 3
        return Sizing(options.size or _TOLERATED_SIZE * size, options.degree or degree)
    sizing = Sizing(size, options.degree or _DEGREE[domain.dim])
    for number, part in enumerate(domain.parts if isinstance(domain, Holed) else [domain]):
        if isinstance(part, Polygon) and options.size is None:
            inward = _turns(part) if number else -_turns(part)
            sizing = sizing.with_spots(_corner_spots(part, inward, size / _AT_DOMAIN_CORNER))
    return sizing


def simulation_sizing(case: Case) -> Sizing:
    """The mesh on which data are made: graded towards the inclusions, and unlike the one that inverts them."""
    sizing, domain = default_sizing(case), case.domain
    across = _CUT_ACROSS if isinstance(domain, SimplexMesh) else _CURVED_ACROSS
    if case.mesh.size is None and not isinstance(domain, SimplexMesh):
        sizing = replace(sizing, size=sizing.size * _SIMULATED_SIZE[domain.dim])
    spots = []
    for shape in case.inclusions:
        if isinstance(shape, Shape):
            spots += _inclusion_spots(shape, domain, min(thickness(shape) / across[shape.dim], sizing.size))
    return sizing.with_spots(spots)


def _inclusion_spots(shape: Shape, domain: Shape, size: float) -> list[Spot]:
    rim, center = shape.boundary_points(_RIM_POINTS), shape.bounds.mean(axis=0)
    depths, radius = domain.depth(rim), float(np.linalg.norm(rim - center, axis=1).max())
    spots = [Spot(tuple(center), radius, max(size, radius / _MOST_ALONG))]
    if (gap := float(depths.min())) > 0:
        spots.append(Spot(tuple(rim[depths.argmin()]), gap, max(gap / _ACROSS_GAP, radius / _MOST_ALONG_GAP)))
    else:
        # The potential is singular where an inclusion meets the boundary, and electrodes there read that.
        size_there, rim = size / _AT_WALL[shape.dim], shape.boundary_points(_DENSE_RIM_POINTS)
        meeting = rim[np.abs(domain.depth(rim)) < size_there]
        spots += [Spot(tuple(point), 0, size_there) for point in thinned(meeting, size_there)]
    if isinstance(shape, Polygon):
        corners = _corner_spots(shape, np.abs(_turns(shape)), size / _AT_INCLUSION_CORNER)
        spots += [spot for spot in corners if domain.depth(np.array([spot.center]))[0] > -size]
    return spots


def shape_sizing(case: Case) -> Sizing:
    """The mesh for signals alone, which need no high degree: the healthy readings come from the default one."""
    return replace(default_sizing(case), degree=case.mesh.degree or _SIGNAL_DEGREE[case.domain.dim])


def _default_size(case: Case) -> float:
    domain, tissue, inside = case.domain, case.tissue, case.domain.interior_points()
    size = min(_RELATIVE_SIZE[domain.dim] * thickness(domain), size_for(domain, _FEWEST_CELLS[domain.dim]))
    strengths = [np.abs(source(inside)).max() for source in case.text_sources]
    if strengths:
        size = min(size, screening_length(tissue, typical_potential(tissue, max(strengths), domain.half_width)))
    return max(size, size_for(domain, _MOST_CELLS[domain.dim]))


def _turns(polygon: Polygon) -> np.ndarray:
    normals = polygon.surface.normals @ [1, 1j]
    return np.angle(normals / np.roll(normals, 1))


def _corner_spots(polygon: Polygon, turns: np.ndarray, size: float) -> list[Spot]:
    return [Spot(tuple(vertex), 0, size) for vertex in polygon.surface.vertices[turns > _SHARP_TURN]]
