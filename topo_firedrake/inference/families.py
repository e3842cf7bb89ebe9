"""The error families of a flawed experiment: how each moves the readings, and how large it may be.

A family's key is the name of its tolerance, and then any variant.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..limits import TINY
from .experiment import ErrorFamilies
from .variances import Family

# A flaw's standard deviation is at most this, or else it could explain anything. The tissue's are of logarithms,
# places are in half-widths of the domain, and offsets and a reference in the size of the potential.
_LARGEST = {"patchiness": 0.15, "sources": 0.3, "gains": 0.2, "places": 0.08, "offsets": 1.0, "reference": 3.0}
_LARGEST_CONSTANT = 1.0
# Below this share of the potential, a constant is no reference electrode's, and gains act on one thing only.
_REFERENCED = 0.05
# Stated patchiness has the correlation length that is nearest to this many half-widths.
_STATED_LENGTH = 0.5


@dataclass(frozen=True, eq=False)
class Families:
    """`stated` gives a flaw's least size, and `is_free` whether the data may show a larger one."""

    stated: Callable[[str], float]
    is_free: Callable[[str], bool]
    electrodes: np.ndarray  # by electrode and sample, whether one belongs to the other; empty if they are the same
    half_width: float

    def of(self, errors: ErrorFamilies, potentials: np.ndarray, reference: np.ndarray) -> dict[str, Family]:
        """For these potentials, whose readings have the `reference` added. Those that are ruled out are left out."""
        families, level = {}, float(np.sqrt(np.mean(potentials**2)))
        for key, columns, is_local in self._columns(errors, potentials, reference):
            name = key.split()[0]
            most = _LARGEST.get(name, _LARGEST_CONSTANT) * {"places": self.half_width, "offsets": level}.get(name, 1)
            weights = np.ones((1, len(columns)))
            families[key] = Family(columns, weights, *self._bounds(name, most, np.ones(1)), is_local)
            if is_local and len(self.electrodes):
                whole = (columns[:, None] * self.electrodes[:, None]).reshape(-1, *potentials.shape)
                families[f"{key} whole"] = replace(
                    families[key], columns=whole, weights=np.ones((1, len(whole))), is_local=False
                )
                families[key] = replace(families[key], least=np.zeros(1), most=self.is_free(name) * families[key].most)
        if errors.patchiness is not None and (self.stated("patchiness") or self.is_free("patchiness")):
            patchiness = errors.patchiness()
            usual = np.eye(len(patchiness.lengths))[
                np.abs(patchiness.lengths / self.half_width - _STATED_LENGTH).argmin()
            ]
            bounds = self._bounds("patchiness", _LARGEST["patchiness"], usual)
            families["patchiness"] = Family(patchiness.signals, patchiness.variances, *bounds)
        return {key: family for key, family in families.items() if family.most.any()}

    def _bounds(self, name: str, most: float, usual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        least = self.stated(name) ** 2 * usual
        return least, np.maximum(least, self.is_free(name) * most**2)

    def _columns(
        self, errors: ErrorFamilies, potentials: np.ndarray, reference: np.ndarray
    ) -> Iterator[tuple[str, np.ndarray, bool]]:
        each, levels = np.eye(len(potentials))[:, :, None], np.sqrt(np.mean(potentials**2, axis=1, keepdims=True))
        yield from ((name, slopes[None], False) for name, slopes in errors.constants.items())
        if errors.sources is not None and len(potentials) > 1:  # one source's strength is a matter of the constants
            yield "sources", each * errors.sources, False
        yield "reference", each * levels * np.ones_like(potentials), False
        # A gain may act before the reference is subtracted, as an electrode's does, or after, as an amplifier's.
        yield "gains", potentials[None], True
        if is_referenced(potentials, reference):
            yield "gains after", (potentials + reference)[None], True
        if len(potentials) > 1 or self.stated("offsets"):  # with one source they are noise
            yield "offsets", np.ones_like(potentials)[None], True
        if errors.slopes is not None:
            yield "places", errors.slopes, True


def is_referenced(potentials: np.ndarray, reference: np.ndarray | float) -> bool:
    return bool(np.mean(np.square(reference)) > _REFERENCED**2 * np.mean(potentials**2) + TINY)
