"""Electrodes through which currents are driven: where they are, which are used, and in what order."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..geometry.surface import Surface
from ..limits import TINY
from ..model.results import CurrentsScene
from .page import drawable
from .slices import Slice
from .tags import draw_outer_tags

_USED, _UNUSED = "0.15", "0.7"
# What there is room for: electrodes with a name on a plan and on a body, and the letters of a name.
_NAMED, _NAMED_IN_SPACE, _LETTERS = 8, 4, 9
# Electrodes from which full-sized marks would touch.
_MANY = 64
# A plan reaches this share of the half-width further, so that the names can lie outside the domain.
_ROOM_FOR_NAMES = 0.13


def draw_electrodes(ax: Axes, centres: np.ndarray, currents: CurrentsScene) -> None:
    """On a plan or on 3D axes. A few have their labels."""
    _draw_marks(ax, centres, currents.is_used)
    named = _named(len(centres), _NAMED if centres.shape[1] == 2 else _NAMED_IN_SPACE)
    draw_outer_tags(ax, list(centres[named]), [_short(currents.labels[index]) for index in named], _USED)


def draw_cut_electrodes(ax: Axes, cut: Slice, centres: np.ndarray, currents: CurrentsScene) -> None:
    """On a plan, each one's stretch of the boundary; in a slice, a mark for each that it passes through."""
    if cut.surface.dim == 3:
        is_cut = np.abs(centres - cut.origin)[:, cut.normal] <= currents.width / 2
        _draw_marks(ax, centres[is_cut][:, cut.axes], currents.is_used[is_cut])
        return
    for is_own, colour in (currents.is_used, _USED), (~currents.is_used, _UNUSED):
        pieces = [piece for centre in centres[is_own] for piece in _within(cut.surface, centre, currents.width / 2)]
        ax.add_collection(LineCollection(pieces, colors=colour, linewidths=3, capstyle="butt", zorder=1.9))


def box_with_names(cut: Slice) -> np.ndarray:
    """A slice of a body shows no names."""
    room = _ROOM_FOR_NAMES * cut.surface.half_width if cut.surface.dim == 2 else 0
    return cut.box + np.array([[-room], [room]])


def _draw_marks(ax: Axes, centres: np.ndarray, is_used: np.ndarray) -> None:
    size = 3.5 if len(centres) > _MANY else 5.5
    for is_own, face, label in (is_used, _USED, "electrodes"), (~is_used, "white", "unused electrodes"):
        if is_own.any():
            ax.plot(*centres[is_own].T, "o", color=_USED, markerfacecolor=face, markersize=size, label=label)


def _named(count: int, most: int) -> list[int]:
    """Evenly through the list, and the second, which shows the way that it runs."""
    return sorted({*range(0, count, -(-count // most)), min(1, count - 1)})


def _short(label: str) -> str:
    """Cut in the middle, since labels tend to differ at their ends."""
    label, half = drawable(label), (_LETTERS - 1) // 2
    return label if len(label) <= _LETTERS else f"{label[:half]}…{label[-half:]}"


def _within(boundary: Surface, centre: np.ndarray, reach: float) -> np.ndarray:
    """The parts of the boundary's segments that lie this near to the centre."""
    starts, steps = boundary.corners[:, 0], boundary.corners[:, 1] - boundary.corners[:, 0]
    squares = np.sum(steps**2, axis=1) + TINY
    nearest = np.sum((centre - starts) * steps, axis=1) / squares
    left = reach**2 - np.sum((starts + nearest[:, None] * steps - centre) ** 2, axis=1)
    ends = np.clip(nearest[:, None] + np.outer(np.sqrt(np.maximum(left, 0) / squares), [-1, 1]), 0, 1)
    return (starts[:, None] + ends[..., None] * steps[:, None])[ends[:, 0] < ends[:, 1]]
