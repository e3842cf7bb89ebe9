"""Taylor tests and differences, by which a hand-derived derivative is checked."""

import numpy as np
from firedrake.functionspaceimpl import WithGeometry

from ..fem.meshes import Grid, positions
from ..geometry.shape import Shape
from ..parallel import total

# Small enough for the second order to rule, and large enough for the remainder to stand above the solver's error.
TAYLOR_STEPS = (0.01, 0.005, 0.0025)


def bump(cells: WithGeometry, domain: Shape) -> np.ndarray:
    """A smooth change of the indicator, between 0 and 1, on this rank's cells."""
    return (1 + np.sin(2 * np.sum(positions(cells).dat.data_ro - domain.bounds[0], axis=1) / domain.half_width)) / 2


def taylor_order(remainders: np.ndarray) -> float:
    return float(np.log2(remainders[:-1] / remainders[1:]).min())


def relative_error(grid: Grid, ours: np.ndarray, reference: np.ndarray) -> float:
    squares = total(grid.comm, np.array([np.sum((ours - reference) ** 2), np.sum(reference**2)]))
    return float(np.sqrt(squares[0] / squares[1]))
