"""The steepest rise of each trace, between its samples. Times and widths are in samples unless they say otherwise."""

from typing import NamedTuple

import numpy as np

from .channels import samples_in

# The standard deviation of the Gaussian that smooths the slopes. With less, a parabola fits their peak poorly.
NARROWEST = 0.6
# In ms: the smoothing with which beats are sought, about an upstroke's own width; and the most that noise may call for.
_SURVEY, _WIDEST = 2.0, 4.0
# Smoothing widens until the usual upstroke is this many times as steep as the noise, and its time is known to
# this share of the width.
_CLEAR, _SHARP = 25.0, 0.15
# A trace is at least so many widths long, or nothing is left of it that shows the noise.
_WIDTHS = 40
# A rise counts from this many standard deviations of the noise, which a few hundred samples of it do not reach.
_SIGNIFICANT = 5.0
# The parabola's own error, for an upstroke that takes one sample. It falls with the square of the duration.
_INTERPOLATION = 0.1
# In ms: the smoothing and the kind of trace are chosen from this much of a recording.
SURVEYED = 20_000.0


class Upstrokes(NamedTuple):
    """NaN where a trace has none."""

    times: np.ndarray
    errors: np.ndarray
    width: float
    first: int = 0  # the time of the traces' first sample


def slopes(traces: np.ndarray, width: float) -> np.ndarray:
    """Halfway between the samples. They are mirrored at the ends, so an upstroke that is cut off peaks there."""
    from scipy.ndimage import gaussian_filter1d

    return gaussian_filter1d(np.diff(traces), width, mode="reflect")


def survey_slopes(traces: np.ndarray, rate: float) -> np.ndarray:
    """With a fixed smoothing, for use before the noise is known."""
    return slopes(traces, max(_SURVEY * rate / 1000, NARROWEST))


def _impulse_response(width: float) -> np.ndarray:
    half = round(5 * width) + 2
    return slopes(np.eye(1, 2 * half + 1, half), width)[0]


def _slope_noise(rises: np.ndarray, width: float) -> np.ndarray:
    """The standard deviation of each row of slopes, from its quieter bends, as if the noise were white."""
    impulse = _impulse_response(width)
    bends = np.quantile(np.abs(np.diff(rises)), 0.4, axis=1) / 0.5244  # that quantile of a normal's magnitude
    # A short trace may be quiet by chance.
    return np.maximum(bends, np.median(bends) / 2) * np.linalg.norm(impulse) / np.linalg.norm(np.diff(impulse))


def smoothing_width(traces: np.ndarray, rate: float) -> float:
    """The least smoothing that makes the upstrokes clear."""
    width, traces = NARROWEST, traces[:, : samples_in(SURVEYED, rate)]
    while (wider := width * np.sqrt(2)) <= min(_WIDEST * rate / 1000, traces.shape[1] / _WIDTHS):
        rises = slopes(traces, width)
        is_clear = rises.max(axis=1) >= _CLEAR * _slope_noise(rises, width)
        errors = upstrokes(traces, width, np.zeros(traces.shape[1], bool), 0).errors
        if np.mean(is_clear & (errors <= _SHARP * width)) > np.isfinite(errors).mean() / 2:
            break
        width = wider
    return width


def upstrokes(traces: np.ndarray, width: float, is_hidden: np.ndarray, weakest: float) -> Upstrokes:
    """By a parabola through the steepest slopes. A rise counts from the share `weakest` of the usual one."""
    is_hidden = is_hidden[1:] | is_hidden[:-1]
    if is_hidden.any():
        # A stimulus leaves the electrode polarised. Continued back into the blank, the decay has its peak there.
        following = np.where(is_hidden, len(is_hidden) - 1, np.arange(len(is_hidden)))
        steps = np.diff(traces)[:, np.minimum.accumulate(following[::-1])[::-1]]
        traces = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))
    rises = slopes(traces, width)
    noise = _slope_noise(rises, width)
    is_peak = np.tile(~is_hidden, (len(rises), 1))
    is_peak[:, 1:] &= rises[:, 1:] >= rises[:, :-1]
    is_peak[:, :-1] &= rises[:, :-1] >= rises[:, 1:]
    peaks = np.argmax(np.where(is_peak, rises, -np.inf), axis=1)
    inside = np.clip(peaks, 1, rises.shape[1] - 2)
    before, peak, behind = np.take_along_axis(rises, inside[:, None] + np.arange(-1, 2), axis=1).T
    bend, height = 2 * peak - before - behind, peak - np.median(rises, axis=1)
    is_found = (peaks == inside) & (bend > 0) & (height > _SIGNIFICANT * noise)
    if is_found.any():
        is_found &= height > weakest * np.median(height[is_found])
    bend = np.where(is_found, bend, np.nan)
    # The peak moves by the noise in the slopes' derivative over their curvature, which noise tends to exaggerate.
    impulse = _impulse_response(width)
    noise /= np.linalg.norm(impulse)
    curvature = np.maximum(bend - noise * np.linalg.norm(np.diff(impulse, 2)), bend / 2)
    errors = noise * np.linalg.norm(np.gradient(impulse)) / curvature
    errors = np.hypot(errors, _INTERPOLATION * bend / np.where(is_found, height, 1))
    return Upstrokes(peaks + 0.5 + (behind - before) / (2 * bend), errors, width)
