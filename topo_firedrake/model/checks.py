"""Validation of the numbers that users give."""

from collections.abc import Callable, Iterable
from numbers import Integral, Real
from typing import cast

import numpy as np

from ..errors import InputError
from ..limits import MAGNITUDE


def number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not abs(cast(float, value)) <= MAGNITUDE:
        hint = " without quotes" if isinstance(value, str) else ""
        raise InputError(f"{name} must be a finite number{hint}, not {value!r:.40}")
    return float(value)


def positive(name: str, value: object) -> float:
    if (checked := number(name, value)) < 1 / MAGNITUDE:
        raise InputError(f"{name} must be positive, not {value!r}")
    return checked


def non_negative(name: str, value: object) -> float:
    if (checked := number(name, value)) < 0:
        raise InputError(f"{name} must be zero or positive, not {value!r}")
    return checked


def whole(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r:.40}")
    return int(value)


def tag(name: str, value: object) -> int | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, Integral) or abs(int(value)) > 2**53:
        raise InputError(f"{name} must be a whole number, or a name in quotes, not {value!r:.40}")
    return int(value)


def vector(name: str, value: object, length: int, check: Callable[[str, object], float] = number) -> tuple[float, ...]:
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != length:
        raise InputError(f"{name} must be a list of {length} numbers, not {value!r:.40}")
    return tuple(check(name, entry) for entry in value)


def store(frozen: object, **values: object) -> None:
    """Put checked values back into a frozen dataclass."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)


def point_text(point: Iterable[float], digits: int = 6) -> str:
    return "(" + ", ".join(f"{float(entry):.{digits}g}" for entry in point) + ")"
