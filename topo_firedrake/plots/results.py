"""The figure of a result."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..geometry.shape import Shape
from ..inference.uncertainty import REGION_95
from ..model.results import CIRCLE, Inclusion, Map, Result
from ..model.shapes import Ball
from .drawing import AXES, closed, colour_bar, draw_body, draw_map, draw_samples, legend, new_figure
from .signals import draw_signals, number_loops

ESTIMATE, _TRUTH, _START = "#d62728", "black", "#7b3294"
_TITLES = {"fit": "Fit", "gradient": "Topological gradient", "shape": "Outlines"}
_LABELS = {"score": "evidence for one inclusion (standard deviations)", "G": "topological gradient G"}
# What a figure has room for: close-ups, and lines of warnings.
_CLOSE_UPS, _WARNINGS = 3, 2
# The colours span at least this score, so that noise looks pale.
_LEAST_SCORE = 5


def result_figure(result: Result, truth: Sequence[Shape]) -> Figure:
    scene, count = result._scene, len(result.inclusions)
    nothing = "failed to locate" if result.method == "gradient" else "nothing found"
    found = {0: nothing, 1: "1 inclusion"}.get(count, f"{count} inclusions")
    title = f"{_TITLES[result.method]}: {found}"
    field = scene.evidence() if result.method != "shape" else None
    figure, panels = (_planar if scene.surface.dim == 2 else _spatial)(result, truth, field)
    letters = int(12 * figure.get_figwidth())
    doubts = [textwrap.shorten(f"Warning: {text}", letters, placeholder=" …") for text in result.warnings[:_WARNINGS]]
    figure.suptitle("\n".join([title, *doubts]), parse_math=False, fontsize=10 if doubts else 12)
    legend(figure, panels)
    return figure


def colour_scale(field: Map | None) -> dict[str, object]:
    if field is None:
        return {}
    if field.name == "G":
        limit = np.abs(field.values).max() or 1.0
        levels = MaxNLocator(24).tick_values(min(field.values.min(), -1e-3 * limit), field.values.max())
        return {"levels": levels, "cmap": "BrBG", "vmin": -1.2 * limit, "vmax": 1.2 * limit}
    limit = max(field.values.max(), _LEAST_SCORE)
    return {"levels": MaxNLocator(20).tick_values(0, limit), "extend": "min", "vmax": 1.5 * limit}


def _planar(result: Result, truth: Sequence[Shape], field: Map | None) -> tuple[Figure, list[Axes]]:
    scene = result._scene
    close_ups = result.inclusions[:_CLOSE_UPS] if result.method == "fit" else []
    widths = [1.25, 0.9] if close_ups or result.method == "shape" else [1.25]
    if scene.measured is not None:
        widths.append(1.2)
    figure = new_figure(max(4.2 * sum(widths), 6.8), 5.2 if len(widths) > 1 else 6.2)
    grid = figure.add_gridspec(1, len(widths), width_ratios=widths)
    panels = [figure.add_subplot(grid[0])]
    image = draw_plan(panels[0], result, truth, field)
    if field is not None:
        colour_bar(figure, [image], panels, _LABELS[field.name])
    for index, found in enumerate(close_ups):
        panels.append(figure.add_subplot(grid[1].subgridspec(len(close_ups), 1)[index]))
        _close_up(panels[-1], found, truth, (0, 1))
    if result.method == "shape":
        _convergence(figure.add_subplot(grid[1]), result.details["history"])
    if scene.measured is not None:
        draw_signals(figure.add_subplot(grid[-1]), scene)
        number_loops(panels[0], scene)
    return figure, panels


def draw_plan(ax: Axes, result: Result, truth: Sequence[Shape], field: Map | None) -> ContourSet | None:
    """A 2D domain with the field, the samples, the truth and the estimates."""
    scene = result._scene
    image = draw_map(ax, scene.surface, field, np.zeros(2), (0, 1), colour_scale(field))
    draw_samples(ax, scene.samples)
    for curve in scene.start:
        ax.plot(*closed(curve), ":", color=_START, label="start, from the fit")
    _draw_inclusions(ax, result.inclusions, truth, np.zeros(2), (0, 1))
    if "minimum" in result.details and not result.inclusions:
        ax.plot(*result.details["minimum"]["point"], "x", color=ESTIMATE, markersize=10, label="minimum (rejected)")
    return image


def _spatial(result: Result, truth: Sequence[Shape], field: Map | None) -> tuple[Figure, list[Axes]]:
    assert field is not None
    scene, figure = result._scene, new_figure(13, 8.6)
    rows = figure.add_gridspec(2, 1)
    top, bottom = rows[0].subgridspec(1, 3), rows[1].subgridspec(1, 3)
    body = figure.add_subplot(top[0], projection="3d")
    draw_body(body, scene.surface, scene.samples)
    for found in result.inclusions:
        body.plot(*found.center, "o", color=ESTIMATE, markersize=8)
    panels, origin = [body], field.points[np.abs(field.values).argmax()]
    if result.inclusions:
        origin = result.inclusions[0].center
        panels.append(figure.add_subplot(top[1]))
        _close_up(panels[-1], result.inclusions[0], truth, (0, 1), scene.surface.half_width / 5)
    if scene.measured is not None:
        draw_signals(figure.add_subplot(top[2]), scene)
    for index, plane in enumerate([(0, 1), (0, 2), (1, 2)]):
        panels.append(ax := figure.add_subplot(bottom[index]))
        image = draw_map(ax, scene.surface, field, origin, plane, colour_scale(field))
        _draw_inclusions(ax, result.inclusions, truth, origin, plane)
        ax.set_title(f"slice at {AXES[2 - index]} = {origin[2 - index]:.4g}")
    colour_bar(figure, [image], panels[-3:], _LABELS[field.name])
    return figure, panels


def _slice(center: np.ndarray, frame: np.ndarray, origin: np.ndarray, plane: list[int]) -> np.ndarray | None:
    """The ellipse in which an ellipsoid meets a plane through `origin`, if it does."""
    if len(center) == 2:
        return center + CIRCLE @ frame
    spread, normal = frame.T @ frame, 3 - sum(plane)
    lean, height = spread[plane, normal] / spread[normal, normal], origin[normal] - center[normal]
    left = 1 - height**2 / spread[normal, normal]
    if left <= 0:
        return None
    within = spread[plane][:, plane] - np.outer(lean, lean) * spread[normal, normal]
    return center[plane] + lean * height + CIRCLE @ np.linalg.cholesky(left * within).T


def _draw_inclusions(
    ax: Axes, inclusions: Sequence[Inclusion], truth: Sequence[Shape], origin: np.ndarray, axes: Sequence[int]
) -> None:
    plane = list(axes)
    for shape in truth:
        if isinstance(shape, Ball):
            curve = _slice(np.array(shape.center), shape.radius * np.eye(3), origin, plane)
        else:
            curve = shape.boundary_points(400)
        if curve is not None:
            ax.plot(*closed(curve), color=_TRUTH, linewidth=1.6, zorder=2.5, label="true outline")
    for found in inclusions:
        if found.radius is None:
            ax.plot(*found.center[plane], "+", color=ESTIMATE, markersize=12, markeredgewidth=2, label="estimate")
            continue
        curve = _slice(found.center, found.frame, origin, plane) if found.outline is None else found.outline
        if curve is not None:
            ax.plot(*closed(curve), "--", color=ESTIMATE, linewidth=1.6, zorder=3, label="estimate")


def _close_up(ax: Axes, found: Inclusion, truth: Sequence[Shape], axes: Sequence[int], reach: float = 0.0) -> None:
    plane, center = list(axes), found.center[list(axes)]
    if found.radius and found.radius_interval and found.center_covariance is not None:
        curve = _slice(found.center, found.frame, found.center, plane)
        low, high = (center + (curve - center) * radius / found.radius for radius in found.radius_interval)
        ring = np.hstack([closed(high), closed(low)[:, ::-1]])
        ax.fill(*ring, color="orange", alpha=0.45, linewidth=0, label="95% interval of the size")
        values, vectors = np.linalg.eigh(found.center_covariance[plane][:, plane] * REGION_95[len(found.center)])
        region = center + CIRCLE * np.sqrt(np.abs(values)) @ vectors.T
        ax.fill(*region.T, color=ESTIMATE, alpha=0.3, label="95% region of the centre")
        ax.plot(*center, "+", color=ESTIMATE)
        reach = 1.5 * np.abs(np.vstack([high, region]) - center).max()
    _draw_inclusions(ax, [found], truth, found.center, plane)
    across, up = np.add.outer(center, [-reach, reach])
    ax.set(aspect="equal", xlim=across, ylim=up, xlabel="x", ylabel="y", title="close-up")
    ax.locator_params(nbins=4)


def _convergence(ax: Axes, history: Sequence[float]) -> None:
    ax.plot(range(1, len(history) + 1), history, "o-", color=ESTIMATE, markersize=4)
    ax.axhline(1, color="0.4", linestyle="--", linewidth=1)
    ax.set(xlabel="solves", ylabel="misfit / noise", ylim=(0, None), title="convergence")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
