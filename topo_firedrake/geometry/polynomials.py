"""Monomials in two or three variables."""

from functools import cache
from itertools import product

import numpy as np


@cache
def exponents(dim: int, degree: int) -> np.ndarray:
    """One row per monomial, by rising total degree; the constant comes first."""
    return np.array(sorted((row for row in product(range(degree + 1), repeat=dim) if sum(row) <= degree), key=sum))


def monomials(points: np.ndarray, degree: int) -> np.ndarray:
    """The monomials' values, along a new last axis that replaces the coordinates."""
    powers = np.ones((*points.shape, degree + 1))
    powers[..., 1:] = points[..., None]
    powers = powers.cumprod(axis=-1)
    first, *others = exponents(points.shape[-1], degree).T
    values = powers[..., 0, first]
    for axis, column in enumerate(others, 1):
        values = values * powers[..., axis, column]
    return values


@cache
def derivatives(dim: int, degree: int) -> np.ndarray:
    """D such that monomials(x) @ D[0] are the monomials, and monomials(x) @ D[1 + i] their derivatives along x_i."""
    rows = exponents(dim, degree)
    lowered = [(rows[:, None] == rows - step).all(axis=2) * (rows @ step) for step in np.eye(dim, dtype=int)]
    return np.array([np.eye(len(rows)), *lowered])
