"""The figure of a resolution map."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..model.results import Resolution
from .drawing import AXES, colour_bar, draw_body, draw_map, draw_samples, legend, new_figure

# The share of a map that the colours span; its few blind spots would otherwise take them all.
_SHOWN = 0.97


def resolution_figure(resolution: Resolution) -> Figure:
    surface, points = resolution._surface, resolution.points
    planar, title = surface.dim == 2, "What these sources and electrodes can see"
    figure = new_figure(11, 5, title) if planar else new_figure(15, 8, title)
    grid = figure.add_gridspec(*((1, 2) if planar else (2, 4)))
    origin, panels = (points.min(axis=0) + points.max(axis=0)) / 2, []
    if not planar:
        panels.append(figure.add_subplot(grid[:, 0], projection="3d"))
        draw_body(panels[0], surface, resolution._samples)
    for row, field in enumerate(resolution._maps()):
        levels = MaxNLocator(14).tick_values(field.values.min(), np.quantile(field.values, _SHOWN))
        planes = [(0, 1)] if planar else [(0, 1), (0, 2), (1, 2)]
        axes = [figure.add_subplot(grid[row] if planar else grid[row, 1 + index]) for index in range(len(planes))]
        style = {"levels": levels, "extend": "max"}
        images = [draw_map(ax, surface, field, origin, plane, style) for ax, plane in zip(axes, planes, strict=True)]
        for index, ax in enumerate(axes):
            if planar:
                draw_samples(ax, resolution._samples)
            ax.set_title(field.name if planar else f"slice at {AXES[2 - index]} = {origin[2 - index]:.3g}")
        colour_bar(figure, images, axes, "" if planar else field.name)
        panels += axes
    legend(figure, panels)
    return figure
