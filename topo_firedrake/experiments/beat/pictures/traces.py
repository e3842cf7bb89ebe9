"""The panels that compare an electrode's measured potential with the fitted and the healthy one."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from ....model.results import Scene
from ....reports.colours import ESTIMATE
from ....reports.numerals import fixed, number_axis
from ....reports.signals import has_fit
from .telling import beat_of, is_blocked, lag, upstroke

if TYPE_CHECKING:
    from ..scene import Trace

_MEASURED, _HEALTHY = "0.1", "#2171b5"
# A close view reaches this share of the upstroke's length beyond it on each side, and holds at least so many frames.
_MARGIN, _FEWEST_FRAMES = 0.8, 6
# The potentials in sight, with room for noise.
_POTENTIALS = -0.08, 1.08
# Frames from which dots would touch.
_MANY_FRAMES = 60
# A delay is given to this share of a close view: one from the fit, and one that is only read off the traces.
_FINE, _ROUGH = 0.003, 0.03


def draw_traces(figure: Figure, place: SubplotSpec, scene: Scene, source: int, names: Mapping[int, str]) -> list[Axes]:
    """The upstrokes of the named samples in two rows, on one scale of time, and the whole recording of the first."""
    traces = {j: trace for j in names if (trace := beat_of(scene).traces[source][j]) is not None}
    windows = {j: _window(trace) for j, trace in traces.items()}
    width, columns = max(end - start for start, end in windows.values()), max(len(traces) - 1, 2)
    grid, panels = place.subgridspec(2, columns), []
    for index, (j, trace) in enumerate(traces.items()):
        ax, middle = figure.add_subplot(grid[index]), sum(windows[j]) / 2
        windows[j] = middle - width / 2, middle + width / 2
        _draw_trace(ax, trace, windows[j], has_fit(scene))
        ax.set_title(f"{names[j]}: {_delay_text(scene, source, j, trace, width)}", fontsize="medium", loc="left")
        if index % columns:
            ax.set(ylabel="", yticklabels=[])
        panels.append(ax)
    _name_curves(panels[0], has_fit(scene))
    (first, trace), *_ = traces.items()
    whole = figure.add_subplot(grid[1, max(len(traces) - columns, 0) :])
    _draw_trace(whole, trace, (trace.times[0], trace.times[-1]), has_fit(scene))
    whole.axvspan(*windows[first], color="0.92", linewidth=0, zorder=0)
    whole.set_title(f"{names[first]}: whole recording", fontsize="medium", loc="left")
    if len(traces) > columns:
        whole.set(ylabel="", yticklabels=[])
    return [*panels, whole]


def _window(trace: "Trace") -> tuple[float, float]:
    """Around the models' upstrokes and the measured one, or else the whole recording."""
    ends = np.array([upstroke(trace, potential) for potential in (trace.healthy, trace.fitted)])
    if np.isnan(ends).all():
        return trace.times[0], trace.times[-1]
    # Noise would cross the foot's level long before the beat does.
    ends = np.vstack([ends, ends[0] + lag(trace)])
    start, end = np.nanmin(ends), np.nanmax(ends)
    frame = np.interp(start, trace.times[1:], np.diff(trace.times))
    margin = max(_MARGIN * np.nan_to_num(np.diff(ends)).max(), (_FEWEST_FRAMES * frame - (end - start)) / 2)
    return start - margin, end + margin


def _draw_trace(ax: Axes, trace: "Trace", window: tuple[float, float], is_fitted: bool) -> None:
    is_shown = (window[0] <= trace.times) & (trace.times <= window[1])
    ax.plot(trace.times, trace.healthy, "--", color=_HEALTHY, linewidth=1.4, gid="healthy")
    if is_fitted:
        ax.plot(trace.times, trace.fitted, color=ESTIMATE, linewidth=1.4, gid="fitted")
        ax.fill_between(trace.times, trace.healthy, trace.fitted, color=ESTIMATE, alpha=0.12, linewidth=0)
    size = 3 if is_shown.sum() > _MANY_FRAMES else 6
    ax.plot(trace.times, trace.measured, ".", color=_MEASURED, markersize=size, markeredgewidth=0, gid="measured")
    reach = np.append(trace.measured[is_shown], _POTENTIALS)
    ax.set(xlim=window, ylim=(np.nanmin(reach), np.nanmax(reach)), yticks=[0, 0.5, 1], ylabel="potential")
    ax.spines[["top", "right"]].set_visible(False)
    number_axis(ax.xaxis, "time", np.abs(trace.times).max())


def _name_curves(ax: Axes, is_fitted: bool) -> None:
    """In the corner that an upstroke leaves free."""
    names = {"• measured": _MEASURED, **({"— fitted": ESTIMATE} if is_fitted else {}), "- - healthy": _HEALTHY}
    for row, (name, colour) in enumerate(names.items()):
        ax.annotate(name, (0, 1), (5, -2 - 12 * row), "axes fraction", "offset points", color=colour, size=9, va="top")


def _delay_text(scene: Scene, source: int, sample: int, trace: "Trace", width: float) -> str:
    """On two lines if there is a fit, since one would reach the next panel in a unit such as seconds."""
    if is_blocked(trace):
        return "not activated"
    if scene.measured is None or scene.fitted is None:
        delay = lag(trace)
        return "no delay measured" if np.isnan(delay) else f"delay about {fixed(delay, _ROUGH * width)}"
    measured, fitted = scene.measured[source, sample], scene.fitted[source, sample]
    if np.isnan(measured):
        return "no delay measured"
    words = f"measured delay {fixed(measured, _FINE * width)}"
    return f"{words}\nfitted delay {fixed(fitted, _FINE * width)}" if has_fit(scene) and np.isfinite(fitted) else words
