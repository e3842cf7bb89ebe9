"""VTU files for ParaView."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np

from ..geometry.points import unit_sphere_points
from ..geometry.surface import Surface
from ..model.results import Inclusion
from .files import atomic

_KINDS = {1: "vertex", 2: "line", 3: "triangle", 4: "tetra"}
# Enough for a ball to look smooth.
_SPHERE_POINTS = 600


def write_vtu(path: Path, points: np.ndarray, cells: np.ndarray | None, fields: Mapping[str, np.ndarray]) -> None:
    """Values at the points of simplices or, without cells, at loose points."""
    import meshio

    cells = np.arange(len(points))[:, None] if cells is None else cells
    # meshio puts names into the XML as they are.
    names = (escape(name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode() for name in fields)
    named = dict(zip(names, fields.values(), strict=True))
    mesh = meshio.Mesh(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), [(_KINDS[cells.shape[1]], cells)], named)
    with atomic(path) as temporary:
        meshio.vtu.write(str(temporary), mesh, compression=None)


def write_inclusions(path: Path, inclusions: Sequence[Inclusion]) -> None:
    """Each inclusion's boundary, or its centre if it has no size, with its number."""
    numbers = np.arange(len(inclusions)) + 1
    if inclusions[0].radius is None:
        return write_vtu(path, np.array([found.center for found in inclusions]), None, {"number": numbers})
    surfaces = [_boundary(found) for found in inclusions]
    counts = [len(surface.vertices) for surface in surfaces]
    cells = np.vstack([surface.facets + sum(counts[:index]) for index, surface in enumerate(surfaces)])
    write_vtu(path, np.vstack([surface.vertices for surface in surfaces]), cells, {"number": numbers.repeat(counts)})


def _boundary(found: Inclusion) -> Surface:
    if len(found.center) == 2:
        return Surface.polygon(found.boundary())
    from scipy.spatial import ConvexHull

    sphere = unit_sphere_points(_SPHERE_POINTS, 3)
    return Surface(found.center + sphere @ found.frame, ConvexHull(sphere).simplices)
