"""The nearest mode of the posterior, by Gauss-Newton steps in a trust region (Levenberg-Marquardt)."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...errors import ComputationError
from ...limits import TINY
from ..lesions.ellipsoid import Lesion
from ..noise.components import name_of
from .fit import Fit

# A step that gains less than the first share of what was expected shrinks the region to the second of its length.
_POOR, _SHRUNK = 0.25, 0.35
# One that gains more than the first share widens the region to the second times its length, up to the scales.
_GOOD, _GROWN = 0.6, 1.5
# Curvatures below this fraction of the largest are rounding errors.
_FLAT = 1e-14
# A lesion stays where it is if even this share of its longest step would take it out of the prior.
_STUCK = 1e-3
# Newton's method finds the damping for a step's length to a percent in fewer steps than this.
_DAMPING_STEPS = 8
# A misfit counts as at most this many times the noise's variance, so that a poor start still moves.
_MOST_EXCESS = 20
# A climb goes on while this many more steps like its last would make it matter.
PATIENCE = 4


@dataclass(frozen=True)
class Effort:
    """Stopping rules, which depend on how long a prediction takes."""

    tolerance: float  # a run ends when a step promises to lower the cost by less
    jitter: float  # the change of the cost between near lesions that the Jacobian cannot foresee
    steps: int  # between two estimates of the variances
    turns: int  # such estimates
    settled: float  # turns end when one raises the log evidence by less


# Without a solve, a fit aims at a hundredth of a standard deviation. With one, quadrature jitters the cost.
CHEAP, EXPENSIVE = Effort(1e-4, 1e-2, 10, 6, 0.3), Effort(0.3, 0.3, 6, 12, 1.5)


def effort_for(fit: Fit) -> Effort:
    """Solves are not spent on a close fit while the misfit is far above the stated noise, as if a lesion is missing."""
    if not fit.posterior.needs_solves:
        return CHEAP
    excess = min(fit.noise_factor**2, _MOST_EXCESS)
    return replace(EXPENSIVE, tolerance=excess * EXPENSIVE.tolerance, settled=excess * EXPENSIVE.settled)


def converged(fit: Fit, rival: float = -np.inf) -> Fit:
    """The mode in the lesions and the nuisance parameters together, from lesions that have been optimised once.

    It gives up once it is clear that the log evidence will not reach the `rival`, or that the prior rules it out.
    """
    best = None
    for _ in range(effort_for(fit).turns):
        calibrated = fit.adapted(fit.lesions).calibrated(afresh=best is None and not fit.variances.model.parameters)
        if calibrated.undetectable_index is not None or (best and calibrated.overlaps and calibrated.is_ruled_out):
            return calibrated
        fit, effort = optimised(calibrated), effort_for(calibrated)
        # A lesion that has moved leaves its discrepancy behind, where that may explain another one's signal for free.
        mode = fit if abs(calibrated.cost - fit.cost) < effort.settled else calibrated
        gain = mode.log_evidence - (best.log_evidence if best else -np.inf)
        best = best if best and gain < -effort.settled else mode
        is_settled = mode is fit and calibrated.is_calibrated
        if is_settled or gain < effort.settled or rival - fit.log_evidence > PATIENCE * gain:
            break
    return best or fit


def optimised(fit: Fit, *, is_first: bool = False) -> Fit:
    """With lesions at the nearest minimum of the cost, under the same variances.

    A lesion is the one of its kind that fits best, and irregularity is what that leaves (Plumlee, 2017). So the cost
    leaves irregularity out, or it could stand in for a part of the lesion. A run that `is_first` stops early, since
    the variances are about to change.
    """
    effort = effort_for(fit)
    effort = replace(effort, tolerance=effort.settled) if is_first else effort
    values = {key: own for key, own in fit.variances.values.items() if name_of(key) != "irregularity"}
    if len(values) == len(fit.variances.values):
        return _minimum(fit, effort)
    best = _minimum(fit.with_variances(replace(fit.variances, values=values)), effort)
    return replace(fit, lesions=best.lesions, prediction=best.prediction)


def _minimum(fit: Fit, effort: Effort) -> Fit:
    region, best = 1.0, fit
    for _ in range(effort.steps if fit.lesions else 0):
        tolerance = effort.tolerance * region  # a step that is only held short has not arrived
        trial, length, expected = _stepped(fit, region, tolerance)
        if not expected > tolerance:
            break
        if trial is not fit and trial.cost > fit.cost + effort.jitter:
            # A second-order correction: a step that fails has often only left a curved ridge of the posterior.
            trial = _stepped(trial, _SHRUNK * length, tolerance)[0]
        gain = fit.cost - trial.cost + effort.jitter
        if trial is fit or not gain > _POOR * expected:
            region = _SHRUNK * length
        elif gain > _GOOD * expected:
            region = min(max(region, _GROWN * length), 1)
        if gain > 0:
            fit, best = trial, min(best, trial, key=lambda either: either.cost)
        if expected < effort.jitter and fit is not best:
            break
    return best


def _stepped(fit: Fit, region: float, tolerance: float) -> tuple[Fit, float, float]:
    """The fit after a step, if one is worth taking and can be predicted; the step's length; its promised gain."""
    scales = fit.scales.copy()
    for own, lesion, part in zip(fit.slices, fit.lesions, fit.prediction.contributions, strict=True):
        if part.is_rough and lesion.contrast.is_free:  # it would grow large and faint, to fit the model's errors
            scales[own.stop - 1] = 0
    while True:
        hessian, descent = scales * fit.normal_equations[0] * scales[:, None], scales * fit.normal_equations[1]
        step = _step_within(region, hessian, descent)
        length, expected = float(np.linalg.norm(step)), float(step @ (2 * descent - hessian @ step))
        if not expected > tolerance:
            return fit, length, expected
        lesions = _moved(fit, scales * step)
        if None not in lesions:
            with suppress(ComputationError):
                fit = fit.with_lesions(list(filter(None, lesions)))
            return fit, length, expected
        # The region shrinks only for a lesion that would leave the prior, or that one would hold up all others.
        for own in (own for own, lesion in zip(fit.slices, lesions, strict=True) if lesion is None):
            scales[own] *= np.linalg.norm(step[own]) / region / 2
            scales[own] *= scales[own] > _STUCK * fit.scales[own]


def _step_within(region: float, hessian: np.ndarray, descent: np.ndarray) -> np.ndarray:
    """The quadratic's minimum over steps no longer than `region`, by Moré and Sorensen's iteration on the damping."""
    curvatures, vectors = np.linalg.eigh(hessian)
    curvatures, slopes = np.maximum(curvatures, _FLAT * curvatures[-1] + TINY), descent @ vectors
    damping = max(np.max(np.abs(slopes) / region - curvatures), 0)
    for _ in range(_DAMPING_STEPS):
        step = slopes / (curvatures + damping)
        if (length := np.linalg.norm(step)) <= region:
            break
        damping += (length / region - 1) * length**2 / np.sum(step**2 / (curvatures + damping))
    return vectors @ step


def moved_lesions(fit: Fit, step: np.ndarray) -> list[Lesion] | None:
    """After this step of all parameters; None if one of them leaves the prior."""
    lesions = _moved(fit, step)
    return None if None in lesions else list(filter(None, lesions))


def _moved(fit: Fit, step: np.ndarray) -> list[Lesion | None]:
    parts = zip(fit.lesions, fit.slices, fit.prediction.contributions, strict=True)
    return [own.moved(step[at], part.spacing) if step[at].any() else own for own, at, part in parts]
