"""The figure of a result: which panels it has, and where."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..geometry.shape import Shape
from ..model.results import Inclusion, Map, Result
from . import captions
from .colours import ESTIMATE, THRESHOLD, colour_bar, evidence_scale
from .convergence import draw_convergence
from .drawing import closed, draw_body, draw_map, draw_samples, draw_tissue, is_wide, show, slice_name
from .inclusions import draw_centres, draw_close_up, draw_inclusions, draw_surfaces
from .page import Row, add_panel, finish_page, labelled, new_page
from .signals import draw_signals, name_loops, source_entries
from .slices import PLANES, Slice, in_tissue
from .tags import draw_tags

# A panel's width in inches, and what draws it.
Panel = tuple[float, Callable[[Axes], None]]

_START = "#7b3294"
# In inches: the heights of a row, of a wide domain's and of the close-ups', and the widths of each kind of panel.
_ROW, _WIDE_ROW, _CLOSE_UP_ROW = 4.4, 3.4, 3.2
_PLAN, _WIDE_PLAN, _BODY, _SLICE, _SIGNALS, _SMALL = 5.8, 11.0, 4.6, 4.4, 4.8, 3.6
_CLOSE_UPS_IN_ROW = 4
# Slices through a curved shape pass this many radii within it.
_INWARDS = 0.2


def result_figure(result: Result, truth: Sequence[Shape]) -> Figure:
    scene = result._scene
    # Shapes have left the scores behind.
    field = None if result.method == "shape" and result.inclusions else scene.evidence()
    close_ups, beside = _close_ups(result, truth), _beside(result)
    if len(close_ups) == 1:
        close_ups, beside = [], close_ups + beside
    rows = [*_rows(result, [width for width, _ in beside]), *_close_up_rows(len(close_ups))]
    figure, places = new_page(rows)
    if scene.surface.dim == 2:
        panels = [add_panel(figure, place) for place in places[: 1 + len(beside) + len(close_ups)]]
        maps, others = panels[:1], panels[1:]
        draw_plan(panels[0], result, truth, field)
    else:
        body, count = figure.add_subplot(places[0], projection="3d"), len(beside) + len(PLANES) + len(close_ups)
        panels = [body, *(add_panel(figure, place) for place in places[1 : 1 + count])]
        maps = panels[1 + len(beside) :][: len(PLANES)]
        others = [ax for ax in panels[1:] if ax not in maps]
        _draw_space(body, maps, result, truth, field)
    for ax, (_, draw) in zip(others, beside + close_ups, strict=True):
        draw(ax)
    if len(result.inclusions) > 1:
        numbers = [str(number + 1) for number in range(len(result.inclusions))]
        draw_tags(panels[0], [found.center for found in result.inclusions], numbers, ESTIMATE)
    if field is not None:
        bar = colour_bar(figure, evidence_scale(field), maps)
        if field.threshold and not result.inclusions:
            _draw_peak(bar, np.array([0.5, max(field.values.max(), 0)]))
    legends = [labelled(panels), source_entries(scene.sources)]
    finish_page(figure, captions.title(result), legends, captions.notes(result, field), captions.warnings(result))
    return figure


def _close_ups(result: Result, truth: Sequence[Shape]) -> list[Panel]:
    inclusions, surface = result.inclusions if result.method == "fit" else [], result._scene.surface
    names = ["close-up"] if len(inclusions) == 1 else [f"inclusion {index + 1}" for index in range(len(inclusions))]
    return [
        (_SMALL, partial(draw_close_up, surface=surface, found=found, truth=truth, name=name))
        for found, name in zip(inclusions, names, strict=True)
    ]


def _beside(result: Result) -> list[Panel]:
    panels: list[Panel] = []
    if history := result.details.get("history"):
        panels.append((_SMALL, partial(draw_convergence, history=history)))
    if result._scene.measured is not None:
        panels.append((_SIGNALS, partial(draw_signals, scene=result._scene)))
    return panels


def _rows(result: Result, beside: list[float]) -> list[Row]:
    """The domain comes first, then the panels beside it, and in 3D the slices."""
    surface, slices = result._scene.surface, [_SLICE] * len(PLANES)
    if surface.dim == 3:
        return [(_ROW, [_BODY, *beside]), (_ROW, slices)] if beside else [(_ROW, [_BODY, *slices])]
    if is_wide(surface):
        return [(_WIDE_ROW, [_WIDE_PLAN]), (_WIDE_ROW, beside)] if beside else [(_WIDE_ROW, [_WIDE_PLAN])]
    return [(_ROW, [_PLAN, *beside])] if beside else [(_PLAN, [_PLAN])]


def _close_up_rows(count: int) -> list[Row]:
    rows = -(-count // _CLOSE_UPS_IN_ROW)
    return [(_CLOSE_UP_ROW, [_SMALL] * -(-count // rows)) for _ in range(rows)]


def draw_plan(ax: Axes, result: Result, truth: Sequence[Shape], field: Map | None) -> None:
    """A 2D domain with the field, the samples, the truth and the estimates."""
    scene = result._scene
    cut = Slice.plan(scene.surface)
    draw_samples(ax, scene.samples, scene.measured)
    for curve in scene.start:
        ax.plot(*closed(curve), ":", color=_START, label="start, from the fit")
    _draw_slice(ax, cut, result, truth, field)
    if scene.measured is not None:
        name_loops(ax, scene)


def _draw_space(body: Axes, slices: Sequence[Axes], result: Result, truth: Sequence[Shape], field: Map | None) -> None:
    """The surface, and three slices through the first inclusion, or else through the nearest miss."""
    scene = result._scene
    draw_body(body, scene.surface, scene.samples, scene.measured)
    if field is None:
        draw_surfaces(body, result.inclusions, scene.surface)
    else:
        draw_centres(body, result.inclusions, truth)
        _draw_miss(body, result, field, [0, 1, 2])
    if result.inclusions or field is None:
        origin, where = _within(result.inclusions[0]), "through inclusion 1" if len(result.inclusions) > 1 else ""
    elif field.threshold:
        origin, where = field.points[field.values.argmax()], "through the highest score"
    else:
        origin, where = in_tissue(scene.surface, result.details["minimum"]["point"], field.points), "near the minimum"
    for ax, axes in zip(slices, PLANES, strict=True):
        cut = Slice(scene.surface, origin, axes)
        _draw_slice(ax, cut, result, truth, field)
        ax.set_title(f"slice at {slice_name(cut)}\n{where}".strip())


def _within(found: Inclusion) -> np.ndarray:
    """Its centre, or a point near that if it curves around a cavity."""
    if found.surface is None or found.radius is None or found.contains(found.center[None])[0]:
        return found.center
    surface = found.surface_mesh()
    points = surface.centroids - _INWARDS * found.radius * surface.normals
    points = np.vstack([points[found.contains(points)], surface.vertices[:1]])
    return points[np.linalg.norm(points - found.center, axis=1).argmin()]


def _draw_slice(ax: Axes, cut: Slice, result: Result, truth: Sequence[Shape], field: Map | None) -> None:
    if field is None:
        draw_tissue(ax, cut)
    else:
        draw_map(ax, cut, field, evidence_scale(field))
        _draw_miss(ax, result, field, cut.axes)
    draw_inclusions(ax, cut, result.inclusions, truth)
    show(ax, cut, cut.box)


def _draw_miss(ax: Axes, result: Result, field: Map, axes: list[int]) -> None:
    """If there is no estimate, the point that came nearest to being one."""
    if result.inclusions:
        return
    if field.threshold:
        _draw_peak(ax, field.points[field.values.argmax(), axes])
    else:
        point = result.details["minimum"]["point"][axes]
        ax.plot(*point, "x", color=ESTIMATE, markersize=10, markeredgewidth=2, label="minimum (rejected)")


def _draw_peak(ax: Axes, point: np.ndarray) -> None:
    ax.plot(*point, "D", color="white", markeredgecolor=THRESHOLD, markeredgewidth=1.6, zorder=4, label="highest score")
