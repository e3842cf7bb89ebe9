"""A lesion as the bed below an occluded artery. Its prior is a list of draws, since no few parameters describe it."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from ....geometry.surface import Surface
from ....geometry.trees import search_tree
from ....inference.lesions.contrast import Contrast
from ....inference.lesions.ellipsoid import Lesion

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# Depths are kept in single bytes, in this unit of length.
DEPTH_UNIT = 0.25


@dataclass(frozen=True, eq=False)
class Beds:
    """Weighted draws from the prior.

    Attributes
    ----------
    arteries : array (beds,) of str
    weights : array (beds,)
        They add up to 1.
    parts : array (beds, dim + 1)
        Each one's centroid, and the radius of equal measure.
    nodes : array (nodes, dim)
    depths : array (beds, nodes) of int8
        The nodes' distances within each one's edge, in DEPTH_UNIT.
    """

    arteries: np.ndarray
    weights: np.ndarray
    parts: np.ndarray
    nodes: np.ndarray
    depths: np.ndarray

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """Each point's node."""
        return np.arange(len(points)) if points is self.nodes else self._tree.query(points)[1]

    @cached_property
    def _tree(self) -> "KDTree":
        return search_tree(self.nodes)

    def lesion(self, index: int, surface: Surface, contrast: Contrast) -> "Bed":
        center, radius = self.parts[index, :-1], float(self.parts[index, -1])
        return Bed(surface, center, radius, contrast=contrast, may_cross=True, overhang=np.inf, beds=self, index=index)


class BedSignals(NamedTuple):
    """For each bed at a strength of 1, with the readings in one row: its signal, and the errors of that.

    `columns`, of shape (beds, k, readings), have standard normal coefficients. `variances` are independent.
    """

    signals: np.ndarray
    columns: np.ndarray
    variances: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Bed(Lesion):
    """One of the `Beds`, as a fit holds it. It may grow, but neither move nor stretch."""

    beds: Beds
    index: int

    def level(self, points: np.ndarray) -> np.ndarray:
        return DEPTH_UNIT / self.radius * self.beds.depths[self.index, self.beds.nearest(points)]

    def slopes(self, points: np.ndarray) -> np.ndarray:
        return np.tile(np.eye(self.dim + 1)[-1], (len(points), 1))

    def stretched(self) -> Self:
        return self
