"""openCARP's text meshes: points in .pts, cells in .elem and, if present, fibres in .lon."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ... import limits
from ...errors import InputError, located
from ..files import decode, read_bytes

if TYPE_CHECKING:
    from meshio import Mesh

SUFFIXES = (".pts", ".elem", ".lon")
# meshio's name for each kind of cell, and its corners. Those that are not simplices are read so that they can be named.
_KINDS = {"Ln": ("line", 2), "Tr": ("triangle", 3), "Tt": ("tetra", 4)}
_KINDS |= {"Qd": ("quad", 4), "Py": ("pyramid", 5), "Pr": ("wedge", 6), "Hx": ("hexahedron", 8)}


def read_carp(path: Path) -> "Mesh":
    """The three files as one meshio mesh. Tags become the cell field "tag", and fibres ".lon"."""
    import meshio

    with located(path.with_suffix(".pts").name):
        points = _array(_counted_lines(path.with_suffix(".pts")), 3, float)
    with located(path.with_suffix(".elem").name):
        lines = _counted_lines(path.with_suffix(".elem"))
        codes = np.array([line[:2] for line in lines])
        blocks, tags, members = [], [], []
        for code in np.unique(codes).tolist():
            if code not in _KINDS:
                raise InputError(f"cells of the kind {code!r} are not supported; use Tt or Tr")
            kind, corners = _KINDS[code]
            members.append(np.flatnonzero(codes == code))
            table = _array([lines[index][2:] + " 0" for index in members[-1]], corners + 1, int)
            blocks.append((kind, table[:, :corners]))
            tags.append(table[:, corners])
    cell_data = {"tag": tags}
    if path.with_suffix(".lon").exists():
        with located(path.with_suffix(".lon").name):
            rows = _lines(path.with_suffix(".lon"))
            if len(rows[0].split()) == 1:  # the number of directions per cell
                rows = rows[1:]
            if len(rows) != len(lines):
                raise InputError(f"there are {len(rows)} fibres for {len(lines)} cells; give one line per cell")
            fibres = _array(rows, 3, float)
        cell_data[".lon"] = [fibres[indices] for indices in members]
    return meshio.Mesh(points, blocks, cell_data=cell_data)


def _lines(path: Path) -> list[str]:
    stripped = (line.strip() for line in decode(read_bytes(path, limits.MESH_BYTES)).split("\n"))
    lines = [line for line in stripped if line and not line.startswith("#")]
    if not lines:
        raise InputError("the file is empty; export the mesh again")
    return lines


def _counted_lines(path: Path) -> list[str]:
    first, *lines = _lines(path)
    if first.split()[0] != str(len(lines)):
        raise InputError(f"the first line says {first!r:.30}, but {len(lines)} lines follow; export the mesh again")
    limits.require_at_most(len(lines), limits.CELLS, "lines", "coarsen the mesh")
    return lines


def _array(lines: list[str], columns: int, kind: type) -> np.ndarray:
    try:
        return np.loadtxt(lines, dtype=kind, usecols=range(columns), ndmin=2)
    except ValueError as error:
        raise InputError(f"a line lacks some of its numbers ({error}); export the mesh again") from None
