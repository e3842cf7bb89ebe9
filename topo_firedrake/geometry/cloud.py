"""Smooth values between scattered nodes, by moving least squares."""

from dataclasses import dataclass

import numpy as np

from ..parallel import Comm, joined, total
from .polynomials import exponents, monomials

# Nodes in a neighbourhood per coefficient of its polynomial. Fewer follow the mesh's noise, and more blur the field.
_OVERSAMPLING = 2.6
# A trace of damping keeps a degenerate arrangement of nodes solvable.
_DAMPING = 1e-13


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """`operator` takes the values at this rank's nodes `rows` to its share of the polynomial's coefficients.

    The polynomial's variable is (x - center) / radius. `finest` is the smallest radius that the nodes allow.
    """

    center: np.ndarray
    radius: float
    finest: float
    degree: int
    rows: np.ndarray
    operator: np.ndarray
    comm: Comm

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        return total(self.comm, self.operator @ values[self.rows])

    def monomials(self, points: np.ndarray) -> np.ndarray:
        return monomials((points - self.center) / self.radius, self.degree)


class Cloud:
    """Nodes spread over the ranks. The fit averages out the jumps of a finite element gradient between cells."""

    def __init__(self, nodes: np.ndarray, degree: int, comm: Comm = None) -> None:
        self.nodes, self.degree, self.comm = nodes, degree, comm
        self._columns = np.ascontiguousarray(nodes.T)

    def around(self, center: np.ndarray, reach: float = 0.0) -> Neighbourhood:
        """The nearest nodes, and at least those within `reach`."""
        size = len(exponents(len(center), self.degree))
        count = round(_OVERSAMPLING * size)
        squares = sum((column - coordinate) ** 2 for column, coordinate in zip(self._columns, center, strict=True))
        nearest = np.partition(squares, count)[: count + 1] if len(self.nodes) > count else np.asarray(squares)
        finest = float(np.sqrt(np.sort(joined(self.comm, nearest))[: count + 1][-1]))
        radius = max(finest, reach)
        rows = np.flatnonzero(squares < radius**2)
        local = (self.nodes[rows] - center) / radius
        design = monomials(local, self.degree)
        weighted = design.T * (1 - np.sum(local**2, axis=1)) ** 2
        normal = total(self.comm, weighted @ design)
        normal[1:, 1:] += _DAMPING * normal[0, 0] * np.eye(size - 1)  # constants stay exact
        return Neighbourhood(center, radius, finest, self.degree, rows, np.linalg.solve(normal, weighted), self.comm)
