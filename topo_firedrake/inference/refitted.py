"""Error bars for ellipsoids that the full equations have placed."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..model.results import Inclusion
from .bodies import Bodies
from .fit import Fit
from .lesions.ellipsoid import EllipsoidLesion
from .lesions.level import LevelLesion
from .stages import Stages
from .uncertainty import Assessment, Located, regular_inverse


@dataclass(frozen=True, eq=False)
class Refitted(Assessment[LevelLesion]):
    located: Located

    @classmethod
    def of(cls, stages: Stages) -> "Refitted | None":
        """This runs the stages. None if there is no lesion to refit."""
        if not stages.is_promising or not ((fit := stages.placed()).lesions or stages.start):
            return None
        return cls(stages.assessment.search, fit, stages.findings(fit), stages.assessment)

    @property
    def rival(self) -> tuple[Fit[EllipsoidLesion], Fit[EllipsoidLesion]] | None:
        return self.located.rival if len(self.located.fit.lesions) == len(self.fit.lesions) else None

    @cached_property
    def inclusions(self) -> list[Inclusion]:
        bodies = Bodies(self.fit, self._from_stretches())
        return [self._inclusion(index, bodies.of_lesion(index)) for index in range(len(self.fit.lesions))]

    def _from_stretches(self) -> np.ndarray | float:
        """What the parameters' covariance gains if a lesion is not round, by too little for the data to show."""
        fit = self.fit
        if all(len(lesion.stretch) for lesion in fit.lesions):
            return 0.0
        wider = replace(fit, watch=None).with_lesions([lesion.stretched() for lesion in fit.lesions])
        is_old = np.ones(len(wider.scales), bool)
        for own, before, after in zip(wider.slices, fit.lesions, wider.lesions, strict=True):
            is_old[own][before.dim + 1 + len(before.stretch) : before.dim + 1 + len(after.stretch)] = False
        hessian, descent = wider.normal_equations()
        inverse, new = regular_inverse(hessian), ~is_old
        spread, step = inverse[new][:, new], inverse[new] @ descent
        prior = wider.prior.rows[new] @ wider.prior.rows[new].T
        # The odds that it is not round, from even ones before the data.
        log_odds = (np.linalg.slogdet(spread @ prior)[1] + step @ np.linalg.solve(spread, step)) / 2
        follows = np.linalg.solve(spread, inverse[new][:, is_old]).T
        return (1 + math.tanh(log_odds / 2)) / 2 * follows @ (spread + np.outer(step, step)) @ follows.T

    def _inclusion(self, index: int, body: Inclusion | None) -> Inclusion:
        """A lesion that reaches the wall is reported by its part in the tissue."""
        lesion, unit = self.fit.lesions[index], self.fit.experiment.rig.surface.half_width
        whole = EllipsoidLesion(
            lesion.surface, lesion.center, lesion.radius, lesion.stretch, lesion.contrast
        ).inclusion()
        if body is None:
            spread = unit**2 * np.eye(lesion.dim)
            return replace(whole, center_covariance=spread, radius_interval=(0.0, unit), significance=0.0)
        assert body.center_covariance is not None and body.radius and body.radius_interval
        found = whole if body.wall == "none" else Inclusion(body.center, body.radius, contrast=body.contrast)
        low, high = (end * (found.radius or 0) / body.radius for end in body.radius_interval)
        return replace(
            found,
            center_covariance=self.with_rivals(index, body.center_covariance / unit**2),
            radius_interval=(low, high),
            significance=body.significance,
            contrast_interval=body.contrast_interval,
            wall=body.wall,
        )
