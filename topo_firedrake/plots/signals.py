"""The panel that compares the measured signal with the fitted one."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..geometry.loops import Loop, sampled_loops
from ..model.results import Scene

# What the legend has room for: sources, and their letters; and the loops that have room for a name.
_NAMED_SOURCES, _LETTERS, _NAMED_LOOPS = 8, 24, 6
# The room between two loops, as a share of the length of all.
_BETWEEN_LOOPS = 0.03


def number_loops(ax: Axes, scene: Scene) -> None:
    """On the domain's plan, the numbers that the loops have in the panel of signals, where each starts."""
    loops = sampled_loops(scene.surface, scene.samples)
    for number, loop in enumerate(loops if 1 < len(loops) <= _NAMED_LOOPS else [], 1):
        ax.annotate(str(number), scene.samples[loop.samples[0]], (4, 2), textcoords="offset points", fontsize="small")


def draw_signals(ax: Axes, scene: Scene) -> None:
    """In 2D along the boundary; in 3D, where samples have no order, one against the other."""
    assert scene.measured is not None and scene.fitted is not None
    if scene.surface.dim == 2:
        handles = _along_boundary(ax, sampled_loops(scene.surface, scene.samples), scene.measured, scene.fitted)
    else:
        handles = [_dots(ax, fitted, measured) for measured, fitted in zip(scene.measured, scene.fitted, strict=True)]
        ax.axline((0, 0), slope=1, color="0.4", linewidth=1)
        ax.set(xlabel="fitted", title="measured against fitted")
    ax.set_ylabel("change from healthy tissue")
    ax.ticklabel_format(scilimits=(-2, 4))
    named = handles[:_NAMED_SOURCES]
    box = ax.legend(named, ["?"] * len(named), markerscale=3, fontsize="small", ncols=2)
    for text, name in zip(box.get_texts(), scene.sources, strict=False):
        text.set(text=name[:_LETTERS], parse_math=False)


def _dots(ax: Axes, across: np.ndarray, up: np.ndarray) -> Line2D:
    return ax.plot(across, up, ".", markersize=3.5, alpha=0.5)[0]


def _along_boundary(ax: Axes, loops: list[Loop], measured: np.ndarray, fitted: np.ndarray) -> list[Line2D]:
    """The loops lie side by side. A line joins only neighbours that both have a reading."""
    lengths, places = np.array([loop.length for loop in loops]), np.empty(measured.shape[1])
    starts = np.cumsum([0, *(lengths[:-1] + _BETWEEN_LOOPS * lengths.sum())])
    for loop, start in zip(loops, starts, strict=True):
        places[loop.samples] = start + loop.distances
    handles = [_dots(ax, places, row) for row in measured]
    for handle, curve in zip(handles, np.where(np.isnan(measured), np.nan, fitted), strict=True):
        for loop in loops:
            across, up = (np.insert(values[loop.samples], loop.gaps(), np.nan) for values in (places, curve))
            missing = np.isnan(np.pad(up, 1, constant_values=np.nan))
            alone = (missing[:-2] & missing[2:]).tolist()
            ax.plot(across, up, color=handle.get_color(), linewidth=1.4, zorder=3, marker="_", markevery=alone)
    ax.set(xlabel="distance along the boundary, anticlockwise from the right")
    ax.set_title("measured (dots) and fitted (lines)")
    if len(loops) > 1:
        _mark_loops(ax, loops, starts)
    return handles


def _mark_loops(ax: Axes, loops: list[Loop], starts: np.ndarray) -> None:
    for loop, start in zip(loops[1::2], starts[1::2], strict=True):
        ax.axvspan(start, start + loop.length, color="0.93", zorder=0)
    if len(loops) <= _NAMED_LOOPS:
        names = ["loop 1", *map(str, range(2, len(loops) + 1))]
        above = ax.secondary_xaxis("top")
        above.set_xticks(starts + [loop.length / 2 for loop in loops], names, fontsize="small")
        above.tick_params(length=0)
