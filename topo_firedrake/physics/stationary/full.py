"""The stationary experiment for lesions of any size, by the full equations on meshes that follow their outlines."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

import firedrake as fd
import numpy as np
from scipy.spatial import KDTree

from ...fem.motions import mesh_motions
from ...fem.sampling import probe
from ...fem.solvers import multiply
from ...geometry.shape import Shape
from ...geometry.trees import search_tree
from ...inference.experiment import Contribution, Prediction, Signals
from ...inference.lesions.outline import OutlineLesion
from ...parallel import joined
from ..signals import StoredSignals
from .expansion import Expansion
from .forward import Forward
from .preparation import NeumannFunctions

# netgen answers the least change of an outline with another mesh, whose error differs. So outlines are meshed on a
# lattice of at least this many steps per radius, and the Jacobian makes up the difference.
_LATTICE = 512
# The fraction of a signal that is put down to its mesh. At a thousand standard deviations it matches the cost's jitter.
_MESH_ERROR = 2e-4


class FullEquations:
    """An `Experiment` for outline lesions. `build` gives the forward problem on a mesh around some inclusions."""

    def __init__(
        self, expansion: Expansion, domain: Shape, build: Callable[[Sequence[Shape]], AbstractContextManager[Forward]]
    ) -> None:
        self.expansion, self.domain, self.build = expansion, domain, build
        self.placed = domain.project(expansion.rig.samples)
        self.rig, self.healthy, self.errors = expansion.rig, expansion.healthy, expansion.errors
        self._last: tuple[KDTree, dict[str, np.ndarray]] | None = None

    def signals(self, lesions: Sequence[OutlineLesion]) -> Signals:
        if not lesions:
            return self.expansion.signals(())
        with self.build([_on_lattice(lesion).polygon for lesion in lesions]) as forward:
            neumann = NeumannFunctions(forward, self.placed, self.rig.candidates)
            return StoredSignals([neumann.signals(state) for _, state in self._states(forward)])

    def predict(self, lesions: Sequence[OutlineLesion]) -> Prediction:
        if not lesions:
            return Prediction.of_none(self.healthy)
        meshed, readings, derivatives = [_on_lattice(lesion) for lesion in lesions], [], []
        with self.build([lesion.polygon for lesion in meshed]) as forward:
            samples, motions = probe(forward.grid, self.placed), mesh_motions(forward.grid, self.domain, meshed)
            for name, state in self._states(forward):
                readings.append(samples(state.dat.data_ro))
                derivatives.append(samples(state_derivatives(forward, name, state, motions)))
        signal, jacobian = np.array(readings) - self.healthy, np.array(derivatives).transpose(2, 0, 1)
        contributions, blocks = [], np.split(jacobian, np.cumsum([len(lesion.parameters) for lesion in lesions[:-1]]))
        for lesion, near, block in zip(lesions, meshed, blocks, strict=True):
            signal += np.tensordot(lesion.parameters - near.parameters, block, 1)
            # A lesion's own signal goes with its area.
            contributions.append(Contribution(np.tensordot(lesion.growth, block, 1), _MESH_ERROR))
        return Prediction(signal, jacobian, contributions)

    def _states(self, forward: Forward) -> Iterator[tuple[str, fd.Function]]:
        """Each source's potential. Newton starts from the one on the previous mesh."""
        grid, solved, starts = forward.grid, {}, {}
        if self._last is not None:
            nearest = self._last[0].query(grid.nodes)[1]
            starts = {name: grid.function(values[nearest]) for name, values in self._last[1].items()}
        for name in self.rig.sources:
            state = forward.solve(name, starts.get(name))
            solved[name] = joined(grid.comm, state.dat.data_ro.copy())
            yield name, state
        self._last = search_tree(joined(grid.comm, grid.nodes)), solved


def _on_lattice(lesion: OutlineLesion) -> OutlineLesion:
    unit = lesion.surface.half_width
    step = unit * 2.0 ** math.floor(math.log2(lesion.radius / unit / _LATTICE))
    return replace(lesion, parameters=step * np.round(lesion.parameters / step))


def state_derivatives(forward: Forward, name: str, state: fd.Function, motions: np.ndarray) -> np.ndarray:
    """The change of u with each motion of the mesh: -J⁻¹ (∂F/∂X) motion, with UFL's shape derivative of the weak form.

    Sampled, this is the Neumann functions' product with ∂F/∂X, at one solve per parameter and not per sample.
    """
    solver, mesh = forward.linearise(state), forward.grid.mesh
    form = forward.residual_form(name, state, fd.TestFunction(forward.space))
    moved = fd.derivative(form, fd.SpatialCoordinate(mesh), fd.TrialFunction(mesh.coordinates.function_space()))
    return -solver.solve(multiply(fd.assemble(moved).petscmat, motions))
