"""The pixels of a film that show tissue, and smoothing over them."""

import numpy as np

from ..errors import InputError
from .channels import blocks

# Shares of the bright pixels' light. Below the first a pixel sees only what the tissue scatters. Below the second it
# may see only the camera's offset, which shows in that it never activates.
_DARK, _DIM = 0.1, 0.5
# A correlation counts from this many times the one that noise gives.
_CORRELATED = 4.0
# In pixels. It takes the noise to a third, and blurs less than the tissue's own scattering of light.
_SMOOTHING = 0.8


def bright_pixels(traces: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Which pixels are lit, and which are dim."""
    if len(shape) != 2 or min(shape) < 1 or shape[0] * shape[1] != len(traces):
        raise InputError(f"a film of {' × '.join(map(str, shape))} pixels cannot have {len(traces)} channels")
    light, swing = traces.mean(axis=1, dtype=float), np.ptp(traces, axis=1)
    bright = np.quantile(light, 0.95)
    # Once the background is subtracted, the mean says nothing about the light.
    if bright <= np.quantile(swing, 0.95):
        return swing > 0, np.zeros(len(traces), bool)
    is_dim = light < _DIM * bright
    return (light > _DARK * bright) & ~_background(traces, is_dim.reshape(shape)), is_dim


def _background(traces: np.ndarray, is_dim: np.ndarray) -> np.ndarray:
    """The dim pixels that do not follow the bright one beside them. Smoothing would lend them its signal."""
    from scipy.ndimage import distance_transform_edt

    distances, nearest = distance_transform_edt(is_dim, return_indices=True)
    nearest, is_background = np.ravel_multi_index(nearest, is_dim.shape).ravel(), np.zeros(len(traces), bool)
    for rows in blocks(np.flatnonzero(is_dim & (distances <= 4 * _SMOOTHING)), traces.shape[1]):
        own, other = (
            traces[some] - traces[some].mean(axis=1, keepdims=True, dtype=float) for some in (rows, nearest[rows])
        )
        by_chance = own.std(axis=1) * other.std(axis=1) / np.sqrt(traces.shape[1])
        is_background[rows] = np.mean(own * other, axis=1) <= _CORRELATED * by_chance
    return is_background


def smooth_frames(traces: np.ndarray, rows: np.ndarray, shape: tuple[int, int]) -> None:
    """Smooth each frame in place by a Gaussian, to which only the pixels in `rows` contribute."""
    from scipy.ndimage import gaussian_filter

    def smooth(frames: np.ndarray) -> np.ndarray:
        pictures = frames.reshape(*shape, -1)
        return gaussian_filter(pictures, _SMOOTHING, axes=(0, 1), mode="constant").reshape(len(frames), -1)

    mask = np.zeros((len(traces), 1), np.float32)
    mask[rows] = 1
    weights, means = smooth(mask)[rows], traces.mean(axis=1, keepdims=True)
    for frames in blocks(np.arange(traces.shape[1]), len(traces)):
        own = traces[:, frames[0] : frames[-1] + 1]
        own[rows] = means[rows] + smooth(mask * (own - means))[rows] / weights
