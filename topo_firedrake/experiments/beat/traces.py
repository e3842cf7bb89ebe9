"""Potentials at even steps from time 0, along the last axis."""

import numpy as np

from ...limits import TINY
from ...model.beat import ACTIVATED

# A trace that stays low, as on a lesion, is timed at this share of its peak, so that its arrival changes smoothly.
_OF_PEAK = 0.8


def arrivals(traces: np.ndarray, step: float, of_peak: float = _OF_PEAK) -> np.ndarray:
    """When each first rises through the level of activation."""
    level = np.minimum(ACTIVATED, of_peak * traces.max(axis=-1, keepdims=True))
    after = np.maximum((traces >= level).argmax(axis=-1, keepdims=True), 1)
    low, high = (np.take_along_axis(traces, index, -1) for index in (after - 1, after))
    return step * (after - np.clip((high - level) / (high - low + TINY), 0, 1))[..., 0]


def cubic_weights(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For places in units of a spacing: the four nearest whole numbers, and Lagrange's weights, along a new axis."""
    below = np.floor(places)
    x = places - below
    inner, outer = x * (1 - x), (1 + x) * (2 - x)
    weights = np.stack([inner * (x - 2) / 6, outer * (1 - x) / 2, outer * x / 2, -inner * (1 + x) / 6], axis=-1)
    return below.astype(int)[..., None] + np.arange(-1, 3), weights


def sampled(traces: np.ndarray, step: float, times: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
    """Each trace at its own times; or, with `rows`, one of them at each time. Beyond its ends a trace stays level."""
    count = traces.shape[-1]
    if rows is None:
        rows = np.arange(traces.size // count).reshape(*traces.shape[:-1], 1)
    indices, weights = cubic_weights(np.clip(times / step, -1, count))
    return np.einsum("...k,...k->...", traces.take(rows[..., None] * count + np.clip(indices, 0, count - 1)), weights)
