"""Mesh files as they come: which reader takes which."""

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from ... import limits
from ...errors import InputError, located
from ...geometry.simplices import SimplexMesh
from ...geometry.tags import Tag
from ...model import checks
from ..files import PathLike, require_file
from ..gzipped import ending_of
from ..tables.choice import split_path
from .contents import Contents
from .parsing import beside, damage_named
from .tidying import tidied

# The endings that each module of this package reads.
_ENDINGS = {
    "gmsh": ".msh .msh2 .msh4 .mshb",
    "vtk": ".vtu .vtk .vtp .pvtu .pvd .vtm .vtkhdf .hdf",
    "xdmf": ".xdmf .xmf",
    "medit": ".mesh .meshb",
    "tetgen": ".node .ele",
    "netgen": ".vol",
    "dolfin": ".xml",
    "dolfin_hdf5": ".h5 .hdf5",
    "abaqus": ".inp",
    "carp": ".pts .elem .lon .bpts .belem .blon",
    "map3d": ".fac",
    "ply": ".ply",
    "stl": ".stl",
    "obj": ".obj",
    "off": ".off",
}
_READERS = {ending: module for module, endings in _ENDINGS.items() for ending in endings.split()}
# Formats in several files are often named by their common stem.
_STEM_ENDINGS = (".pts", ".bpts", ".node")
_REFUSALS = {".geo": "this is a script for Gmsh; run `gmsh -3` or `gmsh -2` on it, and name the .msh file"}


def read_mesh(
    path: PathLike, scale: float = 1.0, *, tags: Sequence[Tag] | None = None, field: str | None = None
) -> SimplexMesh:
    """Read a mesh of triangles or tetrahedra with its tags and fields, to be the domain of a `Case`.

    Inverted cells, repeated cells and unused points are tidied away. docs/meshes.md has the details.

    Parameters
    ----------
    path : path
        A file of Gmsh, VTK, XDMF, Medit, TetGen, netgen, DOLFIN, Abaqus, openCARP or map3d; or PLY, STL, OBJ or OFF.
        Its ending tells which. One of several meshes in DOLFIN's HDF5 is chosen as in "heart.h5:ep/mesh".
    scale : float, default 1
        Multiplies the coordinates, to bring them into the case's unit of length.
    tags : sequence of int or str, optional
        Keep only the cells of these regions, by number or name. By default all are kept, but for openCARP's bath.
    field : str, optional
        The cell field that holds `tags`, if several could.

    Returns
    -------
    SimplexMesh
        A shape with `points` of shape (n, dim), `cells` of shape (m, dim + 1) that number them from 0, and the file's
        fields by name in `cell_data` and `point_data`. Its `warnings` say what else was mended or left in doubt.
        Triangles that do not lie flat keep three coordinates: such a surface serves activation maps alone.

    Raises
    ------
    InputError
        If the file is missing, damaged or of an unknown format, its cells make no single domain, or a tag is unknown.
    """
    scale = checks.positive("scale", scale)
    if tags is not None:
        if not isinstance(tags, list | tuple | set | range) and not hasattr(tags, "ndim"):
            tags = [checks.tag("tags", tags)]
        if not (tags := [checks.tag("each of the tags", tag) for tag in tags]):
            raise InputError("tags is empty; list the regions to keep, as in tags = [1, 2], or remove it")
    if field is not None and (tags is None or not isinstance(field, str)):
        raise InputError('field must be a name in quotes, and needs tags, as in tags = [1] and field = "region"')
    with located(path):
        mesh = tidied(_contents(*split_path(path)), scale, tags, field)
    return mesh.annotated(warnings=[f"{split_path(path)[0].name}: {warning}" for warning in mesh.warnings])


def _contents(path: Path, words: list[str]) -> Contents:
    if not path.is_file():
        path = next(filter(Path.is_file, (Path(f"{path}{ending}") for ending in _STEM_ENDINGS)), path)
    ending = ending_of(path)
    if ending == ".pts" and beside(path, ".fac").exists() and not beside(path, ".elem").exists():
        ending = ".fac"
    if _READERS.get(ending) != "carp":  # whose files may stand in for each other
        require_file(path, limits.MESH_BYTES)
    if ending not in _READERS:
        raise InputError(_REFUSALS.get(ending, f"the format is not known; use one of {', '.join(_READERS)}"))
    module = import_module(f"{__package__}.{_READERS[ending]}")
    if words and _READERS[ending] != "dolfin_hdf5":
        raise InputError(f"only DOLFIN's HDF5 files have meshes to choose from; remove :{':'.join(words)}")
    with damage_named(ending):
        return module.read(path, ":".join(words)) if words else module.read(path)
