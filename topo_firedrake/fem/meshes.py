"""Distributed Firedrake meshes for a case, with the inclusions' indicator and the fibres on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.functionspaceimpl import WithGeometry
from firedrake.mesh import plex_from_cell_list
from mpi4py.MPI import Intracomm
from netgen import meshing
from scipy.spatial import KDTree

from ..errors import InputError
from ..geometry import bisection
from ..geometry.shape import Shape
from ..geometry.simplices import SimplexMesh, oriented, row_numbers
from ..geometry.sizing import Sizing, Spot, rough_spots
from ..geometry.trees import search_tree
from ..limits import TINY
from ..model.case import Case, Region
from ..model.features import is_gentle, narrow_spots
from ..parallel import joined, on_root
from . import generation
from .compiler import compiling
from .generation import INCLUSION, Scaling
from .startup import import_netgen_bridge

# Entries of an interpolation matrix are of order 1, or else zero to rounding.
_ZERO = 1e-12
# Times that the cells under a rough source may be halved; each costs a new mesh.
_SOURCE_REFINEMENTS = 3
# The cells that stand for an inclusion on a user's own mesh may miss its measure by this fraction.
_MEASURE_TOLERANCE = 0.1


@dataclass(frozen=True, eq=False)
class Grid:
    """`mesh` is distributed. `simplices` holds the same cells, straight and whole, on every rank."""

    mesh: fd.MeshGeometry
    simplices: SimplexMesh
    degree: int

    @property
    def comm(self) -> Intracomm:
        return self.mesh.comm

    @cached_property
    def space(self) -> WithGeometry:
        return fd.FunctionSpace(self.mesh, "CG", self.degree, variant="equispaced")

    @cached_property
    def nodes(self) -> np.ndarray:
        """The positions of the unknowns that this rank owns."""
        return positions(self.space).dat.data_ro.copy()

    @property
    def cell_nodes(self) -> np.ndarray:
        """The global numbers of the unknowns on each of this rank's cells."""
        return self.space.dof_dset.lgmap.indices[self.space.cell_node_map().values]

    @cached_property
    def embedding(self) -> fd.PETSc.Mat:
        """The PETSc matrix that takes the space one degree lower into this one."""
        lower = fd.FunctionSpace(self.mesh, "CG", self.degree - 1, variant="equispaced")
        full = fd.assemble(fd.interpolate(fd.TrialFunction(lower), self.space)).petscmat
        # Most stored entries are zero, and would fill in every product.
        starts, columns, values = full.getValuesCSR()
        kept = np.abs(values) > _ZERO
        starts = np.append(0, np.cumsum(kept))[starts].astype(starts.dtype)
        return fd.PETSc.Mat().createAIJ(full.getSizes(), csr=(starts, columns[kept], values[kept]), comm=full.comm)

    @cached_property
    def _corners(self) -> tuple[WithGeometry, np.ndarray]:
        """A broken linear space, and the positions of its nodes on each local cell."""
        space = fd.FunctionSpace(self.mesh, "DG", 1, variant="equispaced")
        return space, positions(space).dat.data_ro_with_halos[space.cell_node_map().values_with_halo]

    @cached_property
    def tree(self) -> KDTree:
        return search_tree(self.simplices.centroids)

    @cached_property
    def cell_numbers(self) -> np.ndarray:
        """Which of the simplices each local cell is, halo included."""
        return self.tree.query(self._corners[1].mean(axis=1))[1]

    @cached_property
    def sizes(self) -> fd.Function:
        """The size of the cells, as a continuous field."""
        mesh, space = self.simplices, fd.FunctionSpace(self.mesh, "CG", 1)
        corners, count = mesh.cells.ravel(), len(mesh.points)
        sums = (
            np.bincount(corners, np.repeat(values, mesh.dim + 1), count)
            for values in (mesh.volumes * mesh.sizes, mesh.volumes)
        )
        at_points = next(sums) / np.maximum(next(sums), TINY)
        return filled(space, at_points[search_tree(mesh.points).query(positions(space).dat.data_ro)[1]])

    def own(self, values: np.ndarray) -> np.ndarray:
        """This rank's part of values at the nodes of all ranks."""
        return values[..., slice(*self.space.dof_dset.layout_vec.getOwnershipRange())]

    def function(self, values: np.ndarray, name: str | None = None) -> fd.Function:
        """The Function with these values at this rank's nodes."""
        return filled(self.space, values, name)

    def by_cell(self, values: np.ndarray, name: str | None = None) -> fd.Function:
        """The Function with one of these values on each of the simplices."""
        function = fd.Function(fd.FunctionSpace(self.mesh, "DG", 0), name=name)
        if values.any():
            cells = function.cell_node_map().values_with_halo[:, 0]
            function.dat.data_wo_with_halos[cells] = values[self.cell_numbers]
        return function

    def indicator(self) -> fd.Function:
        """1 in the inclusions that the mesh was built around, 0 elsewhere."""
        return self.by_cell(self.simplices.cell_data.get(INCLUSION, np.zeros(1)), "inclusion")

    def without_inclusions(self) -> "Grid":
        cell_data = {name: values for name, values in self.simplices.cell_data.items() if name != INCLUSION}
        return replace(self, simplices=replace(self.simplices, cell_data=cell_data))

    def transferred(self, original: SimplexMesh, name: str) -> fd.Function:
        """A vector field of the mesh file, on this refinement of it."""
        space, corners = self._corners
        parents = self.simplices.cell_data["parent"][self.cell_numbers]
        field = fd.Function(fd.VectorFunctionSpace(self.mesh, space.ufl_element()))
        values = original.barycentric(parents, corners) @ original.corner_vectors(name)[parents]
        field.dat.data_wo_with_halos[space.cell_node_map().values_with_halo] = values
        return field


def filled(space: WithGeometry, values: np.ndarray, name: str | None = None) -> fd.Function:
    function = fd.Function(space, name=name)
    function.dat.data_wo[:] = values
    return function


def positions(space: WithGeometry) -> fd.Function:
    mesh = space.mesh()
    return fd.Function(fd.VectorFunctionSpace(mesh, space.ufl_element())).interpolate(fd.SpatialCoordinate(mesh))


def discretise(case: Case, sizing: Sizing, inclusions: Sequence[Shape | Region], comm: Intracomm) -> Grid:
    """Mesh the case's domain around these inclusions; an inversion passes none."""
    domain, shapes = case.domain, [shape for shape in inclusions if isinstance(shape, Shape)]
    if isinstance(domain, SimplexMesh):
        regions = [domain.region(region.tag, region.field) for region in inclusions if isinstance(region, Region)]
        simplices = on_root(comm, lambda: _adapted(case, domain, sizing, shapes, regions))
        mesh = case.native_mesh
        if mesh is None:
            plex = plex_from_cell_list(simplices.dim, simplices.cells, simplices.points, comm)
            mesh = fd.Mesh(plex, comm=comm)
        return Grid(_curved(mesh, domain) if domain.smooth else mesh, simplices, sizing.degree)
    scaling = Scaling.of(case.domain)
    generated = on_root(comm, lambda: _generated(case, sizing, shapes), share=False)
    simplices = on_root(comm, lambda: generation.as_simplices(generated, scaling))
    import_netgen_bridge()
    flags = {"degree": sizing.degree if case.mesh.curved else 1}
    mesh = fd.Mesh(generated if comm.rank == 0 else meshing.Mesh(simplices.dim), netgen_flags=flags, comm=comm)
    coordinates = mesh.coordinates.dat.data_with_halos
    coordinates[:] = scaling.origin + scaling.scale * coordinates
    return Grid(mesh, simplices, sizing.degree)


def _curved(mesh: fd.MeshGeometry, domain: SimplexMesh) -> fd.MeshGeometry:
    coordinates = positions(fd.FunctionSpace(mesh, "CG", 2))
    nodes = coordinates.dat.data
    rim = fd.DirichletBC(coordinates.function_space(), 0, "on_boundary").nodes
    rim = rim[rim < len(nodes)]
    nodes[rim] = domain.project(nodes[rim])
    return fd.Mesh(coordinates)


def _generated(case: Case, sizing: Sizing, inclusions: Sequence[Shape]) -> meshing.Mesh:
    mesh = generation.generate(case.domain, inclusions, sizing)
    for _ in range(0 if case.mesh.size else _SOURCE_REFINEMENTS):
        simplices = generation.as_simplices(mesh, Scaling.of(case.domain))
        spots = rough_spots(case.text_sources, simplices, sizing.degree, sizing.roughest)
        spots += _narrow_spots(case, simplices)
        if not spots:
            break
        sizing = sizing.with_spots(spots)
        mesh = generation.generate(case.domain, inclusions, sizing)
    return mesh


def _narrow_spots(case: Case, mesh: SimplexMesh) -> list[Spot]:
    abrupt = [source for source in case.text_sources if not is_gentle(source, case.domain)]
    return [spot for source in abrupt for spot in narrow_spots(source, mesh)]


def _adapted(
    case: Case, domain: SimplexMesh, sizing: Sizing, shapes: Sequence[Shape], regions: Sequence[np.ndarray]
) -> SimplexMesh:
    """An imported mesh, refined and cut along the inclusions. A user's Firedrake mesh keeps its cells."""
    mesh, fixed = bisection.with_parents(domain), domain.native is not None
    if not fixed:
        for _ in range(case.mesh.refine):
            mesh = bisection.refine_uniformly(mesh)
        mesh = bisection.refine_to(mesh, sizing.at)
        for _ in range(0 if case.mesh.size else _SOURCE_REFINEMENTS):
            if spots := _narrow_spots(case, mesh):
                mesh = bisection.refine_to(mesh, sizing.with_spots(spots).at)
        for mark in sizing.marks:
            mesh = bisection.cut_along(mesh, mark, is_whole=False)[0]
    inside = np.zeros(len(mesh.cells), bool)
    for region in regions:
        inside |= region[mesh.cell_data["parent"]]
    for shape in shapes:
        if fixed:
            covered = shape.contains(mesh.centroids)
            measure = shape.measure * domain.contains(shape.interior_points()).mean()
            if abs(mesh.volumes[covered].sum() / max(measure, TINY) - 1) > _MEASURE_TOLERANCE:
                raise InputError("the Firedrake mesh does not resolve an inclusion; refine it there, or mark a Region")
        else:
            cut, covered = bisection.cut_along(bisection.with_parents(mesh), shape, is_whole=shape.is_inside(domain))
            before = cut.cell_data["parent"]
            mesh = SimplexMesh(cut.points, cut.cells, {"parent": mesh.cell_data["parent"][before]})
            inside = inside[before]
        inside |= covered
    return SimplexMesh(mesh.points, mesh.cells, {**mesh.cell_data, INCLUSION: inside})


def describe(mesh: fd.MeshGeometry) -> SimplexMesh:
    """A user's Firedrake mesh as arrays on every rank. Its subdomain ids become the cell field "tag"."""
    if not (mesh.ufl_cell().is_simplex and 2 <= mesh.topological_dimension == mesh.geometric_dimension):
        raise InputError("the Firedrake mesh must be of triangles in the plane or tetrahedra in space")
    space = fd.FunctionSpace(mesh, "CG", 1)
    with compiling(mesh.comm):
        corners = joined(mesh.comm, positions(space).dat.data_ro_with_halos[space.cell_node_map().values])
    tags = np.zeros(mesh.cell_set.total_size, int)
    for tag in np.unique(joined(mesh.comm, mesh.topology_dm.getLabelIdIS("Cell Sets").indices)):
        tags[mesh.cell_subset(int(tag)).indices] = tag
    flat = corners.reshape(-1, corners.shape[2])
    _, first, numbers = np.unique(row_numbers(flat), return_index=True, return_inverse=True)
    # Sorting makes the arrays independent of the partition.
    cells = np.sort(numbers.reshape(corners.shape[:2]), axis=1)
    order = np.argsort(row_numbers(cells))
    cell_data = {"tag": joined(mesh.comm, tags[: mesh.cell_set.size])[order]}
    return SimplexMesh(flat[first], oriented(flat[first], cells[order]), cell_data, native=mesh)
