"""The stationary experiment for lesions of any size, by the full equations on a mesh that is fine where they end."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler

from ...fem.sampling import probe
from ...fem.solvers import multiply
from ...geometry.shape import Shape
from ...geometry.simplices import SimplexMesh
from ...geometry.sizing import Spot
from ...inference.forward import Prediction
from ...inference.lesions.ellipsoid import Lesion
from ...model.case import Case
from ...model.tissue import Tissue
from ...physics.adaptive import Fineness
from ...physics.levels import FAR, Levels
from ...physics.medium import diffusion
from ...physics.meshed import OnExpansion
from . import forms
from .expansion import Expansion
from .forward import Forward

# By dimension, the fraction of a signal that is put down to its mesh, beyond what a shift of the surface takes up.
_MESH_ERROR = {2: 5e-4, 3: 3e-3}
# By dimension, a mesh reproduces each reading of a signal to about this fraction of the signal's spread.
_SCATTER = {2: 2e-3, 3: 4e-3}
# Below this contrast the lesion's own source raises its potential steeply, within the smeared layer too.
_INSULATOR = 0.04

Builder = Callable[[Sequence[Spot]], AbstractContextManager[Forward]]


class _Solver:
    """The equations on one mesh. It remembers its last potentials, from which Newton's method starts."""

    def __init__(self, forward: Forward, samples: np.ndarray, sources: Sequence[str]) -> None:
        self.forward, self.samples, self.sources = forward, probe(forward.grid, samples), sources
        self._states: dict[str, fd.Function] = {}
        self._clear: dict[str, fd.Function] = {}  # with no lesion
        self._healthy: dict[Tissue, np.ndarray] = {}
        test, medium = fd.TestFunction(forward.space), forward.medium
        form = forms.operator(medium, forward.state, test, forward.dx)
        self._by_level = get_assembler(fd.derivative(form, forward.level))
        self._matrix = self._by_level.allocate()
        self._region = fd.Function(medium.inside.function_space())
        conduction = diffusion(medium, forward.state, test, forward.dx)
        self._by_contrast = fd.derivative(conduction, medium.inside, self._region * medium.inside)

    def healthy(self, tissue: Tissue) -> np.ndarray:
        """On the same mesh, so that most of its error cancels in a signal."""
        if tissue not in self._healthy:
            self.forward.change(tissue, np.full(len(self.forward.grid.nodes), FAR), None)
            self._clear = {name: self.forward.solve(name, self._clear.get(name)) for name in self.sources}
            self._healthy[tissue] = np.array([self._read(state) for state in self._clear.values()])
        return self._healthy[tissue]

    def _read(self, state: fd.Function) -> np.ndarray:
        return self.samples(state.dat.data_ro)

    def solve(self, name: str, slopes: np.ndarray, regions: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The readings, and their derivatives -J⁻¹ ∂F: by each column of the level's `slopes` at the nodes, and then by
        the logarithm of the lesions' conductivity in each region of cells."""
        forward = self.forward
        state = self._states[name] = forward.solve(name, self._states.get(name, self._clear[name]))
        solver = forward.linearise(state, is_exact=False)
        loads = [multiply(self._by_level.assemble(tensor=self._matrix).petscmat, slopes)]
        for region in regions:
            self._region.assign(forward.grid.by_cell(region))
            loads.append(fd.assemble(self._by_contrast).dat.data_ro[:, None])
        return self._read(state), -self.samples(solver.solve(np.hstack(loads)))


@dataclass(frozen=True, eq=False)
class FullEquations(OnExpansion[Expansion]):
    """`Meshed` equations, in the expansion's tissue. `build` meshes the case with finer spots.

    It predicts once `around` has given it a mesh. That mesh lasts until the next one is made, or `kept` is closed.
    """

    case: Case
    build: Builder
    kept: ExitStack
    _solver: _Solver | None = None

    @property
    def domain(self) -> Shape:
        return self.case.domain

    @property
    def mesh(self) -> SimplexMesh:
        assert self._solver is not None
        return self._solver.forward.grid.simplices

    @property
    def fineness(self) -> Fineness:
        return Fineness(coarsening=1, scatter=_SCATTER[self.domain.dim])

    def insulation(self, lesion: Lesion) -> float:
        contrast = lesion.contrast.value or self.case.tissue.inside / self.constants["conductivity"]
        return max(1 - contrast / _INSULATOR, 0)

    def around(self, spots: Sequence[Spot]) -> "FullEquations":
        self.kept.close()
        forward = self.kept.enter_context(self.build(spots))
        return replace(self, _solver=_Solver(forward, self.domain.project(self.rig.samples), self.rig.sources))

    def predict(self, lesions: Sequence[Lesion]) -> Prediction:
        if not lesions:
            return Prediction.of_none(self.healthy)
        solver = self._solver
        assert solver is not None
        tissue = self.case.tissue.with_constants(self.constants)
        healthy, levels = solver.healthy(tissue), Levels(lesions, tissue, solver.forward.grid.nodes, self.mesh)
        solver.forward.change(tissue, levels.level, levels.inside)
        slopes, sources = np.hstack(levels.slopes), self.rig.sources
        readings, derivatives = zip(*(solver.solve(name, slopes, levels.regions) for name in sources), strict=True)
        signal, columns = np.array(readings) - healthy, np.array(derivatives).transpose(2, 0, 1)
        return levels.prediction(signal, columns, _MESH_ERROR[self.domain.dim])
