"""What the optimiser and the selection ask of a lesion, whichever model describes it."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple, Self, TypeVar

import numpy as np

from ...geometry.surface import Surface


class Prior(NamedTuple):
    """`cost` is -2 log prior. A step changes it as it would |deviation + step @ rows|²."""

    cost: float
    deviation: np.ndarray
    rows: np.ndarray


class Lesion(ABC):
    """Frozen. The methods that are not abstract offer alternatives to the selection; by default there are none."""

    surface: Surface  # of the domain
    center: np.ndarray
    radius: float  # of a disc or ball of about its size

    @cached_property
    def depth(self) -> float:
        return float(self.surface.depth(self.center[None])[0])

    @property
    @abstractmethod
    def scales(self) -> np.ndarray:
        """For each parameter, the longest step over which the signal is still roughly linear."""

    @property
    @abstractmethod
    def prior(self) -> Prior: ...

    @abstractmethod
    def moved(self, step: np.ndarray, spacing: float) -> Self | None:
        """None if it would degenerate, or leave the part of the domain that this spacing resolves."""

    @abstractmethod
    def covers(self, points: np.ndarray) -> np.ndarray:
        """Where a further lesion could not be told from a change of this one."""

    @abstractmethod
    def crowds(self, other: Self) -> bool:
        """Whether the two are too close to count as two inclusions."""

    @property
    def irregularity(self) -> float:
        """The fraction of its signal that corners and dents, which it cannot have, may add."""
        return 0.0

    def is_plain_beside(self, simpler: Self) -> bool:
        """Whether the simpler one would describe it just as well."""
        return False

    def richer(self, *, is_rough: bool) -> Sequence[Self]:
        """The same lesion with more parameters. `is_rough` says that the experiment doubts its own prediction."""
        return ()

    def simpler(self) -> Sequence[Self]:
        return ()

    def halves(self) -> Iterable[list[Self]]:
        """Ways to put two lesions in its place."""
        return ()

    def collides(self, other: Self) -> bool:
        """Whether the two are of different kinds, and overlap so far that they would cancel each other."""
        return False

    def opposite(self) -> Self | None:
        """The same lesion of the other kind, whose signal has the other sign; None if there is only one kind."""
        return None

    def counted(self, scores: np.ndarray) -> np.ndarray:
        """A new array of the scores as evidence for it. If it may be of either kind, a negative one counts as much."""
        return np.abs(scores) if self.opposite() else scores.copy()

    def joined(self, other: Self) -> Self | None:
        """One lesion in place of both, if they are near."""
        return None


L = TypeVar("L", bound=Lesion)
