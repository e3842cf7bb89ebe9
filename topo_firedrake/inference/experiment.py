"""All that the estimator may ask of an experiment. Readings and signals are arrays by source and sample."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import numpy as np

from ..geometry.surface import Surface
from ..parallel import Comm
from .lesions.lesion import Lesion

Predictable = TypeVar("Predictable", bound=Lesion, contravariant=True)


@dataclass(frozen=True, eq=False)
class Rig:
    """Where the readings are taken, and where lesions are looked for. It is the same on all ranks of `comm`."""

    sources: Sequence[str]
    samples: np.ndarray  # as the user gave them
    neighbours: np.ndarray  # each sample's nearest other one
    surface: Surface
    candidates: np.ndarray
    depths: np.ndarray  # of the candidates
    comm: Comm = None


class Signals(Protocol):
    """The signal s of a disc or ball of unit measure at each candidate. It need not be stored."""

    def products(self, vectors: np.ndarray) -> np.ndarray:
        """Σ s v for each of the vectors and each candidate. For a weighted residual, the topological derivative."""

    def energies(self, weights: np.ndarray) -> np.ndarray:
        """Σ weights s² for each candidate."""

    def at(self, indices: np.ndarray) -> np.ndarray:
        """s itself, for a few of the candidates."""


@dataclass(frozen=True, eq=False)
class Contribution:
    """One lesion's part in a prediction."""

    signal: np.ndarray
    error: float  # as a fraction of that signal
    spacing: float = 0.0  # the shortest length that the experiment resolves there
    doubts: Sequence[str] = ()  # each completes the sentence "the inclusion at (x, y) ..."


@dataclass(frozen=True, eq=False)
class Prediction:
    signal: np.ndarray
    jacobian: np.ndarray  # the signal's derivative by each parameter of each lesion in turn
    contributions: Sequence[Contribution] = ()

    @classmethod
    def of_none(cls, healthy: np.ndarray) -> "Prediction":
        return cls(np.zeros_like(healthy), np.empty((0, *healthy.shape)))


@dataclass(frozen=True, eq=False)
class Patchiness:
    """A conductivity that varies as a sum of smooth fields, whose coefficients are independent."""

    signals: np.ndarray  # of each field
    variances: np.ndarray  # of the coefficients: a row for each correlation length, where the logarithm's variance is 1
    lengths: np.ndarray


@dataclass(frozen=True, eq=False)
class Effect:
    """A flaw moves the readings by the `columns` times random coefficients; if `is_local`, by others at each sample."""

    columns: np.ndarray
    largest: float  # the coefficients' standard deviation, beyond which the flaw could explain anything
    is_local: bool = False


@dataclass(frozen=True, eq=False)
class ErrorFamilies:
    """Where readings are plain potentials, gains, offsets and a reference need no physics, and the estimator adds them.

    Other experiments state such `effects` themselves, each under its tolerance's name and then any variant.
    """

    discretisation: np.ndarray  # an estimate of the healthy readings' error
    offsets: np.ndarray  # by source, the standard deviation of an error that all its readings share
    constants: Mapping[str, np.ndarray] = field(default_factory=dict)  # the readings' derivative by each logarithm
    sources: np.ndarray | None = None  # that of each source's readings by the logarithm of its strength
    slopes: np.ndarray | None = None  # their derivatives along each tangent of the boundary
    bends: np.ndarray | None = None  # and their second derivatives, by two tangents
    patchiness: Callable[[], Patchiness] | None = None
    effects: Mapping[str, Effect] | None = None
    scatter: np.ndarray | float = 0.0  # the standard deviation of the experiment's independent error in each reading


class Experiment(Protocol[Predictable]):
    """Under MPI the methods are collective, and give every rank the same bits."""

    @property
    def rig(self) -> Rig: ...

    @property
    def healthy(self) -> np.ndarray:
        """The readings with no lesion."""

    def signals(self, lesions: Sequence[Predictable]) -> Signals:
        """What would a small lesion at each candidate add to these?"""

    def predict(self, lesions: Sequence[Predictable]) -> Prediction:
        """What is read with these lesions? A fit converges only if the answer depends on the lesions alone."""

    @property
    def errors(self) -> ErrorFamilies:
        """What else could move the readings?"""

    @property
    def constants(self) -> Mapping[str, float]:
        """The tissue's, by their names in a case."""

    def with_constants(self, constants: Mapping[str, float]) -> "Experiment[Predictable]":
        """The same in another tissue, or in the nearest one that it can stand for."""
