"""Raw recordings in MATLAB's and NumPy's files: the ts structures of map3d and PFEIFER, matrices, and films.

Of a ts structure, `potvals`, `samplefrequency` and `unit` are read. A lead whose `leadinfo` is not 0 is marked bad.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...model.measurements import time_columns
from ..tables.arrays import Array, label_of
from ..tables.choice import Choice
from ..tables.contents import described, leaf
from ..tables.numpy_file import shape_and_type
from ..tables.table import suggests_labels
from .clock import clock_of
from .traces import CUT_SHORT, Traces, compact, millivolts, parsing, require_size

POTENTIALS = "potvals"
_RATES = ("samplefrequency", "fs", "rate", "samplerate", "samplingrate", "samplingfrequency", "sfreq", "fps")
_READINGS = re.compile(r"x|st|beat\d*|readings")
# A narrower matrix may be a map of a few beats. An ECG has eight independent leads.
_FEWEST_LEADS = 8
# map3d numbers its units.
_MAP3D_UNITS = {"1": "uV", "2": "mV", "4": "V"}


def npy_header(path: Path) -> tuple[tuple[int, ...], np.dtype, int]:
    """Its shape, its type, and the bytes before its values."""
    with parsing("NumPy"), path.open("rb") as stream:
        shape, dtype = shape_and_type(stream)
        return tuple(length for length in shape if length != 1), dtype, stream.tell()


def read_npy(path: Path, choice: Choice) -> Traces:
    """In its own type, as a film in double precision would take four times the memory."""
    shape, dtype, start = npy_header(path)
    require_size(1, math.prod(shape))
    if dtype.hasobject:
        raise InputError("the array holds Python objects, which are never unpickled; save it as numbers")
    if path.stat().st_size < start + math.prod(shape) * dtype.itemsize:
        raise InputError(f"{CUT_SHORT}; copy or save it again")
    with parsing("NumPy"):
        array = np.load(path, allow_pickle=False).squeeze()
    return _film(array, is_matlab=False) if array.ndim == 3 else _matrix(array, choice.way)


def is_raw(arrays: Mapping[str, Array], choice: Choice) -> bool:
    """A ts structure of several frames; or, with no readings beside it, a film or a large matrix with a clock."""
    chosen, keys = _chosen(arrays, choice), list(map(_key, arrays))
    if choice.roles or not chosen:
        return False
    if POTENTIALS in map(leaf, chosen):
        return True
    has_clock = any(key in _RATES for key in keys) or bool(time_columns(keys))
    return not any(map(_READINGS.fullmatch, keys)) and all(
        own.ndim == 3 or (has_clock and min(own.shape) >= _FEWEST_LEADS) for own in chosen.values()
    )


def from_arrays(arrays: Mapping[str, Array], choice: Choice, *, is_matlab: bool) -> Traces:
    if len(chosen := _chosen(arrays, choice)) != 1:
        cause = "several arrays could be the traces" if chosen else "found no matrix of traces, and no film"
        raise InputError(f"{cause}; the file holds {described(chosen or arrays)}. Choose one as FILE:NAME")
    ((name, array),) = chosen.items()
    beside = {
        _key(key): own
        for key, own in arrays.items()
        if isinstance(own, np.ndarray) and own.size and key != name and name.startswith(key.removesuffix(leaf(key)))
    }
    rate = next((float(beside[key]) for key in _RATES if key in beside and _is_number(beside[key])), None)
    if array.ndim == 3:
        return replace(_film(array, is_matlab=is_matlab), rate=rate)
    labels = next((own for key, own in beside.items() if suggests_labels(key) and own.ndim == 1), None)
    timing = next((key for key, own in beside.items() if time_columns([key]) and own.dtype.kind == "f"), None)
    way = choice.way or ("rows" if leaf(name) == POTENTIALS else None)
    if way is None and labels is not None:
        way = "rows" if len(labels) == len(array) else "columns"
    if way is None and timing is not None and beside[timing].shape == (min(array.shape),) != (max(array.shape),):
        way = "columns" if len(beside[timing]) == len(array) else "rows"
    traces = replace(_matrix(array, way), rate=rate)
    count, samples = traces.values.shape
    if rate is None and timing is not None and beside[timing].shape == (samples,):
        rate, start = clock_of(beside[timing], timing, lambda row: f"sample {row + 1}")
        traces = replace(traces, rate=rate, start=start)
    marks = beside.get("leadinfo", np.zeros(count))
    for what, own in ("leadinfo", marks), ("the labels", labels):
        if own is not None and own.shape != (count,):
            raise InputError(f"there are {count} leads, but {own.size} entries in {what}; give one for each")
    if (declared := beside.get("numframes")) is not None and _is_number(declared) and declared > samples:
        raise InputError(f"{CUT_SHORT}: numframes is {declared:g}, but there are {samples} frames; export it again")
    unit = "".join(_texts(beside.get("unit", beside.get("units", np.array(""))))[:1])
    size = millivolts(_MAP3D_UNITS.get(unit, unit))
    return replace(
        traces,
        values=traces.values * np.float32(size or 1),
        labels=None if labels is None else _texts(labels),
        is_in_mv=size is not None,
        bad=[index for index, mark in enumerate(_texts(marks)) if mark not in ("0", "")],
    )


def _key(name: str) -> str:
    return leaf(name).casefold().replace("_", "")


def _is_number(array: np.ndarray) -> bool:
    return array.ndim == 0 and array.dtype.kind == "f" and bool(array > 0)


def _texts(array: np.ndarray) -> list[str]:
    return [own if isinstance(own, str) else label_of(own) for own in array.ravel().tolist()]


def _chosen(arrays: Mapping[str, Array], choice: Choice) -> dict[str, np.ndarray]:
    """The arrays that could be the traces. No positions have more than three columns."""
    found = {
        name: own
        for name, own in arrays.items()
        if isinstance(own, np.ndarray) and own.ndim in (2, 3) and own.dtype.kind == "f"
        if choice.name in (None, name) or name.startswith(f"{choice.name}.")
    }
    named = {name: own for name, own in found.items() if leaf(name) == POTENTIALS}
    return named or {name: own for name, own in found.items() if min(own.shape) > 3 or name == choice.name}


def _matrix(array: np.ndarray, way: str | None) -> Traces:
    """Unless `way` says that the leads are its rows or its columns, time runs along its longer side."""
    if array.ndim != 2:
        raise InputError(f"the array has {array.ndim} axes; give leads by samples, or frames by rows by columns")
    values = array.T if way == "columns" or (way is None and len(array) > array.shape[1]) else array
    require_size(*values.shape)
    return Traces(compact(values))


def _film(array: np.ndarray, *, is_matlab: bool) -> Traces:
    """Frames come first in NumPy and last in MATLAB, unless a square picture shows otherwise."""
    first, middle, last = array.shape
    is_square = first != last and middle in (first, last)
    is_last = first == middle if is_square else is_matlab
    frames = np.moveaxis(array, -1, 0) if is_last else array
    require_size(frames[0].size, len(frames))
    doubt = f"the array is {first}×{middle}×{last}, and its {'last' if is_last else 'first'} axis was taken for time"
    return Traces.of_film(frames, warnings=[doubt] * (len(frames) < max(first, last)))
