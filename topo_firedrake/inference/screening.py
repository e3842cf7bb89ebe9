"""Quick tests of whether estimating flaws could change a fit, which spare an exact experiment that work."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ..limits import TINY
from .fit import Fit
from .lesions.lesion import L
from .loose import loose_threshold, typical_excess
from .scan import chi_square_threshold
from .variances import Family

# A family is worth estimating if it promises to lower the cost by this much, about two thirds of its price.
_PROMISING = 6
# So is any, if χ² is as rare as this under the stated noise.
_RARE = 1e-3
# Flaws cannot stand in for a lesion that has this many standard deviations of signal beside their smoothest effects.
_DISTINCT = 8


def own_errors(fit: Fit[L]) -> float:
    """How long a residual the experiment itself may leave. Corners count where a lesion shows a sign of a shape."""
    is_shaped = fit.is_rough or any(lesion.simpler() for lesion in fit.lesions)
    return float(np.linalg.norm(fit.whitening.discretisation)) + fit.signal_error + is_shaped * fit.irregularity


def suggests_flaws(fit: Fit[L], families: Iterable[Family]) -> bool:
    if fit.freedom < 1:
        return False
    if not fit.whitening.estimated and fit.chi_square > chi_square_threshold(fit.freedom, _RARE):
        return True
    readings = fit.whitening.is_alive.sum(axis=0)
    squares = np.sum(fit.residual.reshape(fit.measured.shape) ** 2, axis=0)[readings > 0]
    typical = max(typical_excess(squares, readings[readings > 0]), fit.whitening.least_scale**2)
    if squares.max() > typical * loose_threshold(readings.max(), len(squares)):
        return True
    return any(gain > _PROMISING for family in families for gain in _promises(fit, family))


def _promises(fit: Fit[L], family: Family) -> Iterator[float]:
    """What each of its variances would gain, if |Bᵀ r|² were a multiple of χ² with the same mean and variance."""
    whitening, residual = fit.whitening, fit.residual / fit.noise_scale
    if family.is_local:
        seen = np.sum(np.sum(family.columns * whitening.transposed(residual), axis=1) ** 2)
        energies = np.sum((family.columns * whitening.roots) ** 2, axis=1)
        moments = [(seen, energies.sum(), np.sum(energies**2))]
    else:
        rows = beside_lesions(fit, family.columns)
        gram, squares = rows @ rows.T, (rows @ residual) ** 2
        moments = [(own @ squares, own @ np.diag(gram), own @ gram**2 @ own) for own in family.weights]
    for seen, expected, spread in moments:
        ratio = max(seen / (expected + TINY), 1)
        yield expected**2 / (spread + TINY) * (ratio - 1 - math.log(ratio))


def beside_lesions(fit: Fit[L], columns: np.ndarray) -> np.ndarray:
    """Whitened, less what the lesions' parameters can imitate."""
    rows = fit.whitening(columns)
    return rows - rows @ fit.directions.T @ fit.directions if fit.lesions else rows


def are_distinct(fit: Fit[L], families: Mapping[str, Family]) -> bool:
    """Whether no lesion could be a change of the tissue, the sources or the reference."""
    smooth = [family.columns for family in families.values() if not family.is_local]
    if not smooth or not fit.lesions:
        return True
    rows = fit.whitening(np.concatenate(smooth))
    signals = fit.whitening(np.array([own.signal for own in fit.prediction.contributions]))
    basis = np.linalg.qr(rows.T)[0]
    left = np.linalg.norm(signals - signals @ basis @ basis.T, axis=1)
    return bool(left.min() > _DISTINCT * fit.noise_scale + fit.signal_error)
