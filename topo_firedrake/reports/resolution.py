"""The figure of a resolution map."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..inference.results.resolution import POWER
from ..model.results import Resolution
from .colours import colour_bar, length_scale
from .drawing import draw_body, draw_map, draw_tissue, is_wide, slice_name
from .isochrones import paint_surface
from .page import Row, add_panel, finish_page, labelled, new_page
from .pictures import pictures_of
from .slices import PLANES, Slice
from .views import View

# The rows of the two maps: side by side, one above the other for a wide domain, as both sides of a surface,
# and as slices beside a body.
_PLANS: list[Row] = [(4.8, [6, 6])]
_WIDE_PLANS: list[Row] = [(3.4, [11])] * 2
_VIEWS: list[Row] = [(4.4, [5.5] * 2)] * 2
_SLICES: list[Row] = [(3.9, [4.2] * 4)] * 2
# On the bars, with no radius: a power of ten would seem to belong to it.
_LABELS = "detectable radius", "position error"


def resolution_figure(resolution: Resolution) -> Figure:
    surface, maps = resolution._surface, resolution._maps()
    pictures, samples = pictures_of(resolution), resolution._samples
    if surface.dim == 2:
        figure, places = new_page(_WIDE_PLANS if is_wide(surface) else _PLANS)
        cuts, panels = [Slice.plan(surface)], list[Axes]()
    elif surface.rank == 2:
        (figure, places), cuts, panels = new_page(_VIEWS), [], []
    else:
        figure, places = new_page(_SLICES)
        # Each plane holds candidates, and so tissue, even if the three meet in a cavity.
        origin = np.quantile(resolution.points, 0.5, axis=0, method="lower")
        cuts = [Slice(surface, origin, axes) for axes in PLANES]
        panels = [figure.add_subplot(places[0], projection="3d")]
        draw_body(panels[0], surface)
        pictures.draw_electrodes(panels[0], samples)
        del places[:: len(cuts) + 1]
    for field, label in zip(maps, _LABELS, strict=True):
        scale = length_scale(field, label) if np.isfinite(field.values).any() else None
        row = [add_panel(figure, places.pop(0)) for _ in cuts]
        for ax, cut in zip(row, cuts, strict=True):
            if scale is None:
                draw_tissue(ax, cut)
                ax.text(0.5, 0.5, "not detectable\nanywhere", transform=ax.transAxes, ha="center", va="center")
            else:
                draw_map(ax, cut, field, scale)
            if surface.dim == 2:
                pictures.draw_electrodes(ax, samples)
            pictures.finish_slice(ax, cut, samples)
            ax.set_title(field.name if surface.dim == 2 else f"slice at {slice_name(cut)}")
        for view in () if cuts else View.both(surface, resolution.points[resolution.detectable_radius.argmax()]):
            row.append(ax := add_panel(figure, places.pop(0)))
            pictures.draw_electrodes(ax, view.flat(samples[view.sees(samples)]))
            shown = replace(field, values=np.minimum(field.values, scale.levels[-1] if scale else np.nan))
            paint_surface(ax, view, shown, scale or length_scale(maps[0], label), has_lines=False)
            ax.set_title(f"{field.name if scale else 'not detectable anywhere'},\n{view.name}")
        if scale is not None:
            colour_bar(figure, scale, row)
        panels += row
    notes = [
        f"Paler is better. A detectable inclusion is found in {POWER:.0%} of recordings, at a false-alarm rate of "
        f"{resolution.false_alarm_rate:g}.",
        f"The position error is the root mean square, for an inclusion of radius {resolution.radius:.3g}.",
    ]
    title = f"What these {pictures.excitations} and electrodes can see"
    finish_page(figure, title, [labelled(panels)], notes, [f"Warning: {text}" for text in resolution.warnings])
    return figure
