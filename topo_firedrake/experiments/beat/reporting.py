"""A result in the beat's own terms: sources for the estimator's rows, delays for its readings, and the traces."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...fem.export import with_fields
from ...inference.posterior.fit import Fit
from ...inference.results.result import cleaned
from ...model import checks
from ...model.beat import ACTIVATED
from ...model.results import Map, Result
from .clocks import completed
from .full import BeatPrediction, Solved
from .preparation import HealthyBeats
from .readout import Readout, TraceReadout
from .running import Run
from .scene import BeatScene, Trace
from .sizing import beat_of
from .traces import sampled

# A fit that has gone astray may put the onset after the arrivals. The front then still runs forwards, at this pace.
_LEAST_STRETCH = 0.2

# Each source's beat, and what takes each of its samples to the data's clock.
Shifted = tuple[Sequence[Run], np.ndarray]


def reported(result: Result, fit: Fit, beats: HealthyBeats, readout: Readout, onsets: np.ndarray) -> Result:
    """`onsets` are when each beat starts, by the data's clock."""
    measured, fitted = readout.delays(cleaned(fit)), readout.delays(fit.prediction.signal)
    solved = fit.prediction.solved if isinstance(fit.prediction, BeatPrediction) else None
    solved = solved or Solved(beats.grid, beats.nodes, beats.runs, beats.runs)
    # The fit's arrivals on the data's clock, which hold the flaws and any baseline.
    late = readout.arrivals - (measured - fitted)
    early = late - np.nan_to_num(fitted)
    fitted_times = list(map(_activation, solved.fitted, late, onsets))
    healthy_times = list(map(_activation, solved.healthy, early, onsets))
    details = {**result.details, "sources": list(readout.sources)}
    details["onsets"] = dict(zip(readout.sources, onsets.tolist(), strict=True))
    if isinstance(readout, TraceReadout):
        if (stated := readout.recorded.stated) is not None and "noise" in details:
            details["noise"] = {"relative": stated.relative, "absolute": stated.absolute, "estimated": False}
        elif "noise" in details:
            noise = readout.recorded.noise * readout.recorded.scale[1]
            details["noise"] = {"relative": 0.0, "absolute": noise, "estimated": True}
    beat = scene_of(readout, solved.nodes, fitted_times, _shifted(solved.fitted, late), _shifted(solved.healthy, early))
    scene = replace(result._scene, sources=readout.sources, measured=measured, fitted=fitted, presentation=beat)
    scene = replace(scene, drift=None if scene.drift is None else readout.delays(scene.drift))
    result = replace(
        result, details=details, warnings=[*readout.warnings(), *result.warnings, *_paced(result, beats)], _scene=scene
    )
    grid, fields = solved.grid, {}
    for name, *pair in zip(readout.sources, healthy_times, fitted_times, strict=True):
        for key, times in zip([f"T {name}", f"fitted T {name}"], pair, strict=True):
            fields[key] = grid.function(grid.own(times), key)
    return with_fields(result, grid, {**fields, "inclusion": grid.function(result._numbers(grid.nodes), "inclusion")})


def _shifted(runs: Sequence[Run], times: np.ndarray) -> Shifted:
    """To arrive at these times, by source and sample."""
    return runs, completed(times - np.array([run.arrivals for run in runs]))


def _activation(run: Run, times: np.ndarray, onset: float) -> np.ndarray:
    """At the nodes and on the data's clock, for a beat that is to reach the samples at about these times.

    Flaws and a baseline slow or quicken the front as a whole, so its times are stretched from the onset by least
    squares. A shift would activate the paced tissue before the pulse.
    """
    is_known = ~np.isnan(times) & (run.traces[0].max(axis=1) >= ACTIVATED)
    own = run.arrivals[is_known]
    stretch = own @ (times[is_known] - onset) / (own @ own) if own.any() else 1
    return onset + max(stretch, _LEAST_STRETCH) * run.activation


def _paced(result: Result, beats: HealthyBeats) -> list[str]:
    """Warnings of inclusions that no front crosses, since they lie where every beat starts."""
    latest, warnings = np.fmax.reduce([run.activation for run in beats.runs]), []
    for found in result.inclusions:
        if latest[np.linalg.norm(beats.nodes - found.center, axis=1).argmin()] < beat_of(beats.case).duration:
            warnings.append(
                f"the inclusion at {checks.point_text(found.center, 3)} lies under the pacing site, where an error in "
                "[sources] or [beat] looks the same; check those, and pace from another site"
            )
    return warnings


def scene_of(
    readout: Readout, nodes: np.ndarray, activation: Sequence[np.ndarray], fitted: Shifted, healthy: Shifted
) -> BeatScene:
    maps, traces = [Map("activation", nodes, times) for times in activation], []
    for source, own in enumerate(readout.recorded.traces if isinstance(readout, TraceReadout) else ()):
        models = [(runs[source], shifts[source]) for runs, shifts in (fitted, healthy)]
        traces.append([_trace(sample, *frames, models) for sample, frames in enumerate(own)])
    return BeatScene(maps, traces)


def _trace(
    sample: int, times: np.ndarray, values: np.ndarray, models: Sequence[tuple[Run, np.ndarray]]
) -> Trace | None:
    if not len(times):
        return None
    curves = []
    for run, shifts in models:
        own, since = run.traces[0, sample], times - shifts[sample]
        curves.append(np.where(since > run.step * (len(own) - 1), np.nan, sampled(own, run.step, since)))
    return Trace(times, values, *curves)
