"""The figure of ST shifts: the potentials at the electrodes, and the chance of ischemia on and through the wall."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...geometry.shape import Shape
from ...model.results import Result
from ...reports import captions
from ...reports.bullseye import BULLSEYE, draw_bullseye
from ...reports.chances import draw_rivals
from ...reports.colours import Scale, chance_scale, colour_bar
from ...reports.drawing import TISSUE, draw_body, draw_samples, draw_tissue, slice_name
from ...reports.inclusions import draw_centres, draw_inclusions, number_inclusions
from ...reports.numerals import coordinates
from ...reports.page import add_panel, drawable, finish_page, labelled, new_page
from ...reports.pictures import ROW, SLICE, InMillimetres, show_in_mm
from ...reports.results import slice_origin
from ...reports.slices import PLANES, Slice
from ...reports.views import View

if TYPE_CHECKING:
    from .scene import ShiftScene

# A map needs this many electrodes. Up to this many bars have room for their names.
_FEWEST = 20
# The most steps between a map's colours; and the share of its width below which it is a ring with no height.
_BANDS, _RING = 20, 0.01
# The light on the wall, with the darkness that it leaves where it does not reach.
_LIGHT, _SHADE = np.array([-0.35, 0.45, 0.82]), 0.35
_MEASURED, _FITTED = "0.35", "#1b6b5a"

Chance = Callable[[np.ndarray], np.ndarray]


class ShiftStyle(InMillimetres):
    excitations = "conductivities"


@dataclass(frozen=True, eq=False)
class ShiftPictures(ShiftStyle):
    shifts: "ShiftScene"

    def figure(self, result: Result, truth: Sequence[Shape]) -> Figure:
        scene, shifts = result._scene, self.shifts
        has_maps = scene.surface.dim == 3 and shifts.names is None and len(scene.samples) >= _FEWEST
        bullseye = [BULLSEYE] * ("segments" in result.details)
        widths = [
            [*([5, 5, 3.6] if has_maps else [7, 3.6]), *bullseye],
            *([[SLICE] * 3] * 2 if scene.surface.dim == 3 else [[5.3, 5.3]]),
        ]
        figure, places = new_page([(0.85 * ROW, own) for own in widths])
        panels = [add_panel(figure, place) for place in places[: len(widths[0])]]
        if has_maps:
            _draw_maps(figure, panels[:2], scene.samples, shifts)
        else:
            _draw_bars(panels[0], shifts)
        _draw_against(panels[1 + has_maps], shifts)
        if bullseye:
            draw_bullseye(figure, panels[-1], result)
        body, *others = places[len(panels) :]
        panels += [figure.add_subplot(body, projection="3d") if scene.surface.dim == 3 else add_panel(figure, body)]
        _draw_body(panels[-1], result, shifts)
        chances = [add_panel(figure, place) for place in others]
        _draw_chances(figure, chances, result, truth)
        change = "the baseline" if scene.has_baseline else "the fitted healthy ST levels"
        notes = [*captions.notes(result, None), f"The reference and {change} are subtracted. Lengths are in mm."]
        finish_page(figure, captions.title(result), [labelled(panels + chances)], notes, captions.warnings(result))
        return figure


def _unrolled(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
    """The angle in degrees round an axis through their mean, the height along it, and its name."""
    arms = points - points.mean(axis=0)
    upright, axes = np.eye(3)[2], np.linalg.eigh(arms.T @ arms)[1].T
    # It is the one that keeps farthest from them, as in a vest or a sock. Nearly equal ones yield to z.
    gaps = [np.quantile(np.linalg.norm(np.cross(arms, own), axis=1), 0.05) for own in (upright, *axes)]
    axis = axes[np.argmax(gaps[1:])]
    if gaps[0] > 0.8 * max(gaps):
        return np.degrees(np.arctan2(arms[:, 0], -arms[:, 1])), points[:, 2], "z"
    first, second = np.linalg.svd(axis[None])[2][1:]
    return np.degrees(np.arctan2(arms @ first, arms @ second)), arms @ axis, f"({coordinates(axis, 10)})"


def _draw_maps(figure: Figure, panels: Sequence[Axes], points: np.ndarray, shifts: "ShiftScene") -> None:
    """Red is elevation, and blue depression."""
    angles, heights, axis = _unrolled(points)
    reach = float(np.nanmax(np.abs([shifts.measured, shifts.fitted]))) or 1
    ticks = np.array(MaxNLocator(_BANDS, steps=[1, 2, 5, 10], symmetric=True).tick_values(-reach, reach))
    levels = np.append(ticks, 2 * ticks[-1] - ticks[-2]) - (ticks[1] - ticks[0]) / 2  # a white band for no shift
    scale = Scale("ST shift (mV)", levels, colormaps["RdBu_r"](np.linspace(0, 1, len(ticks))), ticks[::2].tolist())
    is_read = ~np.isnan(shifts.measured)
    for ax, values, name in zip(panels, (shifts.measured, shifts.fitted), ("measured", "fitted"), strict=True):
        ax.set(title=name, xlabel=f"angle round {axis} (degrees)" + ", from -y towards x" * (axis == "z"))
        ax.set(ylabel=f"height along {axis} (mm)", xlim=(-180, 180), xticks=range(-180, 181, 90))
        if np.ptp(heights[is_read]) > _RING * np.ptp(points, axis=0).max():
            around = np.add.outer([-360, 0, 360], angles[is_read]).ravel()
            ax.tricontourf(
                around, np.tile(heights[is_read], 3), np.tile(values[is_read], 3), levels, colors=scale.colours
            )
        colours = scale.colours[np.searchsorted(levels, np.nan_to_num(values)).clip(1, len(levels) - 1) - 1]
        draw_samples(ax, np.column_stack([angles, heights]), shifts.measured[None])
        ax.scatter(angles[is_read], heights[is_read], 22, colours[is_read], linewidths=0, zorder=1.5)
    colour_bar(figure, scale, panels)


def _draw_bars(ax: Axes, shifts: "ShiftScene") -> None:
    places = np.arange(len(shifts.measured))
    ax.bar(places - 0.2, shifts.measured, 0.4, color=_MEASURED, label="measured")
    ax.bar(places + 0.2, shifts.fitted, 0.4, color=_FITTED, label="fitted")
    ax.axhline(0, color="0.3", linewidth=1)
    ax.set(ylabel="ST shift (mV)", xlabel="electrode, by its order from 0" if shifts.names is None else "lead")
    ax.locator_params("x", integer=True)
    if shifts.names is not None and len(places) <= _FEWEST:
        ax.set_xticks(places, [drawable(name)[:8] for name in shifts.names], parse_math=False)


def _draw_against(ax: Axes, shifts: "ShiftScene") -> None:
    ax.plot(shifts.fitted, shifts.measured, ".", color=_FITTED, markersize=5, alpha=0.6)
    ax.axline((0, 0), slope=1, color="0.4", linewidth=1, zorder=1)
    ax.set(xlabel="fitted (mV)", ylabel="measured (mV)", title="measured against fitted")


def _draw_body(ax: Axes, result: Result, shifts: "ShiftScene") -> None:
    scene = result._scene
    if scene.surface.dim == 3:
        draw_body(ax, shifts.skin)
        ax.plot_trisurf(*scene.surface.vertices.T, triangles=scene.surface.facets, color="#b5655a", linewidth=0)  # type: ignore[attr-defined]
    else:
        draw_tissue(ax, Slice.plan(scene.surface))
        ax.add_collection(LineCollection(list(shifts.skin.corners), colors="0.3", linewidths=1))
        show_in_mm(ax, Slice.plan(shifts.skin))
    draw_samples(ax, scene.samples, scene.measured)
    ax.set_title("body, heart and electrodes")


def _draw_chances(figure: Figure, panels: list[Axes], result: Result, truth: Sequence[Shape]) -> None:
    """In 3D the wall from the lesion's side and from the other one, and then three slices."""
    surface, scale = result._scene.surface, replace(chance_scale(1), label="chance of ischemia")
    chance: Chance = (lambda points: result._numbers(points) > 0) if result.draws is None else result.draws.chance
    origin, where = slice_origin(result, result._scene.evidence()) if surface.dim == 3 else (np.zeros(2), "")
    if surface.dim == 3:
        on_wall = np.asarray(chance(surface.vertices), float)[surface.facets].mean(axis=1)
        for ax, view in zip(panels, View.both(surface, origin), strict=False):
            _draw_wall(ax, view, on_wall, scale)
    for ax, axes in zip(panels[-len(PLANES) :], PLANES, strict=False):
        cut = Slice(surface, origin, axes)
        tissue = draw_tissue(ax, cut)
        if len(cut.boundary.vertices) and (result.draws is not None or surface.dim == 3):
            across, up, places = cut.lattice()
            values = np.asarray(chance(places), float).reshape(across.shape)
            if result.draws is not None:
                ax.contourf(across, up, values, scale.levels, colors=scale.colours).set_clip_path(tissue)
        draw_inclusions(ax, cut, [own for own in result.inclusions if own.band is not None], truth)
        draw_centres(ax, result.inclusions, (), lambda point, axes=axes: point[axes])  # type: ignore[misc]
        draw_rivals(ax, result, cut)
        show_in_mm(ax, cut)
        ax.set_title(f"slice at {slice_name(cut)} {where}" if surface.dim == 3 else "the heart")
    number_inclusions(panels[-1], [own.center[axes] for own in result.inclusions])
    if result.draws is not None:
        colour_bar(figure, scale, panels[-len(PLANES) :])


def _draw_wall(ax: Axes, view: View, chances: np.ndarray, scale: Scale) -> None:
    """The nearer facets are painted last."""
    surface = view.surface
    facets = view.facing[np.argsort(surface.centroids[view.facing] @ view.direction)]
    bands = np.searchsorted(scale.levels, chances[facets]).clip(0, len(scale.colours))
    colours = np.vstack([[float(TISSUE)] * 3, scale.colours[:, :3]])[bands]
    colours *= 1 - _SHADE * (1 - (surface.normals[facets] @ view.frame @ _LIGHT).clip(0, 1))[:, None]
    ax.add_collection(PolyCollection(list(view.flat(surface.corners[facets])), color=colours, linewidth=0.3))
    ax.autoscale()
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()
    ax.set_title(f"the wall, seen from ({coordinates(view.direction, 10)})")
