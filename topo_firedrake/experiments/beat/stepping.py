"""Time steps on the matrices that Firedrake assembled.

Backward differences take the diffusion, and the kinetics are extrapolated, so one factorisation serves all steps:

    M (LEAD u⁺ - Σ PAST u) / dt + A u⁺ = -Σ AHEAD ∫ c χ I v + p f

The pulse starts smoothly, so rest serves as the past.
"""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import astuple, dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix

from ...fem.parts import Part
from .kernel import Kernel, Quadrature
from .kinetics import Kinetics

# Until the potential reaches this where the tissue changes, the tangents are zero and are not stepped.
_STIRRED = 1e-4
# The arrays that the kernel keeps for each row, and those that it works in beside one for each row.
_KEPT, _WORK = 10, 7


@dataclass(frozen=True, eq=False)
class System:
    """The equations in one tissue, on this rank's `part`. `solve` inverts LEAD M / dt + A for each of its rows."""

    kernel: Kernel
    kinetics: Kinetics
    step: float
    duration: float
    reaction: float
    part: Part
    mass: csr_matrix
    inert: csr_matrix  # ∫ c (1 - χ) u v
    quadrature: Quadrature
    solve: Callable[[np.ndarray], np.ndarray]

    @cached_property
    def constants(self) -> np.ndarray:
        return np.array(astuple(self.kinetics), float)

    @cached_property
    def _pulses(self) -> list[float]:
        """A pulse of few steps keeps its charge."""
        heights = np.sin(np.pi * np.arange(math.ceil(self.duration / self.step)) * self.step / self.duration) ** 2
        return (heights * self.duration / (2 * self.step * heights.sum())).tolist()

    def pulse(self, number: int) -> float:
        """p at this step."""
        return self._pulses[number] if number < len(self._pulses) else 0.0


@dataclass(frozen=True, eq=False)
class Changes:
    """The derivatives of A and of ∫ c χ u v by some parameters, each stacked; and a row of the kinetics' for each."""

    conduction: csr_matrix
    reaction: csr_matrix
    kinetics: np.ndarray


class March:
    """One beat, step by step. `u` and `w` have a row for the beat, and then one for its derivative by each change.

    The derivatives take the kinetics at the nodes, not at the quadrature's points. That leaves them up to a percent
    off, which costs a fit nothing, and makes each a fifth as expensive.
    """

    def __init__(self, system: System, load: np.ndarray, changes: Changes | None = None) -> None:
        self.system, self.load, self.number, size = system, load, 0, len(load)
        self._changes = changes or Changes(csr_matrix((0, size)), csr_matrix((0, size)), np.empty(0))
        self._changed = np.zeros(size, bool)
        self._changed[self._changes.conduction.indices] = self._changed[self._changes.reaction.indices] = True
        self.tangents, self.previous = len(self._changes.kinetics), np.zeros(size)
        self._take(np.zeros((1, size)), np.zeros((1, size)), np.zeros((1, _KEPT, size)))

    def _take(self, u: np.ndarray, w: np.ndarray, kept: np.ndarray) -> None:
        system, changes = self.system, self._changes
        self.u, self.w, self._kept, self._right = u, w, kept, np.zeros_like(u)
        tissue = system.quadrature, system.constants, float(system.step), float(system.reaction), system.part.free
        matrices = system.mass, system.inert, changes.conduction, changes.reaction
        arrays = u, w, kept, np.zeros((len(u) + _WORK, u.shape[1])), self._right
        self._advance = system.kernel.bound("advance", *tissue, *matrices, changes.kinetics, len(u), *arrays)

    def copy(self) -> "March":
        other = copy(self)
        other._take(self.u.copy(), self.w.copy(), self._kept.copy())
        return other

    def advance(self) -> np.ndarray:
        system = self.system
        if len(self.u) <= self.tangents and system.part.anywhere(np.abs(self.u[0, self._changed]) > _STIRRED):
            rows = (self.u, self.w, self._kept)
            self._take(*(np.concatenate([own, np.zeros((self.tangents, *own.shape[1:]))]) for own in rows))
        self._advance()
        self.number += 1
        if pulse := system.pulse(self.number):
            self._right[0, : system.part.free] += pulse * self.load[: system.part.free]
        self.previous = self.u[0].copy()
        self.u[:] = system.solve(self._right)
        return self.u
