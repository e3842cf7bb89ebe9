"""The figure of activation maps: each beat's measured and fitted isochrones and its residual; and the speed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...geometry.points import ROUNDING
from ...geometry.shape import Shape
from ...geometry.trees import search_tree
from ...model.results import Map, Result
from ...reports import captions
from ...reports.bullseye import BULLSEYE, draw_bullseye
from ...reports.chances import chance_rows, draw_chance, draw_rivals
from ...reports.colours import Scale, chance_scale, colour_bar, time_scale
from ...reports.drawing import draw_samples, draw_tissue, slice_name
from ...reports.inclusions import draw_centres, draw_inclusions, number_inclusions
from ...reports.isochrones import paint_slice, paint_surface, times_at
from ...reports.page import add_panel, drawable, finish_page, labelled, new_page
from ...reports.pictures import ROW, SLICE, InMillimetres, show_in_mm
from ...reports.results import slice_origin
from ...reports.slices import PLANES, Slice
from ...reports.views import View

if TYPE_CHECKING:
    from .scene import MapScene

# So many beats have a row of their own.
_BEATS = 5
# A measured map reaches this many spacings from a reading. With more readings than the second number, none is marked.
_REACH, _MARKED = 1.5, 600
# The most steps between the colours of a residual or a speed; and the share of the residuals that those span.
_BANDS, _SHOWN = 10, 0.99
# In square points: all readings' dots together, and the largest dot.
_INK, _DOT = 30_000, 40
# The lattice of a speed in a slice.
_LATTICE = 300


class MapStyle(InMillimetres):
    excitations = "beats"


@dataclass(frozen=True, eq=False)
class MapPictures(MapStyle):
    maps: "MapScene"

    def figure(self, result: Result, truth: Sequence[Shape]) -> Figure:
        surface, beats = result._scene.surface, result._scene.sources[:_BEATS]
        origin = slice_origin(result, result._scene.evidence())[0]
        views: Sequence[View | None] = View.both(surface, origin) if surface.dim == 3 else [None]
        planes = PLANES[: 3 if surface.dim == 3 else 1] if surface.rank == surface.dim else ()
        cuts = [Slice(surface, origin, axes) for axes in planes]
        width = SLICE * (0.75 if surface.dim == 3 else 1.1)
        rows = [(0.85 * width, [width] * 3 * len(views))] * len(beats) + [(ROW, [1.2 * SLICE] * len(cuts or views))]
        chances = chance_rows(result) if cuts else rows[-1:] * (result.draws is not None)
        figure, places = new_page([*rows, *chances, *[(ROW, [BULLSEYE])] * ("segments" in result.details)])
        if "segments" in result.details:
            draw_bullseye(figure, figure.add_subplot(places.pop()), result)
        panels = [add_panel(figure, own) for own in places[: sum(len(widths) for _, widths in rows)]]
        for beat in range(len(beats)):
            self._draw_beat(figure, panels[3 * len(views) * beat :][: 3 * len(views)], views, beat, result, truth)
        self._draw_speeds(figure, panels[-len(cuts or views) :], cuts or [own for own in views if own], result, truth)
        if result.draws is not None and cuts:
            draw_chance(figure, places[len(panels) :], surface, result.draws)
        elif result.draws is not None:
            last, scale = [add_panel(figure, own) for own in places[len(panels) :]], chance_scale(1)
            field = Map("chance", surface.vertices, result.draws.chance(surface.vertices))
            for ax, view in zip(last, filter(None, views), strict=True):
                paint_surface(ax, view, field, scale, has_lines=False)
            colour_bar(figure, scale, last)
        notes = [*captions.notes(result, None), self.maps.lines(result)[0] + " Lengths are in mm."]
        if views[0] is not None:
            notes.append(f"Each pair shows the side that is {views[0].name}, and the other one.")
        if len(result._scene.sources) > len(beats):
            notes.append(f"These are the first {len(beats)} beats; fields.vtu has all.")
        finish_page(figure, captions.title(result), [labelled(panels)], notes, captions.warnings(result))
        return figure

    def _draw_beat(
        self,
        figure: Figure,
        panels: list[Axes],
        views: Sequence[View | None],
        beat: int,
        result: Result,
        truth: Sequence[Shape],
    ) -> None:
        survey, mesh, name = self.maps.fields.model.survey, self.maps.fields.on_mesh, result._scene.sources[beat]
        times, residual = self.maps.measured[beat], self.maps.residual[beat]
        fitted = Map("fitted", mesh.points, mesh.fields[f"fitted T {name}"])
        measured = _between(Map("measured", survey.points, times), survey.coarse.mesh.points)
        blank = Map("residual", measured.points, np.nan * measured.values)
        scale = replace(time_scale(Map("", survey.points, times)), label="activation time (ms)")
        fitted = replace(fitted, values=fitted.values.clip(scale.levels[0], scale.levels[-1]))
        signed = _signed_scale(float(np.nanquantile(np.abs(residual), _SHOWN)))
        sites = np.array([result.details["sites"][name], *result.details["later_sites"].get(name, ())])
        for index, view in enumerate(views):
            left, middle, right = panels[index :: len(views)]
            _draw_dots(right, view, survey.points, residual, signed)
            if len(times) <= _MARKED:
                is_out = np.isnan(residual) & _sees(view, survey.points)
                _draw_dots(left, view, survey.points, times, scale)
                draw_samples(right, _flat(view, survey.points[is_out]), residual[None, is_out])
            for place in _flat(view, sites[_sees(view, sites)]):
                middle.plot(*place, "*", color="white", markeredgecolor="black", markersize=13, label="site", zorder=4)
            for ax, field in (left, measured), (middle, fitted), (right, blank):
                _paint(ax, view, field, scale, result, truth if ax is middle else None)
                ax.set_title(f"{drawable(name)[:24]}: {field.name}", parse_math=False)
        colour_bar(figure, scale, panels[: 2 * len(views)])
        colour_bar(figure, signed, panels[2 * len(views) :])

    def _draw_speeds(
        self, figure: Figure, panels: list[Axes], shown: Sequence[Slice | View], result: Result, truth: Sequence[Shape]
    ) -> None:
        fields = self.maps.fields
        ticks = np.array(MaxNLocator(_BANDS).tick_values(0, 1.01 * fields.model.conditions.speeds.max()))
        colours = colormaps["YlGnBu_r"](np.linspace(0.1, 0.95, len(ticks) - 1))
        label = "speed" + " in the fastest direction" * (len(fields.model.conditions.speeds) > 1)
        scale = Scale(f"{label} (m/s)", ticks, colours, ticks.tolist())
        for ax, own in zip(panels, shown, strict=True):
            if isinstance(own, View):
                _draw_near_centres(ax, own, result, truth)
                field = Map(label, fields.on_mesh.points, fields.on_mesh.fields["speed"])
                paint_surface(ax, own, field, scale, has_lines=False)
                ax.set_title(f"{label},\n{own.name}")
                continue
            tissue = draw_tissue(ax, own)
            if len(own.boundary.vertices):
                across, up, places = own.lattice(_LATTICE)
                speeds = fields.speeds(places).reshape(across.shape)
                ax.contourf(across, up, speeds, scale.levels, colors=scale.colours, zorder=0.5).set_clip_path(tissue)
            draw_inclusions(ax, own, result.inclusions, truth, is_on_colours=True)
            draw_rivals(ax, result, own)
            number_inclusions(ax, [found.center[own.axes] for found in result.inclusions])
            show_in_mm(ax, own)
            ax.set_title(label if len(shown) == 1 else f"{label}, slice at {slice_name(own)}")
        colour_bar(figure, scale, panels)
        if len(shown) == 1:  # alone in its row, it would stretch across the page
            panels[0].set(adjustable="box", anchor="C")


def _sees(view: View | None, points: np.ndarray) -> np.ndarray:
    return np.ones(len(points), bool) if view is None else view.sees(points)


def _flat(view: View | None, points: np.ndarray) -> np.ndarray:
    return points if view is None else view.flat(points)


def _between(readings: Map, places: np.ndarray) -> Map:
    """Interpolated where readings are near, and else NaN."""
    is_read = ~np.isnan(readings.values)
    readings = replace(readings, points=readings.points[is_read], values=readings.values[is_read])
    tree = search_tree(readings.points)
    is_near = tree.query(places)[0] < _REACH * np.median(tree.query(readings.points, 3)[0][:, -1])
    return Map(readings.name, places, np.where(is_near, times_at(readings, places), np.nan))


def _paint(
    ax: Axes, view: View | None, field: Map, scale: Scale, result: Result, truth: Sequence[Shape] | None
) -> None:
    """With the inclusions, unless there is no `truth`."""
    if view is not None:
        if truth is not None:
            _draw_near_centres(ax, view, result, truth)
        return paint_surface(ax, view, field, scale)
    cut = Slice.plan(result._scene.surface)
    tissue = draw_tissue(ax, cut)
    if truth is not None:
        draw_inclusions(ax, cut, result.inclusions, truth, is_on_colours=True)
    show_in_mm(ax, cut)
    return paint_slice(ax, cut, field, scale, tissue)


def _draw_near_centres(ax: Axes, view: View, result: Result, truth: Sequence[Shape]) -> None:
    """Those in the half of the body that faces the eye."""
    least = result._scene.surface.enclosed_centroid @ view.direction - ROUNDING * view.surface.half_width
    found = [own for own in result.inclusions if own.center @ view.direction > least]
    draw_centres(ax, found, [own for own in truth if own.bounds.mean(axis=0) @ view.direction > least], view.flat)


def _signed_scale(reach: float) -> Scale:
    """Red is later than fitted."""
    ticks = np.array(MaxNLocator(_BANDS, steps=[1, 2, 5, 10], symmetric=True).tick_values(-(reach or 1), reach or 1))
    colours = colormaps["RdBu_r"](np.linspace(0, 1, len(ticks) - 1))
    return Scale("measured − fitted (ms)", ticks, colours, ticks.tolist(), extend="both")


def _draw_dots(ax: Axes, view: View | None, points: np.ndarray, values: np.ndarray, scale: Scale) -> None:
    is_shown = ~np.isnan(values) & _sees(view, points)
    colours = scale.colours[np.searchsorted(scale.levels, values[is_shown]).clip(1, len(scale.colours)) - 1]
    size, edge = min(_INK / len(points), _DOT), 0.4 * (len(points) <= _MARKED)
    across, up = _flat(view, points[is_shown]).T
    ax.scatter(across, up, s=size, c=colours, linewidths=edge, edgecolors="0.15", zorder=2)
