"""The ST level of each lead of an ECG or of unipolar electrograms.

Pacing spikes, mains hum and baseline wander are removed, and the beats of the dominant rhythm are averaged, with less
weight for noisy ones. The level is the mean of a window after the J point, less that of the PR segment. Above 215 beats
a minute all windows shrink with the cycle, but the time after the J point does not.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..errors import InputError
from .averaging import Average, Windows, average, window
from .beats import APART, HALF_QRS, REFRACTORY, activity, dominant_beats, find_beats, qrs_band, usual_peak
from .channels import clipped, require_channels, samples_in, spread, working_copy
from .delineation import delineate
from .electrodes import arms_swapped
from .mains import mains_frequency, remove_mains
from .pacing import blank_spikes, is_paced

__all__ = ["Levels", "arms_swapped", "st_levels"]

# In Hz. Slower sampling misses the QRS.
_SLOWEST = 80.0
# In ms. A heart with a shorter cycle is a small animal's, and all its waves are shorter in proportion.
_HUMAN_CYCLE = 280.0
# In ms: the mean beat's reach before and after the QRS, from the P wave to the end of the T wave.
_BEFORE, _BEHIND = 300.0, 500.0
# In ms: the levels' windows, as wide as a PR segment is flat and an ST segment straight; and the gap before the QRS.
_PR_WINDOW, _ST_WINDOW, _GAP = 30.0, 40.0, 4.0
# In ms: the standard deviation of the QRS's limits, which a sloping segment turns into an error of its level.
_JITTER = 3.0
# The QRS stands out from the lulls by the first factor, plus the second over the root of the number of leads.
_CONTRAST = (1.5, 3.0)
# A beat or a lead is noisy if it scatters this many times more than the median one.
_NOISY_BEAT, _NOISY_LEAD = 3.0, 10.0
# Scatter below this share of the QRS's height is harmless, however small that of the others.
_HARMLESS = 0.01
# A lead is dropped only if its scatter also exceeds this share of its height. Until then its standard error tells.
_SWAMPED = 0.2
# In ms: the width from which a QRS counts as a conduction block.
_WIDE = 120.0
# The fewest beats whose scatter gives a fair standard error; and the least share of one shape in a rhythm.
_FEW, _DOMINANT = 3, 0.2


@dataclass(frozen=True)
class Levels:
    """ST levels against the PR level, in mV, with the beat that they were read from. A dropped lead's are NaN."""

    levels: np.ndarray  # (leads,)
    errors: np.ndarray  # (leads,): standard errors
    mean_beat: np.ndarray  # (leads, n), zero at the PR level
    times: np.ndarray  # (n,), in ms from the middle of the QRS
    start: float  # of the QRS; this and the next two are on the axis of `times`
    j_point: float
    measured_at: float
    beats: np.ndarray  # the sample at time 0 of each beat that was averaged
    dropped_beats: dict[int, str]  # reasons, by that sample
    dropped_leads: dict[int, str]  # reasons, by row
    mains: float | None  # in Hz, if any was removed
    warnings: tuple[str, ...]


def st_levels(values: np.ndarray, rate: float, *, after: float = 60.0) -> Levels:
    """Measure `values`, (leads, samples) in mV at `rate` Hz, `after` ms past the J point."""
    if not 0 <= after <= _BEHIND:
        raise InputError(f"the ST level must be measured 0 to {_BEHIND:g} ms after the J point, not {after:g}")
    values = np.asarray(values)
    traces, dropped = working_copy(values, rate)
    if rate < _SLOWEST:
        raise InputError(f"a sampling rate of {rate:g} Hz is too low for ST levels, which need {_SLOWEST:g} Hz")
    is_blank = blank_spikes(traces, require_channels(len(traces), dropped), rate)
    dropped |= clipped(traces, require_channels(len(traces), dropped))
    rows = require_channels(len(traces), dropped)

    found, pace, is_quiet = _find_qrs(traces, rows, rate)
    mains = mains_frequency(traces, rows, rate, is_quiet)
    if mains:
        remove_mains(traces, rate, mains, is_quiet)
    beats, is_alike, is_early = dominant_beats(traces, rows, found, samples_in(pace * HALF_QRS, rate))
    if is_alike.sum() < max(2 if len(beats) > _FEW else 1, _DOMINANT * len(beats)):
        raise InputError("the recording holds no beat that repeats: it is noise, or its rhythm is chaotic")
    start, j_point = delineate(traces, rows, rate, beats[is_alike], pace)

    windows = _windows(rate, pace, start, j_point, after)
    first, last = windows.offsets[(windows.pr_level + windows.st_level) > 0][[0, -1]]
    reasons = np.full(len(beats), "", object)
    reasons[is_early] = "premature"
    reasons[~is_alike] = "ectopic"
    reasons[(beats + first < 0) | (beats + last >= traces.shape[1])] = "cut off"
    if (reasons != "").all():
        raise InputError("the recording holds no beat that is whole, from its PR segment to its ST segment")
    is_knot = is_alike & (beats + first >= 0)

    def averaged() -> Average:
        each = [average(traces, values, row, beats[is_knot], reasons[is_knot] == "", windows) for row in rows]
        return Average(*map(np.array, zip(*each, strict=True)))

    mean = averaged()
    harmless = _HARMLESS * np.median(np.ptp(np.nan_to_num(mean.mean_beat), axis=1))
    is_noisy = _noisy_beats(mean.scatter, harmless)
    if is_noisy.any():
        reasons[np.flatnonzero(is_knot)[is_noisy]] = "noisy"
        is_knot &= reasons != "noisy"
        mean = averaged()
    dropped |= _unusable_leads(mean, rows, harmless)
    is_kept = np.isin(rows, require_channels(len(traces), dropped))

    mean_beat, errors = np.full((len(traces), len(windows.offsets)), np.nan), np.full(len(traces), np.nan)
    mean_beat[rows[is_kept]], errors[rows[is_kept]] = mean.mean_beat[is_kept], mean.errors[is_kept]
    times, kept = windows.offsets * 1000 / rate, beats[reasons == ""]
    slopes = np.gradient(mean_beat, times, axis=1)
    errors = np.hypot(errors, pace * _JITTER * np.hypot(slopes @ windows.st_level, slopes @ windows.pr_level))
    is_recorded = (kept[-1] + windows.offsets >= 0) & (kept[0] + windows.offsets < traces.shape[1])
    return Levels(
        mean_beat @ windows.st_level,
        errors,
        mean_beat[:, is_recorded],
        times[is_recorded],
        start,
        j_point,
        j_point + after,
        kept,
        {int(sample): reason for sample, reason in zip(beats, reasons, strict=True) if reason},
        dict(sorted(dropped.items())),
        mains,
        _warnings(beats * 1000 / rate, reasons, j_point - start, after, is_paced(is_blank, len(beats))),
    )


def _find_qrs(traces: np.ndarray, rows: np.ndarray, rate: float) -> tuple[np.ndarray, float, np.ndarray]:
    """The beats; the factor on a human heart's durations; and whether each sample lies outside every QRS."""
    if traces.shape[1] < samples_in(HALF_QRS, rate):
        raise InputError(f"the recording holds no beat: it lasts only {1000 * traces.shape[1] / rate:.3g} ms")
    envelope, cycle = activity(traces, rows, rate, partial(qrs_band, rate=rate), HALF_QRS / 2)
    is_quiet = np.ones(traces.shape[1], bool)
    lull = np.quantile(spread(envelope, 100_000), 0.25)
    if usual_peak(envelope, rate) <= lull * (_CONTRAST[0] + _CONTRAST[1] / np.sqrt(len(rows))):
        mains = mains_frequency(traces, rows, rate, is_quiet)
        raise InputError(f"the recording holds no beat, only {f'mains hum at {mains:.0f} Hz' if mains else 'noise'}")
    # The humps of a single wide QRS are no fast rhythm.
    is_fast = cycle < _HUMAN_CYCLE and len(find_beats(envelope, rate, APART * cycle)) > _FEW
    pace = cycle / _HUMAN_CYCLE if is_fast else 1.0
    beats, half = find_beats(envelope, rate, pace * REFRACTORY), samples_in(pace * HALF_QRS, rate)
    is_quiet[np.clip(beats[:, None] + np.arange(-half, half + 1), 0, len(is_quiet) - 1)] = False
    return beats, pace, is_quiet


def _windows(rate: float, pace: float, start: float, j_point: float, after: float) -> Windows:
    at, half = j_point + after, min(pace * _ST_WINDOW / 2, after / 2)
    offsets = np.arange(-samples_in(pace * _BEFORE, rate), samples_in(max(pace * _BEHIND, at + half), rate) + 1)
    times, end = offsets * 1000 / rate, start - pace * _GAP
    pr_level, st_level = window(times, end - pace * _PR_WINDOW, end), window(times, at - half, at + half)
    is_judged = (pr_level + st_level > 0) | ((times > j_point + half) & (times < at))
    return Windows(offsets, pr_level, st_level, is_judged)


def _noisy_beats(scatter: np.ndarray, harmless: float) -> np.ndarray:
    """The beats that scatter too much in most leads."""
    own = np.ma.masked_invalid(scatter)
    limits = np.maximum(_NOISY_BEAT * np.ma.median(own, axis=1), harmless)
    return np.ma.filled((own > limits[:, None]).mean(axis=0) > 0.5, False)


def _unusable_leads(mean: Average, rows: np.ndarray, harmless: float) -> dict[int, str]:
    is_known = np.isfinite(mean.errors)
    dropped = dict.fromkeys(rows[~is_known].tolist(), "missing")
    if is_known.any():
        own, heights = np.nanmedian(mean.scatter[is_known], axis=1), np.ptp(mean.mean_beat[is_known], axis=1)
        limits = np.maximum(_NOISY_LEAD * np.median(own), _SWAMPED * np.minimum(heights, np.median(heights)))
        dropped |= dict.fromkeys(rows[is_known][own > limits].tolist(), "noisy")
        dropped |= dict.fromkeys(rows[is_known][heights < harmless].tolist(), "flat")
    return dropped


def _warnings(times: np.ndarray, reasons: np.ndarray, width: float, after: float, has_spikes: bool) -> tuple[str, ...]:
    kept, whole = np.count_nonzero(reasons == ""), np.count_nonzero(reasons != "cut off")
    cycle = np.median(np.diff(times)) if len(times) > 1 else np.inf
    checks = {
        f"Only {kept} of the beats can be used, so the standard errors miss most of the baseline wander.": kept < _FEW,
        f"{whole - kept} of the {whole} beats are ectopic or noisy.": kept < whole * 2 / 3,
        f"The QRS lasts {width:.0f} ms. A wide one shifts the ST segment without ischemia.": width > _WIDE,
        f"At {60_000 / cycle:.0f} beats a minute, J + {after:g} ms lies in the T wave.": after > cycle / 6,
        "Pacing artefacts were blanked.": has_spikes,
    }
    return tuple(text for text, applies in checks.items() if applies)
