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
# That room holds so many letters, and each further one takes this many points.
_FITTING_LETTERS, _LETTER = 2, 7


def draw_tags(
    ax: Axes, points: Sequence[np.ndarray], names: Sequence[str], colour: str, sides: np.ndarray | None = None
) -> None:
    """Each tries its side first, which is a direction in the panel."""
    for index, (point, name) in enumerate(zip(points, names, strict=True)):
        ax.add_artist(_Tag(point, name, colour, _OFFSETS if sides is None else _towards(_OFFSETS, sides[index])))


def draw_outer_tags(ax: Axes, points: Sequence[np.ndarray], names: Sequence[str], colour: str) -> None:
    """In light type, and away from the middle of the panel, which is left to what was found."""
    for point, name in zip(points, names, strict=True):
        ax.add_artist(_Tag(point, name, colour, _OFFSETS, is_outer=True))


def _towards(offsets: np.ndarray, side: np.ndarray) -> np.ndarray:
    """The nearest still come first."""
    return offsets[np.lexsort((-offsets @ side, np.linalg.norm(offsets, axis=1).round()))]


class _Tag(Annotation):
    """It finds its place as it is drawn, since the panel's scale is not known before."""

    def __init__(self, point: np.ndarray, name: str, colour: str, offsets: np.ndarray, is_outer: bool = False) -> None:
        line = {"arrowstyle": "-", "color": colour, "linewidth": 0.6, "shrinkA": 0, "shrinkB": 3}
        super().__init__(name, (point[0], point[1]), (0, 0), textcoords="offset points", arrowprops=line)
        self.set(color=colour, ha="center", va="center", zorder=5, in_layout=False, parse_math=False)
        self.set_fontweight("normal" if is_outer else "bold")
        self.set_path_effects([withStroke(linewidth=2.5, foreground="white")])
        self.point, self.offsets, self.is_outer, self.place = point, offsets, is_outer, np.zeros(2)
        self.extra = np.array([_LETTER * max(len(name) - _FITTING_LETTERS, 0) / 2, 0])

    def draw(self, renderer: RendererBase) -> None:
        ax = self.axes
        assert isinstance(ax, Axes)
        if isinstance(ax, Axes3D):
            self.xy = proj3d.proj_transform(*self.point, ax.get_proj())[:2]
        tags, pixels = [text for text in ax.texts if isinstance(text, _Tag)], ax.figure.dpi / 72
        anchor, (low, high) = ax.transData.transform(self.xy) / pixels, ax.bbox.get_points() / pixels
        offsets = _towards(self.offsets, anchor - (low + high) / 2) if self.is_outer else self.offsets
        offsets = offsets + np.sign(offsets.round()) * self.extra
        places, reach = anchor + offsets, _ROOM / 2 + self.extra
        is_free = ((low + reach < places) & (places < high - reach)).all(axis=1)
        for earlier in tags[: tags.index(self)]:
            is_free &= (np.abs(places - earlier.place) > _ROOM + self.extra + earlier.extra).any(axis=1)
        self.place, self.xyann = places[is_free.argmax()], tuple(offsets[is_free.argmax()])
        super().draw(renderer)
