"""Curves in the plane, and closest points on an ellipse or ellipsoid."""

import numpy as np

from .points import ROUNDING

# Enough points along half an ellipse for the nearest to bracket the minimum, and halvings to reach rounding from there.
_BRACKETS, _HALVINGS = 33, 50


def along(curve: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """The points at these fractions of a closed polyline's length."""
    closed = np.vstack([curve, curve[:1]])
    length = np.append(0, np.cumsum(np.linalg.norm(np.diff(closed, axis=0), axis=1)))
    return np.column_stack([np.interp(fractions % 1 * length[-1], length, column) for column in closed.T])


def evenly_along(curve: np.ndarray, count: int) -> np.ndarray:
    return along(curve, np.arange(count) / count)


def crosses_itself(curve: np.ndarray) -> bool:
    """Whether two edges of a closed polyline that are not neighbours meet."""
    start = curve @ [1, 1j]
    end = np.roll(start, -1)
    sides = [((ends - start[:, None]) * np.conj(end - start)[:, None]).imag for ends in (start, end)]
    straddles = np.sign(sides[0]) * np.sign(sides[1]) <= 0
    low, high = np.minimum(curve, np.roll(curve, -1, axis=0)), np.maximum(curve, np.roll(curve, -1, axis=0))
    boxes_meet = (low[:, None] <= high).all(axis=2)
    meet = np.triu(straddles & straddles.T & boxes_meet & boxes_meet.T, 2)
    meet[0, -1] = False
    return bool(meet.any())


def on_arc(points: np.ndarray, axes: tuple[float, ...], first: float, last: float) -> np.ndarray:
    """The closest points of (a cos t, b sin t) for first <= t <= last, by bisection on the distance's slope."""
    (a, b), (x, y) = axes, points.T
    trial, step = np.linspace(first, last, _BRACKETS, retstep=True)
    nearest = trial[np.hypot(x[:, None] - a * np.cos(trial), y[:, None] - b * np.sin(trial)).argmin(axis=1)]
    low, high = np.maximum(nearest - step, first), np.minimum(nearest + step, last)
    for _ in range(_HALVINGS):
        t = (low + high) / 2
        rising = (b * b - a * a) * np.sin(t) * np.cos(t) + a * x * np.sin(t) - b * y * np.cos(t) > 0
        low, high = np.where(rising, low, t), np.where(rising, t, high)
    return np.column_stack([a * np.cos(low), b * np.sin(low)])


def on_ellipsoid(points: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """The closest points of an ellipsoid, in the first octant. They are a² p / (a² + t), for a t found by bisection."""
    points, excess = np.maximum(points, ROUNDING * axes), axes**2 - axes.min() ** 2
    # The bounds are on t + the least a², which can be tiny, so they are halved in its logarithm.
    low, high = (axes * points)[:, axes.argmin()], np.linalg.norm(axes * points, axis=1)
    for _ in range(_HALVINGS):
        middle = np.sqrt(low * high)
        is_outside = np.linalg.norm(axes * points / (excess + middle[:, None]), axis=1) > 1
        low, high = np.where(is_outside, middle, low), np.where(is_outside, high, middle)
    return axes**2 * points / (excess + low[:, None])
