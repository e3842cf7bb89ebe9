"""The matched filter: the z-score of a small lesion at each candidate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...limits import TINY
from ..forward import Rig, Signals
from ..noise.covariance import Covariance

# What the covariance leaves of a signal's energy counts as at least this share, below which is rounding.
_ROUNDING = 1e-13
# Values of signals that are held at a time, which keeps them in the cache.
_BLOCK = 200_000
# A peak is higher than all candidates within this many spacings.
_NEIGHBOURHOOD = 1.8


@dataclass(frozen=True, eq=False)
class Scan:
    """For signals s and a residual r with the covariance C, a z-score is sᵀ C⁻¹ r / √(sᵀ C⁻¹ s)."""

    signals: Signals
    covariance: Covariance

    @cached_property
    def norms(self) -> np.ndarray:
        """√(sᵀ C⁻¹ s) for each candidate: the z-score of a lesion of unit measure."""
        (local, shared), whole = self.covariance.corrections, self.signals.energies(self.covariance.roots**2)
        if len(local):
            count = min(1 + len(whole) * self.covariance.count // _BLOCK, len(whole))
            blocks = map(self.signals.at, np.array_split(np.arange(len(whole)), count))
            taken = np.concatenate([_energies(block, local, shared) for block in blocks])
        else:
            taken = np.sum(self.signals.products(shared) ** 2, axis=0)
        return np.sqrt(np.maximum(whole - taken, _ROUNDING * (whole + _ROUNDING * whole.max())) + TINY)

    def scores(self, residual: np.ndarray) -> np.ndarray:
        """From (sources, samples) to (candidates,)."""
        return self.signals.products(self.covariance.solve(residual)[None])[0] / self.norms


def _energies(signals: np.ndarray, local: np.ndarray, shared: np.ndarray) -> np.ndarray:
    by_sample = sum(np.sum(np.einsum("csm,sm->cm", signals, own) ** 2, axis=1) for own in local)
    return by_sample + np.sum(np.tensordot(signals, shared, ([1, 2], [1, 2])) ** 2, axis=1)


def spacing(rig: Rig) -> float:
    """Between neighbouring candidates."""
    distances = np.linalg.norm(rig.candidates - rig.candidates[rig.depths.argmax()], axis=1)
    return float(np.partition(distances, 1)[1])


def peaks(rig: Rig, scores: np.ndarray, least: float, count: int) -> list[int]:
    """The highest local maxima of the scores that reach `least`, at most `count` of them."""
    order = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores >= least)]
    points, reach, found = rig.candidates[order], _NEIGHBOURHOOD * spacing(rig), list[int]()
    for rank, index in enumerate(order):
        if len(found) == count:
            break
        if not (np.sum((points[:rank] - points[rank]) ** 2, axis=1) < reach**2).any():
            found.append(int(index))
    return found
