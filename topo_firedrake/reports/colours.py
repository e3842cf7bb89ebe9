"""The colours of each kind of map, and the bar that explains them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..model.results import Map
from .numerals import power_for, round_numbers, tick_text, with_power

ESTIMATE, THRESHOLD, LEFT_OUT = "#d62728", "#a0179b", "#e66100"
# For an estimate that conducts better than the tissue: darker than any blue of a map.
CONDUCTOR = "#1238c8"
# For rival explanations, the likeliest first. More would hide the reported one.
RIVALS = "#1b7837", "#d95f02", "#8c510a", "#c51b7d"
# Bands of colour in a map, and the most steps between the numbers on a bar.
_BANDS, _NUMBERS = 24, 6
# Bands of grey below the threshold: many if they are most of what there is to see, and else few.
_MANY_GREYS, _FEW_GREYS = 12, 5
# The share of the bar on each side of the threshold that has no number, which leaves room for its name.
_CLEAR = 0.1
# The colours reach at least this multiple of the threshold, so that noise never takes a strong one.
_LEAST_REACH = 1.5
# The parts of the colour maps that are used: paler than black and red lines, and darker than a hole.
_GREYS, _STRONG, _SIGNED = (0.12, 0.7), (0.08, 0.58), (0.06, 0.3)
# The part of the colour map for chances; and the factor below the first step at which their colours begin.
_CHANCES, _FAINTEST = (0.3, 1.0), 10
# The share of a map of lengths that the colours span; its few blind spots would otherwise take them all.
_SHOWN = 0.97
# Lengths that differ by less than this factor still get a scale.
_LEAST_SPREAD = 1.01
# The most steps between numbered isochrones; the part of the colour map for times, and the white that is mixed in.
_ISOCHRONES, _TIMES, _PALER = 13, (0.1, 0.97), 0.3


@dataclass(frozen=True, eq=False)
class Scale:
    """One colour between each two `levels`. Values beyond them take the nearest."""

    label: str
    levels: np.ndarray
    colours: np.ndarray
    ticks: Sequence[float]
    threshold: float | None = None
    extend: str = "neither"


def evidence_scale(field: Map) -> Scale:
    return _signed_scale(field) if field.threshold is None else _score_scale(field, field.threshold)


def _score_scale(field: Map, threshold: float) -> Scale:
    """Grey up to the threshold. That part keeps its share of the bar, however high the scores are."""
    reach = max(field.values.max(), _LEAST_REACH * threshold)
    is_faint = field.values.max() < reach
    below = np.linspace(0, threshold, (_MANY_GREYS if is_faint else _FEW_GREYS) + 1)
    rounded = _levels(threshold, reach, _BANDS // 3 if is_faint else _BANDS)
    above = rounded[rounded > threshold + (rounded[1] - rounded[0]) / 2]
    greys = colormaps["Greys"](np.linspace(*_GREYS, _MANY_GREYS)[: len(below) - 1])
    strong = colormaps["YlGnBu"](np.linspace(*_STRONG, len(above)))
    levels, clear = np.append(below, above), math.ceil(_CLEAR * (len(below) + len(above)))
    weak = [tick for tick in round_numbers(0, threshold, _NUMBERS) if tick <= below[-1 - clear]] if is_faint else [0.0]
    ticks = [*weak, threshold, *(tick for tick in round_numbers(0, above[-1], _NUMBERS) if tick >= above[clear - 1])]
    label = "z-score for one inclusion\n(standard deviations)"
    extend = "min" if field.values.min() < 0 else "neither"
    return Scale(label, levels, np.vstack([greys, strong]), ticks, threshold, extend)


def _signed_scale(field: Map) -> Scale:
    """Brown where G is negative, as at an inclusion."""
    low, high = min(field.values.min(), 0), max(field.values.max(), 0)
    # Only the minimum counts, so a larger maximum gets steps of its own. A G of zero gets any range.
    ranges = [(low, 0), (0, high)] if 0 < -low < high else [(low, high) if low < high else (-1, 0)]
    sides = [_levels(*ends, _BANDS // len(ranges)) for ends in ranges]
    levels = np.unique(np.concatenate(sides))
    negative, positive = len(levels[levels < 0]), len(levels[levels > 0])
    shades = np.append(-np.linspace(*_SIGNED, negative)[::-1], np.linspace(*_SIGNED, positive) / 2)
    ticks = {tick for side in sides for tick in round_numbers(side[0], side[-1], _NUMBERS // len(sides))}
    return Scale("topological gradient G", levels, colormaps["BrBG"](0.5 + shades), sorted(ticks))


def length_scale(field: Map, label: str) -> Scale:
    low, high = field.values.min(), np.quantile(field.values, _SHOWN)
    levels = _levels(low, max(high, _LEAST_SPREAD * low), _BANDS)
    colours = colormaps["YlGnBu"](np.linspace(*_STRONG, len(levels) - 1))
    return Scale(label, levels, colours, round_numbers(levels[0], levels[-1], _NUMBERS), extend="max")


def chance_scale(highest: float) -> Scale:
    """Up to the highest chance, so that a faint map shows too. The least chances have no colour."""
    ticks = _levels(0, highest or 1, _BANDS // 2)
    levels = np.array([ticks[1] / _FAINTEST, *ticks[1:]])
    colours = colormaps["Purples"](np.linspace(*_CHANCES, len(levels) - 1))
    return Scale("chance to lie in an inclusion", levels, colours, ticks[1:].tolist())


def time_scale(field: Map) -> Scale:
    """From red, the earliest, to blue, as is the custom for activation. Two bands lie between two ticks."""
    times = field.values[np.isfinite(field.values)]
    low, high = (times.min(), times.max()) if len(times) else (0, 0)
    ticks = _levels(low, high if low < high else low + 1, _ISOCHRONES)
    levels = np.sort(np.append(ticks, (ticks[1:] + ticks[:-1]) / 2))
    colours = _PALER + (1 - _PALER) * colormaps["Spectral"](np.linspace(*_TIMES, len(levels) - 1))
    return Scale("activation time", levels, colours, ticks.tolist())


def _levels(low: float, high: float, bands: int) -> np.ndarray:
    """Round ones, which enclose these ends."""
    return np.array(MaxNLocator(bands, steps=[1, 2, 5, 10]).tick_values(low, high))


def colour_bar(figure: Figure, scale: Scale, panels: Sequence[Axes]) -> Axes:
    """Each band has the same length on it."""
    colours = ScalarMappable(BoundaryNorm(scale.levels, len(scale.colours)), ListedColormap(scale.colours))
    bar = figure.colorbar(colours, ax=panels, extend=scale.extend, pad=0.02 / len(panels), aspect=24)
    power = 0 if scale.threshold else power_for(np.abs(scale.levels).max())
    names = [f"{tick:.3g}\nthreshold" if tick == scale.threshold else tick_text(tick, power) for tick in scale.ticks]
    bar.set_ticks(scale.ticks, labels=names)
    bar.minorticks_off()
    bar.set_label(with_power(scale.label, power))
    if scale.threshold:
        bar.ax.axhline(scale.threshold, color=THRESHOLD, linewidth=2.5, label="threshold")
        bar.ax.get_yticklabels()[scale.ticks.index(scale.threshold)].set_color(THRESHOLD)
    return bar.ax
