"""The picture of what `extract` did: the beats that it found, their means with their marks, and what it dropped."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .page import Row, drawable, finish_page, labelled, new_page

# Up to _ALL leads get a panel each. Of more, only _SOME do, and up to _SOME_DROPPED of those are dropped leads.
_ALL, _SOME, _SOME_DROPPED = 16, 8, 2
_ACROSS, _MOST_SEQUENCES, _MOST_WARNINGS = 4, 4, 6
# In inches.
_WIDTH, _STRIP, _LEADS, _OVERVIEW = 12.0, 1.7, 1.75, 3.8
# More columns or rows than the page has pixels would only slow it.
_RESOLVED = 1500
# Colours span all but this share of the values at each end, so that a wrong one does not take them.
_OUTLYING = 0.01
# In square points: the most that a dot of a map takes, and all of them together, so that they seldom overlap.
_DOT_AREA, _ALL_DOTS_AREA = 60, 12_000
_TRACE, _MARK, _DROPPED, _LINES = "0.15", "#e66100", "#c1121f", ("#1b7837", "#1238c8", "#a0179b", "#8c510a")


@dataclass(frozen=True, eq=False)
class Recorded:
    """`values` are channels by samples, at `rate` Hz from `start` ms. `dropped` has the reasons by channel."""

    values: np.ndarray
    rate: float
    start: float
    names: Sequence[str]
    unit: str
    points: np.ndarray | None
    picture: tuple[int, int] | None
    dropped: Mapping[int, str]


@dataclass(frozen=True, eq=False)
class Averaged:
    """A mean beat, and the reading of each channel.

    Attributes
    ----------
    title : str
        What the `values` are.
    values, captions, marks : one for each channel
        The reading or NaN, that in words, and the time at which it was taken.
    traces : array (channels, n)
        At the `times`, in ms. Their 0 lies `origin` ms into the recording.
    lines : mapping of str to float
        Times that all channels share, by name.
    beats : array of int
        A sample in each beat that was averaged.
    """

    title: str
    values: np.ndarray
    captions: Sequence[str]
    traces: np.ndarray
    times: np.ndarray
    origin: float
    marks: np.ndarray
    lines: Mapping[str, float]
    beats: np.ndarray
    is_signed: bool = False


def extraction_figure(
    recorded: Recorded,
    means: Sequence[Averaged],
    dropped_beats: Mapping[int, str],
    summary: str,
    notes: Sequence[str],
    warnings: Sequence[str],
) -> Figure:
    shown, is_many = means[:_MOST_SEQUENCES], len(recorded.names) > _ALL
    picks = [_picked(own, recorded) if is_many else list(range(len(recorded.names))) for own in shown]
    overview = [_WIDTH] if recorded.points is None else [_WIDTH / 2] * 2
    rows: list[Row] = [(_STRIP, [_WIDTH])]
    for own in picks:
        rows += [(_OVERVIEW, overview)] * is_many
        rows += [(_LEADS, [_WIDTH / _ACROSS] * _ACROSS)] * math.ceil(len(own) / _ACROSS)
    figure, places = new_page(rows)
    panels = map(figure.add_subplot, places)
    _draw_strip(next(panels), recorded, means, dropped_beats)
    for mean, channels in zip(shown, picks, strict=True):
        if is_many:
            _draw_all(next(panels), mean)
        if is_many and recorded.points is not None:
            _draw_map(next(panels), recorded, recorded.points, mean)
        for channel in channels:
            _draw_lead(next(panels), recorded, mean, channel)
        for _ in range(-len(channels) % _ACROSS):
            next(panels).set_axis_off()
    notes = [*notes, *[f"Only the first {len(shown)} sequences are drawn."] * (len(means) > len(shown))]
    title = f"{summary[0].upper()}{summary[1:]}"
    finish_page(figure, title, [labelled(figure.axes)], notes, warnings[:_MOST_WARNINGS])
    return figure


def _picked(mean: Averaged, recorded: Recorded) -> list[int]:
    """From the lowest reading to the highest, and then some that were dropped, for different reasons."""
    dropped = list({reason: row for row, reason in recorded.dropped.items()}.values())[:_SOME_DROPPED]
    order = _by_value(mean)
    return [*_evenly(order, _SOME - len(dropped)).tolist(), *dropped]


def _by_value(mean: Averaged) -> np.ndarray:
    return np.argsort(mean.values)[: np.count_nonzero(~np.isnan(mean.values))]


def _evenly(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)]


def _draw_strip(ax: Axes, recorded: Recorded, means: Sequence[Averaged], dropped: Mapping[int, str]) -> None:
    """One strong channel as it was recorded. A long one shows as the band between its extremes."""
    rows = _by_value(means[0])
    channel = rows[np.nan_to_num(np.ptp(means[0].traces[rows], axis=1)).argmax()]
    trace, step = recorded.values[channel], max(recorded.values.shape[1] // _RESOLVED, 1)

    def seconds(samples: Sequence[int] | np.ndarray) -> np.ndarray:
        return recorded.start / 1e3 + np.asarray(samples) / recorded.rate

    starts = np.arange(0, len(trace), step)
    extremes = np.column_stack([np.fmin.reduceat(trace, starts), np.fmax.reduceat(trace, starts)])
    ax.plot(seconds(starts.repeat(2)), extremes.ravel(), color=_TRACE, lw=0.6)
    above: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "ls": "", "ms": 6}
    for number, (mean, colour) in enumerate(zip(means, cycle(_LINES), strict=False), 1):
        label = "averaged" if len(means) == 1 else f"averaged for beat{number}"
        ax.plot(seconds(mean.beats), np.full(len(mean.beats), 0.94), marker="v", color=colour, label=label, **above)
    for (reason, count), marker in zip(Counter(dropped.values()).items(), cycle("Xsd*"), strict=False):
        times = seconds([sample for sample, own in dropped.items() if own == reason])
        ax.plot(times, np.full(count, 0.06), marker=marker, color=_DROPPED, label=f"{count} dropped: {reason}", **above)
    ax.margins(0, 0.2)
    ax.set(xlabel="time (s)", ylabel=recorded.unit)
    _title(ax, f"{recorded.names[channel]:.40}, as recorded")


def _draw_lead(ax: Axes, recorded: Recorded, mean: Averaged, channel: int) -> None:
    """A dropped one shows as it was recorded in the first beat."""
    name = f"{recorded.names[channel]:.16}"
    if np.isnan(mean.values[channel]):
        samples = np.rint((mean.origin + mean.times) * recorded.rate / 1e3).astype(int)
        is_held = (samples >= 0) & (samples < recorded.values.shape[1])
        ax.plot(mean.times[is_held], recorded.values[channel, samples[is_held]], color=_DROPPED, lw=0.8)
        _title(ax, f"{name}: {recorded.dropped.get(channel, 'no reading')}"[:44], _DROPPED)
    else:
        trace, mark = mean.traces[channel], mean.marks[channel]
        ax.plot(mean.times, trace, color=_TRACE, lw=1)
        ax.plot(mark, np.interp(mark, mean.times, trace), "o", color=_MARK, ms=5, label="reading")
        _title(ax, f"{name}: {mean.captions[channel]}")
        if mean.is_signed:
            ax.axhline(0, color="0.7", lw=0.6, zorder=0)
    _draw_lines(ax, mean)
    ax.set_xlim(mean.times[0], mean.times[-1])
    ax.set_xlabel("ms", size=8, labelpad=0)
    ax.tick_params(labelsize=8)


def _draw_lines(ax: Axes, mean: Averaged) -> None:
    for (label, time), colour in zip(mean.lines.items(), _LINES, strict=False):
        ax.axvline(time, color=colour, lw=0.8, ls="--", label=label)


def _draw_all(ax: Axes, mean: Averaged) -> None:
    """A row for each channel, so that a mark off its deflection stands out."""
    rows = _evenly(_by_value(mean), _RESOLVED)
    traces = mean.traces[rows] - np.nanmin(mean.traces[rows], axis=1, keepdims=True)
    traces = traces / np.maximum(np.nanmax(traces, axis=1, keepdims=True), np.finfo(np.float32).tiny)
    extent = mean.times[0], mean.times[-1], -0.5, len(rows) - 0.5
    ax.imshow(traces, cmap="gray", aspect="auto", origin="lower", extent=extent)
    ax.plot(mean.marks[rows], np.arange(len(rows)), ".", color=_MARK, ms=1.5)
    _draw_lines(ax, mean)
    ax.set(xlabel="time (ms)", ylabel="channels, in the order of their readings", yticks=[])
    _title(ax, "Every mean beat, from its lowest (black) to its highest (white)")


def _draw_map(ax: Axes, recorded: Recorded, points: np.ndarray, mean: Averaged) -> None:
    low, high = np.nanquantile(mean.values, [_OUTLYING, 1 - _OUTLYING])
    low, high = (-max(-low, high), max(-low, high)) if mean.is_signed else (low, high)
    colours = "RdBu_r" if mean.is_signed else "viridis"
    if recorded.picture:
        right, top = points.max(axis=0) + points.min(axis=0)
        picture = mean.values.reshape(recorded.picture)
        drawn = ax.imshow(picture, colours, vmin=low, vmax=high, extent=(0, right, 0, top))
        ax.set_facecolor("0.85")
    else:
        (x, y), size = _flattened(ax, points).T, min(_DOT_AREA, _ALL_DOTS_AREA / len(points))
        drawn = ax.scatter(x, y, size, mean.values, cmap=colours, vmin=low, vmax=high, ec="0.5", lw=0.2)  # type: ignore[assignment]
        if (is_empty := np.isnan(mean.values)).any():
            ax.scatter(x[is_empty], y[is_empty], size / 2, _DROPPED, marker="x", lw=0.7, label="no reading")
        ax.set_aspect("equal")
    if not ax.get_xlabel():
        ax.set(xlabel="x (mm)", ylabel="y (mm)")
    ax.figure.colorbar(drawn, ax=ax, extend="both", shrink=0.9)
    _title(ax, mean.title)


def _flattened(ax: Axes, points: np.ndarray) -> np.ndarray:
    """Places in space as their front half and their back half, side by side."""
    if points.shape[1] == 2 or not np.ptp(points[:, 2]):
        return points[:, :2]
    x, y, z = points.T
    ax.set(xlabel="seen from −y, and from +y", ylabel="z (mm)", xticks=[])
    return np.column_stack([np.where(y <= np.median(y), x, 2 * x.max() + 0.1 * np.ptp(x) - x), z])


def _title(ax: Axes, words: str, colour: str = "black") -> None:
    ax.set_title(drawable(words), size=9, color=colour, parse_math=False)
