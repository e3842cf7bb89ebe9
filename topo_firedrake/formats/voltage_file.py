"""Electrode currents in a file: which columns of its table are the electrodes, the current and the voltage."""

import re
from pathlib import Path

import numpy as np

from ..errors import InputError, located
from ..model.voltages import ROLES, AnyVoltages, VoltageMatrix, Voltages
from .files import PathLike
from .tables.currents import COLUMNS, SHORT_NAMES, column_names, plain_name
from .tables.frames import is_counting
from .tables.reading import read_currents_table
from .tables.table import Schema, Table
from .tables.writing import write_table

# A label that is spelt the same after it was saved as a number.
_WHOLE = re.compile(r"0|[1-9][0-9]{0,14}")
# Fewer rows may count 1, 2 by chance.
_TELLING_ROWS = 3


def read_voltages(path: PathLike, *, needs_voltage: bool = True) -> AnyVoltages:
    """Patterns, or the columns a, b, m, n, current and voltage. Unless `needs_voltage`, the last two may be absent."""
    with located(path):
        schema = Schema(wanted=None if needs_voltage else (), is_driven=True)
        table = read_currents_table(path, schema, needs_voltage=needs_voltage)
        return table if isinstance(table, VoltageMatrix) else _voltages(table, str(path), needs_voltage)


def read_any_voltages(path: PathLike) -> AnyVoltages:
    """With or without voltages, as the table has them. Those that it has need their currents."""
    with located(path):
        table = read_currents_table(path, Schema(is_driven=True), needs_voltage=False)
        if isinstance(table, VoltageMatrix):
            return table
        return _voltages(table, str(path), needs_voltage="voltage" in column_names(table.header))


def _voltages(table: Table, name: str, needs_voltage: bool) -> Voltages:
    columns = {own: index for own in COLUMNS if (index := _column(table, own)) is not None}
    if needs_voltage and "voltage" not in columns:
        raise table.refusal("there is no column voltage; add it, with m's potential minus n's")
    if needs_voltage and "current" not in columns:
        raise table.refusal("there is no column current; add it, with the current that enters at a and leaves at b")
    a, b, m, n = (_labels(table, columns[role], role) for role in ROLES)
    # Read together, so that one column's decimal marks are judged by the other's too.
    stated = [own for own in ("current", "voltage") if own in columns]
    numbers = dict(zip(stated, table.numbers([columns[own] for own in stated]).T, strict=True))
    data = Voltages(a, b, m, n, numbers.get("current", np.ones(len(table))), numbers.get("voltage"), name)
    return data._as_read(table.lines, table.warnings)


def _column(table: Table, name: str) -> int | None:
    """A full name goes before a letter, which may stand for something else."""
    found = [index for index, own in enumerate(column_names(table.header)) if own == name]
    full = [index for index in found if plain_name(table.header[index]) not in SHORT_NAMES]
    found = full or [index for index in found if not _counts_rows(table, index)]
    if len(found) > 1:
        headings = " or ".join(repr(table.header[index]) for index in found)
        raise table.refusal(f"the column {name} could be {headings:.200}; remove or rename all but one")
    return found[0] if found else None


def _counts_rows(table: Table, column: int) -> bool:
    """An index is often called i too."""
    return table.header[column] == "i" and len(table) >= _TELLING_ROWS and is_counting(table.numbers([column])[:, 0])


def _labels(table: Table, column: int, role: str) -> np.ndarray:
    labels = table.labels(column)
    if "" in labels:
        raise InputError(
            f"{table.place(labels.index(''))}: the electrode {role} is missing; fill it in or remove the row"
        )
    return np.array(labels)


def write_voltages(path: PathLike, data: AnyVoltages) -> None:
    """Electrodes that are all numbered are written as numbers, which spreadsheets and MATLAB can compute with."""
    if isinstance(data, VoltageMatrix):
        if Path(path).suffix.lower() not in (".mat", ".npz"):
            raise InputError(f"{path}: current patterns are three matrices, and no table; end the name in .mat or .npz")
        write_table(Path(path), {name: getattr(data, name) for name in ("drives", "readings", "voltage")})
        return
    columns = {name: getattr(data, name) for name in COLUMNS}
    if all(_WHOLE.fullmatch(label) for role in ROLES for label in set(columns[role].tolist())):
        columns |= {role: columns[role].astype(np.int64) for role in ROLES}
    write_table(Path(path), columns)
