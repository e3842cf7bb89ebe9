"""How much each reading counts: the noise, stated or estimated, and the experiment's error families."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..limits import TINY
from ..model.case import Noise
from .experiment import ErrorFamilies

# No reading counts as quieter than one at this fraction of its source's peak, or a zero crossing rules the fit.
_QUIETEST = 0.05
# Shares of relative noise in the variance, among which an estimate chooses.
_RELATIVE_SHARES = np.array([0, 0.5, 0.9, 0.99, 1])
# Even exact data are rounded: no reading is trusted beyond this fraction of its source's peak.
_ROUNDING = 1e-9
# Uniform noise is the default: another pattern must lower -2 log likelihood by this much.
PATTERN_DOUBT = 6
# A shared error of less than this many standard deviations changes nothing.
_FAINT = 1e-3


@dataclass(frozen=True, eq=False)
class Whitening:
    """Arrays are indexed by source and sample. Errors are independent, but for the columns `shared` and `local`.

    Each column has a random coefficient of variance 1: one for all samples if shared, and one per sample if local.
    """

    assumed: np.ndarray  # the noise's variance as it is weighted, and 0 for a dead electrode
    actual: np.ndarray  # and as it is, without _QUIETEST
    floor: np.ndarray  # the variance that stands for the experiment's own errors
    error: np.ndarray  # an estimate of the healthy readings' error
    noise: Noise
    estimated: bool
    is_alive: np.ndarray
    shared: np.ndarray
    local: np.ndarray | None = None

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Flat vectors in which the errors are independent, with unit variance."""
        return self._without_shared(
            self._without_local(values * self.roots).reshape(*values.shape[:-2], self.roots.size)
        )

    def transposed(self, whitened: np.ndarray) -> np.ndarray:
        shape = *whitened.shape[:-1], *self.roots.shape
        return self._without_local(self._without_shared(whitened).reshape(shape)) * self.roots

    def uniform(self, repeats: np.ndarray) -> "Whitening | None":
        """With the same noise on every reading, if it was estimated and has another pattern."""
        variances = (self.assumed * repeats)[self.is_alive]
        if not self.estimated or np.allclose(variances, variances[0], atol=0):
            return None
        assumed = variances.mean() * self.is_alive / np.where(self.is_alive, repeats, 1)
        return replace(self, assumed=assumed, actual=assumed, noise=Noise(absolute=float(variances.mean()) ** 0.5))

    def shared_rows(self) -> np.ndarray:
        """Without local columns, rows b such that |whitened s|² = |roots s|² - Σ (b · s)²."""
        directions, lengths = self._shared
        return ((lengths / np.hypot(1, lengths))[:, None] * directions).reshape(-1, *self.roots.shape) * self.roots

    @cached_property
    def roots(self) -> np.ndarray:
        """1 / the independent errors' standard deviation, and 0 for a dead electrode."""
        return self.is_alive / np.sqrt(self.assumed + self.floor)

    @cached_property
    def log_determinant(self) -> float:
        """Of the covariance. With it, costs under different whitenings can be compared."""
        local = 0.0 if self.local is None else np.linalg.slogdet(self._blocks)[1].sum()
        return float(np.log1p(self._shared[1] ** 2).sum() - 2 * (local + np.log(self.roots[self.is_alive]).sum()))

    @cached_property
    def discretisation(self) -> np.ndarray:
        return self(self.error)

    def imitated(self, whitened: np.ndarray) -> float:
        """How much of this vector's length the discretisation error could account for."""
        return abs(whitened @ self.discretisation) / max(float(np.linalg.norm(whitened)), TINY)

    @cached_property
    def alive(self) -> np.ndarray:
        """Flat, like a whitened vector."""
        return self.is_alive.ravel()

    @cached_property
    def floor_share(self) -> float:
        return float(np.mean((self.floor * self.roots**2)[self.is_alive]))

    @property
    def least_scale(self) -> float:
        """The errors cannot be smaller than this multiple of the assumed ones."""
        return self.floor_share**0.5 if self.estimated else 1.0

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.is_alive))

    @cached_property
    def _blocks(self) -> np.ndarray:
        """For each sample, the inverse root of its scaled readings' covariance."""
        assert self.local is not None
        columns = (self.local * self.roots).T
        values, vectors = np.linalg.eigh(columns @ columns.swapaxes(1, 2))
        return vectors / np.sqrt(1 + np.maximum(values, 0))[:, None] @ vectors.swapaxes(1, 2)

    def _without_local(self, scaled: np.ndarray) -> np.ndarray:
        if self.local is None:
            return scaled
        return (self._blocks @ np.ascontiguousarray(scaled.reshape(-1, *self.roots.shape).T)).T.reshape(scaled.shape)

    @cached_property
    def _shared(self) -> tuple[np.ndarray, np.ndarray]:
        """Orthonormal directions among the scaled readings, and the shared errors' standard deviation along each."""
        rows = self._without_local(self.shared * self.roots).reshape(len(self.shared), self.roots.size)
        vectors, lengths, _ = np.linalg.svd(rows[np.linalg.norm(rows, axis=1) > _FAINT].T, full_matrices=False)
        return np.ascontiguousarray(vectors.T[lengths > _FAINT]), lengths[lengths > _FAINT]

    def _without_shared(self, scaled: np.ndarray) -> np.ndarray:
        directions, lengths = self._shared
        return scaled - scaled @ directions.T * (1 - 1 / np.hypot(1, lengths)) @ directions


@dataclass(frozen=True, eq=False)
class ErrorBudget:
    """`stated` is None if the noise is to be estimated. `further` is an independent error of each reading."""

    stated: Noise | None
    errors: ErrorFamilies
    repeats: np.ndarray  # as in Recording
    further: np.ndarray | float = 0.0

    def whitening(self, potentials: np.ndarray, residual: np.ndarray, fitted: int = 0) -> Whitening:
        """For readings near `potentials`. These must be free of the residual's noise, or they bias the fit."""
        alive, spread = self.repeats > 0, 1 / np.where(self.repeats > 0, self.repeats, 1)
        peaks = np.abs(potentials * alive).max(axis=1, keepdims=True)
        levels = np.maximum(np.abs(potentials), _QUIETEST * peaks)
        own = self.errors.discretisation.var(axis=1, keepdims=True) + self.errors.scatter**2
        floor = own + self.further**2 + (_ROUNDING * peaks) ** 2 + TINY
        if self.stated is None:
            relative, absolute = self._estimate(levels, peaks, residual, fitted)
        else:
            relative, absolute = self.stated.relative**2, np.full_like(peaks, self.stated.absolute**2)
        assumed, actual = (alive * spread * (relative * level**2 + absolute) for level in (levels, potentials))
        noise = Noise(*(float(np.sqrt(np.mean(part))) for part in (relative, absolute)))
        offsets = np.diag(self.errors.offsets)[:, :, None] * alive
        error, floor = self.errors.discretisation, np.broadcast_to(floor, alive.shape)
        return Whitening(assumed, actual, floor, error, noise, self.stated is None, alive, offsets)

    def _estimate(
        self, levels: np.ndarray, peaks: np.ndarray, residual: np.ndarray, fitted: int
    ) -> tuple[float, np.ndarray]:
        """The likeliest mix of relative and absolute noise, common to the sources or in step with their peaks."""
        alive = self.repeats > 0
        counts = np.maximum(alive.sum(axis=1, keepdims=True), 1)
        means = np.sum(residual * alive, axis=1, keepdims=True) / counts
        centred = (residual - means) * alive
        prior = self.errors.offsets[:, None] ** 2
        share = prior / (prior + np.sum(centred**2, axis=1, keepdims=True) / counts**2 + TINY)
        squares = ((residual - share * means) ** 2 * self.repeats)[alive]
        typical = np.mean(levels[alive] ** 2) + TINY
        absolute = np.array([*np.multiply.outer(1 - _RELATIVE_SHARES, np.full_like(peaks, typical)), peaks**2])
        relative = np.append(_RELATIVE_SHARES, 0)
        patterns = (relative[:, None, None] * levels**2 + absolute)[:, alive] + TINY
        scales = np.sum(squares / patterns, axis=1) / max(alive.sum() - fitted, 1) + TINY
        costs = np.log(patterns).sum(axis=1) + alive.sum() * np.log(scales)
        costs[1:] += PATTERN_DOUBT
        best = costs.argmin()
        return scales[best] * relative[best], scales[best] * absolute[best]
