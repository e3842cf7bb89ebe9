"""What a recording shows of the ways in which the experiment departs from its case."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .variances import Variances


@dataclass(frozen=True, eq=False)
class Flaws:
    """Arrays are indexed by source and sample, or broadcast to that. The fit's experiment has the tissue."""

    variances: Variances | None = None
    sizes: Mapping[str, float] = field(default_factory=dict)  # of those that stand out, by their tolerances' names
    errors: Mapping[str, float] = field(default_factory=dict)  # of the calibrated constants' logarithms
    price: float = 0.0  # what believing in them adds to a cost
    effect: np.ndarray | float = 0.0  # the part of a fit's `measured` that is put down to them
    reference: np.ndarray | float = 0.0  # what each source's readings gain from a reference
    patchiness: np.ndarray | float = 0.0  # what they gain from patchy tissue
    bends: np.ndarray | float = 0.0  # and from the second order of the electrodes' shifts
    gains: np.ndarray | float = 1.0
    onset: np.ndarray | float = 0.0  # what they gain from a clock that does not start with the source
    distortion: float = 0.0  # the fraction by which they may change a lesion's own signal
    displacement: float = 0.0  # how far neighbouring electrodes are shifted alike, which shifts a lesion too

    @property
    def loose(self) -> np.ndarray:
        """The samples that are left out."""
        return np.flatnonzero(0 if self.variances is None else self.variances.loose)


NO_FLAWS = Flaws()
