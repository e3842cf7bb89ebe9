"""From one recording to small inclusions with error bars."""

import math
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from ..errors import InputError
from ..model.measurements import Measurements
from ..model.results import Map, Result, Scene
from .assumptions import Assumptions
from .calibration import Calibration
from .doubts import Doubts
from .experiment import Experiment
from .findings import Findings
from .fit import Fit
from .lesions.ellipsoid import EllipsoidLesion
from .lesions.lesion import L
from .optimiser import Effort
from .recording import Recording
from .search import Search
from .uncertainty import Assessment, Located

# Without a fixed count, the search stops here: more would be fitting a wrong model.
_MOST_FOUND = 6
# Predictions for small lesions are cheap, so a fit aims at a hundredth of a standard deviation, and a trial gets twice
# the usual steps. Local approximations move with a lesion, unseen by the Jacobian, which may leave a tenth of one.
_EFFORT = Effort(tolerance=1e-4, peaks=3, patience=12, jitter=1e-2)
# Readings were averaged to zero if each source's mean is below this share of what noise alone would leave.
_AVERAGED = 0.003
# With hardly a reading to spare, a threshold grows beyond any score. This bound on its logarithm keeps it finite.
_UNREACHABLE = 30


def locate_in(
    experiment: Experiment[EllipsoidLesion],
    data: Measurements,
    baseline: Measurements | None,
    assumptions: Assumptions,
    count: int | None,
    rate: float,
    before: Findings | None = None,
    kind: type[Search[EllipsoidLesion]] = Search,
) -> Located:
    """`before` is what the baseline showed, if the experiment has been calibrated on it."""
    recording, noise, tolerances = Recording.of(experiment, data, baseline), assumptions.noise, assumptions.tolerances
    surface, usable = experiment.rig.surface, np.count_nonzero(recording.repeats)
    needed = (surface.dim + 1) * (count or 1) + (1 if noise is None else 0)
    if usable < needed:
        cause = f"{usable} usable readings cannot fix a position and a size"
        raise InputError(f"{recording.name}: {cause}; at least {needed} are needed")
    seed, alone = partial(EllipsoidLesion, surface, contrast=assumptions.contrast), None
    stated = Calibration(experiment, recording, noise, tolerances)
    if baseline is not None and before is None:
        alone = replace(stated, recording=Recording.of_baseline(experiment, baseline))
        healthy = Search(alone, seed, _EFFORT, rate, 0, False).run()
        before, stated = Findings.of(alone, healthy), stated.after(healthy)
    search = kind(stated, seed, _EFFORT, rate, _MOST_FOUND if count is None else count, count is not None)
    fit = search.run()
    if search.doubting.is_free("reference") and not tolerances.reference and _has_unseen_average(data, fit):
        averaged = replace(assumptions, tolerances=replace(tolerances, reference=True))
        return locate_in(experiment, data, baseline, averaged, count, rate)
    found = Located(search, fit, Findings.of(stated, fit, before))
    if alone is not None and before is not None and not fit.lesions and _may_be_swapped(found, before):
        lesions = Search(alone, seed, _EFFORT, rate, 1, False).run().lesions
        before = replace(before, suspect=lesions[0].center if lesions else None)
        return replace(found, findings=Findings.of(stated, fit, before))
    return found


def _may_be_swapped(found: Located, before: Findings) -> bool:
    """A lesion in the baseline passes for patchiness or loose electrodes, or else leaves a negative score."""
    fit = found.fit
    if "patchiness" in {*before.sizes, *fit.flaws.sizes} or before.loose or len(fit.flaws.loose):
        return True
    lowest = float(found.scan.scores(fit.residual[None])[0].min())
    return found.scan.exceeds(-lowest / fit.noise_scale, found.rate)


def _has_unseen_average(data: Measurements, fit: Fit[EllipsoidLesion]) -> bool:
    """Whether the data were read against their average, where that of healthy tissue is zero anyway.

    They then lack only the lesions' own mean, for which another contrast and size can make up.
    """
    if not fit.lesions or "reference" in fit.flaws.sizes:
        return False
    readings = data.table(list(data.values))
    by_chance = np.sqrt(np.nanmean((fit.cleaned - fit.prediction.signal) ** 2) / readings.shape[1])
    return bool(np.abs(np.nanmean(readings, axis=1)).max() < _AVERAGED * by_chance)


def _score_threshold(fit: Fit[L], significance: float) -> float:
    """The score, in units of this fit's noise, at which a lesion has this significance: `Fit.significance` undone."""
    freedom = max(fit.freedom - (0 if fit.lesions else fit.experiment.rig.surface.dim + 1), 1)
    score = significance
    if fit.whitening.estimated:
        score = math.sqrt(freedom * math.expm1(min(significance**2 / (freedom - 0.5), _UNREACHABLE)))
    if fit.lesions:
        return score
    # A lesion is judged by the noise that it leaves, which is less than this fit's by the lesion's own gain.
    left = math.sqrt(fit.chi_square / (freedom + score**2))
    return score * max(left, fit.whitening.least_scale) / fit.noise_scale


def as_result(assessment: Assessment[L]) -> Result:
    recording, fit, scan, rig = assessment.recording, assessment.fit, assessment.scan, assessment.fit.experiment.rig
    doubts = Doubts(assessment)
    warnings = [*recording.warnings, *assessment.findings.warnings(), *doubts.warnings()]
    details = {
        "data": recording.name,
        "sources": rig.sources,
        "misfit": fit.misfit,
        "noise": {**asdict(fit.whitening.noise), "estimated": fit.whitening.estimated},
        "false_alarm_rate": assessment.rate,
        **assessment.findings.details(),
    }
    if not fit.lesions:
        details["detectable_radius"] = doubts.detectable_radius

    def evidence() -> Map:
        scores = assessment.seed.counted(scan.scores(fit.whitening(fit.measured)[None])[0][0]) / fit.noise_scale
        return Map("score", rig.candidates, scores, _score_threshold(fit, scan.threshold(assessment.rate)))

    signals, has_baseline = (rig.sources, fit.cleaned, fit.prediction.signal), recording.baseline is not None
    scene = Scene(rig.surface, rig.samples, evidence, *signals, comm=rig.comm, has_baseline=has_baseline)
    found = sorted(assessment.inclusions, key=lambda inclusion: -(inclusion.radius or 0))
    return Result("fit", found, warnings, details, scene)
