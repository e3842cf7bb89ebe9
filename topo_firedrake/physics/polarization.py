"""How a small inclusion disturbs a uniform current: the polarization tensor P."""

import numpy as np

from ..model.tissue import Tissue

# In log s the integrand of L is smooth and decays both ways, so the trapezoidal rule on these is exact to 1e-11.
_NODES = np.exp(np.arange(-34, 18, 0.6))[:, None]


def alignment(fibres: np.ndarray) -> np.ndarray:
    """a aᵀ for the unit vector a along each fibre, and zero where there is none."""
    squares = np.sum(fibres**2, axis=-1)[..., None, None]
    return fibres[..., :, None] * fibres[..., None, :] / np.where(squares > 0, squares, 1)


def healthy_tensor(conductivity: float, anisotropy: float, alignments: np.ndarray) -> np.ndarray:
    return conductivity * (np.eye(alignments.shape[-1]) + (anisotropy - 1) * alignments)


def polarization_at(tissue: Tissue, fibres: np.ndarray, shape: np.ndarray | None = None) -> np.ndarray:
    """P of a disc or ball, or of the given shape, in tissue with these fibres."""
    outside = healthy_tensor(tissue.conductivity, tissue.anisotropy, alignment(fibres))
    return polarization(outside, tissue.inside, np.eye(fibres.shape[-1]) if shape is None else shape)


def polarization(outside: np.ndarray, inside: float | np.ndarray, shape: np.ndarray) -> np.ndarray:
    """P per unit measure of the ellipsoid {shape · ξ : |ξ| < 1} with conductivity `inside` in the tensor K `outside`.

        P = (K - k I) [I + K^(-1/2) L K^(-1/2) (k I - K)]⁻¹,   L the depolarization tensor of K^(-1/2) shape.

    The arrays may have leading axes.
    """
    identity = np.eye(outside.shape[-1])
    values, vectors = np.linalg.eigh(outside)
    root = vectors / np.sqrt(values)[..., None, :] @ vectors.swapaxes(-1, -2)
    stretched = root @ shape
    squares, axes = np.linalg.eigh(stretched @ stretched.swapaxes(-1, -2))
    depolarization = axes * _depolarization_factors(squares)[..., None, :] @ axes.swapaxes(-1, -2)
    contrast = outside - inside * identity
    return contrast @ np.linalg.inv(identity - root @ depolarization @ root @ contrast)


def _depolarization_factors(squares: np.ndarray) -> np.ndarray:
    """L_i ∝ ∫ ds / ((s + a_i²) √Π(s + a_j²)) for the squared semi-axes a²; they sum to 1."""
    if squares.shape[-1] == 2:
        factors = 1 / np.sqrt(squares)
    else:
        shifted = (squares / squares.max(axis=-1, keepdims=True))[..., None, :] + _NODES
        factors = np.sum(_NODES / (shifted * np.sqrt(shifted.prod(axis=-1, keepdims=True))), axis=-2)
    return factors / factors.sum(axis=-1, keepdims=True)
