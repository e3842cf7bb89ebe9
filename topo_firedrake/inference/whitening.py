"""How much each reading counts: the noise, stated or estimated, and the model's own error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..model.case import Noise

# No reading counts as quieter than one at this fraction of its source's peak.
QUIETEST = 0.05
# Shares of relative noise in the variance, among which an estimate chooses.
_RELATIVE_SHARES = np.array([0, 0.5, 0.9, 0.99, 1])
# Even exact data are rounded: no reading is trusted beyond this fraction of its source's peak.
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Weights:
    """Arrays are indexed by source and sample. Errors are independent, but for one offset per source."""

    roots: np.ndarray  # 1 / standard deviation, and 0 for a dead electrode
    offset_errors: np.ndarray
    noise_share: np.ndarray  # of the assumed variance; the model's error and QUIETEST make up the rest
    model_share: np.ndarray
    noise: Noise
    estimated: bool

    @cached_property
    def least_scale(self) -> float:
        """The errors cannot be smaller than this multiple of the assumed ones."""
        return float(np.sqrt(np.mean(self.model_share[self.roots > 0]))) if self.estimated else 1.0

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.roots))

    @cached_property
    def offset_direction(self) -> np.ndarray:
        return self.roots / np.maximum(np.linalg.norm(self.roots, axis=1, keepdims=True), 1e-300)

    @cached_property
    def offset_shrink(self) -> np.ndarray:
        return 1 - 1 / np.sqrt(1 + self.offset_errors**2 * np.sum(self.roots**2, axis=1))

    def without_offsets(self, scaled: np.ndarray) -> np.ndarray:
        along = np.einsum("...sm,sm->...s", scaled, self.offset_direction)
        return scaled - (self.offset_shrink * along)[..., None] * self.offset_direction

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Flat vectors in which the errors are independent, with unit variance."""
        return self.without_offsets(values * self.roots).reshape(*values.shape[:-2], self.roots.size)

    def transposed(self, whitened: np.ndarray) -> np.ndarray:
        return self.without_offsets(whitened.reshape(*whitened.shape[:-1], *self.roots.shape)) * self.roots


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """`stated` is None if the noise is to be estimated. `spread` is a value's variance over one reading's.

    Averaging repeated readings lowers it, and subtracting a baseline raises it.
    """

    stated: Noise | None
    alive: np.ndarray
    model_errors: np.ndarray  # the discretisation error's size, by source
    offset_errors: np.ndarray
    spread: np.ndarray

    def weights(self, potentials: np.ndarray, residual: np.ndarray, fitted: int = 0) -> Weights:
        """Weights for readings near `potentials`. These must be free of the residual's noise, or they bias the fit."""
        peaks = np.abs(potentials * self.alive).max(axis=1, keepdims=True)
        levels = np.maximum(np.abs(potentials), QUIETEST * peaks)
        floor = self.model_errors[:, None] ** 2 + (_ROUNDING * peaks) ** 2 + 1e-200
        if self.stated is None:
            relative, absolute = self._estimate(levels, peaks, residual, fitted)
        else:
            relative, absolute = self.stated.relative**2, np.full_like(peaks, self.stated.absolute**2)
        variances = self.spread * (relative * levels**2 + absolute) + floor
        shares = self.spread * (relative * potentials**2 + absolute) / variances, floor / variances
        noise = Noise(*(float(np.sqrt(np.mean(part))) for part in (relative, absolute)))
        return Weights(self.alive / np.sqrt(variances), self.offset_errors, *shares, noise, self.stated is None)

    def _estimate(
        self, levels: np.ndarray, peaks: np.ndarray, residual: np.ndarray, fitted: int
    ) -> tuple[float, np.ndarray]:
        """The likeliest mix of relative and absolute noise, common to the sources or in step with their peaks."""
        alive, counts = self.alive, np.maximum(self.alive.sum(axis=1, keepdims=True), 1)
        means = np.sum(residual * alive, axis=1, keepdims=True) / counts
        centred = (residual - means) * alive
        prior = self.offset_errors[:, None] ** 2
        share = prior / (prior + np.sum(centred**2, axis=1, keepdims=True) / counts**2 + 1e-200)
        squares = ((residual - share * means) ** 2 / self.spread)[alive]
        typical = np.mean(levels[alive] ** 2) + 1e-200
        absolute = (
            np.array([*np.multiply.outer(1 - _RELATIVE_SHARES, np.ones_like(peaks)), peaks**2 / typical]) * typical
        )
        relative = np.append(_RELATIVE_SHARES, 0)
        patterns = (relative[:, None, None] * levels**2 + absolute)[:, alive] + 1e-200
        scales = np.sum(squares / patterns, axis=1) / max(alive.sum() - fitted, 1) + 1e-100
        # Uniform noise is the default: another pattern must be clearly likelier.
        costs = np.log(patterns).sum(axis=1) + alive.sum() * np.log(scales) + 6 * (np.arange(len(scales)) > 0)
        best = costs.argmin()
        return scales[best] * relative[best], scales[best] * absolute[best]
