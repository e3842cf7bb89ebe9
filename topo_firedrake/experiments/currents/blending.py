"""The conductivity of cells that a lesion's surface crosses, from its level at their corners."""

import numpy as np

from ...limits import TINY

# A cell's share rises from 0 to 1 while its mean level is within this many of the level's standard deviations of zero.
# That ramp has the variance of the exact one, for a plane that cuts the cell.
_RISE = 5**0.5


def shares(levels: np.ndarray) -> np.ndarray:
    """Of each cell that lies in the lesion."""
    corners = levels.shape[-1]
    mean = np.full(corners, 1 / corners)  # far quicker than numpy's own along so short an axis
    means = levels @ mean
    s = np.clip(means / (_RISE * np.sqrt((levels - means[..., None]) ** 2 @ mean / (corners + 1)) + TINY), -1, 1)
    return (2 + s * (3 - s * s)) / 4


def blended(outside: np.ndarray, inside: float, levels: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """As thin layers, like `physics.medium.diffusion`. `slopes` take a cell's corners to its gradient."""
    share, normals = shares(levels)[..., None, None], slopes @ levels[..., None]
    contrast = outside - inside * np.eye(outside.shape[-1])
    jumps, across = contrast @ normals, normals.swapaxes(-1, -2)
    series = share * (1 - share) / (inside * across @ normals + share * across @ jumps + TINY)
    return outside - share * contrast - series * jumps * jumps.swapaxes(-1, -2)
