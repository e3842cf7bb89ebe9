"""Estimates and true inclusions: in a slice, inside the surface, and close up."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.contour import QuadContourSet
from matplotlib.patches import Patch, PathPatch
from mpl_toolkits.mplot3d import Axes3D

from ..geometry.shape import Shape
from ..geometry.surface import Surface
from ..inference.results.inclusions import REGION_95
from ..model.results import CIRCLE, Inclusion
from ..model.shapes import Ball, Ellipsoid
from .bands import band_lattice
from .drawing import closed, draw_tissue, filled, show, slice_name
from .kinds import PLAIN, Kind
from .slices import PLANES, Slice
from .tags import draw_tags

_TRUTH, _BAND = "black", "orange"
# Of a shape and of its band, which show through each other.
_OPACITY = 0.35
# In degrees: a shape is seen from this far above and beside it, which shows its depth in the wall too.
_ELEVATION, _ASIDE = 20, 30
# Points along a true outline; and how far a close-up reaches, as a multiple of what it shows.
_OUTLINE_POINTS, _REACH = 400, 1.4
# Below this share of the half-width, an outline is a speck that would be overlooked without a cross.
_SPECK = 0.015


def draw_inclusions(
    ax: Axes,
    cut: Slice,
    inclusions: Sequence[Inclusion],
    truth: Sequence[Shape],
    is_on_colours: bool = False,
    kinds: Sequence[Kind] = (),
) -> None:
    """Over the tissue, which must have been drawn. Among warm colours, outlines lie on white, with no fill or band."""
    tissue = next(patch for patch in ax.patches if patch.get_gid() == "tissue")
    for curve in _true_curves(cut, truth):
        (line,) = ax.plot(*curve, color=_TRUTH, linewidth=1.6, zorder=2.5, label="true outline")
        line.set_clip_path(tissue)
    for found, kind in _with_kinds(inclusions, kinds):
        if found.radius is None:
            _draw_cross(ax, found.center[cut.axes], kind.colour, kind.label("estimate"))
            continue
        if found.band is not None and is_on_colours:
            curves = replace(cut, surface=found.surface_mesh()).curves
        elif found.band is not None:
            curves = _draw_shape(ax, cut, found.surface_mesh(), found.band, tissue, kind.colour)
        else:
            curves = [] if (section := cut.ellipse(found.center, found.frame)) is None else [section]
        for curve in curves:
            if is_on_colours:
                ax.plot(*closed(curve), color="white", linewidth=3.6, zorder=2.4)
            ax.plot(*closed(curve), "--", color=kind.colour, linewidth=1.6, zorder=3, label=kind.label("estimate"))
        if curves and found.radius < _SPECK * cut.surface.half_width:
            _draw_cross(ax, found.center[cut.axes], kind.colour, "")


def _with_kinds(inclusions: Sequence[Inclusion], kinds: Sequence[Kind]) -> Iterator[tuple[Inclusion, Kind]]:
    return zip(inclusions, kinds or [PLAIN] * len(inclusions), strict=True)


def _true_curves(cut: Slice, truth: Sequence[Shape]) -> Iterator[np.ndarray]:
    """Without the parts that lie within another inclusion."""
    for shape in truth:
        if isinstance(shape, Ball | Ellipsoid):
            frame = shape.radius * np.eye(3) if isinstance(shape, Ball) else shape.frame
            curve = cut.ellipse(np.array(shape.center), frame)
        else:
            curve = shape.boundary_points(_OUTLINE_POINTS) if shape.dim == 2 else None
        if curve is not None:
            places = cut.in_space(curve)
            is_hidden = np.any([other.contains(places) & (other is not shape) for other in truth], axis=0)
            yield closed(np.where(is_hidden[:, None], np.nan, curve))


def _draw_shape(ax: Axes, cut: Slice, surface: Surface, band: np.ndarray, tissue: Patch, fill: str) -> list[np.ndarray]:
    """Fill the shape's section and its band, and return the section's curves."""
    if curves := replace(cut, surface=surface).curves:
        ax.add_patch(PathPatch(filled(curves), color=fill, alpha=_OPACITY, linewidth=0)).set_clip_path(tissue)
    if (lattice := band_lattice(cut, surface, band)) is not None:
        region = QuadContourSet(ax, *lattice, filled=True, levels=[-1, 1], colors=_BAND, alpha=_OPACITY, gid="band")
        region.set_clip_path(tissue)
        ax.fill([], [], color=_BAND, alpha=_OPACITY, linewidth=0, label="95% band of the edge")
    return curves


def draw_surfaces(ax: Axes3D, inclusions: Sequence[Inclusion], domain: Surface, kinds: Sequence[Kind]) -> None:
    """Solid, and seen from the side of the body that the first is on."""
    for found, kind in _with_kinds(inclusions, kinds):
        surface, colour = found.surface_mesh(), kind.colour
        ax.plot_trisurf(*surface.vertices.T, triangles=surface.facets, color=colour, linewidth=0, antialiased=False)
        if kind.conducts:  # the slices may miss it, and leave its colour unexplained
            ax.plot([], [], [], "--", color=colour, linewidth=1.6, label=kind.label("estimate"))
    x, y, _ = inclusions[0].center - (domain.vertices.min(axis=0) + domain.vertices.max(axis=0)) / 2
    ax.view_init(_ELEVATION, math.degrees(math.atan2(y, x)) + _ASIDE)


def _draw_cross(ax: Axes, point: np.ndarray, colour: str, label: str) -> None:
    ax.plot(*point, "P", color=colour, markersize=9, markeredgecolor="white", zorder=3, label=label)


def number_inclusions(ax: Axes, centres: Sequence[np.ndarray], kinds: Sequence[Kind] = ()) -> None:
    if len(centres) > 1:
        for number, (centre, kind) in enumerate(zip(centres, kinds or [PLAIN] * len(centres), strict=True), 1):
            draw_tags(ax, [centre], [str(number)], kind.colour)


def draw_centres(
    ax: Axes,
    inclusions: Sequence[Inclusion],
    truth: Sequence[Shape],
    placed: Callable[[np.ndarray], np.ndarray] = np.asarray,
    kinds: Sequence[Kind] = (),
) -> None:
    """On 3D axes, or where they are `placed` on flat ones."""
    for shape in truth:
        centre = placed(shape.bounds.mean(axis=0))
        ax.plot(*centre, "o", color=_TRUTH, fillstyle="none", markersize=11, label="true centre")
    for found, kind in _with_kinds(inclusions, kinds):
        ax.plot(*placed(found.center), "o", color=kind.colour, markersize=7, label=kind.label("estimated centre"))


def draw_close_up(ax: Axes, surface: Surface, found: Inclusion, truth: Sequence[Shape], name: str, kind: Kind) -> None:
    """Of an estimate with error bars; in 3D, in a slice through its centre."""
    assert found.radius and found.radius_interval and found.center_covariance is not None
    cut = Slice(surface, found.center, PLANES[0])
    center, curve = found.center[cut.axes], cut.ellipse(found.center, found.frame)
    assert curve is not None
    draw_tissue(ax, cut)
    low, high = (center + (curve - center) * radius / found.radius for radius in found.radius_interval)
    ring = np.hstack([closed(high), closed(low)[:, ::-1]])
    ax.fill(*ring, color=_BAND, alpha=0.45, linewidth=0, label="95% interval of the size")
    values, vectors = np.linalg.eigh(found.center_covariance[cut.axes][:, cut.axes] * REGION_95[surface.dim])
    region = center + CIRCLE * np.sqrt(np.abs(values)) @ vectors.T
    ax.fill(*region.T, color=kind.colour, alpha=0.3, label="95% region of the centre")
    ax.plot(*center, "+", color=kind.colour)
    draw_inclusions(ax, cut, [found], truth, kinds=[kind])
    reach = _REACH * np.abs(np.vstack([high, region]) - center).max()
    show(ax, cut, np.array([center - reach, center + reach]))
    place = f"\nslice at {slice_name(cut)}" if surface.dim == 3 else ""
    ax.set_title(f"{name}: radius {found.radius:.3g}{place}")
