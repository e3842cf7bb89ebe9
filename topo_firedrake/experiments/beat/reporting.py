"""A result in the beat's own terms: sources for the estimator's rows, delays for its readings, and the traces."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...inference.posterior.fit import Fit
from ...inference.results.result import cleaned
from ...model import checks
from ...model.results import Map, Result
from .clocks import typical
from .full import BeatPrediction
from .preparation import HealthyBeats
from .readout import Readout, TraceReadout
from .running import Run
from .scene import BeatScene, Trace
from .sizing import beat_of
from .traces import arrivals, sampled

# Each source's beat, and what takes each of its samples to the data's clock.
Shifted = tuple[Sequence[Run], np.ndarray]


def reported(result: Result, fit: Fit, beats: HealthyBeats, readout: Readout, onsets: np.ndarray) -> Result:
    """`onsets` are when each beat starts, by the data's clock."""
    measured, fitted = readout.delays(cleaned(fit)), readout.delays(fit.prediction.signal)
    runs, nodes = beats.runs, beats.nodes
    if isinstance(fit.prediction, BeatPrediction) and fit.prediction.nodes is not None:
        runs, nodes = fit.prediction.runs, fit.prediction.nodes
    # What the flaws and a baseline add to the model's arrivals. It is much the same at all samples.
    solved = np.array([arrivals(run.traces[0], run.step) for run in runs])
    shifts = readout.arrivals - (measured - fitted) - solved
    shifts = np.where(np.isnan(shifts), typical(shifts)[:, None], shifts)
    healthy = solved + shifts - np.nan_to_num(fitted) - beats.arrivals
    details = {**result.details, "sources": list(readout.sources)}
    details["onsets"] = dict(zip(readout.sources, onsets.tolist(), strict=True))
    if isinstance(readout, TraceReadout):
        if (stated := readout.recorded.stated) is not None and "noise" in details:
            details["noise"] = {"relative": stated.relative, "absolute": stated.absolute, "estimated": False}
        elif "noise" in details:
            noise = readout.recorded.noise * readout.recorded.scale[1]
            details["noise"] = {"relative": 0.0, "absolute": noise, "estimated": True}
    beat = scene_of(readout, nodes, (runs, shifts), (beats.runs, healthy))
    scene = replace(result._scene, sources=readout.sources, measured=measured, fitted=fitted, presentation=beat)
    return replace(
        result, details=details, warnings=[*readout.warnings(), *result.warnings, *_paced(result, beats)], _scene=scene
    )


def _paced(result: Result, beats: HealthyBeats) -> list[str]:
    """Warnings of inclusions that no front crosses, since they lie where every beat starts."""
    latest, warnings = np.fmax.reduce([run.activation for run in beats.runs]), []
    for found in result.inclusions:
        if latest[np.linalg.norm(beats.nodes - found.center, axis=1).argmin()] < beat_of(beats.case).duration:
            warnings.append(
                f"the inclusion at {checks.point_text(found.center, 3)} lies under the pacing, where a wrong source or "
                "[beat] looks the same; check those, and pace from another site"
            )
    return warnings


def scene_of(readout: Readout, nodes: np.ndarray, fitted: Shifted, healthy: Shifted) -> BeatScene:
    maps = [Map("activation", nodes, run.activation + np.median(shifts)) for run, shifts in zip(*fitted, strict=True)]
    traces = []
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
