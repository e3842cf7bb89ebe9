"""What a case says of its own errors."""

from dataclasses import dataclass

from ..model.case import Noise
from ..model.tissue import Tissue
from ..model.tolerances import Tolerances
from .lesions.contrast import STATED, Contrast


@dataclass(frozen=True)
class Assumptions:
    noise: Noise | None
    tolerances: Tolerances
    contrast: Contrast = STATED

    @classmethod
    def of(cls, tissue: Tissue, noise: Noise | None, tolerances: Tolerances) -> "Assumptions":
        return cls(noise, tolerances, Contrast.of(tissue, tolerances.of("inclusion_conductivity")))
