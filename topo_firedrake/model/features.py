"""Whether a formula has features that samples could miss, and where."""

import numpy as np

from ..geometry.shape import Shape
from ..geometry.simplices import SimplexMesh
from ..geometry.sizing import Spot, halving_spots
from .expressions import Expression
from .intervals import enclose

# The search for a value other than zero gives up at this many boxes, or once halving has taken them down to rounding.
_MOST_BOXES, _HALVINGS = 4096, 50
# A feature narrower than its cell calls for smaller cells if it may hold this share of the formula's integral.
_NOTABLE = 0.01


def is_gentle(expression: Expression, domain: Shape) -> bool:
    """Whether any reasonable mesh of the domain follows the formula, as it does a polynomial."""
    return not enclose(expression, domain.bounds[:1], domain.bounds[1:]).abrupt.any()


def vanishes(expression: Expression, domain: Shape) -> bool:
    """Whether a formula that is zero at all samples is so everywhere. Boxes in which it may not be are halved."""
    if is_gentle(expression, domain):
        return True
    centers, reach = domain.bounds.mean(axis=0, keepdims=True), np.ptp(domain.bounds, axis=0) / 2
    directions = 2 * np.indices((2,) * domain.dim).reshape(domain.dim, -1).T - 1
    for _ in range(_HALVINGS):
        centers = centers[enclose(expression, centers - reach, centers + reach).largest > 0]
        if not len(centers):
            return True
        depths = domain.depth(centers)
        if len(centers) > _MOST_BOXES or expression(centers[depths > 0]).any():
            return False
        centers, reach = centers[depths > -np.linalg.norm(reach)], reach / 2
        centers = (centers[:, None] + directions * reach).reshape(-1, domain.dim)
    return False


def narrow_spots(expression: Expression, mesh: SimplexMesh) -> list[Spot]:
    """Spots that halve the cells in which much of the formula may be concentrated."""
    corners = mesh.points[mesh.cells]
    ranges = enclose(expression, corners.min(axis=1), corners.max(axis=1))
    bounded = np.flatnonzero(np.isfinite(ranges.largest))
    whole = mesh.volumes[bounded] @ ranges.largest[bounded]
    return halving_spots(mesh, bounded[mesh.volumes[bounded] * ranges.abrupt[bounded] > _NOTABLE * whole])
