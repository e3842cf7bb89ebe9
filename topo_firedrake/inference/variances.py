"""The likeliest variances of the noise and of some error families, given a residual.

The residual's covariance is C = v₀ noise + Σ v_j B_j B_jᵀ, kept as one small block per sample plus a few shared
columns. MacKay's fixed point, v_j ← v_j |B_jᵀ C⁻¹ r|² / trace(B_jᵀ C⁻¹ B_j), raises the marginal likelihood.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from ..limits import TINY

# No flaw is described to better than this fraction of its effect, which also keeps C⁻¹ accurate.
PRECISION = 1e-5
# The fixed point ends when the cost falls by less than this and no variance grows by more than this factor.
_MOST_STEPS, _LEAST_GAIN, _GROWING = 40, 0.1, 1.3
# A variance that shrinks is zero once it determines less than this many parameters, and a column is left out once
# its whitened length is below this.
_FADED, _FAINT = 0.03, 0.01
# A variance starts at least where a shared column's squared length is this, and a local column's 1 at each sample.
_START = 10


@dataclass(frozen=True, eq=False)
class Family:
    """Readings move by the `columns` times random coefficients; if `is_local`, by others at each sample.

    The coefficients' variances are sums of the rows of `weights`, each times a variance between `least` and `most`.
    """

    columns: np.ndarray
    weights: np.ndarray
    least: np.ndarray
    most: np.ndarray
    is_local: bool = False

    def scaled(self, variances: np.ndarray) -> np.ndarray:
        """The columns for coefficients of variance 1."""
        return np.sqrt(variances @ self.weights)[:, None, None] * self.columns


@dataclass(frozen=True, eq=False)
class Variances:
    noise: float
    families: Mapping[str, np.ndarray] = field(default_factory=dict)  # one that is absent is zero
    loose: np.ndarray | float = 0.0  # added to all readings of each sample

    def without(self, name: str) -> "Variances":
        return replace(self, families={other: own for other, own in self.families.items() if other != name})


class Mixture:
    """`noise` has a mean of 1, and is 0 for dead readings. `known` are further shared columns, of variance 1.

    Inside, arrays are indexed by sample, source and column.
    """

    def __init__(
        self,
        residual: np.ndarray,
        noise: np.ndarray,
        least_noise: float,
        floor: np.ndarray,
        families: Mapping[str, Family],
        known: np.ndarray,
    ) -> None:
        self.alive, self.families, self.least_noise = noise.T > 0, families, least_noise
        self.residual, self.noise, self.floor = residual.T * self.alive, noise.T, np.where(self.alive, floor.T, 1)
        self.slices: dict[str, slice] = {}
        self.local, self.shared = self._joined(True, known[:0]), self._joined(False, known)
        self.known, self.squares = len(known), self.shared**2

    def _joined(self, is_local: bool, first: np.ndarray) -> np.ndarray:
        own = {name: family.columns for name, family in self.families.items() if family.is_local == is_local}
        ends = pairwise(accumulate(map(len, own.values()), initial=len(first)))
        self.slices |= {name: slice(*pair) for name, pair in zip(own, ends, strict=True)}
        return np.ascontiguousarray(np.concatenate([first, *own.values()]).T) * self.alive[..., None]

    def priors(self, variances: Variances) -> tuple[np.ndarray, np.ndarray]:
        """The variance of each local and each shared column's coefficient."""
        local, shared = np.zeros(self.local.shape[2]), np.zeros(self.shared.shape[2])
        shared[: self.known] = 1
        for name, own in variances.families.items():
            (local if self.families[name].is_local else shared)[self.slices[name]] = own @ self.families[name].weights
        return local, shared

    def revived(self, variances: Variances) -> Variances:
        """With every family large enough to grow, if the data ask for it."""
        weights, families = 1 / (variances.noise * self.noise + self.floor + np.reshape(variances.loose, (-1, 1))), {}
        local = np.einsum("ms,msc->c", weights, self.local**2) / len(weights)
        shared = np.tensordot(weights, self.squares, 2) / _START
        for name, family in self.families.items():
            energies = (family.weights * (local if family.is_local else shared)[self.slices[name]]).max(axis=1)
            start = np.maximum(variances.families.get(name, 0), 1 / (energies + TINY))
            families[name] = np.clip(start, family.least, family.most)
        return replace(variances, families=families)

    def settled(self, variances: Variances) -> "Posterior":
        posterior = Posterior(self, variances)
        for _ in range(_MOST_STEPS):
            variances, growth = posterior.improved()
            before, posterior = posterior, Posterior(self, variances)
            if before.cost - posterior.cost < _LEAST_GAIN and growth < _GROWING:
                break
        return posterior


class Posterior:
    """The families' coefficients, given their variances. `cost` is -2 log of the marginal likelihood."""

    def __init__(self, mixture: Mixture, variances: Variances) -> None:
        self.mixture, self.variances = mixture, variances
        self._local, self._shared = local, shared = mixture.priors(variances)
        flawed = mixture.squares[..., mixture.known :] @ shared[mixture.known :] + mixture.local**2 @ local
        self.floor = mixture.floor + PRECISION**2 * flawed
        self._diagonal = variances.noise * mixture.noise + self.floor
        self._loose = np.reshape(variances.loose, (-1, 1)) * mixture.alive
        self._blocks = self._with_local(self._diagonal + self._loose)
        self._inverses = np.linalg.inv(self._blocks)
        lengths = shared * np.tensordot(1 / (self._diagonal + self._loose), mixture.squares, 2)
        self._used = np.flatnonzero(lengths > _FAINT**2)
        self._columns = mixture.shared[..., self._used] * np.sqrt(shared[self._used])
        self._weighted = self._inverses @ self._columns
        columns, weighted = (part.reshape(mixture.residual.size, -1) for part in (self._columns, self._weighted))
        hessian = columns.T @ weighted + np.eye(len(self._used))
        self._covariance, self._means = np.linalg.inv(hessian), np.zeros(len(hessian))
        self._left = mixture.residual
        for _ in range(2):  # the second step mends the inverse's rounding
            self._means += self._covariance @ (self._left.ravel() @ weighted - self._means)
            self._left = mixture.residual - self._columns @ self._means
        self._slopes = (self._inverses @ self._left[..., None])[..., 0]  # C⁻¹ r
        determinant = np.linalg.slogdet(self._blocks)[1].sum() + np.linalg.slogdet(hessian)[1]
        self.cost = float(np.vdot(self._left, self._slopes) + self._means @ self._means + determinant)

    def _with_local(self, diagonal: np.ndarray) -> np.ndarray:
        local = self.mixture.local
        return diagonal[..., None] * np.eye(diagonal.shape[1]) + local * self._local @ local.swapaxes(1, 2)

    def _spread(self, columns: np.ndarray) -> np.ndarray:
        """At each sample, the covariance of the columns times the shared coefficients."""
        flat = columns.reshape(self._left.size, -1) @ self._covariance
        return flat.reshape(columns.shape) @ columns.swapaxes(1, 2)

    def improved(self) -> tuple[Variances, float]:
        """After one step of the fixed point; and the largest factor by which a variance grew."""
        mixture, inverses = self.mixture, self._inverses - self._spread(self._weighted)  # C⁻¹'s blocks
        local = np.sum((self._slopes[:, None] @ mixture.local) ** 2, axis=(0, 1))
        local = np.array([local, np.einsum("msc,msc->c", mixture.local, inverses @ mixture.local)])
        shared = np.zeros((2, len(self._shared)))
        shared[:, self._used] = np.array([self._means**2, 1 - np.diag(self._covariance)]) / self._shared[self._used]
        families, growth = {}, 1.0
        for name, own in self.variances.families.items():
            family = mixture.families[name]
            seen, expected = (local if family.is_local else shared)[:, mixture.slices[name]] @ family.weights.T
            has_faded = (own * expected < _FADED) & (seen <= expected)
            new = np.clip(np.where(has_faded, 0, own * seen / np.maximum(expected, TINY)), family.least, family.most)
            growth = max(growth, np.max(new / np.maximum(own, TINY)))
            if new.any():
                families[name] = new
        seen, expected = np.vdot(mixture.noise, self._slopes**2), np.einsum("ms,mss->", mixture.noise, inverses)
        noise = max(self.variances.noise * seen / max(expected, TINY), mixture.least_noise, TINY)
        return replace(self.variances, noise=noise, families=families), growth

    def coefficients(self, name: str) -> np.ndarray:
        """Their means, by column and, for a local family, by sample."""
        own = self.mixture.slices[name]
        if self.mixture.families[name].is_local:
            return (self._local[own] * (self._slopes[:, None] @ self.mixture.local[..., own])[:, 0]).T
        means = np.zeros_like(self._shared)
        means[self._used] = self._means
        return (means * np.sqrt(self._shared))[own]

    def error(self, name: str) -> float:
        """The standard deviation of a shared family's first coefficient."""
        shares = np.ones_like(self._shared)
        shares[self._used] = np.abs(np.diag(self._covariance))
        return float(np.sqrt(shares * self._shared)[self.mixture.slices[name]][0])

    def effect(self, names: Sequence[str]) -> np.ndarray:
        """What these families add to the readings."""
        effect = np.zeros(self._left.shape[::-1])
        for name in (name for name in names if name in self.variances.families):
            columns = self.mixture.families[name].columns
            effect += np.sum(self.coefficients(name).reshape(len(columns), 1, -1) * columns, axis=0)
        return effect

    @cached_property
    def noise(self) -> np.ndarray:
        """What the families leave of the residual."""
        return (self._diagonal * self._slopes).T

    def surprises(self, margins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each sample lies from what the others predict: as a χ² with `margins` added, and as a mean square."""
        spread, is_loose = self._spread(self._columns), self._loose.any(axis=1)[:, None, None]
        blocks = self._with_local(self._diagonal)
        # A sample that is fitted draws the prediction towards itself, by the share spread / blocks.
        undrawn = np.where(
            is_loose, np.eye(blocks.shape[1]), blocks @ np.linalg.inv((1 + PRECISION) * blocks - spread * ~is_loose)
        )
        misses = undrawn @ self._left[..., None]
        covariances = np.where(is_loose, blocks + spread, undrawn @ blocks) + margins.T[..., None] * np.eye(
            blocks.shape[1]
        )
        squares = np.sum(misses**2, axis=(1, 2)) / np.maximum(self.mixture.alive.sum(axis=1), 1)
        return np.sum(misses * np.linalg.solve(covariances, misses), axis=(1, 2)), squares
