"""VTU files for ParaView."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from ..geometry.surface import Surface
from ..model.results import Inclusion
from .files import atomic, write_text

_KINDS = {1: "vertex", 2: "line", 3: "triangle", 4: "tetra"}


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


def write_series(path: Path, times: Sequence[float], files: Sequence[Path]) -> None:
    """A .pvd file, which plays the VTU files in its folder or below at these times."""
    names = (quoteattr(file.relative_to(path.parent).as_posix()) for file in files)
    lines = [f'<DataSet timestep="{time:.12g}" file={name}/>' for time, name in zip(times, names, strict=True)]
    head = ['<?xml version="1.0" encoding="UTF-8"?>', '<VTKFile type="Collection" version="0.1">', "<Collection>"]
    write_text(path, "\n".join([*head, *lines, "</Collection>", "</VTKFile>", ""]))


def write_inclusions(path: Path, inclusions: Sequence[Inclusion]) -> None:
    """Each inclusion's boundary, or its centre if it has no size, with its number and any band."""
    numbers = np.arange(len(inclusions)) + 1
    if inclusions[0].radius is None:
        return write_vtu(path, np.array([found.center for found in inclusions]), None, {"number": numbers})
    surfaces = [found.surface_mesh() for found in inclusions]
    whole, fields = Surface.joined(surfaces), {"number": numbers.repeat([len(own.vertices) for own in surfaces])}
    if bands := [found.band for found in inclusions if found.band is not None]:
        fields["band"] = np.concatenate(bands)
    write_vtu(path, whole.vertices, whole.facets, fields)
