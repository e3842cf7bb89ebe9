"""The complete electrode model on one mesh. Firedrake assembles it on all ranks, and each rank solves it whole."""

from collections.abc import Mapping
from functools import cached_property

import firedrake as fd
import numpy as np
from scipy.sparse import bmat, csr_matrix, diags

from ...errors import InputError
from ...fem.generation import INCLUSION
from ...fem.gradients import CellGradients
from ...fem.meshes import Grid
from ...fem.sampling import probe
from ...fem.whole import SerialSolver, WholeAssembler, whole_matrix, whole_probe
from ...geometry.candidates import candidates_in
from ...geometry.defects import point_pieces
from ...geometry.simplices import SimplexMesh
from ...geometry.trees import search_tree
from ...inference.forward import Patchiness
from ...model.case import Case
from ...physics.patchiness import as_patchiness, cosines_in
from ...physics.polarization import alignment, healthy_tensor
from ...physics.problem import Problem
from . import forms
from .dragging import Dragging
from .pads import Pads
from .response import Response, Setting, Transfer

# An electrode may be shifted by this share of the distance over which it drags the tissue.
_SHIFTED = 0.3


class CurrentsForward(Problem):
    """Conductivities are over the case's. A solution has a column per field: the nodes' rows, then the electrodes'."""

    def __init__(self, case: Case, grid: Grid, options: Mapping[str, object] | None, pads: Pads) -> None:
        super().__init__(case, grid, options)
        self.pads, mesh, degree = pads, grid.mesh, 2 * grid.degree - 2 + (grid.degree == 1)
        self.dx, self.ds = fd.dx(domain=mesh, degree=degree), fd.ds(domain=mesh, degree=2 * grid.degree)
        self.healthy = healthy_tensor(1, case.tissue.anisotropy, alignment(self.cell_fibres))
        self.gradients, self.owners = CellGradients.of(grid, degree), _owners(grid.simplices, pads)
        self._conductivity = fd.Function(fd.TensorFunctionSpace(mesh, "DG", 0))
        trial, test = fd.TrialFunction(self.space), fd.TestFunction(self.space)
        self._conduction = WholeAssembler(forms.conduction(self._conductivity, trial, test, self.dx))
        covered = grid.by_cell((self.owners >= 0) / pads.width)
        self._contact = whole_matrix(fd.assemble(forms.contact(covered, trial, test, self.ds)).petscmat)
        self._members = self._memberships()
        self._solver: SerialSolver | None = None
        self.healthy_fields = np.empty((0, 0))  # the solution behind the latest `response`

    def _memberships(self) -> csr_matrix:
        """By node and electrode, whether the one lies on the other."""
        nodes, shape = np.flatnonzero(self._contact.diagonal()), (len(self.nodes), len(self.pads.centers))
        return csr_matrix(
            (np.ones(len(nodes)), (nodes, search_tree(self.pads.centers).query(self.nodes[nodes])[1])), shape
        )

    @cached_property
    def dragging(self) -> Dragging:
        return Dragging(self.pads, self.grid.simplices)

    def pulled_back(self, setting: Setting) -> np.ndarray:
        """The healthy tissue's tensors, for electrodes that sit so."""
        if not (setting.shifts.any() or setting.widening):
            return self.healthy
        gradients = self.dragging.gradients(setting.shifts, setting.widening)
        inverses = np.linalg.inv(gradients)
        return np.abs(np.linalg.det(gradients))[:, None, None] * inverses @ self.healthy @ inverses.swapaxes(1, 2)

    def conductivity(self, tensors: np.ndarray) -> fd.Function:
        """The form's coefficient, with one of these tensors in each of the simplices."""
        cells = self._conductivity.cell_node_map().values_with_halo[:, 0]
        self._conductivity.dat.data_wo_with_halos[cells] = tensors[self.grid.cell_numbers]
        return self._conductivity

    def solve(self, tensors: np.ndarray, contacts: np.ndarray) -> np.ndarray:
        """Collective."""
        self.conductivity(tensors)
        conduction = self._conduction()
        contact, count = diags(self._members @ (1 / contacts)) @ self._contact, len(contacts)
        coupling = contact @ self._members
        own = np.asarray(coupling.sum(axis=0)).ravel()
        own[0] += conduction.diagonal().mean()  # a ground, through which balanced currents send nothing
        matrix = bmat([[conduction + contact, -coupling], [-coupling.T, diags(own)]], "csr").sorted_indices()
        loads = np.zeros((count, matrix.shape[0]))
        loads[:, -count:] = np.eye(count) - 1 / count
        if self._solver is None or not self._solver.takes(matrix):
            self._solver = SerialSolver(matrix, self.case.domain.dim, self.options)
        fields = self._solver(loads).T
        return np.ascontiguousarray(fields - fields[-count:].mean(axis=0))

    def by_contacts(self, fields: np.ndarray, contacts: np.ndarray) -> np.ndarray:
        """The derivatives of the electrodes' potentials by each contact's logarithm, by reciprocity."""
        jumps = fields[: -len(contacts)] - self._members @ fields[-len(contacts) :]
        weighted, members = self._contact @ jumps, self._members.T.tolil().rows
        return np.array([jumps[own].T @ weighted[own] / z for own, z in zip(members, contacts, strict=True)])

    def transfer(self, setting: Setting) -> Transfer:
        tensors = self.pulled_back(setting)
        return self._transfer(setting, tensors, self.solve(tensors, setting.contacts))

    def _transfer(self, setting: Setting, tensors: np.ndarray, fields: np.ndarray) -> Transfer:
        inverses, changes = np.linalg.inv(self.dragging.gradients(setting.shifts, setting.widening)), []
        for cells, strains in self.dragging.strains:
            strains = inverses[cells] @ strains
            bent = strains @ tensors[cells]
            slopes = np.trace(strains, axis1=2, axis2=3)[..., None, None] * tensors[cells] - bent - bent.swapaxes(2, 3)
            changes.append(-self.gradients.energies(fields, cells, slopes))
        shifts, widening = np.concatenate([own[:-1] for own in changes]), sum(own[-1:] for own in changes)
        slopes = np.concatenate([self.by_contacts(fields, setting.contacts), shifts, widening])
        return Transfer(setting, fields[-len(setting.contacts) :], slopes, self._contact.sum() / len(setting.contacts))

    def slopes_at(self, points: np.ndarray) -> csr_matrix:
        """Takes a solution to the fields' gradients, by point and direction. Collective."""
        jets, dim = whole_probe(probe(self.grid, points, gradients=True)), points.shape[1]
        jets.resize(jets.shape[0], jets.shape[1] + len(self.pads.centers))
        return jets[np.arange(jets.shape[0]) % (dim + 1) > 0]

    def response(self, setting: Setting, patchiness: Patchiness | None = None) -> Response:
        """The patchiness is most of the work, and that of another setting serves as well."""
        mesh, pads, domain = self.grid.simplices, self.pads, self.case.domain
        fields = self.healthy_fields = self.solve(tensors := self.pulled_back(setting), setting.contacts)
        candidates, depths = candidates_in(domain if isinstance(domain, SimplexMesh) else mesh)
        gradients = (self.slopes_at(candidates) @ fields).reshape(*candidates.shape, -1)
        if patchiness is None:
            cosines = cosines_in(mesh).at(mesh.centroids)
            patchiness = as_patchiness(mesh, -self.gradients.weighted_energies(fields, tensors, cosines))
        return Response(
            self._transfer(setting, tensors, fields),
            pads.width,
            self.reach,
            pads.centers,
            mesh.surface,
            candidates,
            depths,
            self.healthy[self.grid.tree.query(candidates)[1]],
            gradients,
            patchiness,
            self.grid.comm,
        )

    @property
    def reach(self) -> np.ndarray:
        return _SHIFTED * self.dragging.reach / self.pads.width

    def with_inclusions(self) -> np.ndarray:
        """The fields in the case's own tissue, with the inclusions that the mesh was built around."""
        tissue, is_inside = self.case.tissue, self.grid.simplices.cell_data[INCLUSION][:, None, None]
        tensors = np.where(is_inside, tissue.inside / tissue.conductivity * np.eye(self.healthy.shape[1]), self.healthy)
        return self.solve(tensors, self.pads.setting.contacts) / tissue.conductivity


def _owners(mesh: SimplexMesh, pads: Pads) -> np.ndarray:
    """For each cell, the electrode that covers its facet on the boundary, or -1."""
    facets, numbers = mesh.facets
    outer = np.flatnonzero(np.bincount(numbers)[numbers] == 1)
    distances, nearest = search_tree(pads.centers).query(mesh.points[facets[outer]].mean(axis=1))
    within, owners = np.flatnonzero(distances < pads.radii[nearest]), np.full(len(mesh.cells), -1)
    if len(within := within[np.argsort(distances[within], kind="stable")]):
        # A ball may also reach the far side of a thin wall. Only the patch with its nearest facet is the electrode.
        corners, first = facets[outer[within]], np.unique(nearest[within], return_index=True)[1]
        patches = point_pieces(corners)[corners[:, 0]]
        own = within[patches == patches[first][np.searchsorted(nearest[within][first], nearest[within])]]
        owners[outer[own] // (mesh.dim + 1)] = nearest[own]
    for missing in np.setdiff1d(range(len(pads.centers)), owners)[:1]:
        assert pads.layout.electrodes is not None
        label = str(pads.layout.electrodes[missing])
        raise InputError(f"the mesh has no facet under the electrode {label!r}; refine it there, and check the width")
    return owners
