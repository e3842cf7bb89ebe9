"""All that the fit needs from the finite element model, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...geometry.cloud import Cloud
from ...geometry.surface import Surface
from ...model.tissue import Tissue
from ..polarization import alignment


@dataclass(frozen=True, eq=False)
class Channel:
    """One source. Columns are samples or, with a `basis`, the combinations of samples that its columns give.

    The Neumann functions are `neumann` + `offsets`: their constant part can dwarf the rest, so it is kept apart
    and the rest fits single precision.
    """

    healthy: np.ndarray  # U at the samples
    error: np.ndarray  # an estimate of its discretisation error
    offset_error: float  # and of the standard deviation of that error's constant part
    state: np.ndarray  # U at this rank's nodes
    neumann: np.ndarray  # this rank's nodes × columns
    offsets: np.ndarray  # columns
    signals: np.ndarray  # candidates × columns: s(z, ·) for a disc or ball of unit measure
    basis: np.ndarray | None = None  # samples × columns, orthonormal

    def on_samples(self, columns: np.ndarray) -> np.ndarray:
        return columns if self.basis is None else columns @ self.basis.T

    def on_columns(self, samples: np.ndarray) -> np.ndarray:
        return samples if self.basis is None else samples @ self.basis

    @cached_property
    def _squares(self) -> np.ndarray:
        return self.on_samples(self.signals) ** 2

    def energies(self, weights: np.ndarray) -> np.ndarray:
        """Σ weights · s² over the samples, for each candidate."""
        if self.basis is None or len(weights) < 8 * self.basis.shape[1]:
            return self._squares @ weights
        return np.sum(self.signals @ (self.basis.T * weights @ self.basis) * self.signals, axis=1)

    def compressed(self, tolerance: float, candidates: np.ndarray) -> "Channel":
        """The fewest columns that keep these candidates' signals, less their means, to this relative accuracy."""
        constant = self.on_columns(np.full(len(self.healthy), len(self.healthy) ** -0.5))
        rows = self.signals[candidates] - np.outer(self.signals[candidates] @ constant, constant)
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        vectors = np.linalg.svd(rows, full_matrices=False)[2].T
        lost = np.cumsum((rows @ vectors)[:, ::-1] ** 2, axis=1).max(axis=0)
        kept = vectors[:, : np.sum(lost > tolerance**2)]
        # The constant part is large, so it must be kept exactly.
        kept = np.linalg.qr(np.column_stack([constant, self.offsets, kept]))[0]
        if kept.shape[1] > min(0.8 * len(self.offsets), 0.5 * len(rows)):
            return self
        return replace(
            self,
            neumann=self.neumann @ kept.astype(np.float32),
            offsets=self.offsets @ kept,
            signals=self.signals @ kept,
            basis=kept if self.basis is None else self.basis @ kept,
        )


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """Under MPI each rank holds its own nodes and cells; the candidates are few, and the same on all."""

    sources: Sequence[str]
    channels: Sequence[Channel]
    samples: np.ndarray  # as the user gave them
    neighbours: np.ndarray  # each sample's nearest other one
    tissue: Tissue  # the scalars alone
    anisotropy: float
    surface: Surface
    candidates: np.ndarray  # the grid that the scan tries
    depths: np.ndarray  # of the candidates
    nodes: Cloud
    cells: Cloud | None = None  # where `fibres` holds unit directions
    fibres: np.ndarray | None = None

    @property
    def dim(self) -> int:
        return self.surface.dim

    @cached_property
    def healthy(self) -> np.ndarray:
        return np.array([channel.healthy for channel in self.channels])

    @cached_property
    def error(self) -> np.ndarray:
        return np.array([channel.error for channel in self.channels])

    @cached_property
    def offset_errors(self) -> np.ndarray:
        return np.array([channel.offset_error for channel in self.channels])

    @cached_property
    def alignments(self) -> np.ndarray:
        assert self.fibres is not None
        return alignment(self.fibres).reshape(len(self.fibres), self.dim**2)

    def only(self, sources: Sequence[str]) -> "Sensitivities":
        if list(sources) == list(self.sources):
            return self
        return replace(self, sources=sources, channels=[self.channels[self.sources.index(name)] for name in sources])

    def resolved_candidates(self) -> np.ndarray:
        """Those at least as deep as the boundary's cells are wide; the mesh does not resolve shallower ones."""
        width = np.median(self.surface.areas) ** (1 / (self.dim - 1))
        return np.flatnonzero(self.depths >= min(width, np.median(self.depths)))

    def signals_at(self, candidates: np.ndarray) -> np.ndarray:
        """Indexed by candidate, source and sample."""
        return np.stack([channel.on_samples(channel.signals[candidates]) for channel in self.channels], axis=-2)


def signal_weights(state: np.ndarray, tensors: np.ndarray, reaction: float) -> np.ndarray:
    """(c U³, P grad U) from (U, grad U). Its product with (N, grad N) is the signal s = c U³ N + grad U · P grad N."""
    return np.concatenate([reaction * state[..., :1] ** 3, (tensors @ state[..., 1:, None])[..., 0]], axis=-1)
