"""The mean beat of each lead, without its wander, and the level of a stretch of it."""

from typing import NamedTuple

import numpy as np

from ..limits import NORMAL_MAD, TINY
from .channels import segments, spread

# A beat whose scatter about the median beat exceeds the usual one by this factor has half the weight.
_TOLERATED = 4.0
# The beats that give the median beat; and the points of each beat at which the wander is evaluated.
_BEATS, _POINTS = 100, 25


class Windows(NamedTuple):
    """The samples of a beat, as `offsets` from its middle, and weights over them that sum to one."""

    offsets: np.ndarray
    pr_level: np.ndarray
    st_level: np.ndarray
    is_judged: np.ndarray  # where a beat's noise matters: around both levels, but not in the QRS


class Average(NamedTuple):
    """Of one lead, or stacked for several. `errors` come from the scatter between beats and the noise within them."""

    mean_beat: np.ndarray
    errors: np.ndarray
    scatter: np.ndarray  # (leads, beats): the root mean square distance from the median beat; NaN in a gap


def window(times: np.ndarray, first: float, last: float) -> np.ndarray:
    """Weights that average the samples from one time to another."""
    step = times[1] - times[0]
    weights = np.clip((max(last - first, step) / 2 - np.abs(times - (first + last) / 2)) / step + 0.5, 0, 1)
    return weights / weights.sum()


def _spline(knots: np.ndarray, levels: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """A cubic spline through the PR levels (Meyer and Keiser, 1977), at the samples."""
    from scipy.interpolate import CubicSpline

    if len(knots) == 1:
        return np.full(samples.shape, levels[0])
    spline, inside = CubicSpline(knots, levels, bc_type="natural"), np.clip(samples, knots[0], knots[-1])
    first, last = spline(knots[[0, -1]], 1)
    return spline(inside) + (samples - inside) * np.where(samples < inside, first, last)


def average(
    traces: np.ndarray, values: np.ndarray, row: int, beats: np.ndarray, is_used: np.ndarray, windows: Windows
) -> Average:
    """Of one lead. All `beats` give their PR level, and `values` are the traces with their gaps."""
    offsets, pr_level, st_level, is_judged = windows
    scatter = np.full(len(beats), np.nan)
    raw = segments(values, np.array([row]), beats, offsets[is_judged])[0]
    is_whole = np.isfinite(raw).all(axis=1)
    # A lead that has come off for a while is constant.
    coarse = segments(values, np.array([row]), beats, spread(offsets, 4 * _POINTS))[0]
    is_whole &= (coarse != coarse[:, :1]).any(axis=1)
    if not (is_whole & is_used).any():
        return Average(np.full(len(offsets), np.nan), np.array(np.nan), scatter)
    each = segments(traces, np.array([row]), beats[is_whole], offsets)[0]
    knots, levels = beats[is_whole] + offsets @ pr_level, each @ pr_level.astype(np.float32)
    is_used = is_used & is_whole
    samples = beats[is_used, None] + offsets
    each = each[is_used[is_whole]]
    each -= _wander(knots, levels, beats[is_used], offsets)

    judged = each[:, is_judged]
    residuals = judged - np.median(spread(judged, _BEATS), axis=0)
    scatter[is_used] = own = np.sqrt(np.mean(residuals.astype(float) ** 2, axis=1))
    weights = 1 / (1 + (own / max(_TOLERATED * np.median(own), np.finfo(np.float32).eps * own.max(), TINY)) ** 4)
    weights /= weights.sum()
    shares = weights.astype(np.float32)[:, None] * ((samples >= 0) & (samples < traces.shape[1]))
    mean_beat = (shares * each).sum(axis=0, dtype=float) / np.maximum(shares.sum(axis=0, dtype=float), TINY)

    contrast, share = st_level - pr_level, weights @ weights
    shifts = each @ contrast.astype(np.float32)
    between = weights**2 @ (shifts - weights @ shifts) ** 2 / (1 - share) if share < 1 else 0.0
    # A few beats may agree by chance, but the noise within them sets a floor.
    noise = np.median(np.abs(np.diff(spread(judged, _BEATS), 2))) / (NORMAL_MAD * np.sqrt(6))  # MAD of white noise
    within = noise**2 * (contrast @ contrast) * share
    return Average(mean_beat - mean_beat @ pr_level, np.sqrt(max(between, within)), scatter)


def _wander(knots: np.ndarray, levels: np.ndarray, beats: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The wander under each beat. It is smooth, so a few points of each are enough."""
    points = np.linspace(offsets[0], offsets[-1], _POINTS)
    hats = np.maximum(1 - np.abs(offsets - points[:, None]) / (points[1] - points[0]), 0)
    return _spline(knots, levels, beats[:, None] + points).astype(np.float32) @ hats.astype(np.float32)
