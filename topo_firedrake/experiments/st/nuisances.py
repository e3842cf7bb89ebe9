"""What is uncertain about a body, and by how much unless its case says."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...anatomy.torso import Torso
from ...inference.forward import Effect
from ...inference.lesions.contrast import Contrast
from ...model.case import Case, Noise
from ...model.tissue import UNKNOWN
from ...model.tolerances import Tolerances
from .tables import Ischemia

# Standard deviations. Those of conductivities, amplitude and border are of logarithms.
_USUAL = {
    "conductivity": 0.3,  # of each by itself
    "fibre": 10.0,  # degrees: hearts differ by about this from a rule
    "position": 6.0,  # mm: breathing and posture move a heart by twice that
    "places": 0.15,  # of the electrodes' median spacing
    "amplitude": 0.25,
    "border": 0.35,  # 5 to 10 mm are reported
    "pattern": 2.0,  # mV across the membrane, which gives a healthy chest peaks of about 0.1 mV
    "drift": 0.1,  # of the baseline's size
    "patchiness": 0.3,  # of the amplitude, within the bed of an artery
    "gains": 0.0,
    "size": 0.0,
    "mesh": 0.15,  # of the difference from linear elements: about (1/2)³, as degree 2 halves the nodes' spacing
}
# These replace them for the generic body, which is nobody's own. docs/anatomy.md has their sources.
_BETWEEN_PEOPLE = {"position": 12.0, "size": 0.1, "places": 15.0}
# In mV: the error of an ST level in a routine ECG. Nine electrodes are too few to tell it from a lesion.
_ECG_NOISE = 0.015
# The data may show that these are up to so many times as large. The others have too few coefficients to tell.
_ESTIMATED, _MOST = ("places", "pattern", "drift"), 3
# Both intracellular conductivities may also be off together, by this many times as much as each: Roberts and Scher's
# (1982) give three times the signal of Clerc's. That is like another amplitude, and too large to be linearised.
_TOGETHER = 1.6
# The standard deviation of an unknown amplitude's logarithm: 11 to 80 mV hold 95%.
_UNKNOWN_SPREAD = 0.5


def with_defaults(case: Case) -> Case:
    """If its body is the generic one: with the variation between people, and the noise of an ECG."""
    if not isinstance(case.domain, Torso):
        return case
    usual: dict[str, Any] = {name: own for name, own in _BETWEEN_PEOPLE.items() if case.tolerances.of(name) is None}
    noise = case.noise or (Noise(absolute=_ECG_NOISE) if case.electrodes.layout else None)
    return replace(case, noise=noise, tolerances=replace(case.tolerances, **usual))


@dataclass(frozen=True)
class Uncertainty:
    tolerances: Tolerances

    def size(self, name: str, spacing: float = 1.0) -> float:
        """A standard deviation in its tolerance's unit; 0 if it is ruled out. `spacing` is that of the electrodes."""
        stated = None if name == "mesh" else self.tolerances.of(name)
        return _USUAL[name] * (spacing if name == "places" else 1) if stated is None else stated

    @property
    def names(self) -> set[str]:
        return set(filter(self.size, _USUAL))

    def effect(self, name: str, columns: np.ndarray, spacing: float = 1.0, *, is_local: bool = False) -> Effect:
        """From derivatives of shape (..., k, electrodes), by the quantity in radians or in its tolerance's unit."""
        size = math.radians(self.size(name)) if name == "fibre" else self.size(name, spacing)
        return Effect(columns[..., None, :].astype(float), size * (_MOST if name in _ESTIMATED else 1), is_local, size)

    def strength(self, ischemia: Ischemia) -> Contrast:
        """The prior on the size of a lesion's amplitude, in mV."""
        own = _UNKNOWN_SPREAD if ischemia.amplitude == UNKNOWN else self.size("amplitude")
        spread, typical = math.hypot(own, _TOGETHER * self.size("conductivity")), abs(ischemia.typical)
        return Contrast(typical if spread else None, typical, spread or _UNKNOWN_SPREAD, is_strength=True)
