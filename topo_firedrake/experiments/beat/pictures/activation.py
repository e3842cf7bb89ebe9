"""Maps of a beat's activation times: in a plane, and on the surface of a body."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.contour import QuadContourSet
from matplotlib.patches import PathPatch
from matplotlib.tri import Triangulation, TriContourSet

from ....geometry.points import bounding_box
from ....geometry.shape import Shape
from ....geometry.surface import Surface
from ....geometry.trees import search_tree
from ....limits import TINY
from ....model.results import Map, Result
from ....reports.colours import Scale
from ....reports.drawing import TISSUE, draw_samples, draw_tissue, filled, show
from ....reports.inclusions import draw_centres, draw_inclusions, number_inclusions
from ....reports.numerals import coordinates
from ....reports.slices import Slice
from ....reports.tags import draw_tags
from ....reports.views import View
from .isochrones import Contours, draw_bands, draw_isochrones
from .telling import readings

# A time between the nodes is from a plane through about two rings of them. A mean would make the isochrones wobble.
_NEIGHBOURS = 16
# Keeps that plane level along a direction in which the nodes do not spread, and leaves the farthest some weight.
_DAMPING, _LEAST_WEIGHT = 1e-4, 1e-3
# Points across the picture of a body, which leave no visible steps.
_VIEW_POINTS = 200
# One part of a body hides another where neighbours in the picture lie this many of its steps apart.
_JUMP = 12
# The share of a plan that is added on each side, for the letters of electrodes.
_MARGIN = 0.09
# The light on a body comes from the upper left, and leaves so much darkness where it does not reach.
_LIGHT, _SHADE = np.array([-0.35, 0.45, 0.82]), 0.3


def draw_activation(ax: Axes, cut: Slice, field: Map, scale: Scale, result: Result, truth: Sequence[Shape]) -> None:
    """The isochrones in a slice, with the inclusions. Tissue that stays at rest stays grey."""
    tissue = draw_tissue(ax, cut)
    draw_inclusions(ax, cut, result.inclusions, truth, is_on_colours=True)
    show(ax, cut, cut.box)
    if cut.surface.dim == 2:
        ax.margins(_MARGIN)
    if not len(cut.boundary.vertices):
        return
    if cut.surface.dim == 2:
        triangles = Triangulation(*field.points.T)
        is_outside = ~cut.surface.encloses(field.points[triangles.triangles].mean(axis=1))
        triangles.set_mask(is_outside | np.isnan(field.values[triangles.triangles]).any(axis=1))
        times = field.values
        contours: Contours = partial(TriContourSet, ax, triangles, np.nan_to_num(times))
        is_active = len(triangles.get_masked_triangles()) > 0
    else:
        across, up, places = cut.lattice()
        times = times_at(field, places).reshape(across.shape)
        contours, is_active = partial(QuadContourSet, ax, across, up, times), bool(np.isfinite(times).any())
    if np.isnan(field.values).any():
        ax.fill([], [], facecolor=TISSUE, edgecolor="0.6", linewidth=0.5, label="not activated when the solve ends")
    if is_active:
        draw_bands(contours, scale, tissue)
        draw_isochrones(ax, contours, scale, tissue, partial(_depth, cut.boundary), cut.surface.half_width)


def _depth(boundary: Surface, points: np.ndarray) -> np.ndarray:
    """A slice's curves may run either way, which leaves the sign of their own depth open."""
    return np.abs(boundary.depth(points)) * boundary.encloses(points)


def draw_plan_marks(ax: Axes, field: Map, result: Result, names: Mapping[int, str]) -> None:
    """Before the isochrones of a 2D domain, whose numbers keep clear of them."""
    scene = result._scene
    draw_samples(ax, scene.samples, readings(scene))
    _draw_start(ax, _earliest(field))
    if names:
        points = scene.samples[list(names)]
        _draw_named(ax, points, "white", "electrodes with traces")
        draw_tags(
            ax, list(points), list(names.values()), "black", scene.surface.normals[scene.surface.nearest(points)[1]]
        )
    number_inclusions(ax, [found.center for found in result.inclusions])


def draw_surface(
    ax: Axes, view: View, field: Map, scale: Scale, result: Result, truth: Sequence[Shape], names: Mapping[int, str]
) -> None:
    """The isochrones on the side of a body that is in sight. The centres of the inclusions show through it."""
    scene, start = result._scene, _earliest(field)
    is_seen, values = view.sees(scene.samples), readings(scene)
    draw_samples(ax, view.flat(scene.samples[is_seen]), None if values is None else values[:, is_seen])
    _draw_start(ax, view.flat(start[view.sees(start)] if len(start) else start))
    points, is_in_front = view.flat(scene.samples[list(names)]), is_seen[list(names)]
    _draw_named(ax, points[is_in_front], "white", "electrodes with traces")
    _draw_named(ax, points[~is_in_front], "0.6", "hidden electrodes with traces")
    draw_tags(ax, list(points), list(names.values()), "black")
    draw_centres(ax, result.inclusions, truth, view.flat)
    number_inclusions(ax, [view.flat(found.center) for found in result.inclusions])
    _paint_surface(ax, view, field, scale)
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_axis_off()


def view_name(view: View) -> str:
    return f"seen from the direction ({coordinates(view.direction, 10)})"


def _paint_surface(ax: Axes, view: View, field: Map, scale: Scale) -> None:
    corners = view.flat(view.surface.corners[view.facing])
    tissue = PathPatch(filled(list(corners)), facecolor=TISSUE, linewidth=0, zorder=0, gid="tissue")
    ax.add_artist(tissue)
    ax.add_collection(LineCollection(list(view.outline()), colors="0.3", linewidths=1, capstyle="round"))
    box = bounding_box(corners.reshape(-1, 2))
    across, up = np.meshgrid(*np.linspace(box[0], box[1], _VIEW_POINTS).T)
    places, step = np.column_stack([across.ravel(), up.ravel()]), np.ptp(box, axis=0).max() / _VIEW_POINTS
    points, facets = view.front(places)
    is_hit = np.isfinite(points[:, 0])
    # Places beside the body take after the nearest on it, which carries the colours out to its edge.
    nearest = search_tree(places[is_hit]).query(places)[1].reshape(across.shape)
    light = view.surface.normals[facets[is_hit]] @ view.frame @ _LIGHT
    shadow = np.multiply.outer(1 - light[nearest].clip(0, 1), [0, 0, 0, _SHADE])
    image = ax.imshow(shadow, extent=tuple(box.T.ravel()), origin="lower", interpolation="bilinear", zorder=0.7)
    image.set_clip_path(tissue)
    times, heights = times_at(field, points[is_hit])[nearest], (points[is_hit] @ view.direction)[nearest]
    is_jump = np.hypot(*np.gradient(heights)) > _JUMP * step / 2
    if np.isfinite(times[~is_jump]).any():
        draw_bands(partial(QuadContourSet, ax, across, up, times), scale, tissue)
        lines = partial(QuadContourSet, ax, across, up, np.where(is_jump, np.nan, times))
        edge = search_tree(np.vstack([places[~is_hit | is_jump.ravel()], box]))
        draw_isochrones(ax, lines, scale, tissue, lambda at: edge.query(at)[0] - step, view.surface.half_width)
    ax.use_sticky_edges = False
    ax.margins(0.04)
    ax.autoscale()


def times_at(field: Map, places: np.ndarray) -> np.ndarray:
    """NaN where the nearest node stays at rest."""
    distances, near = search_tree(field.points).query(places, range(1, min(_NEIGHBOURS, len(field.points)) + 1))
    times, reach = field.values[near], distances[:, -1:] + TINY
    weights = (1 + _LEAST_WEIGHT - (distances / reach) ** 2) ** 2 * np.isfinite(times)
    weights /= weights.sum(axis=1, keepdims=True) + TINY
    arms, rises = (field.points[near] - places[:, None]) / reach[..., None], np.nan_to_num(times - times[:, :1])
    middle = np.einsum("nk,nki->ni", weights, arms)
    arms -= middle[:, None]
    weighted = (weights[..., None] * arms).transpose(0, 2, 1)
    slopes = np.linalg.solve(weighted @ arms + _DAMPING * np.eye(places.shape[1]), weighted @ rises[..., None])[..., 0]
    values = times[:, 0] + np.sum(weights * rises, axis=1) - np.sum(slopes * middle, axis=1)
    return values.clip(np.fmin.reduce(field.values), np.fmax.reduce(field.values))


def _earliest(field: Map) -> np.ndarray:
    """One point, or none if nothing is activated."""
    return field.points[[np.nanargmin(field.values)] if np.isfinite(field.values).any() else []]


def _draw_start(ax: Axes, points: np.ndarray) -> None:
    for point in points:
        ax.plot(*point, "*", color="white", markeredgecolor="black", markersize=13, label="earliest activation")


def _draw_named(ax: Axes, points: np.ndarray, colour: str, label: str) -> None:
    if len(points):
        ax.plot(*points.T, "s", color=colour, markeredgecolor="black", markersize=6, zorder=4, label=label)
