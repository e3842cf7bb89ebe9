"""Outlines that explain the data under the full nonlinear model: Gauss-Newton steps, and changes of their number."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Protocol

import numpy as np

from .. import limits
from ..errors import ComputationError
from ..geometry.points import equivalent_radius
from ..geometry.shape import Shape
from .fit import Fit
from .lesions.outline import ELLIPTICAL, MOTIONS, PARAMETERS, Outline
from .likelihood import Iterate
from .scan import FALSE_ALARM_RATE, Scan, normal_threshold
from .whitening import Weights

# Twice the log of a likelihood ratio: smaller gains are not evidence of anything.
_NEGLIGIBLE_GAIN = 0.5
# Outlines stay this fraction of their size from each other and from the boundary, so that they can be meshed.
_GAP = 0.05


class OutlineModel(Protocol):
    def predict(self, outlines: Sequence[Outline]) -> tuple[np.ndarray, np.ndarray]:
        """The readings by source and sample, and their derivatives by each parameter."""

    def signals(self, outlines: Sequence[Outline], candidates: np.ndarray) -> list[np.ndarray]:
        """For each source, the signal of a further small disc at each candidate: the topological derivative."""


class Stopped(Exception):  # noqa: N818 (it is no error)
    """The run was interrupted, or has used all its solves."""


@dataclass
class Reconstruction:
    """`best` only improves, so a longer run is never worse. `report` is called after each solve and may stop it."""

    model: OutlineModel
    domain: Shape
    fit: Fit
    weights: Weights
    report: Callable[["Reconstruction"], None]
    best: Iterate | None = None
    history: list[float] = field(default_factory=list)

    def run(self, start: Sequence[Outline]) -> None:
        # Ellipses come first, since a free outline would grow an arm towards an inclusion that is still missing.
        current = self._descend(self._evaluate(self.feasible(start)), math.inf, elliptical=True)
        current = self._restructured(current, self._additions, elliptical=True)
        self._restructured(self._descend(current, math.inf, elliptical=False), self._proposals, elliptical=False)

    def _restructured(
        self, current: Iterate, propose: Callable[[Iterate], Iterator[list[Outline]]], *, elliptical: bool
    ) -> Iterate:
        """Take each proposal that leads to a lower objective, until none does."""
        while True:
            for proposal in propose(current):
                try:
                    trial = self._descend(
                        self._evaluate(self.feasible(proposal)), current.objective, elliptical=elliptical
                    )
                except ComputationError:
                    continue
                # An ellipse that clings to another is only filling in a corner, which the free outline will do.
                if trial.objective < current.objective - _NEGLIGIBLE_GAIN and not (
                    elliptical and _clings(trial.outlines)
                ):
                    current = trial
                    break
            else:
                return current

    def _evaluate(self, outlines: Sequence[Outline]) -> Iterate:
        readings, derivatives = self.model.predict(outlines)
        signal, weights = readings - self.fit.model.healthy, self.weights
        price = normal_threshold(FALSE_ALARM_RATE / len(self.fit.model.candidates) ** 0.5) ** 2
        iterate = Iterate(
            outlines, signal, weights.whiten(self.fit.data - signal), weights.whiten(derivatives), weights, price
        )
        if self.best is None or iterate.objective < self.best.objective:
            self.best = iterate
        self.history.append(self.best.misfit)
        self.report(self)
        return iterate

    def _is_valid(self, outlines: Sequence[Outline]) -> bool:
        return (
            all(outline.is_simple() for outline in outlines)
            and all(is_well_inside(outline.polygon, self.domain, _GAP * outline.size) for outline in outlines)
            and all(are_apart(a.polygon, b.polygon, _GAP * min(a.size, b.size)) for a, b in combinations(outlines, 2))
        )

    def feasible(self, outlines: Sequence[Outline]) -> list[Outline]:
        """Shrink each outline until it has room, and leave out any that finds none."""
        kept: list[Outline] = []
        for index, outline in enumerate(outlines):
            later = [
                other.scaled(0.3)
                for other in outlines[index + 1 :]
                if self._is_valid([outline.scaled(0.05), other.scaled(0.3)])
            ]
            for factor in 0.85 ** np.arange(15):
                trial = outline.scaled(factor)
                if self._is_valid([*kept, trial.scaled(1.1)]) and all(
                    self._is_valid([trial, other]) for other in later
                ):
                    kept.append(trial)
                    break
        return kept

    def _descend(self, current: Iterate, rival: float, *, elliptical: bool) -> Iterate:
        """Levenberg-Marquardt. It gives up once it plainly will not get below the rival's objective."""
        damping, slow = 1.0, 0
        free = np.tile(ELLIPTICAL | (not elliptical), len(current.outlines))
        enough = 0.05 * self.weights.count if elliptical else _NEGLIGIBLE_GAIN
        for attempt in range(1000 if current.outlines else 0):
            hessian, descent = current.normal_equations
            while True:
                step = np.zeros(len(free))
                step[free] = np.linalg.solve((hessian + damping * current.metric)[free][:, free], descent[free])
                expected = step @ (2 * descent - hessian @ step)
                if expected < enough:
                    return current
                parts = list(zip(current.outlines, step.reshape(-1, PARAMETERS), strict=True))
                moved = [Outline(outline.parameters + part) for outline, part in parts]
                travel = max(np.abs(np.tensordot(part, MOTIONS, 1)).max() / outline.size for outline, part in parts)
                if travel < 0.6 and self._is_valid(moved):
                    break
                damping *= 2
            try:
                trial = self._evaluate(moved)
            except ComputationError:
                trial = current
            gain = current.objective - trial.objective
            damping = damping * 6 if gain < 0.25 * expected else max(damping / (6 if gain > 0.6 * expected else 1), 0.1)
            if gain > 0:
                current, slow = trial, slow + 1 if gain < 2 * enough else 0
            hopeless = attempt >= 3 and current.objective - rival > 6 * max(gain, expected / 2)
            if slow == 2 or hopeless:
                break
        return current

    def _proposals(self, current: Iterate) -> Iterator[list[Outline]]:
        """Other numbers of inclusions worth a trial: one dropped, two joined, one added, one split."""
        outlines = list(current.outlines)

        def without(*gone: Outline) -> list[Outline]:
            return [outline for outline in outlines if outline not in gone]

        for outline, evidence in zip(outlines, _evidence(current), strict=True):
            if evidence < 2 * current.price:
                yield without(outline)
        for a, b in combinations(outlines, 2):
            if not are_apart(a.polygon, b.polygon, 0.5 * min(a.size, b.size)):
                yield [*without(a, b), _joined(a, b)]
        yield from self._additions(current)
        if len(outlines) < limits.FITTED_INCLUSIONS:
            for outline in outlines:
                (long, short), (direction, _) = outline.principal_axes()
                if long > 1.8 * short:
                    halves = [
                        Outline.circle(outline.center + side * long * direction, 0.6 * outline.size) for side in (-1, 1)
                    ]
                    yield [*without(outline), *halves]

    def _additions(self, current: Iterate) -> Iterator[list[Outline]]:
        """The outlines and a new disc, where the topological derivative at this state beats the noise."""
        model = self.fit.model
        room = np.min(
            [model.depths, *(-o.polygon.depth(model.candidates) - 0.2 * o.size for o in current.outlines)], axis=0
        )
        free = room > 0
        if not free.any() or len(current.outlines) >= limits.FITTED_INCLUSIONS:
            return
        signals = self.model.signals(current.outlines, model.candidates[free])
        channels = [
            replace(channel, signals=rows, basis=None) for channel, rows in zip(model.channels, signals, strict=True)
        ]
        scan = Scan(replace(model, channels=channels, candidates=model.candidates[free]), self.weights)
        # Only what a plausible change of the present outlines cannot imitate counts.
        rows = current.jacobian / current.scale
        factor = np.linalg.cholesky(rows @ rows.T + 0.1 * current.penalty_model[0] + 1e-3 * current.metric)
        (scores,), norms = scan.scores(current.residual[None], np.linalg.solve(factor, rows))
        peak = int(scores.argmax())
        if scan.exceeds(scores[peak] / current.scale, FALSE_ALARM_RATE):
            radius = equivalent_radius(scores[peak] / norms[peak], 2)
            yield [
                *current.outlines,
                Outline.circle(model.candidates[free][peak], min(float(radius), room[free][peak])),
            ]


def _evidence(iterate: Iterate) -> Iterator[float]:
    """For each outline, the rise in the objective if it vanished and the others made up for it as best they can."""
    hessian = iterate.normal_equations[0] + 1e-3 * iterate.metric
    for index, outline in enumerate(iterate.outlines):
        own = np.arange(len(hessian)) // PARAMETERS == index
        # The signal goes with the area, so shrinking to half, to first order, removes it.
        change = np.append([0, 0], outline.parameters[2:]) / 2
        coupling = hessian[~own][:, own] @ change
        yield float(
            change @ hessian[own][:, own] @ change - coupling @ np.linalg.solve(hessian[~own][:, ~own], coupling)
        )


def _clings(outlines: Sequence[Outline]) -> bool:
    """Whether the newest outline is closer to another than that one's size."""
    return any(not are_apart(other.polygon, outlines[-1].polygon, 0.7 * other.size) for other in outlines[:-1])


def _joined(a: Outline, b: Outline) -> Outline:
    from scipy.spatial import ConvexHull

    points = np.vstack([a.vertices, b.vertices])
    hull = ConvexHull(points)
    return Outline.through(points[hull.vertices]).scaled(
        math.sqrt((a.polygon.measure + b.polygon.measure) / hull.volume)
    )


def is_well_inside(shape: Shape, domain: Shape, gap: float) -> bool:
    return bool(domain.depth(shape.rim()).min() > gap and not shape.contains(domain.rim()).any())


def are_apart(a: Shape, b: Shape, gap: float) -> bool:
    return bool(max(a.depth(b.rim()).max(), b.depth(a.rim()).max()) < -gap)
