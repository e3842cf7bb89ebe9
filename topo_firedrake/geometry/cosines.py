"""Smooth random fields, as sums of cosines over a box."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# The cosines are mirrored at the box's faces, which shows little in a region this many times smaller.
_MARGIN = 1.3


@dataclass(frozen=True, eq=False)
class Cosines:
    """The `count` smoothest ones on a box around `bounds`."""

    bounds: np.ndarray
    count: int

    @cached_property
    def _sides(self) -> np.ndarray:
        return _MARGIN * np.ptp(self.bounds, axis=0)

    @cached_property
    def _orders(self) -> np.ndarray:
        """Half waves along each side. Equally smooth ones keep their order, whatever the rounding."""
        shares, orders = np.round(self._sides / self._sides.max(), 2) + 0.01, np.zeros((1, 0), int)
        for axis in range(len(shares)):
            orders = np.column_stack([orders.repeat(self.count, axis=0), np.tile(range(self.count), len(orders))])
            squares = np.sum((orders / shares[: axis + 1]) ** 2, axis=1)
            orders = orders[np.argsort(np.round(squares, 6), kind="stable")[: self.count]]
        return orders

    def at(self, points: np.ndarray, chosen: slice = slice(None)) -> np.ndarray:
        """A column for each chosen cosine."""
        angles, values = np.pi * ((points - self.bounds.mean(axis=0)) / self._sides + 0.5), np.ones((len(points), 1))
        for angle, orders in zip(angles.T, self._orders[chosen].T, strict=True):
            values = values * np.cos(np.outer(angle, range(orders.max() + 1)))[:, orders]
        return values

    def variances(self, length: float) -> np.ndarray:
        """Of their coefficients, in a field of variance 1 whose correlation falls as exp(-r² / 2 length²)."""
        spectrum = np.exp(-np.sum((np.pi * length * self._orders / self._sides) ** 2, axis=1) / 2)
        spectrum *= 2.0 ** np.count_nonzero(self._orders, axis=1)
        mean_squares = np.prod((1 + (-1) ** self._orders * np.sinc(self._orders / _MARGIN)) / 2, axis=1)
        return spectrum / (spectrum @ mean_squares)
