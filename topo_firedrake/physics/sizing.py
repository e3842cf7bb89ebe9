"""Where any experiment needs smaller cells: at the true inclusions, and at corners."""

import numpy as np

from ..geometry.points import thinned
from ..geometry.shape import Shape
from ..geometry.simplices import SimplexMesh
from ..geometry.sizing import Sizing, Spot, thickness
from ..model.case import Case
from ..model.holes import Holed
from ..model.shapes import Polygon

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


def with_corners(sizing: Sizing, domain: Shape) -> Sizing:
    for number, part in enumerate(domain.parts if isinstance(domain, Holed) else [domain]):
        if isinstance(part, Polygon):
            inward = _turns(part) if number else -_turns(part)
            sizing = sizing.with_spots(_corner_spots(part, inward, sizing.size / _AT_DOMAIN_CORNER))
    return sizing


def with_inclusions(sizing: Sizing, case: Case) -> Sizing:
    across, spots = _CUT_ACROSS if isinstance(case.domain, SimplexMesh) else _CURVED_ACROSS, []
    for shape in case.inclusions:
        if isinstance(shape, Shape):
            spots += _inclusion_spots(shape, case.domain, min(thickness(shape) / across[shape.dim], sizing.size))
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


def _turns(polygon: Polygon) -> np.ndarray:
    normals = polygon.surface.normals @ [1, 1j]
    return np.angle(normals / np.roll(normals, 1))


def _corner_spots(polygon: Polygon, turns: np.ndarray, size: float) -> list[Spot]:
    return [Spot(tuple(vertex), 0, size) for vertex in polygon.surface.vertices[turns > _SHARP_TURN]]
