"""A posterior over beds as explanations and as draws. Each artery is an explanation, and so is none."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....inference.posterior.fit import Fit
from ....inference.posterior.sampler import resampled
from ....inference.results.clusters import summarised
from ....inference.results.explanations import LISTED, Explanation
from ....model.results import Draws, Inclusion
from .mixture import Mixture

# Draws that give an artery's error bars.
_SUMMARISED = 2000


@dataclass(frozen=True, eq=False)
class Occlusions:
    """A `Sampled` posterior."""

    mixture: Mixture

    @classmethod
    def of(cls, empty: Fit) -> "Occlusions":
        return cls(Mixture.of(empty))

    @cached_property
    def arteries(self) -> dict[str, float]:
        """The chance of each, given an occlusion."""
        names, weights = self.mixture.beds.arteries, self.mixture.weights.sum(axis=1)
        return {name: min(float(weights[names == name].sum()), 1.0) for name in dict.fromkeys(names.tolist())}

    @property
    def details(self) -> dict[str, object]:
        return {"arteries": self.arteries}

    @cached_property
    def explanations(self) -> list[Explanation]:
        mixture, random = self.mixture, np.random.default_rng(0)
        found = [Explanation([mixture.healthy], [1 - mixture.occluded], [[]])]
        for name, chance in self.arteries.items():
            if (probability := chance * mixture.occluded) >= LISTED:
                fit = mixture.best(is_own := mixture.beds.arteries == name).as_draw()
                values = self._drawn(mixture.weights * is_own[:, None], _SUMMARISED, random)[1]
                inclusion = replace(summarised(values, np.ones(len(values)), fit), artery=name)
                found.append(Explanation([fit], [probability], [[inclusion]]))
        return sorted(found, key=lambda own: -own.probability)

    def draws(self, count: int, seed: int) -> Draws:
        mixture, beds, random = self.mixture, self.mixture.beds, np.random.default_rng(seed)
        occluded = int(mixture.occluded * count + random.random())
        (rows, values), is_free = self._drawn(mixture.weights, occluded, random), mixture.fit.posterior.contrast.is_free
        inclusions = [
            [Inclusion(own[:-2], float(own[-2]), contrast=float(own[-1]) if is_free else None, artery=name)]
            for own, name in zip(values, beds.arteries[rows].tolist(), strict=True)
        ] + [[] for _ in range(count - occluded)]
        chosen, repeats = np.unique(rows, return_counts=True)
        at_nodes, voxels = repeats @ (beds.depths[chosen] > 0).astype(float) / count, mixture.fit.model.rig.voxels

        def chance(points: np.ndarray) -> np.ndarray:
            points = np.asarray(points, float)
            chances, is_inside = np.zeros(len(points)), voxels.touches(points)
            chances[is_inside] = at_nodes[beds.nearest(points[is_inside])]
            return chances

        return Draws("importance", seed, [inclusions[index] for index in random.permutation(count)], chance)

    def _drawn(self, weights: np.ndarray, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Beds; and rows of their centroid, radius and strength, which lies anywhere in its step of the sum."""
        rows, columns = np.divmod(resampled(weights.ravel(), count, random), weights.shape[1])
        logs = np.log(self.mixture.strengths)
        strengths = np.exp(np.interp(columns + random.uniform(-0.5, 0.5, count), np.arange(len(logs)), logs))
        return rows, np.column_stack([self.mixture.beds.parts[rows], strengths])
