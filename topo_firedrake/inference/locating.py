"""From one recording to a result, by the fit."""

from dataclasses import asdict, dataclass

import numpy as np

from ..errors import InputError
from ..model.case import Noise
from ..model.results import Map, Result, Scene
from ..physics.stationary.sensitivities import Sensitivities
from .fit import Fit
from .resolution import Resolution, detectable_radii, position_errors
from .scan import Scan, normal_threshold
from .selection import MOST_FOUND, Search, noise_scale
from .uncertainty import UNDETERMINED, Assessment
from .whitening import NoiseModel, Weights

# The size of a small inclusion, as a fraction of the domain's radius, wherever one has to be assumed.
TYPICAL_RADIUS = {2: 0.04, 3: 0.1}
# A baseline cancels the discretisation error. This share of it stays allowed for, as recordings may be simulated too.
_LEFT_BY_BASELINE = 0.1


@dataclass(frozen=True, eq=False)
class Recording:
    """By source and sample: the mean reading, and how many there were. A dead electrode has none."""

    means: np.ndarray
    counts: np.ndarray


def fit_recording(
    model: Sensitivities,
    recording: Recording,
    baseline: Recording | None,
    noise: Noise | None,
    count: int | None,
    rate: float,
) -> Assessment:
    alive, spread, share = recording.counts > 0, 1 / np.maximum(recording.counts, 1), 1.0
    data = recording.means - (model.healthy if baseline is None else baseline.means)
    if baseline is not None:
        alive, spread, share = (
            alive & (baseline.counts > 0),
            spread + 1 / np.maximum(baseline.counts, 1),
            _LEFT_BY_BASELINE,
        )
    needed = (model.dim + 1) * (count or 1) + (noise is None)
    if alive.sum() < needed:
        raise InputError(
            f"{alive.sum()} usable readings cannot fix a position and a size; at least {needed} are needed"
        )
    data = np.where(alive, data, 0.0)
    errors = NoiseModel(noise, alive, share * model.error.std(axis=1), share * model.offset_errors, spread)

    def reweigh(fit: Fit) -> Weights:
        return weigh(fit.signal, fit.size)

    def weigh(signal: np.ndarray, fitted: int) -> Weights:
        # The mean of two recordings is independent of their difference's noise.
        potentials = model.healthy + signal if baseline is None else np.where(alive, baseline.means + data / 2, 0.0)
        return errors.weights(potentials, data - signal, fitted)

    search = Search(share * model.error, reweigh, rate, count)
    fit = search.run(Fit(model, data, weigh(np.zeros_like(data), 0)))
    fit = fit.with_blobs(sorted(fit.blobs, key=lambda blob: -blob.radius))
    return Assessment(fit, search.scan(fit), search.error, rate, spread)


def as_result(assessment: Assessment, forced: bool) -> Result:
    fit, model, scan = assessment.fit, assessment.fit.model, assessment.scan
    warnings = assessment.warnings(forced)
    if not forced and len(fit.blobs) == MOST_FOUND:
        warnings.append(
            f"the search stops at {MOST_FOUND} inclusions; if there are more, fix their number with --count"
        )
    details = {
        "sources": model.sources,
        "misfit": np.sqrt(fit.chi_square / max(fit.freedom, 1)),
        "noise": {**asdict(fit.weights.noise), "estimated": fit.weights.estimated},
        "false_alarm_rate": assessment.rate,
    }
    if not fit.blobs:
        bound = normal_threshold(assessment.rate / len(model.candidates) ** 0.5)
        details["detectable_radius"] = np.median(detectable_radii(scan, assessment.error, bound))
        warnings += _blindness(fit)

    def scores() -> Map:
        return Map("score", model.candidates, scan.scores(fit.weights.whiten(fit.data)[None])[0][0] / noise_scale(fit))

    measured = np.where(fit.weights.roots > 0, fit.data, np.nan)
    scene = Scene(model.surface, model.samples, scores, model.sources, measured, fit.signal, comm=model.nodes.comm)
    return Result("fit", assessment.inclusions, warnings, details, scene)


def _blindness(fit: Fit) -> list[str]:
    """Finding nothing says little if the data could not have placed a small inclusion anyway."""
    model = fit.model
    radius = TYPICAL_RADIUS[model.dim] * model.surface.half_width
    typical = np.argsort(model.depths, kind="stable")[(len(model.depths) * np.linspace(0.4, 0.9, 5)).astype(int)]
    error = np.median(position_errors(model, fit.weights, model.candidates[typical], radius))
    if 2 * error < UNDETERMINED * model.surface.half_width:
        return []
    return [
        f"the noise is too large for these sources and electrodes: the position of an inclusion of radius {radius:.2g} "
        "would be undetermined in most of the domain, so finding none does not rule one out"
    ]


def map_resolution(model: Sensitivities, noise: Noise, radius: float | None, rate: float) -> Resolution:
    once = np.ones(model.healthy.shape)
    errors = NoiseModel(noise, once > 0, model.error.std(axis=1), model.offset_errors, once)
    scan = Scan(model, errors.weights(model.healthy, np.zeros_like(model.healthy)))
    radius = radius or TYPICAL_RADIUS[model.dim] * model.surface.half_width
    return Resolution(
        model.candidates,
        detectable_radii(scan, model.error, scan.threshold(rate)),
        position_errors(model, scan.weights, model.candidates, radius),
        radius,
        rate,
        model.surface,
        model.samples,
        model.nodes.comm,
    )
