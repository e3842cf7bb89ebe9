"""Samples in their order along each closed curve of a 2D boundary."""

from dataclasses import dataclass

import numpy as np

from .points import bounding_box
from .surface import Surface

# Samples are evenly spaced if half of the steps between them are this near to the median step.
_EVEN = 0.2
# A step is a gap at this multiple of the median: for even samples one is then missing, and others rarely get so far.
_GAP_IF_EVEN, _GAP_IF_UNEVEN = 1.6, 6
# So is any step that is longer than this share of its loop.
_LONGEST_STEP = 0.26


@dataclass(frozen=True, eq=False)
class Loop:
    """`samples` are indices, ordered by their `distances`, which run anticlockwise from the right of `center`."""

    samples: np.ndarray
    distances: np.ndarray
    length: float
    center: np.ndarray
    is_hole: bool

    def gaps(self) -> np.ndarray:
        """The places in `samples` before which a stretch of the loop has none."""
        steps = np.diff(self.distances, append=self.distances[0] + self.length)
        median = np.quantile(steps[steps > 0], 0.5, method="lower")
        is_even = np.mean(np.abs(steps - median) < _EVEN * median) >= 0.5
        longest = min(median * (_GAP_IF_EVEN if is_even else _GAP_IF_UNEVEN), _LONGEST_STEP * self.length)
        return 1 + np.flatnonzero(steps[:-1] > longest)


def sampled_loops(surface: Surface, samples: np.ndarray) -> list[Loop]:
    """The loops that hold samples: outer ones first, and then from left to right."""
    feet, facets = surface.nearest(samples)
    loops = []
    for chain in surface.loops():
        if not len(held := np.flatnonzero(np.isin(facets, chain))):
            continue
        vertices, length = surface.corners[chain, 0], float(surface.areas[chain].sum())
        before = np.zeros(len(surface.facets))
        before[chain] = np.cumsum(surface.areas[chain]) - surface.areas[chain]
        box, is_hole = bounding_box(vertices), Surface.polygon(vertices).enclosed_measure < 0
        origin, edge = Surface.polygon(vertices).nearest(np.array([[box[1, 0], box[:, 1].mean()]]))
        points, edges = np.vstack([origin, feet[held]]), np.append(chain[edge], facets[held])
        along = before[edges] + np.linalg.norm(points - surface.corners[edges, 0], axis=1)
        distances = (along[1:] - along[0]) * (-1 if is_hole else 1) % length
        order = distances.argsort()
        loops.append(Loop(held[order], distances[order], length, box.mean(axis=0), is_hole))
    return sorted(loops, key=lambda loop: (loop.is_hole, *loop.center))
