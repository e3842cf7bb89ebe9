"""A beat's adjoint, derived by hand from the steps in `stepping.py`.

W and its partner z for the recovery run backwards, with the same weights, and W̄ = Σ AHEAD W of the later steps:

    M (LEAD W - Σ PAST W) / dt + A W = ∂J/∂u - ∫ c χ I_u W̄ v + R_u z̄
      (LEAD z - Σ PAST z) / dt       =       - ∫ c χ I_w W̄ v + R_w z̄
"""

import math
from collections.abc import Iterator

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from firedrake.functionspaceimpl import WithGeometry
from scipy.sparse import csr_matrix
from ufl import dot, grad
from ufl.core.expr import Expr

from .forward import BeatForward
from .kernel import AHEAD, LEAD, ORDER, PAST
from .stepping import March, System

# A checkpoint takes the memory of this many states.
_CHECKPOINT = 8


class BeatAdjoint:
    """Integrates G, with this polarization, against the test functions of `space`. Each rank takes all the steps."""

    def __init__(self, forward: BeatForward, polarization: Expr, space: WithGeometry) -> None:
        self._forward, self._fields = forward, [fd.Function(forward.space) for _ in range(4)]
        u, w, adjoint, ahead = self._fields
        density = dot(grad(u), polarization * grad(adjoint))
        density += forward.medium.reaction * forward.kinetics.current(u, w) * ahead
        self._assembler = get_assembler(density * fd.TestFunction(space) * forward.dx)

    def derivatives(
        self, system: System, load: np.ndarray, sampling: csr_matrix, loads: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For ∂J/∂u at the samples, by step: this rank's part of ∫ G v, and J's derivative by the source's load."""
        later, by_load, density = np.zeros((ORDER, 2, len(load))), np.zeros_like(load), np.zeros(1)
        by_u, by_w = reactions = np.empty((2, len(load)))
        for number, (u, w) in _backwards(March(system, load), loads.shape[1] - 1):
            past, (ahead, partner) = np.tensordot(PAST / system.step, later, 1), np.tensordot(AHEAD, later, 1)
            fields = u, w, ahead, partner
            system.kernel.bound("react_backwards", system.quadrature, system.constants, *fields, reactions)()
            (adjoint,) = system.solve((system.mass @ past[0] + by_u + sampling.T @ loads[:, number])[None])
            later = np.roll(later, 1, axis=0)
            later[0] = adjoint, system.step / LEAD * (past[1] + by_w)
            by_load += system.pulse(number) * adjoint
            for field, values in zip(self._fields, (u, w, adjoint, ahead), strict=True):
                field.dat.data_wo[:] = self._forward.own(values)
            density = density + self._assembler.assemble().dat.data_ro
        return density, by_load


def _backwards(march: March, steps: int) -> Iterator[tuple[int, np.ndarray]]:
    """Each step's number and state, last first. They come from checkpoints, so memory grows as the steps' root."""
    length, checkpoints = math.isqrt(_CHECKPOINT * steps) + 1, [march.copy()]
    while march.number + length < steps:
        for _ in range(length):
            march.advance()
        checkpoints.append(march.copy())
    while checkpoints:
        march = checkpoints.pop()
        numbers = range(march.number + 1, min(march.number + length, steps) + 1)
        yield from reversed([(number, np.vstack([march.advance(), march.w])) for number in numbers])
