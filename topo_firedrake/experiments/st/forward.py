"""The static bidomain equation on a mesh: its solution, and its lead fields by reciprocity."""

from collections.abc import Mapping
from functools import cached_property
from typing import Self

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import spmatrix

from ...anatomy.laplace import dirichlet
from ...fem.meshes import Grid
from ...fem.solvers import LinearSolver, multiply
from ...geometry.trees import search_tree
from ...model.case import Case
from ...parallel import total
from . import forms
from .body import DEGREE, HEART, Body
from .conductivities import Conductivities, Tensors

# The ground's leak, as a share of what its cell conducts. It changes the readings by far less than that.
_LEAK = 1e-3


class Bidomain:
    """Arrays of fields have this rank's nodes as rows. `conductivities` may be those of another on this mesh."""

    def __init__(
        self, case: Case, grid: Grid, options: Mapping[str, object] | None, conductivities: Conductivities | None = None
    ) -> None:
        self.case, self.grid, self.options = case, grid, options
        self.conductivities = conductivities or Conductivities(Body(case), grid.simplices)
        is_curved = grid.mesh.ufl_coordinate_element().embedded_superdegree > 1
        self.dx = fd.dx(domain=grid.mesh, degree=2 * grid.degree - 2 * (not is_curved))
        mesh, stated = grid.simplices, self.conductivities.stated
        leaks, cell = np.zeros(len(mesh.cells)), self.conductivities.regions.argmax()
        leaks[cell] = _LEAK * stated.bulk[cell, 0, 0] / mesh.sizes[cell] ** 2
        self.ground = grid.by_cell(leaks)
        self.source = self._matrix(stated.intracellular)
        # Above the usual degree, a factor would take gigabytes.
        embedding = grid.embedding if grid.degree > DEGREE and mesh.dim == 3 else None
        self._solver = LinearSolver(self._matrix(stated.bulk, self.ground), mesh.dim, options, embedding)
        self._solver.refresh()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._solver.ksp.destroy()

    def linear(self) -> "Bidomain":
        """The same with elements of degree 1."""
        return Bidomain(self.case, Grid(self.grid.mesh, self.grid.simplices, 1), self.options, self.conductivities)

    def tensor_field(self, tensors: np.ndarray) -> fd.Function:
        field = fd.Function(fd.TensorFunctionSpace(self.grid.mesh, "DG", 0))
        field.dat.data_wo_with_halos[field.cell_node_map().values_with_halo[:, 0]] = tensors[self.grid.cell_numbers]
        return field

    def _matrix(self, tensors: np.ndarray, ground: fd.Function | None = None) -> PETSc.Mat:
        u, w = fd.TrialFunction(self.grid.space), fd.TestFunction(self.grid.space)
        ground = self.grid.by_cell(np.zeros(1)) if ground is None else ground  # so that one kernel serves all
        form = forms.conduction(self.tensor_field(tensors), u, w, self.dx) + forms.grounding(ground, u, w, self.dx)
        return fd.assemble(form).petscmat

    @cached_property
    def is_in_heart(self) -> np.ndarray:
        """Of this rank's nodes."""
        return self.source.getDiagonal().array_r > 0

    def potential(self, v: np.ndarray) -> np.ndarray:
        """φ, for this transmembrane potential at the nodes."""
        return self._solver.solve(-multiply(self.source, v[:, None]))[:, 0]

    def blocks(self, count: int) -> list[slice]:
        return self._solver.blocks(count)

    def lead_fields(self, loads: np.ndarray | spmatrix) -> np.ndarray:
        """The potentials z of the currents in each column of `loads`, which leave through the ground."""
        return self._solver.solve(loads)

    def transfer(self, lead_fields: np.ndarray) -> np.ndarray:
        """What each lead reads per mV of v at each node: -∫ σi grad v · grad z."""
        return -multiply(self.source, lead_fields)

    def transfer_slope(self, lead_fields: np.ndarray, change: Tensors) -> np.ndarray:
        """The derivative of `transfer` along a change of the conductivities, which also moves the lead fields."""
        bulk, source = map(self._matrix, change)
        slope = self.transfer(self._solver.solve(-multiply(bulk, lead_fields))) - multiply(source, lead_fields)
        bulk.destroy()
        source.destroy()
        return slope

    def freedom(self) -> np.ndarray:
        """At the mesh's points, the harmonic function that is 0 on the heart and 1 on the rest of the skin."""
        mesh, grid = self.grid.simplices, Grid(self.grid.mesh, self.grid.simplices, 1)
        tree, is_heart = search_tree(mesh.points), np.zeros(len(mesh.points), bool)
        is_heart[mesh.cells[self.conductivities.regions == HEART]] = True
        values = np.zeros(len(mesh.points))
        values[tree.query(mesh.surface.vertices)[1]] = 1
        if not (values := values * ~is_heart).any():
            return values
        own, u, w = tree.query(grid.nodes)[1], fd.TrialFunction(grid.space), fd.TestFunction(grid.space)
        matrix = fd.assemble(forms.conduction(fd.Constant(1), u, w, self.dx)).petscmat
        fixed = np.where(is_heart | (values > 0), values, np.nan)[own]
        return total(grid.comm, np.bincount(own, dirichlet(matrix, fixed, mesh.dim, self.options), len(values)))
