"""Voltages between electrodes, while currents are driven through others."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .. import limits
from ..errors import InputError, located
from . import checks
from .matching import Matcher, listed
from .measurements import Measurements, real_numbers

ROLES = ("a", "b", "m", "n")


@dataclass(frozen=True, eq=False)
class Voltages:
    """A recording of voltages between electrodes, while currents are driven through them. It has a row per reading.

    Electrodes are given by their labels, which are kept as text. Those that a case does not label are numbered from 1.
    The labels are checked against the case when the recording is used.

    Parameters
    ----------
    a, b : array_like, shape (rows,)
        The electrode at which the current enters, and the other one at which it leaves.
    m, n : array_like, shape (rows,)
        The two electrodes between which the voltage is read.
    current : float or array_like of shape (rows,)
        Not zero. In 2D it is per unit of depth; another unit only scales the conductivity that is calibrated.
    voltage : array_like, shape (rows,), optional
        The potential of `m` minus that of `n`, with its sign. NaN marks a missing one. Without it all are NaN, and the
        rows only say what to read, as `simulate` and `resolution` need.
    name : str, default "data"
        Stands for the recording in messages and results.
    """

    a: np.ndarray
    b: np.ndarray
    m: np.ndarray
    n: np.ndarray
    current: np.ndarray
    voltage: np.ndarray | None = None
    name: str = "data"
    # As in Measurements.
    _lines: np.ndarray | None = field(default=None, init=False, repr=False)
    _warnings: Sequence[str] = field(default=(), init=False, repr=False)

    def __post_init__(self) -> None:
        columns = {role: _labels(getattr(self, role)) for role in ROLES}
        count = columns["a"].size
        limits.require_at_most(count, limits.SAMPLES, "readings", "average the repeated ones")
        for name in ("current", "voltage"):
            numbers = real_numbers(name, np.nan if getattr(self, name) is None else getattr(self, name))
            columns[name] = np.full(count, numbers) if numbers.ndim == 0 else numbers
        for name, column in columns.items():
            if column.shape != (count,) or not count:
                raise InputError(f"{name} has the shape {column.shape}; give one entry for each reading")
        checks.store(self, **columns)

    def _as_read(self, lines: np.ndarray | None, warnings: Sequence[str]) -> "Voltages":
        checks.store(self, _lines=lines, _warnings=tuple(warnings))
        return self

    def _place(self, row: int) -> str:
        return f"row {row + 1}" if self._lines is None else f"line {self._lines[row]}"

    def _numbered(self, layout: Measurements) -> np.ndarray:
        """The layout's rows for a, b, m and n of each reading, which is checked."""
        names, places = np.unique([getattr(self, role) for role in ROLES], return_inverse=True)
        with located(self.name):
            numbers = Matcher(layout).rows_of(names.tolist())[places].reshape(len(ROLES), -1)
            for row, role in np.argwhere(numbers.T < 0)[:1]:
                assert layout.electrodes is not None
                raise InputError(
                    f"{self._place(row)}: the electrode {str(getattr(self, ROLES[role])[row])!r:.40} is unknown; "
                    f"{layout.name} has {listed(layout.electrodes.tolist())}. Correct it, or add it there"
                )
            faults = {
                "the current is driven from an electrode to itself; a and b must differ": numbers[0] == numbers[1],
                "the voltage is read between an electrode and itself; m and n must differ": numbers[2] == numbers[3],
                "the current is zero or missing; fill it in or remove the row": ~(np.abs(self.current) > 0),
            }
            for fault, rows in faults.items():
                if rows.any():
                    raise InputError(f"{self._place(int(rows.argmax()))}: {fault}")
        return numbers


def adjacent(layout: Measurements) -> Voltages:
    """A unit current through each two neighbours in the layout's order, read at all other such pairs."""
    labels, count = layout.electrodes, len(layout.points)
    assert labels is not None
    drives, pairs = np.divmod(np.arange(count**2), count)
    is_apart = ((pairs - drives + 1) % count > 2) | (count < 4)
    a, m = drives[is_apart], pairs[is_apart]
    return Voltages(labels[a], labels[(a + 1) % count], labels[m], labels[(m + 1) % count], np.ones(len(a)))


def _labels(values: object) -> np.ndarray:
    """Numbers lose their zero decimals, which a matrix of floats gives them."""
    array = np.asarray(values)
    return np.char.mod("%.15g", array) if array.dtype.kind == "f" else array.astype(str)
