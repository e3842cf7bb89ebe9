"""Validation of the numbers that users give."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import InputError
from ..limits import MAGNITUDE


def number(name: str, value: Any) -> float:
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_real and abs(value) <= MAGNITUDE):
        hint = " without quotes" if isinstance(value, str) else ""
        raise InputError(f"{name} must be a finite number{hint}, not {value!r:.40}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if number(name, value) < 1 / MAGNITUDE:
        raise InputError(f"{name} must be positive, not {value!r}")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    if number(name, value) < 0:
        raise InputError(f"{name} must be zero or positive, not {value!r}")
    return float(value)


def whole(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r:.40}")
    return int(value)


def vector(name: str, value: Any, length: int, check: Any = number) -> tuple[float, ...]:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != length:
        raise InputError(f"{name} must be a list of {length} numbers, not {value!r:.40}")
    return tuple(check(name, entry) for entry in value)


def store(frozen: object, **values: Any) -> None:
    """Put checked values back into a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)


def point_text(point: Any, digits: int = 6) -> str:
    return "(" + ", ".join(f"{float(entry):.{digits}g}" for entry in point) + ")"
