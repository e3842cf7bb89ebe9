"""Measurements in a file: which columns of its table are the positions, the labels and the readings.

Headings may differ in case and spacing, and carry a unit, as in "x (mm)". ParaView's Points:0 and Points_0 are x. The
labels may be headed electrode, label, lead, channel, name or id, or be known by their entries.
"""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import overload

import numpy as np

from ..errors import InputError, located
from ..model.beat import Beat
from ..model.expressions import COORDINATES
from ..model.measurements import Measurements, columns_of, find_column, split_unit, time_columns
from ..model.timing import NO_ACTIVATION, NO_TIMES
from ..model.voltages import AnyVoltages
from .files import PathLike
from .originals import allow_update
from .tables.choice import split_path
from .tables.currents import UnexpectedCurrentsError
from .tables.frames import LEAD, Frames
from .tables.reading import read_table
from .tables.table import Schema, Table, has_positions, own_names, stated_times, suggests_labels
from .tables.writing import write_table
from .voltage_file import read_any_voltages, write_voltages


@overload
def read_data(
    path: PathLike,
    sources: Sequence[str],
    *,
    electrodes: Measurements | PathLike | None = None,
    beat: Beat | None = None,
) -> Measurements: ...


@overload
def read_data(
    path: PathLike,
    sources: None = None,
    *,
    electrodes: Measurements | PathLike | None = None,
    beat: Beat | None = None,
) -> Measurements | AnyVoltages: ...


def read_data(
    path: PathLike,
    sources: Sequence[str] | None = None,
    *,
    electrodes: Measurements | PathLike | None = None,
    beat: Beat | None = None,
) -> Measurements | AnyVoltages:
    """Read a recording, as docs/recordings.md describes.

    It is a table in text, .xlsx, .mat, .npy or .npz, or an .igb. Units are not converted.
    A plain table has the columns x, y and in 3D z, perhaps electrode and t, and one for each source.

    Parameters
    ----------
    path : path
        The file. Words after colons choose within it, as in "run.mat:V:rows" or "book.xlsx:Sheet2".
    sources : sequence of str, optional
        The sources whose columns must be there; others are ignored. A matrix has them all, in this order.
        By default every numeric column is kept.
    electrodes : Measurements or path, optional
        The electrodes' labels and positions, if the table has no positions.
    beat : Beat, optional
        The case's. Potentials may then also come as leads by frames, or with a column per electrode, and labelled
        electrodes may have unequal numbers of frames. Give `sources` with it.

    Returns
    -------
    Measurements, Voltages or VoltageMatrix
        If only `path` is given, `Voltages` for a table with the columns a, b, m and n of electrode currents, and a
        `VoltageMatrix` for arrays of current patterns.
        Empty readings are NaN.

    Raises
    ------
    InputError
        If the file cannot be read, lacks a column, or leaves in doubt which is which.
    """
    allow_update(split_path(path)[0], "data")
    if sources is not None:
        sources = sources.split(",") if isinstance(sources, str) else list(sources)
    schema = Schema(sources or (), sources)
    if beat is not None:
        if not isinstance(beat, Beat):
            raise InputError(f"beat must be a case's beat, as in beat=case.beat, not {type(beat).__name__}")
        schema = replace(schema, is_timed=beat.has_traces, interval=beat.interval)
    if electrodes is not None:
        layout = electrodes if isinstance(electrodes, Measurements) else read_layout(electrodes, schema)
        schema = replace(schema, layout=layout)
    try:
        if sources is not None or electrodes is not None or beat is not None:
            return read_measurements(path, schema)
        with located(path), suppress(UnexpectedCurrentsError):
            return _read(path, schema, needs_labels=False)
    except InputError as error:
        if _has_unplaced_leads(path):
            raise InputError(f"{error}. But an ECG's leads have no positions: give locate their file's path") from None
        raise
    return read_any_voltages(path)


def _has_unplaced_leads(path: PathLike) -> bool:
    """Whether it has a column lead and no positions. A pipe cannot be read again to tell."""
    with suppress(InputError, OSError):
        table = read_table(path, Schema(["lead"], ["lead"])) if split_path(path)[0].is_file() else None
        header = () if table is None or isinstance(table, Frames) else table.header
        return bool(columns_of("lead", header)) and not has_positions(header)
    return False


def read_layout(path: PathLike, schema: Schema) -> Measurements:
    """The electrodes that other files will name, so their labels must be beyond doubt."""
    return read_measurements(path, replace(schema, wanted=(), layout=None, is_timed=False), needs_labels=True)


@contextmanager
def _without_collection() -> Iterator[None]:
    """A million rows are a million lists, and searching them for cycles again and again doubles the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def read_measurements(path: PathLike, schema: Schema, *, needs_labels: bool = False) -> Measurements:
    with located(path):
        try:
            return _read(path, schema, needs_labels)
        except InputError:
            if schema.is_activation and schema.wants_readings and _holds_traces(path, schema):
                raise InputError(NO_ACTIVATION.format(sign="like a beat's potentials over time")) from None
            raise


def _holds_traces(path: PathLike, schema: Schema) -> bool:
    """Only with times of its own, as any matrix could pass for frames."""
    try:
        times = _read(path, replace(schema, is_timed=True, is_activation=False, interval=None), False).times
    except InputError:
        return False
    return times is not None and len(np.unique(times)) > 1


@_without_collection()
def _read(path: PathLike, schema: Schema, needs_labels: bool) -> Measurements:
    table = read_table(path, schema)
    if not isinstance(table, Frames):
        return measurements_in(table, schema, str(path), needs_labels)
    stationary = replace(schema, sources=[LEAD], wanted=[LEAD], is_timed=False)
    return table.at(measurements_in(table.numbered_leads(), stationary, str(path), needs_labels), schema)


def measurements_in(table: Table, schema: Schema, name: str, needs_labels: bool = False) -> Measurements:
    axes, label_column, others = _own_columns(table, schema)
    times = _times(table, schema)
    if schema.is_timed:
        others = sorted(set(others) - set(time_columns(table.header, schema.sources)))
    warnings, matcher = list(table.warnings), schema.matcher
    # With positions and readings, labels make patches, which no column of another name may do.
    if label_column is None and not (axes and schema.wants_readings):
        label_column = _label_column(table, others, schema, is_needed=needs_labels or not axes)
    columns = _source_columns(table, [index for index in others if index != label_column], schema)
    numbers = table.numbers([*axes, *columns.values()])
    points, values = numbers[:, : len(axes)], numbers[:, len(axes) :]
    labels = None if label_column is None else np.array(table.labels(label_column))
    labels = labels if labels is not None and any(labels) else None
    if len(axes) == 3 and np.isnan(points[:, 2]).all():
        points = points[:, :2]
    is_needed = ~np.isnan(values).all(axis=1) | (not columns)
    if matcher is not None and np.isnan(points).all():
        points, labels, doubts = matcher.place(labels, is_needed, table.place, times if schema.is_timed else None)
        warnings += doubts
    elif matcher is not None and labels is not None:
        warnings += matcher.disagreements(labels, points)
    kept = ~np.isnan(points).any(axis=1)
    if (orphans := is_needed & ~kept).any():
        place = table.place(int(orphans.argmax()))
        raise InputError(f"{place}: the position is incomplete; fill it in or remove the row")
    if schema.is_timed and times is not None:
        kept &= ~np.isnan(times)
        if (orphans := is_needed & ~kept).any():
            raise InputError(f"{table.place(int(orphans.argmax()))}: the time is missing; fill it in or remove the row")
    readings = dict(zip(columns, values[kept].T, strict=True))
    labels, times = (None if own is None else own[kept] for own in (labels, times))
    data = Measurements(points[kept], readings, labels, name, times)
    return data._as_read(None if table.lines is None else table.lines[kept], warnings)


def _own_columns(table: Table, schema: Schema) -> tuple[list[int], int | None, list[int]]:
    """Those of the coordinates, that named electrode, and the others."""
    names = own_names(table.header)
    for name in filter(None, names):
        if names.count(name) > 1:
            raise table.refusal(f"there are two columns named {name}; remove or rename one")
    axes = [names.index(name) for name in COORDINATES if name in names]
    if len(units := {split_unit(table.header[axis])[1] for axis in axes} - {""}) > 1:
        raise InputError(f"the coordinates have different units ({', '.join(sorted(units))}); use the case's for all")
    if not {"x", "y"} <= set(names) and (axes or not (schema.wants_readings or schema.layout)):
        raise table.refusal("the positions need the columns x and y; add what is missing")
    if not axes and schema.layout is None:
        raise table.refusal(
            "there are no positions; add the columns x and y, or name a file that has them as [electrodes] file in "
            "the case, and prepare any detector again; in read_data, give that file as electrodes"
        )
    others = [index for index, name in enumerate(names) if not name]
    return axes, names.index("electrode") if "electrode" in names else None, others


def _times(table: Table, schema: Schema) -> np.ndarray | None:
    """Each row's time. Only a beat's readings need one; for other data a column that is of no use is passed over."""
    named = time_columns(table.header, schema.sources)
    if not schema.is_timed:
        try:
            return stated_times(table, named) if schema.wants_readings else None
        except InputError:
            return None
    times = stated_times(table, named)
    if times is None and schema.wants_readings:
        if named:
            raise table.refusal(f"{table.header[named[0]]} holds no numbers; give each row's time as a plain number")
        raise table.refusal(NO_TIMES.format(remedy="add a column t, with a row for each electrode and frame"))
    return times


def _label_column(table: Table, others: list[int], schema: Schema, is_needed: bool) -> int | None:
    """The labels under another heading than electrode. To overlook them would pair the rows by their order."""
    merits = {}
    for index in others:
        heading, is_text = table.header[index], not table.is_numeric(index)
        if schema.sources_in([heading]):
            continue
        is_named = suggests_labels(heading)
        if is_named or is_text or schema.matcher is not None:
            labels = table.labels(index)
            distinct = set(labels) - {""}
            is_known = schema.matcher is not None and schema.matcher.knows_most(distinct, len(table))
            is_distinct = len(distinct) == len(table)
            if is_known or (is_named and is_needed and distinct) or (is_distinct and (is_named or is_text)):
                merits[index] = (is_known and is_named, is_known, is_named, is_text), tuple(labels)
    highest = max((merit for merit, _ in merits.values()), default=None)
    best = {labels: index for index, (merit, labels) in merits.items() if merit == highest}
    if len(best) > 1 and is_needed:
        headings = " or ".join(repr(table.header[index]) for index in best.values())
        raise table.refusal(f"the labels could be {headings:.200}; name the right one electrode")
    return next(iter(best.values())) if len(best) == 1 else None


def _source_columns(table: Table, others: list[int], schema: Schema) -> dict[str, int]:
    others = [index for index in others if table.header[index]]
    headings = [table.header[index] for index in others]
    wanted = [table.header[i] for i in others if table.is_numeric(i)] if schema.wanted is None else schema.wanted
    try:
        return {name: others[find_column(name, headings)] for name in wanted}
    except InputError as error:
        raise table.refusal(str(error)) from None


def write_data(path: PathLike, data: Measurements | AnyVoltages) -> None:
    """Write a recording at full precision, as a table that `read_data` reads.

    Under MPI, one rank will do.

    Parameters
    ----------
    path : path
        Its ending chooses the format: .tsv, .xlsx, .mat or .npz, or else CSV. A file that exists is replaced.
    data : Measurements, Voltages or VoltageMatrix
        `Measurements` give the columns x, y, any z, electrode and t, and one for each source.
        `Voltages` give a, b, m, n, current and voltage. A `VoltageMatrix` gives its three arrays, in .mat or .npz.

    Raises
    ------
    InputError
        If the ending promises a format that is not written, such as .json, or the file cannot be written, or
        is an input: one that was read other than by `read_data`.
    """
    if isinstance(data, AnyVoltages):
        write_voltages(path, data)
        return
    columns = data._places()
    if data.times is not None:
        names = list(data.values)
        # read_data leaves the times among the values if it is not told the sources.
        if not any(np.array_equal(data.values[names[i]], data.times, equal_nan=True) for i in time_columns(names)):
            heading = next((own for own in ("t", "time") if own not in names), None)
            if heading is None:
                raise InputError("the values t and time leave no heading for the times; rename one of them")
            columns[heading] = data.times
    write_table(Path(path), columns | dict(data.values))
