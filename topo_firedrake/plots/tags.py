"""Short names beside points of a panel, which keep out of each other's way."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.patheffects import withStroke
from matplotlib.text import Annotation
from mpl_toolkits.mplot3d import Axes3D, proj3d

from ..geometry.points import unit_sphere_points

# In points: the offsets that a tag tries, the nearest first, and the room that it needs.
_OFFSETS, _ROOM = np.vstack([reach * np.roll(unit_sphere_points(8, 2), -1, axis=0) for reach in (16, 32, 48)]), 14


def draw_tags(
    ax: Axes, points: Sequence[np.ndarray], names: Sequence[str], colour: str, sides: np.ndarray | None = None
) -> None:
    """Each tries its side first, which is a direction in the panel."""
    for index, (point, name) in enumerate(zip(points, names, strict=True)):
        offsets = _OFFSETS
        if sides is not None:
            reach = np.linalg.norm(offsets, axis=1)
            offsets = offsets[np.lexsort((-offsets @ sides[index], reach.round()))]
        ax.add_artist(_Tag(point, name, colour, offsets))


class _Tag(Annotation):
    """It finds its place as it is drawn, since the panel's scale is not known before."""

    def __init__(self, point: np.ndarray, name: str, colour: str, offsets: np.ndarray) -> None:
        line = {"arrowstyle": "-", "color": colour, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 3}
        super().__init__(name, (point[0], point[1]), (0, 0), textcoords="offset points", arrowprops=line)
        self.set(color=colour, ha="center", va="center", fontweight="bold", zorder=5, in_layout=False)
        self.set_path_effects([withStroke(linewidth=2.5, foreground="white")])
        self.point, self.offsets, self.place = point, offsets, np.zeros(2)

    def draw(self, renderer: RendererBase) -> None:
        ax = self.axes
        assert isinstance(ax, Axes)
        if isinstance(ax, Axes3D):
            self.xy = proj3d.proj_transform(*self.point, ax.get_proj())[:2]
        tags, pixels = [text for text in ax.texts if isinstance(text, _Tag)], ax.figure.dpi / 72
        places, (low, high) = ax.transData.transform(self.xy) / pixels + self.offsets, ax.bbox.get_points() / pixels
        is_free = ((low + _ROOM / 2 < places) & (places < high - _ROOM / 2)).all(axis=1)
        for earlier in tags[: tags.index(self)]:
            is_free &= np.abs(places - earlier.place).max(axis=1) > _ROOM
        self.place, self.xyann = places[is_free.argmax()], tuple(self.offsets[is_free.argmax()])
        super().draw(renderer)
