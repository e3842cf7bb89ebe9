"""Mesh files as they come: read, checked and tidied."""

import contextlib
import io
import mmap
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ... import limits
from ...errors import InputError, located
from ...geometry.points import PLANAR
from ...geometry.simplices import SimplexMesh, oriented, row_numbers
from ...model import checks
from ..files import PathLike, require_file
from . import carp

if TYPE_CHECKING:
    from meshio import Mesh

# The module of meshio that reads each ending. meshio.read itself ends the process on a bad file.
_READERS = {
    ".msh": "gmsh", ".vtu": "vtu", ".vtk": "vtk", ".xdmf": "xdmf", ".xmf": "xdmf", ".mesh": "medit", ".meshb": "medit",
    ".node": "tetgen", ".ele": "tetgen", ".vol": "netgen", ".vol.gz": "netgen", ".xml": "dolfin", ".inp": "abaqus",
}  # fmt: skip
_SURFACE_FORMATS = (".stl", ".obj", ".ply", ".off", ".vtp")
_SURFACE_ONLY = "the mesh is only a surface; fill it with tetrahedra first, with Gmsh or TetGen for example"
# Second-order cells list their corners first, and only those are kept.
_NODES = {"triangle": 3, "triangle6": 6, "tetra": 4, "tetra10": 10}
# A cell below this fraction of the measure that its length allows is flat, to rounding.
_FLAT = 1e-12


def read_mesh(path: PathLike, scale: float = 1.0) -> SimplexMesh:
    """Read triangles or tetrahedra with their tags and fields, and multiply the coordinates by `scale`."""
    scale = checks.positive("scale", scale)
    with located(path):
        mesh = _tidied(_load(Path(path)), scale)
        _check_topology(mesh)
        return mesh


def _load(path: Path) -> "Mesh":
    if path.suffix in carp.SUFFIXES:
        return carp.read_carp(path)
    if not path.is_file() and Path(f"{path}.pts").is_file():
        return carp.read_carp(Path(f"{path}.pts"))
    require_file(path, limits.MESH_BYTES)
    if path.suffix.lower() in _SURFACE_FORMATS:
        raise InputError(_SURFACE_ONLY)
    ending = next((ending for ending in _READERS if path.name.lower().endswith(ending)), None)
    if ending is None:
        raise InputError(f"the format is not known; use one of {', '.join([*_READERS, *carp.SUFFIXES])}")
    import meshio

    if _READERS[ending] == "tetgen":
        _require_tetgen_pair(path)
    try:
        with _quiet():
            raw = getattr(meshio, _READERS[ending]).read(str(path))
        if not _is_whole(raw, path):
            raise ValueError("the file is cut short")
        return raw
    except Exception as error:  # the readers let whatever went wrong escape
        cause = f"{type(error).__name__}: {error}".strip(": ")
        raise InputError(f"cannot read this as a {ending} mesh ({cause:.200}); export it again, or as VTU") from None


def _is_whole(raw: "Mesh", path: Path) -> bool:
    """Some readers return what they have when a file ends early."""
    if path.suffix.lower() == ".vtk":
        with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
            declared = re.findall(rb"\nCELL_TYPES +(\d+)", content)
        if declared and int(declared[0]) > sum(map(len, raw.cells)):
            return False
    blocks = (block for block in raw.cells if block.type in _NODES and len(block))
    return np.ndim(raw.points) == 2 and all(np.shape(block.data)[1:] == (_NODES[block.type],) for block in blocks)


def _require_tetgen_pair(path: Path) -> None:
    """meshio never returns from a TetGen file that holds only comments."""
    for part in (path.with_suffix(".node"), path.with_suffix(".ele")):
        with located(part.name):
            require_file(part, limits.MESH_BYTES)
            with part.open("rb") as stream:
                if all(line.strip()[:1] in (b"", b"#") for line in stream):
                    raise InputError("the file is empty; export the mesh again")


def _quiet() -> contextlib.ExitStack:
    """meshio prints a warning for each thing that it skips, tens of thousands for some hearts."""
    stack = contextlib.ExitStack()
    stack.enter_context(contextlib.redirect_stderr(io.StringIO()))
    stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
    stack.enter_context(warnings.catch_warnings(action="ignore"))
    return stack


def _tidied(raw: "Mesh", scale: float) -> SimplexMesh:
    dim = max((block.dim for block in raw.cells if len(block)), default=0)
    if dim < 2:
        raise InputError("the mesh has no triangles or tetrahedra; export its cells too")
    blocks = [index for index, block in enumerate(raw.cells) if block.dim == dim and len(block)]
    limits.require_at_most(sum(len(raw.cells[index]) for index in blocks), limits.CELLS, "cells", "coarsen the mesh")
    points = scale * np.asarray(raw.points, float)
    every = np.concatenate([np.ravel(raw.cells[index].data) for index in blocks]) if dim == 2 else np.empty(0, int)
    if dim == 2 and points.shape[1] == 3 and 0 <= every.min() <= every.max() < len(points):
        extent = np.ptp(points[every], axis=0)
        if extent[2] > PLANAR * extent.max():
            raise InputError(_SURFACE_ONLY + "; a 2D mesh must have a constant z")
    if others := ", ".join(sorted({raw.cells[index].type for index in blocks} - set(_NODES))):
        raise InputError(f"cells of the kind {others} are not supported; use triangles or tetrahedra")
    cells = np.concatenate([raw.cells[index].data[:, : dim + 1] for index in blocks]).astype(int)
    if cells.min() < 0 or cells.max() >= len(points) or points.shape[1] < dim:
        raise InputError("cells refer to points that the file lacks; export the mesh again")
    if not (np.abs(points[np.unique(cells)]) < limits.MAGNITUDE).all():
        raise InputError("some points have undefined coordinates; export the mesh again")
    # Some writers repeat the points for each cell or each part, and Gmsh 2.2 repeats a cell for each of its groups.
    numbers = row_numbers(points[:, :dim])
    cells = np.unique(numbers, return_index=True)[1][numbers][cells]
    kept = np.sort(np.unique(row_numbers(np.sort(cells, axis=1)), return_index=True)[1])
    used, cells = np.unique(cells[kept], return_inverse=True)
    cell_data = {
        name: np.concatenate([np.asarray(values[index]) for index in blocks])
        for name, values in raw.cell_data.items()
        if all(index < len(values) and np.shape(values[index])[:1] == (len(raw.cells[index]),) for index in blocks)
    }
    points, cells = points[used, :dim], cells.reshape(-1, dim + 1)
    return SimplexMesh(points, oriented(points, cells), _fields(cell_data, kept), _fields(raw.point_data, used))


def _fields(data: Mapping[str, np.ndarray], rows: np.ndarray) -> dict[str, np.ndarray]:
    arrays = {name: np.asarray(values)[rows].reshape(len(rows), -1) for name, values in data.items()}
    return {name: values[:, 0] if values.shape[1] == 1 else values for name, values in arrays.items()}


def _check_topology(mesh: SimplexMesh) -> None:
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    longest = np.linalg.norm(mesh.points[mesh.cells] - mesh.centroids[:, None], axis=2).max(axis=1)
    if (flat := mesh.volumes <= _FLAT * longest**mesh.dim).any():
        place = checks.point_text(mesh.centroids[flat.argmax()])
        raise InputError(f"{flat.sum()} cells have no volume, the first at {place}; repair the mesh")
    numbers = mesh.facets[1]
    if np.bincount(numbers).max() > 2:
        raise InputError("cells overlap: some facets belong to more than two; repair the mesh")
    count = len(mesh.cells)
    size, owners = count + numbers.max() + 1, np.repeat(np.arange(count), mesh.dim + 1)
    links = coo_matrix((np.ones(len(numbers)), (owners, count + numbers)), (size, size))
    pieces, labels = connected_components(links, directed=False)
    if pieces > 1:
        sizes = ", ".join(map(str, np.sort(np.bincount(labels[:count]))[::-1][:4]))
        raise InputError(f"the mesh is in {pieces} separate pieces (of {sizes} cells); join them, or keep only one")
