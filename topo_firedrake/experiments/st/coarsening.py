"""Fewer nodes for the transmembrane potential, which is smooth on the scale of its border zone."""

import numpy as np
from scipy.sparse import csr_matrix

from ...geometry.trees import search_tree

# By dimension, the nodes that a value is interpolated from: a few more than a cubic has coefficients.
_NEIGHBOURS = {2: 14, 3: 24}
# The length of the kriging's Gaussian kernel, in spacings; and the nugget that keeps its systems regular.
_LENGTH, _NUGGET = 3, 1e-6
# Points that are taken at a time.
_BLOCK = 1000


def interpolation(nodes: np.ndarray, points: np.ndarray, spacing: float) -> csr_matrix:
    """The matrix that takes values at the nodes to the points, by ordinary kriging. It keeps a constant."""
    count = min(_NEIGHBOURS[nodes.shape[1]], len(nodes))
    near, weights = search_tree(nodes).query(points, range(1, count + 1))[1], np.empty((len(points), count))
    for block in (slice(start, start + _BLOCK) for start in range(0, len(points), _BLOCK)):
        arms = (nodes[near[block]] - points[block, None]) / (_LENGTH * spacing)
        squares = np.sum(arms**2, axis=2)
        kernel = np.exp(2 * arms @ arms.swapaxes(1, 2) - squares[:, None] - squares[..., None])
        kernel += _NUGGET * np.eye(count)
        simple, even = np.linalg.solve(kernel, np.stack([np.exp(-squares), np.ones_like(squares)], axis=2)).T
        weights[block] = (simple + even * (1 - simple.sum(axis=0)) / even.sum(axis=0)).T
    return csr_matrix((weights.ravel(), near.ravel(), count * np.arange(len(points) + 1)), (len(points), len(nodes)))
