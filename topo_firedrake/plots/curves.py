"""Panels of one curve: what could have been detected, and how outlines converged."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..inference.resolution import POWER
from .colours import ESTIMATE
from .numerals import number_axis

# The curve is shown up to this share of the domain; a few blind spots would otherwise take all of the axis.
_SHOWN = 0.97
_CURVE = "#225ea8"


def draw_detectable(ax: Axes, radii: np.ndarray) -> None:
    """`radii` are the smallest detectable ones at the candidates, which fill the domain evenly."""
    median, reach = float(np.median(radii)), 1.2 * float(np.quantile(radii, _SHOWN))
    shares = 100 * np.arange(len(radii) + 1) / len(radii)
    ax.step([0, *np.sort(radii), max(radii.max(), reach)], [*shares, 100], where="post", color=_CURVE)
    ax.plot([0, median, median], [50, 50, 0], ":", color=_CURVE)
    ax.plot(median, 50, "o", color=_CURVE)
    ax.set(xlim=(0, reach), ylim=(0, 102), ylabel="share of the domain (%)")
    number_axis(ax.xaxis, "radius of an inclusion", reach)
    ax.set_title(f"where one would be found\nin {POWER:.0%} of recordings")


def draw_convergence(ax: Axes, history: Sequence[float]) -> None:
    ax.plot(range(1, len(history) + 1), history, "o-", color=ESTIMATE, markersize=4)
    ax.axhline(1, color="0.4", linestyle="--", linewidth=1)
    ax.set(xlabel="solves", xlim=(0, len(history) + 1), ylim=(0, None), title="convergence")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    number_axis(ax.yaxis, "misfit / noise", max(1, *history))
