"""All that the expansion needs from the finite element work for one source, as arrays."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ...limits import TINY
from ...physics.signals import SourceSignals
from .series import Series

# The relative accuracy to which a prepared detector keeps each signal: below the expansion's own error.
_COMPRESSION = 1e-4
# A basis is not worth its work if it keeps more than this share of the columns, nor to be trusted for other places
# if it needs more than this many columns per candidate.
_WORTHWHILE, _TRUSTED = 0.8, 0.5

Rows: TypeAlias = np.ndarray | slice


@dataclass(frozen=True, eq=False)
class Sensitivities(SourceSignals):
    """The Neumann functions are `neumann` + `offsets`.

    Their constant part can dwarf the rest, so it is kept apart and the rest fits single precision.
    """

    healthy: np.ndarray  # U at the samples
    error: np.ndarray  # an estimate of its discretisation error
    offset_error: float  # and of the standard deviation of that error's constant part
    state: np.ndarray  # U at this rank's nodes
    neumann: np.ndarray  # kept nodes × columns
    offsets: np.ndarray  # columns
    series: Series | None = None  # the first prepared files lack it

    def only_at(self, kept: Rows) -> "Sensitivities":
        series = self.series and replace(self.series, states=self.series.states[kept])
        return replace(self, state=self.state[kept], series=series)

    def compressed(self, candidates: np.ndarray) -> "Sensitivities":
        """The fewest columns that keep these candidates' signals, less their means."""
        constant = self.on_columns(np.full(len(self.healthy), len(self.healthy) ** -0.5))
        rows = self.signals[candidates] - np.outer(self.signals[candidates] @ constant, constant)
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), TINY)
        vectors = np.linalg.svd(rows, full_matrices=False)[2].T
        lost = np.cumsum((rows @ vectors)[:, ::-1] ** 2, axis=1).max(axis=0)
        kept = vectors[:, : np.sum(lost > _COMPRESSION**2)]
        # The constant part is large, so it must be kept exactly.
        kept = np.linalg.qr(np.column_stack([constant, self.offsets, kept]))[0]
        if kept.shape[1] > min(_WORTHWHILE * len(self.offsets), _TRUSTED * len(rows)):
            return replace(self, neumann=np.ascontiguousarray(self.neumann))  # a fit reads rows
        neumann, basis = self.neumann @ kept.astype(np.float32), kept if self.basis is None else self.basis @ kept
        return replace(self, neumann=neumann, offsets=self.offsets @ kept, signals=self.signals @ kept, basis=basis)


def signal_weights(state: np.ndarray, tensors: np.ndarray, reaction: float) -> np.ndarray:
    """(c U³, P grad U) from (U, grad U). Its product with (N, grad N) is the signal s = c U³ N + grad U · P grad N."""
    return np.concatenate([reaction * state[..., :1] ** 3, (tensors @ state[..., 1:, None])[..., 0]], axis=-1)
