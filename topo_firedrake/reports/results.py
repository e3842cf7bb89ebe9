"""The figure of a result: which panels it has, and where."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from ..geometry.shape import Shape
from ..model.results import Inclusion, Map, Result
from . import captions
from .chances import chance_rows, draw_chance, draw_rivals
from .colours import ESTIMATE, THRESHOLD, colour_bar, evidence_scale
from .convergence import draw_convergence
from .drawing import closed, draw_body, draw_map, draw_tissue, is_wide, slice_name
from .inclusions import draw_centres, draw_close_up, draw_inclusions, draw_surfaces, number_inclusions
from .kinds import kinds_of
from .page import Row, add_panel, finish_page, labelled, new_page
from .pictures import BODY, PLAN, ROW, SLICE, SMALL, WIDE_PLAN, WIDE_ROW, Panel, pictures_of
from .signals import name_loops, source_entries
from .slices import PLANES, Slice, in_tissue

_START = "#7b3294"
# In inches.
_CLOSE_UP_ROW = 3.2
_CLOSE_UPS_IN_ROW = 4
# Slices through a curved shape pass this many radii within it.
_INWARDS = 0.2


def result_figure(result: Result, truth: Sequence[Shape]) -> Figure:
    if (own := pictures_of(result).figure(result, truth)) is not None:
        return own
    # The scores are for small round inclusions, and say nothing of recovered shapes.
    field = None if result.method == "shape" and result.inclusions else result._scene.evidence()
    extras, close_ups = pictures_of(result).extras(result), _close_ups(result, truth)
    beside = [*_convergence(result), *extras.beside]
    if len(close_ups) <= extras.close_ups:
        close_ups, beside = [], close_ups + beside
    rows = _joined(extras.rows, _rows(result, [width for width, _ in beside]))
    rows, chances = [*rows, *_close_up_rows(len(close_ups))], chance_rows(result)
    figure, places = new_page([*rows, *chances])
    first, taken = [], sum(len(widths) for _, widths in extras.rows)
    if extras.draw is not None:
        origin = slice_origin(result, field)[0] if result._scene.surface.dim == 3 else np.zeros(2)
        first = extras.draw(figure, places[:taken], truth, origin)
    panels = _draw_findings(figure, places[taken:], result, truth, field, beside, close_ups)
    if result.draws is not None:
        draw_chance(figure, places[-len(chances[0][1]) :], result._scene.surface, result.draws)
    if extras.rows and result._scene.surface.dim == 2:  # the plan is then one map among others
        panels[0].set_title("outlines" if field is None else "evidence")
    legends, notes = [labelled(first + panels), source_entries(extras.sources)], captions.notes(result, field)
    finish_page(figure, captions.title(result), legends, [*notes, *extras.notes], captions.warnings(result))
    return figure


def _draw_findings(
    figure: Figure,
    places: Sequence[SubplotSpec],
    result: Result,
    truth: Sequence[Shape],
    field: Map | None,
    beside: list[Panel],
    close_ups: list[Panel],
) -> list[Axes]:
    """The panels that every experiment has."""
    if result._scene.surface.dim == 2:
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
    number_inclusions(panels[0], [found.center for found in result.inclusions], kinds_of(result))
    if field is not None:
        bar = colour_bar(figure, evidence_scale(field), maps)
        if field.threshold and not result.inclusions:
            _draw_peak(bar, np.array([0.5, max(field.values.max(), 0)]))
    return panels


def _close_ups(result: Result, truth: Sequence[Shape]) -> list[Panel]:
    inclusions, surface = result.inclusions if result.method == "fit" else [], result._scene.surface
    names = ["close-up"] if len(inclusions) == 1 else [f"inclusion {index + 1}" for index in range(len(inclusions))]
    return [
        (SMALL, partial(draw_close_up, surface=surface, found=found, truth=truth, name=name, kind=kind))
        for found, name, kind in zip(inclusions, names, kinds_of(result), strict=False)
    ]


def _convergence(result: Result) -> list[Panel]:
    history = result.details.get("history")
    return [(SMALL, partial(draw_convergence, history=history))] if history else []


def _rows(result: Result, beside: list[float]) -> list[Row]:
    """The domain comes first, then the panels beside it, and in 3D the slices."""
    surface, slices = result._scene.surface, [SLICE] * len(PLANES)
    if surface.dim == 3:
        return [(ROW, [BODY, *beside]), (ROW, slices)] if beside else [(ROW, [BODY, *slices])]
    if is_wide(surface):
        return [(WIDE_ROW, [WIDE_PLAN]), (WIDE_ROW, beside)] if beside else [(WIDE_ROW, [WIDE_PLAN])]
    return [(ROW, [PLAN, *beside])] if beside else [(PLAN, [PLAN])]


def _joined(above: list[Row], findings: list[Row]) -> list[Row]:
    """A plan with nothing beside it joins the row above. Otherwise it keeps the width of the map above it."""
    height, (first, *others) = findings[0]
    if not above or first != PLAN:
        return above + findings
    ((top, widths),) = above
    if not others:
        return [(top, [*widths, PLAN])]
    stretch = max(1, (sum(widths) - first) / sum(others))
    return [*above, (height, [first, *(stretch * width for width in others)])]


def _close_up_rows(count: int) -> list[Row]:
    rows = -(-count // _CLOSE_UPS_IN_ROW)
    return [(_CLOSE_UP_ROW, [SMALL] * -(-count // rows)) for _ in range(rows)]


def draw_plan(ax: Axes, result: Result, truth: Sequence[Shape], field: Map | None) -> None:
    """A 2D domain with the field, the samples, the truth and the estimates."""
    scene = result._scene
    cut = Slice.plan(scene.surface)
    _draw_electrodes(ax, result)
    for curve in scene.start:
        ax.plot(*closed(curve), ":", color=_START, label="starting ellipse")
    _draw_slice(ax, cut, result, truth, field)
    if scene.measured is not None:
        name_loops(ax, scene)


def _draw_electrodes(ax: Axes, result: Result) -> None:
    pictures = pictures_of(result)
    pictures.draw_electrodes(ax, result._scene.samples, pictures.readings(result._scene))


def _draw_space(body: Axes, slices: Sequence[Axes], result: Result, truth: Sequence[Shape], field: Map | None) -> None:
    """The surface, and three slices through the first inclusion, or else through the nearest miss."""
    scene = result._scene
    kinds = kinds_of(result)
    draw_body(body, scene.surface)
    _draw_electrodes(body, result)
    if field is None:
        draw_surfaces(body, result.inclusions, scene.surface, kinds)
    else:
        draw_centres(body, result.inclusions, truth, kinds=kinds)
        _draw_miss(body, result, field, [0, 1, 2])
    draw_rivals(body, result)
    origin, where = slice_origin(result, field)
    for ax, axes in zip(slices, PLANES, strict=True):
        cut = Slice(scene.surface, origin, axes)
        _draw_slice(ax, cut, result, truth, field)
        ax.set_title(f"slice at {slice_name(cut)}\n{where}".strip())


def slice_origin(result: Result, field: Map | None) -> tuple[np.ndarray, str]:
    """Where the slices meet, and that in words."""
    if result.inclusions or field is None:
        return _within(result.inclusions[0]), "through inclusion 1" if len(result.inclusions) > 1 else ""
    if field.threshold:
        return field.points[field.values.argmax()], "through the highest score"
    return in_tissue(result._scene.surface, result.details["minimum"]["point"], field.points), "near the minimum"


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
    draw_inclusions(ax, cut, result.inclusions, truth, kinds=kinds_of(result))
    draw_rivals(ax, result, cut)
    pictures_of(result).finish_slice(ax, cut, result._scene.samples)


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
