"""What all figures share."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Curve
from mpl_toolkits.mplot3d import Axes3D

from ..formats.files import atomic
from ..geometry.surface import Surface
from ..model.results import Map

AXES = "xyz"
# Points across a slice, which leave no visible steps; and samples from which dots would touch.
_SLICE_POINTS, _MANY_SAMPLES = 120, 100


def new_figure(width: float, height: float, title: str = "") -> Figure:
    figure = Figure(figsize=(width, height), layout="constrained")
    if title:
        figure.suptitle(title, parse_math=False, wrap=True)
    return figure


def save_figure(figure: Figure, path: Path) -> None:
    with atomic(path) as temporary:
        figure.savefig(temporary, dpi=130, format="png")


def legend(figure: Figure, panels: Sequence[Axes]) -> None:
    """One entry per label, below the panels."""
    entries = {label: handle for ax in panels for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=min(len(entries), 6), frameon=False)


def colour_bar(figure: Figure, images: Sequence[ContourSet | None], panels: Sequence[Axes], label: str) -> None:
    """One for panels that share their levels, if any has a map."""
    if image := next(filter(None, images), None):
        figure.colorbar(image, ax=panels, label=label, shrink=0.85, format="%.3g")


def closed(curve: np.ndarray) -> np.ndarray:
    return np.vstack([curve, curve[:1]]).T


def section(surface: Surface, origin: np.ndarray, plane: Sequence[int]) -> np.ndarray:
    """The segments in which a 3D surface meets the plane of two axes through `origin`; a 2D boundary as it is."""
    if surface.dim == 2:
        return surface.corners
    normal = 3 - sum(plane)
    heights = surface.corners[..., normal] - origin[normal]
    facet, corner = np.nonzero((heights > 0) != np.roll(heights > 0, -1, axis=1))
    start, end = (surface.corners[facet, (corner + shift) % 3] for shift in (0, 1))
    fractions = (origin[normal] - start[:, normal]) / (end - start)[:, normal]
    return (start + fractions[:, None] * (end - start))[:, plane].reshape(-1, 2, 2)


def draw_map(
    ax: Axes, surface: Surface, field: Map | None, origin: np.ndarray, plane: Sequence[int], style: Mapping[str, Any]
) -> ContourSet | None:
    """The domain, or its slice, filled with the field. `style` goes to contourf."""
    plane, segments = list(plane), section(surface, origin, plane)
    ax.add_collection(LineCollection(list(segments), colors="0.35", linewidths=1))
    ax.set(aspect="equal", xlabel=AXES[plane[0]], ylabel=AXES[plane[1]])
    ax.autoscale_view()
    if field is None or not len(segments):
        return None
    style = {"cmap": "YlGnBu", "alpha": 0.8, **style}  # pale enough for black and red lines to show
    if surface.dim == 2:
        # The rim carries the colours out to the boundary.
        x, y = np.vstack([field.points, surface.vertices]).T
        image = ax.tricontourf(x, y, np.append(field.values, field.at(surface.vertices)), **style)
        loops = [Curve(closed(surface.corners[loop, 0]).T, closed=True) for loop in surface.loops()]
        image.set_clip_path(PathPatch(Curve.make_compound_path(*loops), transform=ax.transData))
        return image
    across, up = np.meshgrid(*np.linspace(segments.min(axis=(0, 1)), segments.max(axis=(0, 1)), _SLICE_POINTS).T)
    places = np.tile(origin, (across.size, 1))
    places[:, plane] = np.column_stack([across.ravel(), up.ravel()])
    values = np.ma.array(field.at(places), mask=surface.depth(places) < 0)
    return ax.contourf(across, up, values.reshape(across.shape), **style)


def draw_samples(ax: Axes, samples: np.ndarray) -> None:
    ax.plot(*samples.T, ".", color="0.15", markersize=3 if len(samples) > _MANY_SAMPLES else 5, label="samples")


def draw_body(ax: Axes3D, surface: Surface, samples: np.ndarray) -> None:
    """A see-through surface with its electrodes, on 3D axes."""
    ax.plot_trisurf(*surface.vertices.T, triangles=surface.facets, color="0.85", alpha=0.15, linewidth=0)
    draw_samples(ax, samples)
    ax.set(xlabel="x", ylabel="y", zlabel="z")
    ax.set_box_aspect(np.ptp(surface.vertices, axis=0), zoom=0.9)
    ax.locator_params(nbins=4)
