"""From located inclusions to their outlines."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .. import limits
from ..model.case import Noise
from ..model.results import Result
from .experiment import Experiment, Prediction
from .fit import Fit
from .lesions.outline import OutlineLesion
from .likelihood import PERHAPS_BOUNDED
from .optimiser import Effort
from .selection import Selection, arranged
from .uncertainty import Assessment, unexplained
from .whitening import ErrorBudget, Whitening

# The outlines' polygons reproduce a signal to about this fraction of itself, which counts as further noise.
_SIGNAL_ERROR = 2e-3
# A residual that is not noise earns a warning above this fraction of the signal.
_UNEXPLAINED = 0.01
# Each prediction takes a new mesh, which is dear and moves the cost by about 1. So outlines stop at a gain that is
# evidence of nothing, and trials are few and give up early.
_EFFORT = Effort(tolerance=0.2, peaks=1, patience=3, jitter=1.0)
# Ellipses are only a start, and stop at a gain of this much per reading.
_ROUGH_TOLERANCE = 0.05


class Stopped(Exception):  # noqa: N818 (it is no error)
    """The run was interrupted, or has used all its solves."""


class Outlining:
    """`located` is the assessment's result. `report` is called after each solve, and may raise Stopped."""

    def __init__(self, assessment: Assessment, located: Result, report: Callable[["Outlining"], None]) -> None:
        self.assessment, self.located, self.report = assessment, located, report
        self.start = sorted(map(OutlineLesion.ellipse, assessment.fit.lesions), key=lambda lesion: -lesion.radius)
        self.best: Fit[OutlineLesion] | None = None
        self.history: list[float] = []
        self._outdated = assessment.warnings()  # they concern the start, not the outlines

    def run(self, experiment: Experiment[OutlineLesion], noise: Noise | None) -> Result:
        if not self.start:
            return self.result(None)
        whitening, empty = _whitening(self.assessment, noise), Prediction.of_none(experiment.healthy)
        disc, rate = partial(OutlineLesion.disc, experiment.rig.surface), self.assessment.rate
        rough = replace(_EFFORT, tolerance=_ROUGH_TOLERANCE * whitening.count)
        ellipses = Selection(disc, rough, rate, limits.FITTED_INCLUSIONS)
        outlines = Selection(lambda *ball: disc(*ball).freed(), _EFFORT, rate, limits.FITTED_INCLUSIONS)
        watch = partial(self._watch, outlines)
        fit = Fit(experiment, self.assessment.recording.signal, whitening, empty, powers=PERHAPS_BOUNDED, watch=watch)
        try:
            # Ellipses come first, since a free outline would grow an arm towards an inclusion that is still missing.
            fit = ellipses.run(fit.with_lesions(arranged(self.start)))
            outlines.run(fit.with_lesions([lesion.freed() for lesion in fit.lesions]))
            # Ellipses that were passed over as crowded, and are still the best, are separate inclusions after all.
            if self.best is not None and self.best.crowding:
                outlines.run(fit.with_lesions([lesion.freed() for lesion in self.best.lesions]))
        except Stopped as reason:
            return self.result(str(reason))
        return self.result(None)

    def _watch(self, selection: Selection[OutlineLesion], fit: Fit[OutlineLesion]) -> None:
        self.best = selection.better(self.best or fit, fit)
        self.history.append(self.best.misfit)
        self.report(self)

    def result(self, unfinished: str | None) -> Result:
        """The best fit so far. `unfinished` says why it is not the last."""
        best, located = self.best, self.located
        details = {key: located.details.get(key) for key in ("data", "sources", "misfit", "projection_distance")}
        details |= {"finished": unfinished is None, "solves": len(self.history), "history": list(self.history)}
        scene = replace(located._scene, start=[lesion.outline.vertices for lesion in self.start])
        if best is None:
            return Result("shape", [], located.warnings, details, scene)
        warnings = [warning for warning in located.warnings if warning not in self._outdated]
        if unfinished:
            warnings.append(f"the reconstruction is unfinished, as {unfinished}; this is its best iterate")
        elif unexplained(best) > _UNEXPLAINED * np.linalg.norm(best.whitening(best.prediction.signal)):
            warnings.append(
                "the outlines do not explain the data: the misfit is more than noise. "
                "Check the tissue, the sources and any stated noise"
            )
        found = sorted((lesion.inclusion() for lesion in best.lesions), key=lambda inclusion: -(inclusion.area or 0))
        scene = replace(scene, fitted=best.prediction.signal)
        return Result("shape", found, warnings, {**details, "misfit": best.misfit}, scene)


def _whitening(assessment: Assessment, noise: Noise | None) -> Whitening:
    """It stays fixed for the whole run, so that all fits are judged by one cost."""
    recording, experiment, signal = assessment.recording, assessment.fit.experiment, assessment.recording.signal
    neighbours, errors = experiment.rig.neighbours, recording.errors(experiment.errors)
    # A neighbour has nearly the same signal but its own noise.
    nearby = np.where(recording.repeats[:, neighbours] > 0, signal[:, neighbours], assessment.fit.prediction.signal)
    errors = replace(errors, offsets=np.hypot(errors.offsets, _SIGNAL_ERROR * np.abs(signal).mean(axis=1)))
    budget = ErrorBudget(noise, errors, recording.repeats, _SIGNAL_ERROR * signal.std(axis=1))
    return budget.whitening(experiment.healthy + nearby, (signal - nearby) / 2**0.5)
