"""The beat's equations on one mesh. Firedrake assembles them on all ranks, and each rank then holds them whole."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
from finat.quadrature import make_quadrature
from firedrake.assemble import FormAssembler, get_assembler
from scipy.sparse import csr_matrix, vstack

from ...fem.meshes import Grid
from ...fem.parts import Part
from ...fem.sampling import probe, tabulate
from ...fem.whole import WholeAssembler, whole_matrix, whole_probe
from ...model.case import Case
from ...parallel import joined
from ...physics.loads import Loads
from ...physics.medium import diffusion
from ...physics.problem import Problem
from . import forms
from .kernel import LEAD, Kernel, Quadrature
from .kinetics import NUDGE
from .sizing import beat_of, kinetics_of
from .stepping import Changes, System

# Entries of two matrices that differ by less than this share of the largest are the same.
_ROUNDING = 1e-12


class Change(NamedTuple):
    """The derivatives of A and of ∫ c χ u v by one parameter, which may be the logarithm of one of the `kinetics`."""

    conduction: csr_matrix
    reaction: csr_matrix
    kinetics: str | None = None


class BeatForward(Problem):
    def __init__(
        self, case: Case, grid: Grid, options: Mapping[str, object] | None = None, *, is_smeared: bool = False
    ) -> None:
        super().__init__(case, grid, options, is_smeared=is_smeared)
        self.kinetics, self.loads = kinetics_of(case), Loads(case, grid)
        trial, test = fd.TrialFunction(self.space), fd.TestFunction(self.space)
        self.mass = whole_matrix(fd.assemble(forms.capacity(trial, test, self.dx)).petscmat)
        self._forms = diffusion(self.medium, trial, test, self.dx), forms.reaction(self.medium, trial, test, self.dx)
        self._stiffness, self._excitable = (WholeAssembler(form) for form in self._forms)
        self._loads: dict[str, np.ndarray] = {}

    def load(self, name: str) -> np.ndarray:
        """Collective."""
        if name not in self._loads:
            self._loads[name] = joined(self.grid.comm, self.loads.vector(name))
        return self._loads[name]

    def sampling(self, points: np.ndarray, *, gradients: bool = False) -> csr_matrix:
        return whole_probe(probe(self.grid, points, gradients=gradients))

    def part(self, step: float) -> Part:
        """This rank's, for steps that all ranks take together."""
        tissue, own = self.case.tissue, self.own(np.arange(len(self.nodes)))
        length = math.sqrt(tissue.conductivity * max(tissue.anisotropy, 1) * step / LEAD)
        return Part.around(own, self._rule[0], self.nodes, length, self.grid.comm)

    @contextmanager
    def system(self, step: float, part: Part | None = None) -> Iterator[System]:
        """For the tissue and the inclusions as they are now. Collective, though stepping the whole is not."""
        case, reaction, part = self.case, self.case.tissue.reaction, part or Part.whole(self.mass.shape[0])
        inert = _pruned(reaction * self.mass - self._excitable(), reaction * self.mass)
        cells, basis, assembler, points = self._rule
        weights = joined(self.grid.comm, assembler.assemble().dat.data_ro[points])
        quadrature = Quadrature(len(part.nodes), part.numbered(cells), basis, weights[part.cells])
        kernel, duration = Kernel(self.kinetics, basis.shape, self.grid.comm), beat_of(case).duration
        with part.solver(LEAD / step * self.mass + self._stiffness(), case.domain.dim, self.options) as solve:
            matrices = part.matrix(self.mass), part.matrix(inert)
            yield System(kernel, self.kinetics, step, duration, reaction, part, *matrices, quadrature, solve)

    @cached_property
    def _rule(self) -> tuple[np.ndarray, np.ndarray, FormAssembler, np.ndarray]:
        """The nodes of all cells, the basis at the rule's points, what gives their weights, and this rank's points."""
        space, mesh = self.space, self.grid.mesh
        element = fd.FiniteElement("Quadrature", mesh.ufl_cell(), self.rule_degree, quad_scheme="default")
        points = fd.FunctionSpace(mesh, element)
        reference = make_quadrature(space.finat_element.cell, self.rule_degree).point_set.points
        cells = joined(mesh.comm, self.grid.cell_nodes)
        weights = get_assembler(forms.reaction(self.medium, 1, fd.TestFunction(points), self.dx))
        basis = np.ascontiguousarray(tabulate(space, np.asarray(reference), 0)[:, 0].T)
        return cells, basis, weights, points.cell_node_map().values

    def by_constants(self) -> dict[str, Change]:
        """By the logarithm of each, in healthy tissue."""
        stiffness, nothing = self._stiffness(), csr_matrix(self.mass.shape)
        changes = {"conductivity": Change(stiffness, nothing), "reaction": Change(nothing, self._excitable())}
        if not self.case.tissue.is_isotropic:
            self._constants["anisotropy"].assign(2 * self.case.tissue.anisotropy)
            changes["anisotropy"] = Change(self._stiffness() - stiffness, nothing)
            self._constants["anisotropy"].assign(self.case.tissue.anisotropy)
        return changes

    def by_kinetics(self) -> list[Change]:
        """By the logarithm of each of their constants, in healthy tissue that changes to keep the same front."""
        stiffness, excitable, changes = self._stiffness(), self._excitable(), []
        for name in (field.name for field in fields(self.kinetics)):
            width, speed = np.log(np.divide(self.kinetics.nudged(name).front(1, 1), self.kinetics.front(1, 1))) / NUDGE
            changes.append(Change(-(speed + width) * stiffness, (width - speed) * excitable, name))
        return changes

    def by_level(self, slope: np.ndarray) -> Change:
        """By a parameter that changes the level so, at this rank's nodes."""
        direction, conduction, reaction = self._by_level
        direction.dat.data_wo[:] = slope
        return Change(conduction(), reaction())

    def by_contrast(self, region: np.ndarray) -> Change:
        """By the logarithm of the lesions' conductivity in these of the simplices."""
        direction, conduction = self._by_contrast
        direction.assign(self.grid.by_cell(region))
        return Change(conduction(), csr_matrix(self.mass.shape))

    @cached_property
    def _by_level(self) -> tuple[fd.Function, WholeAssembler, WholeAssembler]:
        direction = fd.Function(self.space)
        conduction, reaction = (WholeAssembler(fd.derivative(form, self.level, direction)) for form in self._forms)
        return direction, conduction, reaction

    @cached_property
    def _by_contrast(self) -> tuple[fd.Function, WholeAssembler]:
        inside = self.medium.inside
        direction = fd.Function(inside.function_space())
        return direction, WholeAssembler(fd.derivative(self._forms[0], inside, direction * inside))


def stacked(changes: Sequence[Change], system: System) -> Changes | None:
    if not changes:
        return None
    *matrices, names = zip(*changes, strict=True)
    conduction, reaction = (vstack([*map(system.part.matrix, own)], format="csr") for own in matrices)
    is_changed = np.array([[field.name == name for field in fields(system.kinetics)] for name in names])
    return Changes(conduction, reaction, is_changed * system.constants)


def _pruned(difference: csr_matrix, whole: csr_matrix) -> csr_matrix:
    difference.data[np.abs(difference.data) < _ROUNDING * np.abs(whole.data).max()] = 0
    difference.eliminate_zeros()
    return difference
