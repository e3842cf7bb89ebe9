"""VTK's formats, through VTK itself. It is an extra; without it, meshio reads the files that it gets right.

VTK is optional because it takes 570 MB. It runs in a process of its own, with limits on time and memory, so a damaged
file that crashes it is refused like any other.
"""

import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ... import limits
from ...errors import InputError, located
from ..files import require_file
from .contents import CORNERS, Contents, Kind, joined, stacked
from .isolation import isolated
from .parsing import content, damaged, require_count, xml_tree

if TYPE_CHECKING:
    from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkDataSetAttributes, vtkUnstructuredGrid
    from vtkmodules.vtkCommonExecutionModel import vtkAlgorithm

# VTK's numbers for the linear, quadratic, Lagrange and Bézier cells of each kind. Others count as polyhedra.
_TYPES = {
    Kind.POINT: (0, 1, 2),
    Kind.LINE: (3, 4, 21, 35, 68, 75),
    Kind.TRIANGLE: (5, 22, 34, 69, 76),
    Kind.QUADRILATERAL: (8, 9, 23, 28, 30, 70, 77),
    Kind.POLYGON: (6, 7, 36),
    Kind.TETRAHEDRON: (10, 24, 71, 78),
    Kind.PYRAMID: (14, 27, 37, 74, 81),
    Kind.PRISM: (13, 26, 31, 32, 73, 80),
    Kind.HEXAHEDRON: (11, 12, 25, 29, 33, 72, 79),
}
_EXTRA = "needs VTK; install it with `pip install vtk`, which is this package's extra `vtk`"
# Bytes within which an XML file starts, and ends.
_MARGIN = 1000
# Collections may hold collections, but not for ever.
_MOST_LEVELS = 4


def read(path: Path, levels: int = _MOST_LEVELS) -> Contents:
    require_file(path, limits.MESH_BYTES)
    if path.suffix.lower() in (".pvd", ".vtm", ".pvtu"):
        return _collection(path, levels)
    if path.suffix.lower() in (".vtkhdf", ".hdf"):
        return _with_vtk(path, "hdf")
    raw = content(path)
    is_xml = b"<VTKFile" in raw[:_MARGIN]
    if not (is_xml or raw.lstrip().lower().startswith(b"# vtk")):
        raise InputError("this is not a VTK file; check its ending, or export the mesh again")
    if is_xml and b"</VTKFile>" not in raw[-_MARGIN:]:
        raise damaged("the XML does not end")
    head = raw.partition(b"<AppendedData")[0]
    needs_vtk = is_xml and (head.count(b"<Piece ") > 1 or b'encoding="raw"' in raw[len(head) : len(head) + _MARGIN])
    if needs_vtk and not find_spec("vtkmodules"):
        raise InputError(f"a file with several pieces or raw appended data {_EXTRA}")
    with _unpacked(path, raw) as plain:
        if find_spec("vtkmodules"):
            found = _with_vtk(plain, "xml" if is_xml else "legacy")
        else:
            found = _with_meshio(plain, "vtu" if is_xml else "vtk")
    declared = re.findall(rb"""NumberOfCells=["'](\d+)""" if is_xml else rb"\n(?:CELLS|CELL_TYPES) +(\d+)", head)
    if declared:
        require_count(sum(map(int, declared if is_xml else declared[-1:])), len(found.kinds), "cells")
    found.has_parts = is_xml and len(declared) > 1
    return found


@contextlib.contextmanager
def _unpacked(path: Path, raw: bytes) -> Iterator[Path]:
    """The libraries want a plain file."""
    if path.suffix.lower() != ".gz":
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        (plain := Path(folder, path.stem)).write_bytes(raw)
        yield plain


def _collection(path: Path, levels: int) -> Contents:
    """The files that this one lists; of a series in time, those of the first. Named blocks become groups."""
    entries = [node for node in xml_tree(content(path)).iter() if node.get("file") or node.get("Source")]
    if not entries or not levels:
        raise InputError("the file lists no mesh; name the .vtu file itself")
    parts = []
    for entry in entries:
        if entry.get("timestep") == entries[0].get("timestep"):
            name = (entry.get("file") or entry.attrib["Source"]).replace("\\", "/")
            with located(name):
                parts.append(part := read(path.parent / name, levels - 1))
            if block := entry.get("name"):
                part.groups["block"] = {block: np.arange(len(part.kinds))}
    return joined(parts)


def _with_vtk(path: Path, form: str) -> Contents:
    if not find_spec("vtkmodules"):
        raise InputError(f"this format {_EXTRA}")
    return isolated("VTK", _read_by_vtk, path, form)


def _read_by_vtk(path: Path, form: str) -> Contents:
    with _complaints_raised():
        reader = _reader(path, form)
        reader.Update()
        data = reader.GetOutputDataObject(0)
    if data is None:
        raise damaged("VTK finds no data")
    return joined([_contents(grid) for grid in _grids(data)])


def _reader(path: Path, form: str) -> "vtkAlgorithm":
    if form == "xml":
        from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

        reader = vtkXMLGenericDataObjectReader()
    elif form == "hdf":
        from vtkmodules.vtkIOHDF import vtkHDFReader

        reader = vtkHDFReader()
    else:
        from vtkmodules.vtkIOLegacy import vtkGenericDataObjectReader

        reader = vtkGenericDataObjectReader()
        for kind in ("Scalars", "Vectors", "Normals", "Fields"):  # or it reads only the first of each
            getattr(reader, f"ReadAll{kind}On")()
    reader.SetFileName(str(path))
    return reader


@contextlib.contextmanager
def _complaints_raised() -> Iterator[None]:
    """VTK prints what goes wrong, often as a mere warning, and carries on. A "higher" file version does no harm."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    window, before = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        vtkOutputWindow.SetInstance(before)
        vtkLogger.SetStderrVerbosity(verbosity)
    lines = [line for line in str(window.GetOutput() or "").splitlines() if line and ", line " not in line]
    if complaints := [line.rpartition("): ")[2] for line in lines if "higher than" not in line]:
        raise damaged(f"VTK reports {complaints[0].strip()!r:.160}")


def _grids(data: "vtkDataObject") -> Iterator["vtkUnstructuredGrid"]:
    if data.IsA("vtkUnstructuredGrid"):
        yield data
    elif data.IsA("vtkCompositeDataSet"):
        leaves = data.NewIterator()
        leaves.InitTraversal()
        while not leaves.IsDoneWithTraversal():
            yield from _grids(leaves.GetCurrentDataObject())
            leaves.GoToNextItem()
    elif data.IsA("vtkPolyData"):
        from vtkmodules.vtkFiltersCore import vtkAppendFilter

        conversion = vtkAppendFilter()
        conversion.AddInputData(data)
        conversion.Update()
        yield conversion.GetOutput()
    else:
        raise InputError("the file holds an image or a structured grid; mesh it with triangles or tetrahedra")


def _contents(grid: "vtkUnstructuredGrid") -> Contents:
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import vtkVersion

    if grid.GetPoints() is None or not grid.GetNumberOfCells():
        return Contents.of(np.empty((0, 3)), [])
    cells = grid.GetCells()
    starts, nodes = vtk_to_numpy(cells.GetOffsetsArray()), vtk_to_numpy(cells.GetConnectivityArray())
    is_renamed = (vtkVersion.GetVTKMajorVersion(), vtkVersion.GetVTKMinorVersion()) >= (9, 6)
    types = vtk_to_numpy(grid.GetCellTypes() if is_renamed else grid.GetCellTypesArray())
    points = np.array(vtk_to_numpy(grid.GetPoints().GetData()), float)
    found = Contents(points, *_cells(types, starts, nodes))
    found.cell_data = _fields(grid.GetCellData(), len(types))
    found.point_data = _fields(grid.GetPointData(), len(points))
    return found


def _cells(types: np.ndarray, starts: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sizes = np.diff(starts)
    require_count(len(types), len(sizes), "cells")
    kinds = np.full(len(types), Kind.POLYHEDRON.value)
    for kind, numbers in _TYPES.items():
        kinds[np.isin(types, numbers)] = kind
    kinds[(kinds == Kind.POLYGON) & (sizes == 3)] = Kind.TRIANGLE
    # A type that has lost a digit names a smaller cell.
    is_wrong = (sizes < kinds // 10 + (types > 0)) | ((types == 1) & (sizes > 1)) | ((types == 10) & (sizes != 4))
    if is_wrong.any() or starts[0] < 0 or starts[-1] > len(nodes):
        raise damaged("a cell has the wrong number of points for its type")
    rows = starts[:-1, None] + np.minimum(np.arange(CORNERS), sizes[:, None] - 1)
    return kinds, nodes[rows].astype(int)


def _fields(data: "vtkDataSetAttributes", count: int) -> dict[str, np.ndarray]:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    arrays = (data.GetArray(number) for number in range(data.GetNumberOfArrays()))
    numeric = (array for array in arrays if array is not None and not array.IsA("vtkBitArray"))
    fields = {str(array.GetName()): np.array(vtk_to_numpy(array)) for array in numeric}
    for name, values in fields.items():
        require_count(count, len(values), f"values of {name!r:.40}")
    # VTK's own bookkeeping, such as vtkGhostType, holds no tags.
    return {name: values for name, values in fields.items() if not name.startswith(("vtkGhost", "vtkOriginal"))}


def _with_meshio(path: Path, module: str) -> Contents:
    import meshio

    try:
        # meshio prints a warning for each thing that it skips.
        with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
            mesh = getattr(meshio, module).read(str(path))
    except Exception:  # its readers let whatever went wrong escape
        raise InputError(f"the file is damaged, or {_EXTRA}") from None
    starts = {"vertex": Kind.POINT, "line": Kind.LINE, "tri": Kind.TRIANGLE, "quad": Kind.QUADRILATERAL}
    starts |= {"tetra": Kind.TETRAHEDRON, "pyramid": Kind.PYRAMID, "wedge": Kind.PRISM, "hex": Kind.HEXAHEDRON}
    kinds = [next((starts[name] for name in starts if block.type.startswith(name)), None) for block in mesh.cells]
    if None in kinds:
        raise InputError(f"a file with cells of the kind {mesh.cells[kinds.index(None)].type} {_EXTRA}")
    blocks = [(kind, block.data) for kind, block in zip(kinds, mesh.cells, strict=True) if kind is not None]
    found = Contents.of(np.asarray(mesh.points, float), blocks)
    found.cell_data = {name: stacked(values, *values[0].shape[1:]) for name, values in mesh.cell_data.items()}
    found.point_data = dict(mesh.point_data)
    return found
