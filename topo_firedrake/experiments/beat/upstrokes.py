"""The upstroke of one recorded trace: when it comes, how steep it is, and the few numbers that describe it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...limits import NORMAL_MAD, TINY
from ...model.beat import ACTIVATED

# An upstroke is read from so many of its widths before its middle to so many after. Later frames say little of a
# lesion, and much of the kinetics.
BEFORE, AFTER = 8, 4
# The functions that describe it: a logistic step, its slope, a constant, and its second and third derivatives.
FUNCTIONS = 5
# A trace counts as activated if it stays above the level by this many standard errors.
_SIGNIFICANT = 5
# Steps that fit a logistic curve. Its rest and height are expected within the first spread and the logarithm of its
# width within the second, which matters only if frames are few. It is at most this many times wider or narrower.
_STEPS, _LEVEL_SPREAD, _WIDTH_SPREAD, _WIDEST = 5, 0.2, 0.3, 4
# The fit takes the noise as at least this, since an upstroke is no exact logistic curve.
_UNLIKE = 0.02
# A function counts if the frames tell it from the earlier ones by this share of its length.
_DISTINCT = 0.03
# Differences of this order leave nothing of a smooth trace.
_ORDER = 4


def jitters(times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers whose median is the noise's standard deviation, by divided differences; and the potential at each."""
    if len(times) <= 2 * _ORDER:
        return np.empty(0), np.empty(0)
    near, read = (np.lib.stride_tricks.sliding_window_view(own, _ORDER + 1) for own in (times, values))
    gaps = (near[:, :, None] - near[:, None]) / (near[:, -1] - near[:, 0])[:, None, None]
    weights = 1 / np.prod(gaps + np.eye(_ORDER + 1), axis=2)
    return np.abs(np.sum(weights * read, axis=1)) / np.linalg.norm(weights, axis=1) / NORMAL_MAD, read.mean(axis=1)


def rough_arrival(times: np.ndarray, values: np.ndarray, noise: float) -> float:
    """The start of the longest stay above the level of activation, which no spike can move; NaN if there is none."""
    below = np.append(0, np.cumsum(ACTIVATED - values))
    drops = np.maximum.accumulate(below) - below
    end = int(drops.argmax())
    start = int(below[: end + 1].argmax())
    if start == 0 or not drops[end] > _SIGNIFICANT * noise * math.sqrt(end - start):
        return math.nan
    low, high = values[start - 1 : start + 1]
    return float(times[start] - (high - ACTIVATED) / (high - low + TINY) * (times[start] - times[start - 1]))


def shapes(places: np.ndarray) -> np.ndarray:
    """A row for each function, and one more derivative, at places in widths from the middle."""
    step = (1 + np.tanh(places / 2)) / 2
    slope, odd = step * (1 - step), 1 - 2 * step
    return np.array(
        [step, slope, np.ones_like(step), slope * odd, slope * (1 - 6 * slope), slope * odd * (1 - 12 * slope)]
    )


@dataclass(frozen=True, eq=False)
class Upstroke:
    """The frames around it. `weights` are 1 for a frame with the typical noise."""

    times: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    middle: float
    width: float
    crossing: float | None = None  # the frames' own arrival, if no smooth curve describes them, as under the pacing

    @classmethod
    def of(
        cls, times: np.ndarray, values: np.ndarray, weights: np.ndarray, arrival: float, width: float, noise: float
    ) -> "Upstroke":
        """From a whole trace, with a rough arrival and the width that the case expects."""
        whole, guess = cls(times, values, weights, arrival, width), np.array([0, 1, 0, 0.0])
        stiffness = max(noise, _UNLIKE) / np.array([_LEVEL_SPREAD, _LEVEL_SPREAD, _WIDEST, _WIDTH_SPREAD])
        fitted, upstroke = guess.copy(), whole.around(arrival, width)
        for _ in range(_STEPS):
            (rest, height, _, log), places = fitted, (upstroke.times - upstroke.middle) / upstroke.width
            step, slope, one = shapes(places)[:3]
            rows = np.array([one, step, -height * slope * width / upstroke.width, -height * slope * places])
            descent = rows @ (upstroke.values - rest - height * step) - stiffness**2 * (fitted - guess)
            fitted += np.clip(np.linalg.solve(rows @ rows.T + np.diag(stiffness**2), descent), -1, 1)
            log = fitted[3] = np.clip(fitted[3], -math.log(_WIDEST), math.log(_WIDEST))
            upstroke = whole.around(arrival + fitted[2] * width, width * math.exp(log))
        if len(upstroke.times) and abs(upstroke.middle - arrival) < width:
            is_smooth = np.abs(upstroke.smooth(upstroke.times) - upstroke.values).mean() < noise + _UNLIKE / 2
            return upstroke if is_smooth else replace(upstroke, crossing=arrival)
        return replace(whole.around(arrival, width), crossing=arrival)

    def around(self, middle: float, width: float) -> "Upstroke":
        near = slice(*np.searchsorted(self.times, [middle - BEFORE * width, middle + AFTER * width]))
        frames = {name: getattr(self, name)[near] for name in ("times", "values", "weights")}
        return replace(self, **frames, middle=middle, width=width)

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the weighted functions, as far as the frames tell them apart."""
        columns = (shapes((self.times - self.middle) / self.width)[:FUNCTIONS] * self.weights).T
        basis, triangle = np.linalg.qr(columns)
        is_distinct = np.abs(triangle.diagonal()) > _DISTINCT * np.linalg.norm(columns, axis=0)[: len(triangle)]
        count = int(np.cumprod(is_distinct).sum())
        signs = np.sign(triangle.diagonal()[:count])
        return basis[:, :count] * signs, triangle[:count, :count] * signs[:, None]

    @property
    def count(self) -> int:
        """Of the functions that describe it."""
        return len(self._factors[1])

    @cached_property
    def _coefficients(self) -> np.ndarray:
        basis, triangle = self._factors
        return np.pad(np.linalg.solve(triangle, self.weights * self.values @ basis), (0, FUNCTIONS - self.count))

    def smooth(self, times: np.ndarray) -> np.ndarray:
        return self._coefficients @ shapes((times - self.middle) / self.width)[:FUNCTIONS]

    def slopes(self, times: np.ndarray) -> np.ndarray:
        step, slope, _, second, third = self._coefficients / self.width
        return np.array([0, step, 0, slope, second, third]) @ shapes((times - self.middle) / self.width)

    @cached_property
    def arrival(self) -> float:
        """When the smooth curve passes the level of activation, among its frames and near its middle."""
        if self.crossing is not None:
            return self.crossing
        times = np.clip(self.middle + self.width * np.linspace(-2, 2, 33), *self.times[[0, -1]])
        return float(np.interp(ACTIVATED, np.maximum.accumulate(self.smooth(times)), times))

    @cached_property
    def rows(self) -> np.ndarray:
        """Take the frames to readings with independent and equal noise. A delay raises them all alike."""
        rows = self._factors[0].T * self.weights
        lag = -rows @ self.slopes(self.times)
        mirror = lag / (np.linalg.norm(lag) + TINY) - self.count**-0.5
        return rows - 2 * np.outer(mirror, mirror @ rows) / (mirror @ mirror + TINY)
