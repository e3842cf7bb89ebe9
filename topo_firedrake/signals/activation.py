"""Activation times from unipolar electrograms or action potentials.

Beats are bursts of activity over all channels, and those with the same sequence are averaged. A channel's time is the
peak of a parabola through its steepest slopes, so a fractionated electrogram gets its steepest fall. It has no time if
that slope is lost in the noise, far weaker than the others, or steepest at the recording's end.
"""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError, suggestion
from .beats import APART, AT_REST, activity, find_beats
from .channels import blocks, clipped, require_channels, samples_in, segments, spread, working_copy
from .films import bright_pixels, smooth_frames
from .kinds import ACTION_POTENTIAL, ELECTROGRAM, KINDS, classify
from .pacing import blank_spikes, is_paced
from .sequences import group_sequences
from .upstrokes import NARROWEST, Upstrokes, smoothing_width, survey_slopes, upstrokes

__all__ = ["ACTION_POTENTIAL", "ELECTROGRAM", "KINDS", "Activations", "activation_times"]

# In ms: how far from the middle of a beat a channel may activate. An electrogram's T wave falls too, and comes sooner.
_REACH = {ELECTROGRAM: 150.0, ACTION_POTENTIAL: 400.0}
# The share of the usual steepness below which a channel is silent. Scars leave small electrograms, which still count.
_WEAKEST = {ELECTROGRAM: 0.02, ACTION_POTENTIAL: 0.1}
# In ms: the smoothing of the activity over all channels.
_BURST = 10.0
# A beat is cut off if the activity at an end of the recording has this share of its peak.
_CUT = 0.3
# A sample of the mean beat is hidden if it was blanked in this share of the beats.
_BLANKED = 0.1
# A sequence that occurs once is ectopic if another one occurs so often.
_REPEATED = 3
# The channels in which single beats are timed, to compare them.
_CHANNELS = 256


@dataclass(frozen=True)
class Activations:
    """A map for each distinct activation sequence. Its times are those of its first beat, in ms from sample 0."""

    times: np.ndarray  # (sequences, channels); NaN where a channel is dropped, dark, or does not activate
    errors: np.ndarray  # the same shape: standard errors
    kind: str  # one of KINDS
    polarity: int  # 1 if the traces rise on activation, -1 if they fall
    is_lit: np.ndarray  # (channels,): False for a film's dark pixels
    mean_beats: list[np.ndarray]  # for each sequence (channels, n), in the traces' unit and sign
    axes: list[np.ndarray]  # for each sequence (n,): the times of its mean beat, on the clock of `times`
    beats: list[np.ndarray]  # for each sequence, a sample in the middle of each beat that was averaged
    dropped_beats: dict[int, str]  # reasons, by that sample
    dropped_channels: dict[int, str]  # reasons, by row; dark pixels are not listed
    warnings: tuple[str, ...]


def activation_times(
    values: np.ndarray, rate: float, *, kind: str | None = None, shape: tuple[int, int] | None = None
) -> Activations:
    """Time `values`, (channels, samples) at `rate` Hz. A film's pixels come row by row, and it has a `shape`."""
    if kind is not None and kind not in KINDS:
        raise InputError(f"the kind of trace {kind!r} is unknown; {suggestion(kind, KINDS)}")
    values = np.asarray(values)
    traces, dropped = working_copy(values, rate)
    is_lit, is_dim = np.ones(len(traces), bool), np.zeros(len(traces), bool)
    if shape:
        is_lit, is_dim = bright_pixels(traces, shape)
    dropped |= dict.fromkeys(np.flatnonzero(~is_lit).tolist(), "dark")
    rows = require_channels(len(traces), dropped)
    is_blank = blank_spikes(traces, rows, rate)

    looks, polarity = classify(traces[spread(rows, _CHANNELS)], rate)
    kind = kind or (ACTION_POTENTIAL if shape else looks)
    if kind == ELECTROGRAM:
        polarity = -1
        dropped |= clipped(traces, rows)
        rows = require_channels(len(traces), dropped)
    elif shape and smoothing_width(polarity * traces[spread(rows, _CHANNELS)], rate) > 2 * NARROWEST:
        smooth_frames(traces, rows, shape)
    traces *= polarity

    beats, offsets, dropped_beats = _find_beats(traces, rows, rate, _REACH[kind])

    def timed(some: np.ndarray, centres: np.ndarray, width: float | None = None) -> tuple[np.ndarray, Upstrokes]:
        """The mean of some beats, and its upstrokes in samples from their centres."""
        groups = blocks(some, len(centres) * len(offsets))
        samples = centres[:, None] + offsets
        own = offsets[((samples >= 0) & (samples < len(is_blank))).any(axis=0)]
        mean = np.vstack([segments(traces, group, centres, own).mean(axis=1, dtype=float) for group in groups])
        is_hidden = segments(is_blank[None], np.zeros(1, int), centres, own)[0].mean(axis=0) > _BLANKED
        found = upstrokes(mean, width or smoothing_width(spread(mean, _CHANNELS), rate), is_hidden, _WEAKEST[kind])
        return mean, found._replace(times=found.times + own[0], first=own[0])

    some = spread(rows, _CHANNELS)
    width = timed(some, beats[[len(beats) // 2]])[1].width
    singles = [timed(some, beats[[index]], width)[1] for index in range(len(beats))]
    groups, delays = group_sequences(singles, rate)
    is_sparse = np.isfinite([own.times for own in singles]).mean() < 0.5
    if not groups or (is_sparse and len(beats) >= _REPEATED and max(map(len, groups)) <= max(1, len(beats) / 4)):
        raise InputError("the recording holds no beat: in most channels no slope stands out from the noise")
    dropped_beats |= dict.fromkeys(np.delete(beats, np.concatenate(groups)).tolist(), "noisy")
    if max(map(len, groups)) >= _REPEATED:
        dropped_beats |= {int(beats[group[0]]): "ectopic" for group in groups if len(group) == 1}
        groups = [group for group in groups if len(group) > 1]

    times, errors = np.full((2, len(groups), len(traces)), np.nan)
    mean_beats, axes, centres = [], [], []
    for index, group in enumerate(groups):
        own = beats[group] + np.rint(delays[group]).astype(int)
        mean, found = timed(rows, own)
        found.times[_in_gaps(values, rows, own, found.times)] = np.nan
        # The mean beat is late by what rounding the delays left over.
        origin = own[0] - np.mean(delays[group] - np.rint(delays[group]))
        times[index, rows], errors[index, rows] = origin + found.times, found.errors
        mean_beats.append(np.full((len(traces), mean.shape[1]), np.nan))
        mean_beats[-1][rows] = polarity * mean
        axes.append((origin + found.first + np.arange(mean.shape[1])) * 1000 / rate)
        centres.append(own)

    errors[np.isnan(times)] = np.nan
    is_silent = np.isnan(times).all(axis=0)
    if is_silent.all():
        raise InputError("the recording holds no beat that can be timed: its slopes lie in gaps, or in the noise")
    is_lit &= ~(is_dim & is_silent)
    dropped = dict.fromkeys(np.flatnonzero(is_silent).tolist(), "no activation") | dropped
    return Activations(
        times * 1000 / rate,
        errors * 1000 / rate,
        kind,
        polarity,
        is_lit,
        mean_beats,
        axes,
        centres,
        dict(sorted(dropped_beats.items())),
        {row: reason for row, reason in sorted(dropped.items()) if is_lit[row]},
        _warnings(times[:, is_lit], groups, is_paced(is_blank, len(beats))),
    )


def _find_beats(
    traces: np.ndarray, rows: np.ndarray, rate: float, reach: float
) -> tuple[np.ndarray, np.ndarray, dict[int, str]]:
    """The beats to be timed; the samples of one, from its middle; and the beats that are cut off."""

    def rises(some: np.ndarray) -> np.ndarray:
        return np.pad(np.maximum(survey_slopes(some, rate), 0), ((0, 0), (0, 1)), "edge")

    envelope, cycle = activity(traces, rows, rate, rises, _BURST)
    beats = find_beats(envelope, rate, min(APART * cycle, reach))
    if not len(beats):
        raise InputError("the recording holds no beat: no slope stands out from the noise")
    half = samples_in(min(reach, np.median(np.diff(beats)) * 500 / rate) if len(beats) > 1 else reach, rate)
    excess = envelope - np.quantile(envelope, AT_REST)
    edge = samples_in(_BURST / 2, rate)
    is_cut = np.zeros(len(beats), bool)
    for index, own in (0, excess[: beats[0] + edge + 1]), (-1, excess[::-1][: len(excess) - beats[-1] + edge]):
        is_cut[index] |= len(own) < half + edge and own[: edge + 1].max() > _CUT * own.max()
    # A window on part of one beat is all that some recordings hold.
    is_cut &= ~is_cut.all()
    return beats[~is_cut], np.arange(-half, half + 1), dict.fromkeys(beats[is_cut].tolist(), "cut off")


def _in_gaps(values: np.ndarray, rows: np.ndarray, beats: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The channels that lack samples while the others activate, in most beats. Their steepest slope may be lost."""
    if values.dtype.kind != "f" or np.isnan(times).all():
        return np.zeros(len(rows), bool)
    offsets = np.arange(int(np.nanmin(times)) - 1, int(np.nanmax(times)) + 2)
    each = (segments(values, some, beats, offsets) for some in blocks(rows, len(beats) * len(offsets)))
    is_gap = np.vstack([~np.isfinite(own) for own in each])
    # A lone sample is bridged well enough.
    return (is_gap[..., 1:] & is_gap[..., :-1]).any(axis=2).mean(axis=1) > 0.5


def _warnings(times: np.ndarray, groups: list[np.ndarray], has_spikes: bool) -> tuple[str, ...]:
    lacking = np.isnan(times).mean()
    checks = {
        f"{lacking:.0%} of the channels have no activation time.": lacking > 1 / 4,
        f"None of the {len(groups)} beats resembles another.": len(groups) >= _REPEATED and max(map(len, groups)) == 1,
        "Pacing artefacts were blanked.": has_spikes,
    }
    return tuple(text for text, applies in checks.items() if applies)
