"""Lesions as a level set at a mesh's nodes, and a prediction from the full equations' derivatives by it."""

from collections.abc import Sequence

import numpy as np

from ..geometry.simplices import SimplexMesh
from ..inference.forward import Contribution, Prediction
from ..inference.lesions.ellipsoid import Lesion
from ..model.tissue import Tissue

# Below this level a node is far from any cell in which the tissues blend.
FAR = -2.0
# A lesion's surface is measured by the cells within this of its level 0.
_BAND = 0.15


class Levels:
    """`level` and `inside` are for `Problem.change`.

    `slopes` are each lesion's derivatives of the level, and `regions` the cells of each whose contrast is free.
    """

    def __init__(self, lesions: Sequence[Lesion], tissue: Tissue, nodes: np.ndarray, mesh: SimplexMesh) -> None:
        self._lesions, self._mesh = lesions, mesh
        levels = np.array([lesion.level(nodes) for lesion in lesions])
        self.level = np.maximum(levels.max(axis=0), FAR)
        owners, self.slopes = np.where(self.level > FAR, levels.argmax(axis=0), -1), list[np.ndarray]()
        for index, lesion in enumerate(lesions):
            own = lesion.slopes(nodes[owners == index])
            self.slopes.append(np.zeros((len(nodes), own.shape[1]), order="F"))
            self.slopes[-1][owners == index] = own
        self.inside: np.ndarray | None = None
        self.regions: list[np.ndarray] = []
        if any(contrasts := [lesion.contrast.value for lesion in lesions]):
            nearest = np.argmax([lesion.level(mesh.centroids) for lesion in lesions], axis=0)
            self.inside = np.array([own * tissue.conductivity if own else tissue.inside for own in contrasts])[nearest]
            self.regions = [nearest == index for index, own in enumerate(contrasts) if own]

    def prediction(self, signal: np.ndarray, derivatives: np.ndarray, error: float) -> Prediction:
        """The derivatives are by the slopes' columns, and then by the logarithm of each region's conductivity."""
        *by_shape, by_contrast = np.split(derivatives, np.cumsum([block.shape[1] for block in self.slopes]))
        contributions, jacobian, remaining = [], [], iter(by_contrast)
        for lesion, block in zip(self._lesions, by_shape, strict=True):
            own = signal if len(by_shape) == 1 else block[lesion.dim] * self._radius_by_measure(lesion)
            contributions.append(Contribution(own, error))
            jacobian += [*block, *(next(remaining) for _ in range(lesion.contrast.is_free))]
        return Prediction(signal, np.array(jacobian), contributions)

    def _radius_by_measure(self, lesion: Lesion) -> float:
        """d log radius / d log measure of its part in the domain. A lesion's own signal goes with that measure."""
        levels, volumes = lesion.level(self._mesh.centroids), self._mesh.volumes
        inside, band = volumes[levels > 0].sum(), volumes[np.abs(levels) < _BAND].sum()
        return float(2 * _BAND * inside / band) if band else float(inside > 0) / lesion.dim
