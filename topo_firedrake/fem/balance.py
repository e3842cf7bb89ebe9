"""The constant part of a potential, which diffusion does not see."""

import math


def balancing_constant(moments: tuple[float, float, float, float], net: float) -> float:
    """The a for which ∫ w (u + a)³ = net, from the moments ∫ w uⁿ for n = 0 to 3. The cubic rises, so a is unique."""
    _, mean, square, cube = (moment / moments[0] for moment in moments)
    # About the mean it is t³ + 3 variance t = 2 half. Cardano's root is written so that nothing cancels.
    variance = max(square - mean**2, 0)
    half = (net / moments[0] - cube + 3 * mean * square - 2 * mean**3) / 2
    larger = math.cbrt(abs(half) + math.hypot(half, variance**1.5))
    return (2 * half / (larger**2 + variance + (variance / larger) ** 2) if larger else 0.0) - mean
