"""Currents for lesions of any size, by the full equations."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace

import numpy as np

from ...geometry.shape import Shape
from ...geometry.simplices import SimplexMesh
from ...geometry.sizing import Spot
from ...inference.forward import Contribution, Prediction, Signals
from ...inference.lesions.ellipsoid import Lesion
from ...physics.adaptive import Fineness
from ...physics.meshed import OnExpansion
from .blending import blended, shares
from .expansion import CurrentsExpansion
from .forward import CurrentsForward

# By dimension. Cells are blended whole, which needs fewer of them than a smeared surface does. A strong
# contrast then acts as if its surface lay 0.05 to 0.15 cells further out. The expansion's errors hold the scatter.
_FINENESS = {2: Fineness(coarsening=3, scatter=0, bias=0.07), 3: Fineness(coarsening=1.5, scatter=0, bias=0.07)}
# By dimension, the fraction of a signal that is put down to its mesh, beyond what a shift of the surface takes up.
_MESH_ERROR = {2: 3e-3, 3: 1e-2}
# A mesh is kept while its cells are at most this many times larger than asked, at this share of the spots.
_KEPT, _OF_SPOTS = 1.25, 0.8
# The step of the differences that give a cell's derivatives.
_STEP = 1e-7
# Beyond this factor either way a lesion conducts as if it were perfect, and only the rounding would grow.
_EXTREME = 1e4

Builder = Callable[[Sequence[Spot]], AbstractContextManager[CurrentsForward]]


class _Solver:
    """The equations on one mesh. It remembers its last fields."""

    def __init__(self, forward: CurrentsForward, expansion: CurrentsExpansion) -> None:
        self.forward, self._contrast = forward, expansion.contrast
        self._setting = expansion.calibrated.transfer.setting.possible(expansion.response.reach)
        self._healthy = forward.pulled_back(self._setting)
        self._candidates = forward.slopes_at(expansion.rig.candidates)
        self._clear = forward.solve(self._healthy, self._setting.contacts)[-len(self._setting.contacts) :]
        self._solved: tuple[Sequence[Lesion], np.ndarray] | None = None

    def _levels(self, lesions: Sequence[Lesion]) -> list[tuple[np.ndarray, float]]:
        """Each one's level at the cells' corners, and its contrast."""
        mesh = self.forward.grid.simplices
        contrasts = (min(max(it.contrast.value or self._contrast, 1 / _EXTREME), _EXTREME) for it in lesions)
        return [(it.level(mesh.points)[mesh.cells], own) for it, own in zip(lesions, contrasts, strict=True)]

    def _tensors(self, cells: np.ndarray, lesions: Sequence[tuple[np.ndarray, float]]) -> np.ndarray:
        """For lesions with these levels at the corners of these cells. A later one lies over an earlier one."""
        tensors, slopes = self._healthy[cells], self.forward.grid.simplices.slopes[cells]
        for levels, contrast in lesions:
            tensors = blended(tensors, contrast, levels, slopes)
        return tensors

    def _fields(self, lesions: Sequence[Lesion], levels: Sequence[tuple[np.ndarray, float]]) -> np.ndarray:
        if self._solved is None or list(self._solved[0]) != list(lesions):
            tensors, cells = self._healthy.copy(), np.flatnonzero(sum(shares(own) for own, _ in levels))
            tensors[cells] = self._tensors(cells, [(own[cells], contrast) for own, contrast in levels])
            self._solved = lesions, self.forward.solve(tensors, self._setting.contacts)
        return self._solved[1]

    def gradients(self, lesions: Sequence[Lesion]) -> np.ndarray:
        fields = self._fields(lesions, self._levels(lesions))
        return (self._candidates @ fields).reshape(-1, lesions[0].dim, fields.shape[1])

    def solve(self, lesions: Sequence[Lesion]) -> tuple[np.ndarray, list[np.ndarray]]:
        """The change of the transfer matrix, and its derivatives by each lesion's parameters."""
        levels = self._levels(lesions)
        fields = self._fields(lesions, levels)
        slopes = [self._derivatives(fields, levels, index, lesion) for index, lesion in enumerate(lesions)]
        return fields[-len(self._clear) :] - self._clear, slopes

    def _derivatives(
        self, fields: np.ndarray, levels: Sequence[tuple[np.ndarray, float]], index: int, lesion: Lesion
    ) -> np.ndarray:
        def changes(cells: np.ndarray, of_levels: np.ndarray | float, of_contrast: float) -> np.ndarray:
            here = [(own[cells], contrast) for own, contrast in levels]
            before, (own, contrast) = self._tensors(cells, here), here[index]
            here[index] = own + _STEP * of_levels, contrast * math.exp(_STEP * of_contrast)
            return (self._tensors(cells, here) - before) / _STEP

        mesh, share, energies = self.forward.grid.simplices, shares(levels[index][0]), self.forward.gradients.energies
        crossed, filled = np.flatnonzero((share > 0) & (share < 1)), np.flatnonzero(share)
        points, corners = np.unique(mesh.cells[crossed], return_inverse=True)
        motions = lesion.slopes(mesh.points[points])[corners.reshape(-1, mesh.dim + 1)]
        by_corner = changes(crossed, np.eye(mesh.dim + 1)[:, None], 0)
        slopes = [energies(fields, crossed, np.einsum("ckp,kcab->pcab", motions, by_corner, optimize=True))]
        if lesion.contrast.is_free:
            slopes.append(energies(fields, filled, changes(filled, 0, 1)[None]))
        return -np.concatenate(slopes)


@dataclass(frozen=True, eq=False)
class FullCurrents(OnExpansion[CurrentsExpansion]):
    """`Meshed` equations. `build` meshes the case with finer spots; that lasts as `kept` does."""

    build: Builder
    kept: ExitStack
    _solver: _Solver

    @classmethod
    def of(
        cls, expansion: CurrentsExpansion, forward: CurrentsForward, build: Builder, kept: ExitStack
    ) -> "FullCurrents":
        return cls(expansion, build, kept, _Solver(forward, expansion))

    @property
    def domain(self) -> Shape:
        return self._solver.forward.case.domain

    @property
    def mesh(self) -> SimplexMesh:
        return self._solver.forward.grid.simplices

    @property
    def fineness(self) -> Fineness:
        return _FINENESS[self.mesh.dim]

    def around(self, spots: Sequence[Spot]) -> "FullCurrents":
        forward = self._solver.forward
        excess = [self.mesh.sizes[forward.grid.tree.query(spot.center)[1]] / spot.size for spot in spots]
        if forward.case.native_mesh is not None or not spots or np.quantile(excess, _OF_SPOTS) < _KEPT:
            return self
        self.kept.close()
        return replace(self, _solver=_Solver(self.kept.enter_context(self.build(spots)), self.expansion))

    def signals(self, lesions: Sequence[Lesion]) -> Signals:
        return self.expansion.signals_in(self._solver.gradients(lesions)) if lesions else self.expansion.signals(())

    def predict(self, lesions: Sequence[Lesion]) -> Prediction:
        if not lesions:
            return Prediction.of_none(self.healthy)
        (change, slopes), dim, read = self._solver.solve(lesions), self.mesh.dim, self.expansion.read
        signal, blocks = read(change), [read(own) for own in slopes]
        # A lesion's own signal goes with its measure.
        parts = [signal] if len(lesions) == 1 else [own[dim] / dim for own in blocks]
        return Prediction(signal, np.concatenate(blocks), [Contribution(own, _MESH_ERROR[dim]) for own in parts])
