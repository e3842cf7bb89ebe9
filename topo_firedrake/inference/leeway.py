"""How the fitted lesions' signal may yet change. Flaws are estimated beside that, or they would make up for it."""

import numpy as np

from ..limits import TINY
from .fit import Fit
from .lesions.lesion import L

# A lesion's parameters may move the readings by at most this many standard deviations.
_FREEST = 1e4
# A signal errs as if small lesions were added and taken away nearby; a rough lesion's by this share.
_ROUGH_SHARE = 0.5
# They lie at between so many candidates. Directions in which they move the readings by less than this many standard
# deviations are left out.
_FEWEST, _MOST, _FAINT = 8, 32, 0.5
# Up to this many sources err each by itself. More would take too many columns.
_APART = 10
# The variances among which `relief` chooses: the signals' errors as shares of their bounds, and so many for the noise.
_SHARES, _NOISE_STEPS = np.append(0, np.logspace(-6, 0, 13)), 30


def leeway(fit: Fit[L], roots: np.ndarray) -> np.ndarray:
    """Columns whose coefficients have the variance 1. `roots` are 1 / the noise's standard deviations."""
    lengths = np.linalg.norm(fit.prediction.jacobian * roots, axis=(1, 2))
    moves = np.minimum(fit.scales, _FREEST / (lengths + TINY))[:, None, None] * fit.prediction.jacobian
    return np.concatenate([moves, _errors(fit, roots)])


def relief(fit: Fit[L]) -> float:
    """How far the cost falls, as a marginal likelihood, if the signals may err: a credit that flaws get too."""
    whitening, least = fit.whitening, max(fit.whitening.least_scale**2, TINY)
    if not len(errors := _errors(fit, whitening.roots / least**0.5)):
        return 0.0
    rows = whitening(errors)
    squares, vectors = np.linalg.eigh(rows @ rows.T)
    kept = squares > _FAINT**2 * least
    squares, seen = squares[kept], (rows @ fit.residual @ vectors[:, kept]) ** 2 / squares[kept]
    noises = np.geomspace(least, max(fit.chi_square / whitening.count, least), _NOISE_STEPS)
    variances = noises[:, None, None] + _SHARES[:, None] * squares
    rest = max(fit.chi_square - seen.sum(), 0) / noises + (whitening.count - len(seen)) * np.log(noises)
    costs = np.sum(seen / variances + np.log(variances), axis=2) + rest[:, None]
    return float(costs[:, 0].min() - costs.min())


def _errors(fit: Fit[L], roots: np.ndarray) -> np.ndarray:
    columns = [fit.prediction.jacobian[:0]]
    for lesion, own in zip(fit.lesions, fit.prediction.contributions, strict=True):
        error = own.signal * (_ROUGH_SHARE if own.doubts else own.error + lesion.irregularity)
        if np.linalg.norm(error * roots) > _FAINT:
            if len(error) > _APART:
                rows = np.linalg.norm(error) * _directions(fit, lesion, error.size)
            else:
                directions = _directions(fit, lesion, error.shape[1])
                rows = np.einsum("dm,st->sdtm", directions, np.diag(np.linalg.norm(error, axis=1)))
            rows = rows.reshape(-1, *error.shape)
            columns.append(rows[np.linalg.norm(rows * roots, axis=(1, 2)) > _FAINT])
    return np.concatenate(columns)


def _directions(fit: Fit[L], lesion: L, length: int) -> np.ndarray:
    """The principal ones among the signals near a lesion, cut into rows of this length. Their squares sum to 1."""
    candidates = fit.experiment.rig.candidates
    count = max(int(lesion.covers(candidates).sum()), _FEWEST)
    near = np.argsort(np.linalg.norm(candidates - lesion.center, axis=1), kind="stable")[:count]
    signals = fit.experiment.signals(()).at(near[:: 1 + count // _MOST])
    # Those near the boundary would otherwise outweigh the rest.
    signals = signals / (np.linalg.norm(signals, axis=(1, 2), keepdims=True) + TINY) / len(signals) ** 0.5
    _, lengths, directions = np.linalg.svd(signals.reshape(-1, length), full_matrices=False)
    return (lengths[:, None] * directions)[:_MOST]
