"""The healthy potentials and the samples' Neumann functions: all the finite element work behind the fit."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix, identity, kron

from ...fem.sampling import Probe, probe
from ...fem.solvers import LinearSolver, multiply
from ...geometry.cloud import Cloud
from ...geometry.simplices import SimplexMesh
from ...geometry.sizing import roughness
from ...geometry.trees import search_tree
from ...model.expressions import Expression
from ...model.tissue import Tissue
from ...parallel import total
from ...progress import Progress
from ..polarization import polarization_at
from .forward import Forward
from .sensitivities import Channel, Sensitivities, signal_weights

_CANDIDATES = {2: 900, 3: 5000}
# With more samples than this, a basis for their signals is cheaper than a Neumann function for each.
_MANY_SAMPLES = 600
_BASIS_TOLERANCE = 1e-6
# The error of degree p as a share of that of degree p - 1, with room to spare; higher degrees can afford all of it.
_ERROR_SHARE = {2: 0.25}


def compute_sensitivities(
    forward: Forward, sources: Sequence[str], given: np.ndarray, placed: np.ndarray, progress: Progress
) -> tuple[Sensitivities, dict[str, Any]]:
    """The arrays for samples `given`, which lie at `placed` on the boundary, and each source's potential."""
    grid, tissue, domain = forward.grid, forward.case.tissue, forward.case.domain
    candidates, depths = scan_grid(domain if isinstance(domain, SimplexMesh) else grid.simplices)
    builder = ChannelBuilder(forward, placed, candidates)
    states, channels = {}, []
    for name in progress.over(sources, "sources"):
        states[name] = forward.solve(name)
        channels.append(builder.channel(name, states[name]))
    cells = fibres = None
    if not tissue.is_isotropic:
        owned = grid.cell_numbers[: grid.mesh.cell_set.size]
        cells, fibres = Cloud(grid.simplices.centroids[owned], 1, grid.comm), forward.cell_fibres[owned]
    model = Sensitivities(
        list(sources),
        channels,
        given,
        nearest_others(placed),
        Tissue(tissue.conductivity, tissue.inclusion_conductivity, tissue.reaction),
        tissue.anisotropy,
        grid.simplices.surface,
        candidates,
        depths,
        Cloud(grid.nodes, grid.degree + 1, grid.comm),
        cells,
        fibres,
    )
    return model, states


def scan_grid(mesh: SimplexMesh) -> tuple[np.ndarray, np.ndarray]:
    """A regular grid inside the domain, and its points' depths."""
    spacing = (mesh.measure / _CANDIDATES[mesh.dim]) ** (1 / mesh.dim)
    tree, (low, high) = search_tree(mesh.centroids), mesh.bounds
    for _ in range(6):
        # The odd shift keeps points off planes of symmetry, where rounding would choose between cells.
        axes = [np.arange(start + 0.4817 * spacing, end, spacing) for start, end in zip(low, high, strict=True)]
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, mesh.dim)
        points = points[np.isfinite(tree.query(points, distance_upper_bound=3 * mesh.sizes.max())[0])]
        depths = mesh.depth(points)
        inside = depths > 0.4 * spacing
        if inside.sum() > _CANDIDATES[mesh.dim] / 4:
            break
        spacing /= 1.4
    return points[inside], depths[inside]


def nearest_others(points: np.ndarray) -> np.ndarray:
    # Stretching slightly breaks the ties between equally spaced samples in the same way in any unit.
    stretched = (points - points.mean(axis=0)) * (1 + 1e-4 * np.arange(points.shape[1]))
    return search_tree(stretched).query(stretched, 2)[1][:, 1] % len(points)


class ChannelBuilder:
    def __init__(self, forward: Forward, samples: np.ndarray, candidates: np.ndarray) -> None:
        self.forward, self.grid, self.samples = forward, forward.grid, probe(forward.grid, samples)
        self.jets, self.width = probe(self.grid, candidates, gradients=True), candidates.shape[1] + 1
        self.tensors = polarization_at(forward.case.tissue, forward.fibres_near(candidates))

    def signal_probe(self, state: Any) -> Probe:
        """Takes a Neumann function to the signal s of a disc or ball at each candidate."""
        jets = self.jets(state.dat.data_ro).reshape(-1, self.width)
        weights = signal_weights(jets, self.tensors, self.forward.case.tissue.reaction)
        summing = kron(identity(len(jets)), np.ones((1, self.width)), format="csr")
        return Probe(csr_matrix(summing.multiply(weights.ravel())) @ self.jets.matrix, self.grid.comm)

    def channel(self, name: str, state: Any) -> Channel:
        grid, samples, values = self.grid, self.samples, state.dat.data_ro
        solver, signal = self.forward.linearise(state), self.signal_probe(state)
        count = samples.matrix.shape[0]
        basis = _signal_basis(solver, samples, signal) if count > _MANY_SAMPLES else None
        loads = samples.matrix.T.tocsc()
        width = count if basis is None else basis.shape[1]
        neumann = np.empty((len(values), width), np.float32)
        offsets, signals = np.empty(width), np.empty((len(self.tensors), width))
        for block in solver.blocks(width):
            columns = solver.solve(loads[:, block] if basis is None else loads @ basis[:, block])
            offsets[block] = total(grid.comm, columns.sum(axis=0)) / grid.space.dim()
            signals[:, block] = signal(columns)
            np.subtract(columns, offsets[block], out=neumann[:, block], casting="same_kind")
        # An error in the net source is divided by the small reaction, and shifts the whole potential.
        gross = total(grid.comm, np.abs(self.forward.load(name)).sum(keepdims=True))[0]
        offset_error = self._integration_error(name) * gross * float(np.linalg.norm(offsets)) / count**0.5
        return Channel(
            samples(values), self._error(values), offset_error, values.copy(), neumann, offsets, signals, basis
        )

    def _integration_error(self, name: str) -> float:
        """The relative error of a source's integral: from rounding, the curved boundary, and the source's roughness."""
        source, mesh, error = self.forward.case.sources[name], self.grid.simplices, 1e-8 + self._measure_error
        if isinstance(source, Expression):
            stride = 1 + len(mesh.cells) // 20_000
            error += 0.3 * np.linalg.norm(roughness(source, mesh, self.grid.degree, slice(None, None, stride)))
        return float(error)

    @cached_property
    def _measure_error(self) -> float:
        domain = self.forward.case.domain
        if isinstance(domain, SimplexMesh) and not domain.smooth:
            return 0.0
        # A smoothed mesh's measure is that of its facets, and a share of what smoothing adds is in doubt.
        return (0.1 if isinstance(domain, SimplexMesh) else 3) * abs(self.forward.measure() / domain.measure - 1)

    def _error(self, values: np.ndarray) -> np.ndarray:
        """The discretisation error at the samples, judged by how far the space one degree lower falls short."""
        grid = self.grid
        if grid.degree == 1:
            readings = self.samples(values)
            return (readings - readings.mean()) * (np.median(grid.simplices.sizes) / grid.simplices.half_width) ** 2
        restriction, solver = self._coarse
        projected = multiply(grid.embedding, solver.solve(multiply(restriction, values[:, None])))[:, 0]
        return _ERROR_SHARE.get(grid.degree, 1.0) * self.samples(values - projected)

    @cached_property
    def _coarse(self) -> tuple[Any, LinearSolver]:
        """The Ritz projection onto the lower degree. The first source's Jacobian serves as the energy for all."""
        restriction = self.grid.embedding.transposeMatMult(self.forward.jacobian)
        solver = LinearSolver(restriction.matMult(self.grid.embedding), self.grid.simplices.dim)
        solver.refresh()
        return restriction, solver


def _signal_basis(solver: LinearSolver, samples: Probe, signal: Probe) -> np.ndarray | None:
    """An orthonormal basis for the candidates' signals by random sampling, or None if it would save little."""
    (count, _), random = samples.matrix.shape, np.random.default_rng(0)
    basis = np.full((count, 1), count**-0.5)
    while basis.shape[1] < min(count / 3, signal.matrix.shape[0] / 2):
        block = samples(solver.solve(signal.loads(random.standard_normal((signal.matrix.shape[0], 64)))))
        block -= block.mean(axis=0)
        size = np.linalg.norm(block)
        for _ in range(2):
            block -= basis @ (basis.T @ block)
        vectors, values, _ = np.linalg.svd(block, full_matrices=False)
        new = vectors[:, values > _BASIS_TOLERANCE * size]
        basis = np.linalg.qr(np.column_stack([basis, new]))[0]
        if new.shape[1] < 56:
            return basis
    return None
