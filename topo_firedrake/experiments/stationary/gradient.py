"""The paper's U, W and G for one source, patch by patch."""

from collections.abc import Sequence
from dataclasses import dataclass

import firedrake as fd
import numpy as np

from ...fem.sampling import Probe, probe
from ...gradient.algorithms import Method, Part
from ...gradient.options import GradientOptions
from ...gradient.patches import Patches, measured_patches
from ...model.measurements import Measurements
from .adjoint import Adjoint
from .forward import Forward


@dataclass(frozen=True, eq=False)
class Term(Part):
    """With U, and Σ αᵢ Wᵢ."""

    state: fd.Function
    patches: Patches
    difference: np.ndarray  # U - u_meas at the samples
    adjoint: np.ndarray


class GradientMethod(Method[Term]):
    def __init__(self, forward: Forward, options: GradientOptions) -> None:
        super().__init__(forward, options)
        self.forward, self.adjoint = forward, Adjoint(forward, options.shape(self.domain.dim))

    def term(self, source: str, data: Measurements) -> Term:
        alive = ~np.isnan(data.values[source])
        samples, readings = data.points[alive], data.values[source][alive]
        patches, on_patches = self.patches_of(samples, None if data.electrodes is None else data.electrodes[alive])
        # U, from the unperturbed problem.
        state = self.forward.solve(source)
        self.adjoint.linearise(state)
        # The Neumann datum (U - u_meas) χ_Γᵢ. It is far smoother than u_meas, so it is what gets interpolated.
        difference = probe(self.grid, samples)(state.dat.data_ro) - readings
        misfits, fluxes = patches.misfits(difference), patches.fluxes(difference)
        weights, (adjoint, gradient) = np.zeros(patches.count), np.zeros((2, len(self.grid.nodes)))
        for block in self.adjoint.projection.blocks(patches.count):
            # Wᵢ, Gᵢ and αᵢ, for a block of patches at a time.
            adjoints = self.adjoint.solve(on_patches, fluxes[:, block])
            gradients = self.adjoint.gradients(adjoints)
            weights[block] = self.weigh(misfits[block], gradients)
            adjoint, gradient = adjoint + adjoints @ weights[block], gradient + gradients @ weights[block]
        return Term(source, weights, gradient, state, patches, difference, adjoint)

    def patches_of(self, samples: np.ndarray, labels: np.ndarray | None) -> tuple[Patches, Probe]:
        patches = measured_patches(self.domain, self.grid.simplices.surface, samples, labels)
        return patches, probe(self.grid, patches.points)

    def fields(self, terms: Sequence[Term]) -> dict[str, fd.Function]:
        fields = {}
        for term in terms:
            fields[f"U {term.source}"] = term.state
            fields[f"W {term.source}"] = self.grid.function(term.adjoint / (term.weights.sum() or 1))
        return fields
