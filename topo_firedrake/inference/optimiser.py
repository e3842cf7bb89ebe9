"""Gauss-Newton steps in a trust region (Levenberg-Marquardt), for any lesions and any experiment.

The cost depends on the lesions alone, and no step raises it beyond its jitter. So a run cannot wander, and a
small change of the data makes a small change of the result.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ..errors import ComputationError
from ..limits import TINY
from .fit import Fit
from .lesions.lesion import L

# Most fits take five steps, and one that has not ended after this many is creeping along a valley.
_MOST_STEPS = 60
# After this many steps in a row that find nothing better, a run is only following the cost's jitter.
_MOST_IDLE = 3
# A step that gains less than the first share of what was expected shrinks the region to the second of its length.
_POOR, _SHRUNK = 0.25, 0.35
# One that gains more than the first share widens the region to the second times its length, up to the scales.
_GOOD, _GROWN = 0.6, 1.5
# A second step back is taken if the first leaves less than this share of the rise.
_NEARLY_BACK = 0.15
# A run gives up if its rival is more than this many steps away, at its last gain or at half of what that promised.
_HOPELESS = 6
# Curvatures below this fraction of the largest are rounding errors.
_FLAT = 1e-14
# Newton's method finds the damping for a step's length to a percent in fewer steps than this.
_DAMPING_STEPS = 8


@dataclass(frozen=True)
class Effort:
    """What the price of a prediction allows."""

    tolerance: float  # a run ends when a step promises to lower the cost by less
    peaks: int  # of the scan, that the selection may start from
    patience: int = _MOST_STEPS  # steps, after which a run may give up
    jitter: float = 0.0  # the change of the cost between near lesions that the Jacobian cannot foresee
    steps: int = _MOST_STEPS  # after which a run ends
    region: float = 1.0  # the first step's greatest length, in the parameters' scales


def optimised(fit: Fit[L], effort: Effort, rival: float = math.inf, crowding: float = math.inf) -> Fit[L]:
    """The nearest minimum of the cost. The result is of no use above the `rival` cost, or with more `crowding`."""
    if not fit.lesions:
        return fit
    region, best, idle = effort.region, fit, 0
    for attempt in range(1, effort.steps + 1):
        tolerance = effort.tolerance * region  # a step that is only held short has not arrived
        trial, length, expected = _stepped(fit, region, tolerance)
        if not expected > tolerance:
            break
        if trial is not fit and (overshoot := trial.cost - fit.cost) > effort.jitter:
            # A step that fails has often only left a curved valley, to which a short one or two lead back.
            trial = _stepped(trial, _SHRUNK * length, tolerance)[0]
            if -_POOR * expected < trial.cost - fit.cost < _NEARLY_BACK * overshoot:
                trial = _stepped(trial, _SHRUNK**2 * length, tolerance)[0]
        gain = fit.cost - trial.cost
        if trial is fit or not gain + effort.jitter > _POOR * expected:
            region = _SHRUNK * length
        elif gain + effort.jitter > _GOOD * expected:
            region = min(max(region, _GROWN * length), 1)
        if gain + effort.jitter > 0:
            idle = 0 if trial.cost < best.cost - effort.tolerance else idle + 1
            fit, best = trial, min(best, trial, key=lambda either: either.cost)
        is_hopeless = attempt >= effort.patience and (
            best.cost - rival > _HOPELESS * max(gain, expected / 2) or best.crowding > crowding
        )
        if idle == _MOST_IDLE or is_hopeless:
            break
    return best


def _stepped(fit: Fit[L], region: float, tolerance: float) -> tuple[Fit[L], float, float]:
    """The fit after a step, if one is worth taking and can be predicted; the step's length; its promised gain."""
    hessian, descent = fit.normal_equations()
    hessian, descent = fit.scales * hessian * fit.scales[:, None], fit.scales * descent
    while True:
        step = _step_within(region, hessian, descent)
        length, expected = float(np.linalg.norm(step)), float(step @ (2 * descent - hessian @ step))
        if not expected > tolerance:
            return fit, length, expected
        if lesions := moved_lesions(fit, fit.scales * step):
            with suppress(ComputationError):
                fit = fit.with_lesions(lesions)
            return fit, length, expected
        region = length / 2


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


def moved_lesions(fit: Fit[L], step: np.ndarray) -> list[L] | None:
    lesions: list[L] = []
    for lesion, own, contribution in zip(fit.lesions, fit.slices, fit.prediction.contributions, strict=True):
        moved = lesion.moved(step[own], contribution.spacing)
        if moved is None:
            return None
        lesions.append(moved)
    before, after = (sum(a.collides(b) for a, b in combinations(own, 2)) for own in (fit.lesions, lesions))
    return lesions if after <= before else None
