"""Voltages between electrodes, while currents are driven through others."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from .. import limits
from ..errors import InputError, located
from . import checks
from .matching import Matcher, listed
from .measurements import Measurements, distinct_rows, real_numbers, row_place

ROLES = ("a", "b", "m", "n")
# The currents of a drive may fail to add up to zero by this share, as measured ones do.
_LEAK = 0.05
# Weights that add up to less than this share of their sizes are a difference, rounded.
_BALANCED = 1e-3


class Rows(NamedTuple):
    """A recording as patterns over the electrodes, with a row for each reading."""

    drives: np.ndarray  # (drives, electrodes): the currents, of which 1 enters in all
    pairs: np.ndarray  # (pairs, electrodes): the weights of the potentials, which add up to 0
    drive: np.ndarray  # each row's index among the drives
    pair: np.ndarray
    current: np.ndarray
    voltage: np.ndarray
    lines: np.ndarray


@dataclass(frozen=True, eq=False)
class Voltages:
    """A recording of voltages between electrodes, while currents are driven through them.

    It has a row per reading. Electrodes are given by their labels, which are kept as text. Those that a case does not
    label are numbered from 1.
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
        return row_place(self._lines, row)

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

    def _rows(self, layout: Measurements) -> Rows:
        numbers, each = self._numbered(layout), np.eye(len(layout.points))
        (drives, drive), (pairs, pair) = (distinct_rows(own.T) for own in np.split(numbers, 2))
        (a, b), (m, n) = numbers[:2, drives], numbers[2:, pairs]
        lines = np.arange(1, len(drive) + 1) if self._lines is None else self._lines
        return Rows(each[a] - each[b], each[m] - each[n], drive, pair, self.current, np.asarray(self.voltage), lines)


@dataclass(frozen=True, eq=False)
class VoltageMatrix:
    """A recording of voltages under any patterns of currents, such as trigonometric ones.

    The patterns have a row for each of the case's electrodes, in its order. It may stand wherever `Voltages` do.

    Parameters
    ----------
    drives : array_like, shape (electrodes, drives)
        The current that enters at each electrode. Each column adds up to zero.
    readings : array_like, shape (electrodes, readings)
        Each reading is the sum of the electrodes' potentials with these weights. Columns that do not add up to zero,
        as the identity matrix has, may all be against any one ground.
    voltage : array_like, shape (readings, drives), optional
        NaN marks a missing one. Without it all are NaN, as `simulate` and `resolution` need.
    name : str, default "data"
        Stands for the recording in messages and results.

    Raises
    ------
    InputError
        If the shapes disagree, a pattern is empty, or a drive's currents do not add up to zero.
    """

    drives: np.ndarray
    readings: np.ndarray
    voltage: np.ndarray | None = None
    name: str = "data"
    _warnings: Sequence[str] = field(default=(), init=False, repr=False)

    def __post_init__(self) -> None:
        drives, readings = real_numbers("drives", self.drives), real_numbers("readings", self.readings)
        if drives.ndim != 2 or readings.ndim != 2 or len(drives) != len(readings) or not drives.size * readings.size:
            raise InputError(
                f"drives and readings have the shapes {drives.shape} and {readings.shape}; give each a row for every "
                "electrode, and a column for every pattern"
            )
        shape = readings.shape[1], drives.shape[1]
        limits.require_at_most(shape[0] * shape[1], limits.SAMPLES, "readings", "average the repeated ones")
        voltage = np.full(shape, np.nan) if self.voltage is None else real_numbers("voltage", self.voltage)
        if voltage.shape != shape:
            raise InputError(f"voltage has the shape {voltage.shape}; give it {shape}, by reading and drive")
        for what, patterns in ("drive", drives), ("reading", readings):
            for column in np.flatnonzero(~(np.ptp(patterns, axis=0) > 0))[:1]:
                raise InputError(f"{what} {column + 1} is NaN, or alike at all electrodes; correct it, or remove it")
        for column in np.flatnonzero(np.abs(drives.sum(axis=0)) > _LEAK * np.abs(drives).sum(axis=0) / 2)[:1]:
            raise InputError(
                f"the currents of drive {column + 1} add up to {drives[:, column].sum():.3g}, not zero; give the "
                "current that leaves too, with a minus sign"
            )
        checks.store(self, drives=drives, readings=readings, voltage=voltage)

    def _place(self, row: int) -> str:
        reading, drive = divmod(row, self.drives.shape[1])
        return f"reading {reading + 1} of drive {drive + 1}"

    def _rows(self, layout: Measurements) -> Rows:
        """Readings against a ground lose their mean, which leaves them free of it."""
        if len(self.drives) != len(layout.points):
            raise InputError(
                f"{self.name}: the patterns are over {len(self.drives)} electrodes, but {layout.name} has "
                f"{len(layout.points)}; correct that, or transpose the patterns so that each row is an electrode"
            )
        weights, voltage = self.readings.T.copy(), np.array(self.voltage)
        sums, is_used = weights.sum(axis=1), ~np.isnan(voltage).all(axis=1) | np.isnan(voltage).all()
        if (own := is_used & (np.abs(sums) > _BALANCED * np.abs(weights).sum(axis=1))).any():
            ground = sums[own] / np.linalg.norm(sums[own])
            for values in weights, voltage:
                values[own] -= np.outer(ground, ground @ values[own])
        drives = (self.drives - self.drives.mean(axis=0) * (np.count_nonzero(self.drives, axis=0) > 2)).T
        currents, (pair, drive) = np.abs(drives).sum(axis=1) / 2, np.indices(voltage.shape).reshape(2, -1)
        return Rows(drives / currents[:, None], weights, drive, pair, currents[drive], voltage.ravel(), drive + 1)


AnyVoltages: TypeAlias = Voltages | VoltageMatrix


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
