"""Interval arithmetic on formulas. It sees the narrow features that fall between any samples."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .expressions import Expression

# An operation is gentle, so that samples follow it, while its argument spans at most this much: for exp, sin and their
# kin; for tanh; and as a multiple of the distance to a singularity.
_SPAN, _TANH_SPAN, _OF_DISTANCE = 10.0, 5.0, 3.0
# Whole powers up to this one are gentle everywhere.
_GENTLE_POWER = 8
# A gentle operation's steepest slope is at most about this multiple of its mean slope.
_STEEPEST = 10
# Finite exponents are cut off here, far above any allowed value, so that only a pole gives an infinite bound.
_LARGEST_EXPONENT = 200.0


@dataclass(frozen=True)
class Interval:
    """In each of some boxes, a formula lies between `low` and `high`, and within about `abrupt` of a gentle function.

    `abrupt` comes from jumps, kinks, poles and steep slopes. It is all that samples in the box could miss.
    """

    low: np.ndarray
    high: np.ndarray
    abrupt: np.ndarray

    @property
    def width(self) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.where(self.high > self.low, self.high - self.low, 0)

    @property
    def largest(self) -> np.ndarray:
        """The greatest absolute value."""
        return np.maximum(-self.low, self.high)

    @property
    def smallest(self) -> np.ndarray:
        """The least absolute value."""
        return np.maximum(np.maximum(self.low, -self.high), 0)


def enclose(expression: Expression, low: np.ndarray, high: np.ndarray) -> Interval:
    """The formula's range in the boxes whose lowest and highest corners are these rows."""
    coordinates = [Interval(first, last, np.zeros(())) for first, last in zip(low.T, high.T, strict=True)]
    with np.errstate(all="ignore"):
        result = _lifted(expression.build(coordinates, _OPERATIONS))
    return Interval(*(np.broadcast_to(part, len(low)) for part in (result.low, result.high, result.abrupt)))


def _lifted(value: Interval | float) -> Interval:
    return value if isinstance(value, Interval) else Interval(np.array(value), np.array(value), np.zeros(()))


def _interval(low: np.ndarray, high: np.ndarray, abrupt: np.ndarray) -> Interval:
    """What is undefined, such as the difference of two infinities, is unbounded."""
    low, high = np.fmax(low, -np.inf), np.fmin(high, np.inf)
    return Interval(low, high, np.fmin(abrupt, np.where(high > low, high - low, 0)))


def _times(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where((a == 0) | (b == 0), 0, a * b)


def _image(a: Interval, ends: tuple[np.ndarray, np.ndarray], span: np.ndarray | float) -> Interval:
    """A function of `a` with these extreme values, which is gentle where `a` is narrower than `span`."""
    low, high = np.minimum(*ends), np.maximum(*ends)
    passed_on = np.where(a.abrupt > 0, _STEEPEST * a.abrupt / a.width * (high - low), 0)
    return _interval(low, high, np.where(a.width < span, passed_on, np.inf))


def _add(a: Interval, b: Interval) -> Interval:
    return _interval(a.low + b.low, a.high + b.high, a.abrupt + b.abrupt)


def _negative(a: Interval) -> Interval:
    return Interval(-a.high, -a.low, a.abrupt)


def _multiply(a: Interval, b: Interval) -> Interval:
    products = [_times(first, second) for first in (a.low, a.high) for second in (b.low, b.high)]
    abrupt = _times(a.largest, b.abrupt) + _times(b.largest, a.abrupt)
    return _interval(reduce(np.minimum, products), reduce(np.maximum, products), abrupt)


def _reciprocal(a: Interval) -> Interval:
    low = np.where((a.low < 0) & (a.high >= 0) | (a.high == 0), -np.inf, 1 / a.high)
    high = np.where((a.low <= 0) & (a.high > 0) | (a.low == 0), np.inf, 1 / a.low)
    return _image(a, (low, high), _OF_DISTANCE * a.smallest)


def _power(a: Interval, b: Interval) -> Interval:
    if b.low.ndim:
        return _exp(_multiply(b, _log(a)))
    exponent = float(b.low)
    if exponent < 0:
        return _reciprocal(_power(a, _negative(b)))
    span = a.smallest * _SPAN / max(exponent, _SPAN / _OF_DISTANCE)
    if not exponent.is_integer():
        return _image(a, (np.maximum(a.low, 0) ** exponent, np.maximum(a.high, 0) ** exponent), span)
    first, last = (a.low, a.high) if exponent % 2 else (a.smallest, a.largest)
    return _image(a, (first**exponent, last**exponent), np.inf if exponent <= _GENTLE_POWER else span)


def _cut_off(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), np.minimum(values, _LARGEST_EXPONENT), values)


def _exp(a: Interval) -> Interval:
    return _image(a, (np.exp(_cut_off(a.low)), np.exp(_cut_off(a.high))), _SPAN)


def _log(a: Interval) -> Interval:
    return _image(a, (np.log(np.maximum(a.low, 0)), np.log(np.maximum(a.high, 0))), _OF_DISTANCE * a.smallest)


def _cos(a: Interval) -> Interval:
    def holds(angle: float) -> np.ndarray:
        return np.floor((a.high - angle) / (2 * np.pi)) >= np.ceil((a.low - angle) / (2 * np.pi))

    ends = np.cos(a.low), np.cos(a.high)
    return _image(a, (np.where(holds(np.pi), -1, np.minimum(*ends)), np.where(holds(0), 1, np.maximum(*ends))), _SPAN)


def _sin(a: Interval) -> Interval:
    return _cos(_add(a, _lifted(-np.pi / 2)))


def _asin(a: Interval) -> Interval:
    ends = np.arcsin(np.clip(a.low, -1, 1)), np.arcsin(np.clip(a.high, -1, 1))
    return _image(a, ends, _OF_DISTANCE * (1 - a.largest))


def _atan2(y: Interval, x: Interval) -> Interval:
    angles = [np.arctan2(up, across) for up in (y.low, y.high) for across in (x.low, x.high)]
    on_cut = (x.low <= 0) & (y.smallest == 0)
    low = np.where(on_cut, -np.pi, reduce(np.minimum, angles))
    high = np.where(on_cut, np.pi, reduce(np.maximum, angles))
    distance = np.hypot(x.smallest, y.smallest)
    gentle = ~on_cut & (x.width + y.width < _OF_DISTANCE * distance)
    return _interval(low, high, np.where(gentle, (x.abrupt + y.abrupt) / distance, np.inf))


def _max(a: Interval, b: Interval) -> Interval:
    abrupt = np.where(a.low >= b.high, a.abrupt, np.where(b.low >= a.high, b.abrupt, np.inf))
    return _interval(np.maximum(a.low, b.low), np.maximum(a.high, b.high), abrupt)


_ON_INTERVALS: dict[str, Callable[..., Interval]] = {
    "+": _add,
    "-": lambda a, b: _add(a, _negative(b)),
    "*": _multiply,
    "/": lambda a, b: _multiply(a, _reciprocal(b)),
    "^": _power,
    "negative": _negative,
    "sqrt": lambda a: _power(a, _lifted(0.5)),
    "exp": _exp,
    "log": _log,
    "ln": _log,
    "sin": _sin,
    "cos": _cos,
    "tan": lambda a: _multiply(_sin(a), _reciprocal(_cos(a))),
    "sinh": lambda a: _image(a, (np.sinh(a.low), np.sinh(a.high)), _SPAN),
    "cosh": lambda a: _image(a, (np.cosh(a.smallest), np.cosh(a.largest)), _SPAN),
    "tanh": lambda a: _image(a, (np.tanh(a.low), np.tanh(a.high)), _TANH_SPAN),
    "asin": _asin,
    "acos": lambda a: _add(_lifted(np.pi / 2), _negative(_asin(a))),
    "atan": lambda a: _image(a, (np.arctan(a.low), np.arctan(a.high)), _OF_DISTANCE * np.hypot(1, a.smallest)),
    "atan2": _atan2,
    "abs": lambda a: _interval(a.smallest, a.largest, np.where((a.low < 0) & (a.high > 0), np.inf, a.abrupt)),
    "sign": lambda a: _image(a, (np.sign(a.low), np.sign(a.high)), 0),
    "max": _max,
    "min": lambda a, b: _negative(_max(_negative(a), _negative(b))),
}


def _taking_numbers(operation: Callable[..., Interval]) -> Callable[..., Interval]:
    return lambda *operands: operation(*map(_lifted, operands))


_OPERATIONS = {name: _taking_numbers(operation) for name, operation in _ON_INTERVALS.items()}
