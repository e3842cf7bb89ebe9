"""What the full equations of every experiment take from its expansion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

import numpy as np

from ..inference.experiment import ErrorFamilies, Experiment, Rig, Signals
from ..inference.lesions.ellipsoid import EllipsoidLesion
from ..inference.lesions.level import LevelLesion

E = TypeVar("E", bound=Experiment[EllipsoidLesion])


@dataclass(frozen=True, eq=False)
class OnExpansion(Generic[E]):
    """The part of a `Meshed` experiment that needs no mesh."""

    expansion: E

    @property
    def rig(self) -> Rig:
        return self.expansion.rig

    @property
    def healthy(self) -> np.ndarray:
        return self.expansion.healthy

    @property
    def errors(self) -> ErrorFamilies:
        return self.expansion.errors

    @property
    def constants(self) -> Mapping[str, float]:
        return self.expansion.constants

    def with_constants(self, constants: Mapping[str, float]) -> Self:
        expansion = self.expansion.with_constants(constants)
        return self if expansion is self.expansion else replace(self, expansion=expansion)  # type: ignore[arg-type]

    def signals(self, lesions: Sequence[LevelLesion]) -> Signals:
        """Those in healthy tissue serve: they only propose where to try a lesion."""
        return self.expansion.signals(())

    def insulation(self, lesion: LevelLesion) -> float:
        """It matters only where a source lifts the potential in an insulator."""
        return 0.0
