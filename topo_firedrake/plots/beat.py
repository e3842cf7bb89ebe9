"""The panels that a paced beat adds to the figure of a result."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from string import ascii_lowercase

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from ..geometry.points import bounding_box
from ..geometry.shape import Shape
from ..model.results import BeatScene, Result, Scene
from .activation import draw_activation, draw_plan_marks, draw_surface, view_name
from .colours import colour_bar, time_scale
from .drawing import is_wide, slice_name
from .page import add_panel
from .signals import NAMED_SOURCES, source_name
from .slices import PLANES, Slice
from .telling import telling_samples, telling_sources
from .traces import draw_traces
from .views import View

# A body is seen from its chosen side, but turned by this much, so that a flat face does not hide the others.
_ASKEW = np.array([0.3, -0.35, 0.3])
# So many capitals fit above the narrowest map.
_TITLE_LETTERS = 34


@dataclass(frozen=True, eq=False)
class ShownBeat:
    """One source's part of the figure. `names` are the letters of the samples whose traces it shows."""

    result: Result
    source: int
    delay: np.ndarray
    names: dict[int, str]

    def draw_maps(
        self, figure: Figure, places: Sequence[SubplotSpec], truth: Sequence[Shape], origin: np.ndarray
    ) -> list[Axes]:
        """The plan of a 2D domain; or the surface of a body, and its slices through the origin."""
        scene, panels = self.result._scene, [add_panel(figure, place) for place in places]
        field = _beat(scene).activation[self.source]
        scale, (first, *slices) = time_scale(field), panels
        title = textwrap.fill(f"activation by {source_name(_name(scene, self.source))}", _TITLE_LETTERS)
        if scene.surface.dim == 2:
            draw_plan_marks(first, field, self.result, self.names)
            draw_activation(first, Slice.plan(scene.surface), field, scale, self.result, truth)
            first.set_title(title, parse_math=False)
        else:
            view = self._view(origin)
            draw_surface(first, view, field, scale, self.result, truth, self.names)
            first.set_title(f"{title}\n{view_name(view)}", parse_math=False)
            for ax, axes in zip(slices, PLANES, strict=True):
                cut = Slice(scene.surface, origin, axes)
                draw_activation(ax, cut, field, scale, self.result, truth)
                ax.set_title(f"activation at {slice_name(cut)}")
        colour_bar(figure, scale, slices or panels)
        return panels

    def draw_traces(self, figure: Figure, place: SubplotSpec) -> list[Axes]:
        return draw_traces(figure, place, self.result._scene, self.source, self.names)

    def _view(self, origin: np.ndarray) -> View:
        """Onto the most delayed electrode, or else the origin; but from outside if that faces a cavity."""
        scene = self.result._scene
        point = scene.samples[np.nanargmax(self.delay)] if np.isfinite(self.delay).any() else origin
        normal = scene.surface.normals[scene.surface.nearest(point[None])[1][0]]
        if normal @ (point - bounding_box(scene.surface.vertices).mean(axis=0)) < 0:
            normal = -normal
        direction = normal + _ASKEW - normal * (normal @ _ASKEW)
        return View(scene.surface, direction / np.linalg.norm(direction))


def shown_beats(result: Result, delay: np.ndarray) -> list[ShownBeat]:
    """Of the most telling source; and of a second, if its map fits beside the first."""
    scene, beats = result._scene, list[ShownBeat]()
    traces = _beat(scene).traces
    for source in telling_sources(delay, 1 if traces or scene.surface.dim == 3 or is_wide(scene.surface) else 2):
        samples = telling_samples(scene, traces[source], delay[source]) if traces else []
        beats.append(ShownBeat(result, source, delay[source], dict(zip(samples, ascii_lowercase, strict=False))))
    return beats


def delay_scene(scene: Scene, delay: np.ndarray, beats: Sequence[ShownBeat]) -> Scene:
    """For the panel of delays. Only the first few sources are named there, so a later one with a map moves up."""
    late = [beat.source for beat in beats if beat.source >= NAMED_SOURCES - len(beats)]
    order = list(dict.fromkeys([*(late if len(delay) > NAMED_SOURCES else []), *range(len(delay))]))
    measured = delay if scene.measured is None else scene.measured
    if np.isnan(measured).all():
        return replace(scene, sources=(), measured=None, fitted=None)
    sources, fitted = [_name(scene, source) for source in order], None if scene.fitted is None else scene.fitted[order]
    return replace(scene, sources=sources, measured=measured[order], fitted=fitted)


def _name(scene: Scene, source: int) -> str:
    return scene.sources[source] if scene.sources else str(source + 1)


def _beat(scene: Scene) -> BeatScene:
    assert scene.beat is not None
    return scene.beat
