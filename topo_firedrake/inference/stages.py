"""What every way from located inclusions to level lesions has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .conditions import Conditions, LevelFit
from .findings import Findings
from .lesions.level import LevelLesion
from .resolving import Meshed
from .uncertainty import Located


class Stages(ABC):
    """`best` is the best fit so far. `solved` is called after each solve, and may raise."""

    def __init__(self, assessment: Located, experiment: Meshed, solved: Callable[[], None]) -> None:
        self.assessment, self._search, self._solved = assessment, assessment.search, solved
        self._contrast = assessment.seed.contrast
        self._ball = partial(LevelLesion, experiment.rig.surface, contrast=self._contrast)
        self.best: LevelFit | None = None
        self.conditions = Conditions(assessment, experiment, self._proposed, self._adopt)

    @cached_property
    def start(self) -> list[LevelLesion]:
        return self._start()

    @property
    def is_promising(self) -> bool:
        return bool(self.start)

    @abstractmethod
    def ellipsoids(self) -> LevelFit: ...

    @abstractmethod
    def free(self, fit: LevelFit) -> None:
        """From fitted ellipsoids."""

    def placed(self) -> LevelFit:
        """The ellipsoids, where they are the answer and no free shapes follow."""
        return self.ellipsoids()

    def findings(self, fit: LevelFit) -> Findings:
        return Findings.of(self.conditions.calibration, fit, self.assessment.findings.before)

    @abstractmethod
    def _start(self) -> list[LevelLesion]: ...

    def _balls(self) -> list[LevelLesion]:
        """A start for strong signals, where the expansion's shapes and contrasts only make up for its errors."""
        contrast = self._contrast
        return [
            replace(it, stretch=np.empty(0), contrast=contrast.opposite() if it.contrast.is_better else contrast)
            for it in map(LevelLesion.like, self.assessment.fit.lesions)
        ]

    def _proposed(self, fit: LevelFit) -> list[LevelLesion]:
        """Further lesions that the mesh must be fine enough to try."""
        return []

    def _adopt(self, fit: LevelFit) -> None:
        self.best = fit
