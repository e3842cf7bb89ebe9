"""The healthy potentials and the samples' Neumann functions: all the finite element work behind the expansion."""

from collections.abc import Sequence
from dataclasses import replace

import firedrake as fd
import numpy as np
from scipy.sparse import csr_matrix, identity, kron

from ...fem.sampling import Probe, probe
from ...fem.solvers import LinearSolver, multiply
from ...geometry.candidates import candidates_in, nearest_others
from ...geometry.cloud import Cloud
from ...geometry.simplices import SimplexMesh
from ...inference.forward import Rig
from ...parallel import total
from ...physics.polarization import polarization_at
from ...progress import Progress
from .expansion import FIBRE_DEGREE, Expansion
from .forward import Forward
from .responses import Responses, patchiness
from .sensitivities import Rows, Sensitivities, signal_weights
from .thinning import Thinning

# With more samples than this, a basis for their signals is cheaper than a Neumann function for each.
_MANY_SAMPLES = 600
# It is complete to this tolerance once a block of random signals adds fewer directions than this, and is given up
# if it grows to these shares of the samples or of the candidates.
_BASIS_TOLERANCE, _BLOCK, _COMPLETE, _OF_SAMPLES, _OF_CANDIDATES = 1e-6, 64, 56, 1 / 3, 1 / 2
# The error of degree p as a share of that of degree p - 1, with room to spare; higher degrees can afford all of it.
_ERROR_SHARE = {2: 0.25}


def prepare_expansion(
    forward: Forward, sources: Sequence[str], given: np.ndarray, placed: np.ndarray, progress: Progress
) -> Expansion:
    """For samples `given`, which lie at `placed` on the boundary."""
    grid, tissue, domain = forward.grid, forward.case.tissue, forward.case.domain
    candidates, depths = candidates_in(domain if isinstance(domain, SimplexMesh) else grid.simplices)
    places = grid.simplices.surface, candidates, depths
    rig = Rig(list(sources), given, nearest_others(placed), *places, grid.comm, reverses_on_wall=True)
    kept, sensitivities = Thinning(grid), []
    neumann, responses = NeumannFunctions(forward, placed, candidates, kept.rows), Responses(forward, placed, kept)
    states = [forward.solve(name) for name in progress.over(sources, "potentials")]
    forward.end_newton()
    errors = _errors(forward, neumann.samples, states)
    for name, state, error in zip(progress.over(sources, "sources"), states, errors, strict=True):
        own = neumann.sensitivities(name, state, error)
        sensitivities.append(replace(own, series=responses.series(forward.solver, own.state)))
    cells = fibres = None
    if not tissue.is_isotropic:
        owned = grid.cell_numbers[: grid.mesh.cell_set.size]
        cells, fibres = Cloud(grid.simplices.centroids[owned], FIBRE_DEGREE, grid.comm), forward.cell_fibres[owned]
    scalars, nodes = replace(tissue, anisotropy=1, fibre=None), Cloud(kept.nodes, grid.degree + 1, grid.comm)
    patchy = patchiness(forward, sensitivities, kept)
    return Expansion(rig, sensitivities, scalars, tissue.anisotropy, nodes, cells, fibres, patchy, kept.rows)


class NeumannFunctions:
    def __init__(self, forward: Forward, samples: np.ndarray, candidates: np.ndarray, kept: Rows) -> None:
        self.kept = kept
        self.forward, self.grid, self.samples = forward, forward.grid, probe(forward.grid, samples)
        self.jets, self.width = probe(self.grid, candidates, gradients=True), candidates.shape[1] + 1
        self.tensors = polarization_at(forward.case.tissue, forward.fibres_near(candidates))

    def _signal_probe(self, state: fd.Function) -> Probe:
        """Takes a Neumann function to the signal s of a disc or ball at each candidate."""
        jets = self.jets(state.dat.data_ro).reshape(-1, self.width)
        weights = signal_weights(jets, self.tensors, self.forward.case.tissue.reaction)
        summing = kron(identity(len(jets)), np.ones((1, self.width)), format="csr")
        return Probe(csr_matrix(summing.multiply(weights.ravel())) @ self.jets.matrix, self.grid.comm)

    def sensitivities(self, name: str, state: fd.Function, error: np.ndarray) -> Sensitivities:
        grid, samples, values = self.grid, self.samples, state.dat.data_ro
        solver, signal = self.forward.linearise(state, is_exact=False), self._signal_probe(state)
        count = samples.matrix.shape[0]
        basis = _signal_basis(solver, samples, signal) if count > _MANY_SAMPLES else None
        loads = samples.matrix.T.tocsc()
        width = count if basis is None else basis.shape[1]
        neumann = np.empty((len(values[self.kept]), width), np.float32, order="F")  # as the solver gives them
        offsets, signals = np.empty(width), np.empty((len(self.tensors), width))
        for block in solver.blocks(width):
            columns = solver.solve(loads[:, block] if basis is None else loads @ basis[:, block])
            offsets[block] = total(grid.comm, columns.sum(axis=0)) / grid.space.dim()
            signals[:, block] = signal(columns)
            np.subtract(columns[self.kept], offsets[block], out=neumann[:, block], casting="same_kind")
            del columns  # before the next are made
        # An error in the net source is divided by the small reaction, and shifts the whole potential.
        offset_error = self.forward.net_error(name) * float(np.linalg.norm(offsets)) / count**0.5
        return Sensitivities(signals, basis, samples(values), error, offset_error, values.copy(), neumann, offsets)


def _errors(forward: Forward, samples: Probe, states: Sequence[fd.Function]) -> np.ndarray:
    """Each state's discretisation error at the samples, judged by how far the space one degree lower falls short."""
    grid, values = forward.grid, np.column_stack([state.dat.data_ro for state in states])
    if grid.degree == 1:
        readings, coarseness = samples(values), np.median(grid.simplices.sizes) / grid.simplices.half_width
        return (readings - readings.mean(axis=0)).T * coarseness**2
    # This is the Ritz projection. The last source's Jacobian serves as the energy for all.
    restriction = grid.embedding.transposeMatMult(forward.jacobian)
    solver = LinearSolver(restriction.matMult(grid.embedding), grid.simplices.dim)
    solver.refresh()
    projected = multiply(grid.embedding, solver.solve(multiply(restriction, values)))
    for held in (solver.ksp, solver.matrix, restriction):  # before the whole space is factorised
        held.destroy()
    return _ERROR_SHARE.get(grid.degree, 1.0) * samples(values - projected).T.copy()


def _signal_basis(solver: LinearSolver, samples: Probe, signal: Probe) -> np.ndarray | None:
    """An orthonormal basis for the candidates' signals by random sampling, or None if it would save little."""
    (count, _), random = samples.matrix.shape, np.random.default_rng(0)
    basis = np.full((count, 1), count**-0.5)
    while basis.shape[1] < min(_OF_SAMPLES * count, _OF_CANDIDATES * signal.matrix.shape[0]):
        block = samples(solver.solve(signal.loads(random.standard_normal((signal.matrix.shape[0], _BLOCK)))))
        block -= block.mean(axis=0)
        size = np.linalg.norm(block)
        for _ in range(2):
            block -= basis @ (basis.T @ block)
        vectors, values, _ = np.linalg.svd(block, full_matrices=False)
        new = vectors[:, values > _BASIS_TOLERANCE * size]
        basis = np.linalg.qr(np.column_stack([basis, new]))[0]
        if new.shape[1] < _COMPLETE:
            return basis
    return None
