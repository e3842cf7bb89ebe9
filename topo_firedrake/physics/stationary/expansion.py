"""The signal of one small elliptical inclusion, at any place, size and shape."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations
from typing import Any

import numpy as np

from ...geometry.points import ball_measure, unit_sphere_points
from ...geometry.polynomials import derivatives
from ...model.tissue import Tissue
from ..polarization import healthy_tensor, polarization
from .sensitivities import Sensitivities, signal_weights

_STEP = 1e-6


@cache
def shape_basis(dim: int) -> np.ndarray:
    """Orthonormal, symmetric, traceless matrices. An inclusion is radius · exp(their sum) applied to the unit ball."""
    axes = np.eye(dim)
    shears = [np.outer(a, b) + np.outer(b, a) for a, b in combinations(axes, 2)]
    stretches = [np.diag([1.0] * count + [-count] + [0] * (dim - count - 1)) for count in range(1, dim)]
    return np.array([matrix / np.linalg.norm(matrix) for matrix in shears + stretches])


@cache
def _cubature(dim: int) -> np.ndarray:
    """Points whose mean is the mean over the unit ball, for cubics and for harmonic polynomials to degree 5."""
    if dim == 2:
        return unit_sphere_points(8, 2) * math.sqrt(1 / 2)
    golden = (1 + math.sqrt(5)) / 2
    corners = [np.roll([0, a, b * golden], turn) for a in (-1, 1) for b in (-1, 1) for turn in range(3)]
    return np.array(corners) * math.sqrt(3 / 5 / (1 + golden**2))


@cache
def _round_polarization(tissue: Tissue, dim: int) -> np.ndarray:
    return polarization(tissue.conductivity * np.eye(dim), tissue.inclusion_conductivity, np.eye(dim))


class Patch:
    """U, the Neumann functions and the fibres near one point, as polynomials. Only making one is collective."""

    def __init__(self, model: Sensitivities, center: np.ndarray, reach: float) -> None:
        self.model, self.reach = model, reach
        self.near = near = model.nodes.around(center, reach)
        self.state = np.array([near.coefficients(channel.state) for channel in model.channels])
        neumann = []
        for channel in model.channels:
            columns = near.coefficients(channel.neumann)
            columns[0] += channel.offsets
            neumann.append(channel.on_samples(columns))
        self.neumann = np.array(neumann)
        self.derivatives = (
            derivatives(model.dim, near.degree) / np.array([1] + [near.radius] * model.dim)[:, None, None]
        )
        if model.cells is not None:
            self.near_cells = model.cells.around(center, reach)
            self.alignment = self.near_cells.coefficients(model.alignments)

    def outside(self, centers: np.ndarray) -> np.ndarray:
        model = self.model
        if model.cells is None:
            return model.tissue.conductivity * np.eye(model.dim)
        values, vectors = np.linalg.eigh(
            (self.near_cells.monomials(centers) @ self.alignment).reshape(-1, model.dim, model.dim)
        )
        alignments = vectors * np.clip(values, 0, 1)[:, None] @ vectors.swapaxes(1, 2)
        return healthy_tensor(model.tissue.conductivity, model.anisotropy, alignments)

    def weights(
        self, centers: np.ndarray, radii: np.ndarray, shapes: np.ndarray | None, incident: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """The signal's weights at each inclusion's cubature points, and the monomials' jets there.

        The signal is the integral of s over the inclusion. That adds the leading effect of its extent to |ω| s(z).
        `incident` is what other inclusions add to (U, grad U), by source.
        """
        model = self.model
        if shapes is None and model.cells is None:
            tensors = _round_polarization(model.tissue, model.dim)
        else:
            shapes = np.eye(model.dim)[None] if shapes is None else shapes
            tensors = polarization(self.outside(centers), model.tissue.inclusion_conductivity, shapes)[:, None, None]
        arms = _cubature(model.dim) if shapes is None else _cubature(model.dim) @ shapes
        basis = self.near.monomials(centers[:, None] + radii[:, None, None] * arms)
        jets = (basis[:, None] @ self.derivatives).swapaxes(1, 2)  # inclusion, point, derivative, monomial
        weights = signal_weights((jets @ self.state.T).swapaxes(2, 3) + incident, tensors, model.tissue.reaction)
        shares = ball_measure(1, model.dim) * radii**model.dim / arms.shape[-2]
        return weights * shares[:, None, None, None], jets

    def screening_length(self) -> float:
        """The distance over which the reaction damps a change, for the strongest source."""
        tissue = self.model.tissue
        return math.sqrt(tissue.conductivity / (3 * tissue.reaction)) / max(np.abs(self.state[:, 0]).max(), 1e-100)


@dataclass(frozen=True, eq=False)
class Blob:
    """An inclusion being fitted. Its parameters are the centre in domain radii, the log radius, and the `stretch`."""

    patch: Patch
    center: np.ndarray
    radius: float
    stretch: np.ndarray  # coefficients of shape_basis; empty for a disc or ball
    incident: Any = 0.0  # as in Patch.weights

    @classmethod
    def at(cls, model: Sensitivities, center: np.ndarray, radius: float) -> "Blob":
        return cls(Patch(model, center, radius), center, radius, np.empty(0))

    @property
    def is_round(self) -> bool:
        return not len(self.stretch)

    @property
    def size(self) -> int:
        return len(self.center) + 1 + len(self.stretch)

    @cached_property
    def depth(self) -> float:
        return float(self.patch.model.surface.depth(self.center[None])[0])

    @cached_property
    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The semi-axes, longest first, and their directions as rows."""
        if self.is_round:
            return np.full(len(self.center), self.radius), np.eye(len(self.center))
        logs, vectors = np.linalg.eigh(np.tensordot(self.stretch, shape_basis(len(self.center)), 1))
        return self.radius * np.exp(logs[::-1]), vectors.T[::-1]

    def elliptical(self) -> "Blob":
        return replace(self, stretch=np.zeros(len(shape_basis(len(self.center))))) if self.is_round else self

    def rounded(self) -> "Blob":
        return replace(self, stretch=np.empty(0))

    def moved(self, step: np.ndarray) -> "Blob":
        dim = len(self.center)
        center = self.center + self.patch.model.surface.half_width * step[:dim]
        return Blob(
            self.patch, center, self.radius * math.exp(step[dim]), self.stretch + step[dim + 1 :], self.incident
        )

    def recentred(self, slack: float) -> "Blob":
        """The same inclusion, on a new patch if it has moved or grown by more than this fraction of its own."""
        near, reach = self.patch.near, min(float(self.axes[0][0]), 1.5 * self.radius)
        drift = np.linalg.norm(self.center - near.center) + abs(max(reach, near.finest) - near.radius)
        return (
            self if drift <= slack * near.radius else replace(self, patch=Patch(self.patch.model, self.center, reach))
        )

    @cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the inclusion itself, then with each parameter nudged."""
        dim, steps = len(self.center), _STEP * np.eye(self.size + 1, self.size, -1)
        shapes = None
        if not self.is_round:
            logs, vectors = np.linalg.eigh(np.tensordot(self.stretch + steps[:, dim + 1 :], shape_basis(dim), 1))
            shapes = vectors * np.exp(logs)[:, None] @ vectors.swapaxes(1, 2)
        centers = self.center + self.patch.model.surface.half_width * steps[:, :dim]
        return self.patch.weights(centers, self.radius * np.exp(steps[:, dim]), shapes, self.incident)

    def gradient_at(self, point: np.ndarray) -> np.ndarray:
        """By source, the change of grad u at a point: the field of this inclusion's dipole in unbounded tissue."""
        dim, dipoles = len(point), self._weights[0][0, :, :, 1:].sum(axis=0)
        inverse = np.linalg.inv(self.patch.outside(self.center[None]).reshape(dim, dim))
        arm = inverse @ (point - self.center)
        square = max((point - self.center) @ arm, 2 * self.radius**2 * np.trace(inverse))
        scale = math.sqrt(np.linalg.det(inverse) / square**dim) / (dim * ball_measure(1, dim))
        return scale * dipoles @ (inverse - dim * np.outer(arm, arm) / square)

    @cached_property
    def _signal_and_derivatives(self) -> np.ndarray:
        moments = np.sum(self._weights[0] @ self._weights[1], axis=1)
        moments[1:] = (moments[1:] - moments[0]) / _STEP
        return (moments.swapaxes(0, 1) @ self.patch.neumann).swapaxes(0, 1)

    @property
    def signal(self) -> np.ndarray:
        return self._signal_and_derivatives[0]

    @property
    def derivatives(self) -> np.ndarray:
        """Indexed by parameter, source and sample."""
        return self._signal_and_derivatives[1:]


def coupled(blobs: Sequence[Blob]) -> list[Blob]:
    """Each inclusion in the field of the others as well as the healthy one."""
    if len(blobs) == 1:
        return [blob if np.isscalar(blob.incident) else replace(blob, incident=0.0) for blob in blobs]
    fields = [
        np.sum([other.gradient_at(blob.center) for other in blobs if other is not blob], axis=0) for blob in blobs
    ]
    return [replace(blob, incident=np.pad(field, ((0, 0), (1, 0)))) for blob, field in zip(blobs, fields, strict=True)]
