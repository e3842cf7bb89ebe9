"""How a small change of the tissue delays the front: the eikonal-diffusion equation, linearised.

A front that keeps its shape, and arrives at T(x) + τ(x) in place of T(x), has

    √κ K grad T · grad τ / |grad T|_K - div(K grad τ) + |f| τ = load,    κ = v² / k

So a delay drifts with the front, and spreads across it. One steady solve for each sample replaces a whole beat.

A delay that varies along the boundary also turns the front there, and an upstroke is steeper where the front meets the
boundary head on. The measure of that is the incidence, κ |grad T|²_K along the boundary: 0 head on, and 1 if it grazes.
"""

from dataclasses import dataclass, replace

import firedrake as fd
import numpy as np
from scipy.sparse import csr_matrix, vstack
from scipy.sparse.linalg import splu
from ufl import Form, Measure, dot, grad, sqrt
from ufl.core.expr import Expr

from ...fem.sampling import probe
from ...fem.whole import whole_matrix, whole_probe
from ...geometry.polynomials import monomials
from ...inference.forward import Rig
from ...parallel import joined
from ...physics.medium import Medium, diffusion
from ...physics.patchiness import cosines_in
from ...physics.polarization import alignment, healthy_tensor, polarization_at
from .forward import BeatForward

# By dimension. Delays vary more slowly than the front does.
_DEGREE = {2: 2, 3: 1}
# Where κ |grad T|² is below this, as under the pacing, the front has no direction.
_FLAT = 0.01
# Samples that are solved for at a time.
_BLOCK = 64


def drift(medium: Medium, rate: Expr, arrival: Expr, delay: Expr, v: Expr, dx: Measure) -> Form:
    flux = rate * medium.outside * grad(arrival)
    return dot(flux, grad(delay)) / sqrt(dot(flux, grad(arrival)) + _FLAT) * v * dx


@dataclass(frozen=True, eq=False)
class Shadows:
    """One beat's delay and the change of its incidence, in arrays of shape (causes, 2, samples).

    Attributes
    ----------
    candidates : array
        From a disc or ball of unit measure at each candidate.
    cosines : array
        From each cosine of the patchiness, as a change of the logarithm of the conductivity.
    pacing : array
        From a pacing that acts late by a unit of time, times a polynomial in units of its size.
    incidence : array (samples,)
        Of the healthy beat.
    """

    candidates: np.ndarray
    cosines: np.ndarray
    pacing: np.ndarray
    incidence: np.ndarray


class Delays:
    """Collective, and whole on each rank."""

    def __init__(self, forward: BeatForward, samples: np.ndarray, rig: Rig) -> None:
        tissue, candidates, dim = forward.case.tissue, rig.candidates, rig.surface.dim
        grid = replace(forward.grid, degree=min(_DEGREE[dim], forward.grid.degree))
        self._forward, self._arrival = forward, fd.Function(forward.space)
        self._rate = forward.kinetics.front(1, tissue.reaction)[1] ** 2
        trial, test = fd.TrialFunction(grid.space), fd.TestFunction(grid.space)
        self._pacing, dx = fd.Function(forward.space), fd.dx(domain=grid.mesh, degree=2 * grid.degree)
        self._form = diffusion(forward.medium, trial, test, dx) + abs(self._pacing) * trial * test * dx
        self._form += drift(forward.medium, fd.Constant(self._rate), self._arrival, trial, test, dx)
        points, self._count = np.vstack([samples, candidates]), len(samples)
        self._jets = whole_probe(probe(grid, points, gradients=True))
        self._fine_jets, fibres = forward.sampling(points, gradients=True), forward.fibres_near(points)
        tensors = healthy_tensor(tissue.conductivity, tissue.anisotropy, alignment(fibres))
        self._tensors, self._polarizations = tensors[len(samples) :], polarization_at(tissue, fibres[len(samples) :])
        # No flux crosses the boundary, so only the slowness along it counts there, with the Schur complement of K.
        along, across = rig.tangents, rig.tangents.swapaxes(1, 2)
        self._on_boundary = across @ np.linalg.inv(along @ np.linalg.inv(tensors[: len(samples)]) @ across) @ along
        mass, self._nodes = whole_matrix(fd.assemble(trial * test * dx).petscmat), joined(grid.comm, grid.nodes)
        cosines = cosines_in(grid.simplices)
        self._patches, self._cosines = -(mass @ cosines.at(self._nodes)).T / 2, cosines.at(samples).T

    def shadows(self, name: str, activation: np.ndarray) -> Shadows:
        """For the healthy beat with these activation times at the nodes."""
        forward, count = self._forward, self._count
        self._arrival.dat.data_wo[:] = forward.own(activation)
        self._pacing.dat.data_wo[:] = forward.own(forward.load(name) / forward.mass.diagonal()) * self._share
        matrix = whole_matrix(fd.assemble(self._form).petscmat)
        factor = splu(matrix.T.tocsc(), permc_spec="MMD_AT_PLUS_A")
        late = self._late(matrix @ np.ones(len(self._nodes)))
        slowness = (self._fine_jets @ activation).reshape(count + len(self._tensors), -1)[:, 1:]
        flux = self._rate * np.einsum("mab,mb->ma", self._on_boundary, slowness[:count])
        incidence, ones = np.sum(flux * slowness[:count], axis=1), np.ones((count, 1))
        rows = vstack([self._weighted(np.hstack(own)) for own in [(ones, 0 * flux), (0 * ones, 2 * flux)]], "csr")
        loads, by_block = self._weighted(self._loads(slowness[count:]), count), []
        for start in range(0, 2 * count, _BLOCK):
            reach = factor.solve(rows[start : start + _BLOCK].T.toarray())
            by_block.append((loads @ reach, self._patches @ reach, late @ reach))
        candidates, cosines, pacing = (np.hstack(own).reshape(-1, 2, count) for own in zip(*by_block, strict=True))
        cosines[:, 1] += incidence * self._cosines  # K itself changes at the sample
        return Shadows(candidates, cosines, pacing, incidence)

    def _late(self, weights: np.ndarray) -> np.ndarray:
        """The loads of a pacing that is misplaced, or of another size or shape. `weights` are its ∫ |f| v."""
        offsets = self._nodes - weights @ self._nodes / weights.sum()
        size = np.sqrt(np.abs(weights) @ np.mean(offsets**2, axis=1) / np.abs(weights).sum())
        return weights * monomials(offsets / size, 2).T

    @property
    def _share(self) -> float:
        """Takes a load over the mass's diagonal to a density."""
        return float(self._forward.mass.diagonal().sum() / self._forward.mass.sum())

    def _loads(self, slowness: np.ndarray) -> np.ndarray:
        """The weights of ψ (1 + g · P g / |g|²_K) √κ |g|_K / 2 + P g · grad ψ at each candidate, for g = grad T."""
        moments = np.einsum("cab,cb->ca", self._polarizations, slowness)
        squares = np.einsum("ca,cab,cb->c", slowness, self._tensors, slowness)
        sizes = self._rate * (squares + np.sum(moments * slowness, axis=1)) / np.sqrt(self._rate * squares + _FLAT) / 2
        return np.column_stack([sizes, moments])

    def _weighted(self, weights: np.ndarray, first: int = 0) -> csr_matrix:
        """A row for each point from the `first`: a function's value and derivatives there, summed with its weights."""
        ends, start = np.arange(0, weights.size + 1, weights.shape[1]), first * weights.shape[1]
        return csr_matrix((weights.ravel(), np.arange(weights.size), ends)) @ self._jets[start : start + weights.size]
