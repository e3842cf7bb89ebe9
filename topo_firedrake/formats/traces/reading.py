"""Reading a raw recording in whatever format it has."""

import io
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ... import limits
from ...errors import InputError
from ..files import PathLike, decode, read_bytes, require_file
from ..gzipped import GZIP, ending_of, unpacked
from ..tables import igb, numpy_file
from ..tables.cells import Cells
from ..tables.choice import Choice, split_path
from ..tables.reading import array_reader, arrays_in, refuse_foreign
from ..tables.workbook import read_workbook
from . import arrays, edf, physionet, table, text, tiff
from .traces import Traces, compact, milliseconds, millivolts, parsing, require_size

# Bytes enough to tell any format, and to hold a table's header.
HEAD = 2**16


def read_traces(path: PathLike) -> Traces:
    """A raw recording in any format. Words after colons choose within it, as in runs.mat:ts.2."""
    file, words = split_path(path)
    if header := physionet.header_of(file):
        return physionet.read_wfdb(header)
    require_file(file, limits.TRACE_BYTES)
    head, choice = head_of(file), Choice.of(words)
    if edf.is_edf(head) or ending_of(file) in (".edf", ".bdf"):
        return edf.read_edf(_unpacked_file(file, head))
    if head.startswith(tiff.MAGIC) or ending_of(file) in (".tif", ".tiff"):
        return tiff.read_tiff(_unpacked_file(file, head))
    if head.startswith(numpy_file.MAGIC):
        return arrays.read_npy(file, choice)
    if ending_of(file) == ".dat" and 0 in head and not _is_text(head):
        raise InputError(f"a WFDB record needs its header; put {file.stem}.hea beside this file")
    is_igb = igb.is_igb(head) or ending_of(file) == ".igb"
    if head and 0 not in head and not is_igb and not head.startswith(GZIP):  # text, which need not all be in memory
        refuse_foreign(head)
        with parsing("text"), file.open("rb") as stream:
            return table.from_table(text.blocks(stream), choice)
    raw = content_of(file)
    refuse_foreign(raw)
    if reader := array_reader(raw, ending_of(file)):
        return arrays.from_arrays(arrays_in(reader, raw), choice, is_matlab=ending_of(file) == ".mat")
    if is_igb or igb.is_igb(raw):
        return _from_igb(raw)
    if raw.startswith(numpy_file.ZIP):
        return table.from_table([sheet_in(raw, choice)], replace(choice, name=None))
    return table.from_table(text.blocks(io.BytesIO(raw)), choice)


def head_of(file: Path) -> bytes:
    with suppress(OSError, ValueError):
        if file.is_file():
            with file.open("rb") as stream:
                return stream.read(HEAD)
    return b""


def _is_text(head: bytes) -> bool:
    with suppress(InputError):
        return "".join(decode(head).split()).isprintable()
    return False


def content_of(file: Path) -> bytes:
    return unpacked(read_bytes(file, limits.UNPACKED_BYTES), limits.UNPACKED_BYTES)


def _unpacked_file(file: Path, head: bytes) -> Path:
    if head.startswith(GZIP):
        raise InputError("EDF and TIFF files cannot be read while compressed; unpack this one with gunzip")
    return file


def sheet_in(raw: bytes, choice: Choice) -> Cells:
    if (cells := read_workbook(raw, text.SCHEMA, choice.name, text.HEADERS)) is None:
        raise InputError("found no table of traces; start one with a row such as time (s),I,II,V1")
    return text.with_headings(cells)


def _from_igb(raw: bytes) -> Traces:
    header, stored = igb.contents(raw)
    require_size(*stored.shape[::-1])
    values, size = np.empty(stored.shape[::-1], np.float32), millivolts(header.get("unites", ""))
    for start in range(0, len(stored), step := max(text.BLOCK // len(values), 1)):
        values[:, start : start + step] = compact(igb.scaled(header, stored[start : start + step]).T * (size or 1))
    (first, interval), unit = igb.clock(header, len(stored)), milliseconds(header.get("unites_t", "")) or 1
    return Traces(values, interval and 1e3 / (interval * unit), is_in_mv=size is not None, start=first * unit)
