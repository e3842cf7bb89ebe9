"""The hand-derived adjoint W and the topological gradient G."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np

from ..fem.sampling import Probe, probe
from ..fem.solvers import LinearSolver, multiply
from ..physics.stationary import forms
from ..physics.stationary.forward import Forward
from ..physics.stationary.sensitivities import polarization_at
from ..progress import Progress
from .minimum import GradientOptions, Minimum, MinimumSearch
from .patches import Patches, measured_patches


class Adjoint:
    """W and G for any number of boundary fluxes, on one factorisation per state."""

    def __init__(self, forward: Forward, shape: np.ndarray | None = None) -> None:
        self.forward, self.grid = forward, forward.grid
        grid, tissue, space = self.grid, forward.case.tissue, forward.space
        self.trial, self.test = fd.TrialFunction(space), fd.TestFunction(space)
        self.polarization = fd.Function(fd.TensorFunctionSpace(grid.mesh, "DG", 0))
        cells = self.polarization.cell_node_map().values[:, 0]
        fibres = forward.cell_fibres[grid.cell_numbers[: len(cells)]]
        self.polarization.dat.data_wo[cells] = polarization_at(
            tissue, fibres[:1] if tissue.is_isotropic else fibres, shape
        )
        mass = fd.assemble(self.trial * self.test * forward.dx).petscmat
        self.projection = LinearSolver(mass, grid.simplices.dim)
        self.projection.refresh()

    def linearise(self, state: Any) -> None:
        forward = self.forward
        operator = forms.adjoint_operator(forward.medium, state, self.trial, self.test, forward.dx)
        self._solver = LinearSolver(fd.assemble(operator).petscmat, self.grid.simplices.dim, forward.options)
        self._solver.refresh()
        density = forms.gradient_density(forward.medium, self.polarization, state, self.trial)
        self._density = fd.assemble(density * self.test * forward.dx).petscmat

    def solve(self, boundary: Probe, fluxes: Any) -> np.ndarray:
        """W for each column of fluxes, which hold (U - u_meas) dσ at the boundary's points."""
        return self._solver.solve(boundary.loads(fluxes))

    def gradients(self, adjoints: np.ndarray) -> np.ndarray:
        """G for each column, projected onto the nodes: grad U · grad W jumps between cells."""
        return self.projection.solve(multiply(self._density, adjoints))


@dataclass(frozen=True, eq=False)
class Term:
    """One source's part of the misfit Σ αᵢ Jᵢ, with `weights` αᵢ for its patches, not yet scaled to a sum of 1."""

    name: str
    state: Any
    patches: Patches
    residual: np.ndarray
    weights: np.ndarray
    adjoint: np.ndarray
    gradient: np.ndarray


class GradientMethod:
    """The paper's Algorithms 1 to 3, which differ only in how many sources and patches they add up."""

    def __init__(self, forward: Forward, options: GradientOptions) -> None:
        self.forward, self.grid, self.domain = forward, forward.grid, forward.case.domain
        grid = self.grid
        self.search = MinimumSearch(self.domain, grid.simplices, grid.degree, grid.nodes, options, grid.comm)
        self.adjoint = Adjoint(forward, options.shape(self.domain.dim))

    def patches(self, samples: np.ndarray, labels: np.ndarray | None) -> tuple[Patches, Probe]:
        patches = measured_patches(self.domain, self.grid.simplices.surface, samples, labels)
        return patches, probe(self.grid, patches.points)

    def term(self, name: str, samples: np.ndarray, labels: np.ndarray | None, readings: np.ndarray) -> Term:
        alive = ~np.isnan(readings)
        patches, boundary = self.patches(samples[alive], None if labels is None else labels[alive])
        state = self.forward.solve(name)
        # The difference is far smoother than the readings, so it is what gets interpolated between samples.
        residual = probe(self.grid, samples[alive])(state.dat.data_ro) - readings[alive]
        self.adjoint.linearise(state)
        misfits, fluxes = patches.misfits(residual), patches.fluxes(residual)
        weights, sums = np.zeros(patches.count), np.zeros((2, len(self.grid.nodes)))
        for block in self.adjoint.projection.blocks(patches.count):
            adjoints = self.adjoint.solve(boundary, fluxes[:, block])
            gradients = self.adjoint.gradients(adjoints)
            weights[block] = self.search.weights(misfits[block], gradients)
            sums += [adjoints @ weights[block], gradients @ weights[block]]
        return Term(name, state, patches, residual, weights, *sums)

    def run(
        self,
        sources: Sequence[str],
        samples: np.ndarray,
        labels: np.ndarray | None,
        readings: np.ndarray,
        progress: Progress,
    ) -> tuple[list[Term], np.ndarray, list[Minimum]]:
        """The terms that were used, their weighted mean G, and its minimum after each source."""
        terms, minima = [], []
        for index in progress.over(range(len(sources)), "sources"):
            terms.append(self.term(sources[index], samples, labels, readings[index]))
            gradient = np.sum([term.gradient for term in terms], axis=0) / total_weight(terms)
            minima.append(self.search.minimum(gradient))
            if self.search.has_settled(minima):
                break
        return terms, gradient, minima


def total_weight(terms: Sequence[Term]) -> float:
    return float(sum(term.weights.sum() for term in terms)) or 1.0
