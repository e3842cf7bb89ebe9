"""Finding the beats over all channels, and the QRS complexes that belong to the dominant rhythm."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..limits import TINY
from .channels import blocks, samples_in, segments, spread

# In ms: the periods of 50 and 60 Hz, which the QRS filter cancels.
_PERIODS = (20.0, 1000 / 60)
# In ms: any stretch of the first length holds a beat; and one of the second is filtered at a time.
_LONGEST_CYCLE, _STRETCH = 2000.0, 60_000.0
# In ms: the cycle of a mouse's fastest heart; and the time in which no large heart beats twice.
_SHORTEST_CYCLE, REFRACTORY = 60.0, 200.0
# A channel's own beats reach this share of its usual peak. Two beats are at least this share of a cycle apart.
_OWN, APART = 0.6, 0.6
# A beat reaches this share of the usual one's height. It is low, as ectopic beats may set what is usual.
_HEIGHT = 0.25
# This quantile of the activity is its level between beats.
AT_REST = 0.2
# A peak within so many refractory periods of one twice as high is its P or T wave.
_WAVES = 2.0
# Beats of one shape correlate at least so well, in the median lead.
_ALIKE = 0.85
# A beat that comes after less than this share of the usual interval is premature.
_PREMATURE = 0.75
# In ms: half of a wide QRS.
HALF_QRS = 80.0
# The channels and the beats that stand for all, where all would be slow.
_CHANNELS, _BEATS = 16, 200


def qrs_band(traces: np.ndarray, rate: float) -> np.ndarray:
    """A band-pass filter around 20 Hz, which leaves little of wander, T waves and mains."""
    from scipy.ndimage import uniform_filter1d

    lag, width = (samples_in(period, rate) for period in _PERIODS)
    smooth, band = uniform_filter1d(traces, width), np.zeros_like(traces)
    band[:, lag:-lag] = 2 * smooth[:, lag:-lag] - smooth[:, : -2 * lag] - smooth[:, 2 * lag :]
    band[:, : lag + width // 2] = band[:, -lag - width // 2 :] = 0
    return np.abs(band, out=band)


def usual_peak(values: np.ndarray, rate: float) -> np.ndarray:
    """The median of the maxima in stretches that each hold a beat, along the last axis."""
    count = values.shape[-1]
    firsts = np.linspace(0, count, max(1, count // samples_in(_LONGEST_CYCLE, rate)), endpoint=False).astype(int)
    return np.median(np.maximum.reduceat(values, firsts, axis=-1), axis=-1)


def activity(
    traces: np.ndarray, rows: np.ndarray, rate: float, feature: Callable[[np.ndarray], np.ndarray], width: float
) -> tuple[np.ndarray, float]:
    """The root mean square of a feature over the channels and over `width` ms; and the cycle's length in ms.

    The cycle is taken from single channels, in which a slow wavefront is brief. It is infinite for one beat.
    """
    from scipy.ndimage import uniform_filter1d
    from scipy.signal import find_peaks

    count = traces.shape[1]
    envelope, cycles = np.zeros(count, np.float32), []
    head = feature(traces[spread(rows, _CHANNELS), : samples_in(_STRETCH, rate)])
    peaks = usual_peak(head, rate)
    for own, peak in zip(head, peaks, strict=True):
        found = find_peaks(own, _OWN * peak, distance=samples_in(_SHORTEST_CYCLE, rate))[0]
        cycles.append(np.quantile(np.diff(found), 0.75) * 1000 / rate if len(found) > 1 else np.inf)
    least, margin = max(np.median(peaks), np.finfo(np.float32).tiny), samples_in(REFRACTORY, rate)
    edges = np.linspace(0, count, 2 + count // samples_in(_STRETCH, rate)).astype(int)
    for first, last in pairwise(edges):
        early, late = max(first - margin, 0), min(last + margin, count)
        power = np.zeros(late - early)
        for some in blocks(rows, late - early):
            own = feature(traces[some, early:late])
            # No channel outvotes the others, whether by its size or by an artefact.
            caps = np.maximum(usual_peak(own, rate), least)[:, None]
            power += ((np.minimum(own, caps) / caps) ** 2).sum(axis=0) / len(rows)
        power = uniform_filter1d(power, samples_in(width, rate) | 1, mode="constant")
        envelope[first:last] = np.sqrt(np.maximum(power[first - early : last - early], 0))
    return envelope, float(np.sort(cycles)[len(cycles) // 2])


def find_beats(envelope: np.ndarray, rate: float, refractory: float) -> np.ndarray:
    """The centre of each burst of activity, those at the recording's ends included."""
    from scipy.signal import find_peaks

    gap = samples_in(refractory, rate)
    excess = envelope - np.quantile(envelope[:: 1 + len(envelope) // 100_000], AT_REST)
    least = _HEIGHT * usual_peak(excess, rate)
    padded = np.pad(excess, gap)
    peaks = find_peaks(padded, least, distance=gap, prominence=least, wlen=4 * gap + 1)[0]
    heights, is_near = padded[peaks], np.diff(peaks) < _WAVES * gap
    is_wave = np.zeros(len(peaks), bool)
    is_wave[1:] |= is_near & (2 * heights[1:] < heights[:-1])
    is_wave[:-1] |= is_near & (2 * heights[:-1] < heights[1:])
    peaks = peaks[~is_wave]
    # A burst may have two humps, between which its peak jumps. Its centroid is steady.
    offsets = np.arange(-(gap // 2), gap // 2 + 1)
    weights = np.maximum(padded[peaks[:, None] + offsets] - padded[peaks, None] * _HEIGHT, 0)
    return np.unique(peaks - gap + np.rint(weights @ offsets / weights.sum(axis=1)).astype(int))


def dominant_beats(
    traces: np.ndarray, rows: np.ndarray, beats: np.ndarray, half: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The beats aligned on the commonest QRS of `half` samples a side; which have its shape; and which come early."""
    from scipy.ndimage import uniform_filter1d

    intervals = np.diff(beats)
    is_early = np.zeros(len(beats), bool)
    if len(intervals) > 1:
        # Against both neighbours, so that a change of rate makes no beat early.
        around = np.pad(intervals, 1, mode="reflect")
        is_early[1:] = intervals < _PREMATURE * np.minimum(around[:-2], around[2:])
    width = max(1, half // 5)
    step, rows = max(1, width // 4), spread(rows, _CHANNELS)
    offsets = np.arange(-half - width, half + width + 1)

    def shapes(centres: np.ndarray) -> np.ndarray:
        """Smoothed slopes of unit length, (leads, beats, samples)."""
        each = (uniform_filter1d(segments(traces, rows[[i]], centres, offsets)[0], width) for i in range(len(rows)))
        slopes = np.stack([(own[:, width:] - own[:, :-width])[:, ::step] for own in each]).astype(float)
        slopes -= slopes.mean(axis=2, keepdims=True)
        return slopes / np.maximum(np.linalg.norm(slopes, axis=2, keepdims=True), TINY)

    each, some = shapes(beats), spread(np.arange(len(beats)), _BEATS)
    likeness = np.median(each[:, some] @ each[:, some].transpose(0, 2, 1), axis=0)
    # Early beats have no vote, or the ectopic half of a bigeminy could win.
    votes = np.maximum(likeness, 0) ** 4 @ ~is_early[some]
    best = np.argmax(votes)
    template = np.median(each[:, some[likeness[best] >= min(_ALIKE, likeness[best].max())]], axis=1)
    template /= np.maximum(np.linalg.norm(template, axis=1, keepdims=True), TINY)
    # One Gauss–Newton step on the delay.
    slope = np.gradient(template, step, axis=1)
    delays = np.einsum("lbs,ls->b", each, slope) / max((slope**2).sum(), TINY)
    beats = np.clip(beats - np.rint(np.clip(delays, -width, width)).astype(int), 0, traces.shape[1] - 1)
    return beats, np.median(np.einsum("lbs,ls->lb", shapes(beats), template), axis=0) >= _ALIKE, is_early
