"""What a map depends on beside its lesions, with their priors: speeds, the fibres' angle, the lag and the sites."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...model.case import Case
from ...model.tissue import UNKNOWN
from .tables import LONGEST_LAG, conduction_of

# Standard deviations, unless the case says otherwise: of a speed's logarithm, and of the fibres' angle in degrees.
_SPEED, _FIBRE = 0.5, 10.0
# The lag's mean and standard deviation, in ms. Cell models give 0.3 to 1.
_LAG = 0.5, 0.5
# Those of an unknown site's place in mm, and of its onset in ms, about a first guess. They are as good as flat.
_PLACE, _ONSET = 15.0, 40.0
# One step changes a log speed, an angle, the lag and a site's place by at most so much; and less than the second
# numbers leaves the times linear to about 0.05 ms.
_LONGEST, _LEAST = np.array([0.4, 0.4, 1.0, 8.0]), np.array([0.02, 0.02, 0.2, 0.4])


@dataclass(frozen=True, eq=False)
class Conditions:
    """A vector of parameters with independent normal priors.

    Attributes
    ----------
    values, means, spreads : array
        The logarithms of one or two speeds; angles in radians; the lag in ms, which is the diffusivity over the squared
        speed; and for each site its coordinates and its onset. A spread of 0 marks one that is stated.
    counts : tuple of three int
        Of the speeds, of the angles, and of a site's coordinates.
    beats : tuple of int
        The beat of each site.
    """

    values: np.ndarray
    means: np.ndarray
    spreads: np.ndarray
    counts: tuple[int, int, int]
    beats: tuple[int, ...] = ()

    @classmethod
    def of(cls, case: Case) -> Self:
        """With no site yet."""
        stated, tolerances = conduction_of(case), case.tolerances
        speeds, angles = (1, 0) if stated.fibre is None else (2, case.domain.rank - 1)
        fibre = 90.0 if stated.fibre == UNKNOWN else tolerances.of("fibre")
        rows = [(math.log(own), _SPEED if tolerances.speed is None else tolerances.speed) for own in stated.speed]
        rows = [*rows[:speeds], *[(0.0, math.radians(_FIBRE if fibre is None else fibre))] * angles]
        rows.append(_LAG if stated.diffusivity is None else (stated.diffusivity / stated.speed[0] ** 2, 0.0))
        means, spreads = np.transpose(rows)
        return cls(means, means, spreads, (speeds, angles, case.domain.dim))

    @property
    def shared(self) -> int:
        """How many parameters all sites share. The last is the lag."""
        return sum(self.counts[:2]) + 1

    @property
    def speeds(self) -> np.ndarray:
        return np.exp(self.values[: self.counts[0]])

    @property
    def angles(self) -> np.ndarray:
        return self.values[self.counts[0] : self.shared - 1]

    @property
    def lag(self) -> float:
        return float(self.values[self.shared - 1])

    @property
    def sites(self) -> np.ndarray:
        """A row of coordinates and onset for each."""
        return self.values[self.shared :].reshape(-1, self.counts[2] + 1)

    def rows_of(self, site: int) -> np.ndarray:
        """Where its parameters are."""
        return self.shared + (self.counts[2] + 1) * site + np.arange(self.counts[2] + 1)

    @property
    def is_free(self) -> np.ndarray:
        return self.spreads > 0

    @property
    def scaled(self) -> np.ndarray:
        """The free ones, in standard deviations from their means."""
        return (self.values - self.means)[self.is_free] / self.spreads[self.is_free]

    def with_site(
        self, beat: int, place: np.ndarray, onset: float, *, is_placed: bool = False, is_timed: bool = False
    ) -> Self:
        values, means = (np.append(own, [*place, onset]) for own in (self.values, self.means))
        spreads = np.append(self.spreads, [*[_PLACE * (not is_placed)] * len(place), _ONSET * (not is_timed)])
        return replace(self, values=values, means=means, spreads=spreads, beats=(*self.beats, beat))

    def without_site(self, site: int) -> Self:
        values, means, spreads = (np.delete(own, self.rows_of(site)) for own in (self.values, self.means, self.spreads))
        beats = self.beats[:site] + self.beats[site + 1 :]
        return replace(self, values=values, means=means, spreads=spreads, beats=beats)

    def delayed(self, delays: Sequence[float]) -> Self:
        """With each beat later by its own time."""
        change = np.zeros(len(self.values))
        change[self.shared + self.counts[2] :: self.counts[2] + 1] = np.take(delays, self.beats)
        return replace(self, values=self.values + change, means=self.means + change)

    def as_stated(self, stated: "Conditions", is_turned: bool) -> Self:
        """With the stated speeds and lag; and with the stated fibres, unless `is_turned` keeps the fitted angle."""
        shared = stated.values[: self.shared].copy()
        if is_turned:
            shared[2] = self.angles[0] + math.pi / 2 * (self.speeds[0] < self.speeds[1])
        values = np.append(shared, self.sites)
        return replace(self, values=values, means=values)

    def without_lag(self) -> Self:
        """With a lag of 0, unless the case states a diffusivity."""
        values = self.values.copy()
        values[self.shared - 1] *= not self.is_free[self.shared - 1]
        return replace(self, values=values)

    def towards(self, scaled: np.ndarray) -> Self:
        """After a step towards these free values, as far as is safe."""
        step = np.zeros(len(self.values))
        step[self.is_free] = (scaled - self.scaled) * self.spreads[self.is_free]
        values = self.values + step / max(np.max(np.abs(step) / self._by_kind(_LONGEST)), 1)
        values[self.shared - 1] = np.clip(values[self.shared - 1], 0, LONGEST_LAG)
        return replace(self, values=values)

    def is_near(self, other: "Conditions") -> bool:
        """Whether the times of one follow from the other's by their derivatives."""
        return bool((np.abs(self.values - other.values) < self._by_kind(_LEAST)).all())

    def _by_kind(self, sizes: np.ndarray) -> np.ndarray:
        """Each parameter's entry of `sizes`. Onsets have no limit, as times are linear in them."""
        site = [*[sizes[3]] * self.counts[2], math.inf]
        return np.concatenate([np.repeat(sizes[:3], [*self.counts[:2], 1]), np.tile(site, len(self.beats))])
