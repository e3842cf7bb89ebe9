"""The posterior in a figure: rival explanations, and each point's chance to lie in an inclusion."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from ..geometry.surface import Surface
from ..model.results import Draws, Inclusion, Result
from .colours import ESTIMATE, RIVALS, chance_scale, colour_bar
from .drawing import AXES, TISSUE, closed, draw_tissue, is_wide, show
from .page import Row, add_panel
from .pictures import PLAN, ROW, SLICE, WIDE_PLAN, WIDE_ROW
from .rivals import chance_text, rivals_of
from .slices import PLANES, Slice
from .tags import draw_tags

# By dimension, the points along each axis of the map. Each of the lattice's points is tested against every draw.
_LATTICE = {2: 160, 3: 40}
# They are chosen among this many. Where no draw reaches, they lie this densely, as a share of where all draws do.
_FINE, _SPARSE = 2000, 0.02
# They crowd up to this multiple of an inclusion's extent.
_MARGIN = 1.3


def draw_rivals(ax: Axes, result: Result, cut: Slice | None = None) -> None:
    """Their outlines on a plan or projected onto a slice; with no `cut`, their centres on 3D axes."""
    axes = [0, 1, 2] if cut is None else cut.axes
    if rivals_of(result):  # or a rival's label on the same inclusion would pass for the estimate's
        centres = [found.center[axes] for found in result.inclusions]
        draw_tags(ax, centres, [chance_text(result.probability or 0)] * len(centres), ESTIMATE)
    for number, (rival, colour) in enumerate(zip(rivals_of(result), RIVALS, strict=False), 1):
        chance = chance_text(rival.probability)
        label = f"rival {number}: {chance}"
        for found in rival.inclusions:
            ax.plot(*found.center[axes], "x", color=colour, markersize=5, markeredgewidth=1.5, zorder=2.9, label=label)
            for curve in [] if cut is None else _outlines(found, cut):
                ax.plot(*closed(curve), color="white", linewidth=2.8, zorder=2.7)
                ax.plot(*closed(curve), color=colour, linewidth=1.3, zorder=2.8)
            draw_tags(ax, [found.center[axes]], [chance], colour)


def _outlines(found: Inclusion, cut: Slice) -> list[np.ndarray]:
    """Its section through its own centre, since a slice through the reported inclusion would miss it."""
    if found.outline is not None or found.surface is not None:
        return Slice(found.surface_mesh(), found.center, cut.axes).curves
    section = replace(cut, origin=found.center).ellipse(found.center, found.frame) if found.radius else None
    return [] if section is None else [section]


def chance_rows(result: Result) -> list[Row]:
    """The room that `draw_chance` needs."""
    surface = result._scene.surface
    if result.draws is None:
        return []
    if surface.dim == 3:
        return [(ROW, [SLICE] * len(PLANES))]
    return [(WIDE_ROW, [WIDE_PLAN])] if is_wide(surface) else [(ROW, [PLAN])]


def draw_chance(figure: Figure, places: Sequence[SubplotSpec], surface: Surface, draws: Draws) -> None:
    """In 3D, the highest chance along each line of sight, so that no likely place hides between slices."""
    ticks = _lattice(surface, draws)
    points = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
    chance = np.array(draws.chance(points.reshape(-1, surface.dim)), float).reshape(points.shape[:-1])
    if surface.dim == 3 and chance.any():
        chance[chance > 0] *= surface.encloses(points[chance > 0])
    scale, panels = chance_scale(chance.max()), [add_panel(figure, place) for place in places]
    for ax, axes in zip(panels, PLANES, strict=False):
        cut = Slice(surface, np.zeros(surface.dim), axes)
        values = chance if surface.dim == 2 else chance.max(axis=cut.normal)
        bands = ax.contourf(*(ticks[axis] for axis in axes), values.T, levels=scale.levels, colors=scale.colours)
        if surface.dim == 2:
            bands.set_clip_path(draw_tissue(ax, cut))
            ax.set_title(f"chance of an inclusion, from {len(draws.inclusions):,} draws")
        else:
            shadow = list(surface.corners[..., axes])
            ax.add_collection(PolyCollection(shadow, color=TISSUE, antialiased=False, zorder=0))
            ax.set_title(f"highest chance along {AXES[cut.normal]}")
        show(ax, cut, cut.box)
        if len(panels) == 1:  # alone in its row, it would stretch across the page
            ax.set_adjustable("box")
    colour_bar(figure, scale, panels)


def _lattice(surface: Surface, draws: Draws) -> list[np.ndarray]:
    """Each axis's coordinates. They crowd where the draws are, as an even lattice would miss a small inclusion."""
    boxes = np.reshape([_box(found) for draw in draws.inclusions for found in draw], (-1, 2, surface.dim))
    ticks = []
    for axis, vertices in enumerate(surface.vertices.T):
        fine = np.linspace(vertices.min(), vertices.max(), _FINE)
        begun, ended = (np.searchsorted(np.sort(boxes[:, side, axis]), fine) for side in (0, 1))
        covered = np.maximum(begun - np.append(0, ended[:-1]), 0)
        weight = np.cumsum(_SPARSE + np.sqrt(covered / max(covered.max(), 1)))
        crowded = np.interp(np.linspace(weight[0], weight[-1], _LATTICE[surface.dim]), weight, fine)
        # A point at each end of a gap keeps the colours from being interpolated across it.
        ends = fine[np.flatnonzero(np.diff(covered > 0))]
        ticks.append(np.union1d(crowded, ends[:: 1 + len(ends) // len(crowded)]))
    return ticks


def _box(found: Inclusion) -> np.ndarray:
    """Its lowest and highest corner, with a margin in which the chance falls to 0."""
    if found.outline is None and found.surface is None:
        reach = np.linalg.norm(found.frame, axis=0)
    else:
        reach = np.abs(found.surface_mesh().vertices - found.center).max(axis=0)
    return found.center + _MARGIN * np.array([-reach, reach])
