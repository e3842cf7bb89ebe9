"""The domain, its maps and its electrodes, which all figures show."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.contour import ContourSet, QuadContourSet
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Curve
from matplotlib.tri import Triangulation, TriContourSet
from mpl_toolkits.mplot3d import Axes3D

from ..formats.files import atomic
from ..geometry.surface import Surface
from ..model.results import Map
from .colours import LEFT_OUT, THRESHOLD, Scale
from .numerals import coordinates, number_axis
from .slices import Slice

AXES = "xyz"
# Samples from which dots would touch.
_MANY_SAMPLES = 100
# A domain that is this many times wider than high gets a row to itself.
_WIDE = 2
# No side of a 3D box is shorter than this share of the longest, so that the names of its axes stay apart.
_SHORTEST_SIDE = 0.4
# In points: the name of a 3D axis moves in by the room that is kept for numbers.
_NAME_PAD = -12
TISSUE = "0.93"


def save_figure(figure: Figure, path: Path) -> None:
    with atomic(path) as temporary:
        figure.savefig(temporary, dpi="figure", format="png")


def closed(curve: np.ndarray) -> np.ndarray:
    return np.vstack([curve, curve[:1]]).T


def filled(curves: Sequence[np.ndarray]) -> Curve:
    """What closed curves enclose. One that runs against the others is a hole."""
    return Curve.make_compound_path(*(Curve(closed(curve).T, closed=True) for curve in curves))


def is_wide(surface: Surface) -> bool:
    width, height = np.ptp(surface.vertices, axis=0)[:2]
    return bool(width > _WIDE * height)


def show(ax: Axes, cut: Slice, box: np.ndarray) -> None:
    """At least this box, to scale. The panel keeps its size, so that a thin domain leaves room for the text."""
    ax.use_sticky_edges, ax.ignore_existing_data_limits = False, True
    ax.update_datalim(box)
    ax.margins(0.04)
    ax.set_aspect("equal", adjustable="datalim")
    for axis, index in zip((ax.xaxis, ax.yaxis), cut.axes, strict=True):
        number_axis(axis, AXES[index], cut.surface.half_width)


def slice_name(cut: Slice) -> str:
    return f"{AXES[cut.normal]} = {coordinates(cut.origin[cut.normal], cut.surface.half_width)}"


def draw_tissue(ax: Axes, cut: Slice) -> PathPatch:
    """What the slice cuts, without its holes."""
    boundary = cut.boundary
    tissue = PathPatch(filled(cut.curves), facecolor=TISSUE, linewidth=0, zorder=0, gid="tissue")
    ax.add_artist(tissue)
    ax.add_collection(LineCollection(list(boundary.corners), colors="0.3", linewidths=1, capstyle="round"))
    return tissue


def draw_map(ax: Axes, cut: Slice, field: Map, scale: Scale) -> None:
    """The tissue filled with the field, and a line where that crosses its threshold."""
    tissue, rim = draw_tissue(ax, cut), cut.boundary.vertices
    if not len(rim):
        return
    if cut.surface.dim == 2:
        # The rim carries the colours out to the boundary.
        triangles, values = Triangulation(*np.vstack([field.points, rim]).T), np.append(field.values, field.at(rim))
        contours: Callable[..., ContourSet] = partial(TriContourSet, ax, triangles, values)
    else:
        across, up, values = cut.sampled(field)
        contours = partial(QuadContourSet, ax, across, up, values)
    colours = [scale.colours[0], *scale.colours, scale.colours[-1]]
    contours(filled=True, levels=scale.levels, colors=colours, extend="both").set_clip_path(tissue)
    if scale.threshold and values.min() < scale.threshold < values.max():
        contours(levels=[scale.threshold], colors=THRESHOLD, linewidths=1.2).set_clip_path(tissue)
        ax.plot([], [], color=THRESHOLD, linewidth=1.2, label="score at the threshold")


def draw_samples(ax: Axes, samples: np.ndarray, readings: np.ndarray | None = None) -> None:
    """Those with no reading from any source are crossed out."""
    is_out = np.zeros(len(samples), bool) if readings is None else np.isnan(readings).all(axis=0)
    size = 3 if len(samples) > _MANY_SAMPLES else 5
    ax.plot(*samples[~is_out].T, ".", color="0.15", markersize=size, label="electrodes")
    if is_out.any():
        ax.plot(*samples[is_out].T, "X", color=LEFT_OUT, markersize=8, markeredgecolor="white", label="left out")


def draw_body(ax: Axes3D, surface: Surface) -> None:
    """A see-through surface on 3D axes. Numbers would collide there, and the slices have them."""
    ax.computed_zorder = False  # marks inside the tissue stay in sight
    ax.plot_trisurf(*surface.vertices.T, triangles=surface.facets, color="#d9a79c", alpha=0.2, linewidth=0)
    low, high = surface.vertices.min(axis=0), surface.vertices.max(axis=0)
    sides = np.maximum(high - low, _SHORTEST_SIDE * 2 * surface.half_width)
    for name, middle, side in zip(AXES, (low + high) / 2, sides, strict=True):
        limits = middle - side / 2, middle + side / 2
        ax.set(**{f"{name}lim": limits, f"{name}ticks": [], f"{name}label": name})
        getattr(ax, f"{name}axis").labelpad = _NAME_PAD
    ax.set_box_aspect(sides)
    ax.set_title("surface and electrodes")
