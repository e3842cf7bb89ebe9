"""The eikonal equation with front curvature on a mesh, and the derivatives of its solution. kernel.c has the scheme."""

import ctypes
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import combinations
from typing import NamedTuple, cast

import numpy as np
from mpi4py.MPI import Intracomm
from pyop2 import compilation
from scipy.sparse import csc_matrix, csr_matrix
from scipy.sparse.csgraph import dijkstra

from ...errors import ComputationError
from ...fem.compiler import compiling
from ...geometry.simplices import SimplexMesh

# Newton's method ends with a step of this root mean square, in ms. What it leaves is ten times less.
TOLERANCE = 1e-2
# It takes about five steps. After the first number they are halved, in case it cycles between upwind cells.
_FULL_STEPS, _MOST_STEPS = 15, 60
# Steps of the continuation in the lag. Measured maps ask for lags of 2 ms, and a quarter of that is safe.
_STAGES = 4
# The relative residual of a linear solve within it; and far more iterations than any such solve takes.
_INEXACT, _MOST_ITERATIONS = 0.03, 300
# In ms. The lag sets in over this time: a younger front could grow by its curvature alone, and have no solution.
_YOUNG = 8.0
# No first guess is earlier than this, in ms; nor does it change an edge's time beyond these factors.
_LEAST, _CUTS = 1e-3, (0.3, 1.3)
# Vectors of four lanes that BiCGStab works on.
_WORK = 6 * 4


class Pull(NamedTuple):
    """Nodes near a site are drawn to known times: the equation gains `strengths` · (t - `times`) there."""

    nodes: np.ndarray
    strengths: np.ndarray
    times: np.ndarray


class Eikonal:
    """The solver for one mesh. Making it is collective, as it may compile the kernel; all else is not."""

    def __init__(self, mesh: SimplexMesh, comm: Intracomm) -> None:
        self.mesh, size, corners = mesh, len(mesh.points), mesh.cells.shape[1]
        source = f"#define CORNERS {corners}\n{files(__package__).joinpath('kernel.c').read_text('utf-8')}"
        with compiling(comm):
            self._library = compilation.load(source, "c", comm=comm)
        self.pairs = np.array(list(combinations(range(corners), 2)))
        first, second = (mesh.cells[:, own].astype(np.int64) for own in self.pairs.T)
        edges, numbers = np.unique(np.minimum(first, second) * size + np.maximum(first, second), return_inverse=True)
        keys = np.concatenate([edges, edges % size * size + edges // size])
        order, places = np.argsort(keys), np.empty(len(keys), np.intc)
        places[order] = np.arange(len(keys))
        self.columns, self.mirrors = (keys[order] % size).astype(np.intc), np.roll(places, len(edges))[order]
        self.starts = np.searchsorted(keys[order], size * np.arange(size + 1)).astype(np.intc)
        slots = np.zeros((*mesh.cells.shape, corners), np.intc)
        forwards = places[numbers + len(edges) * (first > second)]
        slots[:, *self.pairs.T], slots[:, *self.pairs.T[::-1]] = forwards, self.mirrors[forwards]
        lumped = np.bincount(mesh.cells.ravel(), mesh.volumes.repeat(corners)) / corners
        shares = mesh.volumes[:, None] / lumped[mesh.cells]
        arrays = mesh.cells.astype(np.intc), self.starts, self.columns, slots, shares
        self.structure = _structure(size, len(mesh.cells), *map(np.ascontiguousarray, arrays))

    def call(self, name: str, *arguments: object) -> int:
        return self._library[name](*map(_in_c, arguments))

    def medium(self, squares: np.ndarray) -> "Medium":
        """From the squared time along each edge of each cell, in the order of `pairs`."""
        squares, products = np.ascontiguousarray(squares), np.empty(squares.shape)
        self.call("invert", len(squares), squares, products)
        return Medium(squares, products, np.ones(len(squares)))

    def shortest_paths(self, medium: "Medium", pull: Pull, cuts: np.ndarray | None = None) -> np.ndarray:
        """The times along the edges: up to a third too long, unless `cuts` shorten the edges into each node."""
        size, entries = len(self.mesh.points), self._edge_times(medium) * (1 if cuts is None else cuts[self.columns])
        entries, columns = np.append(entries, pull.times + _LEAST), np.append(self.columns, pull.nodes)
        graph = csr_matrix((entries, columns, np.append(self.starts, len(entries))), (size + 1, size + 1))
        return dijkstra(graph, indices=size)[:-1]

    def cuts(self, front: "Front") -> np.ndarray:
        """By node, the factor on its edges' times that makes shortest paths match the front: a warm start."""
        falls = front.times.repeat(np.diff(self.starts)) - front.times[self.columns]
        return np.maximum.reduceat(falls / self._edge_times(front.medium), self.starts[:-1]).clip(*_CUTS)

    def _edge_times(self, medium: "Medium") -> np.ndarray:
        self.call("edge_times", self.structure, _structure(*medium), entries := np.empty(len(self.columns)))
        return entries

    def solve(
        self, medium: "Medium", lag: float, pull: Pull, cuts: np.ndarray | None = None, tolerance: float = TOLERANCE
    ) -> "Front":
        """By Newton's method, which for the upwind cells is policy iteration. `lag` is in ms.

        It starts from shortest paths, since any minimum but the site would make its matrix singular. Should it
        fail, it starts again without the `cuts`, and raises the lag from 0 by continuation.
        """
        with suppress(ComputationError):
            return self._newton(medium, lag, pull, self.shortest_paths(medium, pull, cuts), tolerance)
        times = self.shortest_paths(medium, pull)
        for own in np.linspace(0, lag, _STAGES, endpoint=False):
            times = self._newton(medium, float(own), pull, times, TOLERANCE).times
        return self._newton(medium, lag, pull, times, tolerance)

    def _newton(self, medium: "Medium", lag: float, pull: Pull, times: np.ndarray, tolerance: float) -> "Front":
        for count in range(_MOST_STEPS):
            front = Front(self, medium, lag, pull, times)
            step = front.response(front.residual[:, None], _INEXACT)[:, 0]
            times = np.maximum(times + step / (1 + (count >= _FULL_STEPS)), times / 2)
            if np.mean(step**2) < tolerance**2:
                front.times = times
                return front
        raise ComputationError("the activation times did not converge; check the mesh for flat cells, or refine it")


class Medium(NamedTuple):
    """As in kernel.c."""

    squares: np.ndarray
    products: np.ndarray
    slowness: np.ndarray


@dataclass(eq=False)
class Front:
    """The equation, linearised at the nodes' `times`.

    Attributes
    ----------
    residual : array (nodes,)
    curvature : array (nodes,)
        Beyond that of a point source, in 1/ms. It is minus the residual's derivative by the lag.
    """

    solver: Eikonal
    medium: Medium
    lag: float
    pull: Pull
    times: np.ndarray

    def __post_init__(self) -> None:
        solver, times, (nodes, strengths, known) = self.solver, self.times, self.pull
        size, count = len(times), len(solver.columns)
        (steepness, self.curvature, diagonal), entries = np.empty((3, size)), np.empty(count)
        upwind = _structure(steepness, np.empty((size, solver.mesh.cells.shape[1])), np.empty(size, np.intc))
        shares = times**2 / (times**2 + _YOUNG**2)
        self._state = solver.structure, _structure(*self.medium), self.lag * shares, times, upwind
        solver.call("linearise", *self._state, self.curvature, diagonal, entries)
        diagonal -= self.lag * self.curvature * 2 * times * (1 - shares) ** 2 / _YOUNG**2
        self.curvature *= shares
        self.residual = steepness - self.lag * self.curvature - 1
        self.residual[nodes] += strengths * (times[nodes] - known)
        diagonal[nodes] += strengths
        order, ranks = np.argsort(times).astype(np.intc), np.empty(size, np.intc)
        ranks[order] = np.arange(size)
        indices = (np.empty(own, np.intc) for own in (size + 1, size, count))
        self._system = _structure(order, *indices, np.empty(count), *np.empty((2, size)))
        solver.call("factorise", solver.structure, ranks, solver.mirrors, diagonal, entries, self._system)

    def response(self, changes: np.ndarray, tolerance: float) -> np.ndarray:
        """The change of the times that makes up for each column of changes of the residual: (nodes, k)."""
        columns, size = np.negative(changes, order="C"), len(self.times)
        work = np.empty(_WORK * size)
        is_solved = self.solver.call(
            "solve", size, self._system, columns.shape[1], columns, tolerance, _MOST_ITERATIONS, work
        )
        if not (is_solved and np.isfinite(columns.sum())):
            raise ComputationError("the activation times have no derivative; check the mesh for flat cells")
        return columns

    def by_slowness(self, cells: np.ndarray, changes: np.ndarray | None = None) -> csc_matrix:
        """The residual's derivative by each of these cells' log slowness; or along changes of their healthy squares."""
        corners = self.solver.mesh.cells[cells]
        effects = np.empty(corners.shape)
        self.solver.call("differentiate", *self._state, len(cells), cells.astype(np.intc), changes, effects)
        starts = corners.shape[1] * np.arange(len(cells) + 1)
        return csc_matrix((effects.ravel(), corners.ravel(), starts), (len(self.times), len(cells)))


def _in_c(argument: object) -> object:
    if argument is None:
        return ctypes.c_void_p()
    if isinstance(argument, ctypes.Structure):
        return ctypes.byref(argument)
    if isinstance(argument, np.ndarray):
        assert argument.dtype in (float, np.intc) and argument.flags.c_contiguous
        return ctypes.c_void_p(argument.ctypes.data)
    return ctypes.c_int(argument) if isinstance(argument, int) else ctypes.c_double(cast(float, argument))


def _structure(*members: int | np.ndarray) -> ctypes.Structure:
    """One of kernel.c's, which keeps its arrays alive."""
    values = list(map(_in_c, members))
    structure = _layout(*map(type, values))(*values)
    structure.kept = members
    return structure


@cache
def _layout(*kinds: type) -> type[ctypes.Structure]:
    return type("Layout", (ctypes.Structure,), {"_fields_": [(f"_{at}", own) for at, own in enumerate(kinds)]})
