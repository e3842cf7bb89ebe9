"""The healthy beats and their shadows: the finite element work behind the expansion."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...fem.meshes import Grid
from ...geometry.candidates import candidates_in, nearest_others
from ...geometry.simplices import SimplexMesh
from ...geometry.stencils import STEP, Stencil
from ...inference.forward import Effect, ErrorTerms, Rig
from ...model.case import Case
from ...physics.patchiness import as_patchiness
from .delays import Delays, Shadows
from .expansion import BeatExpansion, DelaySignals
from .forward import BeatForward
from .readout import Readout
from .running import Run, Span, require_fronts, run_beats
from .sizing import beat_of, expected_error, front_width, rise_time, time_step
from .upstrokes import AFTER

# A healthy trace is followed this many times longer than its own upstroke needs, since a recorded one may be slower.
_LONGER = 1.5
# The potential's largest error is that of a delay of this many rise times, at a typical sample.
_AS_DELAY = 2
# A trace under the pacing shows the pulse, not a front, and counts as off by this many rise times.
_PACED = 0.05
# A pacing that is off by its own size is late by about this many rise times on one side.
_LATE = 5
# The largest standard deviations of that share, and of the logarithms of the kinetics' constants.
_LARGEST_PACING, _LARGEST_KINETICS = 0.5, 1.0


@dataclass(frozen=True, eq=False)
class HealthyBeats:
    """All that does not depend on the recording. Lists are by source."""

    case: Case
    grid: Grid
    nodes: np.ndarray
    rig: Rig
    constants: Sequence[str]  # by which the runs have derivatives, before those by the kinetics
    runs: Sequence[Run]
    shadows: Sequence[Shadows]
    slowness: np.ndarray  # along each tangent of the boundary, by source and sample
    error: float  # of an arrival, from the mesh and the step

    @classmethod
    def of(cls, forward: BeatForward, sources: Sequence[str], given: np.ndarray, placed: np.ndarray) -> "HealthyBeats":
        """For samples `given`, which lie at `placed` on the boundary."""
        case, grid, mesh = forward.case, forward.grid, forward.grid.simplices
        step, changes = time_step(case), forward.by_constants()
        span = Span(tail=_LONGER * AFTER * rise_time(case), is_whole=True)
        runs = run_beats(
            forward, sources, forward.sampling(placed), step, span, [*changes.values(), *forward.by_kinetics()]
        )
        require_fronts(sources, runs)
        candidates, depths = candidates_in(case.domain if isinstance(case.domain, SimplexMesh) else mesh)
        rig = Rig(list(sources), given, nearest_others(placed), mesh.surface, candidates, depths, grid.comm)
        maps = [np.nan_to_num(run.activation, nan=np.nanmax(run.activation)) for run in runs]
        shadows = list(map(Delays(forward, placed, rig).shadows, sources, maps))
        stencil = Stencil(placed, mesh.surface, STEP * case.domain.half_width)
        around = forward.sampling(np.vstack([placed, case.domain.project(stencil.points)]))
        slowness = stencil.derivatives(around @ np.column_stack(maps))[1 : mesh.dim].swapaxes(1, 2)
        error = _AS_DELAY * rise_time(case) * expected_error(case, mesh, grid.degree, step)
        return cls(case, grid, forward.nodes, rig, list(changes), runs, shadows, slowness, error)

    @property
    def step(self) -> float:
        return self.runs[0].step

    @property
    def arrivals(self) -> np.ndarray:
        """By source and sample."""
        return np.array([run.arrivals for run in self.runs])

    @property
    def travel(self) -> float:
        """The time in which the slowest beat has passed all the tissue."""
        return max(float(np.nanmax(run.activation)) for run in self.runs)

    def expansion(self, readout: Readout) -> BeatExpansion:
        traces = [run.traces for run in self.runs]
        (readings,), slopes, kinetics = np.split(readout.read(traces, self.step), [1, 1 + len(self.constants)])
        each, tissue = readout.delayed(np.eye(len(self.runs))[:, :, None]), self.case.tissue
        effects = {"onset": Effect(each.sum(axis=0, keepdims=True), self.travel)}
        effects |= {"onset each": Effect(each, self.travel)} if len(each) > 1 else {}
        turns = np.linspace(-1 / 2, 1 / 2, len(self.rig.samples))  # channels are read in the table's order
        effects["skew"] = Effect(readout.delayed(turns[None, None]), rise_time(self.case))
        effects["kinetics"] = Effect(kinetics, _LARGEST_KINETICS)
        is_paced = self.arrivals < 2 * beat_of(self.case).duration
        incidences = np.where(is_paced, np.nan, [own.incidence for own in self.shadows])
        by_shadow = np.stack([readout.lags, readout.by_incidence(self.runs, incidences)], axis=1)
        signals = DelaySignals(np.stack([own.candidates for own in self.shadows], axis=1), by_shadow, readout)
        pacings = np.einsum("spkm,st->sptkm", [own.pacing for own in self.shadows], np.eye(len(each)))
        late = signals.signal(_LATE * rise_time(self.case) * np.concatenate(pacings))
        effects["sources"] = Effect(late, _LARGEST_PACING)
        cosines = signals.signal(np.stack([own.cosines for own in self.shadows], axis=1))
        patchiness = as_patchiness(self.grid.simplices, cosines)
        families = ErrorTerms(
            discretisation=self.error * readout.delayed(self.arrivals / self.travel),
            offsets=np.zeros(len(readings)),
            constants=dict(zip(self.constants, slopes, strict=True)),
            slopes=readout.delayed(self.slowness),
            patchiness=lambda: patchiness,
            effects={**effects, **readout.effects(self.runs, self.travel)},
            scatter=readout.delayed(np.where(is_paced, _PACED * rise_time(self.case), 0) + self.error),
        )
        rig = replace(self.rig, sources=readout.rows)
        constants = {name: getattr(tissue, name) for name in self.constants}
        return BeatExpansion(rig, signals, tissue, readings, families, front_width(self.case), constants)
