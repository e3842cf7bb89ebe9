"""What the full equations of every experiment take from its expansion."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Self, TypeVar

import numpy as np

from ..inference.forward import ErrorTerms, ForwardModel, Rig, Signals
from ..inference.lesions.ellipsoid import Lesion

E = TypeVar("E", bound=ForwardModel)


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
    def errors(self) -> ErrorTerms:
        return self.expansion.errors

    @property
    def constants(self) -> Mapping[str, float]:
        return self.expansion.constants

    def with_constants(self, constants: Mapping[str, float]) -> Self:
        expansion = self.expansion.with_constants(constants)
        return self if expansion is self.expansion else replace(self, expansion=expansion)  # type: ignore[arg-type]

    def signals(self, lesions: Sequence[Lesion]) -> Signals:
        """Those in healthy tissue serve: they only propose where to try a lesion."""
        return self.expansion.signals(())

    def insulation(self, lesion: Lesion) -> float:
        """It matters only where a source lifts the potential in an insulator."""
        return 0.0
