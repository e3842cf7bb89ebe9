"""What the instrument makes of the electrodes' potentials, and how its flaws move the readings."""

from dataclasses import dataclass, replace

import numpy as np

from ...inference.forward import Effect
from ...limits import TINY
from .pattern import Pattern
from .response import Transfer

# The largest standard deviations: of contacts, in widths and as logarithms; of places, in widths;
# of the gains, and of the currents, as fractions.
_CONTACTS, _PLACES, _GAINS, _CURRENTS = 1.0, 0.3, 0.2, 0.2
# On a mesh, each electrode acts as if its width were off by about this share.
_EDGES = 0.015


@dataclass(frozen=True, eq=False)
class Wiring:
    """Each electrode has a gain of its own, so a potential that all share is read too.

    Most instruments hold the electrode at which the current leaves near the ground. `common` is its potential.
    """

    pattern: Pattern
    currents: np.ndarray  # that really flow, by electrode and drive
    gains: np.ndarray
    common: np.ndarray
    series: np.ndarray  # what each electrode adds to its contact, of either sign

    @classmethod
    def ideal(cls, pattern: Pattern) -> "Wiring":
        currents = pattern.drives.T * pattern.currents
        return cls(pattern, currents, np.ones(len(currents)), np.zeros(len(pattern.drives)), np.zeros(len(currents)))

    def only(self, pairs: np.ndarray, drives: np.ndarray) -> "Wiring":
        kept = {"currents": self.currents[:, drives], "common": self.common[drives]}
        return replace(self, pattern=self.pattern.only(pairs, drives), **kept)

    @property
    def weights(self) -> np.ndarray:
        """By pair and electrode."""
        return self.pattern.pairs * self.gains

    @property
    def halves(self) -> np.ndarray:
        """The stated currents that enter, and those that leave, each by electrode and drive. They err apart."""
        return np.maximum([self.pattern.drives.T, -self.pattern.drives.T], 0) * self.pattern.currents

    def read(self, matrices: np.ndarray) -> np.ndarray:
        """What changes of the transfer matrix add to the readings."""
        return self.weights @ self._potentials(matrices)

    def _potentials(self, matrices: np.ndarray) -> np.ndarray:
        potentials, sinks = matrices @ self.currents, self.pattern.drives.argmin(axis=1)
        return potentials - potentials[..., None, sinks, np.arange(len(sinks))]

    def _matrix(self, transfer: Transfer, conductivity: float) -> np.ndarray:
        return (transfer.matrix + np.diag(self.series / transfer.area)) / conductivity

    def readings(self, transfer: Transfer, conductivity: float) -> np.ndarray:
        return self.read(self._matrix(transfer, conductivity)) + np.outer(self.weights.sum(axis=1), self.common)

    def edge_errors(self, transfer: Transfer, conductivity: float) -> np.ndarray:
        """Each reading's standard deviation from the mesh at the electrodes' edges, where the current crowds."""
        return _EDGES * np.abs(self.read(transfer.slopes[-1])) / conductivity

    def effects(self, transfer: Transfer, conductivity: float, width: float) -> dict[str, Effect]:
        """A drive is a sample, so what is local is a matter of one drive."""
        pattern, matrix = self.pattern, self._matrix(transfer, conductivity)
        potentials = self._potentials(matrix) + self.common
        own = self.weights @ matrix @ self.halves
        common = np.outer(self.weights.sum(axis=1), np.ones(len(pattern.drives)))
        series = self.weights.T[:, :, None] * self.currents[:, None] / (transfer.area * conductivity)
        return {
            "contacts shared": Effect(series.sum(axis=0, keepdims=True), _CONTACTS),
            "contacts series": Effect(series, _CONTACTS),
            "contacts alike": Effect(
                self.read(transfer.by_contacts.sum(axis=0, keepdims=True) / conductivity), _CONTACTS
            ),
            "places each": Effect(self.read(transfer.by_shifts / conductivity / width), _PLACES * width),
            "contacts widened": Effect(self.read(transfer.slopes[-1:] / conductivity), _PLACES),
            "gains each": Effect(pattern.pairs.T[:, :, None] * potentials[:, None], _GAINS),
            "sources": Effect(own, _CURRENTS, is_local=True),
            "offsets": Effect(common[None] / (np.abs(common).max() + TINY), np.abs(potentials).max(), is_local=True),
        }
