"""The stationary experiment for lesions of any size, by the full equations on meshes that follow their outlines."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from ...model.case import Case
from ...parallel import joined
from ..signals import StoredSignals
from . import forms
from .expansion import Expansion
from .forward import Forward, PointValues
from .preparation import NeumannFunctions

# netgen answers the least change of an outline with another mesh, whose error differs. So outlines are meshed on a
# lattice of at least this many steps per radius, and the Jacobian makes up the difference.
_LATTICE = 512
# The fraction of a signal that is put down to its mesh. At a thousand standard deviations it matches the cost's jitter.
_MESH_ERROR = 2e-4

Builder = Callable[[Case, Sequence[Shape], PointValues | None], AbstractContextManager[Forward]]


class FullEquations:
    """An `Experiment` for outline lesions, in the expansion's tissue. `build` meshes a case around some inclusions."""

    def __init__(self, expansion: Expansion, case: Case, build: Builder) -> None:
        self.expansion, self.build, self.constants = expansion, build, expansion.constants
        self.case = replace(case, tissue=case.tissue.with_constants(self.constants))
        self.placed = case.domain.project(expansion.rig.samples)
        self.rig, self.healthy, self.errors = expansion.rig, expansion.healthy, expansion.errors
        self._last: tuple[KDTree, dict[str, np.ndarray]] | None = None

    def with_constants(self, constants: Mapping[str, float]) -> "FullEquations":
        expansion = self.expansion.with_constants(constants)
        return self if expansion is self.expansion else FullEquations(expansion, self.case, self.build)

    def signals(self, lesions: Sequence[OutlineLesion]) -> Signals:
        if not lesions:
            return self.expansion.signals(())
        with self._around([_on_lattice(lesion) for lesion in lesions]) as forward:
            neumann = NeumannFunctions(forward, self.placed, self.rig.candidates)
            return StoredSignals([neumann.signals(state) for _, state in self._states(forward)])

    def predict(self, lesions: Sequence[OutlineLesion]) -> Prediction:
        if not lesions:
            return Prediction.of_none(self.healthy)
        meshed, readings, derivatives = [_on_lattice(lesion) for lesion in lesions], [], []
        with self._around(meshed) as forward:
            samples, motions = probe(forward.grid, self.placed), mesh_motions(forward.grid, self.case.domain, meshed)
            regions = _free_regions(forward, meshed)
            for name, state in self._states(forward):
                readings.append(samples(state.dat.data_ro))
                derivatives.append(samples(state_derivatives(forward, name, state, motions, regions)))
        signal, columns = np.array(readings) - self.healthy, np.array(derivatives).transpose(2, 0, 1)
        *blocks, by_contrast = np.split(columns, np.cumsum([len(lesion.parameters) for lesion in lesions]))
        contributions, jacobian, remaining = [], [], iter(by_contrast)
        for lesion, near, block in zip(lesions, meshed, blocks, strict=True):
            signal += np.tensordot(lesion.parameters - near.parameters, block, 1)
            # A lesion's own signal goes with its area.
            contributions.append(Contribution(np.tensordot(lesion.growth, block, 1), _MESH_ERROR))
            jacobian += [*block, *(next(remaining) for _ in lesion.contrast.scales)]
        return Prediction(signal, np.array(jacobian), contributions)

    def _around(self, lesions: Sequence[OutlineLesion]) -> AbstractContextManager[Forward]:
        tissue, contrasts = self.case.tissue, [lesion.contrast.value for lesion in lesions]
        values = np.array([tissue.inside if own is None else own * tissue.conductivity for own in contrasts])
        inside = (lambda points: values[_nearest(lesions, points)]) if any(contrasts) else None
        return self.build(self.case, [lesion.polygon for lesion in lesions], inside)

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


def _nearest(lesions: Sequence[OutlineLesion], points: np.ndarray) -> np.ndarray:
    return np.argmax([lesion.outline.depth(points) for lesion in lesions], axis=0)


def _free_regions(forward: Forward, lesions: Sequence[OutlineLesion]) -> list[fd.Function]:
    """For each lesion whose contrast is free, 1 on the cells that have its conductivity."""
    free = [index for index, lesion in enumerate(lesions) if lesion.contrast.value is not None]
    nearest = _nearest(lesions, forward.grid.simplices.centroids) if free else np.empty(0)
    return [forward.grid.by_cell(nearest == index) for index in free]


def state_derivatives(
    forward: Forward, name: str, state: fd.Function, motions: np.ndarray, regions: Sequence[fd.Function] = ()
) -> np.ndarray:
    """The change of u with each motion of the mesh: -J⁻¹ (∂F/∂X) motion, with UFL's shape derivative of the weak form.
    Then that with the logarithm of the inclusions' conductivity in each of the regions.

    Sampled, this is the Neumann functions' product with ∂F/∂X, at one solve per parameter and not per sample.
    """
    solver, mesh, test, medium = (
        forward.linearise(state),
        forward.grid.mesh,
        fd.TestFunction(forward.space),
        forward.medium,
    )
    form = forward.residual_form(name, state, test)
    moved = fd.derivative(form, fd.SpatialCoordinate(mesh), fd.TrialFunction(mesh.coordinates.function_space()))
    loads = [multiply(fd.assemble(moved).petscmat, motions)]
    for region in regions:
        change = fd.derivative(forms.diffusion(medium, state, test, forward.dx), medium.inside, region * medium.inside)
        loads.append(fd.assemble(change).dat.data_ro[:, None])
    return -solver.solve(np.hstack(loads))
