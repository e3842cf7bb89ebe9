"""How the healthy potential answers to flaws: another tissue, patchiness in it, and electrodes that sit elsewhere."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from ...fem.formulas import fibre_conductivity
from ...fem.sampling import probe
from ...fem.solvers import LinearSolver, multiply
from ...geometry.cosines import Cosines
from ...geometry.stencils import STEP, Stencil
from ...inference.forward import Patchiness
from ...parallel import total
from ...physics.medium import diffusion
from ...physics.patchiness import as_patchiness, cosines_in
from .forward import Forward
from .sensitivities import Sensitivities
from .series import Series, powers
from .thinning import Thinning

# Cosines of patchy tissue that are held at a time.
_BLOCK = 40
# By dimension, the cosines that carry the Neumann functions into another tissue.
_SMOOTH_COSINES = {2: 24, 3: 40}

# A series' coefficients at the nodes, by the powers of t and a.
Terms = dict[tuple[int, int], np.ndarray]


class Responses:
    def __init__(self, forward: Forward, samples: np.ndarray, kept: Thinning) -> None:
        domain, grid, self.kept = forward.case.domain, forward.grid, kept
        self.forward, self.stencil = forward, Stencil(samples, grid.simplices.surface, STEP * domain.half_width)
        self.around = probe(grid, np.vstack([samples, domain.project(self.stencil.points)]))

    @cached_property
    def _along_fibres(self) -> PETSc.Mat:
        """The part of the stiffness that the conductivity along the fibres multiplies."""
        forward, tissue, space = self.forward, self.forward.case.tissue, self.forward.space
        doubled = fibre_conductivity(
            fd.Constant(tissue.conductivity), fd.Constant(2 * tissue.anisotropy), forward.fibre
        )
        medium = replace(forward.medium, outside=doubled)
        matrix = fd.assemble(diffusion(medium, fd.TrialFunction(space), fd.TestFunction(space), forward.dx))
        matrix.petscmat.axpy(-1, forward.stiffness)
        return matrix.petscmat

    def series(self, solver: LinearSolver, state: np.ndarray) -> Series:
        """Taylor's series of U, order by order on the Jacobian's factor. Products are taken at the nodes."""
        variables = 1 if self.forward.case.tissue.is_isotropic else 2
        terms = {(0, 0): state}
        for order in range(1, powers(variables).max() + 1):
            new = [(t, a) for t, a in powers(variables).tolist() if t + a == order]
            cubes = _product(_product(terms, terms, order), terms, order)
            reaction = [sum(cubes.get((t - n, a), 0) / math.factorial(n) for n in range(t + 1)) for t, a in new]
            loads = multiply(self.forward.mass, np.column_stack([0 * state + part for part in reaction]))
            if variables == 2:
                along = [sum(terms[t, a - n] / math.factorial(n) for n in range(1, a + 1)) for t, a in new]
                loads += multiply(self._along_fibres, np.column_stack([0 * state + part for part in along]))
            terms |= dict(zip(new, -solver.solve(loads).T, strict=True))
        columns, kept = np.column_stack(list(terms.values())), self.kept.rows
        readings = np.moveaxis(self.stencil.derivatives(self.around(columns)), -1, 0)
        return Series(readings, columns[:, 1:].copy(), self._operators({key: own[kept] for key, own in terms.items()}))

    def _operators(self, terms: Terms) -> np.ndarray:
        """The series of the Jacobian, A + (exp(a) - 1) A_fibres + 3 c exp(t) W², between the cosines."""
        cosines, weighted, *stiffnesses = self._smooth
        squares, operators = _product(terms, terms, max(map(sum, terms))), []
        for t, a in terms:
            reaction = np.sum([squares[t - n, a] / math.factorial(n) for n in range(t + 1)], axis=0)
            diffusion = 0 if t else stiffnesses[min(a, 1)] / math.factorial(a)
            operators.append(3 * weighted.T @ (reaction[:, None] * cosines) + diffusion)
        return total(self.forward.grid.comm, np.array(operators))

    @cached_property
    def _smooth(self) -> list[np.ndarray]:
        """The cosines at the kept nodes, the mass times them, and this rank's share of the stiffnesses between them."""
        forward, mesh = self.forward, self.forward.grid.simplices
        cosines = Cosines(mesh.bounds, _SMOOTH_COSINES[mesh.dim]).at(self.kept.nodes)
        matrices = [forward.mass, forward.stiffness]
        matrices += [] if forward.case.tissue.is_isotropic else [self._along_fibres]
        weighted, *fluxes = (multiply(self.kept.matrix(own), cosines) for own in matrices)
        return [cosines, weighted, *(cosines.T @ own for own in fluxes)]


def _product(first: Terms, second: Terms, order: int) -> Terms:
    product: Terms = {}
    for (t, a), left in first.items():
        for (u, b), right in second.items():
            if t + a + u + b <= order:
                product[t + u, a + b] = product.get((t + u, a + b), 0) + left * right
    return product


def patchiness(forward: Forward, sensitivities: Sequence[Sensitivities], kept: Thinning) -> Callable[[], Patchiness]:
    """Computes -∫ φ K grad U · grad N for each cosine φ when first called, as data that fit exactly never need it.

    With the stiffness A and products at the nodes, the load is (A (φ U) + φ A U - U A φ) / 2.
    """
    stiffness, comm, mesh = kept.matrix(forward.stiffness), forward.grid.comm, forward.grid.simplices
    cosines = cosines_in(mesh)

    @cache
    def compute() -> Patchiness:
        signals = np.empty((cosines.count, len(sensitivities), len(sensitivities[0].healthy)))
        for block in (slice(start, start + _BLOCK) for start in range(0, cosines.count, _BLOCK)):
            fields = cosines.at(kept.nodes, block)
            fluxes = multiply(stiffness, fields)
            for index, own in enumerate(sensitivities):
                # The load sums to zero, so the constant parts of U and N play no part.
                state = own.state[kept.rows, None] - own.healthy.mean()
                loads = multiply(stiffness, fields * state) + fields * multiply(stiffness, state) - state * fluxes
                products = (loads.T.astype(np.float32) @ own.neumann).astype(float)  # patchiness needs few digits
                signals[block, index] = own.on_samples(total(comm, products)) / -2
        return as_patchiness(mesh, signals)

    return compute
