"""When each beat arrives at some points, and how that changes with the conditions and with the tissue's slowness."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix, issparse, spmatrix

from ...limits import TINY
from ...parallel import dealt
from .conditions import Conditions
from .eikonal import TOLERANCE, Front, Medium, Pull
from .myocardium import Myocardium

# In ms: within this of its start, a front's delay by its own curvature stops growing like a logarithm.
_CORE = 2.0
# Fronts merge over at least this time, in ms.
_SHARPEST = 0.05
# In mm: the step of the central differences of a site's pull, which leave nine digits.
_STEP = 1e-5
# Speeds, lag and onset change the times almost alike, so their derivatives are solved to this share of the tolerance.
_COLLINEAR = 0.03
# Columns that are solved for at a time, which bounds the memory.
_BLOCK = 64


@dataclass(frozen=True, eq=False)
class Arrivals:
    """Each site has its own solve, and ranks share those out. So all members are collective.

    Attributes
    ----------
    myocardium : Myocardium
    sampling : sparse matrix (points, nodes)
    conditions : Conditions
    medium : Medium
        For those conditions, with any lesions.
    tolerance : float
        Of the times in ms, and of their derivatives as a fraction.
    """

    myocardium: Myocardium
    sampling: csr_matrix
    conditions: Conditions
    medium: Medium
    tolerance: float = TOLERANCE
    _fronts: dict[int, Front] = field(default_factory=dict, init=False)

    @classmethod
    def healthy(cls, myocardium: Myocardium, sampling: csr_matrix, conditions: Conditions) -> "Arrivals":
        medium = myocardium.solver.medium(myocardium.squares(conditions.speeds, conditions.angles))
        return cls(myocardium, sampling, conditions, medium)

    def slowed(self, slowness: np.ndarray) -> "Arrivals":
        """With this factor on the time through each cell."""
        return replace(self, medium=self.medium._replace(slowness=slowness))

    @property
    def times(self) -> np.ndarray:
        """Of shape (beats, points)."""
        return self._merged[0]

    def at_nodes(self) -> np.ndarray:
        """Of shape (beats, nodes)."""
        return self._merge(self._each(lambda front, _: front.times))[0]

    def along_edges(self) -> np.ndarray:
        """The same by shortest paths along the edges, with no solve, and with every onset at 0."""
        pulls = (self._pull(site[:-1]) for site in self.conditions.sites)
        paths = np.array([self.myocardium.solver.shortest_paths(self.medium, own) for own in pulls])
        return np.array([paths[own].min(axis=0) for own in self._groups])

    @cached_property
    def ages(self) -> np.ndarray:
        """The solution for each site, which is its time since the onset but for the lag: (sites, points)."""
        return np.maximum(self._each(lambda front, _: self.sampling @ front.times), 0)

    @property
    def shares(self) -> np.ndarray:
        """Of each site in its beat's time at each point. It is 0 or 1, except where fronts meet."""
        return self._merged[1]

    def by_conditions(self) -> np.ndarray:
        """The derivatives by each of their values: (values, beats, points)."""
        conditions, shared, shares = self.conditions, self.conditions.shared, self.shares
        slopes = self.myocardium.squares(conditions.speeds, conditions.angles, slopes=True)
        tolerance = _COLLINEAR * self.tolerance
        each = self._each(
            lambda front, site: self._response(front, self._by_conditions(front, site, slopes), tolerance)
        )
        found = np.zeros((len(conditions.values), *self.times.shape))
        found[:shared] = self._by_beat(each[:, :shared])
        for site, beat in enumerate(conditions.beats):
            found[conditions.rows_of(site), beat] = shares[site] * np.vstack(
                [each[site, shared:] * self._gains[site], np.ones(shares.shape[1])]
            )
            merging = 2 * np.log(shares[site] + TINY)
            found[shared - 1, beat] += shares[site] * (self._delays(self.ages[site]) + merging)
        return found

    def by_slowness(self, cells: np.ndarray, changes: np.ndarray | spmatrix, tolerance: float = 0) -> np.ndarray:
        """The derivatives along each column of changes of these cells' log slowness: (columns, beats, points)."""

        def responses(front: Front, _: int) -> np.ndarray:
            effects = front.by_slowness(cells) @ changes
            blocks = (effects[:, start : start + _BLOCK] for start in range(0, effects.shape[1], _BLOCK))
            return np.vstack(
                [self._response(front, own.toarray() if issparse(own) else own, tolerance) for own in blocks]
            )

        return self._by_beat(self._each(responses))

    def _each(self, work: Callable[[Front, int], np.ndarray]) -> np.ndarray:
        sites = range(len(self.conditions.beats))
        return np.array(dealt(self.myocardium.comm, lambda site: work(self._front(site), site), sites))

    def _front(self, site: int) -> Front:
        if site not in self._fronts:
            solver, cuts, key = self.myocardium.solver, self.myocardium.cuts, (site, self.medium.slowness.max() > 1)
            pull, last = self._pull(self.conditions.sites[site, :-1]), cuts.get(key, cuts.get((site, False)))
            self._fronts[site] = solver.solve(self.medium, self.conditions.lag, pull, last, self.tolerance)
            cuts[key] = solver.cuts(self._fronts[site])
        return self._fronts[site]

    def _pull(self, place: np.ndarray, nodes: np.ndarray | None = None) -> Pull:
        return self.myocardium.pull(place, self.conditions.speeds, self.conditions.angles, nodes)

    def _by_conditions(self, front: Front, site: int, slopes: np.ndarray) -> np.ndarray:
        """The residual's derivatives by the conditions that all sites share, and by this one's place."""
        conditions, (nodes, strengths, known), cells = self.conditions, front.pull, np.arange(slopes.shape[1])
        place = conditions.sites[site, :-1]
        columns = np.zeros((conditions.shared + len(place), len(front.times)))
        straight = self.myocardium.straight(place, nodes, conditions.speeds, conditions.angles, slopes=True)
        for column, own, at_site in zip(columns, slopes, straight, strict=False):
            column += front.by_slowness(cells, np.ascontiguousarray(own)) @ np.ones(len(cells))
            column[nodes] -= strengths * at_site / (2 * known + TINY)
        columns[conditions.shared - 1] = -front.curvature
        for column, step in zip(columns[conditions.shared :], _STEP * np.eye(len(place)), strict=True):
            after, before = (
                own.strengths * (front.times[nodes] - own.times)
                for own in (self._pull(place + step, nodes), self._pull(place - step, nodes))
            )
            column[nodes] = (after - before) / (2 * _STEP)
        return columns.T

    def _response(self, front: Front, changes: np.ndarray, tolerance: float = 0) -> np.ndarray:
        return (self.sampling @ front.response(changes, tolerance or self.tolerance)).T

    def _by_beat(self, each: np.ndarray) -> np.ndarray:
        """From changes of the ages, of shape (sites, k, points), to those of the times."""
        each *= (self.shares * self._gains)[:, None]
        return np.stack([each[own].sum(axis=0) for own in self._groups], axis=1)

    def _delays(self, ages: np.ndarray) -> np.ndarray:
        """What its curvature has cost the front of a point source, per unit of the lag."""
        return (self.myocardium.mesh.rank - 1) * np.log1p(ages / _CORE)

    @cached_property
    def _gains(self) -> np.ndarray:
        """The derivative of a site's times by its ages."""
        return 1 + self.conditions.lag * (self.myocardium.mesh.rank - 1) / (_CORE + self.ages)

    @property
    def _groups(self) -> np.ndarray:
        """By beat, which sites are its own."""
        return np.arange(max(self.conditions.beats) + 1)[:, None] == self.conditions.beats

    @cached_property
    def _merged(self) -> tuple[np.ndarray, np.ndarray]:
        return self._merge(self.ages)

    def _merge(self, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fronts speed up as they meet. The Hopf-Cole transform gives that as a soft minimum, over twice the lag."""
        conditions = self.conditions
        width = 2 * conditions.lag + _SHARPEST
        logs = -(conditions.sites[:, -1:] + ages + conditions.lag * self._delays(ages)) / width
        totals = np.array([np.logaddexp.reduce(logs[own]) for own in self._groups])
        return -width * totals, np.exp(logs - totals[list(conditions.beats)])
