"""Joint least-squares refinement of a set of inclusions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from ..physics.stationary.expansion import Blob, coupled
from ..physics.stationary.sensitivities import Sensitivities
from .whitening import Weights

# A weak prior on the stretch keeps an ellipse finite where the data cannot fix its shape.
_STRETCH_SPREAD = 1.0
_MOST_STEPS = 60


@dataclass(frozen=True, eq=False)
class Fit:
    """`data` is the readings less the healthy tissue's, by source and sample."""

    model: Sensitivities
    data: np.ndarray
    weights: Weights
    blobs: Sequence[Blob] = ()

    def with_blobs(self, blobs: Sequence[Blob]) -> "Fit":
        return self if tuple(blobs) == self.blobs else replace(self, blobs=tuple(blobs))

    def replacing(self, old: Blob, *new: Blob) -> "Fit":
        return self.with_blobs([*(blob for blob in self.blobs if blob is not old), *new])

    @property
    def size(self) -> int:
        return sum(blob.size for blob in self.blobs)

    @property
    def freedom(self) -> int:
        return self.weights.count - self.size

    @cached_property
    def signal(self) -> np.ndarray:
        return sum((blob.signal for blob in self.blobs), np.zeros_like(self.data))

    @cached_property
    def residual(self) -> np.ndarray:
        return self.weights.whiten(self.data - self.signal)

    @cached_property
    def chi_square(self) -> float:
        return float(self.residual @ self.residual)

    @cached_property
    def strengths(self) -> np.ndarray:
        """Each inclusion's signal in units of the noise."""
        return np.array([np.linalg.norm(self.weights.whiten(blob.signal)) for blob in self.blobs])

    @cached_property
    def jacobian(self) -> np.ndarray:
        """One whitened row per parameter."""
        return self.weights.whiten(
            np.concatenate([np.empty((0, *self.data.shape)), *(b.derivatives for b in self.blobs)])
        )

    @cached_property
    def directions(self) -> np.ndarray:
        """Orthonormal rows that span the changes which the parameters can make."""
        return np.linalg.qr(self.jacobian.T)[0].T

    @cached_property
    def _prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The prior's precision and the deviation from its mean, for each parameter."""
        free = np.zeros(self.model.dim + 1)
        precision = [np.append(free, np.full(len(blob.stretch), _STRETCH_SPREAD**-2)) for blob in self.blobs]
        return np.concatenate([[], *precision]), np.concatenate([[], *(np.append(free, b.stretch) for b in self.blobs)])

    @property
    def cost(self) -> float:
        precision, deviation = self._prior
        return self.chi_square + float(precision @ deviation**2)

    @cached_property
    def hessian(self) -> np.ndarray:
        return self.jacobian @ self.jacobian.T + np.diag(self._prior[0])

    @property
    def descent(self) -> np.ndarray:
        precision, deviation = self._prior
        return self.jacobian @ self.residual - precision * deviation

    def slices(self) -> list[slice]:
        ends = np.cumsum([blob.size for blob in self.blobs])
        return [slice(end - blob.size, end) for blob, end in zip(self.blobs, ends, strict=True)]

    def has_overlap(self) -> bool:
        return any(np.linalg.norm(a.center - b.center) < a.radius + b.radius for a, b in combinations(self.blobs, 2))


def refined(fit: Fit) -> Fit:
    """Levenberg-Marquardt, with each centre kept inside the domain. Patches and coupling follow each accepted step."""
    fit, damping = fit.with_blobs(coupled(fit.blobs)), 1e-4
    for _ in range(_MOST_STEPS if fit.blobs else 0):
        scales = np.diag(fit.hessian) + 1e-12 * np.diag(fit.hessian).max() + 1e-300
        step = _bounded(fit, np.linalg.solve(fit.hessian + damping * np.diag(scales), fit.descent))
        if step @ fit.descent < 1e-5 * fit.chi_square / max(fit.freedom, 1) + 1e-12:
            break
        blobs = [blob.moved(step[part]) for blob, part in zip(fit.blobs, fit.slices(), strict=True)]
        trial = fit.with_blobs(blobs)
        if all(map(_is_admissible, fit.blobs, blobs)) and trial.cost < fit.cost:
            recentred = coupled([blob.recentred(0.1) for blob in blobs])
            fit, damping = trial.with_blobs(recentred), max(damping / 20, 1e-10)
        elif (damping := max(damping * 10, 1e-4)) > 1e5:
            break
    return fit


def _bounded(fit: Fit, step: np.ndarray) -> np.ndarray:
    """Shorten a step that would leave the range in which a patch's polynomials hold."""
    dim, excess = fit.model.dim, 1.0
    for blob, part in zip(fit.blobs, fit.slices(), strict=True):
        travel = float(np.linalg.norm(step[part][:dim])) * fit.model.surface.half_width
        excess = max(excess, travel / blob.patch.near.radius, np.abs(step[part][dim:]).max() / 0.5)
    return step / excess


def _is_admissible(before: Blob, after: Blob) -> bool:
    """An inclusion may not push out of the domain, nor shrink or stretch without end."""
    model = after.patch.model
    clearances = [blob.depth / max(0.7 * blob.radius, 0.3 * blob.patch.near.finest) for blob in (before, after)]
    return (
        clearances[1] >= min(clearances[0], 1)
        and after.radius > 1e-5 * model.surface.half_width
        and float(np.linalg.norm(after.stretch)) < 2.2
    )
