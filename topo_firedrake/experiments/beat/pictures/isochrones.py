"""Bands and lines of equal activation time, with their numbers."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.contour import ContourSet
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from ....geometry.trees import search_tree
from ....reports.colours import Scale
from ....reports.numerals import power_for, tick_text

_LINE = "0.2"
# As shares of the half-width: the room between a number and all else, at least and where it is ample.
_LEAST_CLEAR, _CLEAR = 0.045, 0.14
# Two numbers lie this share of the half-width apart for each digit, and short ones as far as those of three.
_DIGIT_ROOM, _FEWEST_DIGITS = 0.057, 3

Contours = Callable[..., ContourSet]
Depth = Callable[[np.ndarray], np.ndarray]


def draw_bands(contours: Contours, scale: Scale, tissue: Patch) -> None:
    contours(filled=True, levels=scale.levels, colors=scale.colours, zorder=0.5).set_clip_path(tissue)


def draw_isochrones(ax: Axes, contours: Contours, scale: Scale, tissue: Patch, depth: Depth, half_width: float) -> None:
    """Those at the scale's ticks are bolder, and have numbers that keep clear of what the panel already has."""
    contours(levels=scale.levels[1::2], colors=_LINE, linewidths=0.3, linestyles="-", zorder=1).set_clip_path(tissue)
    lines = contours(levels=scale.ticks, colors=_LINE, linewidths=0.7, linestyles="-", zorder=1)
    lines.set_clip_path(tissue)
    _number(ax, lines, depth, half_width)


def _number(ax: Axes, lines: ContourSet, depth: Depth, half_width: float) -> None:
    """In a row where they can be. Matplotlib's own would also lie in holes and on the inclusions."""
    marks = np.vstack([np.empty((0, 2)), *(line.get_xydata() for line in ax.lines)])
    marks = marks[np.isfinite(marks).all(axis=1)]
    power, taken = power_for(max(map(abs, lines.levels))), np.empty((0, 2))
    names = [tick_text(level, power) for level in lines.levels]
    apart = _DIGIT_ROOM * half_width * max(_FEWEST_DIGITS, *map(len, names))
    for name, pieces in zip(names, lines.allsegs, strict=True):
        if not (pieces := [piece for piece in pieces if len(piece) > 2]):
            continue
        points = np.vstack([piece[1:-1] for piece in pieces])
        tangents = np.vstack([piece[2:] - piece[:-2] for piece in pieces])
        room = _distances(points, marks)
        is_free = (room > _LEAST_CLEAR * half_width) & (_distances(points, taken) > apart)
        clearance = np.minimum(depth(points), room) * is_free
        if clearance.max() <= 0:
            continue
        (best,) = np.nonzero(clearance >= min(clearance.max(), _CLEAR * half_width))
        index = best[_distances(points[best], taken[-1:]).argmin() if len(taken) else clearance[best].argmax()]
        angle = (np.degrees(np.arctan2(*tangents[index, ::-1])) + 90) % 180 - 90
        x, y = points[index]
        text = ax.text(x, y, name, size=8, rotation=angle, ha="center", va="center", gid="isochrone")
        text.set(rotation_mode="anchor", in_layout=False, path_effects=[withStroke(linewidth=2.5, foreground="white")])
        taken = np.vstack([taken, points[index]])


def _distances(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    return search_tree(others).query(points)[0] if len(others) else np.full(len(points), np.inf)
