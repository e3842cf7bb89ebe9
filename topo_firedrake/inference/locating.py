"""From one recording to small inclusions with error bars."""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial

import numpy as np

from ..errors import InputError
from ..geometry.sizing import Spot
from ..model.case import Noise
from ..model.results import Map, Result, Scene
from .experiment import Experiment
from .fit import Fit
from .lesions.ellipsoid import EllipsoidLesion
from .optimiser import Effort
from .recording import Recording
from .resolution import detectable_radii, position_errors, typical_radius
from .scan import rough_threshold
from .selection import Selection
from .uncertainty import UNDETERMINED, Assessment
from .whitening import ErrorBudget, Whitening

# Without a fixed count, the search stops here: more would be fitting a wrong model.
_MOST_FOUND = 6
# A second refinement mends a first that was aimed by a rough estimate; each costs as much as the first mesh.
_MOST_REFINEMENTS = 2
# Predictions for small lesions are cheap, so a fit aims at a hundredth of a standard deviation, and a trial gets twice
# the usual steps. Local approximations move with a lesion, unseen by the Jacobian, which may leave a tenth of one.
_EFFORT = Effort(tolerance=1e-4, peaks=3, patience=12, jitter=1e-2)
# Quantiles of the candidates' depths that stand for most of the domain; near the boundary anything can be seen.
_TYPICAL_DEPTHS = np.linspace(0.4, 0.9, 5)


def locate_in(
    experiment: Experiment[EllipsoidLesion], recording: Recording, noise: Noise | None, count: int | None, rate: float
) -> Assessment:
    surface, measured, usable = experiment.rig.surface, recording.signal, np.count_nonzero(recording.repeats)
    needed = (surface.dim + 1) * (count or 1) + (1 if noise is None else 0)
    if usable < needed:
        cause = f"{usable} usable readings cannot fix a position and a size"
        raise InputError(f"{recording.name}: {cause}; at least {needed} are needed")
    budget = ErrorBudget(noise, recording.errors(experiment.errors), recording.repeats)

    def whitening(signal: np.ndarray, fitted: int) -> Whitening:
        # The mean of two recordings is independent of their difference's noise.
        potentials = experiment.healthy + signal if recording.baseline is None else recording.baseline + measured / 2
        return budget.whitening(potentials, measured - signal, fitted)

    def reweigh(fit: Fit[EllipsoidLesion]) -> Whitening:
        return whitening(fit.prediction.signal, len(fit.scales))

    most, forced, empty = _MOST_FOUND if count is None else count, count is not None, experiment.predict(())
    selection = Selection(partial(EllipsoidLesion, surface), _EFFORT, rate, most, forced, reweigh)
    fit = selection.run(Fit(experiment, measured, whitening(empty.signal, 0), empty))
    return Assessment(recording, fit, selection.scan(fit), rate, forced)


def with_refinement(assess: Callable[[Sequence[Spot]], Assessment]) -> Assessment:
    """`assess` locates on a mesh with these spots: none at first, and then those that the fits ask for."""
    spots, assessment = list[Spot](), assess(())
    for _ in range(_MOST_REFINEMENTS):
        if not (finer := assessment.finer_spots()):
            break
        spots += finer
        assessment = assess(spots)
    return assessment


def as_result(assessment: Assessment) -> Result:
    recording, fit, scan, rig = assessment.recording, assessment.fit, assessment.scan, assessment.fit.experiment.rig
    warnings = [*recording.warnings, *assessment.warnings()]
    if not assessment.forced and len(fit.lesions) == _MOST_FOUND:
        warnings.append(f"the search stops at {_MOST_FOUND} inclusions; if there are more, fix the number with --count")
    details = {
        "data": recording.name,
        "sources": rig.sources,
        "misfit": fit.misfit,
        "noise": {**asdict(fit.whitening.noise), "estimated": fit.whitening.estimated},
        "false_alarm_rate": assessment.rate,
    }
    if not fit.lesions:
        details["detectable_radius"] = np.median(detectable_radii(rig, scan, rough_threshold(rig, assessment.rate)))
        warnings += _blindness(fit)

    def evidence() -> Map:
        return Map("score", rig.candidates, scan.scores(fit.whitening(fit.measured)[None])[0][0] / fit.noise_scale)

    measured = np.where(recording.repeats > 0, fit.measured, np.nan)
    scene = Scene(rig.surface, rig.samples, evidence, rig.sources, measured, fit.prediction.signal, comm=rig.comm)
    found = sorted(assessment.inclusions, key=lambda inclusion: -(inclusion.radius or 0))
    return Result("fit", found, warnings, details, scene)


def _blindness(fit: Fit[EllipsoidLesion]) -> list[str]:
    """Finding nothing says little if the data could not have placed a small inclusion anyway."""
    rig = fit.experiment.rig
    radius = typical_radius(rig)
    typical = np.argsort(rig.depths, kind="stable")[(len(rig.depths) * _TYPICAL_DEPTHS).astype(int)]
    error = np.median(position_errors(fit.experiment, fit.whitening, rig.candidates[typical], radius))
    if 2 * error < UNDETERMINED * rig.surface.half_width:  # the 95% region reaches about two such errors
        return []
    return [
        f"the noise is too large for these sources and electrodes: the position of an inclusion of radius {radius:.2g} "
        "would be undetermined in most of the domain, so finding none does not rule one out"
    ]
