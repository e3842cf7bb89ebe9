"""Time steps on the matrices that Firedrake assembled.

Backward differences take the diffusion, and the kinetics are extrapolated, so one factorisation serves all steps:

    M (LEAD u⁺ - Σ PAST u) / dt + A u⁺ = -Σ AHEAD ∫ c χ I v + p f

The pulse starts smoothly, so rest serves as the past.
"""

import math
from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix

from .kinetics import Kinetics

# The weights of third order, from the last step backwards. Second order needs thrice the steps for the same error.
LEAD, PAST, AHEAD = 11 / 6, np.array([3, -3 / 2, 1 / 3]), np.array([3.0, -3, 1])
ORDER = len(PAST)
# Until the potential reaches this where the tissue changes, the tangents are zero and are not stepped.
_STIRRED = 1e-4
# Cells whose quadrature points are taken at a time, which keeps them in the cache.
_BLOCK = 2048


@dataclass(frozen=True, eq=False)
class Quadrature:
    """Firedrake's rule for ∫ c χ g v, for a g that is given at its points."""

    cells: np.ndarray  # the nodes of each
    basis: np.ndarray  # by node of a cell, and point
    weights: np.ndarray  # by cell and point, with c χ

    def load(self, integrand: Callable[..., np.ndarray], *fields: np.ndarray) -> np.ndarray:
        """For g = integrand(*fields), of fields that are given at the nodes."""
        parts = np.empty(self.cells.shape)
        for block in (slice(start, start + _BLOCK) for start in range(0, len(parts), _BLOCK)):
            values = integrand(*(field.take(self.cells[block]) @ self.basis for field in fields))
            np.matmul(values * self.weights[block], self.basis.T, out=parts[block])
        return np.bincount(self.cells.ravel(), parts.ravel(), len(fields[0]))


@dataclass(frozen=True, eq=False)
class System:
    """The equations in one tissue, whole on each rank. `solve` inverts LEAD M / dt + A for each of its rows."""

    kinetics: Kinetics
    step: float
    duration: float
    reaction: float
    mass: csr_matrix
    inert: csr_matrix  # ∫ c (1 - χ) u v
    quadrature: Quadrature
    solve: Callable[[np.ndarray], np.ndarray]

    def pulse(self, number: int) -> float:
        """p at this step. A pulse of few steps keeps its charge."""
        times = np.arange(math.ceil(self.duration / self.step)) * self.step
        if number >= len(times):
            return 0.0
        heights = np.sin(np.pi * times / self.duration) ** 2
        return float(heights[number] * self.duration / (2 * self.step * heights.sum()))


@dataclass(frozen=True, eq=False)
class Changes:
    """The derivatives of A and of ∫ c χ u v by some parameters, each stacked; and each one's of the kinetics."""

    conduction: csr_matrix
    reaction: csr_matrix
    kinetics: Sequence[str | None]


class March:
    """One beat, step by step. `state` holds u and w, each as a row and then one for its derivative by each change.

    The derivatives take the kinetics at the nodes, not at the quadrature's points. That leaves them up to a percent
    off, which costs a fit nothing, and makes each a fifth as dear.
    """

    def __init__(self, system: System, load: np.ndarray, changes: Changes | None = None) -> None:
        self.system, self.load, self.number, self._changes = system, load, 0, changes
        self.tangents = 0 if changes is None else changes.conduction.shape[0] // len(load)
        self._changed = None if changes is None else np.union1d(changes.conduction.indices, changes.reaction.indices)
        # In rings of the last steps: the states and then their rates, and the loads that need no mass matrix.
        self._past, self._loads = np.zeros((2 * ORDER, 2, 1, len(load))), np.zeros((ORDER, 1, len(load)))
        rolled = [np.roll(np.array([PAST / system.step, AHEAD])[:, ::-1], slot + 1, axis=1) for slot in range(ORDER)]
        self._weights = [weights.ravel() for weights in rolled]

    @property
    def state(self) -> np.ndarray:
        return self._past[self.number % ORDER]

    @property
    def previous(self) -> np.ndarray:
        return self._past[(self.number - 1) % ORDER]

    def copy(self) -> "March":
        return deepcopy(self, {id(self.system): self.system, id(self.load): self.load})

    def advance(self) -> np.ndarray:
        system, slot = self.system, self.number % ORDER
        self._wake()
        self._set_rates(slot)
        weights, shape = self._weights[slot], self._past.shape
        potentials, recoveries = (weights @ self._past.reshape(len(weights), -1)).reshape(shape[1:])
        right = (weights[ORDER:] @ self._loads.reshape(ORDER, -1)).reshape(shape[2:])
        right += (system.mass @ potentials.T).T
        self.number += 1
        if self.number * system.step < system.duration:
            right[0] += system.pulse(self.number) * self.load
        state = self.state
        state[0], state[1] = system.solve(right), system.step / LEAD * recoveries
        return state

    def _wake(self) -> None:
        if self._changes is None or self._loads.shape[1] > 1:
            return
        if np.abs(self.state[0, 0, self._changed]).max(initial=0) > _STIRRED:
            rows = (0, self.tangents)
            self._past = np.pad(self._past, [(0, 0), (0, 0), rows, (0, 0)])
            self._loads = np.pad(self._loads, [(0, 0), rows, (0, 0)])

    def _set_rates(self, slot: int) -> None:
        system, kinetics, rates, loads = self.system, self.system.kinetics, self._past[ORDER + slot], self._loads[slot]
        (u, w), (by_u, by_w) = self.state[:, 0], self.state[:, 1:]
        loads[0], rates[1, 0] = -system.quadrature.load(kinetics.current, u, w), kinetics.growth(u, w)
        if self._changes is None or not len(by_u):
            return
        currents, growths = (
            a * by_u + b * by_w for a, b in (kinetics.current_slopes(u, w), kinetics.growth_slopes(u, w))
        )
        for row, name in enumerate(self._changes.kinetics):
            if name is not None:
                current, growth = kinetics.slopes_by(name, u, w)
                currents[row] += current
                growths[row] += growth
        rates[0, 1:], rates[1, 1:] = -system.reaction * currents, growths
        forced = self._changes.conduction @ u + self._changes.reaction @ kinetics.current(u, w)
        loads[1:] = (system.inert @ currents.T).T - forced.reshape(by_u.shape)
