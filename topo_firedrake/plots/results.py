"""The figure of a result: which panels it has, and where."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from ..geometry.shape import Shape
from ..model.results import Inclusion, Map, Result, Scene
from . import captions
from .beat import ShownBeat, delay_scene, shown_beats
from .colours import ESTIMATE, THRESHOLD, colour_bar, evidence_scale
from .convergence import draw_convergence
from .drawing import closed, draw_body, draw_map, draw_samples, draw_tissue, is_wide, readings, show, slice_name
from .electrodes import box_with_names, draw_cut_electrodes, draw_electrodes
from .inclusions import draw_centres, draw_close_up, draw_inclusions, draw_surfaces, number_inclusions
from .kinds import kinds_of
from .page import Row, add_panel, finish_page, labelled, new_page
from .signals import draw_signals, draw_voltages, name_loops, source_entries
from .slices import PLANES, Slice, in_tissue
from .telling import delays

# A panel's width in inches, and what draws it.
Panel = tuple[float, Callable[[Axes], None]]

_START = "#7b3294"
# In inches: the heights of a row, of a wide domain's and of the close-ups', and the widths of each kind of panel.
_ROW, _WIDE_ROW, _CLOSE_UP_ROW = 4.4, 3.4, 3.2
_PLAN, _WIDE_PLAN, _BODY, _SLICE, _SIGNALS, _SMALL = 5.8, 11.0, 4.6, 4.4, 4.8, 3.6
# In inches: the height of a row with an activation map, and the width of the traces beside it.
_BEAT_ROW, _TRACES = 5.0, 8.4
_CLOSE_UPS_IN_ROW = 4
# Slices through a curved shape pass this many radii within it.
_INWARDS = 0.2


def result_figure(result: Result, truth: Sequence[Shape]) -> Figure:
    scene, beats = result._scene, list[ShownBeat]()
    if scene.beat is not None:
        delay = delays(scene)
        beats = shown_beats(result, delay)
        scene = delay_scene(scene, delay, beats)
    # Shapes have left the scores behind.
    field = None if result.method == "shape" and result.inclusions else scene.evidence()
    close_ups, beside = _close_ups(result, truth), _beside(result, scene)
    # The delays take the place of traces, unless a second map does.
    above = [beside.pop()] if len(beats) == 1 and not beats[0].names and scene.measured is not None else []
    if len(close_ups) <= 1 + len(above):
        close_ups, beside = [], close_ups + beside
    rows = _joined(_beat_rows(scene, beats, above), _rows(result, [width for width, _ in beside]))
    figure, places = new_page([*rows, *_close_up_rows(len(close_ups))])
    first = [ax for beat in beats for ax in _draw_beat(figure, places, beat, above, truth, field)]
    panels = _draw_findings(figure, places, result, truth, field, beside, close_ups)
    notes = captions.notes(result, field)
    if beats:
        notes.append(captions.beat_note(result, len(beats), len(beats[0].names)))
    legends = [labelled(first + panels), source_entries(scene.sources)]
    finish_page(figure, captions.title(result), legends, notes, captions.warnings(result))
    return figure


def _draw_beat(
    figure: Figure,
    places: list[SubplotSpec],
    beat: ShownBeat,
    above: Sequence[Panel],
    truth: Sequence[Shape],
    field: Map | None,
) -> list[Axes]:
    """It takes its places from the start of the list."""
    maps, panels, origin = [places.pop(0)], [], np.zeros(2)
    if beat.names:
        panels += beat.draw_traces(figure, places.pop(0))
    for _, draw in above:
        panels.append(add_panel(figure, places.pop(0)))
        draw(panels[-1])
    if beat.result._scene.surface.dim == 3:
        maps += [places.pop(0) for _ in PLANES]
        origin = _origin(beat.result, field)[0]
    return beat.draw_maps(figure, maps, truth, origin) + panels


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
        if result._scene.beat is not None:
            panels[0].set_title("outlines" if field is None else "evidence")
    else:
        body, count = figure.add_subplot(places[0], projection="3d"), len(beside) + len(PLANES) + len(close_ups)
        panels = [body, *(add_panel(figure, place) for place in places[1 : 1 + count])]
        maps = panels[1 + len(beside) :][: len(PLANES)]
        others = [ax for ax in panels[1:] if ax not in maps]
        _draw_space(body, maps, result, truth, field)
    for ax, (_, draw) in zip(others, beside + close_ups, strict=True):
        draw(ax)
    number_inclusions(
        panels[0], [found.center for found in result.inclusions], kinds_of(result.inclusions, result._scene)
    )
    if field is not None:
        bar = colour_bar(figure, evidence_scale(field), maps)
        if field.threshold and not result.inclusions:
            _draw_peak(bar, np.array([0.5, max(field.values.max(), 0)]))
    return panels


def _close_ups(result: Result, truth: Sequence[Shape]) -> list[Panel]:
    inclusions, surface = result.inclusions if result.method == "fit" else [], result._scene.surface
    names = ["close-up"] if len(inclusions) == 1 else [f"inclusion {index + 1}" for index in range(len(inclusions))]
    return [
        (_SMALL, partial(draw_close_up, surface=surface, found=found, truth=truth, name=name, kind=kind))
        for found, name, kind in zip(inclusions, names, kinds_of(inclusions, result._scene), strict=True)
    ]


def _beside(result: Result, scene: Scene) -> list[Panel]:
    panels: list[Panel] = []
    if history := result.details.get("history"):
        panels.append((_SMALL, partial(draw_convergence, history=history)))
    if scene.measured is not None:
        panels.append((_SIGNALS, partial(draw_signals, scene=scene)))
    if scene.currents is not None:
        panels.append((_SIGNALS, partial(draw_voltages, scene=scene)))
    return panels


def _rows(result: Result, beside: list[float]) -> list[Row]:
    """The domain comes first, then the panels beside it, and in 3D the slices."""
    surface, slices = result._scene.surface, [_SLICE] * len(PLANES)
    if surface.dim == 3:
        return [(_ROW, [_BODY, *beside]), (_ROW, slices)] if beside else [(_ROW, [_BODY, *slices])]
    if is_wide(surface):
        return [(_WIDE_ROW, [_WIDE_PLAN]), (_WIDE_ROW, beside)] if beside else [(_WIDE_ROW, [_WIDE_PLAN])]
    return [(_ROW, [_PLAN, *beside])] if beside else [(_PLAN, [_PLAN])]


def _beat_rows(scene: Scene, beats: Sequence[ShownBeat], above: Sequence[Panel]) -> list[Row]:
    """The maps come first, then the traces or what takes their place, and in 3D the slices."""
    if not beats:
        return []
    beside, slices = [_TRACES] if beats[0].names else [width for width, _ in above], [_SLICE] * len(PLANES)
    if scene.surface.dim == 3:
        return [(_BEAT_ROW, [_PLAN, *beside]), (_ROW, slices)] if beside else [(_ROW, [_BODY, *slices])]
    if is_wide(scene.surface):
        return [(_WIDE_ROW, [_WIDE_PLAN]), (_ROW, beside)] if beside else [(_WIDE_ROW, [_WIDE_PLAN])]
    return [(_BEAT_ROW, [_PLAN] * len(beats) + beside)]


def _joined(beat: list[Row], findings: list[Row]) -> list[Row]:
    """A plan with nothing beside it joins a beat's row. Otherwise it keeps the width of the map above it."""
    height, (first, *others) = findings[0]
    if not beat or first != _PLAN:
        return beat + findings
    ((top, widths),) = beat
    if not others:
        return [(top, [*widths, _PLAN])]
    stretch = max(1, (sum(widths) - first) / sum(others))
    return [*beat, (height, [first, *(stretch * width for width in others)])]


def _close_up_rows(count: int) -> list[Row]:
    rows = -(-count // _CLOSE_UPS_IN_ROW)
    return [(_CLOSE_UP_ROW, [_SMALL] * -(-count // rows)) for _ in range(rows)]


def draw_plan(ax: Axes, result: Result, truth: Sequence[Shape], field: Map | None) -> None:
    """A 2D domain with the field, the samples, the truth and the estimates."""
    scene = result._scene
    cut = Slice.plan(scene.surface)
    if scene.currents is None:
        draw_samples(ax, scene.samples, readings(scene))
    else:
        draw_electrodes(ax, scene.samples, scene.currents)
    for curve in scene.start:
        ax.plot(*closed(curve), ":", color=_START, label="start, from the fit")
    _draw_slice(ax, cut, result, truth, field)
    if scene.measured is not None:
        name_loops(ax, scene)


def _draw_space(body: Axes, slices: Sequence[Axes], result: Result, truth: Sequence[Shape], field: Map | None) -> None:
    """The surface, and three slices through the first inclusion, or else through the nearest miss."""
    scene = result._scene
    kinds = kinds_of(result.inclusions, scene)
    draw_body(body, scene.surface, scene.samples, readings(scene), scene.currents)
    if field is None:
        draw_surfaces(body, result.inclusions, scene.surface, kinds)
    else:
        draw_centres(body, result.inclusions, truth, kinds=kinds)
        _draw_miss(body, result, field, [0, 1, 2])
    origin, where = _origin(result, field)
    for ax, axes in zip(slices, PLANES, strict=True):
        cut = Slice(scene.surface, origin, axes)
        _draw_slice(ax, cut, result, truth, field)
        ax.set_title(f"slice at {slice_name(cut)}\n{where}".strip())


def _origin(result: Result, field: Map | None) -> tuple[np.ndarray, str]:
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
    scene = result._scene
    draw_inclusions(ax, cut, result.inclusions, truth, kinds=kinds_of(result.inclusions, scene))
    if scene.currents is not None:
        draw_cut_electrodes(ax, cut, scene.samples, scene.currents)
    show(ax, cut, cut.box if scene.currents is None else box_with_names(cut))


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
