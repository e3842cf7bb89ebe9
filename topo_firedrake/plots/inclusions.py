"""Estimates and true inclusions: in a slice, inside the surface, and close up."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from mpl_toolkits.mplot3d import Axes3D

from ..geometry.shape import Shape
from ..geometry.surface import Surface
from ..inference.uncertainty import REGION_95
from ..model.results import CIRCLE, Inclusion
from ..model.shapes import Ball
from .colours import ESTIMATE
from .drawing import closed, draw_tissue, show, slice_name
from .slices import PLANES, Slice

_TRUTH = "black"
# Points along a true outline; and how far a close-up reaches, as a multiple of what it shows.
_OUTLINE_POINTS, _REACH = 400, 1.4
# Below this share of the half-width, an outline is a speck that would be overlooked without a cross.
_SPECK = 0.015


def draw_inclusions(ax: Axes, cut: Slice, inclusions: Sequence[Inclusion], truth: Sequence[Shape]) -> None:
    for shape in truth:
        if isinstance(shape, Ball):
            curve = cut.ellipse(np.array(shape.center), shape.radius * np.eye(3))
        else:
            curve = shape.boundary_points(_OUTLINE_POINTS) if shape.dim == 2 else None
        if curve is not None:
            ax.plot(*closed(curve), color=_TRUTH, linewidth=1.6, zorder=2.5, label="true outline")
    for found in inclusions:
        if found.radius is None:
            _draw_cross(ax, found.center[cut.axes], "estimate")
            continue
        curve = cut.ellipse(found.center, found.frame) if found.outline is None else found.outline
        if curve is not None:
            ax.plot(*closed(curve), "--", color=ESTIMATE, linewidth=1.6, zorder=3, label="estimate")
            if found.radius < _SPECK * cut.surface.half_width:
                _draw_cross(ax, found.center[cut.axes], "")


def _draw_cross(ax: Axes, point: np.ndarray, label: str) -> None:
    ax.plot(*point, "P", color=ESTIMATE, markersize=9, markeredgecolor="white", zorder=3, label=label)


def draw_centres(ax: Axes3D, inclusions: Sequence[Inclusion], truth: Sequence[Shape]) -> None:
    for shape in truth:
        ax.plot(*shape.bounds.mean(axis=0), "o", color=_TRUTH, fillstyle="none", markersize=11, label="true centre")
    for found in inclusions:
        ax.plot(*found.center, "o", color=ESTIMATE, markersize=7, label="estimated centre")


def draw_close_up(ax: Axes, surface: Surface, found: Inclusion, truth: Sequence[Shape], name: str) -> None:
    """Of an estimate with error bars; in 3D, in a slice through its centre."""
    assert found.radius and found.radius_interval and found.center_covariance is not None
    cut = Slice(surface, found.center, PLANES[0])
    center, curve = found.center[cut.axes], cut.ellipse(found.center, found.frame)
    assert curve is not None
    draw_tissue(ax, cut)
    low, high = (center + (curve - center) * radius / found.radius for radius in found.radius_interval)
    ring = np.hstack([closed(high), closed(low)[:, ::-1]])
    ax.fill(*ring, color="orange", alpha=0.45, linewidth=0, label="95% interval of the size")
    values, vectors = np.linalg.eigh(found.center_covariance[cut.axes][:, cut.axes] * REGION_95[surface.dim])
    region = center + CIRCLE * np.sqrt(np.abs(values)) @ vectors.T
    ax.fill(*region.T, color=ESTIMATE, alpha=0.3, label="95% region of the centre")
    ax.plot(*center, "+", color=ESTIMATE)
    draw_inclusions(ax, cut, [found], truth)
    reach = _REACH * np.abs(np.vstack([high, region]) - center).max()
    show(ax, cut, np.array([center - reach, center + reach]))
    place = f"\nslice at {slice_name(cut)}" if surface.dim == 3 else ""
    ax.set_title(f"{name}: radius {found.radius:.3g}{place}")
