"""The full model on meshes that follow given outlines, and its derivatives by their motion."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any

import firedrake as fd
import numpy as np

from ...fem.sampling import probe
from ...fem.solvers import multiply
from ...geometry.shape import Shape
from ...geometry.trees import search_tree
from ...inference.lesions.outline import MOTIONS, PARAMETERS, Outline
from ...parallel import joined
from .forward import Forward
from .preparation import ChannelBuilder


class MeshedOutlines:
    """`build` gives the forward problem on a mesh around some inclusions."""

    def __init__(
        self,
        build: Callable[[Sequence[Shape]], AbstractContextManager[Forward]],
        sources: Sequence[str],
        samples: np.ndarray,
    ) -> None:
        self.build, self.sources, self.samples = build, sources, samples
        self._last: tuple[Any, dict[str, np.ndarray]] | None = None

    def states(self, forward: Forward) -> Iterator[tuple[str, Any]]:
        """Each source's potential. Newton starts from the one on the previous mesh."""
        grid, solved = forward.grid, {}
        nearest = self._last and self._last[0].query(grid.nodes)[1]
        for name in self.sources:
            state = forward.solve(name, grid.function(self._last[1][name][nearest]) if self._last else None)
            solved[name] = joined(grid.comm, state.dat.data_ro.copy())
            yield name, state
        self._last = search_tree(joined(grid.comm, grid.nodes)), solved

    def predict(self, outlines: Sequence[Outline]) -> tuple[np.ndarray, np.ndarray]:
        with self.build([outline.polygon for outline in outlines]) as forward:
            samples, motions = probe(forward.grid, self.samples), mesh_motions(forward, outlines)
            readings, derivatives = [], []
            for name, state in self.states(forward):
                readings.append(samples(state.dat.data_ro))
                derivatives.append(samples(state_derivatives(forward, name, state, motions)))
            return np.array(readings), np.array(derivatives).transpose(2, 0, 1)

    def signals(self, outlines: Sequence[Outline], candidates: np.ndarray) -> list[np.ndarray]:
        with self.build([outline.polygon for outline in outlines]) as forward:
            builder, signals = ChannelBuilder(forward, self.samples, candidates), []
            loads = builder.samples.matrix.T.tocsc()
            for _, state in self.states(forward):
                solver, signal = forward.linearise(state), builder.signal_probe(state)
                signals.append(
                    np.hstack([signal(solver.solve(loads[:, block])) for block in solver.blocks(loads.shape[1])])
                )
            return signals


def state_derivatives(forward: Forward, name: str, state: Any, motions: np.ndarray) -> np.ndarray:
    """The change of u with each motion of the mesh: -J⁻¹ (∂F/∂X) motion, with UFL's shape derivative of the weak form.

    Sampled, this is the Neumann functions' product with ∂F/∂X, at one solve per parameter and not per sample.
    """
    solver, mesh = forward.linearise(state), forward.grid.mesh
    form = forward.residual_form(name, state, fd.TestFunction(forward.space))
    moved = fd.derivative(form, fd.SpatialCoordinate(mesh), fd.TrialFunction(mesh.coordinates.function_space()))
    return -solver.solve(multiply(fd.assemble(moved).petscmat, motions))


def mesh_motions(forward: Forward, outlines: Sequence[Outline]) -> np.ndarray:
    """A column per parameter: how this rank's coordinates follow the outline, fading before they meet anything else."""
    nodes = forward.grid.mesh.coordinates.dat.data_ro
    motions = np.zeros((len(nodes), 2, len(outlines), PARAMETERS))
    feet = [outline.polygon.surface.nearest(nodes) for outline in outlines]
    distances = [np.linalg.norm(nodes - closest, axis=1) for closest, _ in feet]
    depths = np.abs(forward.case.domain.depth(nodes))
    for index, (outline, (closest, edge)) in enumerate(zip(outlines, feet, strict=True)):
        surface = outline.polygon.surface
        others = np.min([depths, *distances[:index], *distances[index + 1 :]], axis=0)
        fade = np.clip(1 - distances[index] / np.minimum(0.4 * outline.size, others + 1e-300), 0, 1)
        along = (np.linalg.norm(closest - surface.corners[edge, 0], axis=1) / surface.areas[edge])[:, None]
        first, second = surface.facets[edge].T
        motions[:, :, index] = np.moveaxis(
            fade[:, None] * ((1 - along) * MOTIONS[:, first] + along * MOTIONS[:, second]), 0, 2
        )
    return motions.reshape(2 * len(nodes), len(outlines) * PARAMETERS)
