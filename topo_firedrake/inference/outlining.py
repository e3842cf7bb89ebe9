"""From located inclusions to their outlines."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .. import limits
from ..model.results import Result
from .doubts import Doubts
from .experiment import Experiment, Prediction
from .findings import Findings
from .fit import Fit
from .lesions.outline import OutlineLesion
from .likelihood import PERHAPS_BOUNDED
from .optimiser import Effort
from .recording import Recording
from .screening import suggests_flaws
from .selection import Selection, arranged
from .uncertainty import Assessment
from .unexplained import unexplained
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
# Smooth flaws are looked for if the outlines leave this fraction of the signal, which their corners do not.
_FLAWED = 0.005
# The outlines are fitted again under flaws that lower the cost by this much, at most this often.
_WORTH_A_RUN, _MOST_CALIBRATIONS = 6, 3


class Stopped(Exception):  # noqa: N818 (it is no error)
    """The run was interrupted, or has used all its solves."""


class Outlining:
    """`located` is the assessment's result. `report` is called after each solve, and may raise Stopped."""

    def __init__(self, assessment: Assessment, located: Result, report: Callable[["Outlining"], None]) -> None:
        self.assessment, self.located, self.report = assessment, located, report
        fit, self.contrast = assessment.fit, assessment.search.seed(np.zeros(2), 1).contrast
        # The contrast of a lesion that is too large for the expansion only makes up for that.
        trusted = (
            replace(it, contrast=self.contrast) if own.doubts else it
            for it, own in zip(fit.lesions, fit.prediction.contributions, strict=True)
        )
        self.start = sorted(map(OutlineLesion.ellipse, trusted), key=lambda lesion: -lesion.radius)
        self.best: Fit[OutlineLesion] | None = None
        self.history: list[float] = []
        self._outdated = [*assessment.findings.warnings(), *Doubts(assessment).warnings()]  # they concern the start

    def run(self, experiment: Experiment[OutlineLesion]) -> Result:
        """`experiment` has the tissue that the assessment started from."""
        if not self.start:
            return self.result(None)
        search, rate = self.assessment.search, self.assessment.rate
        further = _further_error(search.stated.recording, experiment)
        self._calibration = search.doubting.on(experiment, further)
        disc, fit = partial(OutlineLesion.disc, experiment.rig.surface, contrast=self.contrast), self._first(experiment)
        rough = replace(_EFFORT, tolerance=_ROUGH_TOLERANCE * fit.whitening.count)
        ellipses = Selection(disc, rough, rate, limits.FITTED_INCLUSIONS)
        outlines = Selection(lambda *ball: disc(*ball).freed(), _EFFORT, rate, limits.FITTED_INCLUSIONS)
        fit = replace(fit, powers=PERHAPS_BOUNDED, watch=partial(self._watch, outlines))
        try:
            # Ellipses come first, since a free outline would grow an arm towards an inclusion that is still missing.
            fit = ellipses.run(fit.with_lesions(arranged(self.start)))
            outlines.run(fit.with_lesions([lesion.freed() for lesion in fit.lesions]))
            # Ellipses that were passed over as crowded, and are still the best, are separate inclusions after all.
            if self.best is not None and self.best.crowding:
                outlines.run(fit.with_lesions([lesion.freed() for lesion in self.best.lesions]))
            for _ in range(_MOST_CALIBRATIONS):
                if self.best is None or (calibrated := self._calibrated(self.best)) is None:
                    break
                self.best = calibrated
                outlines.run(calibrated.with_lesions([lesion.freed() for lesion in calibrated.lesions]))
        except Stopped as reason:
            return self.result(str(reason))
        return self.result(None)

    def _first(self, experiment: Experiment[OutlineLesion]) -> Fit[OutlineLesion]:
        """With no lesion yet, under the flaws that the assessment found. A run keeps them, so that one cost judges."""
        located, empty = self.assessment.fit, Prediction.of_none(experiment.healthy)
        if located.flaws.variances is None:
            whitening = _whitening(self.assessment, self._calibration.further)
        else:
            whitening = replace(
                located.whitening, floor=located.whitening.floor + np.square(self._calibration.further)[:, None]
            )
        calibrated = experiment.with_constants(located.experiment.constants)
        return Fit(calibrated, located.measured, whitening, empty, flaws=located.flaws)

    def _calibrated(self, fit: Fit[OutlineLesion]) -> Fit[OutlineLesion] | None:
        """Under the flaws that the outlines leave, if they are others: small ellipses hide some, and invent some."""
        calibration, signal = self._calibration, float(np.linalg.norm(fit.whitening(fit.prediction.signal)))
        if calibration.is_exact or (
            fit.flaws.variances is None
            and unexplained(fit) < _FLAWED * signal
            and not suggests_flaws(fit, [it for it in calibration.families(fit).values() if it.is_local])
        ):
            return None
        calibrated = calibration.reweighed(fit)
        before, after = (it.cost + it.whitening.log_determinant + it.flaws.price for it in (fit, calibrated))
        return calibrated if after < before - _WORTH_A_RUN else None

    def _watch(self, selection: Selection[OutlineLesion], fit: Fit[OutlineLesion]) -> None:
        self.best = selection.better(self.best or fit, fit)
        self.history.append(self.best.misfit)
        self.report(self)

    def result(self, unfinished: str | None) -> Result:
        """The best fit so far. `unfinished` says why it is not the last."""
        best, located = self.best, self.located
        details = {key: located.details.get(key) for key in ("data", "sources", "misfit", "projection_distance")}
        details |= self.assessment.findings.details()
        details |= {"finished": unfinished is None, "solves": len(self.history), "history": list(self.history)}
        scene = replace(located._scene, start=[lesion.outline.vertices for lesion in self.start])
        if best is None:
            return Result("shape", [], located.warnings, details, scene)
        findings = Findings.of(self._calibration, best, self.assessment.findings.before)
        warnings = [warning for warning in located.warnings if warning not in self._outdated] + findings.warnings()
        if unfinished:
            warnings.append(f"the reconstruction is unfinished, as {unfinished}; this is its best iterate")
        elif unexplained(best) > _UNEXPLAINED * np.linalg.norm(best.whitening(best.prediction.signal)):
            warnings.append(
                "the outlines do not explain the data: the misfit is more than noise. "
                "Check the geometry, the sources, and any stated noise or tolerances"
            )
        found = sorted((lesion.inclusion() for lesion in best.lesions), key=lambda inclusion: -(inclusion.area or 0))
        scene = replace(scene, measured=best.cleaned, fitted=best.prediction.signal)
        return Result("shape", found, warnings, {**details, **findings.details(), "misfit": best.misfit}, scene)


def _further_error(recording: Recording, experiment: Experiment[OutlineLesion]) -> np.ndarray:
    """By source. A baseline does not cancel the error of the outlines' own meshes."""
    meshes = 0 if recording.baseline is None else experiment.errors.discretisation.std(axis=1)
    return np.hypot(_SIGNAL_ERROR * recording.signal.std(axis=1), meshes)


def _whitening(assessment: Assessment, further: np.ndarray | float) -> Whitening:
    """For an experiment with no flaws, whose noise can be told from the signal before any outline fits it."""
    recording, experiment, signal = assessment.recording, assessment.fit.experiment, assessment.recording.signal
    neighbours, errors = experiment.rig.neighbours, experiment.errors
    # A neighbour has nearly the same signal but its own noise.
    nearby = np.where(recording.repeats[:, neighbours] > 0, signal[:, neighbours], assessment.fit.prediction.signal)
    offsets = np.hypot(errors.offsets, _SIGNAL_ERROR * np.abs(signal).mean(axis=1))
    budget = ErrorBudget(
        assessment.search.stated.noise, replace(recording.errors(errors), offsets=offsets), recording.repeats, further
    )
    return budget.whitening(experiment.healthy + nearby, (signal - nearby) / 2**0.5)
