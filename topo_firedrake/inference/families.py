"""The error families of a flawed experiment: how each moves the readings, and how large it may be.

A family's key is the name of its tolerance, and then any variant.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..limits import TINY
from .experiment import Effect, ErrorFamilies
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
        families = {}
        for key, effect in self._effects(errors, potentials, reference):
            name, columns = key.split()[0], effect.columns
            bounds = self._bounds(name, effect.largest, np.ones(1))
            families[key] = Family(columns, np.ones((1, len(columns))), *bounds, effect.is_local)
            if effect.is_local and len(self.electrodes):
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

    def _effects(
        self, errors: ErrorFamilies, potentials: np.ndarray, reference: np.ndarray
    ) -> Iterator[tuple[str, Effect]]:
        yield from ((name, Effect(slopes[None], _LARGEST_CONSTANT)) for name, slopes in errors.constants.items())
        if errors.sources is not None and len(potentials) > 1:  # one source's strength is a matter of the constants
            yield "sources", Effect(np.eye(len(potentials))[:, :, None] * errors.sources, _LARGEST["sources"])
        yield from self._of_potentials(potentials, reference) if errors.effects is None else errors.effects.items()
        if errors.slopes is not None:
            yield "places", Effect(errors.slopes, _LARGEST["places"] * self.half_width, is_local=True)

    def _of_potentials(self, potentials: np.ndarray, reference: np.ndarray) -> Iterator[tuple[str, Effect]]:
        each, levels = np.eye(len(potentials))[:, :, None], np.sqrt(np.mean(potentials**2, axis=1, keepdims=True))
        yield "reference", Effect(each * levels * np.ones_like(potentials), _LARGEST["reference"])
        # A gain may act before the reference is subtracted, as an electrode's does, or after, as an amplifier's.
        yield "gains", Effect(potentials[None], _LARGEST["gains"], is_local=True)
        if is_referenced(potentials, reference):
            yield "gains after", Effect((potentials + reference)[None], _LARGEST["gains"], is_local=True)
        if len(potentials) > 1 or self.stated("offsets"):  # with one source they are noise
            largest = _LARGEST["offsets"] * float(np.sqrt(np.mean(potentials**2)))
            yield "offsets", Effect(np.ones_like(potentials)[None], largest, is_local=True)


def is_referenced(potentials: np.ndarray, reference: np.ndarray | float) -> bool:
    return bool(np.mean(np.square(reference)) > _REFERENCED**2 * np.mean(potentials**2) + TINY)
