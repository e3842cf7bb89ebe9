"""What the electrodes read of a transmembrane potential in the heart, as arrays: all that `prepare` keeps of a mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...anatomy.segments import Atlas
from ...geometry.points import compact_groups
from ...geometry.simplices import SimplexMesh
from ...geometry.surface import Surface
from ...inference.lesions.batch import Ellipsoids, quadratics
from ...model.measurements import Measurements
from .arteries.beds import Beds

# Beyond this many widths of the border from a lesion, the potential is below 0.0003 of its amplitude.
REACH = 2.0
# The most nodes that are worked on at a time. Smaller groups follow a lesion more closely, but take more calls.
_GROUP = 150
# A group's readings are kept down to this share of their first principal component: far below the nodes' own error.
_FAINTEST = 1e-4
# The exponent is cut off here, or the potential would leave the normal numbers of single precision, which is slow.
_FARTHEST = 30


@dataclass(frozen=True, eq=False)
class Transfer:
    """Readings are against the electrodes' average, and per mV at each node. Matrices are in single precision.

    Attributes
    ----------
    electrodes : Measurements
        As the user placed them.
    heart : SimplexMesh
    wall, skin : Surface
        Of the heart and of the body.
    border : float
        The width of the border zone, for which the nodes are spaced.
    nodes : array (nodes, dim)
    matrix : array (nodes, electrodes)
    slopes : mapping of str to array (nodes, k, electrodes)
        Its derivatives, under the name of their tolerance. Those that the case rules out are missing.
        Under "mesh" is its difference from the matrix of linear elements, which measures its error.
    patterns : array (k, electrodes)
        What a healthy heart may read, for standard normal coefficients and a pattern of 1 mV.
    candidates, depths : array (candidates, dim) and (candidates,)
        Evenly spaced points in the heart, and their distances from its wall.
    atlas : Atlas or None
        If the heart's segments are known.
    beds : Beds or None
        With the prior of arteries.
    bed_readings : mapping of str to array (beds, k, electrodes)
        Their slopes at 1 mV, by tolerance. Those by "gains" are the readings themselves.
    """

    electrodes: Measurements
    heart: SimplexMesh
    wall: Surface
    skin: Surface
    border: float
    nodes: np.ndarray
    matrix: np.ndarray
    slopes: Mapping[str, np.ndarray]
    patterns: np.ndarray
    candidates: np.ndarray
    depths: np.ndarray
    atlas: Atlas | None = None
    beds: Beds | None = None
    bed_readings: Mapping[str, np.ndarray] = field(default_factory=dict)

    def only(self, rows: np.ndarray) -> "Transfer":
        """For these of the electrodes, against the same reference."""
        if len(rows) == len(self.electrodes.points):
            return self
        labels = None if self.electrodes.electrodes is None else self.electrodes.electrodes[rows]
        electrodes = replace(self.electrodes, points=self.electrodes.points[rows], electrodes=labels)
        slopes, readings = (
            {name: own.take(rows, axis=2) for name, own in it.items()} for it in (self.slopes, self.bed_readings)
        )
        matrix, patterns = self.matrix.take(rows, axis=1), self.patterns[:, rows]
        return replace(
            self, electrodes=electrodes, matrix=matrix, slopes=slopes, patterns=patterns, bed_readings=readings
        )

    @cached_property
    def _groups(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each group of nearby nodes, their monomials, and their rows of the matrix as two thin factors."""
        nodes, groups = self.nodes - self.wall.enclosed_centroid, []
        for own in compact_groups(nodes, _GROUP):
            left, values, right = np.linalg.svd(self.matrix[own], full_matrices=False)
            is_kept = values > _FAINTEST * values[0]
            groups.append((quadratics(nodes[own]).T.copy(), (left * values)[:, is_kept], right[is_kept]))
        return groups

    def of_ellipsoids(self, lesions: Ellipsoids) -> np.ndarray:
        """The readings of each for an amplitude of 1 mV, of shape (lesions, electrodes).

        This is `plateau` of each one's level times its radius, worked in place for the groups of nodes that it reaches.
        """
        forms = lesions.forms(self.wall.enclosed_centroid).T.copy()
        radii = (lesions.radii / self.border).astype(np.float32)
        reaches, readings = (1 + REACH / radii) ** 2, np.zeros((len(lesions), self.matrix.shape[1]), np.float32)
        for terms, left, right in self._groups:
            squares = terms @ forms
            if len(rows := np.flatnonzero(squares.min(axis=0) < reaches)):
                values = squares.take(rows, axis=1)
                np.sqrt(np.abs(values, out=values), out=values)
                values -= 1
                values *= 4 * radii[rows]
                np.exp(np.minimum(values, _FARTHEST, out=values), out=values)
                values += 1
                readings[rows] += np.reciprocal(values, out=values).T @ left @ right
        return readings.astype(float)
