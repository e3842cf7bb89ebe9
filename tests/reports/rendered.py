"""What a figure shows once it is drawn."""

from itertools import combinations
from unittest.mock import patch

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text


def drawn_texts(figure):
    """Each text that reaches the canvas, with its box in pixels. Ticks out of view have texts that do not."""
    boxes, draw = {}, Text.draw

    def noting(text, renderer):
        draw(text, renderer)
        if text.get_visible() and text.get_text().strip():
            boxes[text] = Text.get_window_extent(text, renderer)

    with patch.object(Text, "draw", noting):
        FigureCanvasAgg(figure).draw()
    return list(boxes.items())


def collisions(figure):
    """Texts that overlap each other, leave the canvas or lie on a panel that is not theirs; and panels that overlap."""
    texts, page = drawn_texts(figure), figure.bbox
    found = [(a.get_text(), b.get_text()) for (a, one), (b, other) in combinations(texts, 2) if one.overlaps(other)]
    panels = [ax for ax in figure.axes if ax.name != "3d"]
    for text, box in texts:
        if (box.min < page.min).any() or (box.max > page.max).any():
            found.append((text.get_text(), "the edge"))
        found += [(text.get_text(), "a panel") for ax in panels if text not in ax.texts and box.overlaps(ax.bbox)]
    return found + [("a panel", "a panel") for a, b in combinations(panels, 2) if a.bbox.overlaps(b.bbox)]


def colours_at(ax, points):
    """Red, green and blue, from 0 to 255, at these places of a panel that has been drawn."""
    picture = np.asarray(ax.figure.canvas.buffer_rgba())
    across, up = ax.transData.transform(points).astype(int).T
    return picture[len(picture) - 1 - up, across, :3].astype(int)
