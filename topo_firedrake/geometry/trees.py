"""Nearest-neighbour searches."""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.spatial import KDTree


def search_tree(points: np.ndarray) -> "KDTree":
    """scipy's k-d tree, split at midpoints.

    Loading a Firedrake kernel built by GCC 12 makes the process flush subnormal numbers to zero. The default split at
    the median then recurses without end where many points have the coordinate 0, as on the face of a box.
    """
    from scipy.spatial import KDTree

    return KDTree(points, balanced_tree=False)
