"""The candidates' signals, for experiments that can afford to store them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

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
        parts = (own.on_columns(vectors[:, index]) @ own.signals.T for index, own in enumerate(self.by_source))
        return reduce(np.add, parts)

    def energies(self, weights: np.ndarray) -> np.ndarray:
        return np.sum([own.energies(row) for own, row in zip(self.by_source, weights, strict=True)], axis=0)

    def at(self, candidates: np.ndarray) -> np.ndarray:
        return np.stack([own.on_samples(own.signals[candidates]) for own in self.by_source], axis=-2)
