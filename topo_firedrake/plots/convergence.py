"""The panel that shows how the misfit of outlines fell."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .colours import ESTIMATE
from .numerals import number_axis


def draw_convergence(ax: Axes, history: Sequence[float]) -> None:
    ax.plot(range(1, len(history) + 1), history, "o-", color=ESTIMATE, markersize=4)
    ax.axhline(1, color="0.4", linestyle="--", linewidth=1)
    ax.set(xlabel="solves", xlim=(0, len(history) + 1), ylim=(0, None), title="convergence")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    number_axis(ax.yaxis, "misfit / noise", max(1, *history))
