"""Telling a raw recording from a table of readings, so that commands may take either."""

import os
import zlib
from contextlib import suppress

import numpy as np

from ...errors import InputError
from ...model.measurements import columns_of, distinct_rows
from ..files import decode
from ..gzipped import GZIP, ending_of
from ..tables import igb, numpy_file
from ..tables.cells import Cells, number
from ..tables.choice import Choice, split_path
from ..tables.reading import array_reader, arrays_in
from ..tables.table import own_names, suggests_labels
from . import arrays, edf, physionet, table, text, tiff
from .clock import clock_seconds
from .reading import HEAD, content_of, head_of, sheet_in

# A column of times rises in at least this share of its steps, even with faults. A map's times do not.
_RISING = 0.9
# No table of readings that has a column per lead has this many rows.
_MANY_ROWS = 100


def is_raw(path: object, readings: str | None = None) -> bool:
    """Whether it is a file of traces or a film. A table with a column named `readings` is not.

    A file that cannot be told is left to the readers of tables, and so is a pipe, which can be read only once.
    """
    if not isinstance(path, str | os.PathLike):
        return False
    file, words = split_path(path)
    with suppress(InputError, zlib.error):
        if physionet.header_of(file):
            return True
        head, ending = head_of(file), ending_of(file)
        if edf.is_edf(head) or head.startswith(tiff.MAGIC) or ending in (".edf", ".bdf", ".tif", ".tiff"):
            return True
        if head.startswith(numpy_file.MAGIC):
            return len(arrays.npy_header(file)[0]) == 3
        if head.startswith(GZIP):
            head = zlib.decompressobj(zlib.MAX_WBITS | 16).decompress(head, HEAD)
        if igb.is_igb(head):
            return igb.has_frames(head, file.stat().st_size)
        if reader := array_reader(head, ending):
            return arrays.is_raw(arrays_in(reader, content_of(file)), Choice.of(words))
        if head.startswith(numpy_file.ZIP):
            return _has_traces(sheet_in(content_of(file), Choice.of(words)), readings)
        return _has_traces(text.first_block(_whole_lines(head)), readings)
    return False


def _whole_lines(head: bytes) -> str:
    """A character of UTF-8 that is cut would make all of it pass for another encoding."""
    if len(head) < HEAD:
        return decode(head)
    return decode(head if 0 in head else head.rstrip(bytes(range(128, 256)))).rpartition("\n")[0]


def _has_traces(start: Cells, readings: str | None) -> bool:
    """A map of one beat may be headed t or time too. But it has no other numbers, or no place at two times."""
    header, timing = start.header, table.time_column(start.header)
    if readings and columns_of(readings, header):
        return False
    if timing is None:  # traces that lack their rate, which their reader will say
        is_headed = not header[-1].startswith(table.UNNAMED)
        return bool(readings) and is_headed and not table.is_long(header) and len(start) > _MANY_ROWS
    places = [index for index, own in enumerate(own_names(header)) if own or suggests_labels(header[index])]
    if len(start) < 2 or not any(map(start.is_numeric, set(range(len(header))) - {timing, *places})):
        return False
    cells = start.labels(timing)
    if table.is_long(header):
        rows = np.array([start.labels(index) for index in places]).T
        is_one_frame = len(set(cells)) == 1 and len(start) > _MANY_ROWS  # the others follow
        return is_one_frame or len(distinct_rows(np.column_stack([rows, cells]))[0]) > len(distinct_rows(rows)[0])
    times = clock_seconds(cells)
    return bool(np.mean(np.diff(np.array(list(map(number, cells)), float) if times is None else times) > 0) > _RISING)
