"""The topological gradient of a beat: G = ∫ (grad U · P grad W + c I(U, w) W) dt."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import firedrake as fd
import numpy as np

from ...errors import located
from ...gradient.algorithms import Method, Part
from ...gradient.fields import polarization_field, projection
from ...gradient.options import GradientOptions
from ...model.measurements import Measurements
from ...model.results import Result
from ...progress import Progress
from ..runtime import Runtime
from .backward import BeatAdjoint
from .clocks import check_unit, starts
from .forward import BeatForward
from .readout import Readout, TraceReadout
from .replay import Deferred, Replay
from .reporting import scene_of
from .running import Run, Span, require_fronts, run_beats
from .sizing import rise_time, time_step
from .traces import arrivals, cubic_weights, sampled
from .upstrokes import AFTER

_ROUGH = (
    "the topological gradient assumes a small change, but a lesion changes a beat greatly, so the position may be "
    "half the domain off; use --method fit"
)


@dataclass(frozen=True, eq=False)
class BeatPart(Part):
    loads: np.ndarray  # the misfit's derivative by each sample's potential at each step


class BeatGradient(Method[BeatPart]):
    """The samples lie at `placed`. Each beat is one patch, in which all samples count alike."""

    def __init__(self, forward: BeatForward, options: GradientOptions, readout: Readout, placed: np.ndarray) -> None:
        super().__init__(forward, options)
        case, self.forward, self._readout = forward.case, forward, readout
        self.sampling, self.step, self._projection = forward.sampling(placed), time_step(case), projection(forward)
        self._adjoint = BeatAdjoint(forward, polarization_field(forward, options.shape(case.domain.dim)), forward.space)
        span = Span(tail=AFTER * rise_time(case), is_whole=True)
        self._runs = run_beats(forward, readout.sources, self.sampling, self.step, span)
        require_fronts(readout.sources, self._runs)
        expected = np.array([run.arrivals for run in self._runs])
        with located(readout.layout.name):
            check_unit(readout.arrivals, expected)
        self._clock = (case.tolerances.of("onset") != 0) * starts(readout.arrivals - expected, float(expected.max()))
        readout.clock, self._expected = self._clock, expected + self._clock[:, None]

    def term(self, source: str, data: Measurements) -> BeatPart:
        index = list(self._readout.sources).index(source)
        misfit, loads = self._misfit(index, self._runs[index])
        with self.forward.system(self.step) as system:
            density, _ = self._adjoint.derivatives(system, self.forward.load(source), self.sampling, loads)
        gradient = self._projection.solve(density[:, None])
        weights = self.weigh(np.array([misfit]), gradient)
        return BeatPart(source, weights, gradient @ weights, loads)

    def _misfit(self, source: int, run: Run) -> tuple[float, np.ndarray]:
        """The samples' mean of ½ ∫ (U - u_meas)² dt or of ½ (T - T_meas)², and its derivative by the traces."""
        traces, readout, step = run.traces[0], self._readout, self.step
        loads, misfit = np.zeros_like(traces), 0.0
        used = np.flatnonzero(~np.isnan(readout.arrivals[source]))
        for sample in used:
            trace = traces[sample]
            if isinstance(readout, TraceReadout):
                times, values = readout.recorded.traces[source][sample]
                times, spans = times - self._clock[source], np.gradient(times)
                errors = (sampled(trace, step, times) - values) * (times > 0) * (times < step * (len(trace) - 2))
                steps, weights = cubic_weights(times / step)
                np.add.at(loads[sample], np.clip(steps, 0, len(trace) - 1), (spans * errors)[:, None] * weights)
                misfit += spans @ errors**2 / 2
            else:
                arrival = float(arrivals(trace, step))
                error, below = arrival + self._clock[source] - readout.arrivals[source, sample], int(arrival / step)
                share, slope = arrival / step - below, (trace[below + 1] - trace[below]) / step
                loads[sample, below : below + 2] = -error / slope * np.array([1 - share, share])
                misfit += error**2 / 2
        return misfit / len(used), loads / len(used)

    def fields(self, terms: Sequence[BeatPart]) -> dict[str, fd.Function]:
        pairs = zip(terms, self._runs, strict=False)
        return {f"T {it.source}": self.grid.function(self.forward.own(run.activation)) for it, run in pairs}

    def healthy(self, runtime: Runtime, data: Measurements) -> Deferred:
        """What gives the healthy readings at the data's rows."""
        case, readout = self.forward.case, self._readout
        if isinstance(readout, TraceReadout):
            return Replay(runtime, case, case.tissue, readout, data).later("healthy")
        values = dict(zip(readout.sources, self._expected[:, data._layout()[1]], strict=True))
        return partial(replace, data, values=values, name="healthy", times=None)

    def locate(self, data: Measurements, progress: Progress) -> Result:
        result, readout = super().locate(data, progress), self._readout
        healthy = self._runs, self._clock[:, None] + np.zeros_like(readout.arrivals)
        times = [run.activation + start for run, start in zip(self._runs, self._clock, strict=True)]
        beat = scene_of(readout, self.forward.nodes, times, healthy, healthy)
        scene = replace(result._scene, sources=readout.sources, presentation=beat)
        return replace(result, warnings=[*readout.warnings(), *result.warnings, _ROUGH], _scene=scene)
