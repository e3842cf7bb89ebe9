"""Small lesions as dipoles that lie in each other's fields. Arrays have a leading axis of variants of the lesions."""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..geometry.points import ball_measure


class Dipole(NamedTuple):
    center: np.ndarray
    radius: np.ndarray
    outside: np.ndarray  # the healthy conductivity K there
    response: np.ndarray  # |ω| P, which takes grad u to the moment
    moment: np.ndarray  # in the healthy field, by source

    def field_at(self, points: np.ndarray) -> np.ndarray:
        """The matrix that takes its moment to the change of grad u at a point, in unbounded tissue."""
        dim, inverse, offsets = points.shape[1], np.linalg.inv(self.outside), (points - self.center)[:, :, None]
        arms = inverse @ offsets
        # Within about a diameter the field is no dipole's, and stops growing.
        least = 2 * self.radius**2 * np.trace(inverse, axis1=1, axis2=2)
        squares = np.maximum(np.sum(offsets * arms, axis=(1, 2)), least)[:, None, None]
        scales = np.sqrt(np.linalg.det(inverse)[:, None, None] / squares**dim) / (dim * ball_measure(1, dim))
        return scales * (inverse - dim * arms * arms.swapaxes(1, 2) / squares)


def induced_moments(dipoles: Sequence[Dipole]) -> list[np.ndarray]:
    """What each one's moment gains in the fields of the others, which it changes in turn."""
    count, (variants, dim) = len(dipoles), dipoles[0].center.shape
    if count == 1:
        return [np.zeros_like(dipoles[0].moment)]
    coupling = np.zeros((variants, count, dim, count, dim))
    for (row, target), (column, origin) in permutations(enumerate(dipoles), 2):
        coupling[:, row, :, column] = target.response @ origin.field_at(target.center)
    matrices = coupling.reshape(variants, count * dim, count * dim)
    moments = np.concatenate([dipole.moment for dipole in dipoles], axis=2).swapaxes(1, 2)
    induced = np.linalg.solve(np.eye(count * dim) - matrices, matrices @ moments)
    return np.split(induced.swapaxes(1, 2), count, axis=2)
