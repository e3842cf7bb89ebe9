"""A rank's part of a space, for time steps that the ranks take together with one exchange each.

A step's matrix is close to the mass matrix, so its inverse reaches only a few cells. Each rank therefore solves by
itself, on its own nodes and a margin around them, with extrapolated values held at the margin's edge. It then takes
the margin's values from their owners. That is one sweep of the restricted additive Schwarz method.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from ..geometry.trees import search_tree
from ..parallel import Comm, any_rank, is_shared
from .whole import SerialSolver

# A margin is at least this many layers of cells thick, and this many of the lengths over which a step diffuses. A
# beat then differs from that on one rank by about a hundredth of its mesh's error.
_LAYERS, _LENGTHS = 3, 5


@dataclass(frozen=True, eq=False)
class Part:
    """Of its `nodes` the first are `owned`, and the first `free` are solved for. With no `comm` it is the whole."""

    nodes: np.ndarray
    owned: int
    free: int
    cells: np.ndarray | slice
    comm: Comm = None

    @classmethod
    def whole(cls, size: int) -> "Part":
        return cls(np.arange(size), size, size, slice(None))

    @classmethod
    def around(cls, own: np.ndarray, cells: np.ndarray, places: np.ndarray, length: float, comm: Comm) -> "Part":
        """For the nodes that this rank owns, the nodes of all cells, all their places, and a step's `length`."""
        is_own = np.zeros(len(places), bool)
        is_own[own] = True
        is_free = np.isfinite(search_tree(places[own]).query(places, distance_upper_bound=_LENGTHS * length)[0])
        is_near = is_own.copy()
        for _ in range(_LAYERS - 1):
            is_near[cells[is_near[cells].any(axis=1)]] = True
        is_free |= is_near
        used = np.flatnonzero(is_free[cells].any(axis=1))
        edge = np.setdiff1d(cells[used], np.flatnonzero(is_free))
        nodes = np.concatenate([own, np.flatnonzero(is_free & ~is_own), edge])
        return cls(nodes, len(own), len(nodes) - len(edge), used, comm)

    def matrix(self, whole: csr_matrix) -> csr_matrix:
        return whole[self.nodes][:, self.nodes] if is_shared(self.comm) else whole

    def numbered(self, cells: np.ndarray) -> np.ndarray:
        """Its cells' nodes, by their places among its own."""
        places = np.empty(cells.max() + 1, cells.dtype)
        places[self.nodes] = np.arange(len(self.nodes))
        return places[cells[self.cells]]

    def anywhere(self, flags: np.ndarray) -> bool:
        return any_rank(self.comm, bool(flags.any()))

    @contextmanager
    def solver(
        self, whole: csr_matrix, dim: int, options: Mapping[str, object] | None
    ) -> Iterator[Callable[[np.ndarray], np.ndarray]]:
        """Takes rows of right-hand sides, with the held values in place of the edge's, and may overwrite them."""
        if not is_shared(self.comm):
            with SerialSolver(whole, dim, options) as solve:
                yield solve
            return
        free, rows = self.free, whole[self.nodes[: self.free]]
        coupling = rows[:, self.nodes[free:]]
        beside = np.flatnonzero(np.diff(coupling.indptr))
        coupling = coupling[beside]

        def solve_together(right: np.ndarray) -> np.ndarray:
            right[:, beside] -= (coupling @ right[:, free:].T).T
            right[:, :free] = solve(right[:, :free])
            return self._exchanged(right)

        with SerialSolver(rows[:, self.nodes[:free]].sorted_indices(), dim, options) as solve:
            yield solve_together

    @cached_property
    def _routes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The nodes to send and how many go to each rank, and the same to receive. Ranks own ranges of nodes."""
        assert self.comm is not None
        starts = np.cumsum([0, *self.comm.allgather(self.owned)])
        margin = self.owned + np.argsort(self.nodes[self.owned :])
        wanted = np.split(self.nodes[margin], np.searchsorted(self.nodes[margin], starts[1:-1]))
        asked = self.comm.alltoall(wanted)
        counts = (np.array([len(nodes) for nodes in lists]) for lists in (asked, wanted))
        return np.concatenate(asked) - starts[self.comm.rank], next(counts), margin, next(counts)

    def _exchanged(self, rows: np.ndarray) -> np.ndarray:
        assert self.comm is not None
        sent, to_each, margin, from_each = self._routes
        received = np.empty((len(margin), len(rows)))
        self.comm.Alltoallv((rows[:, sent].T.copy(), to_each * len(rows)), (received, from_each * len(rows)))
        rows[:, margin] = received.T
        return rows
