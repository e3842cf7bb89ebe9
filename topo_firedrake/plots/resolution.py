"""The figure of a resolution map."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..inference.resolution import Resolution
from ..model.results import Map
from .drawing import AXES, draw_body, draw_map, draw_samples, legend, new_figure


def resolution_figure(resolution: Resolution) -> Figure:
    surface, points = resolution._surface, resolution.points
    maps = [
        Map("smallest detectable radius", points, resolution.detectable_radius),
        Map(f"position error for radius {resolution.radius:.3g}", points, resolution.position_error),
    ]
    planar, title = surface.dim == 2, "What these sources and electrodes can see"
    figure = new_figure(11, 5, title) if planar else new_figure(15, 8, title)
    grid = figure.add_gridspec(*((1, 2) if planar else (2, 4)))
    origin, panels = (points.min(axis=0) + points.max(axis=0)) / 2, []
    if not planar:
        panels.append(figure.add_subplot(grid[:, 0], projection="3d"))
        draw_body(panels[0], surface, resolution._samples)
    for row, field in enumerate(maps):
        levels = MaxNLocator(14).tick_values(field.values.min(), np.quantile(field.values, 0.97))
        planes = [(0, 1)] if planar else [(0, 1), (0, 2), (1, 2)]
        row_axes = [figure.add_subplot(grid[row] if planar else grid[row, 1 + index]) for index in range(len(planes))]
        images = [
            draw_map(ax, surface, field, origin, plane, levels=levels, extend="max")
            for ax, plane in zip(row_axes, planes, strict=True)
        ]
        for index, ax in enumerate(row_axes):
            if planar:
                draw_samples(ax, resolution._samples)
            ax.set_title(field.name if planar else f"slice at {AXES[2 - index]} = {origin[2 - index]:.3g}")
        figure.colorbar(
            next(image for image in images if image), ax=row_axes, label="" if planar else field.name, shrink=0.85
        )
        panels += row_axes
    legend(figure, panels)
    return figure
