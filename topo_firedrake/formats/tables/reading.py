"""Telling a file's format from its content, and reading it as a table."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ... import limits
from ...errors import InputError
from ...model.expressions import COORDINATES
from ...model.measurements import time_columns
from ...model.timing import FOR_A_BEAT
from ...model.voltages import VoltageMatrix
from ..files import PathLike, decode, read_bytes
from ..gzipped import ending_of, unpacked
from ..meshes.carp import binary_points
from . import igb, matlab, numpy_file
from .arrays import Array, Node, flattened
from .cells import Cells
from .choice import Choice, split_path
from .columns import Columns
from .contents import leaf
from .currents import FOR_CURRENTS, UnexpectedCurrentsError, as_currents, refuse_currents
from .frame_arrays import as_beat
from .frames import Frames
from .matrices import as_table
from .patterns import as_patterns, has_patterns
from .rows import is_bare
from .table import Schema, Table, has_positions
from .text import read_text
from .wide import is_wide, wide_frames
from .workbook import read_workbook

_OCTAVE = "this is Octave's own format; write it with save -v7"
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "this is an old .xls or a protected workbook; save it as .xlsx or CSV",
    b"\x89HDF": "this is HDF5, but no MATLAB file; save it with save -v7, or as .npz or CSV",
    b"# Created by Octave": _OCTAVE,
    b"Octave-1-": _OCTAVE,
    **{bytes([0x80, n]): "this is a pickle, which is never opened; save it with numpy.savez" for n in range(2, 6)},
}
_NO_HEADER = "found no header with the columns x and y; start the table with a row such as x,y,f1"
_NO_TIMED_HEADER = "found no header; start the table with a row such as x,y,t,f1"
_NO_DRIVEN_HEADER = (
    "found no header with the columns a, b, m and n, which electrode currents need; "
    "start the table with the row a,b,m,n,current,voltage"
)


def _content(path: PathLike, schema: Schema) -> tuple[dict[str, Array] | Cells | Columns | Frames | None, Choice]:
    """The file's arrays, or the cells of its table if it has one."""
    file, words = split_path(path)
    raw, choice = unpacked(read_bytes(file, limits.DATA_BYTES), limits.DATA_BYTES), Choice.of(words)
    ending = ending_of(file)
    refuse_foreign(raw)
    if reader := array_reader(raw, ending):
        return arrays_in(reader, raw), choice
    if ending == ".bpts":
        return dict(zip(COORDINATES, binary_points(raw).T, strict=True)), choice
    if not schema.is_driven and (ending == ".igb" or igb.is_igb(raw)):
        return igb.read_igb(raw, schema), choice
    is_workbook = raw.startswith(numpy_file.ZIP)
    if choice.roles or (choice.name and not is_workbook):
        raise InputError("this is a table with no arrays to choose from; name its columns in its header")
    cells = read_workbook(raw, schema, choice.name) if is_workbook else read_text(decode(raw), schema)
    if ending == ".pts" and cells is not None and choice.way is None and not schema.wants_readings:
        cells = _with_axes(cells)
    return cells, choice


def refuse_foreign(raw: bytes) -> None:
    for start, cause in _FOREIGN.items():
        if raw.startswith(start):
            raise InputError(cause)


def _with_axes(cells: Cells) -> Cells:
    """A .pts file has a point on each line, so three columns are x, y and z whatever else would fit."""
    if not is_bare(cells) or cells.header.count("") > len(COORDINATES):
        return cells
    axes = iter(COORDINATES)
    return replace(cells, header=[heading or next(axes) for heading in cells.header])


def read_currents_table(path: PathLike, schema: Schema, *, needs_voltage: bool) -> Table | VoltageMatrix:
    content, choice = _content(path, schema)
    if isinstance(content, dict) and has_patterns(content, choice):
        return as_patterns(content, choice, str(path), needs_voltage=needs_voltage)
    if isinstance(content, dict):
        return as_currents(content, schema, choice)
    if not isinstance(content, Cells):
        raise InputError(_NO_DRIVEN_HEADER)
    if not is_bare(content):
        return content
    if choice.way is None or content.header[0]:
        raise InputError(f"{_NO_DRIVEN_HEADER}, or give FILE:rows if it has numbers alone, in that order")
    numbered = replace(content, header=[str(index + 1) for index in range(len(content.header))])
    table = as_currents({"matrix": numbered.numbers(range(len(content.header)))}, schema, choice)
    return replace(table, lines=content.lines) if choice.way == "rows" else table


def read_table(path: PathLike, schema: Schema) -> Table | Frames:
    cells, choice = _content(path, schema)
    if isinstance(cells, Columns | Frames):
        return cells
    if isinstance(cells, dict):
        if has_patterns(cells, choice):
            raise UnexpectedCurrentsError(f"with a matrix of drives {FOR_CURRENTS}")
        try:
            table = _array_table(cells, schema, choice)
        except InputError:
            refuse_currents([*map(leaf, cells), *choice.roles], schema)
            raise
        if not isinstance(table, Frames):
            refuse_currents(list(table.header), schema)
        return table
    if cells is None and schema.is_timed:
        labelled = ", or electrode,t,f1, or t and then the labels that [electrodes] file has"
        raise InputError(_NO_TIMED_HEADER + (labelled if schema.layout else ""))
    if cells is None:
        raise InputError(_NO_HEADER + (", or electrode,f1" if schema.layout else ""))
    refuse_currents(cells.header, schema)
    if is_bare(cells):
        return _bare_table(cells, schema, choice)
    if is_wide(cells.header, schema):
        return _noting_gaps(wide_frames(cells, schema), cells)
    if not (has_positions(cells.header) or schema.sources_in(cells.header)) and schema.has_labels_in(cells.header):
        if any(cells.is_numeric(i) and not schema.has_label(cells.header[i]) for i in time_columns(cells.header)):
            raise InputError(f"there is a column of times beside the electrodes'; remove it, or {FOR_A_BEAT}")
        arrays = {"matrix": cells.numbers(range(len(cells.header))).squeeze(), "electrode": np.array(cells.header)}
        return as_table(arrays, schema, Choice(way="columns"))
    return cells


def _array_table(arrays: Mapping[str, Array], schema: Schema, choice: Choice) -> Table | Frames:
    return (as_beat if schema.is_timed else as_table)(arrays, schema, choice)


def _noting_gaps(frames: Frames, cells: Cells) -> Frames:
    """An empty row is skipped. If it was a frame, and no times are stated, all later ones come too early."""
    steps = np.diff([line for line, _ in cells.body])
    if frames.states_times or not steps.size or not np.ptp(steps):
        return frames
    place = cells.place(int(steps.argmax()) + 1)
    return frames.warned(f"the gap before {place} was not counted as a frame; if it is one, fill it with NaN")


def array_reader(raw: bytes, ending: str) -> Callable[[bytes], Node] | None:
    if raw.startswith(numpy_file.MAGIC):
        return numpy_file.read_npy
    if numpy_file.is_npz(raw):
        return numpy_file.read_npz
    if matlab.version(raw) == 2:
        return _read_hdf5
    if matlab.version(raw) == 1 or (raw.startswith(b"MATLAB 5.0 MAT") and ending == ".mat"):
        return matlab.read_version_5
    # Version 4 starts with a small integer. A .mat may also be text, from save -ascii.
    return matlab.read_version_4 if ending == ".mat" and 0 in raw[:4] else None


def _read_hdf5(raw: bytes) -> Node:
    from .matlab_hdf5 import read_version_73

    return read_version_73(raw)


def arrays_in(reader: Callable[[bytes], Node], raw: bytes) -> dict[str, Array]:
    try:
        with warnings.catch_warnings(action="ignore"):
            return dict(flattened(reader(raw)))
    except InputError:
        raise
    except ModuleNotFoundError as error:
        raise InputError(f"reading this file needs {error.name}; install it, or save the file as CSV") from None
    except Exception as error:  # damage shows in zipfile, zlib, numpy, scipy or h5py, under many names
        cause = " ".join(str(error).split())
        raise InputError(f"the file is cut short or damaged ({cause:.120}); copy or save it again") from None


def _bare_table(cells: Cells, schema: Schema, choice: Choice) -> Table | Frames:
    columns = [index for index, heading in enumerate(cells.header) if not heading]
    numbered = replace(cells, header=[str(index + 1) for index in range(len(cells.header))])
    arrays = {"matrix": numbered.numbers(columns).squeeze()}
    if cells.header[0]:
        arrays["electrode"] = np.array(cells.labels(0))
    # Text can have a header, so one that lacks it may have lost it, and with it the order of the columns.
    needs_header = schema.wants_readings and choice.way is None
    cause, order = (_NO_TIMED_HEADER, "coordinates, t") if schema.is_timed else (_NO_HEADER, "coordinates")
    refusal = InputError(f"{cause}, or give FILE:rows if its columns are the {order} and then the sources")
    if needs_header and schema.layout is None:
        raise refusal
    table = _array_table(arrays, schema, choice)
    if isinstance(table, Frames):
        return table if len(table.leads) == len(cells) else _noting_gaps(table, cells)
    if needs_header and has_positions(table.header):
        raise refusal
    return table
