"""Turning the data that callers pass into checked voltages."""

import os
from collections.abc import Sequence

import numpy as np

from ...errors import InputError
from ...formats.voltage_file import read_voltages
from ...model.measurements import Measurements
from ...model.voltages import Voltages, adjacent


def as_voltages(data: object, *, needs_voltage: bool = True) -> Voltages:
    if isinstance(data, str | os.PathLike):
        data = read_voltages(data, needs_voltage=needs_voltage)
    if not isinstance(data, Voltages):
        raise InputError("with electrode currents the data must be a path, or Voltages(a, b, m, n, current, voltage)")
    if needs_voltage and np.isnan(np.asarray(data.voltage)).all():
        raise InputError(f"{data.name}: every voltage is empty or NaN; check the columns")
    return data


def as_pattern(layout: Measurements, points: object) -> Voltages:
    return adjacent(layout) if points is None else as_voltages(points, needs_voltage=False)


def require_no_sources(sources: Sequence[str] | None) -> None:
    if sources:
        raise InputError("electrode currents have no sources to choose from; remove the unwanted rows from the table")
