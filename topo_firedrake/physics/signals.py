"""The candidates' signals, for experiments that can afford to store them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# With this many times more samples than columns, squaring the signals at every sample costs more than it saves.
_MANY_PER_COLUMN = 8


@dataclass(frozen=True, eq=False)
class SourceSignals:
    """One source's. Columns are samples or, with a `basis`, the combinations of samples that its columns give."""

    signals: np.ndarray  # candidates × columns
    basis: np.ndarray | None  # samples × columns, orthonormal

    def on_samples(self, columns: np.ndarray) -> np.ndarray:
        return columns if self.basis is None else columns @ self.basis.T

    def on_columns(self, samples: np.ndarray) -> np.ndarray:
        return samples if self.basis is None else samples @ self.basis

    @cached_property
    def _squares(self) -> np.ndarray:
        return self.on_samples(self.signals) ** 2

    def energies(self, weights: np.ndarray) -> np.ndarray:
        """Σ weights · s² over the samples, for each candidate."""
        if self.basis is None or len(weights) < _MANY_PER_COLUMN * self.basis.shape[1]:
            return self._squares @ weights
        return np.sum(self.signals @ (self.basis.T * weights @ self.basis) * self.signals, axis=1)


@dataclass(frozen=True, eq=False)
class StoredSignals:
    by_source: Sequence[SourceSignals]

    def products(self, vectors: np.ndarray) -> np.ndarray:
        products = np.zeros((len(vectors), len(self.by_source[0].signals)))
        for own, rows in zip(self.by_source, vectors.swapaxes(0, 1), strict=True):
            used = rows.any(axis=1)  # an error family may concern one source alone
            products[used] += own.on_columns(rows[used]) @ own.signals.T
        return products

    def energies(self, weights: np.ndarray) -> np.ndarray:
        return np.sum([own.energies(row) for own, row in zip(self.by_source, weights, strict=True)], axis=0)

    def at(self, indices: np.ndarray) -> np.ndarray:
        return np.stack([own.on_samples(own.signals[indices]) for own in self.by_source], axis=-2)
