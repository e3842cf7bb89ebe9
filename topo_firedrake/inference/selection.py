"""How many inclusions the data support, and which of them are ellipses.

Each step must beat the noise at the false-alarm rate, after giving away what the model's own error could explain.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from ..geometry.points import equivalent_radius
from ..physics.stationary.expansion import Blob
from .fit import Fit, refined
from .scan import Scan, as_normal, normal_threshold, separate_peaks
from .whitening import Weights

# Without a fixed count, the search stops here: more would be fitting a wrong model.
MOST_FOUND = 6
# An ellipse rounder than this is reported as a disc.
_LEAST_ASPECT = 1.05


def expansion_error(blob: Blob) -> float:
    """The relative error of a disc's or an ellipse's signal: from the expansion, and from the mesh."""
    depth = max(blob.depth, 0.5 * blob.radius)
    near = blob.patch.near
    ratio, screening = blob.radius / depth, blob.radius / blob.patch.screening_length()
    truncation = 0.25 * ratio ** len(blob.center) + 0.05 * ratio**2 + 1.5 * screening**2
    return min(truncation + 0.03 * (near.radius / depth) ** near.degree, 0.3)


def outline_error(blob: Blob) -> float:
    """The relative error that corners and dents, which no ellipse has, may add."""
    return min(0.25 * blob.radius / max(blob.depth, blob.radius), 0.15)


def noise_scale(fit: Fit) -> float:
    """The residual's size in units of the assumed noise; stated noise is never taken as smaller than stated."""
    return max(math.sqrt(fit.chi_square / max(fit.freedom, 1)), fit.weights.least_scale)


def significance(fit: Fit, gain: float) -> float:
    """A drop of gain² in χ², to that of `fit`, as a normal deviate."""
    score = gain / noise_scale(fit)
    return as_normal(score, fit.freedom) if fit.weights.estimated else score


def chi_square_threshold(freedom: int, rate: float) -> float:
    """The quantile of χ² by the Wilson-Hilferty approximation."""
    return freedom * (1 - 2 / (9 * freedom) + normal_threshold(rate) * math.sqrt(2 / (9 * freedom))) ** 3


@dataclass
class Search:
    """`error` is the discretisation error's estimate. `reweigh` gives the weights that suit a fit's residual."""

    error: np.ndarray
    reweigh: Callable[[Fit], Weights]
    rate: float
    count: int | None
    _scan: Scan | None = None

    def run(self, fit: Fit) -> Fit:
        most = MOST_FOUND if self.count is None else self.count
        for _ in range(3 * limits.FITTED_INCLUSIONS):
            options = [*self._additions(fit)] if len(fit.blobs) < most else []
            if self.count is None or len(fit.blobs) == self.count or not options:
                options += self._stretches(fit)
            if not options:
                break
            before, fit = fit, min(options, key=lambda option: _criterion(option, fit))
            fit = self._simplified(self._reseated(fit))
            fit = refined(replace(fit, weights=self.reweigh(fit)))
            if fit.size == before.size:
                break
        return fit

    def scan(self, fit: Fit) -> Scan:
        if self._scan is None or self._scan.weights is not fit.weights:
            self._scan = Scan(fit.model, fit.weights)
        return self._scan

    def _least_error(self, fit: Fit) -> float:
        return float(fit.strengths @ [expansion_error(blob) for blob in fit.blobs])

    def _surplus(self, simple: Fit, rich: Fit) -> float:
        """The significance of the richer fit, less what the simpler one's own error could gain."""
        change = rich.residual - simple.residual
        gain = math.sqrt(max(simple.chi_square - rich.chi_square, 0))
        numerical = abs(change @ rich.weights.whiten(self.error)) / max(float(np.linalg.norm(change)), 1e-300)
        allowance = self._least_error(simple)
        if len(rich.blobs) > len(simple.blobs):
            # An irregular outline can pass for a faint second inclusion, but then a like misfit remains.
            irregular = simple.strengths @ [outline_error(blob) for blob in simple.blobs]
            allowance += min(irregular, 3 * math.sqrt(rich.chi_square))
        return significance(rich, gain - allowance - numerical)

    def _supports(self, simple: Fit, rich: Fit) -> bool:
        if rich.freedom < 1 or rich.has_overlap():
            return False
        surplus = self._surplus(simple, rich)
        if len(rich.blobs) > len(simple.blobs):
            return self.scan(rich).exceeds(surplus, self.rate)
        if any(not blob.is_round and blob.axes[0][0] < _LEAST_ASPECT * blob.axes[0][-1] for blob in rich.blobs):
            return False
        return surplus > math.sqrt(chi_square_threshold(rich.size - simple.size, self.rate))

    def _could_matter(self, fit: Fit, gain: float) -> bool:
        """A quick bound that spares most recordings the work of a trial fit."""
        remaining = math.sqrt(max(fit.chi_square - gain**2, 0) / max(fit.freedom, 1))
        scale = max(remaining, fit.weights.least_scale)
        return gain - self._least_error(fit) > 0.8 * normal_threshold(self.rate) * scale

    def _starts(self, fit: Fit, forced: bool) -> list[Blob]:
        """Discs at the scan's peaks."""
        if not forced and not self._could_matter(fit, math.sqrt(fit.chi_square)):
            return []
        model = fit.model
        (scores, false), norms = self.scan(fit).scores(
            np.array([fit.residual, fit.weights.whiten(self.error)]), fit.directions
        )
        for blob in fit.blobs:
            scores[np.linalg.norm(model.candidates - blob.center, axis=1) < 1.5 * blob.radius] = -np.inf
        if not forced and not self._could_matter(fit, scores.max() - abs(false[scores.argmax()])):
            return []
        # Rivals are worth a trial only if the grid's spacing could have hidden their lead.
        peaks = [
            peak for peak in separate_peaks(model, scores, 3) if scores[peak] >= scores.max() - 0.05 * abs(scores.max())
        ]
        radii = equivalent_radius(np.maximum(scores[peaks], 0.1) / norms[peaks], model.dim)
        return [
            Blob.at(model, model.candidates[peak], min(radius, model.depths[peak]))
            for peak, radius in zip(peaks, radii, strict=True)
        ]

    def _additions(self, fit: Fit) -> Iterator[Fit]:
        forced = self.count is not None
        starts = self._starts(fit, forced)
        trials = [fit.with_blobs([*fit.blobs, start]) for start in starts]
        if starts:
            rounded = [blob.rounded() for blob in fit.blobs]
            if not all(blob.is_round for blob in fit.blobs):
                trials.append(fit.with_blobs([*rounded, starts[0]]))
            trials += [fit.replacing(blob, *halves) for blob in fit.blobs for halves in _halves(fit, blob)]
        fits = [refined(trial) for trial in trials]
        if forced:
            yield from [trial for trial in fits if not trial.has_overlap()] or fits
        else:
            yield from (trial for trial in fits if self._supports(fit, trial))

    def _stretches(self, fit: Fit) -> Iterator[Fit]:
        if not self._could_matter(fit, math.sqrt(fit.chi_square)):
            return
        for blob in fit.blobs:
            if blob.is_round:
                trial = fit.replacing(blob, blob.elliptical())
                if self._could_matter(fit, 1.2 * float(np.linalg.norm(trial.directions @ fit.residual))):
                    trial = refined(trial)
                    if self._supports(fit, trial):
                        yield trial

    def _reseated(self, fit: Fit) -> Fit:
        """Search again for each of several inclusions, given the others: an early one may sit between two."""
        for _ in range(len(fit.blobs) if len(fit.blobs) > 2 else 0):
            others = fit.with_blobs(fit.blobs[1:])
            fit = others.with_blobs([*others.blobs, fit.blobs[0]])
            for start in self._starts(others, forced=True)[:1]:
                if np.linalg.norm(start.center - fit.blobs[-1].center) > 2 * start.patch.near.radius:
                    trial = refined(others.with_blobs([*others.blobs, start]))
                    fit = trial if trial.cost < fit.cost and not trial.has_overlap() else fit
        return fit

    def _simplified(self, fit: Fit) -> Fit:
        """Drop the inclusions and stretches that only stood in for an inclusion found later."""
        while len(fit.blobs) > 1:
            trials = [fit.replacing(blob, blob.rounded()) for blob in fit.blobs if not blob.is_round]
            if self.count is None:
                trials.append(fit.replacing(fit.blobs[int(fit.strengths.argmin())]))
            simpler = next((trial for trial in map(refined, trials) if not self._supports(trial, fit)), None)
            if simpler is None or simpler.has_overlap():
                break
            fit = simpler
        return fit


def _criterion(option: Fit, present: Fit) -> float:
    """Schwarz's criterion, with the noise at least as large as the option's own residual."""
    count = present.weights.count
    misfit = option.chi_square
    if present.weights.estimated or misfit > count:
        misfit = count * (1 + math.log(max(misfit, 1e-300) / count))
    return misfit + option.size * math.log(count)


def _halves(fit: Fit, blob: Blob) -> Iterator[tuple[Blob, ...]]:
    """Two discs in place of one inclusion, along each of its axes."""
    semi_axes, directions = blob.axes
    radius = blob.radius / 2 ** (1 / fit.model.dim)
    for direction in directions:
        arm = min(1.5 * semi_axes[0], 0.5 * blob.depth) * direction
        yield tuple(Blob.at(fit.model, blob.center + side * arm, radius) for side in (-1, 1))
