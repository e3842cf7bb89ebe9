"""Numbers on axes and in captions, which stay short and apart in any unit."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator

# Between these sizes, numbers are short enough as they are. Others give a power of ten to their axis's label.
_PLAIN = 0.01, 1e5
# The most steps along an axis; and in points, the width of a digit and the room between two numbers.
_MOST_STEPS, _DIGIT, _APART = 6, 6.5, 14
# A number is as high as this many digits are wide.
_UPRIGHT_DIGITS = 2
# A coordinate in a caption is given to this share of the domain's half-width.
_PRECISION = 0.01
# A round number still counts as within a range if it misses it by this share.
_ROUNDING = 1e-9
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def power_for(size: float) -> int:
    """The power of ten, a multiple of 3, in which numbers of this size are written."""
    return 0 if not size or _PLAIN[0] <= size < _PLAIN[1] else 3 * math.floor(math.log10(size) / 3)


def with_power(label: str, power: int) -> str:
    return f"{label} (×10{str(power).translate(_RAISED)})" if power else label


def tick_text(value: float, power: int = 0) -> str:
    return f"{round(value / 10.0**power, 10) + 0.0:.12g}".replace("-", "−")


def coordinates(values: np.ndarray | float, half_width: float) -> str:
    """With the digits that tell places in the domain apart, however far it is from the origin."""
    decimals = -math.floor(math.log10(_PRECISION * half_width))
    return ", ".join(f"{round(float(value), decimals) + 0.0:.12g}".replace("-", "−") for value in np.ravel(values))


def fixed(value: float, precision: float) -> str:
    """With the decimals that this precision needs, zeros too, so that two numbers compare at a glance."""
    decimals = max(-math.floor(math.log10(precision)), 0)
    return f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "−")


def round_numbers(low: float, high: float, steps: int) -> list[float]:
    """Between these ends, with about this many steps."""
    found = np.array(MaxNLocator(steps, steps=[1, 2, 5, 10]).tick_values(low, high))
    slack = _ROUNDING * (high - low)
    return found[(low - slack <= found) & (found <= high + slack)].tolist()


def number_axis(axis: Axis, label: str, size: float) -> None:
    """For numbers of about this size. Matplotlib's own factor and offset would sit where titles do."""
    power = power_for(size)
    axis.set_major_locator(_RoomyTicks(power))
    axis.set_major_formatter(FuncFormatter(lambda value, _: tick_text(value, power)))
    axis.set_label_text(with_power(label, power))


class _RoomyTicks(Locator):
    """Round numbers, thinned until they have room. Zero stays."""

    def __init__(self, power: int) -> None:
        self.power = power

    def __call__(self) -> Sequence[float]:
        assert isinstance(self.axis, Axis)
        ax, (low, high) = self.axis.axes, sorted(self.axis.get_view_interval())
        is_upright = self.axis is ax.yaxis
        points_per_unit = (ax.bbox.height if is_upright else ax.bbox.width) * 72 / ax.figure.dpi / (high - low)
        ticks = round_numbers(low, high, _MOST_STEPS)
        if len(ticks) < 2:
            return ticks
        digits = _UPRIGHT_DIGITS if is_upright else max(len(tick_text(tick, self.power)) for tick in ticks)
        stride = math.ceil((_DIGIT * digits + _APART) / ((ticks[1] - ticks[0]) * points_per_unit))
        return ticks[ticks.index(0) % stride if 0 in ticks else 0 :: stride]
