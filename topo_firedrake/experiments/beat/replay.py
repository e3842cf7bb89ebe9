"""A fit's traces at every row of the recording. The fit itself solves no further than the upstrokes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from ... import limits
from ...geometry.trees import search_tree
from ...inference.lesions.ellipsoid import Lesion
from ...inference.posterior.fit import Fit
from ...model.case import Case
from ...model.measurements import Measurements
from ...model.results import Result
from ...model.timing import all_rows
from ...model.tissue import Tissue
from ...parallel import is_shared
from ...physics.adaptive import Rim
from ...physics.levels import FAR, Levels
from ..runtime import Runtime
from .clocks import completed
from .full import FINENESS
from .problems import beat_problem
from .readout import Readout, TraceReadout
from .running import Run, Span, run_beats
from .sizing import default_sizing, time_step
from .traces import sampled

# The prior standard deviation of a trace's gain and offset. It matters only where frames are few.
_LEVEL_SPREAD = 0.2

Deferred = Callable[[], Measurements]


def with_traces(result: Result, fit: Fit, runtime: Runtime, case: Case, readout: Readout, data: Measurements) -> Result:
    """In place of the estimator's few readings of each trace. Activation times only get their clock back."""
    fitted, healthy = (cast(Deferred, own) for own in (result._fitted, result._healthy))
    if not isinstance(readout, TraceReadout):
        return replace(
            result, _fitted=partial(_on_clock, fitted, readout), _healthy=partial(_on_clock, healthy, readout)
        )
    replay = Replay(runtime, case, case.tissue.with_constants(fit.model.constants), readout, data)
    return replace(
        result, _fitted=replay.later("fitted", fit.lesions, fitted), _healthy=replay.later("healthy", (), healthy)
    )


def _on_clock(readings: Deferred, readout: Readout) -> Measurements:
    times = readings()
    return replace(
        times, values=dict(zip(readout.sources, times.table(readout.sources) + readout.clock[:, None], strict=True))
    )


@dataclass(frozen=True, eq=False)
class Replay:
    """Solves the case's beats again, in this `tissue`, and reads them at the rows of the `data`."""

    runtime: Runtime
    case: Case
    tissue: Tissue
    readout: TraceReadout
    data: Measurements

    def later(self, name: str, lesions: Sequence[Lesion] = (), like: Deferred | None = None) -> Deferred:
        """What one rank may call alone. `like` gives the estimator's readings, with the flaws and any baseline."""
        if self.case.native_mesh is None or not is_shared(self.case.native_mesh.comm):
            return partial(self._traces, name, lesions, like)
        traces = self._traces(name, lesions, like)  # a caller's mesh needs all its ranks, so this cannot wait
        return lambda: traces

    def _traces(self, name: str, lesions: Sequence[Lesion], like: Deferred | None) -> Measurements:
        readout, data = self.readout, all_rows(self.data, self.readout.sources)
        (layout, places), times = data._layout(), data.times
        samples = search_tree(readout.layout.points).query(layout.points)[1][places]
        assert times is not None
        runs, (rests, spans), values = self._solved(lesions, float(np.nanmax(times))), self._scales(samples, times), {}
        delays, gains, offsets = np.zeros((3, *rests.shape)) if like is None else self._corrections(runs, like())
        for index, (source, run) in enumerate(zip(readout.sources, runs, strict=True)):
            own, since = (index, samples), times - readout.clock[index] - delays[index, samples]
            potentials = (1 + gains[own]) * sampled(run.traces[0], run.step, np.nan_to_num(since), samples)
            is_solved = since <= run.step * (run.traces.shape[-1] - 1)
            values[source] = np.where(is_solved, rests[own] + spans[own] * (potentials + offsets[own]), np.nan)
        return replace(data, values=values, name=name)

    @property
    def _travel(self) -> float:
        return float(np.nanmax(np.abs(self.readout.arrivals - self.readout.clock[:, None])))

    def _solved(self, lesions: Sequence[Lesion], end: float) -> list[Run]:
        case, step, coarsening = self.case, time_step(self.case), FINENESS[self.case.domain.dim].coarsening
        spots = [spot for lesion in lesions for spot in Rim.of(lesion, case.domain, coarsening).spots()]
        # A beat may start before its clock says, by up to its time of travel.
        length = min(max(end - self.readout.clock.min(), 0) + self._travel, (limits.STEPS - 1) * step)
        sizing = default_sizing(case).with_spots(spots)
        with beat_problem(self.runtime.alone(), case, sizing, is_smeared=True) as forward:
            nodes = forward.grid.nodes
            if lesions:
                levels = Levels(lesions, self.tissue, nodes, forward.grid.simplices)
                forward.change(self.tissue, levels.level, levels.inside)
            else:
                forward.change(self.tissue, np.full(len(nodes), FAR), None)
            sampling = forward.sampling(case.domain.project(self.readout.layout.points_in(case.domain.dim)))
            return run_beats(forward, self.readout.sources, sampling, step, Span(length, length))

    def _corrections(self, runs: Sequence[Run], target: Measurements) -> list[np.ndarray]:
        """The delay, gain and offset that take each trace nearest to these readings, by ridge regression."""
        readout, effects = self.readout, self.readout.effects(runs, self._travel)
        shape, ridge = readout.lags.shape, (readout.recorded.noise / _LEVEL_SPREAD) ** 2
        solved = readout.read([run.traces for run in runs], runs[0].step)[0]
        gaps = (target.table(readout.rows) - solved).reshape(shape)
        levels = (effects[name].columns.reshape(shape) for name in ("amplitude", "amplitude at rest"))
        columns = np.where(np.isnan(gaps), 0, [readout.lags, *levels]).transpose(1, 3, 0, 2)
        normal = columns @ columns.swapaxes(2, 3) + np.diag([0, ridge, ridge])
        found = np.linalg.pinv(normal) @ columns @ np.nan_to_num(gaps).swapaxes(1, 2)[..., None]
        is_read = columns.any(axis=(2, 3))
        return [completed(np.where(is_read, own, np.nan)) for own in found[..., 0].transpose(2, 0, 1)]

    def _scales(self, samples: np.ndarray, times: np.ndarray) -> list[np.ndarray]:
        """What each trace reads at rest, and its rise to the plateau: the line from the model's scale to the data's."""
        recorded = self.readout.recorded
        scales = np.multiply.outer(recorded.scale, np.ones_like(recorded.arrivals))
        if not recorded.is_rescaled:
            return list(scales)
        order = np.argsort(samples, kind="stable")
        by_sample = np.split(order, np.searchsorted(samples[order], np.arange(scales.shape[2])))[1:]
        scales[:], table = np.nan, self.data.table(self.readout.sources)
        for source, sample in np.argwhere(~np.isnan(recorded.arrivals)):
            rows = by_sample[sample][~np.isnan(table[source, by_sample[sample]])]
            rows = rows[np.isin(times[rows], recorded.traces[source][sample][0])]  # not those that were left out
            potentials = np.interp(times[rows], *recorded.traces[source][sample])
            scales[::-1, source, sample] = np.polyfit(potentials, table[source, rows], 1)
        return [completed(own) for own in scales]
