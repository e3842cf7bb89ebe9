"""Readings that no tissue gives, found without a model and left out by name: spikes, and those at an amplifier's limit.

What takes a model to tell, such as a loose electrode, is for the noise model.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..model.measurements import Measurements, row_names
from ..model.warnings import Doubt

# A reading is a spike if it lies this many times further from the median than those of nine in ten rows do.
_FAR = 1000
# In a trace, a spike lasts less than half of this many frames. A running median keeps an upstroke just as it is.
_WINDOW = 5
# A spike leaves that median by the first multiple of what nine frames in ten do, and by the second share of a trace.
_ABOVE_NOISE, _OF_SPAN = 5, 0.1
# The extreme value is a limit if it occurs this many times as often as any of so many values next to it, and as all
# those within this share of the range together.
_PILED, _NEXT, _BAND = 3, 10, 0.01


def screened(data: Measurements) -> tuple[Measurements, list[str]]:
    """With NaN for the readings that are left out; and warnings that name them."""
    table = np.array(list(data.values.values()))
    spikes, rest = np.zeros(table.shape, bool), 0.0
    if data.times is not None:
        traces = list(_traces(data, table))
        spikes, rest = _spikes_in_traces(table, traces), float(np.median([table[own][0] for own in traces]))
    table, warnings = screened_values(table, data.name, partial(row_names, data), spikes, rest)
    if warnings:
        data = data._with(values=dict(zip(data.values, table, strict=True)))
    return data, warnings


def screened_values(
    values: np.ndarray,
    name: str,
    places: Callable[[np.ndarray], str],
    spikes: np.ndarray | bool = False,
    rest: float = 0,
) -> tuple[np.ndarray, list[str]]:
    """The same for an array of any shape, in which `places` names those that a mask picks.

    `spikes` are those known already. Readings at `rest` may all be alike, and are never taken as clipped.
    """
    distances = np.abs(values - np.nanmedian(values))
    peaks = np.fmax.reduce(np.atleast_2d(distances))  # patterns may leave one reading of each column, and the rest 0
    usual, warnings = np.nanquantile(peaks, 0.9, method="lower"), list[str]()
    if (spikes := spikes | (distances > (_FAR * usual or np.inf))).any():
        warnings.append(f"left out {spikes.sum()} spike(s) in {name}, far from all other readings: {places(spikes)}")
        values = np.where(spikes, np.nan, values)
    if (clipped := np.isin(values, limits := [own for own in _limits(values) if own != rest])).any():
        warnings.append(
            Doubt(
                f"left out {clipped.sum()} clipped readings in {name}, which are all exactly "
                f"{' or '.join(f'{own:g}' for own in limits)}: {places(clipped)}. Record with a wider range, and leave "
                "missing readings empty"
            )
        )
    return np.where(clipped, np.nan, values), warnings


def _limits(values: np.ndarray) -> Iterator[float]:
    """The lowest and the highest value, where readings pile up at them."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    for own, times in ((levels, counts), (levels[::-1], counts[::-1])) if len(levels) > _NEXT else ():
        in_band = times[1:][np.abs(own[1:] - own[0]) < _BAND * np.ptp(own)].sum()
        if times[0] >= _PILED * max(times[1 : 1 + _NEXT].max(), in_band):
            yield float(own[0])


def _traces(data: Measurements, table: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """The source and the rows of each trace that has any frames, in order of time."""
    assert data.times is not None
    places = data._layout()[1]
    order = np.lexsort([data.times, places])
    for rows in np.split(order, np.flatnonzero(np.diff(places[order])) + 1):
        for source, is_read in enumerate(~np.isnan(table[:, rows])):
            if is_read.any():
                yield source, rows[is_read]


def _spikes_in_traces(table: np.ndarray, traces: list[tuple[int, np.ndarray]]) -> np.ndarray:
    """Hampel's filter. The first and last frames have no window, and only need to stay near the trace's range."""
    spikes, traces = np.zeros(table.shape, bool), [own for own in traces if len(own[1]) > 2 * _WINDOW]
    if not traces:
        return spikes
    medians = [np.median(np.lib.stride_tricks.sliding_window_view(table[own], _WINDOW), axis=1) for own in traces]
    span, half = np.median([np.ptp(own) for own in medians]), _WINDOW // 2
    misses = []
    for trace, median in zip(traces, medians, strict=True):
        reach = max(span, np.ptp(median))
        expected = np.clip(table[trace], median.min() - reach, median.max() + reach)
        expected[half:-half] = median
        misses.append(np.abs(table[trace] - expected))
    usual = np.quantile(np.concatenate(misses), 0.9)
    for trace, own in zip(traces, misses, strict=True):
        spikes[trace] = own > max(_ABOVE_NOISE * max(usual, np.quantile(own, 0.9, method="lower")), _OF_SPAN * span)
    return spikes
