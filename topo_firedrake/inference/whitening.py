"""How much each reading counts: the noise, stated or estimated, and the experiment's error families."""

from dataclasses import dataclass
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
_DOUBT = 6


@dataclass(frozen=True, eq=False)
class Whitening:
    """Arrays are indexed by source and sample. Errors are independent, but for one offset per source."""

    roots: np.ndarray  # 1 / standard deviation, and 0 for a dead electrode
    errors: ErrorFamilies
    noise_share: np.ndarray  # of the assumed variance; the discretisation and _QUIETEST make up the rest
    discretisation_share: np.ndarray
    noise: Noise
    estimated: bool

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Flat vectors in which the errors are independent, with unit variance."""
        return self._without_offsets(values * self.roots).reshape(*values.shape[:-2], self.roots.size)

    def transposed(self, whitened: np.ndarray) -> np.ndarray:
        return self._without_offsets(whitened.reshape(*whitened.shape[:-1], *self.roots.shape)) * self.roots

    def offset_rows(self) -> np.ndarray:
        """A row b for each source, such that |whitened s|² = |roots s|² - Σ (b · s)²."""
        direction, shrink = self._offsets
        return np.diag(np.sqrt(shrink * (2 - shrink)))[:, :, None] * self.roots * direction

    @cached_property
    def discretisation(self) -> np.ndarray:
        return self(self.errors.discretisation)

    def imitated(self, whitened: np.ndarray) -> float:
        """How much of this vector's length the discretisation error could account for."""
        return abs(whitened @ self.discretisation) / max(float(np.linalg.norm(whitened)), TINY)

    @cached_property
    def alive(self) -> np.ndarray:
        """Flat, like a whitened vector."""
        return self.roots.ravel() > 0

    @cached_property
    def least_scale(self) -> float:
        """The errors cannot be smaller than this multiple of the assumed ones."""
        return float(np.sqrt(np.mean(self.discretisation_share[self.roots > 0]))) if self.estimated else 1.0

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.roots))

    @cached_property
    def _offsets(self) -> tuple[np.ndarray, np.ndarray]:
        """By source, the direction of an offset among scaled readings, and the share of it that whitening removes."""
        lengths = np.maximum(np.linalg.norm(self.roots, axis=1), TINY)
        return self.roots / lengths[:, None], 1 - 1 / np.hypot(1, self.errors.offsets * lengths)

    def _without_offsets(self, scaled: np.ndarray) -> np.ndarray:
        direction, shrink = self._offsets
        return scaled - (shrink * np.einsum("...sm,sm->...s", scaled, direction))[..., None] * direction


@dataclass(frozen=True, eq=False)
class ErrorBudget:
    """`stated` is None if the noise is to be estimated. `further` is an independent error of each source's readings."""

    stated: Noise | None
    errors: ErrorFamilies
    repeats: np.ndarray  # as in Recording
    further: np.ndarray | float = 0.0

    def whitening(self, potentials: np.ndarray, residual: np.ndarray, fitted: int = 0) -> Whitening:
        """For readings near `potentials`. These must be free of the residual's noise, or they bias the fit."""
        alive, spread = self.repeats > 0, 1 / np.where(self.repeats > 0, self.repeats, 1)
        peaks = np.abs(potentials * alive).max(axis=1, keepdims=True)
        levels = np.maximum(np.abs(potentials), _QUIETEST * peaks)
        by_source = self.errors.discretisation.var(axis=1) + self.further**2
        floor = by_source[:, None] + (_ROUNDING * peaks) ** 2 + TINY
        if self.stated is None:
            relative, absolute = self._estimate(levels, peaks, residual, fitted)
        else:
            relative, absolute = self.stated.relative**2, np.full_like(peaks, self.stated.absolute**2)
        variances = spread * (relative * levels**2 + absolute) + floor
        shares = spread * (relative * potentials**2 + absolute) / variances, floor / variances
        noise = Noise(*(float(np.sqrt(np.mean(part))) for part in (relative, absolute)))
        return Whitening(alive / np.sqrt(variances), self.errors, *shares, noise, self.stated is None)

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
        costs[1:] += _DOUBT
        best = costs.argmin()
        return scales[best] * relative[best], scales[best] * absolute[best]
